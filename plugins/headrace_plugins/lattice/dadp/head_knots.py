"""`subproblems.py` for nodes with a head or an intake.

A node's best total is a maximum of terms that are linear in its starting head, so it is convex in that head. It is
found exactly at a few knots, and a stock between two knots takes their chord, which is never too low. That is the
mean over a random choice of knot, so the forward pass splits each mass likewise, and the gradient stays exact.
"""

from typing import Any, NamedTuple

import numpy as np

from headrace.base.arrays import Floats, Ints
from headrace.base.jit import inline, inner, kernel
from headrace_plugins.lattice.dadp.subproblems import (
    Choices,
    Masses,
    Pairs,
    Room,
    expect,
    gather,
    group_end,
    trade_prices,
    window_maxima,
)
from headrace_plugins.lattice.physics.plant_values import (
    Worth,
    best_by_arrived,
    overflow_total,
    split_gain,
    splits_between,
)
from headrace_plugins.lattice.physics.stage import Stage, intake, net_of_costs
from headrace_plugins.simd import NOTHING, fill

KNOTS = 9  # the error falls with the square of their number


class Knots(NamedTuple):
    """A stock has a knot of even number on one side, and of odd number on the other."""

    first: Ints  # by node, and the end
    stocks: Ints
    shares: Floats  # (even and odd, stocks of all nodes)


def place_knots(stage: Stage, everywhere: bool) -> Knots:
    """Evenly in head, and wherever the head turns."""
    first, stocks, shares = [0], [], np.zeros((2, len(stage.plants.half_head)))
    for node in stage.nodes:
        lattice = np.arange(node["points"])
        heads, knots = stage.plants.half_head[node["kept_at"] + lattice], lattice if node["has_head"] else lattice[:1]
        climbed = np.append(0.0, np.abs(np.diff(heads)).cumsum())
        if len(knots) > KNOTS + 2 and not everywhere:
            turns = np.flatnonzero(np.diff(np.sign(np.diff(heads)))) + 1
            knots = np.union1d([0, *turns, lattice[-1]], climbed.searchsorted(np.linspace(0, climbed[-1], KNOTS)[1:-1]))
        left = np.clip(knots.searchsorted(lattice, side="right") - 1, 0, len(knots) - 1)
        rise = climbed[knots[np.minimum(left + 1, len(knots) - 1)]] - climbed[knots[left]]
        onward = np.divide(climbed - climbed[knots[left]], rise, out=np.zeros(len(rise)), where=rise > 0)
        parity = (first[-1] + left) % 2
        shares[parity, node["kept_at"] + lattice], shares[1 - parity, node["kept_at"] + lattice] = 1 - onward, onward
        stocks.append(knots)
        first.append(first[-1] + len(knots))
    return Knots(np.array(first), np.concatenate(stocks), shares)


@inline
def _served(knots: Knots, node: Any, i: int, knot: int) -> Any:
    """The first and the last stock that has a share in this knot."""
    low = knots.stocks[knot - 1] + 1 if knot > knots.first[i] else 0
    return low, knots.stocks[knot + 1] - 1 if knot + 1 < knots.first[i + 1] else node.points - 1


