"""Where a policy's cuts are too high at the states that it reaches, and the cuts that mend that.

A residual is by how much the cuts at a state exceed one step of Bellman's equation. Summed along the policy's own
scenarios, the mean residual is what the policy falls short of its bound. With none on any branch from a state, its
value there is exact.
"""

from typing import NamedTuple

import numpy as np

from headrace.base.arrays import Floats
from headrace.problems.stage import StageProblem
from headrace.problems.tree import distinct_rows
from headrace_plugins.simplex.programs import FAR
from headrace_plugins.solvers.sddp.graph import FreshCuts, relaxed_cuts
from headrace_plugins.solvers.sddp.pool import heights, lowest
from headrace_plugins.solvers.sddp.problem.scaled import ScaledProblem
from headrace_plugins.stages.problem_solver import ProblemSolver

Visits = list[dict[int, Floats]]  # step by step: the states with which each node was left
ROUNDING = 1e-9  # of a value, or of the scale of money
TIE_BREAK, LEAST_VALUE = 1e-4, 0.01  # of a state's usual value; and what stands for that, where the cuts give it none


def tie_break(cuts: Floats, stage: StageProblem, lean: float = 1.0) -> Floats:
    """What to add to each cut, so that no two states are worth the same, and none is worth just what it costs.

    It leans toward the states' highs, or with a `lean` of -1 toward their lows. A state with only one of those
    leans toward that one. All is in scaled units.
    """
    has_low, has_high = stage.lower[stage.after] > -FAR, stage.upper[stage.after] < FAR
    ways = np.where(has_low & has_high, lean, abs(lean) * (1.0 * has_high - has_low))
    usual = np.array(
        [
            np.median(slopes[slopes > ROUNDING]) if slopes.max() > ROUNDING else LEAST_VALUE
            for slopes in np.abs(cuts.T[:-1])
        ]
    )
    unlike = 1 + np.sqrt(np.arange(2, cuts.shape[1] + 1) + 0.3) % 1
    return np.append(TIE_BREAK * ways * unlike * usual, 0.0)


class Mended(NamedTuple):
    residuals: Visits  # of each state that was visited
    fresh: FreshCuts


def mend(graph: ScaledProblem, solvers: dict[int, ProblemSolver], cuts: dict[int, Floats], visits: Visits) -> Mended:
    """Goes back through the visits, and adds to `cuts` where there is a residual."""
    found = Mended([{} for _ in visits], [])
    for left, residuals in zip(visits[::-1], found.residuals[::-1]):
        for node, states in left.items():
            if node in cuts and graph.leads_on(node):
                points, which = distinct_rows(states)
                fresh = graph.back_up(relaxed_cuts(solvers, cuts), node, points)[node]
                before = lowest(cuts[node], points)
                excess = before - heights(fresh, points)
                is_new = excess > ROUNDING * (1 + np.abs(before))
                residuals[node] = np.where(is_new, excess, 0.0)[which]
                if is_new.any():
                    cuts[node] = np.vstack([cuts[node], _distinct(fresh[is_new])])
                    found.fresh.append((node, fresh[is_new], points[is_new]))
    return found


def _distinct(cuts: Floats) -> Floats:
    mantissas, exponents = np.frexp(cuts)
    return cuts[np.unique(np.ldexp(mantissas.round(12), exponents), axis=0, return_index=True)[1]]


def branches(
    graph: ScaledProblem,
    solvers: dict[int, ProblemSolver],
    cuts: dict[int, Floats],
    left: dict[int, Floats],
    most: int | None = None,
) -> Visits:
    """Under every outcome, for one pass through the stages. With `most`, a node goes on from only so many states."""
    visits = [left]
    for _ in range(graph.model.horizon):
        reached: dict[int, list[Floats]] = {}
        for node, states in visits[-1].items():
            for arc in graph.model.nodes[node].arcs:
                if graph.leads_on(arc.target):
                    outcomes = np.flatnonzero(graph.chances(arc))
                    cases = np.tile(states, (len(outcomes), 1)), outcomes.repeat(len(states))
                    reached.setdefault(arc.target, []).append(
                        solvers[arc.target].relaxed(cuts[arc.target], *cases).after
                    )
        visits.append({node: _spread(distinct_rows(np.concatenate(parts))[0], most) for node, parts in reached.items()})
    return visits


def _spread(states: Floats, most: int | None) -> Floats:
    if most is None or len(states) <= most:
        return states
    return states[np.linspace(0, len(states) - 1, most).astype(np.int64)]
