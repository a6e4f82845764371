"""The stores' physics at one stage, translated into the kernels' tables."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from headrace.base.arrays import Floats, Ints
from headrace.jit.vectors import NOTHING
from headrace_plugins.lattice.physics.splits import Splits, best_gains, split_up
from headrace_plugins.lattice.physics.stage import NODE, Plants, Stage, limits, tabulate_overflow
from headrace_plugins.lattice.physics.store import MachineSettings, Store, Terms


class Outcomes(NamedTuple):
    """One stage's, a row each."""

    inflow: Ints  # in lattice steps, by node
    market: Floats  # whatever sets the gain of a release: prices, or the demand


class StageInputs(NamedTuple):
    """What a stage is built from, in lattice steps. Lists have an entry for each node."""

    terms: Terms
    settings: list[MachineSettings]
    half_heads: list[Floats]  # by stock
    inflow: Ints
    realisation_of: Ints


def node_table(nodes: Sequence[Store], points: Ints) -> NDArray[Any]:
    """The kernels' `NODE` records, but for what depends on the stage."""
    table = np.zeros(len(nodes), NODE)
    table["last_child"] = table["previous_sibling"] = -1
    for i, node in enumerate(nodes):
        if node.downstream >= 0:
            table["previous_sibling"][i], table["last_child"][node.downstream] = table["last_child"][node.downstream], i
    table["downstream"] = [node.downstream for node in nodes]
    table["passes_spill"] = [node.passes_spill for node in nodes]
    table["points"], table["stock_at"], table["kept_at"] = points, _starts(points), _starts(points)
    return table


def _starts(lengths: Ints) -> Ints:
    return np.cumsum(lengths) - lengths


def _entries(lengths: Ints) -> tuple[Ints, Ints]:
    """For tables of these lengths, laid end to end: each entry's node, and its place in that node's table."""
    owners = np.arange(len(lengths)).repeat(lengths)
    return owners, np.arange(len(owners)) - _starts(lengths)[owners]


def build_stage(nodes: NDArray[Any], inputs: StageInputs, with_plants: bool) -> Stage:
    """`nodes` is a copy of the `node_table`. All of a model's stages have plants or none does, to compile once."""
    terms = inputs.terms
    nodes["capacity"], nodes["spill_cost"] = terms.capacity, terms.spill_cost
    nodes["shift"] = [settings.pumped[0] for settings in inputs.settings]
    # A gate wider than all the water is as good as that wide.
    gates = np.minimum(terms.gate, nodes["points"].sum() + inputs.inflow.max(axis=0).sum() + nodes["shift"])
    ranges = [(2 * half.min(), 2 * half.max()) for half in inputs.half_heads]
    splits, discharges, gains = [], [], []
    for settings, gate, spill_cost, heads in zip(inputs.settings, gates.astype(int), terms.spill_cost, ranges):
        if with_plants or gate:
            splits.append(split_up(settings, gate, spill_cost, *heads))
            flows, node_gains = best_gains(splits[-1], *heads)
        else:
            flows, node_gains = settings.turbined, settings.revenue * heads[0] - settings.costs
        discharges.append(flows)
        gains.append(node_gains)
    counts, tops = np.array([(len(flows), flows[-1]) for flows in discharges]).T
    nodes["stop_discharge"], nodes["first_discharge"] = np.cumsum(counts), _starts(counts)
    nodes["top_flow"], nodes["flow_at"] = tops, _starts(tops + 1)
    by_flow = (len(gains[0]), int((tops + 1).sum()))
    stage = Stage(
        nodes,
        np.concatenate(discharges),
        np.ascontiguousarray(np.concatenate(gains, axis=1)),
        np.empty(by_flow[1], np.int64),
        np.empty(by_flow, np.int64),
        np.empty(by_flow),
        np.empty(0),
        np.ascontiguousarray(inputs.inflow),
        inputs.realisation_of,
        _plants(nodes, inputs, splits, discharges, ranges) if with_plants else None,
    )
    tabulate_overflow(stage)
    arrival, outflow = limits(stage, stage.inflow.max(axis=0, keepdims=True))
    nodes["most_arrival"], nodes["most_outflow"] = arrival[1, 0], outflow[1, 0]
    return stage._replace(costs=_costs(nodes, terms))


def _costs(nodes: NDArray[Any], terms: Terms) -> Floats:
    owners, stocks = _entries(nodes["points"])
    last_bend = np.ceil(terms.outflow_bends().max(axis=0)) + nodes["shift"]
    nodes["last_outflow"] = np.minimum(last_bend, nodes["most_outflow"])
    nodes["outflow_at"] = len(stocks) + _starts(nodes["last_outflow"] + 1)
    senders, flows = _entries(nodes["last_outflow"] + 1)
    by_outflow = terms.at(senders).outflow_cost(flows - nodes["shift"][senders])
    return np.concatenate([terms.at(owners).stock_cost(stocks), by_outflow])


def shifts_above(nodes: NDArray[Any]) -> Ints:
    """For each node, by how much its arrivals are raised: the most that can be pumped out of it."""
    return np.bincount(nodes["downstream"] + 1, nodes["shift"], len(nodes) + 1)[1:].astype(np.int64)


def _intake(nodes: NDArray[Any], inputs: StageInputs) -> tuple[Ints, Floats]:
    lifted = shifts_above(nodes)
    most = nodes["points"].sum() + inputs.inflow.max(axis=0).sum()
    nodes["last_intake"] = lifted + np.minimum(inputs.terms.withdrawal, most)
    nodes["intake_at"] = _starts(nodes["last_intake"] + 1)
    owners, arrived = _entries(nodes["last_intake"] + 1)
    terms, water = inputs.terms.at(owners), arrived - lifted[owners]
    in_hand = water - terms.withdrawn(water).astype(np.int64) + nodes["shift"][owners]
    return arrived - np.maximum(0, in_hand), np.where(in_hand < 0, NOTHING, -terms.intake_cost(water))


def _plants(
    nodes: NDArray[Any], inputs: StageInputs, splits: list[list[Splits]], discharges: list[Ints], ranges: list[Any]
) -> Plants:
    taken, intake_gain = _intake(nodes, inputs)
    nodes["has_head"] = [low < high for low, high in ranges]
    nodes["is_plant"] = nodes["has_head"] | (nodes["last_intake"] + nodes["shift"] > 0)
    first_split, sure_split, split_discharge, count = [], [], [], 0
    for in_market in zip(*splits):
        firsts, sures = [], []
        for node, of_node, flows, (low, high) in zip(nodes, in_market, discharges, ranges):
            sure = of_node.sure_within(low, high, node["spill_cost"])
            firsts.append(count + of_node.flows.searchsorted(flows))
            sures.append(np.where(sure < 0, -1, count + sure))
            split_discharge.append(node["first_discharge"] + flows.searchsorted(of_node.flows))
            count += len(of_node.flows)
        first_split.append(np.concatenate([*firsts, [count]]))
        sure_split.append(np.concatenate(sures))
    flat = [of_node for in_market in zip(*splits) for of_node in in_market]
    return Plants(
        taken,
        intake_gain,
        np.concatenate(inputs.half_heads),
        np.array(first_split),
        np.array(sure_split),
        np.concatenate(split_discharge),
        np.concatenate([of_node.revenue for of_node in flat]),
        np.concatenate([of_node.rest for of_node in flat]),
    )
