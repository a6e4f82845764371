"""A dated series laid over the near term's stages: how far it reaches, and whether it is stale or has a gap."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from headrace.base.arrays import Floats
from headrace.base.errors import InputError
from headrace_plugins.hydro.records.columns import Column
from headrace_plugins.hydro.records.dates import DAY, HOUR, as_day
from headrace_plugins.hydro.records.reader import read_series
from headrace_plugins.hydro.records.series import Series, month_start

LEAST_COVER = 0.5  # of a last stage, for the file to reach it
SLACK = 3 * HOUR  # that a change of clocks or of time zone may leave uncovered


class Reach(NamedTuple):
    """By stage, as far as a file goes."""

    means: Floats  # along the last axis
    covers: Floats  # the share of each that it covers; the saved plan's figures stand for the rest


def read_ahead(column: Column, edges: Floats, periods_of: Callable[[Floats], tuple[Floats, Floats]]) -> Series:
    """A file's only date holds through the first stage, if it is of the same month or of the week before."""
    if np.ptp(starts := column.record.moments[column.rows]):
        return read_series(column, periods_of)
    is_recent = starts[0] >= min(month_start(edges[:1])[0], edges[0] - 7 * DAY)
    return read_series(column, lambda starts: (starts, np.maximum(starts + DAY, edges[1] if is_recent else 0.0)))


def over_stages(series: Series, edges: Floats, what: str) -> Reach:
    """`series` is in order. `what` names the file and the figure."""
    known, first = np.isfinite(series.values) & (series.ends > edges[0]), f"the near term's start, {as_day(edges[0])}"
    if not known.any():
        ended = as_day(series.ends[np.isfinite(series.values)].max(initial=series.starts[0]) - 1)
        raise InputError(f"{what} is stale: it ends on {ended}, before {first}. Give a newer file, or another `date`.")
    starts, ends = series.starts[known], series.ends[known]
    # An ensemble's first reading is often some hours into its first day.
    slack = np.append(DAY if (ends - starts).min() < DAY else SLACK, np.full(len(starts) - 1, SLACK))
    before = np.append(edges[0], ends[:-1])
    if (gaps := np.flatnonzero((starts - before > slack) & (before < edges[-1]))).size:
        gap = f"from {as_day(before[gaps[0]])} to {as_day(starts[gaps[0]] - 1)}"
        raise InputError(f"{what} has a gap {gap}. Give a figure for every period from {first}.")
    covers = ((ends[-1] + (SLACK if ends[-1] % DAY else 0) - edges[:-1]) / np.diff(edges)).clip(0, 1)
    count = max(1, int((covers >= LEAST_COVER).sum()))
    return Reach(series.means(edges[: count + 1])[0], covers[:count])
