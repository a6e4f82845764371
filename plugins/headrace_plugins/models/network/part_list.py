"""One of a network's lists from a spreadsheet with a row for each part: `generators: {file: units.csv}`."""

import json
import re
from pathlib import Path
from typing import Any

from headrace.base.errors import InputError, suggest
from headrace_plugins.models.files.document import Entries
from headrace_plugins.models.files.names import fold
from headrace_plugins.models.files.schema import Problems, Text, normal_key
from headrace_plugins.models.network.spec import LISTS
from headrace_plugins.models.records import units
from headrace_plugins.models.records.cells import Cells, is_comment, read_cells
from headrace_plugins.models.records.measures import SHARE, Field, Measures, refuse_broken_text, unit_row
from headrace_plugins.models.records.spec import TableSpec

_TEXTS = ("name", "from", "to", "spill_to", "bus")
_REMARKS = re.compile("(note|comment|remark|description|source|owner|fuel|type)s?")
_STOCKS = ("capacity", "min_volume", "initial", "guide")
_FLOWS, _OF_A_STOCK = ("inflow", "last_inflow"), ("guide_penalty", "final_value", "spill_cost")
_OF_WATER: dict[str, tuple[str, ...]] = {
    "hm3": _STOCKS,
    "m3/s": (*_FLOWS, "max_flow", "min_flow", "last_flow"),
    "MW": ("power",),
}
_OF_WATER |= {"€/hm3": (*_OF_A_STOCK, "shortfall_penalty")}
_OF_POWER: dict[str, tuple[str, ...]] = {
    "MW": ("capacity", "back", "demand", "min_output", "max_output", "max_input", "sell", "buy", *_FLOWS)
}
_OF_POWER |= {"€/MWh": ("cost", "price", "unserved_cost", "surplus_cost", *_OF_A_STOCK)}


class PartListSpec(TableSpec):
    defaults: dict[str, Any] | None = None
    ignore: list[Text] | None = None


def _units(key: str) -> dict[str, str]:
    groups = _OF_WATER if key in ("lakes", "junctions", "waterways") else _OF_POWER
    groups = groups | {SHARE: ("available", "loss", "efficiency")}
    return {field: unit for unit, fields in groups.items() for field in fields} | dict.fromkeys(
        _STOCKS * (key == "stores"), "MWh"
    )


class _Titles:
    """A title is a field, perhaps a block after a point, and perhaps a unit: `demand.peak (MW)`."""

    def __init__(self, key: str) -> None:
        self.fields = [field.alias or name for name, field in LISTS[key].model_fields.items()]
        self._by_fold = {fold(field): field for field in self.fields}
        self._by_fold.setdefault(LISTS[key].kind, "name")

    def _parts(self, text: str) -> tuple[str | None, str]:
        field, _, block = text.partition(".")
        return (
            (self._by_fold[fold(text)], "")
            if fold(text) in self._by_fold
            else (self._by_fold.get(fold(field)), block.strip())
        )

    def read(self, title: str) -> tuple[str | None, str, units.Unit | None]:
        title = re.sub(r"(?i)(?<=delay)\W*(in )?(h|hours?)\W*$", "", title)
        bare = re.sub(r"\s*[(\[].*", "", title)
        field, block = self._parts(bare)
        if block and (bare == title or units.in_heading(title)):
            return field, block, None if bare == title else units.in_heading(title)
        name, unit = units.split_title(title, lambda text: fold(text) in self._by_fold) or ("", None)
        field = self._by_fold.get(fold(name))
        return None if field in _TEXTS and unit else field, "", unit


def _header(cells: Cells, titles: _Titles) -> int:
    for header, row in enumerate(cells.rows):
        if not is_comment(row) and "name" in [titles.read(title)[0] for title in row if title]:
            return header
    raise InputError(f"{cells.path} has no header with `name`. Add one; the fields are: {', '.join(titles.fields)}")


