"""Rows and cuts in tiles, so that a whole tile is priced at once."""

from typing import Any

import numpy as np

from headrace.base.arrays import Floats
from headrace.jit.compiling import inline, kernel
from headrace.jit.vectors import load, multiply_add, splat, store

TILE = 32


@kernel
def _tile(cuts: Floats, tiles: Floats) -> None:
    for tile in range(len(tiles)):
        for lane in range(TILE):
            cut = min(tile * TILE + lane, len(cuts) - 1)
            for column in range(cuts.shape[1]):
                tiles[tile, column, lane] = cuts[cut, column]


def tiled(cuts: Floats) -> Floats:
    """Cuts, each a row of slopes and then an intercept, as (tiles, columns, TILE). The last cut fills the last tile."""
    tiles = np.empty((-(-len(cuts) // TILE), cuts.shape[1], TILE))
    _tile(np.ascontiguousarray(cuts, float), tiles)
    return tiles


@inline
def load_tile(source: Floats, at: int) -> Any:
    return load(source, at), load(source, at + 8), load(source, at + 16), load(source, at + 24)


@inline
def add_column(sums: Any, tiles: Floats, at: int, factor: float) -> Any:
    """Four vectors, so that four multiplications are under way at once."""
    (a, b, c, d), (e, f, g, h), scale = sums, load_tile(tiles, at), splat(factor)
    return multiply_add(e, scale, a), multiply_add(f, scale, b), multiply_add(g, scale, c), multiply_add(h, scale, d)


@inline
def store_tile(target: Floats, at: int, vectors: Any) -> None:
    store(target, at, vectors[0])
    store(target, at + 8, vectors[1])
    store(target, at + 16, vectors[2])
    store(target, at + 24, vectors[3])
