"""The units that a record gives for one series, against the one that it is read in."""

import re
from typing import NamedTuple

import numpy as np

from headrace.base.arrays import Floats
from headrace_plugins.hydro.files.names import without_name
from headrace_plugins.hydro.records import headings, units
from headrace_plugins.hydro.records.choices import GARBLED, Option, undecided
from headrace_plugins.hydro.records.columns import Column
from headrace_plugins.hydro.records.series import month_lengths

OWN_UNITS = {"price": "money for each MWh", "demand": "MW", "availability": "shares of 1"}  # a flow's is always given


class Stated(NamedTuple):
    """The units that are written for a column; or failing those, for the whole table."""

    units: list[units.Unit]
    line: int | None
    are_headings: bool
    left_over: list[str]  # in a unit's place, and not understood


def stated_units(column: Column, in_cells: list[units.Unit]) -> Stated:
    record, kind = column.record, column.kind
    names = list(filter(None, record.names[column.number]))
    titles = [without_name(without_name(title, column.name), re.sub(r"[^\d ]", "", column.member)) for title in names]
    # What follows a name, or stands under another title, is where a unit would be.
    titles = [title if title == names[-1] or units.parse(title) else f"value {title}" for title in titles]
    titles += [f"({cell})" for k in record.unit_columns if k != column.number for cell in sorted(set(column.cells(k)))]
    known = [unit for unit in map(units.in_heading, titles) if unit and _matters(unit, kind)]
    remarks = [] if known or in_cells else record.cells.remarks
    may_lack = kind in ("flow", "availability") or bool(known or in_cells)
    left = [word for title in titles for word in headings.left_over(title, may_lack)]
    left += [word for _, text in record.cells.remarks for word in headings.left_in_remark(text, may_lack)]
    found = [(line, unit) for line, text in remarks for unit in _about(text, kind)]
    written = [*known, *in_cells, *(unit for _, unit in found)]
    return Stated(written, found[0][0] if found else None, not (in_cells or found), list(dict.fromkeys(left)))


def _matters(unit: units.Unit, kind: str) -> bool:
    if unit.quantity == "money":
        return kind == "price" and unit.size != 1
    return kind != "price" or unit.quantity.startswith(("money", "energy", "unknown"))


def _about(remark: str, kind: str) -> list[units.Unit]:
    """A remark may be about something else, such as the catchment's area or the gauge's height."""
    found = units.in_remark(remark)
    if kind == "price":
        return [unit for unit in found if unit.quantity == "money/energy" or re.search(r"(?i)(/|per )kwh", remark)]
    if kind != "flow":
        return [unit for unit in found if unit.quantity in ({"power", "energy"} if kind == "demand" else {"share"})]
    rates = [unit for unit in found if unit.quantity.startswith("volume/time") or unit.quantity == "unknown"]
    says_flow, says_other = (headings.mentions(remark, topic) for topic in ("flow", "other"))
    is_ours = says_flow or headings.UNIT_WORD.search(remark) or not says_other
    amounts = ("volume", "length/time", "energy", "length" if says_flow else "")
    return rates or [unit for unit in found if unit.quantity in amounts and is_ours]


def flow_rates(unit: units.Unit, starts: Floats, ends: Floats) -> Floats:
    """For each reading, the m3/s that a figure of 1 stands for."""
    return np.asarray(unit.over(ends - starts, month_lengths(starts)) / (ends - starts))


def _sizes(column: Column, unit: units.Unit, starts: Floats, ends: Floats) -> Floats:
    """For each reading, what a figure of 1 stands for in the model's unit; NaN if it measures something else."""
    in_mw: float | Floats = unit.in_terms_of(units.named("MW")) or np.nan
    if unit.quantity == "energy/time":
        in_mw = unit.over(1.0, month_lengths(starts)) / 1e6
    if in_mwh := unit.in_terms_of(units.named("MWh")):
        in_mw = in_mwh * 3600 / (column.share * (ends - starts))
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


def unit_sizes(column: Column, in_cells: list[units.Unit], starts: Floats, ends: Floats) -> Floats:
    """For each reading, what a figure of 1 stands for in the model's unit, before `scale`."""
    spec, cells, ours = column.spec, column.record.cells, np.ones(len(starts))
    if spec.unit and np.isnan(ours := _sizes(column, units.named(spec.unit), starts, ends)).any():
        raise undecided(cells.place(), f"{column.name}'s {column.kind} cannot be in {spec.unit}", column.another_unit())
    if spec.ignore_units:
        return ours
    stated, read_as = stated_units(column, in_cells), spec.unit or OWN_UNITS[column.kind]
    sizes = {unit.written: _sizes(column, unit, starts, ends) for unit in stated.units}
    ratios = {written: float(np.median(size / ours)) for written, size in sizes.items()}
    agree = np.allclose(list(ratios.values()), next(iter(ratios.values()), np.nan), 1e-3)
    if ratios and agree and stated.are_headings and not spec.unit and spec.scale == 1:
        if not np.allclose(ours := sizes[written := next(iter(sizes))], 1):
            cells.choose(f"{column.name}'s figures are in {written}", Option(f"they are converted to {read_as}"))
            read_as = written
    else:
        _check_agreement(column, stated, ratios, read_as)
    if stated.left_over and (column.kind == "flow" or not spec.unit):
        words, unit = " ".join(stated.left_over), {} if read_as in OWN_UNITS.values() else {"unit": read_as}
        evidence = f"'{words}' stands where the unit of {column.name} would, and is not understood"
        chosen = column.option(f"its figures are read as {read_as}", **unit, ignore_units=True)
        rivals = [column.another_unit()] if words.isascii() else [column.another_unit(), GARBLED]
        cells.choose(evidence, chosen, *rivals)
    return ours


def _check_agreement(column: Column, stated: Stated, ratios: dict[str, float], read_as: str) -> None:
    """`ratios` has each written unit over the one that is read. It is refused, unless `scale` may convert it."""
    spec, cells, scale = column.spec, column.record.cells, abs(column.spec.scale) or 1
    is_named_too = spec.unit and not stated.are_headings and np.isclose(list(ratios.values()), 1, 1e-3).any()
    for written, ratio in ratios.items():
        if np.isclose(ratio, 1, 1e-3) or np.isclose(ratio, scale, 0.02):
            continue
        evidence = f"it gives {column.name}'s figures in {written}, but they are read as {read_as}"
        settings = {"unit": written, "ignore_units": True} if is_named_too else {"unit": written}
        theirs = column.option(f"figures in {written}", **settings)
        if stated.are_headings and np.ptp(list(ratios.values())) > 1e-3:
            theirs = Option("several units", "convert the figures to one, or keep one with `filter`")
        elif stated.left_over:
            theirs = column.another_unit()
        elif np.isnan(ratio):
            theirs = column.option(theirs.reading, " to convert them", scale="FACTOR", ignore_units=True)
        if spec.scale != 1 and not (spec.unit and abs(np.log(scale)) <= abs(np.log(scale / ratio))):
            chosen = column.option("`scale` alone converts them", ignore_units=True)
        elif is_named_too:
            chosen = column.option("that holds, as it is named too", ignore_units=True)
        else:
            wrong = column.option("a file whose own unit is wrong", ignore_units=True)
            raise undecided(cells.place(stated.line), evidence, theirs, wrong)
        cells.choose(evidence, chosen, theirs, line=stated.line)
