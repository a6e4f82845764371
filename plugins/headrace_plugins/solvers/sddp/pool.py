"""The cuts on what one node leaves, in scaled units."""

from collections.abc import Sequence

import numpy as np

from headrace.base.arrays import Arrays, Floats
from headrace.base.errors import HeadraceError
from headrace.sddp import Selection
from headrace_plugins.simplex.programs import TILE, tiled


class CutPool:
    """The `first` cuts keep every stage bounded, so no selection sees them."""

    def __init__(self, first: Floats, most: int) -> None:
        self.first, self.most, self._first_tiles = first, most, tiled(first)
        self.cuts, self.points, self.tiles = first[:0], first[:0, :-1], self._first_tiles
        self.memory: Arrays = {}

    def rows(self) -> Floats:
        return np.concatenate([self.first, self.cuts])

    def add(self, cuts: Sequence[Floats], points: Sequence[Floats], selection: Selection) -> None:
        unchanged = len(self.cuts) // TILE
        self.cuts, self.points = np.concatenate([self.cuts, *cuts]), np.concatenate([self.points, *points])
        if (kept := selection.keep(self)) is not None:
            self.cuts, self.points, unchanged = self._chosen(kept, selection), self.points[-self.most :], 0
        self._tile(unchanged)

    def _chosen(self, kept: np.ndarray, selection: Selection) -> Floats:
        rule = f"The selection {type(selection).__name__}"
        try:
            chosen = self.cuts[kept]
        except IndexError as error:
            raise HeadraceError(f"{rule} must return rows of pool.cuts, or None: {error}.") from error
        if chosen.ndim != 2 or not len(chosen):
            raise HeadraceError(f"{rule} must return an array of one or more rows of pool.cuts, or None.")
        return chosen

    def _tile(self, unchanged: int = 0) -> None:
        self.tiles = np.concatenate([self.tiles[:unchanged], tiled(self.cuts[unchanged * TILE :]), self._first_tiles])

    def lift(self, amount: float) -> None:
        self.restore(self.cuts + np.eye(self.cuts.shape[1])[-1] * amount, self.points, {})

    def restore(self, cuts: Floats, points: Floats, memory: Arrays) -> None:
        self.cuts, self.points, self.memory = cuts, points, memory
        self._tile()


def cuts_by_node(pools: Sequence[CutPool]) -> dict[int, Floats]:
    return {node: rows for node, pool in enumerate(pools) if len(rows := pool.rows())}


def lowest(cuts: Floats, states: Floats) -> Floats:
    """What the cuts make of each state."""
    return (states @ cuts[:, :-1].T + cuts[:, -1]).min(axis=1)


def heights(cuts: Floats, states: Floats) -> Floats:
    """Of each cut at its own state."""
    return (cuts[..., :-1] * states).sum(axis=-1) + cuts[..., -1]
