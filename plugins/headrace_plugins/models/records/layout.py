"""Finding, in rows of text, the header, the dated rows and the columns.

Three layouts are known: a column of dates; columns for the year and the month, week or day; and a row for each year
with a column for each month.
"""

import re
from collections.abc import Callable
from dataclasses import dataclass
from datetime import datetime, timedelta

from headrace.errors import InputError, suggest
from headrace_plugins.models.files.text import fold
from headrace_plugins.models.records.cells import COMMENT_MARKS, Cells
from headrace_plugins.models.records.dates import is_date, month_number, read_date

_WORDS = {
    "year": ("year", "yr", "annee", "an", "ano", "anno", "jahr"),
    "month": ("month", "mois", "mes", "mese", "monat"),
    "week": ("week", "semaine", "semana", "settimana", "woche"),
    "day": ("day", "jour", "dia", "giorno", "tag"),
    "hour": ("hour", "heure", "hora", "ora", "stunde"),
}
LOOK_AHEAD = 300  # rows in which the table must start


@dataclass
class Record:
    """`cells` holds the dated rows alone."""

    cells: Cells
    names: list[list[str]]  # by column: what stands above it, nearest first
    moments: list[datetime]
    date_columns: list[int]
    skipped: list[int]  # lines below the header that have no date

    def find(self, word: str) -> int | None:
        """The column with this name: exactly, else in another spelling, else less a unit in brackets."""
        spellings: tuple[Callable[[str], str], ...] = (str, fold, lambda name: fold(re.sub(r"[(\[].*?[)\]]", "", name)))
        for spell in spellings:
            wanted = word if spell is str else fold(word)
            found = [k for k, names in enumerate(self.names) if any(name and spell(name) == wanted for name in names)]
            if len(found) > 1:
                raise InputError(f"{self.cells.path} has {len(found)} columns named '{word}'. Rename all but one.")
            if found:
                return found[0]
        return None

    def column(self, word: str, setting: str) -> int:
        if (found := self.find(word)) is None:
            raise InputError(f"{self.cells.path} has no column '{word}' (`{setting}`); {suggest(word, self.titles())}")
        return found

    def titles(self) -> list[str]:
        return list(
            dict.fromkeys(
                name for k, names in enumerate(self.names) if k not in self.date_columns for name in names if name
            )
        )


def _is_comment(row: list[str]) -> bool:
    return row[0].startswith(COMMENT_MARKS)


def _names(cells: Cells, first: int) -> list[list[str]]:
    above = [row for row in cells.rows[:first] if sum(map(bool, row)) > 1]
    header = [row for row in above if not _is_comment(row)] or above[-1:]
    return [[row[k].lstrip("#% ") if k == 0 else row[k] for row in header[:-7:-1]] for k in range(len(cells.rows[0]))]


def _record(cells: Cells, first: int, read: Callable[[list[str]], datetime | None], columns: list[int]) -> Record:
    rows, lines, moments, skipped = [], [], [], []
    for row, line in zip(cells.rows[first:], cells.lines[first:]):
        if _is_comment(row):
            continue
        if moment := read(row):
            rows.append(row)
            lines.append(line)
            moments.append(moment)
        elif row[columns[0]][:1].isdigit() and sum(map(bool, row)) > 1:
            written = " ".join(row[k] for k in columns)[:60]
            raise InputError(
                f"{cells.path}, line {line}: '{written}' is not a date. Write it as 2020-01-31, or check `date_order`."
            )
        elif moments:
            skipped.append(line)
    if not moments:
        raise InputError(f"{cells.path} has no dated rows below its header. Give a row for each date.")
    record = Record(cells._replace(rows=rows, lines=lines), _names(cells, first), moments, columns, skipped)
    _refuse_shifted_rows(record)
    return record


def _refuse_shifted_rows(record: Record) -> None:
    """A row that does not line up with the header would give each dam its neighbour's figure."""
    cells, headed = record.cells, [k for k, names in enumerate(record.names) if any(names)]
    for row, line in zip(cells.rows, cells.lines) if headed else ():
        too_long = any(re.fullmatch(r"[-+]?\d[\d.,]*", cell) for cell in row[headed[-1] + 1 :])
        if too_long or (cells.delimiter == " " and not row[headed[-1]]):
            raise InputError(
                f"{cells.path}, line {line}: the row has {'more' if too_long else 'fewer'} figures than the header has "
                "names. Give every column a name, quote figures with commas in them, and mark gaps with NA."
            )


def _by_parts(cells: Cells, header: int, parts: dict[str, int]) -> Record:
    def read(row: list[str]) -> datetime | None:
        try:
            given = {part: month_number(row[k]) or int(row[k].removesuffix(".0")) for part, k in parts.items()}
            if "week" in given and "day" not in given:
                return datetime(given["year"], 1, 1) + timedelta(
                    weeks=range(53)[given["week"] - 1 if given["week"] > 0 else 53]
                )
            return datetime(given["year"], given["month"], given.get("day", 1)) + timedelta(hours=given.get("hour", 0))
        except (ValueError, IndexError, OverflowError):
            return None

    return _record(cells, header + 1, read, list(parts.values()))


