"""A case's buses, lines, thermal plants, uncontrolled sources and contracts."""

from typing import Any

import numpy as np

from headrace.base.arrays import Floats
from headrace.base.words import first_few
from headrace.core.model import Note
from headrace_plugins.models.network.novomodelo import schemas
from headrace_plugins.models.network.novomodelo.parts import Linear, Parts
from headrace_plugins.models.network.novomodelo.weather import Weather

ALIKE = 1e-9  # shares of the demand that differ by less are one


def add_grid(parts: Parts, weather: Weather) -> None:
    entities = parts.case.entities
    for thermal in entities["thermal"].values():
        _add_thermal(parts, thermal)
    for source in entities["ncs"].values():
        _add_source(parts, source, weather)
    for contract in entities["contract"].values():
        _add_contract(parts, contract)
    for bus in entities["bus"].values():
        _add_bus(parts, bus, weather)
    for line in entities["line"].values():
        _add_line(parts, line)
    if lossy := [line.name for line in entities["line"].values() if line.losses_percent]:
        text = f"novomodelo only reports its lines' losses, so none is counted here: {first_few(lossy, 5)}."
        parts.case.notes.append(Note(f"{text} To count one, give lines.NAME.loss=SHARE."))


def _add_bus(parts: Parts, bus: schemas.Bus, weather: Weather) -> None:
    case, name, demand = parts.case, parts.names["bus", bus.id], weather.demand(bus.id)
    segments = bus.deficit_segments or case.penalties.bus.deficit_segments
    tiers = [(_depths(parts, bus, k, segment), segment.cost) for k, segment in enumerate(segments)]
    if not (tiers and np.isinf(tiers[-1][0]).all()):
        tiers.append((case.everywhere(np.inf), parts.prohibitive(f"{name}'s deficit", Linear.of(name, "unserved"))))
    deficit, unserved_cost = Linear.of(name, "unserved"), _as_shares(tiers, demand, case.hours > 0)
    if unserved_cost is None:  # a network's steps are shares of the demand
        unserved_cost = tiers[-1][1]
        for k, (depths, cost) in enumerate(tiers[:-1], 1):
            capacity = np.where(np.isinf(depths), weather.highest_demand(bus.id), depths)
            tier = parts.add(
                "generators", parts.new_name(f"{name} deficit {k}"), bus=name, capacity=capacity, cost=cost
            )
            deficit += Linear.of(tier["name"], "power")
    surplus_cost = case.figures("penalty_overrides_bus", bus.id, "excess_cost", case.penalties.bus.excess_cost)
    parts.add("buses", name, demand=demand, unserved_cost=unserved_cost, surplus_cost=surplus_cost)
    parts.variables |= {("bus_deficit", bus.id): deficit, ("bus_excess", bus.id): Linear.of(name, "surplus")}
    if demand is not None:
        parts.variables["bus_load_value", bus.id] = Linear({}, demand)


def _depths(parts: Parts, bus: schemas.Bus, k: int, segment: schemas.DeficitSegment) -> Floats:
    """Here a null is no cap, and not the usual figure."""
    rows = parts.case.files.rows(table := "penalty_overrides_bus_deficit", bus.id, k)
    usual, depths = (
        np.inf if segment.depth_mw is None else segment.depth_mw,
        np.nan_to_num(rows["depth_mw"], nan=np.inf),
    )
    return parts.case.overridden(table, usual, rows["stage_id"], rows["block_id"], depths)


def _as_shares(tiers: list[tuple[Floats, float]], demand: Floats | None, exists: Any) -> Any:
    """An `unserved_cost`, if each tier is the same share of every demand."""
    if len(tiers) == 1:
        return tiers[0][1]
    if demand is None:
        return None
    if not (is_served := exists & (demand > 0)).any():
        return tiers[-1][1]
    reached = np.minimum(np.cumsum([depths[is_served] / demand[is_served] for depths, _ in tiers], axis=0), 1.0)
    if np.ptp(reached, axis=1).max() > ALIKE:
        return None
    return [
        [width, cost] for width, (_, cost) in zip(np.diff(reached[:, 0], prepend=0).tolist(), tiers) if width > ALIKE
    ]


