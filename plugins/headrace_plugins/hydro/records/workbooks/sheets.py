"""The sheets of an xlsx, xlsb, xls or ods file, or a Parquet file's table, as rows of text."""

import io
import unicodedata
import zipfile
from collections.abc import Collection, Iterable
from datetime import date, datetime, time, timedelta
from decimal import Decimal
from itertools import product
from pathlib import Path
from typing import Any, NamedTuple

from headrace.base.errors import InputError, suggest
from headrace_plugins.hydro.files.limits import MAX_RECORD_BYTES
from headrace_plugins.hydro.files.names import find_name
from headrace_plugins.hydro.records import units
from headrace_plugins.hydro.records.workbooks import ods, xls, xlsb, xlsx
from headrace_plugins.hydro.records.workbooks.marks import Marks, as_shown, figure_text, refuse_if_too_large

SIGNATURES = _ZIP, _OLD_EXCEL, _PARQUET = b"PK\x03", b"\xd0\xcf\x11\xe0", b"PAR1"
_ZIPPED = {"xl/workbook.xml": xlsx.prepare, "xl/workbook.bin": xlsb.prepare, "content.xml": ods.prepare}


class Sheet(NamedTuple):
    title: str
    rows: Iterable[tuple[int, list[str]]]  # each with its number, from column A
    unknown: Collection[str] = ()  # words that formats show after figures, and that are no known unit


def read_sheets(raw: bytes, path: Path, wanted: str | None) -> list[Sheet]:
    """A hidden sheet is read only by name."""
    from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

    try:
        if raw.startswith(_PARQUET):
            return [Sheet("", enumerate(map(_row_text, _parquet_rows(raw)), 1))]
        raw, marks = _unzipped(raw) if raw.startswith(_ZIP) else (raw, xls.find_marks(raw))
        book = CalamineWorkbook.from_filelike(io.BytesIO(raw))
        pages = {page.name: page for page in book.sheets_metadata if page.typ == SheetTypeEnum.WorkSheet}
        titles = [title for title, page in pages.items() if page.visible == SheetVisibleEnum.Visible]
        if wanted:
            titles = list(filter(None, [find_name(wanted, pages)]))
        grids = [_shown(book, title, marks.setdefault(title, Marks())) for title in titles]
    except BaseException as error:  # a panic in calamine is no Exception
        if isinstance(error, KeyboardInterrupt):
            raise
        kind = path.suffix.lstrip(".").lower() or "workbook"
        cure = "Save it again without a password, or as CSV."
        raise InputError(f"{path} is not a readable {kind} file ({error}). {cure}") from error
    if wanted and not grids:
        raise InputError(f"{path} has no sheet '{wanted}'; {suggest(wanted, pages)}")
    return [Sheet(name, enumerate(map(_row_text, grid), 1), marks[name].unknown) for name, grid in zip(titles, grids)]


def _parquet_rows(raw: bytes) -> list[list[Any]]:
    from pyarrow import parquet

    file = parquet.ParquetFile(io.BytesIO(raw))
    refuse_if_too_large(file.metadata.num_rows * file.metadata.num_columns)
    columns = file.read().to_pydict()
    return [list(columns), *(["" if cell is None else cell for cell in row] for row in zip(*columns.values()))]


def _unzipped(raw: bytes) -> tuple[bytes, dict[str, Marks]]:
    """The file as calamine should read it, and the marks of its sheets."""
    with zipfile.ZipFile(io.BytesIO(raw)) as archive:
        if sum(member.file_size for member in archive.infolist()) > MAX_RECORD_BYTES:
            raise ValueError(f"it unpacks to more than {MAX_RECORD_BYTES / 1e6:.0f} MB")
        given = {name: archive.read(name) for name in archive.namelist()}
    parts = dict(given)
    marks = next((prepare(parts) for name, prepare in _ZIPPED.items() if name in parts), {})
    if parts == given:
        return raw, marks
    copy = io.BytesIO()
    with zipfile.ZipFile(copy, "w") as archive:
        for name, content in parts.items():
            archive.writestr(name, content)
    return copy.getvalue(), marks


def _shown(book: Any, title: str, marks: Marks) -> list[list[Any]]:
    page = book.get_sheet_by_name(title, load_merged_cells=not marks.has_all_merged)
    grid: list[list[Any]] = page.to_python(skip_empty_area=False)

    def put(row: int, column: int, content: Any) -> None:
        grid.extend([] for _ in range(row + 1 - len(grid)))
        grid[row].extend([""] * (column + 1 - len(grid[row])))
        grid[row][column] = content

    def at(row: int, column: int) -> Any:
        return grid[row][column] if row < len(grid) and column < len(grid[row]) else ""

    for place, text in marks.texts.items():
        put(*place, text)
    for place, code in marks.formats.items():
        if isinstance(value := at(*place), int | float):
            figure, words = as_shown(value, code)
            put(*place, f"{figure}{'' if words == '%' else ' '}{words}" if units.parse(words) else float(figure))
            marks.unknown |= {words} if words and not units.parse(words) else set()
    for (top, left), (bottom, right) in marks.merged if marks.has_all_merged else page.merged_cell_ranges:
        # A merged cell holds for every row that it covers. Across columns only a figure does: text there is a title.
        content = at(top, left)
        is_figure = isinstance(content, int | float) and any(cell != "" for cell in grid[top][:left])
        columns = range(left, min(right, len(grid[top]) - 1) + 1) if is_figure else [left]
        if content != "":
            for place in product(range(top, min(bottom, len(grid) - 1) + 1), columns):
                put(*place, content)
    return grid


def _row_text(row: list[Any]) -> list[str]:
    return row if row.count("") == len(row) else list(map(_as_text, row))


def _as_text(value: Any) -> str:
    if isinstance(value, float | Decimal):
        return figure_text(float(value))
    if isinstance(value, datetime):  # arithmetic may leave it a moment short of the second that it shows
        value = (value + timedelta(seconds=0.5)).replace(microsecond=0)
    if isinstance(value, timedelta):
        return "{:02}:{:02}".format(*divmod(round(value.total_seconds() / 60), 60))
    return value.isoformat() if isinstance(value, date | time) else unicodedata.normalize("NFC", str(value))
