"""Which stage a number, a day or a month's name means."""

import calendar
import contextlib
import re
from bisect import bisect_right
from datetime import date, datetime, timedelta
from typing import Any, NamedTuple

from headrace.base import inputs
from headrace.base.errors import InputError
from headrace.core.model import ModelBase

YEAR = 365.25 * 86_400
_MONTHS = "january february march april may june july august september october november december".split()  # noqa: SIM905


class When(NamedTuple):
    t: int
    day: date | None  # the stage's first, in the year that was asked for


def _in_year(day: date, year: int) -> date:
    return day.replace(year=year, day=min(day.day, calendar.monthrange(year, day.month)[1]))


def _day(word: str) -> date | None:
    with contextlib.suppress(ValueError):
        return (
            inputs.today()
            if word == "today"
            else date.fromisoformat(word + ("-01" if re.fullmatch(r"\d{4}-\d\d", word) else ""))
        )
    return None


def _on_day(model: ModelBase, starts: list[date], day: date) -> When:
    end = starts[-1] + timedelta(seconds=model.labels.seconds[-1] if model.labels.seconds else 86_400)
    years, shift = max(1, round((end - starts[0]).days / 365.25)), 0
    if model.outlook.repeats:
        elapsed = day.year - starts[0].year - (_in_year(day, starts[0].year) < starts[0])
        shift = elapsed - elapsed % years
    within = _in_year(day, day.year - shift)
    spare = timedelta(days=7 if model.outlook.repeats else 0)  # 52 weeks leave a day or two over
    if not starts[0] <= within < end + spare:
        raise InputError(f"stage={day}: the plan runs from {starts[0]} to {end - timedelta(1)}. Give a day within it.")
    t = bisect_right(starts, within) - 1
    return When(t, _in_year(starts[t], starts[t].year + shift))


def _next_time(model: ModelBase, start: date) -> date | None:
    """If the year repeats, a month's name means this month or the next time that it comes."""
    if not model.outlook.repeats or abs(sum(model.labels.seconds) / 86_400 - 365) > 2:
        return None
    return _in_year(start, inputs.today().year + (start.month < inputs.today().month))


def find_stage(model: ModelBase, stage: Any) -> When:
    """`stage` is a number from 1, a day, `today`, or a month's name, which means the first stage to start in it."""
    if not isinstance(stage, str | date):
        if isinstance(stage, bool) or stage not in range(1, model.horizon + 1):
            raise InputError(f"stage={stage}: give a stage from 1 to {model.horizon}.")
        return When(int(stage) - 1, None)
    word = str(stage.date() if isinstance(stage, datetime) else stage).strip().lower()
    if word.isdecimal():
        return find_stage(model, int(word))
    if not (starts := list(map(date.fromisoformat, model.labels.stages))):
        raise InputError(f"stage={stage}: {model.name}'s stages have no dates. Give a stage from 1 to {model.horizon}.")
    if day := _day(word):
        return _on_day(model, starts, day)
    for t, start in enumerate(starts):
        if len(word) >= 3 and _MONTHS[start.month - 1].startswith(word):
            return When(t, _next_time(model, start))
    examples = f"a day such as {starts[0]}, or a month of the plan such as {_MONTHS[starts[0].month - 1]}"
    raise InputError(f"stage={stage}: give a stage from 1 to {model.horizon}, {examples}.")


def true_length(model: ModelBase, when: When) -> float | None:
    """In seconds, if the stage is a month that a leap day makes longer or shorter than in the year of the plan."""
    if when.day is None or not model.labels.seconds or model.labels.seconds[when.t] < 28 * 86_400:
        return None
    start = date.fromisoformat(model.labels.stages[when.t])
    end = start + timedelta(seconds=model.labels.seconds[when.t])
    seconds = (_in_year(end, end.year + when.day.year - start.year) - when.day).total_seconds()
    return None if seconds == model.labels.seconds[when.t] else seconds


def stage_name(model: ModelBase, when: When) -> str:
    start = when.day or (model.labels.stages[when.t] if model.labels.stages else None)
    return f"stage {when.t + 1}" + (f" (from {start})" if start else "")
