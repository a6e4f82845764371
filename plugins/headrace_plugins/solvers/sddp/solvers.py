"""Stochastic dual dynamic programming, on the relaxation (SDDPc) and on the discrete model (SDDPd)."""

import math
from dataclasses import dataclass
from typing import Annotated, Literal

import numpy as np
from annotated_types import Ge, Gt

from headrace.capabilities import Convex, CutSearchable, Separable, require
from headrace.core.context import Context
from headrace.core.interfaces import Model, Solution, Solver, Status
from headrace_plugins.solvers.sddp.passes import ContinuousPasses, DiscretePasses
from headrace_plugins.solvers.sddp.training import Training

ONE_SIDED_95 = 1.645
GAP_WINDOW = 400  # the latest forward trajectories that the statistical gap is taken from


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
        lanes = min(self.lanes, self.trajectories)
        return Training(model, context, lanes, self.backend, self.selection, self.max_cuts)

    def _stop_reason(self, context: Context, limit: int) -> Status | None:
        if not context.iterations:
            return None  # there is no policy before the first iteration
        if status := context.stop_reason(self):
            return status
        recent = np.array([iteration.bound for iteration in context.iterations[-self.patience - 1 :]])
        if len(recent) > self.patience and np.ptp(recent) < self.tolerance * max(abs(recent[-1]), 1e-300):
            return "stalled"
        return "iteration_limit" if len(context.iterations) >= limit else None


@dataclass
class SddpContinuous(_Sddp):
    """Cuts from the concave relaxation: a proven bound, and usually the best policy."""

    gap: Annotated[float, Gt(0)] | None = None  # stop once the statistical gap is below this share
    node_limit: Annotated[int, Ge(0)] = 0  # for the policy's branch and bound; 0 is local search alone

    def solve(self, model: Model, context: Context) -> Solution:
        training = self._training(model, context, "sddpc")
        passes = ContinuousPasses(training.frame.stocks(model.initial[None]), training.sweeps)
        constant = math.fsum(model.probabilities(t) @ program.constants for t, program in enumerate(training.programs))
        limit = self.iterations or self._affordable(training)
        bound = context.iterations[-1].bound if context.iterations else None
        while not (status := self._stop_reason(context, limit) or self._gap_closed(training, bound)):
            done = training.iterate(passes, [pool.tiles for pool in training.pools], self.trajectories)
            if bound is not None:
                payoffs = constant + training.frame.scale * np.concatenate([lane.payoffs for lane in done])
                training.payoffs = np.append(training.payoffs, payoffs)[-GAP_WINDOW:]
            latest = constant + training.frame.scale * min(lane.first_value for lane in done)
            bound = latest if bound is None else min(bound, latest)
            context.record(bound, limit)
            context.checkpoint(training.state)
        context.checkpoint(training.state, now=True)
        return Solution(training.policy(self.node_limit), status, bound, "upper", training.diagnostics())

    def _affordable(self, training: Training) -> int:
        """A default that depends on the problem's size alone, so that it is the same on every machine."""
        solves = self.trajectories * sum(len(sweep.outcomes) + 1 for sweep in training.sweeps)
        size = training.programs[0].unknowns + 10
        return int(np.clip(7e8 / (solves * size**2), 40, 600))

    def _gap_closed(self, training: Training, bound: float | None) -> Status | None:
        """Shapiro's rule: the bound against the low end of a one-sided interval on the relaxed policy's value."""
        payoffs = training.payoffs
        if self.gap is None or bound is None or len(payoffs) < GAP_WINDOW / 4:
            return None
        lowest = payoffs.mean() - ONE_SIDED_95 * payoffs.std(ddof=1) / math.sqrt(len(payoffs))
        return "converged" if bound - lowest <= self.gap * abs(bound) else None


@dataclass
class SddpDiscrete(_Sddp):
    """Discrete controls and finite-difference cuts. Its figure is an estimate, not a bound."""

    node_limit: Annotated[int, Ge(0)] = 20_000  # for each search
    stencil: Annotated[int, Ge(1)] | None = None  # lattice steps to either side; by default, by the levels' spacing

    def solve(self, model: Model, context: Context) -> Solution:
        training = self._training(model, context, "sddpd")
        grain = require(model, "solver=sddpd", CutSearchable).stock_grain()[training.frame.stock_units]
        reach = np.full_like(grain, self.stencil) if self.stencil else (grain + 1) // 2
        passes = DiscretePasses(model, training.frame, training.sweeps, self.node_limit, reach)
        limit = self.iterations or 25
        while not (status := self._stop_reason(context, limit)):
            done = training.iterate(passes, [pool.cuts for pool in training.pools], self.trajectories)
            context.record(training.frame.scale * min(lane.first_value for lane in done), limit)
            context.checkpoint(training.state)
        context.checkpoint(training.state, now=True)
        searches = {name: training.counts[name] for name in ("searches", "searches_ended_by_node_limit")}
        estimate = context.iterations[-1].bound
        return Solution(
            training.policy(self.node_limit), status, estimate, "estimate", training.diagnostics() | searches
        )
