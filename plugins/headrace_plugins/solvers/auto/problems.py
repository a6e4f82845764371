"""`auto` on a problem: SDDPc, and the whole tree's optimum where that is small; or DADP, where SDDPc must sample."""

import contextlib
import math
from dataclasses import replace
from typing import Any

from headrace.base.errors import InputError, RefusalError
from headrace.core.context import Context
from headrace.core.interfaces import Solution
from headrace.core.status import PROVEN
from headrace.core.stopping import ENDLESS
from headrace.problems.policy import walk_policy
from headrace.problems.tree import tree_size
from headrace_plugins.solvers.auto.whole_tree import solve_whole_tree
from headrace_plugins.solvers.dadp.solver import Dadp
from headrace_plugins.solvers.sddp.problem.policy import GraphCutPolicy
from headrace_plugins.solvers.sddp.solvers import SddpContinuous

MOST_COLUMNS, MOST_BRANCHES = 100_000, 10_000  # of a tree that is solved as one program
AGREE = 1e-7  # of the optimum
MANY_OUTCOMES = 400  # in all stages; then one trajectory a batch is work enough, and its cuts are used sooner
SETTLED = 0.005  # of the first stage's marginal values
PATIENCE = 100  # iterations


def solve_problem(problem: Any, context: Context, iterations: int | None, seconds: float | None) -> Solution:
    if not problem.is_listed and problem.graph.risk is None:
        with contextlib.suppress(InputError, RefusalError):  # it has no parts, or they do not fit on grids
            found = Dadp(iterations, seconds).solve(problem, context)
            if found.bound is not None or found.status == "interrupted":
                remark = (
                    "The figure and the policy are DADP's, since the outcomes are too many for SDDPc to prove a bound."
                )
                return replace(found, policy_from="dadp", remarks=[remark, *found.remarks])
        if context.curves:  # the log and the checkpoint are then DADP's
            context.iterations, context.curves, context.restored = [], {}, None
    is_small = (
        tree_size(problem) <= MOST_BRANCHES and tree_size(problem, lambda stage: len(stage.names)) <= MOST_COLUMNS
    )
    fits = is_small and problem.graph.risk is None
    sddp = SddpContinuous(iterations or ENDLESS, seconds and seconds / (1 + fits), patience=PATIENCE, settle=SETTLED)
    if sum(stage.outcome_count for stage in problem.graph.stages) >= MANY_OUTCOMES:
        sddp.trajectories = sddp.lanes
    found = replace(sddp.solve(problem, context), policy_from="sddpc")
    if found.status == "converged" and found.bound_kind in PROVEN:
        remark = "SDDPc's policy was followed down every branch of the scenario tree, and earns its bound."
        return replace(found, bound=found.diagnostics["policy_value"], bound_kind="exact", remarks=[remark])

    def must_stop() -> bool:
        return context.interrupted() or context.clock.seconds() >= (seconds or math.inf)

    if fits and not must_stop() and (whole := solve_whole_tree(problem, must_stop)):
        assert isinstance(found.policy, GraphCutPolicy)
        policy = replace(found.policy, fixed=whole.decisions, anchor=problem.graph.start)
        walk = walk_policy(problem, policy)
        if abs(whole.bound - walk.value) <= walk.margin(AGREE, whole.money):
            context.record(value := problem.sign * walk.value)
            remark = "The whole scenario tree was solved at once. Off that tree, the policy acts by SDDPc's cuts."
            return Solution(
                policy, "converged", value, "exact", found.diagnostics | {"policy_value": value}, remarks=[remark]
            )
    return replace(found, remarks=["The figure and the policy are SDDPc's.", *found.remarks])
