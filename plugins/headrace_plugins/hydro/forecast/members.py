"""An ensemble as a Markov chain, which does not tell the plan which member is true.

After each stage the members fall into a few classes by their flow so far. The next stage's outcomes are the flows of
the class's members, and each takes the plan on to that member's next class. After the last, it takes the plan to the
saved regime that the member's flows lead to.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from headrace.base.arrays import Floats, Ints
from headrace.core.outlook import Law
from headrace.plans.operation import nearest_outcomes

MOST_CLASSES = 5
TOLD_APART = 0.05  # of the mean flow so far; classes that differ by less are one, as no gauge could part them
NO_REGIME = "usual"  # the name of a saved plan's only one


class SavedStage(NamedTuple):
    """An entry for each outcome."""

    law: Law
    flows: Floats  # by site
    prices: Floats  # their mean
    kinds: Ints  # equal for outcomes that differ in their inflows alone

    def distances(self, totals: Floats, prices: Floats | None) -> Floats:
        found = np.zeros((len(totals), len(self.flows)))
        for given, listed in ((totals, self.flows.sum(axis=1)), (prices, self.prices)):
            if given is not None and np.ptp(listed):
                found += ((given[:, None] - listed) / listed.std()) ** 2
        return found


class Draws(NamedTuple):
    """One stage's outcomes: a member's flows, with the rest of one saved outcome."""

    members: Ints
    outcomes: Ints
    law: Law  # over the saved regimes, and then the classes


def _parting(ranked: Floats, even: int, reach: int) -> int:
    """Where a class ends: at its even share of the members, or nearby at a gap wider than all the rest there."""
    first = max(0, even - 1 - reach)
    gaps = np.diff(ranked[first : even + reach + 1])
    if 2 * gaps.max() > gaps.sum():
        return first + int(gaps.argmax()) + 1
    return int(ranked.searchsorted(ranked[even - 1], "right"))


def classes(so_far: Floats) -> Ints:
    """From the driest. A class has several members, and members with equal flows are never parted."""
    count = int(np.clip(round(math.sqrt(len(so_far) / 2)), 1, MOST_CLASSES))
    ranked, cuts, start = np.sort(so_far), list[float](), 0
    least = max(2, len(ranked) // (2 * count))
    stops = [_parting(ranked, len(ranked) * k // count, len(ranked) // (2 * count) + 1) for k in range(1, count)]
    for stop, later in zip(stops, [*stops[1:], len(ranked)]):
        below, above = ranked[start:stop], ranked[stop : later if later > stop else None]
        if min(len(below), len(ranked) - stop) >= least and above.mean() - below.mean() > TOLD_APART * ranked.mean():
            cuts.append(ranked[stop])
            start = stop
    return np.searchsorted(cuts, so_far, "right")


def chain(
    flows: Floats, seconds: Sequence[float], saved: Sequence[SavedStage], prices: Sequence[float | None], regime: int
) -> list[Draws]:
    """`flows` is (members, stages, sites), and `prices` are the forward ones. `regime` is the one at the start."""
    totals, regimes, members = flows.sum(axis=2), len(saved[0].law.chances), np.arange(len(flows))
    so_far = (totals * seconds[: len(saved)]).cumsum(axis=1)
    classed = [classes(column) for column in so_far.T[:-1]]
    count = regimes + max((int(numbers.max()) + 1 for numbers in classed), default=0)
    mix, walked, found = np.eye(regimes)[regime], np.full(len(flows), regime), list[Draws]()
    for k, stage in enumerate(saved):
        shares = np.bincount(stage.kinds, mix @ stage.law.chances).astype(float)
        kinds = np.flatnonzero(shares)
        member, kind = members.repeat(len(kinds)), np.tile(kinds, len(flows))
        outcomes = np.unique(stage.kinds, return_index=True)[1][kind]
        chances = np.tile(shares[kind] / len(flows), (count, 1))
        if k:
            for number in np.unique(classed[k - 1]):
                within = classed[k - 1] == number
                chances[regimes + number] = shares[kind] * within[member] / within.sum()
        forward = None if prices[k] is None else np.full(len(flows), prices[k])
        if k < len(classed):
            following, walked = regimes + classed[k][member], _after(stage, walked, totals[:, k], forward)
        else:
            price = stage.prices[outcomes] if forward is None else forward[member]
            following = _after(stage, walked[member], totals[member, k], price)
        found.append(Draws(member, outcomes, Law(chances, np.tile(following, (count, 1)))))
        mix = mix @ stage.law.moves()
    return found


def _after(stage: SavedStage, regimes: Ints, totals: Floats, prices: Floats | None) -> Ints:
    """As in a decision: the regime that the nearest of the saved outcomes leaves."""
    nearest = nearest_outcomes(stage.distances(totals, prices).round(9), stage.law.chances[regimes])
    return np.asarray(stage.law.following[regimes, nearest])


def at_price(stage: SavedStage, price: float, price_regimes: int) -> Law:
    """The stage's law when its price is known: each outcome leaves the price regime of the nearest saved price."""
    chances, following = stage.law
    nearest = nearest_outcomes(np.abs(stage.prices - price)[None], chances.sum(axis=0)[None])[0]
    of_price = following[chances[:, nearest].argmax(), nearest] % price_regimes
    return Law(chances, following - following % price_regimes + of_price)


def regime_names(saved: Sequence[str], count: int) -> list[str]:
    """For a law with this many rows."""
    names = list(saved or [NO_REGIME])
    prefix = "forecast_" + "_" * max(
        (len(name) for name in names if name.casefold().startswith("forecast_")), default=0
    )
    return names + [f"{prefix}{number}" for number in range(1, count - len(names) + 1)] if count > 1 else list(saved)


def as_written(law: Law, outcome: int, names: Sequence[str], first: int) -> dict[str, Any]:
    """An outcome's `probability` and `next`. Regimes that the law lacks are given the row of `first`."""
    if not names:
        return {"probability": float(law.chances[0, outcome]), "next": None}
    rows = [row if row < len(law.chances) else first for row in range(len(names))]
    return {
        "probability": dict(zip(names, law.chances[rows, outcome].tolist())),
        "next": {name: names[after] for name, after in zip(names, law.following[rows, outcome].tolist())},
    }
