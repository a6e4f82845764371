"""The solvers that work for `auto`. Each has a log and a checkpoint of its own, so it can be taken up again."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from headrace.base.arrays import Arrays, under_prefix, with_prefix
from headrace.capabilities import Learning, Priced
from headrace.core.context import Context, Iteration, Progress
from headrace.core.information import InformationProcess, InformationTable, Observable
from headrace.core.interfaces import Solution, Solver
from headrace.core.model import Model, ModelBase
from headrace.core.status import limiting_kind, sign_of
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
    """Every iteration of a job is one of the run's, with the tightest proven bound so far."""

    def __init__(self, model: ModelBase, context: Context) -> None:
        self.model, self.context, self.saved = model, context, dict(context.restored or {})
        if self.saved and not any(key.endswith(".log") for key in self.saved):  # a problem's, as format 3 had it
            log = {"log": np.array(context.iterations, float)}
            self.saved = with_prefix("DADP" if "figures" in self.saved else "SDDPc", self.saved | log)
        self.solutions: dict[str, Solution] = {}
        self.shows_estimates = False  # in place of a bound, where no job will prove one
        self._counts = {key.removesuffix(".log"): len(log) for key, log in self.saved.items() if key.endswith(".log")}
        self._latest: dict[str, tuple[Solver[Any], InformationProcess | None]] = {}
        self._running, self._sign = context, sign_of(model.sense)
        context.figure_kind = limiting_kind(model.sense)

    def _tightest(self, *bounds: float | None) -> float | None:
        return min((bound for bound in bounds if bound is not None), key=lambda bound: self._sign * bound, default=None)

    def advance(self, activity: str, done: int, total: int | None, figure: float | None = None) -> None:
        context = self.context
        if activity != "solve":
            return
        so_far = context.iterations[-1].bound if context.iterations else None
        if self._running.figure_kind != "estimate":
            context.record(self._tightest(so_far, figure))
        elif self.shows_estimates:
            context.figure_kind = "estimate"
            context.record(figure)
        else:
            context.record(so_far)
            context.log(sddpc_estimate=np.nan if figure is None else figure)

    def say_once(self, message: str) -> None:
        self.context.progress.say_once(message)

    def done(self, name: str) -> int:
        """Its iterations so far."""
        return self._counts.get(name, 0)

    def run(self, name: str, solver: Solver[Any], information: InformationProcess | None = None) -> Solution:
        """From where that job last stopped."""
        job, state = self.context.apart(information), under_prefix(name, self.saved)
        logged = state.pop("log", ())
        job.iterations = [Iteration(int(k), seconds, None if bound != bound else bound) for k, seconds, bound in logged]
        job.restored, job.progress, job.save_every = state or None, self, self.context.save_every

        def save(arrays: Arrays, iterations: list[Iteration]) -> None:
            kept = {key: array for key, array in self.saved.items() if not key.startswith(f"{name}.")}
            self.saved = kept | with_prefix(name, arrays | {"log": np.array(iterations, float)})
            self.context.checkpoint(self.saved.copy, now=True)

        job.save, self._running, self._latest[name] = save, job, (solver, information)
        found = self.solutions[name] = solver.solve(self.model, job)
        self._counts[name], log = len(job.iterations), self.context.iterations
        for curve, figures in job.curves.items():
            shift = len(log) - len(job.iterations)
            self.context.curves.setdefault(curve, {}).update({k + shift: figure for k, figure in figures.items()})
        if log and name in self.bounds():  # a job may prove more as it ends
            log[-1] = log[-1]._replace(bound=self._tightest(log[-1].bound, found.bound))
        return found

    def go_on(self, name: str, **limits: Any) -> Solution:
        solver, information = self._latest[name]
        return self.run(name, replace(solver, **limits), information)

    def bounds(self) -> dict[str, float]:
        """Those that are proven, by job, the tightest first."""
        outers = {name: found.proven(self.model.sense).outer for name, found in self.solutions.items()}
        proven = {name: bound.value for name, bound in outers.items() if bound and bound.holds}
        return dict(sorted(proven.items(), key=lambda pair: self._sign * pair[1]))
