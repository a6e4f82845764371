"""What a sheet shows that its bare values lack."""

import functools
import re
from collections.abc import Iterable
from dataclasses import dataclass, field
from itertools import accumulate, pairwise
from operator import eq, ge, gt, le, lt, ne
from xml.etree import ElementTree

from headrace_plugins.hydro.files.limits import MAX_RECORD_CELLS
from headrace_plugins.hydro.records import units

UNSAVED = "=formula"  # stands for a formula whose result the file does not hold
UNCALCULATED = (
    "is a formula that was never calculated. Open the file in a spreadsheet program, recalculate it (Ctrl+Alt+F9, or "
    "Ctrl+Shift+F9 in LibreOffice) and save it."
)
PERCENT_FORMATS = {9: "0%", 10: "0.00%"}  # Excel's own, by number
WIDEST_GAP = 30  # empty rows or columns that are left in a sheet too large to lay out
Place = tuple[int, int]  # a row and a column, from 0
_LITERAL = re.compile(r'"([^"]*)"|\\(.)|\[[^\]]*\]|[_*].')
_SECTION = re.compile(r'(?:"[^"]*"|\\.|[^;])+')
_COMPARISONS = {"<": lt, "<=": le, ">": gt, ">=": ge, "=": eq, "<>": ne}


@dataclass
class Marks:
    texts: dict[Place, str] = field(default_factory=dict)  # errors, in place of the values
    formats: dict[Place, str] = field(default_factory=dict)  # as Excel writes them, where they show more than digits
    unknown: set[str] = field(default_factory=set)  # words of those formats that are no known unit
    merged: list[tuple[Place, Place]] = field(default_factory=list)  # first and last cells
    has_all_merged: bool = False  # otherwise calamine is asked for them, which it refuses for an ods file


@functools.cache
def _shows(section: str) -> tuple[float, str]:
    """What one section of a number format multiplies by, and the words that it shows. See ECMA-376, 18.8.31."""
    pattern, literal = _LITERAL.sub("", section), "".join(map("".join, _LITERAL.findall(section))).strip(" ()-+")
    if "%" in pattern:
        return 100.0, "%"
    if not re.search("[0#]|General", pattern):
        return 1.0, ""
    thousands = "".join(re.findall(r"[0#?](,+)(?![,0#?])", pattern))
    if (unit := units.parse(literal)) and unit.quantity != "money":
        return 1000.0 ** -len(thousands), literal
    if thousands and literal:  # a "k" puts the thousands back
        return 1.0, ""
    return 1000.0 ** -len(thousands), literal if not unit and any(map(str.isalpha, literal)) else ""


@functools.cache
def says_more(code: str) -> bool:
    """Than the digits of the value."""
    return any(_shows(section) != (1, "") for section in _SECTION.findall(code))


def as_shown(value: float, code: str) -> tuple[str, str]:
    """In the scale of its number format, but unrounded; and the words after it.

    >>> as_shown(6000, '0.0," MW"'), as_shown(600, '[>=1000]0.0," MW";0" kW"'), as_shown(0.5, "0%")
    (('6', 'MW'), ('600', 'kW'), ('50', '%'))
    """
    for section in _SECTION.findall(code):
        condition = re.search(r"\[([<>=]+)([-+.\d]+)\]", section)
        if not condition or _COMPARISONS[condition[1]](value, float(condition[2])):
            factor, unit = _shows(section)
            return figure_text(float(f"{factor * value:.15g}")), unit
    return figure_text(value), ""


def figure_text(value: float) -> str:
    text = repr(float(value)).removesuffix(".0")
    return f"{text}0" if text[-4:-3] == "." and "e" not in text else text  # so that it never passes for thousands


def sheet_parts(links: bytes) -> dict[str, str]:
    """From a workbook's relationships: the part of the archive that each id stands for."""
    return {link.get("Id", ""): "xl/" + link.get("Target", "").removeprefix("/xl/") for link in ElementTree.XML(links)}


def closed_up(indices: Iterable[int]) -> dict[int, int]:
    """New numbers for filled rows or columns, so that a stray cell far away takes no room."""
    filled = sorted(set(indices))
    gaps = (min(later - earlier, WIDEST_GAP) for earlier, later in pairwise([0, *filled]))
    return dict(zip(filled, accumulate(gaps)))


def refuse_if_too_large(area: int) -> None:
    """Calamine lays each sheet out in full, and aborts if it cannot."""
    if area > MAX_RECORD_CELLS:
        raise ValueError(f"its filled cells span more than {MAX_RECORD_CELLS:,}")
