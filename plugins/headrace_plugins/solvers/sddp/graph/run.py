"""SDDPc on a problem, from the first cuts to the solution."""

import math
from functools import partial
from typing import Any

import numpy as np

from headrace.base.arrays import Floats
from headrace.base.errors import InputError
from headrace.core.context import Context
from headrace.core.interfaces import Solution
from headrace.core.status import Status, limiting_kind
from headrace.core.stopping import Stall
from headrace.plans import ranges
from headrace.problems.graph import ROOT
from headrace.problems.magnitudes import far_apart
from headrace.problems.model import Problem
from headrace.problems.tree import Walk
from headrace_plugins.solvers.sddp.graph.backups import SAMPLED_OUTCOMES, ScaledGraph
from headrace_plugins.solvers.sddp.graph.training import GraphTraining
from headrace_plugins.solvers.sddp.stages import Setup
from headrace_plugins.solvers.sddp.stopping import (
    GAP_WINDOW,
    gap_closed,
    stop_reason,
    usual_iterations,
    warm_up_iterations,
)
from headrace_plugins.stages.node_solver import OutOfTime, diagnosed

CLOSED = 1e-8  # of the bound: a policy that comes this near it on the whole tree is optimal
CONTRADICTS = 1e-6  # and one that passes it by so much shows it to be false
SHORTFALL = 10  # times `tolerance`: the share of its bound that a stalled policy may fall short by
CHECK_EVERY, SLOW = 10, 1e-6  # iterations; if they move the bound by less than this share, the policy is checked
TREE_SHARE = 0.3  # of a time limit; if one iteration on the whole tree takes longer, scenarios are drawn instead
WIDE, WIDE_FROM, WIDE_SHARE = 32, 0.8, 0.01  # trajectories; from this share of the time; or this share of iterations
SETTLE_ROUND, SETTLE_PATIENCE, NARROWS = 10, 3, 0.9  # iterations; rounds, in which a width must fall to this share
FUTILE = 3  # iterations on a small tree that end with the same two figures
TRUE_WALKS = 4  # iterations that follow the whole numbers, once a small tree's relaxation is solved


def solve_problem(
    problem: Any, context: Context, solver: Any, setup: Setup, known: dict[int, Floats] | None = None
) -> Solution:
    """`solver` has SDDPc's settings, and `known` valid cuts by node. On a small tree, `policy_value` is exact."""
    if solver.mend or solver.node_limit:
        raise InputError("solver.mend and solver.node_limit are for models on a lattice. Leave them out.")
    with context.clock.paused():
        import highspy  # noqa: F401
        import scipy.sparse.csgraph  # noqa: F401
    context.figure_kind = limiting_kind(problem.sense) if problem.is_listed else "estimate"
    graph = ScaledGraph(problem, setup.backend, context.seed)
    with diagnosed(problem, graph.scaled):
        run = _Run(GraphTraining(graph, context, setup, known or {}), solver)
        status, figures = run.on_the_whole_tree() if run.training.is_small else (run.by_sampling(), {})
    context.checkpoint(run.training.state, now=True)
    policy, diagnostics = run.training.policy(), run.training.diagnostics() | figures
    remarks = _remarks(problem, run.training.is_given)
    if run.is_contradicted or not run.training.is_proven:
        context.figure_kind = "estimate"
        remarks.append(f"The bound failed its checks, so it is only an estimate. {far_apart(problem)}")
    return Solution(policy, status, problem.sign * run.bound + 0.0, context.figure_kind, diagnostics, remarks=remarks)


def _remarks(problem: Problem, is_given: bool) -> list[str]:
    sampled = f"Its noises have too many combinations, so {SAMPLED_OUTCOMES} outcomes a stage were drawn to train on."
    integers = "The cuts and the bound come from the relaxation without whole numbers; the decisions keep them."
    given = f"The bound holds only if future_bound={problem.graph.future_bound} does."
    return [*[sampled] * (not problem.is_listed), *[integers] * problem.has_integers, *[given] * is_given]


