"""Planes that limit a plant's output by its flow, its lake's mean volume and its node's spill."""

from typing import Any

from headrace_plugins.hydro.files.by_stage import sliced
from headrace_plugins.models.network.figures import all_of
from headrace_plugins.models.network.stage import NetworkStage


def keep_under_planes(stage: NetworkStage, way: Any) -> None:
    """A flood can take a plane with a term for spill below 0, so the output may pass that one at a penalty."""
    has_volume = any(any(all_of(plane[2])) for plane in way.planes)
    volume = stage.mean_volume(way.source) if has_volume else 0.0
    for block, hours in stage.hours.items():
        flow, power = (stage.reading(way.name, what, block) for what in ("flow", "power"))
        spill, excesses = stage.reading(way.source, "spill", block), []
        for k, (constant, by_flow, by_volume, by_spill) in enumerate(dict.fromkeys(sliced(way.planes, stage.t)), 1):
            limit = by_flow * flow + by_volume * volume + constant
            if by_spill:
                gain = -stage.given(way, "plane_penalty") * hours
                excesses.append(stage.control(way, f"above_plane_{k}", block, gain=gain))
                limit = limit + by_spill * spill + excesses[-1]
            stage.s.require(power <= limit)
        if way.plane_penalty is not None:
            stage.read(way, "above_planes", block, sum(excesses))
