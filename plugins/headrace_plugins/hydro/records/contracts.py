"""Prices for periods of delivery: contracts such as Q3-27, and the one curve that overlapping ones make."""

import functools
import re

import numpy as np

from headrace.base.arrays import Floats
from headrace_plugins.hydro.records import dates
from headrace_plugins.hydro.records.series import Series, are_first_days, month_lengths

LEAST_REST = 0.2  # of a contract; the price of a smaller rest would be mostly the others' rounding
_PERIOD = (
    r"(?:q0?(?P<quarter>[1-4])|(?P<quarter_first>[1-4])q|m(?P<month>0?[1-9]|1[0-2])|w(?:k|eek)? ?(?P<week>\d\d?)"
    r"|(?P<name>jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec|sum|(?P<win>win))[a-z]*|(?P<whole>cal|yr|year|\by))"
)
_OF_ANOTHER_PERIOD = re.compile(
    r"(?i)\b\d\d?\w{0,2}[-./ ]\*|\*[-./, ]+\d|\b(gas|bal\w*|rest|fiscal|budget|financial) ?\*"
)
_CONTRACTS = (
    re.compile(rf"(?i){_PERIOD}(?:(?<!\d)|[ '/_.-]+)(?P<year>(?:20)?\d\d)(?(win)(?:[/-]\d+)?)(?![\d:])"),
    re.compile(rf"(?i)\b(?P<year>20\d\d)[ /_-]?{_PERIOD}\b"),
)


def _found(label: str) -> re.Match[str] | None:
    """Unless the words around it change its period, as in "Gas Year 27" or "Jul-Sep 27"."""
    found = next(filter(None, (pattern.search(label) for pattern in _CONTRACTS)), None)
    rest = label.replace(found[0], "*", 1) if found else ""
    is_whole = not (_OF_ANOTHER_PERIOD.search(rest) or _CONTRACTS[0].search(rest))
    return found if is_whole and not any(map(dates.month_number, re.findall(r"(\w+)[-–/]\*", rest))) else None


def product(label: str) -> str:
    """A pattern for `filter` that keeps every period of this label's product."""
    return label.replace(found[0], "*") if (found := _found(label)) else label


@functools.lru_cache(maxsize=10_000)
def delivery(label: str) -> tuple[float, float]:
    """Its start and its end, in seconds; NaN if the label is no contract's. Summer starts in April.

    >>> [dates.as_day(moment) for moment in (*delivery("BL Q3-27"), *delivery("Win-27"))]
    ['2027-07-01', '2027-10-01', '2027-10-01', '2028-04-01']
    """
    if not dates.has_day(label) and (day := dates.read_day(label, "dmy")):  # a month, in any of its languages
        label = f"M{day[1]}-{day[0] % 100:02}"
    if not (found := _found(label)):
        return np.nan, np.nan
    year, name = 2000 + int(found["year"]) % 100, (found["name"] or "").lower()
    if found["week"]:
        monday = dates.midnight(dates.read_day(f"{year}-W{found['week']}", "ymd"))
        return monday, monday + 7 * dates.DAY
    if quarter := found["quarter"] or found["quarter_first"]:
        first, months = 3 * int(quarter) - 2, 3
    elif found["whole"] or name in ("sum", "win"):
        first, months = {"": (1, 12), "sum": (4, 6), "win": (10, 6)}[name]
    else:
        first, months = dates.month_number(name) or int(found["month"]), 1
    years, month = divmod(first - 1 + months, 12)
    return dates.midnight((year, first, 1)), dates.midnight((year + years, month + 1, 1))


def stated_ends(starts: Floats, written: Floats, are_months: bool) -> Floats:
    """From a column that gives each period's last month or day, or the first day of the next."""
    if are_months:
        return written + month_lengths(written)
    follow, follow_later = (np.isin(written + later, starts).sum() for later in (0, dates.DAY))
    are_last_days = follow_later > follow or not (follow or are_first_days(written))
    return written + dates.DAY * ((written % dates.DAY == 0) & are_last_days | (written == starts))


def one_curve(contracts: Series) -> Series:
    """The shorter contract holds, and the rest of a longer one takes the price that makes up its mean."""
    starts, ends, prices = (figures[np.isfinite(contracts.values)] for figures in contracts)
    edges = np.union1d(starts, ends)
    lengths, curve = np.diff(edges), np.full(len(edges) - 1, np.nan)
    for k in np.argsort(ends - starts, kind="stable"):
        span = slice(*edges.searchsorted([starts[k], ends[k]]))
        is_open, whole = np.isnan(curve[span]), ends[k] - starts[k]
        rest, price = lengths[span][is_open].sum(), prices[k]
        if LEAST_REST * whole <= rest < whole:
            price = (price * whole - np.nansum(curve[span] * lengths[span])) / rest
        curve[span][is_open] = price
    return Series(edges[:-1], edges[1:], curve)
