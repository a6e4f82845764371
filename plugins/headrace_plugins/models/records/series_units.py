"""The units that a record gives for one series, against the one that it is read in."""

import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from headrace.base.arrays import Floats
from headrace.base.errors import InputError
from headrace.core.model import Note
from headrace_plugins.models.files.names import fold, without_name
from headrace_plugins.models.records import headings, units
from headrace_plugins.models.records.choices import Choice, Option, undecided
from headrace_plugins.models.records.columns import Column
from headrace_plugins.models.records.headings import UNIT_WORD
from headrace_plugins.models.records.series import month_lengths
from headrace_plugins.models.records.units import Unit

_EXAMPLES = {"flow": "1000 m3/day", "price": "c/kWh", "demand": "10000 kW", "availability": "MW"}
OWN_UNITS = {"price": "money for each MWh", "demand": "MW", "availability": "shares of 1"}  # a flow's is always given


class Stated(NamedTuple):
    """The units that are written for a column; or failing those, for the whole table."""

    units: list[Unit]
    place: str
    are_headings: bool
    left_over: list[str]  # in a unit's place, and not understood


def stated_units(column: Column, in_cells: list[Unit]) -> Stated:
    record, kind = column.record, column.kind
    names = list(filter(None, record.names[column.number]))
    member = re.sub(r"[^\d ]", "", column.member)
    titles = [without_name(without_name(title, column.name), member) for title in names]
    # What follows a name, or stands under another title, is where a unit would be.
    titles = [
        title if title == names[-1] else f"value {title}" if not units.parse(title) else title for title in titles
    ]
    for k, others in enumerate(record.names):
        if k != column.number and any(_heads_units(title) for title in others):
            titles += [f"({cell})" for cell in sorted({record.cells.rows[row][k] for row in column.rows})]
    known = [unit for unit in map(units.in_heading, titles) if unit and _matters(unit, kind)]
    remarks = [] if known or in_cells else record.cells.remarks
    may_lack = kind in ("flow", "availability") or bool(known or in_cells)
    left = [word for title in titles for word in headings.left_over(title, may_lack)]
    left += [word for _, text in record.cells.remarks for word in headings.left_in_remark(text, may_lack)]
    found = [(line, unit) for line, text in remarks for unit in _about(text, kind)]
    place = record.cells.place(found[0][0] if found else None)
    return Stated([*known, *in_cells, *(unit for _, unit in found)], place, not (in_cells or found), left)


def _heads_units(title: str) -> bool:
    return bool(UNIT_WORD.fullmatch(title) or re.fullmatch("unit(s?|ofmeasure.*|name|code)", fold(title)))


def _matters(unit: Unit, kind: str) -> bool:
    if unit.quantity == "money":
        return kind == "price" and unit.size != 1
    return kind != "price" or unit.quantity.startswith(("money", "energy", "unknown"))


def _about(remark: str, kind: str) -> list[Unit]:
    """A remark may be about something else, such as the catchment's area or the gauge's height."""
    found = units.in_remark(remark)
    if kind == "price":
        return [unit for unit in found if unit.quantity == "money/energy" or re.search(r"(?i)(/|per )kwh", remark)]
    if kind != "flow":
        return [unit for unit in found if unit.quantity in ({"power", "energy"} if kind == "demand" else {"share"})]
    rates = [unit for unit in found if unit.quantity.startswith("volume/time") or unit.quantity == "unknown"]
    is_ours = headings.mentions(remark, "flow") or UNIT_WORD.search(remark) or not headings.mentions(remark, "other")
    amounts = ("volume", "length/time", "energy", *["length"] * headings.mentions(remark, "flow"))
    return rates or [unit for unit in found if unit.quantity in amounts and is_ours]


def flow_rates(unit: Unit, starts: Floats, ends: Floats) -> Floats:
    """For each reading, the m3/s that a figure of 1 stands for."""
    return np.asarray(unit.over(ends - starts, month_lengths(starts)) / (ends - starts))


