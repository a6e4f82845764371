"""`decide` against the simulation, against brute force, and against figures worked out by hand."""

import itertools

import numpy as np
import pytest
from hypothesis import given

import exact_rich
import headrace
from headrace import InputError
from persistent import monthly_flows, recorded_valley
from problems import build, random_system, rich_valley, seeds, with_features

LAKE = {"name": "lake", "capacity": 10, "initial": 10, "turbine": {"max": 10}}


def _random_model(seed):
    if seed % 2:
        return build(with_features(random_system(seed), seed, ["regimes"]), "hydrothermal")
    return build(rich_valley(seed, always=["regimes"], never=["risk", "repeat"]))


@given(seeds)
def test_a_simulated_step_is_repeated(seed):
    plan = headrace.solve(_random_model(seed), ["dp", "dadp", "sddpc"][seed % 3], n_jobs=1, iterations=5)
    steps, key = plan.simulate(4, n_jobs=1).trajectories(), plan.model.labels.unit
    for (scenario, stage), rows in steps.groupby(["scenario", "stage"]):
        stores = rows[rows[key] != "grid"]
        market = {"price": rows.price.tolist()} if key == "dam" else {"demand": rows.demand.iloc[-1]}
        figures = {"volumes": stores.volume_start.tolist(), "inflows": stores.inflow.tolist(), **market}
        # Two outcomes may have the same figures and leave different regimes.
        after = steps[(steps.scenario == scenario) & (steps.stage == stage + 1)].regime.tolist() or [None]
        decision = plan.decide(stage, regime=rows.regime.iloc[0], next_regime=after[0], **figures)
        for column in {"turbined", "spilled", "pumped", "volume_end", "gain"} & set(rows):
            assert decision[column].tolist() == pytest.approx(rows[column].tolist()), column


def _valley_totals(content, volumes, inflows, price):
    """The gain and the final worth of every control of a one-stage valley."""
    dams, step, prices = content["dams"], content["volume_step"], price * np.ones(1)
    below = {dam["name"]: dam["downstream"] for dam in dams}
    depth = lambda name: 0 if name is None else 1 + depth(below[name])  # noqa: E731
    order = sorted(range(len(dams)), key=lambda i: -depth(dams[i]["name"]))
    for controls in itertools.product(*(exact_rich.controls(dam, 0, step, prices) for dam in dams)):
        total, arriving = 0.0, dict.fromkeys([None, *below], 0.0)
        for i in order:
            dam = dams[i]
            end, outflow, gain = exact_rich.act(
                dam, 0, step, controls[i], volumes[i], inflows[i] + arriving[dam["name"]]
            )
            arriving[dam["downstream"]] += outflow
            total += gain + dam["final_value"] * end
        yield total


def _system_totals(content, volumes, inflows, demand):
    stores, (plant,) = content["reservoirs"], content["thermal"]
    for outputs in itertools.product(*(range(store["max_output"] + 1) for store in stores)):
        left = volumes + inflows - outputs
        ends = np.minimum(left, [store["capacity"] for store in stores])
        if (left >= 0).all():
            yield ends @ [store["final_value"] for store in stores] - plant["cost"] * max(0, demand - sum(outputs))


