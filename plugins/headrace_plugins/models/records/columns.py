"""Which column holds a series: decided from all that stands above it and in it, or refused."""

import re
from collections.abc import Callable

from headrace.base.errors import InputError, suggest
from headrace_plugins.models.files.text import fold
from headrace_plugins.models.records import headings
from headrace_plugins.models.records.figures import looks_numeric
from headrace_plugins.models.records.layout import Record
from headrace_plugins.models.records.workbook import UNSAVED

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


def _holds(record: Record, column: int, kind: str, name: str = "") -> bool | None:
    """A dam's own name says nothing of the quantity, even if it is Stage Lake."""
    titles = [title for title in record.names[column] if fold(title) != fold(name)]
    return headings.holds([re.sub(re.escape(name), "", title, flags=re.IGNORECASE) for title in titles], kind)


def _several(record: Record, columns: list[int], word: str) -> InputError:
    return InputError(
        f"{record.cells.place()} has {len(columns)} columns named '{word}': {', '.join(map(record.heading, columns))}. "
        f"Rename all but one, or give its number, such as `column: {columns[0] + 1}`."
    )


def named_column(record: Record, word: str, setting: str, kind: str = "") -> int:
    """The column that a setting names, by its heading or by its number."""
    found = next(filter(None, _matches(record, word)), [])
    if len(found) > 1 and kind:
        found = [k for k in found if _holds(record, k, kind, word)] or found
    if len(found) > 1:
        raise _several(record, found, word)
    if found or (word.isdecimal() and int(word) - 1 in record.value_columns()):
        return found[0] if found else int(word) - 1
    raise InputError(f"{record.cells.place()} has no column '{word}' (`{setting}`); {suggest(word, record.titles())}")


def series_column(record: Record, name: str, kind: str, alone: bool) -> int:
    """The column of `name`'s flow, or of the price. A series that is `alone` in its file needs no name."""
    matches = [[k for k in found if k not in record.date_columns] for found in _matches(record, name)]
    evidence = {k: _holds(record, k, kind, name) for found in matches for k in found}
    for wanted in (True, None):
        if found := next(filter(None, ([k for k in own if evidence[k] is wanted] for own in matches)), None):
            if len(found) > 1:
                raise _several(record, found, name)
            return found[0]
    setting = "`column`" if kind == "price" else f"`columns: {{{name}: COLUMN}}` (null if it has no inflow)"
    if evidence:
        raise InputError(
            f"{record.cells.place()}: by its heading, column {record.heading(min(evidence))} holds no {kind}. "
            f"Name the column of {name}'s {kind} with {setting}."
        )
    if alone and (found := _unnamed(record, kind)) and len(found) == 1:
        return found[0]
    raise InputError(
        f"{record.cells.place()} has no column named '{name}'. Name its column with {setting}; "
        + (suggest(name, record.titles()) if record.titles() else "without a header, give the column's number.")
    )


def _unnamed(record: Record, kind: str) -> list[int]:
    """The columns of figures with the best claim to hold that kind."""
    sample = record.cells.rows[:: 1 + len(record.cells.rows) // SAMPLE_ROWS]
    numeric = [k for k in record.value_columns() if any(looks_numeric(row[k]) or row[k] == UNSAVED for row in sample)]
    possible = [k for k in numeric if _holds(record, k, kind) is not False and not _counts_rows(record, k)]
    valued = [k for k in possible if any(headings.mentions(title, "value") for title in record.names[k])]
    return [k for k in possible if _holds(record, k, kind)] or valued or possible


def _counts_rows(record: Record, column: int) -> bool:
    """An index that a program wrote in front of the dates."""
    cells = [row[column] for row in record.cells.rows]
    leads = column < min(record.date_columns) and all(cell.isdecimal() for cell in cells)
    return leads and list(map(int, cells)) == list(range(int(cells[0]), int(cells[0]) + len(cells)))


def stated_units(record: Record, column: int, rows: list[int], name: str) -> set[str]:
    """Those that the file gives for a column of flows: above it, in a column of units, or before the table."""
    if above := set(filter(None, (headings.unit_of(own) for own in record.names[column] if fold(own) != fold(name)))):
        return above
    beside = [k for k, names in enumerate(record.names) if any(re.match("unit|unidad", fold(own)) for own in names)]
    written = {record.cells.rows[row][beside[0]] for row in rows} if len(beside) == 1 else set()
    return set(filter(None, map(headings.unit_of, written))) or set(filter(None, [record.unit]))
