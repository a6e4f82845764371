"""When a run's figure has stopped moving."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from headrace.core.context import Iteration

ENDLESS = 10**9  # iterations, where only time or a stall is to end a run


class Stall(NamedTuple):
    """The figure moved by less than the share `tolerance` in `patience` iterations, all after number `since`.

    >>> Stall(tolerance=1e-3, patience=2).holds([Iteration(0, 0.0, bound) for bound in (9.0, 8.0, 8.0, 8.0)])
    True
    """

    tolerance: float
    patience: int
    since: int = 0

    def holds(self, iterations: Sequence[Iteration]) -> bool:
        if len(iterations) <= self.since + self.patience:
            return False
        recent = iterations[-self.patience - 1 :]
        first, last = recent[0].bound or 0.0, recent[-1].bound or 0.0
        within = self.tolerance * max(abs(last), 1e-300)
        return bool(abs(first - last) < within and np.ptp(np.array([row.bound for row in recent])) < within)
