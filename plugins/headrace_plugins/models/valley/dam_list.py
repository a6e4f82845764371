"""A valley's dams from a spreadsheet with a row for each: `dams: {file: plants.csv}`."""

import re
from itertools import zip_longest
from pathlib import Path
from typing import Annotated, Any

import pydantic

from headrace.base.errors import InputError, suggest
from headrace_plugins.models.files.document import Entries
from headrace_plugins.models.files.overrides import merged
from headrace_plugins.models.files.schema import Problems, Text, normal_key
from headrace_plugins.models.files.text import fold, number
from headrace_plugins.models.records.cells import COMMENT_MARKS, Cells, read_cells
from headrace_plugins.models.records.figures import decimal_mark, looks_numeric, plain_number, shown_decimal_mark
from headrace_plugins.models.records.headings import unit_of
from headrace_plugins.models.records.spec import TableSpec
from headrace_plugins.models.valley.spec import AS_FLOWS, DamSpec

_TURBINE = {"max_flow": "max_flow", "power": "power", "turbine_max": "max", "turbine_step": "step"}
_PUMP = {"pump_max_flow": "max_flow", "pump_power": "power", "pump_max": "max", "pump_energy": "energy"}
# Of the other fields, hm3.
_UNITS = dict.fromkeys(("max_flow", "pump_max_flow", *AS_FLOWS), "m3s") | {"power": "mw", "pump_power": "mw"}
_FIELDS = [*(key for key in DamSpec.model_fields if key not in ("turbine", "pump", "head")), *_TURBINE, *_PUMP]
_VOLUMES = ("capacity", "initial", "min_volume", "target", "guide_volume", "min_release", "gate", "withdrawal")
_OTHER_UNITS = dict.fromkeys((*_VOLUMES, "turbine_max", "pump_max"), "hm3") | {
    "area_km2": "km2",
    "evaporation_mm": "mm",
}
_SINCE_FORMAT_2 = {*DamSpec.since_format_2, *_PUMP}
_BY_TITLE = {fold(key): key for key in _FIELDS} | {
    "maxvolume": "capacity",
    "initialvolume": "initial",
    "dam": "name",
    "plant": "name",
}


class DamListSpec(TableSpec):
    fill: Annotated[float, pydantic.Field(ge=0, le=1)] | None = None  # of the storage, where there is no `initial`
    defaults: dict[str, Any] | None = None
    ignore: list[Text] | None = None


def _field(title: str) -> str | None:
    """A title may end in a unit, if that is the field's own: a capacity in MW is not a volume."""
    unit = next((unit for unit in ("hm3", "m3s", "mw") if fold(title).endswith(unit)), "")
    key = _BY_TITLE.get(fold(title).removesuffix(unit))
    key = next((flow for flow, volume in AS_FLOWS.items() if (key, unit) == (volume, "m3s")), key)
    return key if unit in ("", _UNITS.get(str(key), "hm3")) else None


def _with_units(titles: list[str], below: list[str]) -> list[str]:
    """A row of units under the header belongs to it."""
    if any(map(looks_numeric, below)):
        return titles
    return [
        f"{title} {unit}" if unit_of(unit) and not fold(title).endswith(fold(unit)) else title
        for title, unit in zip_longest(titles, below, fillvalue="")
    ]


def _refuse_other_units(cells: Cells, header: int, fields: dict[int, str | None]) -> None:
    """A short word under a measured field's title is its unit, even if it is none that we know."""
    for below in cells.rows[header + 1 : header + 2]:
        for k, key in (
            fields.items() if not (any(map(looks_numeric, below)) or below[0].startswith(COMMENT_MARKS)) else ()
        ):
            own = _UNITS.get(str(key)) or _OTHER_UNITS.get(str(key))
            if (
                own
                and any(map(str.isalpha, below[k]))
                and len(word := fold(below[k])) <= 6
                and word != own
                and not unit_of(below[k])
            ):
                place = f"{cells.path}, line {cells.lines[header + 1]}"
                raise InputError(f"{place}: '{below[k]}' is not the unit of {key}. Convert its figures to {own}.")


def _is_dam(row: list[str], named: int) -> bool:
    """Not a comment, a row of units or a total."""
    has_figures = any(cell.lstrip("+-")[:1].isdigit() for k, cell in enumerate(row) if k != named)
    is_entry = has_figures or (bool(row[named]) and sum(map(bool, row)) > 1 and row[named] != "-")
    return is_entry and not row[0].startswith(COMMENT_MARKS) and fold(row[named]) != "total"


def read_dam_list(raw: Any, valley: Path, version: int | None) -> tuple[list[Entries], Path]:
    """The dams as a valley file would list them, and the file that they come from."""
    problems = Problems(str(valley))
    spec = problems.check(DamListSpec, raw, "dams") or DamListSpec()
    problems.refuse_if_any()
    cells = read_cells(valley.parent / str(spec.file), spec.sheet, spec.encoding)
    header = next((k for k, row in enumerate(cells.rows) if {"name", "capacity"} <= set(map(_field, row))), None)
    if header is None:
        raise InputError(
            f"{cells.path} has no header with `name` and `capacity`, in hm3. "
            f"Add one; the fields are: {', '.join(_FIELDS)}"
        )
    titles, ignored = _with_units(*[*cells.rows[header : header + 2], []][:2]), set(map(fold, spec.ignore or ()))
    wanted = [k for k, title in enumerate(cells.rows[header]) if title and not {fold(title), fold(titles[k])} & ignored]
    fields = {k: _field(titles[k]) for k in wanted}
    newer = {k for k, key in fields.items() if key in _SINCE_FORMAT_2 and version != 2}
    fields |= dict.fromkeys(newer)
    named = next(k for k, title in enumerate(titles) if _field(title) == "name")
    body = [(row, line) for row, line in list(zip(cells.rows, cells.lines))[header + 1 :] if _is_dam(row, named)]
    names = {fold(row[named]) for row, _ in body if row[named]}
    for k in [k for k, key in fields.items() if key is None]:
        # Remarks are left out. A column of figures or of dams may be a misspelt field, so it is not.
        if not any(re.fullmatch(r"[-+\d.,' ]+", row[k]) or fold(row[k]) in names for row, _ in body):
            del fields[k]
    for k, key in fields.items():
        if key is None or list(fields.values()).count(key) > 1:
            cure = (
                "keep one"
                if key
                else "it is a key of format 2, so write `format: 2` at the top of the valley's file"
                if k in newer
                else f"list it under `ignore`, or rename it; {suggest(normal_key(titles[k]), _FIELDS)}"
            )
            raise InputError(
                f"{cells.path}, line {cells.lines[header]}: the column '{titles[k]}' "
                f"is {'repeated' if key else 'not known'}; {cure}"
            )
    _refuse_other_units(cells, header, fields)
    numeric = [k for k, key in fields.items() if key not in ("name", "downstream", "peaking")]
    decimal = decimal_mark(
        cells.path, spec.decimal, shown_decimal_mark((row[k] for row, _ in body for k in numeric), cells.delimiter)
    )
    dams = []
    for row, line in body:
        given = {
            str(key): plain_number(row[k], decimal) if k in numeric else row[k] for k, key in fields.items() if row[k]
        }
        dams.append(
            _dam({normal_key(key): value for key, value in (spec.defaults or {}).items()} | given, spec.fill, line)
        )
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
