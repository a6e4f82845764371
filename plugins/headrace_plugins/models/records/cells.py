"""A CSV, TSV or xlsx file as rows of text."""

import csv
import io
import re
import warnings
import zipfile
from collections import Counter
from datetime import date
from pathlib import Path
from typing import Any, NamedTuple

from headrace.errors import InputError, suggest
from headrace_plugins.models.files.limits import MAX_RECORD_BYTES
from headrace_plugins.models.files.text import decode, find_name, read_bytes

COMMENT_MARKS = ("#", "%", "//")
_COMMA_IS_DECIMAL = re.compile(r"^-?(?:[\d. ]*\d,(?:\d{1,2}|\d{4,})|0,\d+|\d{4,},\d+|\d+[. ]\d{3},\d+)$", re.MULTILINE)
_POINT_IS_DECIMAL = re.compile(
    r"^-?(?:[\d, ]*\.(?:\d{1,2}|\d{4,})|0\.\d+|\d{4,}\.\d+|\d+[, ]\d{3}\.\d+|\d+,\d{3},\d{3})$", re.MULTILINE
)


class Cells(NamedTuple):
    """Rows that are not empty, all of one length."""

    path: Path
    rows: list[list[str]]
    lines: list[int]
    delimiter: str

    def shown_decimal_mark(self, first: int, columns: list[int]) -> str | None:
        """What these columns show from row `first` on; None if each mark could as well separate thousands."""
        text = "\n".join(row[column] for row in self.rows[first:] for column in columns)
        commas, points = len(_COMMA_IS_DECIMAL.findall(text)), len(_POINT_IS_DECIMAL.findall(text))
        has_commas = re.search(r"\d,\d", text)
        if commas or points:
            return "," if commas > points else "."
        # Only figures such as 1.250 are left. Beside one such as 950, they may well be thousands.
        if self.delimiter != "," and re.search(r"\d[.,]\d{3}", text) and re.search(r"^-?\d{3}$", text, re.MULTILINE):
            return None
        return "." if not has_commas else "," if self.delimiter == ";" else None


def decimal_mark(cells: Cells, given: str | None, found: str | None) -> str:
    if mark := given or found:
        return mark
    raise InputError(
        f"{cells.path}: figures such as 1,234 or 1.234 are ambiguous here. Set `decimal: ','` or `decimal: '.'`."
    )


def read_cells(path: Path, sheet: str | None = None, encoding: str | None = None) -> Cells:
    raw = read_bytes(path, MAX_RECORD_BYTES)
    if raw.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{path} is an old or locked Excel file. Save it as xlsx or CSV, without a password.")
    numbered, delimiter = (
        (_sheet_rows(raw, path, sheet), "")
        if raw.startswith(b"PK\x03")
        else _text_rows(decode(raw, path, encoding), path)
    )
    numbered = [(line, [" ".join(cell.split()) for cell in row]) for line, row in numbered]
    numbered = [(line, row) for line, row in numbered if any(row)]
    if not numbered:
        raise InputError(f"{path} is empty. Give a file with a header and a row for each entry.")
    width = max(max(k for k, cell in enumerate(row) if cell) for _, row in numbered) + 1
    if width * len(numbered) > MAX_RECORD_BYTES / 5:
        raise InputError(
            f"{path} has {len(numbered):,} rows of {width:,} cells, which is too many. Give a smaller file."
        )
    rows = [(row + [""] * (width - len(row)))[:width] for _, row in numbered]
    return Cells(path, rows, [line for line, _ in numbered], delimiter)


def _text_rows(text: str, path: Path) -> tuple[list[tuple[int, list[str]]], str]:
    lines = text.split("\n")
    data = [line for line in lines if line.strip() and not line.lstrip(' "').startswith(COMMENT_MARKS)]
    sample = [re.sub(r'"[^"]*"', "", line) for line in data[:: 1 + len(data) // 400]]

    def agreement(mark: str) -> int:
        return sum(count for marks, count in Counter(line.count(mark) for line in sample).items() if marks)

    most = max(map(agreement, "\t;|,"))
    if not most:
        return [(number, line.split()) for number, line in enumerate(lines, 1)], " "
    delimiter = next(mark for mark in "\t;|," if agreement(mark) >= 0.7 * most)
    try:
        # Line by line, so that a stray quote cannot swallow the rows after it; an xlsx header may span lines.
        joined = _join_quoted_breaks(lines)
        return [
            (number, next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), []))
            for number, line in joined
        ], delimiter
    except csv.Error as error:
        raise InputError(f"{path} cannot be read as a table ({error}). Save it as CSV again.") from error


def _join_quoted_breaks(lines: list[str]) -> list[tuple[int, str]]:
    joined: list[tuple[int, str]] = []
    is_open = False
    for number, line in enumerate(lines, 1):
        odd = line.count('"') % 2 == 1 and not line.startswith(COMMENT_MARKS)
        if is_open and (odd or '"' in line):
            joined[-1] = joined[-1][0], f"{joined[-1][1]} {line}"
            is_open = not odd
        else:
            joined.append((number, line))
            is_open = odd
    return joined


def _sheet_rows(raw: bytes, path: Path, sheet: str | None) -> list[tuple[int, list[str]]]:
    import openpyxl

    try:
        with zipfile.ZipFile(io.BytesIO(raw)) as archive:
            if sum(member.file_size for member in archive.infolist()) > MAX_RECORD_BYTES:
                raise ValueError(f"it unpacks to more than {MAX_RECORD_BYTES / 1e6:.0f} MB")
        with warnings.catch_warnings(action="ignore"):
            book = openpyxl.load_workbook(io.BytesIO(raw), read_only=True, data_only=True)
            pages = {page.title: page for page in book.worksheets}
            name = find_name(sheet, pages) if sheet else None
            found = {}
            for title in [name] if name else [] if sheet else pages:
                pages[title].reset_dimensions()
                found[title] = [(k, list(map(_as_text, row))) for k, row in enumerate(pages[title].values, 1)]
    except Exception as error:  # openpyxl raises whatever its XML and zip readers do
        raise InputError(f"{path} is not a readable xlsx file ({error}). Save it again, or as CSV.") from error
    if sheet and not name:
        raise InputError(f"{path} has no sheet '{sheet}'; {suggest(sheet, pages)}")
    tables = [title for title, rows in found.items() if sum(sum(map(bool, row)) > 1 for _, row in rows) > 1]
    if len(tables) > 1:
        raise InputError(f"{path} has several sheets with tables. Name one with `sheet`; {suggest('', tables)}")
    return found[tables[0]] if tables else []


def _as_text(value: Any) -> str:
    if isinstance(value, float) and re.fullmatch(r"-?\d+\.\d{3}", str(value)):
        return f"{value}0"  # so that a true number can never pass for thousands
    return "" if value is None else value.isoformat() if isinstance(value, date) else str(value)


def plain_number(cell: str, decimal: str) -> str:
    """The cell with a decimal point, and without separators between thousands."""
    cell = cell.replace("−", "-")
    group = r"[. '’]" if decimal == "," else r"[, '’]"
    if re.fullmatch(rf"[-+]?[1-9]\d{{0,2}}({group}\d{{3}})+([{decimal}]\d*)?", cell):
        cell = re.sub(group, "", cell)
    return cell.replace(decimal, ".")
