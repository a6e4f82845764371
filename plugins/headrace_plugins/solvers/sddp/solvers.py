"""Stochastic dual dynamic programming, on the relaxation (SDDPc) and on the discrete model (SDDPd)."""

import math
from dataclasses import dataclass, replace
from typing import Annotated, ClassVar, Literal

import numpy as np
from annotated_types import Ge, Gt

from headrace.base.errors import InputError
from headrace.capabilities import EVERY_FEATURE, Convex, CutSearchable, Separable, require
from headrace.core.context import Context
from headrace.core.interfaces import Policy, Solution, Solver
from headrace.core.model import Model
from headrace.core.status import Status
from headrace.core.stopping import IterationLimit, Stall, StoppingRule, first_reason
from headrace_plugins.solvers.sddp.dadp_fallback import better_policy
from headrace_plugins.solvers.sddp.passes import ContinuousPasses, DiscretePasses
from headrace_plugins.solvers.sddp.stages import Setup
from headrace_plugins.solvers.sddp.training import Training

ONE_SIDED_95 = 1.645
GAP_WINDOW = 400  # the latest forward trajectories that the statistical gap is taken from
FITTED_AFTER = (3, 12, 30, 70)  # iterations; the first two are for heads alone, which start far from their fit
WORK_BUDGET = 7e8  # of a default run: stage problems, times the square of their size
FEWEST_ITERATIONS, MOST_ITERATIONS = 40, 600
FIRST_BOUND_LEFT = 1e-5  # an iteration shrinks the slack of a repeating model's first bound by its cycles' discount
FALLBACK_FROM = 40  # iterations; sooner, the cuts are simply unfinished
DISCRETE_ITERATIONS = 25


def _warm_up_iterations(training: Training) -> int:
    """The iterations that a repeating model's first bound takes to wear off. Until then a flat bound is no stall."""
    outlook = training.outlook
    return int(math.log(FIRST_BOUND_LEFT) / math.log(outlook.cycle) / training.cycles) if outlook.repeats else 0


@dataclass
class _Sddp(Solver):
    trajectories: Annotated[int, Ge(1)] = 8  # an iteration
    lanes: Annotated[int, Ge(1)] = 2  # groups of trajectories that can run at the same time
    backend: Literal["simplex", "highs"] = "simplex"
    selection: Literal["level1", "last"] = "level1"
    max_cuts: Annotated[int, Ge(1)] = 4000  # a stage
    tolerance: Annotated[float, Ge(0)] = 2e-5  # stalled: the bound moved by less than this share ...
    patience: Annotated[int, Ge(1)] = 40  # ... in this many iterations

    def _training(self, model: Model, context: Context, name: str) -> Training:
        require(model, f"solver={name}", Convex, CutSearchable, Separable)
        # Constants can be added at the end only if every stage counts once and alike.
        holds_constants = name == "sddpc" and bool(model.outlook.features)
        batches = min(self.lanes, self.trajectories)
        setup = Setup(batches, self.trajectories, self.backend, self.selection, self.max_cuts, holds_constants)
        return Training(model, context, setup)

    def _stop_reason(self, context: Context, limit: int, since: int = 0) -> Status | None:
        if not context.iterations:
            return None  # there is no policy before the first iteration
        rules: list[StoppingRule] = [Stall(self.tolerance, self.patience, since), IterationLimit(limit)]
        return context.stop_reason(self) or first_reason(rules, context)


