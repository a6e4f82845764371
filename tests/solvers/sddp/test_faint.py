"""Slopes that are only rounding leave a cut, which stays valid."""

import numpy as np
import pytest
from hypothesis import given

import headrace
from headrace_plugins.solvers.sddp.faint import FAINT, drop_from_each
from problems import seeds


@given(seeds)
def test_a_cut_only_rises_within_the_limits_and_hardly(seed):
    random = np.random.default_rng(seed)
    cuts = random.normal(size=(20, 7)) * 10.0 ** random.integers(-12, 1, (20, 7))
    lows = random.uniform(-2, 2, 6)
    highs, cleaned = lows + random.uniform(0, 3, 6), cuts.copy()
    drop_from_each(cleaned, lows, highs)
    corners = np.column_stack([np.where(random.random((50, 6)) < 0.5, lows, highs), np.ones(50)])
    rises = (cleaned - cuts) @ corners.T
    assert rises.min() >= -1e-15 and rises.max() <= 6 * FAINT


def test_a_slope_stays_if_its_state_has_no_limit_or_no_other_is_steeper():
    cuts = np.array([[1.0, 1e-10, 1e-10, 0.0], [1e-10, 1e-10, 1e-10, 0.0]])
    drop_from_each(cuts, np.zeros(3), np.array([1.0, 2.0, np.inf]))
    assert cuts.tolist() == [[1.0, 0.0, 1e-10, 2e-10], [1e-10, 1e-10, 1e-10, 0.0]]


@headrace.problem(stages=3, sense="max")
def two_stocks(s):
    for name, price in (("dear", 1.0), ("worthless", 1e-10)):
        stock, sold = s.state(name, 0, 1, initial=1), s.control(f"{name} sold", 0, 1)
        s.require(stock.after == stock.before - sold)
        s.objective(price * (1 + s.t) * sold)


@pytest.mark.parametrize("backend", ["simplex", "highs"])
def test_a_run_s_cuts_have_none(backend):
    plan = headrace.solve(two_stocks(), "sddpc", forward="plain", backend=backend, iterations=3)
    assert not plan.policy.cuts[0][:, 1].any() and plan.policy.cuts[0][:, 0].any()
    assert plan.bound == pytest.approx(3.0)
