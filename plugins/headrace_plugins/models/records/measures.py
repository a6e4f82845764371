"""The figures of a table whose columns are named fields, each in its field's unit."""

import re
from collections.abc import Collection, Iterable, Mapping
from itertools import product
from typing import NamedTuple

from headrace.base.errors import InputError, suggest
from headrace_plugins.models.files.names import fold
from headrace_plugins.models.files.schema import SHARE
from headrace_plugins.models.records import headings, units
from headrace_plugins.models.records.cells import ERROR, Cells, Remark, as_remark, is_comment
from headrace_plugins.models.records.choices import Option, setting, undecided
from headrace_plugins.models.records.figures import (
    decimal_mark,
    is_number,
    looks_numeric,
    plain_number,
    shown_decimal_mark,
)
from headrace_plugins.models.records.headings import UNIT_WORD
from headrace_plugins.models.records.spec import MeasuresSpec
from headrace_plugins.models.records.units import Unit
from headrace_plugins.models.records.workbooks.marks import UNCALCULATED, UNSAVED

LONGEST_UNIT = 6  # letters; a longer word under a title may be a description


class Field(NamedTuple):
    name: str
    unit: str | None  # that its figures are wanted in
    month: float = 0.0  # its length in seconds, if the field is an amount for that month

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
        others = {"volume": "share", "length": "length/time" * bool(self.month)}
        return written.quantity in (quantity, others.get(quantity or ""))


def unit_row(cells: Cells, header: int) -> list[str] | None:
    """The row under the header, if it holds no figures but units, or leaves the first cell empty."""
    for row in cells.rows[header + 1 : header + 2]:
        written = [
            "" if cell == title else cell for cell, title in zip(row, cells.rows[header])
        ]  # merged with its title
        may_be_units = not written[0] or UNIT_WORD.fullmatch(written[0])  # as "1000 m3" may
        are_units = may_be_units and all(map(units.in_setting, filter(None, written[1:])))
        has_figures = not are_units and any(
            looks_numeric(units.split_figure(cell)[0]) and not (may_be_units and units.parse(cell)) for cell in written
        )
        if not (has_figures or is_comment(row)) and (not written[0] or any(map(units.parse, written[1:]))):
            return written
    return None


def refuse_broken_text(cells: Cells, row: int, columns: Iterable[int]) -> None:
    for cell in (cells.rows[row][k] for k in sorted(columns)):
        if ERROR.fullmatch(cell) or cell == UNSAVED:
            fault = UNCALCULATED if cell == UNSAVED else f"shows {cell}. Correct it."
            raise InputError(f"{cells.place(cells.lines[row])}: a cell {fault}")


