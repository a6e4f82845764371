"""Paths that are only backed up, through states at which cuts were made before."""

from collections.abc import Sequence

import numpy as np

from headrace.base.arrays import Floats
from headrace.problems.tree import distinct_rows
from headrace.sddp import ENDED, ROOT, Paths
from headrace_plugins.solvers.sddp.pool import CutPool, lowest

TOWARD_WORST = 3  # the power of an even draw that gives a state's rank by value


def revisiting(paths: Paths, pools: Sequence[CutPool], scales: Floats, random: np.random.Generator) -> Paths:
    """With such states in place of their own. The worst, such as a drought's, are rare but matter most to a policy."""
    sources = paths.nodes[:, :-1]
    for node in np.unique(sources[sources != ROOT]).tolist():
        (rows, steps), points = np.nonzero(sources == node), distinct_rows(pools[node].points)[0]
        if not len(points):
            paths.outcomes[rows, steps] = ENDED
            continue
        ranks = ((random.permutation(len(rows)) + random.random(len(rows))) / len(rows)) ** TOWARD_WORST
        worst_first = np.argsort(lowest(pools[node].rows(), points), kind="stable")
        paths.states[rows, steps] = scales * points[worst_first[(ranks * len(points)).astype(np.int64)]]
    return paths
