"""SDDPd's passes: true steps, and cuts from finite differences of their values."""

from collections import Counter
from collections.abc import Sequence

import numpy as np

from headrace.base.arrays import Floats, Ints
from headrace.capabilities import CutSearchable, require
from headrace.sddp import ROOT, Paths
from headrace_plugins.solvers.sddp.graph import ScaledGraph
from headrace_plugins.solvers.sddp.lattice.graph import LatticeGraph
from headrace_plugins.solvers.sddp.lattice.policy import last_step
from headrace_plugins.solvers.sddp.passes import PythonPasses, Turn
from headrace_plugins.solvers.sddp.pool import CutPool
from headrace_plugins.stages.node_solver import NodeSolver

DOUBT = "finite differences may cut into the true value; solver=sddpc and solver=dadp give a bound"


class DiscreteGraph(LatticeGraph):
    """Its cuts are on the true gains, and leave no constant out. The relaxation only guides the searches."""

    def _rebuild(self, changed: Sequence[int]) -> None:
        super()._rebuild(changed)
        self.constant = 0.0

    def totals(self, paths: Paths) -> Floats:
        return ScaledGraph.totals(self, paths)

    def refit(self, iteration: int, pools: Sequence[CutPool], bound: float) -> bool:
        return False

    def doubt(self, counts: Counter[str]) -> str:
        return DOUBT


class DiscretePasses(PythonPasses):
    """`stencil` is how many lattice steps the differences look to either side."""

    graph: DiscreteGraph

    def __init__(self, graph: DiscreteGraph, stencil: int | None) -> None:
        super().__init__(graph)
        self._searchable: CutSearchable = require(graph.model, "solver=sddpd", CutSearchable)
        grain = self._searchable.stock_grain()[graph.scaling.stock_units]
        self._reach = np.full_like(grain, stencil) if stencil else (grain + 1) // 2
        self._tops = np.array([graph.model.units[i].points - 1 for i in graph.scaling.stock_units], np.int64)

    def begin(self, turn: Turn) -> None:
        super().begin(turn)
        self.doubts.add(DOUBT)

    def _stocks(self, states: Floats) -> Ints:
        return self.graph.scaling.spread(np.rint(states).clip(0, self._tops)).astype(np.int64)

    def _best(self, node: int, states: Floats, outcomes: Ints, cuts: Floats, solver: NodeSolver) -> tuple[Ints, Floats]:
        """The best controls, and their true totals."""
        model, scaling, t, stocks = self.graph.model, self.graph.scaling, self.graph.times[node], self._stocks(states)
        if t == model.horizon - 1:
            controls = last_step(model, stocks, outcomes)
            after, gains = model.step(t, stocks, outcomes, controls)
            return controls, gains + model.outlook.discounts[t] * model.final_gain(after)
        relaxed = solver.relaxed(cuts, scaling.stocks(stocks), outcomes)
        found = scaling.search(
            self._searchable, t, stocks, outcomes, scaling.cuts(cuts), relaxed, self.graph.node_limit
        )
        self.counts.update(searches=len(stocks), searches_ended_by_node_limit=found.unproven)
        return found.controls, found.totals

    def _advance(
        self, node: int, states: Floats, outcomes: Ints, cuts: Floats, solver: NodeSolver
    ) -> tuple[Floats, Floats]:
        controls, totals = self._best(node, states, outcomes, cuts, solver)
        after, gains = self.graph.model.step(self.graph.times[node], self._stocks(states), outcomes, controls)
        return self.graph.scaling.stocks(after), (gains if self.graph.leads_on(node) else totals) / self.graph.money

    def _flat_cuts(self, node: int, states: Floats, outcomes: Ints) -> Floats:
        """At each case's total. They are searched outcome by outcome, where consecutive searches are most alike."""
        order = np.argsort(np.argsort(self.graph.stages[node].order)[outcomes], kind="stable")
        flat = np.zeros((len(states), states.shape[1] + 1))
        flat[order, -1] = self._best(node, states[order], outcomes[order], self._cuts[node], self.solvers[node])[1]
        return flat

    def _values(self, node: int, states: Floats) -> dict[int, Floats]:
        """By source. Rounding keeps the last bits, which depend on the model's units, from steering the search."""
        by_source = self.graph.back_up(self._flat_cuts, node, states)
        return {source: (flat[:, -1] / self.graph.money).round(6) for source, flat in by_source.items()}

    def _cuts_at(self, node: int, points: Floats) -> dict[int, Floats]:
        """Centred differences, one-sided at a border."""
        made, axes = dict[int, list[Floats]](), np.arange(points.shape[1])
        for point in np.rint(points).clip(0, self._tops):
            lows, highs = np.maximum(0, point - self._reach), np.minimum(self._tops, point + self._reach)
            stencil = np.tile(point, (2 * len(axes) + 1, 1))
            stencil[2 * axes, axes], stencil[2 * axes + 1, axes] = lows, highs
            for source, values in self._values(node, stencil).items():
                slopes = (values[1::2] - values[:-1:2]) / (highs - lows)
                made.setdefault(source, []).append(np.append(slopes, values[-1] - slopes @ point))
        return {source: np.array(cuts) for source, cuts in made.items()}

    def first_value(self) -> float:
        return float(self._values(ROOT, self.graph.start[None])[ROOT][0])
