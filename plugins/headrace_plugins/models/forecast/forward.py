"""A forward curve from a file, as a price for each stage."""

from collections.abc import Sequence

import numpy as np

from headrace.base.arrays import Floats
from headrace.core.model import Note
from headrace_plugins.models.forecast.dated import Reach, lone_ends, over_stages
from headrace_plugins.models.forecast.spec import ForwardSpec
from headrace_plugins.models.records import columns
from headrace_plugins.models.records.choices import Choice, Option, setting
from headrace_plugins.models.records.columns import Column, Key
from headrace_plugins.models.records.dates import DAY, as_day
from headrace_plugins.models.records.reader import Reader, description
from headrace_plugins.models.records.rows import kept_rows
from headrace_plugins.models.records.series import Series, neighbours

LEAP = 1.9  # times the steps on both sides: a longer one is a missing row
LEAST_LEVEL = 0.2  # of the prices' mean size; a mean nearer to 0 has no multiples worth the name


def _long_steps(series: Series, edges: Floats, place: str) -> list[Note]:
    steps = series.ends - series.starts
    around = np.maximum(np.append(0.0, steps[:-2]), steps[1:])
    is_long = (steps[:-1] > LEAP * around) & (steps[:-1] > 3 * DAY) & (series.ends[:-1] > edges[0])
    if not is_long.any():
        return []
    start, end = series.starts[is_long.argmax()], series.ends[is_long.argmax()]
    chosen = Option(f"its price of {as_day(start)} holds until {as_day(end - 1)}", setting(dated="start"))
    gap = Option("a gap", "add the rows that are missing")
    return [Choice(place, "one step between its rows is far longer than those around it", chosen, [gap]).note()]


def read_forward(
    reader: Reader, spec: ForwardSpec, markets: Sequence[str], blocks: Sequence[str], edges: Floats, notes: list[Note]
) -> dict[Key, Reach]:
    def periods_of(starts: Floats) -> tuple[Floats, Floats]:
        """Each row holds until the next, and the last as long as the one before."""
        return starts, neighbours(starts) if np.ptp(starts) else lone_ends(starts, edges)

    record, found = reader.record_of(spec, "price", "price", True), {}
    chosen = {} if spec.column else columns.keyed_columns(record, "price", markets, blocks)
    chosen = {key: k for key, k in chosen.items() if any(key)}
    if unread := [k for k in columns.figure_columns(record, "price") if chosen and k not in chosen.values()]:
        evidence = f"{', '.join(map(record.heading, unread))} names no market or block of the plan"
        rival = Option("a market's or a block's price", "head it with that name")
        ignored = setting(ignore=[*(spec.ignore or ()), *map(record.name_of, unread)])
        notes.append(Choice(record.cells.place(), evidence, Option("it was not read", ignored), [rival]).note())
    for key, number in (chosen or {(None, None): reader.column_of(record, spec, "price", "price", True)}).items():
        name = " ".join(filter(None, key)) or "price"
        column = Column(record, spec, name, "price", number, kept_rows(record, spec))
        found[key] = over_stages(
            series := reader.series_in(column, periods_of), edges, f"{record.cells.path}: the {name}"
        )
        notes.append(description(column, series))
        if record.ends is None and not spec.dated:
            notes += _long_steps(series, edges, record.cells.place())
    return found


def at_level(prices: Floats, weights: Floats, level: float, cover: float) -> Floats:
    """Prices that keep their shape, with this weighted mean over the share `cover` of the stage."""
    mean = float(weights @ prices / weights.sum())
    wanted = cover * level + (1 - cover) * mean
    if not np.ptp(prices):
        return np.full(len(prices), wanted if cover < 1 else level)
    is_scalable = mean > LEAST_LEVEL * np.abs(prices).mean() and wanted >= 0
    return prices * (wanted / mean) if is_scalable else prices + (wanted - mean)
