"""Units as people write them: in a heading, in a remark or after a figure. Every table is read through this module.

The work lies in finding a unit in free text, and in spellings that a general library such as pint reads otherwise:
to a hydrologist Mm3 is a million cubic metres, and ml is a megalitre. The sizes are SciPy's.
"""

import functools
import math
import re
import unicodedata
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

from scipy import constants

MEAN_MONTH = constants.Julian_year / 12
_ACRE_FOOT, _CUBIC_FOOT, _METRE = constants.acre * constants.foot, constants.foot**3, "met(?:re|er|ro)s?"
CURRENCY = (
    r"(?:[a-z]{0,2}\$|[€£¥₹円元]|eur(?:os?)?|usd|gbp|chf|nok|sek|dkk|brl|nzd|aud|cad|kr|pln|czk|huf|ron|bgn|rub|inr|jpy"
    r"|cny|krw|zar|mxn|clp|sgd|yen|rs)"
)
_SIZES: dict[str, dict[str, float]] = {
    "volume/time": {
        "cumecs?|cms": 1.0, "lps|ls": constants.liter, "cfs|cusecs?": _CUBIC_FOOT, "kcfs": 1e3 * _CUBIC_FOOT,
        "mgd": 1e6 * constants.gallon / constants.day, "gpm": constants.gallon / constants.minute,
    },
    "volume": {
        f"m3|cu ?m|cbm|cubic {_METRE}|{_METRE} cub(?:e|ico)s?|kubikmeter|kl": 1.0,
        "dam3|ml|megalit(?:re|er)s?": 1e3,
        f"hm3|mm3|mcm|gl|gigalit(?:re|er)s?|cubic hecto{_METRE}|hecto{_METRE} cub(?:e|ico)s?": 1e6,
        f"km3|gm3|bcm|cubic kilo{_METRE}": 1e9,
        "l|lit(?:re|er|ro)s?": constants.liter,
        "ft3|cu ?ft|cubic f(?:ee|oo)t": _CUBIC_FOOT, "mcft": 1e6 * _CUBIC_FOOT, "tmc(?:ft)?": 1e9 * _CUBIC_FOOT,
        "af|ac(?:re)?[ .-]?f(?:ee|oo)?t": _ACRE_FOOT, "taf|kaf": 1e3 * _ACRE_FOOT, "maf": 1e6 * _ACRE_FOOT,
        "gal(?:lon)?s?": constants.gallon,
    },
    "area": {
        f"m2|sq ?m|square {_METRE}": 1.0, "ha|hectares?": constants.hectare, "acres?": constants.acre,
        f"km2|sq ?km|square kilo{_METRE}": 1e6, "mi2|sq ?mi|square miles?": constants.mile**2,
        "ft2|sq ?ft|square feet": constants.foot**2,
    },
    "length": {
        f"m|{_METRE}|masl|m ?ngf|mnn|mum": 1.0, "dm": 0.1, f"cm|centi{_METRE}": 0.01, f"mm|milli{_METRE}": 0.001,
        "km": 1e3, "ft|feet|foot": constants.foot, "in|inch(?:es)?": constants.inch,
    },
    "power": {
        "w|watts?": 1.0, "kwe?|kva|kilowatts?": 1e3, "a?mwe?|mva|maw|mw ?med|megawatts?": 1e6,
        "gwe?|gigawatts?": 1e9, "hp": constants.hp,
    },
    "energy": {
        "wh": 3600.0, "kw ?h[er]?|kilowatt[ -]?hours?": 3.6e6, "mw ?h[er]?|megawatt[ -]?hours?": 3.6e9,
        "gw ?h[er]?": 3.6e12, "twh": 3.6e15, "mj": 1e6, "gj": 1e9,
    },
    "money": {
        CURRENCY: 1.0, f"k ?{CURRENCY}": 1e3, f"m{CURRENCY}": 1e6,
        f"(?:{CURRENCY} ?)?(?:c|cts?|cents?|centimes?|centavos?|¢|p|pence|ore|øre|rp|rappen)(?: ?{CURRENCY})?": 0.01,
    },
    "share": {"%|pct|per ?cent(?:age)?|pour ?cent|prozent": 0.01},
    "temperature": {"°[cf]|deg ?[cf]": 1.0},
}  # fmt: skip
_TIMES = {
    "s|sec(?:ond[eos]?|undo)?s?|sek(?:unde)?": 1.0,
    "min(?:ut[eo]s?)?": constants.minute,
    "h|hr|hours?|heure|hora|ora|stunde|std": constants.hour,
    "d|j|days?|jour|dia|giorno|tag|dag|døgn": constants.day,
    "wk?|weeks?|sem(?:aine|ana)?|settimana|woche|uke": constants.week,
    "mo|mon|mth|months?|mois|mese?|monat|mnd": MEAN_MONTH,
    "a|y|yr|years?|an|annee|annum|an?no|jahr|ar": constants.Julian_year,
}
_MULTIPLES = {
    r"0[.,]1": 0.1,
    "10|tens": 10.0,
    r"100|10\^2|hundreds?": 100.0,
    r"1e\+?0?3|10\^?3|1?[ ,.']?000s?|thousands?|milliers?|mil(?:es|hares)?|tausend|tsd|tusen|tys|тыс|千": 1e3,
    r"1e\+?0?4|10\^4|10[ ,.']?000|ten thousands?|[万萬]": 1e4,
    r"1e\+?0?5|10\^5|100[ ,.']?000|lakhs?": 1e5,
    r"1e\+?0?6|10\^?6|10e6|1(?:[ ,.']?000){2}|mill?i(?:ons?|onen|oni)|millones|milhoes|mio|mill|mln|m(?= m3)"
    r"|млн|百万": 1e6,
    r"1e\+?0?7|10\^7|crores?": 1e7,
    r"1e\+?0?8|10\^8|[億亿]": 1e8,
    r"1e\+?0?9|10\^?9|billions?|milliards?|bn|mrd": 1e9,
}
_BASES = [(re.compile(name), quantity, size) for quantity, sizes in _SIZES.items() for name, size in sizes.items()]
_DIVISORS = [(re.compile(name), "time", size) for name, size in _TIMES.items()]
_DIVISORS += [base for base in _BASES if base[1] in ("volume", "area", "energy", "power")]
_MULTIPLE = re.compile(
    r"(?:[x×*] ?)?(?:"
    + "|".join(f"({name})" for name in _MULTIPLES)
    + r")(?:(?<=\d)(?![\d^,.]|e\d)|\b(?<!\d)|(?<=[千万萬億亿]))\.? ?(?:of |de |d'|[x×*] ?)?"
)
_PER = re.compile(r"\.? ?/ ?| (?:per|an?|par|por|pro|al|je|each) ")
_START, _END = re.compile(r"(?<![^\W_])\S"), re.compile(r"(?![^\W_])")
_LEAD = re.compile(r"(?:^|[(\[,:;=/]|\b(?:in|en|em|i|units?))\s*$")
_FIGURE = re.compile(r"([-+−]?\d[\d.,'’ ]*+(?:[eE][-+]?\d+)?) ?([^\d\s.,'’].*)")


