"""The solvers that work for `auto`. Each has a log and a checkpoint of its own, so it can be taken up again."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from headrace.base.arrays import Arrays, under_prefix, with_prefix
from headrace.capabilities import Learning, Priced
from headrace.core.context import Context, Iteration, Progress
from headrace.core.information import InformationProcess, InformationTable, Observable
from headrace.core.interfaces import Solution, Solver
from headrace.core.model import Model
from headrace.workers import Workers


@dataclass
class LearnedFrom(InformationProcess):
    """A `Learning` process with the policy that it learns from."""

    process: Learning
    teacher: Priced

    def learn(self, model: Observable, teacher: Priced, workers: Workers) -> InformationTable:
        return self.process.learn(model, teacher, workers)

    def build_within(self, model: Model, context: Context, seconds: float | None) -> InformationTable:
        return self.learn(model, self.teacher, context.workers)

    def build(self, model: Observable) -> InformationTable:
        return self.learn(model, self.teacher, Workers())


class Jobs(Progress):
    """Every iteration of a job is one of the run's, with the lowest proven bound so far."""

    def __init__(self, model: Model, context: Context) -> None:
        self.model, self.context, self.saved = model, context, dict(context.restored or {})
        self.solutions: dict[str, Solution] = {}
        self._latest: dict[str, tuple[Solver, InformationProcess | None]] = {}
        self._running = context

    def advance(self, activity: str, done: int, total: int | None, figure: float | None = None) -> None:
        if activity == "solve":
            known = [row.bound for row in self.context.iterations[-1:]] + [figure] * (
                self._running.figure_kind == "upper"
            )
            self.context.record(min((bound for bound in known if bound is not None), default=None))
            if self._running.figure_kind == "estimate" and figure is not None:
                self.context.log(sddpc_estimate=figure)

    def say_once(self, message: str) -> None:
        self.context.progress.say_once(message)

    def done(self, name: str) -> int:
        """Its iterations so far."""
        return len(self.saved.get(f"{name}.log", ()))

    def run(self, name: str, solver: Solver, information: InformationProcess | None = None) -> Solution:
        """From where that job last stopped."""
        job, state = self.context.apart(information), under_prefix(name, self.saved)
        log = state.pop("log", ())
        job.iterations = [Iteration(int(k), seconds, None if bound != bound else bound) for k, seconds, bound in log]
        job.restored, job.progress, job.save_every = state or None, self, self.context.save_every

        def save(arrays: Arrays, iterations: list[Iteration]) -> None:
            kept = {key: array for key, array in self.saved.items() if not key.startswith(f"{name}.")}
            self.saved = kept | with_prefix(name, arrays | {"log": np.array(iterations, float)})
            self.context.checkpoint(self.saved.copy, now=True)

        job.save, self._running, self._latest[name] = save, job, (solver, information)
        self.solutions[name] = solver.solve(self.model, job)
        return self.solutions[name]

    def go_on(self, name: str, **limits: Any) -> Solution:
        solver, information = self._latest[name]
        return self.run(name, replace(solver, **limits), information)

    def proofs(self) -> dict[str, float]:
        """The proven bounds, by job."""
        proven = {
            name: solution.bound for name, solution in self.solutions.items() if solution.bound_kind != "estimate"
        }
        return {name: bound for name, bound in proven.items() if bound is not None}
