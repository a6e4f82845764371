"""Planes that limit a plant's output by its flow, its lake's mean volume and its node's spill."""

import math
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from headrace_plugins.hydro.files.by_stage import sliced
from headrace_plugins.models.network.figures import all_of
from headrace_plugins.models.network.heads import true_power
from headrace_plugins.models.network.routes import volume_range
from headrace_plugins.models.network.stage import Correction, Derived, NetworkStage, Reading

BONUS_ON_FLOW = 0.1  # the share of the `output_bonus` that is taken back for the water, so that none passes idle
_UNCORRECTED = Correction(1.0, math.inf)


class Plane(NamedTuple):
    constant: float
    by_flow: float
    by_volume: float
    by_spill: float

    def at(self, flow: Any, volume: Any, spill: Any = 0.0) -> Any:
        return self.by_flow * flow + self.by_volume * volume + self.by_spill * spill + self.constant


def planes_at(way: Any, t: int, factor: float = 1.0) -> list[Plane]:
    """The distinct ones."""
    return list(dict.fromkeys(Plane(*(factor * x for x in plane)) for plane in sliced(way.planes, t)))


def is_linear(way: Any, t: int) -> bool:
    """Whether the plant has a `head`, and one plane in its flow alone. Its output is then that plane."""
    first, *others = planes_at(way, t)
    return bool(way.head) and not (others or first.constant or first.by_volume or first.by_spill)


def _correction(stage: NetworkStage, way: Any, block: str) -> Correction:
    return stage.corrections.get((way.name, block), _UNCORRECTED)


def _least_yield(stage: NetworkStage, way: Any, block: str) -> float:
    """A real turbine cannot pass water for nothing, so with a `head` each m3/s gives at least so many MW."""
    if not (way.head and way.planes and (flow := stage.given(way, "max_flow"))):
        return 0.0
    planes, volumes = (
        planes_at(way, stage.t, _correction(stage, way, block).factor),
        volume_range(stage.spec, way.source),
    )
    return float(max(0.0, min(plane.at(flow, volume) for plane in planes for volume in volumes) / flow))


def most_flow(stage: NetworkStage, way: Any, block: str, online: Any) -> Any:
    most = stage.given(way, "max_flow")
    if least_yield := _least_yield(stage, way, block):  # more would pass its `power` at any head
        most = min(most, stage.given(way, "power") / least_yield)
    return np.minimum(most * online, _correction(stage, way, block).most_flow)


def keep_under_planes(stage: NetworkStage, way: Any) -> None:
    volume = stage.mean_volume(way.source) if any(any(all_of(plane[2])) for plane in way.planes) else 0.0
    for block, hours in stage.hours.items():
        planes = planes_at(way, stage.t, _correction(stage, way, block).factor)
        if is_linear(way, stage.t):
            power, excess = planes[0].by_flow * stage.reading(way.name, "flow", block), 0.0
        else:
            power, excess = _output(stage, way, block, planes, volume)
        stage.earn(way, "power", block, -stage.given(way, "cost", block) * hours, power)
        stage.inject(way, block, power)
        if way.plane_penalty is not None:
            stage.read(way, "above_planes", block, excess)


def _output(stage: NetworkStage, way: Any, block: str, planes: list[Plane], volume: Any) -> tuple[Any, Any]:
    """And how far it passes the planes with a term for spill, which a flood can take below 0."""
    flow, spill = stage.reading(way.name, "flow", block), stage.reading(way.source, "spill", block)
    power = stage.control(way, "power", block, stage.given(way, "power") * stage.given(way, "available", block))
    hours, excesses = stage.hours[block], []
    for k, plane in enumerate(planes, 1):
        limit = plane.at(flow, volume, spill)
        if plane.by_spill:
            excesses.append(
                stage.control(way, f"above_plane_{k}", block, gain=-stage.given(way, "plane_penalty") * hours)
            )
            limit += excesses[-1]
        stage.s.require(power <= limit)
    if least_yield := _least_yield(stage, way, block):
        stage.s.require(power >= least_yield * flow)
    if way.output_bonus:
        stage.s.objective(way.output_bonus * hours * (power - BONUS_ON_FLOW * way.yield_at(stage.t) * flow))
    return power, sum(excesses)


def read_true_power(stage: NetworkStage, way: Any, node: Any) -> None:
    volumes = [Reading(node.name, "mean_volume")] if node.has_storage else []
    if volumes:
        stage.mean_volume(node.name)
    for block in stage.hours:
        limit = stage.given(way, "power") * stage.given(way, "available", block)
        stage.read(way, "power_limit", block, stage.figure(way, "power_limit", block, limit))
        own = [Reading(way.name, what, block) for what in ("flow", "power_limit")]
        of = [*own, Reading(node.name, "outflow", block), *volumes]
        stage.read(way, "true_power", block, Derived(partial(true_power, way, node), of))