@given(seeds)
def test_off_the_lattice_and_in_floods_a_decision_is_within_a_step_of_water_of_brute_force(seed):
    random, count = np.random.default_rng(seed), 1 + seed % 3
    stores = [
        {"name": f"s{i}", "capacity": int(random.integers(0, 6)), "initial": 0, "final_value": random.uniform(0, 20)}
        for i in range(count)
    ]
    volumes = random.random(count) ** 0.3 * [store["capacity"] for store in stores]
    inflows, level, tops = (
        random.uniform(0, random.choice([2, 15]), count),
        random.uniform(0, 12),
        random.integers(1, 6, count).tolist(),
    )
    if seed % 2:
        market, kind, enumerate_totals = "demand", "hydrothermal", _system_totals
        reservoirs = [store | {"max_output": top} for store, top in zip(stores, tops)]
        content = {
            "reservoirs": reservoirs,
            "unserved_cost": 99,
            "thermal": [{"name": "p", "capacity": 99, "cost": 12}],
        }
    else:
        market, kind, enumerate_totals = "price", "valley", _valley_totals
        below = [*(store["name"] for store in stores[1:]), None]
        content = {
            "dams": [
                store | {"turbine": {"max": top}, "downstream": down} for store, top, down in zip(stores, tops, below)
            ]
        }
    outcomes = [{"inflow": [k] * count, "probability": {name: 1}} for k, name in enumerate(["dry", "wet"])]
    content |= {"format": 2, "volume_step": 1, "regimes": ["dry", "wet"], "stages": [{market: 3, "outcomes": outcomes}]}
    plan = headrace.solve(build(content, kind), ["dp", "dadp", "sddpc"][seed // 6 % 3], n_jobs=1, iterations=3)
    rows = plan.decide(1, volumes=volumes, inflows=inflows, regime="wet", **{market: level})
    earned = rows.gain.sum() + rows.volume_end[:count] @ [store["final_value"] for store in stores]
    one_step = max(store["final_value"] for store in stores) + (12 if seed % 2 else level * count)
    assert earned >= max(enumerate_totals(content, volumes, inflows, level)) - one_step


@pytest.mark.parametrize(("inflow", "demand", "output"), [(105, 150, 105), (160, 150, 150), (260, 90, 90)])
def test_a_flood_does_not_stop_a_full_reservoirs_turbine(inflow, demand, output):
    plan = headrace.solve(headrace.load("textbook", model="hydrothermal"), "dp")
    assert plan.decide(1, volumes=[200], inflows=[inflow], demand=demand).turbined[0] >= output


def _two_regimes(first, second, dams=(LAKE,)):
    stages = [{"price": 50, "outcomes": first}, {"price": 60, "outcomes": second}]
    return headrace.solve(build({"format": 2, "regimes": ["a", "b"], "dams": dams, "stages": stages}), "dp")


def test_only_an_outcome_that_can_follow_stands_for_what_was_measured():
    stay = [{"inflow": [0], "probability": {name: 1}} for name in "ab"]
    plan = _two_regimes(stay, [stay[0], stay[1] | {"price": 10}])
    assert [plan.decide(1, regime=name, inflows=[0.5]).turbined[0] for name in "ab"] == [0.5, 10]
    with pytest.raises(InputError, match="next_regime=a cannot follow b"):
        plan.decide(1, regime="b", next_regime="a", inflows=[0])


def test_outcomes_of_one_total_are_told_apart_by_dam():
    first = [{"inflow": [1, 0], "next": "a"}, {"inflow": [0, 1], "next": "b"}]
    second = [{"inflow": [10, 0], "probability": {"a": 1}}, {"inflow": [0, 10], "probability": {"b": 1}}]
    plan = _two_regimes(first, second, [LAKE, LAKE | {"name": "other"}])
    assert plan.decide(1, inflows=[0, 1]).turbined.tolist() == [0, 10]
    assert [plan.decide(1, inflows=flows).next_regime[0] for flows in ([0.9, 0.2], [0.2, 0.9])] == ["a", "b"]


def test_the_price_is_by_default_the_regimes_mean():
    priced = [{"inflow": [0], "price": price, "probability": {name: 1}} for name, price in (("a", 10), ("b", 100))]
    assert _two_regimes(priced, priced).decide(1, regime="b", inflows=[0]).price[0] == 100


def _weir(year=2027, **turbine):
    weir = {"name": "weir", "capacity": 0, "initial": 0, "turbine": {"max_flow": 100, "power": 36} | turbine}
    dates = {"calendar": {"start": f"{year}-01-01"}, "repeat": True, "interest": 0.05, "volume_step": 2}
    stages = [{"price": 10, "outcomes": [{"inflow": [100]}]}] * 12
    return headrace.solve(build({"format": 2, "dams": [weir], "stages": stages} | dates), "dp")


def test_a_turbine_with_room_takes_the_remainder_unless_it_has_levels():
    free, stepped = (_weir(**change).decide(1, flows=[51]) for change in ({}, {"step": 2}))
    assert (free.turbined_m3s[0], free.spilled[0]) == pytest.approx((51, 0))
    assert free.gain[0] == pytest.approx(10 * 0.36 * 51 * 31 * 24)
    assert stepped.turbined[0] == 136
    assert _weir().decide(1, flows=[51], price=-1).turbined[0] == 0


@pytest.mark.parametrize(("solved", "asked", "days"), [(2027, 2028, 29), (2028, 2029, 28), (2027, 2029, 28)])
def test_february_is_as_long_as_in_the_year_asked_about(solved, asked, days):
    flood = _weir(solved).decide(f"{asked}-02-10", flows=[300])
    assert flood.inflow[0] == pytest.approx(300 * days * 0.0864)
    assert 99 < flood.turbined_m3s[0] <= 100


def test_without_evidence_the_weather_is_taken_to_be_usual():
    plan = headrace.solve(recorded_valley(monthly_flows(40) ** 2 / 40, last_year=2020), "dp")
    assert {plan.decide(stage, volumes="50%").regime[0] for stage in range(1, 13)} == {"usual"}
