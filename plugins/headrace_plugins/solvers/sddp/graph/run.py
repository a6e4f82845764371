"""SDDPc on a problem, from the first cuts to the solution."""

import math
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
from headrace.problems.model import Problem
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
from headrace_plugins.solvers.stages.node_solver import diagnosed

CLOSED = 1e-8  # of the bound: a policy that comes this near it on the whole tree is optimal
WIDE, WIDE_FROM, WIDE_SHARE = 32, 0.8, 0.01  # trajectories; from this share of the time; or this share of iterations
SETTLE_ROUND, SETTLE_PATIENCE, NARROWS = 10, 3, 0.9  # iterations; rounds, in which a width must fall to this share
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
        solves = solver.trajectories * sum(len(openings.draws) + 1 for openings in graph.openings.values())
        unknowns = max(
            o.folded.program.unknowns if o.folded else 50 + len(o.stage.row_lower) for o in graph.openings.values()
        )
        self.limit = solver.iterations or usual_iterations(problem.outlook, solves, unknowns)

    def _stop_reason(self) -> Status | None:
        since = max(0, warm_up_iterations(self.problem.outlook) - self.solver.patience)
        return stop_reason(
            self.context, self.solver, self.limit, Stall(self.solver.tolerance, self.solver.patience, since)
        )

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
        kept = self.training.kept
        while not (status := self._stop_reason() or gap_closed(self.solver.gap, self.bound, kept["payoffs"])):
            bound, payoffs = self.training.sample(self._trajectories())
            kept["payoffs"] = np.append(kept["payoffs"], payoffs)[-GAP_WINDOW:]
            self._record(bound)
        return self._settle() if status == "stalled" and self.solver.settle and self.problem.is_listed else status

    def _settle(self) -> Status:
        """A bound stalls long before its slopes do. Train from the start alone, for as long as that narrows them."""
        widths = [self._first_width()]
        while widths[-1] > self.solver.settle and widths[-1] < NARROWS * min(widths[:-SETTLE_PATIENCE], default=np.inf):
            for _ in range(SETTLE_ROUND):
                if status := self.context.stop_reason(self.solver):
                    return "interrupted" if status == "interrupted" else "stalled"
                self.training.start_afresh()
                self._record(self.training.sample(WIDE)[0])
            widths.append(self._first_width())
        return "stalled"

    def _first_width(self) -> float:
        """The error of the first stage's marginal values, as a share of them."""
        problem, policy = self.problem, self.training.policy()
        arc = max(problem.nodes[ROOT].arcs, key=lambda arc: arc.probability)
        left = ranges.usual_end(problem, policy, arc)
        if problem.has_integers or not problem.nodes[arc.target].arcs:
            return 0.0
        error, limits = ranges.problem_error(problem, policy, arc.target, left), ranges.limits(problem, arc.target)
        errors = ranges.slope_errors(lambda states: policy.future(problem, arc.target, states)[0], left, *limits, error)
        return float(errors.sum() / (np.abs(policy.future(problem, arc.target, left[None])[1]).sum() or np.inf))

    def on_the_whole_tree(self) -> tuple[Status, dict[str, float]]:
        """Nested Benders decomposition: it ends when the policy earns the bound."""
        training, tolerance, relax, true_walks = self.training, max(CLOSED, self.solver.gap or 0.0), True, 0
        while True:
            walk, status = training.walk(relax), self._stop_reason()
            is_closed = self.bound - walk.value <= tolerance * max(abs(walk.value), 1e-3 * training.graph.scaled.money)
            if relax and self.problem.has_integers and (is_closed or status):
                relax = False
                continue
            if is_closed or status or true_walks == TRUE_WALKS:
                return "converged" if is_closed else status or "stalled", {
                    "policy_value": self.problem.sign * walk.value
                }
            self._record(training.back_up_tree(walk))
            true_walks += not relax
