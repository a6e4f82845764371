"""From a node's settings and its gate to discharges: each net flow once, with each way to make it that can be best."""

from typing import NamedTuple

import numpy as np

from headrace.base.arrays import Floats, Ints
from headrace_plugins.lattice.physics.store import MachineSettings


class Splits(NamedTuple):
    """In one market, by rising flow. The gain is `revenue` times the head factor, plus `rest`."""

    flows: Ints  # raised by the node's shift
    revenue: Floats
    rest: Floats

    def at(self, factor: float) -> Floats:
        return self.revenue * factor + self.rest

    def undominated(self, low: float, high: float) -> "Splits":
        """Less those that another of the same flow matches at both the lowest and the highest head factor."""
        order = np.lexsort((-self.at(high), -self.at(low), self.flows))
        ranks = np.unique(self.at(high), return_inverse=True)[1]
        keys = (self.flows * len(order) + ranks)[order]
        kept = order[np.diff(np.maximum.accumulate(keys), prepend=-1) > 0]
        return Splits(self.flows[kept], self.revenue[kept], self.rest[kept])

    def through_gate(self, gate: int, spill_cost: float) -> "Splits":
        opened = np.arange(gate + 1)
        flows, rest = self.flows[:, None] + opened, self.rest[:, None] - spill_cost * opened
        return Splits(flows.ravel(), self.revenue.repeat(gate + 1), rest.ravel())

    def sure_within(self, low: float, high: float, spill_cost: float) -> Ints:
        """By flow: the best split within it, for an overflow; or -1 if that depends on the head."""
        numbers, leaders = np.arange(len(self.flows)), []
        for factor in (low, high):
            totals = self.at(factor) + spill_cost * self.flows
            leaders.append(np.maximum.accumulate(np.where(totals >= np.maximum.accumulate(totals), numbers, 0)))
        last = np.searchsorted(self.flows, np.arange(self.flows[-1] + 1), side="right") - 1
        return np.where(leaders[0] == leaders[1], leaders[0], -1)[last]


def split_up(settings: MachineSettings, gate: int, spill_cost: float, low: float, high: float) -> list[Splits]:
    """For each market."""
    flows, found = settings.net + settings.pumped.max(), []
    for revenue, costs in zip(settings.revenue, settings.costs):
        splits = Splits(flows, revenue, -costs).undominated(low, high)
        found.append(splits.through_gate(gate, spill_cost).undominated(low, high) if gate else splits)
    return found


def best_gains(splits: list[Splits], low: float, high: float) -> tuple[Ints, Floats]:
    """The discharges, and their gains at the better end of the head's range, (markets, discharges)."""
    discharges = np.unique(splits[0].flows)
    gains = [
        np.maximum.reduceat(np.maximum(market.at(low), market.at(high)), market.flows.searchsorted(discharges))
        for market in splits
    ]
    return discharges, np.array(gains)
