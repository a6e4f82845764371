"""How far a policy falls short of its bound, from the residuals along its own scenarios.

A bound can stall while the policy is poor: training and the policy break ties differently, and a cut that is exact at
one of two equal decisions may be far too high at the other. So ties are broken in three ways here.
"""

import math
from collections.abc import Callable

import numpy as np

from headrace.base.arrays import Floats
from headrace.scenarios import hypercube
from headrace.sddp import ENDED
from headrace_plugins.solvers.sddp.graph import FreshCuts
from headrace_plugins.solvers.sddp.passes import PythonPasses, WholePasses, by_node
from headrace_plugins.solvers.sddp.problem.residuals import mend, tie_break
from headrace_plugins.solvers.sddp.problem.scaled import ScaledProblem
from headrace_plugins.stages.problem_solver import ProblemSolver
from headrace_plugins.stages.work import solve_work

WORK = 1e8  # of backing up all the scenarios
FEWEST_SCENARIOS, MOST_SCENARIOS, WITH_INTEGERS = 16, 600, 32
MOST_CYCLES, CYCLES_LEFT = 4, 0.05  # that are followed; or until the rest counts for so little


def shortfall(
    graph: ScaledProblem,
    solvers: dict[int, ProblemSolver],
    cuts: dict[int, Floats],
    random: np.random.Generator,
    must_stop: Callable[[], bool],
) -> tuple[float, FreshCuts]:
    """The mean and two standard errors, under the worst way of breaking ties; and the cuts that mend it."""
    problem, cycles, rest = graph.model, 1, 0.0
    if problem.is_cyclic:
        cycles = min(MOST_CYCLES, math.ceil(math.log(CYCLES_LEFT) / math.log(max(problem.cycle_discount, 1e-300))))
        rest = problem.cycle_discount**cycles
    count, mended, most, all_fresh = _affordable(graph, cycles), dict(cuts), 0.0, FreshCuts()
    for lean in (0.0, 1.0, -1.0):
        # A basis keeps cuts that the policy has not, so these passes are new.
        acting = (WholePasses if problem.has_integers else PythonPasses)(graph, must_stop)
        tilted = {node: cuts[node] + tie_break(cuts[node], one.stage, lean) for node, one in graph.stages.items()}
        paths = graph.paths_from_start(hypercube(random, count, cycles * problem.horizon))
        acting.follow(paths, tilted)
        rows = [dict(by_node(nodes, met != ENDED)) for nodes, met in zip(paths.nodes.T[1:], paths.outcomes.T)]
        states, weights, sums = paths.states[:, 1:] / graph.scales, graph.weights(paths), np.zeros(count)
        visits = [{node: states[there, step] for node, there in of_step.items()} for step, of_step in enumerate(rows)]
        residuals, fresh = mend(graph, solvers, mended, visits)
        for step, of_step in enumerate(residuals):
            for node, residual in of_step.items():
                sums[rows[step][node]] += weights[rows[step][node], step] * residual
        most = max(most, float(sums.mean() + 2 * sums.std() / math.sqrt(count)) / (1 - rest))
        all_fresh += fresh
    return most, all_fresh


def _affordable(graph: ScaledProblem, cycles: int) -> int:
    work = cycles * sum(len(one.draws) * solve_work(one.stage, not one.folded) for one in graph.openings.values())
    most = WITH_INTEGERS if graph.model.has_integers else MOST_SCENARIOS
    return int(np.clip(WORK / work, FEWEST_SCENARIOS, most))
