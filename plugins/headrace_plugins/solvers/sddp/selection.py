"""Which cuts are kept."""

from dataclasses import dataclass

import numpy as np

from headrace.base.arrays import Floats, Ints
from headrace.jit.compiling import kernel
from headrace.jit.vectors import add_scaled, copy, least
from headrace.sddp import Pool, Selection
from headrace_plugins.simplex.tiles import TILE, tiled


@kernel
def _take_points(tiles: Floats, first: int, points: Floats, values: Floats, lowest: Floats, holder: Ints) -> None:
    """For each point p: if min over the cuts c of c(p) is clearly below `lowest[p]`, that cut becomes its `holder`.

    The cuts are (tiles, states + 1, TILE), numbered from `first`. `values` is scratch for one tile.
    """
    states = points.shape[1]
    for point in range(len(points)):
        for tile in range(len(tiles)):
            copy(values, 0, tiles, (tile * (states + 1) + states) * TILE, TILE)
            for k in range(states):
                add_scaled(values, 0, tiles, (tile * (states + 1) + k) * TILE, points[point, k], TILE)
            value = least(values, 0, TILE)
            if value + 1e-11 * abs(value) < lowest[point]:
                lane = 0
                while values[lane] > value:
                    lane += 1
                lowest[point], holder[point] = value, first + tile * TILE + lane


@dataclass
class Level1(Selection):
    """Limited-memory level 1 (Guigues, 2017): for each of the latest points, the oldest of the lowest cuts."""

    def keep(self, pool: Pool) -> Ints | None:
        judged = len(pool.memory.get("lowest", ()))
        if (fresh := len(pool.points) - judged) < TILE:
            return None
        lowest, holder = np.full(len(pool.points), np.inf), np.zeros(len(pool.points), np.int64)
        if judged:
            lowest[:judged], holder[:judged] = pool.memory["lowest"], pool.memory["holder"]
        older, scratch = max(0, len(pool.cuts) - fresh), np.empty(TILE)
        if older:  # they have met the earlier points already
            _take_points(tiled(pool.cuts[:older]), 0, pool.points[judged:], scratch, lowest[judged:], holder[judged:])
        _take_points(tiled(pool.cuts[older:]), older, pool.points, scratch, lowest, holder)
        is_kept = np.zeros(len(pool.cuts), bool)
        is_kept[holder[-pool.most :]] = True
        pool.memory |= {"lowest": lowest[-pool.most :], "holder": is_kept.cumsum()[holder[-pool.most :]] - 1}
        return np.flatnonzero(is_kept)


@dataclass
class Last(Selection):
    """The latest cuts."""

    def keep(self, pool: Pool) -> Ints:
        return np.arange(len(pool.cuts))[-pool.most :]
