"""Three plugins. A dataclass's fields are its config: `solver=scan solver.highest=3 information=dry_spell`."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from headrace import (
    Context,
    Coordinator,
    InformationProcess,
    InformationTable,
    Model,
    Outcome,
    Rule,
    Search,
    Solution,
    Solver,
)
from headrace.capabilities import Decomposable, Separable, require
from headrace_plugins.solvers.policies import SeparablePolicy


@dataclass
class Scan(Solver):
    """Try multiples of the model's own guess at the multipliers. Any multipliers prove a bound: keep the lowest."""

    uses_information: ClassVar[bool] = True
    highest: float = 1.5
    trials: int = 16

    def solve(self, model: Model, context: Context) -> Solution:
        decomposable: Decomposable = require(model, "solver=scan", Decomposable, Separable)
        information = context.information.build(model) if context.information else InformationTable.constant(model)
        parts = decomposable.decompose(information)
        guess = np.repeat(parts.guess, information.sizes, axis=0)
        best = parts.evaluate(guess, context.workers)
        for factor in np.linspace(0, self.highest, self.trials):
            best = min(best, parts.evaluate(factor * guess, context.workers), key=lambda point: point.bound)
            context.record(best.bound, self.trials)
            if status := context.stop_reason(self):
                break
        return Solution(SeparablePolicy(information, best.values), status or "iteration_limit", best.bound, "upper")


@dataclass
class DrySpell(InformationProcess):
    """How many stages in a row have been drier than their mean."""

    longest: int = 3

    def build(self, model: Model) -> InformationTable:
        def h(t: int, spell: int, outcome: Outcome) -> int:
            dry = outcome.supply < model.probabilities(t) @ model.signals(t).supply
            return min(spell + 1, self.longest) if dry else 0

        return Rule(h).build(model)


@dataclass
class TargetLevel(Coordinator):
    """Polyak's step toward a level below the best value. The level rises when it is not reached.

    Use it as `solver=dadp solver.coordinator=target_level`.
    """

    patience: int = 10  # iterations without progress

    def minimise(self, search: Search) -> None:
        point, best, depth, waited = search.best(), np.inf, search.first_step, 0
        while True:
            value, gradient = search.dual(point)
            search.log(depth=depth)
            waited = 0 if value < best - depth / 2 else waited + 1
            best, depth = min(best, value), depth * (1.5 if not waited else 1.0)
            point = point - (value - best + depth) / max(float(gradient @ gradient), 1e-30) * gradient
            if waited >= self.patience:
                point, depth, waited = search.best(), depth / 2, 0
