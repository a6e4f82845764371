"""Explicit stages that stand for a sample of recorded years."""

from collections.abc import Sequence
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from headrace.base.arrays import Floats
from headrace.base.words import span
from headrace.core.model import Note
from headrace.core.outlook import Law
from headrace_plugins.hydro.gauges.spec import OutcomeSpec, StageSpec
from headrace_plugins.hydro.records import classes, price_regimes, weather
from headrace_plugins.hydro.records.prices import price_classes, tie_to_weather

FEW_YEARS = 5
Outcomes = tuple[Floats, Floats]  # of a stage: the inflows, (outcomes, gauges) with the driest first, and their chances


class Sample(NamedTuple):
    """Each table has a row for each starting year, and NaN in a gap."""

    local: Floats  # (years, stages, gauges)
    means: Floats  # (stages, gauges)
    seasons: Floats  # the total inflows over one whole year, whatever the horizon
    prices: Floats  # (years of the price record, stages)
    prices_beside: Floats  # the same, for the years of `local`


class Sizes(NamedTuple):
    outcomes: int
    regimes: int
    prices: int
    price_regimes: int = 1


class Fitted(NamedTuple):
    stages: list[StageSpec]
    regimes: list[str] | None
    memory: float
    notes: list[Note]
    price_limits: list[list[float]] | None = None  # by stage: the prices that part their regimes


def fit_stages(sample: Sample, sizes: Sizes, outcomes: Sequence[Outcomes] = ()) -> Fitted:
    """`outcomes` are each stage's inflows, if they have been fitted in another way."""
    known = [stage[np.isfinite(stage).all(axis=1)] for stage in sample.local.transpose(1, 0, 2)]
    outcomes = outcomes or [classes.outcomes(years, sizes.outcomes, mean) for years, mean in zip(known, sample.means)]
    inflows, chances = zip(*outcomes)
    counts = list(map(len, known))
    few = min(counts) < FEW_YEARS
    notes = [
        Note(
            f"Each stage's outcomes come from {span(counts)} recorded years."
            + (" So few understate the risk." if few else ""),
            few,
        )
    ]
    laws, names, memory = list(map(Law.independent, chances)), None, 0.0
    if sizes.regimes > 1:
        index, laws = _weather(sample.seasons, sizes, [stage.sum(axis=1) for stage in inflows], list(chances))
        names, memory = weather.regime_names(sizes.regimes), index.memory
        notes.append(Note(f"The weather persists, in {len(names)} regimes: {', '.join(names)}."))
    link = _price_link(sample, sizes.prices, notes) if sizes.prices > 1 else 0.0
    chain, levels, given = None, list[Any]([[None]] * len(laws)), [np.ones((len(shares), 1)) for shares in chances]
    if sizes.price_regimes > 1:
        chain = price_regimes.fit(sample.prices, sizes.price_regimes, sizes.prices, sample.seasons.shape[1])
    if sizes.prices > 1:
        for t, years in enumerate(sample.prices.T):
            prices, shares = (chain.levels[t], chain.shares) if chain else price_classes(years, sizes.prices)
            levels[t] = prices.tolist()
            given[t] = weather.rescaled(weather.linked(chances[t], shares, link), chances[t], shares)
    if chain:
        laws, of_price = price_regimes.joint_laws(laws, given, chain), price_regimes.regime_names(sizes.price_regimes)
        names = [f"{flow}_{price}" for flow in names for price in of_price] if names else of_price
        notes.append(Note(f"The price persists, in {len(of_price)} regimes: {', '.join(of_price)}."))
    else:
        laws = [
            Law((law.chances[:, :, None] * tie).reshape(len(law.chances), -1), law.following.repeat(tie.shape[1], 1))
            for law, tie in zip(laws, given)
        ]
    stages = []
    for rows, prices, law, mean in zip(inflows, levels, laws, np.nanmean(sample.prices, axis=0)):
        pairs = zip(product(rows, prices), law.chances.T, law.following.T)
        listed = [_outcome(row, price, shares, following, names) for (row, price), shares, following in pairs]
        stages.append(StageSpec.model_construct(price=float(mean), outcomes=listed))
    return Fitted(stages, names, memory, notes, chain.limits.tolist() if chain else None)


def _weather(
    seasons: Floats, sizes: Sizes, totals: list[Floats], chances: list[Floats]
) -> tuple[weather.Index, list[Law]]:
    """The rest of the horizon's last year is filled in, so that the weather can come round."""
    stages = len(totals)
    for years in seasons.T[stages % seasons.shape[1] or seasons.shape[1] :]:
        known = years[np.isfinite(years), None] if np.isfinite(years).any() else np.zeros((1, 1))
        rows, shares = classes.outcomes(known, sizes.outcomes, known.mean(axis=0))
        totals, chances = [*totals, rows[:, 0]], [*chances, shares]
    index, laws = weather.fit(seasons, sizes.regimes, totals, chances)
    return index, laws[:stages]


def _price_link(sample: Sample, count: int, notes: list[Note]) -> float:
    years = np.isfinite(sample.prices).sum(axis=0).tolist()
    link = tie_to_weather(sample.prices_beside, sample.local.sum(axis=2))
    text = f"Each stage's prices come from {span(years)} recorded years"
    if min(years) < count:
        notes.append(Note(f"{text}, too few for {count} outcomes. Give a longer record of prices.", True))
    elif link is None:
        notes.append(Note(f"{text}. These hardly overlap the flows', so prices are independent of the weather."))
    else:
        notes.append(Note(f"{text}, and have a correlation of {link:.2f} with the inflows."))
    return link or 0.0


def _outcome(
    inflow: Floats, price: float | None, chances: Floats, following: Any, names: list[str] | None
) -> OutcomeSpec:
    if names is None:
        return OutcomeSpec.model_construct(inflow=inflow.tolist(), probability=float(chances[0]), price=price)
    after = {name: names[k] for name, k in zip(names, following)}
    reached = names[following[0]] if len(set(following)) == 1 else after
    probability = dict(zip(names, chances.tolist()))
    return OutcomeSpec.model_construct(inflow=inflow.tolist(), probability=probability, next=reached, price=price)
