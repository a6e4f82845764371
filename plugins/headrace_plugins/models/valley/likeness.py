"""A valley's fitted weather beside its record, by basin."""

import numpy as np

from headrace.core.model import Note
from headrace_plugins.hydro.files.timing import outlook_of
from headrace_plugins.hydro.gauges.spreads import ONE_OUTCOME, Spreads, spreads, under_regimes
from headrace_plugins.hydro.gauges.stored_records import StoredRecords
from headrace_plugins.hydro.records.weather import supported_regimes
from headrace_plugins.models.valley.spec import ValleySpec


def basin_spreads(spec: ValleySpec, past: StoredRecords) -> Spreads | None:
    """None for a policy of format 1, which does not say how many stages make a year."""
    if not past.background:
        return None
    inflows = [np.array([outcome.inflow for outcome in stage.outcomes]) for stage in spec.stages]
    return spreads(past, spec.dams, under_regimes(outlook_of(spec), inflows, past.seasons))


def weather_warnings(spec: ValleySpec, past: StoredRecords) -> list[Note]:
    if (found := basin_spreads(spec, past)) is None:
        return []
    outcomes, regimes, *_ = past.background["sizes"]
    if outcomes == 1:
        return found.warnings(ONE_OUTCOME)
    if regimes < (supported := supported_regimes(found.years)):
        return found.warnings(f"Give regimes={supported}, for weather that persists.")
    return found.warnings("Regimes follow the valley's total alone. A network can fit each basin, with memory=indices.")
