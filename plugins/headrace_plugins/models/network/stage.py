"""One stage of a network as flat arrays, and the rule of overflow that every kernel shares.

Nodes are numbered upstream first. Water is counted in lattice steps above the node's minimum. A node with `water`
in hand that releases level `u` keeps `min(water - u, capacity)` and spills the rest. So an outflow is either a
level, or the overflow `water - capacity`, in which case the level is simply the best one that fits in it.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from headrace.base.arrays import Floats, Ints
from headrace.base.jit import inline, inner, kernel
from headrace_plugins.simd import NOTHING, fill, raise_to

_COUNTS = (
    "downstream",  # -1 at an outlet
    "elder",  # the previous node with the same downstream, or -1
    "last_child",  # the last node that flows into this one, or -1
    "passes_spill",  # 0 if spilled water leaves the network; such a node has no children
    "capacity",
    "points",
    "stock_at",  # where its lattice starts in a row of values
    "first_level",
    "stop_level",
    "top_level",  # the largest release
    "flow_at",  # where its entries start in the tables indexed by flow, 0 to top_level
    "most_arrival",  # over all stocks and outcomes
    "most_outflow",
)
_RATES = ("spill_cost", "min_release", "shortfall_penalty", "guide", "guide_penalty")
NODE = np.dtype([(name, np.int64) for name in _COUNTS] + [(name, np.float64) for name in _RATES])


class Stage(NamedTuple):
    """Outcomes with the same prices share a `shape`: one row of the gain tables."""

    nodes: NDArray[Any]
    levels: Ints
    level_gain: Floats  # (shapes, levels)
    level_within: Ints  # by flow: the index of the highest level that fits
    overflow_level: Ints  # (shapes, flows): the index of the best level that fits
    overflow_gain: Floats  # (shapes, flows): its gain, plus the spill cost that it avoids
    inflow: Ints  # (outcomes, nodes)
    shape_of: Ints


@kernel
def tabulate_overflow(stage: Stage) -> None:
    """Fill in the three tables indexed by flow."""
    for node in stage.nodes:
        for shape in range(len(stage.level_gain)):
            level, best, best_gain = node.first_level - 1, 0, NOTHING
            for flow in range(node.top_level + 1):
                if level + 1 < node.stop_level and stage.levels[level + 1] == flow:
                    level += 1
                    gain = stage.level_gain[shape, level] + node.spill_cost * flow
                    if gain >= best_gain:
                        best, best_gain = level, gain
                stage.level_within[node.flow_at + flow] = level
                stage.overflow_level[shape, node.flow_at + flow] = best
                stage.overflow_gain[shape, node.flow_at + flow] = best_gain


@inline
def shortfall_cost(node: Any, outflow: int) -> Any:
    return node.shortfall_penalty * max(0.0, node.min_release - outflow)


@inline
def guide_cost(node: Any, stock: int) -> Any:
    return node.guide_penalty * max(0.0, node.guide - stock)


@inline
def level_within(stage: Stage, node: Any, flow: int) -> Any:
    """The index of the highest level that is at most `flow`, which is not negative."""
    return stage.level_within[node.flow_at + min(flow, node.top_level)]


@inline
def overflow_gain(stage: Stage, node: Any, shape: int, outflow: int) -> Any:
    """The gain of passing `outflow` while ending full, before the guide's penalty."""
    best = stage.overflow_gain[shape, node.flow_at + min(outflow, node.top_level)]
    return best - node.spill_cost * outflow - shortfall_cost(node, outflow)


@inline
def first_choice(stage: Stage, node: Any, water: int) -> Any:
    """Choices run from here to `level_within(water)`. The first stands for all the levels that overflow."""
    if node.passes_spill and water > node.capacity:
        return level_within(stage, node, water - node.capacity)
    return node.first_level


@inline
def release(stage: Stage, node: Any, shape: int, water: int, level: int) -> tuple[int, int, int, float]:
    """For a level that fits in `water`: the best level with that effect, the outflow, the stock and the gain."""
    outflow = stage.levels[level]
    stock = min(water - outflow, node.capacity)
    if stock == node.capacity and node.passes_spill:
        outflow = water - stock
        level = stage.overflow_level[shape, node.flow_at + min(outflow, node.top_level)]
    spilled = water - stock - stage.levels[level]
    gain = stage.level_gain[shape, level] - node.spill_cost * spilled
    return level, outflow, stock, gain - shortfall_cost(node, water - stock) - guide_cost(node, stock)


@inline
def net_of_guide(node: Any, values: Floats, row: int, kept: Floats) -> None:
    """kept[stock] = the value of ending with that stock, less the guide's penalty."""
    source = values[row, node.stock_at :]
    for stock in range(node.capacity + 1):
        kept[stock] = source[stock] - guide_cost(node, stock)


@inner
def best_by_water(stage: Stage, node: Any, shape: int, kept: Floats, sold: Floats, best: Floats, most: int) -> None:
    """best[water] = what the node makes of water up to `most`, when an outflow earns `sold[outflow]`."""
    fill(best, 0, NOTHING, most + 1)
    full = kept[node.capacity]
    for level in range(node.first_level, level_within(stage, node, min(most, node.most_outflow)) + 1):
        flow = stage.levels[level]
        gain = stage.level_gain[shape, level] + sold[flow]
        raise_to(best, flow, kept, 0, gain - shortfall_cost(node, flow), min(node.capacity, most - flow) + 1)
        if not node.passes_spill:
            for spilled in range(1, most - flow - node.capacity + 1):
                spilling = gain + full - node.spill_cost * spilled - shortfall_cost(node, flow + spilled)
                best[flow + node.capacity + spilled] = max(best[flow + node.capacity + spilled], spilling)
    if node.passes_spill:
        above = best[node.capacity :]
        for outflow in range(most - node.capacity + 1):
            above[outflow] = max(above[outflow], overflow_gain(stage, node, shape, outflow) + full + sold[outflow])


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
            least_water = low[i] + inflow[case, i] + arrival[0, case, i]
            most_water = high[i] + inflow[case, i] + arrival[1, case, i]
            least, most = 0, stage.levels[level_within(stage, node, most_water)]
            if node.passes_spill:
                least, most = max(0, least_water - node.capacity), max(most, most_water - node.capacity)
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


def longest_flow(stage: Stage) -> int:
    """A length that holds any node's stocks, water or outflows."""
    nodes = stage.nodes
    return int((nodes["points"] + stage.inflow.max(axis=0) + nodes["most_arrival"]).max()) + 1


@kernel
def advance(stage: Stage, stocks: Ints, outcomes: Ints, turbined: Ints, after: Ints, gains: Floats) -> bool:
    """The true dynamics, for given releases. Returns False if one of them is not allowed."""
    for case in range(len(stocks)):
        outcome = outcomes[case]
        for i in range(len(stage.nodes)):
            after[case, i] = stocks[case, i] + stage.inflow[outcome, i]
        gains[case] = 0.0
        for i in range(len(stage.nodes)):
            node, water, flow = stage.nodes[i], after[case, i], turbined[case, i]
            if flow < 0 or flow > water or stage.levels[level_within(stage, node, flow)] != flow:
                return False
            stock = min(water - flow, node.capacity)
            gain = stage.level_gain[stage.shape_of[outcome], level_within(stage, node, flow)]
            gain -= node.spill_cost * (water - flow - stock)
            gains[case] += gain - shortfall_cost(node, water - stock) - guide_cost(node, stock)
            after[case, i] = stock
            if node.downstream >= 0:
                after[case, node.downstream] += water - stock if node.passes_spill else flow
    return True
