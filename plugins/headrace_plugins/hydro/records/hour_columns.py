"""A record with a row for each day and a column for each hour or period, unfolded into a row for each reading."""

import re
from dataclasses import replace

import numpy as np

from headrace_plugins.hydro.records import dates, headings, units
from headrace_plugins.hydro.records.choices import Option
from headrace_plugins.hydro.records.layout import Record
from headrace_plugins.hydro.records.timeline import PERIODS_A_DAY

_COUNT = re.compile(r"(?i)(?:h[er]?|hour(?: ending)?|heure|h?ora|stunde|period|[st]?p)?[ _.]?(\d\d?)[h시時ab]?")


def _times(record: Record) -> dict[int, int]:
    """By column, as its heading has it: in seconds, or as a count. Of an hour that comes twice, the first is kept."""
    found: dict[int, int] = {}
    for k in record.value_columns():
        for title in (re.sub(r" ?[(\[].*", "", title) for title in record.names[k]):
            count, time = _COUNT.fullmatch(title), dates.time_of_day(title)
            if count or time is not None:
                found.setdefault(int(count[1]) if count else time or 0, k)
    is_to_midnight = found.get(0) == max(found.values(), default=-1) and found.get(max(found)) == found[0] - 1
    return {found[time]: time for time in (found if is_to_midnight else sorted(found))}


def unfolded(record: Record) -> Record:
    """The record as it is, unless its rows are days and its headings run through one day."""
    times = _times(record)
    count = max((periods for periods in PERIODS_A_DAY if periods <= len(times) <= periods * 25 / 24), default=0)
    if not count or (record.moments % dates.DAY).any():
        return record
    hours, numbers = list(times)[:count], np.array(list(times.values())[:count])
    step = 1 if numbers.max() <= count else dates.DAY // count
    if numbers[0] not in (0, step) or (np.diff(numbers[:-1]) != step).any():
        return record
    others = [k for k in range(len(record.names)) if k < min(times) or k in record.date_columns]
    stated = [unit.written for title in record.names[hours[0]] if (unit := units.in_heading(title))]
    brackets = headings.BRACKETS.findall(" ".join(record.names[hours[0]])) or stated
    evidence = f"the columns {record.heading(hours[0])} to {record.heading(hours[-1])} run through a day"
    record.cells.choose(evidence, Option("each is one part of it"))
    rows = [[*(row[k] for k in others), row[hour]] for row in record.cells.rows for hour in hours]
    return replace(
        record,
        cells=record.cells._replace(rows=rows, lines=np.repeat(record.cells.lines, count).tolist()),
        names=[*(record.names[k] for k in others), [f"value ({brackets[0]})" if brackets else "value"]],
        moments=(record.moments[:, None] + np.arange(count) * (dates.DAY // count)).ravel(),
        date_columns=[others.index(k) for k in record.date_columns],
        sheets=np.repeat(record.sheets, count).tolist(),
    )
