"""Information states from following a solved plan.

Stage by stage, each state has typical stocks. The plan's step is taken from them under every outcome, and those
pairs of state and outcome are sorted into classes by what they lead to. The classes are the next states.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from headrace.base.arrays import Floats, Ints
from headrace.capabilities import Priced
from headrace.core.information import OTHER_STARTS, InformationTable, Observable
from headrace.scenarios import SETTLING_CYCLES
from headrace.workers import Workers

PARTS = 2  # fixed, so that nothing depends on the workers
LEAST_MASS = 1e-12


class States(NamedTuple):
    """One row a state."""

    regimes: Ints
    masses: Floats
    stocks: Floats
    prices: Floats


class Sorting(NamedTuple):
    features: Callable[[Floats, Floats, Floats], Floats]  # from the pairs' stocks, prices and masses
    classes: Callable[[Floats, Floats, int], Ints]  # from their features and masses: so many at most, without a gap
    most: int  # classes, in each regime


def follow(
    model: Observable, teacher: Priced, sorting: Sorting, workers: Workers
) -> tuple[InformationTable, list[States]]:
    """Also the states that each stage reaches."""
    outlook, regimes = model.outlook, np.arange(model.outlook.count)
    masses = (1 - OTHER_STARTS) * outlook.mean_start + OTHER_STARTS / outlook.count
    states = States(regimes, masses, np.tile(model.initial * 1.0, (outlook.count, 1)), np.zeros(0))
    if outlook.repeats:
        for step in range(model.horizon * SETTLING_CYCLES):  # toward each regime's usual stocks
            _, states = _advance(model, teacher, step % model.horizon, states, sorting._replace(most=1), workers)
    tables, reached = [], []
    for t in range(model.horizon):
        table, states = _advance(model, teacher, t, states, sorting, workers)
        tables.append(table)
        reached.append(states)
    return InformationTable.from_joint(model, tables, [step.regimes for step in reached]), reached


def _advance(
    model: Observable, teacher: Priced, t: int, states: States, sorting: Sorting, workers: Workers
) -> tuple[Ints, States]:
    """The table `next`, and the states that it reaches."""
    law = model.outlook.laws[t]
    before, outcomes = np.indices((len(states.masses), law.chances.shape[1])).reshape(2, -1)
    regimes = law.following[states.regimes].ravel()
    masses = (states.masses[:, None] * law.chances[states.regimes]).ravel()
    parts = [part for part in np.array_split(np.arange(len(before)), PARTS) if len(part)]
    steps = [
        partial(teacher.relaxed_step, model, t, regimes[part], states.stocks[before[part]], outcomes[part])
        for part in parts
    ]
    stocks, prices = (
        np.concatenate(pieces) for pieces in zip(*workers.map(steps, 1e-6 * len(before) * len(model.units)))
    )
    features = sorting.features(stocks, prices, masses)
    labels, rows = np.zeros(len(before), np.int64), list[tuple[int, float, Floats, Floats]]()
    for regime in range(model.outlook.count):
        in_regime = np.flatnonzero(regimes == regime)
        clusters = sorting.classes(features[in_regime], masses[in_regime], sorting.most)
        labels[in_regime] = len(rows) + clusters
        # A regime that nothing leads to still needs a state, since a user may ask about it.
        for members in (
            [in_regime[clusters == k] for k in range(clusters.max() + 1)]
            if len(in_regime)
            else [np.arange(len(before))]
        ):
            shares = (masses[members] + LEAST_MASS) / (masses[members] + LEAST_MASS).sum()
            rows.append(
                (
                    regime,
                    masses[members].sum() if len(in_regime) else 0.0,
                    shares @ stocks[members],
                    shares @ prices[members],
                )
            )
    return labels.reshape(len(states.masses), -1), States(*map(np.array, zip(*rows)))
