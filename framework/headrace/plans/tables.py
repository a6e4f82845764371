"""Results as columns, which become CSV files, data frames and console tables."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from headrace.base.arrays import Arrays
from headrace.core.model import Model, ModelBase
from headrace.files.storage import Table
from headrace.plans.rounding import column_cells

FLOWS = ("inflow", "turbined", "spilled", "pumped", "withdrawn")
_STOCKS = (
    "volume",
    "volume_start",
    "volume_end",
    "upstream",
    "storage",
    "initial",
    "water",
    "limit",
    "demand",
    "output",
    "minimum",
    "capacity",
    "released",
    "thermal",
    "unserved",
    "hydro",
)
_MONEY = (
    "gain",
    "revenue",
    "payoff",
    "policy",
    "short_foresight",
    "perfect_foresight",
    "run_of_river",
    "bound",
    "estimate",
)


def unit_names(model: Model) -> Any:
    """In the user's order."""
    return np.array([model.units[i].name for i in model.listing()], object)


def by_unit(model: Model, columns: Arrays) -> Table:
    """A row for each unit, from columns in the model's order."""
    return {model.labels.unit: unit_names(model)} | {name: column[model.listing()] for name, column in columns.items()}


def overview(model: Model) -> Table:
    feeds = np.array(["" if unit.feeds is None else model.units[unit.feeds].name for unit in model.units], object)
    columns, floors = model.overview(), np.array([unit.minimum for unit in model.units], float)
    if floors.any() and "storage" in columns:
        sizes = {"minimum": floors, "capacity": floors + columns["storage"], "usable_storage": columns.pop("storage")}
        columns = sizes | columns
    return without_grid(model, by_unit(model, {"downstream": feeds, **columns}))


def plants(model: Model) -> list[int]:
    """In the user's order, without the unit that stands for a hydrothermal system's grid."""
    return [i for i in model.listing() if i != model.grid]


def without_grid(model: Model, table: Table) -> Table:
    if (grid := model.grid) is None or not table:
        return table
    rows = np.asarray(table[model.labels.unit]) != model.units[grid].name
    return {name: np.asarray(column)[rows] for name, column in table.items() if name != "downstream"}


def is_plain(model: Model) -> bool:
    """With neither dates nor any feature, its units of energy and time are unknown, and its tables leave them out."""
    return not (model.labels.seconds or model.outlook.features)


def regime_names(model: ModelBase, regimes: Any) -> Any:
    return np.array(model.outlook.regimes, object)[regimes]


def stage_dates(model: ModelBase, stages: Any) -> Table:
    """A column of first days, if the stages have them. `stages` count from 0."""
    return {"date": np.array(model.labels.stages, object)[stages]} if model.labels.stages else {}


def in_users_terms(model: Model, stages: Any, steps: Table) -> Table:
    """Steps with their regimes named, and with dates, flows and powers where the stages have a length."""
    steps = {name: column for name, column in steps.items() if not (is_plain(model) and name in ("energy", "revenue"))}
    if "regime" in steps:
        steps["regime"] = regime_names(model, steps["regime"])
    if not model.labels.seconds:
        return steps
    seconds = np.array(model.labels.seconds)[stages]
    flows = {f"{name}_m3s": 1e6 * steps[name] / seconds for name in FLOWS if name in steps}
    power = {"power_mw": 3600 * steps["energy"] / seconds} if "energy" in steps else {}
    return {**steps, **stage_dates(model, stages), **flows, **power}


def trajectories(model: Model, traces: Arrays, key: str = "scenario", labels: Sequence[Any] | None = None) -> Table:
    """A row for each scenario, stage and unit; and for each year, if the stages repeat. All count from 1."""
    scenario, step, unit = np.indices(next(iter(traces.values())).shape if traces else (0, 0, 0)).reshape(3, -1)
    first = scenario + 1 if labels is None else np.array(labels, object)[scenario]
    (cycle, stage) = np.divmod(step, model.horizon)
    keys = {key: first, **({"year": cycle + 1} if cycle.any() else {}), "stage": stage + 1}
    steps = {name: trace[:, :, model.listing()].ravel() for name, trace in traces.items()}
    return {**keys, model.labels.unit: unit_names(model)[unit], **in_users_terms(model, stage, steps)}


def with_units(model: ModelBase, table: Table) -> Table:
    """The table under headings for people."""
    labels = model.labels
    stock, money, energy = labels.stock, labels.money, "MWh" if labels.seconds else "energy units"
    each = f"{money}/{energy.removesuffix('s')}"
    units = dict.fromkeys([*FLOWS, *_STOCKS], stock) | dict.fromkeys(_MONEY, money) | {"price": each}
    units |= dict.fromkeys(("water_value", "multiplier"), f"{money}/{stock.removesuffix('s')}")
    units |= {"energy": energy, "pump_energy": energy}

    endings = {"_m3s": "m³/s", "_mw": "MW", "_per_mwh": each, "_percent": "%", "_per_hm3": f"{money}/hm³"}
    endings |= {"_mwh": "MWh", "_hm3": "hm³"}

    def heading(name: str) -> str:
        for ending, unit in endings.items():
            if name.endswith(ending):
                return f"{name.removesuffix(ending).replace('_', ' ')} ({unit})"
        unit = units.get(name) or units.get(name.partition("_")[2]) or units.get(name.rpartition("_")[2], "")
        return name.replace("_", " ") + (f" ({unit})" if unit else "")

    return {heading(name): column for name, column in table.items()}


def from_rows(rows: Sequence[dict[str, Any]]) -> Table:
    return {key: [row.get(key) for row in rows] for key in dict.fromkeys(key for row in rows for key in row)}


def readable(value: Any) -> str:
    """A cell, for people."""
    if value is None or value != value:
        return ""
    if isinstance(value, float):
        return f"{value:,.0f}" if abs(value) >= 1e4 else f"{value + 0.0:,.{5 if abs(value) >= 100 else 4}g}"
    return str(value)


def as_console(table: Table) -> str:
    from tabulate import tabulate

    table = {name.replace(" (", "\n(", 1) if len(table) > 5 else name: column for name, column in table.items()}
    aligns = ["left" if any(isinstance(cell, str) for cell in column) else "right" for column in table.values()]
    cells = {name: column_cells(column) for name, column in table.items()}
    return str(tabulate(cells, headers="keys", disable_numparse=True, colalign=aligns))


def as_frame(table: Table, **remarks: str) -> Any:
    import pandas

    frame = pandas.DataFrame(dict(table))
    frame.attrs.update(remarks)
    return frame
