"""A case's seasons, and its inflows over each of their past occurrences."""

from collections.abc import Iterable
from itertools import pairwise

import numpy as np
import pandas as pd

from headrace.base.arrays import Floats, Ints
from headrace_plugins.models.network.novomodelo import schemas
from headrace_plugins.models.network.novomodelo.case import Case

MOST_DAYS = 400 * 366  # of a history
WEEKS = 52  # of a year; a 53rd counts with the last


def day_of(day: object) -> int:
    return int(np.datetime64(str(day), "D").astype(int))


class Seasons:
    """They are numbered from 0, in the order of the calendar."""

    def __init__(self, case: Case) -> None:
        self._case, self._given = case, case.timing.season_definitions
        seasons = self._given.seasons if self._given else []
        if self._given and self._given.cycle_type != "weekly":
            seasons = sorted(seasons, key=lambda season: (season.month_start, season.day_start))
            self._ids = [season.id for season in seasons]
        else:
            self._ids = sorted(
                {one.id for one in seasons} or {s.season_id for s in case.stages if s.season_id is not None}
            )
        self._firsts = [100 * season.month_start + season.day_start for season in seasons]
        self.count = len(self._ids)
        stages = (*case.timing.pre_study_stages, *case.stages)
        self.of_stage = {one.id: self._ids.index(one.season_id) for one in stages if one.season_id in self._ids}

    @property
    def are_dated(self) -> bool:
        return self._given is not None

    @property
    def are_the_stages(self) -> bool:
        """Whether each stage is the whole of one season, and the next stage of the next."""
        stages = self._case.stages
        seasons = [self.of_stage.get(stage.id) for stage in stages]
        if None in seasons or any((a + 1) % self.count != b for a, b in pairwise(map(int, seasons))):  # type: ignore[arg-type]
            return False
        if not self.are_dated:
            return True
        starts = [day_of(stage.start_date) for stage in stages]
        return starts == self.occurrences(starts[0] - 1, starts[-1] + 1)[0][1:].tolist()

    def occurrences(self, first: int, end: int) -> tuple[Ints, Ints]:
        """Between those days: the first day of each, and its season."""
        days = pd.DatetimeIndex(np.arange(first, end).astype("datetime64[D]"))
        if self._given and self._given.cycle_type == "weekly":
            weeks = days.isocalendar().week.to_numpy(int).clip(max=max(WEEKS, self.count)) - 1
            seasons = np.where(np.isin(weeks, self._ids), np.searchsorted(self._ids, weeks), -1)
            is_first = days.dayofweek == 0
        else:
            marks = (100 * days.month + days.day).to_numpy()
            seasons, is_first = (
                (np.searchsorted(self._firsts, marks, "right") - 1) % self.count,
                np.isin(marks, self._firsts),
            )
        starts = np.union1d([0], np.flatnonzero(is_first))
        return first + starts, seasons[starts]


class PastInflows:
    """The history's means over each occurrence of a season, as (occurrences, hydros), with NaN where there is none."""

    def __init__(self, case: Case, seasons: Seasons, lags: int) -> None:
        self._case, self._start = case, day_of(case.stages[0].start_date)
        history = case.files.groups("inflow_history").values()
        self._first = int(
            min([self._start - 366 * (lags // seasons.count + 1), *(rows["start_date"].min() for rows in history)])
        )
        self._end = int(max([self._start + 1, *(rows["end_date"].max() for rows in history)]))
        if self._end - self._first > MOST_DAYS:
            raise case.files.fault(
                "inflow_history", "its dates lie over 400 years from each other or from the study's; correct them."
            )
        self.starts, self.seasons = seasons.occurrences(self._first, self._end)
        self._lengths = np.diff(self.starts, append=self._end)

    def _means(self, number: int, recent: Iterable[schemas.Window]) -> tuple[Floats, Ints]:
        """Also the days that each has a figure for."""
        rows, daily = self._case.files.rows("inflow_history", number), np.full(self._end - self._first, np.nan)
        windows = [*zip(rows["start_date"].astype(int), rows["end_date"].astype(int), rows["value_m3s"])]
        windows += [(day_of(one.start_date), day_of(one.end_date), one.value_m3s) for one in recent]
        for first, end, flow in windows:
            daily[max(first - self._first, 0) : max(end - self._first, 0)] = flow
        totals, days = np.add.reduceat([np.nan_to_num(daily), np.isfinite(daily)], self.starts - self._first, axis=1)
        return np.where(days > 0, totals / days.clip(1), np.nan), days

    def history(self, number: int) -> Floats:
        """Of the occurrences that are whole, and in the years that the case fits its model to."""
        means, days = self._means(number, ())
        is_kept = (days == self._lengths) & (self.seasons >= 0)
        if window := self._case.config.estimation.history_years:
            years = 1970 + self.starts.astype("datetime64[D]").astype("datetime64[Y]").astype(int)
            is_kept &= (window.first <= years) & (years <= window.last)
        return np.where(is_kept, means, np.nan)

    def last(self, number: int, lags: int) -> Floats:
        """Those before the first stage, the latest first. Recent inflows take the history's place."""
        means = self._means(number, self._case.starts[number].recent_inflows)[0]
        return np.asarray(means[self.starts < self._start][::-1][:lags])