class Unit(NamedTuple):
    written: str
    quantity: str  # such as "volume", or "volume/time"; "unknown" if only a part of it is understood
    size: float  # in SI units, and in whole units of money
    monthly: bool = False  # whether it is for each month, whose length varies; `size` takes the mean one

    def in_terms_of(self, other: "Unit") -> float | None:
        """How many of the other it is; None if it measures something else."""
        fits = (self.quantity, self.monthly) == (other.quantity, other.monthly)
        return float(f"{self.size / other.size:.12g}") if fits else None

    def over(self, seconds: Any, month: Any) -> Any:
        """What it comes to in a period, in SI units. `month` is the length of the month in which the period lies."""
        if not self.quantity.endswith("/time"):
            return self.size
        return self.size * seconds * (MEAN_MONTH / month if self.monthly else 1.0)


def _plain(text: str) -> str:
    """In lower case, without accents or raised figures."""
    text = re.sub(r"10(?:\*\*)?(?=[²³⁴-⁹])|10\*\*", "10^", text).replace("⁻", "-").replace("−", "-")
    letters = (c for c in unicodedata.normalize("NFKD", text.casefold()) if not unicodedata.combining(c))
    return re.sub(r"(?<=[a-z])(?:\^|\*\*)(?=-?\d)", "", " ".join("".join(letters).replace("_", " ").split()))


