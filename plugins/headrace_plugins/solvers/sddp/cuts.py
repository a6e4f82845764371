"""The cuts on the value at one stage's end. A cut is a row of slopes and then an intercept."""

from typing import Literal

import numpy as np

from headrace.base.arrays import Arrays, Floats, Ints
from headrace.jit.compiling import kernel
from headrace.jit.vectors import add_scaled, copy, least
from headrace_plugins.simplex.programs import TILE, tiled

Selection = Literal["level1", "last"]


@kernel
def _update_lowest_cuts(pool: Floats, first: int, points: Floats, values: Floats, lowest: Floats, holder: Ints) -> None:
    """Let the pool's cuts, numbered from `first`, take each point at which they are clearly the lowest."""
    stocks = points.shape[1]
    for point in range(len(points)):
        for tile in range(len(pool)):
            copy(values, 0, pool, (tile * (stocks + 1) + stocks) * TILE, TILE)
            for k in range(stocks):
                add_scaled(values, 0, pool, (tile * (stocks + 1) + k) * TILE, points[point, k], TILE)
            value = least(values, 0, TILE)
            if value + 1e-11 * abs(value) < lowest[point]:
                lane = 0
                while values[lane] > value:
                    lane += 1
                lowest[point], holder[point] = value, first + tile * TILE + lane


class CutPool:
    """Limited-memory level-1 selection keeps, for each of the last `memory` trial points, the oldest lowest cut."""

    def __init__(self, stocks: int, selection: Selection, memory: int) -> None:
        self.selection, self.memory = selection, memory
        self.cuts = np.zeros((0, stocks + 1))
        self.points = np.zeros((0, stocks))
        self.lowest, self.holder = np.zeros(0), np.zeros(0, np.int64)  # for the points judged so far
        self.tiles = np.zeros((0, stocks + 1, TILE))

    def add(self, cuts: Floats, points: Floats) -> None:
        self.cuts, self.points = np.concatenate([self.cuts, cuts]), np.concatenate([self.points, points])
        fresh = len(self.points) - len(self.lowest)
        if self.selection == "last":
            self.cuts, self.points = self.cuts[-self.memory :], self.points[-self.memory :]
        elif fresh >= TILE:
            self._select(fresh)
        elif len(self.cuts) > len(cuts):
            self.tiles = np.concatenate([self.tiles[: (len(self.cuts) - len(cuts)) // TILE], self._tail(len(cuts))])
            return
        self.tiles = tiled(self.cuts)

    def _tail(self, added: int) -> Floats:
        return tiled(self.cuts[(len(self.cuts) - added) // TILE * TILE :])

    def _select(self, fresh: int) -> None:
        judged, settled, scratch = len(self.lowest), len(self.cuts) - fresh, np.empty(TILE)
        lowest, holder = (
            np.append(self.lowest, np.full(fresh, np.inf)),
            np.append(self.holder, np.zeros(fresh, np.int64)),
        )
        if settled:
            _update_lowest_cuts(
                tiled(self.cuts[:settled]), 0, self.points[judged:], scratch, lowest[judged:], holder[judged:]
            )
        _update_lowest_cuts(tiled(self.cuts[settled:]), settled, self.points, scratch, lowest, holder)
        self.points, self.lowest = self.points[-self.memory :], lowest[-self.memory :]
        kept, self.holder = np.unique(holder[-self.memory :], return_inverse=True)
        self.cuts = self.cuts[kept]

    def lift(self, amount: float) -> None:
        self.cuts = self.cuts + np.eye(self.cuts.shape[1])[-1] * amount
        self.lowest, self.tiles = self.lowest + amount, tiled(self.cuts)

    def state(self) -> Arrays:
        return {"cuts": self.cuts, "points": self.points, "lowest": self.lowest, "holder": self.holder}

    def restore(self, state: Arrays) -> None:
        self.cuts, self.points, self.lowest, self.holder = (state[name] for name in self.state())
        self.tiles = tiled(self.cuts)
