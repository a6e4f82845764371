"""Two tables with rows for each dam: heads and areas by volume, and evaporation by month."""

import calendar
import re
from collections.abc import Callable
from difflib import get_close_matches
from pathlib import Path
from typing import Any, NamedTuple, Protocol

import numpy as np

from headrace.base.arrays import Floats
from headrace.base.errors import InputError, suggest
from headrace.core.model import Note
from headrace_plugins.hydro.files.names import find_name, fold, without_name
from headrace_plugins.hydro.files.text import number
from headrace_plugins.hydro.records import dates, units
from headrace_plugins.hydro.records.cells import Cells, as_remark, is_comment, read_cells
from headrace_plugins.hydro.records.choices import Option, undecided
from headrace_plugins.hydro.records.evaporation import MONTH_DAYS
from headrace_plugins.hydro.records.figures import is_figure, looks_numeric
from headrace_plugins.hydro.records.measures import Field, Fields, Measures, refuse_repeats, unit_row
from headrace_plugins.hydro.records.spec import MeasuresSpec

MOST_IN_A_DAY = 20  # mm of evaporation
HIGHEST_HEAD = 3000  # m; more marks a gap
_NAME = re.compile(r"(dam|plant|lake|reservoir)?(name)?")
_LAKE_TITLES = {
    "volume|storage": Field("volume", "hm3"),
    "(net)?head": Field("head", "m"),
    "(lake|surface)?area": Field("area", "km2"),
}
FieldOf = Callable[[str], Field | None]
_MONTHS = [Field(calendar.month_name[k + 1], "mm", 86_400.0 * days) for k, days in enumerate(MONTH_DAYS)]


class Lake(Protocol):
    name: str

    @property
    def has_storage(self) -> bool: ...


class LakeTable(NamedTuple):
    """By dam: its rows of figures. A file without a column of names has one dam, named ""."""

    path: Path
    rows: dict[str, Floats]


class LakeTables:
    """Reads each once. `listed` dams come from a spreadsheet, whose defaults reach dams that a table may lack."""

    def __init__(self, folder: Path, dams: list[str], listed: bool, notes: list[Note]) -> None:
        self._folder, self._dams, self._listed, self._notes = folder, dams, listed, notes
        self._heads: dict[str, LakeTable] = {}  # by their settings
        self._evaporation: dict[str, LakeTable] = {}
        self._owners: dict[str, str] = {}  # of the heads without names

    def heads(self, spec: MeasuresSpec, dam: Lake) -> Floats | None:
        """Rows of volume, head and area, which is NaN where there is none."""
        if (key := _settings(spec)) not in self._heads:
            self._heads[key] = _read_heads(read_cells(self._folder, spec, self._notes), spec, self._dams)
        if "" in (table := self._heads[key]).rows and self._owners.setdefault(key, dam.name) != dam.name:
            both = f"{self._owners[key]} and {dam.name}"
            raise InputError(f"{table.path} names no dam, but gives the heads of {both}. Add a column `name`.")
        return self._rows(table, dam)

    def evaporation(self, spec: MeasuresSpec, dam: Lake) -> Floats | None:
        """One row of twelve months, in mm."""
        if (key := _settings(spec)) not in self._evaporation:
            self._evaporation[key] = _read_evaporation(read_cells(self._folder, spec, self._notes), spec)
        return self._rows(self._evaporation[key], dam)

    def _rows(self, table: LakeTable, dam: Lake) -> Floats | None:
        if (name := "" if "" in table.rows else find_name(dam.name, table.rows)) is not None:
            return table.rows[name]
        lack = f"{table.path} has no row for {dam.name}; {suggest(dam.name, table.rows)}"
        if not self._listed:
            raise InputError(lack)
        self._notes.append(Note(f"{dam.name}: it goes without, since {lack}", dam.has_storage))
        return None


def _settings(spec: MeasuresSpec) -> str:
    return str([getattr(spec, name) for name in MeasuresSpec.model_fields])


def _lake_column(title: str) -> Field | None:
    return next((field for pattern, field in _LAKE_TITLES.items() if re.fullmatch(pattern, fold(title))), None)


def _month_column(title: str) -> Field | None:
    month = int(title) if title.isdecimal() else dates.month_number(title)
    return _MONTHS[month - 1] if month in range(1, 13) and month else None


def _read_heads(cells: Cells, spec: MeasuresSpec, dams: list[str]) -> LakeTable:
    """A table may have other lakes. But a lone row under nearly a dam's name is more likely a slip."""
    wanted = "`name`, `volume_hm3`, `head_m` and, for evaporation, `area_km2`"
    table = _read(cells, spec, _lake_column, list(_LAKE_TITLES.values()), 2, wanted)
    for name, rows in table.rows.items():
        rows[:] = rows[np.argsort(rows[:, 0])]
        if (np.diff(rows[:, 0]) == 0).any() or (rows < 0).any() or not 0 < rows[:, 1].max() < HIGHEST_HEAD:
            raise InputError(
                f"{table.path}: {name or 'the lake'} has a volume twice, or a figure that is not real. Give one row "
                "for each volume, and a column `name` if there are several dams."
            )
        if len(rows) > 1 or find_name(name, dams):
            continue
        if near := get_close_matches(name, dams, 1) or [dam for dam in dams if without_name(name, dam) != name]:
            chosen, rival = Option("that row is left out", "delete it"), Option(f"a head of {near[0]}", "correct it")
            cells.choose(f"no dam is called '{name}'", chosen, rival)
    return table


