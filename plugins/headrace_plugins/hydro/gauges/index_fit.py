"""Indices of wetness, fitted to a record. `indices.py` has the equations.

1. The gauges are grouped by how their wet and dry spells go together (k-means), with the large basins counting most.
2. A gauge's loads are the non-negative regression of its flow on the indices before it.
3. A recorded flow, over what the indices made one expect, is a ratio. Each season's ratios are drawn together, from
   one recorded year, and average 1, so every mean is kept.
4. Each index's rate is the one under which the basins' years and spells vary most like the record's. A regression
   on the last indices sees only the next stage, so the loads are then scaled, by basin, toward the same end.
"""

import warnings
from functools import cache
from typing import NamedTuple

import numpy as np

from headrace.base.arrays import Floats, Ints
from headrace_plugins.hydro.gauges.basins import SPELLS, Basins, spell_spreads
from headrace_plugins.hydro.gauges.index_moments import Drawn, sum_moments
from headrace_plugins.hydro.gauges.indices import Indices, Seasons
from headrace_plugins.hydro.records import classes

MOST_CHOSEN = 10  # indices, unless more are asked for
MONTHLY_MEMORIES = (0.05, 0.2, 0.35, 0.5, 0.7)  # the share of an index that is left after a month
ERROR_OF_AN_INDEX = 0.02  # what one more must gain, where none will do
MOST_LOAD = 0.95  # of a gauge, on all the indices
SCALINGS, LEAST_SCALE, MOST_SCALE = 6, 0.6, 1.6  # of the loads: rounds, and how far they may move
AS_RECORDED = 1.1  # times the record's spread of years, or that many times less
SPELL_WEIGHTS = (1.0, 0.3, 0.2)  # a record holds fewer long spells, so it says less of them
SPELL_MEMORY = 0.6  # after a month: of the smoothed flows by which gauges are grouped
SCALING_STEP = 0.7  # of the misfit; a whole step overshoots where the memory is long


class FittedIndices(NamedTuple):
    """By season, with the driest outcome first."""

    indices: Indices
    ratios: list[Floats]  # (outcomes, gauges)
    chances: list[Floats]

    def year(self, means: Floats, volumes: Floats) -> list[Drawn]:
        by_season = zip(means, self.ratios, self.chances, volumes)
        return [
            Drawn(self.indices.step(mean), ratios * mean, chances, volume)
            for mean, ratios, chances, volume in by_season
        ]


class _Record:
    """What the fit needs to know of a record, whatever the number of indices."""

    def __init__(self, seasons: Seasons, basins: Basins) -> None:
        (self.flows, self.means, self.volumes), self.members = seasons, basins.members
        self.is_known = np.isfinite(self.flows.sum(axis=2))
        self.relative = np.divide(self.flows, self.means, out=0 * self.flows + 1, where=self.means > 0)
        recorded, self.water = self.is_known.any(axis=0), self.volumes @ self.means
        sizes = self.water @ self.members
        self.spreads = spell_spreads(self.volumes[recorded] @ self.flows[:, recorded] @ self.members)
        self.spreads[self.spreads <= 1e-9 * sizes] = np.nan
        # A basin counts by the root of its water, so that a great river does not drown the others.
        self.by_basin = self.members / np.sqrt(sizes if sizes[0] else 1.0)
        self.worth = self.by_basin.sum(axis=1)  # of a m3/s at each gauge

    def groups(self, count: int) -> Floats:
        """The one with the most water first."""
        labels = np.zeros(len(self.worth), np.int64) if count == 1 else self._clusters(count)
        groups = np.eye(count)[labels].T * self.worth / self.worth.max()
        return np.asarray(groups[np.argsort(-groups @ self.water, kind="stable")].round(6))

    def _clusters(self, count: int) -> Ints:
        from scipy.signal import lfilter
        from sklearn.cluster import KMeans
        from sklearn.exceptions import ConvergenceWarning

        logs = np.log(self.relative[self.is_known] + 0.05)
        spells = lfilter([1.0], [1.0, -(SPELL_MEMORY ** (12 / len(self.means)))], logs - logs.mean(axis=0), axis=0)
        points, weights = (spells / spells.std(axis=0).clip(1e-9)).T, self.water * self.worth
        with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):  # alike gauges leave a group empty
            clusters = KMeans(count, n_init=8, random_state=0).fit(points, sample_weight=weights + 1e-12)
        return np.asarray(clusters.labels_)

    def regressed(self, groups: Floats, rates: Floats) -> tuple[Indices, Floats]:
        """Also the indices before each recorded stage."""
        from scipy.optimize import nnls

        indices = Indices(groups, rates, 0 * groups.T)
        before = indices.along(np.concatenate(self.flows), self.means)[:-1].reshape(*self.is_known.shape, -1)
        basis, triangle = np.linalg.qr(before[self.is_known] - 1)
        loads = np.array([nnls(triangle, column)[0] for column in (self.relative[self.is_known] - 1).T @ basis])
        return indices._replace(loads=_capped(loads)), before

    def ratios(self, indices: Indices, before: Floats) -> list[Floats]:
        """By season: those of its recorded years."""
        ratios, found = self.relative / (1 + (before - 1) @ indices.loads.T), []
        for season, known in enumerate(self.is_known.T):
            rows = ratios[known, season] if known.any() else np.ones((1, len(self.worth)))
            found.append(_averaging_one(rows, np.full(len(rows), 1 / len(rows))))
        return found

    def outcome_years(self, ratios: list[Floats], count: int) -> list[tuple[Ints, Floats]]:
        return [classes.representatives(rows * means @ self.members, count) for rows, means in zip(ratios, self.means)]

    def fitted(self, indices: Indices, ratios: list[Floats], years: list[tuple[Ints, Floats]]) -> FittedIndices:
        """A few years vary less than all, so each gauge's are moved apart, though not below its lowest on record."""
        chances = [shares for _, shares in years]
        chosen = [_averaging_one(rows[kept], shares) for rows, (kept, shares) in zip(ratios, years)]
        wanted = sum(means**2 * rows.var(axis=0) for means, rows in zip(self.means, ratios))
        found = sum(means**2 * (shares @ (rows - 1) ** 2) for means, shares, rows in zip(self.means, chances, chosen))
        widening = np.sqrt(np.divide(wanted, found, out=np.ones_like(self.worth), where=found > 1e-9 * wanted))
        widened = [
            _averaging_one(np.maximum(1 + widening * (rows - 1), every.min(axis=0)), shares)
            for rows, every, shares in zip(chosen, ratios, chances)
        ]
        return FittedIndices(indices, widened, chances)

    def misfits(self, fitted: FittedIndices) -> Floats:
        """(spells, basins): the logarithm of the model's spread over the record's; 0 where the record does not say."""
        year = fitted.year(self.means, self.volumes)
        variances = sum_moments(year, self.members, max(SPELLS) * len(year)).so_far[np.array(SPELLS) * len(year) - 1]
        return np.nan_to_num(np.log(np.sqrt(variances.clip(1e-300)) / self.spreads))


