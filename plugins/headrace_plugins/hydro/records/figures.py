"""Figures as spreadsheets and agencies write them."""

import re
from collections.abc import Iterable
from typing import NamedTuple

from headrace_plugins.hydro.records.units import CURRENCY, split_figure

_COMMA_IS_DECIMAL = re.compile(r"^-?(?:[\d. ]*\d,(?:\d{1,2}|\d{4,})|0,\d+|\d{4,},\d+|\d+[. ]\d{3},\d+)$", re.MULTILINE)
_POINT_IS_DECIMAL = re.compile(
    r"^-?(?:[\d, ]*\.(?:\d{1,2}|\d{4,})|0\.\d+|\d{4,}\.\d+|\d+[, ]\d{3}\.\d+|\d+,\d{3},\d{3})$", re.MULTILINE
)
_CURRENCY = re.compile(rf"(?i) ?(?<![a-z]){CURRENCY}(?:(?<=kr)\.)?(?![a-z]) ?")
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?", re.ASCII)
_GROUPS = {",": r"[. '’]", ".": r"[, '’]"}
_GROUPED = {mark: re.compile(rf"[-+]?[1-9]\d{{0,2}}({g}\d{{3}})+([{mark}]\d*)?") for mark, g in _GROUPS.items()}


class DecimalMark(NamedTuple):
    likeliest: str | None  # None if each mark could as well separate thousands
    is_sure: bool = False


def is_number(text: str) -> bool:
    return _NUMBER.fullmatch(text) is not None


def looks_numeric(cell: str) -> bool:
    """With either decimal mark."""
    return is_number(plain_number(cell, ".")) or is_number(plain_number(cell, ","))


def is_figure(cell: str) -> bool:
    """A number, perhaps with its unit after it."""
    return looks_numeric(split_figure(cell)[0])


def plain_number(cell: str, decimal: str) -> str:
    """The cell with a decimal point, and without a currency or separators between thousands."""
    if decimal == "." and is_number(cell):
        return cell
    bare = _CURRENCY.sub("", cell).replace("−", "-")
    if bare != cell and bare.startswith("(") and bare.endswith(")"):  # an accountant's minus
        bare = "-" + bare[1:-1]
    if _GROUPED[decimal].fullmatch(bare):
        bare = re.sub(_GROUPS[decimal], "", bare)
    elif decimal == "," and "." in bare and "," in bare:
        return cell
    return bare.replace(decimal, ".")


def shown_decimal_mark(cells: Iterable[str], delimiter: str) -> DecimalMark:
    bare = "\n".join(split_figure(cell)[0] for cell in cells)
    text = _CURRENCY.sub("", bare).replace("−", "-").replace("(", "").replace(")", "")
    commas, points = len(_COMMA_IS_DECIMAL.findall(text)), len(_POINT_IS_DECIMAL.findall(text))
    if commas or points:
        return DecimalMark("," if commas > points else ".", True)
    # Only figures such as 1.250 are left. Beside one such as 950, they may well be thousands.
    if delimiter != "," and re.search(r"\d[.,]\d{3}", text) and re.search(r"^-?\d{3}$", text, re.MULTILINE):
        return DecimalMark(None)
    # Semicolons part the columns where the comma is the decimal mark, and there a point may part thousands.
    if re.search(r"\d,\d", text):
        return DecimalMark(",", True) if delimiter == ";" else DecimalMark(None)
    return DecimalMark(".", delimiter != ";" or not re.search(r"\d\.\d{3}$", text, re.MULTILINE))
