"""Which rows make a series: those that the settings keep, with one value for each period."""

import re
from dataclasses import replace
from fnmatch import fnmatchcase
from itertools import compress

import numpy as np

from headrace.base.errors import InputError, suggest
from headrace_plugins.hydro.files.names import fold
from headrace_plugins.hydro.records import contracts, dates
from headrace_plugins.hydro.records.choices import Option, choice, undecided
from headrace_plugins.hydro.records.columns import Column, named_column
from headrace_plugins.hydro.records.figures import is_figure
from headrace_plugins.hydro.records.layout import Record
from headrace_plugins.hydro.records.series import Series
from headrace_plugins.hydro.records.spec import SeriesSpec

_LENGTH = re.compile(r"(?i)[wmqsy]|(week|month|quarter|season|year|cal|annual)\w*")  # of a contract
MOST_CONFLICTS = 0.02  # share of the periods that may have two values, for their mean to be taken


def kept_rows(record: Record, spec: SeriesSpec) -> list[int]:
    rows, path = record.cells.rows, record.cells.path
    years = record.moments.astype(np.int64).astype("datetime64[s]").astype("datetime64[Y]").astype(int) + 1970
    first, last = spec.years or (years.min(), years.max())
    kept: list[int] = np.flatnonzero((first <= years) & (years <= last)).tolist()
    if not kept:
        raise InputError(f"{path} has no row in `years`; it runs from {years.min()} to {years.max()}.")
    for word, patterns in (spec.filter or {}).items():
        column, matching = named_column(record, word, "filter"), set[str]()
        seen = {rows[k][column] for k in kept}
        for wanted in patterns:
            if not (found := _matching(wanted, seen)):
                raise InputError(f"{path}: no row has '{wanted}' under {word}; {suggest(wanted, sorted(seen))}")
            matching |= found
        kept, by_days = [k for k in kept if rows[k][column] in matching], not (record.moments % dates.DAY).any()
        if by_days and record.ends is None and not spec.repeats and seen > matching and _counts_the_day(seen):
            whole = Option("the whole day", " in its place", hour_column=record.cells.label(column))
            evidence = f"`filter` on {word} seems to keep one part of each day"
            record.cells.choose(evidence, Option("that part stands for the day", repeats="mean"), whole)
    return kept


def _matching(wanted: str, seen: set[str]) -> set[str]:
    """Exactly, or else as a pattern in which * stands for any text, or else in another spelling."""
    if wanted in seen:
        return {wanted}
    if "*" in wanted:
        return {cell for cell in seen if fnmatchcase(cell.casefold(), wanted.casefold().replace("[", "[[]"))}
    return {cell for cell in seen if fold(cell) == fold(wanted)}


def _counts_the_day(cells: set[str]) -> bool:
    """Whether these entries of a column tell the parts of a day apart, so that no one of them stands for the day."""
    numbers = [int(found[0]) for cell in cells if (found := re.search(r"\d+", cell))]
    is_count = len(set(numbers)) >= 20 and min(numbers) <= 100 and max(numbers) <= 2400
    are_times = all(re.search(r"(?i)\d[:h]\d\d|\d ?[-–] ?\d\d?$|peak|night", cell) for cell in cells)
    return (is_count or are_times) and not all(dates.is_date(cell) and not cell.isdecimal() for cell in cells)


def without_spacers(column: Column) -> Column:
    """Rows may come more often than a column's readings. Its empty cells are then no gaps."""
    record, filled = column.record, list(compress(column.rows, column.cells(column.number)))
    readings, rows = np.unique(record.moments[filled]), np.unique(record.moments[column.rows])
    if len(readings) < 3 or (step := dates.usual_step(readings)) <= (row_step := dates.usual_step(rows)):
        return column
    if step >= dates.DAY and (column.kind == "availability" or np.diff(readings).min() <= row_step):
        return column  # a list of the days of outage, or a record with long gaps
    evidence = f"its rows are {dates.spoken(row_step)}, but its readings {dates.spoken(step)}"
    record.cells.choose(evidence, Option("each holds until the next"))
    return replace(column, rows=filled)


