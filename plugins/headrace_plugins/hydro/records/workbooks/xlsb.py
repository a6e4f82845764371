"""An xlsb file's errors, units and merged cells, from the records that Microsoft's [MS-XLSB] describes."""

import struct
from collections.abc import Iterator

from headrace_plugins.hydro.files.limits import MAX_RECORD_CELLS
from headrace_plugins.hydro.records.workbooks import marks

_ROW, _FORMAT, _STYLE, _SPAN, _SHEET, _MERGED, _CELL_STYLES = 0, 44, 47, 148, 156, 176, 617
_FILLED, _NUMBERS, _ERRORS = range(2, 12), (2, 5, 9), (3, 11)
_ERROR_TEXTS = {0: "#NULL!", 7: "#DIV/0!", 23: "#REF!", 29: "#NAME?", 36: "#NUM!", 42: "#N/A"}


def _records(stream: bytes | bytearray) -> Iterator[tuple[int, int]]:
    """Each one's kind, and where its content starts. Kinds and lengths come in groups of seven bits."""
    at = 0
    while at < len(stream):
        numbers = [0, 0]
        for k in range(2):
            for shift in range(0, 28, 7):
                numbers[k], at = numbers[k] | (stream[at] & 127) << shift, at + 1
                if stream[at - 1] < 128:
                    break
        yield numbers[0], at
        at += numbers[1]


def _word(stream: bytes | bytearray, at: int) -> int:
    return int.from_bytes(stream[at : at + 4], "little")


def _text(stream: bytes, at: int) -> str:
    return stream[at + 4 : at + 4 + 2 * _word(stream, at)].decode("utf-16-le")


def prepare(parts: dict[str, bytes]) -> dict[str, marks.Marks]:
    book, styles, found = parts["xl/workbook.bin"], _style_formats(parts.get("xl/styles.bin", b"")), {}
    targets = marks.sheet_parts(parts["xl/_rels/workbook.bin.rels"])
    for at in (at for kind, at in _records(book) if kind == _SHEET):
        link = _text(book, at + 8)
        if (name := targets.get(link)) in parts and name:
            parts[name] = _within_reach(parts[name])
            found[_text(book, at + 12 + 2 * len(link))] = _marks(parts[name], styles)
    return found


def _style_formats(styles: bytes) -> list[str]:
    codes, formats, are_cells = dict(marks.PERCENT_FORMATS), [], False
    for kind, at in _records(styles):
        are_cells |= kind == _CELL_STYLES
        if kind == _FORMAT:
            codes[_word(styles, at) & 0xFFFF] = _text(styles, at + 2)
        elif kind == _STYLE and are_cells:
            formats.append(codes.get(_word(styles, at) >> 16, ""))
    return formats


def _cells(sheet: bytes) -> Iterator[tuple[int, int, int]]:
    """Each filled cell's kind, where it starts, and where its row does."""
    row_at = 0
    for kind, at in _records(sheet):
        row_at = at if kind == _ROW else row_at
        if kind in _FILLED:
            yield kind, at, row_at


def _within_reach(sheet: bytes) -> bytes:
    cells = list(_cells(sheet))
    rows, columns = ({_word(sheet, cell[k]) for cell in cells} for k in (2, 1))
    moved = bytearray(sheet)
    for at in (at for kind, at in _records(sheet) if kind == _SPAN):  # calamine would reserve room for all of it
        struct.pack_into("<4I", moved, at, 0, 0, 0, 0)
    if (max(rows, default=0) + 1) * (max(columns, default=0) + 1) > MAX_RECORD_CELLS // 10:
        new_rows, new_columns = marks.closed_up(rows), marks.closed_up(columns)
        marks.refuse_if_too_large(max(new_rows.values()) * max(new_columns.values()))
        for _, at, row_at in cells:
            struct.pack_into("<I", moved, at, new_columns[_word(sheet, at)])
            struct.pack_into("<I", moved, row_at, new_rows[_word(sheet, row_at)])
    return bytes(moved)


def _marks(sheet: bytes, styles: list[str]) -> marks.Marks:
    found = marks.Marks(has_all_merged=True)
    for kind, at, row_at in _cells(sheet):
        place, style = (_word(sheet, row_at), _word(sheet, at)), _word(sheet, at + 4) & 0xFFFFFF
        if kind in _ERRORS:
            found.texts[place] = _ERROR_TEXTS.get(sheet[at + 8], "#VALUE!")
        elif kind in _NUMBERS and style < len(styles) and marks.says_more(styles[style]):
            found.formats[place] = styles[style]
    for at in (at for kind, at in _records(sheet) if kind == _MERGED):
        top, bottom, left, right = struct.unpack_from("<4I", sheet, at)
        found.merged.append(((top, left), (bottom, right)))
    return found
