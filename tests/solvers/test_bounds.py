"""value <= optimum <= bound, against answers that Headrace had no part in."""

import numpy as np
import pytest
from hypothesis import given, settings

import exact
import headrace
from headrace import Context, InformationTable, RefusalError, Rule
from headrace.conformance import exact_value
from headrace.workers import Workers
from problems import ANSWERS, SOLVED, at_most, build, case, random_valley, seeds


@pytest.mark.parametrize("name", SOLVED)
def test_dp_finds_the_optimum(name):
    plan = headrace.solve(case(name), "dp")
    assert plan.bound == pytest.approx(ANSWERS[name]["optimum"], rel=1e-7)
    assert exact_value(plan.model, plan.policy) == pytest.approx(plan.bound)


@pytest.mark.slow
@pytest.mark.parametrize(("name", "optimum"), [("academic_4", 3_997_314.169), ("vicdessos", 21_298_826.314)])
def test_on_real_sizes_dp_is_exact_and_sddp_is_close(name, optimum):
    valley = headrace.load(name)
    best = headrace.solve(valley, "dp")
    assert best.bound == pytest.approx(optimum, rel=1e-9)
    value = best.simulate(4000).value
    assert headrace.solve(valley, "sddpc").simulate(4000).value >= 0.999 * value
    assert headrace.solve(valley, "sddpd").simulate(4000).value >= 0.997 * value


def test_dp_refuses_a_large_valley_with_its_estimate():
    with pytest.raises(RefusalError, match=r"GB.*solver=sddpc"):
        headrace.solve(headrace.load("academic_12"), "dp")
    with pytest.raises(RefusalError, match=r"minutes.*solver\.max_minutes"):
        headrace.solve(headrace.load("academic_4"), "dp", max_minutes=1e-3)


@pytest.mark.parametrize("name", ANSWERS)
def test_sddpc_ends_between_the_optimum_and_the_relaxation(name):
    bound, answer = headrace.solve(case(name), "sddpc").bound, ANSWERS[name]
    assert at_most(answer["optimum"] or answer["relaxed"], bound, 1e-7)
    assert at_most(bound, answer["relaxed"], 1e-4)


@pytest.mark.parametrize("name", SOLVED)
@pytest.mark.parametrize("information", ["constant", "dynamic", "window", "perfect"])
def test_dadp_brackets_the_optimum(name, information):
    plan, answer = headrace.solve(case(name), "dadp", information), ANSWERS[name]
    assert at_most(exact_value(plan.model, plan.policy), answer["optimum"], 1e-7)
    assert at_most(answer["optimum"], plan.bound, 1e-7)
    if information == "perfect":
        assert at_most(plan.bound, answer["relaxed"], 1e-3 if name == "confluence" else 2e-3)


@pytest.mark.parametrize(("coordinator", "excess"), [("cg", 0.005), ("uzawa", 0.02)])
def test_the_other_coordinators_approach_the_same_bound(coordinator, excess):
    best = headrace.solve(case("confluence"), refine=False).bound
    bound = headrace.solve(case("confluence"), coordinator=coordinator, refine=False).bound
    assert ANSWERS["confluence"]["optimum"] < bound <= best * (1 + excess)


@pytest.mark.parametrize(("name", "reference"), [("dordogne", 83_982_997), ("academic_10", 20_440_884)])
def test_dadp_is_as_tight_as_an_independent_implementation(name, reference):
    assert headrace.solve(headrace.load(name), refine=False).bound <= 1.001 * reference


@pytest.mark.slow
def test_dynamic_information_and_refinement_close_most_of_the_gap():
    valley = headrace.load("academic_4")
    plain, rich, sddp = (
        headrace.solve(valley, refine=False),
        headrace.solve(valley, "dadp", "dynamic"),
        headrace.solve(valley, "sddpc"),
    )
    assert plain.bound - rich.bound >= 0.7 * (plain.bound - sddp.bound)
    assert plain.simulate(2000).value < 0.99 * sddp.simulate(2000).value < rich.simulate(2000).value
    assert headrace.solve(valley).bound == plain.bound


@pytest.mark.slow
@settings(max_examples=2 * settings.default.max_examples)
@given(seeds)
def test_every_solver_brackets_a_random_valley(seed):
    content = random_valley(seed)
    valley, optimum = build(content), exact.optimum(*exact.read(content))
    assert headrace.solve(valley, "dp", n_jobs=1).bound == pytest.approx(optimum, abs=1e-8)
    plans = [
        headrace.solve(valley, "dadp", name, n_jobs=1, iterations=60) for name in ("constant", "dynamic", "perfect")
    ]
    plans.append(sddp := headrace.solve(valley, "sddpc", n_jobs=1))
    for plan in plans:
        assert at_most(exact_value(valley, plan.policy), optimum)
        assert at_most(optimum, plan.bound)
    assert at_most(sddp.bound, exact.relaxed(*exact.read(content)), 1e-4)
    assert at_most(exact_value(valley, headrace.solve(valley, "sddpd", n_jobs=1, iterations=3).policy), optimum)


