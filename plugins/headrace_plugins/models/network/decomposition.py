"""The nodes solved one by one, each buying its arrivals and selling its outflow at the multipliers.

For one node and stage, G(w) is the best it makes of water w, selling at the downstream multiplier. With stock x,
inflow a and own multiplier p, it buys the arrival z that maximises G(x + a + z) - p z: a sliding-window maximum.
z is held to what can really arrive under that outcome; narrower limits would make the bound false.
The gradient is exact: the distribution of each stock is pushed forward through the decisions.
"""

from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from headrace.arrays import Floats, Ints
from headrace.capabilities import DualPoint
from headrace.errors import RefusalError
from headrace.information import InformationTable
from headrace.jit import inner, kernel
from headrace.workers import Workers
from headrace_plugins.models.network.stage import (
    Stage,
    best_by_water,
    first_choice,
    level_within,
    limits,
    longest_flow,
    net_of_guide,
    release,
)
from headrace_plugins.simd import NOTHING, best_sum, fill

MAX_TABLE_BYTES = 4e9
SECONDS_PER_OPERATION = 1e-9


class _Plan(NamedTuple):
    """A pair is an information state reached together with the outcome that led to it."""

    probabilities: Floats
    pair_of: Ints  # (states before, outcomes); -1 for an impossible outcome
    pair_state: Ints
    pair_outcome: Ints
    arrival: Ints  # (least and most, outcomes, nodes)
    column_of: Ints  # by node: the multiplier at which it buys, or -1


@inner
def _window_maxima(source: Floats, start: int, width: int, count: int, zeros: Floats, best: Floats, where: Any) -> None:
    """best[k], where[k] = the largest of source[start + k :][:width] and its index, for k < count."""
    for first in range(0, count, width):
        # All windows of a group share their middle; each adds a part to its left and a part to its right.
        size = min(width, count - first)
        at = start + first + size - 1
        middle = best_sum(source, at, zeros, 0, width - size + 1)
        while source[at] < middle:
            at += 1
        for k in range(first + size - 1, first - 1, -1):
            if source[start + k] >= middle:
                middle, at = source[start + k], start + k
            best[k], where[k] = middle, at
        right = NOTHING
        for k in range(first + 1, first + size):
            if source[start + k + width - 1] > right:
                right, at = source[start + k + width - 1], start + k + width - 1
            if right > best[k]:
                best[k], where[k] = right, at


@kernel
def _back_up(
    stage: Stage,
    plan: _Plan,
    first: int,
    stop: int,
    prices: Floats,
    after: Floats,
    before: Floats,
    chosen_water: Any,
    by_pair: Floats,
    scratch: Floats,
) -> None:
    kept, sold, by_water, zeros = scratch[0], scratch[1], scratch[2], scratch[3]
    for i in range(first, stop):
        node = stage.nodes[i]
        pair = 0
        while pair < len(plan.pair_state):
            state, shape = plan.pair_state[pair], stage.shape_of[plan.pair_outcome[pair]]
            end, most = pair, 0
            while end < len(plan.pair_state) and plan.pair_state[end] == state:
                outcome = plan.pair_outcome[end]
                if stage.shape_of[outcome] != shape:
                    break
                most = max(most, node.points - 1 + stage.inflow[outcome, i] + plan.arrival[1, outcome, i])
                end += 1
            buying = prices[state, plan.column_of[i]] if node.last_child >= 0 else 0.0
            selling = prices[state, plan.column_of[node.downstream]] if node.downstream >= 0 else 0.0
            for outflow in range(min(most, node.most_outflow) + 1):
                sold[outflow] = selling * outflow
            net_of_guide(node, after, state, kept)
            best_by_water(stage, node, shape, kept, sold, by_water, most)
            for water in range(most + 1):
                by_water[water] -= buying * water
            for member in range(pair, end):
                outcome, best = plan.pair_outcome[member], by_pair[member]
                inflow, least = stage.inflow[outcome, i], plan.arrival[0, outcome, i]
                width = plan.arrival[1, outcome, i] - least + 1
                where = chosen_water[member, node.stock_at :]
                if width > 1:
                    _window_maxima(by_water, inflow + least, width, node.points, zeros, best, where)
                    for stock in range(node.points):
                        best[stock] += buying * (stock + inflow)
                else:
                    forced = by_water[inflow + least :]
                    for stock in range(node.points):
                        best[stock] = forced[stock] + buying * (stock + inflow)
                        where[stock] = stock + inflow + least
            pair = end
        for state in range(len(plan.pair_of)):
            expected = before[state, node.stock_at :]
            fill(expected, 0, 0.0, node.points)
            for outcome in range(len(plan.probabilities)):
                if plan.pair_of[state, outcome] >= 0:
                    best, chance = by_pair[plan.pair_of[state, outcome]], plan.probabilities[outcome]
                    for stock in range(node.points):
                        expected[stock] += chance * best[stock]


