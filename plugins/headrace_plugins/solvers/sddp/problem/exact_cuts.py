"""Cuts that are exact at given states, where the scenario trees from those are small."""

import contextlib
from collections import Counter

from headrace.base.arrays import Floats
from headrace.problems.model import Problem
from headrace.problems.tree import tree_size
from headrace_plugins.solvers.sddp.graph import UNPROVEN
from headrace_plugins.solvers.sddp.problem.residuals import branches, mend
from headrace_plugins.solvers.sddp.problem.scaled import ScaledProblem
from headrace_plugins.stages.node_solver import Backend
from headrace_plugins.stages.problem_solver import StageError
from headrace_plugins.stages.work import HIGHS_COST, solve_work

WORK = 1e8  # of one round
MOST_ROUNDS = 60


def exact_cuts(
    problem: Problem, cuts: dict[int, Floats], backend: Backend, left: dict[int, Floats], tilts: dict[int, Floats]
) -> dict[int, Floats] | None:
    """`cuts`, with more that make them exact at the states that are `left`, by node.

    They are then also exact wherever those lead with the `tilts` added to them. All is in the problem's units.
    None if that is too much work, or if a stage has no optimum from such a state.
    """
    work = tree_size(problem, solve_work, {node: len(states) for node, states in left.items()})
    if problem.has_integers or work > WORK:
        return None
    graph = ScaledProblem(problem, backend, 0)
    if not all(openings.folded for openings in graph.openings.values()) and HIGHS_COST * work > WORK:
        return None
    scaled = graph.scaled
    cuts, tilts = ({node: scaled.scaled_cuts(rows) for node, rows in given.items()} for given in (cuts, tilts))
    left = {node: states / scaled.states for node, states in left.items()}
    with contextlib.suppress(StageError):
        for _ in range(MOST_ROUNDS):
            counts = Counter[str]()
            # A basis keeps its cuts, so the tilted ones get solvers of their own.
            tilted = {node: rows + tilts.get(node, 0.0) for node, rows in cuts.items()}
            solvers = graph.new_solvers(counts)
            fresh = mend(graph, solvers, cuts, branches(graph, graph.new_solvers(Counter()), tilted, left)).fresh
            if counts[UNPROVEN]:
                return None
            if not fresh:
                return {node: scaled.true_cuts(rows) for node, rows in cuts.items()}
    return None
