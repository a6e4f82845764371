"""No solving: a saved plan's cuts, put to a changed problem, so that what-ifs share one set of values."""

from dataclasses import dataclass
from typing import Any, ClassVar, cast

import numpy as np

from headrace.base.arrays import Floats
from headrace.base.errors import InputError, RefusalError
from headrace.capabilities import EVERY_FEATURE, PROBLEM_FEATURES
from headrace.core.context import Context
from headrace.core.interfaces import Solution, Solver
from headrace.core.model import Model
from headrace.plans.saving import read_policy
from headrace_plugins.solvers.sddp.graph.policy import GraphCutPolicy

TIE_BREAK = 1e-4  # of a state's usual value


@dataclass
class Saved(Solver):
    """Acts on a changed network or problem by a saved plan's values. It proves no bound."""

    handles: ClassVar[frozenset[str]] = EVERY_FEATURE | PROBLEM_FEATURES
    policy_file: str | None = None  # or its run's folder

    def solve(self, model: Model, context: Context) -> Solution:
        if not model.outlook.is_continuous:
            raise RefusalError(f"solver=saved is for networks and problems, and {model.name} is on a lattice.")
        if self.policy_file is None:
            raise RefusalError("solver=saved needs solver.policy_file=FOLDER, the folder of an earlier run.")
        plan, problem = read_policy(self.policy_file), cast(Any, model)
        if not isinstance(plan.policy, GraphCutPolicy) or _layout(plan.model) != _layout(problem):
            raise InputError(
                f"{self.policy_file} has other stages or regimes than {model.name}, or no cuts. Solve it anew."
            )
        old, new = cast(Any, plan.model).graph.state_names, problem.graph.state_names
        if lost := [name for name in old if name not in new]:
            raise InputError(f"{self.policy_file} values {', '.join(lost)}, which {model.name} lacks. Solve it anew.")
        placing = np.eye(len(new) + 1)[[*map(new.index, old), -1]]
        policy = GraphCutPolicy(
            {node: _without_ties(cuts) @ placing for node, cuts in plan.policy.cuts.items()}, plan.policy.backend
        )
        remarks = [f"Nothing was solved: the values of the states are those of {self.policy_file}."]
        if added := [name for name in new if name not in old]:
            remarks.append(f"What a stage leaves in {', '.join(added)} counts for nothing in its decisions.")
        return Solution(
            policy, "iteration_limit", None, None, remarks=remarks, policy_from=plan.policy_from or plan.solver
        )


def _without_ties(cuts: Floats) -> Floats:
    """Lakes are often worth the same. Each problem would break that tie its own way, and drown a small change."""
    unlike = 1 + np.sqrt(np.arange(2, cuts.shape[1] + 1) + 0.3) % 1
    return cuts + np.append(TIE_BREAK * unlike * np.median(np.abs(cuts[:, :-1]), axis=0), 0.0)


def _layout(problem: Any) -> list[Any]:
    return [(node.t, node.regime, [arc.target for arc in node.arcs]) for node in problem.nodes]
