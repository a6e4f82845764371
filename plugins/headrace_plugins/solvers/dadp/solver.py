"""Dual approximate dynamic programming (Carpentier, Chancelier, Leclère and Pacaud, 2018, sections 3 and 4.1).

Couplings are required only in expectation given the information state, and priced by multipliers. The units then
solve alone, and the sum of their values bounds the optimum whatever the multipliers. Coordination lowers that bound;
the policy takes the best feasible step against the units' value functions.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Annotated, ClassVar, Literal, NamedTuple

import numpy as np
from annotated_types import Ge, Gt

from headrace.base.arrays import Arrays, Floats
from headrace.capabilities import Decomposable, Decomposition, Profiled, Separable, require
from headrace.core.context import Context
from headrace.core.information import InformationTable
from headrace.core.interfaces import Model, Solution, Solver, Status
from headrace.scenarios import generator
from headrace_plugins.solvers.dadp import coordinators
from headrace_plugins.solvers.dadp.refinement import effort, refine
from headrace_plugins.solvers.policies import SeparablePolicy

WORK_BUDGET = 7e9  # operations that a default run may spend on one information process
FEWEST_ITERATIONS, MOST_ITERATIONS = 60, 3000
SECONDS_PER_OPERATION = 5e-10  # at best
FARTHEST = 1e5  # typical multipliers; much further out, rounding could make a bound false


@dataclass
class Dadp(Solver):
    """Decomposition by prices: fast at any size, with a proven bound. An iteration is one dual evaluation."""

    uses_information: ClassVar[bool] = True
    coordinator: Literal["lbfgs", "cg", "uzawa"] = "lbfgs"
    uzawa_step: Annotated[float, Gt(0)] = 0.05  # the first step, as a share of a typical multiplier
    tolerance: Annotated[float, Ge(0)] = 2e-5  # stalled: the bound fell by less than this share ...
    patience: Annotated[int, Ge(1)] = 50  # ... in this many iterations
    refine: bool = True
    refine_rounds: Annotated[int, Ge(1)] | None = None  # by default, as the problem's size allows

    def solve(self, model: Model, context: Context) -> Solution:
        require(model, "solver=dadp", Decomposable, Separable, *[Profiled] * self.refine)
        with context.clock.paused():
            import scipy.optimize  # noqa: F401
        constant = InformationTable.constant(model)
        information = context.information.build(model) if context.information else constant
        search = _Coordination(self, model, context, information)
        simplest = _Coordination(self, model, context, constant) if max(information.sizes) > 1 else search
        context.expect_iteration(self, search.decomposition.work * SECONDS_PER_OPERATION)
        start = search.decomposition.guess
        if context.restored:
            start = context.restored["multipliers"]
        if simplest is not search and len(start) == model.horizon:
            simplest.run(start, share=0.3)
            start, search.history = np.repeat(simplest.best.multipliers, information.sizes, axis=0), simplest.history
        status = search.run(start)
        policy, diagnostics = SeparablePolicy(information, search.best.values), dict[str, float]()
        context.checkpoint(search.state, now=True)

        def must_stop() -> bool:
            return context.interrupted() or context.out_of_time(self)

        if self.refine and search.decomposition.couplings and not must_stop():
            outcomes = np.mean([len(model.probabilities(t)) for t in range(model.horizon)])
            plan = effort(max(information.sizes), simplest.decomposition.work / outcomes, self.refine_rounds)
            policy, diagnostics = refine(model, policy, context, plan, must_stop)
        status = "interrupted" if context.interrupted() else status
        diagnostics["information_states"] = sum(information.sizes)
        history = np.array(search.history) / search.decomposition.quantity
        multipliers = {name: history[:, :, column] for column, name in enumerate(search.decomposition.couplings)}
        return Solution(policy, status, search.best.bound, "upper", diagnostics, multipliers)


class _Best(NamedTuple):
    bound: float
    point: Floats
    multipliers: Floats
    values: list[Floats]


class _Stop(Exception):
    def __init__(self, status: Status) -> None:
        self.status = status


class _Coordination:
    """The dual function of one information process, in well-scaled coordinates, and the best point seen."""

    def __init__(self, solver: Dadp, model: Model, context: Context, information: InformationTable) -> None:
        self.solver, self.context, self.information = solver, context, information
        self.decomposition: Decomposition = require(model, "solver=dadp", Decomposable).decompose(information)
        self.history: list[Floats] = []  # by iteration: the best multipliers' mean at each stage
        self.bounds: list[float] = []
        self.chances = np.concatenate(information.probabilities)[:, None]
        margins, guess = self.decomposition.margins, self.decomposition.guess
        self.margins = np.eye(len(margins)) if solver.coordinator == "uzawa" else margins
        self.typical = float(np.abs(np.linalg.solve(self.margins.T, guess.T)).mean() if guess.any() else 1.0)
        self.stretch = self.typical / np.sqrt(np.maximum(self.chances, 1e-12))
        self.best = _Best(np.inf, np.zeros(0), guess, [])

    def state(self) -> Arrays:
        return {"multipliers": self.best.multipliers}

    def run(self, start: Floats, share: float = 1.0) -> Status:
        """Minimise from `start`, within a share of the user's limits."""
        solver, self.start, self.share = self.solver, start, share
        affordable = np.clip(share * WORK_BUDGET / self.decomposition.work, FEWEST_ITERATIONS, MOST_ITERATIONS)
        self.limit = (
            int(share * solver.iterations) if solver.iterations else len(self.context.iterations) + int(affordable)
        )
        self.best = self.best._replace(point=np.zeros(start.size), multipliers=start)
        if share < 1 and self.limit < 1:
            return "iteration_limit"
        try:
            if solver.coordinator == "uzawa":
                coordinators.uzawa(self.dual, self.best.point, solver.uzawa_step * float(np.sqrt(self.chances.max())))
            method = coordinators.lbfgs if solver.coordinator == "lbfgs" else coordinators.conjugate_gradient
            coordinators.restarting(
                method, self.dual, lambda: self.best.point, generator(self.context.seed, "restarts")
            )
        except _Stop as stop:
            return stop.status
        raise AssertionError("a coordinator runs until it is stopped")

    def dual(self, point: Floats) -> tuple[float, Floats]:
        point = np.nan_to_num(point).clip(-FARTHEST, FARTHEST)
        multipliers = self.start + (point.reshape(self.start.shape) * self.stretch) @ self.margins
        bound, gradient, values = self.decomposition.evaluate(multipliers, self.context.workers)
        slopes = (gradient @ self.margins.T * self.stretch).ravel()
        if not self.bounds:
            self.origin, self.scale = bound, float(np.linalg.norm(slopes)) or 1.0
        if bound < self.best.bound:
            self.best = _Best(bound, point.copy(), multipliers, values)
        firsts = np.cumsum([0, *self.information.sizes[:-1]])
        self.history.append(np.add.reduceat(self.chances * self.best.multipliers, firsts))
        self.bounds.append(self.best.bound)
        self.context.record(self.best.bound, self.solver.iterations or self.limit)
        self.context.checkpoint(self.state)
        if status := self._stop_reason(balanced=np.abs(gradient).max(initial=0.0) < 1e-12):
            raise _Stop(status)
        return (bound - self.origin) / self.scale, slopes / self.scale

    def _stop_reason(self, balanced: bool) -> Status | None:
        solver, context = self.solver, self.context
        if context.interrupted():
            return "interrupted"
        if balanced:
            return "converged"
        if context.out_of_time(solver) or context.clock.seconds() >= self.share * (solver.time_limit or np.inf):
            return "time_limit"
        if len(context.iterations) >= self.limit:
            return "iteration_limit"
        # A small problem can afford to wait for a restart to get it off a kink.
        patience = int(solver.patience * np.clip(2e5 / self.decomposition.work, 1, 6))
        # A richer process starts on the constant one's kink, and takes a while to leave it.
        if len(self.bounds) <= patience * (4 if max(self.information.sizes) > 1 else 1):
            return None
        fall = self.bounds[-patience - 1] - self.bounds[-1]
        return "stalled" if fall <= solver.tolerance * abs(self.bounds[-1]) else None
