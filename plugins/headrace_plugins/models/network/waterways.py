"""A stage's flows: down its waterways and spills, and through its plants and pumps."""

from itertools import pairwise
from typing import Any

from headrace_plugins.models.network.planes import most_flow
from headrace_plugins.models.network.routes import HM3, Route, arrivals, under_way
from headrace_plugins.models.network.stage import NetworkStage, Reading


def under_way_reading(route: Route, k: int) -> Reading:
    """The hm3 that will arrive `k` stages after the next."""
    return Reading(route.part.name, f"{'spill_' if route.is_spill else ''}under_way_{k + 1}")


def convey(stage: NetworkStage, route: Route, wait: int) -> None:
    """`wait` is the number of its states."""
    part, what, left = route.part, "spill" if route.is_spill else "flow", []
    now, *later = arrivals(stage.spec, stage.t, route.delay)
    for block, hours in stage.hours.items():
        if route.is_needless:
            flow = 0.0
        elif route.is_spill:
            flow = _spill(stage, part, block)
        else:
            flow = _run_waterway(stage, part, block)
        stage.pour(route.source, block, -stage.read(part, what, block, flow))
        stage.pour(route.to, block, now * flow)
        left.append(hours * HM3 * flow)
    initial = [*under_way(stage.spec, route), *[0.0] * wait]
    names = [str(under_way_reading(route, k)) for k in range(wait)]
    states = [stage.s.part(name).state(name, 0, None, amount) for name, amount in zip(names, initial)]
    for k, state in enumerate(states):
        waiting = states[k + 1].before if k + 1 < wait else 0.0
        stage.s.require(state.after == waiting + (later[k] if k < len(later) else 0.0) * sum(left))
        stage.readings[under_way_reading(route, k)] = state.after
    if states:
        for block in stage.hours:
            stage.pour(route.to, block, states[0].before / (stage.total * HM3))


def _spill(stage: NetworkStage, node: Any, block: str) -> Any:
    hours, cost = stage.hours[block], stage.given(node, "spill_cost")
    if node.max_spill is None:
        return stage.control(node, "spill", block, gain=-cost * hours * HM3)
    within = stage.control(node, "spillway", block, stage.given(node, "max_spill"), -cost * hours * HM3)
    excess = stage.control(node, "excess_spill", block, gain=-(cost + stage.given(node, "spill_penalty")) * hours * HM3)
    return within + stage.read(node, "excess_spill", block, excess)


def _run_waterway(stage: NetworkStage, way: Any, block: str) -> Any:
    hours, online = stage.hours[block], stage.given(way, "available", block)
    most = None if way.max_flow is None else most_flow(stage, way, block, online)
    flow = stage.control(way, "flow", block, most, -stage.given(way, "flow_cost") * hours * HM3)
    if way.curve:
        stage.inject(way, block, _on_curve(stage, way, block, flow))
    elif way.power is not None and not way.planes:
        rate = way.yield_at(stage.t)
        stage.earn(way, "flow", block, -stage.given(way, "cost", block) * hours * abs(rate), flow)
        stage.inject(way, block, rate * flow)
    if way.min_flow is not None:
        penalty = stage.given(way, "shortfall_penalty") * hours * HM3
        stage.at_least(way, "shortfall", block, flow, stage.given(way, "min_flow", block), penalty)
    return flow


def _on_curve(stage: NetworkStage, way: Any, block: str, flow: Any) -> Any:
    online, cost = stage.given(way, "available", block), stage.given(way, "cost", block) * stage.hours[block]
    segments, powers = [], []
    for k, ((less, low), (more, high)) in enumerate(pairwise([[0.0, 0.0], *way.curve]), 1):
        rate = (high - low) / (more - less)
        segments.append(stage.control(way, f"segment_{k}", block, (more - less) * online, -cost * abs(rate)))
        powers.append(rate * segments[-1])
    stage.s.require(flow == sum(segments))
    return sum(powers)


def read_outflow(stage: NetworkStage, node: Any, outlets: list[Any]) -> None:
    """And require any `min_outflow`. `outlets` are the waterways that leave it, pumps aside."""
    for block, hours in stage.hours.items():
        flows = [stage.reading(node.name, "spill", block), *(stage.reading(way.name, "flow", block) for way in outlets)]
        outflow = stage.read(node, "outflow", block, sum(flows))
        if node.min_outflow is not None:
            least, penalty = stage.given(node, "min_outflow", block), stage.given(node, "outflow_penalty")
            stage.at_least(node, "outflow_shortfall", block, outflow, least, penalty * hours * HM3)
