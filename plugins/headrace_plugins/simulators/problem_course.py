"""Scenarios through a problem's graph. A cycle is as many steps as the problem has stages."""

import math
from collections.abc import Iterator
from functools import cached_property, reduce

import numpy as np

from headrace.base.arrays import Arrays, Floats
from headrace.base.errors import InputError
from headrace.problems import ROOT, Problem, ProblemPolicy
from headrace.problems.names import NamedColumns
from headrace.problems.policy import Actions
from headrace.problems.scenarios import Scenarios, Step, draws_per_step
from headrace.scenarios import FEWEST_BLOCKS
from headrace_plugins.simulators.control import Ahead, Control, problem_control
from headrace_plugins.simulators.course import Course, Courses, Earned, Probe

USUAL_WORK = 3e8  # scenarios, times their steps, times a stage's columns
MOST_SCENARIOS, FEWER_SCENARIOS = 10_000, 1000
BLOCKS_A_TASK = 10  # fixed, since a batch's solves start from one another


class ProblemCourse(Course):
    def __init__(self, courses: "ProblemCourses", first: int, stop: int) -> None:
        self.courses, self.problem, self.first = courses, courses.model, first
        self.scenarios = Scenarios(self.problem, courses.policy, stop - first)
        self.weights, self._rows, self._number = self.scenarios.next_discounts(), list[Arrays](), 0
        self._ahead = self._look_ahead()
        self.expected = np.zeros((1, stop - first))
        if self._ahead:
            self.expected = np.vstack([self.expected, self.problem.sign * self._ahead.means])

    def _look_ahead(self) -> Ahead | None:
        control, scenarios = self.courses.control, self.scenarios
        return control.ahead(scenarios.nodes, scenarios.states, scenarios.going) if control else None

    def _advance(self, drawn: Floats) -> tuple[list[Step], Floats]:
        """Also the step's gains, in each way of counting; 0 for a scenario that has ended."""
        steps, gains = self.scenarios.advance(drawn), np.zeros(self.expected.shape)
        for step in steps:
            gains[:, step.rows] = step.actions.gains
            if self._ahead:
                gains[1, step.rows] -= self._ahead.met(step.node, step.rows, step.outcomes, step.draws)
        self._ahead = self._look_ahead()
        if self._ahead:
            gains[1] += self.scenarios.next_discounts() * self._ahead.means
        return steps, gains

    def run_cycle(self, uniform: Floats, is_traced: bool) -> Earned:
        problem, scenarios, (payoffs, gains) = self.problem, self.scenarios, np.zeros((2, *self.expected.shape))
        for drawn in self._by_step(uniform):
            steps, gained = self._advance(drawn)
            gains += gained
            for step in steps:
                payoffs[:, step.rows] += scenarios.weights[step.rows] / self.weights[step.rows] * gained[:, step.rows]
                self._observe(step, is_traced)
            self._number += 1
        if problem.graph.is_open_ended:
            payoffs += scenarios.value_left(scenarios.policy)
        self.weights = scenarios.weights * scenarios.next_discounts()
        return Earned(problem.sign * payoffs, problem.sign * gains)

    def _observe(self, step: Step, is_traced: bool) -> None:
        problem, (node, rows, _, drawn, actions) = self.problem, step
        if (left := problem.end_gains(node, actions.columns)) is not None:
            self.ends = np.zeros(len(self.weights)) if self.ends is None else self.ends
            self.ends[rows] += problem.sign * self.scenarios.weights[rows] * left
        if is_traced and (kept := int((self.first + rows < self.courses.kept).sum())):
            traced = Actions._make(figures[:kept] for figures in actions)
            self._rows.append(
                {
                    "scenario": self.first + rows[:kept],
                    "step": np.full(kept, self._number),
                    "node": np.full(kept, node),
                    "objective": problem.sign * traced.gains + 0.0,
                    "values": self.courses.columns.values(node, drawn[:kept], traced),
                }
            )

    def _by_step(self, uniform: Floats) -> Floats:
        return uniform.reshape(self.problem.horizon, -1, len(self.weights))

    def tail(self, earlier: list[Earned], later: Iterator[Floats], luck: Floats) -> Floats:
        """Scenarios stop between two steps, since a graph need not come back to one node in a cycle."""
        scenarios, weights = self.scenarios, self.scenarios.weights
        usual = reduce(np.add, [cycle.gains for cycle in earlier]) / self._number
        tail = usual * self.courses.steps_to_come[scenarios.nodes]
        while scenarios.going.any():
            for drawn in self._by_step(next(later)):
                scenarios.going = scenarios.weights * scenarios.next_discounts() > luck * weights
                gained = self._advance(drawn)[1]
                tail += np.where(scenarios.going, self.problem.sign * gained - usual, 0.0)
        return weights * tail

    def value_left(self) -> Floats:
        return self.problem.sign * self.scenarios.value_left(self.scenarios.policy)

    def traces(self) -> Arrays:
        return {name: np.concatenate([part[name] for part in self._rows]) for name in next(iter(self._rows), ())}


