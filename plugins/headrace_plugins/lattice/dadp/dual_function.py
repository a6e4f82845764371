"""The dual function of a river: its subproblems, shared among workers, and the couplings between them."""

from collections.abc import Sequence
from functools import partial
from itertools import pairwise

import numpy as np

from headrace.base.arrays import Floats, Ints
from headrace.base.errors import RefusalError
from headrace.capabilities import DualPoint
from headrace.core.information import InformationTable
from headrace.core.model import Model
from headrace.workers import THREAD_PAYS_FROM, Workers
from headrace_plugins.lattice.dadp.head_knots import KNOTS, place_knots
from headrace_plugins.lattice.dadp.node_groups import CycleBoundary, NodeGroup, Subproblems
from headrace_plugins.lattice.dadp.step_fees import find_step_fees
from headrace_plugins.lattice.dadp.subproblems import Pairs
from headrace_plugins.lattice.physics.stage import Stage, in_hand, limits

MAX_TABLE_BYTES = 4e9
SECONDS_PER_OPERATION = 1.5e-9
USUAL_CYCLES = 6  # that a repeating node takes to settle from the evaluation before
# A share of the value and a number of cycles: within a search, and for nodes with no coupling, which are solved once.
SETTLED, SETTLED_ALONE = (2e-6, 40), (1e-10, 5000)
USUAL_FEE, LAST_FEE = 0.05, 0.5  # first guesses, as shares of the water's price
FEE_SCALE = 0.3  # of a fee's coordinate, for each dam that the water has yet to pass


def _pairs(stage: Stage, chances: Floats, following: Ints, discount: float, arrival: Ints, column_of: Ints) -> Pairs:
    by_realisation = np.argsort(stage.realisation_of, kind="stable")
    keys = following * len(by_realisation) + np.argsort(by_realisation)
    pairs = np.unique(keys[chances > 0])
    pair_of = np.where(chances > 0, np.searchsorted(pairs, keys), -1)
    states, outcomes = pairs // len(by_realisation), by_realisation[pairs % len(by_realisation)]
    return Pairs(discount * chances, pair_of, states, outcomes, arrival, column_of)


def _all_pairs(model: Model, stages: Sequence[Stage], information: InformationTable, column_of: Ints) -> list[Pairs]:
    """Arrivals are held to what the stocks that can be reached allow."""
    outlook, found, low, high = model.outlook, [], model.initial, model.initial
    if outlook.repeats:
        low, high = 0 * low, stages[0].nodes["points"] - 1
    for t, (stage, discount) in enumerate(zip(stages, [1.0, *outlook.discounts])):
        arrival, _ = limits(stage, stage.inflow, low, high)
        chances = outlook.laws[t].chances[information.regimes_before(t)]
        found.append(_pairs(stage, chances, information.next[t], discount, arrival, column_of))
        coming, capacity = (stage.inflow + arrival)[:, chances.any(axis=0)], stage.nodes["capacity"]
        low = np.clip(in_hand(stage, low + coming[0].min(axis=0)) - stage.nodes["top_flow"], 0, capacity)
        high = np.minimum(in_hand(stage, high + coming[1].max(axis=0)), capacity)
    return found


