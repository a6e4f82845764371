"""An information process on one model: the table `next[t][state, outcome]`."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from headrace.base.arrays import Floats, Ints
from headrace.base.errors import RefusalError
from headrace.core.interfaces import InformationProcess, Model

MAX_STATES = 200_000


class Outcome(NamedTuple):
    """One outcome, as a rule sees it."""

    number: int
    probability: float
    supply: float
    price: float


@dataclass(frozen=True)
class InformationTable:
    """Stage 0 starts in state 0. Only states that can be reached are numbered."""

    next: list[Ints]
    probabilities: list[Floats]  # of the states reached at each stage

    @classmethod
    def from_next(cls, model: Model, tables: Sequence[Ints]) -> InformationTable:
        """Drop the states that have no chance, and number the others in their given order."""
        kept, mass = np.zeros(1, np.int64), np.ones(1)
        compact, probabilities = [], []
        for t, table in enumerate(tables):
            chances = model.probabilities(t)
            reached = np.asarray(table, np.int64)[kept]
            if reached.shape[1] != len(chances) or reached.min() < 0:
                raise ValueError(f"stage {t}'s table needs a state, from 0, for each of {len(chances)} outcomes")
            kept = np.unique(reached[:, chances > 0])
            # An impossible outcome may still be observed one day: send it to a neighbouring state.
            compact.append(np.minimum(np.searchsorted(kept, reached), len(kept) - 1))
            mass = np.bincount(compact[-1].ravel(), np.outer(mass, chances).ravel(), len(kept)).astype(float)
            probabilities.append(mass)
        if len(compact) != model.horizon:
            raise ValueError(f"{len(compact)} tables were given for {model.horizon} stages")
        return cls(compact, probabilities)

    @classmethod
    def constant(cls, model: Model) -> InformationTable:
        """The process that remembers nothing."""
        return cls.from_next(model, [np.zeros((1, len(model.probabilities(t))), int) for t in range(model.horizon)])

    @property
    def sizes(self) -> list[int]:
        """How many states each stage reaches."""
        return [len(mass) for mass in self.probabilities]


@dataclass
class Rule(InformationProcess):
    """The process `y = h(t, y, outcome)`, from `y = start`. A state is any hashable value."""

    h: Callable[[int, Any, Outcome], Hashable]
    start: Hashable = 0

    def build(self, model: Model) -> InformationTable:
        states, tables, total = [self.start], [], 0
        for t in range(model.horizon):
            figures = zip(model.probabilities(t), *model.signals(t))
            outcomes = [Outcome(number, *map(float, row)) for number, row in enumerate(figures)]
            numbers: dict[Hashable, int] = {}
            table = np.zeros((len(states), len(outcomes)), np.int64)
            for row, state in enumerate(states):
                for outcome in outcomes:
                    if outcome.probability > 0:
                        table[row, outcome.number] = numbers.setdefault(self.h(t, state, outcome), len(numbers))
                if total + len(numbers) > MAX_STATES:
                    raise RefusalError(
                        f"The information rule passes {MAX_STATES:,} states at stage {t + 1}. "
                        "Make it return fewer distinct values, by rounding or by forgetting."
                    )
            states, total = list(numbers), total + len(numbers)
            tables.append(table)
        return InformationTable.from_next(model, tables)
