"""Parting a table's readings from what surrounds them: titles, headers, dated remarks, totals and other sheets."""

import re
from collections import Counter
from collections.abc import Collection, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise

import numpy as np

from headrace.base.arrays import Floats, Ints
from headrace.base.errors import InputError
from headrace_plugins.hydro.files.names import fold
from headrace_plugins.hydro.records import dates, headings, units
from headrace_plugins.hydro.records.cells import Cells, Remark, as_remark, is_comment, several_sheets
from headrace_plugins.hydro.records.choices import Option
from headrace_plugins.hydro.records.dates import DAY, MONTH
from headrace_plugins.hydro.records.figures import DecimalMark, is_figure, shown_decimal_mark
from headrace_plugins.hydro.records.series import CLOCK_OFFSET, are_first_days, month_start, neighbours, period_starts
from headrace_plugins.hydro.records.spec import SeriesSpec
from headrace_plugins.hydro.records.timeline import Timeline, UndatedError, find_timeline

HEADER_ROWS = 6
MOST_REMARKS = 500  # lines that are searched for a unit
LONGEST_REMARK = 11  # dated rows; a year of months is never taken for one


@dataclass
class Record:
    """`cells` holds the readings' rows alone, and the rest as its remarks."""

    cells: Cells
    names: list[list[str]]  # by column: what stands above it, nearest first
    moments: Floats  # seconds since 1970
    date_columns: list[int]
    sheets: list[str]  # by row
    by_end: bool = False  # whether the file dates each reading by the end of its period
    ends: Floats | None = None  # of the periods, if the file gives them
    ignored: Collection[int] = ()  # columns

    def place(self, row: int) -> str:
        return self.cells._replace(sheet=self.sheets[row]).place(self.cells.lines[row])

    def value_columns(self) -> list[int]:
        return [k for k in range(len(self.names)) if k not in self.date_columns and k not in self.ignored]

    def titles(self) -> list[str]:
        return list(dict.fromkeys(name for k in self.value_columns() for name in self.names[k] if name))

    def heading(self, column: int) -> str:
        shown = " / ".join(filter(None, self.names[column][:2][::-1]))
        return f"'{shown}'" if shown else self.cells.label(column)

    def name_of(self, column: int) -> str:
        """What a setting can call that column: a heading that it alone has, or else its number."""
        titles = Counter(title for names in self.names for title in set(names) if title.isprintable())
        return next((title for title in self.names[column] if title and titles[title] == 1), self.cells.label(column))

    @cached_property
    def unit_columns(self) -> list[int]:
        return [k for k, titles in enumerate(self.names) if any(map(headings.heads_units, titles))]

    @cached_property
    def shown_decimal(self) -> DecimalMark:
        figures = {row[k] for k in self.value_columns() for row in self.cells.rows}
        return shown_decimal_mark(figures, self.cells.delimiter)


def find_record(tables: list[Cells], spec: SeriesSpec) -> Record:
    """Sheets with one header and no date in common are one record. Sheets without dates are notes."""
    records, undated = [], []
    for table in tables:
        try:
            records.append(_record(find_timeline(table, spec), spec))
        except UndatedError as error:
            if re.search(r"\d{4}", table.sheet):
                raise
            undated.append(error)
    if not records:
        raise undated[0]
    first, spans = records[0], sorted((record.moments.min(), record.moments.max()) for record in records)
    if len(records) == 1:
        return first
    headers = {(*record.date_columns, re.sub(r"\b\d{4}\b", "", str(record.names)).casefold()) for record in records}
    if len(headers) > 1:  # less any year that a title carries
        raise several_sheets(tables, ", under different headers")
    if any(record.ends is not None for record in records) or any(a[1] >= b[0] for a, b in pairwise(spans)):
        raise several_sheets(tables, ", for the same dates")
    if len({re.sub(r"\d", "", record.cells.sheet) for record in records}) > 1:
        raise several_sheets(tables, ", which are not named after their years")
    cells = first.cells._replace(
        rows=[row for record in records for row in record.cells.rows],
        lines=[line for record in records for line in record.cells.lines],
        sheet="",
        remarks=tuple(remark for record in records for remark in record.cells.remarks),
    )
    moments = np.concatenate([record.moments for record in records])
    sheets = [sheet for record in records for sheet in record.sheets]
    return replace(first, cells=cells, moments=moments, sheets=sheets)


