"""One column of a file as a series, with notes on what was read and on what may be meant otherwise."""

import math
import re
from collections import Counter
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from headrace.base.arrays import Floats
from headrace.base.errors import InputError, suggest
from headrace.core.interfaces import Note
from headrace_plugins.models.files.text import fold
from headrace_plugins.models.records import columns, dates, headings, screening
from headrace_plugins.models.records.cells import read_tables
from headrace_plugins.models.records.figures import decimal_mark, is_number, plain_number, shown_decimal_mark
from headrace_plugins.models.records.layout import Record, find_record
from headrace_plugins.models.records.series import Series, periods
from headrace_plugins.models.records.spec import HM3_PER_SECOND, SeriesSpec
from headrace_plugins.models.records.workbook import UNSAVED

MOST_CONFLICTS = 0.02  # share of dates that may have two values, as when the clocks go back
_NINES = {"flow": re.compile(r"-9{2,}(\.(9*|0*))?"), "price": re.compile(r"-9{3,}(\.(9*|0*))?")}


@dataclass
class _Column:
    """The rows of a record that `spec` keeps, in the column of one series."""

    record: Record
    spec: SeriesSpec
    name: str
    kind: str  # "flow" or "price"
    number: int
    rows: list[int]

    @property
    def unit(self) -> str | None:
        return getattr(self.spec, "unit", None)