class DualFunction:
    """One coupling for each node that others flow into: what they sell, it buys."""

    def __init__(
        self,
        model: Model,
        stages: Sequence[Stage],
        information: InformationTable,
        ends: Floats,
        marginal_revenue: Floats,
        with_fees: bool = False,
    ) -> None:
        """`marginal_revenue[t, i]` guesses what node `i` alone earns from one more step of water."""
        nodes, outlook = stages[0].nodes, model.outlook
        if len(information.next[0]) != outlook.count:
            raise ValueError("the information must include the model's regimes: pass `information.with_regimes(model)`")
        self._buyers = np.flatnonzero(nodes["last_child"] >= 0)
        column_of = np.full(len(nodes), -1)
        column_of[self._buyers] = np.arange(len(self._buyers))
        self._sells_to = (nodes["downstream"][:, None] == self._buyers).astype(float)
        found = find_step_fees(stages, len(self._buyers))
        self._charged = np.flatnonzero(with_fees & (found.fee_column >= 0))
        self._earns_from = (nodes["downstream"][:, None] == self._charged).astype(float)
        self._half_steps = found.size[self._charged] / 2
        self.couplings: Sequence[str] = [model.units[i].name for i in self._buyers.tolist()]
        self.quantity = model.units[0].step
        self.margins = np.eye(len(self._buyers))
        for column, buyer in reversed(list(enumerate(self._buyers))):
            if nodes["downstream"][buyer] >= 0:
                self.margins[:, column] += self.margins[:, column_of[nodes["downstream"][buyer]]]
        self.guess = marginal_revenue[:, self._buyers] @ self.margins
        if len(self._charged):
            self._add_fees(model, column_of[self._charged])

        pairs = _all_pairs(model, stages, information, column_of)
        self._node_work = np.sum(list(map(_work, stages, pairs)), axis=0) * (USUAL_CYCLES if outlook.repeats else 1)
        self.work = float(self._node_work.sum())
        needed = len(ends) * (
            32.0 * sum(information.sizes) + 12.0 * sum(len(stage_pairs.pair_state) for stage_pairs in pairs)
        )
        if needed > MAX_TABLE_BYTES:
            raise RefusalError(
                f"{sum(information.sizes):,} information states on {len(ends):,} lattice points need about "
                f"{needed / 1e9:,.0f} GB. Choose an information process with fewer states, or a larger volume_step."
            )
        self._by_stage = [slice(*ends) for ends in pairwise(np.cumsum([0, *information.sizes]).tolist())]
        knots = None if stages[0].plants is None else place_knots(stages[0], everywhere=not self.couplings)
        last_regimes, settled = information.regimes_after(len(stages) - 1), SETTLED if self.couplings else SETTLED_ALONE
        self._shared = Subproblems(
            stages, pairs, outlook, last_regimes, model.initial, knots, found if len(self._charged) else None, *settled
        )
        self._boundary = CycleBoundary(np.tile(ends, (outlook.count, 1)), np.zeros((outlook.count, len(ends))), 0.0)
        self._boundary.masses[outlook.first, nodes["stock_at"] + model.initial] = 1.0
        self._groups: list[NodeGroup] = []

    def _add_fees(self, model: Model, columns: Ints) -> None:
        """A fee is its multiplier's absolute value times half a discharge step. Remainders cost most at the end."""
        shares = np.full((model.horizon, 1), USUAL_FEE)
        shares[-1] = USUAL_FEE if model.outlook.repeats else LAST_FEE
        count, scales = len(self._buyers), FEE_SCALE * self.margins[:, columns].sum(axis=0)
        self.couplings = [*self.couplings, *(f"{self.couplings[column]}, off the notches" for column in columns)]
        self.guess = np.hstack([self.guess, shares * self.guess[:, columns]])
        self.margins = np.pad(self.margins, (0, len(columns)))
        self.margins[count:, count:] = np.diag(scales)

    def evaluate(self, multipliers: Floats, workers: Workers) -> DualPoint:
        buyers, fee_slopes = len(self._buyers), self._half_steps
        if len(self._charged):
            fee_slopes = np.where(multipliers[:, buyers:] < 0, -fee_slopes, fee_slopes)
            multipliers = np.hstack([multipliers[:, :buyers], fee_slopes * multipliers[:, buyers:]])
        seconds, boundary = self.work * SECONDS_PER_OPERATION, self._boundary
        if not self._groups:
            count = min(workers.count, len(self._node_work), 1 + int(seconds / THREAD_PAYS_FROM))
            ladder = np.cumsum(self._node_work) - self._node_work / 2
            edges = np.unique([0, *np.searchsorted(ladder, self.work * np.arange(1, count) / count), len(ladder)])
            self._groups = [NodeGroup(self._shared, int(first), int(stop)) for first, stop in pairwise(edges)]
        prices = list(map(np.ascontiguousarray(multipliers).__getitem__, self._by_stage))
        boundaries = [
            CycleBoundary(boundary.values[:, group.columns], boundary.masses[:, group.columns], boundary.typical)
            for group in self._groups
        ]
        tasks = [partial(group.solve, prices, boundary) for group, boundary in zip(self._groups, boundaries)]
        worths, trades, values, boundaries_after = zip(*workers.map(tasks, seconds / len(self._groups)))
        traded, bound = np.concatenate(trades, axis=1), float(np.concatenate(worths).sum())
        gradient = traded[:, :, 1] @ self._sells_to - traded[:, self._buyers, 0]
        if len(self._charged):
            off_steps = traded[:, :, 3] @ self._earns_from - traded[:, self._charged, 2]
            gradient = np.hstack([gradient, fee_slopes * off_steps])
        joined = values[0] if len(values) == 1 else [np.concatenate(parts, axis=1) for parts in zip(*values)]
        if self._shared.outlook.repeats:
            later, masses, _ = zip(*boundaries_after)
            typical = min(boundary.typical or np.inf, abs(bound) / len(self._node_work))
            self._boundary = CycleBoundary(np.hstack(later), np.hstack(masses), typical)
        return DualPoint(bound, gradient, joined)


def _work(stage: Stage, pairs: Pairs) -> Floats:
    nodes = stage.nodes
    groups = len(np.unique(pairs.pair_state * len(stage.discharge_gain) + stage.realisation_of[pairs.pair_outcome]))
    discharges = nodes["stop_discharge"] - nodes["first_discharge"]
    by_group = discharges * (8 + nodes["points"] / 8) + 2 * (nodes["points"] + nodes["most_arrival"])
    by_pair = 5 * nodes["points"] + nodes["most_arrival"] / 4 + 4 * np.minimum(discharges, nodes["points"])
    by_group, by_pair = by_group * (1 + KNOTS * nodes["has_head"]), by_pair * (1 + 2 * nodes["has_head"])
    return np.asarray(groups * by_group + len(pairs.pair_state) * by_pair + pairs.pair_of.size * nodes["points"] / 2)
