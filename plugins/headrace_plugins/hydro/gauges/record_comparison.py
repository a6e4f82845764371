"""The model's inflows and prices beside the record's."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from headrace.base.arrays import Arrays, Floats
from headrace.core.model import Note
from headrace.core.outlook import Outlook
from headrace.scenarios import follow, generator
from headrace_plugins.hydro.files.stages import stage_law
from headrace_plugins.hydro.gauges.stored_records import StoredRecords
from headrace_plugins.hydro.records.price_regimes import yearly_means
from headrace_plugins.hydro.records.weather import Moments, moments

SIMULATED_STAGES = 200_000  # in all the simulated records together
FEWEST_YEARS = 3
WARN_FROM_YEARS, WARN_FROM_SPREAD, UNDERSTATED = 5, 0.05, 0.7  # of prices: years; of their mean; of their spread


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


def _price_figures(outlook: Outlook, prices: Sequence[Floats], table: Floats, seasons: int) -> Floats:
    """The mean price of a year and its spread from year to year; in the record, and in the model."""
    recorded, found = yearly_means(table, seasons), moments(outlook.laws[:seasons], prices, outlook.usual[0])
    spread = np.sqrt(max(0.0, found.so_far[-1])) / len(found.means)
    return np.array([[recorded.mean(), recorded.std()], [found.means.mean(), spread]])


def prices_beside_record(outlook: Outlook, prices: Sequence[Floats], past: StoredRecords) -> dict[str, Arrays]:
    """`prices` are those of each stage's outcomes."""
    table, seasons = np.array(past.background.get("prices", [[np.nan]]), float), past.seasons
    if len(yearly_means(table, seasons)) < FEWEST_YEARS:
        return {}
    record, model = _price_figures(outlook, prices, table, seasons)
    figures = np.array(["mean (for each MWh)", "spread of a year's mean (for each MWh)"], object)
    return {"Prices": {"figure": figures, "record": record, "model": model}}


def price_warnings(stages: Sequence[Any], regimes: Sequence[str] | None, table: Floats, seasons: int) -> list[Note]:
    if len(yearly_means(table, seasons)) < WARN_FROM_YEARS:
        return []
    outlook = Outlook([stage_law(stage, regimes or ()) for stage in stages], np.ones(len(stages)))
    prices = [np.array([stage.price if o.price is None else o.price for o in stage.outcomes]) for stage in stages]
    (mean, recorded), (_, modelled) = _price_figures(outlook, prices, table, seasons)
    if recorded <= WARN_FROM_SPREAD * abs(mean) or modelled >= UNDERSTATED * recorded:
        return []
    years = len(yearly_means(table, seasons))
    text = (
        f"A year's mean price varies by {modelled:.2g} in the model and by {recorded:.3g} in the record, so a bad year "
        f"is understated. To give prices a memory, set `regimes: {min(3, years // 2)}` or more under `prices`, and "
        "`format: 3`."
    )
    return [Note(text, True)]
