"""Better value functions for DADP's policy. The bound is not touched.

A subproblem may buy at will, so its value function never hedges. Here each unit's marginal values are measured on the
coupled model instead: going backward, from stocks that the policy really reaches, we vary one unit's stock and let
the whole step adapt. A sample counts most near its own stock, since the other stocks move with it.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple, cast

import numpy as np

from headrace.base.arrays import Floats, Ints
from headrace.capabilities import Profiled
from headrace.core.context import Context
from headrace.core.model import Model
from headrace.jit.compiling import kernel
from headrace.scenarios import GOLDEN, Paths, draws, generator, settling_stages, typical_paths, worth
from headrace_plugins.solvers.dadp.search import refined
from headrace_plugins.solvers.policies import SeparablePolicy

BANDWIDTH = 0.06  # of a unit's range, with the usual number of samples; wider with fewer
SAMPLES_PER_STATE = 60
FAR_WEIGHT = 0.002
LATER_SHARE = 0.5  # how far rounds after the first move toward what they measure
OUTCOMES_PER_SAMPLE = 5
SAMPLE_BUDGET = 1.5e9  # samples in a round, times the work of a pass over one outcome of each stage
PARTS = 2  # fixed, so that sums do not depend on the workers
PACE_SCENARIOS, FEWEST_SAMPLES = 16, 20
PROFILE_COST = 5  # in decisions


class Effort(NamedTuple):
    rounds: int
    samples: int  # scenarios in each round
    held_out: int
    seconds: float  # a rough guess, for one scenario


def effort(states: int, work: float, rounds: int | None) -> Effort:
    """From the problem's size alone. `work` is that of one outcome at every stage."""
    affordable = SAMPLE_BUDGET / work
    samples = int(np.clip(min(SAMPLES_PER_STATE * states, affordable), 100, 900))
    rounds = rounds or (5 if states > 1 and affordable > samples else 2 if work > 2e5 else 3)
    return Effort(rounds, samples, int(np.clip(affordable / 10, 200, 1000 if states > 1 else 400)), 5e-10 * work)


def effort_within(
    model: Model, policy: SeparablePolicy, context: Context, usual: Effort, by: float | None
) -> Effort | None:
    """As much of the usual effort as can end by that time on the clock; None if too little can."""
    if by is None:
        return usual
    uniform, started = draws(context.seed, "pace", 0, PACE_SCENARIOS, settling_stages(model)), context.clock.seconds()
    worth(model, policy, policy, uniform)
    pace = (context.clock.seconds() - started) / PACE_SCENARIOS
    affordable = (by - context.clock.seconds()) * min(PARTS, context.workers.count) / max(pace, 1e-9)
    cycles = settling_stages(model) / model.horizon
    for rounds in range(usual.rounds, 0, -1):
        cost = (
            rounds * usual.samples * (1 + PROFILE_COST * OUTCOMES_PER_SAMPLE / cycles) + (rounds + 1) * usual.held_out
        )
        share = min(1.0, affordable / cost)
        if share > 0.5 or (rounds == 1 and share * usual.samples >= FEWEST_SAMPLES):
            return Effort(rounds, int(share * usual.samples), max(FEWEST_SAMPLES, int(share * usual.held_out)), pace)
    return None


@kernel
def _accumulate(profiles: Floats, stocks: Ints, states: Ints, starts: Ints, bandwidth: float, sums: Floats) -> None:
    for case in range(len(profiles)):
        for unit in range(len(starts) - 1):
            first, points = starts[unit], starts[unit + 1] - starts[unit]
            profile, total, mass = profiles[case, first:], sums[0, states[case], first:], sums[1, states[case], first:]
            reach, centre = 1 / (bandwidth * points), stocks[case, unit] + 0.5
            for stock in range(1, points):
                distance = (stock - centre) * reach
                weight = FAR_WEIGHT + 1 / (1 + distance * distance) ** 2
                total[stock] += weight * (profile[stock] - profile[stock - 1])
                mass[stock] += weight


