"""Why a linear program is infeasible or unbounded, and the program as a file that other solvers read."""

import math
import re
from collections.abc import Callable, Sequence

import numpy as np

from headrace.base.arrays import Floats, Ints
from headrace.lp.highs import LoadedProgram
from headrace.lp.program import LinearProgram


def conflict(program: LinearProgram) -> tuple[list[int], list[int]]:
    """Rows and columns' bounds that cannot all hold, of which none can be left out; none if it is feasible."""
    if len(crossed := np.flatnonzero(program.lower > program.upper)):
        return [], [int(crossed[0])]
    loaded = LoadedProgram(program._replace(gains=0 * program.gains))
    if loaded.solve() != "infeasible":
        return [], []

    def needed(members: Ints, limit: Callable[[Ints, Floats, Floats], None], lower: Floats, upper: Floats) -> list[int]:
        """A deletion filter that tries whole halves first."""
        limit(members, np.full(len(members), -np.inf), np.full(len(members), np.inf))
        if not len(members) or loaded.solve() == "infeasible":
            return []
        limit(members, lower[members], upper[members])
        halves = np.array_split(members, 2) if len(members) > 1 else []
        return [k for half in halves for k in needed(half, limit, lower, upper)] if halves else members.tolist()

    rows = needed(np.arange(len(program.row_lower)), loaded.set_sides, program.row_lower, program.row_upper)
    return rows, needed(np.arange(len(program.lower)), loaded.set_bounds, program.lower, program.upper)


def improving_ray(program: LinearProgram) -> Floats:
    """A direction in which the gain rises without limit; zeros if there is none."""
    lower, upper, row_lower, row_upper = (
        np.where(np.isinf(limit), limit, 0.0)
        for limit in (program.lower, program.upper, program.row_lower, program.row_upper)
    )
    directions = LinearProgram(np.zeros(len(lower)), lower, upper, program.matrix, row_lower, row_upper)
    loaded = LoadedProgram(
        directions.with_rows(program.gains[None] / (np.abs(program.gains).max() or 1), np.ones(1), np.ones(1))
    )
    ray = loaded.solution().columns if loaded.solve() == "optimal" else 0 * program.gains
    return np.where(np.abs(ray) > 1e-9 * np.abs(ray).max(), ray, 0.0)


def _safe_names(names: Sequence[str]) -> list[str]:
    """The format takes few characters, and reads some words as numbers or as its own."""
    safe = [re.sub(r"[^A-Za-z0-9_.]", "_", name)[:200] for name in names]
    words = "free|end|st|s.t.|subject|such|sos|semis?|bounds?|gen(erals?)?|bin(ary|aries)?|integers?|(min|max)(imi.*)?"
    reserved = rf"[\d.]|e\d*$|inf|nan|({words})$"
    safe = ["_" + name if re.match(reserved, name, re.IGNORECASE) else name for name in safe]
    return safe if len(set(safe)) == len(safe) else [f"{name}_{k}" for k, name in enumerate(safe, 1)]


def lp_text(program: LinearProgram, columns: Sequence[str], rows: Sequence[str], integers: Ints, sense: str) -> str:
    """In CPLEX's LP format."""
    columns, matrix, sign = _safe_names(columns), program.matrix.tocsr(), 1 if sense == "max" else -1

    def terms(numbers: Ints, factors: Floats) -> str:
        return (
            " ".join(f"{factor:+.17g} {columns[k]}" for k, factor in zip(numbers, factors) if factor)
            or f"0 {columns[0]}"
        )

    objective = terms(np.arange(len(columns)), sign * program.gains)
    lines = ["Maximize" if sense == "max" else "Minimize", f" objective: {objective}", "Subject To"]
    for k, (name, low, high) in enumerate(zip(_safe_names(rows), program.row_lower + 0.0, program.row_upper + 0.0)):
        entries = slice(*matrix.indptr[k : k + 2])
        sides = (
            [("=", low)] if low == high else [side for side in ((">=", low), ("<=", high)) if math.isfinite(side[1])]
        )
        for ending, (relation, side) in zip(("", "_upper"), sides):
            lines.append(
                f" {name}{ending}: {terms(matrix.indices[entries], matrix.data[entries])} {relation} {side:.17g}"
            )
    lines += [
        "Bounds",
        *(f" {low:.17g} <= {name} <= {high:+.17g}" for low, name, high in zip(program.lower, columns, program.upper)),
    ]
    return "\n".join(
        [*lines, *(["General"] if len(integers) else []), *(f" {columns[k]}" for k in integers), "End", ""]
    )
