"""`auto` on a problem: SDDPc, and the whole tree's optimum where that is small; or DADP, where SDDPc must sample."""

import contextlib
import math
from dataclasses import replace
from typing import Any

import numpy as np

from headrace.base.arrays import Floats
from headrace.base.errors import InputError, RefusalError
from headrace.core.context import Context
from headrace.core.interfaces import Solution
from headrace.lp.highs import LoadedProgram, in_highs_thread
from headrace.problems.model import Problem
from headrace.problems.policy import exact_value
from headrace.problems.tree import extensive_form, tree_size
from headrace_plugins.solvers.dadp.solver import Dadp
from headrace_plugins.solvers.sddp.graph.policy import GraphCutPolicy
from headrace_plugins.solvers.sddp.solvers import SddpContinuous
from headrace_plugins.solvers.stages.loaded_stage import OPTIONS
from headrace_plugins.solvers.stages.scaling import scaled_problem

MOST_COLUMNS, MOST_BRANCHES = 100_000, 10_000  # of a tree that is solved as one program
MOST_NODES = 100_000  # of its branch and bound
AGREE = 1e-7  # of the optimum
MANY_OUTCOMES = 400  # in all stages; then one trajectory a batch is work enough, and its cuts are used sooner
SETTLED = 0.005  # of the first stage's marginal values
PATIENCE, ENDLESS = 100, 10**9  # iterations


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
    if found.status == "converged":
        remark = "SDDPc's policy was followed down every branch of the scenario tree, and earns its bound."
        return replace(found, bound=found.diagnostics["policy_value"], bound_kind="exact", remarks=[remark])
    left = seconds - context.clock.seconds() if seconds else math.inf
    if fits and left > 0 and not context.interrupted() and (whole := _whole_tree(problem, left)):
        assert isinstance(found.policy, GraphCutPolicy)
        optimum, policy = whole[0], replace(found.policy, fixed=whole[1], anchor=problem.graph.start)
        if math.isclose(value := exact_value(problem, policy), optimum, rel_tol=AGREE, abs_tol=AGREE * 1e-3 * whole[2]):
            context.record(value)
            remark = "The whole scenario tree was solved at once. Off that tree, the policy acts by SDDPc's cuts."
            return Solution(
                policy, "converged", value, "exact", found.diagnostics | {"policy_value": value}, remarks=[remark]
            )
    return replace(found, remarks=["The figure and the policy are SDDPc's.", *found.remarks])


def _whole_tree(problem: Problem, seconds: float) -> tuple[float, dict[int, Floats], float] | None:
    """The optimum, the decisions by node, and the scale of money; None if HiGHS does not finish."""
    scaled = scaled_problem(problem)
    program, branches = extensive_form(problem, scaled.stages, scaled.start)
    stages = [problem.stage_at(branch.node) for branch in branches]
    starts = np.cumsum([0, *(len(stage.names) for stage in stages)])
    integers = np.concatenate([start + stage.integers for start, stage in zip(starts, stages)])
    # Unlikely branches have tiny gains, which would pass for none.
    weight = min(1e6, 1 / min(branch.weight for branch in branches))
    options = OPTIONS | {"presolve": "on", "time_limit": seconds, "mip_max_nodes": MOST_NODES}
    loaded = LoadedProgram(
        program._replace(gains=weight * program.gains, constant=weight * program.constant), **options
    )
    if len(integers):
        loaded.set_integers(integers)
    if in_highs_thread(loaded.solve) != "optimal":
        return None
    columns = loaded.solution().columns
    columns[integers] = np.rint(columns[integers])
    decisions, by_node = np.split(columns.clip(program.lower, program.upper), starts[1:-1]), dict[int, list[Floats]]()
    for (node, outcome, parent, _), stage, decided in zip(branches, stages, decisions):
        decided[stage.before] = scaled.start if parent < 0 else decisions[parent][stage.after]
        true = decided * scaled.columns[problem.nodes[node].stage]
        by_node.setdefault(node, []).append(np.append(true, stage.outcomes[0][outcome]))
    optimum = problem.sign * scaled.money * loaded.optimum / weight
    return optimum, {node: np.array(rows) for node, rows in by_node.items()}, scaled.money
