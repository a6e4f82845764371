"""A near term in front of a decomposition's values: SDDPc, ending on their tangents."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from headrace.base.arrays import Floats
from headrace.core.context import Context
from headrace.core.interfaces import Solution
from headrace.core.proof import Proof
from headrace.core.replanning import SavedPlan, Splice
from headrace.problems import Problem
from headrace_plugins.solvers.dadp.problem.policy import SlopePolicy
from headrace_plugins.solvers.near_term.graph import GraphReplanner, Saved, nearest_valued, placing_of
from headrace_plugins.solvers.sddp.problem.policy import GraphCutPolicy

TANGENTS = 300  # of a node's values
NEARBY = 0.15  # of each state's range: how far from the near term's start half of them are taken


def _as_cuts(saved: SavedPlan[Problem, Any], splice: Splice[Problem]) -> Saved:
    """These values are no bound, whatever the saved plan's figure is."""
    if not isinstance(policy := saved.policy, SlopePolicy):
        return saved
    start = (np.append(splice.model.graph.start, 0) @ placing_of(splice.model, saved.model))[:-1]
    random, cuts = np.random.default_rng(0), dict[int, Floats]()
    near, anywhere = random.normal(0, NEARBY, (TANGENTS // 2, len(start))), random.random((TANGENTS // 2, len(start)))
    for node, knots in policy.knots.items():
        low, size = knots[:, 0], knots[:, -1] - knots[:, 0]
        points = np.vstack([start + near * size, low + anywhere * size]).clip(low, low + size)
        values, slopes = policy.future(saved.model, node, points)
        distinct = np.unique(slopes, axis=0, return_index=True)[1]
        cuts[node] = np.column_stack([slopes, values - (slopes * points).sum(axis=1)])[distinct]
    return saved._replace(policy=GraphCutPolicy(cuts), proof=Proof())


@dataclass
class SlopeReplanner(GraphReplanner):
    def carried_over(self, saved: SavedPlan[Problem, Any], splice: Splice[Problem]) -> Any:
        if not isinstance(policy := saved.policy, SlopePolicy):
            return super().carried_over(saved, splice)
        placing, carried = placing_of(saved.model, splice.model), SlopePolicy({}, {}, {})
        for node in splice.model.reachable:
            source = nearest_valued(saved, splice, node, policy.slopes)
            ratio = splice.discount_ratios[splice.model.nodes[node].t]
            carried.knots[node] = placing[:-1, :-1].T @ policy.knots[source]
            carried.slopes[node] = placing[:-1, :-1].T @ policy.slopes[source] * ratio
            carried.centres[node] = policy.centres[source] @ placing * np.append(np.ones(placing.shape[1] - 1), ratio)
        return carried

    def with_end_error(self, saved: SavedPlan[Problem, Any], splice: Splice[Problem], policy: Any) -> Any:
        return (
            policy
            if isinstance(policy, SlopePolicy)
            else super().with_end_error(_as_cuts(saved, splice), splice, policy)
        )

    def _solve(
        self, saved: SavedPlan[Problem, Any], splice: Splice[Problem], first: int, work: float, context: Context
    ) -> Solution:
        return super()._solve(_as_cuts(saved, splice), splice, first, work, context)

    def solve_further(
        self, saved: SavedPlan[Problem, Any], splice: Splice[Problem], longer: Splice[Problem], context: Context
    ) -> tuple[Solution, Saved]:
        return super().solve_further(_as_cuts(saved, splice), splice, longer, context)
