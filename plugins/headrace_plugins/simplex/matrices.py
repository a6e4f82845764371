"""The two forms of a program's matrix, and its terms in the stocks."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from headrace.base.arrays import Floats, Ints
from headrace.jit.compiling import inline
from headrace.jit.vectors import LANES, load, multiply_add, padded, splat, store, total

Indices = NDArray[np.uint32]  # numba checks the sign of any other index


class DenseMatrix(NamedTuple):
    rows: Floats  # (rows, width): the unknowns' coefficients, then 0 for the future value, then padding
    unknowns: int

    def whole(self) -> Floats:
        """(rows, unknowns)."""
        return self.rows[:, : self.unknowns]

    def equations(self) -> Any:
        """As those of a `SparseMatrix`."""
        from scipy import sparse

        return sparse.coo_array(np.hstack([self.whole()[self.unknowns :], -np.eye(len(self.rows) - self.unknowns)]))


class Compressed(NamedTuple):
    """List `k` is `starts[k]:starts[k + 1]` of the other two."""

    starts: Indices
    indices: Indices
    factors: Floats


class SparseMatrix(NamedTuple):
    """Each row after the unknowns is a weighted sum of earlier rows, so a long river needs only a few terms a dam.

    That is one equation for each such row: `E w = 0`, where w is the rows' activities less their offsets. An
    equation's own row has the factor -1 in it.
    """

    by_equation: Compressed
    by_row: Compressed  # with one more, empty list, for the future value

    def whole(self) -> Floats:
        (starts, indices, factors), (equations, count) = self.by_equation, self.shape
        rows = np.eye(count, count - equations)
        for equation, row in enumerate(rows[count - equations :]):
            terms = slice(starts[equation], starts[equation + 1])
            row[:] = factors[terms] @ rows[indices[terms]]
        return rows

    def equations(self) -> Any:
        """E, as one of SciPy's arrays."""
        from scipy import sparse

        starts, rows, factors = self.by_equation
        return sparse.csr_array((factors, rows.astype(np.int64), starts.astype(np.int64)), self.shape)

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.by_equation.starts) - 1, len(self.by_row.starts) - 2


def widened(matrix: Floats, width: int) -> Floats:
    wide = np.zeros((len(matrix), padded(width)))
    wide[:, : matrix.shape[1]] = matrix
    return wide


def dense_matrix(rows: Floats) -> DenseMatrix:
    return DenseMatrix(widened(rows, rows.shape[1] + 1), rows.shape[1])


def _compressed(lists: Ints, indices: Ints, factors: Floats, count: int) -> Compressed:
    order = np.lexsort((indices, lists))
    starts = lists[order].searchsorted(np.arange(count + 1))
    return Compressed(starts.astype(np.uint32), indices[order].astype(np.uint32), factors[order])


def sparse_matrix(equations: Ints, rows: Ints, factors: Floats, unknowns: int, count: int) -> SparseMatrix:
    """From the terms of the sums, for `count` rows in all."""
    own = np.arange(count - unknowns)
    equations, rows, factors = np.r_[equations, own], np.r_[rows, unknowns + own], np.r_[factors, -np.ones(len(own))]
    return SparseMatrix(
        _compressed(equations, rows, factors, len(own)), _compressed(rows, equations, factors, count + 1)
    )


def nested_matrix(matrix: Floats) -> SparseMatrix:
    """Where a row holds a multiple of a shorter one, as a river does its branches, it takes that row as one term."""
    count, unknowns = matrix.shape
    holder, terms = np.arange(unknowns), list[tuple[int, int, float]]()  # by unknown: the longest row so far with it
    for row in range(unknowns, count):
        left = matrix[row].copy()
        support = np.flatnonzero(left)
        for earlier in np.unique(holder[support])[::-1].tolist():
            within = np.flatnonzero(matrix[earlier])
            factor = left[within[0]] / matrix[earlier, within[0]]
            if factor and (left[within] == factor * matrix[earlier, within]).all():
                terms.append((row - unknowns, earlier, factor))
                left[within] = 0.0
        terms += [(row - unknowns, k, left[k]) for k in np.flatnonzero(left).tolist()]
        holder[support] = row
    equations, rows, factors = np.reshape(terms, (-1, 3)).T
    return sparse_matrix(equations.astype(np.int64), rows.astype(np.int64), factors, unknowns, count)


class StockTerms(NamedTuple):
    """What each stock adds to the rows' offsets, in vectors of rows. A vector that is all 0 is left out."""

    starts: Ints  # by stock: its first vector; and then their count
    rows: Ints  # by vector: its first row
    factors: Floats  # (variants, vectors, LANES)

    def entries(self) -> tuple[Ints, Ints, Floats]:
        """Their stocks, their rows, and their factors by variant."""
        vectors, lanes = np.nonzero(self.factors.any(axis=0))
        stocks = self.starts.searchsorted(vectors, side="right") - 1
        return stocks, self.rows[vectors] + lanes, self.factors[:, vectors, lanes]


def stock_terms(stocks: Ints, rows: Ints, factors: Floats, stock_count: int) -> StockTerms:
    """The inverse of `entries`."""
    span = int(rows.max(initial=0)) // LANES + 1
    keys, vector_of = np.unique(stocks * span + rows // LANES, return_inverse=True)
    by_vector = np.zeros((len(factors), len(keys), LANES))
    by_vector[:, vector_of, rows % LANES] = factors
    return StockTerms(keys.searchsorted(span * np.arange(stock_count + 1)), keys % span * LANES, by_vector)


@inline
def add_stocks(terms: StockTerms, variant: int, stocks: Floats, offsets: Floats) -> None:
    first = variant * len(terms.rows)
    for stock in range(len(stocks)):
        amount = splat(stocks[stock])
        for vector in range(terms.starts[stock], terms.starts[stock + 1]):
            row = terms.rows[np.uint64(vector)]
            store(offsets, row, multiply_add(load(terms.factors, (first + vector) * LANES), amount, load(offsets, row)))


@inline
def stock_slope(terms: StockTerms, variant: int, stock: int, multipliers: Floats) -> Any:
    first, running = variant * len(terms.rows), splat(0.0)
    for vector in range(terms.starts[stock], terms.starts[stock + 1]):
        factors = load(terms.factors, (first + vector) * LANES)
        running = multiply_add(factors, load(multipliers, terms.rows[np.uint64(vector)]), running)
    return total(running)
