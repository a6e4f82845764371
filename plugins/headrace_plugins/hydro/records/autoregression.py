"""Inflows that persist, fitted to a record, and never negative.

A gauge's flow is a recorded ratio times what the last stage's flow makes one expect:

    flow = ratio * mean * (1 - persistence + persistence * last flow / last mean)

A stage's ratios are drawn together for all gauges, from one recorded year, and average 1, so every mean is kept. One
stage's memory alone would understate the spread of whole years, so the regression's persistence is raised until the
model's years vary as the record's do.
"""

from itertools import cycle, islice
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from headrace.base.arrays import Floats
from headrace.scenarios import generator
from headrace_plugins.hydro.records import classes

MOST_PERSISTENCE = 0.95  # of one stage
MOST_GROWTH = 0.98  # of a deviation's mean square in a stage, over the year; at 1 the variance would have no limit
BISECTIONS = 8


class Autoregression(NamedTuple):
    """By stage. An outcome's inflow is `inflows + carries * the last one`; each is (outcomes, gauges)."""

    inflows: list[Floats]
    carries: list[Floats]
    chances: list[Floats]
    usual_last: Floats  # the mean inflows before the first stage
    seasons: int  # stages in a year; there are at least as many

    def _whole_years(self) -> list[tuple[Floats, Floats, Floats]]:
        """The stages, and then the rest of their last year, so that they can come round."""
        stages = list(zip(self.inflows, self.carries, self.chances))
        return stages + stages[len(stages) % self.seasons or self.seasons : self.seasons]

    def simulate(self, records: int, years: int) -> Floats:
        """Total inflows, as (records, years, stages), after a year that is left out."""
        random, flows = generator(0, "likeness"), np.tile(self.usual_last, (records, 1))
        totals = np.empty((records, years + 1, len(self._whole_years())))
        for year in range(years + 1):
            for t, (inflows, carries, chances) in enumerate(self._whole_years()):
                drawn = chances.cumsum()[:-1].searchsorted(random.random(records))
                flows = inflows[drawn] + carries[drawn] * flows
                totals[:, year, t] = flows.sum(axis=1)
        return totals[:, 1:, : len(self.chances)]

    def moments(self) -> tuple[Floats, Floats, Floats, Floats]:
        """Exact, of the stages' totals once the start is forgotten, in the order of `weather.Moments`."""
        mean, covariance, found = self.usual_last, np.zeros((len(self.usual_last),) * 2), []
        for _ in range(2 + 36 // len(self.chances)):
            found, with_sum, summed = list[tuple[float, ...]](), 0 * mean, 0.0
            for inflows, carries, chances in self._whole_years():
                expected, usual_carry = inflows + carries * mean, chances @ carries
                mean, with_last = chances @ expected, float(usual_carry @ covariance.sum(axis=1))
                excess = expected - mean
                covariance = (excess.T * chances) @ excess + (carries.T * chances) @ carries * covariance
                summed += float(covariance.sum() + 2 * usual_carry @ with_sum)
                with_sum = usual_carry * with_sum + covariance.sum(axis=1)
                found.append((mean.sum(), covariance.sum(), with_last, summed))
        means, variances, with_previous, so_far = np.array(found[: len(self.chances)]).T
        return means, variances, with_previous, so_far


def sum_variances(fitted: Autoregression, members: Floats, stages: int) -> Floats:
    """(stages, basins): of each basin's sum so far, over years that are all like the first."""
    inflows, carries, chances = (list(islice(cycle(of_year[: fitted.seasons]), stages)) for of_year in fitted[:3])
    found = []
    for basin in members.T > 0:
        own = ([rows[:, basin] for rows in by_stage] for by_stage in (inflows, carries))
        found.append(
            Autoregression(next(own), next(own), chances, fitted.usual_last[basin], fitted.seasons).moments()[3]
        )
    return np.column_stack(found)


def _relative(years: Floats) -> tuple[Floats, Floats]:
    means = years.mean(axis=0)
    return np.divide(years, means, out=np.ones_like(years), where=means > 0), means


def _ratios(now: Floats, before: Floats, persistence: Floats) -> Floats:
    return _relative(now / (1 - persistence + persistence * before))[0]


def fit(years: Floats, follows: NDArray[np.bool_], outcomes: int, seasons: int) -> Autoregression:
    """From (years, stages, gauges), of a year or more. `follows` says which rows start a year after the one before."""
    now, means = _relative(years)
    first = np.where(follows[:, None], np.roll(now[:, seasons - 1], 1, axis=0), 1.0)
    before = np.concatenate([first[:, None], now[:, :-1]], axis=1)
    last_means = np.vstack([means[seasons - 1], means[:-1]])
    # Logarithms, so that a few floods do not decide how droughts persist.
    x, y = (np.log(table + 0.05) - np.log(table + 0.05).mean(axis=0) for table in (before, now))
    regression = ((x * y).sum(axis=(0, 1)) / (x * x).sum(axis=(0, 1)).clip(1e-12)).clip(0, MOST_PERSISTENCE)

    def model(power: float, count: int) -> Autoregression:
        persistence = (regression**power).clip(0, MOST_PERSISTENCE) * (regression > 0) * (last_means > 0)
        for _ in range(100):
            ratios = _ratios(now, before, persistence)
            growth = (persistence**2 * (ratios**2).mean(axis=0)).prod(axis=0) ** (1 / len(means))
            if not (growth > MOST_GROWTH).any():
                break
            persistence = persistence * np.where(growth > MOST_GROWTH, 0.98, 1.0)
        inflows, carries, chances = [], [], []
        for t, (mean, last) in enumerate(zip(means, last_means)):
            flows, shares = ratios[:, t] * mean, np.full(len(years), 1 / len(years))
            flows, shares = classes.outcomes(flows, count, mean) if count < len(years) else (flows, shares)
            inflows.append(flows * (1 - persistence[t]))
            carries.append(flows * persistence[t] / np.where(last > 0, last, 1.0))
            chances.append(shares)
        return Autoregression(inflows, carries, chances, last_means[0], seasons)

    wanted, low, high = years.sum(axis=(1, 2)).var(), 0.0, 2.0
    for _ in range(BISECTIONS):
        middle = (low + high) / 2
        low, high = (middle, high) if model(middle, len(years)).moments()[3][-1] > wanted else (low, middle)
    return model((low + high) / 2, outcomes)
