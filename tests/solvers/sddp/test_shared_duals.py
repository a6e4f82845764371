"""The compiled passes and their shared duals, against the whole tree and against plain cuts."""

import numpy as np
import pytest
from hypothesis import given, strategies

import exact_network
import headrace
import networks
from headrace.jit.compiling import kernel
from headrace.jit.struct_lists import StructList, item_of
from headrace_plugins.solvers.sddp import training
from headrace_plugins.solvers.sddp.problem import small_tree
from linear import declared, random_linear, tree_optimum
from problems import ANSWERS, at_most, case, seeds

settings = strategies.sampled_from([{"outcomes": 1}, {"outcomes": 2}, {}, {"multi_cut": False}])


@pytest.fixture(autouse=True)
def _sampled_however_small(monkeypatch):
    monkeypatch.setattr(small_tree, "SMALL_TREE", 0)


def check_bounds(problem, optimum, chosen):
    plan = headrace.solve(problem, "sddpc", n_jobs=1, iterations=30, tolerance=0, **chosen)
    assert all(at_most(problem.sign * optimum, problem.sign * bound, 1e-7) for bound in plan.convergence().bound)
    assert plan.bound == pytest.approx(optimum, rel=2e-3, abs=1e-9)


@given(seeds, settings)
def test_every_bound_of_a_network_holds_and_the_last_is_tight(seed, chosen):
    content = {key: part for key, part in networks.random_network(seed).items() if key != "risk"}
    check_bounds(networks.network(content), exact_network.optimum(content), chosen)


@pytest.mark.slow
@given(seeds, settings)
def test_every_bound_of_a_problem_holds_and_the_last_is_tight(seed, chosen):
    linear = random_linear(seed)
    check_bounds(declared(linear), tree_optimum(linear), chosen)


def test_one_outcome_a_cut_reaches_a_valley_s_relaxed_optimum():
    plan = headrace.solve(case("mixed_6"), "sddpc", iterations=60, outcomes=1, tolerance=0)
    assert plan.bound == pytest.approx(ANSWERS["mixed_6"]["relaxed"], rel=1e-5)


def test_shared_duals_need_fewer_iterations():
    valley = headrace.load("academic_8")
    plain, multi = (headrace.solve(valley, "sddpc", iterations=n, multi_cut=n == 10).bound for n in (20, 10))
    assert multi < plain


def test_an_infeasible_outcome_is_named_though_the_pass_is_compiled():
    @headrace.problem(stages=6, sense="min")
    def tank(s):
        level, used = s.state("level", 0, 10, initial=5), s.control("used", 0, 4)
        s.require(level.after == level.before + s.random("inflow", [0, 2, 5]) - used, "balance")
        s.objective(used)

    with pytest.raises(headrace.InputError, match="balance"):
        headrace.solve(tank(), "sddpc")


def test_a_struct_list_gives_a_kernel_each_item_and_refuses_a_mixture():
    @kernel
    def last_sum(items):
        rows, factor = item_of(items, 1)
        return factor * rows[-1, -1]

    items = [(np.ones((1, 2)), 2.0), (np.arange(6.0).reshape(2, 3), 3.0)]
    assert last_sum(StructList(items)) == 15
    with pytest.raises(TypeError, match="one type"):
        StructList([np.ones(2), np.ones((2, 2))])


def test_a_price_for_each_outcome_keeps_the_bound_exact():
    @headrace.problem(stages=2, sense="max")
    def lake(s):
        level, used, spill = s.state("level", 0, 100, initial=50), s.control("used", 0, 30), s.control("spill", 0)
        inflow, price = s.random("weather", draws[s.t])
        s.require(level.after == level.before + inflow - used - spill)
        s.objective(price * used)

    draws = np.random.default_rng(0).uniform([0, 20], [40, 80], (2, 300, 2))
    draws[1, :, 1] = draws[1, :, 1].round()  # kinds of several outcomes, which straddle the vectors
    left = np.linspace(20, 90, 7001)
    later = (np.minimum(30, left[:, None] + draws[1, :, 0]) * draws[1, :, 1]).mean(axis=1)
    used = 50 + draws[0, :, :1] - left
    best = np.where((used > -1e-9) & (used < 30.01), draws[0, :, 1:] * used.clip(0, 30) + later, 0).max(axis=1).mean()
    assert headrace.solve(lake(), "sddpc", iterations=30).bound == pytest.approx(best, rel=2e-4)


def test_a_hundred_alike_lakes_do_not_stall_the_simplex():
    @headrace.problem(stages=12, sense="min")
    def lakes(s):
        inflows, made = s.random("inflows", np.random.default_rng(s.t).uniform(0, 40, (5, 100))), 0
        for k, inflow in enumerate(inflows):
            level, used = s.state(f"level {k}", 0, 100, initial=50), s.control(f"used {k}", 0, 30)
            s.require(level.after == level.before + inflow - used - s.control(f"spill {k}", 0))
            made += used
        cheap, dear = s.control("cheap", 0, 300), s.control("dear", 0)
        s.require(made + cheap + dear == 2400)
        s.objective(cheap + 5 * dear)

    counts = headrace.solve(lakes(), "sddpc", n_jobs=1, iterations=4).diagnostics
    assert counts["pivots"] < 100 * counts["stage_solves"] and not counts["highs_fallbacks"]


def test_outcomes_whose_coefficients_on_a_state_differ_share_their_duals():
    @headrace.problem(stages=3, sense="max")
    def savings(s):
        wealth, spent = s.state("wealth", 0, 100, initial=10), s.control("spent", 0, 6)
        growth, interest, wage = s.random("year", draws)
        s.require(wealth.after <= growth * wealth.before + wage - spent)
        s.objective((1 + 0.2 * s.t) * spent + interest * wealth.before)

    draws = np.random.default_rng(0).uniform([0.4, 0, 0], [1.3, 0.2, 2], (30, 3))
    shared, plain = (
        headrace.solve(savings(), "sddpc", iterations=10, **chosen)
        for chosen in ({"outcomes": 2}, {"shared_duals": False})
    )
    assert shared.bound == pytest.approx(plain.bound, rel=1e-3)
    assert shared.diagnostics["stage_solves"] < 0.4 * plain.diagnostics["stage_solves"]


def test_the_wide_iterations_and_the_revisits_of_a_cycle_keep_the_bound_true(monkeypatch):
    valley = headrace.load(networks.CASES.parent / "rich_valleys" / "repeat.yaml")
    settled = headrace.solve(valley, "sddpc", iterations=400, tolerance=0).bound
    monkeypatch.setattr(training, "WIDE_FROM", 0.0)
    monkeypatch.setattr(training, "WARM_UPS", 0)
    bounds = headrace.solve(valley, "sddpc", iterations=200, time_limit=600, tolerance=0).convergence().bound
    assert bounds.min() >= headrace.solve(valley, "dp").bound and bounds.min() == pytest.approx(settled, rel=1e-4)
