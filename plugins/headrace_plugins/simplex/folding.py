"""The shape that a linear program takes when it is folded into the rows that our simplex knows.

Each inequality gets a slack. Columns that are parallel then become one variable with a concave, piecewise linear gain,
as a merit order does. Last, one variable is eliminated for each row, and its range and gain become that row's.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from headrace.base.arrays import Floats, Ints

PIVOT_THRESHOLD = 0.1  # of the largest coefficient that a row could be solved for
CANCELLED = 1e-13


class Folding(NamedTuple):
    """A member is one column's segment in a folded row's gain. The first folded rows are the unknowns themselves.

    The activities of the others are `matrix @ unknowns - transform @ rest`. By true row, `rest` is what the
    variables leave out: its constant, and its terms in the states before.
    """

    columns: Ints  # by member: among the variables, then the rows' slacks, and then one that is fixed at 0
    factors: Floats  # by member: its activity, for one unit of its column
    halves: Ints  # by member: -1 and 1 for the two halves of a free column, and otherwise 0
    rows: Ints  # by member; they rise
    unknowns: int
    matrix: Floats
    transform: Floats


def fold(matrix: Floats, states: int, is_equality: np.ndarray, is_free: np.ndarray) -> Folding:
    """The first `states` columns stay as the first unknowns. `is_free` covers the columns and then the slacks."""
    return _fold(matrix.tobytes(), matrix.shape, states, is_equality.tobytes(), is_free.tobytes())


@lru_cache(maxsize=64)  # most stages have the matrix of the one before
def _fold(content: bytes, shape: tuple[int, int], states: int, equalities: bytes, frees: bytes) -> Folding:
    whole, (count, width) = np.hstack([np.frombuffer(content).reshape(shape), -np.eye(shape[0])]), shape
    columns = np.r_[:width, width + np.flatnonzero(~np.frombuffer(equalities, bool))]
    leading = np.vstack([whole, np.ones(width + count)])[:, columns]
    factors = leading[(leading != 0).argmax(axis=0), np.arange(len(columns))]
    factors[:states] = 1.0
    directions, numbers = whole[:, columns] / factors + 0.0, dict[object, int]()
    keys = [k if k < states else direction.tobytes() for k, direction in enumerate(directions.T)]
    variable_of = np.array([numbers.setdefault(key, len(numbers)) for key in keys], np.int64)
    table, solved_for = _eliminate(directions[:, np.unique(variable_of, return_index=True)[1]], states)
    kept = np.setdiff1d(np.arange(len(numbers)), solved_for)
    row_of = np.empty(len(numbers), np.int64)
    row_of[kept] = np.arange(len(kept))
    row_of[solved_for[solved_for >= 0]] = len(kept) + np.flatnonzero(solved_for >= 0)
    is_free, pinned = np.frombuffer(frees, bool)[columns], len(kept) + np.flatnonzero(solved_for < 0)
    members = (
        np.r_[columns, columns[is_free], np.full(len(pinned), width + count)],
        np.r_[factors, factors[is_free], np.ones(len(pinned))],
        np.r_[-1 * is_free, np.ones(is_free.sum(), np.int64), 0 * pinned],
        np.r_[row_of[variable_of], row_of[variable_of[is_free]], pinned],
    )
    order = np.argsort(members[-1], kind="stable")
    columns, factors, halves, rows = (field[order] for field in members)
    return Folding(columns, factors, halves, rows, len(kept), -table[:, kept], table[:, len(numbers) :])


def _eliminate(matrix: Floats, states: int) -> tuple[Floats, Ints]:
    """Gauss-Jordan on the matrix beside an identity, sparsest columns first. A row of states alone is left, with -1."""
    count, width = matrix.shape
    table, solved_for = np.hstack([matrix, np.eye(count)]), np.full(count, -1)
    if width == states:
        return table, solved_for
    for _ in range(count):
        sizes = np.abs(table[:, states:width]) * (solved_for < 0)[:, None]
        is_stable = (sizes >= PIVOT_THRESHOLD * sizes.max(axis=1, keepdims=True)) & (sizes > 1e-6)
        if not is_stable.any():
            break
        fill_in = np.count_nonzero(table[:, states:width], axis=0) * width + np.count_nonzero(sizes, axis=1)[:, None]
        row, column = divmod(int(np.where(is_stable, fill_in, np.inf).argmin()), width - states)
        solved_for[row] = column = column + states
        table[row] /= table[row, column]
        others = np.setdiff1d(np.flatnonzero(table[:, column]), row)
        taken = np.outer(table[others, column], table[row])
        left = table[others] - taken
        table[others] = np.where(np.abs(left) > CANCELLED * np.abs(taken), left, 0.0)
    return table, solved_for
