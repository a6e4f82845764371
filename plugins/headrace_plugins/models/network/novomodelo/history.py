"""A case's history as a record, to which a network's own weather is fitted."""

from typing import Any

import numpy as np

from headrace.base.errors import InputError
from headrace.core.model import Note
from headrace_plugins.hydro.records.dates import DAY
from headrace_plugins.hydro.records.series import Series
from headrace_plugins.hydro.records.spec import HorizonSpec
from headrace_plugins.hydro.records.stages import stage_labels, stage_seconds
from headrace_plugins.models.network.novomodelo.parts import Parts
from headrace_plugins.models.network.novomodelo.tables import file_of

TABLE = "inflow_history"


def recorded_series(parts: Parts) -> dict[str, Series]:
    """By lake, in m3/s."""
    found = {}
    for (number,), rows in parts.case.files.groups(TABLE).items():
        order = rows["start_date"].argsort()
        starts, ends, flows = (rows[column][order] for column in ("start_date", "end_date", "value_m3s"))
        found[parts.names["hydro", number]] = Series(DAY * starts, DAY * ends, flows)
    return found


def recorded_weather(parts: Parts, gauged: list[str], key: str) -> dict[str, Any]:
    """The document's `horizon` and `inflows`. `key` is the setting that asked for them."""
    case, first = parts.case, parts.case.stages[0]
    if not gauged:
        raise InputError(f"{key}= needs a history, and {case.files.folder} has no {file_of(TABLE)}. Leave it out.")
    step = "week" if (first.end_date - first.start_date).days == 7 else "month"
    horizon = {"start": str(first.start_date), "step": step, "stages": len(case.stages)}
    dated = HorizonSpec.model_validate(horizon)
    if stage_labels(dated) != [str(stage.start_date) for stage in case.stages] or case.timing.policy_graph.nodes:
        raise case.files.fault("stages.json", f"{key}= needs a line of stages, all months or all weeks. Leave it out.")
    if not np.allclose(stage_seconds(dated) / 3600, case.stage_hours.ravel(), rtol=1e-4):
        case.notes.append(Note(f"With {key}=, each stage has the hours of its dates, and not of its blocks.", True))
    columns = {lake: lake if lake in gauged else None for lake in (parts.names["hydro", k] for k in case.hydros)}
    outcomes = max(stage.num_openings for stage in case.stages)
    inflows = {"file": file_of(TABLE), "unit": "m3/s", "columns": columns, "outcomes": outcomes}
    years = case.config.estimation.history_years
    return {"horizon": horizon, "inflows": inflows | {"years": years and [years.first, years.last]}}
