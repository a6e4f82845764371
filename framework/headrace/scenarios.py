"""Drawing scenarios, running a policy along them, and putting an interval on the mean.

Scenarios come in blocks of 100. Within a block each stage's outcomes are stratified (a Latin hypercube), which
removes most of the variance of the plain mean; blocks are independent, which gives the interval. A block's seed
is keyed to its purpose and its number, so the scenarios depend on neither the solver nor the workers.
"""

import itertools
import math
import zlib
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from headrace.base.arrays import Floats, Ints
from headrace.core.interfaces import Policy
from headrace.core.model import Model, ModelBase
from headrace.core.outlook import Outlook

BLOCK = 100
GOLDEN = 0.6180339887498949  # its multiples, less their whole parts, spread most evenly
FEWEST_BLOCKS = 20  # with fewer, block means give a shaky variance
UNSEEN_SCENARIOS = 3  # an event with a higher expected count is missed less than one time in twenty
SKEW_WIDENS = (2 * 1.96**2 + 1) / (6 * 1.96)  # the first term of the Cornish-Fisher expansion of Student's statistic
DUALS_ROUNDING = 1e-9  # of a controlled mean
SETTLING_CYCLES = 3  # a repeating plan's stocks are taken as typical after this many


def generator(seed: int, purpose: str, *item: int) -> np.random.Generator:
    """The random stream of one piece of work."""
    return np.random.default_rng([seed, zlib.crc32(purpose.encode()), *item])


def hypercube(random: np.random.Generator, count: int, stages: int) -> Floats:
    """Uniform draws, (stages, scenarios), of which each stage has one in each of `count` equal strata."""
    strata = random.permuted(np.tile(np.arange(count), (stages, 1)), axis=1)
    return np.asarray((strata + random.random(strata.shape)) / count)


def follow(outlook: Outlook, draws: Floats, regimes: Ints | None = None) -> tuple[Ints, Ints]:
    """From the regimes before the first stage: the outcomes, and the regime after each, as (scenarios, stages)."""
    regimes = np.full(draws.shape[1], outlook.first) if regimes is None else regimes
    outcomes, after = np.empty((2, *draws.shape[::-1]), np.int64)
    for t, law in zip(range(len(draws)), itertools.cycle(outlook.laws)):
        outcomes[:, t] = law.pick(regimes, draws[t])
        after[:, t] = regimes = law.following[regimes, outcomes[:, t]]
    return outcomes, after


def stratified(model: Model, random: np.random.Generator, count: int) -> Ints:
    """Outcomes for `count` scenarios, (scenarios, stages). Each scenario alone follows the model's law."""
    return follow(model.outlook, hypercube(random, count, model.horizon))[0]


