"""One column of a file as a series, with notes on what was read and on what may be meant otherwise."""

import math
import re
from collections import Counter
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from headrace.base.arrays import Floats
from headrace.base.errors import InputError
from headrace.core.model import Note
from headrace_plugins.hydro.files.names import fold
from headrace_plugins.hydro.records import dates, hour_columns, screening, units
from headrace_plugins.hydro.records.cells import read_tables
from headrace_plugins.hydro.records.choices import Option
from headrace_plugins.hydro.records.columns import Column, is_named, series_column
from headrace_plugins.hydro.records.figures import is_number, plain_number
from headrace_plugins.hydro.records.layout import Record, find_record
from headrace_plugins.hydro.records.rows import kept_rows, merged, without_overlaps, without_spacers
from headrace_plugins.hydro.records.series import Series, periods
from headrace_plugins.hydro.records.series_units import OWN_UNITS, unit_sizes
from headrace_plugins.hydro.records.spec import SeriesSpec, TableSpec
from headrace_plugins.hydro.records.workbooks.marks import UNCALCULATED, UNSAVED

_LAYOUT = (*TableSpec.model_fields, "date_column", "hour_column", "dated", "date_order", "years", "is_curve")
_KINDS = {"inflows": "flow", "prices": "price"}
_NINES, _FLOW_NINES = (re.compile(rf"-9{{{least},}}(\.(9*|0*))?") for least in (3, 2))  # -99 may be a price


class Reader:
    """Reads each file once. `sources` says what was read, and `notes` what was done to it.

    `factors` multiply the `inflows` and the `prices`, once they are read and checked. `ready` has series that need no
    reading, by file and column.
    """

    def __init__(
        self,
        folder: Path,
        factors: dict[str, float] | None = None,
        ready: Mapping[str, Mapping[str, Series]] | None = None,
    ) -> None:
        self.folder, self._ready = folder, ready or {}
        self._factors = {_KINDS[key]: factor for key, factor in (factors or {}).items()}
        self.notes: list[Note] = []
        self.sources: list[Note] = []
        self._records: dict[str, Record | InputError] = {}

    def record(self, spec: SeriesSpec) -> Record:
        key = str([getattr(spec, name) for name in _LAYOUT])
        if key not in self._records:
            try:
                self._records[key] = find_record(read_tables(self.folder, spec, self.notes), spec)
            except InputError as error:
                self._records[key] = error
        if isinstance(found := self._records[key], InputError):
            raise found
        return found

    def record_of(self, spec: SeriesSpec, name: str, kind: str, alone: bool) -> Record:
        """With any hours across the page unfolded, unless a column is the series."""
        record = self.record(spec)
        return record if spec.column or not alone or is_named(record, name, kind) else hour_columns.unfolded(record)

    def series(self, spec: SeriesSpec, name: str, kind: str, alone: bool, **known: Any) -> Series:
        """In the model's unit, but a flow in its own. `known` are further fields of its `Column`."""
        if ready := self._ready.get(str(spec.file), {}).get(str(spec.column)):
            series = _as_asked(ready, spec)
        else:
            series = self._read(spec, name, kind, alone, known)
        return series._replace(values=series.values * self._factors.get(kind, 1.0))

    def _read(self, spec: SeriesSpec, name: str, kind: str, alone: bool, known: dict[str, Any]) -> Series:
        record = self.record_of(spec, name, kind, alone)
        number, rows = series_column(record, spec, name, kind, alone), kept_rows(record, spec)
        if record.ends is None and not np.ptp(record.moments[rows]):
            raise InputError(f"{record.cells.path} has one date only, so a reading's length is unknown. Give more.")
        column = Column(record, spec, name, kind, number, rows, alone=alone, **known)
        self.sources.append(description(column, series := read_series(column)))
        return series


