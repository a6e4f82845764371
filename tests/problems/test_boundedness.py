"""A problem that has an optimum is not called unbounded or infeasible."""

import numpy as np
import pytest

import headrace
from headrace_plugins.simplex.scaling import scaled_problem
from headrace_plugins.stages.problem_solver import ProblemOpenings, ProblemSolver


@pytest.mark.slow
@pytest.mark.parametrize(("stages", "every"), [(6, 3), (12, 4), (9, 2)])
def test_an_investment_that_later_stages_refund_is_bounded(stages, every):
    @headrace.problem(stages=stages, sense="min")
    def expand(s):
        size = s.state("size", 0, initial=0)
        if s.t % every == 0:
            return s.objective(size.after - size.before)
        bought = s.control("bought", 0)
        s.require(size.after == size.before)
        s.require(bought + size.after >= s.random("need", [1, 2, 3]))
        s.objective(10 * bought)

    # All but the last size is refunded, and that one serves no stage if the problem ends on investing.
    assert headrace.solve(expand()).bound == pytest.approx(0 if (stages - 1) % every == 0 else 3, abs=1e-7)


@pytest.mark.slow
def test_a_loan_that_a_cycle_repays_is_bounded():
    @headrace.problem(stages=2, sense="max", repeat=True, discount=0.8, future_bound=10)
    def borrow(s):
        debt = s.state("debt", 0, initial=0)
        s.objective(1 + debt.after if s.t == 0 else 1 - 2 * debt.before - debt.after)

    assert headrace.solve(borrow()).bound == pytest.approx(5, rel=1e-4)


def test_a_row_may_limit_the_state_of_a_cycle():
    @headrace.problem(stages=1, sense="max", repeat=True, discount=0.8)
    def store(s):
        held = s.state("held", 0, initial=3)
        s.require(held.after <= s.random("room", [3, 5]))
        s.objective(held.before)

    assert headrace.solve(store()).bound == pytest.approx(3 + 4 * 4, rel=1e-4)


@pytest.mark.parametrize("options", [{}, {"stages": 30}, {"repeat": True, "discount": 0.5}])
@pytest.mark.parametrize("high", [20, None])
def test_an_impossible_outcome_stops_nothing(high, options):
    @headrace.problem(stages=3, sense="min")
    def shop(s, needs, chances):
        stock, bought = s.state("stock", 0, high, initial=1), s.control("bought", 0, 5)
        s.require(stock.after == stock.before + bought - s.random("need", needs, chances))
        s.objective(bought)

    plain, padded = (
        headrace.solve(shop(needs=needs, chances=chances, **options))
        for needs, chances in (([1, 2], [0.5, 0.5]), ([99, 1, 2], [0, 0.5, 0.5]))
    )
    assert padded.bound == pytest.approx(plain.bound, rel=1e-4)
    assert padded.simulate(100).value == pytest.approx(plain.bound, rel=0.05)
    assert len(padded.water_values()) > 0


@pytest.mark.parametrize("backend", ["simplex", "highs"])
def test_a_state_that_rounding_took_below_its_bound_is_still_solved(backend):
    @headrace.problem(stages=1, sense="max")
    def sell(s):
        stock, sold = s.state("stock", 0, initial=1), s.control("sold", 0)
        s.require(stock.after == stock.before - sold)
        s.objective(sold)

    scaled = scaled_problem(sell())
    solver = ProblemSolver(0, ProblemOpenings(scaled.stages[0], np.zeros((1, 0)), backend, scaled.units(0)))
    found = solver.relaxed(np.zeros((1, 2)), np.array([[-5e-11], [-5e-7]]), np.zeros(2, np.int64))
    assert found.after.tolist() == [[0], [0]] and found.is_proven.all()
    assert (found.cuts @ [3, 1] >= 3 - 1e-12).all()