def draws(seed: int, purpose: str, first: int, stop: int, stages: int, block: int = BLOCK) -> Floats:
    """Uniform draws, (stages, scenarios), for scenarios `first` to `stop - 1` of this seed's and purpose's sequence."""
    numbers = range(first // block, math.ceil(stop / block))
    drawn = np.concatenate([hypercube(generator(seed, purpose, number), block, stages) for number in numbers], axis=1)
    return drawn[:, first % block :][:, : stop - first]


def draw(model: Model, seed: int, purpose: str, first: int, stop: int) -> Ints:
    """Scenarios `first` to `stop - 1` of the endless sequence for this seed and purpose.

    >>> import headrace
    >>> draw(headrace.load("dordogne"), 0, "an example", 0, 5).shape
    (5, 12)
    """
    return follow(model.outlook, draws(seed, purpose, first, stop, model.horizon))[0]


class Paths(NamedTuple):
    """A policy along some scenarios. All but `payoffs` cover the kept scenarios only, stage first."""

    payoffs: Floats
    stocks: Ints  # at the start of each stage, and after the last
    states: Ints  # likewise
    controls: Ints


class Start(NamedTuple):
    """Where each scenario stands before the first stage."""

    stocks: Ints
    regimes: Ints

    @classmethod
    def of(cls, model: Model, count: int) -> "Start":
        return cls(np.tile(model.initial, (count, 1)), np.full(count, model.outlook.first))


class Cycle(NamedTuple):
    """One pass through the stages."""

    paths: Paths
    gains: Floats  # neither discounted nor with the final gain
    end: Start


def run_cycle(model: Model, policy: Policy, outcomes: Ints, keep: int = 0, start: Start | None = None) -> Cycle:
    """`roll_out` from any start."""
    # Scenarios that have had the same outcomes so far share a branch, and are decided once.
    branch = np.zeros(len(outcomes), np.int64) if start is None else np.arange(len(outcomes))
    stocks, states = start or Start.of(model, 1)
    weights, (earned, plain) = model.outlook.weights, np.zeros((2, len(stocks)))
    kept_stocks, kept_states, kept_controls = [stocks[branch[:keep]]], [states[branch[:keep]]], []
    for t in range(model.horizon):
        width = len(model.probabilities(t))
        forks, branch = np.unique(branch * width + outcomes[:, t], return_inverse=True)
        parent, seen = np.divmod(forks, width)
        stocks, states = stocks[parent], policy.information.next[t][states[parent], seen]
        controls = policy.decide(model, t, states, stocks, seen)
        stocks, gains = model.step(t, stocks, seen, controls)
        earned, plain = earned[parent] + weights[t] * gains, plain[parent] + gains
        kept_stocks.append(stocks[branch[:keep]])
        kept_states.append(states[branch[:keep]])
        kept_controls.append(controls[branch[:keep]])
    if model.outlook.is_open_ended:
        earned = earned + weights[-2] * policy.future_value(model, model.horizon - 1, states, stocks)
    elif not model.outlook.repeats:
        earned = earned + weights[-1] * model.final_gain(stocks)
    payoffs = earned[branch]
    paths = Paths(payoffs, np.array(kept_stocks), np.array(kept_states), np.array(kept_controls))
    end = Start(stocks[branch], policy.information.regimes_after(model.horizon - 1)[states[branch]])
    return Cycle(paths, plain[branch], end)


def roll_out(model: Model, policy: Policy, outcomes: Ints, keep: int = 0) -> Paths:
    """Run the policy once through the true model's stages, keeping the first `keep` scenarios' paths.

    >>> import headrace
    >>> plan = headrace.solve(headrace.load("confluence"), "dp")
    >>> roll_out(plan.model, plan.policy, draw(plan.model, 0, "an example", 0, 5), keep=2).stocks.shape
    (6, 2, 3)
    """
    return run_cycle(model, policy, outcomes, keep).paths


def run_cycles(model: Model, policy: Policy, uniform: Floats, keep: int) -> list[Cycle]:
    cycles: list[Cycle] = []
    for cycle_draws in np.split(uniform, len(uniform) // model.horizon):
        start = cycles[-1].end if cycles else None
        cycles.append(
            run_cycle(model, policy, follow(model.outlook, cycle_draws, start and start.regimes)[0], keep, start)
        )
    return cycles


def typical_paths(model: Model, policy: Policy, uniform: Floats) -> Paths:
    """The last of as many cycles in a row as there are draws for, with every path kept."""
    return run_cycles(model, policy, uniform, uniform.shape[1])[-1].paths


def settling_stages(model: ModelBase) -> int:
    """How many stages to draw for, so that the last cycle is a typical one."""
    return model.horizon * (SETTLING_CYCLES if model.outlook.repeats else 1)


def half_width(payoffs: Floats, block: int = BLOCK) -> float | None:
    """Half the 95% interval of the mean. With few blocks it ignores the stratification, and errs wide."""
    from scipy.special import stdtrit

    count = len(payoffs)
    if count < 2:
        return None
    payoffs = payoffs - payoffs[0]
    blocks, rest = divmod(count, block)
    if blocks < FEWEST_BLOCKS:
        spread = stdtrit(count - 1, 0.975) * payoffs.std(ddof=1) * math.sqrt(count)
    else:
        sums = payoffs[: count - rest].reshape(blocks, block).sum(axis=1)
        spread = stdtrit(blocks - 1, 0.975) * math.sqrt(blocks * sums.var(ddof=1) + rest * payoffs.var(ddof=1))
    # Blocks can all agree by luck, so allow for a few more scenarios as far out as any that was seen.
    return float(max(spread, UNSEEN_SCENARIOS * np.abs(payoffs - payoffs.mean()).max()) / count)


class Mean(NamedTuple):
    value: float
    half_width: float | None
    controlled: Floats | None  # the figures that it is the mean of, unless those are the plain ones


def narrower(payoffs: Floats, controlled: Floats | None, block: int, least: Sequence[float] = (0.0, 0.0)) -> Mean:
    """The mean of some payoffs, or of the same less control variates. Each has a `least` half-width.

    Under a good policy most controlled payoffs are alike, and the rest lie to one side. So their interval grows with
    their skew (Hall, 1992), and allows for a few unseen scenarios that are off by as much as payoffs usually are.
    """
    if (margin := half_width(payoffs, block)) is None:
        return Mean(float(payoffs.mean()), None, None)
    plain = Mean(float(payoffs.mean()), margin := max(margin, least[0]), None)
    if controlled is None:
        return plain
    excess = (controlled - controlled.mean()) / (controlled.std() or 1.0)
    skew = abs((excess**3).mean()) / math.sqrt(len(excess))  # of their mean
    widened = (half_width(controlled, block) or 0.0) * (1 + SKEW_WIDENS * skew)
    unseen, rounding = UNSEEN_SCENARIOS * payoffs.std() / len(payoffs), DUALS_ROUNDING * abs(controlled.mean())
    own = float(max(widened, least[1], unseen, rounding))
    return Mean(float(controlled.mean()), own, controlled) if own < margin else plain


def value_left(model: Model, policy: Policy, end: Start) -> Floats:
    """What the policy takes a cycle's end to be worth. Any one of its states will do for each regime."""
    last = model.horizon - 1
    _, states = np.unique(policy.information.regimes_after(last), return_index=True)
    return policy.future_value(model, last, states[end.regimes], end.stocks)


def worth(model: Model, policy: Policy, judge: Policy, uniform: Floats) -> Floats:
    """Payoffs that can be compared between policies. What a repeating plan leaves is valued by the `judge`."""
    outlook, last, cycles = model.outlook, model.horizon - 1, run_cycles(model, policy, uniform, 0)
    if not outlook.repeats:
        return cycles[0].paths.payoffs
    left = value_left(model, judge, cycles[-1].end)
    earned = sum(outlook.cycle**number * cycle.paths.payoffs for number, cycle in enumerate(cycles))
    return np.asarray(earned + outlook.cycle ** (len(cycles) - 1) * outlook.weights[last] * left)
