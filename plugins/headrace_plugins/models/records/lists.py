"""A list from a spreadsheet with a row for each entry, such as a valley's dams. Their schema gives the columns."""

import json
import re
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from headrace.base.errors import InputError, suggest
from headrace.core.model import Note
from headrace_plugins.models.files.document import Entries
from headrace_plugins.models.files.names import fold
from headrace_plugins.models.files.overrides import merged
from headrace_plugins.models.files.schema import Spec, Text, normal_key
from headrace_plugins.models.records import headings, units
from headrace_plugins.models.records.cells import Cells, is_comment, read_cells
from headrace_plugins.models.records.choices import Choice, Option, setting
from headrace_plugins.models.records.figures import is_number, looks_numeric
from headrace_plugins.models.records.measures import Field, Measures, refuse_broken_text, unit_row
from headrace_plugins.models.records.spec import ListSpec
from headrace_plugins.models.records.units import MEAN_MONTH, Unit

LOOK_AHEAD = 100  # rows in which the header must stand
ROUNDING = 0.002  # of a total, by which it may differ from the sum of its rows
_REMARKS = re.compile("(note|comment|remark|description|source|owner|fuel|type)s?")
_SIZES = ("MW", "MWh", "hm3", "m3/s")  # the units of figures that add up


class _Title(NamedTuple):
    field: str  # with a point, if it is within another
    block: str = ""
    unit: Unit | None = None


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

    def read(self, title: str, below: str = "") -> _Title | None:
        """A field, perhaps a block after a point, and perhaps a unit: `demand.peak (MW)`. `below` may be its unit."""
        if fold(title) in self.given:
            field = self.fields.get(self.given[fold(title)], self.given[fold(title)])
            return _Title(field, "", None if field in self.texts else units.in_heading(title))
        title = re.sub(r"(?i)(?<=delay)\W*(in )?(h|hours?)\W*$", "", title)
        if split := units.split_title(title, lambda text: fold(text) in self._by_fold):
            field, stated = self._by_fold[fold(split[0])], split[1] or units.in_heading(below)
            if (field in self.texts and split[1]) or (field in self.stems.values() and not stated):
                return None
            is_flow = stated is not None and stated.quantity == "volume/time"
            return _Title(self.spec.as_flows.get(field, field) if is_flow else field, "", split[1])
        found = re.fullmatch(r"([^.]+)\. ?([^(\[]+?) ?([(\[].*)?", title)
        if found and fold(found[1]) in self._by_fold and (not found[3] or units.parse(found[3])):
            return _Title(self._by_fold[fold(found[1])], found[2], units.parse(found[3] or ""))
        return None


def read_list(
    folder: Path, spec: ListSpec, entry: type[Spec], notes: list[Note], without: Collection[str] = ()
) -> tuple[list[Entries], Path]:
    """The entries as a model's own file would list them. The fields in `without` have no column."""
    cells, schema = read_cells(folder, spec), _Schema(entry, without, spec.headings or {})
    header, named = _header(cells, schema)
    below = unit_row(cells, header)
    defaults: dict[str, Any] = {}
    for word, value in (spec.defaults or {}).items():
        defaults = merged(defaults, _nested(schema.fields.get(normal_key(word), normal_key(word)).split("."), value))
    rows = [k for k in range(header + 1 + bool(below), len(cells.rows)) if _is_written(cells.rows[k], named)]
    titles = _columns(cells, spec, schema, header, rows, named, notes)
    ties = [k for k, title in titles.items() if title.field in schema.texts and k != named]
    body = list(_entries(cells, spec, rows, named, ties, schema.required <= {"name", *defaults}, notes))
    if not body:
        raise InputError(f"{cells.path} has no rows under its header. Add some, or remove the list.")
    fields = {
        k: Field(field, schema.units.get(field), MEAN_MONTH if field == "evaporation_mm" else 0.0)
        for k, (field, _, _) in titles.items()
        if field not in schema.texts
    }
    measures, found = Measures(cells, spec, header, fields, {k: titles[k].unit for k in fields}, body), []
    sizes = [[_size(measures.figure(row, k)) for k in fields if fields[k].unit in _SIZES] for row in body]
    for row in _without_totals(cells, spec, body, np.array(sizes), named, ties, notes):
        refuse_broken_text(cells, row, titles.keys() - fields)
        given: dict[str, Any] = {}
        for k in (k for k in titles if cells.rows[row][k]):
            figure = _figure(cells, row, k, measures) if k in fields else cells.rows[row][k]
            within = {titles[k].block: figure} if titles[k].block else figure
            key, *inner = titles[k].field.split(".")
            value = _nested(inner, within)
            given[key] = given.get(key, {}) | value if isinstance(value, dict) else value
        found.append(part := Entries(cells.lines[row]))
        part.update(defaults | given | {key: merged(defaults[key], given[key]) for key in defaults.keys() & given})
        part.lines, part.origin = dict.fromkeys(given, part.line), cells.path.name
    return found, cells.path


def _nested(keys: list[str], value: Any) -> Any:
    return {keys[0]: _nested(keys[1:], value)} if keys else value


def _header(cells: Cells, schema: _Schema) -> tuple[int, int]:
    """The row with a column of names and the most known titles, and that column."""
    fields = [
        [known.field if (known := schema.read(title)) else "" for title in row] for row in cells.rows[:LOOK_AHEAD]
    ]
    if not (named := [k for k, row in enumerate(fields) if "name" in row]):
        cure = f"Add one, or {setting(headings={'name': 'TITLE'})}. The fields are: {', '.join(schema.fields)}"
        raise InputError(f"{cells.path} has no header with `name`. {cure}")
    header = max(named, key=lambda k: sum(map(bool, fields[k])))
    return header, fields[header].index("name")


