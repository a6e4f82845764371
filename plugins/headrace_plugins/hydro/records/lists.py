"""A list from a spreadsheet with a row for each entry, such as a valley's dams. Their schema gives the columns."""

import re
from collections.abc import Collection, Iterator
from itertools import zip_longest
from typing import Any

import numpy as np

from headrace.base.errors import InputError, suggest
from headrace_plugins.hydro.files.document import Entries
from headrace_plugins.hydro.files.names import fold
from headrace_plugins.hydro.files.overrides import merged
from headrace_plugins.hydro.files.schema import Spec, Text, normal_key
from headrace_plugins.hydro.records import headings, units
from headrace_plugins.hydro.records.cells import Cells, is_comment
from headrace_plugins.hydro.records.choices import Option, undecided
from headrace_plugins.hydro.records.figures import is_figure, is_number
from headrace_plugins.hydro.records.measures import Field, Measures, refuse_repeats, unit_row
from headrace_plugins.hydro.records.spec import ListSpec

LOOK_AHEAD = 100  # rows in which the header must stand
ROUNDING = 0.002  # of a total, by which it may differ from the sum of its rows
_REMARKS = re.compile("(note|comment|remark|description|source|owner|fuel|type)s?")
_SIZES = ("MW", "MWh", "hm3", "m3/s")  # the units of figures that add up


class _Schema:
    def __init__(self, spec: type[Spec], without: Collection[str], given: dict[str, str]) -> None:
        own = {field.alias or name: field for name, field in spec.model_fields.items() if name not in without}
        self.spec, self.given = spec, {fold(title): normal_key(field) for field, title in given.items()}
        self.units = {field: unit for unit, fields in spec.field_units.items() for field in fields}
        self.texts = [name for name, field in own.items() if field.annotation in (str, bool, Text | None)]
        self.required = {name for name, field in own.items() if field.is_required()}
        inner = {field.replace(".", "_"): field for field in self.units if "." in field}
        self.fields = {name: name for name in own} | inner | spec.titles
        # A field that is named with its unit, as area_km2 is, may have another in its title, but needs one.
        self.stems = {name.rpartition("_")[0]: name for name in own if name.endswith(f"_{self.units.get(name)}")}
        titles = {getattr(spec, "kind", "name"): "name"} | self.fields | self.stems
        self._by_fold = {fold(title): field for title, field in titles.items() if title not in self.stems.values()}

    def read(self, title: str, below: str = "") -> Field | None:
        """A field, perhaps a block after a point, and perhaps a unit: `demand.peak (MW)`. `below` may be its unit."""
        if given := self.given.get(fold(title)):
            return self._field(self.fields.get(given, given), units.in_heading(title))._replace(title=title)
        title = re.sub(r"(?i)(?<=delay)\W*(in )?(h|hours?)\W*$", "", title)
        if split := units.split_title(title, lambda text: fold(text) in self._by_fold):
            name, stated = self._by_fold[fold(split[0])], split[1] or units.in_heading(below)
            if (name in self.texts and split[1]) or (name in self.stems.values() and not stated):
                return None
            is_flow = stated is not None and stated.quantity == "volume/time"
            return self._field(self.spec.as_flows.get(name, name) if is_flow else name, split[1])
        found = re.fullmatch(r"([^.]+)\. ?([^(\[]+?) ?([(\[].*)?", title)
        if found and (name := self._by_fold.get(fold(found[1]), "")) and (not found[3] or units.parse(found[3])):
            return self._field(name, units.parse(found[3] or ""))._replace(name=f"{name}.{found[2]}")
        return None

    def _field(self, name: str, written: units.Unit | None) -> Field:
        return Field(name, self.units.get(name), units.MEAN_MONTH if name == "evaporation_mm" else 0.0, written)


