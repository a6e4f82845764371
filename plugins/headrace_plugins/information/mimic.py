"""The paper's suggestion: the information state mimics the stock of one unit.

A first solve, by DADP with constant information, gives a policy. The state is the level of that unit's stock as this
policy moves it from outcome to outcome, while the other units stand at their mean stocks for that level. So it depends
on the outcomes alone, as an information process must, and the bound is valid however well it mimics.
"""

from dataclasses import dataclass, replace
from typing import Annotated, Any, NamedTuple, cast

import numpy as np
from annotated_types import Ge, Le

from headrace.base.arrays import Floats, Ints
from headrace.base.errors import InputError, RefusalError, suggest
from headrace.capabilities import Priced
from headrace.capabilities.dadp import Lesson
from headrace.core import registry
from headrace.core.context import Context
from headrace.core.information import InformationProcess, InformationTable, Observable
from headrace.core.interfaces import Policy, Solution
from headrace.core.model import Model, ModelBase
from headrace.plans.problem_tables import typical_states
from headrace.problems import Problem, ProblemPolicy
from headrace.scenarios import draws, settling_stages, typical_paths
from headrace.workers import Workers
from headrace_plugins.information.following import Sorting, follow

SCENARIOS = 100  # that show how far each stock varies


@dataclass
class Mimic(InformationProcess):
    """One unit's stock, rounded to so many `levels` between the least and the most that it reaches in each stage."""

    unit: str | int | None = None  # by default, the one whose water matters most to the others
    levels: Annotated[int, Ge(1), Le(5000)] = 15
    iterations: Annotated[int, Ge(1)] = 100  # of the first solve

    def build(self, model: Observable) -> InformationTable:
        return self.build_within(cast(Model, model), Context(), None)

    def build_within(self, model: Model, context: Context, seconds: float | None) -> InformationTable:
        lesson = self.lesson(model, context, seconds)
        return lesson.learn(model, _Stepping(lesson.policy), context.workers)

    def lesson(self, model: ModelBase, context: Context, seconds: float | None) -> Lesson:
        kind: Any = _States if isinstance(model, Problem) else _Stores
        candidates = kind(model)
        if not candidates.names:
            raise RefusalError(f"information=mimic follows a stock, and {model.name} has none. Use another process.")
        name = None if self.unit is None else candidates.meant(str(self.unit))
        solver = registry.create("solver", "dadp", iterations=self.iterations, time_limit=seconds, refine=False)
        first = solver.solve(model, context.apart())
        if name is None:
            weights = candidates.weights(first, context.seed)
            name = max(candidates.names, key=weights.__getitem__)
            context.progress.say_once(f"The information mimics {name}. For another, give information.unit=NAME.")
        return Lesson(first.policy, _Follower(name, self.levels, candidates.noises_of(name)).learn)


class _Stores:
    """The units of a model on a lattice that can hold a stock."""

    def __init__(self, model: Model) -> None:
        self.model, self.names = model, [unit.name for unit in model.units if unit.points > 1]

    def meant(self, word: str) -> str:
        if word not in self.names:
            raise InputError(f"information.unit={word} is no unit that holds a stock; {suggest(word, self.names)}")
        return word

    def weights(self, first: Solution, seed: int) -> dict[str, tuple[float, float]]:
        """How far each stock varies, times the price of its water at the unit that it feeds; and then that alone."""
        model, found = self.model, {}
        uniform = draws(seed, "mimicked stock", 0, SCENARIOS, settling_stages(model))
        spreads = model.volumes(typical_paths(model, cast(Policy, first.policy), uniform).stocks).std(axis=1)[1:]
        for unit, spread in zip(model.units, spreads.T):
            prices = None if unit.feeds is None else first.multipliers.get(model.units[unit.feeds].name)
            found[unit.name] = 0.0 if prices is None else float(spread @ np.abs(prices[-1])), float(spread.sum())
        return found

    def noises_of(self, name: str) -> list[str]:
        return []


class _States:
    """The states of a problem. A part that has one may be named in its place."""

    def __init__(self, problem: Problem) -> None:
        self.problem, self.names = problem, problem.graph.state_names
        self._parts = dict(zip(self.names, problem.graph.stages[0].parts))

    def meant(self, word: str) -> str:
        if word in self.names:
            return word
        owned = [name for name in self.names if self._parts[name] == word]
        if len(owned) != 1:
            raise InputError(f"information.unit={word} is no state; {suggest(word, owned or self.names)}")
        return owned[0]

    def weights(self, first: Solution, seed: int) -> dict[str, tuple[float, float]]:
        """How far each state varies, times its marginal value; and then that alone."""
        problem, policy, worths = self.problem, cast(ProblemPolicy, first.policy), np.zeros(len(self.names))
        typical = typical_states(problem, policy, seed, SCENARIOS)
        for t, node in {problem.nodes[node].t: node for node in problem.reachable if problem.has_future(node)}.items():
            worths += typical[t].std(axis=0) * np.abs(policy.future(problem, node, typical[t])[1]).mean(axis=0)
        return dict(zip(self.names, zip(worths, sum(states.std(axis=0) for states in typical) + 0 * worths)))

    def noises_of(self, name: str) -> list[str]:
        """The random figures of its own part."""
        noises = (noise for stage in self.problem.graph.stages for noise in stage.noises)
        return [noise.entries[0] for noise in noises if noise.part and noise.part == self._parts[name]]


class _Stepping(NamedTuple):
    """A policy on a lattice that remembers only the regime, as `Priced`. It gives no prices."""

    policy: Policy

    def relaxed_step(self, model: Model, t: int, states: Ints, stocks: Floats, outcomes: Ints) -> tuple[Floats, Floats]:
        held = np.rint(stocks).astype(np.int64)
        after, _ = model.step(t, held, outcomes, self.policy.decide(model, t, states, held, outcomes))
        return after.astype(float), np.zeros((len(after), 0))


class _Follower(NamedTuple):
    name: str
    levels: int
    noises: list[str]  # that the outcomes must tell apart

    def learn(self, model: Observable, teacher: Priced, workers: Workers) -> InformationTable:
        for t in range(model.horizon):
            inflows = model.unit_inflows(t)
            for name in set(self.noises):
                inflows.get(name)  # asking for one is what makes a problem list it
        number = [unit.name for unit in model.units].index(self.name)
        sorting = Sorting(lambda stocks, prices, masses: stocks[:, number], _levels, self.levels)
        information, reached = follow(model, teacher, sorting, workers)
        unit = model.units[number]
        volumes = [unit.minimum + unit.step * states.stocks[:, number] for states in reached]
        return replace(information, labels=[[f"{self.name} at {volume:.4g}" for volume in row] for row in volumes])


def _levels(stocks: Floats, masses: Floats, count: int) -> Ints:
    """The nearest of so many, evenly spread over the stocks that have a chance."""
    possible = stocks[masses > 0]
    if not len(possible) or np.ptp(possible) <= 1e-9 * np.abs(possible).max():
        return np.zeros(len(stocks), np.int64)
    shares = np.clip((stocks - possible.min()) / np.ptp(possible), 0, 1)
    return np.asarray(np.unique(np.rint(shares * (count - 1)), return_inverse=True)[1])
