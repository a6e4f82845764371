"""Cuts that are exact at given states, where the scenario trees from those are small."""

import contextlib

from headrace.base.arrays import Floats
from headrace.problems.model import Problem
from headrace.problems.tree import tree_size
from headrace_plugins.solvers.sddp.graph.backups import ScaledGraph
from headrace_plugins.solvers.sddp.graph.residuals import branches, mend
from headrace_plugins.stages.node_solver import StageError
from headrace_plugins.stages.work import HIGHS_COST, solve_work

WORK = 1e8  # of one round
MOST_ROUNDS = 60


def exact_cuts(
    problem: Problem, cuts: dict[int, Floats], backend: str, left: dict[int, Floats], tilts: dict[int, Floats]
) -> dict[int, Floats] | None:
    """`cuts`, with more that make them exact at the states that are `left`, by node.

    They are then also exact wherever those lead with the `tilts` added to them. All is in the problem's units.
    None if that is too much work, or if a stage has no optimum from such a state.
    """
    work = tree_size(problem, solve_work, {node: len(states) for node, states in left.items()})
    if problem.has_integers or work > WORK:
        return None
    graph = ScaledGraph(problem, backend, 0)
    if not all(openings.folded for openings in graph.openings.values()) and HIGHS_COST * work > WORK:
        return None
    scaled = graph.scaled
    cuts, tilts = ({node: scaled.scaled_cuts(rows) for node, rows in given.items()} for given in (cuts, tilts))
    left = {node: states / scaled.states for node, states in left.items()}
    with contextlib.suppress(StageError):
        for _ in range(MOST_ROUNDS):
            # A basis keeps its cuts, so the tilted ones get solvers of their own.
            tilted, solvers = {node: rows + tilts.get(node, 0.0) for node, rows in cuts.items()}, graph.new_solvers()
            fresh = mend(graph, solvers, cuts, branches(graph, graph.new_solvers(), tilted, left)).fresh
            if any(solver.counts["unproven_cuts"] for solver in solvers.values()):
                return None
            if not fresh:
                return {node: scaled.true_cuts(rows) for node, rows in cuts.items()}
    return None
