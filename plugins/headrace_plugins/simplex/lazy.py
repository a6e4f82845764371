"""Rows that seldom bind are left out of a sparse basis's equations, and priced only when all others are satisfied.

Such a row is loose, gains nothing on its segment, and is a term of no other row. So no pivot depends on it.
"""

from copy import deepcopy
from typing import NamedTuple

import numpy as np

from headrace.base.arrays import Ints
from headrace.jit.compiling import inline, inner
from headrace_plugins.simplex.basis import Basis
from headrace_plugins.simplex.matrices import Compressed, SparseMatrix
from headrace_plugins.simplex.programs import Program

PATIENCE = 20  # cases for which a row stays after it last bound


class TakenRows(NamedTuple):
    """By equation."""

    cases_left: Ints  # a part of the basis's buffer
    is_taken: np.ndarray
    matrix: SparseMatrix  # whose lists `by_row` have the taken equations alone


def all_taken(matrix: SparseMatrix, cases_left: Ints) -> TakenRows:
    by_row = deepcopy(matrix.by_row)
    return TakenRows(cases_left, np.ones(matrix.shape[0], bool), matrix._replace(by_row=by_row))


@inline
def _list_by_row(whole: Compressed, taken: TakenRows) -> None:
    (starts, equations, factors), count = taken.matrix.by_row, 0
    for row in range(len(starts) - 1):
        for entry in range(whole.starts[row], whole.starts[row + 1]):
            equations[count], factors[count] = whole.indices[entry], whole.factors[entry]
            count += taken.is_taken[whole.indices[entry]]
        starts[row + 1] = count


@inner
def choose_rows(taken: TakenRows, program: Program, basis: Basis) -> None:
    """Take those that cannot be left out, and those that bound lately."""
    starts, has_changed = program.matrix.by_row.starts, False
    for equation in range(len(taken.is_taken)):
        row = np.uint64(program.unknowns + equation)
        if (basis.position[row] >= 0) | (basis.multiplier[row] != 0.0) | (starts[row + np.uint64(1)] - starts[row] > 1):
            taken.cases_left[equation] = PATIENCE
        has_changed |= taken.is_taken[equation] != (taken.cases_left[equation] > 0)
        taken.is_taken[equation] = taken.cases_left[equation] > 0
    if has_changed:
        _list_by_row(program.matrix.by_row, taken)


@inline
def is_left_out(taken: TakenRows, program: Program, row: int) -> bool:
    return program.unknowns <= row < program.row_count and not taken.is_taken[row - program.unknowns]


@inner
def price_left_out(taken: TakenRows, program: Program, basis: Basis) -> bool:
    """Find their activities. True if any is violated; the next choice takes those."""
    (starts, rows, factors), is_violated = program.matrix.by_equation, False
    for equation in range(len(taken.is_taken)):
        if not taken.is_taken[equation]:
            row = program.unknowns + equation
            activity = basis.activity[row] = basis.offset[row]
            for term in range(starts[equation], starts[equation + 1]):
                activity += factors[term] * (basis.activity[rows[term]] - basis.offset[rows[term]])
            basis.activity[row] = activity
            if not basis.lower[row] - program.tolerance <= activity <= basis.upper[row] + program.tolerance:
                taken.cases_left[equation], is_violated = PATIENCE, True
    return is_violated
