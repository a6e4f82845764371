"""Regimes of the weather, fitted to a record.

Each stage's total flow becomes a normal score within its season, and an index remembers the scores:

    index = (memory * index + (1 - memory) * score) / spread

A regime is one of several equally likely classes of the index. Forty years cannot fill a table of transitions, so a
regime's chances come from a Gaussian with the record's correlation between the index and the next score. They are then
rescaled until the mix of regimes keeps each stage's own law. The memory is the one whose years vary most like
the record's.
"""

from collections.abc import Sequence
from functools import reduce
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from headrace.base.arrays import Floats, Ints
from headrace.core.outlook import Law

MONTHLY_MEMORIES = (0.0, 0.15, 0.3, 0.4, 0.5, 0.6, 0.7)
BOOSTS = (1.0, 1.1, 1.2)  # of the correlation, for what a few classes lose of it
MOST_CORRELATION = 0.97
POINTS = 8  # that stand for one class of a normal variable
ROUGH, FINE = (3, 1e-3), (40, 1e-9)  # passes round the year, and the error left in a stage's law: to compare, to keep
MOST_RESCALINGS = 2000
MOST_LINGERING = 0.7  # the share of a regime's effect that may be left after a year; more would never let go
REGIMES_FROM_YEARS = ((30, 5), (10, 3))
_NAMES = {
    2: ("dry", "wet"),
    3: ("dry", "usual", "wet"),
    4: ("very_dry", "dry", "wet", "very_wet"),
    5: ("very_dry", "dry", "usual", "wet", "very_wet"),
    6: ("driest", "very_dry", "dry", "wet", "very_wet", "wettest"),
    7: ("driest", "very_dry", "dry", "usual", "wet", "very_wet", "wettest"),
}


def supported_regimes(years: int) -> int:
    return next((count for least, count in REGIMES_FROM_YEARS if years >= least), 1)


def regime_names(count: int) -> list[str]:
    """The driest first."""
    return list(_NAMES.get(count) or (f"wetness_{number}" for number in range(1, count + 1)))


def normal_scores(figures: Floats, sample: Floats) -> Floats:
    """Of figures, against a sample that may have gaps. Equal figures share a score."""
    levels, counts = np.unique(sample[np.isfinite(sample)], return_counts=True)
    if not len(levels):
        return np.full(np.shape(figures), np.nan)
    return np.where(
        np.isnan(figures), np.nan, ndtri(np.interp(figures, levels, (counts.cumsum() - counts / 2) / counts.sum()))
    )


def _points(chances: Floats) -> Floats:
    """Equally likely values of a normal variable within each of its classes, along a new last axis."""
    shares = chances.cumsum(axis=-1)[..., None] - chances[..., None] * (np.arange(POINTS) + 0.5) / POINTS
    return ndtri(shares.clip(1e-9, 1 - 1e-9))


def linked(before: Floats, after: Floats, correlation: Floats | float) -> Floats:
    """The chances of `after`'s classes, for each of `before`'s, if two normal variables have this correlation."""
    link = np.asarray(correlation)[..., None, None, None]
    edges = ndtri(after.cumsum(axis=-1).clip(0, 1))[..., None, None, :]
    below = ndtr((edges - link * _points(before)[..., None]) / np.sqrt(1 - link**2)).mean(axis=-2)
    return (np.diff(below, axis=-1, prepend=0.0) + 1e-12) * (after[..., None, :] > 0)


def rescaled(chances: Floats, before: Floats, after: Floats, error: float = FINE[1]) -> Floats:
    """Sinkhorn's scaling: rows that sum to 1, and whose mix by `before` is `after`."""
    for _ in range(MOST_RESCALINGS):
        chances = chances / chances.sum(axis=1, keepdims=True)
        if np.abs((mixed := before @ chances) - after).sum() < error:
            break
        chances = chances * (after / np.maximum(mixed, 1e-300))
    return chances / chances.sum(axis=1, keepdims=True)


class Moments(NamedTuple):
    """Of the stages' total inflows, an entry a stage."""

    means: Floats
    variances: Floats
    with_previous: Floats  # the covariance
    so_far: Floats  # the variance of the sum from the first stage on


def moments(laws: Sequence[Law], totals: Sequence[Floats], mix: Floats) -> Moments:
    """Exact, from this mix of regimes."""
    found, summed = [], 0.0
    last = running = np.zeros(len(mix))  # the mean excess of the last stage, and of all so far, within each regime
    for law, total in zip(laws, totals):
        mean = mix @ law.chances @ total
        ahead, variance = law.chances @ (total - mean), mix @ law.chances @ (total - mean) ** 2
        summed += float(variance + 2 * running @ ahead)
        found.append((mean, variance, last @ ahead, summed))
        last, carried, mix = (
            np.bincount(law.following.ravel(), (law.chances * weights).ravel(), len(mix)).astype(float)
            for weights in (mix[:, None] * (total - mean), running[:, None], mix[:, None])
        )
        running = last + carried
    return Moments(*np.array(found).T)


