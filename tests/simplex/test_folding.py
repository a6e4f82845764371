"""A folded program has the same solutions as the one that was given."""

import numpy as np
import pytest
from hypothesis import given

from headrace.problems.stage import MatrixEntries
from headrace_plugins.simplex.folding import fold
from problems import seeds


def entries(matrix):
    return MatrixEntries(*np.nonzero(matrix), matrix[np.nonzero(matrix)][None])


def activities(folding, values):
    """Of the folded rows, from the values of the columns and then the slacks. A free column is counted once."""
    counted = folding.halves <= 0
    terms = folding.factors * np.append(values, 0.0)[folding.columns]
    return np.bincount(folding.rows[counted], terms[counted], len(folding.matrix.whole()))


@pytest.mark.parametrize("is_sparse", [False, True])
@given(seed=seeds)
def test_any_solution_of_the_rows_satisfies_the_folded_ones(is_sparse, seed):
    random = np.random.default_rng(seed)
    rows, columns, states = random.integers(1, 6), random.integers(3, 10), random.integers(0, 3)
    matrix = random.integers(-2, 3, (rows, columns)) * random.choice([0.0, 1.0], (rows, columns))
    matrix[:, -1] = -2 * matrix[:, -2]
    is_equality, is_free = random.random(rows) < 0.6, random.random(columns + rows) < 0.2
    values, slacks = random.normal(size=columns), np.where(is_equality, 0.0, random.normal(size=rows))
    folding = fold(entries(matrix), states, is_equality, is_free, is_sparse)
    unknowns, others = np.split(activities(folding, np.append(values, slacks)), [folding.unknowns])
    assert unknowns[:states].tolist() == values[:states].tolist()
    rest = slacks - matrix @ values
    assert others == pytest.approx(
        folding.matrix.whole()[folding.unknowns :] @ unknowns - folding.transform @ rest, abs=1e-9
    )
    assert (
        np.linalg.matrix_rank(folding.transform @ np.eye(rows)) == rows
    )  # so no row is lost, and the converse holds too


def test_a_merit_order_becomes_one_row():
    # The columns: a lake's volume, its release, and three generators. The rows: the lake's balance, and the demand.
    matrix = np.array([[1.0, 1, 0, 0, 0], [0, 1, 1, 1, 2]])
    folding = fold(entries(matrix), 1, np.ones(2, bool), np.zeros(7, bool), False)
    generators = folding.columns >= 2
    assert folding.unknowns == 1
    assert len(set(folding.rows[generators])) == 1
    assert folding.factors[generators].tolist() == [1, 1, 2]
