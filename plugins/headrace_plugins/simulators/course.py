"""A batch of scenarios, run once through the stages or for ever, whatever the kind of model.

For ever is estimated without bias. Cycles count at their discount until that falls to `ROULETTE_BELOW`. From there
the weight stays, and a scenario instead goes on with the chance of its further discount. In that tail each gain
counts only by what it differs from the scenario's earlier mean, whose whole tail is added exactly.

Gains have a row for each way of counting them: as they are earned, and with a control variate as in `control.py`.
"""

import itertools
import math
from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import Generic, NamedTuple

import numpy as np

from headrace.base.arrays import Arrays, Floats
from headrace.core.interfaces import M, P
from headrace.scenarios import BLOCK, draws, generator
from headrace_plugins.simulators.control import Control

REPEATING_BLOCK = 10  # long scenarios are few, and an interval needs many blocks
KEPT_CYCLES = 6
ROULETTE_BELOW = 1 / 3
SURE_FROM = 5  # an outcome that a sample should hold this often shows in it
BASES = 4  # scenarios in which each rarer one is forced
FEWEST_PROBES, PROBE_SHARE = 50, 0.1  # of the sample's own work
NORMAL_95 = 1.96


class Earned(NamedTuple):
    """In one cycle, as (ways of counting, scenarios), and in the model's sense."""

    payoffs: Floats  # discounted to the cycle's start
    gains: Floats  # not discounted, and without any final gain


class Batch(NamedTuple):
    payoffs: Floats  # (ways of counting, scenarios)
    yearly: Floats
    traces: Arrays
    heads: Floats  # of the earned payoffs: what comes before their tails
    ends: Floats | None  # and the worth of what is left at the end, where the model tells that apart


class Course(ABC):
    """Where some scenarios stand, and the traces of the first few."""

    weights: Floats  # what a gain at the start of the next cycle is worth; 0 once a scenario has ended
    ends: Floats | None = None  # as in `Batch`
    expected: Floats  # (ways of counting, scenarios): what is counted before the first step

    @abstractmethod
    def run_cycle(self, uniform: Floats, is_traced: bool) -> Earned:
        """`uniform` is (draws in a cycle, scenarios)."""

    @abstractmethod
    def tail(self, earlier: list[Earned], later: Iterator[Floats], luck: Floats) -> Floats:
        """What all `later` cycles are worth at the start. `luck` holds the draw by which each scenario stops."""

    @abstractmethod
    def value_left(self) -> Floats:
        """What a repeating policy takes the rest to be worth at the start."""

    @abstractmethod
    def traces(self) -> Arrays: ...


class Probe(NamedTuple):
    """One draw of a base scenario, set so that a rare outcome happens."""

    base: int
    row: int
    draw: float
    chance: float


class Courses(ABC, Generic[M, P]):
    """The scenarios of one seed, of which the first `kept` are traced."""

    draws_in_cycle: int
    fixed_batch: int | None = None  # scenarios, if the figures depend on how they are batched
    control: Control | None = None
    is_from_start = True
    has_years = True  # whether `Earned.gains` are those of whole cycles, without what is left at the end

    def __init__(self, model: M, policy: P, seed: int, kept: int) -> None:
        self.model, self.policy, self.seed, self.kept, outlook = model, policy, seed, kept, model.outlook
        self.block, self.certain_cycles = BLOCK, 1  # that every scenario runs
        if outlook.repeats:
            self.block = REPEATING_BLOCK
            self.certain_cycles = max(
                KEPT_CYCLES, math.ceil(math.log(ROULETTE_BELOW) / math.log(max(outlook.cycle, 1e-300)))
            )

    @property
    def mean_cycles(self) -> float:
        """That a scenario runs."""
        outlook = self.model.outlook
        return self.certain_cycles + (1 / (1 - outlook.cycle) if outlook.repeats else 0.0)

    @abstractmethod
    def usual_count(self) -> int: ...

    @abstractmethod
    def control_for(self, count: int) -> Control | None:
        """With an effort that suits so many scenarios. None if the policy has no cuts."""

    @abstractmethod
    def purpose(self, cycle: int) -> str:
        """Of that cycle's random stream."""

    @abstractmethod
    def begin(self, first: int, stop: int, is_probe: bool = False) -> Course:
        """Those scenarios, before their first stage. Probes all start as the model does."""

    @abstractmethod
    def probes(self, bases: Floats, rare_below: float) -> list[Probe]: ...

    def run(self, first: int, stop: int) -> Batch:
        course, earned = self.begin(first, stop), list[Earned]()
        heads = course.expected.copy()
        cycles = (
            draws(self.seed, self.purpose(number), first, stop, self.draws_in_cycle, self.block)
            for number in itertools.count()
        )
        for number in range(self.certain_cycles):  # each scenario's sums run in one order, whatever its batch
            weights = course.weights
            earned.append(course.run_cycle(next(cycles), is_traced=number < KEPT_CYCLES))
            heads += weights * earned[-1].payoffs
        payoffs, yearly = heads, np.column_stack([cycle.gains[0] for cycle in earned]).ravel()
        if self.model.outlook.repeats:
            luck = draws(self.seed, "last cycle", first, stop, 1, self.block)[0]
            payoffs = heads + course.tail(earned, cycles, luck)
        return Batch(payoffs, yearly, course.traces(), heads[0], course.ends)

    def rare_half_width(self, count: int) -> Floats:
        """By way of counting: half the 95% interval that outcomes too rare to show give to so many scenarios' mean.

        A few scenarios are run again with each such outcome forced. Their changes give the variance that it adds.
        """
        bases, outlook = draws(self.seed, "rare outcomes", 0, BASES, self.draws_in_cycle), self.model.outlook
        if not (probes := self.probes(bases, min(SURE_FROM / count, 1 / BLOCK))):
            return np.zeros(2 if self.control else 1)
        kept = generator(self.seed, "rare probes").permutation(len(probes))[
            : max(FEWEST_PROBES, int(PROBE_SHARE * count))
        ]
        base, row, draw, chance = (np.array(column)[kept] for column in zip(*probes))
        forced = bases[:, base]
        forced[row, np.arange(len(kept))] = draw
        course = self.begin(0, BASES + len(kept), is_probe=True)
        payoffs = course.run_cycle(np.hstack([bases, forced]), is_traced=False).payoffs
        if outlook.repeats:
            payoffs[0] += course.value_left()  # a controlled payoff has counted that
            payoffs /= math.sqrt(1 - outlook.cycle**2)
        variance = (payoffs[:, BASES:] - payoffs[:, base]) ** 2 @ chance * len(probes) / len(kept) / BASES
        return np.asarray(NORMAL_95 * np.sqrt(variance / count))
