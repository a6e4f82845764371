"""The whole scenario tree of a small problem: a policy's exact value on it, and its optimum as one program."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from headrace.base.arrays import Floats, Ints
from headrace.lp.program import LinearProgram, Link, linked_program
from headrace.problems.graph import ROOT
from headrace.problems.model import Problem
from headrace.problems.stage import StageProblem

ROUNDING = 1e-12  # of the gains that a value is summed from
Step = Callable[[int, Floats, Ints], tuple[Floats, Floats]]  # node, states, outcomes -> the states after, and the gains


def tree_size(
    problem: Problem, weight: Callable[[StageProblem], int] = lambda stage: 1, starts: dict[int, float] | None = None
) -> float:
    """How many stage problems the tree has, each counted at its weight; or those of so many trees from each node."""
    if problem.is_cyclic or not problem.is_listed:
        return math.inf
    paths, size = {ROOT: 1.0} if starts is None else dict(starts), 0.0
    for node in [ROOT, *problem.reachable]:
        for arc in problem.nodes[node].arcs:
            count = paths.get(node, 0.0) * int(np.count_nonzero(problem.chances(arc)))
            paths[arc.target] = paths.get(arc.target, 0.0) + count
            size += count * weight(problem.stage_at(arc.target))
    return size


def risk_weights(problem: Problem, totals: Floats, chances: Floats) -> Floats:
    """(cases, outcomes): the chances under which the problem takes the mean of these totals."""
    risk = problem.graph.risk
    return np.broadcast_to(chances, totals.shape) if risk is None else risk.weights(totals, chances)


class Walk(NamedTuple):
    value: float  # a gain
    left: dict[int, Floats]  # by node: the distinct states that the policy leaves it with
    size: float  # the summed sizes of the gains, for the rounding in `value`

    def margin(self, share: float, money: float) -> float:
        """That share of the value, or what rounding may leave. The usual gain `money` counts only if all are 0."""
        return share * abs(self.value) + ROUNDING * (self.size or money)


def walk_tree(problem: Problem, step: Step, future: Callable[[int, Floats], Floats]) -> Walk:
    """Follow a policy down every branch. Its value is under the problem's view of risk.

    `future` values the states that an open-ended problem is left with.
    """
    left, branches = {ROOT: problem.graph.start[None]}, dict[tuple[int, int], tuple[Floats, Ints]]()
    parents: dict[int, list[tuple[int, Ints]]] = {}
    for node in [ROOT, *problem.reachable]:
        if node != ROOT:
            states = np.concatenate([left[parent].repeat(len(seen), axis=0) for parent, seen in parents[node]])
            outcomes = [np.tile(seen, len(left[parent])) for parent, seen in parents[node]]
            after, gains = step(node, states, np.concatenate(outcomes))
            left[node], reached = distinct_rows(after)
            edges = np.cumsum(list(map(len, outcomes)))[:-1]
            keys = [(parent, node) for parent, _ in parents[node]]
            branches.update(zip(keys, zip(np.split(gains, edges), np.split(reached, edges))))
        for arc in problem.nodes[node].arcs:
            parents.setdefault(arc.target, []).append((node, np.flatnonzero(problem.chances(arc))))
    values, sizes = ({node: np.zeros(len(states)) for node, states in left.items()} for _ in range(2))
    for node in [*problem.reachable[::-1], ROOT]:
        if arcs := problem.nodes[node].arcs:
            by_arc = [branches[node, arc.target][0] + values[arc.target][branches[node, arc.target][1]] for arc in arcs]
            totals = np.hstack([total.reshape(len(left[node]), -1) for total in by_arc])
            chances = np.concatenate([problem.chances(arc) for arc in arcs])
            weights = risk_weights(problem, totals, chances[chances > 0])
            values[node] = problem.nodes[node].discount * (weights * totals).sum(axis=1)
            taken = [(*branches[node, arc.target], sizes[arc.target]) for arc in arcs]
            by_arc = [(np.abs(gains) + later[reached]).reshape(len(left[node]), -1) for gains, reached, later in taken]
            sizes[node] = np.hstack(by_arc) @ chances[chances > 0]
        elif problem.graph.is_open_ended:
            values[node] = future(node, left[node])
    return Walk(float(values[ROOT][0]), left, float(sizes[ROOT][0]))


def distinct_rows(rows: Floats) -> tuple[Floats, Ints]:
    """And which of them each row is."""
    if not rows.shape[1]:
        return rows[:1], np.zeros(len(rows), np.int64)
    distinct, which = np.unique(rows + 0.0, axis=0, return_inverse=True)
    return distinct, which.ravel()


class Branch(NamedTuple):
    """One stage problem of the tree."""

    node: int
    outcome: int
    parent: int  # a branch, or -1
    weight: float  # its discounted chance


def extensive_form(problem: Problem, stages: list[StageProblem], start: Floats) -> tuple[LinearProgram, list[Branch]]:
    """The mean gain as one program, whose columns are the branches' in turn. `stages` may be the problem's, scaled."""
    numbers = {
        k: stages[k].realised(stages[k].outcomes[0]) for k in {problem.nodes[n].stage for n in problem.reachable}
    }
    branches, programs, links, states = list[Branch](), [], [], np.arange(len(start))
    sources = [(-1, Branch(ROOT, 0, -1, 1.0))]
    for parent, (node, _, _, weight) in sources:
        for arc in problem.nodes[node].arcs:
            chances, k = problem.chances(arc), problem.nodes[arc.target].stage
            for outcome in np.flatnonzero(chances).tolist():
                programs.append(stages[k].program(numbers[k], outcome, start if node == ROOT else None))
                if node != ROOT:
                    links.append(Link(len(branches), states, parent, states + len(start)))
                branches.append(
                    Branch(arc.target, outcome, parent, weight * problem.nodes[node].discount * chances[outcome])
                )
                sources.append((len(branches) - 1, branches[-1]))
    return linked_program(programs, [branch.weight for branch in branches], links), branches
