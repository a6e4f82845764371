"""Evaporation in mm for each month of the calendar, as volumes for each stage."""

from datetime import date, timedelta
from typing import Any

import numpy as np

from headrace.base.arrays import Floats
from headrace.base.errors import InputError
from headrace_plugins.hydro.files.schema import OneOrMoreNumbers, Problems, Spec, entry
from headrace_plugins.hydro.records.spec import MeasuresSpec

MONTH_DAYS = (31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31)
LEAST_EVAPORATION, MOST_EVAPORATION = -900, 900  # mm a month; beyond them a figure marks a gap
COUNTS_AS_0 = "a negative evaporation counts as 0; add rain to the inflows instead."


class _Monthly(Spec):
    evaporation_mm: OneOrMoreNumbers


def checked_evaporation(raw: Any, place: str, problems: Problems) -> MeasuresSpec | list[float] | None:
    """A part's `evaporation_mm`: twelve figures, or the table that has them."""
    given = entry(raw, "evaporation_mm")
    if isinstance(given, dict):
        if (table := problems.check(MeasuresSpec, given, f"{place}, evaporation_mm")) and table.file is None:
            problems.add(given, f"{place}, evaporation_mm", "file", "is missing; add it")
        return table
    problems.check_length(raw, place, "evaporation_mm", 12, "month")
    monthly = problems.check(_Monthly, {"evaporation_mm": given}, place)
    return np.resize(monthly.evaporation_mm, 12).tolist() if monthly else None


def evaporated(monthly: Any, area: float, start: date, seconds: Floats, place: str) -> Floats:
    """By stage, in hm3, over that many km2. It is negative where the months' figures are."""
    if not (np.min(monthly) > LEAST_EVAPORATION and np.max(monthly) < MOST_EVAPORATION):
        figure = np.ravel(monthly)[np.abs(monthly).argmax()]
        raise InputError(f"{place}, evaporation_mm: {figure:g} is no real month's. Give a figure in mm for each.")
    daily, depths = np.ravel(monthly) / MONTH_DAYS, []
    for days in np.rint(seconds / 86_400).astype(int).tolist():
        depths.append(daily[[(start + timedelta(k)).month - 1 for k in range(days)]].sum())
        start += timedelta(days)
    return np.array(depths) * area / 1000
