"""A near term in front of a network's cuts, by SDDPc, which also trains them where it ends."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any, cast

import numpy as np

from headrace.base.arrays import Floats
from headrace.base.errors import InputError
from headrace.core.context import Context
from headrace.core.interfaces import Solution
from headrace.core.replanning import UNPROVEN_END, Replanner, SavedPlan, Splice, trained_again
from headrace.plans.ranges import limits, problem_error
from headrace.problems import Problem
from headrace_plugins.simplex.curvature import Curvature
from headrace_plugins.solvers.sddp.problem.policy import GraphCutPolicy
from headrace_plugins.solvers.sddp.solvers import SddpContinuous

WORK = 7e7  # of a solve: iterations, times stage problems, times their rows and the cuts that they price
SIDE_SHARE = 0.4  # of that, for one that trains no saved values
FEWEST_ITERATIONS, MOST_ITERATIONS = 12, 50
TRAJECTORIES = 8

Saved = SavedPlan[Problem, GraphCutPolicy]


def saved_node(saved: SavedPlan[Problem, Any], splice: Splice[Problem], node: int) -> int:
    k, regime = divmod(node, len(splice.regimes))
    return splice.stages[k] * max(1, len(saved.model.graph.regimes)) + splice.regimes[regime]


def nearest_valued(saved: SavedPlan[Problem, Any], splice: Splice[Problem], node: int, valued: Iterable[int]) -> int:
    """A regime that the saved plan never reaches so soon takes the values of the nearest that it does."""
    nodes, wanted = saved.model.nodes, saved_node(saved, splice, node)
    return min((k for k in valued if nodes[k].t == nodes[wanted].t), key=lambda k: abs(k - wanted))


def placing_of(source: Problem, target: Problem) -> Floats:
    """From cuts in one network's states to the other's. A state that only one has is empty from the first stage on."""
    names = [[*problem.graph.state_names, ""] for problem in (source, target)]
    return np.equal.outer(*(np.array(listed, object) for listed in names)).astype(float)


def _saved_cuts(saved: Saved, splice: Splice[Problem], first: int) -> dict[int, Floats]:
    """For the nodes from stage `first` on that the saved plan has valued."""
    model, placing, found = splice.model, placing_of(saved.model, splice.model), {}
    for node in (node for node in model.reachable if model.nodes[node].t >= first):
        if (cuts := saved.policy.cuts.get(saved_node(saved, splice, node))) is not None:
            found[node] = cuts @ placing * splice.discount_ratios[model.nodes[node].t]
    return found


def _saved_terms(saved: Saved, splice: Splice[Problem]) -> dict[int, Curvature]:
    model, placing, found = splice.model, placing_of(saved.model, splice.model), {}
    for node in model.reachable:
        if (term := saved.policy.terms.get(saved_node(saved, splice, node))) is not None:
            found[node] = term.placed(placing).in_units(1.0, splice.discount_ratios[model.nodes[node].t])
    return found


def _work(splice: Splice[Problem]) -> float:
    return WORK * (SIDE_SHARE if splice.model.graph.is_open_ended else 1.0)


@dataclass
class GraphReplanner(Replanner[Problem, GraphCutPolicy]):
    def carried_over(self, saved: Saved, splice: Splice[Problem]) -> GraphCutPolicy:
        model, cuts, policy = splice.model, _saved_cuts(saved, splice, 0), saved.policy
        for node in set(model.reachable) - set(cuts):
            cuts[node] = policy.cuts[nearest_valued(saved, splice, node, policy.cuts)] @ placing_of(saved.model, model)
        anchor = None if policy.anchor is None else (np.append(policy.anchor, 0) @ placing_of(saved.model, model))[:-1]
        return GraphCutPolicy(cuts, policy.backend, anchor, leans=policy.leans, terms=_saved_terms(saved, splice))

    def with_end_error(self, saved: Saved, splice: Splice[Problem], policy: GraphCutPolicy) -> GraphCutPolicy:
        """The new policy, told how rough the values are that it ends on.

        That is measured on the saved plan, from the volumes that the near term starts with.
        """
        model = splice.model
        ends = [saved_node(saved, splice, node) for node in model.reachable if not model.nodes[node].arcs]
        if not (valued := [node for node in ends if node in saved.policy.cuts]):
            return policy
        left, node = (np.append(model.graph.start, 0) @ placing_of(model, saved.model))[:-1], valued[len(valued) // 2]
        error = problem_error(saved.model, saved.policy, node, left.clip(*limits(saved.model, node)))
        return replace(policy, end_error=error / np.sqrt(model.horizon))

    def _solve(self, saved: Saved, splice: Splice[Problem], first: int, work: float, context: Context) -> Solution:
        model, known = splice.model, _saved_cuts(saved, splice, first)
        ends = [node for node in model.reachable if not model.nodes[node].arcs and model.graph.is_open_ended]
        if unknown := [node for node in ends if node not in known]:
            raise InputError(
                f"The saved plan never reaches {saved.model.place(saved_node(saved, splice, unknown[0]))}, where the "
                "near term may end. Solve it again from an initial_regime that leads there."
            )
        solves = sum(
            len(model.chances(arc).nonzero()[0]) for node in model.nodes[:: len(splice.regimes)] for arc in node.arcs
        )
        size = TRAJECTORIES * (solves + 10 * model.horizon) * (len(model.graph.stages[0].row_lower) + 30)
        usual = int(np.clip(work / size, FEWEST_ITERATIONS, MOST_ITERATIONS))
        limit = self.iterations or (10**9 if self.time_limit and work == WORK else usual)
        solver = SddpContinuous(limit, self.time_limit, TRAJECTORIES, backend=saved.policy.backend, tolerance=0)
        known = {node: cuts for node, cuts in known.items() if model.has_future(node)}
        found = solver.on_problem(model, context, known)
        found.diagnostics.pop("policy_value", None)
        if known and not saved.proof.limits_every_policy:
            found = found.with_proof(found.proven(model.sense).doubted(UNPROVEN_END))
        return replace(found, policy_from="sddpc")

    def solve(self, saved: Saved, splice: Splice[Problem], context: Context) -> Solution:
        found = self._solve(saved, splice, splice.model.horizon - 1, _work(splice), context)
        policy = self.carried_over(saved, splice) if splice.is_restated else cast(GraphCutPolicy, found.policy)
        return replace(found, policy=self.with_end_error(saved, splice, policy))

    def policy_for(self, saved: Saved, splice: Splice[Problem], context: Context) -> GraphCutPolicy:
        return cast(GraphCutPolicy, self._solve(saved, splice, splice.model.horizon - 1, _work(splice), context).policy)

    def solve_further(
        self, saved: Saved, splice: Splice[Problem], longer: Splice[Problem], context: Context
    ) -> tuple[Solution, Saved]:
        model, last = splice.model, splice.model.horizon - 1
        found = self._solve(saved, longer, last, WORK, context)
        trained = cast(GraphCutPolicy, found.policy)
        cuts = {node: rows for node, rows in trained.cuts.items() if longer.model.nodes[node].t <= last}
        back = placing_of(model, saved.model) / splice.discount_ratios[last]
        learned = {saved_node(saved, splice, n): rows @ back for n, rows in cuts.items() if model.nodes[n].t == last}
        found.remarks.append(trained_again(splice, longer))
        old = saved.policy
        improved = saved._replace(policy=GraphCutPolicy(old.cuts | learned, old.backend, terms=old.terms))
        terms = {node: term for node, term in trained.terms.items() if node in cuts}
        policy = GraphCutPolicy(cuts, trained.backend, trained.anchor, terms=terms)
        if longer.model.graph.is_open_ended or found.status != "converged":
            policy = self.with_end_error(saved, splice, policy)
        return replace(found, policy=policy), improved
