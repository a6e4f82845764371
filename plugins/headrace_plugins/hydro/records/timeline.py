"""When each row of a table is, from a column of dates or from columns of years, months, weeks, days and hours."""

import re
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from headrace.base.arrays import Floats
from headrace.base.errors import InputError
from headrace_plugins.hydro.files.names import fold
from headrace_plugins.hydro.records import contracts, dates, headings
from headrace_plugins.hydro.records.cells import Cells, is_comment
from headrace_plugins.hydro.records.choices import Option, undecided
from headrace_plugins.hydro.records.dates import DAY, HOUR, MONTH
from headrace_plugins.hydro.records.figures import looks_numeric
from headrace_plugins.hydro.records.month_columns import unfold
from headrace_plugins.hydro.records.series import periods
from headrace_plugins.hydro.records.spec import SeriesSpec

LOOK_AHEAD = 300  # rows in which the table must start
SAMPLE_ROWS = 60
PERIODS_A_DAY = (24, 48, 96)


class UndatedError(InputError):
    """The table has no dates at all, and may be no record."""


class Timeline(NamedTuple):
    """A moment for each row, in seconds since 1970; NaN for a row without one."""

    cells: Cells
    moments: Floats
    columns: list[int]  # those that give it
    are_starts: bool = True  # whether they are sure to be the starts of the readings' periods
    ends: Floats | None = None  # of the periods, if the table gives them


def find_timeline(cells: Cells, spec: SeriesSpec) -> Timeline:
    if len(spec.date_column or ()) > 1:
        return _by_columns(cells, [_column(cells, word, "date_column") for word in spec.date_column or ()], spec)
    for header, row in enumerate(cells.rows[: 0 if spec.date_column else LOOK_AHEAD]):
        if any(map(looks_numeric, row[:3])):  # later headings may be numbers, as those of hours are
            continue
        if unfolded := unfold(cells, header, spec):
            return _by_parts(unfolded[0], 0, unfolded[1], spec)
        parts = {part: k for k, cell in reversed(list(enumerate(row))) if (part := headings.date_part(cell))}
        if {"month", "week"} & set(parts) and not _has_full_dates(cells, header):
            if "year" in parts or "water year" in parts:
                return _by_parts(cells, header, parts, spec)
            if re.fullmatch(r"\d{4}", cells.sheet):
                rows = [[*row, "year" if k == header else cells.sheet] for k, row in enumerate(cells.rows)]
                return _by_parts(cells._replace(rows=rows), header, parts | {"year": len(row)}, spec)
    by_labels = _by_contracts(cells, spec)
    try:
        return _with_ends(_by_dates(cells, spec), by_labels, spec)
    except UndatedError:
        if by_labels:
            return by_labels
        if spec.date_column or not (columns := _bare_date_columns(cells)):
            raise
    return _by_columns(cells, columns, spec)


