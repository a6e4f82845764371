"""Which rows make a series: those that the settings keep, with one value for each period."""

import re
from collections.abc import Iterator
from fnmatch import fnmatchcase

import numpy as np

from headrace.base.errors import InputError, suggest
from headrace.core.model import Note
from headrace_plugins.models.files.names import fold
from headrace_plugins.models.records import contracts, dates
from headrace_plugins.models.records.choices import Choice, Option
from headrace_plugins.models.records.columns import Column, named_column
from headrace_plugins.models.records.layout import Record
from headrace_plugins.models.records.series import Series
from headrace_plugins.models.records.spec import SeriesSpec

MOST_CONFLICTS = 0.02  # share of the periods that may have two values, for their mean to be taken
EVERY_DAY = "Give one row for every hour, day or week, with 1 where all is in service."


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
                raise InputError(
                    f"{path}: no row has '{wanted}' under {word} (`filter`); {suggest(wanted, sorted(seen))}"
                )
            matching |= found
        kept = [k for k in kept if rows[k][column] in matching]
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
    return is_count or all(re.search(r"(?i)\d[:h]\d\d|\d ?[-–] ?\d\d?$|peak|night", cell) for cell in cells)


def filter_warnings(column: Column) -> Iterator[Note]:
    record = column.record
    for word in column.spec.filter or ():
        k = named_column(record, word, "filter")
        entries = {row[k] for row in record.cells.rows}
        has_times = (record.moments % dates.DAY).any() or record.ends is not None or any(map(dates.is_date, entries))
        if len(entries) > 1 and _counts_the_day(entries) and not (has_times or column.spec.repeats):
            chosen = Option("that part stands for the day", column.setting(repeats="mean"))
            whole = Option("the whole day", f"{column.setting(hour_column=record.cells.label(k))} in its place")
            evidence = f"`filter` on {word} seems to keep one part of each day"
            yield Choice(record.cells.place(), evidence, chosen, [whole]).note()


def _ways_to_part(column: Column) -> list[Option]:
    """Rows that share a time may be told apart by another column: a time of day, a date, or a series' name."""
    record, found = column.record, []
    moments = (record.moments + 1j * (0 if record.ends is None else record.ends))[column.rows].tolist()
    for k in (k for k in range(len(record.names)) if k != column.number):
        cells, label = [record.cells.rows[row][k] for row in column.rows], record.cells.label(k)
        cells = list(map(contracts.product, cells))
        entries, heading = sorted(set(cells)), record.heading(k)
        if len(set(zip(moments, cells))) <= 1.2 * len(set(moments)) or any(
            re.fullmatch(r"-?\d+[.,]\d+", e) for e in entries
        ):
            continue
        is_dated = all(dates.is_date(entry) and not entry.isdecimal() for entry in entries)
        if is_dated and record.ends is None:
            found.append(Option(f"readings that {heading} dates", column.setting(date_column=label)))
        if len(entries) > len(cells) / 2:
            continue
        if not is_dated and _counts_the_day(set(entries)) and any(re.search(r"\d", entry) for entry in entries):
            return [Option(f"times of day under {heading}", column.setting(hour_column=label))]
        cure = f"{column.setting(filter={label: 'VALUE'})}: {', '.join(entries[:20])}"
        found.append(Option(f"one of the series that {heading} names", cure))
    return found[:4] or [
        Option("one series", "leave one row for each time, as no column tells them apart for `filter`")
    ]


def merged(column: Column, readings: Series) -> tuple[Series, list[Note]]:
    """In order, with one value for each period."""
    periods, which = np.unique(readings.starts + 1j * readings.ends, return_inverse=True)
    known, order = np.isfinite(readings.values), np.argsort(readings.values)  # sums must not vary with the rows' order
    sums = np.bincount(which[order], np.where(known, readings.values, 0.0)[order])
    with np.errstate(invalid="ignore"):
        means = sums / np.bincount(which, known)
    series = Series(periods.real, periods.imag, means)
    if column.spec.repeats == "sum":
        return series._replace(values=np.where(np.bincount(which, ~known) > 0, np.nan, sums)), []
    differs = known & ~np.isclose(readings.values, means[which], rtol=1e-12, atol=0)
    if column.spec.repeats or not differs.any():
        return series, []
    starts, place = np.unique(readings.starts[differs]), column.record.place(column.rows[differs.argmax()])
    evidence = f"{dates.as_day(readings.starts[differs.argmax()])} has several {column.kind.replace('ty', 'tie')}s, "
    evidence += f"and {len(starts):,} times in all have several values for {column.name}"
    mean, total = (Option(f"their {word}", column.setting(repeats=word)) for word in ("mean", "sum"))
    step, days = np.median(readings.ends - readings.starts), np.unique(starts // dates.DAY)
    is_hourly = step < dates.DAY
    if is_hourly and np.diff(days).min(initial=365) > 300 and len(starts) <= len(days) * max(1, dates.HOUR / step):
        return series, [Choice(place, f"{evidence}, as when the clocks go back", Option("they are averaged")).note()]
    ways = _ways_to_part(column)
    if len(starts) > max(1, MOST_CONFLICTS * len(means)) or (
        not is_hourly and (column.kind == "availability" or column.spec.is_curve)
    ):
        is_time = "hour_column" in ways[0].cure
        return series, [Choice(place, evidence, None, ways if is_time else [*ways, mean, total]).note()]
    return series, [Choice(place, evidence, Option("they are averaged", mean.cure), [*ways, total]).note()]
