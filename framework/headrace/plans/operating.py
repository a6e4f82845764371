"""What simulated years mean for those who run the dams: yearly figures, missed constraints and bands of volume."""

import numpy as np

from headrace.base.arrays import Arrays
from headrace.capabilities import Generating
from headrace.core.model import Model
from headrace.files.storage import Table
from headrace.plans import operation, tables
from headrace.plans.dating import YEAR
from headrace.scenarios import SETTLING_CYCLES

BAND = (5, 25, 50, 75, 95)  # percentiles
_SUPPLY = ("demand", "hydro", "thermal", "unserved", "price")


def settled_years(model: Model, traces: Arrays) -> Arrays:
    """Traces as (years, stages, units). A repeating plan's first years, which still feel the start, are left out."""
    cycles = {name: trace.reshape(len(trace), -1, model.horizon, len(model.units)) for name, trace in traces.items()}
    return {
        name: trace[:, min(SETTLING_CYCLES - 1, trace.shape[1] - 1) :].reshape(-1, *trace.shape[2:])
        for name, trace in cycles.items()
    }


def by_case(model: Model, decision: Table) -> list[Table]:
    """A table for each case, the usual one first. What is released includes the spill."""
    decision, ending = tables.without_grid(model, decision), "_m3s" if "date" in decision else ""
    figures = {name: decision[name] for name in (f"turbined{ending}", f"spilled{ending}") if name in decision}
    if model.grid is None:
        figures[f"released{ending}"] = sum(figures.values())
    others = f"pumped{ending}", "power_mw", "water_value", "water_value_per_mwh"
    figures |= {name: decision[name] for name in others if name in decision}
    cases, key = decision["case"], model.labels.unit
    return [
        {key: decision[key][cases == case]}
        | {f"{case}_{name}": cells[cases == case] for name, cells in figures.items()}
        for case in sorted(operation.CASES, key=lambda case: case != "usual")
    ]


def supply_now(model: Model, decision: Table) -> Table:
    """How a hydrothermal system meets the demand that a decision assumes, in each case."""
    rows = decision[model.labels.unit] == model.units[model.grid or 0].name
    return {name: decision[name.replace("hydro", "turbined")][rows] for name in ("case", *_SUPPLY)}


def supply(model: Model, years: Arrays) -> Table:
    """How a hydrothermal system meets its demand: means by stage."""
    grid = {name: trace[..., model.grid or 0] for name, trace in years.items()}
    means = {name: grid[name.replace("hydro", "turbined")].mean(axis=0) for name in _SUPPLY}
    chances = {"shortage_chance_percent": 100 * (grid["unserved"] > 1e-9 * grid["demand"]).mean(axis=0)}
    return {"stage": np.arange(1, model.horizon + 1), **means, **chances}


def by_unit(model: Model, years: Arrays) -> Table:
    """Means for a year; or for all the stages, if they have no dates or are a near term."""
    is_yearly = model.labels.seconds and not model.near_term
    length, period = (sum(model.labels.seconds) / YEAR, "yearly") if is_yearly else (1.0, "horizon")
    length = round(length) if abs(length - round(length)) < 0.005 and round(length) else length
    names = [name for name in ("energy", "pump_energy", "revenue", *tables.FLOWS[1:]) if name in years]
    means = {f"{period}_{name}": years[name].sum(axis=1).mean(axis=0) / length for name in names}
    return tables.without_grid(model, tables.by_unit(model, means))


def soft_constraints(model: Model, years: Arrays) -> Table:
    """The chance of missing each, in any one stage that has it and at least once over the stages."""
    if not isinstance(model, Generating):
        return {}
    missed: dict[str, list[np.ndarray]] = {}
    for t in range(model.horizon):
        for duty, flags in model.missed_duties(t, {name: trace[:, t] for name, trace in years.items()}).items():
            missed.setdefault(duty, []).append(flags)
    rows = []
    for duty, flags in ((duty, np.array(by_stage)) for duty, by_stage in missed.items()):
        for i in (i for i in model.listing() if np.isfinite(flags[:, :, i]).any()):
            ever, each = 100 * (flags[:, :, i] == 1).any(axis=0).mean(), 100 * np.nanmean(flags[:, :, i])
            names = {model.labels.unit: model.units[i].name, "duty": duty}
            rows.append(names | {"missed_at_least_once_percent": ever, "stages_missed_percent": each})
    return tables.from_rows(rows)


def volume_bands(model: Model, years: Arrays) -> Table:
    """Percentiles of each store's volume at each stage's end."""
    stores = [i for i in model.listing() if model.units[i].points > 1]
    store, stage = np.indices((len(stores), model.horizon)).reshape(2, -1)
    bands = np.percentile(years["volume_end"][:, :, stores], BAND, axis=0) if stores else np.zeros((len(BAND), 0, 0))
    names = np.array([model.units[i].name for i in stores], object)[store]
    keys = {model.labels.unit: names, "stage": stage + 1, **tables.stage_dates(model, stage)}
    return keys | {f"p{share}_volume": band.T.ravel() for share, band in zip(BAND, bands)}
