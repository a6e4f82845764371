"""Regimes, time, risk and plants: value <= optimum <= bound, against brute force."""

import numpy as np
import pytest
import yaml
from hypothesis import given, settings

import exact_rich
import headrace
from headrace import Context, InformationTable, RefusalError
from headrace.conformance import exact_value
from headrace.plans.solved import run_solver
from headrace.workers import Workers
from headrace_plugins.solvers.dp import Dp
from problems import RICH_ANSWERS, RICH_CASES, at_most, build, random_system, rich_valley, seeds, with_features

MANY = settings(max_examples=2 * settings.default.max_examples)


def brackets(plan, optimum, share=1e-8):
    assert at_most(exact_value(plan.model, plan.policy, nested=True), optimum, share)
    if plan.bound_kind != "estimate":
        assert all(at_most(optimum, row.bound, share) for row in plan.iterations if row.bound is not None)
        assert at_most(optimum, plan.bound, share)


def rivals(model):
    """Every other solver that takes the model, stopped early."""
    features = model.outlook.features
    for information in ("constant", "dynamic", "window", "perfect") if "risk" not in features else ():
        yield headrace.solve(model, "dadp", information, n_jobs=1, iterations=25, refine_rounds=1)
    if "risk" not in features:
        yield headrace.solve(
            model,
            "dadp",
            headrace.create("information", "learned", states=4, iterations=5),
            n_jobs=1,
            iterations=25,
            refine=False,
        )
    yield (sddp := headrace.solve(model, "sddpc", n_jobs=1, iterations=35))
    assert (sddp.bound_kind == "estimate") == ("heads" in features)
    if not features & {"repeat", "heads", "pumps", "withdrawals"}:
        yield headrace.solve(model, "sddpd", n_jobs=1, iterations=3)


@pytest.mark.parametrize("name", RICH_ANSWERS)
def test_the_cases_with_known_answers(name):
    valley, optimum = headrace.load(RICH_CASES / f"{name}.yaml"), RICH_ANSWERS[name]
    best = headrace.solve(valley, "dp")
    assert (best.bound, best.bound_kind) == (pytest.approx(optimum, rel=1e-7), "exact")
    assert exact_value(valley, best.policy, nested=True) == pytest.approx(optimum, rel=1e-7)
    for plan in rivals(valley):
        brackets(plan, optimum, 1e-7)


@pytest.mark.parametrize(("name", "cost"), [("one_stage_for_ever", 119.166667), ("three_stages_for_ever", 236.436672)])
def test_the_systems_that_repeat(name, cost):
    (path,) = [path for path in (RICH_CASES / "systems").iterdir() if yaml.safe_load(path.read_text())["name"] == name]
    system = headrace.load(path, "hydrothermal")
    assert headrace.solve(system, "dp").bound == pytest.approx(-cost, rel=1e-8)
    assert headrace.solve(system, "sddpc").bound == pytest.approx(-cost, rel=1e-3)
    for plan in rivals(system):
        brackets(plan, -cost)


@pytest.mark.slow
@MANY
@given(seeds)
def test_every_solver_brackets_a_random_valley(seed):
    content = rich_valley(seed)
    valley, optimum = build(content), exact_rich.optimum(content)
    best = headrace.solve(valley, "dp", n_jobs=1)
    assert best.bound == pytest.approx(optimum, rel=1e-8, abs=1e-7)
    assert exact_value(valley, best.policy, nested=True) == pytest.approx(optimum, rel=1e-7, abs=1e-6)
    for plan in rivals(valley):
        brackets(plan, optimum)


@pytest.mark.slow
@given(seeds)
def test_every_solver_brackets_a_random_system(seed):
    features = [
        name
        for name in ("regimes", "discount", "repeat", "risk")
        if np.random.default_rng([seed, len(name), ord(name[2])]).random() < 0.6
    ]
    system = build(with_features(random_system(seed), seed, features) | {"surplus_cost": seed % 2 * 9}, "hydrothermal")
    best = headrace.solve(system, "dp", n_jobs=1)
    assert exact_value(system, best.policy, nested=True) == pytest.approx(best.bound, rel=1e-7, abs=1e-6)
    for plan in rivals(system):
        brackets(plan, best.bound)


@given(seeds)
def test_any_multipliers_give_a_bound_and_a_true_subgradient(seed):
    content, random = rich_valley(seed, never=["risk"]), np.random.default_rng(seed)
    valley = build(content)
    information = InformationTable.of_regimes(valley)
    parts = valley.decompose(information)
    here, there = random.normal(10, 40, (2, sum(information.sizes), len(parts.couplings)))
    point, other = parts.evaluate(here, Workers()), parts.evaluate(there, Workers())
    assert at_most(exact_rich.optimum(content), point.bound, 1e-8)
    slack = 1e-3 * np.abs(point.gradient * (there - here)).sum() if valley.outlook.repeats else 0
    assert at_most(point.bound + np.sum(point.gradient * (there - here)) - slack, other.bound, 1e-4 if slack else 1e-9)


