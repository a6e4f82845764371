"""One column of a record, as a level that holds over intervals of time, with gaps where it is not known."""

import math
import re
from collections import Counter
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from headrace.arrays import Floats
from headrace.errors import InputError, suggest
from headrace.interfaces import Note
from headrace_plugins.models.files.text import fold
from headrace_plugins.models.records.cells import decimal_mark, plain_number, read_cells
from headrace_plugins.models.records.layout import Record, find_record
from headrace_plugins.models.records.spec import SeriesSpec, unit_in

HOUR, DAY = 3600, 86_400
MOST_CONFLICTS = 0.02  # share of dates that may have two values, as when the clocks go back
_NINES = {"flow": re.compile(r"-9{2,}(\.(9*|0*))?"), "price": re.compile(r"-9{3,}(\.(9*|0*))?")}
_HINTS = {
    "flow": re.compile(r"^(valeur|value|valor|flow|inflow|debit|discharge|vazao|caudal|q$)|00060\d*$"),
    "price": re.compile(r"price|prix|preco|precio|prezzo|preis|^value"),
}


class Series(NamedTuple):
    """Times are seconds since 1970. A value is NaN in a gap."""

    starts: Floats
    ends: Floats
    values: Floats

    def means(self, edges: Floats) -> tuple[Floats, Floats]:
        """Between consecutive edges, along the last axis: the mean where it is known, and the share that is."""
        known, times = np.isfinite(self.values), np.column_stack([self.starts, self.ends]).ravel()

        def between(level: Floats) -> Floats:
            running = np.append(0.0, np.cumsum(level * (self.ends - self.starts)))
            return np.diff(np.interp(edges, times, running.repeat(2)[1:-1]))

        covered = between(known * 1.0)
        with np.errstate(invalid="ignore", divide="ignore"):
            return between(np.where(known, self.values, 0.0)) / covered, covered / np.diff(edges)


class Reader:
    """Reads each file once, and gathers notes."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.notes: list[Note] = []
        self._records: dict[tuple[Any, ...], tuple[Record, str | None]] = {}

    def _record(self, spec: SeriesSpec) -> tuple[Record, str | None]:
        key = (spec.file, spec.sheet, spec.encoding, spec.date_column, spec.date_order)
        if key not in self._records:
            cells = read_cells(self.folder / Path(str(spec.file)).expanduser(), spec.sheet, spec.encoding)
            record = find_record(cells, spec.date_column, spec.date_order)
            columns = [k for k in range(len(record.names)) if k not in record.date_columns]
            self._records[key] = record, record.cells.shown_decimal_mark(0, columns)
            if skipped := sorted(set(record.skipped)):
                self.notes.append(
                    Note(
                        f"{cells.path.name}: {len(skipped)} rows without a date were left out, from line {skipped[0]}."
                    )
                )
        return self._records[key]

    def series(self, spec: SeriesSpec, name: str, kind: str, alone: bool) -> Series:
        """`name` is the column's, unless one is given. A series that is `alone` in its file needs no name."""
        record, decimal = self._record(spec)
        path = record.cells.path
        decimal = decimal_mark(record.cells, spec.decimal, decimal)
        column = record.column(spec.column, "column") if spec.column else record.find(name)
        column = _only_column(record, name, kind, alone, decimal) if column is None else column
        kept = _kept_rows(record, spec)
        cells = [record.cells.rows[k][column] for k in kept]
        markers = {fold(marker) for marker in spec.missing or () if not _is_number(marker)}
        absent = {float(marker) for marker in spec.missing or () if _is_number(marker)}
        figures = {cell: _figure(cell, decimal, kind, absent) for cell in set(cells)}
        values = np.array([figures[cell] for cell in cells]) * spec.scale
        gaps = Counter(cell for cell in cells if math.isnan(figures[cell]))
        if gaps.total() == len(cells):
            raise InputError(f"{path}: the column for {name} holds no figures. Check `column` and `decimal`.")
        for cell in gaps:
            if re.match(r"[^#]*\d", cell) and not _is_number(plain_number(cell, decimal)) and fold(cell) not in markers:
                line = record.cells.lines[kept[cells.index(cell)]]
                raise InputError(
                    f"{path}, line {line}: '{cell[:40]}', for {name}, is not a number. "
                    "Correct it, or list it under `missing`."
                )
        if gaps:
            kinds = ", ".join(
                f"{count} {repr(cell[:20]) if cell else 'empty'}" for cell, count in sorted(gaps.items())[:6]
            )
            self.notes.append(Note(f"{name}: {gaps.total():,} cells of {path.name} are gaps, not zeros ({kinds})."))
        self._doubt(record.names[column], values, spec, name, kind)
        moments = np.array([record.moments[k] for k in kept], "datetime64[s]")
        return self._intervals(record, name, moments, values)

    def _doubt(self, titles: list[str], values: Floats, spec: SeriesSpec, name: str, kind: str) -> None:
        """Warn of what is read as it stands, but may be meant otherwise."""
        if kind == "flow" and (negative := values[values < 0]).size:
            text = f"{name}: {len(negative):,} readings are negative, down to {negative.min():g}, and count as flows."
            self.notes.append(Note(text + " If they mark gaps, list them under `missing`.", True))
        unit, headed = getattr(spec, "unit", None), next(filter(None, map(unit_in, titles)), None)
        if unit and headed and headed != unit:
            self.notes.append(
                Note(f"{name}: its column is headed {headed}, but is read as {unit}. Check `unit`.", True)
            )

    def _intervals(self, record: Record, name: str, moments: NDArray[Any], values: Floats) -> Series:
        spacing = _spacing(moments, record.cells.path)
        unit = "M" if spacing >= 28 * DAY else "D" if spacing >= DAY else "s"
        if unit == "M":  # a month that starts at local midnight is stamped an hour or two earlier in UTC
            on_the_hour = moments.astype(np.int64) % HOUR == 0
            moments = moments + on_the_hour * np.timedelta64(3 * HOUR, "s")
        moments, known = moments.astype(f"datetime64[{unit}]"), np.isfinite(values)
        order = np.lexsort((values, moments))
        distinct, which = np.unique(moments[order], return_inverse=True)
        values, known = values[order], known[order]
        with np.errstate(invalid="ignore"):
            means = np.bincount(which, np.where(known, values, 0.0)) / np.bincount(which, known)
        conflicts = np.unique(which[known & ~np.isclose(values, means[which], rtol=1e-12, atol=0)])
        if len(conflicts) > max(1, MOST_CONFLICTS * len(distinct)):
            raise InputError(
                f"{record.cells.path}: {len(conflicts):,} dates, from {distinct[conflicts[0]]}, have "
                f"several values for {name}. Keep one series with `filter: {{COLUMN: VALUE}}`; "
                f"the columns are: {', '.join(record.titles()[:20])}"
            )
        if len(conflicts):
            self.notes.append(
                Note(f"{name}: {len(conflicts)} repeated dates, from {distinct[conflicts[0]]}, were averaged.")
            )
        starts = distinct.astype("datetime64[s]").astype(float)
        following = np.append(starts[1:], np.inf)
        if unit == "M":
            return Series(starts, (distinct + 1).astype("datetime64[s]").astype(float), means)
        # A year's last week takes its odd days, and an hourly stretch in a finer record is not a gap.
        reach = spacing + 2 * DAY if spacing == 7 * DAY else max(spacing, HOUR)
        steps = following - starts
        return Series(starts, np.where((steps <= reach) | _regular(steps), following, starts + spacing), means)


