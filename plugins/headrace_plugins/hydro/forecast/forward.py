"""A forward curve from a file, as a price for each stage."""

from collections.abc import Sequence

import numpy as np

from headrace.base.arrays import Floats
from headrace_plugins.hydro.forecast.dated import Reach, over_stages, read_ahead
from headrace_plugins.hydro.forecast.spec import ForwardSpec
from headrace_plugins.hydro.records.choices import Option
from headrace_plugins.hydro.records.columns import Column, Key, figure_columns, keyed_columns, series_column
from headrace_plugins.hydro.records.dates import DAY, as_day
from headrace_plugins.hydro.records.layout import Record
from headrace_plugins.hydro.records.reader import Reader, description
from headrace_plugins.hydro.records.rows import kept_rows
from headrace_plugins.hydro.records.series import Series, neighbours

LEAP = 1.9  # times the steps on both sides: a longer one is a missing row
LEAST_LEVEL = 0.2  # of the prices' mean size; a mean nearer to 0 has no multiples worth the name


def _check_steps(record: Record, series: Series, edges: Floats) -> None:
    steps = series.ends - series.starts
    around = np.maximum(np.append(0.0, steps[:-2]), steps[1:])
    if (leaps := (steps[:-1] > LEAP * around) & (steps[:-1] > 3 * DAY) & (series.ends[:-1] > edges[0])).any():
        k = leaps.argmax()
        held = f"its price of {as_day(series.starts[k])} holds until {as_day(series.ends[k] - 1)}"
        gap = Option("a gap", "add the rows that are missing")
        record.cells.choose("one step is far longer than those around it", Option(held, dated="start"), gap)


def read_forward(
    reader: Reader, spec: ForwardSpec, markets: Sequence[str], blocks: Sequence[str], edges: Floats
) -> dict[Key, Reach]:
    """Each row holds until the next, and the last as long as the one before, unless the file gives their ends."""
    record, found = reader.record_of(spec, "price", "price", True), {}
    keyed = {} if spec.column else keyed_columns(record, "price", markets, blocks)
    chosen = {key: k for key, k in keyed.items() if any(key)}
    if unread := [record.name_of(k) for k in figure_columns(record, "price") if chosen and k not in chosen.values()]:
        left = Option("it was not read", ignore=spec.ignoring(*unread))
        rival = Option("a market's or a block's price", "head it with that name")
        record.cells.choose(f"'{', '.join(unread)}' names no market or block of the plan", left, rival)
    for key, number in (chosen or {(None, None): series_column(record, spec, "price", "price", True)}).items():
        column = Column(record, spec, " ".join(filter(None, key)) or "price", "price", number, kept_rows(record, spec))
        series = read_ahead(column, edges, lambda starts: (starts, neighbours(starts)))
        found[key] = over_stages(series, edges, f"{record.cells.path}: the {column.name}")
        reader.sources.append(description(column, series))
        if record.ends is None and not spec.dated:
            _check_steps(record, series, edges)
    return found


def at_level(prices: Floats, weights: Floats, level: float, cover: float) -> Floats:
    """Prices that keep their shape, with this weighted mean over the share `cover` of the stage."""
    mean = float(weights @ prices / weights.sum())
    wanted = cover * level + (1 - cover) * mean
    if not np.ptp(prices):
        return np.full(len(prices), wanted if cover < 1 else level)
    is_scalable = mean > LEAST_LEVEL * np.abs(prices).mean() and wanted >= 0
    return prices * (wanted / mean) if is_scalable else prices + (wanted - mean)
