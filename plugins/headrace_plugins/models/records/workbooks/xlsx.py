"""An xlsx file's errors, uncalculated formulas and units are rewritten as text, which calamine then reads."""

import html
import re
from functools import partial

from headrace_plugins.models.files.limits import MAX_RECORD_CELLS
from headrace_plugins.models.records.workbooks import marks

_FILLED_CELL = re.compile(rb'(<(?:\w+:)?c [^>]*?\br=")([A-Z]+)(\d+)("[^>]*(?<!/)>)(?!</)')
_CELL = rb"<(\w+:|)c ([^>]*)>"
_FORMULA = rb"<\1f\b(?:[^>]*/>|[^<]*</\1f>)"
_ZEROS = (b"0", b"0.0")
_FORMULA_CELL = re.compile(_CELL + _FORMULA + rb"(?:<\1v ?/>|<\1v>([^<]*)</\1v>)?</\1c>")
_NUMBER_CELL = re.compile(_CELL + rb"(?:" + _FORMULA + rb")?<\1v>([-+.\deE]+)</\1v></\1c>")


def prepare(parts: dict[str, bytes]) -> dict[str, marks.Marks]:
    units, area = _style_units(parts.get("xl/styles.xml", b"").decode(errors="replace")), 0
    awaits_calculation = re.search(rb'fullCalcOnLoad="(1|true)"', parts["xl/workbook.xml"]) is not None
    for name in [name for name in parts if re.search(r"worksheets/[^/]*\.xml$", name)]:
        sheet, size = _within_reach(parts[name])
        marks.refuse_if_too_large(area := area + size)
        if re.search(rb"<(\w+:)?f\b", sheet):
            sheet = _without_unsaved(sheet, awaits_calculation)
        sheet = _NUMBER_CELL.sub(partial(_with_unit, units), sheet) if units else sheet
        parts[name] = sheet.replace(b' t="e"', b' t="str"')
    return {}


def _as_text(cell: re.Match[bytes], text: str) -> bytes:
    prefix, attributes = cell[1], re.sub(rb'\bt="\w+"', b"", cell[2])
    return b'<%sc %s t="str"><%sv>%s</%sv></%sc>' % (
        prefix,
        attributes,
        prefix,
        html.escape(text).encode(),
        prefix,
        prefix,
    )


def _without_unsaved(sheet: bytes, awaits_calculation: bool) -> bytes:
    """A program that cannot calculate stores no result, or else a 0 for every formula."""

    def column(cell: re.Match[bytes]) -> bytes:
        return b"".join(re.findall(rb'\br="([A-Z]+)', cell[2]))

    calculated = {column(cell) for cell in _FORMULA_CELL.finditer(sheet) if cell[3] and cell[3] not in _ZEROS}

    def marked(cell: re.Match[bytes]) -> bytes:
        is_empty = not cell[3] and b't="str"' not in cell[2]  # a result may be the empty text
        is_stand_in = cell[3] in _ZEROS and awaits_calculation and column(cell) not in calculated
        return _as_text(cell, marks.UNSAVED) if is_empty or is_stand_in else cell[0]

    return _FORMULA_CELL.sub(marked, sheet)


def _style_units(styles: str) -> dict[bytes, str]:
    codes = dict(marks.PERCENT_FORMATS)
    for tag in re.findall(r'<(?:\w+:)?numFmt ((?:"[^"]*"|[^">])*)>', styles.partition("cellXfs")[0]):
        attributes = dict(re.findall(r'(\w+)="([^"]*)"', tag))
        codes[int(attributes["numFmtId"])] = html.unescape(attributes["formatCode"])
    listed = re.findall(r"<(?:\w+:)?xf\b([^>]*)>", "".join(styles.split("cellXfs")[1:2]))
    numbers = (int("".join(re.findall(r'numFmtId="(\d+)"', tag)) or 0) for tag in listed)
    units = {b"%d" % style: marks.format_unit(codes.get(number, "")) for style, number in enumerate(numbers)}
    return {style: unit for style, unit in units.items() if unit}


def _with_unit(units: dict[bytes, str], cell: re.Match[bytes]) -> bytes:
    unit = units.get(b"".join(re.findall(rb'\bs="(\d+)"', cell[2])))
    return (
        _as_text(cell, marks.with_unit(float(cell[3]), unit))
        if unit and not re.search(rb'\bt="(?!n")', cell[2])
        else cell[0]
    )


def _column_number(letters: bytes) -> int:
    return sum((letter - ord("@")) * 26**power for power, letter in enumerate(letters[::-1]))


def _within_reach(sheet: bytes) -> tuple[bytes, int]:
    """The sheet, closed up if a stray cell makes it vast, and the area that it spans."""
    letters, heights = set(), set()
    for found in _FILLED_CELL.finditer(sheet):
        letters.add(found[2])
        heights.add(int(found[3]))
    if (area := max(heights, default=0) * max(map(_column_number, letters), default=0)) <= MAX_RECORD_CELLS // 10:
        return sheet, area
    from xlsxwriter.utility import xl_rowcol_to_cell

    rows, columns = marks.closed_up(heights), marks.closed_up(map(_column_number, letters))

    def moved(cell: re.Match[bytes]) -> bytes:
        place: str = xl_rowcol_to_cell(rows[int(cell[3])] - 1, columns[_column_number(cell[2])] - 1)
        return cell[1] + place.encode() + cell[4]

    return _FILLED_CELL.sub(moved, sheet), max(rows.values()) * max(columns.values())
