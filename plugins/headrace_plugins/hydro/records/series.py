"""Readings as a level that holds over intervals of time, with gaps where it is not known."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from headrace.base.arrays import Floats
from headrace_plugins.hydro.records.dates import DAY, HOUR, MONTH, usual_step

CLOCK_OFFSET = 3 * HOUR  # a month that starts at local midnight is stamped up to this much earlier in UTC
MONTHLY_RUN = 3  # months in a row with one reading each, which make a monthly stretch of a finer record
FINE_MONTH = 4  # readings in a month, which make it a finer stretch of a monthly record
_FIRST_MONDAY = 4 * DAY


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

    def usual_cover(self) -> float:
        """The share of the time that a whole record has: five days in seven, if it is kept on weekdays only."""
        known = np.isfinite(self.values)
        weekdays = (self.starts[known] - _FIRST_MONDAY) // DAY % 7
        fine = (self.ends - self.starts).max() <= DAY
        return 5 / 7 if fine and np.ptp(self.starts) > 14 * DAY and (weekdays < 5).all() else 1.0


def month_start(moments: Floats, later: int = 0) -> Floats:
    months = moments.astype(np.int64).astype("datetime64[s]").astype("datetime64[M]")
    return (months + np.timedelta64(later, "M")).astype("datetime64[s]").astype(float)


def _in_runs(alike: NDArray[np.bool_], length: int) -> NDArray[np.bool_]:
    """From whether each window of `length` entries is a run: whether each entry is in one."""
    return np.convolve(alike, np.ones(length)) > 0


def _monthly(distinct: Floats, months: Floats, step: int) -> NDArray[np.bool_]:
    """Which readings stand for their whole month, whatever day of it they carry."""
    _, which, counts = np.unique(months, return_inverse=True, return_counts=True)
    if step >= MONTH or len(distinct) < MONTHLY_RUN:
        return np.asarray((counts[which] < FINE_MONTH) & (step >= MONTH))
    windows = np.lib.stride_tricks.sliding_window_view
    steps = windows(np.diff(distinct), MONTHLY_RUN - 1)
    lone = windows(counts[which] == 1, MONTHLY_RUN).all(axis=1)
    return _in_runs(lone & (steps.min(axis=1) >= MONTH - DAY) & (steps.max(axis=1) <= 32 * DAY), MONTHLY_RUN)


def _regular(steps: Floats) -> NDArray[np.bool_]:
    """Steps of up to a month in a run of four alike: a stretch at another frequency, rather than gaps."""
    if len(steps) < 4:
        return np.zeros(len(steps), bool)
    runs = np.lib.stride_tricks.sliding_window_view(steps, 4)
    return _in_runs((runs.max(axis=1) <= 1.4 * runs.min(axis=1)) & (runs.max(axis=1) <= 31 * DAY), 4)


def are_first_days(moments: Floats) -> bool:
    return bool((month_start(moments) == moments).all())


def period_starts(ends: Floats, are_next_firsts: bool) -> Floats:
    """For readings that are dated by the end of their period. A bare day is the period's last."""
    ends = ends + (ends % DAY == DAY - 1)  # 24:00
    step = usual_step(ends) if np.ptp(ends) else DAY
    if step >= MONTH:  # any day of a month stands for it, unless each is the first of the next
        return ends - DAY * are_next_firsts
    return ends - step + (DAY if step >= DAY and not (ends % DAY).any() else 0)


def neighbours(moments: Floats, direction: int = 1) -> Floats:
    """Each moment's next, or with -1 the one before. The outermost is as far off as its own neighbour, or a day."""
    distinct, which = np.unique(direction * moments, return_inverse=True)
    step, last = distinct[-1] - distinct[-2] if len(distinct) > 1 else DAY, direction * distinct[-1:]
    beyond = last + direction * step
    if step >= MONTH and are_first_days(last):
        beyond = month_start(last, direction * round(step / (30.44 * DAY)))
    return np.append(direction * distinct[1:], beyond)[which]


def month_lengths(moments: Floats) -> Floats:
    return month_start(moments, 1) - month_start(moments)


def periods(moments: Floats) -> tuple[Floats, Floats]:
    """The start and the end of the period that each reading stands for, given two or more distinct moments."""
    distinct, which = np.unique(moments, return_inverse=True)
    months = month_start(distinct + CLOCK_OFFSET * (distinct % HOUR == 0))
    monthly = _monthly(distinct, months, usual_step(distinct))
    step = usual_step(distinct[~monthly]) if (~monthly).sum() > 1 else DAY
    aligned = np.where(monthly, months, distinct - distinct % DAY if step >= DAY else distinct)
    starts, first, merged = np.unique(aligned, return_index=True, return_inverse=True)
    following = np.append(starts[1:], np.inf)
    # A year's last week takes its odd days, and an hourly stretch in a finer record is not a gap.
    reach = step + 2 * DAY if step == 7 * DAY else max(step, HOUR)
    ends = np.where((following - starts <= reach) | _regular(following - starts), following, starts + step)
    ends = np.where(monthly[first], np.minimum(month_start(starts, 1), following), ends)
    return starts[merged][which], ends[merged][which]
