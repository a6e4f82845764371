"""One stage of a river as tables, and the rule of overflow that every kernel shares.

A discharge is one of the flows that a node's machines can pass, and is named by its index in `Stage.flow_of`.
Nodes are numbered upstream first. Water is counted in lattice steps above the node's minimum. A node with `water`
in hand that releases discharge `u` keeps `min(water - u, capacity)` and spills the rest. So an outflow is either a
discharge, or the overflow `water - capacity`, in which case the discharge is simply the best one that fits in it.

No flow is negative: a node's discharges, outflows and water in hand are all raised by its `shift`, the most that it can
pump. `intake` turns what has arrived into water in hand.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from headrace.base.arrays import Floats, Ints
from headrace.jit.compiling import inline, inner, kernel
from headrace.jit.vectors import NOTHING, fill, raise_to

_COUNTS = (
    "downstream",  # -1 at an outlet
    "previous_sibling",  # the previous node with the same downstream, or -1
    "last_child",  # the last node that flows into this one, or -1
    "passes_spill",  # 0 if spilled water leaves the river; such a node has no children
    "capacity",
    "points",
    "stock_at",  # where its lattice starts in a row of values
    "kept_at",  # the same in the stage's own tables
    "first_discharge",
    "stop_discharge",
    "top_flow",  # the largest release
    "flow_at",  # where its entries start in the tables indexed by flow, 0 to top_flow
    "outflow_at",  # likewise among the costs, 0 to last_outflow
    "last_outflow",
    "most_arrival",  # over all stocks and outcomes
    "most_outflow",
    "shift",
    "intake_at",  # where its entries start in the tables of the intake, 0 to last_intake
    "last_intake",
    "has_head",  # 1 if its head changes with its stock
    "is_plant",  # 1 if it has that, or an intake that changes anything
)
NODE = np.dtype([(name, np.int64) for name in _COUNTS] + [("spill_cost", np.float64)])


class Plants(NamedTuple):
    """The tables of intakes and heads. A split is one way to make up a discharge; which is best depends on the head."""

    taken: Ints  # by what has arrived
    intake_gain: Floats  # likewise: a gain, which is NOTHING if too little has
    half_head: Floats  # by stock
    first_split: Ints  # (realisations, discharges + 1)
    sure_split: Ints  # (realisations, flows): the best of those that fit, or -1 if that depends on the head
    split_discharge: Ints
    revenue: Floats  # by split: times the head factor
    rest: Floats


class Stage(NamedTuple):
    """Outcomes with the same prices share a `realisation`: one row of the gain tables."""

    nodes: NDArray[Any]
    flow_of: Ints  # by discharge
    discharge_gain: Floats  # (realisations, discharges), at the best head
    discharge_within: Ints  # by flow: the index of the highest discharge that fits
    overflow_discharge: Ints  # (realisations, flows): the index of the best discharge that fits
    overflow_gain: Floats  # (realisations, flows): its gain, plus the spill cost that it avoids
    costs: Floats  # by stock, and then by outflow
    inflow: Ints  # (outcomes, nodes)
    realisation_of: Ints
    plants: Any  # `Plants`, or None; numba then drops every branch that is about them


@kernel
def tabulate_overflow(stage: Stage) -> None:
    """Fill in the three tables indexed by flow."""
    for node in stage.nodes:
        for realisation in range(len(stage.discharge_gain)):
            discharge, best, best_gain = node.first_discharge - 1, 0, NOTHING
            for flow in range(node.top_flow + 1):
                if discharge + 1 < node.stop_discharge and stage.flow_of[discharge + 1] == flow:
                    discharge += 1
                    gain = stage.discharge_gain[realisation, discharge] + node.spill_cost * flow
                    if gain >= best_gain:
                        best, best_gain = discharge, gain
                stage.discharge_within[node.flow_at + flow] = discharge
                stage.overflow_discharge[realisation, node.flow_at + flow] = best
                stage.overflow_gain[realisation, node.flow_at + flow] = best_gain


@inline
def outflow_cost(stage: Stage, node: Any, outflow: int) -> Any:
    return stage.costs[np.uint64(node.outflow_at + min(outflow, node.last_outflow))]


@inline
def intake(plants: Any, node: Any, arrived: int) -> Any:
    """The water in hand, which never falls as more arrives, and the gain of the intake."""
    if plants is None:
        return arrived, 0.0
    at = node.intake_at + min(arrived, node.last_intake)
    return arrived - plants.taken[at], plants.intake_gain[at]


@inline
def discharge_within(stage: Stage, node: Any, flow: int) -> Any:
    """The index of the highest discharge that is at most `flow`, which is not negative."""
    return stage.discharge_within[node.flow_at + min(flow, node.top_flow)]


@inline
def overflow(node: Any, water: int, flow: int) -> Any:
    """The rule of overflow: the stock that is left of `water` after releasing `flow`, and what arrives below."""
    stock = min(water - flow, node.capacity)
    return stock, water - stock if node.passes_spill else flow


@inline
def outflow_limits(stage: Stage, node: Any, least_water: int, most_water: int) -> Any:
    """The least and the most that can arrive below."""
    top = stage.flow_of[discharge_within(stage, node, most_water)]
    return overflow(node, least_water, 0)[1], overflow(node, most_water, top)[1]


@inline
def _less_costs(stage: Stage, node: Any, water: int, flow: int, stock: int, gain: float, intake_gain: float) -> Any:
    """The stage's gain, from that of the machines."""
    gain += intake_gain - node.spill_cost * (water - stock - flow)
    return gain - outflow_cost(stage, node, water - stock) - stage.costs[node.kept_at + stock]


