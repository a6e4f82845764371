"""A text file or a workbook as rows of text."""

import csv
import re
from bisect import bisect_left
from collections import Counter
from collections.abc import Iterable, Iterator
from itertools import islice
from pathlib import Path
from typing import NamedTuple

from headrace.base.errors import InputError
from headrace.core.model import Note
from headrace_plugins.hydro.files.limits import MAX_RECORD_BYTES, MAX_RECORD_CELLS, MAX_RECORD_ROWS
from headrace_plugins.hydro.files.text import decode, read_bytes
from headrace_plugins.hydro.records.choices import Option, choice, undecided
from headrace_plugins.hydro.records.dates import time_of_day
from headrace_plugins.hydro.records.figures import DecimalMark, is_figure
from headrace_plugins.hydro.records.headings import mentions
from headrace_plugins.hydro.records.spec import TableSpec
from headrace_plugins.hydro.records.workbooks.sheets import SIGNATURES, read_sheets

COMMENT_MARKS = ("#", "%", "//")
DELIMITERS = "\t;|,"
SAMPLE_LINES = 400
ERROR = re.compile(r"#(REF!|N/A|DIV/0!|VALUE!|NAME\?|NUM!|NULL!)")  # a spreadsheet's
_NO_TEXT = "If it is text, set its `encoding`, such as cp932 or cp1251. If not, export it as CSV, xlsx or Parquet."
_CONTENT = re.compile(r'[^\s,;|"][^\n]*')
Row = tuple[int, list[str]]  # with its line


class Remark(NamedTuple):
    line: int | None
    text: str


class Cells(NamedTuple):
    """Rows that are not empty, all of one length."""

    path: Path
    rows: list[list[str]]
    lines: list[int]
    delimiter: str
    notes: list[Note]  # the reader's, which takes each choice
    sheet: str = ""
    margin: int = 0  # empty columns to the left, which are left out
    remarks: tuple[Remark, ...] = ()  # lines that are known to be no part of the table

    def place(self, line: int | None = None) -> str:
        return f"{self.path}" + (f", sheet '{self.sheet}'" if self.sheet else "") + (f", line {line}" if line else "")

    def choose(self, evidence: str, chosen: Option, *rivals: Option, line: int | None = None) -> None:
        if (note := choice(self.place(line), evidence, chosen, *rivals)) not in self.notes:
            self.notes.append(note)

    def decimal_mark(self, given: str | None, shown: DecimalMark) -> str:
        comma, point = Option("a decimal comma", decimal=","), Option("a decimal point", decimal=".")
        if not (mark := given or shown.likeliest):
            raise undecided(self.place(), "figures such as 1,234 or 1.234 are ambiguous here", comma, point)
        if not (given or shown.is_sure):
            self.choose("it has figures such as 1.234, and no commas", Option("they have decimals", decimal="."), comma)
        return mark

    def numbered(self, word: str) -> int | None:
        """The column with this number or these letters, counted as a spreadsheet does."""
        letters = sum((ord(letter) - ord("@")) * 26**k for k, letter in enumerate(word[::-1]))
        number = int(word) if word.isdecimal() else letters if re.fullmatch("[A-Z]{1,2}", word) else 0
        return number - 1 - self.margin if self.margin < number <= self.margin + len(self.rows[0]) else None

    def label(self, column: int) -> str:
        """What a setting can call that column, whatever its heading."""
        if not self.sheet:
            return str(column + self.margin + 1)
        high, low = divmod(column + self.margin, 26)
        return (chr(ord("@") + high) if high else "") + chr(ord("A") + low)


def is_comment(row: list[str]) -> bool:
    return row[0].startswith(COMMENT_MARKS) and not ERROR.fullmatch(row[0])


def as_remark(line: int, row: list[str]) -> Remark:
    return Remark(line, ", ".join(filter(None, row)))


def read_tables(folder: Path, spec: TableSpec, notes: list[Note]) -> list[Cells]:
    """A text file's one table, or a workbook's sheets that hold one."""
    path = folder / Path(str(spec.file)).expanduser()
    if (raw := read_bytes(path, MAX_RECORD_BYTES)).startswith(SIGNATURES):
        sheets = []
        for title, rows, unknown in read_sheets(raw, path, spec.sheet):
            table, said = _cells(path, rows, "", spec, notes), [Remark(None, f"Unit: {w}") for w in sorted(unknown)]
            sheets.append(table._replace(sheet=title, remarks=(*table.remarks, *said)))
        tables = [table for table in sheets if sum(sum(map(bool, row)) > 1 for row in table.rows) > 1]
        tables = tables or [table for table in sheets if len(table.rows) > 2]
    else:
        rows, delimiter = _text_rows(decode(raw, path, spec.encoding, _NO_TEXT), path, spec.separator)
        tables = [_cells(path, rows, delimiter, spec, notes)]
    if not (tables and tables[0].rows):
        raise InputError(f"{path} is empty. Give a file with a header and a row for each entry.")
    return tables


