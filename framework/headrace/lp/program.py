"""A sparse linear program, and the ways in which one is put together."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from headrace.base.arrays import Floats, Ints

SWEEPS = 20


class LinearProgram(NamedTuple):
    """Maximise `gains @ x + constant`, with `row_lower <= matrix @ x <= row_upper` and `lower <= x <= upper`."""

    gains: Floats
    lower: Floats
    upper: Floats
    matrix: Any  # one of SciPy's sparse arrays
    row_lower: Floats
    row_upper: Floats
    constant: float = 0.0

    def with_rows(self, rows: Any, lower: Floats, upper: Floats) -> "LinearProgram":
        """`rows` may leave out the last columns."""
        from scipy import sparse

        rows = sparse.coo_array(rows)
        rows.resize(len(lower), len(self.gains))
        return self._replace(
            matrix=sparse.vstack([self.matrix, rows]),
            row_lower=np.append(self.row_lower, lower),
            row_upper=np.append(self.row_upper, upper),
        )


def in_units(program: LinearProgram, rows: Floats, columns: Floats, money: float) -> LinearProgram:
    """A true figure is one of this program's times its unit."""
    from scipy import sparse

    matrix = sparse.diags_array(1 / rows) @ program.matrix @ sparse.diags_array(columns)
    bounds = (program.lower / columns, program.upper / columns)
    sides = (program.row_lower / rows, program.row_upper / rows)
    return LinearProgram(program.gains * columns / money, *bounds, matrix.tocsr(), *sides, program.constant / money)


def balancing_logs(of_row: Ints, of_column: Ints, logs: Floats, shape: tuple[int, int]) -> tuple[Floats, Floats]:
    """Curtis and Reid's scaling. From the logarithms of a matrix's entries, those of its rows' and columns' units."""
    height, width = shape
    in_row, in_column = np.bincount(of_row, minlength=height).clip(1), np.bincount(of_column, minlength=width).clip(1)
    rows, columns = np.zeros(height), np.zeros(width)
    for _ in range(SWEEPS):
        rows = np.bincount(of_row, logs + columns[of_column], height) / in_row
        columns = np.bincount(of_column, rows[of_row] - logs, width) / in_column
    return rows, columns


def equilibrated(program: LinearProgram) -> tuple[LinearProgram, Floats, Floats, float]:
    """With its coefficients and its largest gain near 1; and the units of its rows, its columns and its money."""
    entries = program.matrix.tocoo()
    of_row, of_column, values = (field[entries.data != 0] for field in (entries.row, entries.col, entries.data))
    rows, columns = balancing_logs(of_row, of_column, np.log2(np.abs(values)), entries.shape)
    middle = np.median(columns)  # most columns keep their unit
    rows, columns = 2 ** np.rint(rows - middle), 2 ** np.rint(columns - middle)
    money = float(2 ** np.rint(np.log2(np.abs(program.gains * columns).max() or 1.0)))
    return in_units(program, rows, columns, money), rows, columns, money


def piecewise_program(matrix: Floats, starts: Ints, kinks: Floats, slopes: Floats) -> LinearProgram:
    """Free variables, of whose activities `matrix @ x` each has a concave gain, counted from its first kink.

    Row `r` has the points `starts[r]:starts[r + 1]`, and `slopes` are to their right. After the variables, each
    segment has a column for how much of it is used. An offset to an activity is taken off both sides of its row.
    """
    from scipy import sparse

    segments, free = np.setdiff1d(np.arange(starts[0], starts[-1]), starts[1:] - 1), np.full(matrix.shape[1], np.inf)
    entries = np.searchsorted(starts, segments, side="right") - 1, np.arange(len(segments))
    used = sparse.coo_array((-np.ones(len(segments)), entries), (len(matrix), len(segments)))
    return LinearProgram(
        np.append(np.zeros(len(free)), slopes[segments]),
        np.append(-free, np.zeros(len(segments))),
        np.append(free, kinks[segments + 1] - kinks[segments]),
        sparse.hstack([sparse.coo_array(matrix), used]),
        kinks[starts[:-1]],
        kinks[starts[:-1]],
    )


class Link(NamedTuple):
    """Columns of one program that equal columns of an earlier one, as a stage's stocks do its parent's."""

    program: int
    columns: Ints
    parent: int
    parent_columns: Ints


def linked_program(programs: Sequence[LinearProgram], weights: Sequence[float], links: Sequence[Link]) -> LinearProgram:
    """The programs' columns in turn, with the weighted sum of their gains."""
    from scipy import sparse

    def joined(field: str) -> Floats:
        return np.concatenate([getattr(program, field) for program in programs])

    whole = LinearProgram(
        np.concatenate([weight * program.gains for program, weight in zip(programs, weights)]),
        joined("lower"),
        joined("upper"),
        sparse.block_diag([program.matrix for program in programs]),
        joined("row_lower"),
        joined("row_upper"),
        float(np.dot(weights, [program.constant for program in programs])),
    )
    starts, none = np.cumsum([0, *(len(program.gains) for program in programs)]), np.zeros(0, np.int64)
    later = np.concatenate([none, *(starts[link.program] + link.columns for link in links)])
    earlier = np.concatenate([none, *(starts[link.parent] + link.parent_columns for link in links)])
    entries, zeros = (np.tile(np.arange(len(later)), 2), np.append(later, earlier)), np.zeros(len(later))
    differences = sparse.coo_array((np.repeat([1.0, -1.0], len(later)), entries), (len(later), starts[-1]))
    return whole.with_rows(differences, zeros, zeros)
