"""Two tables with rows for each dam: heads and areas by volume, and evaporation by month."""

import re
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from headrace.base.arrays import Floats
from headrace.base.errors import InputError, suggest
from headrace_plugins.models.files.text import find_name, fold, number
from headrace_plugins.models.records import dates
from headrace_plugins.models.records.cells import COMMENT_MARKS, Cells, read_cells
from headrace_plugins.models.records.figures import decimal_mark, looks_numeric, plain_number, shown_decimal_mark
from headrace_plugins.models.records.spec import TableSpec

HIGHEST_HEAD = 3000  # m; more marks a gap
_NAME = re.compile(r"(dam|plant|lake|reservoir)?(name)?")
_OTHER_UNITS = re.compile(
    r"mm ?(/|per |a )(d|y|w|h)|\b(ft|feet|inch(es)?|cm|acres?|ha|hectares?|km[3³])\b", re.IGNORECASE
)
_LAKE_TITLES = {  # a title with any other unit is refused
    "volume": re.compile(r"(volume|storage)(hm3|mm3|mcm)?"),
    "head": re.compile(r"(net)?head(m)?"),
    "area": re.compile(r"(lake|surface)?area(km2)?"),
}


class LakeTable(NamedTuple):
    """By dam: its rows of figures. A file without a column of names has one dam, named ""."""

    path: Path
    rows: dict[str, Floats]

    def of(self, dam: str) -> Floats | None:
        name = "" if "" in self.rows else find_name(dam, self.rows)
        return None if name is None else self.rows[name]

    def lacks(self, dam: str) -> str:
        return f"{self.path} has no row for {dam}; {suggest(dam, self.rows)}"


def _lake_column(title: str) -> str | None:
    return next((key for key, pattern in _LAKE_TITLES.items() if pattern.fullmatch(fold(title))), None)


def read_heads(folder: Path, spec: TableSpec) -> LakeTable:
    """Rows of volume, head and area, which is NaN where there is none."""
    wanted = "`name`, `volume_hm3`, `head_m` and, for evaporation, `area_km2`"
    table = _read(folder, spec, _lake_column, list(_LAKE_TITLES), 2, wanted)
    for name, rows in table.rows.items():
        rows[:] = rows[np.argsort(rows[:, 0])]
        if (np.diff(rows[:, 0]) == 0).any() or (rows < 0).any() or not 0 < rows[:, 1].max() < HIGHEST_HEAD:
            raise InputError(
                f"{table.path}: {name or 'the lake'} has a volume twice, or a figure that is not real. Give one row "
                "for each volume, and a column `name` if there are several dams."
            )
    return table


def read_evaporation(folder: Path, spec: TableSpec) -> LakeTable:
    """One row of twelve months, in mm."""

    def month(title: str) -> str | None:
        word = fold(title).removesuffix("mm")
        return str(int(word) if word.isdecimal() else dates.month_number(word))

    table = _read(folder, spec, month, [str(k) for k in range(1, 13)], 12, "`name` and `jan` to `dec`, in mm")
    if twice := [name for name, rows in table.rows.items() if len(rows) > 1]:
        raise InputError(
            f"{table.path}: {twice[0] or 'the lake'} has several rows. Give one for each dam, under `name`."
        )
    return table


def _read(
    folder: Path, spec: TableSpec, column_of: Callable[[str], str | None], keys: Sequence[str], needed: int, wanted: str
) -> LakeTable:
    """The first `needed` of the `keys` must each have a column."""
    cells = read_cells(folder / Path(str(spec.file)).expanduser(), spec.sheet, spec.encoding)
    lines = [(row, line) for row, line in zip(cells.rows, cells.lines) if any(row)]
    header = next((k for k, (row, _) in enumerate(lines) if set(keys[:needed]) <= set(map(column_of, row))), None)
    if header is None:
        raise InputError(f"{cells.path} has no header with {wanted}. Add one, and give the figures in those units.")
    titles, header_line = lines[header]
    found, body = (
        list(map(column_of, titles)),
        [own for own in lines[header + 1 :] if not own[0][0].startswith(COMMENT_MARKS)],
    )
    if twice := [title for title, key in zip(titles, found) if key in keys and found.count(key) > 1]:
        raise InputError(
            f"{cells.path}, line {header_line}: the columns {' and '.join(twice)} mean the same; keep one."
        )
    columns = [found.index(key) if key in found else None for key in keys]
    named = next((k for k, title in enumerate(titles) if title and _NAME.fullmatch(fold(title))), None)
    remarks = [(cell, line) for row, line in lines[:header] for cell in row]
    remarks += [
        (cell, line) for row, line in lines[header:] for k, cell in enumerate(row) if k not in (*columns, named)
    ]
    odd = [(cell, line) for cell, line in remarks if _OTHER_UNITS.search(cell)]
    if body and not any(map(looks_numeric, body[0][0])):  # a row of units
        (units, line), *body = body
        own_units = [(k, unit) for k, unit in enumerate(units) if k in columns and fold(unit) not in fold(titles[k])]
        odd += [(unit, line) for k, unit in own_units if column_of(titles[k] + unit) != found[k]]
    if odd:
        raise InputError(
            f"{cells.path}, line {odd[0][1]}: '{odd[0][0]}' is not the unit of {wanted}. Convert the figures."
        )
    for k in (k for k in range(len(titles)) if named is None and k not in columns):
        entries = [row[k] for row, _ in body if row[k]]
        if 1 < len(set(entries)) < len(entries) or not all(map(looks_numeric, entries)):
            raise InputError(
                f"{cells.path}: the column '{titles[k]}' may name the dams. If so, head it `name`; if not, add one."
            )
    return LakeTable(cells.path, _figures(cells, spec, titles, body, (named, *columns), needed))


def _figures(
    cells: Cells,
    spec: TableSpec,
    titles: list[str],
    body: list[tuple[list[str], int]],
    layout: Sequence[int | None],
    needed: int,
) -> dict[str, Floats]:
    """`layout` is the column of names, and then those of the figures."""
    named, *columns = layout
    shown = shown_decimal_mark((row[k] for row, _ in body for k in columns if k is not None), cells.delimiter)
    decimal, rows, name = decimal_mark(cells.path, spec.decimal, shown), dict[str, list[list[float]]](), ""
    for row, line in body:
        name = name if named is None else row[named] or name  # a merged cell names the rows below it too
        figures = []
        for position, k in enumerate(columns):
            try:
                absent = k is None or (position >= needed and not row[k])
                figures.append(np.nan if k is None or absent else number(plain_number(row[k], decimal) or None))
            except ValueError as error:
                raise InputError(f"{cells.path}, line {line}, {titles[k or 0]}: {error}.") from error
        if named is not None and not name:
            raise InputError(f"{cells.path}, line {line}: the row names no dam. Fill in `{titles[named]}`.")
        rows.setdefault(find_name(name, rows) or name, []).append(figures)
    if not rows:
        raise InputError(f"{cells.path} has no figures under its header. Add them.")
    return {name: np.array(own) for name, own in rows.items()}