def _read_evaporation(cells: Cells, spec: MeasuresSpec) -> LakeTable:
    cells = _months_across(cells, spec)
    table = _read(cells, spec, _month_column, _MONTHS, 12, "`name` and `jan` to `dec`, in mm")
    if twice := [name for name, rows in table.rows.items() if len(rows) > 1]:
        raise InputError(f"{table.path}: {twice[0] or 'the lake'} has several rows. Give each dam one, by `name`.")
    said = [*(text for _, text in cells.remarks), *map(" ".join, cells.rows)]
    daily = next((text for text in said if re.search(r"(?i)\b(daily|journali|di[aá]ri|täglich)", text)), "")
    if not daily or spec.units or spec.ignore_units or max(map(np.max, table.rows.values())) > MOST_IN_A_DAY:
        return table
    chosen = Option("each is multiplied by its month's days", units={"evaporation": "mm/day"})
    rival = Option("whole months", units={"evaporation": "mm"})
    cells.choose(f"'{daily.strip()[:60]}' calls its figures daily", chosen, rival)
    return LakeTable(table.path, {name: rows * MONTH_DAYS for name, rows in table.rows.items()})


def _months_across(cells: Cells, spec: MeasuresSpec) -> Cells:
    """A table with a row for each month, or twelve bare figures, turned on its side."""
    firsts = [row[0] for row in cells.rows]
    body = [k for k, cell in enumerate(firsts) if _month_column(cell) or is_figure(cell)]
    rows = [cells.rows[k] for k in body]
    if len(body) != 12 or any(set(_MONTHS) <= set(map(_month_column, row)) for row in cells.rows):
        return cells
    are_named = len(rows[0]) > 1 and {_month_column(row[0]) for row in rows} == set(_MONTHS)
    if not are_named:  # a decimal comma alone on its line passes for a separator
        rows = [[str(month), cells.delimiter.join(filter(None, row))] for month, row in enumerate(rows, 1)]
    columns, others = list(map(list, zip(*rows))), [k for k in range(len(cells.rows)) if k not in body]
    has_titles = are_named and body[0] > 0 and all(cells.rows[body[0] - 1][1:]) and len(columns) > 2
    names = cells.rows[body[0] - 1][1:] if has_titles else [""] * (len(columns) - 1)
    kept = [[name, *figures] for name, figures in zip(names, columns[1:]) if not spec.ignores(name)]
    turned = [["name", *columns[0]], *kept]
    remarks = (*cells.remarks, *(as_remark(cells.lines[k], cells.rows[k]) for k in others))
    turned = turned if has_titles else [row[1:] for row in turned]
    return cells._replace(rows=turned, lines=[cells.lines[body[0]]] * len(turned), remarks=remarks)


def _read(
    cells: Cells, spec: MeasuresSpec, field_of: FieldOf, fields: list[Field], needed: int, wanted: str
) -> LakeTable:
    """The first `needed` of the `fields` must each have a column."""

    def titled(row: list[str]) -> dict[int, tuple[Any, units.Unit | None]]:
        split = {k: units.split_title(title, field_of) for k, title in enumerate(row) if not spec.ignores(title)}
        return {k: (field_of(parts[0]), parts[1]) for k, parts in split.items() if parts}

    covers = (set(fields[:needed]) <= {field for field, _ in titled(row).values()} for row in cells.rows)
    if (header := next((k for k, is_header in enumerate(covers) if is_header), None)) is None:
        raise InputError(f"{cells.path} has no header with {wanted}. Add one, and give the figures in those units.")
    titles, found = cells.rows[header], titled(cells.rows[header])
    columns = {field: k for k, (field, _) in found.items()}
    first = header + 1 + bool(unit_row(cells, header))
    body = [k for k, row in enumerate(cells.rows[first:], first) if not is_comment(row) and any(row[1:] or row)]
    measured = {k: field._replace(written=unit) for k, (field, unit) in found.items()}
    refuse_repeats(cells, spec, header, measured)
    measures, named = Measures(cells, spec, header, measured, body), _name_column(cells, spec, titles, body, measured)
    rows, name = dict[str, list[list[float]]](), ""
    for row in body:
        name = name if named is None else cells.rows[row][named] or name  # a name holds for the rows below it too
        figures = []
        for position, k in enumerate(map(columns.get, fields)):
            text = "" if k is None else measures.figure(row, k)
            try:
                figures.append(number(text or None) if text or position < needed else np.nan)
            except ValueError as error:
                raise InputError(f"{cells.path}, line {cells.lines[row]}, {titles[k or 0]}: {error}.") from error
        if named is not None and not name:
            raise InputError(f"{cells.place(cells.lines[row])}: the row names no dam. Fill in `{titles[named]}`.")
        rows.setdefault(find_name(name, rows) or name, []).append(figures)
    if not rows:
        raise InputError(f"{cells.path} has no figures under its header. Add them.")
    return LakeTable(cells.path, {name: np.array(points) for name, points in rows.items()})


def _name_column(cells: Cells, spec: MeasuresSpec, titles: list[str], body: list[int], measured: Fields) -> int | None:
    if named := [k for k, title in enumerate(titles) if title and _NAME.fullmatch(fold(title))]:
        return named[0]
    others = {k: title or cells.label(k) for k, title in enumerate(titles) if k not in measured}
    for k in (k for k, title in others.items() if not spec.ignores(title)):
        entries = [cells.rows[row][k] for row in body if cells.rows[row][k]]
        if 1 < len(set(entries)) < len(entries) or not all(map(looks_numeric, entries)):
            options = Option("their names", "head it `name`"), Option("other matters", ignore=spec.ignoring(others[k]))
            raise undecided(cells.place(), f"'{others[k]}' may name the dams", *options)
    return None
