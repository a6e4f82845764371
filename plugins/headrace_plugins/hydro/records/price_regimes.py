"""Regimes of the price level, fitted to a record.

A stage's recorded prices fall into a few classes, parted where that keeps the most of their variance. The class of
one stage is the regime before the next. With some chance the class stays, and otherwise it is drawn afresh. That
chance is the least at which the yearly mean price varies as much as in the record.
"""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from headrace.base.arrays import Floats, Ints
from headrace.core.outlook import Law
from headrace_plugins.hydro.records.weather import moments, rescaled

STAYS = 1 - np.geomspace(1, 0.045, 40)  # chances for a month; a higher one would keep a crisis for a decade
QUANTILES = 120  # that stand for a stage's recorded prices, however many those are
LEAST_SHARE = 0.08  # of the years, in a class
SETTLING_PASSES = 4  # round the year
_NAMES = {2: ("cheap", "dear"), 3: ("cheap", "middling", "dear")}


def regime_names(count: int) -> list[str]:
    """The cheapest first."""
    return list(_NAMES.get(count) or (f"price_{number}" for number in range(1, count + 1)))


def yearly_means(table: Floats, seasons: int) -> Floats:
    """From (years, stages): the mean of each complete year's first `seasons` stages."""
    means = table[:, :seasons].mean(axis=1)
    return np.asarray(means[np.isfinite(means)])


def _quantiles(table: Floats) -> Floats:
    """(stages, `QUANTILES`): the means of equal slices of each stage's sorted prices."""
    found = []
    for years in table.T:
        known = np.sort(years[np.isfinite(years)])
        sums = np.interp(np.linspace(0, len(known), QUANTILES + 1), range(len(known) + 1), np.append(0, known.cumsum()))
        found.append(np.diff(sums) * QUANTILES / len(known))
    return np.array(found)


def _edges(quantiles: Floats, count: int, least: int) -> list[int]:
    """Fisher's optimal partition, with the same edges in every stage."""
    width = quantiles.shape[1]
    sums = np.column_stack([np.zeros(len(quantiles)), quantiles.cumsum(axis=1)])
    sizes = np.arange(width + 1) - np.arange(width + 1)[:, None]
    kept = np.where(sizes >= least, ((sums[:, None] - sums[:, :, None]) ** 2).sum(axis=0) / sizes.clip(1), -np.inf)
    best, starts = kept[0], []
    for _ in range(count - 1):
        starts.append((best[:, None] + kept).argmax(axis=0))
        best = (best[:, None] + kept).max(axis=0)
    edges = [width]
    for start in starts[::-1]:
        edges.append(int(start[edges[-1]]))
    return [0, *edges[::-1]]


class PriceChain(NamedTuple):
    levels: Floats  # (stages, outcomes), the cheapest first
    shares: Floats  # of the outcomes
    law: Law  # the same in every stage
    limits: Floats  # (stages, regimes - 1): the prices that part the classes

    @property
    def mix(self) -> Floats:
        return np.bincount(self.law.following[0], self.shares).astype(float)


def fit(table: Floats, regimes: int, outcomes: int, seasons: int) -> PriceChain:
    """`table` is (years, stages), with NaN in a gap."""
    quantiles = _quantiles(table)
    edges = _edges(quantiles, regimes, min(int(LEAST_SHARE * QUANTILES), QUANTILES // regimes))
    parts = np.ones(regimes, np.int64)
    for _ in range(min(outcomes, QUANTILES) - regimes):
        parts[(np.diff(edges) / parts).argmax()] += 1
    slices = [part for pair, count in zip(pairwise(edges), parts) for part in np.array_split(np.arange(*pair), count)]
    levels = np.column_stack([quantiles[:, part].mean(axis=1) for part in slices])
    shares, mix = np.array(list(map(len, slices))) / QUANTILES, np.diff(edges) / QUANTILES
    following, year = np.tile(np.arange(regimes).repeat(parts), (regimes, 1)), levels[:seasons]
    within = (following == np.arange(regimes)[:, None]) * shares / mix[:, None]
    laws = [Law(stay * within + (1 - stay) * shares, following) for stay in STAYS ** (12 / seasons)]
    spreads = np.sqrt([moments([law] * len(year), list(year), mix).so_far[-1].clip(0) for law in laws]) / len(year)
    recorded = yearly_means(table, seasons)
    chosen = min(int(spreads.searchsorted(recorded.std() if len(recorded) else 0.0)), len(laws) - 1)
    inner = np.array(edges[1:-1])
    return PriceChain(levels, shares, laws[chosen], (quantiles[:, inner - 1] + quantiles[:, inner]) / 2)


def joint_laws(weather: Sequence[Law], given: Sequence[Floats], chain: PriceChain) -> list[Law]:
    """Of each inflow with each price, after each regime of the weather with each of the price.

    `given` has each stage's chances of the prices for each inflow, which tie the two. The prices' chances are then
    rescaled, so that the mix of regimes keeps each stage's own law.
    """
    count, laws = len(chain.mix), list[Law]()
    mix = np.kron(np.full(len(weather[0].chances), 1 / len(weather[0].chances)), chain.mix)
    for _ in range(SETTLING_PASSES):
        laws = []
        for law, tie in zip(weather, given):
            tilted = (chain.law.chances[:, None] * tie / chain.shares).reshape(-1, len(chain.shares))
            masses = np.einsum("wp,wk->pk", mix.reshape(-1, count), law.chances).ravel()
            prices = rescaled(tilted, masses, chain.shares).reshape(count, len(tie), -1)
            chances = law.chances[:, None, :, None] * prices
            following: Ints = count * law.following[:, None, :, None] + chain.law.following[:, None]
            laws.append(Law(chances.reshape(len(mix), -1), following.reshape(len(mix), -1)))
            mix = mix @ laws[-1].moves()
    return laws


def price_regime_count(regimes: Sequence[str]) -> int:
    """From a plan's names, in which the price's regime is last and varies fastest; 1 if it has none."""
    for count in range(2, len(regimes) + 1):
        if len(regimes) % count == 0 and all(map(str.endswith, regimes, regime_names(count) * len(regimes))):
            return count
    return 1
