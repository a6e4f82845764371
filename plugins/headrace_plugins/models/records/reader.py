"""One column of a file as a series, with notes on what was read and on what may be meant otherwise."""

import math
import re
from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np

from headrace.base.arrays import Floats
from headrace.base.errors import InputError
from headrace.core.model import Note
from headrace_plugins.models.files.names import fold
from headrace_plugins.models.records import columns, dates, hour_columns, screening
from headrace_plugins.models.records.cells import read_tables
from headrace_plugins.models.records.choices import Choice, Option
from headrace_plugins.models.records.columns import Column
from headrace_plugins.models.records.contracts import one_curve
from headrace_plugins.models.records.figures import decimal_mark, is_number, plain_number
from headrace_plugins.models.records.layout import Record, find_record
from headrace_plugins.models.records.rows import filter_warnings, kept_rows, merged
from headrace_plugins.models.records.series import Series, periods
from headrace_plugins.models.records.series_units import OWN_UNITS, unit_sizes
from headrace_plugins.models.records.spec import SeriesSpec, TableSpec
from headrace_plugins.models.records.units import Unit, split_figure
from headrace_plugins.models.records.workbooks.marks import UNCALCULATED, UNSAVED

_LAYOUT = (*TableSpec.model_fields, "date_column", "hour_column", "dated", "date_order", "years", "is_curve")
_NINES = {"flow": re.compile(r"-9{2,}(\.(9*|0*))?"), "price": re.compile(r"-9{3,}(\.(9*|0*))?")}


