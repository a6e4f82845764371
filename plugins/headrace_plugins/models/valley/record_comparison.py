"""The model's inflows beside the record's."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
from numpy.typing import NDArray

from headrace.base.arrays import Arrays, Floats
from headrace.core.outlook import Outlook
from headrace.scenarios import follow, generator
from headrace_plugins.models.records.weather import Moments, moments
from headrace_plugins.models.valley.stored_records import StoredRecords

SIMULATED_STAGES = 200_000  # in all the simulated records together
FEWEST_YEARS = 3


def _longest_runs(dry: NDArray[np.bool_]) -> Floats:
    """Along the last axis."""
    count = dry.cumsum(axis=-1)
    return np.asarray((count - np.maximum.accumulate(np.where(dry, 0, count), axis=-1)).max(axis=-1))


def simulated_records(years: int, stages: int) -> int:
    return int(np.clip(SIMULATED_STAGES // (years * stages), 5, 200))


def _simulated(outlook: Outlook, supplies: Sequence[Floats], years: int) -> Floats:
    random, count = generator(0, "likeness"), simulated_records(years, len(supplies))
    regimes, totals = random.choice(outlook.count, count, p=outlook.usual[0] / outlook.usual[0].sum()), []
    for _ in range(years):
        outcomes, after = follow(outlook, random.random((len(supplies), count)), regimes)
        regimes = after[:, -1]
        totals.append([supply[seen] for supply, seen in zip(supplies, outcomes.T)])
    return np.transpose(totals, (2, 0, 1))


def beside_record(outlook: Outlook, supplies: Sequence[Floats], past: StoredRecords) -> dict[str, Arrays]:
    """`supplies` are the total inflows of each stage's outcomes."""
    return comparison(past, moments(outlook.laws, supplies, outlook.usual[0]), partial(_simulated, outlook, supplies))


def comparison(past: StoredRecords, found: Moments, simulate: Callable[[int], Floats]) -> dict[str, Arrays]:
    """`simulate` gives the total inflows of records that many years long, as (records, years, stages)."""
    if len(past.years) < FEWEST_YEARS:
        return {}
    totals = past.inflows.sum(axis=2)
    excess, spreads = totals - totals.mean(axis=0), np.sqrt(found.variances)
    with np.errstate(invalid="ignore", divide="ignore"):
        recorded = (excess[:, 1:] * excess[:, :-1]).mean(axis=0) / (excess.std(axis=0)[1:] * excess.std(axis=0)[:-1])
        modelled = found.with_previous[1:] / (spreads[1:] * spreads[:-1])
    apart = totals[:: past.span]
    simulated, usual = simulate(len(apart)), np.median(totals, axis=0)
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
            "stage": np.array(past.records["stages"], object),
            "record_mean": totals.mean(axis=0),
            "model_mean": found.means,
            "record_correlation": np.append(np.nan, recorded).round(2),
            "model_correlation": np.append(np.nan, modelled).round(2),
        },
    }
