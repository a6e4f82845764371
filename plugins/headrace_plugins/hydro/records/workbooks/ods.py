"""An ods file's errors, uncalculated formulas, units and merged cells."""

import math
import re
from itertools import product
from xml.etree.ElementTree import Element, TreeBuilder, tostring
from xml.parsers import expat

from headrace_plugins.hydro.files.limits import MAX_RECORD_CELLS
from headrace_plugins.hydro.records import units
from headrace_plugins.hydro.records.figures import is_number, plain_number
from headrace_plugins.hydro.records.workbooks import marks

_KIND, _FORMULA = "office:value-type", "table:formula"


def prepare(parts: dict[str, bytes]) -> dict[str, marks.Marks]:
    builder, parser = TreeBuilder(), expat.ParserCreate()  # which keeps the prefixes, as calamine expects them
    parser.StartElementHandler, parser.EndElementHandler = builder.start, builder.end
    parser.CharacterDataHandler = builder.data
    parser.Parse(parts["content.xml"], True)
    found, area = _walk(content := builder.close())
    if area > MAX_RECORD_CELLS // 10:  # close up the empty stretches, in case a stray cell is the cause
        for element, key in product(content.iter(), ("table:number-rows-repeated", "table:number-columns-repeated")):
            if int(element.get(key, 1)) > marks.WIDEST_GAP and not any(map(_is_filled, element.iter())):
                element.set(key, str(marks.WIDEST_GAP))
        parts["content.xml"], (found, area) = tostring(content, "utf-8"), _walk(content)
    marks.refuse_if_too_large(area)
    return found


def _is_filled(cell: Element) -> bool:
    return _KIND in cell.attrib or _FORMULA in cell.attrib


def _count(element: Element, what: str) -> int:
    return int(element.get(f"table:number-{what}", 1))


def _walk(content: Element) -> tuple[dict[str, marks.Marks], int]:
    """The marks by sheet, and the area that all the filled cells span."""
    sheets, area = dict[str, marks.Marks](), 0
    for table in content.iter("table:table"):
        sheet = sheets.setdefault(table.get("table:name", ""), marks.Marks(has_all_merged=True))
        rows, height, width = range(0), 0, 0
        for row in table.iter("table:table-row"):
            rows, columns = range(rows.stop, rows.stop + _count(row, "rows-repeated")), range(0)
            for cell in row:
                columns = range(columns.stop, columns.stop + _count(cell, "columns-repeated"))
                if _is_filled(cell):
                    height, width = rows.stop, max(width, columns.stop)
                    if len(rows) * len(columns) <= MAX_RECORD_CELLS // 100:
                        _mark(sheet, cell, rows, columns)
        area += height * width
    return sheets, area


def _mark(sheet: marks.Marks, cell: Element, rows: range, columns: range) -> None:
    places = product(rows, columns)
    shown = " ".join(" ".join(word for line in cell if line.tag == "text:p" for word in line.itertext()).split())
    last = rows[0] + _count(cell, "rows-spanned") - 1, columns[0] + _count(cell, "columns-spanned") - 1
    if last != (rows[0], columns[0]):
        sheet.merged.append(((rows[0], columns[0]), last))
    is_error = "error" in (cell.get(_KIND), cell.get("calcext:value-type"))
    if is_error or (_FORMULA in cell.attrib and shown.startswith(("#", "Err:"))):
        sheet.texts |= dict.fromkeys(places, shown if shown.startswith("#") else "#VALUE!")
    elif _KIND not in cell.attrib:
        sheet.texts |= dict.fromkeys(places, shown or marks.UNSAVED)
    elif cell.get(_KIND) == "percentage":
        sheet.formats |= dict.fromkeys(places, "0%")
    elif cell.get(_KIND) == "float" and marks.says_more(code := _format(float(cell.get("office:value", 0)), shown)):
        sheet.formats |= dict.fromkeys(places, code)


def _format(value: float, shown: str) -> str:
    """One of Excel's that shows the value in that scale and unit."""
    figure, unit = units.split_figure(shown)
    words = unit.written if unit else "".join(re.findall(r"(?<=\d )[^\W\d].*", shown))
    sizes = [abs(float(text)) for mark in ".," if is_number(text := plain_number(figure, mark))]
    thousands = round(math.log(abs(value) / max(sizes), 1000)) if value and any(sizes) else 0
    return "0" + ("," if thousands else "") + f'"{words}"'
