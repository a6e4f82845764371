"""The horizon laid over each year of a record."""

from pathlib import Path

import numpy as np
import pandas as pd

from headrace.base.arrays import Floats, Ints
from headrace.base.errors import InputError
from headrace_plugins.hydro.files.timing import YEAR
from headrace_plugins.hydro.records.series import Series
from headrace_plugins.hydro.records.spec import HorizonSpec

LEAST_COVER = 0.8  # a stage of a year counts if this share of it is recorded


def _offsets(horizon: HorizonSpec, year: int) -> list[pd.Timestamp]:
    start = pd.Timestamp(horizon.start) + pd.DateOffset(years=year - horizon.start.year)
    if horizon.step == "week":
        return list(pd.date_range(start, periods=horizon.stages + 1, freq="7D", unit="s"))
    return [start + pd.DateOffset(months=t) for t in range(horizon.stages + 1)]


def stage_edges(horizon: HorizonSpec, years: Ints) -> Floats:
    """In seconds, (years, stages + 1), had the horizon started on the same date of each year."""
    return np.array([_offsets(horizon, int(year)) for year in years], "datetime64[s]").astype(float)


def stage_seconds(horizon: HorizonSpec) -> Floats:
    return np.diff(stage_edges(horizon, np.array([horizon.start.year]))[0])


def stage_labels(horizon: HorizonSpec) -> list[str]:
    return [day.strftime("%Y-%m-%d") for day in _offsets(horizon, horizon.start.year)[:-1]]


def starting_years(horizon: HorizonSpec, series: list[Series]) -> Ints:
    """Those from which some stage may fall within the record."""
    first, last = min(one.starts[0] for one in series), max(one.ends[-1] for one in series)
    return np.arange(1968 + int((first - stage_seconds(horizon).sum()) // YEAR), 1972 + int(last // YEAR))


def stage_means(series: Series, edges: Floats) -> tuple[Floats, Floats]:
    """By year and stage: the mean, NaN where too little is recorded; and the share that is."""
    means, cover = series.means(edges)
    cover = np.minimum(1.0, cover / series.usual_cover())
    return np.where(cover >= LEAST_COVER - 1e-9, means, np.nan), cover


def pooled_means(series: Series, edges: Floats) -> Floats:
    """By stage, from the parts that several years recorded, as for a week across New Year; NaN if too little is."""
    means, cover = series.means(edges)
    total = cover.sum(axis=0)
    with np.errstate(invalid="ignore"):
        pooled = np.nansum(means * cover, axis=0) / total
    return np.where(total >= LEAST_COVER * series.usual_cover() - 1e-9, pooled, np.nan)


def refuse_empty_stages(means: Floats, horizon: HorizonSpec, path: Path, name: str) -> None:
    if (empty := np.flatnonzero(np.isnan(means).all(axis=0))).size:
        raise InputError(
            f"{path}: no year has a record of {name} for stage {empty[0] + 1} "
            f"(from {stage_labels(horizon)[empty[0]]}); "
            f"{len(empty)} stages lack one. Give a longer record, or a horizon that it covers."
        )
