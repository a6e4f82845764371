"""A valley's dams from a spreadsheet with a row for each: `dams: {file: plants.csv}`."""

import re
from pathlib import Path
from typing import Annotated, Any

import pydantic

from headrace.base.errors import InputError, suggest
from headrace_plugins.models.files.document import Entries
from headrace_plugins.models.files.names import fold
from headrace_plugins.models.files.overrides import merged
from headrace_plugins.models.files.schema import Problems, Text, normal_key
from headrace_plugins.models.files.text import number
from headrace_plugins.models.records import units
from headrace_plugins.models.records.cells import Cells, is_comment, read_cells
from headrace_plugins.models.records.measures import Field, Measures, refuse_broken_text, unit_row
from headrace_plugins.models.records.spec import TableSpec
from headrace_plugins.models.records.units import MEAN_MONTH, Unit
from headrace_plugins.models.valley.spec import AS_FLOWS, DamSpec

_TURBINE = {"max_flow": "max_flow", "power": "power", "turbine_max": "max", "turbine_step": "step"}
_PUMP = {"pump_max_flow": "max_flow", "pump_power": "power", "pump_max": "max", "pump_energy": "energy"}
_NO_COLUMNS = ("turbine", "pump", "head", *DamSpec.since_format_3)
_FIELDS = [*(key for key in DamSpec.model_fields if key not in _NO_COLUMNS), *_TURBINE, *_PUMP]
_TEXTS = ("name", "downstream", "peaking")
_BY_UNIT = {
    "hm3": (
        "capacity", "initial", "min_volume", "target", "guide_volume", *AS_FLOWS.values(), "turbine_max",
        "turbine_step", "pump_max",
    ),
    "m3/s": ("max_flow", "pump_max_flow", *AS_FLOWS),
    "MW": ("power", "pump_power"),
    "MWh/hm3": ("energy", "pump_energy"),
    "€/hm3": ("spill_cost", "shortfall_penalty", "guide_penalty", "withdrawal_penalty", "final_value"),
    "km2": ("area_km2",),
    "mm": ("evaporation_mm",),
}  # fmt: skip
_UNITS = {key: unit for unit, keys in _BY_UNIT.items() for key in keys}
_SINCE_FORMAT_2 = {*DamSpec.since_format_2, *_PUMP}
_NEED_A_UNIT = {"area": "area_km2", "evaporation": "evaporation_mm"}
_BY_TITLE = {fold(key): key for key in _FIELDS if key not in _NEED_A_UNIT.values()} | _NEED_A_UNIT
_BY_TITLE |= {"maxvolume": "capacity", "initialvolume": "initial", "dam": "name", "plant": "name"}


class DamListSpec(TableSpec):
    fill: Annotated[float, pydantic.Field(ge=0, le=1)] | None = None  # of the storage, where there is no `initial`
    defaults: dict[str, Any] | None = None
    ignore: list[Text] | None = None


def _field(title: str, below: str = "") -> tuple[str | None, Unit | None]:
    """The field that a title names, and the unit after it. `below` is the column's entry in a row of units."""
    name, unit = units.split_title(title, lambda cell: fold(cell) in _BY_TITLE) or ("", None)
    key, stated = _BY_TITLE.get(fold(name)), unit or units.in_heading(below)
    if (key in _TEXTS and unit) or (fold(name) in _NEED_A_UNIT and not stated):
        return None, None
    is_flow = stated is not None and stated.quantity == "volume/time"
    return next((flow for flow, volume in AS_FLOWS.items() if key == volume and is_flow), key), unit


def _is_dam(row: list[str], named: int) -> bool:
    """Not a comment or a total."""
    has_figures = any(cell.lstrip("+-")[:1].isdigit() for k, cell in enumerate(row) if k != named)
    is_entry = has_figures or (bool(row[named]) and sum(map(bool, row)) > 1 and row[named] != "-")
    return is_entry and not is_comment(row) and fold(row[named]) != "total"


