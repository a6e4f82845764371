"""Drawing scenarios, running a policy along them, and putting an interval on the mean.

Scenarios come in blocks of 100. Within a block each stage's outcomes are stratified (a Latin hypercube), which
removes most of the variance of the plain mean; blocks are independent, which gives the interval. A block's seed
is keyed to its purpose and its number, so the scenarios depend on neither the solver nor the workers.
"""

import math
import zlib
from typing import NamedTuple

import numpy as np

from headrace.base.arrays import Floats, Ints
from headrace.core.interfaces import Model, Policy

BLOCK = 100
FEWEST_BLOCKS = 20  # with fewer, block means give a shaky variance


def generator(seed: int, purpose: str, *item: int) -> np.random.Generator:
    """The random stream of one piece of work."""
    return np.random.default_rng([seed, zlib.crc32(purpose.encode()), *item])


def stratified(model: Model, random: np.random.Generator, count: int) -> Ints:
    """Outcomes for `count` scenarios, (scenarios, stages). Each scenario alone follows the model's law."""
    strata = random.permuted(np.tile(np.arange(count), (model.horizon, 1)), axis=1)
    draws = (strata + random.random(strata.shape)) / count
    outcomes = np.empty((count, model.horizon), np.int64)
    for t in range(model.horizon):
        ladder = model.probabilities(t).cumsum()
        last_possible = ladder.searchsorted(ladder[-1])
        outcomes[:, t] = np.minimum(ladder.searchsorted(draws[t] * ladder[-1], side="right"), last_possible)
    return outcomes


def draw(model: Model, seed: int, purpose: str, first: int, stop: int) -> Ints:
    """Scenarios `first` to `stop - 1` of the endless sequence for this seed and purpose."""
    blocks = range(first // BLOCK, math.ceil(stop / BLOCK))
    drawn = np.concatenate([stratified(model, generator(seed, purpose, block), BLOCK) for block in blocks])
    return drawn[first % BLOCK :][: stop - first]


class Paths(NamedTuple):
    """A policy along some scenarios. All but `payoffs` cover the kept scenarios only, stage first."""

    payoffs: Floats
    stocks: Ints  # at the start of each stage, and after the last
    states: Ints  # likewise
    controls: Ints


def roll_out(model: Model, policy: Policy, outcomes: Ints, keep: int = 0) -> Paths:
    """Run the policy on the true model, keeping the first `keep` scenarios' paths."""
    # Scenarios that have had the same outcomes so far share a branch, and are decided once.
    branch = np.zeros(len(outcomes), np.int64)
    stocks, states, earned = model.initial[None, :], np.zeros(1, np.int64), np.zeros(1)
    kept_stocks, kept_states, kept_controls = [stocks[branch[:keep]]], [states[branch[:keep]]], []
    for t in range(model.horizon):
        width = len(model.probabilities(t))
        forks, branch = np.unique(branch * width + outcomes[:, t], return_inverse=True)
        parent, seen = np.divmod(forks, width)
        stocks, states = stocks[parent], policy.information.next[t][states[parent], seen]
        controls = policy.decide(model, t, states, stocks, seen)
        stocks, gains = model.step(t, stocks, seen, controls)
        earned = earned[parent] + gains
        kept_stocks.append(stocks[branch[:keep]])
        kept_states.append(states[branch[:keep]])
        kept_controls.append(controls[branch[:keep]])
    payoffs = (earned + model.final_gain(stocks))[branch]
    return Paths(payoffs, np.array(kept_stocks), np.array(kept_states), np.array(kept_controls))


def half_width(payoffs: Floats, block: int = BLOCK) -> float | None:
    """Half the 95% interval of the mean. With few blocks it ignores the stratification, and errs wide."""
    from scipy.special import stdtrit

    count = len(payoffs)
    if count < 2:
        return None
    payoffs = payoffs - payoffs[0]
    blocks, rest = divmod(count, block)
    if blocks < FEWEST_BLOCKS:
        return float(stdtrit(count - 1, 0.975) * payoffs.std(ddof=1) / math.sqrt(count))
    sums = payoffs[: count - rest].reshape(blocks, block).sum(axis=1)
    return float(stdtrit(blocks - 1, 0.975) * math.sqrt(blocks * sums.var(ddof=1) + rest * payoffs.var(ddof=1)) / count)
