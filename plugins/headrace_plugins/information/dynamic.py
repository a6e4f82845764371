"""A finite Markov process driven by the noise: by default, classes of a decaying wetness index.

    index(t) = memory * index(t - 1) + supply(t)

Each stage's index is cut into classes of equal probability, and a class is remembered by its mean.
"""

from dataclasses import dataclass, field
from functools import partial, reduce
from typing import Annotated, Any

import numpy as np
from annotated_types import Ge, Le

from headrace.base import inputs
from headrace.base.arrays import Floats, Ints
from headrace.base.errors import InputError, suggest
from headrace.base.user_code import names_in, running
from headrace.core.information import InformationProcess, InformationTable, Observable, Rule
from headrace.plans.solved import rule_key
from headrace.problems import Problem


@dataclass
class Dynamic(InformationProcess):
    """Classes of recent wetness, crossed with classes of the price where that is random."""

    classes: Annotated[int, Ge(1), Le(1000)] = 15
    memory: Annotated[float, Ge(0), Le(1)] = 0.7
    price_classes: Annotated[int, Ge(1), Le(100)] = 4
    rule: str | None = None  # "module:h" names a function h(t, y, outcome) to use instead, from y = 0
    parameters: dict[str, Any] = field(default_factory=dict)  # its keyword arguments

    def unused_settings(self, model: Any) -> set[str]:
        if self.rule is not None:
            return {"classes", "memory", "price_classes"}
        return {"price_classes"} if not isinstance(model, Problem) and not _has_random_prices(model) else set()

    def build(self, model: Observable) -> InformationTable:
        if self.rule is None and self.parameters:
            raise InputError("information.parameters are those of a rule. Give information.rule=PATH.py:FUNCTION too.")
        if self.rule is not None:
            return self._by_rule(model, self.rule)
        means, mass, wetness_of, tables = np.zeros(1), np.ones(1), np.zeros(1, np.int64), []
        for t in range(model.horizon):
            chances, (supply, price) = model.probabilities(t), model.signals(t)
            index, weights = self.memory * means[:, None] + supply, np.outer(mass, chances)
            wetness = _quantile_classes(index, weights, self.classes)
            dearness = _quantile_classes(price, chances, self.price_classes)
            tables.append((wetness * self.price_classes + dearness)[wetness_of])
            mass = np.bincount(wetness.ravel(), weights.ravel(), self.classes).astype(float)
            means = np.bincount(wetness.ravel(), (weights * index).ravel(), self.classes) / np.maximum(mass, 1e-300)
            wetness_of = np.arange(self.classes * self.price_classes) // self.price_classes
        labels = [f"wetness {k + 1}, price {j + 1}" for k, j in np.ndindex(self.classes, self.price_classes)]
        if not _has_random_prices(model):
            labels = [label.partition(",")[0] for label in labels]
        return InformationTable.from_next(model, tables, [labels] * model.horizon)

    def _by_rule(self, model: Observable, rule: str) -> InformationTable:
        """A run keeps the table, so that a rerun need not execute the rule."""
        if (run := inputs.current()) is None:
            return self._executed(model, rule, set())
        if kept := run.rule_tables.get(key := rule_key(rule, self.parameters, model)):
            for inflows in map(model.unit_inflows, range(model.horizon)):
                for name in kept.get("read", np.array([])).tolist():
                    inflows.get(name)  # so that a problem lists the same noises as it did for the rule
            return InformationTable.from_arrays(model, kept)
        table = self._executed(model, rule, read := set[str]())
        run.rule_tables[key] = table.arrays() | {"read": np.array(sorted(read), str)}
        return table

    def _executed(self, model: Observable, rule: str, read: set[str]) -> InformationTable:
        module, _, name = rule.rpartition(":" if ":" in rule else ".")
        if not module:
            raise InputError(f"information.rule={rule} names no function. Give PATH.py:FUNCTION, or MODULE:FUNCTION.")
        cure = "It must take (t, y, outcome) and each of information.parameters, and return a value that can be hashed."
        with running("information.rule", rule, cure):
            names, (first, *within) = names_in(module), name.split(".")
            if first not in names:
                functions = [key for key, thing in names.items() if callable(thing)]
                raise InputError(f"information.rule={rule}: {module} has no '{first}'; {suggest(first, functions)}")
            return Rule(partial(reduce(getattr, within, names[first]), **self.parameters)).build_noting(model, read)


def _has_random_prices(model: Observable) -> bool:
    return any(np.ptp(model.signals(t).price) for t in range(model.horizon))


def _quantile_classes(figures: Floats, weights: Floats, count: int) -> Ints:
    """Equal figures share a class, that of the middle of their probability."""
    rounded = np.round(figures / (np.abs(figures).max() or 1.0), 10)
    _, rank = np.unique(rounded, return_inverse=True)
    mass = np.bincount(rank.ravel(), weights.ravel())
    middle = (mass.cumsum() - mass / 2) / mass.sum()
    return np.asarray(np.minimum((middle * count + 1e-9).astype(np.int64), count - 1)[rank.reshape(figures.shape)])