class Index(NamedTuple):
    """The memory of the weather. `sample` holds the total inflows that it is fitted to, as (years, seasons)."""

    sample: Floats
    memory: float
    regimes: int

    def _scores(self, totals: Floats, first_season: int) -> Floats:
        scores, seasons = np.empty(len(totals)), self.sample.shape[1]
        for k in range(min(seasons, len(totals))):
            scores[k::seasons] = normal_scores(totals[k::seasons], self.sample[:, (first_season + k) % seasons])
        return scores

    def _smoothed(self, scores: Floats) -> Floats:
        """It starts afresh after a gap."""
        index, smoothed = np.nan, []
        for score in scores.tolist():
            smoothed.append(index := score if index != index else self.memory * index + (1 - self.memory) * score)
        return np.array(smoothed)

    def statistics(self) -> tuple[float, Floats]:
        """The spread of the smoothed scores; and by season, their correlation with its score."""
        scores, seasons = self._scores(self.sample.ravel(), 0), self.sample.shape[1]
        smoothed = self._smoothed(scores)
        before = np.append(np.nan, smoothed[:-1])
        products = np.nan_to_num([before * scores, before**2 + 0 * scores, scores**2 + 0 * before])
        sums, reach = products.reshape(3, -1, seasons).sum(axis=1), seasons // 12
        cross, *squares = sum(np.roll(sums, shift, axis=1) for shift in range(-reach, reach + 1)) + sums
        return float(np.nanstd(smoothed)) or 1.0, cross / np.sqrt(np.prod(squares, axis=0)).clip(1e-12)

    def classes(self, index: Floats) -> Ints:
        return np.searchsorted(ndtri(np.arange(1, self.regimes) / self.regimes), index, side="right")

    def regimes_after(self, totals: Floats, first_season: int) -> Floats:
        """After each of these totals in a row; NaN after a gap."""
        index = self._smoothed(self._scores(totals, first_season)) / self.statistics()[0]
        return np.where(np.isnan(index), np.nan, self.classes(index))


def _chain(
    index: Index, spread: float, correlations: Floats, stage_chances: Floats, effort: tuple[int, float]
) -> tuple[list[Law], Floats]:
    """From the stages' own chances over whole years, (stages, outcomes): their laws, and the usual first mix."""
    even = np.full(index.regimes, 1 / index.regimes)
    centres, scores = _points(even).mean(axis=-1), _points(stage_chances).mean(axis=-1)
    reached = index.memory * centres[:, None] + (1 - index.memory) * scores[:, None, :] / spread
    following = index.classes(reached).astype(np.int64)
    leads_to = following[..., None] == np.arange(index.regimes)
    chances = linked(
        even, stage_chances, np.resize(correlations, len(stage_chances)).clip(-MOST_CORRELATION, MOST_CORRELATION)
    )
    (passes, error), mix = effort, even
    for _ in range(passes):
        first = mix
        for t in range(len(stage_chances)):
            chances[t] = rescaled(chances[t], mix, stage_chances[t], error)
            mix = mix @ (chances[t, :, :, None] * leads_to[t]).sum(axis=1)
        if np.abs(mix - first).sum() < 100 * error:
            break
    return [Law(*pair) for pair in zip(chances, following)], first


def _lingers(laws: Sequence[Law]) -> bool:
    sizes = np.sort(np.abs(np.linalg.eigvals(reduce(np.matmul, (law.moves() for law in laws)))))
    return bool(sizes[-2] > MOST_LINGERING)


def _padded(rows: Sequence[Floats]) -> Floats:
    width = max(map(len, rows))
    return np.array([np.pad(row, (0, width - len(row))) for row in rows])


def _recorded_spreads(sample: Floats) -> Floats:
    """The variance of the sum of one year and of two, and the covariance of neighbouring stages, summed."""
    usual = np.isfinite(sample).any(axis=0)
    excess = np.zeros_like(sample)
    excess[:, usual] = sample[:, usual] - np.nanmean(sample[:, usual], axis=0)
    yearly = excess.sum(axis=1)
    products = [yearly**2, (yearly[1:] + yearly[:-1]) ** 2, (excess[:, 1:] * excess[:, :-1]).sum(axis=1)]
    return np.array(
        [product[np.isfinite(product)].mean() if np.isfinite(product).any() else np.nan for product in products]
    )


def fit(sample: Floats, count: int, totals: Sequence[Floats], chances: Sequence[Floats]) -> tuple[Index, list[Law]]:
    """`totals` and `chances` are those of each stage's outcomes, the driest first, over whole years."""
    seasons, padded, wanted = sample.shape[1], _padded(chances), _recorded_spreads(sample)
    year, tried = list(_padded(totals)[:seasons]), list[tuple[bool, float, int, Index, float, Floats]]()
    for memory in MONTHLY_MEMORIES:
        index = Index(sample, memory ** (12 / seasons), count)
        spread, correlations = index.statistics()
        for boost in BOOSTS:
            laws, mix = _chain(index, spread, boost * correlations, padded[:seasons], ROUGH)
            found = moments(2 * laws, 2 * year, mix)
            spreads = np.array([found.so_far[seasons - 1], found.so_far[-1], found.with_previous[1:seasons].sum()])
            errors = (spreads - wanted) / np.maximum(wanted[[0, 1, 0]] * [1, 2, 1], 1e-300)
            tried.append(
                (_lingers(laws), round(float(np.nansum(errors**2)), 9), len(tried), index, spread, boost * correlations)
            )
    *_, index, spread, correlations = min(tried)
    laws = _chain(index, spread, correlations, padded, FINE)[0]
    return index, [Law(law.chances[:, : len(row)], law.following[:, : len(row)]) for law, row in zip(laws, chances)]
