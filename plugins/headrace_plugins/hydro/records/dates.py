"""Dates in their usual spellings. A time zone is ignored: records are read on their own clock."""

import calendar
import functools
import re
from collections.abc import Iterable, Sequence
from datetime import date, timedelta

import numpy as np

from headrace.base.arrays import Floats
from headrace_plugins.hydro.files.names import fold

HOUR, DAY = 3600, 86_400
MONTH = 28 * DAY  # the shortest
ORDERS = ("dmy", "mdy", "ymd")
Day = tuple[int, int, int]  # year, month and day; a year below 100 lacks its century
_MONTHS = (
    "january janvier januar janeiro enero gennaio",
    "february fevrier februar fevereiro febrero febbraio",
    "march mars marz marco marzo mrz",
    "april avril abril aprile",
    "may mai maio mayo maggio",
    "june juin juni junho junio giugno",
    "july juillet juli julho julio luglio",
    "august aout agosto",
    "september septembre setembro septiembre settembre",
    "october octobre oktober outubro octubre ottobre",
    "november novembre novembro noviembre",
    "december decembre dezember dezembro diciembre dicembre",
)
_CLOCK = r"(\d{1,2})[:h](\d\d)(?::(\d\d))?(?:[.,]\d+)?\s*([ap]m)?\s*(?:Z|[A-Z]{3,4})?\s*(?:[-+]\d\d(?::?\d\d)?)?"
_TIME = re.compile(rf"(?:T|\s+|,\s*|_){_CLOCK}$", re.IGNORECASE)
_FULL_DAY = re.compile(r"(?:\d{4}-\d\d-\d\d|\d\d[./]\d\d[./]\d{4})(?=[T ])")
_COMPACT = re.compile(r"(\d{8})[T/ _-]?(\d\d)(\d\d)?(\d\d)?Z?")
_RANGE = re.compile(r" [-–] | to |(?<=\d-\d\d)/(?=\d{4}-)")
_WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*,? ", re.IGNORECASE)
_EXCEL_EPOCH = date(1899, 12, 30)
_EPOCH = date(1970, 1, 1).toordinal()
YEARS = range(1700, 2501)
CLEARLY_FULLER = 2.0  # how much more of its span one reading of the dates must fill, to beat another


@functools.cache
def month_number(word: str) -> int | None:
    """Of a month's name, or of its first three letters or more, in six languages."""
    word = fold(word)
    found = [k for k, names in enumerate(_MONTHS, 1) if any(name.startswith(word) for name in names.split())]
    return found[0] if len(word) >= 3 and len(found) == 1 else None


def _seconds(hour: str, minute: str | None, second: str | None, half: str | None = None) -> int:
    hours = int(hour) % 12 + (12 if half.lower() == "pm" else 0) if half else int(hour)
    return min(hours * HOUR + int(minute or 0) * 60 + int(second or 0), DAY - 1)  # 24:00 belongs to its own day


def time_of_day(cell: str) -> int | None:
    """Seconds into the day, for a time or a range of times."""
    if (hours := re.fullmatch(r"(\d\d?)h? ?[-–] ?(\d\d?)h?", cell)) and (int(hours[2]) - int(hours[1])) % 24 == 1:
        return _seconds(hours[1], None, None)
    cell = re.sub(r"(?i)^(\d\d?)( ?[ap]m)$", r"\1:00\2", cell)
    found = re.fullmatch(rf"{_CLOCK}(?:\s*[-–].*| \(.*\))?", cell, re.IGNORECASE)
    return _seconds(*found.groups()) if found else None


def split_time(cell: str) -> tuple[str, int]:
    """The day as written, and the seconds into it. A range counts as its start."""
    if day := _FULL_DAY.match(cell):
        rest, seconds = _after_a_day(cell[day.end() :])
        return day[0] + rest, seconds
    return _split_any_time(cell)


@functools.lru_cache(maxsize=1024)
def _after_a_day(tail: str) -> tuple[str, int]:
    """An hourly record repeats the same few times of day, so each is read once."""
    any_day = "2000-01-01"
    text, seconds = _split_any_time(any_day + tail)
    return text.removeprefix(any_day), seconds


