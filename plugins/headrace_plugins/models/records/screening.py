"""Readings set against the rest of their record, and against what their kind can be."""

import re
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from headrace.base.arrays import Floats
from headrace.core.model import Note
from headrace_plugins.models.files.names import without_name
from headrace_plugins.models.records import headings
from headrace_plugins.models.records.choices import Choice, Option, undecided
from headrace_plugins.models.records.columns import Column
from headrace_plugins.models.records.series_units import another_unit

# The Amazon's floods reach a third of that many m3/s; the world's MW, were they W; a price in any currency.
GREATEST = {"flow": 1e6, "demand": 1e13, "price": 1e9, "availability": 1e9}
FEW_PRICES = 12  # readings, which may well all be equal
LEAST_PRICE = 0.5  # for each MWh; a record that stays below it is likelier to be for each kWh
METER_ERROR = 0.05  # of a plant's limit, by which its metered output may pass 0 or that limit
FAR = 10.0  # times the next largest reading
FAR_FOR_A_MARKER = 1.5  # for a figure that looks like one, such as 9999
SUSPECTS = 3  # distinct figures at the top; a record may have more than one marker


def far_out(values: Floats) -> NDArray[np.bool_]:
    """Those that a leap in size parts from the rest, however often each is repeated."""
    sizes = np.unique(np.abs(values[np.isfinite(values) & (values != 0)]))[::-1]
    least = np.inf
    for size, below in pairwise(sizes[: SUSPECTS + 1]):
        is_marker = re.fullmatch(r"(9{3,}|8{4,})(\.9*)?|32767|65535", f"{size:.10g}")
        most_are_below = (np.abs(values) < size).mean() > 0.25
        if size >= (FAR_FOR_A_MARKER if is_marker else FAR) * below and most_are_below:
            least = size
    return np.asarray(np.abs(values) >= least)


def screened(column: Column, values: Floats, sizes: Floats, notes: list[Note]) -> Floats:
    """What nothing real could reach is a gap. Whatever else stands out is kept, with a warning."""
    name, kind, greatest = column.name, column.kind, GREATEST[column.kind]
    sizes = np.abs(values * column.spec.scale * sizes)

    def place(where: NDArray[np.bool_]) -> str:
        return column.record.place(column.rows[where.argmax()])

    if (impossible := sizes > greatest).any():
        if not (sizes < greatest / FAR).any():
            raise undecided(place(impossible), f"no {kind} is as large as {name}'s", another_unit(column))
        evidence = (
            f"{impossible.sum():,} readings of {name} such as {values[impossible][0]:g} are beyond any real {kind}"
        )
        notes.append(Choice(place(impossible), evidence, Option("they are gaps")).note())
        values = np.where(impossible, np.nan, values)
    odd = {"are far outside the rest": far_out(values), "are negative": (values < 0) & (kind == "flow")}
    for fault, where in odd.items():
        if where.any() and not column.spec.keep_outliers:
            figures = [f"{figure:.12g}" for figure in np.unique(values[where])[:SUSPECTS]]
            gaps = Option("marks of gaps", column.setting(missing=[*(column.spec.missing or ()), *figures]))
            evidence = f"{name}: {where.sum():,} readings {fault}, such as {figures[0]}"
            notes.append(
                Choice(place(where), evidence, Option("they count", column.setting(keep_outliers=True)), [gaps]).note()
            )
    return values


def beside_the_model(column: Column, values: Floats, is_converted: bool, notes: list[Note]) -> Floats:
    """From figures in the model's unit. An availability comes back as the share in service."""
    known, heading = values[np.isfinite(values)], column.record.heading(column.number)

    def doubt(evidence: str, reading: str, **keys: Any) -> None:
        chosen, rival = Option("they count as they are", column.setting(keep_outliers=True)), column.setting(**keys)
        notes.append(Choice(column.record.cells.place(), evidence, chosen, [Option(reading, rival)]).note())

    if column.kind == "price" and len(known) > FEW_PRICES and not np.ptp(known) and known[0] in range(10):
        if not column.spec.keep_outliers:
            doubt(f"the price is always {known[0]:g} under {heading}", "a column of codes", column="COLUMN")
    elif not column.spec.vouches_for_sizes and known.any():
        if column.kind == "price" and np.median(np.abs(known)) < LEAST_PRICE and not is_converted:
            evidence = f"{heading} has prices of about {np.median(known):.2g} for each MWh"
            doubt(evidence, "prices for each kWh", unit="€/kWh", ignore_units=True)
        if column.kind == "availability" and known.max() <= 0.01 and is_converted:
            doubt(f"the figures of {heading} never pass 1% of the limit", "shares of 1", ignore_units=True)
    return _in_service(column, values, is_converted, notes) if column.kind == "availability" else values


def _in_service(column: Column, shares: Floats, is_converted: bool, notes: list[Note]) -> Floats:
    low, high, limit, place = np.nanmin(shares), np.nanmax(shares), column.limit, column.record.cells.place()
    margin = METER_ERROR if is_converted else 1e-9
    if not -margin <= low <= high <= 1 + margin:
        options, is_bare = [], not is_converted and column.spec.scale == 1
        if is_bare and 0 <= low <= high <= 100:
            options.append(Option("percentages", column.setting(scale=0.01)))
        if is_bare and limit and high <= limit * (1 + METER_ERROR):
            options.append(Option(f"MW of its {limit:g}", column.setting(unit="MW")))
        cure = f"{column.setting(scale='FACTOR', ignore_units=True)}, which makes its limit 1"
        options.append(Option("other figures, such as a larger plant's MW", cure))
        raise undecided(place, f"{column.name}'s availability runs from {low:g} to {high:g}, where 1 is all", *options)
    is_out = getattr(column.spec, "out_of_service", None)
    record, title = column.record, without_name(" ".join(column.record.names[column.number]), column.name)
    around = (
        []
        if headings.mentions(title, "availability")
        else [record.cells.path.stem, *(t for _, t in record.cells.remarks)]
    )
    said = [text for text in (title, *around) if headings.mentions(text, "no availability")]
    if is_out is None and said:
        evidence = f"'{said[0][:60]}' speaks of outages, but {column.name}'s figures are given as an availability"
        chosen = Option("they count as what is in service", column.setting(out_of_service=False))
        rival = Option("what is out", column.setting(out_of_service=True))
        notes.append(Choice(place, evidence, chosen, [rival]).note())
    return (1 - shares if is_out else shares).clip(0, 1)