def _add_line(parts: Parts, line: schemas.Line) -> None:
    case, name = parts.case, parts.names["line", line.id]
    direct, back = (
        case.figures("line_bounds", line.id, key, usual) * case.in_service(line) for key, usual in line.capacity
    )
    usual_cost = case.penalties.line.exchange_cost if line.exchange_cost is None else line.exchange_cost
    cost = case.figures("penalty_overrides_line", line.id, "exchange_cost", usual_cost)
    source, to = parts.names["bus", line.source_bus_id], parts.names["bus", line.target_bus_id]
    parts.add("lines", name, source=source, to=to, capacity=direct, back=back, cost=cost)
    sent, sent_back = Linear.of(name, "sent"), Linear.of(name, "sent_back")
    for variable, linear in (("line_direct", sent), ("line_reverse", sent_back), ("line_exchange", sent - sent_back)):
        parts.variables[variable, line.id] = linear


def _add_generator(parts: Parts, kind: str, unit: Any, least: Any, most: Floats, cost: Floats, **rest: Any) -> Linear:
    name, in_service = parts.names[kind, unit.id], parts.case.in_service(unit)
    if np.any((least > most) & in_service & (parts.case.hours > 0)):
        raise parts.case.files.fault(
            schemas.ENTITIES[kind][0], f"{unit.name} must give more than it may; correct its bounds."
        )
    limits = {"capacity": most * in_service, "min_output": least * in_service}
    parts.add("generators", name, bus=parts.names["bus", unit.bus_id], cost=cost, **limits, **rest)
    return Linear.of(name, "power")


def _add_thermal(parts: Parts, unit: schemas.Thermal) -> None:
    usual = {"min_generation_mw": unit.generation.min_mw, "max_generation_mw": unit.generation.max_mw}
    least, most = (parts.case.figures("thermal_bounds", unit.id, key, figure) for key, figure in usual.items())
    cost = parts.case.figures("thermal_bounds", unit.id, "cost_per_mwh", unit.cost_per_mwh)
    parts.variables["thermal_generation", unit.id] = _add_generator(parts, "thermal", unit, least, most, cost)
    if unit.anticipated_config:
        parts.case.omissions.add("anticipation", unit.name)


def _add_source(parts: Parts, unit: schemas.Source, weather: Weather) -> None:
    """As in novomodelo, the cost of curtailing is a gain on what is not curtailed."""
    case, (capacity, available) = parts.case, weather.source(unit)
    usual = case.penalties.non_controllable_source if unit.curtailment_cost is None else unit
    cost = -case.figures("penalty_overrides_ncs", unit.id, "curtailment_cost", usual.curtailment_cost)
    least = 0.0 if unit.allow_curtailment else capacity
    power = _add_generator(parts, "ncs", unit, least, capacity, cost, available=available)
    parts.variables["non_controllable_generation", unit.id] = power


def _add_contract(parts: Parts, contract: schemas.Contract) -> None:
    case, name = parts.case, parts.names["contract", contract.id]
    least, most = (case.figures("contract_bounds", contract.id, key, usual) for key, usual in contract.limits)
    price = case.figures("contract_bounds", contract.id, "price_per_mwh", contract.price_per_mwh)
    if contract.type == "import":
        parts.variables["contract_import", contract.id] = _add_generator(
            parts, "contract", contract, least, most, price
        )
        return
    least, most = least * case.in_service(contract), most * case.in_service(contract)
    parts.add("markets", name, bus=parts.names["bus", contract.bus_id], price=-price, sell=float(most.max()))
    sold = parts.variables["contract_export", contract.id] = Linear.of(name, "power") * -1.0
    parts.limit(f"{name} limits", sold, np.where(least > 0, least, -np.inf), np.where(most < most.max(), most, np.inf))