class ProblemCourses(Courses[Problem, ProblemPolicy]):
    def __init__(self, problem: Problem, policy: ProblemPolicy, seed: int, kept: int, start: str | None) -> None:
        if start is not None:
            raise InputError(
                "simulator.start is only for a lattice. Solve a network again with initial_regime=NAME, or a "
                "problem with parameters.initial_regime=NAME."
            )
        super().__init__(problem, policy, seed, kept)
        self.columns, self.draws_in_cycle = NamedColumns(problem), problem.horizon * draws_per_step(problem)
        self.has_years = problem.is_cyclic
        self.fixed_batch = self.block * (BLOCKS_A_TASK if policy.solve_cost(problem) == 1 else 1)

    @cached_property
    def steps_to_come(self) -> Floats:
        """By node: their mean number, each at its discount."""
        return self.model.discounted_sums(np.ones(len(self.model.nodes)))

    def usual_count(self) -> int:
        problem, cycles, cost = self.model, self.mean_cycles, self.policy.solve_cost(self.model)
        size = max(1, *(len(stage.names) for stage in problem.graph.stages))
        if problem.is_cyclic:
            size += 200
        is_slow = problem.has_integers or problem.is_cyclic or problem.graph.is_open_ended
        affordable = math.floor(USUAL_WORK / (problem.horizon * cycles * size * cost) / self.block)
        return min(
            FEWER_SCENARIOS if is_slow else MOST_SCENARIOS,
            self.block * max(FEWEST_BLOCKS if cost == 1 else 2, affordable),
        )

    def control_for(self, count: int) -> Control | None:
        return problem_control(self.model, self.policy, self.seed, count * self.mean_cycles)

    def purpose(self, cycle: int) -> str:
        return f"simulation {cycle}"

    def begin(self, first: int, stop: int, is_probe: bool = False) -> ProblemCourse:
        return ProblemCourse(self, first, stop)

    def probes(self, bases: Floats, rare_below: float) -> list[Probe]:
        """A step's first draw takes an arc, and each further one the outcome of a noise."""
        problem, width, found = self.model, draws_per_step(self.model), {}
        for source in (problem.nodes[node] for node in [ROOT, *problem.reachable]):
            laws = [(0, np.array([arc.probability for arc in source.arcs]))]
            for arc in source.arcs:
                noises = enumerate(problem.stage_at(arc.target).noises, 1)
                laws += [(k, noise.probabilities if arc.chances is None else arc.chances) for k, noise in noises]
            for k, chances in laws:
                for rare in np.flatnonzero((chances > 0) & (chances < rare_below)):
                    found[(source.t + 1) % problem.horizon * width + k, chances[:rare].sum() + chances[rare] / 2] = (
                        chances[rare]
                    )
        return [Probe(base, *place, chance) for place, chance in found.items() for base in range(bases.shape[1])]
