"""How far a policy falls short of its bound, from the residuals along its own scenarios.

A bound can stall while the policy is poor: training and the policy break ties differently, and a cut that is exact at
one of two equal decisions may be far too high at the other. So ties are broken in three ways here.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from headrace.base.arrays import Floats
from headrace.problems.graph import ROOT
from headrace.scenarios import hypercube
from headrace_plugins.solvers.sddp.graph.backups import ScaledGraph
from headrace_plugins.solvers.sddp.graph.passes import Trial, forward
from headrace_plugins.solvers.sddp.graph.residuals import mend, tie_break
from headrace_plugins.stages.node_solver import NodeSolver
from headrace_plugins.stages.work import solve_work

WORK = 1e8  # of backing up all the scenarios
FEWEST_SCENARIOS, MOST_SCENARIOS, WITH_INTEGERS = 16, 600, 32
MOST_CYCLES, CYCLES_LEFT = 4, 0.05  # that are followed; or until the rest counts for so little


class Shortfall(NamedTuple):
    most: float  # scaled: the mean and two standard errors, under the worst way of breaking ties
    fresh: list[tuple[int, Floats, Floats]]  # as in `Mended`


def shortfall(
    graph: ScaledGraph,
    solvers: dict[int, NodeSolver],
    cuts: dict[int, Floats],
    random: np.random.Generator,
    must_stop: Callable[[], bool],
) -> Shortfall:
    problem, cycles, rest = graph.problem, 1, 0.0
    if problem.is_cyclic:
        cycles = min(MOST_CYCLES, math.ceil(math.log(CYCLES_LEFT) / math.log(max(problem.cycle_discount, 1e-300))))
        rest = problem.cycle_discount**cycles
    count, mended, found = _affordable(graph, cycles), dict(cuts), Shortfall(0.0, [])
    start = np.full(count, ROOT), np.tile(graph.scaled.start, (count, 1))
    for lean in (0.0, 1.0, -1.0):
        # A basis keeps cuts that the policy has not, so these solvers are new.
        acting = graph.new_solvers()
        tilted = {node: cuts[node] + tie_break(cuts[node], one.openings.stage, lean) for node, one in acting.items()}
        for solver in acting.values():
            solver.must_stop = must_stop
        uniform = hypercube(random, count, cycles * problem.horizon + 1)
        path = forward(graph, acting, tilted, Trial(*start, uniform, not problem.has_integers))
        (residuals, fresh), sums = mend(graph, solvers, mended, path.visits), np.zeros(count)
        for by_node, trajectories, weights in zip(residuals, path.trajectories, path.weights):
            for node, residual in by_node.items():
                sums[trajectories[node]] += weights[trajectories[node]] * residual
        most = (sums.mean() + 2 * sums.std() / math.sqrt(count)) / (1 - rest)
        found = Shortfall(max(found.most, float(most)), found.fresh + fresh)
    return found


def _affordable(graph: ScaledGraph, cycles: int) -> int:
    work = cycles * sum(len(one.draws) * solve_work(one.stage, not one.folded) for one in graph.openings.values())
    most = WITH_INTEGERS if graph.problem.has_integers else MOST_SCENARIOS
    return int(np.clip(WORK / work, FEWEST_SCENARIOS, most))
