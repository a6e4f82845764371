"""A second multiplier for each coupling, on flows that are off the steps.

Where discharges are further apart than the lattice, a store is left with a remainder that it cannot release. A node
that may buy any amount is rid of it for nothing, which is most of DADP's gap on long rivers. But all the discharges
above a node are multiples of some step, so what arrives is one too, unless a node above overflows:

    [the arrival is off the steps] <= the sum over the nodes above of [its outflow is off them]

The buyer pays a fee for the left side, and the sellers earn it for the right. Any fee of 0 or more keeps the bound.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from headrace.base.arrays import Floats, Ints
from headrace.jit.compiling import inline, inner
from headrace.jit.vectors import NOTHING
from headrace_plugins.lattice.physics.stage import (
    Stage,
)


class StepFees(NamedTuple):
    """By node: the discharge step of what arrives, and its fee. The extra last entry is for outlets."""

    size: Ints
    fee_column: Ints  # among the multipliers, or -1


def find_step_fees(stages: Sequence[Stage], first_column: int) -> StepFees:
    """Nodes with heads or intakes, and their neighbours, are left out."""
    nodes = stages[0].nodes
    size, plain = np.zeros(len(nodes) + 1, np.int64), np.ones(len(nodes) + 1, bool)
    for stage in stages:
        np.gcd.at(size, nodes["downstream"], np.gcd.reduceat(stage.flow_of, stage.nodes["first_discharge"]))
        is_plant = np.flatnonzero(stage.nodes["is_plant"] | (1 - nodes["passes_spill"]))
        plain[is_plant] = plain[nodes["downstream"][is_plant]] = plain[-1] = False
    has_fee = plain & (size > 1)
    return StepFees(np.where(has_fee, size, 1), np.where(has_fee, first_column + has_fee.cumsum() - 1, -1))


@inline
def fee_terms(fees: Any, prices: Floats, state: int, i: int) -> Any:
    """The fee for an arrival at node `i` that is off the steps, and the size of those."""
    if fees is None:
        return 0.0, 1
    return prices[state, fees.fee_column[i]] if fees.fee_column[i] >= 0 else 0.0, fees.size[i]


@inner
def prefer_whole_steps(
    by_water: Floats, peaks: Floats, span: Any, step: int, fee: float, best: Floats, where: Any
) -> None:
    """From the best purchase of any size, by stock, to the best of all once those off the steps pay the fee."""
    inflow, least, most, points = span
    low, high = inflow + -(-least // step) * step, inflow + most // step * step
    for residue in range(min(step, points)):
        peak, at = int(peaks[(residue + inflow) % step]), -1
        for stock in range(residue, points, step):
            first, last = stock + low, stock + high
            if first <= peak <= last:
                at = peak
            elif at >= first:
                at = last if by_water[last] > by_water[at] else at
            else:
                at = -1
                for water in range(first, last + 1, step):
                    at = water if at < 0 or by_water[water] > by_water[at] else at
            if at >= 0 and by_water[at] >= best[stock] - fee:
                best[stock], where[stock] = by_water[at], at
            else:
                best[stock] -= fee


@inner
def find_peaks(by_water: Floats, most: int, step: int, peaks: Floats) -> None:
    """For each residue, the water that is best of all. Most windows hold it."""
    for residue in range(min(step, most + 1)):
        peak, top = residue, NOTHING
        for water in range(residue, most + 1, step):
            if by_water[np.uint64(water)] > top:
                peak, top = water, by_water[np.uint64(water)]
        peaks[residue] = peak
