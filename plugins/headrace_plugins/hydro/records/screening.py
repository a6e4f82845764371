"""Readings set against the rest of their record, and against what their kind can be."""

import re
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from headrace.base.arrays import Floats
from headrace_plugins.hydro.files.names import without_name
from headrace_plugins.hydro.records import headings
from headrace_plugins.hydro.records.choices import Option, choice, undecided
from headrace_plugins.hydro.records.columns import Column

# The Amazon's floods reach a third of that many m3/s; the world's MW, were they W; a price in any currency.
GREATEST = {"flow": 1e6, "demand": 1e13, "price": 1e9, "availability": 1e9}
MOST_CONTRACTS = 150  # rows; a longer curve is by hours, whose price may well be 0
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


def screened(column: Column, values: Floats, sizes: Floats) -> Floats:
    """What nothing real could reach is a gap. Whatever else stands out is kept, with a warning."""
    name, kind, greatest, notes = column.name, column.kind, GREATEST[column.kind], column.record.cells.notes
    has_ends = column.record.ends is not None and len(values) < MOST_CONTRACTS
    if (beyond := (sizes := np.abs(values * column.spec.scale * sizes)) > greatest).any():
        if not (sizes < greatest / FAR).any():
            raise undecided(column.place(beyond), f"no {kind} is as large as {name}'s", column.another_unit())
        evidence = f"{name}: {beyond.sum():,} readings such as {values[beyond][0]:g} are beyond any real {kind}"
        notes.append(choice(column.place(beyond), evidence, Option("they are gaps")))
        values = np.where(beyond, np.nan, values)
    faults = {"far outside the rest": far_out(values), "negative": (values < 0) & (kind == "flow")}
    faults["nil, as for a contract that is not traded"] = (values == 0) & (kind == "price" and has_ends)
    for fault, odd in faults.items():
        if odd.any() and not column.spec.keep_outliers:
            figures = [f"{figure:.12g}" for figure in np.unique(values[odd])[:SUSPECTS]]
            gaps = column.option("marks of gaps", missing=[*(column.spec.missing or ()), *figures])
            evidence = f"{name}: {odd.sum():,} readings are {fault}, such as {figures[0]}"
            notes.append(choice(column.place(odd), evidence, column.option("they count", keep_outliers=True), gaps))
    return values


def beside_the_model(column: Column, values: Floats, is_converted: bool) -> Floats:
    """From figures in the model's unit. An availability comes back as the share in service."""
    known, heading, cells = values[np.isfinite(values)], column.record.heading(column.number), column.record.cells
    real = Option("they count as they are", keep_outliers=True)
    is_open = not column.spec.gives_sizes
    if column.kind == "price" and len(known) > FEW_PRICES and not np.ptp(known) and known[0] in range(10):
        if not column.spec.keep_outliers:
            cells.choose(f"the price is always {known[0]:g} under {heading}", real, Option("codes", column="COLUMN"))
    elif column.kind == "price" and is_open and 0 < np.median(np.abs(known)) < LEAST_PRICE and not is_converted:
        other = Option("prices for each kWh", unit="€/kWh", ignore_units=True)
        cells.choose(f"{heading} has prices of about {np.median(known):.2g} for each MWh", real, other)
    elif column.kind == "availability" and is_open and known.max() <= 0.01:
        days = Option("the days of outage alone", "give a row for every day")
        other = Option("shares of 1", ignore_units=True) if is_converted and known.any() else days
        cells.choose(f"{heading} never passes 1% of the limit", real, other)
    return _in_service(column, values, is_converted) if column.kind == "availability" else values


def _in_service(column: Column, shares: Floats, is_converted: bool) -> Floats:
    low, high, limit, cells = np.nanmin(shares), np.nanmax(shares), column.limit or 0.0, column.record.cells
    if max(-low, high - 1) > (METER_ERROR if is_converted else 1e-9):
        sizes = {Option("percentages", scale=0.01): 100, Option(f"MW of its {limit:g}", unit="MW"): limit}
        fits = [one for one, most in sizes.items() if high <= most and not is_converted and column.spec.scale == 1]
        other = Option("another plant's MW, say", ", which makes its limit 1", scale="FACTOR", ignore_units=True)
        evidence = f"{column.name}'s availability runs from {low:g} to {high:g}, where 1 is all"
        raise undecided(cells.place(), evidence, *fits, other)
    title = without_name(" ".join(column.record.names[column.number]), column.name)
    is_out, is_said = getattr(column.spec, "out_of_service", None), headings.mentions(title, "availability")
    around = [] if is_said else [cells.path.stem, *(remark.text for remark in cells.remarks)]
    said = [text for text in (title, *around) if headings.mentions(without_name(text, column.name), "no availability")]
    is_known = is_said or column.spec.column or headings.is_plain(title, "output")
    if is_out is None and (said or not is_known):
        evidence = f"'{[*said, title][0].strip()[:60]}' may mean outages, but is given as {column.name}'s availability"
        chosen = Option("they count as what is in service", out_of_service=False)
        cells.choose(evidence, chosen, Option("what is out", out_of_service=True))
    return (1 - shares if is_out else shares).clip(0, 1)
