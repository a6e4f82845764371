"""`subproblems.py` with a second multiplier for each coupling, on flows that are off the notches.

Where levels are further apart than the lattice, a store is left with a remainder that it cannot release. A node that
may buy any amount is rid of it for nothing, which is most of DADP's gap on long rivers. But all the levels above a node
are multiples of some notch, so what arrives is one too, unless a node above overflows:

    [the arrival is off the notches] <= the sum over the nodes above of [its outflow is off them]

The buyer pays a fee for the left side, and the sellers earn it for the right. Any fee of 0 or more keeps the bound.
"""

from collections.abc import Sequence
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
from headrace_plugins.lattice.physics.stage import (
    Stage,
    best_by_water,
    first_choice,
    level_within,
    net_of_costs,
    release,
)
from headrace_plugins.simd import NOTHING


class Notches(NamedTuple):
    """By node, about what arrives at it. The extra last entry stands for the sea."""

    size: Ints
    fee_column: Ints  # among the multipliers, or -1


def find_notches(stages: Sequence[Stage], first_column: int) -> Notches:
    """Nodes with heads or intakes, and their neighbours, are left out."""
    nodes = stages[0].nodes
    size, plain = np.zeros(len(nodes) + 1, np.int64), np.ones(len(nodes) + 1, bool)
    for stage in stages:
        np.gcd.at(size, nodes["downstream"], np.gcd.reduceat(stage.levels, stage.nodes["first_level"]))
        is_plant = np.flatnonzero(stage.nodes["is_plant"] | (1 - nodes["passes_spill"]))
        plain[is_plant] = plain[nodes["downstream"][is_plant]] = plain[-1] = False
    has_fee = plain & (size > 1)
    return Notches(np.where(has_fee, size, 1), np.where(has_fee, first_column + has_fee.cumsum() - 1, -1))


@inline
def _fee(notches: Notches, prices: Floats, state: int, i: int) -> Any:
    return prices[state, notches.fee_column[i]] if notches.fee_column[i] >= 0 else 0.0