def _ways_to_part(column: Column, periods: list[int]) -> list[Option]:
    """Rows that share a period may be told apart by another column: a time of day, a date, or a series' name."""
    record, found = column.record, []
    for k in (k for k in range(len(record.names)) if k != column.number):
        cells, label, heading = list(map(contracts.product, column.cells(k))), record.cells.label(k), record.heading(k)
        entries, is_key = sorted(set(cells)), len(set(zip(periods, cells))) > 1.2 * len(set(periods))
        if not is_key or any(re.fullmatch(r"-?\d+[.,]\d+", entry) for entry in entries):
            continue
        if all(dates.is_date(entry) and not entry.isdecimal() for entry in entries):
            if record.ends is None:
                found.append(column.option(f"readings that {heading} dates", date_column=label))
        elif 2 * len(entries) <= len(cells) and _counts_the_day(set(entries)) and re.search(r"\d", "".join(entries)):
            return [column.option(f"times of day under {heading}", hour_column=label)]
        if 2 * len(entries) <= len(cells):
            found.append(column.option(f"one of {heading}", f": {', '.join(entries[:20])}", filter={label: "VALUE"}))
    even = Option("readings at uneven steps", "give a row for every hour, day, week or month")
    alone = Option("one series", "leave one row for each time, as no column tells them apart for `filter`")
    joined = [column.option(f"their {word}", repeats=word) for word in ("mean", "sum")]
    return [*(found[:4] or [alone]), *joined] if len(set(record.moments[column.rows])) < len(periods) else [even]


def merged(column: Column, readings: Series) -> Series:
    """In order, with one value for each period."""
    periods, which = np.unique(readings.starts + 1j * readings.ends, return_inverse=True)
    known, order = np.isfinite(readings.values), np.argsort(readings.values)  # sums must not vary with the rows' order
    values = np.bincount(which[order], readings.values[order]).astype(float)
    if column.spec.repeats != "sum":
        with np.errstate(invalid="ignore"):
            values = np.bincount(which[order], np.nan_to_num(readings.values)[order]) / np.bincount(which, known)
    differs = known & ~np.isclose(readings.values, values[which], rtol=1e-12, atol=0)
    rows = {tuple(column.record.cells.rows[row]) for row in column.rows} if len(which) > 1.5 * len(periods) else set()
    if not differs.any() and column.kind == "demand" and len(rows) > 1.5 * len(periods) and not column.spec.repeats:
        chosen, total = column.option("one of them counts", repeats="mean"), column.option("their sum", repeats="sum")
        column.record.cells.choose(f"each time has several equal demands for {column.name}", chosen, total)
    if differs.any() and not column.spec.repeats:
        starts, step = np.unique(readings.starts[differs]), np.median(readings.ends - readings.starts)
        days, is_hourly, place = np.unique(starts // dates.DAY), step < dates.DAY, column.place(differs)
        evidence = f"{dates.as_day(readings.starts[differs][0])} has several {column.kind.replace('ty', 'tie')}s, "
        evidence += f"and {len(starts):,} times in all have several values for {column.name}"
        is_once_a_year = np.diff(days).min(initial=365) > 300 and len(starts) <= len(days) * max(1, dates.HOUR / step)
        rivals = [] if is_hourly and is_once_a_year else _ways_to_part(column, which.tolist())  # as clocks go back
        is_strict = not is_hourly and (column.kind == "availability" or column.spec.is_curve)
        if rivals and (is_strict or len(starts) > max(1, MOST_CONFLICTS * len(values))):
            raise undecided(place, evidence, *rivals)
        chosen = column.option("they are averaged", repeats="mean")
        column.record.cells.notes.append(choice(place, evidence, chosen, *rivals))
    return Series(periods.real, periods.imag, values)


def _tell_of_products(column: Column, overlap: bool) -> None:
    """Rows of several products, such as base and peak, make no curve."""
    record = column.record
    for k in sorted(set(range(len(record.names))) - {*record.ignored, *record.date_columns[1:]}):
        names = sorted({contracts.product(cell) for cell in column.cells(k) if not is_figure(cell)} - {"", "*"})
        is_period = all(map(dates.is_date if k in record.date_columns else _LENGTH.fullmatch, names))
        if len(names) > 1 and not is_period and (overlap or "peak" in fold(" ".join(names))):
            one = Option("one of them", f": {', '.join(names[:20])}", filter={record.cells.label(k): "VALUE"})
            evidence = f"{record.heading(k)} names several products"
            record.cells.choose(evidence, Option("they are mixed in one curve", repeats="mean"), one)


def without_overlaps(column: Column, series: Series) -> Series:
    cells, overlap = column.record.cells, bool((series.starts[1:] < series.ends[:-1]).any())
    if overlap and column.kind != "price":
        raise undecided(cells.place(), "periods overlap", Option("one series", "give one row for each time"))
    if column.record.ends is not None and not column.spec.repeats:
        _tell_of_products(column, overlap)
    if overlap:
        cells.choose("periods overlap", Option("the shorter holds, and the rest of a longer makes up its mean"))
    return contracts.one_curve(series) if overlap else series
