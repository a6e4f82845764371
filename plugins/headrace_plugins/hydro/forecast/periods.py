"""The near term's stages: which saved stage each stands for, when it starts and how long it lasts."""

from datetime import date, timedelta
from typing import NamedTuple

import numpy as np

from headrace.base.arrays import Floats
from headrace.core.model import ModelBase
from headrace.plans.dating import When, find_stage, true_length
from headrace_plugins.hydro.records.dates import DAY

MOST_STAGES = 200


class Periods(NamedTuple):
    """As many as a near term could have. Without dates, `starts` is empty."""

    stages: list[int]
    starts: list[date]
    shares: list[float]  # of the saved stages' lengths
    seconds: list[float]
    began: date | None = None  # the first stage's first day, had it not been shortened

    def edges(self) -> Floats:
        """In seconds since 1970."""
        return np.datetime64(self.starts[0], "s").astype(float) + np.cumsum([0.0, *self.seconds])

    def name(self, k: int) -> str:
        return f"stage {k + 1}" + (f" (from {self.starts[k]})" if self.starts else "")


def periods_from(model: ModelBase, when: When, today: date | None, as_saved: bool = False) -> Periods:
    """A `today` within the stage shortens it. Stages `as_saved` keep the saved lengths, and get no dates."""
    if today and model.outlook.repeats and set(model.labels.seconds) == {7 * DAY}:
        # The year has no whole number of weeks, and a week keeps its first weekday in every year.
        first = today - timedelta((today - date.fromisoformat(model.labels.stages[0])).days % 7)
        when = When(find_stage(model, first + timedelta(3)).t, first)
    count = MOST_STAGES + 1 if model.outlook.repeats else model.horizon - when.t
    stages, lengths = [(when.t + k) % model.horizon for k in range(count)], model.labels.seconds
    if as_saved or not model.labels.stages:
        return Periods(stages, [], [1.0] * count, [lengths[t] for t in stages] if lengths else [])
    start, starts, seconds = when.day or date.fromisoformat(model.labels.stages[when.t]), [], []
    for t in stages:
        starts.append(start)
        seconds.append(true_length(model, When(t, start)) or lengths[t])
        start += timedelta(seconds=seconds[-1])
    began = starts[0]
    if today:
        starts[0], seconds[0] = today, seconds[0] - DAY * (today - starts[0]).days
    return Periods(stages, starts, [length / lengths[t] for t, length in zip(stages, seconds)], seconds, began)
