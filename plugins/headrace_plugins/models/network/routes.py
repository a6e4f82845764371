"""Where water goes and how long it takes, and the layouts that no real system has."""

import graphlib
import re
from collections.abc import Callable
from itertools import pairwise
from typing import Any, NamedTuple

from headrace_plugins.hydro.files.by_stage import sliced
from headrace_plugins.hydro.files.limits import MAX_STAGES_UNDER_WAY
from headrace_plugins.models.network.figures import all_of, figure_at
from headrace_plugins.models.network.spec import SEA, NetworkSpec, Part

HM3 = 0.0036  # in an hour, at 1 m3/s
INSTANT = 1e-9  # hours
Complain = Callable[[Part, str, str], None]


class Route(NamedTuple):
    """A waterway, or a node's spill."""

    part: Any
    source: str
    to: str
    delay: float
    last_flow: float = 0.0
    is_needless: bool = False  # a spill beside an open river, which does all that it could

    @property
    def is_spill(self) -> bool:
        return bool(self.part.kind != "waterway")

    @property
    def is_pump(self) -> bool:
        return not self.is_spill and self.part.is_pump


def yields(spec: NetworkSpec, route: Route) -> list[float]:
    """By stage: its MW for each m3/s. Under planes, that is at its full flow from a full lake."""
    way, count = route.part, len(spec.stages)
    if route.is_spill or not (way.planes or isinstance(way.power, list) or isinstance(way.max_flow, list)):
        return [0.0 if route.is_spill else way.yield_at(0)] * count
    rates = [way.yield_at(t) for t in range(count)]
    if way.planes:
        full = volume_range(spec, way.source)[1]
        for t in range(count):
            if flow := figure_at(way.max_flow, t):
                rates[t] = min(rates[t], *((a + b * flow + c * full) / flow for a, b, c, _ in sliced(way.planes, t)))
    return rates


def volume_range(spec: NetworkSpec, node: str) -> tuple[float, float]:
    """The least and the most that it holds; a junction holds nothing."""
    lake = next((lake for lake in spec.lakes if lake.name == node), None)
    return (lake.min_volume, max(all_of(lake.capacity))) if lake else (0.0, 0.0)


def outlets_of(spec: NetworkSpec) -> dict[str, list[Any]]:
    """By node, in their order: the waterways that leave it, pumps aside."""
    outlets: dict[str, list[Any]] = {node.name: [] for node in spec.nodes}
    for way in spec.waterways:
        if not way.is_pump:
            outlets[way.source].append(way)
    return outlets


def all_routes(spec: NetworkSpec) -> list[Route]:
    """What reaches the sea is lost at once, so it needs no delay."""
    routes = [Route(way, way.source, way.to, way.delay, way.last_flow) for way in spec.waterways]
    constrained = {re.sub(r"\[[^.]*$", "", column) for rule in spec.constraints for column in rule.terms}
    for node, ways in zip(spec.nodes, outlets_of(spec).values()):
        end = node.spill_to or (ways[0].to if ways else SEA)
        quickest = min((way.delay for way in ways if way.to == end), default=0.0)
        delay = quickest if node.spill_delay is None else node.spill_delay
        rivers = [way for way in ways if way.to == end and way.max_flow is None and not (way.bus or way.flow_cost)]
        rivers = [way for way in rivers if not {f"{way.name}.flow", f"{node.name}.spill"} & constrained]
        routes.append(Route(node, node.name, end, delay, 0.0, any(end == SEA or way.delay == delay for way in rivers)))
    return [route._replace(delay=0.0) if route.to == SEA else route for route in routes]


def hours_of(spec: NetworkSpec, t: int) -> float:
    """Past the end, the stages come round again or stay as long as the last."""
    count = len(spec.hours if isinstance(spec.hours, list) else spec.stages)  # a near term lists the later ones too
    return figure_at(spec.hours, t % count if spec.repeat else min(t, count - 1))


def arrivals(spec: NetworkSpec, t: int, delay: float) -> list[float]:
    """The shares of what leaves evenly during stage `t` that arrive in it, one stage later, and so on."""
    length, shares, start = hours_of(spec, t), list[float](), 0.0
    while not shares or start < length + delay - INSTANT:
        end = start + hours_of(spec, t + len(shares))
        shares.append(max(0.0, min(end, length + delay) - max(start, delay)) / length)
        start = end
    return shares


