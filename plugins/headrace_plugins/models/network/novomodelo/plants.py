"""A hydro's turbines. Its unit groups become one plant for each bus that they feed."""

from typing import Any, NamedTuple

import numpy as np

from headrace.base.arrays import Floats
from headrace_plugins.models.network.figures import planes_by_stage
from headrace_plugins.models.network.novomodelo import schemas
from headrace_plugins.models.network.novomodelo.lakes import Lake
from headrace_plugins.models.network.novomodelo.parts import Linear
from headrace_plugins.models.network.novomodelo.production import Productions
from headrace_plugins.models.network.routes import HM3

ROUNDING = 1e-9  # of a limit


class Limits(NamedTuple):
    """By stage and block."""

    least_flow: Floats
    most_flow: Floats
    least_power: Floats
    most_power: Floats

    @property
    def can_run(self) -> Any:
        return (self.most_flow > ROUNDING) & (self.most_power > ROUNDING)

    def where(self, is_kept: Any) -> "Limits":
        return Limits._make(limit * is_kept for limit in self)

    @classmethod
    def total(cls, several: list["Limits"]) -> "Limits":
        return cls._make(np.sum(several, axis=0))


class Turbines:
    def __init__(self, lake: Lake, productions: Productions) -> None:
        self.lake, self.parts, self.case, self.hydro = lake, lake.parts, lake.case, lake.hydro
        self._productions, self._rate = productions, productions.productivity(lake.hydro)
        declared = self._limits("hydro_bounds", self.hydro.id, self.hydro.generation)
        self._own = declared.where(declared.can_run & self.case.in_service(self.hydro))
        self._groups = [
            (group, self._limits("hydro_unit_group_bounds", (self.hydro.id, group.id), group))
            for group in self.hydro.unit_groups
        ]

    def _limits(self, table: str, key: Any, usual: schemas.TurbineLimits) -> Limits:
        return Limits._make(
            self.case.figures(table, key, name, getattr(usual, name)) for name in schemas.TurbineLimits.model_fields
        )

    def _within_power(self, limits: Limits) -> Limits:
        """With a constant productivity, a limit on power is one on flow."""
        flows = np.divide(limits.most_power, self._rate, out=limits.most_flow.copy(), where=self._rate > 0)
        return limits._replace(most_flow=np.minimum(limits.most_flow, flows))

    def add(self) -> Linear:
        """Returns all that is turbined."""
        hydro, variables, cells = self.hydro, self.parts.variables, self._by_bus()
        last_release, nothing = self.lake.last_release(), Linear.of(self.lake.name, "spill") * 0.0
        running = {bus: limits for bus, limits in cells.items() if limits.can_run.any()}
        least_flow, least_power = self._plant_minima()
        flows, powers = dict.fromkeys(cells, nothing), dict.fromkeys(cells, nothing)
        for bus, limits in running.items():
            if len(running) == 1:
                floors = np.maximum([limits.least_flow, limits.least_power], [least_flow, least_power])
                limits = limits._replace(least_flow=floors[0], least_power=floors[1])
            wish = f"{self.lake.name} plant" + (f" at {self.parts.names['bus', bus]}" if len(running) > 1 else "")
            way = self._add_waterway(wish, last_release / len(running))
            flows[bus], powers[bus] = self._equip(way, bus, limits)
        if last_release and not running:
            self._add_waterway(f"{self.lake.name} river", last_release)["max_flow"] = 0.0
        for name, by_bus in (("hydro_turbined", flows), ("hydro_generation", powers)):
            variables |= {(name, hydro.id, bus): linear for bus, linear in by_bus.items()}
            variables[name, hydro.id] = Linear.total(by_bus.values())
        if len(running) > 1:
            self._limit_together(Limits.total(list(running.values())), least_flow, least_power)
        capacity = sum(limits.most_power for _, limits in self._groups) * self.case.in_service(hydro)
        variables["hydro_availability", hydro.id] = Linear({}, capacity)
        return variables["hydro_turbined", hydro.id]

    def _by_bus(self) -> dict[int, Limits]:
        own, cells = self._within_power(self._own), {}
        for bus in sorted({group.bus_id for group, _ in self._groups}):
            groups = [
                limits.where(limits.can_run & own.can_run) for group, limits in self._groups if group.bus_id == bus
            ]
            total = Limits.total(list(map(self._within_power, groups)))
            most_flow, most_power = (
                np.minimum(total.most_flow, own.most_flow),
                np.minimum(total.most_power, own.most_power),
            )
            cells[bus] = total._replace(most_flow=most_flow, most_power=most_power)
        return cells

    def _plant_minima(self) -> tuple[Floats, Floats]:
        """They count only where they exceed the groups' own, and less those of the groups that cannot run."""
        declared = Limits.total([limits for _, limits in self._groups])
        idle = Limits.total([limits.where(~limits.can_run) for _, limits in self._groups])
        can_run = np.any([limits.can_run for _, limits in self._groups], axis=0)
        flow, power = (
            np.where(can_run & (own > getattr(declared, key) * (1 + ROUNDING)), own - getattr(idle, key), 0.0)
            for key, own in (("least_flow", self._own.least_flow), ("least_power", self._own.least_power))
        )
        return flow, power

    def _penalty(self, what: str) -> Floats:
        return self.case.hydro_penalty(self.hydro, f"{what}_violation_below_cost")

    def _limit_together(self, cells: Limits, least_flow: Floats, least_power: Floats) -> None:
        for what, least, of_cells, most, most_of_cells in (
            ("turbined", least_flow, cells.least_flow, self._own.most_flow, cells.most_flow),
            ("generation", least_power, cells.least_power, self._own.most_power, cells.most_power),
        ):
            total, name = self.parts.variables[f"hydro_{what}", self.hydro.id], self.lake.name
            self.parts.limit(f"{name} most {what}", total, most=_where_below(most, most_of_cells))
            if (least * of_cells).any():  # a shortfall would be charged twice
                self.case.omissions.add("plant_minima", self.hydro.name)
            least = np.where((least > 0) & (of_cells == 0), least, -np.inf)
            self.parts.limit(f"{name} least {what}", total, least, penalty=self._penalty(what))

    def _add_waterway(self, wish: str, last_flow: float) -> dict[str, Any]:
        lake = self.lake
        route = {"source": lake.name, "to": lake.downstream, "delay": lake.delay, "last_flow": last_flow}
        return self.parts.add("waterways", self.parts.new_name(wish), **route)

    def _equip(self, way: dict[str, Any], bus: int, limits: Limits) -> tuple[Linear, Linear]:
        """Returns its flow and its power."""
        parts, name, max_flow = self.parts, way["name"], float(limits.most_flow.max())
        flow, power, available = Linear.of(name, "flow"), Linear.of(name, "power"), limits.most_flow / max_flow
        cost = self.case.hydro_penalty(self.hydro, "turbined_cost") / HM3
        parts.set(way, bus=parts.names["bus", bus], max_flow=max_flow, available=available, flow_cost=cost)
        if (has_planes := self._productions.has_planes(self.hydro)).any():
            ratings = np.divide(limits.most_power, available, out=np.zeros_like(available), where=available > 0)
            rating = ratings.max(axis=1, keepdims=True)
            parts.set(way, power=np.where(rating > 0, rating, rating.max()))
            self._add_planes(way, bus, limits.can_run.any(axis=1))
            is_linear = ~has_planes & limits.can_run
            parts.limit(f"{name} productivity", power - flow * self._rate, np.where(is_linear, 0.0, -np.inf))
            reach = rating * available
            if (excess := self._cheap_excess(way, limits.most_power * has_planes)) is not None:
                power, reach = power + excess, reach + limits.most_power
            parts.limit(f"{name} most generation", power, most=_where_below(limits.most_power, reach))
        else:
            parts.set(way, power=self._rate * max_flow)
        if limits.least_flow.any():
            parts.set(way, min_flow=limits.least_flow, shortfall_penalty=self._penalty("turbined") / HM3)
        least = np.where(limits.least_power > 0, limits.least_power, -np.inf)
        parts.limit(f"{name} least generation", power, least, penalty=self._penalty("generation"))
        return flow, power

    def _add_planes(self, way: dict[str, Any], bus: int, runs: Any) -> None:
        """The plants of one hydro share all but the term for flow."""
        groups, lake = self.hydro.unit_groups, self.lake
        share = sum(g.max_turbined_m3s for g in groups if g.bus_id == bus) / (
            sum(g.max_turbined_m3s for g in groups) or 1.0
        )
        table = planes_by_stage(
            [own * [share, 1.0, share, share] for own in self._productions.planes(self.hydro, runs)]
        )
        penalty = self.case.hydro_penalty(self.hydro, "fpha_violation_cost")
        for k, (constant, by_flow, by_volume, by_spill) in enumerate(table[..., None], 1):
            if lake.fixed_volume is not None:
                constant += by_volume * lake.fixed_volume
                by_volume[:] = 0.0
            lack = np.maximum(-constant - by_volume * lake.part.get("min_volume", 0.0), 0.0)
            if (
                is_negative := lack > ROUNDING * np.max(way["power"])
            ).any():  # at no flow; a constraint can be soft there
                terms = [Linear.of(way["name"], "flow") * by_flow, Linear.of(lake.name, "spill") * by_spill]
                terms += [Linear.of(lake.name, "mean_volume") * by_volume] if by_volume.any() else []
                above = Linear.of(way["name"], "power") - Linear.total(terms)
                self.parts.limit(
                    f"{way['name']} plane {k}", above, most=np.where(is_negative, constant, np.inf), penalty=penalty
                )
            constant += lack
        planes = [[self.parts.written(figures) for figures in plane] for plane in table[..., None]]
        self.parts.set(way, planes=planes, plane_penalty=penalty if table[:, 3].any() else None)

    def _cheap_excess(self, way: dict[str, Any], capacity: Floats) -> Linear | None:
        """The case lets output pass any plane, at a cost. Where that is below a deficit's, it is a source of power."""
        cost = self.case.hydro_penalty(self.hydro, "fpha_violation_cost")
        if cost.min() >= self.parts.dearest_deficit:
            return None
        name = self.parts.new_name(f"{way['name']} above planes")
        self.parts.add("generators", name, bus=way["bus"], capacity=capacity, cost=cost)
        return Linear.of(name, "power")


def _where_below(limit: Floats, reach: Floats) -> Floats:
    """A limit is needed only where the other limits leave more."""
    return np.where(limit < reach * (1 - ROUNDING), limit, np.inf)
