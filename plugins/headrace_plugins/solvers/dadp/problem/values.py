"""From the parts' value functions to the policy's: one concave function for each state, at each node."""

from collections.abc import Sequence

import numpy as np

from headrace.base.arrays import Floats
from headrace_plugins.solvers.dadp.problem.information import InformationGraph
from headrace_plugins.solvers.dadp.problem.policy import SlopePolicy
from headrace_plugins.solvers.dadp.problem.refinement import falling
from headrace_plugins.solvers.dadp.problem.structure import POINTS, Structure
from headrace_plugins.solvers.dadp.problem.subproblem import Solved, Subproblem
from headrace_plugins.solvers.dadp.problem.sweeps import NOTHING

UNVISITED = 1e-6  # the weight of a point that the part's own plan never reaches


def _rises(values: Floats, masses: Floats) -> Floats:
    """The mean along the last axis. Toward a point without a feasible plan, the value falls steeply."""
    allowed = values[values > NOTHING / 2]
    floor = allowed.min() - 100 * (1 + np.ptp(allowed)) if allowed.size else 0.0
    rises = np.diff(np.maximum(values, floor)).reshape(masses.size, -1)
    return np.asarray(masses.ravel() @ rises / masses.sum())


def _middles(points: int) -> Floats:
    return np.arange(0.5, points - 1) / (points - 1)


def slope_policy(
    structure: Structure, graph: InformationGraph, parts: Sequence[Subproblem], solved: Sequence[Solved]
) -> SlopePolicy:
    """Each state's values are a mean over the information states of its node, and over its part's other states."""
    problem, scaled, count = structure.problem, structure.scaled, max(POINTS[1], *structure.points)
    policy = SlopePolicy({}, {}, {}, (problem, scaled))
    for node in problem.reachable:
        t, rows = problem.nodes[node].t, np.flatnonzero(graph.nodes == node)
        grid = np.reshape([structure.knots(t, k, count) for k in range(len(scaled.start))], (-1, count))
        slopes, centre = np.zeros((len(grid), count - 1)), np.zeros(len(grid) + 1)
        if problem.nodes[node].arcs:
            for part, found, points in zip(parts, solved, structure.points):
                values, masses = found.values[rows, :-1], found.masses[rows, :-1] + UNVISITED * graph.masses[rows, None]
                shares = masses * (values > NOTHING / 2)
                shares /= shares.sum() or 1.0
                centre[part.states] = shares.sum(axis=0) @ part.layout.grids[(t + 1) % problem.horizon, :-1]
                centre[-1] += (shares * values).sum()
                shape = len(rows), *[points] * len(part.states)
                for axis, state in enumerate(part.states.tolist(), 1):
                    rises = _rises(np.moveaxis(values.reshape(shape), axis, -1), masses.reshape(shape).sum(axis))
                    slopes[state] = np.interp(_middles(count), _middles(points), rises) * (points - 1)
                    slopes[state] /= np.ptp(grid[state]) or np.inf
        policy.knots[node] = grid * scaled.states[:, None]
        policy.slopes[node] = falling(slopes) * scaled.money / scaled.states[:, None]
        policy.centres[node] = centre * np.append(scaled.states, scaled.money)
    return policy
