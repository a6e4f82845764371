"""A concave term for each bounded state, which stands in for the cuts that a node does not have yet.

With many states, only one or two cuts bind at a time. The future then looks linear, and a stage empties one lake to
fill another whose slope is a hair larger. The term holds each state near where the later half of the paths have been
(after Asamov and Powell, 2018). It steers the forward passes and the policy, and never enters a cut or the bound.

Its size follows the cuts' error: on those paths it takes off as much as a new cut does. So it fades as they converge.
"""

from collections.abc import Sequence

import numpy as np

from headrace.base.arrays import Arrays, Floats
from headrace_plugins.simplex.curvature import Curvature
from headrace_plugins.solvers.sddp.graph import FreshCuts, ScaledGraph
from headrace_plugins.solvers.sddp.pool import CutPool, heights, lowest

LEAST_STRENGTH, MOST_STRENGTH = 1e-5, 0.3  # the share of its usual size by which a slope falls, from low to high
REFIT_GROWTH, LONGEST_FIT = 1.5, 25  # from one fit to the next: times the iterations so far, and at most so many more


class Regulariser:
    """`terms` are by node, in scaled units; there are none before the first fit, nor once they have faded."""

    def __init__(self, graph: ScaledGraph, size: float) -> None:
        self._graph, self._size = graph, size
        self.terms: dict[int, Curvature] = {}
        self.fitted_at = 0  # the iteration
        self._errors = np.zeros((2, len(graph.times)))  # by node, since the last fit: their sum, and their count

    def observe(self, pools: Sequence[CutPool], fresh: FreshCuts, iteration: int) -> None:
        """Before the pools take these cuts."""
        if self._size and self._is_due(iteration + 1):
            for node, cuts, points in fresh:
                if len(known := pools[node].rows()):
                    self._errors[:, node] += (lowest(known, points) - heights(cuts, points)).clip(0).sum(), len(cuts)

    def _is_due(self, iteration: int) -> bool:
        if not self._size:  # a run may be resumed without the terms that it had
            return bool(self.terms)
        return iteration > min(REFIT_GROWTH * self.fitted_at, self.fitted_at + LONGEST_FIT)

    def refit(self, pools: Sequence[CutPool], iteration: int) -> None:
        if not self._is_due(iteration):
            return
        nodes = [node for node in np.flatnonzero(self._errors[1]).tolist() if node in self._graph.stages]
        shapes = {node: self._shape(node, pools[node]) for node in nodes}
        usual = -sum(shape.at(_later(pools[node].points)).mean() for node, shape in shapes.items())
        error = (self._errors[0, nodes] / self._errors[1, nodes]).sum()
        strength = min(MOST_STRENGTH, self._size * error / usual) if usual > 0 else 0.0
        self.terms = {}
        if strength >= LEAST_STRENGTH:
            self.terms = {node: shape._replace(weights=strength * shape.weights) for node, shape in shapes.items()}
        self.fitted_at, self._errors[:] = iteration, 0.0

    def _shape(self, node: int, pool: CutPool) -> Curvature:
        """At a strength of 1."""
        program = self._graph.stages[node].program
        assert program is not None
        lows, highs = program.stock_limits()
        is_bounded = np.isfinite(highs - lows)
        lows, highs = np.where(is_bounded, lows, 0.0), np.where(is_bounded, highs, 0.0)
        weights = np.abs(_later(pool.cuts)[:, :-1]).mean(axis=0) * (highs - lows)
        return Curvature(lows, highs, _later(pool.points).mean(axis=0), weights)

    def state(self) -> Arrays:
        terms = {f"term_{node}": np.array(term) for node, term in self.terms.items()}
        return terms | {"fitted_at": np.array(self.fitted_at), "errors": self._errors}

    def restore(self, state: Arrays) -> None:
        if state:
            self.fitted_at, self._errors = int(state["fitted_at"]), state["errors"].copy()
            nodes = range(len(self._graph.times))
            self.terms = {node: Curvature(*state[f"term_{node}"]) for node in nodes if f"term_{node}" in state}


def _later(rows: Floats) -> Floats:
    return rows[len(rows) // 2 :]
