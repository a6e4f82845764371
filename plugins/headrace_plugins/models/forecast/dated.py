"""A dated series laid over the near term's stages: how far it reaches, and whether it is stale or has a gap."""

from typing import NamedTuple

import numpy as np

from headrace.base.arrays import Floats
from headrace.base.errors import InputError
from headrace_plugins.models.records.dates import DAY, HOUR, as_day
from headrace_plugins.models.records.series import Series

LEAST_COVER = 0.5  # of a last stage, for the file to reach it
SLACK = 3 * HOUR  # that a change of clocks or of time zone may leave uncovered


class Reach(NamedTuple):
    """By stage, as far as a file goes."""

    means: Floats  # along the last axis
    covers: Floats  # the share of each that it covers; the saved plan's figures stand for the rest


def lone_ends(starts: Floats, edges: Floats) -> Floats:
    """A file's only date holds through the first stage, if it is of the same month or of the week before."""
    month = np.datetime64(int(edges[0]), "s").astype("datetime64[M]").astype("datetime64[s]").astype(float)
    return np.maximum(starts + DAY, np.where(starts >= min(month, edges[0] - 7 * DAY), edges[1], 0.0))


def over_stages(series: Series, edges: Floats, what: str) -> Reach:
    """`series` is in order. `what` names the file and the figure."""
    known = np.isfinite(series.values) & (series.ends > edges[0])
    if not known.any():
        ended = series.ends[np.isfinite(series.values)].max(initial=series.starts[0])
        raise InputError(
            f"{what} is stale: it ends on {as_day(ended - 1)}, before the near term starts on {as_day(edges[0])}. Give "
            "a newer file, or the right `date`."
        )
    starts, ends = series.starts[known], series.ends[known]
    # An ensemble's first reading is often some hours into its first day.
    slack = np.append(DAY if (ends - starts).min() < DAY else SLACK, np.full(len(starts) - 1, SLACK))
    before = np.append(edges[0], ends[:-1])
    if (gaps := np.flatnonzero((starts - before > slack) & (before < edges[-1]))).size:
        raise InputError(
            f"{what} has a gap from {as_day(before[gaps[0]])} to {as_day(starts[gaps[0]] - 1)}. Give a figure for "
            f"every period from {as_day(edges[0])}, when the near term starts."
        )
    covers = ((ends[-1] + SLACK * (ends[-1] % DAY > 0) - edges[:-1]) / np.diff(edges)).clip(0, 1)
    count = max(1, int((covers >= LEAST_COVER).sum()))
    return Reach(series.means(edges[: count + 1])[0], covers[:count])