@dataclass
class SddpContinuous(_Sddp):
    """Cuts from the concave relaxation: a good policy, and a proven bound unless the model has heads."""

    handles: ClassVar[frozenset[str]] = EVERY_FEATURE
    gap: Annotated[float, Gt(0)] | None = None  # stop once the statistical gap is below this share
    node_limit: Annotated[int, Ge(0)] = 0  # for the policy's branch and bound; 0 is local search alone
    mend: bool = False  # try DADP's policy, if the relaxation is seen to mislead this one

    def solve(self, model: Model, context: Context) -> Solution:
        features, is_linearised = model.outlook.features, "heads" in model.outlook.features
        if self.gap is not None and (unfit := sorted(features & {"heads", "repeat", "risk"})):
            raise InputError(f"solver.gap has no statistical meaning with {unfit[0]}. Give solver.time_limit instead.")
        training = self._training(model, context, "sddpc")
        context.figure_kind = "estimate" if is_linearised else "upper"
        passes = ContinuousPasses(model.outlook, training.start, training.stages.openings)
        limit, turns = self.iterations or self._affordable(training), FITTED_AFTER[0 if is_linearised else 2 :]
        bound = context.iterations[-1].bound if context.iterations else None
        may_stall_from = max(turns[-1] * is_linearised, _warm_up_iterations(training) - self.patience)
        while not (status := self._stop_reason(context, limit, may_stall_from) or self._gap_closed(training, bound)):
            if len(context.iterations) in turns and training.adapt(bound if is_linearised else None) and is_linearised:
                bound = None
            done = training.iterate(passes, [pool.tiles for pool in training.pools])
            if len(context.iterations):
                payoffs = training.stages.constant + training.scaling.scale * np.concatenate(
                    [batch.payoffs for batch in done]
                )
                training.kept["payoffs"] = np.append(training.kept["payoffs"], payoffs)[-GAP_WINDOW:]
            latest = training.stages.constant * (not features) + training.scaling.scale * min(
                batch.first_value for batch in done
            )
            bound = latest if bound is None else min(bound, latest)
            context.record(bound, limit)
            context.checkpoint(training.state)
        context.checkpoint(training.state, now=True)
        policy: Policy = training.policy(self.node_limit)
        has_time = (
            self.mend and status not in ("interrupted", "time_limit") and len(context.iterations) >= FALLBACK_FROM
        )
        solution = Solution(policy, status, bound, context.figure_kind, training.diagnostics())
        if has_time and (better := better_policy(training, policy, self)):
            remark = "The policy is refined DADP's, which beat the cuts' on held-out scenarios."
            return replace(solution, policy=better, policy_from="dadp", remarks=[remark])
        return solution

    def _affordable(self, training: Training) -> int:
        """A default that depends on the problem's size alone, so that it is the same on every machine."""
        outlook, size = training.outlook, training.stages.programs[0].unknowns + 10
        solves = (
            training.cycles
            * self.trajectories
            * sum(np.count_nonzero(law.chances.any(axis=0)) + 1 for law in outlook.laws)
        )
        usual = max(FEWEST_ITERATIONS, int(min(WORK_BUDGET / (solves * size**2), MOST_ITERATIONS / training.cycles)))
        return usual + _warm_up_iterations(training) + FITTED_AFTER[-1] * ("heads" in outlook.features)

    def _gap_closed(self, training: Training, bound: float | None) -> Status | None:
        """Shapiro's rule: the bound against the low end of a one-sided interval on the relaxed policy's value."""
        payoffs = training.kept["payoffs"]
        if self.gap is None or bound is None or len(payoffs) < GAP_WINDOW / 4:
            return None
        lowest = payoffs.mean() - ONE_SIDED_95 * payoffs.std(ddof=1) / math.sqrt(len(payoffs))
        return "converged" if bound - lowest <= self.gap * abs(bound) else None


@dataclass
class SddpDiscrete(_Sddp):
    """Discrete controls and finite-difference cuts. Its figure is an estimate, not a bound."""

    handles: ClassVar[frozenset[str]] = EVERY_FEATURE - {"repeat", "heads", "pumps", "withdrawals"}
    refusals: ClassVar[dict[str, str]] = dict.fromkeys(EVERY_FEATURE - handles, "Use solver=sddpc or solver=auto.")
    node_limit: Annotated[int, Ge(0)] = 20_000  # for each search
    stencil: Annotated[int, Ge(1)] | None = None  # lattice steps to either side; by default, by the levels' spacing

    def solve(self, model: Model, context: Context) -> Solution:
        training, context.figure_kind = self._training(model, context, "sddpd"), "estimate"
        grain = require(model, "solver=sddpd", CutSearchable).stock_grain()[training.scaling.stock_units]
        reach = np.full_like(grain, self.stencil) if self.stencil else (grain + 1) // 2
        passes = DiscretePasses(model, training.scaling, training.stages.openings, self.node_limit, reach)
        limit = self.iterations or DISCRETE_ITERATIONS
        while not (status := self._stop_reason(context, limit)):
            done = training.iterate(passes, [pool.cuts for pool in training.pools])
            context.record(training.scaling.scale * min(batch.first_value for batch in done), limit)
            context.checkpoint(training.state)
        context.checkpoint(training.state, now=True)
        searches = {name: training.stages.counts[name] for name in ("searches", "searches_ended_by_node_limit")}
        estimate = context.iterations[-1].bound
        return Solution(
            training.policy(self.node_limit), status, estimate, "estimate", training.diagnostics() | searches
        )
