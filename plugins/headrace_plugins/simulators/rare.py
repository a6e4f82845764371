"""The error from outcomes so rare that a sample may hold none of them, and so shows no sign of their effect.

A few scenarios are run again with each such outcome forced. Their changes give the variance that it adds to the mean.
"""

import math

import numpy as np

from headrace.core.interfaces import Policy
from headrace.core.model import Model
from headrace.scenarios import BLOCK, draws, follow, generator, worth

SURE_FROM = 5  # an outcome that a sample should hold this often shows in it
BASES = 4  # scenarios in which each is forced
FEWEST_PROBES, PROBE_SHARE = 50, 0.1  # of the sample's own work
NORMAL_95 = 1.96


def rare_half_width(model: Model, policy: Policy, seed: int, count: int) -> float:
    """Half the 95% interval that rare outcomes alone give to the mean of `count` scenarios."""
    outlook, rare_below = model.outlook, min(SURE_FROM / count, 1 / BLOCK)
    if not any(((law.chances > 0) & (law.chances < rare_below)).any() for law in outlook.laws):
        return 0.0
    bases = draws(seed, "rare outcomes", 0, BASES, model.horizon)
    regimes = np.column_stack([np.full(BASES, outlook.first), follow(outlook, bases)[1]])
    probes = []
    for t, law in enumerate(outlook.laws):
        chances = law.chances[regimes[:, t]]
        middles = chances.cumsum(axis=1) - chances / 2
        probes += [(base, t, middles[base, k], chances[base, k]) for base, k in np.argwhere(chances < rare_below)]
    probes = [probe for probe in probes if probe[-1] > 0]
    if not probes:
        return 0.0
    most = max(FEWEST_PROBES, int(PROBE_SHARE * count))
    base, stage, draw, chance = map(np.array, zip(*probes))
    kept = generator(seed, "rare probes").permutation(len(probes))[:most]
    forced = bases[:, base[kept]]
    forced[stage[kept], np.arange(len(kept))] = draw[kept]
    payoffs = worth(model, policy, policy, np.hstack([bases, forced]))
    variance = chance[kept] @ (payoffs[BASES:] - payoffs[base[kept]]) ** 2 * len(probes) / len(kept) / BASES
    return NORMAL_95 * math.sqrt(variance / (1 - outlook.repeats * outlook.cycle**2) / count)
