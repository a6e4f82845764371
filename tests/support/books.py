"""One grid of cells, saved in each format of workbook."""

import struct
import zipfile
from typing import NamedTuple
from xml.sax.saxutils import escape

FORMATS = ("xlsx", "ods", "xls", "xlsb")


class Shown(NamedTuple):
    """A number under a format: "%" or a unit."""

    value: float
    unit: str

    @property
    def code(self):
        return "0%" if self.unit == "%" else f'0.0 "{self.unit}"'


def save(path, sheets, merged=()):
    """`sheets` maps each title to {(row, column): content}. `merged` has (top, left, bottom, right) in the first."""
    {"xlsx": _xlsx, "ods": _ods, "xls": _xls, "xlsb": _xlsb}[path.rpartition(".")[2]](path, sheets, merged)
    return path


def grid(rows, top=0, left=0):
    return {(top + r, left + c): cell for r, row in enumerate(rows) for c, cell in enumerate(row) if cell is not None}


def _xlsx(path, sheets, merged):
    import openpyxl

    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, cells in sheets.items():
        sheet = book.create_sheet(title)
        for (row, column), content in cells.items():
            cell = sheet.cell(row + 1, column + 1, getattr(content, "value", content))
            cell.number_format = getattr(content, "code", "General")
    for top, left, bottom, right in merged:
        book.worksheets[0].merge_cells(None, top + 1, left + 1, bottom + 1, right + 1)
    book.save(path)


def _xls(path, sheets, merged):
    import xlwt

    book = xlwt.Workbook()
    for title, cells in sheets.items():
        sheet = book.add_sheet(title)
        for (row, column), content in cells.items():
            if content == "#REF!":
                sheet.row(row).set_cell_error(column, content)
            else:
                style = xlwt.easyxf(num_format_str=getattr(content, "code", "General"))
                sheet.write(min(row, 65_535), min(column, 255), getattr(content, "value", content), style)
    for top, left, bottom, right in merged:
        book.get_sheet(0).merged_ranges.append((top, bottom, left, right))
    book.save(path)


def _ods_cell(content, spans):
    if content == "#REF!":
        kind, text = 'table:formula="of:=[.#REF!]" office:value-type="string" office:string-value=""', content
    elif isinstance(content, str):
        kind, text = 'office:value-type="string"', escape(content)
    else:
        value, unit = content if isinstance(content, Shown) else (content, "")
        kind, text = (
            f'office:value-type="{"percentage" if unit == "%" else "float"}" office:value="{value}"',
            f"{value} {unit}",
        )
    return f"<table:table-cell {kind}{spans}><text:p>{text.strip()}</text:p></table:table-cell>"


def _ods(path, sheets, merged):
    spans = {
        (t, le): f' table:number-rows-spanned="{b - t + 1}" table:number-columns-spanned="{r - le + 1}"'
        for t, le, b, r in merged
    }
    body = ""
    for title, cells in sheets.items():
        body, next_row = body + f'<table:table table:name="{title}">', 0
        for row in sorted({row for row, _ in cells}):
            empty = (
                f'<table:table-row table:number-rows-repeated="{row - next_row}"><table:table-cell/></table:table-row>'
            )
            body, next_row, next_column = body + empty * (row > next_row) + "<table:table-row>", row + 1, 0
            for column in sorted(column for cell_row, column in cells if cell_row == row):
                body += f'<table:table-cell table:number-columns-repeated="{column - next_column}"/>' * (
                    column > next_column
                )
                body, next_column = body + _ods_cell(cells[row, column], spans.pop((row, column), "")), column + 1
            body += "</table:table-row>"
        body += "</table:table>"
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("META-INF/manifest.xml", "<manifest:manifest/>")
        archive.writestr("content.xml", f"<office:document-content>{body}</office:document-content>")


def _record(kind, content=b""):
    def groups(number):
        return bytes([number]) if number < 128 else bytes([number & 127 | 128]) + groups(number >> 7)

    return groups(kind) + groups(len(content)) + content


def _wide(text):
    return struct.pack("<I", len(text)) + text.encode("utf-16-le")


def _xlsb(path, sheets, merged):
    codes = ["General", *{cell.code for cells in sheets.values() for cell in cells.values() if isinstance(cell, Shown)}]
    count, listed, links = struct.pack("<I", len(codes)), b"", ""
    styles = _record(615, count) + b"".join(
        _record(44, struct.pack("<H", 200 + k) + _wide(code)) for k, code in enumerate(codes)
    )
    styles += _record(617, count) + b"".join(_record(47, struct.pack("<HH12x", 0, 200 + k)) for k in range(len(codes)))
    with zipfile.ZipFile(path, "w") as archive:
        for number, (title, cells) in enumerate(sheets.items()):
            rows, columns = zip(*cells)
            sheet = _record(129) + _record(148, struct.pack("<4I", 0, max(rows), 0, max(columns))) + _record(145)
            for (row, column), content in sorted(cells.items()):
                place = struct.pack("<II", column, codes.index(getattr(content, "code", "General")))
                sheet += _record(0, struct.pack("<I13x", row))
                if isinstance(content, str):
                    sheet += _record(3, place + b"\x17") if content == "#REF!" else _record(6, place + _wide(content))
                else:
                    sheet += _record(5, place + struct.pack("<d", getattr(content, "value", content)))
            ranges = b"".join(_record(176, struct.pack("<4I", t, b, le, r)) for t, le, b, r in merged if not number)
            archive.writestr(f"xl/worksheets/sheet{number}.bin", sheet + _record(146) + ranges + _record(130))
            listed += _record(156, struct.pack("<II", 0, number + 1) + _wide(f"rId{number}") + _wide(title))
            kind = "http://schemas.openxmlformats.org/officeDocument/2006/relationships/worksheet"
            links += f'<Relationship Id="rId{number}" Type="{kind}" Target="worksheets/sheet{number}.bin"/>'
        archive.writestr("xl/workbook.bin", _record(131) + _record(143) + listed + _record(144) + _record(132))
        archive.writestr("xl/_rels/workbook.bin.rels", f"<Relationships>{links}</Relationships>")
        archive.writestr("xl/styles.bin", styles)
        kind = "http://schemas.openxmlformats.org/officeDocument/2006/relationships/officeDocument"
        root = f'<Relationships><Relationship Id="r" Type="{kind}" Target="xl/workbook.bin"/></Relationships>'
        archive.writestr("_rels/.rels", root)
