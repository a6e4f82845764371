"""Running a policy along scenarios of a problem, step by step."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from headrace.base.arrays import Floats, Ints
from headrace.problems.graph import ROOT, picked
from headrace.problems.model import Problem
from headrace.problems.policy import Actions, ProblemPolicy
from headrace.scenarios import draws as uniform_draws


class Step(NamedTuple):
    """The scenarios that one step has brought to one node."""

    node: int
    rows: Ints
    outcomes: Ints  # among the stage's, if they are listed
    draws: Floats
    actions: Actions


def draws_per_step(problem: Problem) -> int:
    """One for the arc, and one for each noise."""
    return 1 + max(len(stage.noises) for stage in problem.graph.stages)


class Scenarios:
    """Where each stands: its node, the states that it leaves that with, and the discount on its gain there."""

    def __init__(self, problem: Problem, policy: ProblemPolicy, count: int) -> None:
        self.problem, self.policy = problem, policy.for_one_batch(problem)
        self.nodes = np.full(count, ROOT)
        self.states = np.tile(problem.graph.start, (count, 1))
        self.weights = np.ones(count)
        self.going = np.ones(count, bool)

    def next_discounts(self) -> Floats:
        """0 for a scenario that has ended."""
        nodes = self.problem.nodes
        return self.going * np.array(
            [nodes[node].discount if nodes[node].arcs else 0.0 for node in self.nodes.tolist()]
        )

    def advance(self, uniform: Floats) -> list[Step]:
        """`uniform` is (`draws_per_step`, scenarios)."""
        problem, nodes, picks = self.problem, self.nodes.copy(), np.zeros(uniform.shape, np.int64)
        self.going = self.next_discounts() > 0
        for node, rows in self._by_node():
            arcs = problem.nodes[node].arcs
            taken = picked(np.array([arc.probability for arc in arcs]), uniform[0, rows])
            for arc, along in ((arcs[k], rows[taken == k]) for k in np.unique(taken)):
                nodes[along] = arc.target
                for k, noise in enumerate(problem.stage_at(arc.target).noises, 1):
                    picks[k, along] = picked(
                        noise.probabilities if arc.chances is None else arc.chances, uniform[k, along]
                    )
        return self.follow(nodes, picks[1:])

    def follow(self, nodes: Ints, picks: Ints) -> list[Step]:
        """One step along given paths: into these nodes, under the outcomes `picks`, which are (noises, scenarios)."""
        problem, steps = self.problem, []
        self.weights = np.where(self.going, self.weights * self.next_discounts(), self.weights)
        self.nodes = nodes
        for node, rows in self._by_node():
            stage = problem.stage_at(node)
            chosen = picks[: len(stage.noises), rows]
            draws = stage.draws_of(chosen)
            outcomes = (stage.outcomes_of(chosen), None) if stage.is_listed else (np.arange(len(rows)), draws)
            steps.append(
                Step(node, rows, outcomes[0], draws, self.policy.act(problem, node, self.states[rows], *outcomes))
            )
            self.states[rows] = steps[-1].actions.columns[:, stage.after]
        return steps

    def value_left(self, judge: ProblemPolicy) -> Floats:
        """What the judge takes the rest of each to be worth at its start."""
        values = np.zeros(len(self.nodes))
        for node, rows in self._by_node():
            values[rows] = self.weights[rows] * judge.future(self.problem, node, self.states[rows])[0]
        return values

    def sample(self, seed: int, steps: int) -> Iterator[list[Step]]:
        """Advance so many times, by draws that neither training nor scoring meets."""
        count, width = len(self.nodes), draws_per_step(self.problem)
        for uniform in uniform_draws(seed, "typical stocks", 0, count, steps * width, count).reshape(steps, width, -1):
            yield self.advance(uniform)

    def _by_node(self) -> Iterator[tuple[int, Ints]]:
        for node in np.unique(self.nodes[self.going]).tolist():
            yield node, np.flatnonzero(self.going & (self.nodes == node))