class ListReader:
    """`entries` are as a model's own file would list them. The fields in `without` have no column."""

    def __init__(self, cells: Cells, spec: ListSpec, entry: type[Spec], without: Collection[str] = ()) -> None:
        self._cells, self._spec, self._schema = cells, spec, _Schema(entry, without, spec.headings or {})
        self._defaults: dict[str, Any] = {}
        for word, value in (spec.defaults or {}).items():
            key, _, inner = self._schema.fields.get(normal_key(word), normal_key(word)).partition(".")
            self._defaults = merged(self._defaults, {key: {inner: value} if inner else value})
        known = [[getattr(self._schema.read(title), "name", "") for title in row] for row in cells.rows[:LOOK_AHEAD]]
        if not (headers := [k for k, names in enumerate(known) if "name" in names]):
            other = Option("another title", f". Fields: {', '.join(self._schema.fields)}", headings={"name": "TITLE"})
            raise undecided(cells.place(), "it has no header with `name`", other)
        self._header = max(headers, key=lambda k: sum(map(bool, known[k])))
        self._named, self._below = known[self._header].index("name"), unit_row(cells, self._header)
        rows = [k for k in range(self._header + 1 + bool(self._below), len(cells.rows)) if self._is_written(k)]
        self._columns = self._known_columns(rows)
        self._ties = [k for k, field in self._columns.items() if field.name in self._schema.texts and k != self._named]
        if not (body := list(filter(self._is_entry, rows))):
            raise InputError(f"{cells.path} has no rows under its header. Add some, or remove the list.")
        self._fields = {k: field for k, field in self._columns.items() if field.name not in self._schema.texts}
        self._measures = Measures(cells, spec, self._header, self._fields, body)
        self.entries = list(map(self._entry, self._without_totals(body)))

    def _is_written(self, number: int) -> bool:
        """Not a comment or a rule of dashes. A name may be #2."""
        is_numbered = re.match(r"#\d", (row := self._cells.rows[number])[self._named]) and sum(map(bool, row)) > 1
        return any(map(str.isalnum, "".join(row))) and (bool(is_numbered) or not is_comment(row))

    def _known_columns(self, rows: list[int]) -> dict[int, Field]:
        """An unknown one may be a misspelt field, above all if it holds figures or names."""
        cells, line = self._cells, self._cells.lines[self._header]
        found, unknown = dict[int, Field](), dict[str, bool]()  # and whether each unknown one matters
        names = {fold(cells.rows[row][self._named]) for row in rows}
        for k, (title, below) in enumerate(zip_longest(cells.rows[self._header], self._below or (), fillvalue="")):
            entries = [cell for row in rows if (cell := cells.rows[row][k])]
            if self._spec.ignores(title or cells.label(k), title + below) or not entries:
                continue
            if field := self._schema.read(title, below):
                found[k] = field
            elif not _REMARKS.fullmatch(fold(title)):
                matters = any(is_figure(cell) or fold(cell) in names for cell in entries)
                unknown[title or cells.label(k)] = matters
        refuse_repeats(cells, self._spec, self._header, found)
        if first := max(unknown, key=unknown.__getitem__, default=None):
            evidence = f"the column '{first}' is not known" + (", among others" if len(unknown) > 1 else "")
            ignored, near = self._spec.ignoring(*unknown), suggest(normal_key(first), self._schema.fields)
            renamed = Option("a field by another name", f"; {near}", headings={"FIELD": first})
            if unknown[first]:
                raise undecided(cells.place(line), evidence, Option("other matters", ignore=ignored), renamed)
            cells.choose(evidence, Option("it was left out", ignore=ignored), renamed, line=line)
        return found

    def _is_entry(self, number: int) -> bool:
        """Not a plain total or a remark. An entry that is tied to another may be called Total."""
        row, line, name = self._cells.rows[number], self._cells.lines[number], self._cells.rows[number][self._named]
        if headings.is_total(name) and not any(row[k] for k in self._ties) and name not in (self._spec.keep_rows or ()):
            self._cells.choose(f"'{name}' is a total", Option("it was left out"), line=line)
            return False
        is_whole = sum(map(bool, row)) > 1 or self._schema.required <= {"name", *self._defaults}
        if name and not is_whole and ":" not in name and len(name.split()) < 5:  # a sentence is a remark
            chosen, rival = Option("it was left out", skip_rows=[name]), Option("an entry", "give its figures")
            self._cells.choose(f"'{name}' has no figures", chosen, rival, line=line)
        return is_whole if name else any(map(is_figure, row))

    def _without_totals(self, body: list[int]) -> Iterator[int]:
        """A total at either end sums all the other rows; one that says so may sum its neighbours."""
        rows, sized = [self._cells.rows[k] for k in body], [k for k, one in self._fields.items() if one.unit in _SIZES]
        figures = [[self._measures.figure(row, k) for k in sized] for row in body]
        sizes = np.array([[float(text) if is_number(text) else 0.0 for text in row] for row in figures])
        says_total = np.array([headings.sums_up(row[self._named] or "total") for row in rows])
        parts = np.where(says_total[:, None], 0.0, sizes)
        for k, (number, row) in enumerate(zip(body, rows)):
            sums = [parts.sum(axis=0) - sizes[k]] if len(body) > 2 and k in (0, len(body) - 1) else []
            if says_total[k]:
                sums = [*parts[k::-1].cumsum(axis=0), *parts[k:].cumsum(axis=0)]
            name, given, line = row[self._named], sizes[k] != 0, self._cells.lines[number]
            is_sum = given.any() and any(np.allclose(one[given], sizes[k, given], ROUNDING, 0) for one in sums)
            is_doubt = is_sum or (says_total[k] and not any(row[tie] for tie in self._ties))
            if is_doubt and name not in (self._spec.keep_rows or ()):
                evidence = f"'{name}' may be a total" + (", as its figures sum up other rows" if is_sum else "")
                if is_sum and says_total[k]:
                    rivals = [Option("an entry", keep_rows=[name])] if name else []
                    self._cells.choose(evidence, Option("it was left out", skip_rows=[name]), *rivals, line=line)
                    continue
                chosen, rival = Option("it may count twice", keep_rows=[name]), Option("a total", skip_rows=[name])
                self._cells.choose(evidence, chosen, rival, line=line)
            yield number

    def _entry(self, number: int) -> Entries:
        row, entry, given = self._cells.rows[number], Entries(self._cells.lines[number]), dict[str, Any]()
        for k in (k for k in self._columns if row[k]):
            key, _, inner = self._columns[k].name.partition(".")
            figure = self._measures.figure_or_list(number, k)
            given[key] = given.get(key, {}) | {inner: figure} if inner else figure
        entry.update(self._defaults | {key: merged(self._defaults.get(key), value) for key, value in given.items()})
        entry.lines, entry.origin = dict.fromkeys(given, entry.line), self._cells.path.name
        return entry
