"""Checks of a plant against its lake."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from headrace.base.arrays import Floats
from headrace.core.model import Note
from headrace_plugins.models.network.figures import all_of
from headrace_plugins.models.network.heads import true_yield
from headrace_plugins.models.network.routes import Complain, volume_range
from headrace_plugins.models.network.spec import NetworkSpec

ROUNDING = 1e-12  # of a plant's power
FAR_FROM_RATING = 2.0  # times a plant's power
FROM_NOTHING = 0.01  # of its power: more than that without any flow gets a warning


def check_plants(spec: NetworkSpec, complain: Complain) -> list[Note]:
    notes, nodes = list[Note](), {node.name: node for node in spec.nodes}
    for way in spec.waterways:
        if way.head:
            notes += _check_head(spec, way, nodes[way.source], complain)
        if way.planes:
            notes += _check_planes(spec, way, complain)
    return notes


def _check_head(spec: NetworkSpec, way: Any, node: Any, complain: Complain) -> Iterator[Note]:
    if node.elevation is None:
        form = "points [[hm³, m], ...]" if node.has_storage else "its level in m"
        return complain(node, "elevation", f"is missing; the `head` of {way.name} needs it. Give {form}")
    (low, high), flow, power = volume_range(spec, node.name), max(all_of(way.max_flow)), max(all_of(way.power))
    if not (best := flow * float(true_yield(way, node, high, flow))) > 0:
        fault = f"gives no output at `max_flow`, even when {node.name} is full; check its figures and that `elevation`"
        return complain(way, "head", fault)
    if not power / FAR_FROM_RATING < best < power * FAR_FROM_RATING:
        text = (
            f"{way.name}: its head gives {best:,.4g} MW at `max_flow` from a full lake, but its `power` is {power:,.4g}"
        )
        yield Note(f"{text}. Check those figures and the `elevation`.", True)
    if isinstance(node.elevation, list) and not node.elevation[0][0] <= low <= high <= node.elevation[-1][0]:
        text = (
            f"{node.name}: its `elevation` does not cover {low:g} to {high:g} hm³, and counts as level beyond its ends."
        )
        yield Note(text, True)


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