def _record(timeline: Timeline, spec: SeriesSpec) -> Record:
    cells, moments, columns = timeline[:3]
    dated = np.flatnonzero(np.isfinite(moments))
    if not len(dated):
        raise InputError(f"{cells.place()} has no dated rows below its header. Give a row for each date.")
    blocks = np.split(dated, np.flatnonzero(np.diff(dated) > 1) + 1)
    main = max(blocks, key=len)
    first, stop = 0, len(blocks)
    while _is_remark(timeline, blocks[first], blocks[first + 1 : first + 2], main):
        first += 1
    while _is_remark(timeline, blocks[stop - 1], blocks[stop - 2 : stop - 1], main):
        stop -= 1
    kept = np.concatenate(blocks[first:stop]).tolist()
    top = int(blocks[first - 1][-1]) + 1 if first else 0
    names, skipped = _names(cells.rows[top : kept[0]], len(cells.rows[0])), np.setdiff1d(dated, kept).tolist()
    for number in (np.flatnonzero(np.isnan(moments[top:])) + top).tolist():
        row = cells.rows[number]
        if not is_comment(row) and (number > kept[0] or _leads_into(timeline, number, kept[0])):
            _refuse_stray_row(cells, number, columns, names, number < kept[-1])
            skipped.append(number)
    rows, lines = [cells.rows[k] for k in kept], [cells.lines[k] for k in kept]
    remarks = (*cells.remarks, *_remarks(cells, kept, columns, names))
    readings = cells._replace(rows=rows, lines=lines, remarks=remarks)
    record = Record(readings, names, moments[kept], columns, [cells.sheet] * len(kept))
    record.ends = None if timeline.ends is None else timeline.ends[kept]
    record.ignored = [k for k, titles in enumerate(names) if spec.ignores(*titles, "".join(titles) or cells.label(k))]
    if skipped:
        _tell_of_skipped(cells, sorted(skipped), range(top, kept[0]), columns)
    if not timeline.are_starts:
        _settle_ends(record, spec)
    _refuse_shifted_rows(record)
    return record


def _tell_of_skipped(cells: Cells, skipped: list[int], above: range, columns: list[int]) -> None:
    """A row with figures may be a reading, unless it precedes or repeats the header, or says that it is a sum."""
    header = [cells.rows[k] for k in above if k not in skipped]
    rows = {k: cells.rows[k] for k in skipped if k >= above.start and cells.rows[k] not in header}
    figures = {k: row for k, row in rows.items() if any(map(is_figure, np.delete(row, columns)))}
    doubts = [k for k, row in figures.items() if not headings.sums_up(" ".join(row))]
    labels = sorted({next((cell for cell in cells.rows[k] if cell and not is_figure(cell)), "") for k in doubts})
    chosen = Option("they were left out", skip_rows=labels[:20]) if all(labels) else Option("they go", "delete them")
    rivals, shown = [Option("readings", "give each a date like the others'")] if doubts else [], doubts or skipped
    cells.choose(f"{len(shown)} rows are not dated as the readings are", chosen, *rivals, line=cells.lines[shown[0]])


def _settle_ends(record: Record, spec: SeriesSpec) -> None:
    """Whether each date is the start of its reading's period or the end. Either way, the start is what is kept."""
    cells, moments, columns = record.cells, record.moments, record.date_columns
    step, written = dates.usual_step(moments) if np.ptp(moments) else DAY, " ".join(cells.rows[0][k] for k in columns)
    heading = " ".join(title for k in columns for title in record.names[k][:1])
    says_end = headings.says_period_ends(heading, (text for _, text in cells.remarks))
    month_ends, by_months = month_start(moments + CLOCK_OFFSET, 1), spec.is_curve and step >= MONTH
    are_late = by_months and bool((month_ends - moments <= 5 * DAY).all())  # last working days
    is_end = says_end or are_late or (step < DAY and bool((moments % DAY == DAY - 1).any()))  # 24:00
    record.by_end, are_firsts = spec.dated == "end" if spec.dated else is_end, are_first_days(moments)
    if record.by_end and spec.is_curve and step >= DAY and dates.has_day(written):
        record.ends = month_ends if are_late else moments if are_firsts else moments - moments % DAY + DAY
        record.moments = neighbours(record.ends, -1)
    elif record.by_end:
        record.moments = period_starts(moments, are_firsts and (spec.dated == "end" or ":" in written))
    options = Option("each period starts there", dated="start"), Option("periods that end there", dated="end")
    if not spec.dated and says_end and are_firsts and dates.has_day(written) and (record.moments == moments).all():
        cells.choose(f"'{heading}' has the first day of each month", *options)
    if not (spec.dated or is_end) and by_months and (month_ends - moments < 27 * DAY).all():
        cells.choose("its monthly rows are dated within the months", options[0], Option("months", "date by the 1st"))
    if not (spec.dated or is_end) and step < DAY and moments.min() % DAY == step and moments.max() % DAY == 0:
        cells.choose("the times run from one step after midnight to midnight, but no heading calls them ends", *options)


