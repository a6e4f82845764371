"""From a record of prices: each stage's level year by year, its classes, and the shape of its hours."""

import numpy as np

from headrace.base.arrays import Floats
from headrace.core.model import Note
from headrace_plugins.hydro.records import stages
from headrace_plugins.hydro.records.dates import DAY
from headrace_plugins.hydro.records.series import Series
from headrace_plugins.hydro.records.spec import HorizonSpec
from headrace_plugins.hydro.records.weather import MOST_CORRELATION, normal_scores

PARTS = 8  # of a stage's profile
FEWEST_PAIRS = 24  # of a price and a flow in the same stage, to tie the two
LEAST_LEVEL = 0.2  # of the mean size of the prices; a mean nearer to 0 has no multiples worth the name


def price_classes(years: Floats, count: int) -> tuple[Floats, Floats]:
    """From one stage's recorded prices: the means of equal classes, the cheapest first, and their chances."""
    known = np.sort(years[np.isfinite(years)])
    classes = np.array_split(known, min(count, len(known)))
    return np.array([members.mean() for members in classes]), np.array([len(members) for members in classes]) / len(
        known
    )


def tie_to_weather(prices: Floats, totals: Floats) -> float | None:
    """The correlation of their normal scores, from (years, stages) of each; None if they hardly overlap."""
    both = np.isfinite(prices + totals)
    both &= both.sum(axis=0) > 2
    if both.sum() < FEWEST_PAIRS:
        return None
    dear, wet = (
        np.concatenate([normal_scores(column[kept], column[kept]) for column, kept in zip(table.T, both.T)])
        for table in (prices, totals)
    )
    link = dear @ wet / max(1e-12, np.linalg.norm(dear) * np.linalg.norm(wet))
    return float(np.clip(link, -MOST_CORRELATION, MOST_CORRELATION))


def has_hours(series: Series) -> bool:
    return bool(np.median(series.ends - series.starts) < DAY)


def profiles(series: Series, horizon: HorizonSpec, notes: list[Note]) -> list[list[float] | None]:
    edges = stages.stage_edges(horizon, stages.starting_years(horizon, [series]))
    found = [_profile(series, edges[:, t : t + 2]) for t in range(horizon.stages)]
    if None in found:
        text = f"Stage {found.index(None) + 1} has no profile: its hourly prices are too few, or average nearly 0."
        notes.append(Note(f"{text} Give a `profile`, as multiples or as a longer file.", True))
    return found


def _profile(series: Series, edges: Floats) -> list[float] | None:
    """From one stage's edges in each year: the mean of its sorted prices in equal parts, as multiples of their mean."""
    curves, weights = [], []
    for first, stop in series.starts.searchsorted(edges):
        values, lengths = series.values[first:stop], series.ends[first:stop] - series.starts[first:stop]
        order = np.argsort(-values)[: np.isfinite(values).sum()]
        if len(order) >= PARTS:
            hours, revenue = (np.append(0.0, terms[order].cumsum()) for terms in (lengths, lengths * values))
            curves.append(np.diff(np.interp(np.linspace(0, hours[-1], PARTS + 1), hours, revenue)) * PARTS / hours[-1])
            weights.append(hours[-1])
    if not curves:
        return None
    curve = np.average(curves, axis=0, weights=weights)
    return (curve / curve.mean()).tolist() if abs(curve.mean()) > LEAST_LEVEL * np.abs(curve).mean() else None
