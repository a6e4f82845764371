"""An ods file's errors, uncalculated formulas, units and merged cells."""

import html
import re
from itertools import product

from headrace_plugins.models.files.limits import MAX_RECORD_CELLS
from headrace_plugins.models.records import units
from headrace_plugins.models.records.workbooks import marks

_PART = re.compile(
    rb"<table:(table|table-row|table-cell|covered-table-cell)(?=[\s>/])([^>]*)>(?:\s*<text:p[^>]*>([^<]*))?"
)
_EMPTY_CELLS = re.compile(rb'<table:table-cell(?![^>]*value-type)[^>]*-repeated="\d{3,}"[^>]*/>')
_EMPTY_ROWS = re.compile(
    rb'<table:table-row[^>]*-repeated="\d{3,}"[^>]*>(?:\s*<table:table-cell(?![^>]*value-type)[^>]*/>)*\s*</'
)


def prepare(parts: dict[str, bytes]) -> dict[str, marks.Marks]:
    found, area = _walk(parts["content.xml"])
    if area > MAX_RECORD_CELLS // 10:  # close up the empty stretches, in case a stray cell is the cause
        for empty in (_EMPTY_CELLS, _EMPTY_ROWS):
            parts["content.xml"] = empty.sub(_shortened, parts["content.xml"])
        found, area = _walk(parts["content.xml"])
    marks.refuse_if_too_large(area)
    return found


def _shortened(stretch: re.Match[bytes]) -> bytes:
    return re.sub(rb'-repeated="\d+"', b'-repeated="%d"' % marks.WIDEST_GAP, stretch[0], count=1)


def _count(attributes: bytes, name: bytes) -> int:
    return int(found[1]) if name in attributes and (found := re.search(name + rb'="(\d+)"', attributes)) else 1


def _walk(content: bytes) -> tuple[dict[str, marks.Marks], int]:
    """The marks by sheet, and the area that all the filled cells span."""
    sheets, sheet = dict[str, marks.Marks](), marks.Marks()
    rows, columns, area, height, width = range(0), range(0), 0, 0, 0
    for kind, attributes, shown in (part.groups(b"") for part in _PART.finditer(content)):
        if kind == b"table":
            title = html.unescape(b"".join(re.findall(rb'table:name="([^"]*)"', attributes)).decode())
            sheet, rows, area, height, width = (
                sheets.setdefault(title, marks.Marks()),
                range(0),
                area + height * width,
                0,
                0,
            )
        elif kind == b"table-row":
            rows, columns = range(rows.stop, rows.stop + _count(attributes, b"-repeated")), range(0)
        else:
            columns = range(columns.stop, columns.stop + _count(attributes, b"-repeated"))
            if b"value-type" in attributes or b"table:formula" in attributes:
                height, width = rows.stop, max(width, columns.stop)
                if len(rows) * len(columns) <= MAX_RECORD_CELLS // 100:
                    _mark(sheet, attributes, html.unescape(shown.decode()), rows, columns)
    return sheets, area + height * width


def _mark(sheet: marks.Marks, attributes: bytes, shown: str, rows: range, columns: range) -> None:
    places = product(rows, columns)
    if b"-spanned" in attributes:
        last = (
            rows[0] + _count(attributes, b"rows-spanned") - 1,
            columns[0] + _count(attributes, b"columns-spanned") - 1,
        )
        sheet.merged.append(((rows[0], columns[0]), last))
    if b'value-type="error"' in attributes or (b"table:formula" in attributes and shown.startswith(("#", "Err:"))):
        sheet.texts |= dict.fromkeys(places, shown if shown.startswith("#") else "#VALUE!")
    elif b"value-type" not in attributes:
        sheet.texts |= dict.fromkeys(places, shown or marks.UNSAVED)
    elif b'value-type="percentage"' in attributes:
        sheet.units |= dict.fromkeys(places, marks.PERCENT)
    elif b'value-type="float"' in attributes and (unit := units.split_figure(shown)[1]) and unit.quantity != "money":
        sheet.units |= dict.fromkeys(places, unit.written)