@kernel
def _push_forward(
    stage: Stage,
    plan: _Plan,
    first: int,
    stop: int,
    prices: Floats,
    values: Floats,
    chosen_water: Any,
    mass_before: Floats,
    mass_after: Floats,
    by_pair: Floats,
    traded: Floats,
) -> None:
    """Move each stock's distribution one stage on; `traded` gets each node's expected purchases and sales."""
    for i in range(first, stop):
        node = stage.nodes[i]
        for pair in range(len(plan.pair_state)):
            fill(by_pair[pair], 0, 0.0, node.points)
        for state in range(len(mass_after)):
            fill(mass_after[state], node.stock_at, 0.0, node.points)
        for state in range(len(plan.pair_of)):
            masses = mass_before[state, node.stock_at :]
            for outcome in range(len(plan.probabilities)):
                if plan.pair_of[state, outcome] >= 0:
                    gathered, chance = by_pair[plan.pair_of[state, outcome]], plan.probabilities[outcome]
                    for stock in range(node.points):
                        gathered[stock] += chance * masses[stock]
        for pair in range(len(plan.pair_state)):
            state, outcome = plan.pair_state[pair], plan.pair_outcome[pair]
            selling = prices[state, plan.column_of[node.downstream]] if node.downstream >= 0 else 0.0
            water, outflow, kept, bought, sold = -1, 0, 0, 0.0, 0.0
            for stock in range(node.points):
                mass = by_pair[pair, stock]
                if mass == 0.0:
                    continue
                if chosen_water[pair, node.stock_at + stock] != water:
                    water, best = chosen_water[pair, node.stock_at + stock], NOTHING
                    for level in range(first_choice(stage, node, water), level_within(stage, node, water) + 1):
                        _, flow, left, gain = release(stage, node, stage.shape_of[outcome], water, level)
                        gain += selling * flow + values[state, node.stock_at + left]
                        if gain > best:
                            best, outflow, kept = gain, flow, left
                mass_after[state, node.stock_at + kept] += mass
                bought += mass * (water - stock - stage.inflow[outcome, i])
                sold += mass * outflow
            traded[state, i - first, 0] += bought
            traded[state, i - first, 1] += sold


def _plan(stage: Stage, probabilities: Floats, following: Ints, arrival: Ints, column_of: Ints) -> _Plan:
    by_shape = np.argsort(stage.shape_of, kind="stable")
    keys = following * len(by_shape) + np.argsort(by_shape)
    pairs = np.unique(keys[:, probabilities > 0])
    pair_of = np.where(probabilities > 0, np.searchsorted(pairs, keys), -1)
    return _Plan(probabilities, pair_of, pairs // len(by_shape), by_shape[pairs % len(by_shape)], arrival, column_of)


class _Part:
    """A run of consecutive nodes, with tables of its own, so that parts can be solved anywhere."""

    def __init__(self, stages: Sequence[Stage], plans: list[_Plan], first: int, stop: int, ends: Floats, start: Ints):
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

    def solve(self, prices: list[Floats]) -> tuple[Floats, Floats, list[Floats]]:
        """Each node's value, its expected trades by information state, and its value functions."""
        length, steps = len(self.ends), list(zip(self.stages, self.plans, prices))
        by_pair = np.empty((max(len(plan.pair_state) for plan in self.plans), self.widest))
        scratch = np.zeros((4, self.longest))
        values, choices = [np.tile(self.ends, (len(prices[-1]), 1))], []
        for stage, plan, price in reversed(steps):
            values.append(np.empty((len(plan.pair_of), length)))
            choices.append(np.empty((len(plan.pair_state), length), np.int32))
            _back_up(stage, plan, self.first, self.stop, price, values[-2], values[-1], choices[-1], by_pair, scratch)
        worth = values.pop()[0, self.start]
        values.reverse()
        mass, trades = np.zeros((1, length)), []
        mass[0, self.start] = 1.0
        for (stage, plan, price), value in zip(steps, values):
            before, mass = mass, np.empty_like(value)
            trades.append(np.zeros((len(price), self.stop - self.first, 2)))
            _push_forward(
                stage, plan, self.first, self.stop, price, value, choices.pop(), before, mass, by_pair, trades[-1]
            )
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
        self.couplings: Sequence[str] = [names[i] for i in self._buyers]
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
            self._parts = [self._part(int(first), int(stop)) for first, stop in zip(edges, edges[1:], strict=False)]
        prices = np.split(np.ascontiguousarray(multipliers), self._splits)
        solved = workers.map([partial(part.solve, prices) for part in self._parts], seconds / len(self._parts))
        worths, trades, values = zip(*solved)
        traded = np.concatenate(trades, axis=1)
        gradient = traded[:, :, 1] @ self._sells_to - traded[:, self._buyers, 0]
        joined = values[0] if len(values) == 1 else [np.concatenate(parts, axis=1) for parts in zip(*values)]
        return DualPoint(float(np.concatenate(worths).sum()), gradient, joined)


def _work(stage: Stage, plan: _Plan) -> Floats:
    nodes = stage.nodes
    groups = len(np.unique(plan.pair_state * len(stage.level_gain) + stage.shape_of[plan.pair_outcome]))
    levels = nodes["stop_level"] - nodes["first_level"]
    by_group = levels * (8 + nodes["points"] / 8) + 2 * (nodes["points"] + nodes["most_arrival"])
    by_pair = 5 * nodes["points"] + nodes["most_arrival"] / 4 + 4 * np.minimum(levels, nodes["points"])
    return np.asarray(groups * by_group + len(plan.pair_state) * by_pair + plan.pair_of.size * nodes["points"] / 2)
