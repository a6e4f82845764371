"""Coordinators, on a function with a known minimum and under DADP."""

import numpy as np
import pytest

import headrace
from headrace import conformance
from headrace_plugins.solvers.dadp.search import Stop, coordinate


@pytest.mark.parametrize(("name", "within"), [("bundle", 1e-5), ("lbfgs", 1e-2), ("uzawa", 0.2)])
def test_a_coordinator_finds_the_kink_of_a_known_function(name, within):
    random, seen = np.random.default_rng(0), [(np.inf, np.zeros(12))]
    matrix, target = random.normal(size=(30, 12)) / 20, random.normal(size=12)

    def dual(point):
        errors = matrix @ (point - target)
        seen.append((np.abs(errors).sum(), point))
        if len(seen) > 400:
            raise Stop("iteration_limit")
        return seen[-1][0], np.sign(errors) @ matrix

    coordinate(name, {}, headrace.Search(dual, lambda: min(seen, key=lambda pair: pair[0])[1], random, 0.1, dict))
    assert min(value for value, _ in seen) < within


@pytest.mark.filterwarnings("error::RuntimeWarning")  # a bundle ends with many planes alike, which must not give NaN
@pytest.mark.parametrize("name", ["bundle", "lbfgs"])
def test_the_built_in_coordinators_conform(name):
    conformance.check_coordinator(name)


def test_an_unknown_coordinator_and_its_unknown_settings_are_refused():
    valley = headrace.load("confluence")
    with pytest.raises(headrace.InputError, match="did you mean 'bundle'"):
        headrace.solve(valley, "dadp", coordinator="bundel")
    with pytest.raises(headrace.InputError, match="sise"):
        headrace.solve(valley, "dadp", coordinator="bundle", coordinator_settings={"sise": 3})


def test_a_solver_s_curve_may_not_take_a_column_s_name():
    with pytest.raises(ValueError, match="give the curve another name"):
        headrace.Context().log(bound=1.0)
