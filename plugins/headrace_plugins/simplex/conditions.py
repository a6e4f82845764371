"""The border's conditions, each rewritten without the triangle's rows. That holds until the triangle is found anew."""

from typing import NamedTuple

import numpy as np

from headrace.base.arrays import Floats, Ints
from headrace.jit.compiling import inline
from headrace.jit.vectors import LANES, add_scaled, aligned, fill, list_vectors, load, splat, store


class Conditions(NamedTuple):
    """By slot."""

    labels: Ints  # a row's number, or `~step` for an equation
    coefficients: Floats  # (slots, rows)
    vectors: Ints  # (slots, rows // LANES): the first row of each vector of those that is not all 0
    counts: Ints  # of such vectors; -1 until the slot is first used, so that most take no memory


def new_conditions(slots: int, rows: int) -> Conditions:
    coefficients, vectors = aligned(slots * rows).reshape(slots, rows), np.empty((slots, rows // LANES), np.int64)
    return Conditions(np.zeros(slots, np.int64), coefficients, vectors, np.full(slots, -1))


@inline
def keep_condition(conditions: Conditions, slot: int, label: int, coefficients: Floats) -> None:
    kept, vectors = conditions.coefficients[slot], conditions.vectors[slot]
    if conditions.counts[slot] < 0:
        fill(kept, 0, 0.0, len(kept))
    for vector in range(conditions.counts[slot]):
        store(kept, vectors[vector], splat(0.0))
    conditions.labels[slot], conditions.counts[slot] = label, list_vectors(coefficients, vectors)
    for vector in range(conditions.counts[slot]):
        store(kept, vectors[vector], load(coefficients, vectors[vector]))


@inline
def add_condition(conditions: Conditions, slot: int, multiple: float, coefficients: Floats) -> None:
    kept, vectors = conditions.coefficients[slot], conditions.vectors[slot]
    for vector in range(conditions.counts[slot]):
        add_scaled(coefficients, vectors[vector], kept, vectors[vector], multiple, LANES)
