"""Stochastic dual dynamic programming, on the relaxation (SDDPc) and on the discrete model (SDDPd)."""

from dataclasses import dataclass, replace
from typing import Annotated, ClassVar, Literal

import numpy as np
from annotated_types import Ge, Gt

from headrace.base.errors import InputError
from headrace.capabilities import EVERY_FEATURE, PROBLEM_FEATURES, Convex, CutSearchable, Separable, require
from headrace.core.context import Context
from headrace.core.interfaces import Policy, Solution, Solver
from headrace.core.model import Model
from headrace.core.status import Status
from headrace.core.stopping import Stall
from headrace_plugins.solvers.sddp.dadp_fallback import better_policy
from headrace_plugins.solvers.sddp.passes import DiscretePasses
from headrace_plugins.solvers.sddp.stages import Setup
from headrace_plugins.solvers.sddp.stopping import (
    GAP_WINDOW,
    gap_closed,
    stop_reason,
    usual_iterations,
    warm_up_iterations,
)
from headrace_plugins.solvers.sddp.training import Training

FITTED_AFTER = (3, 12, 30, 70)  # iterations; the first two are for heads alone, which start far from their fit
FALLBACK_FROM = 40  # iterations; sooner, the cuts are simply unfinished
DISCRETE_ITERATIONS = 25


@dataclass
class _Sddp(Solver):
    trajectories: Annotated[int, Ge(1)] = 8  # an iteration
    lanes: Annotated[int, Ge(1)] = 2  # groups of trajectories that can run at the same time
    backend: Literal["simplex", "highs"] = "simplex"
    selection: Literal["level1", "last"] = "level1"
    max_cuts: Annotated[int, Ge(1)] = 4000  # a stage
    tolerance: Annotated[float, Ge(0)] = 2e-5  # stalled: the bound moved by less than this share ...
    patience: Annotated[int, Ge(1)] = 40  # ... in this many iterations

    def setup(self, holds_constants: bool) -> Setup:
        batches = min(self.lanes, self.trajectories)
        return Setup(batches, self.trajectories, self.backend, self.selection, self.max_cuts, holds_constants)

    def _stop_reason(self, context: Context, limit: int, since: int = 0) -> Status | None:
        return stop_reason(context, self, limit, Stall(self.tolerance, self.patience, since))


@dataclass
class SddpContinuous(_Sddp):
    """Cuts from the concave relaxation: a good policy, and a proven bound unless the model has heads."""

    handles: ClassVar[frozenset[str]] = EVERY_FEATURE | PROBLEM_FEATURES
    gap: Annotated[float, Gt(0)] | None = None  # stop once the statistical gap is below this share
    node_limit: Annotated[int, Ge(0)] = 0  # for the policy's branch and bound; 0 is local search alone
    mend: bool = False  # try DADP's policy, if the relaxation is seen to mislead this one
    settle: Annotated[float, Gt(0)] | None = None  # on a problem: once stalled, narrow the first values to this share
    multi_cut: bool = True  # keep each solve's dual, as a cut for every outcome of its kind
    outcomes: Annotated[int, Ge(1)] | None = None  # with multi-cut: how many are solved for a cut; by default, by size

    def setup(self, holds_constants: bool) -> Setup:
        return super().setup(holds_constants)._replace(multi_cut=self.multi_cut, outcomes=self.outcomes)

    def solve(self, model: Model, context: Context) -> Solution:
        if self.outcomes and not self.multi_cut:
            raise InputError("solver.outcomes needs solver.multi_cut. Leave out one of the two.")
        if self.gap is not None and (unfit := sorted(model.outlook.features & {"heads", "repeat", "risk"})):
            raise InputError(f"solver.gap has no statistical meaning with {unfit[0]}. Give solver.time_limit instead.")
        if model.outlook.is_continuous:
            from headrace_plugins.solvers.sddp.graph.run import solve_problem

            return solve_problem(model, context, self, self.setup(True))
        if self.settle is not None:
            raise InputError("solver.settle is for networks and declared problems. Leave it out.")
        return self.train(self.new_training(model, context))

    def new_training(self, model: Model, context: Context) -> Training:
        # Constants can be added at the end only if every stage counts once and alike.
        return Training(require(model, "solver=sddpc", Convex), context, self.setup(bool(model.outlook.features)))

    def train(self, training: Training) -> Solution:
        model, context, features = training.model, training.context, training.outlook.features
        is_linearised = "heads" in features
        context.figure_kind = "estimate" if is_linearised else "upper"
        limit, turns = self.iterations or self._affordable(training), FITTED_AFTER[0 if is_linearised else 2 :]
        bound = context.iterations[-1].bound if context.iterations else None
        may_stall_from = max(turns[-1] * is_linearised, warm_up_iterations(model.outlook) - self.patience)
        while not (
            status := self._stop_reason(context, limit, may_stall_from)
            or gap_closed(self.gap, bound, training.kept["payoffs"])
        ):
            if len(context.iterations) in turns and training.adapt(bound if is_linearised else None) and is_linearised:
                bound = None
            value, gains = training.iterate_relaxed()
            if len(context.iterations):
                payoffs = training.stages.constant + training.scaling.scale * gains
                training.kept["payoffs"] = np.append(training.kept["payoffs"], payoffs)[-GAP_WINDOW:]
            latest = training.stages.constant * (not features) + training.scaling.scale * value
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
        outlook = training.outlook
        solves = self.trajectories * sum(int(law.chances.any(axis=0).sum()) + 1 for law in outlook.laws)
        usual = usual_iterations(outlook, solves, training.stages.programs[0].unknowns)
        return usual + FITTED_AFTER[-1] * ("heads" in outlook.features)


@dataclass
class SddpDiscrete(_Sddp):
    """Discrete controls and finite-difference cuts. Its figure is an estimate, not a bound."""

    handles: ClassVar[frozenset[str]] = EVERY_FEATURE - {"repeat", "heads", "pumps", "withdrawals"}
    refusals: ClassVar[dict[str, str]] = dict.fromkeys(EVERY_FEATURE - handles, "Use solver=sddpc or solver=auto.")
    node_limit: Annotated[int, Ge(0)] = 20_000  # for each search
    stencil: Annotated[int, Ge(1)] | None = None  # lattice steps to either side; by default, by the levels' spacing

    def solve(self, model: Model, context: Context) -> Solution:
        require(model, "solver=sddpd", Convex, CutSearchable, Separable)
        training, context.figure_kind = Training(model, context, self.setup(False)), "estimate"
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
