"""The sheets of an xlsx, xlsb, xls or ods file, read by calamine."""

import io
import re
import unicodedata
import zipfile
from collections.abc import Iterator
from datetime import date, time, timedelta
from pathlib import Path
from typing import Any

from headrace.base.errors import InputError, suggest
from headrace_plugins.models.files.limits import MAX_RECORD_BYTES, MAX_RECORD_CELLS
from headrace_plugins.models.files.text import find_name

UNSAVED = "=formula"  # stands for a formula whose result the file does not hold
_ZIP, _OLD_EXCEL = b"PK\x03", b"\xd0\xcf\x11\xe0"
_FILLED_CELL = re.compile(rb'<(?:\w+:)?c [^>]*?\br="([A-Z]+)(\d+)"[^>]*(?<!/)>(?!</)')
_UNSAVED_FORMULA = re.compile(rb"<c ([^>]*)><f\b(?:[^>]*/>|[^<]*</f>)(?:<v ?/>|<v></v>)?</c>")
_ODS_PART = re.compile(rb"<table:(table|table-row|table-cell|covered-table-cell)(?=[\s>/])([^>]*)>")
_ODS_REPEATS = re.compile(rb'-repeated="(\d+)"')


def is_workbook(raw: bytes) -> bool:
    return raw.startswith((_ZIP, _OLD_EXCEL))


def sheets(raw: bytes, path: Path, wanted: str | None) -> list[tuple[str, Iterator[tuple[int, list[str]]]]]:
    """Each sheet's title and numbered rows. A hidden sheet is read only by name."""
    from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

    try:
        book = CalamineWorkbook.from_filelike(io.BytesIO(_screened(raw) if raw.startswith(_ZIP) else raw))
        pages = {page.name: page for page in book.sheets_metadata if page.typ == SheetTypeEnum.WorkSheet}
        titles = [title for title, page in pages.items() if page.visible == SheetVisibleEnum.Visible]
        if wanted:
            titles = list(filter(None, [find_name(wanted, pages)]))
        found = [book.get_sheet_by_name(title) for title in titles]
        read = [(page.name, _numbered(page.to_python(), (page.start or (0, 0))[0])) for page in found]
    except BaseException as error:  # a panic in calamine is no Exception
        if isinstance(error, KeyboardInterrupt):
            raise
        kind = path.suffix.lstrip(".").lower() or "workbook"
        raise InputError(
            f"{path} is not a readable {kind} file ({error}). Save it again without a password, or as CSV."
        ) from error
    if wanted and not read:
        raise InputError(f"{path} has no sheet '{wanted}'; {suggest(wanted, pages)}")
    return read


def _numbered(rows: list[list[Any]], above: int) -> Iterator[tuple[int, list[str]]]:
    return ((line, list(map(_as_text, row))) for line, row in enumerate(rows, above + 1))


def _screened(raw: bytes) -> bytes:
    """Refuse what calamine, which lays each sheet out in full, could not hold; and mark what it would leave blank."""
    with zipfile.ZipFile(io.BytesIO(raw)) as archive:
        if sum(member.file_size for member in archive.infolist()) > MAX_RECORD_BYTES:
            raise ValueError(f"it unpacks to more than {MAX_RECORD_BYTES / 1e6:.0f} MB")
        parts = {name: archive.read(name) for name in archive.namelist()}
    grids = [name for name in parts if re.search(r"worksheets/[^/]*\.xml$", name)]
    if sum(_xlsx_area(parts[name]) for name in grids) + _ods_area(parts.get("content.xml", b"")) > MAX_RECORD_CELLS:
        raise ValueError(
            f"its filled cells span more than {MAX_RECORD_CELLS:,}; clear any stray one far from the table"
        )
    marked = {name: _UNSAVED_FORMULA.sub(_mark, parts[name]).replace(b' t="e"', b' t="str"') for name in grids}
    if all(parts[name] == content for name, content in marked.items()):
        return raw
    copy = io.BytesIO()
    with zipfile.ZipFile(copy, "w") as archive:
        for name, content in (parts | marked).items():
            archive.writestr(name, content)
    return copy.getvalue()


def _mark(cell: re.Match[bytes]) -> bytes:
    if b't="str"' in cell[1]:  # its result is the empty text
        return cell[0]
    return b'<c %s t="str"><v>%s</v></c>' % (re.sub(rb'\bt="\w+"', b"", cell[1]), UNSAVED.encode())


def _xlsx_area(sheet: bytes) -> int:
    columns, height = set(), 0
    for found in _FILLED_CELL.finditer(sheet):
        columns.add(found[1])
        height = max(height, int(found[2]))
    widths = (sum((letter - ord("@")) * 26**power for power, letter in enumerate(name[::-1])) for name in columns)
    return height * max(widths, default=0)


def _ods_area(content: bytes) -> int:
    area = row = column = height = width = 0
    for found in _ODS_PART.finditer(content):
        repeats = int(count[1]) if (count := _ODS_REPEATS.search(found[2])) else 1
        if found[1] == b"table":
            area, row, height, width = area + height * width, 0, 0, 0
        elif found[1] == b"table-row":
            row, column = row + repeats, 0
        else:
            column += repeats
            if b"value-type" in found[2]:
                height, width = row, max(width, column)
    return area + height * width


def _as_text(value: Any) -> str:
    if isinstance(value, float):
        text = repr(value).removesuffix(".0")
        return f"{text}0" if text[-4:-3] == "." and "e" not in text else text  # so that it never passes for thousands
    if isinstance(value, timedelta):
        return "{:02}:{:02}".format(*divmod(round(value.total_seconds() / 60), 60))
    return value.isoformat() if isinstance(value, date | time) else unicodedata.normalize("NFC", str(value))
