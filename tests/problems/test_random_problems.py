"""Random problems against their whole tree, solved apart."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import headrace
from headrace.conformance import exact_value
from headrace_plugins.solvers.sddp.problem import small_tree
from linear import declared, random_linear, tree_optimum

seeds = st.integers(0, 10**6)
each_back_end = pytest.mark.parametrize("backend", ["simplex", "highs"])


def _check_bound(plan, case, within=2e-5):
    optimum = tree_optimum(case)
    assert plan.bound_kind == ("lower" if case.sense == "min" else "upper")
    excess = (plan.bound - optimum) * plan.model.sign / max(abs(optimum), 0.1 * case.money)
    assert -1e-7 <= excess <= within
    return optimum


@pytest.mark.slow
@each_back_end
@given(seed=seeds)
def test_each_bound_is_valid_and_tight(backend, seed):
    case = random_linear(seed)
    plan = headrace.solve(declared(case), "sddpc", backend=backend, n_jobs=1)
    optimum = _check_bound(plan, case)
    assert exact_value(plan.model, plan.policy) == pytest.approx(optimum, rel=2e-5, abs=1e-6 * case.money)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(8))
def test_drawn_trajectories_give_a_valid_bound_too(seed, monkeypatch):
    monkeypatch.setattr(small_tree, "SMALL_TREE", 0)
    case = random_linear(seed)
    _check_bound(headrace.solve(declared(case), "sddpc", iterations=60), case, within=2e-3)


@pytest.mark.slow
@given(seed=seeds)
def test_a_problem_keeps_its_optimum_through_stochoptformat(seed):
    case = random_linear(seed)
    headrace.write_sof(declared(case), "problem.sof.json")
    _check_bound(headrace.solve(headrace.load("problem.sof.json"), "sddpc", n_jobs=1), case)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(12))
def test_with_integers_the_gap_is_honest_and_auto_is_exact(seed):
    case = random_linear(seed, integers=True)
    relaxed, exact = (headrace.solve(declared(case), solver) for solver in ("sddpc", "auto"))
    optimum = _check_bound(relaxed, case, within=np.inf)
    assert (exact_value(relaxed.model, relaxed.policy) - optimum) * relaxed.model.sign <= 1e-6 * abs(optimum)
    exact.save("policy.npz")
    loaded = headrace.load_policy("policy.npz")
    assert (exact.bound_kind, exact.bound) == ("exact", pytest.approx(optimum, rel=1e-6))
    assert exact_value(loaded.model, loaded.policy) == pytest.approx(optimum, rel=1e-6)
    rows = loaded.simulate(100).trajectories()
    whole = rows[[name for name in rows if name[0] in "xu" and name[1:].isdigit() and case.whole[int(name[1:])]]]
    assert (whole == whole.round()).all(axis=None)


@pytest.mark.parametrize("seed", range(6))
def test_a_dual_is_the_slope_of_the_optimum_in_its_side(seed):
    case = random_linear(seed)
    case.stages = case.stages[:1]
    plan, data = headrace.solve(declared(case), "sddpc"), case.stages[0][0]
    drawn = plan.model.stage_at(0).outcomes[0][0]
    before = plan.decide(1, regime=0, random={"w": drawn})
    data.sides = data.sides + np.eye(len(data.relations))[0] * 1e-4
    moved = headrace.solve(declared(case), "sddpc")
    after = moved.decide(1, regime=0, random={"w": moved.model.stage_at(0).outcomes[0][0]})
    slope = (after.objective[0] - before.objective[0]) / 1e-4
    assert after.row0[0] == pytest.approx(slope, rel=1e-4, abs=1e-4 * case.money)
