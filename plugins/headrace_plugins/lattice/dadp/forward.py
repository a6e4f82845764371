"""The exact gradient of the dual function: each stock's distribution, pushed forward through the best decisions."""

from typing import Any

import numpy as np

from headrace.base.arrays import Floats, Ints
from headrace.jit.compiling import inline, inner, kernel
from headrace.jit.vectors import LANES, NOTHING, fill, where_best_sum
from headrace_plugins.lattice.dadp.head_knots import knot_stock, knots_of, served_stocks
from headrace_plugins.lattice.dadp.step_fees import fee_terms
from headrace_plugins.lattice.dadp.subproblems import Choices, Masses, Pairs, Workspace, group_end, trade_prices
from headrace_plugins.lattice.physics.plant_values import overflow_total, split_gain, splits_between
from headrace_plugins.lattice.physics.stage import (
    Stage,
    discharge_within,
    first_choice,
    intake,
    net_of_costs,
    outflow_cost,
    release,
)


@inline
def _gather(pairs: Pairs, node: Any, i: int, masses: Masses, by_pair: Floats) -> None:
    """The masses by pair; those after the stage, and the trades, are cleared."""
    for pair in range(len(pairs.pair_state)):
        fill(by_pair[pair], 0, 0.0, node.points)
    for state in range(len(masses.after)):
        fill(masses.after[state], node.stock_at, 0.0, node.points)
        for entry in range(masses.traded.shape[2]):
            masses.traded[state, i - masses.first, entry] = 0.0
    for state in range(len(pairs.pair_of)):
        source = masses.before[state, node.stock_at :]
        for outcome in range(pairs.pair_of.shape[1]):
            if pairs.pair_of[state, outcome] >= 0:
                gathered, chance = by_pair[pairs.pair_of[state, outcome]], pairs.chances[state, outcome]
                for stock in range(node.points):
                    gathered[stock] += chance * source[stock]


@inline
def _best_release(stage: Stage, node: Any, realisation: int, start: int, water: int, sale: Any, values: Floats) -> Any:
    """The outflow and the stock. `sale` is the price below, the fee for an outflow off its steps, and their size."""
    (selling, fee, step), best, outflow, kept = sale, NOTHING, 0, 0
    for discharge in range(first_choice(stage, node, water), discharge_within(stage, node, water) + 1):
        _, flow, stock, gain = release(stage, node, realisation, start, water, discharge)
        gain += selling * flow + values[stock] + (fee if flow != stage.flow_of[discharge] and flow % step else 0.0)
        if gain > best:
            best, outflow, kept = gain, flow, stock
    return outflow, kept


@inline
def _tabulate_releases(
    stage: Stage, node: Any, realisation: int, span: Any, selling: float, values: Floats, work: Workspace
) -> None:
    """`work.kept` values a stock by the room left above it, and `work.sold` the discharges that the span needs."""
    by_room, earned, costs = work.kept, work.sold, stage.costs[node.kept_at :]
    for stock in range(node.capacity + 1):
        by_room[node.capacity - stock] = values[stock] - costs[stock]
    lowest = discharge_within(stage, node, max(0, span[0] - node.capacity))
    for discharge in range(lowest, discharge_within(stage, node, span[1]) + 1):
        flow = stage.flow_of[discharge]
        gain = stage.discharge_gain[realisation, discharge] + selling * flow
        earned[discharge - node.first_discharge] = gain - outflow_cost(stage, node, flow)


@inline
def _best_plain_release(
    stage: Stage, node: Any, realisation: int, water: int, selling: float, by_room: Floats, earned: Floats
) -> Any:
    """`_best_release` without heads or fees, from `_tabulate_releases`. It is kept for speed, as it uses vectors."""
    best, outflow, kept = NOTHING, 0, node.capacity
    first, stop = first_choice(stage, node, water), discharge_within(stage, node, water) + 1
    if water > node.capacity:
        overflowing = discharge_within(stage, node, water - node.capacity) + 1
        for discharge in range(first, overflowing):
            _, flow, _, gain = release(stage, node, realisation, node.capacity, water, discharge)
            gain += selling * flow + by_room[0] + stage.costs[node.kept_at + node.capacity]
            if gain > best:
                best, outflow = gain, flow
        first = overflowing
    room, offset = node.capacity - water, node.first_discharge
    if stop - first >= 2 * LANES and node.stop_discharge - offset > node.top_flow:  # every flow is a discharge
        first -= offset
        first = offset + where_best_sum(earned, first, by_room, room + first, stop - offset - first)
        stop = first + 1
    for discharge in range(first, stop):
        flow = stage.flow_of[np.uint64(discharge)]
        gain = earned[np.uint64(discharge - offset)] + by_room[np.uint64(room + flow)]
        if gain > best:
            best, outflow, kept = gain, flow, water - flow
    return outflow, kept


