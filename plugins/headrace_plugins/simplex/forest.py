"""The basis of a large river's stage, without an inverse.

Each of a river's rows sums the variables of a branch, so any two rows are nested or apart: they form a forest. A basic
row then fixes one variable of its own, which no basic row within it has. The others are free, and the few basic cuts
settle them through a small dense matrix. That is factored afresh at every pivot, so a pivot's work grows in step with
the variables, where an inverse's grows with their square.
"""

from typing import Any, NamedTuple

import numpy as np

from headrace.base.arrays import Floats, Ints
from headrace.jit.compiling import inline, inner
from headrace.jit.vectors import LANES, add_scaled, dot, fill, padded

FOREST_FROM = 90  # variables; below it the inverse is faster
MOST_BASIC_CUTS = 160
SINGULAR = 1e-13


class Forest(NamedTuple):
    """By row. The first rows are the variables themselves."""

    order: Ints  # each row before any that holds it
    parent: Ints  # the next row that holds it, or one past the last
    factor: Floats  # its coefficients


class Factors(NamedTuple):
    """Scratch. `above` and `partner` are a variable, or -1."""

    holder: Ints  # by row: the position of the nearest basic row that holds it, itself included
    fixes: Ints  # by position: its variable
    above: Ints  # by position: that of the next basic row that holds it
    free: Ints
    partner: Ints  # by free variable: the one that must make up for it
    cut_positions: Ints
    swaps: Ints
    cuts: Ints  # how many are basic
    upper: Floats
    lower: Floats
    small: Floats
    sums: Floats  # by row


def find_forest(matrix: Floats) -> Forest | None:
    """None if the program is small, or its rows are no forest."""
    rows, unknowns = matrix.shape
    if unknowns < FOREST_FROM:
        return None
    sizes, factor = np.count_nonzero(matrix, axis=1), matrix[np.arange(rows), np.abs(matrix).argmax(axis=1)]
    order, parent, top = np.argsort(sizes, kind="stable"), np.full(rows, rows), np.arange(unknowns)
    for row in order[order >= unknowns]:
        support = np.flatnonzero(matrix[row])
        within = np.unique(top[support])
        if sizes[within].sum() != sizes[row] or (matrix[row, support] != factor[row]).any():
            return None
        parent[within], top[support] = row, row
    return Forest(order, parent, factor)


def new_factors(rows: int, size: int) -> Factors:
    by_position, by_cut = np.zeros((2, size), np.int64), np.zeros((5, MOST_BASIC_CUTS), np.int64)
    squares = np.zeros((2, MOST_BASIC_CUTS * padded(MOST_BASIC_CUTS)))
    parts: list[Any] = [np.zeros(rows + 1, np.int64), *by_position, *by_cut, *squares]
    parts += [np.zeros(MOST_BASIC_CUTS), np.zeros(rows + 1)]
    return Factors(*parts)


@inline
def _cut_at(forest: Forest, basis: Any, position: int) -> Any:
    return basis.member[position] - len(forest.order)


