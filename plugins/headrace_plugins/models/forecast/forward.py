"""A forward curve from a file, as a price for each stage."""

from collections.abc import Sequence
from itertools import product

import numpy as np

from headrace.base.arrays import Floats
from headrace.base.errors import InputError
from headrace.core.model import Note
from headrace_plugins.models.files.names import fold
from headrace_plugins.models.forecast.dated import Reach, lone_ends, over_stages
from headrace_plugins.models.records import columns, dates, headings
from headrace_plugins.models.records.dates import DAY, MONTH, as_day
from headrace_plugins.models.records.layout import Record
from headrace_plugins.models.records.reader import Reader
from headrace_plugins.models.records.rows import kept_rows
from headrace_plugins.models.records.series import Series
from headrace_plugins.models.records.spec import SeriesSpec

LEAP = 1.9  # times the steps on both sides: a longer one is a missing row
LEAST_LEVEL = 0.2  # of the prices' mean size; a mean nearer to 0 has no multiples worth the name
Key = tuple[str | None, str | None]  # a market and a block; None stands for all


def _ends(starts: Floats, edges: Floats) -> Floats:
    """Each row holds until the next, and the last as long as the one before."""
    if len(starts) == 1:
        return lone_ends(starts, edges)
    step, last = starts[-1] - starts[-2], np.datetime64(int(starts[-1]), "s")
    month = last.astype("datetime64[M]")
    if step >= MONTH and month == last:
        months = np.timedelta64(round(step / (30.44 * DAY)), "M")
        step = float(((month + months).astype("datetime64[s]") - last).astype(float))
    return np.append(starts[1:], starts[-1] + step)


def _stated_ends(record: Record, spec: SeriesSpec, rows: list[int]) -> Floats | None:
    """By row, if a column gives each period's last day, or the first of the next."""
    starts = record.moments[rows]
    for k in record.value_columns():
        cells = [record.cells.rows[row][k] for row in rows]
        is_dated = all(dates.is_date(cell) and not cell.isdecimal() for cell in cells)
        if is_dated and headings.mentions(" ".join(record.names[k]), "end"):
            for ends in dates.readings(cells, spec.date_order, None).values():
                if (ends >= starts).all() and np.ptp(ends) >= np.ptp(starts) / 2:  # so not the day of issue
                    is_last_day = (ends % DAY == 0) & ~np.isin(ends, starts[1:]).any() | (ends == starts)
                    return ends + DAY * is_last_day
    return None


def _long_steps(starts: Floats, ends: Floats, edges: Floats, name: str) -> list[Note]:
    steps = ends - starts
    around = np.maximum(np.append(0.0, steps[:-2]), steps[1:])
    is_long = (steps[:-1] > LEAP * around) & (steps[:-1] > 3 * DAY) & (ends[:-1] > edges[0])
    cure = "far longer than those around it. Add the rows that are missing."
    return [
        Note(f"{name} may have a gap: its price of {as_day(starts[k])} holds until {as_day(ends[k] - 1)}, {cure}", True)
        for k in np.flatnonzero(is_long)[:1]
    ]


def _columns(record: Record, spec: SeriesSpec, markets: Sequence[str], blocks: Sequence[str]) -> dict[Key, int]:
    if spec.column:
        return {(None, None): columns.named_column(record, spec.column, "column", "price")}
    figures, found = columns.figure_columns(record, "price", every=True), dict[Key, int]()
    for k, (market, block) in product(figures, product([None, *markets], [None, *blocks])):
        heading = "".join(word for title in record.names[k][::-1] for word in headings.words(title) if word != "price")
        names = [fold(name) for name in (market, block) if name]
        if names and heading in ("".join(names), "".join(names[::-1])):
            found[market, block] = k
    for market in {market for market, block in found if block}:
        if lacking := [block for block in blocks if (market, block) not in found]:
            raise InputError(
                f"{record.cells.place()} has prices by block, but none for {', '.join(lacking)}. Give a column for "
                "each block, or name one for the whole stage with `column`."
            )
    return found or {(None, None): columns.series_column(record, "price", "price", alone=True)[0]}


def read_forward(
    reader: Reader, spec: SeriesSpec, markets: Sequence[str], blocks: Sequence[str], edges: Floats, notes: list[Note]
) -> dict[Key, Reach]:
    record, path = reader.record(spec), reader.folder / str(spec.file)
    rows = sorted(kept_rows(record, spec), key=lambda row: record.moments[row])
    starts, which = np.unique(record.moments[rows], return_inverse=True)
    ends, chosen = _ends(starts, edges), _columns(record, spec, markets, blocks)
    if (stated := _stated_ends(record, spec, rows)) is None:
        notes += _long_steps(starts, ends, edges, path.name)
    else:
        ends = np.minimum(stated[np.unique(which, return_index=True)[1]], np.append(starts[1:], np.inf))
    steps, found = ends - starts, {}
    for key, number in chosen.items():
        name = " ".join(filter(None, key)) or "price"
        values = reader.readings(columns.Column(record, spec, name, "price", number, rows), starts[which], ends[which])
        means = np.bincount(which, values) / np.bincount(which)
        if (twice := ~np.isclose(values, means[which], equal_nan=True)).any() and np.median(steps) >= DAY:
            raise InputError(
                f"{record.place(rows[twice.argmax()])}: {as_day(starts[which][twice.argmax()])} has several prices. "
                "Leave one row for each date, or keep one product with `filter`."
            )
        found[key] = over_stages(Series(starts, ends, means), edges, f"{path}: the {name}")
        source = f"{path.name}, column {record.heading(number)}"
        notes.append(Note(f"The {name} is read from {source}, for {len(found[key].means)} stages."))
    if unread := [k for k in columns.figure_columns(record, "price") if k not in chosen.values() and not spec.column]:
        listed = ", ".join(map(record.heading, unread))
        notes.append(Note(f"{path.name}: {listed} names no market or block of the plan, and was not read.", True))
    return found


def at_level(prices: Floats, weights: Floats, level: float, cover: float) -> Floats:
    """Prices that keep their shape, with this weighted mean over the share `cover` of the stage."""
    mean = float(weights @ prices / weights.sum())
    wanted = cover * level + (1 - cover) * mean
    if not np.ptp(prices):
        return np.full(len(prices), wanted if cover < 1 else level)
    is_scalable = mean > LEAST_LEVEL * np.abs(prices).mean() and wanted >= 0
    return prices * (wanted / mean) if is_scalable else prices + (wanted - mean)
