"""Answers to linear programs, judged and refined by their own figures."""

import itertools

import numpy as np
import pytest
from hypothesis import given
from scipy import sparse
from scipy.optimize import linprog

from headrace.lp.checked import CheckedProgram, Floors
from headrace.lp.highs import in_highs_thread
from headrace.lp.integers import Effort, decide_in_whole_numbers, prove_in_whole_numbers
from headrace.lp.program import LinearProgram
from headrace.lp.propagation import implied_bounds, tightened
from problems import seeds


def program_of(gains, upper, matrix, sides):
    gains, upper, matrix, sides = (np.array(field, float) for field in (gains, upper, matrix, sides))
    return LinearProgram(gains, 0 * gains, upper, sparse.csr_array(matrix), np.full(len(sides), -np.inf), sides)


def checked(program):
    return CheckedProgram(program, Floors(np.full(len(program.row_lower), 1e-25), 1e-25))


def optimum(program):
    found = linprog(
        -program.gains, program.matrix.toarray(), program.row_upper, bounds=np.c_[program.lower, program.upper]
    )
    return -found.fun if found.success else -np.inf


def random_program(random, height=3, width=5):
    matrix = random.normal(size=(height, width)).round(1)
    return program_of(random.normal(size=width), random.integers(1, 9, width), matrix, random.uniform(0, 5, height))


def test_refinement_finds_a_tiny_price_and_a_tiny_side():
    program = program_of([1, 1e-13, 0, 1e11], [1, 1e13, np.inf, 1], [[0, 1, -1, 0], [0, 0, 0, 1]], [0, 1e-11])
    found = in_highs_thread(checked(program).solve_checked)
    assert found.is_optimal and (found.gain, found.proof.intercept) == pytest.approx((3, 3))


def far_apart_program(seed, height=150, width=300):
    """Each row may be missed either way, at a price. The prices span 22 powers of ten."""
    random = np.random.default_rng(seed)

    def figures(low, high, shape, share=1.0):
        return random.normal(size=shape) * 10.0 ** random.integers(low, high, shape) * (random.random(shape) < share)

    matrix = sparse.csr_array(np.hstack([figures(-8, 1, (height, width), 0.02), np.eye(height), -np.eye(height)]))
    gains = np.r_[figures(-16, 0, width), -(10.0 ** random.integers(-16, 6, 2 * height))]
    sides = figures(-9, 1, height, 0.5)
    upper = np.r_[10.0 ** random.integers(0, 3, width), np.full(2 * height, np.inf)]
    return LinearProgram(gains, 0 * gains, upper, matrix, sides, sides)


@pytest.mark.parametrize("seed", [28, 143, 317])
def test_refinement_settles_programs_whose_corrections_have_vast_bounds(seed):
    assert in_highs_thread(checked(far_apart_program(seed)).solve_checked).is_optimal


def test_refinement_ends_when_it_is_told_to_stop():
    program = program_of([1, 1e-13, 0, 1e11], [1, 1e13, np.inf, 1], [[0, 1, -1, 0], [0, 0, 0, 1]], [0, 1e-11])
    loaded = checked(program)
    loaded.must_stop = lambda: loaded.highs.getModelStatus().name == "kOptimal"  # once the first answer is there
    found = in_highs_thread(loaded.solve_checked)
    assert not found.is_optimal and found.proof.intercept >= 3


@given(seeds)
def test_the_optimum_is_found_and_proved_in_any_units(seed):
    random = np.random.default_rng(seed)
    plain, money, amounts = random_program(random), 10.0 ** random.integers(-11, 9), 10.0 ** random.integers(-9, 9)
    program = plain._replace(
        gains=money * plain.gains, upper=amounts * plain.upper, row_upper=amounts * plain.row_upper
    )
    found, right = in_highs_thread(checked(program).solve_checked), optimum(plain)
    assert found.error <= 1 and found.proof.intercept / money / amounts >= right - 1e-9
    assert found.gain == pytest.approx(right * money * amounts, rel=1e-8, abs=1e-12)


@given(seeds)
def test_tightening_keeps_every_point_in_whole_numbers(seed):
    random, integers = np.random.default_rng(seed), np.arange(3)
    program = random_program(random)
    matrix = program.matrix.toarray()
    matrix[:, :3] *= 10.0 ** random.integers(0, 5, (3, 3))
    program = program._replace(matrix=sparse.csr_array(matrix), upper=np.r_[1, 1, 1, program.upper[3:]])
    tight, best = tightened(program, integers), -np.inf
    for numbers in itertools.product((0, 1), repeat=3):
        fixed = [
            p._replace(lower=np.maximum(p.lower, [*numbers, 0, 0]), upper=np.minimum(p.upper, [*numbers, 9, 9]))
            for p in (program, tight)
        ]
        assert optimum(fixed[1]) == pytest.approx(optimum(fixed[0]), abs=1e-5)
        best = max(best, optimum(fixed[0]))
    whole = in_highs_thread(lambda: prove_in_whole_numbers(checked(program), integers, Effort(1000)))
    assert (whole.best.gain, whole.bound) == pytest.approx((best, best), abs=1e-6)


def test_a_big_m_is_cut_down_to_what_other_rows_allow():
    program = program_of([0, 0, 0], [1, np.inf, 7], [[-1e9, 1, 0], [0, 1, -2]], [0, 3])
    assert implied_bounds(program)[1] == pytest.approx([1, 17, 7])
    assert tightened(program, np.array([0])).matrix.toarray()[0] == pytest.approx([-17, 1, 0])


def test_a_row_that_spans_fifteen_orders_of_magnitude_does_not_crash_the_search():
    matrix = [[1, -1, -4, 0, 0], [-1, 1, 4, 0, 0], [0, 1, 0, -6, 0], [-2.6e6, 0, 0, 0, 1], [1e13, 0, 0, 0, 0.004]]
    program = program_of([-1, -2e6, -3e12, -3e6, 1], [10, 6, 9, 1, np.inf], matrix, [-1, 1, 0, -8e6, -3.2e4])
    program.lower[-1] = -np.inf
    whole = in_highs_thread(lambda: decide_in_whole_numbers(checked(program), np.array([0, 3]), Effort(1000)))
    assert whole.best.gain == pytest.approx(-2e6 - 3e6 - 8e6)