def _matches(choices: list[Any], text: str, at: int) -> Iterator[tuple[int, str, float]]:
    """Where each choice that starts here would end."""
    for pattern, quantity, size in (choice for choice in choices if choice[0].match(text, at)):
        ends = range(at + 1, min(len(text), at + 24) + 1)
        yield from ((end, quantity, size) for end in ends if pattern.fullmatch(text, at, end))


def _divided(text: str, at: int, quantity: str, size: float) -> Iterator[tuple[int, str, float, bool]]:
    """A unit as it stands, and with each divisor that may follow it: /s, per day, s-1, or joined as in m3s."""
    if _END.match(text, at):
        yield at, quantity, size, False
        if (after := re.compile(r" ?[x×*] ?").match(text, at)) and (multiple := _MULTIPLE.match(text, after.end())):
            yield len(text[: multiple.end()].rstrip()), quantity, size * _multiple(multiple), False
        if quantity == "volume/time" and (days := re.compile(r"[ .·*-]days?\b").match(text, at)):  # cumec-days
            yield days.end(), "volume", size * constants.day, False
    if per := _PER.match(text, at):
        multiple = _MULTIPLE.match(text, per.end())
        starts = {per.end(): 1.0} | ({multiple.end(): _multiple(multiple)} if multiple else {})
        if "/" in per[0] and "/" not in quantity and (word := re.compile(r"\w+").match(text, per.end())):
            yield word.end(), "unknown", math.nan, False
    else:
        starts = {at + (text[at : at + 1] in (" ", ".", "·", "*")): 1.0}
    for start, times in starts.items():
        for end, divisor, length in _matches(_DIVISORS, text, start):
            inverse = re.compile(r"-?1(?!\d)").match(text, end)
            is_usual = (quantity, divisor) in {("volume", "time"), ("length", "time"), ("money", "energy")}
            is_clear = text[start:end] not in ("a", "an", "ar", "min", "mo") and (start > at or text[at - 1] == "3")
            if per or inverse or (is_usual and is_clear):
                after_it, each = inverse.end() if inverse else end, size / length / times
                for stop, whole, factor, monthly in _divided(text, after_it, f"{quantity}/{divisor}", each):
                    yield stop, whole, factor, length == MEAN_MONTH or monthly


def _multiple(found: re.Match[str]) -> float:
    return list(_MULTIPLES.values())[(found.lastindex or 1) - 1]


def _scan(text: str) -> Iterator[tuple[int, int, Unit]]:
    """The longest unit at each place of a `_plain` text."""
    done = 0
    for start in (found.start() for found in _START.finditer(text)):
        if start < done:
            continue
        multiple = _MULTIPLE.match(text, start)
        starts = [(start, 1.0), (multiple.end(), _multiple(multiple))] if multiple else [(start, 1.0)]
        readings = [
            (end, quantity != "unknown", quantity, size, monthly)
            for at, times in starts
            for stop, base, period in _matches(_BASES, text, at)
            for end, quantity, size, monthly in _divided(text, stop, base, period * times)
        ]
        if readings:
            done, _, quantity, size, monthly = max(readings)
            yield start, done, Unit(text[start:done], quantity, size, monthly)


@functools.lru_cache(maxsize=10_000)
def parse(text: str) -> Unit | None:
    """The unit, if the text is one and nothing else.

    >>> parse("1000 m³/day").in_terms_of(parse("L/s")), parse("(in acre-ft)").quantity, parse("Aigle")
    (11.5740740741, 'volume', None)
    """
    bare = _plain(text).strip(" ()[]{},:;.*/-")
    for spelling in (bare, re.sub(r"^(?:in|en|em|i) ", "", bare)):
        for start, end, unit in _scan(spelling[:60]):
            if (start, end) == (0, len(spelling)):
                return unit._replace(written=text.strip(" ()[],_"))
    return None


def in_setting(text: str) -> Unit | None:
    """As `parse`, but any number may multiply it, as in "25 MW"."""
    figure, unit = split_figure(text.strip())
    if parse(text) or not (unit and re.fullmatch(r"\d+(\.\d+)?", figure) and float(figure)):
        return parse(text)
    return unit._replace(written=text.strip(), size=float(figure) * unit.size)


def named(text: str) -> Unit:
    """One of our own, or of a setting that was checked."""
    unit = in_setting(text)
    assert unit is not None
    return unit


