"""Checks of a plant against its lake."""

from typing import Any

import numpy as np

from headrace.base.arrays import Floats
from headrace.core.model import Note
from headrace_plugins.models.network.figures import all_of
from headrace_plugins.models.network.routes import Complain, volume_range
from headrace_plugins.models.network.spec import NetworkSpec

ROUNDING = 1e-12  # of a plant's power
FROM_NOTHING = 0.01  # of its power: more than that without any flow gets a warning


def check_plants(spec: NetworkSpec, complain: Complain) -> list[Note]:
    notes = []
    for way in spec.waterways:
        if way.planes:
            notes += _check_planes(spec, way, complain)
    return notes


def _check_planes(spec: NetworkSpec, way: Any, complain: Complain) -> list[Note]:
    """A plant must be able to stand still at any volume, or a stage could be infeasible."""
    volumes, size = np.array(volume_range(spec, way.source)), max(all_of(way.power))
    idle: list[Floats] = []  # by plane: its MW at no flow, as (stages, both ends of the volumes)
    for constant, _, by_volume, _ in way.planes:
        figures = np.reshape(constant, (-1, 1)) + np.reshape(by_volume, (-1, 1)) * volumes
        idle.append(np.broadcast_to(figures, (len(spec.stages), 2)))
    for position, (plane, figures) in enumerate(zip(way.planes, idle), 1):
        if any(all_of(plane[2])) and not volumes.any():
            complain(way, "planes", f"{way.source} stores nothing; give the third figure of plane {position} as 0")
        elif (least := figures.min()) < -ROUNDING * size:
            where = f" and {volumes[figures.min(axis=0).argmin()]:g} hm³" if any(all_of(plane[2])) else ""
            complain(
                way, "planes", f"plane {position} is {least:.4g} MW at no flow{where}; raise it to 0 or more there"
            )
    if way.plane_penalty is None and any(any(all_of(plane[3])) for plane in way.planes):
        complain(way, "plane_penalty", "is missing; a plane with a term for spill needs it")
    if (free := np.min(idle, axis=0).max()) > FROM_NOTHING * size:
        text = (
            f"{way.name}: its planes give up to {free:.4g} MW with no flow. Add one such as [0, MW for each m³/s, 0]."
        )
        return [Note(text, True)]
    return []
