"""The nodes solved one by one, each buying its arrivals and selling its outflow at the multipliers.

For one node and stage, G(w) is the best it makes of water w, selling at the downstream multiplier. With stock x,
inflow a and own multiplier p, it buys the arrival z that maximises G(x + a + z) - p z: a sliding-window maximum.
z is held to what can really arrive under that outcome; narrower limits would make the bound false.
The gradient is exact: the distribution of each stock is pushed forward through the decisions.
"""

from typing import Any, NamedTuple

import numpy as np

from headrace.base.arrays import Floats, Ints
from headrace.base.jit import inline, inner, kernel
from headrace_plugins.models.network.stage import (
    Stage,
    best_by_water,
    first_choice,
    guide_cost,
    level_within,
    net_of_guide,
    release,
    shortfall_cost,
)
from headrace_plugins.simd import LANES, NOTHING, best_sum, fill, where_best_sum


class Pairs(NamedTuple):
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


@inline
def _group_end(stage: Stage, pairs: Pairs, pair: int) -> int:
    """Consecutive pairs with one state and one shape share their work."""
    state, shape = pairs.pair_state[pair], stage.shape_of[pairs.pair_outcome[pair]]
    while (
        pair < len(pairs.pair_state)
        and pairs.pair_state[pair] == state
        and stage.shape_of[pairs.pair_outcome[pair]] == shape
    ):
        pair += 1
    return pair


@kernel
def back_up(
    stage: Stage,
    pairs: Pairs,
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
        while pair < len(pairs.pair_state):
            state, shape = pairs.pair_state[pair], stage.shape_of[pairs.pair_outcome[pair]]
            end, most = _group_end(stage, pairs, pair), 0
            for outcome in pairs.pair_outcome[pair:end]:
                most = max(most, node.points - 1 + stage.inflow[outcome, i] + pairs.arrival[1, outcome, i])
            buying = prices[state, pairs.column_of[i]] if node.last_child >= 0 else 0.0
            selling = prices[state, pairs.column_of[node.downstream]] if node.downstream >= 0 else 0.0
            for outflow in range(min(most, node.most_outflow) + 1):
                sold[outflow] = selling * outflow
            net_of_guide(node, after, state, kept)
            best_by_water(stage, node, shape, kept, sold, by_water, most)
            for water in range(most + 1):
                by_water[water] -= buying * water
            for member in range(pair, end):
                outcome, best = pairs.pair_outcome[member], by_pair[member]
                inflow, least = stage.inflow[outcome, i], pairs.arrival[0, outcome, i]
                width = pairs.arrival[1, outcome, i] - least + 1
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
        for state in range(len(pairs.pair_of)):
            expected = before[state, node.stock_at :]
            fill(expected, 0, 0.0, node.points)
            for outcome in range(len(pairs.probabilities)):
                if pairs.pair_of[state, outcome] >= 0:
                    best, chance = by_pair[pairs.pair_of[state, outcome]], pairs.probabilities[outcome]
                    for stock in range(node.points):
                        expected[stock] += chance * best[stock]


@inline
def _best_release(
    stage: Stage, node: Any, shape: int, water: int, selling: float, by_room: Floats, earned: Floats
) -> Any:
    """The outflow and the stock. `by_room` values a stock by the room left above it, and `earned` each level."""
    best, outflow, kept = NOTHING, 0, node.capacity
    first, stop = first_choice(stage, node, water), level_within(stage, node, water) + 1
    if water > node.capacity:
        overflowing = level_within(stage, node, water - node.capacity) + 1
        for level in range(first, overflowing):
            _, flow, _, gain = release(stage, node, shape, water, level)
            gain += selling * flow + by_room[0] + guide_cost(node, node.capacity)
            if gain > best:
                best, outflow = gain, flow
        first = overflowing
    room, offset = node.capacity - water, node.first_level
    if stop - first >= 2 * LANES and node.stop_level - offset > node.top_level:  # every flow is a level
        first -= offset
        first = offset + where_best_sum(earned, first, by_room, room + first, stop - offset - first)
        stop = first + 1
    for level in range(first, stop):
        flow = stage.levels[np.uint64(level)]
        gain = earned[np.uint64(level - offset)] + by_room[np.uint64(room + flow)]
        if gain > best:
            best, outflow, kept = gain, flow, water - flow
    return outflow, kept


@kernel
def push_forward(
    stage: Stage,
    pairs: Pairs,
    first: int,
    stop: int,
    prices: Floats,
    values: Floats,
    chosen_water: Any,
    mass_before: Floats,
    mass_after: Floats,
    by_pair: Floats,
    scratch: Floats,
    traded: Floats,
) -> None:
    """Move each stock's distribution one stage on; `traded` gets each node's expected purchases and sales."""
    for i in range(first, stop):
        node = stage.nodes[i]
        for pair in range(len(pairs.pair_state)):
            fill(by_pair[pair], 0, 0.0, node.points)
        for state in range(len(mass_after)):
            fill(mass_after[state], node.stock_at, 0.0, node.points)
        for state in range(len(pairs.pair_of)):
            masses = mass_before[state, node.stock_at :]
            for outcome in range(len(pairs.probabilities)):
                if pairs.pair_of[state, outcome] >= 0:
                    gathered, chance = by_pair[pairs.pair_of[state, outcome]], pairs.probabilities[outcome]
                    for stock in range(node.points):
                        gathered[stock] += chance * masses[stock]
        pair, masses = 0, scratch[3]
        while pair < len(pairs.pair_state):
            state, shape = pairs.pair_state[pair], stage.shape_of[pairs.pair_outcome[pair]]
            end, least, most, bought, sold = _group_end(stage, pairs, pair), len(masses), 0, 0.0, 0.0
            for member in range(pair, end):
                waters, inflow = chosen_water[member, node.stock_at :], stage.inflow[pairs.pair_outcome[member], i]
                for stock in range(node.points):
                    mass, water = by_pair[member, stock], waters[stock]
                    if mass != 0.0:
                        masses[np.uint64(water)] += mass
                        least, most, bought = (
                            min(least, water),
                            max(most, water),
                            bought + mass * (water - stock - inflow),
                        )
            selling = prices[state, pairs.column_of[node.downstream]] if node.downstream >= 0 else 0.0
            for stock in range(node.capacity + 1):
                scratch[0, node.capacity - stock] = values[state, node.stock_at + stock] - guide_cost(node, stock)
            for level in range(
                level_within(stage, node, max(0, least - node.capacity)), level_within(stage, node, most) + 1
            ):
                flow = stage.levels[level]
                scratch[1, level - node.first_level] = (
                    stage.level_gain[shape, level] + selling * flow - shortfall_cost(node, flow)
                )
            for water in range(least, most + 1):
                if masses[water] != 0.0:
                    outflow, kept = _best_release(stage, node, shape, water, selling, scratch[0], scratch[1])
                    mass_after[state, node.stock_at + kept] += masses[water]
                    sold, masses[water] = sold + masses[water] * outflow, 0.0
            traded[state, i - first, 0] += bought
            traded[state, i - first, 1] += sold
            pair = end
