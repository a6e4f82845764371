"""A blend of the mean and the conditional value at risk."""

from dataclasses import dataclass
from typing import Annotated

import numpy as np
from annotated_types import Ge, Gt, Le

from headrace.base.arrays import Floats
from headrace.core.outlook import RiskMeasure


@dataclass
class Cvar(RiskMeasure):
    """(1 - `weight`) of the mean, and `weight` of the mean of the worst `tail` of the outcomes.

    >>> Cvar(weight=0.5, tail=0.25).weights(np.array([[9.0, 1.0]]), np.array([0.5, 0.5])).tolist()
    [[0.25, 0.75]]
    """

    weight: Annotated[float, Ge(0), Le(1)] = 0.0
    tail: Annotated[float, Gt(0), Le(1)] = 1.0

    @property
    def is_neutral(self) -> bool:
        return self.weight == 0 or self.tail == 1

    def weights(self, totals: Floats, chances: Floats) -> Floats:
        order, worst = totals.argsort(axis=1, kind="stable"), np.empty_like(totals)
        within_tail = np.minimum(chances[order].cumsum(axis=1), self.tail)
        within_tail[:, 1:] -= within_tail[:, :-1].copy()
        worst[np.arange(len(totals))[:, None], order] = within_tail / self.tail
        return (1 - self.weight) * chances + self.weight * worst
