"""The dense part of a sparse basis: some conditions, as many free rows to meet them, and the inverse between."""

from typing import NamedTuple

import numpy as np

from headrace.base.arrays import Floats, Ints
from headrace.jit.compiling import inline, inner
from headrace.jit.vectors import add_scaled, aligned, copy, dot, fill, padded

SIZE, STRIDE = range(2)  # of `Border.counts`
SINGULAR = 1e-13

width_of = inline(padded)


class Border(NamedTuple):
    """Entry `condition * STRIDE + free` of the `inverse` is how a free row moves with a condition, the others held."""

    conditions: Ints  # their slots; those beyond `SIZE` are not in use
    free: Ints
    inverse: Floats
    counts: Ints
    weights: Floats  # by condition
    by_condition: Floats  # scratch
    by_free: Floats
    labels: Ints


def new_border(room: int) -> Border:
    room = padded(room)
    (conditions, free, labels), (weights, by_condition, by_free) = np.zeros((3, room), np.int64), np.zeros((3, room))
    return Border(conditions, free, aligned(room * room), np.zeros(2, np.int64), weights, by_condition, by_free, labels)


@inline
def index_of(labels: Ints, label: int) -> int:
    place = 0
    while labels[place] != label:
        place += 1
    return place


@inner
def invert(border: Border) -> bool:
    """Gauss-Jordan in place, from a row of `inverse` for each free row, with its effect on each condition.

    Each row takes the largest pivot that is left in it. In place of swapping any figures, the two lists are reordered.
    """
    (size, stride), table, pivots, is_open = border.counts, border.inverse, border.labels, border.by_condition
    width = width_of(size)
    fill(is_open, 0, 1.0, size)
    for row in range(size):
        column, largest = -1, SINGULAR
        for other in range(size):
            if is_open[other] * abs(table[row * stride + other]) > largest:
                column, largest = other, abs(table[row * stride + other])
        if column < 0:
            return False
        pivots[row], is_open[column], reciprocal = column, 0.0, 1 / table[row * stride + column]
        fill(border.by_free, 0, 0.0, width)
        add_scaled(border.by_free, 0, table, row * stride, -reciprocal, width)
        for other in range(size):
            multiple = table[np.uint64(other * stride + column)]
            if multiple != 0.0:
                add_scaled(table, other * stride, border.by_free, 0, multiple, width)
                table[np.uint64(other * stride + column)] = multiple * reciprocal
        copy(table, row * stride, border.by_free, 0, width)
        table[row * stride + column] = reciprocal
    for row in range(size):
        border.by_free[pivots[row]], pivots[row] = border.free[row], border.conditions[pivots[row]]
    for row in range(size):
        border.free[row], border.conditions[row] = int(border.by_free[row]), pivots[row]
    return True


@inline
def find_moves(border: Border, negligible: float) -> None:
    """by_free = the moves that take the changes `by_condition` back."""
    size, stride = border.counts
    fill(border.by_free, 0, 0.0, width_of(size + 1))
    for condition in range(size):
        if abs(border.by_condition[condition]) > negligible:
            add_scaled(
                border.by_free, 0, border.inverse, condition * stride, -border.by_condition[condition], width_of(size)
            )


@inline
def find_weights(border: Border) -> None:
    """weights = the mix of the conditions that has the coefficients `by_free`."""
    size, stride = border.counts
    for condition in range(size):
        border.weights[condition] = dot(border.inverse, condition * stride, border.by_free, 0, width_of(size))


@inline
def update(border: Border, pivot: float, free_count: int) -> None:
    """The row that has the `weights` becomes one more condition, in place of what moves the free rows `by_free`."""
    (size, stride), width = border.counts, width_of(free_count)
    for condition in range(size):
        if border.weights[condition] != 0.0:
            add_scaled(border.inverse, condition * stride, border.by_free, 0, -border.weights[condition] / pivot, width)
    fill(border.inverse, size * stride, 0.0, stride)
    add_scaled(border.inverse, size * stride, border.by_free, 0, 1 / pivot, width)


@inline
def drop_condition(border: Border, place: int, count: int) -> None:
    stride = border.counts[STRIDE]
    border.conditions[place], border.conditions[count - 1] = border.conditions[count - 1], border.conditions[place]
    copy(border.inverse, place * stride, border.inverse, (count - 1) * stride, stride)


@inline
def drop_free(border: Border, place: int, count: int) -> None:
    stride = border.counts[STRIDE]
    border.free[place] = border.free[count - 1]
    for condition in range(count - 1):
        start = np.uint64(condition * stride)
        border.inverse[start + np.uint64(place)] = border.inverse[start + np.uint64(count - 1)]
        border.inverse[start + np.uint64(count - 1)] = 0.0
