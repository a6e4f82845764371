"""Better values for a decomposition's policy. The bound is not touched.

A part that may trade at fixed prices never hedges, and one with a fixed share hedges too much. Here each state's
marginal value is measured on the whole stage instead: going backward, around the states that the policy really reaches.
A sample counts most near its own amount, and the slopes are then made to fall.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from headrace.base.arrays import Floats
from headrace.base.errors import InputError
from headrace.core.context import Context
from headrace.problems.graph import picked
from headrace.problems.model import Problem
from headrace.problems.policy import walk_policy
from headrace.problems.scenarios import Scenarios, draws_per_step
from headrace.problems.tree import tree_size
from headrace.scenarios import draws, generator, hypercube, settling_stages
from headrace_plugins.solvers.dadp.problem.policy import SlopePolicy
from headrace_plugins.solvers.dadp.search import refined
from headrace_plugins.stages.problem_solver import diagnosed

ROUNDS = 4
WORK = 4e7  # of a round: stage problems, times their columns
FEWEST_SAMPLES, MOST_SAMPLES, OUTCOMES_PER_SAMPLE = 12, 200, 4
SHAKEN, SHAKE = 0.25, 0.2  # the share of a sample's states that are moved; and how far, of their ranges
BANDWIDTH, OLD_WEIGHT, LATER_SHARE = 0.04, 0.3, 0.5
SMALL_TREE = 2000
PARTS = 2  # fixed, so that nothing depends on the workers


def falling(slopes: Floats, weights: Floats | None = None) -> Floats:
    """The nearest rows that never rise."""
    from scipy.optimize import isotonic_regression

    weights = np.ones(slopes.shape) if weights is None else weights
    rows = [isotonic_regression(row, weights=mass, increasing=False).x for row, mass in zip(slopes, weights)]
    return np.reshape(rows, slopes.shape)


def _followed(problem: Problem, policy: SlopePolicy, judge: SlopePolicy, uniform: Floats) -> tuple[Floats, Floats]:
    """The payoffs, and the states that each stage leaves. What a repeating problem leaves is valued by the `judge`."""
    scenarios, payoffs = Scenarios(problem, policy, uniform.shape[2]), np.zeros(uniform.shape[2])
    left = np.zeros((problem.horizon, *scenarios.states.shape))
    for number, drawn in enumerate(uniform):
        for _, rows, *_, actions in scenarios.advance(drawn):
            payoffs[rows] += scenarios.weights[rows] * actions.gains
        left[number % problem.horizon] = scenarios.states
    return payoffs + scenarios.value_left(judge) if problem.is_cyclic else payoffs, left


def _marginal_values(problem: Problem, policy: SlopePolicy, node: int, states: Floats, uniform: Floats) -> Floats:
    """Of the states that the node leaves, each under the outcome of one column of `uniform`."""
    arcs, scaled, found = problem.nodes[node].arcs, policy.scaled(problem), np.zeros(states.shape)
    taken = picked(np.array([arc.probability for arc in arcs]), uniform[0])
    for arc, rows in ((arcs[k], np.flatnonzero(taken == k)) for k in np.unique(taken)):
        stage = problem.stage_at(arc.target)
        laws = [noise.probabilities if arc.chances is None else arc.chances for noise in stage.noises]
        picks = np.array([picked(law, drawn[rows]) for law, drawn in zip(laws, uniform[1:])], np.int64).reshape(
            -1, len(rows)
        )
        solver = policy.solver(problem, arc.target, None if stage.is_listed else stage.draws_of(picks))
        outcomes = stage.outcomes_of(picks) if stage.is_listed else np.arange(len(rows))
        with diagnosed(problem, scaled):
            cuts = solver.relaxed(np.zeros((1, states.shape[1] + 1)), states[rows] / scaled.states, outcomes).cuts
        found[rows] = scaled.true_cuts(cuts)[:, :-1]
    return problem.nodes[node].discount * found


class _Refinement:
    def __init__(self, problem: Problem, policy: SlopePolicy, context: Context, must_stop: Callable[[], bool]) -> None:
        self.problem, self.judge, self.context, self.must_stop = problem, policy, context, must_stop
        size = max(len(stage.names) for stage in problem.graph.stages) * policy.solve_cost(problem)
        affordable = WORK / (size * OUTCOMES_PER_SAMPLE * len(problem.reachable))
        self.samples = int(np.clip(affordable, FEWEST_SAMPLES, MOST_SAMPLES))
        self.is_small = tree_size(problem) <= SMALL_TREE

    def follow(self, policy: SlopePolicy, purpose: str, count: int) -> tuple[Floats, Floats]:
        problem, width = self.problem, draws_per_step(self.problem)
        steps = settling_stages(problem)
        uniform = draws(self.context.seed, purpose, 0, count, steps * width, count).reshape(steps, width, -1)
        tasks = [
            partial(_followed, problem, policy, self.judge, part) for part in np.array_split(uniform, PARTS, axis=2)
        ]
        payoffs, left = zip(*self.context.workers.map(tasks, 1e-4 * steps))
        return np.concatenate(payoffs), np.concatenate(left, axis=1)

    def held_out(self, policy: SlopePolicy) -> Floats:
        if self.is_small:
            return np.array([walk_policy(self.problem, policy).value])
        return self.follow(policy, "held out", 2 * self.samples)[0]

    def improve(self, policy: SlopePolicy, number: int) -> SlopePolicy:
        if self.must_stop():
            return policy
        problem, left = self.problem, self.follow(policy, f"refinement {number}", self.samples)[1]
        random = generator(self.context.seed, "refined", number)
        better = replace(policy, slopes=dict(policy.slopes), _openings={})
        for node in (node for node in problem.reachable[::-1] if problem.nodes[node].arcs):
            if self.must_stop():
                return policy
            knots, reached = policy.knots[node], left[problem.nodes[node].t]
            sizes, is_shaken = knots[:, -1] - knots[:, 0], random.random(reached.shape) < max(SHAKEN, 0.7 / len(knots))
            states = reached + is_shaken * random.normal(0, SHAKE, reached.shape) * sizes
            states = states.clip(np.minimum(knots[:, 0], reached), np.maximum(knots[:, -1], reached)).repeat(
                OUTCOMES_PER_SAMPLE, 0
            )
            width = draws_per_step(problem)
            uniform = np.hstack([hypercube(random, OUTCOMES_PER_SAMPLE, width) for _ in reached])
            halves = zip(np.array_split(states, PARTS), np.array_split(uniform, PARTS, axis=1))
            tasks = [partial(_marginal_values, problem, better, node, *half) for half in halves]
            try:
                measured = np.concatenate(self.context.workers.map(tasks, 1e-5 * states.size))
            except InputError:  # a state that was moved, and that the problem never reaches, has no feasible decision
                continue
            bandwidth = BANDWIDTH * (MOST_SAMPLES / self.samples) ** 0.4 * np.where(sizes > 0, sizes, 1.0)[:, None]
            weights = (1 + ((states[:, :, None] - (knots[:, 1:] + knots[:, :-1]) / 2) / bandwidth) ** 2) ** -2.0
            masses = weights.sum(axis=0) + OLD_WEIGHT
            change = (weights * (measured[:, :, None] - policy.slopes[node])).sum(axis=0) / masses
            better.revalue(node, falling(policy.slopes[node] + (LATER_SHARE if number else 1.0) * change, masses))
        return better


def refine(
    problem: Problem, policy: SlopePolicy, context: Context, rounds: int | None, must_stop: Callable[[], bool]
) -> tuple[SlopePolicy, dict[str, float]]:
    """The policy that does best on held-out scenarios, or on the whole tree if that is small."""
    refinement = _Refinement(problem, policy, context, must_stop)
    return refined(policy, rounds or ROUNDS, refinement.improve, refinement.held_out, context)
