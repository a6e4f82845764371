"""Tables with a column for each month, and a row for each year or each day, unfolded into a row for each reading."""

import re

import numpy as np

from headrace.base.errors import InputError
from headrace_plugins.hydro.files.names import fold
from headrace_plugins.hydro.records import dates, headings, units
from headrace_plugins.hydro.records.cells import Cells, as_remark
from headrace_plugins.hydro.records.figures import looks_numeric
from headrace_plugins.hydro.records.spec import SeriesSpec


def unfold(cells: Cells, header: int, spec: SeriesSpec) -> tuple[Cells, dict[str, int]] | None:
    """The new table and the columns of its dates' parts; None unless that row names the twelve months."""
    months = {k: month for k, cell in enumerate(cells.rows[header]) if (month := _month_heading(cell))}
    if sorted(months.values()) != list(range(1, 13)):
        return None
    if _has_days_down(cells, header, months):
        return _by_day(cells, header, months, spec), {"year": 0, "month": 1, "day": 2}
    return _by_year(cells, header, months), {"year": 0, "month": 1}


def _month_heading(cell: str) -> int | None:
    words = headings.words(cell)
    return dates.month_number(words[0]) if len(words) == 1 and words[0].isalpha() else None


def _by_year(cells: Cells, header: int, months: dict[int, int]) -> Cells:
    """A row for each month of a table that has a column for each. Other columns stay beside it, for `filter`."""
    names, opening = cells.rows[header], months[min(months)]
    parts = {headings.date_part(name): k for k, name in enumerate(names)}
    year = parts.get("water year", parts.get("year", max(0, min(months) - 1)))
    others = [k for k in range(len(names)) if k not in months and k != year]
    rows = [["year", "month", _value_title(cells, header, months), *(names[k] for k in others)]]
    lines = [cells.lines[header]]
    for row, line in zip(cells.rows[header + 1 :], cells.lines[header + 1 :]):
        first = dates.first_year(row[year], opening, "water year" in parts or fold(names[year]).startswith("water"))
        if row[year][:1].isdigit() or first:
            for column, month in months.items():
                calendar_year = str(first + (month < opening)) if first else row[year]
                rows.append([calendar_year, str(month), row[column], *(row[k] for k in others)])
                lines.append(line)
    return _rebuilt(cells, rows, lines)


def _value_title(cells: Cells, header: int, months: dict[int, int]) -> str:
    stated = (units.in_heading(row[min(months)]) for row in cells.rows[header : header + 2])
    return "value" + "".join(f" ({unit.written})" for unit in stated if unit)


def _rebuilt(cells: Cells, rows: list[list[str]], lines: list[int]) -> Cells:
    """The lines that gave no row may still name a unit."""
    used = set(lines[1:])
    left = [as_remark(line, row) for line, row in zip(cells.lines, cells.rows) if line not in used]
    return cells._replace(rows=rows, lines=lines, remarks=(*cells.remarks, *left))


def _has_days_down(cells: Cells, header: int, months: dict[int, int]) -> bool:
    parts = set(map(headings.date_part, cells.rows[header]))
    labels = {dates.whole_number(row[max(0, min(months) - 1)]) for row in cells.rows[header + 1 : header + 33]} - {None}
    return "day" in parts or (not parts & {"year", "water year"} and set(range(1, 29)) <= labels <= set(range(1, 32)))


def _by_day(cells: Cells, header: int, months: dict[int, int], spec: SeriesSpec) -> Cells:
    """A row for each day of pages that have a column for each month. The year is in a column, or a title."""
    parts, opening = {headings.date_part(name): k for k, name in enumerate(cells.rows[header])}, months[min(months)]
    day, year_column = parts.get("day", max(0, min(months) - 1)), parts.get("water year", parts.get("year"))
    only_year = str(spec.years[0]) if spec.years and len(set(spec.years)) == 1 else ""
    stated = [cells.sheet, *(text for _, text in cells.remarks), only_year]
    years = set(re.findall(r"\b\d{4}\b", " ".join(stated)))
    rows, lines = [["year", "month", "day", _value_title(cells, header, months)]], [cells.lines[header]]
    for number, (row, line) in enumerate(zip(cells.rows, cells.lines)):
        if number <= header or dates.whole_number(row[day]) not in range(1, 32):
            is_title = sum(map(looks_numeric, row)) < 3
            years = set(re.findall(r"\b(?:1[7-9]|2[01])\d\d\b", " ".join(row) if is_title else "")) or years
            continue
        years = {row[year_column]} if year_column is not None and row[year_column] else years
        if len(years) != 1 or not min(years).isdecimal():
            raise InputError(
                f"{cells.place(line)}: the table has a row for each day, but its year is not clear. Write the year "
                "alone above each page, or in a column headed `year`."
            )
        for column, month in months.items():
            year = int(min(years)) - (opening > 1 and month >= opening)
            calendar_day = year, month, dates.whole_number(row[day]) or 0
            if np.isfinite(dates.midnight(calendar_day)):
                rows.append([*map(str, calendar_day), row[column]])
                lines.append(line)
    return _rebuilt(cells, rows, lines)
