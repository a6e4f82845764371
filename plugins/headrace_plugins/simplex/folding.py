"""The shape that a linear program takes when it is folded into the rows that our simplex knows.

Each inequality gets a slack. Columns that are parallel then become one variable with a concave, piecewise linear gain,
as a merit order does. Last, each row takes over the range and the gain of one variable. For the dense factor that
variable is eliminated, which leaves the fewest unknowns. For the sparse one it must be a variable that no other row
has, so that nothing fills in. A row that gets none is held at 0.
"""

from functools import lru_cache
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from headrace.base.arrays import Floats, Ints
from headrace.problems.stage import MatrixEntries
from headrace_plugins.simplex.matrices import DenseMatrix, SparseMatrix, dense_matrix, sparse_matrix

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
    matrix: DenseMatrix | SparseMatrix
    transform: Any  # an array, or a sparse identity


def fold(entries: MatrixEntries, states: int, is_equality: np.ndarray, is_free: np.ndarray, is_sparse: bool) -> Folding:
    """The first `states` columns stay as the first unknowns. `is_free` covers the columns and then the slacks."""
    rows, columns, (values,) = entries
    content = np.array([rows, columns, values])[:, values != 0].tobytes()
    return _fold(content, states, is_equality.tobytes(), is_free.tobytes(), is_sparse)


@lru_cache(maxsize=64)  # most stages have the matrix of the one before
def _fold(content: bytes, states: int, equalities: bytes, frees: bytes, is_sparse: bool) -> Folding:
    from scipy import sparse

    (of_row, of_column, values), count = np.frombuffer(content).reshape(3, -1), len(equalities)
    width = len(frees) - count
    columns = np.r_[:width, width + np.flatnonzero(~np.frombuffer(equalities, bool))]
    matrix = sparse.csc_array((values, (of_row.astype(np.int64), of_column.astype(np.int64))), (count, width))
    whole = sparse.hstack([matrix, -sparse.eye_array(count)], "csc")[:, columns]
    factors, variable_of, directions = _merge_parallel(whole, states)
    if is_sparse:
        table, transform, solved_for = (
            directions,
            sparse.eye_array(count, format="csr"),
            _own_variables(directions, states),
        )
    else:
        table, solved_for = _eliminate(directions.toarray(), states)
        table, transform = np.hsplit(table, [directions.shape[1]])
    kept = np.setdiff1d(np.arange(directions.shape[1]), solved_for)
    row_of = np.empty(directions.shape[1], np.int64)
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
    return Folding(columns, factors, halves, rows, len(kept), _as_matrix(-table[:, kept]), transform)


def _as_matrix(others: Any) -> DenseMatrix | SparseMatrix:
    """From the rows that follow the unknowns' own."""
    count, unknowns = others.shape
    if isinstance(others, np.ndarray):
        return dense_matrix(np.vstack([np.eye(unknowns), others]))
    terms = others.tocoo()
    return sparse_matrix(terms.row, terms.col, terms.data, unknowns, unknowns + count)


def _merge_parallel(whole: Any, states: int) -> tuple[Floats, Ints, Any]:
    """Each column is its factor times its variable's direction, whose first entry is 1. A state stays as it is."""
    whole.sort_indices()
    sizes, numbers = np.diff(whole.indptr), dict[object, int]()
    factors = np.where(sizes > 0, np.append(whole.data, 1.0)[whole.indptr[:-1]], 1.0)
    factors[:states] = 1.0
    whole.data /= factors.repeat(sizes)
    keys: list[object] = [
        (whole.indices[first:stop].tobytes(), whole.data[first:stop].tobytes())
        for first, stop in pairwise(whole.indptr.tolist())
    ]
    keys[:states] = range(states)
    variable_of = np.array([numbers.setdefault(key, len(numbers)) for key in keys], np.int64)
    return factors, variable_of, whole[:, np.unique(variable_of, return_index=True)[1]]


def _own_variables(directions: Any, states: int) -> Ints:
    """By row: the variable that it alone has, or -1."""
    alone = states + np.flatnonzero(np.diff(directions.indptr)[states:] == 1)
    solved_for = np.full(directions.shape[0], -1)
    solved_for[directions.indices[directions.indptr[alone]]] = alone
    return solved_for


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