class _Run:
    def __init__(self, training: GraphTraining, solver: Any) -> None:
        self.training, self.solver, self.context, graph = training, solver, training.context, training.graph
        self.problem = problem = graph.problem
        known = [problem.sign * row.bound for row in self.context.iterations if row.bound is not None]
        self.bound = min(known, default=math.inf)  # a gain
        self.is_contradicted = False  # by a policy that earns more
        solves = solver.trajectories * sum(len(openings.draws) + 1 for openings in graph.openings.values())
        unknowns = max(
            o.folded.program.unknowns if o.folded else 50 + len(o.stage.row_lower) for o in graph.openings.values()
        )
        self.limit = solver.iterations or usual_iterations(problem.outlook, solves, unknowns)
        since = max(0, warm_up_iterations(problem.outlook) - solver.patience)
        self._stall = Stall(solver.tolerance, solver.patience, since)
        self._slow = Stall(SLOW, CHECK_EVERY, since)

    def _must_stop(self, share: float = 1.0) -> bool:
        """Within an iteration."""
        context, limit = self.context, self.solver.time_limit
        return context.interrupted() or (limit is not None and context.clock.seconds() >= share * limit)

    def _record(self, bound: float) -> None:
        self.bound = min(self.bound, bound)
        self.context.record(self.problem.sign * self.bound + 0.0, None if self.solver.time_limit else self.limit)
        self.context.checkpoint(self.training.state)

    def _trajectories(self) -> int:
        """While a cycle's bound still falls, new cuts hide the old ones, and the policy rests on the last few.

        So a run ends on wide iterations, whose cuts are all of one level.
        """
        solver, context = self.solver, self.context
        is_late = solver.time_limit and context.clock.seconds() > WIDE_FROM * solver.time_limit
        is_last = self.limit - len(context.iterations) <= WIDE_SHARE * self.limit
        return int(max(solver.trajectories, WIDE * (self.problem.is_cyclic and bool(is_late or is_last))))

    def by_sampling(self) -> Status:
        """It has stalled once neither the bound nor the policy gains from more training."""
        kept, check_from, is_settled = self.training.kept, 0, not (self.solver.settle and self.problem.is_listed)
        was_sound = False  # the policy, when it was last checked
        while True:
            done, status = len(self.context.iterations), stop_reason(self.context, self.solver, self.limit)
            if status := status or gap_closed(self.solver.gap, self.bound, kept["payoffs"]):
                return status
            is_stalled = bool(self._stall(self.context))
            if (is_stalled and was_sound) or (done >= check_from and (is_stalled or self._slow(self.context))):
                was_sound = not self._policy_falls_short()
                check_from = done + (CHECK_EVERY if is_stalled else max(CHECK_EVERY, done // 2))
                if was_sound and is_stalled and is_settled:
                    return "stalled"
                if was_sound and is_stalled:
                    is_settled = True
                    self._settle()
                    continue
            bound, payoffs = self.training.sample(self._trajectories(), self._must_stop)
            kept["payoffs"] = np.append(kept["payoffs"], payoffs)[-GAP_WINDOW:]
            self._record(bound)

    def _policy_falls_short(self) -> bool:
        try:
            return self.training.mend_policy(
                SHORTFALL * (self.solver.tolerance or SLOW) * abs(self.bound), self._must_stop
            )
        except OutOfTime:
            return True

    def _settle(self) -> None:
        """A bound stalls long before its slopes do. Train from the start alone, for as long as that narrows them."""
        widths = [self._first_width()]
        while widths[-1] > self.solver.settle and widths[-1] < NARROWS * min(widths[:-SETTLE_PATIENCE], default=np.inf):
            for _ in range(SETTLE_ROUND):
                if self.context.stop_reason(self.solver):
                    return
                self.training.start_afresh()
                self._record(self.training.sample(WIDE, self._must_stop)[0])
            widths.append(self._first_width())

    def _first_width(self) -> float:
        """The error of the first stage's marginal values, as a share of them."""
        problem, policy = self.problem, self.training.policy()
        arc = max(problem.nodes[ROOT].arcs, key=lambda arc: arc.probability)
        if problem.has_integers or not problem.nodes[arc.target].arcs:
            return 0.0
        left = ranges.usual_end(problem, policy, arc)
        error, limits = ranges.problem_error(problem, policy, arc.target, left), ranges.limits(problem, arc.target)
        errors = ranges.slope_errors(lambda states: policy.future(problem, arc.target, states)[0], left, *limits, error)
        return float(errors.sum() / (np.abs(policy.future(problem, arc.target, left[None])[1]).sum() or np.inf))

    def on_the_whole_tree(self) -> tuple[Status, dict[str, float]]:
        try:
            status, value = self._nested_benders()
        except OutOfTime:
            if self.context.iterations and self._must_stop():
                return "interrupted" if self.context.interrupted() else "time_limit", {}
            self.training.is_small = False
            return self.by_sampling(), {}
        return status, {"policy_value": self.problem.sign * value}

    def _nested_benders(self) -> tuple[Status, float]:
        """It ends when the policy earns the bound. Also returns what the policy gains."""
        training, context, relax, true_walks = self.training, self.context, True, 0
        seen: list[tuple[float, float]] = []
        while True:
            must_stop = partial(self._must_stop, 1.0 if context.iterations else TREE_SHARE)
            walk = training.walk(relax, must_stop)
            is_futile = seen.count((self.bound, walk.value)) >= FUTILE
            if relax and is_futile and training.take_more_care():  # the simplex's tolerances hide what is left
                seen, is_futile = [], False
            is_near = self.bound - walk.value <= SHORTFALL * self.solver.tolerance * abs(self.bound)
            status = stop_reason(context, self.solver, self.limit, self._stall if is_near or is_futile else None)
            is_closed = self._is_closed(walk)
            if relax and self.problem.has_integers and (is_closed or status):
                relax = False
                continue
            if is_closed or status or true_walks == TRUE_WALKS:
                return "converged" if is_closed else status or "stalled", walk.value
            seen.append((self.bound, walk.value))
            self._record(training.back_up_tree(walk, must_stop))
            true_walks += not relax

    def _is_closed(self, walk: Walk) -> bool:
        money = self.training.graph.scaled.money
        self.is_contradicted |= walk.value - self.bound > CONTRADICTS * max(walk.size, abs(walk.value), 1e-3 * money)
        return self.bound - walk.value <= walk.margin(max(CLOSED, self.solver.gap or 0.0), money)