def _by_contracts(cells: Cells, spec: SeriesSpec) -> Timeline | None:
    """From a column of labels that are not all plain months."""
    sample = [row for row in cells.rows[:: 1 + len(cells.rows) // SAMPLE_ROWS] if sum(map(bool, row)) > 1]
    for k in [_column(cells, spec.date_column[0], "date_column")] if spec.date_column else range(len(cells.rows[0])):
        labels = [row[k] for row in sample if not looks_numeric(row[k]) and np.isfinite(contracts.delivery(row[k])[0])]
        if 2 * len(labels) >= len(sample) and not all(map(dates.is_date, labels)):
            starts, ends = np.transpose([contracts.delivery("" if is_comment(row) else row[k]) for row in cells.rows])
            return Timeline(cells, starts, [k], ends=ends)
    return None


def _with_ends(dated: Timeline, by_labels: Timeline | None, spec: SeriesSpec) -> Timeline:
    """Periods may end as a column says, or as contracts do. Dates before those, that repeat, are days of trading."""
    cells, rows = dated.cells, np.isfinite(dated.moments)
    starts, topic = dated.moments[rows], "end" if spec.is_curve else "period end"
    if by_labels and by_labels.columns[0] in dated.columns:
        return by_labels
    for k, titles in enumerate(zip(*cells.rows[: rows.argmax()])):
        if k in dated.columns or not headings.mentions(" ".join(titles), topic):
            continue
        for ends in dates.readings(written := [row[k] for row in cells.rows], spec.date_order, None).values():
            if (ends[rows] >= starts).all() and np.ptp(ends[rows]) >= np.ptp(starts) / 2:  # so no day of issue
                ends[rows] = contracts.stated_ends(starts, ends[rows], not dates.has_day(written[rows.argmax()]))
                usual = np.subtract(*periods(starts)[::-1]) if np.ptp(starts) else 0.0
                if spec.is_curve or np.isclose(ends[rows] - starts, usual, 0.3).mean() < 0.9:
                    return Timeline(cells, dated.moments, [*dated.columns, k], ends=ends)
    if not (by_labels and spec.is_curve):
        return dated
    are_traded = (by_labels.moments[rows] > starts).mean() > 0.5 and len(np.unique(starts)) < max(2, len(starts))
    return by_labels if are_traded or (by_labels.moments[rows] == starts).all() else dated


def _column(cells: Cells, word: str, setting: str) -> int:
    headed = (k for row in cells.rows[:LOOK_AHEAD] for k, cell in enumerate(row) if fold(cell) == fold(word))
    column = cells.numbered(word) if word.isdecimal() else next(headed, cells.numbered(word))
    if column is None:
        raise UndatedError(f"{cells.place()} has no column '{word}' (`{setting}`). Give its heading or its number.")
    return column


def _by_columns(cells: Cells, columns: list[int], spec: SeriesSpec) -> Timeline:
    """Those of the year, the month and perhaps the day."""
    first = next((k for k, row in enumerate(cells.rows) if row[columns[0]].isdecimal()), 0)
    return _by_parts(cells, first - 1, dict(zip(("year", "month", "day"), columns)), spec)


def _bare_date_columns(cells: Cells) -> list[int]:
    """Neighbouring columns that count years, months and perhaps days, whatever their headings."""
    rows = [row for row in cells.rows[: 3 * LOOK_AHEAD] if not is_comment(row) and any(map(str.isdecimal, row))]

    def within(column: int, allowed: range) -> bool:
        fits = sum(row[column].isdecimal() and int(row[column]) in allowed for row in rows if column < len(row))
        return fits > 0.9 * len(rows)

    def distinct(first: int, count: int) -> int:
        return len({tuple(row[first : first + count]) for row in rows})

    for k in range(len(cells.rows[0]) - 2):
        if within(k, dates.YEARS) and within(k + 1, range(1, 13)):
            if within(k + 2, range(1, 32)) and distinct(k, 3) > 10 * distinct(k, 2):
                return [k, k + 1, k + 2]
            if distinct(k + 1, 1) == 12:
                return [k, k + 1]
    return []


def _is_bare(cell: str) -> bool:
    """Digits alone, which may as well count rows or name a station."""
    return re.fullmatch(r"\d+([.,]\d+)?", cell) is not None and not re.fullmatch(r"\d\d?\.\d{4}|\d{4}\.\d\d", cell)


def _is_spelled_date(cell: str) -> bool:
    return dates.is_date(cell) and not _is_bare(cell)


def _has_full_dates(cells: Cells, header: int) -> bool:
    """In a column that is headed as a date or a month, and changes from row to row."""
    body = cells.rows[header + 1 :]
    for k, title in enumerate(cells.rows[header]):
        sample = {row[k] for row in body[:: 1 + len(body) // SAMPLE_ROWS]}
        spelled = sum(map(_is_spelled_date, sample))
        if headings.mentions(title, "date") and not headings.mentions(title, "end") and 2 * spelled > len(sample) > 1:
            return True
    return False


def _filled_down(cells: Cells, header: int, column: int, finer: int) -> list[str]:
    """A year or a date may be written once, above or merged over the rows that share it."""
    filled, last = [], ""
    for number, row in enumerate(cells.rows):
        is_entry = number > header and not is_comment(row)
        last = (row[column] or last) if is_entry and row[column][:1].isalnum() | bool(row[finer]) else last
        continues = is_entry and (row[finer][:1].isdigit() or dates.month_number(row[finer]))
        filled.append(last if continues else row[column] if is_entry else "")
    return filled


def _by_parts(cells: Cells, header: int, parts: dict[str, int], spec: SeriesSpec) -> Timeline:
    parts = parts | ({"hour": _column(cells, spec.hour_column, "hour_column")} if spec.hour_column else {})
    by_week = "month" not in parts or ("week" in parts and "day" not in parts)
    finer = parts["week" if by_week else "month"]
    labels = _filled_down(cells, header, parts.get("year", parts.get("water year", 0)), finer)
    written = _filled_down(cells, header, finer, parts["day"]) if "day" in parts else [r[finer] for r in cells.rows]
    read = {cell: (not by_week and dates.month_number(cell)) or dates.whole_number(cell) for cell in set(written)}
    numbers = [read[cell] or 0 for cell in written]
    years = _calendar_years(cells, labels, numbers, "year" not in parts, spec)
    if by_week:
        new_years = np.array([dates.midnight((year, 1, 1)) for year in years])
        moments = new_years + np.array([7 * DAY * (week - 1) if 1 <= week <= 53 else np.nan for week in numbers])
    else:
        days = [dates.whole_number(row[parts["day"]]) or 0 if "day" in parts else 1 for row in cells.rows]
        moments = np.array(list(map(dates.midnight, zip(years, numbers, days))))
    if "hour" in parts:
        moments += _times([row[parts["hour"]] for row in cells.rows], np.isfinite(moments))
    return Timeline(cells, moments, sorted(parts.values(), key=lambda k: (k != parts.get("year"), k)))


def _calendar_years(cells: Cells, labels: list[str], numbers: list[int], water: bool, spec: SeriesSpec) -> list[int]:
    """0 where there is none. Labels that run on past December are years that open in another month."""
    entries = [(k, label, period) for k, (label, period) in enumerate(zip(labels, numbers)) if label and period]
    steps, last = list(pairwise(entries)), max(numbers)
    wraps = [(now[0], was[1] == now[1]) for was, now in steps if was[2] >= min(last, 52) > 2 and now[2] == 1]
    openings = {now[2] for was, now in steps if was[1] != now[1]}
    opening = min(openings) if len(openings) == 1 and wraps and all(within for _, within in wraps) else 1
    is_range = any(re.search(r"\d[-/–] ?\d", label) for label in set(labels))
    if (opening > 1) != (water or is_range):
        raise InputError(
            f"{cells.place(cells.lines[wraps[0][0]] if wraps else None)}: it is not clear in which calendar year each "
            "month lies. Give calendar years under `year`; or, for years named after their end, keep the months in "
            "order and head the column `water year`."
        )
    full = dates.centuries((int(label) for label in set(labels) if re.fullmatch(r"\d\d", label)), spec.years)
    first = {label: dates.first_year(label, opening, water) for label in set(labels)}
    first |= {f"{short:02}": year - (opening > 1) for short, year in full.items()}
    return [(first[label] or 0) + (period < opening) for label, period in zip(labels, numbers)]


def _times(cells: list[str], dated: Floats) -> Floats:
    """Seconds into the day, from times, or from hours or periods that count from 0 or from 1."""
    seen = {cell for cell, is_dated in zip(cells, dated) if is_dated}
    times = {cell: dates.time_of_day(cell) for cell in seen}
    counts = {cell: int(found[0]) for cell in seen if times[cell] is None and (found := re.search(r"\d+", cell))}
    if counts and 2300 <= max(counts.values()) <= 2400:  # hours and minutes, as in 0130, perhaps from the first's end
        clock = {cell: count // 100 * HOUR + count % 100 * 60 for cell, count in counts.items()}
        times |= {cell: time - min(clock.values()) for cell, time in clock.items()}
    elif counts:
        first, last = min(1, *counts.values()), max(counts.values())
        parts = next((count for count in PERIODS_A_DAY if last <= count * 25 / 24), last)
        times |= {cell: min(count - first, parts - 1) * DAY // parts for cell, count in counts.items()}
    return np.array([np.nan if times.get(cell) is None else times[cell] for cell in cells], float)


class _Candidate(NamedTuple):
    """A column that is mostly dates."""

    column: int
    first: int  # its first dated row
    titles: list[str]
    bare: bool
    distinct: int


def _candidates(cells: Cells) -> list[_Candidate]:
    body = [row for row in cells.rows if not is_comment(row) and sum(map(bool, row)) > 1]
    found = []
    for column in range(len(cells.rows[0])):
        filled = [row[column] for row in body if row[column]]
        sample = filled[len(filled) // 2 :: 1 + len(filled) // (2 * SAMPLE_ROWS)]
        dated = [cell for cell in sample if dates.is_date(cell)]
        head = cells.rows[:LOOK_AHEAD] if 2 * len(dated) > len(sample) else []
        first = next((k for k, row in enumerate(head) if not is_comment(row) and dates.is_date(row[column])), None)
        if first is not None:
            titles = [row[column] for row in head if row[column] and not dates.is_date(row[column])]
            bare = all(map(_is_bare, dated)) or (column > 0 and all(map(looks_numeric, dated)))
            found.append(_Candidate(column, first, titles, bare, len(set(filled) - set(titles))))
    return found


def _is_credible(cells: Cells, candidate: _Candidate, spec: SeriesSpec) -> bool:
    """Bare numbers are dates if their heading says so, or if they step as only dates do."""
    if not candidate.bare or any(headings.mentions(title, "date") for title in candidate.titles):
        return True
    if candidate.column or any(headings.mentions(title, "other") for title in candidate.titles):
        return False
    written = [row[0] for row in cells.rows[candidate.first :] if _is_bare(row[0])]
    moments = next(iter(dates.readings(written, "dmy", spec.years).values()))
    if np.isnan(moments).any() or len(np.unique(moments)) < 2:
        return False
    return len(re.split(r"[.,]", written[0])[0]) > 5 or dates.usual_step(moments) != DAY


def _moments(cells: Cells, written: list[str], spec: SeriesSpec) -> Floats:
    found = dates.readings(written, spec.date_order, spec.years)
    if len(found) > 1:
        one, other = list(found.values())[:2]
        row = np.flatnonzero(np.isfinite(one) & (one != other))[0]
        options = (Option(dates.as_day(read[row]), date_order=order) for order, read in found.items())
        raise undecided(cells.place(cells.lines[row]), f"dates such as {written[row]} are ambiguous", *options)
    return next(iter(found.values()))


def _has_dates_alone(cells: Cells) -> bool:
    filled = [list(filter(None, row)) for row in cells.rows[:LOOK_AHEAD] if any(row) and not is_comment(row)]
    return 2 * sum(len(row) == 1 and _is_spelled_date(row[0]) for row in filled) > len(filled)


def _date_column(cells: Cells, spec: SeriesSpec) -> _Candidate:
    found, wanted = _candidates(cells), "".join(spec.date_column or ())
    if wanted:
        headed = [candidate for candidate in found if fold(wanted) in map(fold, candidate.titles)]
        found = headed[:1] or [candidate for candidate in found if candidate.column == cells.numbered(wanted)]
    else:
        found = [candidate for candidate in found if _is_credible(cells, candidate, spec)]
    if not found and _has_dates_alone(cells):
        raise UndatedError(f"{cells.place()} has dates, but no figures beside them. Give a reading for each date.")
    if not found:
        raise UndatedError(
            f"{cells.place()} has no column of dates{f' named {wanted}' if wanted else ''}. Give one (2020-01-31, "
            "31/01/2020, 2020-01), and name it with `date_column`; or name the columns of the year, the month and the "
            "day, as in `date_column: [1, 2, 3]`."
            + (" If its columns were not told apart, set `separator`." if cells.delimiter else "")
        )

    def rank(candidate: _Candidate) -> tuple[bool, ...]:
        heading = " ".join(title for title in candidate.titles if not is_comment([title]))
        says_start, says_end = (headings.mentions(heading, word) for word in ("start", "end"))
        is_delivery = spec.is_curve and says_start and not says_end and not candidate.bare
        return not is_delivery, candidate.distinct < 2, candidate.bare, says_end

    found = [candidate for candidate in found if rank(candidate) == min(map(rank, found))]
    best, *rivals = [one for one in found if 1.1 * one.distinct >= max(other.distinct for other in found)]
    for rival in rivals:  # it may give the ends of the same periods, or the same moments on another clock
        ours, theirs = (_moments(cells, [row[one.column] for row in cells.rows], spec) for one in (best, rival))
        both = np.isfinite(ours + theirs)
        step, lead = dates.usual_step(ours[both]) if len(set(ours[both])) > 1 else 0, (theirs - ours)[both]
        labels = [cells.label(one.column) for one in (best, rival)]
        evidence = f"columns {labels[0]} and {labels[1]} hold different dates"
        first, second = (Option(f"the dates of column {label}", date_column=label) for label in labels)
        if not both.any() or lead.min() < -14 * HOUR or lead.max() > max(DAY, step * 31 * DAY / MONTH):
            raise undecided(cells.place(), evidence, first, second)
        if step < DAY and np.median(lead) not in (0, step):
            cells.choose(evidence, Option("the first dates the readings", date_column=labels[0]), second)
    return best


def _time_column(cells: Cells, dated: _Candidate) -> int | None:
    head, body = cells.rows[: dated.first], cells.rows[dated.first :]
    sample = body[:: 1 + len(body) // SAMPLE_ROWS]
    for k in sorted(set(range(len(body[0]))) - {dated.column}, key=lambda k: (abs(k - dated.column), -k)):
        headed = any(headings.date_part(row[k]) == "hour" for row in head)
        timed = sum(dates.time_of_day(row[k]) is not None or (headed and bool(row[k])) for row in sample)
        if 2 * timed > len(sample):
            return k
    return None


def _by_dates(cells: Cells, spec: SeriesSpec) -> Timeline:
    column = (dated := _date_column(cells, spec)).column
    clock = _column(cells, spec.hour_column, "hour_column") if spec.hour_column else _time_column(cells, dated)
    written = ["" if is_comment(row) else row[column] for row in cells.rows]
    if clock is not None:
        written = _filled_down(cells, dated.first - 1, column, clock)
    moments = _moments(cells, written, spec)
    if clock is None:
        return Timeline(cells, moments, [column], are_starts=False)
    known = np.isfinite(moments)
    if len(np.unique(moments[known])) < known.sum() and not (moments[known] % DAY).any():
        moments = moments + np.nan_to_num(_times([row[clock] for row in cells.rows], known))
    is_instant = re.fullmatch(r"\d\d?[:h]\d\d[^-–]*", cells.rows[dated.first][clock]) is not None  # no count, no range
    return Timeline(cells, moments, [column, clock], are_starts=not is_instant)
