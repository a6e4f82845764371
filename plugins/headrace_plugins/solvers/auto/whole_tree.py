"""A small problem's whole scenario tree, solved as one program."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from headrace.base.arrays import Floats
from headrace.core.context import Context
from headrace.core.interfaces import Solution
from headrace.core.proof import Proof
from headrace.lp.checked import CheckedProgram, Floors
from headrace.lp.checks import ROW_ERROR
from headrace.lp.highs import in_highs_thread
from headrace.lp.integers import Effort, Whole, prove_in_whole_numbers
from headrace.problems.model import Problem
from headrace.problems.policy import walk_policy
from headrace.problems.tree import extensive_form, tree_size
from headrace_plugins.simplex.scaling import scaled_problem
from headrace_plugins.solvers.sddp.problem.policy import GraphCutPolicy

MOST_COLUMNS, MOST_BRANCHES = 100_000, 10_000
AGREE = 1e-7  # of the optimum
MOST_NODES = 100_000  # of its branch and bound
MOST_WEIGHT = 1e6
EARNS_ITS_BOUND = "over every branch of the scenario tree, the policy earns a proven bound"
NEAR = 1e-6  # of the bound; decisions that stay further from it are not worth valuing


class _WholeTree(NamedTuple):
    bound: float  # on the gain
    decisions: dict[int, Floats]  # by node: rows of a stage's columns, and then its draw
    money: float  # the scale


def _solve_whole_tree(problem: Problem, must_stop: Callable[[], bool]) -> _WholeTree | None:
    """None if no decisions are found that come near a bound."""
    scaled = scaled_problem(problem)
    program, branches = extensive_form(problem, scaled.stages, scaled.start)
    stages = [problem.stage_at(branch.node) for branch in branches]
    starts = np.cumsum([0, *(len(stage.names) for stage in stages)])
    integers = np.concatenate([start + stage.integers for start, stage in zip(starts, stages)])
    # Unlikely branches have tiny gains, which would pass for none.
    least = min(branch.weight for branch in branches)
    weight = min(MOST_WEIGHT, 1 / least)
    row_scales = np.concatenate([scaled.rows[problem.nodes[branch.node].stage] for branch in branches])
    floors = Floors(ROW_ERROR * np.minimum(1.0, 1 / row_scales), scaled.flat * weight * least)

    def solve() -> Whole:
        loaded = CheckedProgram(program._replace(gains=weight * program.gains), floors, presolve="on")
        if len(integers):
            return prove_in_whole_numbers(loaded, integers, Effort(MOST_NODES, must_stop))
        loaded.must_stop = must_stop
        found = loaded.solve_checked()
        return Whole(None, np.inf) if isinstance(found, str) else Whole(found, found.proof.intercept)

    best, bound = in_highs_thread(solve)
    if best is None or not best.is_feasible or bound - best.gain > NEAR * (1 + abs(best.gain)):
        return None
    decisions, by_node = np.split(best.columns, starts[1:-1]), dict[int, list[Floats]]()
    for (node, outcome, parent, _), stage, decided in zip(branches, stages, decisions):
        decided[stage.before] = scaled.start if parent < 0 else decisions[parent][stage.after]
        true = decided * scaled.columns[problem.nodes[node].stage]
        by_node.setdefault(node, []).append(np.append(true, stage.outcomes[0][outcome]))
    rows = {node: np.array(listed) for node, listed in by_node.items()}
    return _WholeTree(scaled.money * (bound / weight + program.constant), rows, scaled.money)


def fits_whole(problem: Problem) -> bool:
    if problem.graph.risk is not None or tree_size(problem) > MOST_BRANCHES:
        return False
    return tree_size(problem, lambda stage: len(stage.names)) <= MOST_COLUMNS


def exact_solution(
    problem: Problem, found: Solution, context: Context, must_stop: Callable[[], bool]
) -> Solution | None:
    """From SDDPc's, if its policy or the whole tree's decisions earn a proven bound on every branch."""
    if found.status == "converged" and found.proven(problem.sense).limits_every_policy:
        proof = Proof.exact(found.diagnostics["policy_value"], EARNS_ITS_BOUND)
        remark = "SDDPc's policy was followed down every branch of the scenario tree, and earns its bound."
        return replace(found.with_proof(proof), remarks=[remark], policy_from="sddpc")
    if not isinstance(found.policy, GraphCutPolicy) or not fits_whole(problem) or must_stop():
        return None
    if (whole := _solve_whole_tree(problem, must_stop)) is None:
        return None
    policy = replace(found.policy, fixed=whole.decisions, anchor=problem.graph.start)
    walk = walk_policy(problem, policy)
    if abs(whole.bound - walk.value) > walk.margin(AGREE, whole.money):
        return None
    context.record(value := problem.sign * walk.value)
    remark = "The whole scenario tree was solved at once. Off that tree, the policy acts by SDDPc's cuts."
    diagnostics, engine = found.diagnostics | {"policy_value": value}, "HiGHS solved the tree, since it is small."
    proof = Proof.exact(value, EARNS_ITS_BOUND)
    return Solution.of(policy, "converged", proof, diagnostics=diagnostics, remarks=[remark], engine=engine)
