"""How far the true output of the plants with a `head` lies from what their planes planned."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from headrace.base.arrays import Floats
from headrace.base.words import counted
from headrace.plans.rounding import as_digits
from headrace_plugins.models.network.readings import Readings


def percent_off(planned: Any, true: Any) -> Floats:
    """Of the true output; 0 where there is none of either."""
    return np.asarray(100 * (planned - true) / np.where(true > 0, true, np.where(planned > 0, planned, 1.0)))


def head_remarks(readings: Readings, sample: Iterable[tuple[int, Floats]]) -> list[str]:
    """`sample` has each stage with some scenarios' readings in it."""
    if not (ways := readings.network.spec.with_heads):
        return []
    energies, count = np.zeros((2, readings.network.horizon)), 0
    for t, found in sample:
        hours, count = list(readings.network.physics[t].hours.values()), len(found)
        for k, what in enumerate(("power", "true_power")):
            energies[k, t] += sum((readings.by_block(found, way.name, what) @ hours).sum() for way in ways)
    whole, by_stage = float(percent_off(*energies.sum(axis=1))), np.abs(percent_off(*energies))
    return [
        f"Planes stand for the heads of {counted(len(ways), 'plant')}, and the figures above hold for those planes. "
        f"In {counted(count, 'scenario')}, the planned output was {as_digits(abs(whole), 2)}% "
        f"{'above' if whole > 0 else 'below'} the true, and at most {as_digits(by_stage.max(), 2)}% off in a stage."
    ]
