"""A whole graph under its mean outcomes, as one linear program.

Each node is entered once, with the mean of the states that lead to it, and counts as often as it is visited. On a line
of stages that is the horizon under mean inflows, and it serves regimes and cycles too.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from headrace.base.arrays import Floats, Ints
from headrace.lp.highs import STRICT, LoadedProgram, in_highs_thread
from headrace.lp.program import LinearProgram
from headrace.sddp import ROOT
from headrace_plugins.simplex.programs import Program
from headrace_plugins.solvers.sddp.graph import ScaledGraph


class Way(NamedTuple):
    source: int
    target: int
    chances: Floats  # of the target's outcomes, times the source's discount


class _Segments(NamedTuple):
    """The program's columns. A row's activity is its anchor, plus the sum of its segments."""

    anchors: Floats  # by row
    rows: Ints
    slopes: Floats
    lower: Floats
    upper: Floats


def mean_multipliers(
    graph: ScaledGraph, programs: dict[int, Program], ways: list[Way], visits: Floats, must_stop: Callable[[], bool]
) -> dict[int, Floats]:
    """By node: multipliers of its rows under which its variables cancel, and the size of each one's terms.

    There are none without an optimum. `visits` are by source, and discounted.
    """
    from scipy import sparse

    stops = np.cumsum([program.row_count for program in programs.values()]).tolist()
    spans = dict(zip(programs, map(slice, [0, *stops], stops)))
    equations = sparse.block_diag([program.matrix.equations() for program in programs.values()], "csr")
    whole = _whole_program(graph, programs, ways, visits, spans, equations)

    def solve() -> Floats | None:
        loaded = LoadedProgram(whole, **STRICT, presolve="on", solver="ipm")
        loaded.must_stop = must_stop
        return loaded.solution().duals if loaded.solve_once() == "optimal" else None

    if (duals := in_highs_thread(solve)) is None:
        return {}
    found = np.array([equations.T @ duals, abs(equations.T) @ np.abs(duals)])
    return {node: found[:, span] / visits[node] for node, span in spans.items()}


def _whole_program(
    graph: ScaledGraph,
    programs: dict[int, Program],
    ways: list[Way],
    visits: Floats,
    spans: dict[int, slice],
    equations: Any,
) -> LinearProgram:
    """`equations @ (activities - offsets - links @ activities) = 0`. A node has the gains of its likeliest outcome."""
    from scipy import sparse

    size, states = equations.shape[1], np.arange(len(graph.start))
    (offsets, worths), links = np.zeros((2, size)), [(np.zeros(0), states[:0], states[:0])]
    met = {node: np.zeros(len(program.offsets)) for node, program in programs.items()}
    for source, target, chances in ways:
        program, span, shares = programs[target], spans[target], visits[source] * chances / visits[target]
        stocks, rows, by_variant = program.stock_terms.entries()
        factors = np.bincount(program.variants, shares, len(by_variant)) @ by_variant
        met[target] += shares
        offsets[span] += shares @ program.offsets[:, : program.row_count]
        if source == ROOT:
            np.add.at(offsets, span.start + rows, factors * graph.start[stocks])
        else:
            links.append((factors, span.start + rows, spans[source].start + stocks))
            worths[spans[source].start + states] += visits[source] * chances @ graph.stages[target].left_out[:, :-1]
    factors, rows, columns = map(np.concatenate, zip(*links))
    linked = equations - equations @ sparse.csr_array((factors, (rows, columns)), (size, size))
    by_node = [
        _segments(program, program.realisation_of[met[node].argmax()], spans[node].start, visits[node])
        for node, program in programs.items()
    ]
    anchors, rows, slopes, lower, upper = map(np.concatenate, zip(*by_node))
    sides = equations @ offsets - linked @ anchors
    return LinearProgram(slopes + worths[rows], lower, upper, linked.tocsc()[:, rows], sides, sides)


def _segments(program: Program, realisation: int, first_row: int, weight: float) -> _Segments:
    """Those beyond a row's true points have no end."""
    starts, (firsts, lasts) = program.starts[realisation], program.true_ends(realisation)
    points = np.delete(np.arange(starts[0], starts[-1]), starts[1:] - 1 - starts[0])
    rows = np.arange(program.row_count).repeat(np.diff(starts) - 1)
    is_below, is_above = points < firsts[rows], points >= lasts[rows]
    upper = np.select([is_below, is_above], [0.0, np.inf], program.kinks[points + 1] - program.kinks[points])
    lower = np.where(is_below, -np.inf, 0.0)
    return _Segments(program.kinks[firsts], first_row + rows, weight * program.right[points], lower, upper)