def _header(cells: Cells) -> int:
    for header, row in enumerate(cells.rows):
        if {"name", "capacity"} <= {_field(title)[0] for title in row}:
            return header
    raise InputError(
        f"{cells.path} has no header with `name` and `capacity`, in hm3. Add one; the fields are: {', '.join(_FIELDS)}"
    )


def _check_columns(
    cells: Cells, header: int, body: list[int], keys: dict[int, str | None], version: int | None
) -> dict[int, str]:
    """Those to read. Remarks are left out, but a column of figures or of dams may be a misspelt field."""
    names = {fold(cells.rows[row][k]) for row in body for k, key in keys.items() if key == "name"} - {""}
    kept = {}
    for k, key in keys.items():
        title, is_newer = cells.rows[header][k], key in _SINCE_FORMAT_2 and version == 1
        entries = (units.split_figure(cells.rows[row][k])[0] for row in body)
        if key and not is_newer and list(keys.values()).count(key) == 1:
            kept[k] = key
        elif (key and not is_newer) or any(
            re.fullmatch(r"[-+\d.,' ]+", cell) or fold(cell) in names for cell in entries
        ):
            if is_newer:
                fault = "is a key of format 2, so write `format: 2` at the top of the valley's file"
            elif key:
                fault = "is repeated; keep one, and list the other under `ignore`"
            else:
                fault = f"is not known; list it under `ignore`, or rename it; {suggest(normal_key(title), _FIELDS)}"
            raise InputError(f"{cells.place(cells.lines[header])}: the column '{title}' {fault}")
    return kept


def read_dam_list(raw: Any, valley: Path, version: int | None) -> tuple[list[Entries], Path]:
    """The dams as a valley file would list them, and the file that they come from."""
    problems = Problems(str(valley))
    spec = problems.check(DamListSpec, raw, "dams") or DamListSpec()
    problems.refuse_if_any()
    cells = read_cells(valley.parent, spec)
    header, ignored = _header(cells), set(map(fold, spec.ignore or ()))
    titles, below = cells.rows[header], unit_row(cells, header)
    found = {
        k: _field(title, unit)
        for k, (title, unit) in enumerate(zip(titles, below or [""] * len(titles)))
        if title and not {fold(title), fold(title + unit)} & ignored
    }
    named = next(k for k, title in enumerate(titles) if _field(title)[0] == "name")
    body = [row for row in range(header + 1 + bool(below), len(cells.rows)) if _is_dam(cells.rows[row], named)]
    keys = _check_columns(cells, header, body, {k: key for k, (key, _) in found.items()}, version or 1)
    fields = {
        k: Field(key, _UNITS.get(key), MEAN_MONTH * (key == "evaporation_mm"))
        for k, key in keys.items()
        if key not in _TEXTS
    }
    measures = Measures(cells, spec, header, fields, {k: unit for k, (_, unit) in found.items()}, body)
    defaults, dams = {normal_key(key): value for key, value in (spec.defaults or {}).items()}, []
    for row in body:
        entries, line = cells.rows[row], cells.lines[row]
        refuse_broken_text(cells, row, keys.keys() - fields)
        given = {key: measures.figure(row, k) if k in fields else entries[k] for k, key in keys.items() if entries[k]}
        dams.append(_dam(defaults | given, spec.fill, line))
    return dams, cells.path


def _dam(given: dict[str, Any], fill: float | None, line: int) -> Entries:
    dam = Entries(line)
    dam.update({key: value for key, value in given.items() if key not in _TURBINE | _PUMP})
    for name, columns in (("turbine", _TURBINE), ("pump", _PUMP)):
        if machine := {field: given[key] for key, field in columns.items() if key in given}:
            dam[name] = merged(dam[name], machine) if isinstance(dam.get(name), dict) else machine
    try:
        low, high = number(dam.get("min_volume", 0)), number(dam.get("capacity"))
    except ValueError:
        return dam  # reported with the dam's other errors
    if fill is not None or low == high:
        dam.setdefault("initial", min(high, low + (fill or 0.0) * (high - low)))
    dam.setdefault("target", dam.get("initial"))
    return dam
