"""The dual function of a network: its subproblems, shared among workers, and the couplings between them."""

from collections.abc import Sequence
from functools import cached_property, partial
from itertools import pairwise
from typing import Any

import numpy as np

from headrace.base.arrays import Floats, Ints
from headrace.base.errors import RefusalError
from headrace.capabilities import DualPoint
from headrace.core.information import InformationTable
from headrace.workers import Workers
from headrace_plugins.models.network.stage import Stage, limits, longest_flow
from headrace_plugins.models.network.subproblems import Pairs, back_up, push_forward

MAX_TABLE_BYTES = 4e9
SECONDS_PER_OPERATION = 1.5e-9


def _plan(stage: Stage, probabilities: Floats, following: Ints, arrival: Ints, column_of: Ints) -> Pairs:
    by_shape = np.argsort(stage.shape_of, kind="stable")
    keys = following * len(by_shape) + np.argsort(by_shape)
    pairs = np.unique(keys[:, probabilities > 0])
    pair_of = np.where(probabilities > 0, np.searchsorted(pairs, keys), -1)
    return Pairs(probabilities, pair_of, pairs // len(by_shape), by_shape[pairs % len(by_shape)], arrival, column_of)


class _Part:
    """A run of consecutive nodes, with tables of its own, so that parts can be solved anywhere."""

    def __init__(self, stages: Sequence[Stage], plans: list[Pairs], first: int, stop: int, ends: Floats, start: Ints):
        offset = stages[0].nodes["stock_at"][first]
        self.stages = [stage._replace(nodes=stage.nodes.copy()) for stage in stages]
        for stage in self.stages:
            stage.nodes["stock_at"] -= offset
        nodes = self.stages[0].nodes[first:stop]
        self.plans, self.first, self.stop = plans, first, stop
        self.ends = ends[offset:][: nodes["points"].sum()]
        self.start = nodes["stock_at"] + start[first:stop]
        self.widest = int(nodes["points"].max())
        self.longest = max(map(longest_flow, stages))

    def __getstate__(self) -> dict[str, Any]:
        return {name: part for name, part in self.__dict__.items() if name != "_room"}

    @cached_property
    def _room(self) -> tuple[Floats, list[Any]]:
        """Kept between iterations: a thread's allocator would hand it back to the system each time."""
        length, pairs = len(self.ends), [len(plan.pair_state) for plan in self.plans]
        return np.empty((max(pairs), self.widest)), [np.empty((count, length), np.int32) for count in pairs]

    def solve(self, prices: list[Floats]) -> tuple[Floats, Floats, list[Floats]]:
        """Each node's value, its expected trades by information state, and its value functions."""
        by_pair, choices = self._room
        steps, span = list(zip(self.stages, self.plans, prices, choices)), (self.first, self.stop)
        scratch, values = np.zeros((4, self.longest)), [np.tile(self.ends, (len(prices[-1]), 1))]
        for stage, plan, price, chosen in reversed(steps):
            values.append(np.empty((len(plan.pair_of), len(self.ends))))
            back_up(stage, plan, *span, price, values[-2], values[-1], chosen, by_pair, scratch)
        worth = values.pop()[0, self.start]
        values.reverse()
        mass, trades = np.zeros((1, len(self.ends))), []
        mass[0, self.start] = 1.0
        for (stage, plan, price, chosen), value in zip(steps, values):
            before, mass = mass, np.empty_like(value)
            trades.append(np.zeros((len(price), self.stop - self.first, 2)))
            push_forward(stage, plan, *span, price, value, chosen, before, mass, by_pair, scratch, trades[-1])
        return worth, np.concatenate(trades), values


class NetworkDecomposition:
    """One coupling for each node that others flow into: what they sell, it buys."""

    def __init__(
        self,
        stages: Sequence[Stage],
        probabilities: Sequence[Floats],
        information: InformationTable,
        initial: Ints,
        ends: Floats,
        names: Sequence[str],
        quantity: float,
        own_worth: Floats,
    ) -> None:
        """`own_worth[t, i]` guesses what node `i` alone earns from one more step of water."""
        nodes = stages[0].nodes
        self._buyers = np.flatnonzero(nodes["last_child"] >= 0)
        column_of = np.full(len(nodes), -1)
        column_of[self._buyers] = np.arange(len(self._buyers))
        self._sells_to = (nodes["downstream"][:, None] == self._buyers).astype(float)
        self.couplings: Sequence[str] = [names[i] for i in self._buyers.tolist()]
        self.quantity = quantity
        self.margins = np.eye(len(self._buyers))
        for column, buyer in reversed(list(enumerate(self._buyers))):
            if nodes["downstream"][buyer] >= 0:
                self.margins[:, column] += self.margins[:, column_of[nodes["downstream"][buyer]]]
        self.guess = own_worth[:, self._buyers] @ self.margins

        plans, low, high = [], initial, initial
        self._node_work = np.zeros(len(nodes))
        for stage, chances, following in zip(stages, probabilities, information.next):
            arrival, _ = limits(stage, stage.inflow, low, high)
            plans.append(_plan(stage, chances, following, arrival, column_of))
            self._node_work += _work(stage, plans[-1])
            inflow, capacity = stage.inflow[chances > 0], stage.nodes["capacity"]
            low = np.clip(low + (inflow + arrival[0, chances > 0]).min(axis=0) - stage.nodes["top_level"], 0, capacity)
            high = np.minimum(high + (inflow + arrival[1, chances > 0]).max(axis=0), capacity)
        self.work = float(self._node_work.sum())
        needed = len(ends) * (32.0 * sum(information.sizes) + 12.0 * sum(len(plan.pair_state) for plan in plans))
        if needed > MAX_TABLE_BYTES:
            raise RefusalError(
                f"{sum(information.sizes):,} information states on {len(ends):,} lattice points need about "
                f"{needed / 1e9:,.0f} GB. Choose an information process with fewer states, or a larger volume_step."
            )
        self._splits = np.cumsum(information.sizes)[:-1]
        self._part = partial(_Part, stages, plans, ends=ends, start=initial)
        self._parts: list[_Part] = []

    def evaluate(self, multipliers: Floats, workers: Workers) -> DualPoint:
        seconds = self.work * SECONDS_PER_OPERATION
        if not self._parts:
            count = min(workers.count, len(self._node_work), 1 + int(seconds / 0.001))
            ladder = np.cumsum(self._node_work) - self._node_work / 2
            edges = np.unique([0, *np.searchsorted(ladder, self.work * np.arange(1, count) / count), len(ladder)])
            self._parts = [self._part(int(first), int(stop)) for first, stop in pairwise(edges)]
        prices = np.split(np.ascontiguousarray(multipliers), self._splits)
        solved = workers.map([partial(part.solve, prices) for part in self._parts], seconds / len(self._parts))
        worths, trades, values = zip(*solved)
        traded = np.concatenate(trades, axis=1)
        gradient = traded[:, :, 1] @ self._sells_to - traded[:, self._buyers, 0]
        joined = values[0] if len(values) == 1 else [np.concatenate(parts, axis=1) for parts in zip(*values)]
        return DualPoint(float(np.concatenate(worths).sum()), gradient, joined)


def _work(stage: Stage, plan: Pairs) -> Floats:
    nodes = stage.nodes
    groups = len(np.unique(plan.pair_state * len(stage.level_gain) + stage.shape_of[plan.pair_outcome]))
    levels = nodes["stop_level"] - nodes["first_level"]
    by_group = levels * (8 + nodes["points"] / 8) + 2 * (nodes["points"] + nodes["most_arrival"])
    by_pair = 5 * nodes["points"] + nodes["most_arrival"] / 4 + 4 * np.minimum(levels, nodes["points"])
    return np.asarray(groups * by_group + len(plan.pair_state) * by_pair + plan.pair_of.size * nodes["points"] / 2)
