"""A case's hydros as lakes. Each balances over the whole stage, and one whose volume is fixed stores nothing."""

import math
from typing import Any

import numpy as np

from headrace.base.arrays import Floats
from headrace.core.model import Note
from headrace_plugins.models.network.novomodelo import schemas
from headrace_plugins.models.network.novomodelo.case import Case
from headrace_plugins.models.network.novomodelo.curves import Curves
from headrace_plugins.models.network.novomodelo.parts import Linear, Parts
from headrace_plugins.models.network.routes import HM3
from headrace_plugins.models.network.spec import SEA


def has_dam(case: Case, hydro: schemas.Hydro) -> Any:
    """By stage, as a column: whether it is in service or being filled. Otherwise all water passes it at once."""
    if hydro.filling:
        return case.stage_ids[:, None] >= hydro.filling.start_stage_id
    return case.in_service(hydro)


class Lake:
    def __init__(self, parts: Parts, hydro: schemas.Hydro, curves: Curves) -> None:
        self.parts, self.case, self.hydro, self.name = parts, parts.case, hydro, parts.names["hydro", hydro.id]
        self.has_dam = has_dam(self.case, hydro)
        self.downstream = SEA if hydro.downstream_id is None else parts.names["hydro", hydro.downstream_id]
        self.delay = 0.0 if hydro.downstream_id is None else hydro.travel_time_hours
        self.part = parts.add("lakes", self.name, spill_to=self.downstream, spill_delay=self.delay)
        self.fixed_volume = self._add_storage()
        self._add_losses(curves)

    def _water_penalty(self, name: str) -> Floats:
        """For each hm3."""
        return self.case.hydro_penalty(self.hydro, name) / HM3

    def _add_storage(self) -> float | None:
        """Returns its volume, if that cannot change."""
        case, hydro, parts, name = self.case, self.hydro, self.parts, self.name
        low, high = hydro.reservoir.min_storage_hm3, hydro.reservoir.max_storage_hm3
        floors = case.hydro_bound(hydro, "min_storage_hm3", low)[:, :1]
        ceilings = case.hydro_bound(hydro, "max_storage_hm3", high)[:, :1]
        initial = self._initial_volume()
        if not hydro.filling and ((floors == initial) & (ceilings == initial))[self.has_dam].all():
            parts.set(self.part, capacity=0.0)
            volume = mean = Linear.of(name, "inflow") * 0.0 + Linear({}, initial)
        else:
            volume, mean = Linear.of(name, "volume"), Linear.of(name, "mean_volume")
            self._bound_storage(initial, floors, np.where(self.has_dam, ceilings, np.maximum(ceilings, high)))
            still = np.where(self.has_dam, np.nan, 0.0)
            parts.limit(f"{name} out of service", volume - mean, still, still)
        for end, linear in (("final", volume), ("initial", mean * 2.0 - volume)):
            parts.variables[f"hydro_storage_{end}", hydro.id] = linear
            parts.variables[f"hydro_useful_volume_{end}", hydro.id] = linear - Linear({}, low)
        parts.variables["hydro_storage", hydro.id] = volume
        return None if self.part["capacity"] else initial

    def _initial_volume(self) -> float:
        reservoir, given = self.hydro.reservoir, self.case.starts[self.hydro.id].storage_hm3
        may_be_empty = self.hydro.filling or not self.has_dam[0, 0]
        low, high = 0.0 if may_be_empty else reservoir.min_storage_hm3, reservoir.max_storage_hm3
        initial = min(max(given or 0.0, low), high)
        if low < high and (given is None or not math.isclose(given, initial, rel_tol=1e-6)):
            fault = (
                "has no storage at the start" if given is None else f"would start outside its range, at {given:g} hm³"
            )
            self.case.notes.append(Note(f"{self.name} {fault}, so it starts at {initial:g}.", True))
        return initial

    def _bound_storage(self, initial: float, floors: Floats, ceilings: Floats) -> None:
        """Floors above the lowest become a guide. A lake that is being filled has no hard one."""
        hydro, parts = self.hydro, self.parts
        if hydro.filling:
            self._add_filling(hydro.filling, initial, floors)
            floors = np.zeros_like(floors)
        lowest = float(min(initial, floors[self.has_dam].min(initial=np.inf)))
        if initial > ceilings.max():  # a network's lake starts within its highest capacity
            parts.limit(f"{self.name} ceiling", Linear.of(self.name, "volume"), most=ceilings)
            ceilings = np.full_like(ceilings, initial)
        parts.set(self.part, capacity=ceilings, min_volume=lowest, initial=initial)
        if (guide := np.where(self.has_dam, floors, lowest)).max() > lowest:
            parts.set(self.part, guide=guide, guide_penalty=parts.prohibitive_for_water(f"{self.name}'s floor"))

    def _add_filling(self, filling: schemas.Filling, initial: float, floors: Floats) -> None:
        """A target that rises until it enters service, and from then on a soft floor."""
        case, hydro = self.case, self.hydro
        is_filling = self.has_dam & ~case.in_service(hydro)
        rates = case.hydro_bound(hydro, "filling_min_rate_m3s", filling.filling_min_rate_m3s)[:, :1]
        targets = np.minimum(initial + (HM3 * case.stage_hours * rates * is_filling).cumsum(axis=0), floors)
        least = np.where(self.has_dam, np.where(is_filling, targets, floors), -np.inf)
        costs = (
            case.hydro_penalty(hydro, f"{key}_cost") for key in ("filling_target_violation", "storage_violation_below")
        )
        penalty = np.where(is_filling, *costs)
        self.parts.limit(f"{self.name} filling", Linear.of(self.name, "volume"), least, penalty=penalty)

    def _add_losses(self, curves: Curves) -> None:
        """Water that comes back to the river counts with the rain."""
        withdrawal = self._withdrawal()
        if (withdrawal > 0).any():
            penalty = self._water_penalty("water_withdrawal_violation_neg_cost")
            self.parts.set(self.part, withdrawal=withdrawal.clip(0), withdrawal_penalty=penalty)
        constant, by_volume = self._evaporation(curves)
        if self.fixed_volume is not None:
            constant, by_volume = constant + by_volume * self.fixed_volume, 0 * by_volume
        if (constant := constant + np.minimum(withdrawal, 0.0)).any() or by_volume.any():
            line = [self.parts.written(constant), self.parts.written(by_volume)]
            penalty = self._water_penalty("evaporation_violation_neg_cost")
            self.parts.set(self.part, net_evaporation=line, evaporation_penalty=penalty)

    def _withdrawal(self) -> Floats:
        """Its own, and that of the sites just above it that have no dam yet."""
        case = self.case

        def with_those_above(hydro: schemas.Hydro) -> Floats:
            total = case.hydro_bound(hydro, "water_withdrawal_m3s", 0.0)[:, :1]
            for above in case.hydros.values():
                if above.downstream_id == hydro.id and not (has_own := has_dam(case, above)).all():
                    total = total + np.where(has_own, 0.0, with_those_above(above))
            return total

        return np.asarray(with_those_above(self.hydro) * self.has_dam)

    def _evaporation(self, curves: Curves) -> tuple[Floats, Floats]:
        """In m3/s, and in m3/s for each hm3, at the rate of the month in which each stage starts."""
        given, reservoir = self.hydro.evaporation, self.hydro.reservoir
        if not (given and curves.is_known):
            return np.zeros(self.has_dam.shape), np.zeros(self.has_dam.shape)
        months = np.array([[stage.start_date] for stage in self.case.stages], "datetime64[M]")
        hours = ((months + np.timedelta64(1, "M")).astype("datetime64[h]") - months.astype("datetime64[h]")).astype(
            float
        )
        of_year, middle = months.astype(int) % 12, (reservoir.min_storage_hm3 + reservoir.max_storage_hm3) / 2
        by_area = np.take(given.coefficients_mm, of_year) / 1000 / (HM3 * hours) * self.has_dam
        constant, slope = curves.area_line(np.take(given.reference_volumes_hm3 or [middle] * 12, of_year))
        return by_area * constant, by_area * slope

    def limit_releases(self, turbined: Linear, has_other_outlets: bool) -> None:
        """The case's outflow is what is turbined and spilled. A network's counts every outlet but a pump."""
        case, hydro, parts, name = self.case, self.hydro, self.parts, self.name
        spill = parts.variables["hydro_spillage", hydro.id] = Linear.of(name, "spill") * self.has_dam
        outflow = parts.variables["hydro_outflow", hydro.id] = turbined + spill
        parts.set(self.part, spill_cost=self._water_penalty("spillage_cost") * self.has_dam)
        least, most = (self._release_limit(key, usual) for key, usual in hydro.outflow)
        below, above = (case.hydro_penalty(hydro, f"outflow_violation_{side}_cost") for side in ("below", "above"))
        if has_other_outlets:
            parts.limit(f"{name} least outflow", outflow, least, penalty=below)
        elif np.isfinite(least).any():
            parts.set(self.part, min_outflow=least.clip(0), outflow_penalty=below / HM3)
        parts.limit(f"{name} most outflow", outflow, most=most, penalty=above)
        least, most = (self._release_limit(key, usual) for key, usual in hydro.spillage)
        if np.isfinite(most).all() and not np.ptp(most, axis=1).any():
            parts.set(self.part, max_spill=most, spill_penalty=parts.prohibitive_for_water(f"{name}'s spillway"))
            most = np.full_like(most, np.inf)
        parts.limit(f"{name} spill", spill, least, most)

    def _release_limit(self, column: str, usual: float | None) -> Floats:
        """It is infinite where there is none."""
        limits = self.case.hydro_bound(self.hydro, column, usual)
        if column.startswith("min"):
            return np.where(self.has_dam & (limits > 0), limits, -np.inf)
        return np.where(self.has_dam, limits, np.inf)

    def last_release(self) -> float:
        """The mean m3/s of what is on its way down when the study starts."""
        if not self.delay:
            return 0.0
        case, flows, mean = self.case, set[float](), 0.0
        for window in case.starts[self.hydro.id].past_defluences:
            ago = [24 * (case.stages[0].start_date - day).days for day in (window.start_date, window.end_date)]
            if hours := np.ptp(np.clip(ago, 0, self.delay)):
                flows.add(window.value_m3s)
                mean += window.value_m3s * hours / self.delay
        is_uneven = self.delay > case.stage_hours[0, 0] and not np.allclose(list(flows), mean)
        if is_uneven or not (self.has_dam & has_dam(case, case.river_below(self.hydro)[1])).all():
            case.omissions.add("uneven_travel", self.hydro.name)
        return float(mean)