@inner
def _prefer_notches(
    by_water: Floats, peaks: Floats, span: Any, notch: int, fee: float, best: Floats, where: Any
) -> None:
    """From the best purchase of any size, by stock, to the best of all once those off the notches pay the fee."""
    inflow, least, most, points = span
    low, high = inflow + -(-least // notch) * notch, inflow + most // notch * notch
    for residue in range(min(notch, points)):
        peak, at = int(peaks[(residue + inflow) % notch]), -1
        for stock in range(residue, points, notch):
            first, last = stock + low, stock + high
            if first <= peak <= last:
                at = peak
            elif at >= first:
                at = last if by_water[last] > by_water[at] else at
            else:
                at = -1
                for water in range(first, last + 1, notch):
                    at = water if at < 0 or by_water[water] > by_water[at] else at
            if at >= 0 and by_water[at] >= best[stock] - fee:
                best[stock], where[stock] = by_water[at], at
            else:
                best[stock] -= fee


@inner
def _find_peaks(by_water: Floats, most: int, notch: int, peaks: Floats) -> None:
    """For each residue, the water that is best of all. Most windows hold it."""
    for residue in range(min(notch, most + 1)):
        peak, top = residue, NOTHING
        for water in range(residue, most + 1, notch):
            if by_water[np.uint64(water)] > top:
                peak, top = water, by_water[np.uint64(water)]
        peaks[residue] = peak


@kernel
def back_up(stage: Stage, pairs: Pairs, members: Ints, choices: Choices, room: Room, notches: Notches) -> None:
    kept, sold, by_water = room.kept, room.sold, room.by_water
    for i in members:
        node, pair, notch = stage.nodes[i], 0, notches.size[i]
        while pair < len(pairs.pair_state):
            state, shape = pairs.pair_state[pair], stage.shape_of[pairs.pair_outcome[pair]]
            end, most = group_end(stage, pairs, pair), 0
            for outcome in pairs.pair_outcome[pair:end]:
                most = max(most, node.points - 1 + stage.inflow[outcome, i] + pairs.arrival[1, outcome, i])
            buying, selling = trade_prices(pairs, choices.prices, state, node, i)
            paid, earned = (
                _fee(notches, choices.prices, state, i),
                _fee(notches, choices.prices, state, node.downstream),
            )
            for outflow in range(min(most, node.most_outflow) + 1):
                sold[outflow] = selling * outflow + earned
            for outflow in range(0, (min(most, node.most_outflow) + 1) * (earned > 0), notches.size[node.downstream]):
                sold[outflow] = selling * outflow
            net_of_costs(stage, node, choices.after, state, kept)
            best_by_water(stage, node, shape, kept, sold, by_water, most)
            for water in range(most + 1):
                by_water[water] -= buying * water
            if paid > 0:
                _find_peaks(by_water, most, notch, room.in_hand)
            for member in range(pair, end):
                outcome, best, where = (
                    pairs.pair_outcome[member],
                    room.by_pair[member],
                    choices.water[member, node.stock_at :],
                )
                inflow, least, last = (
                    stage.inflow[outcome, i],
                    pairs.arrival[0, outcome, i],
                    pairs.arrival[1, outcome, i],
                )
                window_maxima(by_water, inflow + least, last - least + 1, node.points, room.zeros, best, where)
                if paid > 0:
                    _prefer_notches(
                        by_water, room.in_hand, (inflow, least, last, node.points), notch, paid, best, where
                    )
                for stock in range(node.points):
                    best[stock] += buying * (stock + inflow)
            pair = end
        expect(pairs, node, room.by_pair, choices.before)


@inline
def _best_release(stage: Stage, node: Any, shape: int, water: int, terms: Any, values: Floats) -> Any:
    """The outflow and the stock."""
    (selling, earned, notch), best, outflow, kept = terms, NOTHING, 0, 0
    for level in range(first_choice(stage, node, water), level_within(stage, node, water) + 1):
        _, flow, stock, gain = release(stage, node, shape, node.capacity, water, level)
        gain += selling * flow + values[stock] + (earned if flow != stage.levels[level] and flow % notch else 0.0)
        if gain > best:
            best, outflow, kept = gain, flow, stock
    return outflow, kept


@kernel
def push_forward(
    stage: Stage, pairs: Pairs, members: Ints, choices: Choices, moved: Masses, room: Room, notches: Notches
) -> None:
    """`moved.traded` has two more entries: the chances of buying, and of selling, off the notches."""
    masses = room.zeros
    for i in members:
        node, pair, notch = stage.nodes[i], 0, notches.size[i]
        gather(pairs, node, i, moved, room.by_pair)
        for state in range(len(moved.after)):
            moved.traded[state, i - moved.first, 2] = moved.traded[state, i - moved.first, 3] = 0.0
        while pair < len(pairs.pair_state):
            state, shape = pairs.pair_state[pair], stage.shape_of[pairs.pair_outcome[pair]]
            end, least, most, traded = (
                group_end(stage, pairs, pair),
                len(masses),
                0,
                moved.traded[state, i - moved.first],
            )
            for member in range(pair, end):
                waters, inflow = choices.water[member, node.stock_at :], stage.inflow[pairs.pair_outcome[member], i]
                for stock in range(node.points):
                    mass, water = room.by_pair[member, stock], waters[stock]
                    if mass != 0.0:
                        masses[np.uint64(water)] += mass
                        least, most = min(least, water), max(most, water)
                        traded[0] += mass * (water - stock - inflow)
                        traded[2] += mass if np.uint32(water - stock - inflow) % np.uint32(notch) else 0.0
            selling, below = trade_prices(pairs, choices.prices, state, node, i)[1], notches.size[node.downstream]
            terms = selling, _fee(notches, choices.prices, state, node.downstream), below
            for water in range(least, most + 1):
                if masses[water] != 0.0:
                    outflow, kept = _best_release(
                        stage, node, shape, water, terms, choices.after[state, node.stock_at :]
                    )
                    moved.after[state, node.stock_at + kept] += masses[water]
                    traded[1] += masses[water] * outflow
                    traded[3] += masses[water] if outflow % below else 0.0
                    masses[water] = 0.0
            pair = end
