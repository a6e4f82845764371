"""Choosing a lattice step, and moving figures onto the lattice."""

import math
from collections.abc import Sequence
from fractions import Fraction
from itertools import pairwise

import numpy as np

from headrace.base.arrays import Floats, Ints
from headrace_plugins.lattice.physics.steps import TOLERANCE, steps_within

MOST_AUTOMATIC_STEPS = 1000
SPLIT_ABOVE = 0.001  # the relative error in a stage's mean that is worth an extra outcome


def choose_step(figures: Floats, smallest: float, largest: float) -> float:
    """The largest step that all the figures are multiples of, if it is not too fine; or else a round number."""
    if largest <= 0:
        return 1.0
    finest, common = largest / MOST_AUTOMATIC_STEPS, Fraction(0)
    for figure in np.unique(figures[figures > 0]):
        exact = Fraction(f"{figure:.12g}")
        numerator = math.gcd(common.numerator * exact.denominator, exact.numerator * common.denominator)
        common = Fraction(numerator, common.denominator * exact.denominator)
        if common < finest:
            break
    if common >= finest:
        return float(common)
    wanted = max(finest, smallest / 50)
    power = math.floor(math.log10(wanted))
    return min((float(f"{digit}e{power}") for digit in (1, 2, 5, 10)), key=lambda step: abs(math.log(step / wanted)))


def round_inflows(
    inflows: Sequence[Floats], probabilities: Sequence[Floats], step: float, split: bool
) -> list[tuple[Ints, Floats, Ints]]:
    """For each stage: the inflows in steps, their probabilities, and the given outcome that each comes from.

    The outcomes with the largest remainders go up and the others down, as many as keep the mean. What is still
    owed is carried to the next stage; with `split`, one outcome is instead divided between up and down.
    """
    rounded, owed = [], np.zeros(inflows[0].shape[1])
    for inflow, chances in zip(inflows, probabilities):
        whole = steps_within(inflow, step)
        remainder = inflow / step - whole
        remainder[remainder < TOLERANCE] = 0.0
        up = np.where(chances[:, None] > 0, 0.0, remainder.round())  # the share of each outcome that goes up
        for unit in np.flatnonzero(chances @ remainder):
            order = np.argsort(-remainder[:, unit], kind="stable")
            order = order[(remainder[order, unit] > 0) & (chances[order] > 0)]
            due = chances @ remainder[:, unit] + owed[unit]
            shares = np.clip((due - np.cumsum(chances[order])) / chances[order] + 1, 0, 1)
            error = abs(chances[order] @ (shares.round() - shares))
            exact = split and error > SPLIT_ABOVE * (chances @ inflow[:, unit]) / step
            up[order, unit] = shares.round(12) if exact else shares.round()
            owed[unit] = due - chances[order] @ up[order, unit]
        rows, masses, origins = [], [], []
        for outcome, shares in enumerate(up):
            edges = np.unique([0.0, 1.0, *shares]) if (shares % 1).any() else (0.0, 1.0)
            for low, high in pairwise(edges):
                rows.append(whole[outcome] + (shares >= high))
                masses.append(chances[outcome] * (high - low))
                origins.append(outcome)
        rounded.append((np.array(rows), np.array(masses), np.array(origins)))
    return rounded
