"""One batch of scenarios through a problem's graph.

With cycles, the sum over all time is estimated without bias, as in `batches.py` but step by step: after the certain
steps a scenario keeps its weight and goes on with the chance of each discount, and its earlier mean gain is the
control variate.
"""

import math
from functools import cached_property

import numpy as np

from headrace.base.arrays import Arrays, Floats
from headrace.problems.graph import ROOT
from headrace.problems.model import Problem
from headrace.problems.names import NamedColumns
from headrace.problems.policy import ProblemPolicy
from headrace.problems.scenarios import Scenarios, draws_per_step
from headrace.scenarios import BLOCK, FEWEST_BLOCKS, draws, generator
from headrace_plugins.simulators.batches import KEPT_CYCLES, REPEATING_BLOCK, Batch, certain_cycles
from headrace_plugins.simulators.rare import BASES, FEWEST_PROBES, NORMAL_95, PROBE_SHARE, SURE_FROM

USUAL_WORK = 3e8  # scenarios, times their steps, times a stage's columns
MOST_SCENARIOS, FEWER_SCENARIOS = 10_000, 1000
BLOCKS_A_TASK = 10  # fixed, since a batch's solves start from one another


class GraphBatches:
    def __init__(self, problem: Problem, policy: ProblemPolicy, seed: int, kept: int) -> None:
        self.problem, self.policy, self.seed, self.kept = problem, policy, seed, kept
        self.block, self.columns = REPEATING_BLOCK if problem.is_cyclic else BLOCK, NamedColumns(problem)
        self.certain_steps = problem.horizon * (certain_cycles(problem) if problem.is_cyclic else 1)

    def usual_count(self) -> int:
        problem, is_cyclic = self.problem, self.problem.is_cyclic
        steps = self.certain_steps + is_cyclic * problem.horizon / (1 - problem.cycle_discount)
        size = max(len(stage.names) for stage in problem.graph.stages) + 200 * is_cyclic
        most = FEWER_SCENARIOS if problem.has_integers or is_cyclic or problem.graph.is_open_ended else MOST_SCENARIOS
        cost = self.policy.solve_cost(problem)
        affordable = math.floor(USUAL_WORK / (steps * max(1, size) * cost) / self.block)
        return min(most, self.block * max(FEWEST_BLOCKS if cost == 1 else 2, affordable))

    @cached_property
    def _steps_to_come(self) -> Floats:
        """By node: their mean number, each at its discount."""
        return self.problem.discounted_sums(np.ones(len(self.problem.nodes)))

    def uniform(self, cycle: int, first: int, stop: int, purpose: str = "simulation") -> Floats:
        """(steps, draws, scenarios)."""
        horizon, width = self.problem.horizon, draws_per_step(self.problem)
        return draws(self.seed, f"{purpose} {cycle}", first, stop, horizon * width, self.block).reshape(
            horizon, width, -1
        )

    def run(self, first: int, stop: int) -> Batch:
        problem, count, certain = self.problem, stop - first, self.certain_steps
        scenarios, rows = Scenarios(problem, self.policy, count), list[Arrays]()
        (heads, usual), by_cycle = np.zeros((2, count)), np.zeros((count, certain // problem.horizon))
        ends: Floats | None = None
        by_step = (
            uniform for cycle in range(certain // problem.horizon) for uniform in self.uniform(cycle, first, stop)
        )
        for number, uniform in enumerate(by_step):
            for node, within, drawn, actions in scenarios.advance(uniform):
                heads[within] += scenarios.weights[within] * actions.gains
                by_cycle[within, number // problem.horizon] += actions.gains
                usual[within] += actions.gains / certain
                if (left := problem.end_gains(node, actions.columns)) is not None:
                    ends = np.zeros(count) if ends is None else ends
                    ends[within] += problem.sign * scenarios.weights[within] * left
                if number < KEPT_CYCLES * problem.horizon and (count_kept := int((first + within < self.kept).sum())):
                    keys = {"scenario": first + within, "step": 0 * within + number, "node": 0 * within + node}
                    found = keys | {
                        "objective": problem.sign * actions.gains + 0.0,
                        "values": self.columns.values(node, drawn, actions),
                    }
                    rows.append({name: column[:count_kept] for name, column in found.items()})
        for node in np.unique(scenarios.nodes).tolist() if problem.graph.is_open_ended else ():
            at = scenarios.nodes == node
            heads[at] += scenarios.weights[at] * self.policy.future(problem, node, scenarios.states[at])[0]
        payoffs = heads + (self._tail(scenarios, usual, first, stop) if problem.is_cyclic else 0.0)
        traces = {name: np.concatenate([part[name] for part in rows]) for name in (rows[0] if rows else ())}
        yearly = problem.sign * by_cycle.ravel() if problem.is_cyclic else np.zeros(0)
        return Batch(problem.sign * payoffs, yearly, traces, problem.sign * heads, ends)

    def _tail(self, scenarios: Scenarios, usual: Floats, first: int, stop: int) -> Floats:
        weights, luck = scenarios.weights.copy(), draws(self.seed, "last cycle", first, stop, 1, self.block)[0]
        tail, cycle = usual * self._steps_to_come[scenarios.nodes], self.certain_steps // self.problem.horizon
        while scenarios.going.any():
            for uniform in self.uniform(cycle, first, stop):
                scenarios.going = scenarios.weights * scenarios.next_discounts() > luck * weights
                for _, within, _, actions in scenarios.advance(uniform):
                    tail[within] += actions.gains - usual[within]
            cycle += 1
        return weights * tail

    def rare_half_width(self, count: int) -> float:
        """As `rare.rare_half_width`: each arc or outcome that the sample may have missed is forced in turn."""
        problem, rare_below, probes = self.problem, min(SURE_FROM / count, 1 / BLOCK), {}
        for source in [ROOT, *problem.reachable]:
            arcs, step = problem.nodes[source].arcs, (problem.nodes[source].t + 1) % problem.horizon
            laws = [(0, np.array([arc.probability for arc in arcs]))]
            for arc in arcs:
                noises = enumerate(problem.stage_at(arc.target).noises, 1)
                laws += [(k, noise.probabilities if arc.chances is None else arc.chances) for k, noise in noises]
            for k, chances in laws:
                for rare in np.flatnonzero((chances > 0) & (chances < rare_below)):
                    probes[step, k, chances[:rare].sum() + chances[rare] / 2] = chances[rare]
        if not probes:
            return 0.0
        most = max(FEWEST_PROBES, int(PROBE_SHARE * count)) // BASES
        kept = [list(probes)[k] for k in generator(self.seed, "rare probes").permutation(len(probes))[:most]]
        forced = np.tile(self.uniform(0, 0, BASES, "rare outcomes"), len(kept) + 1)
        for number, (step, k, middle) in enumerate(kept, 1):
            forced[step, k, number * BASES : (number + 1) * BASES] = middle
        scenarios, gains = Scenarios(problem, self.policy, forced.shape[2]), np.zeros(forced.shape[2])
        for uniform in forced:
            for _, within, _, actions in (steps := scenarios.advance(uniform)):
                gains[within] += scenarios.weights[within] * actions.gains
        for node, within, _, _ in steps:
            gains[within] += scenarios.weights[within] * self.policy.future(problem, node, scenarios.states[within])[0]
        changes = (gains.reshape(-1, BASES)[1:] - gains[:BASES]) ** 2
        variance = np.dot([probes[probe] for probe in kept], changes.mean(axis=1)) * len(probes) / len(kept)
        return NORMAL_95 * math.sqrt(variance / (1 - problem.cycle_discount**2) / count)
