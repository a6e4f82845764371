"""The units that a record gives for one series, against the one that it is read in."""

import math
import re
from typing import NamedTuple

import numpy as np

from headrace.base.arrays import Floats
from headrace.base.errors import InputError
from headrace.core.model import Note
from headrace_plugins.models.files.names import fold, without_name
from headrace_plugins.models.records import headings, units
from headrace_plugins.models.records.layout import Record
from headrace_plugins.models.records.series import month_lengths
from headrace_plugins.models.records.units import Unit

OVERRULE = "If the file is wrong, set `ignore_units: true`."
UNIT_WORD = re.compile(r"(?i)\b(units?|unit[ée]s?|unidad(es?)?|einheit|enhet|uom)\b")


class Stated(NamedTuple):
    """The units that are written for a column; or failing those, for the whole table."""

    units: list[Unit]
    place: str
    are_headings: bool


def stated_units(record: Record, column: int, rows: list[int], name: str, kind: str, in_cells: list[Unit]) -> Stated:
    titles = [without_name(title, name) for title in record.names[column]]
    found = list(map(units.in_heading, titles))
    for k, names in enumerate(record.names):
        if k != column and any(
            UNIT_WORD.fullmatch(title) or re.fullmatch("unit(s?|ofmeasure.*|name|code)", fold(title)) for title in names
        ):
            found += map(units.in_heading, {record.cells.rows[row][k] for row in rows})
    known = [unit for unit in found if unit and _matters(unit, kind)]
    if known or in_cells:
        return Stated([*known, *in_cells], record.cells.place(), not in_cells)
    remarks = [(line, unit) for line, text in record.cells.remarks for unit in _about(text, kind)]
    return Stated([unit for _, unit in remarks], record.cells.place(remarks[0][0] if remarks else None), False)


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


def check_flow_unit(stated: Stated, name: str, given: str, scale: float, starts: Floats, ends: Floats) -> list[Note]:
    """A contradiction is refused, unless `scale` may be what converts the figures."""
    ours, factors = flow_rates(units.named(given), starts, ends), {}
    for unit in stated.units:
        is_flow = unit.quantity in ("volume", "volume/time")
        factors[unit.written] = float(np.median(flow_rates(unit, starts, ends) / ours)) if is_flow else math.nan
    agrees = any(math.isclose(factor, 1, rel_tol=1e-3) for factor in factors.values())
    notes = []
    for written, factor in factors.items():
        if math.isclose(factor, 1, rel_tol=1e-3) or math.isclose(factor, scale, rel_tol=0.02):
            continue
        may_convert = scale != 1 and not abs(math.log(abs(scale) or 1)) <= abs(math.log((abs(scale) or 1) / factor))
        contradiction = f"{stated.place} gives {name}'s figures in {written}, but they are read as {given}."
        if not (may_convert or (agrees and not stated.are_headings)):
            cure = "Convert them with `scale`" if math.isnan(factor) else f"Set `unit: {written}`"
            raise InputError(f"{contradiction} {cure}. {OVERRULE}")
        notes.append(Note(f"{contradiction} Check `unit` and `scale`.", True))
    return notes


def price_factor(stated: Stated, scale: float) -> tuple[float, list[Note]]:
    """What makes the figures a price for each MWh. A heading's unit is converted, unless `scale` may do that."""
    factors = {unit.written: _per_mwh(unit) for unit in stated.units}
    others = {written: factor for written, factor in factors.items() if factor != 1}
    if not others:
        return 1.0, []
    (written, factor), *_ = others.items()
    said = f"{stated.place} gives the price in {written}"
    if scale != 1:
        return 1.0, [Note(f"{said}. Check that `scale` makes it one for each MWh.", True)] * (factor != scale)
    if stated.are_headings and factor and len(set(factors.values())) == 1:
        return factor, [Note(f"{said}, so its figures are multiplied by {factor:g}.")]
    cure = f"Set `scale: {factor:g}`" if factor else "Convert it with `scale`"
    raise InputError(f"{said}, but it is read for each MWh. {cure}. {OVERRULE}")


def level_factor(stated: Stated, kind: str, scale: float, seconds: Floats) -> tuple[Floats, list[Note]]:
    """What makes each reading a demand in MW, or an availability from 0 to 1. As for prices, `scale` may do that."""

    def factor(unit: Unit) -> Floats:
        if kind == "demand" and (in_mwh := unit.in_terms_of(units.named("MWh"))):
            return in_mwh * 3600 / seconds
        size = unit.in_terms_of(units.named("MW")) if kind == "demand" else 0.01 * (unit.quantity == "share")
        return np.full(len(seconds), size or np.nan)

    others = [unit for unit in stated.units if not np.allclose(factor(unit), 1)]
    if not others:
        return np.ones(len(seconds)), []
    said, wanted = (
        f"{stated.place} gives the {kind} in {others[0].written}",
        "MW" if kind == "demand" else "a share of 1",
    )
    if scale != 1:
        return np.ones(len(seconds)), [Note(f"{said}. Check that `scale` makes it {wanted}.", True)]
    if stated.are_headings and all(np.allclose(factor(unit), factor(others[0])) for unit in stated.units):
        return factor(others[0]), [Note(f"{said}, so its figures are converted to {wanted}.")]
    raise InputError(f"{said}, but it is read as {wanted}. Convert it with `scale`. {OVERRULE}")


def _per_mwh(unit: Unit) -> float | None:
    if unit.quantity == "energy":  # as in "price per kWh"
        return units.named("MWh").in_terms_of(unit)
    return unit.in_terms_of(units.named("€/MWh")) or unit.in_terms_of(units.named("€/MW"))
