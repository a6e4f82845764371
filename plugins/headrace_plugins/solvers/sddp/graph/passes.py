"""One batch's two passes. Batches share only the cuts of earlier iterations, so they can run anywhere."""

from typing import NamedTuple

import numpy as np

from headrace.base.arrays import Floats, Ints
from headrace.problems.graph import ROOT, picked
from headrace_plugins.solvers.sddp.graph.backups import ScaledGraph, lowest
from headrace_plugins.stages.node_solver import NodeSolver

Visits = list[dict[int, Floats]]  # step by step: the states with which each node was left


class Trial(NamedTuple):
    """A batch's trajectories: where each stands, and a uniform draw for each of its steps."""

    nodes: Ints
    states: Floats
    uniform: Floats  # (steps, trajectories)
    relax: bool = True  # False follows the true decisions of a problem with integers


class Pass(NamedTuple):
    solvers: dict[int, NodeSolver]
    cuts: dict[int, list[Floats]]  # new ones, by node
    points: dict[int, list[Floats]]
    first_value: float  # against the batch's cuts
    ends: Trial | None = None
    payoffs: Floats = np.zeros(0)


def _groups(nodes: Ints) -> list[tuple[int, Ints]]:
    return [(node, np.flatnonzero(nodes == node)) for node in dict.fromkeys(nodes.tolist())]


class Path(NamedTuple):
    """The first three are step by step."""

    visits: Visits
    trajectories: list[dict[int, Ints]]  # which ones those were
    weights: list[Floats]  # by trajectory: the discount on its gain in the node that it left
    ends: Trial
    payoffs: Floats


def forward_and_back(graph: ScaledGraph, solvers: dict[int, NodeSolver], cuts: dict[int, Floats], trial: Trial) -> Pass:
    path = forward(graph, solvers, cuts, trial)
    return backward(graph, solvers, cuts, path.visits)._replace(ends=path.ends, payoffs=path.payoffs)


def forward(graph: ScaledGraph, solvers: dict[int, NodeSolver], cuts: dict[int, Floats], trial: Trial) -> Path:
    problem, nodes, states = graph.problem, trial.nodes.copy(), trial.states.copy()
    visits, visitors, by_step = Visits(), list[dict[int, Ints]](), list[Floats]()
    outcomes, payoffs, weights = np.zeros_like(nodes), np.zeros(len(nodes)), np.ones(len(nodes))
    for uniform in trial.uniform:
        going = np.zeros(len(nodes), bool)
        visits.append({})
        visitors.append({})
        by_step.append(weights.copy())
        for node, rows in _groups(nodes):
            if targets := graph.targets_of(node):
                going[rows], weights[rows] = True, weights[rows] * problem.nodes[node].discount
                if node != ROOT:
                    visits[-1][node], visitors[-1][node] = states[rows], rows
                backup = graph.backups[targets]
                taken = picked(backup.chances[backup.sources.index(node)], uniform[rows])
                nodes[rows], outcomes[rows] = backup.nodes[taken], backup.outcomes[taken]
        for node, rows in _groups(np.where(going, nodes, ROOT)):
            if node != ROOT and trial.relax:
                found = solvers[node].relaxed(cuts[node], before := states[rows], outcomes[rows])
                totals, states[rows] = (found.cuts[:, :-1] * before).sum(axis=1) + found.cuts[:, -1], found.after
                payoffs[rows] += weights[rows] * (totals - lowest(cuts[node], found.after))
            elif node != ROOT:
                columns, _ = solvers[node].decided(cuts[node], states[rows], outcomes[rows])
                states[rows] = columns[:, solvers[node].openings.stage.after]
    ends = Trial(nodes, states, trial.uniform[:0])
    return Path(visits, visitors, by_step, ends, payoffs if trial.relax else payoffs[:0])


def backward(graph: ScaledGraph, solvers: dict[int, NodeSolver], cuts: dict[int, Floats], visits: Visits) -> Pass:
    cuts, made, at = dict(cuts), dict[int, list[Floats]](), dict[int, list[Floats]]()
    for left in reversed(visits):
        by_targets: dict[frozenset[int], dict[bytes, Floats]] = {}
        for node, states in left.items():
            by_targets.setdefault(graph.targets_of(node), {}).update((state.tobytes(), state) for state in states)
        for targets, distinct in by_targets.items():
            points = np.array(list(distinct.values()))
            for node, fresh in graph.back_up(solvers, cuts, targets, points).items() if targets else ():
                if node != ROOT:
                    cuts[node] = np.concatenate([cuts.get(node, fresh[:0]), fresh])
                    made.setdefault(node, []).append(fresh)
                    at.setdefault(node, []).append(points)
    start = graph.scaled.start[None]
    first = graph.back_up(solvers, cuts, graph.targets_of(ROOT), start)[ROOT]
    return Pass(solvers, made, at, float(lowest(first, start)[0]))