def _regular(steps: Floats) -> NDArray[np.bool_]:
    """Steps of up to a month in a run of four alike: a stretch at another frequency, rather than gaps."""
    regular = np.zeros(len(steps), bool)
    if len(steps) >= 4:
        runs = np.lib.stride_tricks.sliding_window_view(steps, 4)
        alike = (runs.max(axis=1) <= 1.4 * runs.min(axis=1)) & (runs.max(axis=1) <= 31 * DAY)
        regular = np.convolve(alike, np.ones(4)) > 0
    return regular


def _is_number(text: str) -> bool:
    return re.fullmatch(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?", text, re.ASCII) is not None


def _figure(cell: str, decimal: str, kind: str, absent: set[float]) -> float:
    text = plain_number(cell, decimal)
    if not _is_number(text) or _NINES[kind].fullmatch(text) or float(text) in absent or abs(float(text)) > 1e20:
        return math.nan
    return float(text)


def _spacing(moments: NDArray[Any], path: Path) -> int:
    """The commonest step between dates, in seconds."""
    distinct = np.unique(moments)
    if len(distinct) < 2:
        raise InputError(f"{path} has one date only, so the length of a reading is unknown. Give two or more.")
    steps = np.diff(distinct).astype(np.int64)
    found, counts = np.unique(np.where(steps >= 28 * DAY, 28 * DAY, steps), return_counts=True)
    return int(found[counts.argmax()])


def _kept_rows(record: Record, spec: SeriesSpec) -> list[int]:
    rows, path = record.cells.rows, record.cells.path
    kept = [
        k for k, moment in enumerate(record.moments) if not spec.years or spec.years[0] <= moment.year <= spec.years[1]
    ]
    if not kept:
        raise InputError(
            f"{path} has no row in `years`; it runs from {min(record.moments).year} to {max(record.moments).year}."
        )
    for word, wanted in (spec.filter or {}).items():
        column = record.column(word, "filter")
        seen = {rows[k][column] for k in kept}
        matching = {wanted} if wanted in seen else {cell for cell in seen if fold(cell) == fold(wanted)}
        if not matching:
            raise InputError(f"{path}: no row has '{wanted}' under {word} (`filter`); {suggest(wanted, sorted(seen))}")
        kept = [k for k in kept if rows[k][column] in matching]
    return kept


def _only_column(record: Record, name: str, kind: str, alone: bool, decimal: str) -> int:
    sample = record.cells.rows[:: 1 + len(record.cells.rows) // 500]
    numeric = [
        k
        for k in range(len(record.names))
        if k not in record.date_columns and any(_is_number(plain_number(row[k], decimal)) for row in sample)
    ]
    hinted = [k for k in numeric if any(_HINTS[kind].search(fold(title)) for title in record.names[k])]
    if alone and len(hinted or numeric) == 1:
        return (hinted or numeric)[0]
    setting = "`column`" if kind == "price" else f"`columns: {{{name}: COLUMN}}` (null if it has no inflow)"
    raise InputError(
        f"{record.cells.path} has no column named '{name}'. Name its column with {setting}; "
        f"{suggest(name, record.titles())}"
    )