def _is_part(row: list[str], named: int, ties: list[int]) -> bool:
    """Not a comment or a total. A name may be #2, and a part that is tied to another may be called Total."""
    is_numbered = re.match(r"#\d", row[named]) and sum(map(bool, row)) > 1
    is_total = fold(row[named]) == "total" and not any(row[k] for k in ties)
    return any(row) and not is_total and (bool(is_numbered) or not is_comment(row))


def _columns(cells: Cells, header: int, body: list[int], titles: _Titles, ignored: set[str]) -> dict[int, Any]:
    """Any column with entries must be known, since it may be a misspelt field."""
    found: dict[int, Any] = {}
    for k, title in enumerate(cells.rows[header]):
        if fold(title) in ignored or _REMARKS.fullmatch(fold(title)) or not any(cells.rows[row][k] for row in body):
            continue
        (field, block, unit), place = titles.read(title), cells.place(cells.lines[header])
        if field is None and "delay" in fold(title):
            raise InputError(
                f"{place}: '{title}' is not known. Convert its figures to hours, and call it delay or spill_delay."
            )
        if field is None:
            cure = f"list it under `ignore`, or rename it; {suggest(normal_key(title), titles.fields)}"
            raise InputError(
                f"{place}: "
                + (
                    f"the column '{title}' is not known; {cure}"
                    if title
                    else f"column {k + 1} has no title. Give it one."
                )
            )
        if any(field == other and (block == within or not (block and within)) for other, within, _ in found.values()):
            raise InputError(f"{place}: the column '{title}' is repeated; keep one, and list the other under `ignore`")
        found[k] = field, block, unit
    return found


def read_part_list(raw: Any, key: str, network: Path) -> list[Entries]:
    """The parts as the network's own file would list them."""
    problems, titles = Problems(str(network)), _Titles(key)
    spec = problems.check(PartListSpec, raw, key) or PartListSpec()
    problems.refuse_if_any()
    cells = read_cells(network.parent, spec)
    header = _header(cells, titles)
    named = [titles.read(title)[0] for title in cells.rows[header]].index("name")
    ties = [k for k, title in enumerate(cells.rows[header]) if titles.read(title)[0] in _TEXTS[1:]]
    first = header + 1 + bool(unit_row(cells, header))
    body = [number for number in range(first, len(cells.rows)) if _is_part(cells.rows[number], named, ties)]
    if not body:
        raise InputError(f"{cells.path} has no rows under its header. Add the {key}, or remove the list.")
    found, unit_of = _columns(cells, header, body, titles, set(map(fold, spec.ignore or ()))), _units(key)
    fields = {k: Field(field, unit_of.get(field)) for k, (field, _, _) in found.items() if field not in _TEXTS}
    measures, parts = Measures(cells, spec, header, fields, {k: found[k][2] for k in fields}, body), []
    for row in body:
        part, entries = Entries(cells.lines[row]), cells.rows[row]
        part.origin = cells.path.name
        refuse_broken_text(cells, row, found.keys() - fields)
        for k, (field, block, _) in ((k, column) for k, column in found.items() if entries[k]):
            figure = entries[k] if k not in fields else _listed(cells, row, k, measures) or measures.figure(row, k)
            part[field] = part.get(field, {}) | {block: figure} if block else figure
        part.update(
            {normal_key(word): value for word, value in (spec.defaults or {}).items() if normal_key(word) not in part}
        )
        parts.append(part)
    return parts


def _listed(cells: Cells, row: int, k: int, measures: Measures) -> Any:
    """Steps, a curve or a figure for each stage, in brackets."""
    if not (cell := cells.rows[row][k]).startswith("["):
        return None
    place = cells.place(cells.lines[row])
    if measures.converts(k):
        raise InputError(
            f"{place}: a list such as {cell[:40]} cannot be converted. Give its column in the field's own unit."
        )
    try:
        return json.loads(cell)
    except (ValueError, RecursionError):
        raise InputError(f"{place}: {cell[:40]} is not a list. Write one such as [[65, 74.5], [109, 98]].") from None