@inner
def _decompose(factors: Factors, count: int) -> bool:
    """Gaussian elimination with row swaps. Row `k` of `lower` holds the multiples of step `k`."""
    width, upper, lower = -(-count // LANES) * LANES, factors.upper, factors.lower
    for k in range(count):
        best, start = k, k // LANES * LANES
        for row in range(k + 1, count):
            if abs(upper[row * width + k]) > abs(upper[best * width + k]):
                best = row
        factors.swaps[k] = best
        if abs(upper[best * width + k]) < SINGULAR:
            return False
        for column in range(k if best != k else count, count):
            upper[k * width + column], upper[best * width + column] = (
                upper[best * width + column],
                upper[k * width + column],
            )
        pivot = 1 / upper[k * width + k]
        for row in range(k + 1, count):
            lower[k * width + row] = multiple = upper[row * width + k] * pivot
            add_scaled(upper, row * width + start, upper, k * width + start, -multiple, width - start)
    return True


@inner
def factorise(forest: Forest, basis: Any, factors: Factors) -> bool:
    """False if the basis is singular, or has too many cuts."""
    rows, size, holder, fixes = len(forest.order), len(basis.inverse), factors.holder, factors.fixes
    holder[rows], free, cuts = -1, 0, 0
    for k in range(rows - 1, -1, -1):
        row = np.uint64(forest.order[k])
        position, outer = basis.position[row], holder[np.uint64(forest.parent[row])]
        holder[row] = position if position >= 0 else outer
    for position in range(size):
        fixes[position] = -1
    for variable in range(size - 1):
        position = holder[variable]
        if position >= 0 and fixes[np.uint64(position)] < 0:
            fixes[np.uint64(position)] = variable
        elif free < MOST_BASIC_CUTS - 1:
            factors.free[free], factors.partner[free] = variable, fixes[position] if position >= 0 else -1
            free += 1
        else:
            return False
    for position in range(size):
        if fixes[position] >= 0:
            outer = holder[np.uint64(forest.parent[np.uint64(basis.member[position])])]
            factors.above[position] = fixes[np.uint64(outer)] if outer >= 0 else -1
        elif basis.member[position] < rows:
            return False
        else:
            factors.cut_positions[cuts], cuts = position, cuts + 1
    factors.cuts[0], width = cuts, -(-cuts // LANES) * LANES
    fill(factors.upper, 0, 0.0, cuts * width)
    for k in range(cuts):
        slopes = basis.rows[_cut_at(forest, basis, factors.cut_positions[k])]
        for column in range(free):
            partner = factors.partner[column]
            factors.upper[k * width + column] = slopes[factors.free[column]] - (
                slopes[partner] if partner >= 0 else 0.0
            )
        factors.upper[k * width + free] = -1.0  # the future value
    return _decompose(factors, cuts)


@inner
def solve_columns(forest: Forest, basis: Any, factors: Factors, sides: Floats, z: Floats) -> None:
    """z = the unknowns at which the basic rows have these activities, which are by position."""
    size, count, small, upper = len(basis.inverse), factors.cuts[0], factors.small, factors.upper
    width = -(-count // LANES) * LANES
    fill(z, 0, 0.0, len(z))
    for position in range(size):
        if factors.fixes[position] >= 0:
            total = sides[position] / forest.factor[np.uint64(basis.member[position])]
            z[np.uint64(factors.fixes[position])] += total
            if factors.above[position] >= 0:
                z[np.uint64(factors.above[position])] -= total
    for k in range(count):
        position = factors.cut_positions[k]
        small[k] = sides[position] - dot(basis.rows, _cut_at(forest, basis, position) * len(z), z, 0, len(z))
    for k in range(count):
        small[k], small[factors.swaps[k]] = small[factors.swaps[k]], small[k]
        for row in range(k + 1, count):
            small[row] -= factors.lower[k * width + row] * small[k]
    for k in range(count - 1, -1, -1):
        total = small[k]
        for column in range(k + 1, count):
            total -= upper[k * width + column] * small[column]
        small[k] = total / upper[k * width + k]
    for k in range(count - 1):
        z[factors.free[k]] += small[k]
        if factors.partner[k] >= 0:
            z[factors.partner[k]] -= small[k]
    z[size - 1] = small[count - 1]


@inner
def solve_rows(forest: Forest, basis: Any, factors: Factors, row: Floats, alpha: Floats) -> None:
    """alpha = these coefficients in terms of the basic rows. `row` is used up."""
    size, count, small, upper = len(basis.inverse), factors.cuts[0], factors.small, factors.upper
    width = -(-count // LANES) * LANES
    for k in range(count - 1):
        small[k] = row[factors.free[k]] - (row[factors.partner[k]] if factors.partner[k] >= 0 else 0.0)
    small[count - 1] = row[size - 1]
    for k in range(count):
        small[k] /= upper[k * width + k]
        for column in range(k + 1, count):
            small[column] -= upper[k * width + column] * small[k]
    for k in range(count - 1, -1, -1):
        total = small[k]
        for other in range(k + 1, count):
            total -= factors.lower[k * width + other] * small[other]
        small[k] = small[factors.swaps[k]]
        small[factors.swaps[k]] = total
    for k in range(count):
        alpha[factors.cut_positions[k]] = small[k]
        if small[k] != 0.0:
            add_scaled(
                row, 0, basis.rows, _cut_at(forest, basis, factors.cut_positions[k]) * len(row), -small[k], len(row)
            )
    for position in range(size):
        if factors.fixes[position] >= 0:
            outer = row[np.uint64(factors.above[position])] if factors.above[position] >= 0 else 0.0
            alpha[position] = (row[np.uint64(factors.fixes[position])] - outer) / forest.factor[
                np.uint64(basis.member[position])
            ]


@inner
def find_activities(forest: Forest, basis: Any, factors: Factors, cuts: int) -> None:
    """Of every row, and of the first `cuts` of the working set."""
    rows, sums, width = len(forest.order), factors.sums, len(basis.z)
    fill(sums, 0, 0.0, rows + 1)
    for variable in range(len(basis.inverse) - 1):
        sums[variable] = basis.z[variable]
    for k in range(rows):
        row = np.uint64(forest.order[k])
        sums[np.uint64(forest.parent[row])] += sums[row]
        basis.activity[row] = basis.offset[row] + forest.factor[row] * sums[row]
    for cut in range(cuts):
        basis.activity[rows + cut] = basis.offset[rows + cut] + dot(basis.rows, cut * width, basis.z, 0, width)
