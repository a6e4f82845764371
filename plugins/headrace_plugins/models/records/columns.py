"""Which column holds a series: decided from all that stands above it and in it, or refused."""

import re
from collections.abc import Callable

import numpy as np

from headrace.base.errors import InputError, suggest
from headrace_plugins.models.files.names import fold, without_name
from headrace_plugins.models.records import headings, units
from headrace_plugins.models.records.figures import looks_numeric
from headrace_plugins.models.records.layout import Record
from headrace_plugins.models.records.workbooks.marks import UNSAVED

SAMPLE_ROWS = 500
_SPELLINGS: tuple[Callable[[str], str], ...] = (
    str,
    fold,
    lambda title: fold(re.sub(r"[(\[].*?[)\]]", "", title)),
    headings.subject,
)


def _matches(record: Record, word: str) -> list[list[int]]:
    """The columns of that name, from the strictest spelling to the loosest."""
    return [
        [k for k, names in enumerate(record.names) if any(name and spell(name) == wanted for name in names)]
        for spell, wanted in zip(_SPELLINGS, [word, *[fold(word)] * 3])
    ]


def holds(record: Record, column: int, kind: str, name: str = "") -> bool | None:
    """A dam's own name says nothing of the quantity, even if it is Stage Lake."""
    return headings.holds([without_name(title, name) for title in record.names[column]], kind)


def _several(record: Record, columns: list[int], word: str) -> InputError:
    return InputError(
        f"{record.cells.place()} has {len(columns)} columns named '{word}': {', '.join(map(record.heading, columns))}. "
        f"Rename all but one, or give its number, such as `column: {record.cells.label(columns[0])}`."
    )


def named_column(record: Record, word: str, setting: str, kind: str = "") -> int:
    """The column that a setting names, by its heading or by its number."""
    found = next(filter(None, _matches(record, word)), [])
    if len(found) > 1 and kind:
        found = [k for k in found if holds(record, k, kind, word)] or found
    if len(found) > 1:
        raise _several(record, found, word)
    if found or (found := _numbered(record, word, setting)):
        return found[0]
    raise InputError(f"{record.cells.place()} has no column '{word}' (`{setting}`); {suggest(word, record.titles())}")


def _numbered(record: Record, word: str, setting: str) -> list[int]:
    """In a sheet whose table is off the corner, a number may count from the sheet's edge or from the table's."""
    cells = record.cells
    within = [int(word) - 1] if word.isdecimal() and not cells.delimiter and cells.margin else []
    found = [k for k in (cells.numbered(word), *within) if k in record.value_columns() and k is not None]
    if len(found) > 1:
        choices = " or ".join(f"`{setting}: {cells.label(k)}` for {record.heading(k)}" for k in found)
        raise InputError(
            f"{cells.place()}: the table does not start in column A, so column {word} is unclear. Give {choices}."
        )
    return found


def is_named(record: Record, name: str) -> bool:
    return any(k not in record.date_columns for found in _matches(record, name) for k in found)


def series_column(record: Record, name: str, kind: str, alone: bool) -> int:
    """The column of `name`'s flow, or of the price. A series that is `alone` in its file needs no name."""
    matches = [[k for k in found if k not in record.date_columns] for found in _matches(record, name)]
    evidence = {k: holds(record, k, kind, name) for found in matches for k in found}
    for wanted in (True, None):
        if found := next(filter(None, ([k for k in matched if evidence[k] is wanted] for matched in matches)), None):
            if len(found) > 1:
                raise _several(record, found, name)
            return found[0]
    setting = "`column`" if kind != "flow" else f"`columns: {{{name}: COLUMN}}` (null if it has no inflow)"
    if evidence:
        raise InputError(
            f"{record.cells.place()}: by its heading, column {record.heading(min(evidence))} holds no {kind}. "
            f"Name the column of {name}'s {kind} with {setting}."
        )
    if alone and (found := figure_columns(record, kind)) and len(found) == 1:
        return found[0]
    raise InputError(
        f"{record.cells.place()} has no column named '{name}'. Name its column with {setting}; "
        + (suggest(name, record.titles()) if record.titles() else "without a header, give the column's number.")
    )


def figure_columns(record: Record, kind: str, every: bool = False) -> list[int]:
    """The columns of figures with the best claim to hold that kind; or `every` one that may."""
    sample = record.cells.rows[:: 1 + len(record.cells.rows) // SAMPLE_ROWS]
    numeric = [k for k in record.value_columns() if any(looks_numeric(row[k]) or row[k] == UNSAVED for row in sample)]
    possible = [k for k in numeric if holds(record, k, kind) is not False and not _counts_rows(record, k)]
    valued = [k for k in possible if any(_is_value(title, kind) for title in record.names[k])]
    best = [k for k in possible if holds(record, k, kind)] or valued or possible
    # A heading alone does not make a column of a few small codes the one, while another column varies.
    entries = {k: {row[k] for row in sample} - {""} for k in possible}
    are_codes = all(re.fullmatch(r"\d(\.0+)?", cell) for k in best for cell in entries[k])
    return possible if every or (are_codes and any(len(entries[k]) > 3 for k in possible if k not in best)) else best


def _is_value(title: str, kind: str) -> bool:
    unit = units.in_heading(title)
    return headings.mentions(title, "value") or (kind == "price" and unit is not None and "money" in unit.quantity)


def _counts_rows(record: Record, column: int) -> bool:
    """An index that a program wrote in front of the dates."""
    cells = [row[column] for row in record.cells.rows]
    leads = column < min(record.date_columns) and all(cell.isdecimal() for cell in cells)
    return leads and list(map(int, cells)) == list(range(int(cells[0]), int(cells[0]) + len(cells)))


def counts_the_day(cells: set[str]) -> bool:
    """Whether these entries of a column tell the parts of a day apart, so that no one of them stands for the day."""
    numbers = [int(found[0]) for cell in cells if (found := re.search(r"\d+", cell))]
    is_count = len(set(numbers)) >= 20 and min(numbers) <= 100 and max(numbers) <= 2400
    return is_count or all(re.search(r"(?i)\d[:h]\d\d|\d ?[-–] ?\d\d?$|peak|night", cell) for cell in cells)


def advice_on_repeats(record: Record, rows: list[int], column: int) -> str:
    """For dates that have several values: the setting that tells them apart."""
    found = []
    for k in (k for k in record.value_columns() if k != column):
        cells = [record.cells.rows[row][k] for row in rows]
        choices, label = set(cells), record.cells.label(k)
        is_key = len(set(zip(record.moments[rows].tolist(), cells))) > 1.5 * len(np.unique(record.moments[rows]))
        if (
            not is_key
            or len(choices) > len(cells) / 2
            or any(re.fullmatch(r"-?\d+[.,]\d+", choice) for choice in choices)
        ):
            continue
        if not counts_the_day(choices):
            cure = f"keep one with `filter: {{{label}: VALUE}}`: {', '.join(sorted(choices)[:20])}"
            found.append(f"If column {record.heading(k)} names several series, {cure}.")
        elif any(re.search(r"\d", choice) for choice in choices):
            return f"Column {record.heading(k)} seems to give the time of day: set `hour_column: {label}`."
    return " ".join(found[:2]) or "No column names a series for `filter` to keep. Leave one row for each date and time."
