"""What a year of inflows with indices comes to in the long run."""

from collections.abc import Sequence
from itertools import cycle, islice
from typing import NamedTuple

import numpy as np

from headrace.base.arrays import Floats
from headrace.scenarios import generator
from headrace_plugins.hydro.gauges.indices import Step
from headrace_plugins.hydro.records.weather import Moments

SETTLING_YEARS = 4


class Drawn(NamedTuple):
    """One stage's outcomes, as usual flows."""

    step: Step
    flows: Floats  # (outcomes, gauges)
    chances: Floats
    volume: float  # of 1 m3/s


def sum_moments(year: Sequence[Drawn], members: Floats, stages: int) -> Moments:
    """Exact, as (stages, basins): of each basin's volumes in so many stages, once the start is forgotten.

    With s = (1, index), an outcome gives the volumes `Y s` and the next state `A s`. So it is enough to carry the mean
    of s s', and the mean products of s with the last stage's volumes and with their sum so far.
    """
    maps = []
    for step, flows, chances, volume in year:
        by_state = flows[:, :, None] * np.column_stack([step.base, step.loads])
        onward = np.pad(step.weights @ by_state, ((0, 0), (1, 0), (0, 0))) + np.diag([1.0, *step.kept])
        maps.append((onward, volume * members.T @ by_state, chances[:, None, None]))
    products = np.ones((len(year[0].step.kept) + 1,) * 2)
    for onward, _, chances in SETTLING_YEARS * maps:
        products = (chances * onward @ products @ onward.mT).sum(axis=0)
    with_last = with_sum = np.zeros((members.shape[1], len(products)))
    found, summed = [], np.zeros(members.shape[1])
    for onward, volumes, chances in islice(cycle(maps), stages):
        means = (chances * volumes).sum(axis=0) @ products[0]
        excess = volumes - np.outer(means, np.eye(len(products))[0])
        weighted, usual = chances * excess @ products, (chances * excess).sum(axis=0)
        variances = (weighted * excess).sum(axis=(0, 2))
        summed = summed + variances + 2 * (usual * with_sum).sum(axis=1)
        found.append((means, variances, (usual * with_last).sum(axis=1), summed))
        with_last = (weighted @ onward.mT).sum(axis=0)
        with_sum = with_last + with_sum @ (chances * onward).sum(axis=0).T
        products = (chances * onward @ products @ onward.mT).sum(axis=0)
    return Moments(*np.array(found).transpose(1, 0, 2))


def simulated_totals(year: Sequence[Drawn], records: int, years: int, stages: int) -> Floats:
    """As (records, years, stages). Each row of that many stages starts with a year, and follows on from the last."""
    random, index = generator(0, "likeness"), np.ones((records, len(year[0].step.kept)))
    whole = -(-stages // len(year)) * list(year)
    totals = np.empty((records, SETTLING_YEARS + years, len(whole)))
    for row, t in np.ndindex(totals.shape[1:]):
        step, usual, chances, volume = whole[t]
        flows = step.flows(usual[chances.cumsum()[:-1].searchsorted(random.random(records))], index)
        index, totals[:, row, t] = step.after(index, flows), volume * flows.sum(axis=1)
    return totals[:, SETTLING_YEARS:, :stages]
