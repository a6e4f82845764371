"""A lattice model's dual function. Its units are solved exactly, so every value of it is a bound."""

from dataclasses import replace

import numpy as np

from headrace.base.arrays import Arrays, Floats
from headrace.capabilities import Decomposable, Decomposition, Learning, Profiled, Separable, Tightenable, require
from headrace.capabilities.dadp import SelfTaught
from headrace.core.context import Context
from headrace.core.information import InformationTable, StateMultipliers
from headrace.core.interfaces import Solution
from headrace.core.model import Model
from headrace.core.proof import Proof
from headrace.core.status import Status
from headrace_plugins.solvers.dadp.lattice.refinement import effort, refine
from headrace_plugins.solvers.dadp.search import (
    RICH_PATIENCE,
    WEAK_DUALITY,
    Decomposing,
    DualFunction,
    Evaluation,
    Tuning,
)
from headrace_plugins.solvers.policies import SeparablePolicy

# The bundle's first step is short: a lattice starts near its optimum, and a large one has few iterations.
TUNING = Tuning(7e9, 60, 2e5, 1e5, 1e-12, time_share=1.0, fills_time=False, bundle={"step": 0.2})
SECONDS_PER_OPERATION = 5e-10  # at best
LEARNING_SHARE = 0.3  # of the time limit
LEAST_WEIGHT = 1e-3  # a stage that is discounted further is scaled as if it were not


class LatticeDual(DualFunction):
    def __init__(
        self, model: Model, information: InformationTable, is_tight: bool, solver: Decomposing, context: Context
    ) -> None:
        self.model, self.information, self.solver, self.context = model, information, solver, context
        capable = require(model, "solver=dadp", Tightenable if is_tight else Decomposable)
        self.parts: Decomposition = (capable.decompose_tightly if is_tight else capable.decompose)(information)
        self.work = self.parts.work
        self.rows = sum(information.sizes)
        self.is_rich = max(information.sizes) > model.outlook.count
        self.margins = np.eye(len(self.parts.margins)) if solver.coordinator == "uzawa" else self.parts.margins
        self.simplest_work = self.work
        self.history: list[Floats] = []  # by iteration: the best multipliers' mean at each stage
        self._chances = np.concatenate(information.probabilities)[:, None]
        self._true_chances = np.concatenate(information.chances(model))
        self._firsts = np.cumsum([0, *information.sizes[:-1]])
        first_step = float(np.sqrt(self._chances.max()))
        self.tuning = TUNING._replace(first_wait=RICH_PATIENCE if self.is_rich else 1, first_step=first_step)

    def start(self, earlier: DualFunction | None) -> Floats:
        information = self.information
        if isinstance(earlier, LatticeDual):
            self.history = earlier.history
            by_stage = enumerate(np.split(earlier.best.figures, self.model.horizon))
            return np.concatenate([rows[information.regimes_after(t)] for t, rows in by_stage])
        guess = np.repeat(self.parts.guess, information.sizes, axis=0)
        if information.multipliers is not None:  # the process may know only the first couplings
            guess[:, : information.multipliers.shape[1]] = information.multipliers
        return guess

    def stretch(self, start: Floats) -> Floats:
        assert self.margins is not None
        guess = self.parts.guess
        typical = np.abs(np.linalg.solve(self.margins.T, guess.T)).mean() if guess.any() else 1.0
        weights = np.repeat(self.model.outlook.weights[:-1].clip(LEAST_WEIGHT), self.information.sizes)[:, None]
        return np.asarray(typical / np.sqrt(np.maximum(self._chances * weights, 1e-12)))

    def evaluate(self, figures: Floats) -> Evaluation:
        return Evaluation(figures, *self.parts.evaluate(figures, self.context.workers))

    def record(self, latest: Evaluation, count: int, residual: float, expected: int | None) -> None:
        self.bound = min(self.bound, self.best.value)
        self.history.append(np.add.reduceat(self._true_chances[:, None] * self.best.figures, self._firsts))
        self.context.record(self.bound, expected)

    def solution(self, status: Status) -> Solution:
        model, context, solver, sizes = self.model, self.context, self.solver, self.information.sizes
        policy, diagnostics = SeparablePolicy(self.information, self.best.parts), dict[str, float]()

        def must_stop() -> bool:
            return context.interrupted() or context.out_of_time(solver)

        outcomes = np.mean([len(model.probabilities(t)) for t in range(model.horizon)])
        work = float(self.simplest_work / outcomes / model.outlook.count)
        if solver.refine and self.parts.couplings and not must_stop():
            policy, diagnostics = refine(
                model, policy, context, effort(max(sizes), work, solver.refine_rounds), must_stop
            )
        history = np.array(self.history) / self.parts.quantity
        multipliers = {name: history[:, :, column] for column, name in enumerate(self.parts.couplings)}
        diagnostics |= {"information_states": sum(sizes), "work": work}
        proof = Proof.limit("max", self.bound, WEAK_DUALITY)
        found = Solution.of(policy, status, proof, diagnostics=diagnostics, multipliers=multipliers)
        return replace(found, multipliers_by_state=self._by_state())

    def _by_state(self) -> StateMultipliers:
        information, regimes, stages = self.information, self.model.outlook.regimes or [""], range(self.model.horizon)
        labels = [
            (label, regimes[regime])
            for t in stages
            for label, regime in zip(information.labels_at(t), information.regimes_after(t).tolist())
        ]
        at, values = np.repeat(stages, information.sizes), self.best.figures / self.parts.quantity
        return StateMultipliers.of(self.parts.couplings, at, self._true_chances, labels, values)

    def state(self) -> Arrays:
        """Learning under a time limit does not repeat, so a checkpoint keeps what was learned."""
        state = super().state()
        if isinstance(self.context.information, Learning | SelfTaught):
            state |= self.information.arrays()
        return state


def _information(model: Model, context: Context, time_limit: float | None) -> InformationTable:
    process, restored = context.information, context.restored
    if not isinstance(process, Learning | SelfTaught):
        return process.build(model).with_regimes(model) if process else InformationTable.of_regimes(model)
    if not restored:
        return process.build_within(model, context, time_limit and LEARNING_SHARE * time_limit)
    # Released checkpoints have `next_0` for `next.0`.
    return InformationTable.from_arrays(model, {key.replace("_", "."): array for key, array in restored.items()})


def lattice_duals(model: Model, notches: bool | None, solver: Decomposing, context: Context) -> list[LatticeDual]:
    require(model, "solver=dadp", Decomposable, Separable)
    if solver.refine:
        require(model, "solver=dadp", Profiled)
    if notches is None:
        notches = isinstance(context.information, Learning) and isinstance(model, Tightenable)
    context.figure_kind = "upper"
    own = LatticeDual(model, _information(model, context, solver.time_limit), notches, solver, context)
    context.expect_iteration(solver, own.work * SECONDS_PER_OPERATION)
    if not own.is_rich:
        return [own]
    simplest = LatticeDual(model, InformationTable.of_regimes(model), notches, solver, context)
    own.simplest_work = simplest.work
    return [simplest, own] if own.information.multipliers is None else [own]
