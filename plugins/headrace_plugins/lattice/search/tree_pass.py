"""One step against a sum of per-node values, exactly, without enumerating the controls.

Going downstream, each node tabulates the best total of itself and all above it for each outflow; tables meet at a
confluence by max-plus convolution. Going back upstream reads off the decisions. A second sweep upstream, which
tabulates what the rest of the river makes of each outflow, gives every node's profile.
"""

from typing import Any, NamedTuple

import numpy as np

from headrace.base.arrays import Floats, Ints
from headrace.jit.compiling import inline, inner, kernel
from headrace.jit.vectors import NOTHING, REACHABLE, best_scaled_sum, best_sum, fill, raise_to
from headrace_plugins.lattice.physics.plant_values import (
    PlantWorkspace,
    best_by_arrived,
    overflow_total,
    split_gain,
    splits_between,
)
from headrace_plugins.lattice.physics.stage import (
    Stage,
    best_by_water,
    discharge_within,
    first_choice,
    intake,
    longest_flow,
    net_of_costs,
    outflow_cost,
    outflow_limits,
    overflow_gain,
    release,
)

SPAN = np.dtype([("at", np.int64), ("low", np.int64), ("high", np.int64)])


class Tables(NamedTuple):
    """`totals[span.at + flow]` is the best total for a flow from `span.low` to `span.high`."""

    totals: Floats
    sent: Any  # by node: its outflow
    pooled: Any  # by node: its outflow plus its earlier siblings'; the extra last entry is "nothing arrives"
    wanted: Ints
    worth: PlantWorkspace


class _Cases(NamedTuple):
    """One row a scenario, which values its next stocks by `values[rows[case]]`."""

    stocks: Ints
    outcomes: Ints
    values: Floats
    rows: Ints


class _Upward(NamedTuple):
    """Scratch for the sweep upstream."""

    sold: Floats  # laid out as `Tables.totals`: what the rest of the river makes of each outflow
    by_water: Floats
    spare: Floats


def span_layout(stage: Stage) -> tuple[Any, Any, int]:
    """The spans of `Tables`, each with room for the most that can flow, and their total length."""
    nodes = stage.nodes
    sent, pooled = np.zeros(len(nodes), SPAN), np.zeros(len(nodes) + 1, SPAN)
    sent_room = nodes["most_outflow"] + 1
    pooled_room = np.where(nodes["previous_sibling"] >= 0, nodes["most_arrival"][nodes["downstream"]] + 1, 0)
    starts = np.cumsum(np.concatenate([[1], sent_room, pooled_room]))
    sent["at"] = starts[: len(nodes)]
    pooled["at"][:-1] = np.where(pooled_room > 0, starts[len(nodes) : -1], sent["at"])
    return sent, pooled, int(starts[-1])


def _tables(stage: Stage) -> Tables:
    sent, pooled, length = span_layout(stage)
    return Tables(
        np.zeros(length),
        sent,
        pooled,
        np.zeros(len(sent), np.int64),
        PlantWorkspace(*np.zeros((2, longest_flow(stage)))),
    )


@inner
def _convolve(totals: Floats, left: Any, right: Any, result: Any) -> None:
    result.low, result.high = left.low + right.low, left.high + right.high
    fill(totals, result.at + result.low, NOTHING, result.high - result.low + 1)
    if left.high - left.low < right.high - right.low:
        left, right = right, left
    for flow in range(right.low, right.high + 1):
        addend = totals[right.at + flow]
        if addend > REACHABLE:
            raise_to(totals, result.at + left.low + flow, totals, left.at + left.low, addend, left.high - left.low + 1)


@inline
def _try_plant_step(stage: Stage, plants: Any, tables: Tables, i: int, start: int, outcome: int, values: Any) -> bool:
    """`_go_down`'s work at a node with a head or an intake; False at any other."""
    if plants is not None and stage.nodes[i].is_plant:
        node, sent, totals, (kept, by_water) = stage.nodes[i], tables.sent[i], tables.totals, tables.worth
        arriving = tables.pooled[node.last_child]
        local = start + stage.inflow[outcome, i]
        realisation = stage.realisation_of[outcome]
        least, most = intake(plants, node, local + arriving.low)[0], intake(plants, node, local + arriving.high)[0]
        fill(by_water, least, NOTHING, most - least + 1)
        for arrival in range(arriving.low, arriving.high + 1):
            water, intake_gain = intake(plants, node, local + arrival)
            by_water[water] = max(by_water[water], totals[arriving.at + arrival] + intake_gain)
        sent.low, sent.high = outflow_limits(stage, node, least, most)
        fill(totals, sent.at + sent.low, NOTHING, sent.high - sent.low + 1)
        net_of_costs(stage, node, values[0], values[1], kept)
        for water in range(max(least, node.capacity + 1), most + 1):
            full = overflow_total(stage, node, realisation, start, water, kept)
            totals[sent.at + water - node.capacity] = by_water[water] + full
        heads = plants.half_head[node.kept_at :]
        for split in splits_between(stage, node, realisation, least, most):
            flow, gain = split_gain(stage, node, split, start)
            low, high = max(0, least - flow), min(node.capacity, most - flow)
            if low <= high:
                gain += best_scaled_sum(by_water[flow:], kept, heads, plants.revenue[split], low, high + 1)
                totals[sent.at + flow] = max(totals[sent.at + flow], gain)
        return True
    return False