def _is_doubtful(unit: Unit) -> bool:
    """Whether it may as well be an ordinary word, or part of a name."""
    if unit.quantity == "unknown":
        return re.match(r"[a-z]{1,2} ?/", unit.written) is not None
    is_jargon = unit.quantity in ("volume/time", "power", "energy") and not re.fullmatch("wh?|hp|ls|mj", unit.written)
    return not (is_jargon or re.search(r"[\d/ €$-]|mcm", unit.written))


def _mentions(text: str, may_end: bool) -> Iterator[tuple[str, Unit, str]]:
    """Each unit, with the text on both sides.

    A word such as `m` or `in` counts only where nothing else can be meant.
    """
    plain = _plain(text[:1000])
    for start, end, unit in _scan(plain):
        before, after = plain[:start], plain[end:]
        is_closed = re.match(r"\s*(?:\.?$|[)\],;])", after) is not None
        stands_alone = is_closed or (re.search(r"\w $", before) and re.fullmatch(r"%|m|\w{2,}", unit.written))
        is_led = _LEAD.search(before) and stands_alone
        is_last = may_end and not after and bool(re.fullmatch(r"%|\w{2,3}", unit.written))
        is_a_word = re.match("in( [x×*]|$)", unit.written) and not before.endswith(("(", "["))
        if (not _is_doubtful(unit) or is_led or is_last) and not is_a_word:
            spelling = re.escape(unit.written).replace(r"\ ", "[ _]").replace("3", r"\^?[3³]")
            as_written = re.search(spelling, text, re.IGNORECASE)
            yield before, unit._replace(written=as_written[0]) if as_written else unit, after


@functools.lru_cache(maxsize=10_000)
def split_heading(title: str) -> tuple[str, Unit | None, str]:
    """Its unit, between what precedes and what follows it. That is the last, as a heading names its subject first."""
    if unit := parse(title):
        return "", unit, ""
    title = re.sub(r"(?<=[a-z]{2})(?<!k)(?=[A-Z])|(?i:(?<=[a-z]{4})(?=[kmg]wh?$))", " ", title)  # as in LoadMWh
    found = list(_mentions(title, may_end=True))[::-1]
    return max(found, key=lambda one: one[1].quantity != "money") if found else (_plain(title), None, "")


def in_heading(title: str) -> Unit | None:
    return split_heading(title)[1]


def multipliers(text: str) -> list[str]:
    """Those that stand outside any unit. A bare 10, or the first word of Mill Creek, is part of a name."""
    plain = _plain(text)
    found = (_MULTIPLE.match(plain, start.start()) for start in _START.finditer(plain))
    last = [one[0].strip() for one in found if one and not plain[one.end() : one.end() + 1].isalnum()]
    named = [multiplier for multiplier in last if multiplier != "10"]
    return named[:1] or re.findall(r"(?:(?<![^\W_])x|[×*]) ?\d[\d.,]*|10\^-?\d+|[千万萬億亿]", plain)


@functools.lru_cache(maxsize=10_000)
def in_remark(text: str) -> list[Unit]:
    """Those that may be the table's: not the unit of a figure in the remark, nor one that it was converted from."""
    return [unit for before, unit, _ in _mentions(text, may_end=False) if not _is_aside(before, unit)]


def _is_aside(before: str, unit: Unit) -> bool:
    if unit.written[0].isdigit():  # "in 1000 m3" is a unit, and "at most 1000 m3" a figure
        return not re.search(r"(?:^|[(\[,;]|\b(?:in|en|em|i|units?)[:=,]?)\s*$", before)
    return re.search(r"(?:\d(?<!\b(?:19|20)\d\d)\.?|\b(?:from|depuis|desde|aus))\s*$", before) is not None


def split_title(title: str, is_name: Callable[[str], object]) -> tuple[str, Unit | None] | None:
    """A known name and the unit after it, if the title is no more than that."""
    for cut in range(min(len(title), 60), 0, -1):
        name, rest = title[:cut], title[cut:]
        if name[-1].isalnum() and is_name(name) and ((unit := parse(rest)) or not re.search(r"[^\W_]|%", rest)):
            return name, unit
    return None


def split_figure(cell: str) -> tuple[str, Unit | None]:
    """A figure and the unit after it; or else the cell as it is."""
    found = _FIGURE.fullmatch(cell)
    unit = parse(found[2]) if found else None
    return (found[1].strip(), unit) if found and unit else (cell, None)
