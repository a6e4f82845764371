"""Dual approximate dynamic programming (Carpentier, Chancelier, Leclère and Pacaud, 2018, sections 3 and 4.1).

Couplings are required only in expectation given the information state, and priced by multipliers. The units then
solve alone, and the sum of their values bounds the optimum whatever the multipliers. Coordination lowers that bound;
the policy takes the best feasible step against the units' value functions.
"""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Annotated, Any, ClassVar, NamedTuple

import numpy as np
from annotated_types import Ge, Gt

from headrace.base.arrays import Arrays, Floats
from headrace.base.errors import InputError
from headrace.capabilities import (
    EVERY_FEATURE,
    PROBLEM_FEATURES,
    Decomposable,
    Decomposition,
    Learning,
    Profiled,
    Separable,
    Tightenable,
    require,
)
from headrace.core.context import Context
from headrace.core.coordination import Search
from headrace.core.information import InformationTable
from headrace.core.interfaces import Solution, Solver
from headrace.core.model import Model
from headrace.core.status import Status
from headrace.core.stopping import IterationLimit, Stall, StoppingRule, TimeLimit, first_reason, interruption
from headrace.scenarios import generator
from headrace_plugins.solvers.coordination import Stop, coordinate
from headrace_plugins.solvers.dadp.refinement import effort, refine
from headrace_plugins.solvers.policies import SeparablePolicy

WORK_BUDGET = 7e9  # operations that a default run may spend on one information process
FEWEST_ITERATIONS, MOST_ITERATIONS = 60, 3000
SECONDS_PER_OPERATION = 5e-10  # at best
FARTHEST = 1e5  # typical multipliers; much further out, rounding could make a bound false
SIMPLEST_SHARE = 0.3  # of the limits, for the process that remembers nothing, which gives a richer one its start
LEARNING_SHARE = 0.3  # of the time limit
BALANCED = 1e-12  # a gradient below this is 0
SMALL_WORK, MOST_PATIENCE = 2e5, 6  # a small problem can afford to wait for a restart to get it off a kink
RICH_PATIENCE = 4  # a richer process starts on the simplest one's kink, and takes a while to leave it
BUNDLE_STEP = 0.2  # the first; a lattice starts near its optimum, and a large one has few iterations
LEAST_WEIGHT = 1e-3  # a stage that is discounted further is scaled as if it were not


@dataclass
class Dadp(Solver):
    """Decomposition by prices: fast at any size, with a proven bound. An iteration is one dual evaluation."""

    uses_information: ClassVar[bool] = True
    handles: ClassVar[frozenset[str]] = EVERY_FEATURE - {"risk"} | PROBLEM_FEATURES
    refusals: ClassVar[dict[str, str]] = {
        "risk": "Its bound adds up each part's own mean, and the bad years of a sum are not the sum of each part's. "
        "Use solver=sddpc or solver=dp."
    }
    coordinator: str = "bundle"
    uzawa_step: Annotated[float, Gt(0)] = 0.05  # the first step, as a share of a typical multiplier
    tolerance: Annotated[float, Ge(0)] = 2e-5  # stalled: the bound fell by less than this share ...
    patience: Annotated[int, Ge(1)] = 50  # ... in this many iterations
    notches: bool | None = (
        None  # also price flows that are off the discharge steps; by default, with learned information
    )
    refine: bool = True
    refine_rounds: Annotated[int, Ge(1)] | None = None  # by default, as the problem's size allows
    coordinator_settings: dict[str, Any] = field(default_factory=dict)
    points: Annotated[int, Ge(2)] | None = None  # on a problem: of the grid along each state

    def solve(self, model: Model, context: Context) -> Solution:
        if model.outlook.is_continuous:
            from headrace_plugins.solvers.decomposition.prices import solve_by_prices

            return solve_by_prices(model, context, self)
        if self.points is not None:
            raise InputError("solver.points is for networks and declared problems. For a valley, give volume_step.")
        require(model, "solver=dadp", Decomposable, Separable, *[Profiled] * self.refine)
        with context.clock.paused():
            import scipy.optimize  # noqa: F401
        constant, context.figure_kind = InformationTable.of_regimes(model), "upper"
        if isinstance(context.information, Learning):
            information = self._learned(model, context, context.information)
        else:
            information = context.information.build(model).with_regimes(model) if context.information else constant
        search = _Coordination(self, model, context, information)
        simplest = _Coordination(self, model, context, constant) if search.is_rich else search
        context.expect_iteration(self, search.decomposition.work * SECONDS_PER_OPERATION)
        start = information.multipliers
        if context.restored:
            start = context.restored["multipliers"]
        elif start is None:
            start = np.repeat(search.decomposition.guess, constant.sizes, axis=0)
        else:  # the process may know only the first couplings
            start = np.hstack(
                [start, np.repeat(search.decomposition.guess[:, start.shape[1] :], information.sizes, axis=0)]
            )
        if simplest is not search and len(start) == sum(constant.sizes) != sum(information.sizes):
            simplest.run(start, SIMPLEST_SHARE)
            by_stage = enumerate(np.split(simplest.best.multipliers, model.horizon))
            start = np.concatenate([rows[information.regimes_after(t)] for t, rows in by_stage])
            search.history = simplest.history
        status = search.run(start)
        policy, diagnostics = SeparablePolicy(information, search.best.values), dict[str, float]()
        context.checkpoint(search.state, now=True)

        def must_stop() -> bool:
            return context.interrupted() or context.out_of_time(self)

        outcomes = np.mean([len(model.probabilities(t)) for t in range(model.horizon)])
        work = float(simplest.decomposition.work / outcomes / model.outlook.count)
        if self.refine and search.decomposition.couplings and not must_stop():
            plan = effort(max(information.sizes), work, self.refine_rounds)
            policy, diagnostics = refine(model, policy, context, plan, must_stop)
        status = "interrupted" if context.interrupted() else status
        diagnostics["information_states"] = sum(information.sizes)
        diagnostics["work"] = work
        history = np.array(search.history) / search.decomposition.quantity
        multipliers = {name: history[:, :, column] for column, name in enumerate(search.decomposition.couplings)}
        return Solution(policy, status, search.best.bound, "upper", diagnostics, multipliers)

    def _learned(self, model: Model, context: Context, process: Learning) -> InformationTable:
        """Learning under a time limit does not repeat, so a checkpoint keeps what was learned."""
        if context.restored:
            tables, regimes = (
                [context.restored[f"{name}_{t}"] for t in range(model.horizon)] for name in ("next", "regimes")
            )
            return InformationTable.from_joint(model, tables, regimes)
        return process.build_within(model, context, self.time_limit and LEARNING_SHARE * self.time_limit)