def _measure(
    model: Model, t: int, values: Floats, states: int, stocks: Ints, outcomes: Ints, before: Ints, after: Ints
) -> Floats:
    """Weighted sums of slopes, and the weights, for each information state before stage `t`."""
    sums, batch = np.zeros((2, states, values.shape[1])), max(1, 500_000 // values.shape[1])
    per_state = PARTS * len(stocks) / OUTCOMES_PER_SAMPLE / states
    bandwidth = min(0.3, BANDWIDTH * max(1.0, 0.7 * SAMPLES_PER_STATE / per_state) ** 0.7)
    for first in range(0, len(stocks), batch):
        part = slice(first, first + batch)
        profiles = cast(Profiled, model).profile(t, stocks[part], outcomes[part], values, after[part])
        _accumulate(profiles, stocks[part], before[part], model.stock_starts(), bandwidth, sums)
    return sums


class Refinement(NamedTuple):
    model: Model
    context: Context
    effort: Effort
    must_stop: Callable[[], bool]

    def _spread(self, task: Callable[[Floats], Any], purpose: str, first: int, stop: int) -> list[Any]:
        uniform = draws(self.context.seed, purpose, first, stop, settling_stages(self.model))
        tasks = [partial(task, part) for part in np.array_split(uniform, PARTS, axis=1)]
        return self.context.workers.map(tasks, self.effort.seconds * (stop - first) / PARTS)

    def paths(self, policy: SeparablePolicy, first: int, stop: int) -> Paths:
        payoffs, *rest = zip(*self._spread(partial(typical_paths, self.model, policy), "refinement", first, stop))
        return Paths(np.concatenate(payoffs), *(np.concatenate(parts, axis=1) for parts in rest))

    def held_out(self, policy: SeparablePolicy, judge: SeparablePolicy) -> Floats:
        task = partial(worth, self.model, policy, judge)
        return np.concatenate(self._spread(task, "held out", 0, self.effort.held_out))

    def improve(self, policy: SeparablePolicy, number: int) -> SeparablePolicy:
        model, seed, samples = self.model, self.context.seed, self.effort.samples
        if self.must_stop():
            return policy
        paths = self.paths(policy, number * samples, (number + 1) * samples)
        information, outlook = policy.information, model.outlook
        values, starts, random = list(policy.values), model.stock_starts()[:-1], generator(seed, "refined", number)
        for t in range(model.horizon - 1, -outlook.repeats, -1):
            if self.must_stop():
                return policy
            order = np.argsort(paths.states[t], kind="stable").repeat(OUTCOMES_PER_SAMPLE)
            stocks, before = paths.stocks[t][order], paths.states[t][order]
            # Evenly spread draws give each information state the outcomes in nearly their true shares.
            spread = (random.random() + np.arange(len(order)) * GOLDEN) % 1
            outcomes = outlook.laws[t].pick(information.regimes_before(t)[before], spread)
            columns = stocks, outcomes, before, information.next[t][before, outcomes]
            parts = zip(*(np.array_split(column, PARTS) for column in columns))
            tasks = [partial(_measure, model, t, values[t], len(information.next[t]), *part) for part in parts]
            seconds = 3 * self.effort.seconds * len(order) / PARTS / model.horizon
            measured = np.sum(self.context.workers.map(tasks, seconds), axis=0)
            sums, weights = measured if t else measured[:, information.regimes_after(model.horizon - 1)]
            sums = outlook.discounts[t - 1] * sums
            slopes = np.diff(values[t - 1], axis=1, prepend=0.0)
            # The old slope counts as one sample, so a state that was hardly seen hardly changes.
            slopes += (LATER_SHARE if number else 1.0) * (sums - weights * slopes) / (weights + 1.0)
            slopes[:, starts] = 0.0
            values[t - 1] = np.hstack([of_unit.cumsum(axis=1) for of_unit in np.split(slopes, starts[1:], axis=1)])
        return SeparablePolicy(policy.information, values)


def refine(
    model: Model, policy: SeparablePolicy, context: Context, plan: Effort, must_stop: Callable[[], bool]
) -> tuple[SeparablePolicy, dict[str, float]]:
    """The policy that does best on held-out scenarios, and what it gained on them."""
    refinement = Refinement(model, context, plan, must_stop)
    return refined(policy, plan.rounds, refinement.improve, partial(refinement.held_out, judge=policy), context)
