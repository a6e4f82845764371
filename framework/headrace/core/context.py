"""What a solver or a simulator is given besides the model: seed, workers, clock, stopping and checkpoints."""

from __future__ import annotations

import math
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple, Protocol

import numpy as np

from headrace.base.arrays import Arrays
from headrace.base.clock import Clock
from headrace.base.errors import RefusalError
from headrace.core.information import InformationProcess
from headrace.core.status import BoundKind, Status
from headrace.workers import Workers

TOLERATED_OVERRUN = 2.0  # seconds past a time limit
LONG_ITERATION = 10.0  # seconds


class Limits(Protocol):
    """What every solver has among its settings."""

    iterations: int | None
    time_limit: float | None


class Iteration(NamedTuple):
    """One line of a solver's log. It feeds the progress bar, the stopping rules, the report and MLflow."""

    number: int
    seconds: float
    bound: float | None  # the solver's figure so far; `Solution.bound_kind` says what it proves


class Progress:
    """Hears what a run is doing. This one says nothing."""

    def advance(self, activity: str, done: int, total: int | None, figure: float | None = None) -> None:
        """`done` steps of an activity are over."""

    def say_once(self, message: str) -> None:
        """A line for the user, unless it has been said."""


@dataclass
class Context:
    """One solve or one simulation."""

    seed: int = 0
    workers: Workers = field(default_factory=Workers)
    information: InformationProcess | None = None
    progress: Progress = field(default_factory=Progress)
    interrupted: Callable[[], bool] = bool
    restored: Arrays | None = None  # what the solver last gave to `checkpoint`, if this run resumes
    iterations: list[Iteration] = field(default_factory=list)
    clock: Clock = field(default_factory=Clock)
    save: Callable[[Arrays, list[Iteration]], None] | None = None
    save_every: float = 30.0
    _saved_at: float = field(default_factory=time.monotonic)
    figure_kind: BoundKind | None = None  # names the live curve; what is proven is said by the `Solution` alone
    started: float = 0.0  # on the clock
    curves: dict[str, dict[int, float]] = field(default_factory=dict)  # by name, and by the number of the iteration
    bound: float | None = None  # for a simulator: the proven one, if the policy's gap is to be measured from it

    def apart(self, information: InformationProcess | None = None) -> Context:
        """For a solver that works for this one: the same seed, workers and clock, with a log of its own."""
        return Context(
            self.seed,
            self.workers,
            information,
            interrupted=self.interrupted,
            clock=self.clock,
            started=self.clock.seconds(),
        )

    def record(self, bound: float | None, expected: int | None = None) -> None:
        """Log the iteration just finished; `expected` is how many there may be."""
        self.iterations.append(Iteration(len(self.iterations) + 1, self.clock.seconds(), bound))
        self.progress.advance("solve", len(self.iterations), expected, bound)

    def log(self, **figures: float) -> None:
        """Further figures of the last iteration recorded, such as a residual. Each becomes a column and a curve."""
        for name, figure in figures.items():
            if name in ("iteration", "seconds", "bound", "estimate"):
                raise ValueError(f"'{name}' is a column of every run; give the curve another name")
            if math.isfinite(figure) and self.iterations:
                self.curves.setdefault(name, {})[len(self.iterations)] = float(figure)

    def stop_reason(self, solver: Limits) -> Status | None:
        """Why the solver must stop now, if it must."""
        if self.interrupted():
            return "interrupted"
        if solver.iterations is not None and len(self.iterations) >= solver.iterations:
            return "iteration_limit"
        return "time_limit" if self.out_of_time(solver) else None

    def out_of_time(self, solver: Limits) -> bool:
        """Whether the solver's time limit leaves no room for another iteration."""
        return self.is_past(solver.time_limit)

    def is_past(self, limit: float | None) -> bool:
        """Whether this many seconds have passed, or one more iteration like the last would run far past them."""
        last = np.diff([self.started, *(row.seconds for row in self.iterations[-2:])])[-1] if self.iterations else 0.0
        overrun = max(0.0, last - TOLERATED_OVERRUN)
        return limit is not None and bool(self.clock.seconds() + overrun >= limit)

    def expect_iteration(self, solver: Limits, seconds: float) -> None:
        """Given a rough guess at one iteration: refuse it if it would make a mockery of the time limit."""
        if seconds < LONG_ITERATION:
            return
        advice = f"One iteration will take about {seconds:,.0f} s on this lattice. A larger volume_step is faster"
        if solver.time_limit is not None and seconds > 2 * solver.time_limit:
            raise RefusalError(f"{advice}; or give solver.time_limit={math.ceil(seconds)}, or more.")
        self.progress.say_once(f"{advice}.")

    def checkpoint(self, state: Callable[[], Arrays], now: bool = False) -> None:
        """Offer the solver's state between two iterations. `state` is called only when a checkpoint is due."""
        if self.save and (now or time.monotonic() - self._saved_at >= self.save_every):
            with self.clock.paused():
                self.save(state(), self.iterations)
            self._saved_at = time.monotonic()