class Reader:
    """Reads each file once. `sources` says what was read, and `notes` what was done to it."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.notes: list[Note] = []
        self.sources: list[Note] = []
        self._records: dict[str, Record | InputError] = {}

    def record(self, spec: SeriesSpec) -> Record:
        key = str([getattr(spec, name) for name in _LAYOUT])
        if key not in self._records:
            try:
                self._records[key] = record = find_record(read_tables(self.folder, spec), spec)
                self.notes += record.notes
            except InputError as error:
                self._records[key] = error
        if isinstance(found := self._records[key], InputError):
            raise found
        return found

    def record_of(self, spec: SeriesSpec, name: str, kind: str, alone: bool) -> Record:
        """With any hours across the page unfolded, unless a column is the series."""
        record = self.record(spec)
        if spec.column or not alone or columns.is_named(record, name, kind):
            return record
        by_hours = hour_columns.unfolded(record)
        self.notes += by_hours.notes if by_hours is not record else []
        return by_hours

    def column_of(self, record: Record, spec: SeriesSpec, name: str, kind: str, alone: bool) -> int:
        if spec.column:
            return columns.named_column(record, spec.column, "column", kind)
        number, notes = columns.series_column(record, name, kind, alone)
        self.notes += notes
        return number

    def series(self, spec: SeriesSpec, name: str, kind: str, alone: bool, limit: float | None = None) -> Series:
        """In the model's unit, but a flow in its own. A series that is `alone` in its file needs no name."""
        record = self.record_of(spec, name, kind, alone)
        number = self.column_of(record, spec, name, kind, alone)
        column = Column(record, spec, name, kind, number, kept_rows(record, spec), alone=alone, limit=limit)
        self.sources.append(description(column, series := self.series_in(column)))
        return series

    def series_in(self, column: Column, periods_of: Callable[[Floats], tuple[Floats, Floats]] = periods) -> Series:
        """`periods_of` gives the readings' starts and ends from their dates, where the file does not."""
        record = column.record
        if record.ends is not None:
            starts, ends = record.moments[column.rows], record.ends[column.rows]
        else:
            column = self.without_spacers(column)
            if periods_of is periods and not np.ptp(record.moments[column.rows]):
                raise InputError(
                    f"{record.cells.path} has one date only, so the length of a reading is unknown. Give two or more."
                )
            starts, ends = periods_of(record.moments[column.rows])
        series, notes = merged(column, Series(starts, ends, self.readings(column, starts, ends)))
        if (series.starts[1:] < series.ends[:-1]).any():
            series, chosen = one_curve(series), Option("the shorter holds, and the rest of a longer makes up its mean")
            notes.append(Choice(record.cells.place(), "some periods overlap", chosen).note())
        self.notes += [*notes, *filter_warnings(column)]
        return series

    def without_spacers(self, column: Column) -> Column:
        """Rows may come more often than a column's readings. Its empty cells are then no gaps."""
        record = column.record
        filled = [row for row in column.rows if record.cells.rows[row][column.number]]
        readings, rows = np.unique(record.moments[filled]), np.unique(record.moments[column.rows])
        if len(readings) < 3 or (step := dates.usual_step(readings)) <= (row_step := dates.usual_step(rows)):
            return column
        if step >= dates.DAY and (column.kind == "availability" or np.diff(readings).min() <= row_step):
            return column  # a list of the days of outage, or a record with long gaps
        evidence = f"its rows are {dates.spoken(row_step)}, but its readings {dates.spoken(step)}"
        self.notes.append(Choice(record.cells.place(), evidence, Option("each holds until the next")).note())
        return replace(column, rows=filled)

    def readings(self, column: Column, starts: Floats, ends: Floats) -> Floats:
        """The figures of one column, row by row, whose periods are known."""
        record, spec = column.record, column.spec
        values, in_cells = self._figures(column, decimal_mark(record.cells.path, spec.decimal, record.shown_decimal))
        sizes, notes = unit_sizes(column, in_cells, starts, ends)
        self.notes += notes
        values = screening.screened(column, values, sizes, self.notes)
        if column.kind == "flow":
            return values * spec.scale
        return screening.beside_the_model(column, values * sizes * spec.scale, (sizes != 1).any(), self.notes)

    def _figures(self, column: Column, decimal: str) -> tuple[Floats, list[Unit]]:
        """Also the units that are written after them."""
        record, name, given = column.record, column.name, column.spec.missing or ()
        cells = [record.cells.rows[k][column.number] for k in column.rows]
        markers = {fold(marker) for marker in given if not is_number(marker)}
        absent = {float(marker) for marker in given if is_number(marker)}
        plain, in_cells = {cell: plain_number(cell, decimal) for cell in set(cells)}, set()
        for cell in [cell for cell, text in plain.items() if not is_number(text) and fold(cell) not in markers]:
            figure, unit = split_figure(cell)
            if unit:
                plain[cell] = plain_number(figure, decimal)
                in_cells.add(unit)
        figures = {cell: _figure(text, column.kind, absent) for cell, text in plain.items()}
        gaps = Counter(cell for cell in cells if math.isnan(figures[cell]))
        for cell in gaps:
            garbled = re.match(r"[^#]*\d", cell) and not is_number(plain[cell])
            if cell == UNSAVED or (garbled and fold(cell) not in markers):
                place = record.place(column.rows[cells.index(cell)])
                raise InputError(
                    f"{place}: the cell for {name} {UNCALCULATED}"
                    if cell == UNSAVED
                    else f"{place}: '{cell[:40]}', for {name}, is not a number. Correct it, or list it under `missing`."
                )
        if gaps.total() == len(cells):
            raise InputError(
                f"{record.cells.path}: the column for {name} holds no figures. Check `column` and `decimal`."
            )
        if gaps:
            kinds = ", ".join(f"{n} {repr(cell[:20]) if cell else 'empty'}" for cell, n in sorted(gaps.items())[:6])
            text = f"{name}: {gaps.total():,} cells of {record.cells.path.name} are gaps, not zeros ({kinds})."
            self.notes.append(Note(text))
        return np.array([figures[cell] for cell in cells]), sorted(in_cells)


def _figure(text: str, kind: str, absent: set[float]) -> float:
    if (
        not is_number(text)
        or _NINES.get(kind, _NINES["price"]).fullmatch(text)
        or float(text) in absent
        or abs(float(text)) >= 1e20
    ):
        return math.nan
    return float(text)


def description(column: Column, series: Series) -> Note:
    record, known = column.record, np.isfinite(series.values)
    sheets = list(dict.fromkeys(filter(None, record.sheets)))
    where = "".join(f", sheet '{sheet}'" for sheet in sheets[:1]) + "".join(f" to '{last}'" for last in sheets[1:][-1:])
    mean = np.average(series.values[known], weights=(series.ends - series.starts)[known])
    step = dates.usual_step(series.starts) if len(series.starts) > 1 else dates.MONTH
    return Note(
        f"{column.name}: read from {record.cells.path.name}{where}, column {record.heading(column.number)}, dated by "
        f"{' and '.join(map(record.heading, record.date_columns))}{', by its end' * record.by_end}; "
        f"{dates.spoken(step)}, "
        f"{dates.as_day(series.starts[known][0])} to {dates.as_day(series.ends[known][-1] - 1)}; "
        f"mean {mean:,.4g} {OWN_UNITS.get(column.kind, column.spec.unit)}."
    )
