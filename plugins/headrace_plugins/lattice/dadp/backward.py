"""One stage of the Bellman equation of each node's subproblem. `subproblems.py` states it."""

from typing import Any

from headrace.base.arrays import Floats, Ints
from headrace.jit.compiling import inline, inner, kernel
from headrace.jit.vectors import NOTHING, best_sum, fill
from headrace_plugins.lattice.dadp.head_knots import knots_of, served_stocks
from headrace_plugins.lattice.dadp.step_fees import fee_terms, find_peaks, prefer_whole_steps
from headrace_plugins.lattice.dadp.subproblems import Choices, Pairs, Workspace, group_end, trade_prices
from headrace_plugins.lattice.physics.plant_values import PlantWorkspace, best_by_arrived
from headrace_plugins.lattice.physics.stage import (
    Stage,
    best_by_water,
    net_of_costs,
)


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
def _expect(pairs: Pairs, node: Any, by_pair: Floats, before: Floats) -> None:
    for state in range(len(pairs.pair_of)):
        expected = before[state, node.stock_at :]
        fill(expected, 0, 0.0, node.points)
        for outcome in range(pairs.pair_of.shape[1]):
            if pairs.pair_of[state, outcome] >= 0:
                best, chance = by_pair[pairs.pair_of[state, outcome]], pairs.chances[state, outcome]
                for stock in range(node.points):
                    expected[stock] += chance * best[stock]


@inline
def _tabulate_sales(fees: Any, selling: float, fee: float, step: int, count: int, sold: Floats) -> None:
    """sold[outflow] = what the node below pays for it."""
    for outflow in range(count):
        sold[outflow] = selling * outflow + fee
    if fees is not None and fee > 0:
        for outflow in range(0, count, step):
            sold[outflow] = selling * outflow


@inline
def _tabulate_water(
    stage: Stage, knots: Any, node: Any, realisation: int, knot: int, span: Any, work: Workspace
) -> Any:
    """work.by_water = G, over the span at least. Returns where its entries start."""
    if knots is not None and node.is_plant:
        worth = PlantWorkspace(work.kept, work.in_hand)
        best_by_arrived(stage, node, realisation, knots.stocks[knot], worth, work.sold, work.by_water, span)
        return span[0]
    best_by_water(stage, node, realisation, work.kept, work.sold, work.by_water, span[1])
    return 0


@inline
def _add_totals(knots: Any, knot: int, at: int, window: Any, buying: float, best: Floats, totals: Floats) -> None:
    """The water that the node had before it bought was charged for too, and is refunded."""
    local, count = window[0], window[3]
    if knots is None:
        for k in range(count):
            totals[k] = best[k] + buying * (local + k)
    if knots is not None:
        shares = knots.shares[knot % 2, at:]
        for k in range(count):
            totals[k] += shares[k] * (best[k] + buying * (local + k))


@inline
def _best_purchases(fees: Any, window: Any, fee: float, step: int, work: Workspace, where: Any) -> bool:
    """By stock: `where` gets the best water within reach, and `work.in_hand` its value. False if there is no choice."""
    local, least, most, count = window
    if least == most and fee <= 0:
        for k in range(count):
            where[k] = k + local + least
        return False
    _window_maxima(work.by_water, local + least, most - least + 1, count, work.zeros, work.in_hand, where)
    if fees is not None and fee > 0:
        prefer_whole_steps(work.by_water, work.peaks, window, step, fee, work.in_hand, where)
    return True


@kernel
def back_up(
    stage: Stage, pairs: Pairs, members: Ints, choices: Choices, work: Workspace, knots: Any, fees: Any
) -> None:
    """From the values at the stage's end to those at its start, for the nodes `members`."""
    odd_at = choices.water.shape[1] // 2
    for i in members:
        node, pair = stage.nodes[i], 0
        while pair < len(pairs.pair_state):
            state, realisation = pairs.pair_state[pair], stage.realisation_of[pairs.pair_outcome[pair]]
            end, least, most = group_end(stage, pairs, pair), len(work.by_water), 0
            for member in range(pair, end):
                outcome = pairs.pair_outcome[member]
                least = min(least, stage.inflow[outcome, i] + pairs.arrival[0, outcome, i])
                most = max(most, stage.inflow[outcome, i] + pairs.arrival[1, outcome, i])
                if knots is not None:
                    fill(work.by_pair[member], 0, 0.0, node.points)
            buying, selling = trade_prices(pairs, choices.prices, state, node, i)
            fee_paid, step = fee_terms(fees, choices.prices, state, i)
            fee_earned, step_below = fee_terms(fees, choices.prices, state, node.downstream)
            top = node.most_outflow if node.is_plant else min(node.points - 1 + most, node.most_outflow)
            _tabulate_sales(fees, selling, fee_earned, step_below, top + 1, work.sold)
            net_of_costs(stage, node, choices.after, state, work.kept)
            for knot in knots_of(knots, i):
                low, high = served_stocks(knots, node, i, knot)
                first = _tabulate_water(stage, knots, node, realisation, knot, (low + least, high + most), work)
                net = work.by_water[first:]
                for k in range(high + most + 1 - first):
                    net[k] = max(NOTHING, net[k] - buying * (first + k))
                if fees is not None and fee_paid > 0:
                    find_peaks(work.by_water, high + most, step, work.peaks)
                for member in range(pair, end):
                    outcome, arrival = pairs.pair_outcome[member], pairs.arrival
                    local = low + stage.inflow[outcome, i]
                    window = local, arrival[0, outcome, i], arrival[1, outcome, i], high - low + 1
                    where = choices.water[member, knot % 2 * odd_at + node.stock_at + low :]
                    has_choice = _best_purchases(fees, window, fee_paid, step, work, where)
                    best = work.in_hand if has_choice else work.by_water[local + window[1] :]
                    _add_totals(knots, knot, node.kept_at + low, window, buying, best, work.by_pair[member, low:])
            pair = end
        _expect(pairs, node, work.by_pair, choices.before)
