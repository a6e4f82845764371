"""A dual simplex on a dense tableau, for the small programs of a part.

It maximises `gains @ x`, where each column and each row's activity lies between two bounds. An infinite bound is put
far away, so that any basis is dual feasible once each variable outside it sits at the right bound. A new price, outcome
or state therefore starts from the last basis.
"""

from typing import NamedTuple

import numpy as np

from headrace.base.arrays import Floats, Ints
from headrace.jit.compiling import inline, inner

FEASIBLE, FLAT, SMALLEST_PIVOT = 1e-9, 1e-10, 1e-8
CANCELLED = 1e-14  # a smaller entry of the table is rounding
RAY = 1e4  # times `flat`: a smaller gain along an infinite bound is rounding
ROW_REACH = 100.0  # times that of a column


class Tableau(NamedTuple):
    """Variables are the columns, and then the rows' activities."""

    matrix: Floats
    table: Floats  # the basic variables in terms of the others
    basic: Ints
    others: Ints
    reduced: Floats  # the others' gains
    gains: Floats
    lower: Floats
    upper: Floats
    values: Floats
    slopes: Floats  # by variable, from `certify`
    widest: Floats  # (2, variables): the true bounds, where `lower` and `upper` leave a wide one open
    reach: Floats  # one entry: where an infinite bound of a column stands
    pivots: Ints  # one entry: since the basis was last cleared
    flat: float  # a smaller gain along a wide bound is rounding, unless it is the variable's own


def new_tableau(rows: int, columns: int, reach: float, flat: float) -> Tableau:
    matrices, by_variable = np.zeros((2, rows, columns)), np.zeros((5, columns + rows))
    places = np.zeros(rows, np.int64), np.zeros(columns, np.int64)
    limits = np.repeat([[-np.inf], [np.inf]], columns + rows, axis=1), np.array([reach])
    return Tableau._make([*matrices, *places, np.zeros(columns), *by_variable, *limits, np.zeros(1, np.int64), flat])


@inner
def clear(lp: Tableau) -> None:
    """Start from the rows' activities as the basis."""
    rows, columns = lp.matrix.shape
    lp.pivots[0] = 0
    for j in range(columns):
        lp.others[j] = j
    for i in range(rows):
        lp.basic[i] = columns + i
        for j in range(columns):
            lp.table[i, j] = lp.matrix[i, j]


@inner
def reprice(lp: Tableau) -> None:
    """reduced = gains[others] + gains[basic] @ table: what one unit of each variable outside the basis adds."""
    for j in range(len(lp.others)):
        lp.reduced[j] = lp.gains[lp.others[j]]
    for i in range(len(lp.basic)):
        gain = lp.gains[lp.basic[i]]
        if gain != 0.0:
            for j in range(len(lp.others)):
                lp.reduced[j] += gain * lp.table[i, j]


@inline
def _limits(lp: Tableau, variable: int) -> tuple[float, float]:
    reach = lp.reach[0] * (1.0 if variable < len(lp.others) else ROW_REACH)
    low, high = lp.lower[variable], lp.upper[variable]
    return (
        low if low > -np.inf else max(min(high, 0.0) - reach, lp.widest[0, variable]),
        high if high < np.inf else min(max(low, 0.0) + reach, lp.widest[1, variable]),
    )


@inline
def _move(lp: Tableau, j: int, step: float) -> None:
    lp.values[lp.others[j]] += step
    for i in range(len(lp.basic)):
        lp.values[lp.basic[i]] += step * lp.table[i, j]


@inline
def _exchange(lp: Tableau, row: int, j: int) -> None:
    """Swap the basic variable of `row` with the `j`th of the others.

    `basic[row] = table[row] @ others` is solved for `others[j]`, which is put into every other row and the gains.
    """
    table, columns, inverse = lp.table, len(lp.others), 1.0 / lp.table[row, j]
    for k in range(columns):
        table[row, k] *= -inverse
    table[row, j] = inverse
    for i in range(len(lp.basic)):
        factor = table[i, j]
        if i != row and factor != 0.0:
            table[i, j] = 0.0
            if abs(factor) > CANCELLED:
                for k in range(columns):
                    table[i, k] += factor * table[row, k]
    factor, lp.reduced[j] = lp.reduced[j], 0.0
    for k in range(columns):
        lp.reduced[k] += factor * table[row, k]
    lp.basic[row], lp.others[j] = lp.others[j], lp.basic[row]
    lp.pivots[0] += 1


