"""Which column holds a series: decided from all that stands above it and in it, or refused."""

import difflib
import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import product
from typing import Any

from headrace.base.errors import InputError, suggest
from headrace.core.model import Note
from headrace_plugins.models.files.names import fold, without_name
from headrace_plugins.models.records import headings, units
from headrace_plugins.models.records.choices import Choice, Option, setting, undecided
from headrace_plugins.models.records.figures import looks_numeric
from headrace_plugins.models.records.layout import Record
from headrace_plugins.models.records.spec import SeriesSpec
from headrace_plugins.models.records.workbooks.marks import UNSAVED

SAMPLE_ROWS = 500
Key = tuple[str | None, str | None]  # an owner and a block; None stands for all


@dataclass
class Column:
    """The rows of a record that `spec` keeps, in the column of one series."""

    record: Record
    spec: SeriesSpec
    name: str
    kind: str  # "flow", "price", "demand" or "availability"
    number: int
    rows: list[int]
    member: str = ""  # of an ensemble
    alone: bool = True  # whether no other series shares its settings
    limit: float | None = None  # in MW: what an availability is a share of

    def setting(self, **keys: Any) -> str:
        """For this series only. All of a valley's flows share the settings that are not under `columns`."""
        return setting(**keys) if self.alone or self.kind != "flow" else setting(columns={self.name: keys})


def _matches(record: Record, word: str, kind: str) -> list[list[int]]:
    """The columns of that name, from the strictest spelling to the loosest."""
    spellings: list[Callable[[str], bool]] = [
        lambda title: title == word,
        lambda title: fold(title) == fold(word),
        lambda title: fold(" ".join(headings.words(title))) == fold(word),
        lambda title: headings.subject(title, kind or "flow") == fold(word),
        lambda title: (rest := without_name(title, word)) != title and headings.is_plain(rest, kind or "flow"),
    ]
    return [[k for k, names in enumerate(record.names) if any(map(fits, filter(None, names)))] for fits in spellings]


def holds(record: Record, column: int, kind: str, name: str = "") -> bool | None:
    """A dam's own name says nothing of the quantity, even if it is Stage Lake."""
    return headings.holds([without_name(title, name) for title in record.names[column]], kind)


def _options(record: Record, columns: Iterable[int], key: str, flow_of: str = "") -> list[Option]:
    """A flow's column is given by its dam's name."""
    words = {k: record.name_of(k) for k in columns}
    return [
        Option(record.heading(k), setting(columns={flow_of: word}) if flow_of else setting(**{key: word}))
        for k, word in words.items()
    ]


def named_column(record: Record, word: str, key: str, kind: str = "") -> int:
    """The column that a setting names, by its heading or by its number."""
    found = next(filter(None, _matches(record, word, kind)), [])
    if len(found) > 1 and kind:
        found = [k for k in found if holds(record, k, kind, word)] or found
    if len(found) > 1:
        raise undecided(record.cells.place(), f"{len(found)} columns are named '{word}'", *_options(record, found, key))
    if found or (found := _numbered(record, word, key)):
        return found[0]
    raise InputError(f"{record.cells.place()} has no column '{word}' (`{key}`); {suggest(word, record.titles())}")


def _numbered(record: Record, word: str, key: str) -> list[int]:
    """In a sheet whose table is off the corner, a number may count from the sheet's edge or from the table's."""
    cells = record.cells
    allowed = range(len(record.names)) if key == "filter" else record.value_columns()
    within = [int(word) - 1] if word.isdecimal() and not cells.delimiter and cells.margin else []
    found = [k for k in (cells.numbered(word), *within) if k is not None and k in allowed]
    if len(found) > 1:
        choices = " or ".join(f"`{key}: {cells.label(k)}` for {record.heading(k)}" for k in found)
        raise InputError(
            f"{cells.place()}: the table does not start in column A, so column {word} is unclear. Give {choices}."
        )
    return found


def is_named(record: Record, name: str, kind: str = "flow") -> bool:
    return any(k not in record.date_columns for found in _matches(record, name, kind) for k in found)