class Measures:
    """`titled` has the units that follow the columns' titles, and `body` the numbers of the rows with entries."""

    def __init__(
        self,
        cells: Cells,
        spec: MeasuresSpec,
        header: int,
        fields: Mapping[int, Field],
        titled: Mapping[int, Unit | None],
        body: Collection[int],
    ) -> None:
        self._cells, self._fields, self._heeds_units = cells, fields, not spec.ignore_units
        figures = (
            units.split_figure(cells.rows[row][k])[0] for row in body for k in fields if cells.rows[row][k][:1] != "["
        )
        self._decimal = decimal_mark(cells.path, spec.decimal, shown_decimal_mark(figures, cells.delimiter))
        self._factors, self._given = dict[int, float](), {fold(key): unit for key, unit in (spec.units or {}).items()}
        if unknown := self._given.keys() - {fold(field.key) for field in fields.values()}:
            keys = dict.fromkeys(field.key for field in fields.values())
            raise InputError(f"{cells.path} has no column of {min(unknown)} (`units`); {suggest(min(unknown), keys)}")
        for k, field in fields.items():
            if written := self._given.get(fold(field.key)):
                self._factors[k] = self._factor(k, units.named(written), written, None)
            elif self._heeds_units:
                self._read_heading(k, header, titled.get(k))
        if self._heeds_units:
            self._check_remarks(header, set(body))

    def _factor(self, k: int, unit: Unit | None, written: str, line: int | None) -> float:
        if unit is None or (factor := self._fields[k].factor(unit)) is None:
            raise self._refusal(k, written, line, "UNIT")
        return factor

    def _refusal(self, k: int, written: str, line: int | None, unit: str) -> InputError:
        field = self._fields[k]
        options = [Option(f"figures in {unit}", setting(units={field.key: unit}))] if field.unit else []
        options.append(Option(f"figures in {field.unit or 'plain numbers'}", setting(ignore_units=True)))
        return undecided(self._cells.place(line), f"'{written}' is not the unit of {field.name}", *options)

    def _read_heading(self, k: int, header: int, unit: Unit | None) -> None:
        """Its title and the row of units must each be understood whole, and agree."""
        title, below, lines = self._cells.rows[header][k], unit_row(self._cells, header), self._cells.lines
        if headings.left_over(title, may_lack_a_unit=not re.search(r"[(\[,]| in ", title)):
            raise self._refusal(k, title, lines[header], "UNIT")
        if unit:
            self._factors[k] = self._factor(k, unit, unit.written, lines[header])
        word = below[k] if below else ""
        is_short = any(map(str.isalpha, word)) and len(fold(word)) <= LONGEST_UNIT
        left_over = headings.left_over(f"({word})", may_lack_a_unit=True)
        if (unit := units.in_heading(word)) or is_short or left_over:
            factor = self._factor(k, None if left_over else unit, word, lines[header + 1])
            if self._factors.setdefault(k, factor) != factor:
                raise self._refusal(k, word, lines[header + 1], word)

    def _remarks(self, header: int, body: set[int]) -> Iterable[Remark]:
        cells, headers = self._cells, (header, header + bool(unit_row(self._cells, header)))
        yield from (*cells.remarks, Remark(None, cells.sheet))
        for number, (line, row) in enumerate(zip(cells.lines, cells.rows)):
            if number in headers:
                yield Remark(line, row[0] * (0 not in self._fields))
            elif number in body:  # a bare word there may be a name, unless its column is one of units
                aside = (pair for k, pair in enumerate(zip(cells.rows[header], row)) if k not in self._fields)
                yield from (Remark(line, cell) for title, cell in aside if " " in cell or UNIT_WORD.search(title))
            else:
                yield as_remark(line, row)

    def _check_remarks(self, header: int, body: set[int]) -> None:
        """A remark does not say which columns it means, so its unit is not converted."""
        open_columns = {k: field for k, field in self._fields.items() if k not in self._factors}
        for line, text in self._remarks(header, body) if open_columns else ():
            if headings.left_in_remark(text, may_lack_a_unit=True):
                raise self._refusal(min(open_columns), text[:80], line, "UNIT")
            for unit, (k, field) in product(units.in_remark(text), open_columns.items()):
                if field.may_be_in(unit) and field.factor(unit) != 1:
                    raise self._refusal(k, text[:80], line, unit.written if field.factor(unit) else "UNIT")

    def converts(self, k: int) -> bool:
        return self._factors.get(k, 1.0) != 1

    def figure(self, row: int, k: int) -> str:
        """The cell as a plain number in its field's unit; as it stands, if it is no number."""
        cell, line, factor = self._cells.rows[row][k], self._cells.lines[row], self._factors.get(k, 1.0)
        if cell == UNSAVED:
            raise InputError(f"{self._cells.place(line)}: the cell for {self._fields[k].name} {UNCALCULATED}")
        if not is_number(text := plain_number(cell, self._decimal)):
            figure, unit = units.split_figure(cell)
            text = plain_number(figure, self._decimal)
            factor = self._factor(k, unit, cell, line) if unit and self._heeds_units else factor
        return f"{float(text) * factor:.15g}" if factor != 1 and is_number(text) else text
