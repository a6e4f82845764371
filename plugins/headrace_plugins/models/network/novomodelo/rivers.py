"""A case's rivers: its hydros, with the diversions and the pumps between them."""

from typing import Any

import numpy as np

from headrace.base.arrays import Floats
from headrace_plugins.models.network.novomodelo import schemas
from headrace_plugins.models.network.novomodelo.lakes import Lake, has_dam
from headrace_plugins.models.network.novomodelo.parts import Linear, Parts
from headrace_plugins.models.network.novomodelo.plants import Turbines
from headrace_plugins.models.network.novomodelo.production import Productions
from headrace_plugins.models.network.routes import HM3


def add_rivers(parts: Parts, productions: Productions) -> dict[int, Lake]:
    case, variables = parts.case, parts.variables
    lakes = {number: Lake(parts, hydro, productions.curves[number]) for number, hydro in case.hydros.items()}
    pumps = case.entities["pumping_station"].values()
    for number, lake in lakes.items():
        turbined = Turbines(lake, productions).add()
        variables["hydro_diversion", number] = _add_diversion(parts, lake)
        has_free_pump = any(pump.source_hydro_id == number and not pump.consumption_mw_per_m3s for pump in pumps)
        lake.limit_releases(turbined, has_free_pump or lake.hydro.diversion is not None)
    for pump in pumps:
        _add_pump(parts, pump)
    return lakes


def _add_channel(parts: Parts, name: str, least: Floats, most: Floats, **fields: Any) -> dict[str, Any]:
    """A waterway with hard limits."""
    way = parts.add("waterways", name, **fields)
    if np.isinf(most).any():
        parts.limit(f"{name} most flow", Linear.of(name, "flow"), most=most)
    else:
        parts.set(way, max_flow=float(most.max()), available=most / most.max() if most.any() else None)
    if least.any():
        parts.set(way, min_flow=least, shortfall_penalty=parts.prohibitive_for_water(f"{name}'s least flow"))
    return way


def _add_diversion(parts: Parts, lake: Lake) -> Linear:
    case, hydro = parts.case, lake.hydro
    if hydro.diversion is None:
        return Linear.of(lake.name, "spill") * 0.0
    is_open = case.in_service(hydro) & (hydro.filling is None)
    least = case.hydro_bound(hydro, "min_diversion_m3s", 0.0) * is_open
    most = np.where(is_open, case.hydro_bound(hydro, "max_diversion_m3s", hydro.diversion.max_flow_m3s), 0.0)
    name, to = parts.new_name(f"{lake.name} diversion"), parts.names["hydro", hydro.diversion.downstream_id]
    _add_channel(
        parts, name, least, most, source=lake.name, to=to, flow_cost=case.hydro_penalty(hydro, "diversion_cost") / HM3
    )
    return Linear.of(name, "flow")


def _add_pump(parts: Parts, pump: schemas.Pump) -> None:
    case, name = parts.case, parts.names["pumping_station", pump.id]
    least, most = (
        case.figures("pumping_bounds", pump.id, key, usual) * case.in_service(pump) for key, usual in pump.flow
    )
    flow = Linear.of(name, "flow")
    if most.any():
        source, to = (parts.names["hydro", number] for number in (pump.source_hydro_id, pump.destination_hydro_id))
        power = -pump.consumption_mw_per_m3s * float(most.max())
        _add_channel(parts, name, least, most, source=source, to=to, bus=parts.names["bus", pump.bus_id], power=power)
    else:
        flow = Linear.of(parts.names["hydro", pump.source_hydro_id], "spill") * 0.0
    parts.variables["pumping_flow", pump.id] = flow
    parts.variables["pumping_power", pump.id] = flow * pump.consumption_mw_per_m3s


def add_total_inflows(parts: Parts, lakes: dict[int, Lake], made_up: set[int]) -> None:
    """As variables: all that reaches each lake, unless some of that is on its way for a time or is made up."""
    case, variables = parts.case, parts.variables
    for number, lake in lakes.items():
        above = [other.hydro for other in lakes.values() if other.hydro.downstream_id == number]
        if number in made_up or any(hydro.travel_time_hours or not has_dam(case, hydro).all() for hydro in above):
            continue
        diverting = [
            k for k, hydro in case.hydros.items() if hydro.diversion and hydro.diversion.downstream_id == number
        ]
        flows = [
            *(variables["hydro_outflow", one.id] for one in above),
            *(variables["hydro_diversion", k] for k in diverting),
        ]
        variables["hydro_inflow", number] = Linear.total([Linear.of(lake.name, "inflow"), *flows])
