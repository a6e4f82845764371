"""Policies that take the best single step against stored values."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from headrace.base.arrays import Arrays, Floats, Ints
from headrace.capabilities import Separable, Tabular, require
from headrace.core.information import InformationTable
from headrace.core.interfaces import Policy, best_step
from headrace.core.model import Model


def checked(array: Any, *shape: int) -> Floats:
    """A stored array, if it has this shape."""
    if array.shape != shape or not np.isfinite(array).all():
        raise ValueError(f"an array of shape {array.shape} stands where {shape} finite numbers belong")
    return np.ascontiguousarray(array, float)


def in_order(groups: list[Ints], controls: list[Any]) -> Ints:
    """Each group's controls, back in the order of the rows, and of whatever type and width the model gave them."""
    return np.concatenate(controls)[np.argsort(np.concatenate(groups))]


@dataclass
class SeparablePolicy(Policy):
    """The future is a sum of per-unit values: `values[t][state]` is a `Separable` row for stage `t`'s end."""

    information: InformationTable
    values: list[Floats]

    @best_step
    def decide(self, model: Model, t: int, states: Ints, stocks: Ints, outcomes: Ints) -> Ints:
        separable: Separable = require(model, "This policy", Separable)
        return separable.decide_separable(t, stocks, outcomes, self.values[t], states)

    def future_value(self, model: Model, t: int, states: Ints, stocks: Ints) -> Floats:
        return np.asarray(self.values[t][states[:, None], model.stock_starts()[:-1] + stocks].sum(axis=1))

    def slices(
        self, model: Model, t: int, states: Ints, chances: Floats, stocks: Ints
    ) -> Callable[[int, Ints], Floats]:
        mean, starts = chances @ self.values[t][states], model.stock_starts()
        return lambda unit, varied: mean[starts[unit] + varied]

    def tilted(self, model: Model, slopes: Floats) -> "SeparablePolicy":
        tilt = np.concatenate([slope * np.arange(unit.points) for slope, unit in zip(slopes, model.units)])
        return SeparablePolicy(self.information, [self.values[0] + tilt, *self.values[1:]])

    def arrays(self) -> Arrays:
        return {"values": np.concatenate(self.values)}

    @classmethod
    def from_arrays(cls, model: Model, information: InformationTable, arrays: Arrays) -> Self:
        values = checked(arrays["values"], sum(information.sizes), model.stock_starts()[-1])
        return cls(information, np.split(values, np.cumsum(information.sizes)[:-1]))


@dataclass
class TablePolicy(Policy):
    """`tables` are the values at the ends of the last stages, regime after regime. Earlier stages use the first."""

    information: InformationTable
    tables: list[Floats]

    def table(self, model: Model, t: int) -> Floats:
        return self.tables[max(0, t - model.horizon + len(self.tables))].reshape(model.outlook.count, -1)

    @best_step
    def decide(self, model: Model, t: int, states: Ints, stocks: Ints, outcomes: Ints) -> Ints:
        tabular: Tabular = require(model, "This policy", Tabular)
        groups, tables = [np.flatnonzero(states == regime) for regime in np.unique(states)], self.table(model, t)
        return in_order(groups, [tabular.decide_table(t, stocks[k], outcomes[k], tables[states[k[0]]]) for k in groups])

    def future_value(self, model: Model, t: int, states: Ints, stocks: Ints) -> Floats:
        cells = np.zeros(len(stocks), np.int64)
        for unit, stock in zip(model.units, stocks.T):
            cells = cells * unit.points + stock
        return self.table(model, t)[states, cells]

    def arrays(self) -> Arrays:
        return {f"table_{number}": table for number, table in enumerate(self.tables)}

    @classmethod
    def from_arrays(cls, model: Model, information: InformationTable, arrays: Arrays) -> Self:
        cells = model.outlook.count * int(np.prod([unit.points for unit in model.units]))
        return cls(information, [checked(arrays[f"table_{number}"], cells) for number in range(max(1, len(arrays)))])