@kernel
def back_up(stage: Stage, pairs: Pairs, members: Ints, choices: Choices, room: Room, knots: Knots) -> None:
    by_water, best, slot = room.by_water, room.in_hand, choices.water.shape[1] // 2
    for i in members:
        node, pair = stage.nodes[i], 0
        while pair < len(pairs.pair_state):
            state, shape = pairs.pair_state[pair], stage.shape_of[pairs.pair_outcome[pair]]
            end, least, most = group_end(stage, pairs, pair), len(by_water), 0
            for member in range(pair, end):
                outcome = pairs.pair_outcome[member]
                least = min(least, stage.inflow[outcome, i] + pairs.arrival[0, outcome, i])
                most = max(most, stage.inflow[outcome, i] + pairs.arrival[1, outcome, i])
                fill(room.by_pair[member], 0, 0.0, node.points)
            buying, selling = trade_prices(pairs, choices.prices, state, node, i)
            for outflow in range(node.most_outflow + 1):
                room.sold[outflow] = selling * outflow
            net_of_costs(stage, node, choices.after, state, room.kept)
            for knot in range(knots.first[i], knots.first[i + 1]):
                low, high = _served(knots, node, i, knot)
                worth, span = Worth(room.kept, room.in_hand), (low + least, high + most)
                best_by_arrived(stage, node, shape, knots.stocks[knot], worth, room.sold, by_water, span)
                for water in range(low + least, high + most + 1):
                    by_water[water] = max(NOTHING, by_water[water] - buying * water)
                shares = knots.shares[knot % 2, node.kept_at + low :]
                for member in range(pair, end):
                    outcome, total = pairs.pair_outcome[member], room.by_pair[member, low:]
                    local, arrival = low + stage.inflow[outcome, i], pairs.arrival[0, outcome, i]
                    where = choices.water[member, knot % 2 * slot + node.stock_at + low :]
                    width = pairs.arrival[1, outcome, i] - arrival + 1
                    window_maxima(by_water, local + arrival, width, high - low + 1, room.zeros, best, where)
                    for k in range(high - low + 1):
                        total[k] += shares[k] * (best[k] + buying * (local + k))
            pair = end
        expect(pairs, node, room.by_pair, choices.before)


@inner
def _best_release(stage: Stage, node: Any, shape: int, start: int, water: int, selling: float, kept: Floats) -> Any:
    """The outflow and the stock."""
    best, outflow, heads = NOTHING, water - node.capacity, stage.plants.half_head[node.kept_at :]
    if water > node.capacity:
        best = overflow_total(stage, node, shape, start, water, kept) + selling * outflow
    for split in splits_between(stage, node, shape, water, water):
        flow, gain = split_gain(stage, node, split, start)
        if water - flow <= node.capacity:
            stock = np.uint64(water - flow)
            gain += selling * flow + kept[stock] + stage.plants.takings[split] * heads[stock]
            if gain > best:
                best, outflow = gain, flow
    return outflow, water - outflow


@kernel
def push_forward(
    stage: Stage, pairs: Pairs, members: Ints, choices: Choices, moved: Masses, room: Room, knots: Knots
) -> None:
    masses, slot = room.zeros, choices.water.shape[1] // 2
    for i in members:
        node, pair = stage.nodes[i], 0
        gather(pairs, node, i, moved, room.by_pair)
        while pair < len(pairs.pair_state):
            state, shape = pairs.pair_state[pair], stage.shape_of[pairs.pair_outcome[pair]]
            end, traded = group_end(stage, pairs, pair), moved.traded[state, i - moved.first]
            _, selling = trade_prices(pairs, choices.prices, state, node, i)
            net_of_costs(stage, node, choices.after, state, room.kept)
            for knot in range(knots.first[i], knots.first[i + 1]):
                (low, high), least, most = _served(knots, node, i, knot), len(masses), 0
                for member in range(pair, end):
                    waters = choices.water[member, knot % 2 * slot + node.stock_at :]
                    for stock in range(low, high + 1):
                        mass = room.by_pair[member, stock] * knots.shares[knot % 2, node.kept_at + stock]
                        if mass != 0.0:
                            masses[waters[stock]] += mass
                            least, most = min(least, waters[stock]), max(most, waters[stock])
                            traded[0] += mass * (waters[stock] - stock - stage.inflow[pairs.pair_outcome[member], i])
                for arrived in range(least, most + 1):
                    if masses[arrived] != 0.0:
                        water, _ = intake(stage.plants, node, arrived)
                        outflow, kept = _best_release(stage, node, shape, knots.stocks[knot], water, selling, room.kept)
                        moved.after[state, node.stock_at + kept] += masses[arrived]
                        traded[1] += masses[arrived] * outflow
                        masses[arrived] = 0.0
            pair = end
