"""What flows into a stage's lakes, junctions and stores, and the states that remember it."""

from collections.abc import Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from headrace.base.arrays import Floats
from headrace_plugins.hydro.gauges.indices import Wetness
from headrace_plugins.models.network.figures import all_of
from headrace_plugins.models.network.stage import NetworkStage, Reading


class _Inflow(NamedTuple):
    taken: Any  # by the balances. It holds no state after the stage, so that it is known before that is solved
    reported: Any  # it holds no state before the stage, since traces have none


def index_reading(name: str) -> Reading:
    """An index of wetness, as a stage leaves it."""
    return Reading(name, "index")


def lag_states(part: Any) -> list[str]:
    """The names of those that hold its last inflows, the latest first."""
    lags = range(1, len(all_of(part.last_inflow)) + 1)
    return [str(Reading(part.name, "inflow" if lag == 1 else f"inflow_{lag}")) for lag in lags]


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
    withdrawn = 0.0 if part.has_lags else np.minimum(given, 0.0)  # so it is not carried
    inflow = stage.figure(part, "inflow", None, given - withdrawn)
    negative = stage.figure(part, "negative_inflow", None, withdrawn)
    if part.carry is None:
        return _Inflow(inflow + negative, inflow + negative)
    s, carries = stage.s.part(part.name), np.array([outcome.carries(part, stage.t) for outcome in stage.outcomes])
    states = [s.state(name, initial=last) for name, last in zip(lag_states(part), all_of(part.last_inflow))]
    for lag, (state, carry) in enumerate(zip(states, carries.T), 1):
        inflow = inflow + stage.figure(part, "carry" if lag == 1 else f"carry_{lag}", None, carry) * state.before
    stage.s.require(states[0].after == inflow)
    for later, earlier in pairwise(states):
        stage.s.require(earlier.after == later.before)
    return _Inflow(inflow + negative, states[0].after + negative)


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