def _split_any_time(cell: str) -> tuple[str, int]:
    text = _RANGE.split(cell, 1)[0].partition(" (")[0].strip().lstrip("'")
    if compact := _COMPACT.fullmatch(text):
        return compact[1], _seconds(compact[2], compact[3], compact[4])
    if clock := _TIME.search(text):
        return text[: clock.start()], _seconds(*clock.groups())
    if serial := re.fullmatch(r"(\d{5})[.,](\d+)", text):
        return serial[1], min(60 * round(float(f"0.{serial[2]}") * 1440), DAY - 1)
    return text, 0


def _digits(year: str) -> int:
    if len(year) not in (2, 4) or (len(year) == 4 and int(year) not in YEARS):
        raise ValueError(year)
    return int(year)


def _day(text: str, order: str) -> Day:
    if week := re.fullmatch(r"(\d{4})-?W(\d\d?)", text, re.IGNORECASE):
        return date.fromisocalendar(_digits(week[1]), int(week[2]), 1).timetuple()[:3]
    if re.fullmatch(r"\d{5}", text):
        return (_EXCEL_EPOCH + timedelta(int(text))).timetuple()[:3]
    if re.fullmatch(r"\d{6}(\d\d)?", text):
        return _digits(text[:4]), int(text[4:6]), int(text[6:] or 1)
    if re.search(r"[;|]", text):  # two cells that a wrong separator left as one
        raise ValueError(text)
    parts = re.findall(r"\d+|[^\W\d]+", _WEEKDAY.sub("", text))
    parts = [part for part in parts if part.lower() not in ("de", "st", "nd", "rd", "th", "er", "m")]
    numbers, named = [p for p in parts if p.isdecimal()], [month_number(p) for p in parts if not p.isdecimal()]
    if len(parts) not in (2, 3) or len(named) > 1 or None in named:
        raise ValueError(text)
    year_first = len(numbers[0]) == 4 or (order == "ymd" and len(numbers[-1]) <= 2 and parts[0].isdecimal())
    year, *rest = numbers if year_first else numbers[::-1]
    if named:
        return _digits(year), named[0] or 0, int(rest[0]) if rest else 1
    if len(rest) == 1:
        return _digits(year.zfill(4)), int(rest[0]), 1
    month, day = rest if year_first or order != "mdy" else rest[::-1]
    return _digits(year), int(month), int(day)


def read_day(text: str, order: str) -> Day | None:
    """The start of a date, a month or a week; None if the text is none of them."""
    try:
        year, month, day = _day(text, order)
        date(year if year >= 100 else 2000 + year, month, day)
    except (ValueError, OverflowError):
        return None
    return year, month, day


def is_date(cell: str) -> bool:
    return any(read_day(split_time(cell)[0], order) for order in ORDERS)


def centuries(short_years: Iterable[int], wanted: tuple[int, int] | None) -> dict[int, int]:
    """Years of two digits as one unbroken run: the one that meets `wanted` best, or else the latest to have begun."""
    years = sorted(set(short_years))
    if not years:
        return {}
    first = years[int(np.diff(years, prepend=years[-1] - 100).argmax())]
    runs = [{year: century + first + (year - first) % 100 for year in years} for century in (2000, 1900, 1800)]
    if wanted:
        runs.sort(key=lambda run: -sum(wanted[0] <= year <= wanted[1] for year in run.values()))
        return runs[0]
    return next(run for run in runs if run[first] <= date.today().year + 1)


def midnight(day: Day | None) -> float:
    """Seconds since 1970; NaN for a day that does not exist."""
    try:
        return (date(*day).toordinal() - _EPOCH) * DAY if day and day[0] in YEARS else np.nan
    except (ValueError, OverflowError):
        return np.nan


def usual_step(moments: Floats) -> int:
    """The commonest step between two or more distinct moments, in seconds; `MONTH` for a month or more."""
    steps, counts = np.unique(np.minimum(np.diff(np.unique(moments)), MONTH), return_counts=True)
    return int(steps[counts.argmax()])


