"""A text file or a workbook as rows of text."""

import csv
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from itertools import islice
from pathlib import Path
from typing import NamedTuple

from headrace.base.errors import InputError, suggest
from headrace_plugins.models.files.limits import MAX_RECORD_BYTES, MAX_RECORD_CELLS, MAX_RECORD_ROWS
from headrace_plugins.models.files.text import decode, read_bytes
from headrace_plugins.models.records import workbook

COMMENT_MARKS = ("#", "%", "//")
DELIMITERS = "\t;|,"
SAMPLE_LINES = 400
_CONTENT = re.compile(r'[^\s,;|"][^\n]*')


class Cells(NamedTuple):
    """Rows that are not empty, all of one length."""

    path: Path
    rows: list[list[str]]
    lines: list[int]
    delimiter: str
    sheet: str = ""

    def place(self, line: int | None = None) -> str:
        return f"{self.path}" + f", sheet '{self.sheet}'" * bool(self.sheet) + f", line {line}" * (line is not None)


def is_comment(row: list[str]) -> bool:
    return row[0].startswith(COMMENT_MARKS)


def read_tables(path: Path, sheet: str | None = None, encoding: str | None = None) -> list[Cells]:
    """A text file's one table, or a workbook's sheets that hold one."""
    raw = read_bytes(path, MAX_RECORD_BYTES)
    if workbook.is_workbook(raw):
        sheets = [_cells(path, rows, "", title) for title, rows in workbook.sheets(raw, path, sheet)]
        tables = [own for own in sheets if sum(sum(map(bool, row)) > 1 for row in own.rows) > 1]
    else:
        tables = [own for own in [_cells(path, *_text_rows(decode(raw, path, encoding), path))] if own.rows]
    if not tables:
        raise InputError(f"{path} is empty. Give a file with a header and a row for each entry.")
    return tables


def read_cells(path: Path, sheet: str | None = None, encoding: str | None = None) -> Cells:
    """The file's only table."""
    tables = read_tables(path, sheet, encoding)
    if len(tables) > 1:
        raise several_sheets(tables)
    return tables[0]


def several_sheets(tables: list[Cells], reason: str = "") -> InputError:
    choices = suggest("", [table.sheet for table in tables])
    return InputError(f"{tables[0].path} has several sheets with tables{reason}. Name one with `sheet`; {choices}")


def _too_large(path: Path) -> InputError:
    return InputError(
        f"{path} passes the limit of {MAX_RECORD_ROWS:,} rows or {MAX_RECORD_CELLS:,} cells. "
        "Keep only the rows and columns that the valley needs."
    )


def _cells(path: Path, numbered: Iterable[tuple[int, list[str]]], delimiter: str, sheet: str = "") -> Cells:
    rows, lines = [], []
    for line, given in numbered:
        row = [" ".join(cell.split()) for cell in given]
        while row and not row[-1]:
            row.pop()
        if row:
            rows.append(row)
            lines.append(line)
    width = max(map(len, rows), default=0)
    if width * len(rows) > MAX_RECORD_CELLS:
        raise _too_large(path)
    for row in rows:
        row += [""] * (width - len(row))
    return Cells(path, rows, lines, delimiter, sheet)


def _filled_lines(text: str) -> Iterator[tuple[int, str]]:
    """Lines of nothing but separators are passed over without a visit, however many there are."""
    number, passed = 1, 0
    for found in _CONTENT.finditer(text):
        start = text.rfind("\n", 0, found.start()) + 1
        number, passed = number + text.count("\n", passed, start), start
        yield number, text[start : found.end()]


def _text_rows(text: str, path: Path) -> tuple[Iterable[tuple[int, list[str]]], str]:
    lines = list(islice(_filled_lines(text), MAX_RECORD_ROWS + 1))
    data = [line for _, line in lines if not line.lstrip(' "').startswith(COMMENT_MARKS)]
    sample = [re.sub(r'"[^"]*"', "", line) for line in data[:: 1 + len(data) // SAMPLE_LINES]]
    agreement = {mark: sum(mark in line for line in sample) for mark in DELIMITERS}
    most = max(agreement.values())
    # Titles may have commas though spaces part the columns.
    spaced = 2 * most < Counter(len(line.split()) > 1 for line in sample)[True] or not most
    delimiter = " " if spaced else next(mark for mark in DELIMITERS if agreement[mark] >= 0.7 * most)
    if not spaced:
        lines = [(number, line.rstrip(delimiter)) for number, line in _join_quoted_breaks(lines)]
    count = sum(len(line.split(None, MAX_RECORD_CELLS)) if spaced else line.count(delimiter) for _, line in lines)
    if len(lines) > MAX_RECORD_ROWS or count > MAX_RECORD_CELLS:
        raise _too_large(path)
    return ((number, _split(line, delimiter, path)) for number, line in lines), delimiter


def _split(line: str, delimiter: str, path: Path) -> list[str]:
    """Line by line, so that a stray quote cannot swallow the rows after it."""
    if delimiter == " " or '"' not in line:
        return line.split(delimiter.strip(" ") or None)
    try:
        return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    except csv.Error as error:
        raise InputError(f"{path} cannot be read as a table ({error}). Save it as CSV again.") from error


def _join_quoted_breaks(lines: list[tuple[int, str]]) -> list[tuple[int, str]]:
    """A spreadsheet's heading may span lines."""
    joined: list[tuple[int, str]] = []
    is_open = False
    for number, line in lines:
        odd = line.count('"') % 2 == 1 and not line.startswith(COMMENT_MARKS)
        if is_open and odd:
            joined[-1], is_open = (joined[-1][0], f"{joined[-1][1]} {line}"), False
        else:
            joined.append((number, line))
            is_open = odd
    return joined
