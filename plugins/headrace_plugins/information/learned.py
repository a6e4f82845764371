"""States learned from a solved plan: situations in which the plan prices water alike share a state.

Situations are clustered by the stocks and the prices that the plan's relaxed step leads to, and the clusters' mean
prices are DADP's first multipliers. Whatever the plan, the bound is valid.
"""

from dataclasses import dataclass, replace
from functools import partial
from typing import Annotated, Any, cast

import numpy as np
from annotated_types import Ge, Le

import headrace
from headrace.base.arrays import Floats, Ints
from headrace.base.errors import InputError
from headrace.capabilities import Priced
from headrace.core import registry
from headrace.core.context import Context
from headrace.core.information import InformationProcess, InformationTable, Observable
from headrace.core.model import Model
from headrace.workers import Workers
from headrace_plugins.information.following import LEAST_MASS, Sorting, follow

STOCK_WEIGHT = 0.5  # of the stocks' spread, against the prices'
CLUSTERING_ROUNDS = 20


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
        sorting = Sorting(partial(_features, model), _clusters, max(1, self.states // model.outlook.count))
        information, reached = follow(model, teacher, sorting, workers)
        return replace(information, multipliers=np.concatenate([step.prices for step in reached]))


def _shape(model: Model) -> object:
    return (
        [(unit.points, unit.feeds) for unit in model.units],
        model.horizon,
        model.outlook.count,
        model.outlook.repeats,
    )


def _features(model: Observable, stocks: Floats, prices: Floats, masses: Floats) -> Floats:
    return np.hstack([STOCK_WEIGHT * _spread_to_one(stocks, masses), _spread_to_one(_margins(model, prices), masses)])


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