def _is_written(row: list[str], named: int) -> bool:
    """Not a comment or a rule of dashes. A name may be #2."""
    is_numbered = re.match(r"#\d", row[named]) and sum(map(bool, row)) > 1
    return any(map(str.isalnum, "".join(row))) and (bool(is_numbered) or not is_comment(row))


def _columns(
    cells: Cells, spec: ListSpec, schema: _Schema, header: int, rows: list[int], named: int, notes: list[Note]
) -> dict[int, _Title]:
    """Those to read. An unknown one may be a misspelt field."""
    found, unknown, place = dict[int, _Title](), list[str](), cells.place(cells.lines[header])
    ignored, titles, is_remark = set(map(fold, spec.ignore or ())), cells.rows[header], True
    for k, (title, below) in enumerate(zip(titles, unit_row(cells, header) or [""] * len(titles))):
        entries = [cells.rows[row][k] for row in rows if cells.rows[row][k]]
        if {fold(title or cells.label(k)), fold(title + below)} & ignored or not entries:
            continue
        if (known := schema.read(title, below)) is None:
            if not _REMARKS.fullmatch(fold(title)):
                unknown.append(title or cells.label(k))
                names = {fold(cells.rows[row][named]) for row in rows}
                is_remark &= not any(
                    looks_numeric(units.split_figure(cell)[0]) or fold(cell) in names for cell in entries
                )
        elif any(
            known.field == field and (known.block == block or not (known.block and block))
            for field, block, _ in found.values()
        ):
            raise InputError(f"{place}: the column '{title}' is repeated; keep one, and list the other under `ignore`")
        else:
            found[k] = known
    if unknown:
        ignore, near = setting(ignore=[*(spec.ignore or ()), *unknown]), suggest(normal_key(unknown[0]), schema.fields)
        evidence = f"the column '{unknown[0]}' is not known" + (
            f", nor are {len(unknown) - 1} more" if unknown[1:] else ""
        )
        field = Option("a field by another name", f"{setting(headings={'FIELD': unknown[0]})}; {near}")
        chosen = Option("it was left out", ignore) if is_remark else None
        notes.append(
            Choice(place, evidence, chosen, [field] if chosen else [Option("other matters", ignore), field]).note()
        )
    return found


def _entries(
    cells: Cells, spec: ListSpec, rows: list[int], named: int, ties: list[int], name_will_do: bool, notes: list[Note]
) -> Iterator[int]:
    """Less plain totals and remarks. An entry that is tied to another may be called Total."""
    for number in rows:
        row, place = cells.rows[number], cells.place(cells.lines[number])
        name, filled = row[named], list(filter(None, row))
        if name in (spec.keep_rows or ()):
            yield number
        elif headings.is_total(name) and not any(row[k] for k in ties):
            notes.append(Choice(place, f"'{name}' is a total", Option("it was left out")).note())
        elif any(map(looks_numeric, filled)) or (name and (len(filled) > 1 or name_will_do)):
            yield number
        elif name and ":" not in name and len(name.split()) < 5:  # a sentence is a remark
            chosen, entry = Option("it was left out", setting(skip_rows=[name])), Option("an entry", "give its figures")
            notes.append(Choice(place, f"'{name}' has no figures", chosen, [entry]).note())


def _size(figure: str) -> float:
    return float(figure) if is_number(figure) else 0.0


def _without_totals(
    cells: Cells, spec: ListSpec, body: list[int], sizes: Any, named: int, ties: list[int], notes: list[Note]
) -> Iterator[int]:
    """`sizes` is by row and column. A total at either end sums all the other rows; one that says so, its neighbours."""
    says_total = np.array([headings.mentions(cells.rows[row][named] or "total", "total") for row in body])
    parts = np.where(says_total[:, None], 0.0, sizes)
    for k, number in enumerate(body):
        row, sums = cells.rows[number], np.zeros((1, sizes.shape[1]))
        if len(body) > 2 and k in (0, len(body) - 1):
            sums += parts.sum(axis=0) - sizes[k]
        if says_total[k]:
            sums = np.vstack([parts[k::-1].cumsum(axis=0), parts[k:].cumsum(axis=0)])
        matches = np.isclose(sums, sizes[k], ROUNDING, 0) | (sizes[k] == 0)
        is_sum, name = sizes[k].any() and matches.all(axis=1).any(), row[named]
        if name in (spec.keep_rows or ()) or not (is_sum or (says_total[k] and name and not any(row[k] for k in ties))):
            yield number
            continue
        evidence = f"'{name}' may be a total" + (", as its figures are the sums of other rows'" if is_sum else "")
        out = Option("it was left out" if says_total[k] and is_sum else "a total", setting(skip_rows=[name]))
        kept = Option("an entry" if says_total[k] and is_sum else "it may count twice", setting(keep_rows=[name]))
        chosen, rival = (out, kept) if says_total[k] and is_sum else (kept, out)
        notes.append(Choice(cells.place(cells.lines[number]), evidence, chosen, [rival] if name else []).note())
        if chosen is kept:
            yield number


def _figure(cells: Cells, row: int, k: int, measures: Measures) -> Any:
    """A cell may also hold steps, a curve or a figure for each stage, in brackets."""
    if not (cell := cells.rows[row][k]).startswith("["):
        return measures.figure(row, k)
    place = cells.place(cells.lines[row])
    if measures.converts(k):
        raise InputError(f"{place}: a list such as {cell[:40]} cannot be converted. Give it in the field's own unit.")
    try:
        return json.loads(cell)
    except (ValueError, RecursionError):
        raise InputError(f"{place}: {cell[:40]} is not a list. Write one such as [[65, 74.5], [109, 98]].") from None
