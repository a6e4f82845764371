"""What may be wrong with one part of a network, whatever the others are."""

from collections.abc import Iterator
from typing import Any

from headrace_plugins.hydro.files.schema import entry
from headrace_plugins.hydro.files.text import snapped
from headrace_plugins.models.network.carried import inflow_fault
from headrace_plugins.models.network.figures import all_of
from headrace_plugins.models.network.spec import (
    Constraint,
    Market,
    Receiver,
    RiverNode,
    Storage,
    Store,
    Waterway,
)

_NEEDS = {
    "guide": ("guide_penalty",),
    "guide_penalty": ("guide",),
    "min_flow": ("shortfall_penalty",),
    "shortfall_penalty": ("min_flow",),
    "min_outflow": ("outflow_penalty",),
    "outflow_penalty": ("min_outflow",),
    "max_spill": ("spill_penalty",),
    "spill_penalty": ("max_spill",),
    "withdrawal": ("withdrawal_penalty",),
    "evaporation_mm": ("area_km2", "withdrawal_penalty"),
    "net_evaporation": ("evaporation_penalty",),
    "evaporation_penalty": ("net_evaporation",),
    "power": ("max_flow", "bus"),
    "curve": ("bus",),
    "planes": ("power",),
    "head": ("power",),
    "cycles": ("max_input",),
}


def part_faults(part: Any, raw: Any) -> Iterator[tuple[str, str]]:
    """Each is a key and a message. `raw` is the part as it was written."""
    for key, needed in _NEEDS.items():
        if getattr(part, key, None) is not None:
            yield from ((other, f"is missing; `{key}` needs it") for other in needed if entry(raw, other) is None)
    if isinstance(part, Receiver):
        for field in ("inflow", "carry", "last_inflow"):
            if fault := inflow_fault(part, field, getattr(part, field)):
                yield field, fault
    if isinstance(part, RiverNode) and not part.has_storage and any(all_of((part.net_evaporation or (0, 0))[1])):
        yield "net_evaporation", f"{part.name} stores nothing; give the second figure as 0"
    if isinstance(part, Storage):
        yield from _storage_faults(part, raw)
    if isinstance(part, Waterway):
        yield from _waterway_faults(part, raw)
    if isinstance(part, Constraint) and entry(raw, "at_least") is None and entry(raw, "at_most") is None:
        yield "at_most", "is missing; give it, or `at_least`"
    if isinstance(part, Market) and entry(raw, "sell") is None and entry(raw, "buy") is None:
        yield "sell", "is missing; give the MW that may be sold, or bought (`buy`)"


def _storage_faults(part: Storage, raw: Any) -> Iterator[tuple[str, str]]:
    capacities = all_of(part.capacity)
    initial = snapped(part.initial or 0.0, part.min_volume, max(capacities, default=0.0))
    if part.min_volume > min(capacities, default=0.0):
        yield "min_volume", f"is above the capacity of {min(capacities, default=0.0):g}; lower it"
    elif not part.min_volume <= initial <= max(capacities, default=0.0):
        yield "initial", f"is {initial:g}; give {part.min_volume:g} to {max(capacities):g}"
    part.initial = part.initial and initial
    if isinstance(part, Store) and part.max_input is not None and entry(raw, "capacity") is None:
        yield "capacity", "is missing; give it in MWh"


def _waterway_faults(part: Waterway, raw: Any) -> Iterator[tuple[str, str]]:
    if part.power is not None and part.curve:
        yield "curve", "also sets the power; give either `power` or `curve`"
    if part.bus and all(entry(raw, key) is None for key in ("power", "curve", "planes", "head")):
        yield "power", "is missing; a waterway with a `bus` needs `power` or `curve`"
    if part.is_pump and (part.planes or part.head):
        yield "planes" if part.planes else "head", "only a turbine takes that; remove it, or give a `power` above 0"
    for key in ("plane_penalty", "output_bonus"):
        if getattr(part, key) is not None and entry(raw, "planes") is None and entry(raw, "head") is None:
            yield "planes", f"is missing; `{key}` needs it, or a `head`"
    if part.is_pump and max(all_of(part.power)) > 0:
        yield "power", "is a pump's in some stages and a turbine's in others; list a waterway for each"
    if part.power and part.max_flow == 0:
        yield "max_flow", "is 0, at which there can be no power; to stop the plant, give `available: 0`"