@inner
def _restore(lp: Tableau, row: int, wanted: float) -> bool:
    """Bring a basic variable to a bound, passing each of the others that is used up on the way."""
    while True:
        short, entering, least, room = wanted - lp.values[lp.basic[row]], -1, np.inf, 0.0
        for j in range(len(lp.others)):
            rate, loss = lp.table[row, j], abs(lp.reduced[j]) + FLAT
            if abs(rate) > SMALLEST_PIVOT and loss < least * abs(rate):
                low, high = _limits(lp, lp.others[j])
                free = (high if rate * short > 0 else low) - lp.values[lp.others[j]]
                if abs(free) > 1e-13:
                    entering, least, room = j, loss / abs(rate), free
        if entering < 0:
            return False
        if abs(room * lp.table[row, entering]) >= abs(short) - FEASIBLE / 2:
            _move(lp, entering, short / lp.table[row, entering])
            lp.values[lp.basic[row]] = wanted
            _exchange(lp, row, entering)
            return True
        bound = _limits(lp, lp.others[entering])[1 if room > 0 else 0]
        _move(lp, entering, room)
        lp.values[lp.others[entering]] = bound


@inner
def optimise(lp: Tableau) -> bool:
    """Leave an optimum in `values`. False if the program is infeasible, or the method cycles.

    Each variable outside the basis goes to the bound that its reduced gain points to. Then the basic variable that
    is furthest beyond a bound is brought back to it, until none is.
    """
    rows, columns = lp.table.shape
    for j in range(columns):
        low, high = _limits(lp, lp.others[j])
        gain = lp.reduced[j]
        lp.values[lp.others[j]] = lp.slopes[j] = (
            high if gain > FLAT else low if gain < -FLAT else min(max(0.0, low), high)
        )
    for i in range(rows):
        total = 0.0
        for j in range(columns):
            total += lp.table[i, j] * lp.slopes[j]
        lp.values[lp.basic[i]] = total
    for count in range(100 + 20 * (rows + columns)):
        row, worst, wanted = -1, FEASIBLE, 0.0
        for i in range(rows):
            low, high = _limits(lp, lp.basic[i])
            value = lp.values[lp.basic[i]]
            excess = max(low - value, value - high)
            if excess > FEASIBLE and count > 2 * (rows + columns):
                # Perhaps a cycle, so the row is chosen by a number that jumps about.
                excess = 1.0 + (i + 1) * count * 7919 % 1009
            if excess > worst:
                row, worst, wanted = i, excess, low if value < low else high
        if row < 0:
            return True
        if not _restore(lp, row, wanted):
            return False
    return False


@inner
def violation(lp: Tableau) -> float:
    """The rows' summed excess, by the program's own matrix, which no pivot has touched."""
    (rows, columns), excess = lp.matrix.shape, 0.0
    for i in range(rows):
        total = 0.0
        for j in range(columns):
            total += lp.matrix[i, j] * lp.values[j]
        excess += max(0.0, lp.lower[columns + i] - total, total - lp.upper[columns + i])
    return excess


@inner
def certify(lp: Tableau) -> float:
    """An upper bound from the rows' duals, whatever their errors; infinite if they lean on an infinite bound.

    For any duals y, `gains @ x = (gains - y @ matrix) @ x + y @ activities`, and each term is at most its value at
    one of its variable's bounds. The sum is linear in the bound of a fixed column, with the slope that is left in
    `slopes`.
    """
    (rows, columns), total = lp.matrix.shape, 0.0
    for variable in range(columns + rows):
        lp.slopes[variable] = lp.gains[variable]
    for j in range(columns):
        row = lp.others[j] - columns
        if row >= 0:
            dual = lp.reduced[j]
            if (lp.upper[columns + row] if dual > 0 else -lp.lower[columns + row]) < np.inf:
                lp.slopes[columns + row] = dual
                for k in range(columns):
                    lp.slopes[k] -= dual * lp.matrix[row, k]
    for variable in range(columns + rows):
        slope = lp.slopes[variable]
        bound = lp.upper[variable] if slope > 0 else lp.lower[variable]
        widest = lp.widest[1 if slope > 0 else 0, variable]
        if abs(bound) < np.inf:
            total += slope * bound
        elif abs(widest) < np.inf and (abs(slope) > lp.flat or slope == lp.gains[variable]):
            total += slope * widest
        elif abs(slope) > RAY * lp.flat:
            return np.inf
    return total