@given(seeds)
def test_any_multipliers_give_a_bound_and_a_true_subgradient(seed):
    content, random = random_valley(seed), np.random.default_rng(seed)
    valley = build(content)
    information = Rule(lambda t, y, outcome: (y + outcome.number) % 3).build(valley)
    parts = valley.decompose(information)
    here, there = random.normal(10, 40, (2, sum(information.sizes), len(parts.couplings)))
    point, other = parts.evaluate(here, Workers()), parts.evaluate(there, Workers())
    assert at_most(exact.optimum(*exact.read(content)), point.bound)
    assert at_most(point.bound + np.sum(point.gradient * (there - here)), other.bound)
    nudged = parts.evaluate(here + 1e-7 * there, Workers()).bound
    assert (nudged - point.bound) / 1e-7 == pytest.approx(np.sum(point.gradient * there), rel=1e-3, abs=1e-2)


def test_the_subgradient_is_true_with_many_levels():
    valley, random = (
        headrace.load("dordogne", volume_step=10, dams={"Bort": {"guide_volume": 300, "guide_penalty": 900}}),
        np.random.default_rng(0),
    )
    parts = valley.decompose(InformationTable.constant(valley))
    here, way = parts.guess * random.uniform(0.9, 1.1, parts.guess.shape), random.normal(size=parts.guess.shape)
    point = parts.evaluate(here, Workers())
    change = parts.evaluate(here + 1e-3 * way, Workers()).bound - point.bound
    assert change / 1e-3 == pytest.approx(np.sum(point.gradient * way), rel=1e-3)


@settings(max_examples=settings.default.max_examples // 2)
@given(seeds)
def test_a_finer_process_gives_a_bound_no_worse(seed):
    valley = build(random_valley(seed))
    constant, window, perfect = (
        headrace.solve(valley, "dadp", name, n_jobs=1, refine=False).bound for name in ("constant", "window", "perfect")
    )
    assert at_most(window, constant, 1e-12)
    assert at_most(perfect, constant, 1e-12)
    assert at_most(perfect, window, 2e-3)


def test_perfect_memory_counts_the_tree_before_refusing_it():
    with pytest.raises(RefusalError, match=r"1,111,111,111,110 nodes.*information=window"):
        headrace.solve(headrace.load("dordogne"), "dadp", "perfect")


def test_unreachable_states_are_not_numbered():
    valley = case("mixed_1")  # its third stage has an impossible outcome
    assert headrace.create("information", "perfect").build(valley).sizes == [3, 9, 18, 54]
    assert headrace.create("information", "window", length=2).build(valley).sizes == [3, 9, 6, 6]


def test_dynamic_information_takes_in_a_random_price():
    outcomes = [{"inflow": [1], "price": 10}, {"inflow": [1], "price": 30}]
    valley = build({"dams": [{"name": "a", "capacity": 1, "initial": 0}], "stages": [{"outcomes": outcomes}]})
    assert headrace.create("information", "dynamic").build(valley).next[0].tolist() == [[0, 1]]


def test_a_rule_can_be_named_in_the_settings(tmp_path, monkeypatch):
    (tmp_path / "my_rule.py").write_text("def h(t, y, outcome):\n    return outcome.number > 0\n")
    monkeypatch.syspath_prepend(tmp_path)
    assert headrace.create("information", "dynamic", rule="my_rule:h").build(case("confluence")).sizes == [2] * 5


def test_the_statistical_gap_stops_sddpc():
    context, solver = Context(), headrace.create("solver", "sddpc", gap=0.05)
    assert solver.solve(headrace.load("academic_4"), context).status == "converged"
    assert len(context.iterations) < 40


@pytest.mark.parametrize("solver", ["dadp", "sddpc", "sddpd", "dp"])
def test_a_time_limit_stops_with_a_policy(solver):
    plan = headrace.solve(case("confluence"), solver, time_limit=1e-9)
    assert plan.status == "time_limit"
    assert at_most(exact_value(plan.model, plan.policy), ANSWERS["confluence"]["optimum"], 1e-7)
    assert (plan.bound is None) == (solver == "dp")


@pytest.mark.slow
@settings(max_examples=3 * settings.default.max_examples)
@given(seeds)
def test_any_fees_off_the_notches_give_a_bound_and_a_true_gradient(seed):
    content, random = random_valley(seed, most_dams=4), np.random.default_rng(seed)
    for dam in content["dams"]:
        notch = content["volume_step"] * int(random.choice([2, 2, 3, 4]))
        dam["turbine"] = {"max": notch * int(random.integers(0, 4)), "step": notch}
    valley = build(content)
    information = Rule(lambda t, y, outcome: outcome.number % 2).build(valley)
    parts, optimum = valley.decompose_tightly(information), exact.optimum(*exact.read(content))
    here, way = random.normal(10, 40, (2, sum(information.sizes), len(parts.couplings)))
    point = parts.evaluate(here, Workers())
    assert at_most(optimum, point.bound)
    nudged = parts.evaluate(here + 1e-7 * way, Workers()).bound
    assert (nudged - point.bound) / 1e-7 == pytest.approx(np.sum(point.gradient * way), rel=1e-3, abs=1e-2)
    assert at_most(optimum, headrace.solve(valley, "dadp", "perfect", n_jobs=1, notches=True, refine=False).bound)