@inner
def _go_down(stage: Stage, tables: Tables, stocks: Ints, outcome: int, values: Floats, row: int) -> None:
    totals, kept, realisation = tables.totals, tables.worth.kept, stage.realisation_of[outcome]
    for i in range(len(stage.nodes)):
        node, sent = stage.nodes[i], tables.sent[i]
        arriving = tables.pooled[node.last_child]
        local = stocks[i] + stage.inflow[outcome, i]
        least, most = local + arriving.low, local + arriving.high
        last, is_done = discharge_within(stage, node, most), True
        if not _try_plant_step(stage, stage.plants, tables, i, stocks[i], outcome, (values, row)):
            (sent.low, sent.high), is_done = outflow_limits(stage, node, least, most), False
            fill(totals, sent.at + sent.low, NOTHING, sent.high - sent.low + 1)
        if not is_done and node.last_child < 0:
            for discharge in range(first_choice(stage, node, local), last + 1):
                _, outflow, stock, gain = release(stage, node, realisation, stocks[i], local, discharge)
                totals[sent.at + outflow] = gain + values[row, node.stock_at + stock]
        elif not is_done:
            net_of_costs(stage, node, values, row, kept)
            by_water = arriving.at - local
            for outflow in range(sent.low, most - node.capacity + 1):
                above = totals[by_water + node.capacity + outflow]
                totals[sent.at + outflow] = (
                    above + kept[node.capacity] + overflow_gain(stage, node, realisation, outflow)
                )
            for discharge in range(discharge_within(stage, node, sent.low), last + 1):
                flow = stage.flow_of[discharge]
                lowest, highest = max(0, least - flow), min(node.capacity, most - flow)
                if lowest <= highest:
                    best = best_sum(totals, by_water + flow + lowest, kept, lowest, highest - lowest + 1)
                    best += stage.discharge_gain[realisation, discharge] - outflow_cost(stage, node, flow)
                    totals[sent.at + flow] = max(totals[sent.at + flow], best)
        if node.previous_sibling >= 0:
            _convolve(totals, tables.pooled[node.previous_sibling], sent, tables.pooled[i])
        else:
            tables.pooled[i].low, tables.pooled[i].high = sent.low, sent.high


@inner
def _read_back(
    stage: Stage, tables: Tables, stocks: Ints, outcome: int, values: Floats, row: int, turbined: Ints
) -> None:
    totals, realisation = tables.totals, stage.realisation_of[outcome]
    for i in range(len(stage.nodes) - 1, -1, -1):
        node, leaving = stage.nodes[i], tables.sent[i]
        outflow, best = leaving.low, NOTHING
        if node.downstream < 0:
            for flow in range(leaving.low, leaving.high + 1):
                if totals[leaving.at + flow] > best:
                    outflow, best = flow, totals[leaving.at + flow]
        else:
            wanted, siblings = tables.wanted[node.downstream], tables.pooled[node.previous_sibling]
            for flow in range(max(leaving.low, wanted - siblings.high), min(leaving.high, wanted - siblings.low) + 1):
                together = totals[leaving.at + flow] + totals[siblings.at + wanted - flow]
                if together > best:
                    outflow, best = flow, together
            tables.wanted[node.downstream] = wanted - outflow

        arriving = tables.pooled[node.last_child]
        local = stocks[i] + stage.inflow[outcome, i]
        discharge = discharge_within(stage, node, outflow)
        most = min(arriving.high, outflow + node.capacity - local) if node.passes_spill else 0
        # An outflow that is not a discharge can only be an overflow.
        least = max(arriving.low, outflow - local) if stage.flow_of[discharge] == outflow else most
        if node.is_plant:
            least, most = arriving.low, arriving.high
        best = NOTHING
        for arrival in range(least, most + 1):
            water, intake_gain = intake(stage.plants, node, local + arrival)
            if totals[arriving.at + arrival] > REACHABLE and stage.flow_of[discharge] <= water:
                used, sent, stock, gain = release(stage, node, realisation, stocks[i], water, discharge)
                gain += totals[arriving.at + arrival] + values[row, node.stock_at + stock] + intake_gain
                if gain > best and sent == outflow:
                    best, tables.wanted[i], turbined[i] = gain, arrival, stage.flow_of[used]


@kernel
def _decide(stage: Stage, tables: Tables, cases: _Cases, turbined: Ints) -> None:
    stocks, outcomes, values, rows = cases
    for case in range(len(stocks)):
        _go_down(stage, tables, stocks[case], outcomes[case], values, rows[case])
        _read_back(stage, tables, stocks[case], outcomes[case], values, rows[case], turbined[case])


