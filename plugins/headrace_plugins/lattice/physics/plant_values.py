"""What a node with a head or an intake makes of its water, for the passes that treat nodes one at a time."""

from typing import Any, NamedTuple

from headrace.base.arrays import Floats
from headrace.jit.compiling import inline, inner
from headrace.jit.vectors import NOTHING, fill, raise_to_scaled
from headrace_plugins.lattice.physics.stage import Stage, discharge_within, intake, outflow_cost, release


class PlantWorkspace(NamedTuple):
    """Scratch, each as long as `longest_flow`."""

    kept: Floats  # by end stock: its value, net of its cost
    in_hand: Floats  # by water in hand


@inline
def splits_between(stage: Stage, node: Any, realisation: int, least: int, most: int) -> Any:
    """The splits that can take some water in this range to a stock without overflowing."""
    first = stage.plants.first_split[realisation, discharge_within(stage, node, max(0, least - node.capacity))]
    return range(first, stage.plants.first_split[realisation, discharge_within(stage, node, most) + 1])


@inline
def split_gain(stage: Stage, node: Any, split: int, start: int) -> Any:
    """Its flow, and its gain but for the part that the end stock's head gives."""
    plants = stage.plants
    flow = stage.flow_of[plants.split_discharge[split]]
    gain = plants.revenue[split] * plants.half_head[node.kept_at + start] + plants.rest[split]
    return flow, gain - outflow_cost(stage, node, flow)


@inline
def overflow_total(stage: Stage, node: Any, realisation: int, start: int, water: int, kept: Floats) -> Any:
    """The gain and the value of ending full, with `water` above the capacity."""
    gain = release(stage, node, realisation, start, water, node.first_discharge)[3]
    return gain + stage.costs[node.kept_at + node.capacity] + kept[node.capacity]


@inner
def best_by_arrived(
    stage: Stage,
    node: Any,
    realisation: int,
    start: int,
    worth: PlantWorkspace,
    sold: Floats,
    best: Floats,
    span: tuple[int, int],
) -> None:
    """best[arrived] = the best total, for what has arrived within `span`, at the head of the stock `start`."""
    plants, kept, by_water = stage.plants, worth.kept, worth.in_hand
    least, most = intake(plants, node, span[0])[0], intake(plants, node, span[1])[0]
    fill(by_water, least, NOTHING, most - least + 1)
    heads = plants.half_head[node.kept_at :]
    for split in splits_between(stage, node, realisation, least, most):
        flow, gain = split_gain(stage, node, split, start)
        low, high = max(0, least - flow), min(node.capacity, most - flow)
        raise_to_scaled(by_water[flow:], kept, heads, plants.revenue[split], gain + sold[flow], low, high + 1)
    for water in range(max(least, node.capacity + 1), most + 1):
        overflowing = overflow_total(stage, node, realisation, start, water, kept) + sold[water - node.capacity]
        by_water[water] = max(by_water[water], overflowing)
    for arrived in range(span[0], span[1] + 1):
        water, intake_gain = intake(plants, node, arrived)
        best[arrived] = max(NOTHING, by_water[water] + intake_gain)
