"""An xlsx file's errors, uncalculated formulas and number formats."""

import functools
import io
import string
from collections.abc import Iterable, Iterator
from xml.etree.ElementTree import XML, Element, iterparse, tostring

from headrace_plugins.hydro.files.limits import MAX_RECORD_CELLS
from headrace_plugins.hydro.records.workbooks import marks


def prepare(parts: dict[str, bytes]) -> dict[str, marks.Marks]:
    book, styles = XML(parts["xl/workbook.xml"]), _style_formats(XML(parts.get("xl/styles.xml", "<none/>")))
    awaits_calculation = any(tag.get("fullCalcOnLoad") in ("1", "true") for tag in book.iterfind("{*}calcPr"))
    targets, found, total = marks.sheet_parts(parts["xl/_rels/workbook.xml.rels"]), {}, 0
    for sheet in book.iterfind("{*}sheets/{*}sheet"):
        name = "".join(targets.get(link, "") for key, link in sheet.items() if key.endswith("}id"))
        if name not in parts:
            continue
        of_sheet, area = _marks(parts[name], styles, awaits_calculation)
        if area > MAX_RECORD_CELLS // 10:  # a stray cell may be the cause
            parts[name] = _closed_up(parts[name])
            of_sheet, area = _marks(parts[name], styles, awaits_calculation)
        marks.refuse_if_too_large(total := total + area)
        found[sheet.get("name", "")] = of_sheet
    return found


def _style_formats(styles: Element) -> list[str]:
    listed = styles.iterfind("{*}numFmts/{*}numFmt")
    codes = marks.PERCENT_FORMATS | {int(tag.get("numFmtId", 0)): tag.get("formatCode", "") for tag in listed}
    return [codes.get(int(style.get("numFmtId", 0)), "") for style in styles.iterfind("{*}cellXfs/{*}xf")]


def _rows(sheet: bytes) -> Iterator[Element]:
    """One at a time, since a whole sheet takes many times its size."""
    for _, element in iterparse(io.BytesIO(sheet)):
        if element.tag.endswith("}row"):
            yield element
            element.clear()


@functools.cache
def _column(letters: str) -> int:
    from xlsxwriter.utility import xl_cell_to_rowcol

    return int(xl_cell_to_rowcol(f"{letters}1")[1])


def _filled_cells(rows: Iterable[Element]) -> Iterator[tuple[marks.Place, Element, Element]]:
    """Each with its row. A cell that gives no place follows the one before."""
    row = -1
    for element in rows:
        row, column = int(element.get("r", row + 2)) - 1, -1
        for cell in element:
            column = _column(letters) if (letters := cell.get("r", "").rstrip(string.digits)) else column + 1
            if len(cell):
                yield (row, column), element, cell


def _marks(sheet: bytes, styles: list[str], awaits_calculation: bool) -> tuple[marks.Marks, int]:
    """Also the area that the sheet spans. A program that cannot calculate stores no result, or else a 0."""
    found, zeros, calculated, height, width = marks.Marks(), [], set(), 0, 0
    telling = {str(style): code for style, code in enumerate(styles) if marks.says_more(code)}
    for place, _, cell in _filled_cells(_rows(sheet)):
        height, width = max(height, place[0] + 1), max(width, place[1] + 1)
        if cell.get("t") == "e":
            found.texts[place] = cell.findtext("{*}v") or "#VALUE!"
        elif cell[0].tag.endswith("}f"):
            if (result := cell.findtext("{*}v")) in ("0", "0.0"):
                zeros.append(place)
            elif result:
                calculated.add(place[1])
            elif cell.get("t") != "str":  # whose result may be the empty text
                found.texts[place] = marks.UNSAVED
        if code := telling.get(cell.get("s", "0")):
            found.formats[place] = code
    if awaits_calculation:
        found.texts |= {place: marks.UNSAVED for place in zeros if place[1] not in calculated}
    return found, height * width


def _closed_up(sheet: bytes) -> bytes:
    from xlsxwriter.utility import xl_rowcol_to_cell

    root = XML(sheet)
    cells = list(_filled_cells(root.iterfind("{*}sheetData/{*}row")))
    rows, columns = (marks.closed_up(place[axis] for place, _, _ in cells) for axis in (0, 1))
    for (row, column), of_row, cell in cells:
        of_row.set("r", str(rows[row] + 1))
        cell.set("r", xl_rowcol_to_cell(rows[row], columns[column]))
    return bytes(tostring(root))
