"""Which column holds a series: decided from all that stands above it and in it, or refused."""

import difflib
import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import product
from typing import Any

from headrace.base.errors import InputError, suggest
from headrace_plugins.hydro.files.names import fold, without_name
from headrace_plugins.hydro.records import headings, units
from headrace_plugins.hydro.records.choices import Option, undecided
from headrace_plugins.hydro.records.figures import is_figure
from headrace_plugins.hydro.records.layout import Record
from headrace_plugins.hydro.records.spec import SeriesSpec
from headrace_plugins.hydro.records.workbooks.marks import UNSAVED

SAMPLE_ROWS = 500
_UNITS = {"flow": "1000 m3/day", "price": "c/kWh", "demand": "10000 kW", "availability": "MW"}  # as examples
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
    share: float = 1.0  # of a row's period, if the column is for one block

    def cells(self, number: int) -> list[str]:
        return [self.record.cells.rows[row][number] for row in self.rows]

    def option(self, reading: str, how: str = "", /, **settings: Any) -> Option:
        """For this series only. All of a valley's flows share the settings that are not under `columns`."""
        is_shared = self.kind == "flow" and not self.alone
        return Option(reading, how, columns={self.name: settings}) if is_shared else Option(reading, how, **settings)

    def another_unit(self) -> Option:
        return self.option("another unit", f", such as {_UNITS[self.kind]}", unit="UNIT", ignore_units=True)

    def place(self, rows: Any) -> str:
        """Of the first of them that is marked."""
        return self.record.place(self.rows[rows.argmax()])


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
    if flow_of:
        return [Option(record.heading(k), columns={flow_of: record.name_of(k)}) for k in columns]
    return [Option(record.heading(k), **{key: record.name_of(k)}) for k in columns]


def named_column(record: Record, word: str, key: str, kind: str = "") -> int:
    """The column that a setting names, by its heading or by its number."""
    found = next(filter(None, _matches(record, word, kind)), [])
    if len(found) > 1 and kind:
        found = [k for k in found if holds(record, k, kind, word)] or found
    if len(found := found or _numbered(record, word, key)) > 1:
        evidence = f"{len(found)} columns are named or numbered '{word}'"
        raise undecided(record.cells.place(), evidence, *_options(record, found, key))
    if found:
        return found[0]
    raise InputError(f"{record.cells.place()} has no column '{word}' (`{key}`); {suggest(word, record.titles())}")


def _numbered(record: Record, word: str, key: str) -> list[int]:
    """In a sheet whose table is off the corner, a number may count from the sheet's edge or from the table's."""
    cells = record.cells
    allowed = range(len(record.names)) if key == "filter" else record.value_columns()
    within = [int(word) - 1] if word.isdecimal() and not cells.delimiter and cells.margin else []
    return [k for k in (cells.numbered(word), *within) if k is not None and k in allowed]


def is_named(record: Record, name: str, kind: str = "flow") -> bool:
    return any(k not in record.date_columns for found in _matches(record, name, kind) for k in found)


def series_column(record: Record, spec: SeriesSpec, name: str, kind: str, alone: bool) -> int:
    """The column of `name`'s series. One that is `alone` in its file needs no name."""
    if spec.column:
        return named_column(record, spec.column, "column", kind)
    matches = [[k for k in found if k not in record.date_columns] for found in _matches(record, name, kind)]
    evidence, place = {k: holds(record, k, kind, name) for found in matches for k in found}, record.cells.place()
    options = partial(_options, record, key="column", flow_of=name if kind == "flow" else "")
    for wanted, matched in product((True, None), matches):
        if len(found := [k for k in matched if evidence[k] is wanted]) > 1:
            raise undecided(place, f"{len(found)} columns are named '{name}'", *options(found))
        if found:
            return found[0]
    possible, found = figure_columns(record, kind, True, name), figure_columns(record, kind, False, name)
    if evidence or not alone or len(found) != 1:
        fault = f"by its heading, {record.heading(min(evidence))} holds no {kind}" if evidence else ""
        nearest = [k for k in possible if difflib.get_close_matches(name, record.names[k])]
        listed = options(dict.fromkeys([*nearest, *evidence, *found, *possible] or numeric_columns(record)))
        none = [Option("no inflow", columns={name: None})] if kind == "flow" else []
        raise undecided(place, fault or f"there is no column named '{name}' for its {kind} (`column`)", *none, *listed)
    if not holds(record, best := found[0], kind, name):  # it was left when the others were ruled out, perhaps wrongly
        possible += [k for k in numeric_columns(record) if headings.mentions(" ".join(record.names[k]), kind)]
    rivals = sorted({k for k in possible if k != best and (_entries(record, k)[1:] or not _entries(record, best)[1:])})
    if rivals and not all(headings.is_plain(title, kind) for title in record.names[best]):
        chosen = Option(f"it is read for {name}", **options(found)[0].settings)
        record.cells.choose(f"only {record.heading(best)} seems to hold a {kind}", chosen, *options(rivals))
    return best


def keyed_columns(record: Record, kind: str, owners: Sequence[str], blocks: Sequence[str]) -> dict[Key, int]:
    """Those that are headed with an owner, a block, or both. The key of one that names its kind alone is all None."""
    pairs = list(product([None, *owners], [None, *blocks]))
    keys = {fold(" ".join(filter(None, names))): key for key in pairs for names in (key, key[::-1])}
    figures, matches = figure_columns(record, kind, every=True), []
    for k in figures:
        title = " ".join(record.names[k][::-1])
        spelled = fold(" ".join(word for word in headings.words(title) if word != kind))  # a market may be called Spot
        if key := keys.get(spelled) or keys.get(headings.subject(title, kind)):
            matches.append((key, k))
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


def _entries(record: Record, column: int) -> list[str]:
    """The distinct ones of a sample, whose step is odd since rows may alternate."""
    return list({row[column] for row in record.cells.rows[:: 1 + len(record.cells.rows) // SAMPLE_ROWS | 1]} - {""})


def numeric_columns(record: Record) -> list[int]:
    return [k for k in record.value_columns() if any(is_figure(c) or c == UNSAVED for c in _entries(record, k))]


def figure_columns(record: Record, kind: str, every: bool = False, name: str = "") -> list[int]:
    """The columns of figures with the best claim to hold that kind; or `every` one that may."""
    numeric = numeric_columns(record)
    possible = [k for k in numeric if holds(record, k, kind, name) is not False and not _counts_rows(record, k)]
    valued = [k for k in possible if any(_is_value(title, kind) for title in record.names[k])]
    best = [k for k in possible if holds(record, k, kind)] or valued or possible
    # A heading alone does not make a column of a few small codes the one, while another column varies.
    entries = {k: _entries(record, k) for k in possible}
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
