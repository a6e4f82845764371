"""A network as its model describes it, in the user's units, and its translation into the kernels' arrays."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from headrace.base.arrays import Floats, Ints
from headrace_plugins.models.files.lattice import steps_within
from headrace_plugins.models.network.stage import NODE, Stage, limits, tabulate_overflow


@dataclass(frozen=True)
class Node:
    """A store of water. Lists have one entry a stage. `downstream` is a later node's number, or -1."""

    name: str
    downstream: int
    capacity: Sequence[float] | float
    initial: float
    minimum: float = 0.0
    passes_spill: bool = True
    spill_cost: float = 0.0
    min_release: Sequence[float] | float = 0.0
    shortfall_penalty: float = 0.0
    guide: Sequence[float] | float = 0.0
    guide_penalty: float = 0.0
    target: float = 0.0
    final_penalty: float = 0.0
    final_value: float = 0.0

    def final_gain(self, volume: Floats) -> Floats:
        return np.asarray(self.final_value * volume - self.final_penalty * np.maximum(0.0, self.target - volume) ** 2)


class Outcomes(NamedTuple):
    """One stage's, a row each."""

    probabilities: Floats
    inflow: Ints  # in lattice steps, by node
    market: Floats  # whatever sets the gain of a release: prices, or the demand


def at_stage(figure: Sequence[float] | float, t: int) -> float:
    """A figure that is given once, or once a stage."""
    return figure[t] if isinstance(figure, Sequence) else figure


def node_table(nodes: Sequence[Node], step: float, points: Ints, t: int) -> NDArray[Any]:
    """The kernels' `NODE` records, but for what depends on levels and inflows."""
    table = np.zeros(len(nodes), NODE)
    table["last_child"] = table["elder"] = -1
    for i, node in enumerate(nodes):
        if node.downstream >= 0:
            table["elder"][i], table["last_child"][node.downstream] = table["last_child"][node.downstream], i
    table["downstream"] = [node.downstream for node in nodes]
    table["passes_spill"] = [node.passes_spill for node in nodes]
    table["capacity"] = steps_within([at_stage(node.capacity, t) - node.minimum for node in nodes], step)
    table["points"], table["stock_at"] = points, np.cumsum(points) - points
    table["min_release"] = [at_stage(node.min_release, t) / step for node in nodes]
    table["guide"] = [(at_stage(node.guide, t) - node.minimum) / step for node in nodes]
    for rate in ("spill_cost", "shortfall_penalty", "guide_penalty"):
        table[rate] = [getattr(node, rate) * step for node in nodes]
    return table


def build_stage(nodes: NDArray[Any], levels: list[Ints], gains: list[Floats], inflow: Ints, shape_of: Ints) -> Stage:
    """`gains[i]` is (shapes, levels of node i)."""
    counts, tops = np.array([(len(own), own[-1]) for own in levels]).T
    nodes["stop_level"], nodes["first_level"] = np.cumsum(counts), np.cumsum(counts) - counts
    nodes["top_level"], nodes["flow_at"] = tops, np.cumsum(tops + 1) - tops - 1
    by_flow = (len(gains[0]), int((tops + 1).sum()))
    stage = Stage(
        nodes,
        np.concatenate(levels),
        np.ascontiguousarray(np.concatenate(gains, axis=1)),
        np.empty(by_flow[1], np.int64),
        np.empty(by_flow, np.int64),
        np.empty(by_flow),
        np.ascontiguousarray(inflow),
        shape_of,
    )
    tabulate_overflow(stage)
    arrival, outflow = limits(stage, stage.inflow.max(axis=0, keepdims=True))
    nodes["most_arrival"], nodes["most_outflow"] = arrival[1, 0], outflow[1, 0]
    return stage
