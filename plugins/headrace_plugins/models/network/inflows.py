"""What flows into a stage's lakes, junctions and stores, and the states that remember it."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from headrace.base.arrays import Floats
from headrace_plugins.hydro.gauges.indices import Wetness
from headrace_plugins.models.network.stage import NetworkStage, Reading


class _Inflow(NamedTuple):
    taken: Any  # by the balances. It holds no state after the stage, so that it is known before that is solved
    reported: Any  # it holds no state before the stage, since traces have none


def index_reading(name: str) -> Reading:
    """An index of wetness, as a stage leaves it."""
    return Reading(name, "index")


def take_inflows(stage: NetworkStage, wetness: Wetness | None) -> None:
    gauged = _follow_indices(stage, wetness) if wetness else {}
    for part in (*stage.spec.nodes, *stage.spec.stores):
        inflow = gauged.get(part.name) or _own_inflow(stage, part)
        stage.read(part, "inflow", None, inflow.reported)
        if part.kind == "store":
            stage.balances[part.name, None].append(stage.total * inflow.taken)
        else:
            for block in stage.hours:
                stage.pour(part.name, block, inflow.taken)


def _own_inflow(stage: NetworkStage, part: Any) -> _Inflow:
    given = stage.given(part, "inflow")
    inflow = stage.figure(part, "inflow", None, np.maximum(given, 0.0))
    owed = stage.figure(part, "negative_inflow", None, np.minimum(given, 0.0))  # a withdrawal, so it is not carried
    if part.carry is None:
        return _Inflow(inflow + owed, inflow + owed)
    state = stage.s.part(part.name).state(str(Reading(part.name, "inflow")), initial=part.last_inflow)
    carry = stage.figure(part, "carry", None, stage.given(part, "carry"))
    stage.s.require(state.after == inflow + carry * state.before)
    return _Inflow(inflow + carry * state.before + owed, state.after + owed)


def _follow_indices(stage: NetworkStage, wetness: Wetness) -> dict[str, _Inflow]:
    """For each gauge, by name. Reports read a copy of each index."""
    step, states, copies = wetness.steps[stage.t], [], []
    for name, initial in zip(wetness.names, wetness.initial.tolist()):
        s = stage.s.part(name)
        states.append(state := s.state(str(index_reading(name)), initial=initial))
        copies.append(s.control(str(Reading(name, "index_before"))))
        s.require(copies[-1] == state.before)
        stage.readings[index_reading(name)] = state.after
    nodes, befores, found = {node.name: node for node in stage.spec.nodes}, [state.before for state in states], {}
    for name, base, loads in zip(wetness.gauges, step.base.tolist(), step.loads):
        usual = _own_inflow(stage, nodes[name]).taken
        found[name] = _Inflow(usual * (base + _weighted(loads, befores)), usual * (base + _weighted(loads, copies)))
    flows = [inflow.taken for inflow in found.values()]
    for state, kept, weights in zip(states, step.kept.tolist(), step.weights):
        stage.s.require(state.after == kept * state.before + _weighted(weights, flows))
    return found


def _weighted(weights: Floats, terms: Sequence[Any]) -> Any:
    return sum(weight * term for weight, term in zip(weights.tolist(), terms) if weight)
