"""The large basins of a tree of gauges, and how much their years and spells of years vary."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from headrace.base.arrays import Floats
from headrace_plugins.hydro.gauges.tree import Gauge, upstream_first

SPELLS = (1, 2, 3)  # years
ALWAYS_LARGE = 0.1  # of all the water
ALIKE = 2 / 3  # of a basin's water: a part of it that has more tells nothing new
TOTAL = "all gauges"


class Basins(NamedTuple):
    """The first is the total. Each other is named after its lowest gauge."""

    names: list[str]
    members: Floats  # (gauges, basins): 1 where the gauge lies in the basin


def large_basins(gauges: Sequence[Gauge], water: Floats) -> Basins:
    """Those that carry more than the average gauge, the largest first. `water` is each gauge's own mean."""
    number, within = {gauge.name: i for i, gauge in enumerate(gauges)}, np.eye(len(gauges))
    for i in upstream_first(gauges):
        if (below := gauges[i].downstream) is not None:
            within[:, number[below]] += within[:, i]
    shares, kept = water @ within / (water.sum() or 1.0), list[int]()
    for i in np.argsort(-shares.round(9), kind="stable").tolist():
        whole = min((shares[k] for k in kept if within[i, k]), default=np.inf)
        if min(ALWAYS_LARGE, 1 / len(gauges)) <= shares[i] < min(ALIKE * whole, 1 - 1e-9):
            kept.append(i)
    return Basins([TOTAL, *(gauges[i].name for i in kept)], np.column_stack([np.ones(len(gauges)), within[:, kept]]))


def spell_spreads(yearly: Floats) -> Floats:
    """From (consecutive years, ...) with NaN in a gap: the standard deviation of each spell's sum, as (spells, ...).

    It is NaN for a spell of which fewer than three fit into the years without overlapping.
    """
    found = np.full((len(SPELLS), *yearly.shape[1:]), np.nan)
    for k, length in enumerate(SPELLS):
        if len(yearly) < length:
            continue
        sums = np.lib.stride_tricks.sliding_window_view(yearly, length, axis=0).sum(axis=-1)
        sums = sums[np.isfinite(sums).reshape(len(sums), -1).all(axis=1)]
        if len(sums) > 2 * length:
            found[k] = sums.std(axis=0)
    return found
