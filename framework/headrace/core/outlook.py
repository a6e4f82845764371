"""How a model's stages hang together: the regimes that tie their outcomes, their discounts, and the view of risk.

With regime r before stage t, outcome k has the chance `laws[t].chances[r, k]` and leaves `laws[t].following[r, k]`:

    V[t](r, x) = risk over k of (the best over controls of: gain + discounts[t] * V[t + 1](following[r, k], x'))
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, reduce
from typing import NamedTuple

import numpy as np

from headrace.base.arrays import Floats, Ints

TRACE = 1e-9  # of each regime in the usual mix, so that an outcome that any regime allows has a chance
MOST_CYCLE_DISCOUNT = 0.9999  # nearer to 1, a simulation would never end
CONTINUOUS, INTEGERS = "continuous states", "integer variables"  # the features of declared problems
NEAR_TERM = "near term"  # the feature of stages that end on a saved plan's values, which their policy holds
SQUARINGS = 30  # a chain is settled after 2**30 steps


class Law(NamedTuple):
    """One stage's outcomes, as (regimes before, outcomes).

    >>> Law(np.array([[0.8, 0.2], [0.3, 0.7]]), np.array([[0, 0], [0, 1]])).moves().tolist()
    [[1.0, 0.0], [0.3, 0.7]]
    """

    chances: Floats
    following: Ints

    @classmethod
    def independent(cls, probabilities: Floats) -> Law:
        return cls(np.asarray(probabilities, float)[None], np.zeros((1, len(probabilities)), np.int64))

    def toward(self, regime: int) -> Floats:
        """The chances of the outcomes that leave this regime; the others are 0."""
        return np.where(self.following == regime, self.chances, 0.0)

    def moves(self) -> Floats:
        """The chance of each regime after the stage, for each regime before it."""
        return np.column_stack([self.toward(regime).sum(axis=1) for regime in range(len(self.chances))])

    def pick(self, regimes: Ints, draws: Floats) -> Ints:
        """The outcomes for uniform draws."""
        outcomes = np.empty(len(draws), np.int64)
        for regime, ladder in enumerate(self.chances.cumsum(axis=1)):
            members, last_possible = regimes == regime, ladder.searchsorted(ladder[-1])
            outcomes[members] = np.minimum(
                ladder.searchsorted(draws[members] * ladder[-1], side="right"), last_possible
            )
        return outcomes


@dataclass
class RiskMeasure(ABC):
    """What stands in for the mean over a stage's outcomes: the least of the means under a set of other chances.

    The set may depend on the true chances, but not on the totals; SDDP's bound rests on that.
    """

    @abstractmethod
    def weights(self, totals: Floats, chances: Floats) -> Floats:
        """For each row of `totals`, which is (cases, outcomes): the chances of the set that give it the least mean."""

    @property
    def is_neutral(self) -> bool:
        """Whether these settings make it the plain mean."""
        return False


@dataclass(frozen=True, eq=False)
class Outlook:
    """A model's `outlook`. Without named `regimes`, each law has one row.

    >>> outlook = Outlook([Law.independent(np.ones(1))] * 2, np.array([1.0, 0.5]), repeats=True)
    >>> sorted(outlook.features), outlook.cycle, outlook.rest(10.0)
    (['discount', 'repeat'], 0.5, 10.0)
    """

    laws: Sequence[Law]
    discounts: Floats  # what a gain after each stage is worth in it
    regimes: tuple[str, ...] = ()
    first: int = 0  # the regime before the first stage
    repeats: bool = False
    risk: RiskMeasure | None = None
    physics: frozenset[str] = frozenset()  # the model's other features that a plugin must say it handles

    @cached_property
    def features(self) -> frozenset[str]:
        """All that sets the model apart from independent, undiscounted stages of plain plants."""
        used = {"regimes": self.regimes, "discount": (self.discounts != 1).any(), "repeat": self.repeats}
        return self.physics | {name for name, is_used in (used | {"risk": self.risk}).items() if is_used}

    @property
    def is_continuous(self) -> bool:
        """Whether the model is a `Problem`, whose stages are data, and not a model on a lattice."""
        return CONTINUOUS in self.physics

    @property
    def is_open_ended(self) -> bool:
        """Whether what the last stage leaves is worth the policy's `future_value`, in place of a final gain."""
        return NEAR_TERM in self.physics

    @property
    def count(self) -> int:
        """Of regimes; 1 if there are none."""
        return len(self.laws[0].chances)

    @cached_property
    def weights(self) -> Floats:
        """What a gain in each stage, and after the last, is worth at the start."""
        return np.cumprod([1.0, *self.discounts])

    @property
    def cycle(self) -> float:
        """The discount over all the stages."""
        return float(self.weights[-1])

    def rest(self, gain: float) -> float:
        """The worth of gaining this much in every cycle after the first."""
        return gain * self.cycle / (1 - self.cycle)

    @cached_property
    def _cycle_moves(self) -> Floats:
        return reduce(np.matmul, (law.moves() for law in self.laws))

    @cached_property
    def usual(self) -> list[Floats]:
        """The mix of regimes before each stage, once the weather has forgotten where it started."""
        if self.count == 1:
            return [np.ones(1)] * len(self.laws)
        settled = (np.eye(self.count) + self._cycle_moves) / 2  # a lazy chain settles even if it is periodic
        for _ in range(SQUARINGS):
            settled = settled @ settled
            settled /= settled.sum(axis=1, keepdims=True)
        mixes = [settled.mean(axis=0)]
        for law in self.laws[:-1]:
            mixes.append(mixes[-1] @ law.moves())
        return [(1 - TRACE) * mix + TRACE / self.count for mix in mixes]

    def probabilities(self, t: int) -> Floats:
        """Of stage `t`'s outcomes, under the usual mix."""
        return self.laws[t].chances[0] if self.count == 1 else self.usual[t] @ self.laws[t].chances

    @cached_property
    def mean_start(self) -> Floats:
        """The mix of regimes at the start of a cycle, each cycle counting as much as it is worth."""
        start = np.eye(self.count)[self.first]
        if not self.repeats or self.count == 1:
            return start
        return (1 - self.cycle) * np.linalg.solve(np.eye(self.count) - self.cycle * self._cycle_moves.T, start)