def _capped(loads: Floats) -> Floats:
    return np.asarray(loads * (MOST_LOAD / loads.sum(axis=1).clip(MOST_LOAD))[:, None]).round(4)


def _averaging_one(rows: Floats, chances: Floats) -> Floats:
    means = chances @ rows
    return np.divide(rows, means, out=np.ones_like(rows), where=means > 0)


def _error(misfits: Floats) -> float:
    return round(float((SPELL_WEIGHTS @ misfits**2).sum()), 9)


def _best_rates(record: _Record, groups: Floats) -> Floats:
    """The best one for all the indices; and then for each in turn, its own."""
    choices = (1 - np.array(MONTHLY_MEMORIES) ** (12 / len(record.means))).tolist()

    @cache
    def error(rates: tuple[float, ...]) -> float:
        indices, before = record.regressed(groups, np.array(rates))
        ratios = record.ratios(indices, before)
        every_year = [np.full(len(rows), 1 / len(rows)) for rows in ratios]
        return _error(record.misfits(FittedIndices(indices, ratios, every_year)))

    best = min(((rate,) * len(groups) for rate in choices), key=error)
    for k in range(len(groups)):
        best = min(((*best[:k], rate, *best[k + 1 :]) for rate in choices), key=error)
    return np.array(best)


def _with_count(record: _Record, count: int, outcomes: int) -> tuple[FittedIndices, Floats]:
    """Also its misfits."""
    regressed, before = record.regressed(groups := record.groups(count), _best_rates(record, groups))
    ratios = record.ratios(regressed, before)
    years, scales, found = record.outcome_years(ratios, outcomes), np.ones(len(record.worth)), []
    for _ in range(SCALINGS):
        indices = regressed._replace(loads=_capped(regressed.loads * scales[:, None]))
        fitted = record.fitted(indices, record.ratios(indices, before), years)
        found.append((fitted, misfits := record.misfits(fitted)))
        by_gauge = record.by_basin @ np.average(misfits, axis=0, weights=SPELL_WEIGHTS) / record.worth
        scales = (scales * np.exp(-SCALING_STEP * by_gauge)).clip(LEAST_SCALE, MOST_SCALE)
    return min(found, key=lambda pair: _error(pair[1]))


def fit(seasons: Seasons, basins: Basins, count: int | None, outcomes: int) -> FittedIndices:
    """Without a `count`, the fewest with which each large basin's years vary as recorded; or else the nearest."""
    record, tried = _Record(seasons, basins), []
    for number in [count] if count else range(1, min(MOST_CHOSEN, len(basins.names), len(record.worth)) + 1):
        fitted, misfits = _with_count(record, number, outcomes)
        if np.abs(misfits[0]).max() <= np.log(AS_RECORDED):
            return fitted
        tried.append((_error(misfits) + ERROR_OF_AN_INDEX * number, fitted))
    return min(tried, key=lambda trial: trial[0])[1]
