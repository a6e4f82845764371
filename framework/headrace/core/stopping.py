"""Stopping rules: small values that look at a run's log, and give a status once it must stop.

>>> context = Context()
>>> for bound in (9.0, 8.0, 8.0, 8.0):
...     context.record(bound)
>>> first_reason([IterationLimit(10), Stall(tolerance=1e-3, patience=2)], context)
'stalled'
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from headrace.core.context import Context, Iteration
from headrace.core.status import Status

ENDLESS = 10**9  # iterations, where only time or a stall is to end a run

StoppingRule = Callable[[Context], Status | None]


def first_reason(rules: Iterable[StoppingRule], context: Context) -> Status | None:
    return next(filter(None, (rule(context) for rule in rules)), None)


def interruption(context: Context) -> Status | None:
    return "interrupted" if context.interrupted() else None


@dataclass(frozen=True)
class IterationLimit:
    count: int

    def __call__(self, context: Context) -> Status | None:
        return "iteration_limit" if len(context.iterations) >= self.count else None


@dataclass(frozen=True)
class TimeLimit:
    seconds: float | None

    def __call__(self, context: Context) -> Status | None:
        return "time_limit" if context.is_past(self.seconds) else None


@dataclass(frozen=True)
class Stall:
    """The figure moved by less than the share `tolerance` in `patience` iterations, all after number `since`."""

    tolerance: float
    patience: int
    since: int = 0

    def __call__(self, context: Context) -> Status | None:
        return "stalled" if self.holds(context.iterations) else None

    def holds(self, iterations: Sequence[Iteration]) -> bool:
        if len(iterations) <= self.since + self.patience:
            return False
        recent = iterations[-self.patience - 1 :]
        first, last = recent[0].bound or 0.0, recent[-1].bound or 0.0
        within = self.tolerance * max(abs(last), 1e-300)
        return bool(abs(first - last) < within and np.ptp(np.array([row.bound for row in recent])) < within)
