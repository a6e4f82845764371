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
from headrace_plugins.lattice.physics.stage import (
    Stage,
    best_by_water,
    first_choice,
    level_within,
    net_of_costs,
    outflow_cost,
    release,
)
from headrace_plugins.simd import LANES, NOTHING, best_sum, fill, where_best_sum


class Pairs(NamedTuple):
    """A pair is an information state reached together with the outcome that led to it."""

    chances: Floats  # (states before, outcomes), times the discount of the stage before
    pair_of: Ints  # (states before, outcomes); -1 for an impossible outcome
    pair_state: Ints
    pair_outcome: Ints
    arrival: Ints  # (least and most, outcomes, nodes)
    column_of: Ints  # by node: the multiplier at which it buys, or -1


class Choices(NamedTuple):
    """One stage of the backward pass. Values and prices have a row for each information state."""

    prices: Floats
    after: Floats
    before: Floats
    water: Any  # by pair and stock: what the node has once it has bought


class Masses(NamedTuple):
    """One stage of the forward pass: the discounted chance of each information state and stock."""

    before: Floats
    after: Floats
    traded: Floats  # (states, nodes from `first`, bought and sold)
    first: int


class Room(NamedTuple):
    """Scratch. All but the first are as long as `longest_flow`."""

    by_pair: Floats
    kept: Floats
    sold: Floats
    by_water: Floats
    in_hand: Floats
    zeros: Floats  # the forward pass counts in it, and clears it again


@inner
def window_maxima(source: Floats, start: int, width: int, count: int, zeros: Floats, best: Floats, where: Any) -> None:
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
def group_end(stage: Stage, pairs: Pairs, pair: int) -> int:
    """Consecutive pairs with one state and one shape share their work."""
    state, shape = pairs.pair_state[pair], stage.shape_of[pairs.pair_outcome[pair]]
    while (
        pair < len(pairs.pair_state)
        and pairs.pair_state[pair] == state
        and stage.shape_of[pairs.pair_outcome[pair]] == shape
    ):
        pair += 1
    return pair


@inline
def trade_prices(pairs: Pairs, prices: Floats, state: int, node: Any, i: int) -> Any:
    """At which the node buys, and sells."""
    buying = prices[state, pairs.column_of[i]] if node.last_child >= 0 else 0.0
    return buying, prices[state, pairs.column_of[node.downstream]] if node.downstream >= 0 else 0.0


@inline
def expect(pairs: Pairs, node: Any, by_pair: Floats, before: Floats) -> None:
    for state in range(len(pairs.pair_of)):
        expected = before[state, node.stock_at :]
        fill(expected, 0, 0.0, node.points)
        for outcome in range(pairs.pair_of.shape[1]):
            if pairs.pair_of[state, outcome] >= 0:
                best, chance = by_pair[pairs.pair_of[state, outcome]], pairs.chances[state, outcome]
                for stock in range(node.points):
                    expected[stock] += chance * best[stock]


@inline
def gather(pairs: Pairs, node: Any, i: int, masses: Masses, by_pair: Floats) -> None:
    """The masses by pair; those after the stage, and the trades, are cleared."""
    for pair in range(len(pairs.pair_state)):
        fill(by_pair[pair], 0, 0.0, node.points)
    for state in range(len(masses.after)):
        fill(masses.after[state], node.stock_at, 0.0, node.points)
        masses.traded[state, i - masses.first, 0] = masses.traded[state, i - masses.first, 1] = 0.0
    for state in range(len(pairs.pair_of)):
        own = masses.before[state, node.stock_at :]
        for outcome in range(pairs.pair_of.shape[1]):
            if pairs.pair_of[state, outcome] >= 0:
                gathered, chance = by_pair[pairs.pair_of[state, outcome]], pairs.chances[state, outcome]
                for stock in range(node.points):
                    gathered[stock] += chance * own[stock]