def under_way(spec: NetworkSpec, route: Route, t: int = 0) -> list[float]:
    """The hm3 that left before stage `t` at the route's `last_flow`, by the stage in which they arrive."""
    left, volumes = route.delay, list[float]()
    while left > INSTANT:
        length = min(left, hours_of(spec, t + len(volumes)))
        left -= length
        volumes.append(route.last_flow * length * HM3)
    return volumes


def stages_under_way(spec: NetworkSpec, route: Route) -> int:
    """The most that any of its water waits; each is a state."""
    if not route.delay:
        return 0
    return max(len(under_way(spec, route)), *(len(arrivals(spec, t, route.delay)) - 1 for t in range(len(spec.stages))))


def check_routes(spec: NetworkSpec, complain: Complain) -> None:
    for node, ways in zip(spec.nodes, outlets_of(spec).values()):
        if node.spill_to is None and len(ends := sorted({way.to for way in ways})) > 1:
            complain(node, "spill_to", f"is missing, and its waterways go to {' and '.join(ends)}; say where it spills")
    routes, shortest = all_routes(spec), min(hours_of(spec, t) for t in range(len(spec.stages)))
    for route in routes:
        if route.delay > MAX_STAGES_UNDER_WAY * shortest:
            fault = f"{route.delay:g} hours pass the limit of {MAX_STAGES_UNDER_WAY} stages; give fewer"
            complain(route.part, "spill_delay" if route.is_spill else "delay", fault)
    falling = {(route.source, route.to): route for route in reversed(routes) if not route.is_pump}
    order = graphlib.TopologicalSorter[str]()
    for source, end in falling:
        order.add(end, source)
    try:
        order.prepare()
    except graphlib.CycleError as error:
        last = max((falling[pair] for pair in pairwise(error.args[1])), key=routes.index)
        fault = (
            f"water runs in a circle: {' to '.join(error.args[1])}. Correct a route, or give a pump a negative power"
        )
        return complain(last.part, "spill_to" if last.is_spill else "to", fault)
    if any(route.is_pump for route in routes):
        _check_pumps(spec, routes, complain)


def _check_pumps(spec: NetworkSpec, routes: list[Route], complain: Complain) -> None:
    by_stage = list(zip(*(yields(spec, route) for route in routes)))
    for made in dict.fromkeys(by_stage):
        t = by_stage.index(made)
        running = [k for k, route in enumerate(routes) if made[k] or not route.is_pump]
        taken = [1e-9 * abs(made[k]) - made[k] for k in running]  # so that a circle may break even
        if found := _negative_circle([routes[k] for k in running], taken):
            circle = [running[k] for k in found]
            k = next(k for k in circle if routes[k].is_pump)
            least = (sum(made[other] for other in circle) - made[k]) * figure_at(routes[k].part.max_flow, t)
            names = ", ".join(routes[k].part.name for k in circle if not routes[k].is_spill)
            when = f" in stage {t + 1}" if len(set(by_stage)) > 1 else ""
            fault = f"water through {names} makes energy from nothing{when}; give {-least * 1.001:.5g} or less"
            return complain(routes[k].part, "power", fault)


def _negative_circle(routes: list[Route], lengths: list[float]) -> list[int]:
    """By Bellman and Ford. NetworkX's search can know that there is one, and yet fail to find it."""
    distance = dict.fromkeys([end for route in routes for end in (route.source, route.to)], 0.0)
    reached_by = dict[str, int]()
    for _ in distance:
        last = None
        for k, (route, step) in enumerate(zip(routes, lengths)):
            if distance[route.source] + step < distance[route.to]:
                distance[route.to], reached_by[route.to], last = distance[route.source] + step, k, route.to
        if last is None:
            return []
    assert last is not None
    for _ in distance:  # so many steps back lie on the circle
        last = routes[reached_by[last]].source
    circle = [reached_by[last]]
    while routes[circle[0]].source != last:
        circle.insert(0, reached_by[routes[circle[0]].source])
    return circle


def check_grid(spec: NetworkSpec, complain: Complain) -> None:
    """Every bus must be reached by something that can give it power, or take power from it."""
    reached = {part.bus for part in spec.parts() if getattr(part, "bus", None) and not getattr(part, "is_pump", False)}
    while (
        more := {end for line in spec.lines if {line.source, line.to} & reached for end in (line.source, line.to)}
        - reached
    ):
        reached |= more
    for bus in spec.buses:
        if bus.name not in reached:
            cure = "give it a plant, a generator, a store or a market, or a line to a bus that has one; or remove it"
            complain(bus, "name", f"nothing reaches this bus; {cure}")
