"""For a plugin's own solver of declared problems: one stage solved against cuts, and the policy that cuts give.

Everything is in the problem's units, and a cost is a negative gain. A cut is a row of slopes and then an intercept.
A node's cuts bound the discounted gain that follows it, as a function of the states that it leaves.
"""

from collections import Counter
from typing import NamedTuple

import numpy as np

from headrace.base.arrays import Floats, Ints
from headrace.base.errors import RefusalError
from headrace.problems import Problem
from headrace_plugins.solvers.sddp.graph import UNPROVEN
from headrace_plugins.solvers.sddp.pool import heights
from headrace_plugins.solvers.sddp.problem.first_cuts import first_cuts
from headrace_plugins.solvers.sddp.problem.policy import GraphCutPolicy as CutPolicy
from headrace_plugins.solvers.sddp.problem.scaled import ScaledProblem
from headrace_plugins.stages.problem_solver import ProblemSolver, diagnosed

__all__ = ["CutPolicy", "StageOptima", "StageSolver"]


class StageOptima(NamedTuple):
    """One row a case."""

    totals: Floats  # the stage's best gain, with the least of the given cuts at the states that it leaves
    after: Floats  # those states
    cuts: Floats  # on that total, as a function of the states before the stage


class StageSolver:
    """Solves stages without their whole numbers: by Headrace's simplex, warm-started, or else by HiGHS.

    >>> import headrace
    >>> problem = headrace.load("textbook")
    >>> stages = StageSolver(problem)
    >>> stages.solve(2, stages.first_cuts()[2], [[0.0]], [0, 1, 2]).totals.round().tolist()
    [-22500.0, -15000.0, -7500.0]
    """

    def __init__(self, problem: Problem) -> None:
        if not problem.is_listed:
            raise RefusalError(f"A stage of {problem.name} has too many outcomes to list. Use solver=auto.")
        self._graph, self._counts = ScaledProblem(problem, "simplex", 0), Counter[str]()
        self._warm: dict[int, tuple[Floats, ProblemSolver]] = {}

    @property
    def doubt(self) -> str | None:
        """None while every cut that it has given is valid, provided that those given to it were."""
        return "a cut failed its checks" if self._counts[UNPROVEN] else None

    def first_cuts(self) -> dict[int, Floats]:
        """By node: valid cuts that keep every stage bounded. In a cycle they may rest on the `future_bound`."""
        graph = self._graph
        with diagnosed(graph.model, graph.scaled):
            found, _ = first_cuts(graph, graph.new_solvers(self._counts), {})
        return {node: graph.true_cuts(cuts) for node, cuts in found.items()}

    def solve(self, node: int, cuts: Floats, states: Floats, outcomes: Ints) -> StageOptima:
        """A case for each outcome, from one row of `states` or a row each. Adding cuts at the end keeps it warm."""
        graph, outcomes = self._graph, np.array(outcomes, np.int64, ndmin=1)
        scaled = graph.scaled_cuts(graph.checked_cuts(cuts))
        before = np.broadcast_to(states, (len(outcomes), len(graph.start))) / graph.scales
        graph.check_outcomes(node, outcomes)
        known, solver = self._warm.get(node, (scaled, None))
        if solver is None or not np.array_equal(known, scaled[: len(known)]):  # a basis keeps its cuts
            solver = graph.stages[node].solver(node, self._counts)
        self._warm[node] = scaled, solver
        with diagnosed(graph.model, graph.scaled):
            found = solver.relaxed(scaled, before, outcomes)
        self._counts[UNPROVEN] += int((~found.is_proven).sum())
        totals = graph.money * heights(found.cuts, before)
        return StageOptima(totals, found.after * graph.scales, graph.true_cuts(found.cuts))