def _sizes(column: Column, unit: Unit, starts: Floats, ends: Floats) -> Floats:
    """For each reading, what a figure of 1 stands for in the model's unit; NaN if it measures something else."""
    in_mw: float | Floats = unit.in_terms_of(units.named("MW")) or np.nan
    if unit.quantity == "energy/time":
        in_mw = unit.over(1.0, month_lengths(starts)) / 1e6
    if in_mwh := unit.in_terms_of(units.named("MWh")):
        in_mw = in_mwh * 3600 / (ends - starts)
    if column.kind == "flow":
        size = flow_rates(unit, starts, ends) if unit.quantity in ("volume", "volume/time") else np.nan
    elif column.kind == "price":  # an energy alone is as in "price per kWh"
        per_mwh = unit.in_terms_of(units.named("€/MWh")) or unit.in_terms_of(units.named("€/MW"))
        size = per_mwh or units.named("MWh").in_terms_of(unit) or np.nan
    elif column.kind == "demand":
        size = in_mw
    else:
        size = 0.01 if unit.quantity == "share" else in_mw / (column.limit or np.nan)
    return np.broadcast_to(size, starts.shape)


def unit_sizes(column: Column, in_cells: list[Unit], starts: Floats, ends: Floats) -> tuple[Floats, list[Note]]:
    """For each reading, what a figure of 1 stands for in the model's unit, before `scale`."""
    spec, ours = column.spec, np.ones(len(starts))
    if spec.unit and np.isnan(ours := _sizes(column, units.named(spec.unit), starts, ends)).any():
        raise InputError(
            f"{column.record.cells.place()}: {column.name}'s {column.kind} cannot be in {spec.unit} (`unit`)."
        )
    if spec.ignore_units:
        return ours, []
    stated = stated_units(column, in_cells)
    sizes = {unit.written: _sizes(column, unit, starts, ends) for unit in stated.units}
    ratios = {written: float(np.median(size / ours)) for written, size in sizes.items()}
    agree = np.allclose(list(ratios.values()), next(iter(ratios.values()), 1), 1e-3)
    if ratios and agree and stated.are_headings and not spec.unit and spec.scale == 1:
        (read_as, ours), notes = next(iter(sizes.items())), []
        if not np.allclose(ours, 1):
            converted = Option(f"they are converted to {OWN_UNITS[column.kind]}")
            notes.append(Choice(stated.place, f"{column.name}'s figures are in {read_as}", converted).note())
    else:
        read_as = spec.unit or OWN_UNITS[column.kind]
        notes = list(_contradictions(column, stated, ratios, read_as))
    if stated.left_over and (column.kind == "flow" or not spec.unit):
        words = " ".join(dict.fromkeys(stated.left_over))
        said = f"'{words}' stands where the unit of {column.name} would, and is not understood"
        unit = {"unit": read_as} if read_as not in OWN_UNITS.values() else {}
        chosen = Option(f"its figures are read as {read_as}", column.setting(**unit, ignore_units=True))
        garbled = [] if words.isascii() else [Option("garbled letters", "give the file's `encoding`, such as cp932")]
        notes.append(Choice(stated.place, said, chosen, [another_unit(column), *garbled]).note())
    return ours, notes


def another_unit(column: Column) -> Option:
    return Option("another unit", f"{column.setting(unit='UNIT', ignore_units=True)}, such as {_EXAMPLES[column.kind]}")


def _contradictions(column: Column, stated: Stated, ratios: dict[str, float], read_as: str) -> Iterator[Note]:
    """`ratios` has each written unit over the one that is read. It is refused, unless `scale` may convert it."""
    scale, some_agree = abs(column.spec.scale) or 1, np.isclose(list(ratios.values()), 1, 1e-3).any()
    for written, ratio in ratios.items():
        if np.isclose(ratio, 1, 1e-3) or np.isclose(ratio, scale, 0.02):
            continue
        evidence = f"it gives {column.name}'s figures in {written}, but they are read as {read_as}"
        confirm, wrong = column.setting(ignore_units=True), "a file whose own unit is wrong"
        theirs = Option(f"figures in {written}", column.setting(unit=written))
        if stated.left_over:
            theirs = another_unit(column)
        elif np.isnan(ratio):
            theirs = Option(theirs.reading, f"{column.setting(scale='FACTOR', ignore_units=True)} to convert them")
        is_nearer = not abs(np.log(scale)) <= abs(np.log(scale / ratio))
        if column.spec.scale != 1 and (is_nearer or not column.spec.unit):
            yield Choice(stated.place, evidence, Option("`scale` alone converts them", confirm), [theirs]).note()
        elif some_agree and column.spec.unit and not stated.are_headings:
            theirs = Option(theirs.reading, column.setting(unit=written, ignore_units=True))
            yield Choice(
                stated.place, f"{evidence}, which it names too", Option("that holds", confirm), [theirs]
            ).note()
        else:
            raise undecided(stated.place, evidence, theirs, Option(wrong, confirm))
