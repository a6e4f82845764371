"""Which hours of a stage make each block: the hours are ranked, and cut into the blocks from the highest down."""

import re
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from headrace.base.arrays import Floats
from headrace.core.model import Note
from headrace_plugins.hydro.files.names import words
from headrace_plugins.hydro.records import stages
from headrace_plugins.hydro.records.choices import Option, choice
from headrace_plugins.hydro.records.dates import DAY, HOUR
from headrace_plugins.hydro.records.series import Series
from headrace_plugins.hydro.records.spec import HorizonSpec

NOON = 12.0
DAILY_SWING = 0.1  # of its highest hour's mean; a series that varies less over the day has no daily shape
_RANKS = {  # the first that a name fits
    r"super ?off": 3,
    r"(mid|semi|part|shoulder)": 0,
    r"(off|non) ?peak|\w*night|low|base|valley": 1,
    r"super|critical": -2,
    r"\w*peak|high": -1,
}


def _rank(block: str) -> int:
    return next((rank for name, rank in _RANKS.items() if re.search(rf"\b({name})", " ".join(words(block)))), 0)


def block_order(blocks: Sequence[str], place: str) -> tuple[list[str], Note]:
    """By their names, and else as they are listed."""
    order, rivals = sorted(blocks, key=_rank), []
    evidence = "the blocks' names give their order"
    if len(set(map(_rank, order))) < len(order):
        evidence = "the blocks' names do not say which has the higher hours"
        rivals = [Option("another order, such as the reverse", block_order=order[::-1])]
    chosen = Option(f"from the highest they are {', '.join(order)}", " beside `blocks`", block_order=order)
    return order, choice(place, evidence, chosen, *rivals)


def class_means(values: Floats, keys: Floats, shares: Floats, lengths: Floats | None = None) -> Floats:
    """By block, in its order. An hour on the edge of two is parted between them, so that the stage's mean is kept."""
    order = np.argsort(-keys, kind="stable")
    lengths = np.ones(len(values)) if lengths is None else lengths[order]
    times, sums = (np.append(0.0, terms.cumsum()) for terms in (lengths, lengths * values[order]))
    edges = np.append(0.0, shares.cumsum()) * times[-1]
    means = np.diff(np.interp(edges, times, sums)) / np.diff(edges).clip(1e-12)
    return np.asarray(np.where(shares > 0, means, sums[-1] / times[-1]))


def _usual_day(series: Series, starts: Floats) -> Floats:
    """Its mean in each hour of the day, over the hours that start then."""
    hours, values = (starts % DAY // HOUR).astype(np.int64), series.means(starts[:, None] + [0, HOUR])[0][:, 0]
    with np.errstate(invalid="ignore"):
        return np.bincount(hours, np.nan_to_num(values), 24) / np.bincount(hours, np.isfinite(values), 24)


class Ranking:
    """By the sum of the `leaders`; where they have no record, by their usual day; and without any, by the clock."""

    def __init__(self, leaders: list[Series], horizon: HorizonSpec, blocks: Sequence[str], peak_hour: Any) -> None:
        self.leaders, self._horizon, self._peak_hour = leaders, horizon, peak_hour
        self._has_night = any(word.endswith(("night", "nighttime")) for block in blocks for word in words(block))

    def applies(self, series: Series, name: str, place: str, notes: list[Note]) -> bool:
        """Whether an hourly series differs between the blocks."""
        if self.leaders or self._peak_hour is not None:
            return bool(self.leaders) or self._peak_hour != "none"
        day = _usual_day(series, np.arange(series.starts[0], series.ends[-1], HOUR))
        if not np.nanmax(day) - np.nanmin(day) > DAILY_SWING * np.nanmax(day):
            return False
        chosen = Option("it is the same in every block", " beside `blocks`", peak_hour="none")
        rivals = [Option("a highest block around one hour", ", such as 18", peak_hour="HOUR")]
        if self._has_night:
            chosen = Option("the hours around noon make the highest block", " beside `blocks`", peak_hour=12)
            rivals.append(Option("the same in every block", peak_hour="none"))
        evidence = f"{name} follows the time of day, but no hourly demand or price says which hours make each block"
        notes.append(choice(place, evidence, chosen, *rivals))
        return self._has_night

    @cached_property
    def _usual_days(self) -> Floats:
        """(stages, 24)"""
        edges = stages.stage_edges(self._horizon, stages.starting_years(self._horizon, self.leaders))
        hours = [np.concatenate(list(map(np.arange, a, b, [HOUR] * len(a)))) for a, b in zip(edges.T, edges.T[1:])]
        return np.array([sum(_usual_day(leader, starts) for leader in self.leaders) for starts in hours])

    def keys(self, grid: Floats, cuts: Any) -> list[Floats]:
        """For each stage, from the hours' edges and the first hour of each stage after the first."""
        hours = np.split((grid[:-1] % DAY // HOUR).astype(np.int64), cuts)
        if not self.leaders:
            peak = NOON if self._peak_hour is None else self._peak_hour
            return [-np.abs((within + 0.5 - peak + 12) % 24 - 12) for within in hours]
        sums = np.split(np.sum([leader.means(grid)[0] for leader in self.leaders], axis=0).round(6), cuts)
        return [
            own if np.isfinite(own).mean() >= stages.LEAST_COVER else self._usual_days[t, hours[t]]
            for t, own in enumerate(sums)
        ]