def decide(stage: Stage, stocks: Ints, outcomes: Ints, values: Floats, rows: Ints) -> Ints:
    """The best releases."""
    turbined = np.zeros_like(stocks)
    _decide(stage, _tables(stage), _Cases(stocks, outcomes, values, rows), turbined)
    return turbined


@inner
def _correlate(totals: Floats, span: Any, source: Floats, start: int, target: Floats, at: int, count: int) -> None:
    """target[at + k] = the best over the span's flows of totals[flow] + source[start + flow + k]."""
    width = span.high - span.low + 1
    if width > count:
        for k in range(count):
            target[at + k] = best_sum(totals, span.at + span.low, source, start + span.low + k, width)
        return
    fill(target, at, NOTHING, count)
    for flow in range(span.low, span.high + 1):
        if totals[span.at + flow] > REACHABLE:
            raise_to(target, at, source, start + flow, totals[span.at + flow], count)


@inline
def _try_plant_profile(
    stage: Stage, plants: Any, tables: Tables, up: _Upward, i: int, case: Any, profile: Floats
) -> bool:
    """A node's `by_water` and its profile, if it has a head or an intake. The starting head counts to first order."""
    if plants is not None and stage.nodes[i].is_plant:
        node, (stock, outcome), totals = stage.nodes[i], case, tables.totals
        arriving, inflow, sold = tables.pooled[node.last_child], stage.inflow[outcome, i], up.sold[tables.sent[i].at :]
        other, realisation = stock - 1 if stock else min(1, node.points - 1), stage.realisation_of[outcome]
        span = stock + inflow + arriving.low, stock + inflow + arriving.high
        best_by_arrived(stage, node, realisation, other, tables.worth, sold, up.by_water, span)
        there = best_sum(totals, arriving.at + arriving.low, up.by_water, span[0], span[1] - span[0] + 1)
        span = inflow, node.points - 1 + inflow + node.most_arrival
        best_by_arrived(stage, node, realisation, stock, tables.worth, sold, up.by_water, span)
        _correlate(totals, arriving, up.by_water, inflow, profile, node.stock_at, node.points)
        heads = plants.half_head[node.kept_at :]
        if heads[other] != heads[stock]:
            revenue = (there - profile[node.stock_at + stock]) / (heads[other] - heads[stock])
            for start in range(node.points):
                profile[node.stock_at + start] += revenue * (heads[start] - heads[stock])
        return True
    return False


@kernel
def _profile(stage: Stage, tables: Tables, cases: _Cases, up: _Upward, profiles: Floats) -> None:
    totals, sold, kept, (stocks, outcomes, values, rows) = tables.totals, up.sold, tables.worth.kept, cases
    for case in range(len(stocks)):
        outcome = outcomes[case]
        _go_down(stage, tables, stocks[case], outcome, values, rows[case])
        outlets = 0.0
        for i in range(len(stage.nodes)):
            if stage.nodes[i].downstream < 0:
                sent = tables.sent[i]
                fill(sold, sent.at, 0.0, stage.nodes[i].most_outflow + 1)
                sold[sent.at] = -best_sum(totals, sent.at + sent.low, sold, sent.at, sent.high - sent.low + 1)
                outlets -= sold[sent.at]
        for i in range(len(stage.nodes) - 1, -1, -1):
            node, at, inflow = stage.nodes[i], tables.sent[i].at, stage.inflow[outcome, i]
            if node.downstream < 0:  # whatever leaves, the other rivers add their best
                fill(sold, at, outlets + sold[at], node.most_outflow + 1)
            by_water, spare = up.by_water, up.spare
            net_of_costs(stage, node, values, rows[case], kept)
            if not _try_plant_profile(stage, stage.plants, tables, up, i, (stocks[case, i], outcome), profiles[case]):
                most, arriving = node.points - 1 + inflow + node.most_arrival, tables.pooled[node.last_child]
                best_by_water(stage, node, stage.realisation_of[outcome], kept, sold[at:], by_water, most)
                _correlate(totals, arriving, by_water, inflow, profiles[case], node.stock_at, node.points)

            child, start, room = node.last_child, stocks[case, i] + inflow, node.most_arrival
            while child >= 0:
                previous_sibling = stage.nodes[child].previous_sibling
                sent = tables.sent[child]
                most = stage.nodes[child].most_outflow
                _correlate(totals, tables.pooled[previous_sibling], by_water, start, sold, sent.at, most + 1)
                room -= most
                if previous_sibling >= 0:
                    _correlate(totals, sent, by_water, start, spare, 0, room + 1)
                child, start, by_water, spare = previous_sibling, 0, spare, by_water


def profile(stage: Stage, stocks: Ints, outcomes: Ints, values: Floats, rows: Ints) -> Floats:
    """The step's best total, as each node's stock alone runs over its lattice."""
    tables = _tables(stage)
    profiles = np.empty((len(stocks), values.shape[1]))
    up = _Upward(np.zeros_like(tables.totals), *np.zeros((2, longest_flow(stage))))
    _profile(stage, tables, _Cases(stocks, outcomes, values, rows), up, profiles)
    return profiles