@pytest.mark.slow
@MANY
@given(seeds)
def test_each_simulated_step_obeys_the_model_and_the_water_balances(seed):
    content = rich_valley(seed, never=["repeat", "risk"])
    valley, step = build(content), content["volume_step"]
    score = headrace.solve(valley, "sddpc" if seed % 2 else "dadp", iterations=5, n_jobs=1).simulate(6, n_jobs=1)
    rows, dams = score.trajectories(), {dam["name"]: dam for dam in content["dams"]}
    rows = rows.assign(**{name: 0.0 for name in ("pumped", "withdrawn") if name not in rows})
    rows["outflow"] = rows.turbined - rows.pumped + rows.spilled
    assert np.allclose(rows.volume_start + rows.inflow + rows.upstream - rows.withdrawn - rows.outflow, rows.volume_end)
    for (_, stage), rows_of_step in rows.groupby(["scenario", "stage"]):
        for row in rows_of_step.itertuples():
            dam, t = dams[row.dam], stage - 1
            assert row.upstream == pytest.approx(
                rows_of_step.outflow[[dams[n]["downstream"] == row.dam for n in rows_of_step.dam]].sum()
            )
            prices = row.price * np.array(content["stages"][t].get("profile", [1]))
            controls = [c for c in exact_rich.controls(dam, t, step, prices) if c[:2] == (row.turbined, row.pumped)]
            results = [exact_rich.act(dam, t, step, c, row.volume_start, row.inflow + row.upstream) for c in controls]
            assert any(np.allclose(found, (row.volume_end, row.outflow, row.gain)) for found in results)
    last, weights = rows[rows.stage == valley.horizon], valley.outlook.weights
    ends = [
        dams[n]["final_value"] * x - dams[n]["final_penalty"] * max(0, dams[n]["target"] - x) ** 2
        for n, x in zip(last.dam, last.volume_end)
    ]
    earned = (rows.gain * weights[rows.stage - 1]).groupby(rows.scenario).sum().to_numpy()
    assert np.allclose(earned + weights[-1] * np.reshape(ends, (6, -1)).sum(axis=1), score.payoffs().payoff)


@pytest.mark.slow
def test_the_interval_of_a_repeating_valley_covers_its_exact_value():
    covered = []
    for seed in range(40):
        plan = headrace.solve(build(rich_valley(seed, always=["repeat"], never=["risk"])), "dp", n_jobs=1)
        for score in (plan.simulate(200, seed=100 * seed + offset, n_jobs=1, trajectories=0) for offset in range(5)):
            error = abs(score.value - plan.bound)
            if score.value_ci95 > 1e-6 * abs(plan.bound):
                covered.append(error <= score.value_ci95)
            else:
                assert error <= 1e-2 * max(1, abs(plan.bound))
    assert len(covered) > 100
    assert 0.9 <= np.mean(covered) <= 0.995


def test_what_a_solver_cannot_solve_it_refuses_by_name():
    with pytest.raises(RefusalError, match=r"solver=dadp does not handle risk.*bad years of a sum.*solver=sddpc"):
        headrace.solve(headrace.load("confluence", risk={"weight": 0.5, "tail": 0.2}), "dadp")
    with pytest.raises(RefusalError, match=r"solver=sddpd does not handle repeat"):
        headrace.solve(headrace.load("confluence", repeat=True, discount=0.9), "sddpd")


def _guided_lake(discount, inflows, prices, **lake):
    outcomes = [{"inflow": [inflow], "price": price} for inflow, price in zip(inflows, prices)]
    timing = {"format": 2, "volume_step": 1, "repeat": True, "discount": discount}
    return timing | {"dams": [{"name": "lake", **lake}], "stages": [{"outcomes": outcomes}]}


def test_a_huge_penalty_that_is_never_paid_leaves_a_repeating_optimum_exact():
    lake = {"capacity": 20, "initial": 20, "turbine": {"max": 3}, "guide_volume": 5}
    mild, huge = (_guided_lake(0.95, [0, 2], [10, 1], **lake, guide_penalty=penalty) for penalty in (1e3, 1e12))
    plan = headrace.solve(build(huge), "dp")
    assert (plan.bound, plan.bound_kind) == (pytest.approx(exact_rich.optimum(mild), rel=1e-7), "exact")


def test_a_resumed_repeating_dp_loses_no_cycle():
    valley, saved = build(_guided_lake(0.95, [0, 2], [10, 1], capacity=20, initial=20, turbine={"max": 3})), []
    first = run_solver(valley, Dp(iterations=3), Context(save=lambda state, log: saved.append(state)))
    resumed = run_solver(valley, Dp(iterations=6), Context(restored=saved[-1], iterations=first.iterations))
    assert resumed.bound == headrace.solve(valley, "dp", iterations=6).bound


@pytest.mark.parametrize("discount", [0.99, 0.998])
def test_sddpc_converges_under_a_slight_discount_far_from_the_steady_state(discount):
    lake = {"capacity": 200, "initial": 0, "turbine": {"max": 6}, "guide_volume": 150, "guide_penalty": 1}
    valley = build(_guided_lake(discount, [3, 5], [10, 20], **lake))
    best = headrace.solve(valley, "dp").bound
    assert best <= headrace.solve(valley, "sddpc", n_jobs=1).bound <= best + 0.02 * abs(best)
