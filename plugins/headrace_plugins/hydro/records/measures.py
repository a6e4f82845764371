"""The figures of a table whose columns are named fields, each in its field's unit."""

import json
from collections.abc import Iterable
from itertools import permutations, product
from typing import Any, NamedTuple

from headrace.base.errors import InputError
from headrace_plugins.hydro.files.names import find_name, fold
from headrace_plugins.hydro.files.schema import SHARE
from headrace_plugins.hydro.records import figures, headings, units
from headrace_plugins.hydro.records.cells import ERROR, Cells, Remark, as_remark, is_comment
from headrace_plugins.hydro.records.choices import Option, undecided
from headrace_plugins.hydro.records.spec import MeasuresSpec
from headrace_plugins.hydro.records.units import Unit
from headrace_plugins.hydro.records.workbooks.marks import UNCALCULATED, UNSAVED

LONGEST_UNIT = 6  # letters; a longer word under a title may be a description


class Field(NamedTuple):
    name: str
    unit: str | None  # that its figures are wanted in
    month: float = 0.0  # its length in seconds, if the field is an amount for that month
    written: Unit | None = None  # in its column's title
    title: str = ""  # if the user named it, so that it need not be understood

    @property
    def key(self) -> str:
        """What `units` calls it."""
        return "evaporation" if self.month else self.name.removeprefix("turbine.")

    def factor(self, written: Unit) -> float | None:
        """What turns a figure in the written unit into one in the field's."""
        if written.quantity == "money" and written.size == 1 and (self.unit or "€").startswith("€"):
            return 1.0
        if self.unit in (None, SHARE):
            return 0.01 if self.unit and written.quantity == "share" else None
        wanted = units.named(self.unit)
        if self.month and written.quantity == f"{wanted.quantity}/time":
            return float(f"{written.over(self.month, self.month) / wanted.size:.12g}")
        return written.in_terms_of(wanted)

    def may_be_in(self, written: Unit) -> bool:
        """Whether a remark that names this unit may be about the field."""
        quantity = units.named(self.unit).quantity if self.unit and self.unit != SHARE else self.unit and "share"
        others = {"volume": "share", "length": "length/time" if self.month else None}
        return written.quantity in (quantity, others.get(quantity or ""))


Fields = dict[int, Field]  # by column


def unit_row(cells: Cells, header: int) -> list[str] | None:
    """The row under the header, if it holds no figures but units, or leaves the first cell empty."""
    for row in cells.rows[header + 1 : header + 2]:
        first, *rest = written = ["" if cell == title else cell for cell, title in zip(row, cells.rows[header])]
        is_led = not first or headings.UNIT_WORD.fullmatch(first)  # so that "1000 m3" is a unit, and no figure
        bare = [units.split_figure(cell)[0] for cell in written if not (is_led and units.parse(cell))]
        are_units = is_led and all(map(units.in_setting, filter(None, rest)))
        is_text = not (any(map(figures.looks_numeric, bare)) or is_comment(row))
        if are_units or (is_text and (not first or any(map(units.parse, rest)))):
            return written
    return None


def refuse_repeats(cells: Cells, spec: MeasuresSpec, header: int, fields: Fields) -> None:
    """Two columns may not give one field, nor may one give a part of the other's, as `demand.peak` does of `demand`."""
    for (k, field), (j, whole) in permutations(fields.items(), 2):
        if f"{field.name}.".startswith(f"{whole.name}."):
            titles = cells.rows[header][k], cells.rows[header][j]
            options = [Option(f"'{kept}'", ignore=spec.ignoring(other)) for kept, other in permutations(titles)]
            if fold(titles[0]) == fold(titles[1]):
                options = [Option("one of them", "delete the other")]
            raise undecided(cells.place(cells.lines[header]), f"two columns give {whole.name}", *options)


