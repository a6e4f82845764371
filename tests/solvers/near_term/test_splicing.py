"""Stages in front of a saved plan, against the brute force of the spliced problem."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import assume, given, settings

import exact_network
import exact_rich
import headrace
from forecasts import at_stage, other_figures, spliced, write
from headrace.plans.exact import exact_value
from networks import network, random_network
from problems import at_most, build, rich_valley, seeds

UNROLLED = 24  # stages of a repeating valley, each at a discount of at most 0.4


def valley_case(seed, **features):
    """The saved valley, the keys of a forecast for it, and the optimum of the two spliced."""
    content, random = rich_valley(seed, **features), np.random.default_rng(seed)
    horizon, step = len(content["stages"]), content["volume_step"]
    first = int(random.integers(horizon))
    stages = list(range(first, horizon))
    if content.get("repeat"):
        content["discount"] = random.uniform(0.3, 0.4, horizon).tolist()
        stages = [(first + k) % horizon for k in range(UNROLLED)]
    near = [other_figures(content["stages"][t], random, step) for t in stages[: random.integers(1, 4)]]
    volumes = {
        dam["name"]: dam["min_volume"]
        + step * int(random.integers(1 + round((max(dam["capacity"][t] for t in stages) - dam["min_volume"]) / step)))
        for dam in content["dams"]
    }
    regime = str(random.choice(content["regimes"])) if "regimes" in content else None
    keys = {"stage": first + 1, "stages": near, "volumes": volumes, "regime": regime}
    return content, keys, exact_rich.optimum(spliced(content, stages, near, volumes, regime))


@pytest.mark.slow
@given(seeds)
def test_in_front_of_dp_it_is_the_optimum_of_the_spliced_valley(seed):
    content, keys, optimum = valley_case(seed)
    headrace.solve(build(content), "dp").replan(write(**keys)).save("new.npz")
    plan = headrace.load_policy("new.npz")
    assert (plan.bound, plan.bound_kind) == (pytest.approx(optimum, rel=1e-7, abs=1e-6), "exact")
    assert exact_value(plan.model, plan.policy, nested=True) == pytest.approx(optimum, rel=1e-7, abs=1e-6)


@pytest.mark.slow
@given(seeds)
def test_in_front_of_cuts_a_bound_is_valid_or_is_not_called_one(seed):
    content, keys, optimum = valley_case(seed)
    saved = headrace.solve(build(content), "sddpc", iterations=15)
    saved.replan(write(**keys), iterations=15).save("new.npz")
    plan = headrace.load_policy("new.npz")
    assert plan.bound_kind == saved.bound_kind
    assert plan.bound_kind == "estimate" or at_most(optimum, plan.bound, 1e-6)
    score = plan.simulate(100)
    assert not score.refuted and (score.gap is None or not plan.model.outlook.is_open_ended)


@pytest.mark.parametrize("name", ["confluence", "academic_4"])
@pytest.mark.parametrize("left", [2, 3])
def test_training_on_to_a_plain_valley_s_end_keeps_the_bound(name, left):
    model = headrace.load(name)
    path = write(stage=model.horizon + 1 - left, volumes="50%")
    exact, plan = headrace.solve(model, "dp").replan(path), headrace.solve(model, "sddpc").replan(path, iterations=20)
    assert plan.bound_kind == "upper" and at_most(exact.bound, plan.bound)
    assert plan.bound == pytest.approx(exact.bound, rel=0.03)


@pytest.mark.slow
@pytest.mark.parametrize(("solver", "kind"), [("dadp", "estimate"), ("sddpd", "estimate"), ("sddpc", "upper")])
def test_every_kind_of_policy_ends_on_values_of_the_right_size(solver, kind):
    model = headrace.load("academic_4")
    content = model.document()["valley"]
    near = [stage | {"price": 3 * np.array(stage["price"])} for stage in content["stages"][3:6]]
    path = write(stage=4, stages=near, volumes="50%")
    exact, plan = headrace.solve(model, "dp").replan(path), headrace.solve(model, solver).replan(path)
    assert plan.bound_kind == kind
    assert (plan.bound, plan.simulate(4000).value) == pytest.approx((exact.bound, exact.bound), rel=0.015)


def test_dadps_values_of_a_repeating_valley_get_their_level():
    model = headrace.load("confluence", repeat=True, interest=0.2)
    path = write(stage=2, volumes="50%", prices=[1, 40])
    exact, plan = (headrace.solve(model, solver).replan(path) for solver in ("dp", "dadp"))
    assert plan.bound == pytest.approx(exact.bound, rel=0.03)


def same_decisions(saved, plan, stage, **figures):
    old, new = (own.decide(t, **figures) for own, t in ((saved, stage), (plan, 1)))
    columns = [name for name in old if name in new and not name.startswith(("low_", "high_"))]
    pd.testing.assert_frame_equal(old[columns], new[columns], atol=1e-6, rtol=1e-7)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("solver", "information"), [("dp", "constant"), ("sddpc", "constant"), ("dadp", "constant"), ("dadp", "window")]
)
@settings(max_examples=8)
@given(seed=seeds)
def test_restating_a_valleys_stages_changes_no_decision(solver, information, seed):
    content, keys, _ = valley_case(seed, never=["risk"])
    stages = [content["stages"][(keys["stage"] - 1 + k) % len(content["stages"])] for k in range(len(keys["stages"]))]
    saved = headrace.solve(build(content), solver, information, iterations=10)
    for listed in (stages, len(stages)):
        saved.replan(write(**keys | {"stages": listed})).save("new.npz")
        plan = headrace.load_policy("new.npz")
        same_decisions(saved, plan, keys["stage"], volumes=keys["volumes"], regime=keys["regime"])
        changes = plan.changes()
        assert (changes["new_plan"] - changes["saved_plan"]).tolist() == pytest.approx(changes["from_volumes"].tolist())


def network_case(seed):
    content, random = random_network(seed), np.random.default_rng(seed)
    content.pop("interest", None)
    content["stages"] = [at_stage(stage, t) for t, stage in enumerate(content["stages"])]
    stages = list(range(random.integers(len(content["stages"])), len(content["stages"])))
    near = [other_figures(content["stages"][t], random) for t in stages[: random.integers(1, 3)]]
    stores = [*content["lakes"], *content["stores"]]
    volumes = {
        part["name"]: float(random.uniform(part.get("min_volume", 0), np.min(part["capacity"]))) for part in stores
    }
    regime = str(random.choice(content["regimes"])) if "regimes" in content else None
    carried = [part for part in (*stores, *content["junctions"]) if "carry" in part]
    waits = {route.part.name for route, wait in network(content).waits if wait}
    keys = {
        "stage": stages[0] + 1,
        "volumes": volumes or None,
        "regime": regime,
        "last_inflow": {part["name"]: part["last_inflow"] for part in carried} or None,
        "last_flow": {way["name"]: way.get("last_flow", 0) for way in content["waterways"] if way["name"] in waits}
        or None,
    }
    return content, keys, near, spliced(content, stages, near, volumes, regime), bool(waits)


@pytest.mark.slow
@settings(max_examples=40)
@given(seeds)
def test_a_networks_bound_is_valid_and_its_values_are_trained_where_it_ends(seed):
    content, keys, near, whole, has_delays = network_case(seed)
    # Without those flows, a spill under way is at the saved plan's median, which the brute force does not know.
    assume(keys["last_flow"] or not has_delays)
    optimum = exact_network.optimum(whole)
    headrace.solve(network(content), "sddpc").replan(write(**keys, stages=near)).save("new.npz")
    plan = headrace.load_policy("new.npz")
    assert plan.bound_kind == "upper" and at_most(optimum, plan.bound, 1e-7)
    assert (plan.bound, exact_value(plan.model, plan.policy, nested=True)) == pytest.approx(
        (optimum, optimum), rel=1e-6
    )


def is_reached(model, t, regime):
    """Whether the plan has valued every node that stage `t` can lead to, from this regime."""
    law, before = model.weather.laws[t], model.weather.regimes.index(regime) if regime else 0
    return all(
        model.node_after(t, after) in model.reachable for after in law.following[before][law.chances[before] > 0]
    )


@pytest.mark.slow
@settings(max_examples=15)
@given(seeds)
def test_restating_a_networks_stages_changes_no_decision(seed):
    content, keys, near, *_ = network_case(seed)
    content |= {"initial_regime": keys["regime"]} if keys["regime"] else {}
    saved, stage = headrace.solve(network(content), "sddpc"), keys.pop("stage")
    assume(is_reached(saved.model, stage - 1, keys["regime"]))
    for listed in (content["stages"][stage - 1 :][: len(near)], len(near)):
        same_decisions(saved, saved.replan(write(**keys, stage=stage, stages=listed)), stage, **keys)


def test_what_cannot_be_replanned_is_refused_by_name():
    path, saved = write(stage=1, volumes="50%", prices=[9]), headrace.solve(headrace.load("confluence"), "dp")
    plan = saved.replan(path)
    for attempt, message in (
        (lambda: plan.replan(path), "is itself a near term"),
        (lambda: headrace.solve(plan.model, "auto"), "does not handle near term.*replan from that plan"),
        (lambda: headrace.solve(headrace.load("textbook")).replan(path), "for a valley or a network"),
        (saved.changes, "was not made from a forecast"),
    ):
        with pytest.raises(headrace.HeadraceError, match=message):
            attempt()


def dry_start(initial, stages):
    return network({
        "hours": 168,
        "lakes": [{"name": "Upper", "capacity": 200, "initial": initial, "final_value": 3000}],
        "waterways": [{"name": "Station", "from": "Upper", "max_flow": 60, "power": 60, "bus": "Town"}],
        "buses": [{"name": "Town", "demand": 60, "unserved_cost": 900}],
        "generators": [{"name": "Gas", "bus": "Town", "capacity": 25, "cost": list(range(50, 50 + 10 * stages, 10))}],
        "stages": [{"outcomes": [{"inflow": {"Upper": flow}} for flow in (5, 25, 60)]}] * stages,
    })  # fmt: skip


def test_new_volumes_alone_are_solved_once_time_is_given_and_are_not_called_converged_before():
    saved, path = headrace.solve(dry_start(190, 4)), write(stage=1, volumes={"Upper": 30})
    unsolved, solved = saved.replan(path), saved.replan(path, time_limit=20)
    assert unsolved.status == "iteration_limit" and "Give solver.time_limit" in " ".join(unsolved.remarks)
    assert (solved.status, solved.bound) == ("converged", pytest.approx(headrace.solve(dry_start(30, 4)).bound))
    assert solved.changes().query("quantity == 'flow_m3s'").new_plan.tolist() == pytest.approx([35])
    assert "The water values have settled." in solved.remarks


@pytest.mark.slow
@pytest.mark.parametrize("solver", ["sddpc", "dadp"])
def test_effort_trains_a_valley_s_values_where_its_plan_never_went(solver):
    model, path = headrace.load("academic_4"), write(stage=3, volumes="100%")
    exact, saved = headrace.solve(model, "dp").replan(path), headrace.solve(model, solver, iterations=1)
    unsolved, solved = saved.replan(path), saved.replan(path, iterations=12)
    errors = [
        np.abs(plan.changes().new_plan - exact.changes().new_plan)[plan.changes().quantity == "water_value"].sum()
        for plan in (unsolved, solved)
    ]
    assert errors[1] < errors[0] and "trained again over the 6 stages" in " ".join(solved.remarks)
    assert solver == "dadp" or exact.bound <= solved.bound < unsolved.bound
