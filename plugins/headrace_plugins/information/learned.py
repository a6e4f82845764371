"""States learned from a solved plan: situations in which the plan prices water alike share a state.

Stage by stage, each state has typical stocks. The plan's relaxed step is taken from them under every outcome, and those
pairs of state and outcome are clustered by the stocks and the prices that they lead to. The clusters are the next
states, and their mean prices are DADP's first multipliers. Whatever the plan, the bound is valid.
"""

from dataclasses import dataclass, replace
from functools import partial
from typing import Annotated, Any, NamedTuple, cast

import numpy as np
from annotated_types import Ge, Le

import headrace
from headrace.base.arrays import Floats, Ints
from headrace.base.errors import InputError
from headrace.capabilities import Priced
from headrace.core import registry
from headrace.core.context import Context
from headrace.core.information import OTHER_STARTS, InformationProcess, InformationTable, Observable
from headrace.core.model import Model
from headrace.scenarios import SETTLING_CYCLES
from headrace.workers import Workers

PARTS = 2  # fixed, so that nothing depends on the workers
STOCK_WEIGHT = 0.5  # of the stocks' spread, against the prices'
CLUSTERING_ROUNDS = 20
LEAST_MASS = 1e-12


class _States(NamedTuple):
    """One row a state."""

    regimes: Ints
    masses: Floats
    stocks: Floats
    prices: Floats


@dataclass
class Learned(InformationProcess):
    """Clusters of the states that SDDPc reaches, or that the SDDP policy saved in `policy` does."""

    states: Annotated[int, Ge(1), Le(5000)] = 60  # a stage
    iterations: Annotated[int, Ge(1)] = 80  # of SDDPc
    policy: str | None = None

    def unused_settings(self, model: Any) -> set[str]:
        return set() if self.policy is None else {"iterations"}

    def build(self, model: Observable) -> InformationTable:
        return self.build_within(cast(Model, model), Context(), None)

    def build_within(self, model: Model, context: Context, seconds: float | None) -> InformationTable:
        if self.policy is not None:
            plan = headrace.load_policy(self.policy)
            if _shape(plan.model) != _shape(model) or not isinstance(plan.policy, Priced):
                raise InputError(
                    f"information.policy={self.policy} is not an SDDP policy of {model.name}. Leave it out."
                )
            return self.learn(model, plan.policy, context.workers)
        teacher = registry.create("solver", "sddpc", iterations=self.iterations, time_limit=seconds)
        return self.learn(model, teacher.solve(model, context.apart()).policy, context.workers)

    def learn(self, model: Observable, teacher: Priced, workers: Workers) -> InformationTable:
        outlook, regimes = model.outlook, np.arange(model.outlook.count)
        masses = (1 - OTHER_STARTS) * outlook.mean_start + OTHER_STARTS / outlook.count
        states = _States(regimes, masses, np.tile(model.initial * 1.0, (outlook.count, 1)), np.zeros(0))
        if outlook.repeats:
            for step in range(model.horizon * SETTLING_CYCLES):  # toward each regime's usual stocks
                _, states = _advance(model, teacher, step % model.horizon, states, 1, workers)
        tables, reached = [], []
        for t in range(model.horizon):
            table, states = _advance(model, teacher, t, states, max(1, self.states // outlook.count), workers)
            tables.append(table)
            reached.append(states)
        information = InformationTable.from_joint(model, tables, [step.regimes for step in reached])
        return replace(information, multipliers=np.concatenate([step.prices for step in reached]))


def _shape(model: Model) -> object:
    return (
        [(unit.points, unit.feeds) for unit in model.units],
        model.horizon,
        model.outlook.count,
        model.outlook.repeats,
    )


def _advance(
    model: Observable, teacher: Priced, t: int, states: _States, count: int, workers: Workers
) -> tuple[Ints, _States]:
    """The table `next`, and `count` states or fewer for each regime."""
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
    features = np.hstack(
        [STOCK_WEIGHT * _spread_to_one(stocks, masses), _spread_to_one(_margins(model, prices), masses)]
    )
    labels, rows = np.zeros(len(before), np.int64), list[tuple[int, float, Floats, Floats]]()
    for regime in range(model.outlook.count):
        in_regime = np.flatnonzero(regimes == regime)
        clusters = _clusters(features[in_regime], masses[in_regime], count)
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
    return labels.reshape(len(states.masses), -1), _States(*map(np.array, zip(*rows)))


def _margins(model: Observable, prices: Floats) -> Floats:
    """Each coupling's price over that of the next one down."""
    buyers = sorted({unit.feeds for unit in model.units if unit.feeds is not None})
    column = {unit: k for k, unit in enumerate(buyers)}
    below = [-1 if (feeds := model.units[unit].feeds) is None else column[feeds] for unit in buyers]
    return prices - np.pad(prices, ((0, 0), (0, 1)))[:, below] if len(buyers) == prices.shape[1] else prices


def _spread_to_one(columns: Floats, masses: Floats) -> Floats:
    centred = columns - masses @ columns / masses.sum()
    return centred / (np.sqrt(masses @ (centred**2).sum(axis=1) / masses.sum()) or 1.0)


def _clusters(features: Floats, masses: Floats, count: int) -> Ints:
    """Weighted k-means. Labels run from 0 without a gap."""
    distinct, labels = np.unique(features.round(9), axis=0, return_inverse=True)
    if count == 1 or not features.size:
        return np.zeros(len(features), np.int64)
    if len(distinct) > count:
        from sklearn.cluster import KMeans
        from threadpoolctl import threadpool_limits

        weights = np.bincount(labels.ravel(), masses) + LEAST_MASS
        with threadpool_limits(1):
            found = KMeans(count, n_init=1, max_iter=CLUSTERING_ROUNDS, random_state=0).fit_predict(
                distinct, sample_weight=weights
            )
        labels = np.unique(found, return_inverse=True)[1][labels]
    return np.asarray(labels.ravel())
