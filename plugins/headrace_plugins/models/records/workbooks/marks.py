"""What a sheet shows that its bare values lack."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, field
from itertools import accumulate, pairwise

from headrace_plugins.models.files.limits import MAX_RECORD_CELLS
from headrace_plugins.models.records import units

UNSAVED = "=formula"  # stands for a formula whose result the file does not hold
UNCALCULATED = (
    "is a formula that was never calculated. Open the file in a spreadsheet program, recalculate it (Ctrl+Alt+F9, or "
    "Ctrl+Shift+F9 in LibreOffice) and save it."
)
PERCENT = "percent format"  # which shows a hundred times the value
PERCENT_FORMATS = {9: "0%", 10: "0.00%"}  # Excel's own, by number
WIDEST_GAP = 30  # empty rows or columns that are left in a sheet too large to lay out
Place = tuple[int, int]  # a row and a column, from 0
_LITERAL = re.compile(r'"([^"]*)"|\\(.)|\[[^\]]*\]|[_*].')


@dataclass
class Marks:
    texts: dict[Place, str] = field(default_factory=dict)  # errors, in place of the values
    units: dict[Place, str] = field(default_factory=dict)  # that number formats show
    merged: list[tuple[Place, Place]] = field(default_factory=list)  # first and last cells


def format_unit(code: str) -> str:
    """The unit that one of Excel's number formats shows after a figure, if any."""
    first = code.partition(";")[0]
    pattern, shown = _LITERAL.sub("", first), "".join(map("".join, _LITERAL.findall(first))).strip()
    if "%" in pattern:
        return PERCENT
    unit = units.parse(shown) if re.search("[0#]|General", pattern) else None
    return shown if unit and unit.quantity != "money" else ""


def figure_text(value: float) -> str:
    text = repr(float(value)).removesuffix(".0")
    return f"{text}0" if text[-4:-3] == "." and "e" not in text else text  # so that it never passes for thousands


def with_unit(value: float, unit: str) -> str:
    return f"{figure_text(float(f'{100 * value:.15g}'))}%" if unit == PERCENT else f"{figure_text(value)} {unit}"


def closed_up(indices: Iterable[int]) -> dict[int, int]:
    """New numbers for filled rows or columns, so that a stray cell far away takes no room."""
    filled = sorted(set(indices))
    gaps = (min(later - earlier, WIDEST_GAP) for earlier, later in pairwise([0, *filled]))
    return dict(zip(filled, accumulate(gaps)))


def refuse_if_too_large(area: int) -> None:
    """Calamine lays each sheet out in full, and aborts if it cannot."""
    if area > MAX_RECORD_CELLS:
        raise ValueError(f"its filled cells span more than {MAX_RECORD_CELLS:,}")
