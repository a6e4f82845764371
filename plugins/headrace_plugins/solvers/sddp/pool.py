"""The cuts on what one node leaves, in scaled units."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from headrace.base.arrays import Arrays, Floats, Ints, read_only
from headrace.base.errors import HeadraceError
from headrace.sddp import Pool, Selection
from headrace_plugins.simplex.tiles import TILE, tiled
from headrace_plugins.solvers.sddp.memory import checked_memory


class News(NamedTuple):
    """What a copy of a pool lacks."""

    serials: Ints  # of all the cuts that the pool now has
    since: int
    cuts: Floats  # those whose serial is `since` or more


class CutPool:
    """The `first` cuts keep every stage bounded, so no selection sees them."""

    def __init__(self, first: Floats, most: int) -> None:
        self.first, self.most, self._first_tiles = first, most, tiled(first)
        self.cuts, self.points, self.tiles = first[:0], first[:0, :-1], self._first_tiles
        self.memory: Arrays = {}
        self.made, self._serials = 0, np.zeros(0, np.int64)  # each cut has the count of those made before it

    def rows(self) -> Floats:
        return np.concatenate([self.first, self.cuts])

    def add(self, cuts: Sequence[Floats], points: Sequence[Floats], selection: Selection) -> None:
        known = len(self.cuts)
        self.cuts, self.points = np.concatenate([self.cuts, *cuts]), np.concatenate([self.points, *points])
        self._number_from(known)
        shown = Pool(read_only(self.cuts), read_only(self.points), len(self.cuts) - known, self.most, self.memory)
        if (kept := selection.keep(shown)) is not None:
            rows, self.points, known = self._chosen(kept, selection), self.points[-self.most :], 0
            self.cuts, self._serials = self.cuts[rows], self._serials[rows]
        self.memory = checked_memory(shown.memory, selection)
        self._tile(known // TILE)

    def _chosen(self, kept: np.ndarray, selection: Selection) -> Ints:
        fault = f"The selection {type(selection).__name__} must return the numbers of one or more rows of pool.cuts"
        try:
            rows = np.arange(len(self.cuts))[kept]
        except IndexError as error:
            raise HeadraceError(f"{fault}, or None: {error}.") from error
        if rows.ndim != 1 or not len(rows) or np.bincount(rows).max() > 1:
            raise HeadraceError(f"{fault}, each once, or None.")
        return rows

    def _number_from(self, first: int) -> None:
        fresh = len(self.cuts) - first
        self._serials = np.concatenate([self._serials[:first], np.arange(self.made, self.made + fresh)])
        self.made += fresh

    def news(self, since: int) -> News:
        """For a copy from when so many cuts had been made."""
        return News(self._serials, since, self.cuts[self._serials >= since])

    def catch_up(self, news: News) -> None:
        """In such a copy, which is only to be solved against: it gets no points."""
        is_new, order = news.serials >= news.since, np.argsort(self._serials)
        rows = order[self._serials.searchsorted(news.serials[~is_new], sorter=order)]
        cuts = np.empty((len(is_new), self.cuts.shape[1]))
        cuts[is_new], cuts[~is_new] = news.cuts, self.cuts[rows]
        unchanged = len(self.cuts) if np.array_equal(news.serials[: len(self.cuts)], self._serials) else 0
        self.cuts, self._serials = cuts, news.serials
        self._tile(unchanged // TILE)

    def _tile(self, unchanged: int = 0) -> None:
        self.tiles = np.concatenate([self.tiles[:unchanged], tiled(self.cuts[unchanged * TILE :]), self._first_tiles])

    def lift(self, amount: float) -> None:
        self.restore(self.cuts + np.eye(self.cuts.shape[1])[-1] * amount, self.points, {})

    def restore(self, cuts: Floats, points: Floats, memory: Arrays) -> None:
        self.cuts, self.points, self.memory = cuts, points, memory
        self._number_from(0)
        self._tile()


def cuts_by_node(pools: Sequence[CutPool]) -> dict[int, Floats]:
    return {node: rows for node, pool in enumerate(pools) if len(rows := pool.rows())}


def lowest(cuts: Floats, states: Floats) -> Floats:
    """What the cuts make of each state."""
    return (states @ cuts[:, :-1].T + cuts[:, -1]).min(axis=1)


def heights(cuts: Floats, states: Floats) -> Floats:
    """Of each cut at its own state."""
    return (cuts[..., :-1] * states).sum(axis=-1) + cuts[..., -1]