def _as_asked(series: Series, spec: SeriesSpec) -> Series:
    """Of one that needed no reading."""
    given = (key for key, field in SeriesSpec.model_fields.items() if getattr(spec, key) != field.default)
    if idle := [key for key in given if key not in ("file", "column", "unit", "scale", "years")]:
        raise InputError(f"{spec.file} has a fixed form, so `{idle[0]}` does not apply. Leave it out.")
    years = 1970 + series.starts.astype("datetime64[s]").astype("datetime64[Y]").astype(int)
    first, last = spec.years or (years[0], years[-1])
    if not (is_kept := (first <= years) & (years <= last)).any():
        raise InputError(f"{spec.file} has no figure of {spec.column} in {first} to {last}. Give other years.")
    return Series(series.starts[is_kept], series.ends[is_kept], spec.scale * series.values[is_kept])


def read_series(column: Column, periods_of: Callable[[Floats], tuple[Floats, Floats]] = periods) -> Series:
    """`periods_of` gives the readings' starts and ends from their dates, where the file does not."""
    if (record := column.record).ends is None:
        column = without_spacers(column)
    moments = record.moments[column.rows]
    starts, ends = periods_of(moments) if record.ends is None else (moments, record.ends[column.rows])
    values, in_cells = _figures(column)
    sizes = unit_sizes(column, in_cells, starts, ends)
    values = screening.screened(column, values, sizes) * column.spec.scale
    if column.kind != "flow":
        values = screening.beside_the_model(column, values * sizes, (sizes != 1).any())
    return without_overlaps(column, merged(column, Series(starts, ends, values)))


def _figures(column: Column) -> tuple[Floats, list[units.Unit]]:
    """Also the units that are written after them."""
    record, name, given, cells = column.record, column.name, column.spec.missing or (), column.cells(column.number)
    decimal = record.cells.decimal_mark(column.spec.decimal, record.shown_decimal)
    markers = {fold(marker) for marker in given if not is_number(marker)}
    absent = {float(marker) for marker in given if is_number(marker)}
    figures, in_cells = dict.fromkeys(cells, math.nan), set[units.Unit]()
    nines = _FLOW_NINES if column.kind == "flow" else _NINES
    for cell in figures:
        if not is_number(text := plain_number(cell, decimal)) and fold(cell) not in markers:
            figure, unit = units.split_figure(cell)
            text, in_cells = plain_number(figure, decimal), in_cells | {unit} if unit else in_cells
            if cell == UNSAVED or (re.match(r"[^#]*\d", cell) and not is_number(text)):
                place = record.place(column.rows[cells.index(cell)])
                fault = f"'{cell[:40]}', for {name}, is not a number. Correct it, or list it under `missing`."
                raise InputError(f"{place}: {f'the cell for {name} {UNCALCULATED}' if cell == UNSAVED else fault}")
        if is_number(text) and not nines.fullmatch(text) and float(text) not in absent and abs(float(text)) < 1e20:
            figures[cell] = float(text)
    if (gaps := Counter(cell for cell in cells if math.isnan(figures[cell]))).total() == len(cells):
        raise InputError(f"{record.cells.path}: the column for {name} holds no figures. Check `column` and `decimal`.")
    if gaps:
        kinds = ", ".join(f"{n} {repr(cell[:20]) if cell else 'empty'}" for cell, n in sorted(gaps.items())[:6])
        record.cells.choose(f"{gaps.total():,} cells of {name} have no figure ({kinds})", Option("they are gaps"))
    return np.array([figures[cell] for cell in cells]), sorted(in_cells)


def description(column: Column, series: Series) -> Note:
    record, known = column.record, np.isfinite(series.values)
    sheets = list(dict.fromkeys(filter(None, record.sheets)))
    span = "' to '".join(sheets if len(sheets) < 3 else [sheets[0], sheets[-1]])
    where = f", sheet '{span}'" if sheets else ""
    mean = np.average(series.values[known], weights=(series.ends - series.starts)[known])
    step = dates.spoken(dates.usual_step(series.starts) if len(series.starts) > 1 else dates.MONTH)
    return Note(
        f"{column.name}: read from {record.cells.path.name}{where}, column {record.heading(column.number)}, dated by "
        f"{' and '.join(map(record.heading, record.date_columns))}{', by its end' if record.by_end else ''}; {step}, "
        f"{dates.as_day(series.starts[known][0])} to {dates.as_day(series.ends[known][-1] - 1)}; "
        f"mean {mean:,.4g} {OWN_UNITS.get(column.kind, column.spec.unit)}."
    )
