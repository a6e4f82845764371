"""A declared problem or a network, as SDDP trains on it."""

from collections import Counter
from collections.abc import Callable, Mapping, Sequence

import numpy as np

from headrace.base.arrays import Floats
from headrace.plans import ranges
from headrace.problems.graph import ROOT
from headrace.problems.magnitudes import far_apart
from headrace.problems.model import Problem
from headrace_plugins.simplex.curvature import Curvature
from headrace_plugins.solvers.sddp.graph import UNPROVEN, FreshCuts, TrainedGraph
from headrace_plugins.solvers.sddp.pool import CutPool, cuts_by_node
from headrace_plugins.solvers.sddp.problem.first_cuts import first_cuts
from headrace_plugins.solvers.sddp.problem.policy import GraphCutPolicy, Prepared
from headrace_plugins.solvers.sddp.problem.scaled import ScaledProblem
from headrace_plugins.solvers.sddp.problem.shortfall import shortfall
from headrace_plugins.stages.node_solver import Backend
from headrace_plugins.stages.problem_solver import SAMPLED_OUTCOMES


class ProblemGraph(ScaledProblem, TrainedGraph):
    """`known` has true cuts by node, which are taken to be valid."""

    model: Problem
    regularised_from = 4

    def __init__(self, problem: Problem, backend: Backend, seed: int, known: Mapping[int, Floats] = {}) -> None:
        super().__init__(problem, backend, seed)
        self._known, self._rests_on_future_bound = known, False
        self.cycle, self.has_integers = problem.cycle_discount, problem.has_integers
        self.is_large, by_stage = self.scaled.is_sparse, self.openings.values()
        unknowns = max(one.program.unknowns if one.program else 50 + len(one.stage.row_lower) for one in by_stage)
        self.work = sum(len(one.draws) + 1 for one in by_stage) * (unknowns + 10) ** 2

    def first_cuts(self, counts: Counter[str]) -> dict[int, Floats]:
        cuts, self._rests_on_future_bound = first_cuts(self, self.new_solvers(counts), self._known)
        return cuts

    def shortfall(
        self, pools: Sequence[CutPool], random: np.random.Generator, counts: Counter[str], must_stop: Callable[[], bool]
    ) -> tuple[float, FreshCuts]:
        return shortfall(self, self.new_solvers(counts, must_stop), cuts_by_node(pools), random, must_stop)

    def first_error(self, pools: Sequence[CutPool]) -> float:
        problem, policy = self.model, self.policy(pools)
        arc = max(problem.nodes[ROOT].arcs, key=lambda arc: arc.probability)
        if problem.has_integers or not problem.is_listed or not problem.nodes[arc.target].arcs:
            return 0.0
        left = ranges.usual_end(problem, policy, arc)
        error, limits = ranges.problem_error(problem, policy, arc.target, left), ranges.limits(problem, arc.target)
        errors = ranges.slope_errors(lambda states: policy.future(problem, arc.target, states)[0], left, *limits, error)
        return float(errors.sum() / (np.abs(policy.future(problem, arc.target, left[None])[1]).sum() or np.inf))

    def policy(self, pools: Sequence[CutPool], terms: Mapping[int, Curvature] = {}) -> GraphCutPolicy:
        cuts = {node: self.true_cuts(rows) for node, rows in cuts_by_node(pools).items()}
        listed = {k: openings for k, openings in self.openings.items() if openings.stage.is_listed}
        true_terms = {node: term.in_units(self.scales, self.money) for node, term in terms.items()}
        return GraphCutPolicy(cuts, self.backend, terms=true_terms, prepared=Prepared(self.model, self.scaled, listed))

    def doubt(self, counts: Counter[str]) -> str | None:
        if counts[UNPROVEN]:
            return "the bound failed its checks"
        return None if self.model.is_listed else "the cuts are for a sample of the outcomes"

    def remarks(self, counts: Counter[str]) -> list[str]:
        problem, remarks = self.model, []
        if not problem.is_listed:
            remarks.append(
                f"Its noises have too many combinations, so {SAMPLED_OUTCOMES} outcomes a stage were drawn to train on."
            )
        if problem.has_integers:
            remarks.append(
                "The cuts and the bound come from the relaxation without whole numbers; the decisions keep them."
            )
        if self._rests_on_future_bound:
            remarks.append(f"The bound holds only if future_bound={problem.graph.future_bound} does.")
        if counts[UNPROVEN]:
            remarks.append(f"The bound failed its checks, so it is only an estimate. {far_apart(problem)}")
        return remarks

    def diagnostics(self) -> dict[str, float]:
        return {"folded_stages": sum(openings.folded is not None for openings in self.openings.values())}
