"""The dense simplex of a problem's parts, against HiGHS."""

import numpy as np
import pytest
from hypothesis import given
from scipy.optimize import LinearConstraint, milp

from headrace.jit.compiling import kernel
from headrace_plugins.solvers.dadp.problem.tableau import certify, clear, new_tableau, optimise, reprice, violation
from problems import seeds


@kernel
def solve(lp, is_new, error):
    if is_new:
        clear(lp)
    reprice(lp)
    is_solved = optimise(lp)
    for j in range(len(error)):
        lp.reduced[j] += error[j]
    return is_solved, violation(lp), certify(lp)


def draw_figures(lp, random):
    """New bounds and gains, for the same matrix. Some rows have one side, and some programs no solution."""
    rows, columns = lp.matrix.shape
    lp.gains[:columns] = random.integers(-3, 4, columns)
    lp.lower[:] = random.integers(-4, 2, columns + rows)
    lp.upper[:] = lp.lower + random.integers(0, 7, columns + rows)
    lp.lower[columns:][random.random(rows) < 0.3] = -np.inf


def optimum(lp):
    columns = lp.matrix.shape[1]
    rows = LinearConstraint(lp.matrix, lp.lower[columns:], lp.upper[columns:])
    found = milp(-lp.gains[:columns], constraints=rows, bounds=(lp.lower[:columns], lp.upper[:columns]))
    return -found.fun if found.success else None


def random_tableau(random):
    lp = new_tableau(random.integers(1, 5), random.integers(2, 8), 1e4, 1e-12)
    lp.matrix[:] = random.integers(-2, 3, lp.matrix.shape)
    return lp


@given(seeds)
def test_each_program_is_solved_from_the_basis_of_the_last(seed):
    lp = random_tableau(random := np.random.default_rng(seed))
    for number in range(6):
        draw_figures(lp, random)
        is_solved, excess, bound = solve(lp, number == 0, np.zeros(0))
        assert is_solved == ((best := optimum(lp)) is not None)
        if is_solved:
            assert (lp.gains @ lp.values, bound, excess) == pytest.approx((best, best, 0), abs=1e-7)


@given(seeds)
def test_wrong_duals_still_give_a_true_bound(seed):
    lp = random_tableau(random := np.random.default_rng(seed))
    for _ in range(6):
        draw_figures(lp, random)
        if (best := optimum(lp)) is not None:
            assert solve(lp, True, random.normal(size=len(lp.others)))[2] >= best - 1e-9