class Reader:
    """Reads each file once. `sources` says what was read, and `notes` what was done to it."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.notes: list[Note] = []
        self.sources: list[Note] = []
        self._records: dict[tuple[Any, ...], tuple[Record, str | None] | InputError] = {}

    def _record(self, spec: SeriesSpec) -> tuple[Record, str | None]:
        key = (spec.file, spec.sheet, spec.encoding, spec.date_column, spec.date_order, spec.years)
        if key not in self._records:
            try:
                self._records[key] = self._read(spec)
            except InputError as error:
                self._records[key] = error
        if isinstance(found := self._records[key], InputError):
            raise found
        return found

    def _read(self, spec: SeriesSpec) -> tuple[Record, str | None]:
        path = self.folder / Path(str(spec.file)).expanduser()
        record = find_record(read_tables(path, spec.sheet, spec.encoding), spec)
        if skipped := sorted(set(record.skipped)):
            self.notes.append(
                Note(f"{path.name}: {len(skipped)} rows that are no readings were left out, from line {skipped[0]}.")
            )
        figures = {row[k] for k in record.value_columns() for row in record.cells.rows}
        return record, shown_decimal_mark(figures, record.cells.delimiter)

    def series(self, spec: SeriesSpec, name: str, kind: str, alone: bool) -> Series:
        """`name` is the column's, unless one is given. A series that is `alone` in its file needs no name."""
        record, decimal = self._record(spec)
        if spec.column:
            number = columns.named_column(record, spec.column, "column", kind)
        else:
            number = columns.series_column(record, name, kind, alone)
        column = _Column(record, spec, name, kind, number, _kept_rows(record, spec))
        values = self._figures(column, decimal_mark(record.cells.path, spec.decimal, decimal))
        moments = record.moments[column.rows]
        if not np.ptp(moments):
            raise InputError(
                f"{record.cells.path} has one date only, so the length of a reading is unknown. Give two or more."
            )
        starts, ends = periods(moments)
        self._check_unit(column)
        series = self._merged(column, Series(starts, ends, self._screened(column, values, ends - starts) * spec.scale))
        self.sources.append(Note(_description(column, series, dates.usual_step(starts) if np.ptp(starts) else 0)))
        return series

    def _figures(self, column: _Column, decimal: str) -> Floats:
        record, name, given = column.record, column.name, column.spec.missing or ()
        cells = [record.cells.rows[k][column.number] for k in column.rows]
        markers = {fold(marker) for marker in given if not is_number(marker)}
        absent = {float(marker) for marker in given if is_number(marker)}
        figures = {cell: _figure(plain_number(cell, decimal), column.kind, absent) for cell in set(cells)}
        gaps = Counter(cell for cell in cells if math.isnan(figures[cell]))
        for cell in gaps:
            garbled = re.match(r"[^#]*\d", cell) and not is_number(plain_number(cell, decimal))
            if cell == UNSAVED or (garbled and fold(cell) not in markers):
                place = record.place(column.rows[cells.index(cell)])
                raise InputError(
                    f"{place}: the cell for {name} is a formula whose result was never stored. "
                    "Open the file in a spreadsheet program and save it."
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
        return np.array([figures[cell] for cell in cells])

    def _check_unit(self, column: _Column) -> None:
        record, unit, scaled = column.record, column.unit, column.spec.scale != 1
        titles = record.names[column.number]
        if column.kind == "price" and not scaled and any("kwh" in fold(title) for title in titles):
            text = f"{column.name}: its column is headed per kWh, but is read per MWh. Convert it with `scale`."
            self.notes.append(Note(text, True))
        for stated in (
            sorted(columns.stated_units(record, column.number, column.rows, column.name) - {unit}) if unit else ()
        ):
            # Once scaled, the figures may be right; and a remark in a title's brackets is the weakest evidence.
            if scaled or stated in map(headings.bracketed_unit, filter(headings.subject, titles)):
                text = f"{column.name}: its column is headed {stated}, but is read as {unit}. Check `unit`."
                self.notes.append(Note(text, True))
                continue
            cure = f"Set `unit: {stated}`" if stated in headings.FLOW_UNITS else "Convert them with `scale`"
            raise InputError(
                f"{record.cells.place()} gives {column.name}'s figures in {stated}, but the valley reads them as "
                f"{unit}. {cure}, or correct the file."
            )

    def _screened(self, column: _Column, values: Floats, seconds: Floats) -> Floats:
        """What nothing real could reach is a gap. Whatever else stands out is kept, with a warning."""
        name, sizes, greatest = column.name, np.abs(values * column.spec.scale), screening.GREATEST_PRICE
        if column.unit:
            sizes = 1e6 * sizes * HM3_PER_SECOND.get(column.unit, 1 / seconds)
            greatest = screening.GREATEST_FLOW
        if (impossible := sizes > greatest).any():
            place = column.record.place(column.rows[impossible.argmax()])
            if not (sizes < greatest / screening.FAR).any():
                raise InputError(f"{place}: no {column.kind} is as large as {name}'s. Check `unit` and `scale`.")
            text = f"{name}: {impossible.sum():,} readings such as {values[impossible][0]:g} ({place}) are beyond any"
            self.notes.append(Note(f"{text} real {column.kind}, and are gaps."))
            values = np.where(impossible, np.nan, values)
        if (far := screening.far_out(values)).any():
            figure, place = values[far][0], column.record.place(column.rows[far.argmax()])
            text = f"{name}: {far.sum():,} readings such as {figure:g} ({place}) are far outside the rest, and count."
            self.notes.append(Note(f"{text} If they mark gaps, give `missing: [{figure:.12g}]`.", True))
        if column.kind == "flow" and (negative := values[values < 0]).size:
            text = f"{name}: {len(negative):,} readings are negative, down to {negative.min():g}, and count as flows."
            self.notes.append(Note(text + " If they mark gaps, list them under `missing`.", True))
        return values

    def _merged(self, column: _Column, readings: Series) -> Series:
        """In order, with one value for each period."""
        order = np.lexsort((readings.values, readings.starts))
        starts, first, which = np.unique(readings.starts[order], return_index=True, return_inverse=True)
        values = readings.values[order]
        known = np.isfinite(values)
        with np.errstate(invalid="ignore"):
            means = np.bincount(which, np.where(known, values, 0.0)) / np.bincount(which, known)
        conflicts = np.unique(which[known & ~np.isclose(values, means[which], rtol=1e-12, atol=0)])
        if len(conflicts):
            which_dates = f"{len(conflicts):,} dates, from {dates.as_day(starts[conflicts[0]])},"
            if len(conflicts) > max(1, MOST_CONFLICTS * len(starts)):
                raise InputError(
                    f"{column.record.cells.path}: {which_dates} have several values for {column.name}. If a column "
                    "gives the time of day, head it `hour`. If it holds several series, keep one with "
                    f"`filter: {{COLUMN: VALUE}}`; the columns are: {', '.join(column.record.titles()[:20])}"
                )
            # Twice in an hour is a change of clocks; twice in a day or a month is a slip.
            slip = bool(np.median(readings.ends - readings.starts) >= dates.DAY)
            self.notes.append(Note(f"{column.name}: {which_dates} are repeated, and were averaged.", slip))
        return Series(starts, readings.ends[order][first], means)


def _figure(text: str, kind: str, absent: set[float]) -> float:
    if not is_number(text) or _NINES[kind].fullmatch(text) or float(text) in absent or abs(float(text)) >= 1e20:
        return math.nan
    return float(text)


def _description(column: _Column, series: Series, step: int) -> str:
    record, known = column.record, np.isfinite(series.values)
    sheets = list(dict.fromkeys(filter(None, record.sheets)))
    where = "".join(f", sheet '{sheet}'" for sheet in sheets[:1]) + "".join(f" to '{own}'" for own in sheets[1:][-1:])
    mean = np.average(series.values[known], weights=(series.ends - series.starts)[known])
    return (
        f"{column.name}: read from {record.cells.path.name}{where}, column {record.heading(column.number)}, dated by "
        f"{' and '.join(map(record.heading, record.date_columns))}; {dates.spoken(step or dates.MONTH)}, "
        f"{dates.as_day(series.starts[known][0])} to {dates.as_day(series.ends[known][-1] - 1)}; "
        f"mean {mean:,.4g} {column.unit or 'for each MWh'}."
    )


def _kept_rows(record: Record, spec: SeriesSpec) -> list[int]:
    rows, path = record.cells.rows, record.cells.path
    years = record.moments.astype(np.int64).astype("datetime64[s]").astype("datetime64[Y]").astype(int) + 1970
    first, last = spec.years or (years.min(), years.max())
    kept: list[int] = np.flatnonzero((first <= years) & (years <= last)).tolist()
    if not kept:
        raise InputError(f"{path} has no row in `years`; it runs from {years.min()} to {years.max()}.")
    for word, wanted in (spec.filter or {}).items():
        column = columns.named_column(record, word, "filter")
        seen = {rows[k][column] for k in kept}
        matching = {wanted} if wanted in seen else {cell for cell in seen if fold(cell) == fold(wanted)}
        if not matching:
            raise InputError(f"{path}: no row has '{wanted}' under {word} (`filter`); {suggest(wanted, sorted(seen))}")
        kept = [k for k in kept if rows[k][column] in matching]
    return kept
