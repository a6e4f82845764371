"""No solving: a saved plan's cuts, put to a changed problem, so that what-ifs share one set of values."""

from dataclasses import dataclass
from typing import Any, ClassVar, cast

import numpy as np

from headrace.base.errors import InputError, RefusalError
from headrace.capabilities import EVERY_FEATURE, PROBLEM_FEATURES
from headrace.core.context import Context
from headrace.core.interfaces import Solution, Solver
from headrace.core.model import ModelBase
from headrace.plans.saving import read_policy
from headrace.plans.solved import fingerprint
from headrace.problems.graph import ROOT
from headrace.problems.model import Problem
from headrace_plugins.simplex.scaling import scaled_problem
from headrace_plugins.solvers.sddp.problem.exact_cuts import exact_cuts
from headrace_plugins.solvers.sddp.problem.policy import GraphCutPolicy
from headrace_plugins.solvers.sddp.problem.residuals import tie_break


@dataclass
class Saved(Solver[ModelBase]):
    """Acts on a changed network or problem by a saved plan's values. It proves no bound."""

    handles: ClassVar[frozenset[str]] = EVERY_FEATURE | PROBLEM_FEATURES
    policy_file: str | None = None  # or its run's folder

    def solve(self, model: ModelBase, context: Context) -> Solution:
        if not isinstance(model, Problem):
            raise RefusalError(f"solver=saved is for networks and problems, and {model.name} is on a lattice.")
        if self.policy_file is None:
            raise RefusalError("solver=saved needs solver.policy_file=FOLDER, the folder of an earlier run.")
        plan = read_policy(self.policy_file)
        source = cast(Problem, plan.model)
        if not isinstance(plan.policy, GraphCutPolicy) or _layout(source) != _layout(model):
            raise InputError(
                f"{self.policy_file} has other stages or regimes than {model.name}, or no cuts. Solve it anew."
            )
        old, new = source.graph.state_names, model.graph.state_names
        if lost := [name for name in old if name not in new]:
            raise InputError(f"{self.policy_file} values {', '.join(lost)}, which {model.name} lacks. Solve it anew.")
        policy = _carried_over(source, plan.policy, new)
        if plan.policy.fixed and plan.fingerprint == fingerprint(model):  # cuts alone cannot repeat those decisions
            policy = plan.policy
        remarks = [f"Nothing was solved: the values of the states are those of {self.policy_file}."]
        if added := [name for name in new if name not in old]:
            remarks.append(f"What a stage leaves in {', '.join(added)} counts for nothing in its decisions.")
        return Solution(
            policy, "iteration_limit", None, None, remarks=remarks, policy_from=plan.policy_from or plan.solver
        )


def _carried_over(source: Problem, policy: GraphCutPolicy, states: list[str]) -> GraphCutPolicy:
    """Lakes are often worth the same. Each problem would break that tie its own way, and drown a small change."""
    scaled, cuts = scaled_problem(source), policy.cuts
    tilts = {
        node: scaled.true_cuts(tie_break(scaled.scaled_cuts(rows), scaled.stages[source.nodes[node].stage]))
        for node, rows in cuts.items()
    }
    if policy.anchor is not None:  # a small tree's cuts are exact only where its own ties led
        cuts = exact_cuts(source, cuts, policy.backend, {ROOT: source.graph.start[None]}, tilts) or cuts
    placing = np.eye(len(states) + 1)[[*map(states.index, source.graph.state_names), -1]]
    tilted = {node: (rows + tilts[node]) @ placing for node, rows in cuts.items()}
    terms = {node: term.placed(placing) for node, term in policy.terms.items()}
    return GraphCutPolicy(tilted, policy.backend, leans=False, terms=terms)


def _layout(problem: Problem) -> list[Any]:
    return [(node.t, node.regime, [arc.target for arc in node.arcs]) for node in problem.nodes]