def _remarks(cells: Cells, kept: list[int], columns: list[int], names: list[list[str]]) -> Iterator[Remark]:
    """What is said about the whole table: all but the readings, and the headings of single columns."""
    yield from (Remark(None, text) for text in [cells.sheet, *names[columns[0]]] if text)
    widest = max(sum(map(bool, row)) for row in zip(*names)) if names[0] else 0
    for number in np.setdiff1d(np.arange(len(cells.rows)), kept)[:MOST_REMARKS].tolist():
        row = cells.rows[number]
        filled = list(filter(None, row))
        is_heading = len(filled) >= widest > 1 or (not row[columns[0]] and any(map(units.parse, filled)))
        if not is_heading or (is_comment(row) and row[1:] != [titles[0] for titles in names[1:]]):
            yield as_remark(cells.lines[number], row)


def _leads_into(timeline: Timeline, number: int, first: int) -> bool:
    """Whether an undated row above the first reading looks like a reading too. A contract's name may be any text."""
    (cells, _, columns), between = timeline[:3], timeline.cells.rows[number:first]
    values = [k for k, cell in enumerate(cells.rows[first]) if k not in columns and is_figure(cell)]
    are_dates = timeline.ends is not None or all(row[columns[0]][:1].isdigit() for row in between)
    return bool(values) and are_dates and all(is_figure(row[values[0]]) for row in between)


def _is_header(row: list[str], columns: list[int]) -> bool:
    title = row[columns[0]]
    named = headings.mentions(title, "date") or headings.date_part(title) is not None
    return named and sum(map(bool, row)) > 1 and not any(map(dates.is_date, row))


def _is_remark(timeline: Timeline, block: Ints, beside: list[Ints], main: Ints) -> bool:
    """Whether a few dated rows at one end of the table are no readings, such as the date of a survey."""
    if block is main or len(block) > LONGEST_REMARK or timeline.ends is not None:
        return False
    (cells, moments, columns), (neighbour,) = timeline[:3], beside
    upper, lower = sorted([block, neighbour], key=lambda titles: titles[0])
    headers = [row for row in cells.rows[upper[-1] + 1 : lower[0]] if _is_header(row, columns)]
    if headers:
        return headers[-1] not in cells.rows[: upper[0]]
    if all(map(is_comment, cells.rows[upper[-1] + 1 : lower[0]])):
        return False
    shapes = [re.sub(r"\w+", "0", cells.rows[k][columns[0]]) for k in (upper[-1], lower[0])]
    step = dates.usual_step(moments[main]) if np.ptp(moments[main]) else DAY
    distance = abs(moments[lower[0]] - moments[upper[-1]])
    overlaps = moments[main].min() < moments[block].mean() < moments[main].max()
    return shapes[0] != shapes[1] or distance > 2.5 * step or bool(overlaps)


def _names(above: list[list[str]], width: int) -> list[list[str]]:
    """A name in an upper row also heads the blanks to its right, where a lower row names their quantities."""
    lone = [row for row in above if not row[0] and (row is above[-1] or any(map(units.in_heading, row)))]
    above = [row for row in above if sum(map(bool, row)) > 1 or row in lone]
    header = [row[:] for row in ([row for row in above if not is_comment(row)] or above[-1:])[-HEADER_ROWS:]]
    for upper, lower in pairwise(header):
        for k in range(2, width):
            if not upper[k] and headings.names_a_measure(lower[k]) and headings.names_a_measure(lower[k - 1]):
                upper[k] = upper[k - 1]
    return [[row[k].lstrip("#% ") if k == 0 else row[k] for row in header[::-1]] for k in range(width)]


def _refuse_stray_row(cells: Cells, number: int, columns: list[int], names: list[list[str]], inside: bool) -> None:
    row, place = cells.rows[number], cells.place(cells.lines[number])
    others = [cell for k, cell in enumerate(row) if k not in columns]
    if row[columns[0]][:1].isdigit() and any(others) and (inside or any(map(is_figure, others))):
        written = " ".join(row[k] for k in columns)[:60]
        raise InputError(f"{place}: '{written}' is not a date. Correct it, check `date_order`, or use `skip_rows`.")
    repeats = all(not cell or fold(cell) in map(fold, titles) for cell, titles in zip(row, names))
    if inside and _is_header(row, columns) and not repeats:
        raise InputError(f"{place}: a second table starts here, under another header. Give each table its own file.")


def _refuse_shifted_rows(record: Record) -> None:
    """A row that does not line up with the header would give each dam its neighbour's figure."""
    cells, headed = record.cells, [k for k, names in enumerate(record.names) if any(names)]
    if not headed or (headed[-1] == len(record.names) - 1 and cells.delimiter != " "):
        return
    for row, line in zip(cells.rows, cells.lines):
        too_long = any(re.fullmatch(r"[-+]?\d[\d.,]*", cell) for cell in row[headed[-1] + 1 :])
        if too_long or (cells.delimiter == " " and not row[headed[-1]]):
            raise InputError(
                f"{cells.place(line)}: the row has {'more' if too_long else 'fewer'} figures than the header has "
                "names. Give every column a name, quote figures with commas in them, and mark gaps with NA. If another "
                "line is the header, give it as `header_row`; or 0, if none is."
            )