@inline
def overflow_gain(stage: Stage, node: Any, realisation: int, outflow: int) -> Any:
    """The gain of passing `outflow` while ending full, before the stock's cost: `release`, tabulated for speed."""
    best = stage.overflow_gain[realisation, node.flow_at + min(outflow, node.top_flow)]
    return best - node.spill_cost * outflow - outflow_cost(stage, node, outflow)


@inline
def first_choice(stage: Stage, node: Any, water: int) -> Any:
    """Choices run from here to `discharge_within(water)`. The first stands for all the discharges that overflow."""
    if node.passes_spill and water > node.capacity:
        return discharge_within(stage, node, water - node.capacity)
    return node.first_discharge


@inline
def _at_head(
    stage: Stage, plants: Any, node: Any, realisation: int, start: int, stock: int, discharge: int, fits: int
) -> Any:
    """The discharge and its gain, between these stocks. In an overflow of `fits`, any one within it may be taken."""
    if plants is not None and node.has_head:
        first, stop = plants.first_split[realisation, discharge], plants.first_split[realisation, discharge + 1]
        if fits >= 0:
            first = plants.sure_split[realisation, node.flow_at + min(fits, node.top_flow)]
            stop = first + 1
            if first < 0:
                first = plants.first_split[realisation, node.first_discharge]
                stop = plants.first_split[realisation, discharge_within(stage, node, fits) + 1]
        factor = plants.half_head[node.kept_at + start] + plants.half_head[node.kept_at + stock]
        best, gain = NOTHING, 0.0
        for split in range(first, stop):
            machine_gain = plants.revenue[split] * factor + plants.rest[split]
            total = machine_gain + node.spill_cost * stage.flow_of[plants.split_discharge[split]]
            if total >= best:
                best, gain, discharge = total, machine_gain, plants.split_discharge[split]
        return discharge, gain
    return discharge, stage.discharge_gain[realisation, discharge]


@inline
def release(
    stage: Stage, node: Any, realisation: int, start: int, water: int, discharge: int
) -> tuple[int, int, int, float]:
    """For a discharge that fits in `water`: the best one with that effect, the outflow, the stock and the gain."""
    (stock, outflow), fits = overflow(node, water, stage.flow_of[discharge]), -1
    if stock == node.capacity and node.passes_spill:
        fits = outflow
        discharge = stage.overflow_discharge[realisation, node.flow_at + min(outflow, node.top_flow)]
    discharge, gain = _at_head(stage, stage.plants, node, realisation, start, stock, discharge, fits)
    return discharge, outflow, stock, _less_costs(stage, node, water, stage.flow_of[discharge], stock, gain, 0.0)


@inline
def net_of_costs(stage: Stage, node: Any, values: Floats, row: int, kept: Floats) -> None:
    """kept[stock] = the value of ending with that stock, less its cost."""
    source, costs = values[row, node.stock_at :], stage.costs[node.kept_at :]
    for stock in range(node.capacity + 1):
        kept[stock] = source[stock] - costs[stock]


