"""How each hydro of a case turns water into power in each stage, and the parameters that are computed from that."""

from functools import cache
from typing import Any

import numpy as np

from headrace.base.arrays import Floats
from headrace.core.model import Note
from headrace_plugins.models.network.novomodelo import schemas
from headrace_plugins.models.network.novomodelo.case import Case
from headrace_plugins.models.network.novomodelo.curves import Curves
from headrace_plugins.models.network.novomodelo.hulls import hull_planes
from headrace_plugins.models.network.routes import HM3

FILE, TABLE = "system/hydro_production_models.json", "hydro_energy_productivity"


class Productions:
    """A figure by stage is a column."""

    def __init__(self, case: Case) -> None:
        self.case, given = case, case.files.optional(FILE, schemas.ProductionModels)
        models = case.by_id(FILE, given.production_models, "hydro_id")
        self.curves = {number: Curves(case, hydro) for number, hydro in case.hydros.items()}
        self._by_stage = {
            number: [_in_stage(models.get(number), hydro, stage) for stage in case.stages]
            for number, hydro in case.hydros.items()
        }
        self._equivalent = cache(self._equivalent_productivity)
        if given.fpha_plane_reduction:
            text = (
                "fpha_plane_reduction is not applied: all the computed planes are kept, which is closer to the plants."
            )
            case.notes.append(Note(text, True))

    def _overridden(self, hydro: schemas.Hydro, column: str, usual: Any) -> Floats:
        return self.case.figures(TABLE, hydro.id, column, usual)[:, :1]

    def has_planes(self, hydro: schemas.Hydro) -> Any:
        return np.array([[own.model == "fpha"] for own in self._by_stage[hydro.id]])

    def productivity(self, hydro: schemas.Hydro) -> Floats:
        """In MW for each m3/s; 0 in a stage with planes."""
        given = np.array([[own.productivity_mw_per_m3s] for own in self._by_stage[hydro.id]], float)
        found = np.where(
            self.has_planes(hydro), 0.0, self._overridden(hydro, "equivalent_productivity_mw_per_m3s", given)
        )
        if np.isnan(found).any():
            stage = self.case.stage_ids[np.isnan(found).argmax()]
            raise self.case.files.fault(FILE, f"{hydro.name} has no productivity in stage {stage}; add one.")
        return found

    def reference_volume(self, hydro: schemas.Hydro) -> Floats:
        low, high = hydro.reservoir.min_storage_hm3, hydro.reservoir.max_storage_hm3
        given = (own.reference_volume for own in self._by_stage[hydro.id])
        return np.array([[own.volume_hm3 or low + own.percentile * (high - low)] for own in given])

    def planes(self, hydro: schemas.Hydro, runs: Any) -> list[Floats]:
        """By stage. A stage without any has one for its productivity, as has one in which the plant never runs."""
        levels_below: list[Any] = [None] * len(self.case.stages)
        if hydro.downstream_id is not None and (below := self.curves[hydro.downstream_id]).is_known:
            levels_below = below.level(self.reference_volume(below.hydro)).ravel().tolist()
        found, computed = [], dict[tuple[int, Any], Floats]()
        for t, (own, rate) in enumerate(zip(self._by_stage[hydro.id], self.productivity(hydro).ravel())):
            if own.model != "fpha" or not runs[t]:
                found.append(np.array([[0.0, rate, 0.0, 0.0]]))
            elif own.fpha_config and own.fpha_config.source == "computed":
                if (key := (id(own), levels_below[t])) not in computed:
                    computed[key] = self._computed_planes(hydro, own.fpha_config, levels_below[t])
                found.append(computed[key])
            else:
                found.append(self._given_planes(hydro, self.case.stages[t].id))
        if hydro.tailrace_flow.outflow_influences or hydro.tailrace_flow.incremental_inflow_influences:
            self.case.omissions.add("tailrace_influences", hydro.name)
        return found

    def _computed_planes(self, hydro: schemas.Hydro, settings: schemas.PlaneSettings, level: float | None) -> Floats:
        if not self.curves[hydro.id].is_known:
            raise self.case.files.fault(
                "hydro_geometry", f"{hydro.name}'s planes are computed from its rows; add them."
            )
        history = self.case.files.rows("inflow_history", hydro.id)["value_m3s"]
        return hull_planes(self.curves[hydro.id], settings, level, history.mean() if len(history) else 0.0)

    def _given_planes(self, hydro: schemas.Hydro, stage_id: int) -> Floats:
        rows = self.case.files.rows("fpha_hyperplanes", hydro.id)
        is_own = rows["stage_id"] == stage_id if stage_id in rows["stage_id"] else np.isnan(rows["stage_id"])
        if not is_own.any():
            raise self.case.files.fault(
                "fpha_hyperplanes", f"{hydro.name} has no planes in stage {stage_id}; add them."
            )
        constants = rows["gamma_0"] * np.nan_to_num(rows["kappa"], nan=1.0)
        by_spill = rows["gamma_s"] * hydro.tailrace_flow.own_outflow_factor
        return np.column_stack([constants, rows["gamma_q"], rows["gamma_v"], by_spill])[is_own]

    def _specific_productivity(self, hydro: schemas.Hydro) -> Floats:
        usual = np.array(hydro.specific_productivity_mw_per_m3s_per_m, float)
        return self._overridden(hydro, "specific_productivity_mw_per_m3s_per_m", usual)

    def _equivalent_productivity(self, number: int, is_integrated: bool) -> Floats:
        """At the reference volume, or else its mean over all volumes. It is NaN where the case does not tell."""
        hydro, curves = self.case.hydros[number], self.curves[number]
        low, high = hydro.reservoir.min_storage_hm3, hydro.reservoir.max_storage_hm3

        def at(level: Any) -> Floats:
            head = curves.net_head(level, curves.tailwater(hydro.generation.max_turbined_m3s))
            return np.asarray(self._specific_productivity(hydro) * head)

        if is_integrated:
            mean = at(curves.mean_level(low, high) if curves.is_known and high > low else np.nan)
            usual = np.where(np.isnan(mean), self._equivalent(number, False), mean)
            return self._overridden(hydro, "integrated_equivalent_productivity_mw_per_m3s", usual)
        if hydro.generation.model != "fpha":
            return self.productivity(hydro)
        usual = at(curves.level(self.reference_volume(hydro)) if curves.is_known else np.nan)
        return self._overridden(hydro, "equivalent_productivity_mw_per_m3s", usual)

    def computed(self, tag: str, number: int) -> Any:
        """A parameter of the generic constraints, or None for a tag that is not known."""
        hydro = self.case.hydros[number]
        low, high = hydro.reservoir.min_storage_hm3, hydro.reservoir.max_storage_hm3

        def accumulated(is_integrated: bool) -> Any:
            return sum(self._equivalent(below.id, is_integrated) for below in self.case.river_below(hydro))

        formulas = {
            "min_storage": lambda: low,
            "max_storage": lambda: high,
            "reference_volume": lambda: self.reference_volume(hydro),
            "reference_turbine": lambda: self._overridden(
                hydro, "reference_outflow_m3s", hydro.generation.max_turbined_m3s
            ),
            "specific_productivity": lambda: self._specific_productivity(hydro),
            "equivalent_productivity": lambda: self._equivalent(number, False),
            "accumulated_productivity": lambda: accumulated(False),
            "integrated_equivalent_productivity": lambda: self._equivalent(number, True),
            "integrated_equivalent_productivity_mwh_per_hm3": lambda: self._equivalent(number, True) / HM3,
            "integrated_accumulated_productivity": lambda: accumulated(True),
            "integrated_accumulated_productivity_mwh_per_hm3": lambda: accumulated(True) / HM3,
            "max_stored_energy": lambda: accumulated(True) * (high - low),
            "max_stored_energy_mwh": lambda: accumulated(True) * (high - low) / HM3,
        }
        return formulas[tag]() if tag in formulas else None  # type: ignore[no-untyped-call]


def _in_stage(given: schemas.ProductionModel | None, hydro: schemas.Hydro, stage: schemas.Stage) -> schemas.Production:
    if given is None:
        return schemas.Production(model=hydro.generation.model)
    for one in given.stage_ranges:
        if one.start_stage_id <= stage.id and (one.end_stage_id is None or stage.id <= one.end_stage_id):
            return one
    usual = schemas.Production(model=given.default_model or "constant_productivity")
    return next((one for one in given.seasons if one.season_id == stage.season_id), usual)
