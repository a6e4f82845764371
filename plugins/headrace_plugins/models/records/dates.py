"""Dates in their usual spellings. A time zone is ignored: records are read on their own clock."""

import functools
import re
from datetime import datetime, timedelta

from headrace_plugins.models.files.text import fold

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
_TIME = re.compile(
    r"(?:T|\s+|,\s*)(\d{1,2})[:h](\d\d)(?::(\d\d))?(?:\.\d+)?\s*([ap]m)?\s*(?:Z|[-+]\d\d:?\d\d|[A-Z]{3,4})?$",
    re.IGNORECASE,
)
_WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*,? ", re.IGNORECASE)
_EXCEL_EPOCH = datetime(1899, 12, 30)


@functools.cache
def month_number(word: str) -> int | None:
    """Of a month's name, or of its first three letters or more, in six languages."""
    word = fold(word)
    found = [k for k, names in enumerate(_MONTHS, 1) if any(name.startswith(word) for name in names.split())]
    return found[0] if len(word) >= 3 and len(found) == 1 else None


def _year(digits: str) -> int:
    if len(digits) not in (2, 4):
        raise ValueError(digits)
    # Records are of the past, give or take a forecast.
    return int(digits) if len(digits) == 4 else int(digits) + (2000 if int(digits) <= 40 else 1900)


def _day(text: str, day_first: bool) -> datetime:
    if week := re.fullmatch(r"(\d{4})-?W(\d\d?)", text, re.IGNORECASE):
        return datetime.fromisocalendar(int(week[1]), int(week[2]), 1)
    if re.fullmatch(r"\d{5}(\.\d+)?", text):
        return _EXCEL_EPOCH + timedelta(minutes=round(float(text) * 1440))
    if re.fullmatch(r"\d{6}(\d\d)?", text):
        return datetime(int(text[:4]), int(text[4:6]), int(text[6:] or 1))
    parts = [
        part
        for part in re.findall(r"\d+|[^\W\d]+", text)
        if part.lower() not in ("de", "st", "nd", "rd", "th", "er", "m")
    ]
    numbers, named = (
        [part for part in parts if part.isdigit()],
        [month_number(part) for part in parts if not part.isdigit()],
    )
    if len(parts) not in (2, 3) or len(named) > 1 or None in named:
        raise ValueError(text)
    if named:
        year, *day = numbers if len(numbers[0]) == 4 else numbers[::-1]
        return datetime(_year(year), named[0] or 0, int(day[0]) if day else 1)
    if len(numbers) == 2:
        year, month = numbers if len(numbers[0]) == 4 else numbers[::-1]
        return datetime(int(year) if len(year) == 4 else 0, int(month), 1)
    if len(numbers[0]) == 4:
        return datetime(int(numbers[0]), int(numbers[1]), int(numbers[2]))
    return datetime(_year(numbers[2]), int(numbers[day_first]), int(numbers[not day_first]))


def read_date(cell: str, day_first: bool) -> datetime | None:
    """The start of a date, a month, a week or a range; None if the cell is none of them."""
    text, time = _WEEKDAY.sub("", cell.partition(" - ")[0].strip()), timedelta()
    try:
        if clock := _TIME.search(text):
            hour = int(clock[1]) % 12 + 12 * (clock[4].lower() == "pm") if clock[4] else int(clock[1])
            text, time = text[: clock.start()], timedelta(hours=hour, minutes=int(clock[2]), seconds=int(clock[3] or 0))
        moment = _day(text, day_first) + min(time, timedelta(days=1, seconds=-1))  # 24:00 belongs to its own day
    except (ValueError, OverflowError):
        return None
    return moment if 1700 <= moment.year <= 2500 else None


def is_date(cell: str) -> bool:
    return bool(read_date(cell, True) or read_date(cell, False))