def read_cells(folder: Path, spec: TableSpec, notes: list[Note]) -> Cells:
    """The file's only table."""
    if len(tables := read_tables(folder, spec, notes)) > 1:
        raise several_sheets(tables)
    return tables[0]


def several_sheets(tables: list[Cells], reason: str = "") -> InputError:
    options = (Option(f"'{table.sheet}'", sheet=table.sheet) for table in tables)
    return undecided(str(tables[0].path), f"several sheets have tables{reason}", *options)


def _too_large(path: Path) -> InputError:
    limit = f"{MAX_RECORD_ROWS:,} rows or {MAX_RECORD_CELLS:,} cells"
    return InputError(f"{path} passes the limit of {limit}. Keep only the rows and columns that the model needs.")


def _cells(path: Path, given: Iterable[Row], delimiter: str, spec: TableSpec, notes: list[Note]) -> Cells:
    rows, lines, skipped = [], [], set(spec.skip_rows or ())
    for line, cells in given:
        row = [" ".join(cell.split()) for cell in cells]
        while row and not row[-1]:
            row.pop()
        if row and skipped.isdisjoint(row):
            rows.append(row)
            lines.append(line)
    first = _table_start(path, rows, lines, delimiter, spec.header_row)
    remarks = tuple(Remark(line, (delimiter.strip("\t") or " ").join(row)) for line, row in zip(lines[:first], rows))
    rows, lines = rows[first:], lines[first:]
    width = max(map(len, rows), default=0)
    if width * len(rows) > MAX_RECORD_CELLS:
        raise _too_large(path)
    margin = next((k for k in range(width) if any(k < len(row) and row[k] for row in rows)), 0)
    for row in rows:
        row += [""] * (width - len(row))
        del row[:margin]
    return Cells(path, rows, lines, delimiter, notes, "", margin, remarks)


def _is_figures(row: list[str]) -> bool:
    filled = list(filter(None, row))
    return 2 * sum(cell.lstrip("+-")[:1].isdigit() for cell in filled) >= len(filled) and not is_comment(row)


def _table_start(path: Path, rows: list[list[str]], lines: list[int], delimiter: str, header_row: int | None) -> int:
    """The rows above it are remarks. Where spaces part the columns, their words would pass for headings."""
    if header_row:
        if header_row not in lines and rows and delimiter:
            raise InputError(f"{path} has nothing on line {header_row}. Give the header's line as `header_row`.")
        return bisect_left(lines, header_row)
    if header_row is None and delimiter != " ":
        return 0
    widths = Counter(len(row) for row in rows[:: 1 + len(rows) // SAMPLE_LINES] if _is_figures(row))
    width = max(widths, key=widths.__getitem__, default=0)
    first = next((k for k, row in enumerate(rows) if len(row) == width and _is_figures(row)), 0)
    has_clock = width > 2 and bool(time_of_day(rows[first][1]) is not None)
    while first and header_row is None:
        row = rows[first - 1][rows[first - 1][0] in COMMENT_MARKS :]
        if has_clock and len(row) == width - 1 and not _is_figures(row):  # one heading for the date and its time
            row = [row[0], "", *row[1:]]
        is_header = len(row) == width or (len(row) > 1 and mentions(row[0], "date"))
        if not (row and (_is_figures(rows[first - 1]) or is_header)) or any(cell.endswith(":") for cell in row):
            break
        rows[first - 1], first = row, first - 1
    return first


def _filled_lines(text: str) -> Iterator[tuple[int, str]]:
    """Lines of nothing but separators are passed over without a visit, however many there are."""
    number, passed = 1, 0
    for found in _CONTENT.finditer(text):
        start = text.rfind("\n", 0, found.start()) + 1
        number, passed = number + text.count("\n", passed, start), start
        yield number, text[start : found.end()]


def _is_figure_or_date(cell: str) -> bool:
    return bool(re.fullmatch(r"\s*[-+]?\d[\d.,:/ TZ+-]*", cell)) or is_figure(" ".join(cell.split()))


def _delimiter(sample: list[str]) -> str:
    agreement = {mark: sum(mark in line for line in sample) for mark in DELIMITERS}
    most = max(agreement.values())
    # Titles may have commas though spaces part the columns.
    if 2 * most < Counter(len(line.split()) > 1 for line in sample)[True] or not most:
        return " "

    def cleanliness(mark: str) -> bool:
        """A mark that stands inside a field, as in ZONE|XX, leaves no figure or date in a cell of its own."""
        return 2 * sum(any(map(_is_figure_or_date, line.split(mark))) for line in sample) > agreement[mark]

    return max((mark for mark in DELIMITERS if agreement[mark] >= 0.7 * most), key=cleanliness)


def _text_rows(text: str, path: Path, separator: str | None) -> tuple[Iterable[Row], str]:
    lines = list(islice(_filled_lines(text), MAX_RECORD_ROWS + 1))
    data = [line for _, line in lines if not line.lstrip(' "').startswith(COMMENT_MARKS)]
    sample = [re.sub(r'"[^"]*"', "0", line) for line in data[:: 1 + len(data) // SAMPLE_LINES]]
    delimiter = separator or _delimiter(sample)
    spaced = delimiter == " "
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