@inner
def _best_plant_release(
    stage: Stage, node: Any, realisation: int, start: int, water: int, selling: float, kept: Floats
) -> Any:
    """`_best_release` of a plant without fees, from `net_of_costs`. It is kept for speed: one loop tries all splits."""
    best, outflow, heads = NOTHING, water - node.capacity, stage.plants.half_head[node.kept_at :]
    if water > node.capacity:
        best = overflow_total(stage, node, realisation, start, water, kept) + selling * outflow
    for split in splits_between(stage, node, realisation, water, water):
        flow, gain = split_gain(stage, node, split, start)
        if water - flow <= node.capacity:
            stock = np.uint64(water - flow)
            gain += selling * flow + kept[stock] + stage.plants.revenue[split] * heads[stock]
            if gain > best:
                best, outflow = gain, flow
    return outflow, water - outflow


@inline
def _share(knots: Any, knot: int, at: int, mass: float) -> Any:
    if knots is None:
        return mass
    return mass * knots.shares[knot % 2, at]


@inline
def _is_plain(knots: Any, fees: Any, node: Any) -> Any:
    return fees is None and (knots is None or not node.is_plant)


@kernel
def push_forward(
    stage: Stage, pairs: Pairs, members: Ints, choices: Choices, moved: Masses, work: Workspace, knots: Any, fees: Any
) -> None:
    """Move each stock's distribution one stage on, and add up the expected purchases and sales."""
    masses, odd_at = work.zeros, choices.water.shape[1] // 2
    for i in members:
        node, pair = stage.nodes[i], 0
        _gather(pairs, node, i, moved, work.by_pair)
        while pair < len(pairs.pair_state):
            state, realisation = pairs.pair_state[pair], stage.realisation_of[pairs.pair_outcome[pair]]
            end, traded = group_end(stage, pairs, pair), moved.traded[state, i - moved.first]
            _, selling = trade_prices(pairs, choices.prices, state, node, i)
            _, step = fee_terms(fees, choices.prices, state, i)
            fee, step_below = fee_terms(fees, choices.prices, state, node.downstream)
            values, bought, sold = choices.after[state, node.stock_at :], 0.0, 0.0
            if knots is not None:
                net_of_costs(stage, node, choices.after, state, work.kept)
            for knot in knots_of(knots, i):
                (low, high), least, most = served_stocks(knots, node, i, knot), len(masses), 0
                for member in range(pair, end):
                    waters = choices.water[member, knot % 2 * odd_at + node.stock_at + low :]
                    local, chances = low + stage.inflow[pairs.pair_outcome[member], i], work.by_pair[member, low:]
                    for k in range(high - low + 1):
                        mass, water = _share(knots, knot, node.kept_at + low + k, chances[k]), waters[k]
                        if mass != 0.0:
                            masses[np.uint64(water)] += mass
                            least, most = min(least, water), max(most, water)
                            bought += mass * (water - k - local)
                            if fees is not None:
                                traded[2] += mass if np.uint32(water - k - local) % np.uint32(step) else 0.0
                if _is_plain(knots, fees, node):
                    _tabulate_releases(stage, node, realisation, (least, most), selling, values, work)
                for arrived in range(least, most + 1):
                    if masses[arrived] != 0.0:
                        if _is_plain(knots, fees, node):
                            outflow, kept = _best_plain_release(
                                stage, node, realisation, arrived, selling, work.kept, work.sold
                            )
                        elif knots is not None and fees is None:
                            start, water = knot_stock(knots, knot), intake(stage.plants, node, arrived)[0]
                            outflow, kept = _best_plant_release(
                                stage, node, realisation, start, water, selling, work.kept
                            )
                        else:
                            water, sale = intake(stage.plants, node, arrived)[0], (selling, fee, step_below)
                            outflow, kept = _best_release(
                                stage, node, realisation, knot_stock(knots, knot), water, sale, values
                            )
                        moved.after[state, node.stock_at + kept] += masses[arrived]
                        if fees is not None:
                            traded[3] += masses[arrived] if outflow % step_below else 0.0
                        sold, masses[arrived] = sold + masses[arrived] * outflow, 0.0
            traded[0] += bought
            traded[1] += sold
            pair = end