class _Best(NamedTuple):
    bound: float
    point: Floats
    multipliers: Floats
    values: list[Floats]


class _Coordination:
    """The dual function of one information process, in well-scaled coordinates, and the best point seen."""

    def __init__(self, solver: Dadp, model: Model, context: Context, information: InformationTable) -> None:
        self.solver, self.context, self.information = solver, context, information
        is_tight = isinstance(context.information, Learning) if solver.notches is None else solver.notches
        capable = require(model, "solver=dadp", Decomposable, *[Tightenable] * bool(solver.notches))
        decompose = capable.decompose_tightly if is_tight and isinstance(model, Tightenable) else capable.decompose
        self.decomposition: Decomposition = decompose(information)
        self.history: list[Floats] = []  # by iteration: the best multipliers' mean at each stage
        self.firsts = np.cumsum([0, *information.sizes[:-1]])  # each stage's first row
        self.is_rich = max(information.sizes) > model.outlook.count
        self.chances = np.concatenate(information.probabilities)[:, None]
        margins, guess = self.decomposition.margins, self.decomposition.guess
        self.margins = np.eye(len(margins)) if solver.coordinator == "uzawa" else margins
        self.typical = float(np.abs(np.linalg.solve(self.margins.T, guess.T)).mean() if guess.any() else 1.0)
        weights = np.repeat(model.outlook.weights[:-1].clip(LEAST_WEIGHT), information.sizes)[:, None]
        self.stretch = self.typical / np.sqrt(np.maximum(self.chances * weights, 1e-12))
        self.best = _Best(np.inf, np.zeros(0), guess, [])
        self.start, self.limit, self.rules = guess, 0, list[StoppingRule]()
        self.first: tuple[float, float] | None = None  # the bound and the gradient's length, which scale the rest

    def state(self) -> Arrays:
        state: Arrays = {"multipliers": self.best.multipliers}
        if isinstance(self.context.information, Learning):
            for t, table in enumerate(self.information.next):
                state |= {f"next_{t}": table, f"regimes_{t}": self.information.regimes_after(t)}
        return state

    def run(self, start: Floats, share: float = 1.0) -> Status:
        """Minimise from `start`, within a share of the user's limits."""
        solver, self.start, done = self.solver, start, len(self.context.iterations)
        affordable = np.clip(share * WORK_BUDGET / self.decomposition.work, FEWEST_ITERATIONS, MOST_ITERATIONS)
        self.limit = int(share * solver.iterations) if solver.iterations else done + int(affordable)
        patience = int(solver.patience * np.clip(SMALL_WORK / self.decomposition.work, 1, MOST_PATIENCE))
        self.rules = [
            TimeLimit(solver.time_limit and share * solver.time_limit),
            IterationLimit(self.limit),
            Stall(max(solver.tolerance, 1e-17), patience, done + patience * (RICH_PATIENCE - 1) * self.is_rich),
        ]
        self.best = self.best._replace(point=np.zeros(start.size), multipliers=start)
        if share < 1 and self.limit < 1:
            return "iteration_limit"
        random, first_step = generator(self.context.seed, "restarts"), solver.uzawa_step * np.sqrt(self.chances.max())
        search = Search(self.dual, lambda: self.best.point, random, float(first_step), self.context.log)
        usual = {"step": BUNDLE_STEP} if solver.coordinator == "bundle" else {}
        return coordinate(solver.coordinator, usual | solver.coordinator_settings, search)

    def dual(self, point: Floats) -> tuple[float, Floats]:
        point = np.nan_to_num(point).clip(-FARTHEST, FARTHEST)
        multipliers = self.start + (point.reshape(self.start.shape) * self.stretch) @ self.margins
        bound, gradient, values = self.decomposition.evaluate(multipliers, self.context.workers)
        slopes = (gradient @ self.margins.T * self.stretch).ravel()
        origin, scale = self.first = self.first or (bound, float(np.linalg.norm(slopes)) or 1.0)
        if bound < self.best.bound:
            self.best = _Best(bound, point.copy(), multipliers, values)
        self.history.append(np.add.reduceat(self.chances * self.best.multipliers, self.firsts))
        self.context.record(self.best.bound, self.solver.iterations or self.limit)
        self.context.checkpoint(self.state)
        balanced: Status | None = "converged" if np.abs(gradient).max(initial=0.0) < BALANCED else None
        if status := interruption(self.context) or balanced or first_reason(self.rules, self.context):
            raise Stop(status)
        return (bound - origin) / scale, slopes / scale
