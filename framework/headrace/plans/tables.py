"""Results as columns, which become CSV files, data frames and console tables."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from headrace.base.arrays import Arrays
from headrace.core.interfaces import Model
from headrace.files.storage import Table


def unit_names(model: Model) -> Any:
    """In the user's order."""
    return np.array([model.units[i].name for i in model.listing()], object)


def by_unit(model: Model, columns: Arrays) -> Table:
    """A row for each unit, from columns in the model's order."""
    return {model.labels.unit: unit_names(model)} | {name: column[model.listing()] for name, column in columns.items()}


def overview(model: Model) -> Table:
    feeds = np.array(["" if unit.feeds is None else model.units[unit.feeds].name for unit in model.units], object)
    return by_unit(model, {"downstream": feeds, **model.overview()})


def trajectories(model: Model, traces: Arrays, key: str = "scenario", labels: Sequence[Any] | None = None) -> Table:
    """A row for each scenario, stage and unit. Scenarios and stages count from 1."""
    scenario, stage, unit = np.indices(next(iter(traces.values())).shape if traces else (0, 0, 0)).reshape(3, -1)
    first = scenario + 1 if labels is None else np.array(labels, object)[scenario]
    keys = {key: first, "stage": stage + 1, model.labels.unit: unit_names(model)[unit]}
    return keys | {name: trace[:, :, model.listing()].ravel() for name, trace in traces.items()}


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

    aligns = ["left" if any(isinstance(cell, str) for cell in column) else "right" for column in table.values()]
    cells = {name: list(map(readable, column)) for name, column in table.items()}
    return str(tabulate(cells, headers="keys", disable_numparse=True, colalign=aligns))


def as_frame(table: Table) -> Any:
    import pandas

    return pandas.DataFrame(dict(table))
