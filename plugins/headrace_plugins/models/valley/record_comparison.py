"""The model's inflows beside the record's."""

import numpy as np
from numpy.typing import NDArray

from headrace.base.arrays import Arrays, Floats
from headrace.core.model import Model
from headrace.scenarios import follow, generator
from headrace_plugins.models.records.weather import moments
from headrace_plugins.models.valley.stored_records import StoredRecords

SIMULATED_STAGES = 200_000  # in all the simulated records together
FEWEST_YEARS = 3


def _longest_runs(dry: NDArray[np.bool_]) -> Floats:
    """Along the last axis."""
    count = dry.cumsum(axis=-1)
    return np.asarray((count - np.maximum.accumulate(np.where(dry, 0, count), axis=-1)).max(axis=-1))


def _simulated(model: Model, years: int) -> Floats:
    """Records as long as the real one: (records, years, stages)."""
    outlook, random = model.outlook, generator(0, "likeness")
    count = int(np.clip(SIMULATED_STAGES // (years * model.horizon), 5, 200))
    regimes, totals = random.choice(outlook.count, count, p=outlook.usual[0] / outlook.usual[0].sum()), []
    supplies = [model.signals(t).supply for t in range(model.horizon)]
    for _ in range(years):
        outcomes, after = follow(outlook, random.random((model.horizon, count)), regimes)
        regimes = after[:, -1]
        totals.append([supply[seen] for supply, seen in zip(supplies, outcomes.T)])
    return np.transpose(totals, (2, 0, 1))


def beside_record(model: Model, past: StoredRecords) -> dict[str, Arrays]:
    if len(past.years) < FEWEST_YEARS:
        return {}
    totals, outlook = past.inflows.sum(axis=2), model.outlook
    found = moments(outlook.laws, [model.signals(t).supply for t in range(model.horizon)], outlook.usual[0])
    excess, spreads = totals - totals.mean(axis=0), np.sqrt(found.variances)
    with np.errstate(invalid="ignore", divide="ignore"):
        recorded = (excess[:, 1:] * excess[:, :-1]).mean(axis=0) / (excess.std(axis=0)[1:] * excess.std(axis=0)[:-1])
        modelled = found.with_previous[1:] / (spreads[1:] * spreads[:-1])
    apart = totals[:: past.span]
    simulated, usual = _simulated(model, len(apart)), np.median(totals, axis=0)
    whole = abs(past.records["horizon_years"] - past.span) < 0.02  # only then does one horizon run into the next
    droughts = [
        _longest_runs((totals < usual).reshape(len(totals), 1 if whole else len(apart), -1)).max(axis=1)
        for totals in (apart[None], simulated)
    ]
    rows = {
        "mean total (hm³)": (totals.sum(axis=1).mean(), found.means.sum()),
        "spread of the total (hm³)": (totals.sum(axis=1).std(), np.sqrt(max(0.0, found.so_far[-1]))),
        f"driest total in {len(apart)} (hm³)": (apart.sum(axis=1).min(), np.median(simulated.sum(axis=2).min(axis=1))),
        "longest drought (stages below their median)": (droughts[0][0], np.median(droughts[1])),
    }
    record, simulated_figures = np.array(list(rows.values()), float).T
    return {
        "Inflows over the horizon": {
            "figure": np.array(list(rows), object),
            "record": record,
            "model": simulated_figures,
        },
        "Inflows by stage (hm³), and their correlation with the stage before": {
            "stage": np.array(model.labels.stages, object),
            "record_mean": totals.mean(axis=0),
            "model_mean": found.means,
            "record_correlation": np.append(np.nan, recorded).round(2),
            "model_correlation": np.append(np.nan, modelled).round(2),
        },
    }
