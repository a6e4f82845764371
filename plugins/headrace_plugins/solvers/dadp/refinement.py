"""Better value functions for DADP's policy. The bound is not touched.

A subproblem may buy at will, so its value function never hedges. Here each unit's marginal values are measured on the
coupled model instead: going backward, from stocks that the policy really reaches, we vary one unit's stock and let
the whole step adapt. A sample counts most near its own stock, since the other stocks move with it.
"""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from headrace.arrays import Floats, Ints
from headrace.context import Context
from headrace.interfaces import Model
from headrace.jit import kernel
from headrace.scenarios import Paths, draw, generator, roll_out
from headrace_plugins.solvers.policies import SeparablePolicy

if TYPE_CHECKING:
    from headrace_plugins.solvers.dadp.solver import Dadp

import os
BANDWIDTH = float(os.environ.get("BW", 0.25))  # of a unit's range
FAR_WEIGHT = float(os.environ.get("FW", 0.02))
DAMP = float(os.environ.get("DAMP", 0.5))
SAMPLES = int(os.environ.get("SAMPLES", 200))
ROUNDS = int(os.environ.get("ROUNDS", 3))
OUTCOMES_PER_SAMPLE = int(os.environ.get("OPS", 5))
HELD_OUT = 400
PARTS = 4  # fixed, so that sums do not depend on the workers


@kernel
def _accumulate(profiles: Floats, stocks: Ints, states: Ints, starts: Ints, sums: Floats, weights: Floats) -> None:
    for case in range(len(profiles)):
        for unit in range(len(starts) - 1):
            first, points = starts[unit], starts[unit + 1] - starts[unit]
            profile, total, mass = profiles[case, first:], sums[states[case], first:], weights[states[case], first:]
            reach, centre = 1 / (BANDWIDTH * points), stocks[case, unit] + 0.5
            for stock in range(1, points):
                distance = (stock - centre) * reach
                weight = FAR_WEIGHT + 1 / (1 + distance * distance) ** 2
                total[stock] += weight * (profile[stock] - profile[stock - 1])
                mass[stock] += weight


def _measure(model: Any, t: int, values: Floats, stocks: Ints, outcomes: Ints, before: Ints, after: Ints, states: int) -> Floats:
    """Weighted sums of slopes, and the weights, for each information state before stage `t`."""
    sums = np.zeros((2, states, values.shape[1]))
    batch = max(1, 500_000 // values.shape[1])
    for first in range(0, len(stocks), batch):
        part = slice(first, first + batch)
        profiles = model.profile(t, stocks[part], outcomes[part], values, after[part])
        _accumulate(profiles, stocks[part], before[part], model.stock_starts(), sums[0], sums[1])
    return sums


def _improved(model: Model, policy: SeparablePolicy, paths: Paths, context: Context, number: int, share: float) -> SeparablePolicy:
    values, starts = list(policy.values), model.stock_starts()[:-1]
    random = generator(context.seed, "refinement outcomes", number)
    for t in range(model.horizon - 1, 0, -1):
        order = np.argsort(paths.states[t], kind="stable").repeat(OUTCOMES_PER_SAMPLE)
        stocks, before = paths.stocks[t][order], paths.states[t][order]
        # Evenly spread draws give each information state the outcomes in nearly their true shares.
        draws = (random.random() + np.arange(len(order)) * 0.6180339887498949) % 1
        ladder = model.probabilities(t).cumsum()
        outcomes = ladder.searchsorted(draws * ladder[-1], side="right")
        columns = zip(*(np.array_split(c, PARTS) for c in (stocks, outcomes, before, policy.information.next[t][before, outcomes])))
        tasks = [partial(_measure, model, t, values[t], *part, len(values[t - 1])) for part in columns]
        sums, weights = np.sum(context.workers.map(tasks, 2e-8 * len(order) * values[t].shape[1] / PARTS), axis=0)
        slopes = np.diff(values[t - 1], axis=1, prepend=0.0)
        trust = share * weights / (weights + 1.0)
        slopes += trust * (sums / np.maximum(weights, 1e-300) - slopes)
        slopes[:, starts] = 0.0
        values[t - 1] = np.concatenate([part.cumsum(axis=1) for part in np.split(slopes, starts[1:], axis=1)], axis=1)
    return SeparablePolicy(policy.information, values)


def _roll_out(model: Model, policy: SeparablePolicy, outcomes: Ints, context: Context) -> Paths:
    tasks = [partial(roll_out, model, policy, part, len(part)) for part in np.array_split(outcomes, 2)]
    payoffs, *rest = zip(*context.workers.map(tasks, 5e-9 * outcomes.size * policy.values[0].shape[1]))
    return Paths(np.concatenate(payoffs), *(np.concatenate(parts, axis=1) for parts in rest))


def refine(model: Model, policy: SeparablePolicy, context: Context, solver: Dadp) -> tuple[SeparablePolicy, dict[str, float]]:
    """The policy that does best on held-out scenarios, and what it gained on them."""
    rounds, samples = solver.refine_rounds or ROUNDS, SAMPLES
    held_out = draw(model, context.seed, "held out", 0, HELD_OUT)
    best, kept = policy, 0
    first = highest = _roll_out(model, policy, held_out, context).payoffs.mean()
    for number in range(rounds):
        if context.interrupted() or context.out_of_time(solver):
            break
        training = draw(model, context.seed, "refinement", number * samples, (number + 1) * samples)
        policy = _improved(model, policy, _roll_out(model, policy, training, context), context, number, 1.0 if number == 0 else DAMP)
        earned = _roll_out(model, policy, held_out, context).payoffs.mean()
        if os.environ.get("V"): print(f"{100*(earned/first-1):.2f}", end=" ")
        if earned > highest:
            best, highest, kept = policy, earned, number + 1
        context.progress.advance("refine", number + 1, rounds)
    return best, {"refinement_rounds_kept": kept, "refinement_held_out_gain": float(highest - first)}
