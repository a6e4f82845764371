"""A stage's flows: down its waterways and spills, and through its plants and pumps."""

from itertools import pairwise
from typing import Any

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
            flow = stage.control(part, what, block, gain=-part.spill_cost * hours * HM3)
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


def _run_waterway(stage: NetworkStage, way: Any, block: str) -> Any:
    online = stage.given(way, "available", block)
    flow = stage.control(way, "flow", block, None if way.max_flow is None else way.max_flow * online)
    if way.power is not None:
        stage.inject(way, block, way.best_yield * flow)
    if way.curve:
        rises = [(more - less, high - low) for (less, low), (more, high) in pairwise([[0.0, 0.0], *way.curve])]
        parts = [stage.control(way, f"segment_{k}", block, width * online) for k, (width, _) in enumerate(rises, 1)]
        stage.s.require(flow == sum(parts))
        stage.inject(way, block, sum(rise / width * part for (width, rise), part in zip(rises, parts)))
    if way.min_flow is not None:
        short = stage.control(way, "shortfall", block, gain=-way.shortfall_penalty * stage.hours[block] * HM3)
        stage.s.require(flow + stage.read(way, "shortfall", block, short) >= stage.given(way, "min_flow", block))
    return flow