def series_column(record: Record, name: str, kind: str, alone: bool) -> tuple[int, list[Note]]:
    """The column of `name`'s series. One that is `alone` in its file needs no name."""
    matches = [[k for k in found if k not in record.date_columns] for found in _matches(record, name, kind)]
    evidence, place = {k: holds(record, k, kind, name) for found in matches for k in found}, record.cells.place()
    options = partial(_options, record, key="column", flow_of=name if kind == "flow" else "")
    for wanted in (True, None):
        if found := next(filter(None, ([k for k in matched if evidence[k] is wanted] for matched in matches)), None):
            if len(found) > 1:
                raise undecided(place, f"{len(found)} columns are named '{name}'", *options(found))
            return found[0], []
    possible, found = figure_columns(record, kind, True, name), figure_columns(record, kind, False, name)
    if evidence or not alone or len(found) != 1:
        fault = f"there is no column named '{name}'"
        if evidence:
            fault = f"by its heading, column {record.heading(min(evidence))} holds no {kind}"
        titles = difflib.get_close_matches(name, record.titles())
        nearest = [k for title in titles for k in possible if title in record.names[k]]
        listed = options(dict.fromkeys([*nearest, *evidence, *found, *possible] or numeric_columns(record)))
        if kind == "flow":
            listed.insert(0, Option("no inflow", f"set `columns: {{{name}: null}}`"))
        raise undecided(place, f"{fault}, so `column` must say which holds its {kind}", *listed)
    (best,) = found
    worded = [k for k in numeric_columns(record) if headings.mentions(" ".join(record.names[k]), kind)]
    if not holds(record, best, kind, name):  # it was left when the others were ruled out, perhaps wrongly
        possible = sorted({*possible, *worded})
    rivals = [k for k in possible if k != best and (_varies(record, k) or not _varies(record, best))]
    if not rivals or all(headings.is_plain(title, kind) for title in record.names[best]):
        return best, []
    chosen = Option(f"it is read for {name}", options(found)[0].cure)
    return best, [Choice(place, f"only {record.heading(best)} seems to hold a {kind}", chosen, options(rivals)).note()]


def keyed_columns(record: Record, kind: str, owners: Sequence[str], blocks: Sequence[str]) -> dict[Key, int]:
    """Those that are headed with an owner, a block, or both. The key of one that names its kind alone is all None."""
    keys = {
        fold(" ".join(filter(None, names))): key
        for key in product([None, *owners], [None, *blocks])
        for names in (key, key[::-1])
    }
    figures = figure_columns(record, kind, every=True)
    matches = []
    for k in figures:
        title = " ".join(record.names[k][::-1])
        spelled = fold(" ".join(word for word in headings.words(title) if word != kind))  # a market may be called Spot
        matches += [(keys[name], k) for name in (spelled, headings.subject(title, kind)) if name in keys][:1]
    if len(found := dict(matches)) < len(matches):
        return {}
    for owner in {owner for owner, block in found if block}:
        if not (lacking := [block for block in blocks if (owner, block) not in found]):
            continue
        if len(found) == len(figures) and (owner, None) not in found:
            add = Option("figures by block", "give a column for each")
            evidence = f"it has {kind}s by block, but none for {', '.join(lacking)}"
            raise undecided(record.cells.place(), evidence, add, *_options(record, figures, "column"))
        found = {key: k for key, k in found.items() if key[0] != owner or not key[1]}
    return found


def _sample(record: Record) -> list[list[str]]:
    return record.cells.rows[:: 1 + len(record.cells.rows) // SAMPLE_ROWS | 1]  # odd, as rows may alternate


def _varies(record: Record, column: int) -> bool:
    return len({row[column] for row in _sample(record)} - {""}) > 1


def numeric_columns(record: Record) -> list[int]:
    sample = _sample(record)
    return [k for k in record.value_columns() if any(looks_numeric(row[k]) or row[k] == UNSAVED for row in sample)]


def figure_columns(record: Record, kind: str, every: bool = False, name: str = "") -> list[int]:
    """The columns of figures with the best claim to hold that kind; or `every` one that may."""
    sample, numeric = _sample(record), numeric_columns(record)
    possible = [k for k in numeric if holds(record, k, kind, name) is not False and not _counts_rows(record, k)]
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