class Measures:
    """`fields` has the columns with figures, and `body` the numbers of the rows with entries."""

    def __init__(self, cells: Cells, spec: MeasuresSpec, header: int, fields: Fields, body: list[int]) -> None:
        self._cells, self._titles, self._fields = cells, cells.rows[header], fields
        self._heeds_units, self._below = not spec.ignore_units, unit_row(cells, header)
        written = (cells.rows[row][k] for row in body for k in fields if cells.rows[row][k][:1] != "[")
        shown = figures.shown_decimal_mark(written, cells.delimiter)
        self._decimal = cells.decimal_mark(spec.decimal, shown)
        self._factors, keys = dict[int, float](), [field.key for field in fields.values()]
        given = {find_name(word, keys): unit for word, unit in (spec.units or {}).items()}
        if None in given:
            raise InputError(f"{cells.path}: `units` names a field that has no column; choose from: {', '.join(keys)}")
        for k, field in fields.items():
            if unit := given.get(field.key):
                self._factors[k] = self._factor(k, units.named(unit), unit, None)
            elif self._heeds_units:
                self._read_heading(k, header)
        if self._heeds_units:
            self._check_remarks(header, set(body))

    def _factor(self, k: int, unit: Unit | None, written: str, line: int | None) -> float:
        if unit is None or (factor := self._fields[k].factor(unit)) is None:
            raise self._refusal(k, written, line, "UNIT")
        return factor

    def _refusal(self, k: int, written: str, line: int | None, unit: str) -> InputError:
        field = self._fields[k]
        options = [Option(f"figures in {unit}", units={field.key: unit})] if field.unit else []
        options.append(Option(f"figures in {field.unit or 'plain numbers'}", ignore_units=True))
        return undecided(self._cells.place(line), f"'{written}' is not the unit of {field.name}", *options)

    def _doubt(self, columns: list[int], words: list[str], line: int | None, unit: Unit | None = None) -> None:
        own = {field.key: field.unit for field in map(self._fields.__getitem__, columns) if field.unit}
        if words and (usual := {key: unit.written if unit else mine for key, mine in own.items() if mine != SHARE}):
            evidence = f"'{' '.join(words)}' stands where a unit would, and is not understood"
            chosen, key = Option("it is passed over", units=usual), "FIELD" if len(usual) > 1 else min(usual)
            self._cells.choose(evidence, chosen, Option("another unit", units={key: "UNIT"}), line=line)

    def _read_heading(self, k: int, header: int) -> None:
        """Its title and the row of units must agree."""
        field, lines = self._fields[k], self._cells.lines
        if unit := field.written:
            self._factors[k] = self._factor(k, unit, unit.written, lines[header])
        self._doubt([k], headings.left_over(field.title), lines[header], unit)
        word = self._below[k] if self._below else ""
        if (unit := units.in_heading(word)) or (any(map(str.isalpha, word)) and len(fold(word)) <= LONGEST_UNIT):
            factor = self._factor(k, unit, word, lines[header + 1])
            if self._factors.setdefault(k, factor) != factor:
                raise self._refusal(k, word, lines[header + 1], word)
        self._doubt([k], headings.left_over(f"({word})", may_lack_a_unit=True), lines[header + bool(word)], unit)

    def _remarks(self, header: int, body: set[int]) -> Iterable[Remark]:
        cells, headers = self._cells, (header, header + bool(self._below))
        yield from (*cells.remarks, Remark(None, cells.sheet))
        for number, (line, row) in enumerate(zip(cells.lines, cells.rows)):
            if number in headers:
                yield Remark(line, "" if 0 in self._fields else row[0])
            elif number in body:  # a bare word there may be a name, unless its column is one of units
                aside = (pair for k, pair in enumerate(zip(cells.rows[header], row)) if k not in self._fields)
                yield from (Remark(line, c) for title, c in aside if " " in c or headings.UNIT_WORD.search(title))
            else:
                yield as_remark(line, row)

    def _check_remarks(self, header: int, body: set[int]) -> None:
        """A remark does not say which columns it means, so its unit is not converted."""
        open_columns = {k: field for k, field in self._fields.items() if k not in self._factors}
        entries = {self._cells.lines[row] for row in body}
        for line, text in self._remarks(header, body):
            left_over = [] if line in entries else headings.left_in_remark(text, may_lack_a_unit=True)
            self._doubt(list(open_columns), left_over, line)
            for unit, (k, field) in product(units.in_remark(text), open_columns.items()):
                if field.may_be_in(unit) and field.factor(unit) != 1:
                    is_whole = field.factor(unit) and not left_over
                    raise self._refusal(k, text[:80], line, unit.written if is_whole else "UNIT")

    def figure_or_list(self, row: int, k: int) -> Any:
        """A cell may also hold steps, a curve or a figure for each stage, in brackets."""
        if not (cell := self._cells.rows[row][k]).startswith("[") or k not in self._fields:
            return self.figure(row, k)
        place = self._cells.place(self._cells.lines[row])
        if self._factors.get(k, 1.0) != 1:
            raise InputError(f"{place}: a list such as {cell[:40]} cannot be converted. Give it in the field's unit.")
        try:
            return json.loads(cell)
        except (ValueError, RecursionError):
            raise InputError(f"{place}: {cell[:40]} is not a list. Write one such as [[65, 74], [109, 98]].") from None

    def figure(self, row: int, k: int) -> str:
        """The cell as a plain number in its field's unit; as it stands, if it or its column is no number."""
        cell, line, factor = self._cells.rows[row][k], self._cells.lines[row], self._factors.get(k, 1.0)
        if cell == UNSAVED or ERROR.fullmatch(cell):
            fault = UNCALCULATED if cell == UNSAVED else f"shows {cell}. Correct it."
            raise InputError(f"{self._cells.place(line)}: the cell for {self._titles[k]} {fault}")
        if k not in self._fields:
            return cell
        if not figures.is_number(text := figures.plain_number(cell, self._decimal)):
            figure, unit = units.split_figure(cell)
            text = figures.plain_number(figure, self._decimal)
            factor = self._factor(k, unit, cell, line) if unit and self._heeds_units else factor
        return f"{float(text) * factor:.15g}" if factor != 1 and figures.is_number(text) else text