def readings(cells: Sequence[str], order: str | None, wanted: tuple[int, int] | None) -> dict[str, Floats]:
    """The cells as seconds since 1970, NaN where undated, in each order of day and month that the evidence leaves."""
    texts, times = zip(*map(split_time, cells))
    numbers: dict[str, int] = {}
    which = np.array([numbers.setdefault(text, len(numbers)) for text in texts])
    open_to_doubt = any(re.match(r"\d\d?\D+\d", _WEEKDAY.sub("", text)) for text in numbers)
    found: dict[str, Floats] = {}
    for tried in [order] if order else ORDERS if open_to_doubt else ORDERS[:1]:
        days = [read_day(text, tried) for text in numbers]
        full = centuries((day[0] for day in days if day and day[0] < 100), wanted)
        moments = np.array([midnight(day and (full.get(day[0], day[0]), day[1], day[2])) for day in days])
        if not any(np.array_equal(moments, other, equal_nan=True) for other in found.values()):
            found[tried] = moments
    return {likely: found[likely][which] + times for likely in _likeliest(found)}


def _likeliest(found: dict[str, Floats]) -> list[str]:
    """The readings that date the most cells, and fill their span the most evenly."""
    dated = {order: moments[np.isfinite(moments)] for order, moments in found.items()}
    most = max(map(len, dated.values()))
    left = [order for order, moments in dated.items() if len(moments) == most]
    if len(left) == 1 or len(np.unique(dated[left[0]])) < 3:
        return left
    fullness = {order: most * usual_step(dated[order]) / max(np.ptp(dated[order]), DAY) for order in left}
    left = [order for order in left if CLEARLY_FULLER * min(1.0, fullness[order]) > min(1.0, max(fullness.values()))]
    in_order = [order for order in left if abs(np.sign(np.diff(dated[order])).sum()) == most - 1]
    return in_order or left


def spoken(step: float) -> str:
    """A spacing, in words."""
    names = {HOUR: "hourly", DAY: "daily", 7 * DAY: "weekly", MONTH: "monthly"}
    return names.get(int(step)) or (f"every {step / DAY:g} days" if step > DAY else f"every {step / 60:g} minutes")


def as_day(moment: float) -> str:
    return str(np.datetime64(int(moment), "s").astype("datetime64[D]"))


def one_day(cell: str) -> date:
    """A date on its own, which no neighbours can explain. Raises ValueError unless it has one meaning."""
    text = split_time(cell)[0]
    days = {day for order in ORDERS[:2] if (day := read_day(text, order)) and day[0] >= 100}
    if len(days) != 1 or re.fullmatch(r"\d{5}", text):
        fault = "has two meanings" if len(days) > 1 else "is not a date"
        raise ValueError(f"'{cell[:40]}' {fault}; write it as 2027-01-31")
    return date(*days.pop())


def has_day(cell: str) -> bool:
    """False for a month alone."""
    return len(re.findall(r"\d+|[^\W\d_]+", split_time(cell)[0])) != 2


def last_day(cell: str) -> date:
    """As `one_day`, but a month that is written without a day stands for its last."""
    day = one_day(cell)
    return day if has_day(cell) else day.replace(day=calendar.monthrange(day.year, day.month)[1])


def first_year(label: str, opening: int, named_after_end: bool) -> int | None:
    """The calendar year in which a year that opens in this month begins. A range such as 2000-01 says so itself."""
    found = re.fullmatch(r"(?:WY ?)?(\d{4})(?: ?[-/–] ?(\d\d|\d{4})|[.,]0|\D*)", label, re.IGNORECASE)
    if not found or (found[2] and (opening == 1 or (int(found[2]) - int(found[1])) % 100 != 1)):
        return None
    return int(found[1]) - (opening > 1 and not found[2] and (named_after_end or label[0].isalpha()))


def whole_number(cell: str) -> int | None:
    found = re.fullmatch(r"[A-Za-z]?(\d{1,4})(?:[.,]0+)?", cell)
    return int(found[1]) if found else None