@inner
def best_by_water(
    stage: Stage, node: Any, realisation: int, kept: Floats, sold: Floats, best: Floats, most: int
) -> None:
    """best[water] = what a plain node makes of water up to `most`, when an outflow earns `sold[outflow]`.

    This is the best `release` of each water, turned inside out for speed: a discharge is tried on all stocks at once.
    """
    fill(best, 0, NOTHING, most + 1)
    full = kept[node.capacity]
    for discharge in range(node.first_discharge, discharge_within(stage, node, min(most, node.most_outflow)) + 1):
        flow = stage.flow_of[discharge]
        gain = stage.discharge_gain[realisation, discharge] + sold[flow]
        raise_to(best, flow, kept, 0, gain - outflow_cost(stage, node, flow), min(node.capacity, most - flow) + 1)
        if not node.passes_spill:
            for spilled in range(1, most - flow - node.capacity + 1):
                spilling = gain + full - node.spill_cost * spilled - outflow_cost(stage, node, flow + spilled)
                best[flow + node.capacity + spilled] = max(best[flow + node.capacity + spilled], spilling)
    if node.passes_spill:
        above = best[node.capacity :]
        for outflow in range(most - node.capacity + 1):
            above[outflow] = max(
                above[outflow], overflow_gain(stage, node, realisation, outflow) + full + sold[outflow]
            )


@kernel
def flow_limits(stage: Stage, inflow: Ints, low: Ints, high: Ints, arrival: Ints, outflow: Ints) -> None:
    """The least and the most that can arrive at and leave each node, from stocks between `low` and `high`.

    `arrival` and `outflow` are (2, cases, nodes), and `inflow` is (cases, nodes).
    """
    for case in range(len(inflow)):
        for i in range(len(stage.nodes)):
            arrival[0, case, i] = arrival[1, case, i] = 0
        for i in range(len(stage.nodes)):
            node = stage.nodes[i]
            least_water, _ = intake(stage.plants, node, low[i] + inflow[case, i] + arrival[0, case, i])
            most_water, _ = intake(stage.plants, node, high[i] + inflow[case, i] + arrival[1, case, i])
            least, most = outflow_limits(stage, node, least_water, most_water)
            outflow[0, case, i], outflow[1, case, i] = least, most
            if node.downstream >= 0:
                arrival[0, case, node.downstream] += least
                arrival[1, case, node.downstream] += most


def limits(stage: Stage, inflow: Ints, low: Ints | None = None, high: Ints | None = None) -> tuple[Ints, Ints]:
    """`flow_limits`, by default over the whole lattice."""
    arrival, outflow = np.empty((2, 2, *inflow.shape), np.int64)
    low = np.zeros(len(stage.nodes), np.int64) if low is None else low
    high = stage.nodes["points"] - 1 if high is None else high
    flow_limits(stage, inflow, low, high, arrival, outflow)
    return arrival, outflow


def in_hand(stage: Stage, arrived: Ints) -> Ints:
    """`intake`, for every node."""
    if stage.plants is None:
        return arrived
    return arrived - stage.plants.taken[stage.nodes["intake_at"] + np.minimum(arrived, stage.nodes["last_intake"])]


def longest_flow(stage: Stage) -> int:
    """A length that holds any node's stocks, water or outflows."""
    nodes = stage.nodes
    return int((nodes["points"] + stage.inflow.max(axis=0) + nodes["most_arrival"] + nodes["shift"]).max()) + 1


@kernel
def advance(stage: Stage, stocks: Ints, outcomes: Ints, releases: Ints, after: Ints, gains: Floats) -> bool:
    """The true dynamics, for given releases. Returns False if one of them is not allowed."""
    for case in range(len(stocks)):
        outcome = outcomes[case]
        for i in range(len(stage.nodes)):
            after[case, i] = stocks[case, i] + stage.inflow[outcome, i]
        gains[case], realisation = 0.0, stage.realisation_of[outcome]
        for i in range(len(stage.nodes)):
            node, flow = stage.nodes[i], releases[case, i]
            water, intake_gain = intake(stage.plants, node, after[case, i])
            if (
                flow < 0
                or flow > water
                or intake_gain == NOTHING
                or stage.flow_of[discharge_within(stage, node, flow)] != flow
            ):
                return False
            (stock, outflow), discharge = overflow(node, water, flow), discharge_within(stage, node, flow)
            _, gain = _at_head(stage, stage.plants, node, realisation, stocks[case, i], stock, discharge, -1)
            gains[case] += _less_costs(stage, node, water, flow, stock, gain, intake_gain)
            after[case, i] = stock
            if node.downstream >= 0:
                after[case, node.downstream] += outflow
    return True
