"""Fitting a stage's relaxation to how it is run.

Revenue times head is not concave. About mean revenue T and a mean head factor H it is taken as
`revenue * H + T * (factor - H)`, which makes a good policy and no bound. The rows of `spill_limits` are valid, but
cost time, so a store gets them only once the relaxation is seen to spill where the true store cannot.
"""

from typing import NamedTuple

import numpy as np

from headrace.base.arrays import Floats, Ints
from headrace_plugins.lattice.physics.stage import Stage
from headrace_plugins.lattice.physics.store import MachineSettings, Store, Terms
from headrace_plugins.lattice.sddp.relaxation import Curve, spill_limits

NOTABLE_SPILL = 0.25  # of a store's mean outflow


class Fit(NamedTuple):
    """One entry a node."""

    factors: Floats  # the mean head factor; 0 for the true head
    revenue: Floats  # their mean, at the rated head
    spill_limited: Floats  # 1 for the rows of `spill_limits`


def outflows(stage: Stage, terms: Terms, stocks: Floats, outcomes: Ints, after: Floats) -> Floats:
    """Of relaxed steps, if every withdrawal is met."""
    flows = stocks + stage.inflow[outcomes] - terms.withdrawal - after
    for i, below in enumerate(stage.nodes["downstream"].tolist()):
        if below >= 0:
            flows[:, below] += flows[:, i]
    return np.asarray(flows)


def overspills(stage: Stage, flows: Floats, outcomes: Ints, after: Floats) -> Floats:
    """1 for each store whose relaxed outflows notably pass what is possible."""
    tops, slopes, most = spill_limits(stage)
    excess = np.maximum(0.0, flows - np.minimum(tops + slopes * after, most[outcomes])).mean(axis=0)
    can_be_limited = (stage.nodes["capacity"] > 0) & stage.nodes["passes_spill"].all()
    return np.asarray(can_be_limited & (excess > NOTABLE_SPILL * np.abs(flows).mean(axis=0) + 1e-6), float)


def head_point(settings: MachineSettings, flows: Floats, factors: Floats) -> tuple[float, float]:
    """One node's mean head factor and revenue. `settings` has a market for each of the flows."""
    running = settings.pumped == 0
    revenue = np.array(
        [np.interp(flow, settings.turbined[running], row[running]) for flow, row in zip(flows, settings.revenue)]
    )
    weights = np.abs(revenue) if revenue.any() else None
    return float(np.average(factors, weights=weights)), float(revenue.mean())


def head_gain(node: Store, step: float, top: int, factor: float, revenue: float) -> Curve:
    """What the linearised head adds, for the stock at either end of the stage."""
    stocks = np.union1d([0.0, top], np.clip([(volume - node.minimum) / step for volume, _ in node.heads], 0, top))
    return stocks, revenue * (node.half_head(node.minimum + step * stocks) - factor / 2)