@kernel
def back_up(stage: Stage, pairs: Pairs, members: Ints, choices: Choices, room: Room) -> None:
    """For the plain nodes `members`."""
    by_pair, kept, sold, by_water = room.by_pair, room.kept, room.sold, room.by_water
    for i in members:
        node = stage.nodes[i]
        pair = 0
        while pair < len(pairs.pair_state):
            state, shape = pairs.pair_state[pair], stage.shape_of[pairs.pair_outcome[pair]]
            end, most = group_end(stage, pairs, pair), 0
            for outcome in pairs.pair_outcome[pair:end]:
                most = max(most, node.points - 1 + stage.inflow[outcome, i] + pairs.arrival[1, outcome, i])
            buying, selling = trade_prices(pairs, choices.prices, state, node, i)
            for outflow in range(min(most, node.most_outflow) + 1):
                sold[outflow] = selling * outflow
            net_of_costs(stage, node, choices.after, state, kept)
            best_by_water(stage, node, shape, kept, sold, by_water, most)
            for water in range(most + 1):
                by_water[water] -= buying * water
            for member in range(pair, end):
                outcome, best = pairs.pair_outcome[member], by_pair[member]
                inflow, least = stage.inflow[outcome, i], pairs.arrival[0, outcome, i]
                width = pairs.arrival[1, outcome, i] - least + 1
                where = choices.water[member, node.stock_at :]
                if width > 1:
                    window_maxima(by_water, inflow + least, width, node.points, room.zeros, best, where)
                    for stock in range(node.points):
                        best[stock] += buying * (stock + inflow)
                else:
                    forced = by_water[inflow + least :]
                    for stock in range(node.points):
                        best[stock] = forced[stock] + buying * (stock + inflow)
                        where[stock] = stock + inflow + least
            pair = end
        expect(pairs, node, by_pair, choices.before)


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
            _, flow, _, gain = release(stage, node, shape, node.capacity, water, level)
            gain += selling * flow + by_room[0] + stage.costs[node.kept_at + node.capacity]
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
def push_forward(stage: Stage, pairs: Pairs, members: Ints, choices: Choices, moved: Masses, room: Room) -> None:
    """Move each stock's distribution one stage on, and add up the expected purchases and sales."""
    by_pair, by_room, earned, masses = room.by_pair, room.kept, room.sold, room.zeros
    for i in members:
        node, pair = stage.nodes[i], 0
        gather(pairs, node, i, moved, by_pair)
        while pair < len(pairs.pair_state):
            state, shape = pairs.pair_state[pair], stage.shape_of[pairs.pair_outcome[pair]]
            end, least, most, bought, sold = group_end(stage, pairs, pair), len(masses), 0, 0.0, 0.0
            for member in range(pair, end):
                waters, inflow = choices.water[member, node.stock_at :], stage.inflow[pairs.pair_outcome[member], i]
                for stock in range(node.points):
                    mass, water = by_pair[member, stock], waters[stock]
                    if mass != 0.0:
                        masses[np.uint64(water)] += mass
                        least, most = min(least, water), max(most, water)
                        bought += mass * (water - stock - inflow)
            _, selling = trade_prices(pairs, choices.prices, state, node, i)
            values, costs = choices.after[state, node.stock_at :], stage.costs[node.kept_at :]
            for stock in range(node.capacity + 1):
                by_room[node.capacity - stock] = values[stock] - costs[stock]
            lowest = level_within(stage, node, max(0, least - node.capacity))
            for level in range(lowest, level_within(stage, node, most) + 1):
                flow = stage.levels[level]
                gain = stage.level_gain[shape, level] + selling * flow
                earned[level - node.first_level] = gain - outflow_cost(stage, node, flow)
            for water in range(least, most + 1):
                if masses[water] != 0.0:
                    outflow, kept = _best_release(stage, node, shape, water, selling, by_room, earned)
                    moved.after[state, node.stock_at + kept] += masses[water]
                    sold, masses[water] = sold + masses[water] * outflow, 0.0
            moved.traded[state, i - moved.first, 0] += bought
            moved.traded[state, i - moved.first, 1] += sold
            pair = end
