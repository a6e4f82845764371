"""The public solver of one stage."""

import numpy as np
import pytest

import headrace
from headrace_plugins.solvers.cuts import StageSolver


@headrace.problem(stages=2, sense="max")
def shop(s):
    stock, sold = s.state("stock", 0, 4000, initial=3000), s.control("sold", 0, s.random("need", [1000, 2500]))
    s.require(stock.after == stock.before - sold)
    s.objective(5 * sold)


def test_it_gives_the_optimum_and_its_cut_in_the_problem_s_units():
    found = StageSolver(shop()).solve(0, [[2, 70]], [2000], [0, 1])
    assert found.totals.tolist() == pytest.approx([5 * 1000 + 2 * 1000 + 70, 5 * 2000 + 70])
    assert found.after.ravel().tolist() == pytest.approx([1000, 0])
    assert found.cuts == pytest.approx(np.array([[2, 3070], [5, 70]]))


def test_a_cut_that_is_taken_away_no_longer_counts():
    stages = StageSolver(shop())
    assert stages.solve(0, [[0, -900], [9, 0]], [2000], [0]).totals == pytest.approx(5000 - 900)
    assert stages.solve(0, [[9, 0]], [2000], [0]).totals == pytest.approx(18_000)


@pytest.mark.parametrize(
    ("node", "cuts", "outcome"), [(2, [[1, 0]], 0), (0, [[1, 0]], 2), (0, [[1, 0, 0]], 0), (0, [[np.nan, 0]], 0)]
)
def test_what_does_not_fit_the_problem_is_refused(node, cuts, outcome):
    with pytest.raises(headrace.HeadraceError):
        StageSolver(shop()).solve(node, cuts, [2000], [outcome])
