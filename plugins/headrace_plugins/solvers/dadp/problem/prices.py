"""DADP on a problem: couplings are priced, and the parts' values add up to a bound that no policy can beat."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from headrace.base.arrays import Floats
from headrace.core.context import Context
from headrace.core.information import StateMultipliers
from headrace.core.interfaces import Solution
from headrace.core.proof import Proof
from headrace.core.status import Status
from headrace.problems import Problem
from headrace_plugins.solvers.dadp.problem.assembly import assemble
from headrace_plugins.solvers.dadp.problem.dual import PartsDual, information_graphs
from headrace_plugins.solvers.dadp.problem.slack import Rays
from headrace_plugins.solvers.dadp.problem.structure import Structure
from headrace_plugins.solvers.dadp.problem.subproblem import Subproblem
from headrace_plugins.solvers.dadp.search import WEAK_DUALITY, Decomposing, DualFunction, Evaluation

RETREATS = (0.01, 0.1, 0.5, 1.0)  # shares of the way back to the first prices
FAR_ABOVE = 1.0  # times the value by chords
LEAST_TYPICAL = 0.02  # of a price, in scaled units
ROUNDING = 1e-9  # of the bound


class Prices(PartsDual):
    """The search follows the chords, whose gradient is exact. The cuts prove the bound at its best prices."""

    sign = 1.0
    _proven: Evaluation | None = None

    def guess(self) -> Floats:
        structure = self.structure
        prices = np.zeros((structure.problem.horizon, structure.width))
        if structure.mean_plan is None:
            return prices
        for row, stage, _, duals in zip(prices, *structure.mean_plan):
            rows = structure.splits[stage].couplings
            row[: len(rows)] = -duals[rows]
        return prices

    def start(self, earlier: DualFunction | None) -> Floats:
        """Prices that were learned are off the kink on which the simplest process ends."""
        start, structure, graph = super().start(earlier).copy(), self.structure, self.graph
        if graph.prices is None:
            return start
        for node in np.unique(graph.nodes).tolist():
            k, states = structure.problem.nodes[node].stage, graph.nodes == node
            units = (structure.scaled.rows[k][structure.splits[k].couplings] / structure.scaled.money)[
                : graph.prices.shape[1]
            ]
            start[states, : len(units)] = graph.prices[states, : len(units)] * units
        return np.clip(start, *self._limits)

    def typical(self, start: Floats) -> Floats:
        sizes = np.abs(start).mean(axis=0)
        return np.asarray(np.maximum(sizes, max(0.3 * sizes.sum() / max(1, len(sizes)), LEAST_TYPICAL)))

    @cached_property
    def _limits(self) -> Floats:
        """Beyond them, a part would take up a coupling along a ray without end."""
        rays, nodes = Rays(self.structure, is_hopeful=True), self.structure.problem.nodes
        limits = np.full((2, len(self.graph.nodes), self.structure.width), np.nan)
        for node in np.unique(self.graph.nodes).tolist():
            gains = rays.gains(nodes[node].stage)
            limits[:, self.graph.nodes == node, : gains.shape[1]] = (gains * [[1], [-1]])[:, None]
        return np.where(np.isnan(limits), np.array([-np.inf, np.inf])[:, None, None], limits)

    def _bound_at(self, prices: Floats) -> float:
        bounds = self.on_parts(Subproblem.upper_bound, prices)
        return float(sum(bounds) + ROUNDING * np.abs(bounds).sum())

    def prove(self, latest: Evaluation, is_due: bool, is_last: bool = False) -> None:
        if not is_due or (self._proven is self.best and not is_last):
            return
        self._proven, prices = self.best, self.best.figures
        bound = self._bound_at(prices)
        for share in (0.0, *RETREATS) if is_last else (0.0,):
            if bound > self.best.value + FAR_ABOVE * (1 + abs(self.best.value)):  # along a ray, or to a wide bound
                nearer = prices + share * (self.guess()[self.graph.stages()] - prices)
                bound = min(bound, self._bound_at(np.clip(nearer, *self._limits)))
        self.bound = min(self.bound, bound)

    def _by_state(self) -> StateMultipliers:
        """Each is the dual of its coupling's row."""
        structure, graph, problem = self.structure, self.graph, self.structure.problem
        columns: dict[str, Floats] = {}
        for node in problem.reachable:
            k, rows = problem.nodes[node].stage, graph.nodes == node
            units = -problem.sign * structure.scaled.money / structure.scaled.rows[k][structure.splits[k].couplings]
            for number, unit in enumerate(units):
                column = columns.setdefault(structure.coupling_name(k, number), np.full(len(rows), np.nan))
                column[rows] = unit * self.best.figures[rows, number]
        shares = graph.masses / np.add.reduceat(graph.masses, graph.firsts[:-1])[graph.stages()]
        places = [problem.nodes[node].regime or problem.nodes[node].name for node in graph.nodes.tolist()]
        values = np.reshape(list(columns.values()), (len(columns), len(shares))).T
        return StateMultipliers.of(list(columns), graph.stages(), shares, zip(graph.labels, places), values)

    def solution(self, status: Status) -> Solution:
        by_state = self._by_state()
        means = np.add.reduceat(
            by_state.probabilities[:, None] * np.nan_to_num(by_state.values), self.graph.firsts[:-1]
        )
        multipliers = dict(zip(by_state.couplings.tolist(), means.T[:, None]))
        return replace(super().solution(status), multipliers=multipliers, multipliers_by_state=by_state)

    def proof(self, bound: float) -> Proof:
        return Proof.limit(self.structure.problem.sense, bound, WEAK_DUALITY)

    def remarks(self, status: Status) -> list[str]:
        remarks = []
        if self.bound == np.inf and status != "interrupted":
            remarks.append(
                "At these prices a part could trade without limit. Give the couplings' variables a low and a high."
            )
        if self.structure.problem.has_integers:
            remarks.append("The bound comes from the relaxation without whole numbers; the decisions keep them.")
        return remarks


def price_duals(problem: Problem, solver: Decomposing, context: Context) -> list[Prices]:
    structure = Structure(problem, "dadp", solver.points)
    graphs = information_graphs(structure, context, solver.time_limit)
    return [Prices(structure, graph, assemble(structure, graph), solver, context) for graph in graphs]
