"""What to tell the user of a stage that has no solution, or no best one."""

import math
import tempfile
from pathlib import Path

import numpy as np

from headrace.base.arrays import Floats
from headrace.base.errors import InputError
from headrace.lp.diagnosis import conflict, improving_ray, lp_text
from headrace.lp.highs import Verdict, in_highs_thread
from headrace.lp.program import LinearProgram
from headrace.problems.magnitudes import far_apart
from headrace.problems.model import Problem
from headrace.problems.stage import StageProblem

MOST_SHOWN = 12


def _listed(words: list[str], joint: str = ", ") -> str:
    if len(words) > MOST_SHOWN:
        words = [*words[:MOST_SHOWN], f"and {len(words) - MOST_SHOWN} more"]
    return joint.join(words)


def _figures(names: list[str], values: Floats) -> str:
    return _listed([f"{name} = {value + 0.0:.8g}" for name, value in zip(names, values)])


def _between(low: float, text: str, high: float) -> str:
    if low == high:
        return f"{text} == {low + 0.0:.8g}"
    if math.isinf(low) or math.isinf(high):
        return f"{text} <= {high + 0.0:.8g}" if math.isinf(low) else f"{text} >= {low + 0.0:.8g}"
    return f"{low + 0.0:.8g} <= {text} <= {high + 0.0:.8g}"


def _row_in_words(stage: StageProblem, program: LinearProgram, row: int) -> str:
    entries = program.matrix.tocsr()[[row]]
    terms = [
        f"{'-' if factor < 0 else '+'} " + ("" if abs(factor) == 1 else f"{abs(factor):.6g} ") + stage.names[column]
        for column, factor in zip(entries.indices, entries.data)
    ]
    relation = _between(program.row_lower[row], _listed(terms, " ").removeprefix("+ ") or "0", program.row_upper[row])
    return f"{stage.row_names[row] or f'row {row + 1}'} ({stage.row_sources[row]}): {relation}"


def _conflict_in_words(stage: StageProblem, program: LinearProgram) -> str:
    rows, columns = in_highs_thread(lambda: conflict(program))
    lines = [_row_in_words(stage, program, row) for row in rows]
    bounds = [_between(program.lower[k], stage.names[k], program.upper[k]) for k in columns]
    if not lines and not bounds:
        return "It has none in whole numbers." if len(stage.integers) else "It misses by very little."
    if bounds:
        lines.append(f"the bounds {_listed(bounds)}")
    return "These cannot all hold:\n  " + _listed(lines, "\n  ")


def stage_error(problem: Problem, node: int, state: Floats, draw: Floats, verdict: Verdict) -> InputError:
    """Also writes the stage's program to a file."""
    stage, where = problem.stage_at(node), f"{problem.name}: {problem.place(node)}"
    program = stage.program(stage.realised(draw[None]), 0, state)
    listed = stage.outcome_with(draw)
    outcome = f"outcome {listed + 1}" if listed is not None else "the outcome"
    situation = f" under {outcome} ({_figures(stage.entries, draw)})" if len(draw) else ""
    if len(state):
        situation += f"{',' if situation else ''} from the state {_figures(problem.graph.state_names, state)}"
    if verdict == "infeasible":
        cure = (
            "Each stage must be feasible from any state that can reach it. Add a penalised slack, or bound the state."
        )
        text = f"{where} is infeasible{situation}. {_conflict_in_words(stage, program)}\n{cure}"
    elif verdict == "unbounded":
        ray = in_highs_thread(lambda: improving_ray(program))
        moves = [f"{stage.names[k]} {'rises' if ray[k] > 0 else 'falls'}" for k in np.flatnonzero(ray)]
        rows = [
            _row_in_words(stage, program, row) for row in np.flatnonzero(abs(program.matrix) @ np.abs(ray)).tolist()
        ]
        free = [
            stage.names[k]
            for k in range(stage.states, 2 * stage.states)
            if np.isinf([program.lower[k], program.upper[k]]).any()
        ]
        how = f"as {_listed(moves)}" if moves else f"through what later stages make of {_listed(free)}"
        through = "\nThese rows allow that:\n  " + _listed(rows, "\n  ") if rows else ""
        text = f"{where} is unbounded{situation}. The objective improves without limit {how}.{through}"
        text += "\nGive a bound that stops it."
        if problem.is_cyclic:
            text += " In a cycle that may be needed even where later stages would stop it."
    else:
        text = f"{where} could not be solved accurately{situation}. {far_apart(problem)}"
    rows_named = [name or f"row{k}" for k, name in enumerate(stage.row_names, 1)]
    try:
        with tempfile.NamedTemporaryFile("w", prefix=f"headrace_{verdict}_", suffix=".lp", delete=False) as file:
            file.write(lp_text(program, stage.names, rows_named, stage.integers, problem.sense))
    except OSError as error:
        return InputError(f"{text}\nThe stage's program could not be written to a file: {error.strerror}.")
    return InputError(f"{text}\nThe stage's program is in {Path(file.name)}")