def _by_year_and_month(cells: Cells, header: int, months: dict[int, int]) -> Record:
    """Unfolded into a row for each month. Other columns stay beside it, for `filter`."""
    names = cells.rows[header]
    year = next((k for k, name in enumerate(names) if fold(name) in _WORDS["year"]), max(0, min(months) - 1))
    others = [k for k in range(len(names)) if k not in months and k != year]
    rows, lines = [["year", "month", "value", *(names[k] for k in others)]], [cells.lines[header]]
    # A row may run from October to September. A "water year" is named after its end, and any other after its start.
    opening = months[min(months)]
    lag = opening > 1 and fold(names[year]).startswith(("water", "wy"))
    for row, line in zip(cells.rows[header + 1 :], cells.lines[header + 1 :]):
        label = re.match(r"\d{4}", row[year])
        for column, month in months.items() if not _is_comment(row) else ():
            own = str(int(label[0]) + (month < opening) - lag) if label else row[year]
            rows.append([own, str(month), row[column], *(row[k] for k in others)])
            lines.append(line)
    return _by_parts(cells._replace(rows=rows, lines=lines), 0, {"year": 0, "month": 1})


def _by_dates(cells: Cells, column: int, first: int, order: str | None) -> Record:
    written = {row[column] for row in cells.rows[first:]}
    day_first = {cell: read_date(cell, order != "mdy") for cell in written}
    if order is None and any(re.match(r"\d\d?\D\d\d?\D\d", cell) for cell in written):
        month_first = {cell: read_date(cell, False) for cell in written}
        lead = sum(map(bool, day_first.values())) - sum(map(bool, month_first.values()))
        if not lead and day_first != month_first:
            example = min(cell for cell in written if day_first[cell] != month_first[cell])
            raise InputError(
                f"{cells.path}: dates such as {example} are ambiguous throughout, as day/month or month/day. "
                "Set `date_order: dmy` or `date_order: mdy` beside `file`."
            )
        day_first = day_first if lead >= 0 else month_first
    beside = cells.rows[first][column + 1 :][:1]
    timed = bool(beside and re.fullmatch(r"\d\d?:\d\d(:\d\d)?", beside[0]))

    def read(row: list[str]) -> datetime | None:
        day = day_first[row[column]]
        return read_date(f"{day:%Y-%m-%d} {row[column + 1]}", True) if day and timed else day

    return _record(cells, first, read, [column, column + 1] if timed else [column])


def _date_column(cells: Cells, wanted: str | None) -> tuple[int, int]:
    """The first column that is mostly dates, and the row where they start."""
    body = [(k, row) for k, row in enumerate(cells.rows) if not _is_comment(row) and sum(map(bool, row)) > 1]
    sample = [row for _, row in body[len(body) // 2 :: 1 + len(body) // 40]]
    for column in range(len(cells.rows[0])):
        named = wanted is None or any(fold(row[column]) == fold(wanted) for row in cells.rows[:LOOK_AHEAD])
        dates = [row[column] for row in sample if is_date(row[column])]
        # Bare numbers count as dates only in the first column, or by name: a station's code looks like one.
        numeric = all(re.fullmatch(r"[\d.,]+", cell) and cell.count(".") < 2 for cell in dates)
        if named and 2 * len(dates) > len(sample) and (wanted or not numeric or (column == 0 and len(set(dates)) > 1)):
            dated = [k for k, row in body[:LOOK_AHEAD] if is_date(row[column])]
            if dated:
                return column, dated[0]
    raise InputError(
        f"{cells.path} has no column of dates{f' named {wanted}' if wanted else ''}. Give one (2020-01-31, 31/01/2020, "
        "2020-01), or columns headed year and month; `date_column` names it."
    )


def find_record(cells: Cells, date_column: str | None, date_order: str | None) -> Record:
    for number, row in enumerate(cells.rows[: 0 if date_column else LOOK_AHEAD]):
        words = [fold(cell) if not cell[:1].isdigit() else "" for cell in row]
        months = {k: month for k, word in enumerate(words) if word.isalpha() and (month := month_number(word))}
        if sorted(months.values()) == list(range(1, 13)):
            return _by_year_and_month(cells, number, months)
        parts = {part: k for part, known in _WORDS.items() for k, word in enumerate(words) if word in known}
        if "year" in parts and ("month" in parts or "week" in parts) and not any("date" in word for word in words):
            return _by_parts(cells, number, parts)
    return _by_dates(cells, *_date_column(cells, date_column), date_order)
