"""The solver that chooses, the states that it learns, and SDDP's second opinion."""

import numpy as np
import pytest

import headrace
from commands import QUICK, result, run
from headrace import Context, InputError
from headrace.conformance import exact_value
from headrace.plans.solved import run_solver
from headrace.scenarios import draws
from headrace_plugins.solvers.auto import solver as auto
from headrace_plugins.solvers.policy_selection import risk_adjusted_worth
from problems import CASES, RICH_ANSWERS, RICH_CASES, at_most, build, random_valley, rich_valley


@pytest.fixture
def without_dp(monkeypatch):
    monkeypatch.setattr(auto, "DP_FITS", -1.0)


def test_where_dp_fits_it_is_exact():
    plan = headrace.solve(headrace.load("confluence"), "auto")
    assert (plan.bound, plan.bound_kind) == (pytest.approx(1472.502058), "exact")


@pytest.mark.parametrize("name", RICH_ANSWERS)
def test_without_dp_it_brackets_every_case_and_can_be_saved(name, without_dp):
    valley, optimum = headrace.load(RICH_CASES / f"{name}.yaml"), RICH_ANSWERS[name]
    plan = headrace.solve(valley, "auto", iterations=40, n_jobs=1)
    plan.save("policy.npz")
    assert at_most(exact_value(valley, headrace.load_policy("policy.npz").policy, nested=True), optimum, 1e-7)
    if {"heads", "risk"} <= valley.outlook.features:
        assert plan.bound_kind == "estimate"
    else:
        assert plan.bound == plan.convergence().bound.min() >= optimum - 1e-7 * abs(optimum)


@pytest.mark.slow
def test_with_iterations_it_repeats_and_beats_each_solver_alone():
    valley = headrace.load("academic_6")
    first, second = (headrace.solve(valley, "auto", iterations=240, n_jobs=count) for count in (1, 2))
    assert (first.bound, first.simulate(200).value) == (second.bound, second.simulate(200).value)
    assert first.bound == first.diagnostics["dadp_bound"] < first.diagnostics["sddpc_bound"]
    assert first.remarks[0].startswith("The bound is DADP's, and the policy is")


@pytest.mark.parametrize("limit", [{"time_limit": 1e-9}, {"iterations": 1}])
def test_the_smallest_budget_still_gives_a_bound_and_a_policy(limit, without_dp):
    plan = headrace.solve(headrace.load("confluence"), "auto", **limit)
    assert exact_value(plan.model, plan.policy) < 1472.503 < plan.bound
    stopped = run_solver(plan.model, headrace.create("solver", "auto"), Context(interrupted=lambda: True))
    assert (stopped.status, len(stopped.iterations)) == ("interrupted", 1)


@pytest.mark.slow
def test_it_resumes():
    run("solver=auto", "valley=academic_6", "solver.iterations=10", "hydra.run.dir=r", *QUICK)
    before = result("r")["bound"]
    run("resume=r", "solver.iterations=40")
    assert result("r")["iterations"] == 40
    assert result("r")["bound"] < before
    assert result("r")["policy_from"] in ("sddpc", "dadp")


def test_learned_states_give_a_tighter_bound_than_dynamic_ones():
    valley = headrace.load("academic_4")
    headrace.solve(valley, "sddpc", iterations=60).save("teacher.npz")
    taught = headrace.create("information", "learned", states=15, policy="teacher.npz")
    learned, dynamic = (
        headrace.solve(valley, "dadp", process, refine=False, iterations=150) for process in (taught, "dynamic")
    )
    assert 3_997_314 < learned.bound < 1.005 * 3_997_314 < dynamic.bound
    with pytest.raises(InputError, match="not an SDDP policy of dordogne"):
        headrace.solve(headrace.load("dordogne"), "dadp", taught)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "optimum", "share"), [("small_turbine", 2017.2222, 0.98), ("hard_duties", 1977.62328, 0.85)]
)
def test_sddpc_is_mended_on_request_where_its_relaxation_misleads_it(name, optimum, share):
    valley = headrace.load(CASES.with_name("hard_valleys") / f"{name}.yaml")
    plain, plan = (headrace.solve(valley, "sddpc", **asked) for asked in ({}, {"mend": True}))
    assert (plain.policy_from, hasattr(plain.policy, "cuts")) == (None, True)
    assert plan.policy_from == (None if hasattr(plan.policy, "cuts") else "dadp")
    assert share * optimum < exact_value(plan.model, plan.policy) < optimum + 1e-3 < plan.bound


@pytest.mark.slow
def test_mended_sddpc_is_within_five_percent_on_nearly_all_small_valleys():
    losses = []
    for seed in range(100):
        valley = build(random_valley(seed, most_dams=4))
        best, plan = headrace.solve(valley, "dp", n_jobs=1), headrace.solve(valley, "sddpc", n_jobs=1, mend=True)
        losses.append((best.bound - exact_value(valley, plan.policy)) / max(abs(best.bound), 1e-9))
    assert np.sum(np.array(losses) > 0.05) <= 2


@pytest.mark.parametrize("name", ["risk", "head"])
def test_a_policy_without_a_gap_is_called_unproven(name):
    valley = headrace.load(RICH_CASES / f"{name}.yaml")
    assert "unproven" in (said := headrace.solve(valley, "sddpc", iterations=5).remarks[0]) and "solver=auto" in said
    assert headrace.solve(valley, "dp").remarks == []


@pytest.mark.parametrize("name", ["risk", "markov_prices_cvar"])
def test_sampling_under_the_worst_chances_gives_the_nested_value(name):
    plan = headrace.solve(valley := headrace.load(RICH_CASES / f"{name}.yaml"), "dp")
    payoffs = risk_adjusted_worth(valley, plan.policy, plan.policy, draws(0, "a test", 0, 2000, valley.horizon))
    assert payoffs.mean() == pytest.approx(RICH_ANSWERS[name], abs=4 * payoffs.std() / np.sqrt(2000) + 1e-6)
    assert abs(exact_value(valley, plan.policy) - RICH_ANSWERS[name]) > 8 * payoffs.std() / np.sqrt(2000)


@pytest.mark.slow
def test_under_risk_auto_keeps_the_policy_that_the_measure_prefers(without_dp):
    leads = []
    for seed in range(25):
        valley = build(rich_valley(seed, always=["risk", "pumps"], never=["repeat"]))
        plans = [
            headrace.solve(valley, "auto", iterations=30, n_jobs=1),
            headrace.solve(valley, "sddpc", iterations=30),
        ]
        leads.append(np.subtract(*(exact_value(valley, plan.policy, nested=True) for plan in plans)))
    assert min(leads) > -1e-6 and max(leads) > 1e-3
