"""Throwing power away never pays unless the file says so, and a plan that does it is warned of."""

import pytest
from hypothesis import given

import exact_network
import headrace
from networks import network, plain, random_network
from problems import seeds

ONE_STAGE = [{"outcomes": [{}]}]
PUMPED = {
    "hours": 168,
    "blocks": {"peak": 0.5, "noon": 0.2, "night": 0.3},
    "stages": ONE_STAGE,
    "lakes": [
        {"name": "Top", "capacity": 2, "initial": 1, "spill_to": "Low"},
        {"name": "Low", "capacity": 9, "initial": 5},
    ],
    "waterways": [
        {"name": "Turbine", "from": "Top", "to": "Low", "max_flow": 50, "power": 100, "bus": "Site"},
        {"name": "Pump", "from": "Low", "to": "Top", "max_flow": 12, "power": -30, "bus": "Site"},
    ],
    "buses": [{"name": "Site"}],
    "markets": [
        {"name": "Spot", "bus": "Site", "price": {"peak": 80, "noon": -25, "night": 60}, "sell": 120, "buy": 120}
    ],
}


def solved(content):
    plan = headrace.solve(network(content), n_jobs=1)
    return plan.bound, " ".join(remark for remark in plan.remarks if remark.startswith("Warning"))


def test_only_the_pump_buys_at_a_negative_price():
    by_hand = 80 * 2 * (1 / 0.0036 + 12 * 84) + 25 * 30 * 33.6 - 60 * 30 * 50.4
    assert solved(PUMPED) == (pytest.approx(by_hand), "")
    bound, warning = solved(PUMPED | {"buses": [{"name": "Site", "surplus_cost": 0}]})
    assert bound == pytest.approx(by_hand + 25 * 90 * 33.6)
    assert "dumps surplus power at Site" in warning and "3,000 MWh" in warning


def test_a_negative_price_that_only_a_decision_gives_is_not_dumped_either():
    content = PUMPED | {"markets": [PUMPED["markets"][0] | {"price": 50}]}
    decision = headrace.solve(network(content)).decide(1, price={"Spot": -400})
    assert decision.surplus_mw.max() == 0 and decision.query("part == 'Spot'").power_mw.max() == pytest.approx(30)


def test_what_must_run_is_dumped_for_nothing_and_warned_of():
    content = plain(generators=[{"name": "Coal", "bus": "Town", "capacity": 90, "min_output": 90, "cost": 10}])
    bound, warning = solved(content | {"stages": ONE_STAGE})
    assert bound == pytest.approx(18 * 10_000 - 90 * 100 * 10) and "1,000 MWh" in warning


@given(seeds)
def test_left_out_the_cost_is_as_good_as_a_prohibitive_one(seed):
    content = {key: part for key, part in random_network(seed).items() if key != "risk"}
    for unit in content["generators"]:
        unit["min_output"] = 0
    for outcome in (outcome for stage in content["stages"] for outcome in stage["outcomes"]):
        outcome.pop("demand", None)
    prohibitive = content | {"buses": [bus | {"surplus_cost": 1e7} for bus in content["buses"]]}
    for bus in content["buses"]:
        del bus["surplus_cost"]
    bound, warning = solved(content)
    assert bound == pytest.approx(exact_network.optimum(prohibitive), rel=1e-6, abs=1e-3) and "dumps" not in warning


def test_power_that_is_burnt_in_a_line_or_spilled_from_a_battery_is_warned_of():
    grid = {
        "hours": 24,
        "stages": ONE_STAGE,
        "buses": [{"name": "Coast"}, {"name": "Hills", "demand": 9.5, "unserved_cost": 3000}],
        "lines": [{"name": "Link", "from": "Coast", "to": "Hills", "capacity": 400, "loss": 0.05}],
        "markets": [{"name": "Spot", "bus": "Coast", "price": -50, "buy": 100}],
    }
    assert "both ways at once through Link" in solved(grid)[1]
    grid["lines"][0]["cost"] = 50
    assert solved(grid) == (pytest.approx(0, abs=1e-6), "")
    battery = {"name": "Battery", "bus": "Coast", "capacity": 10, "max_input": 5, "max_output": 5, "cycles": 9}
    assert "charges and spills Battery" in solved(grid | {"stores": [battery]})[1]
    assert solved(grid | {"stores": [battery | {"spill_cost": 60}]}) == (pytest.approx(500), "")
