"""What a network's plan tells: decisions, water values, summaries and files."""

import json
from pathlib import Path

import pytest
from hypothesis import given

import headrace
from headrace import InputError
from headrace.plans.exact import exact_value
from headrace.plans.presentation import findings_of
from headrace.plans.summary import headlines, summary
from networks import CASES, PLAIN, network, plain, random_network
from problems import seeds

UPPER = PLAIN["lakes"][0]


def _figure(decision, part, column):
    return decision.loc[decision.part == part, column].dropna().item()


def test_a_decision_by_hand():
    """An hm3 makes 1/0.0036 MWh, and so is worth 36 a MWh at the end: less than gas."""
    plan = headrace.solve(network(plain(lakes=[UPPER | {"elevation": [[0, 400], [100, 420]]}])))
    for volumes in ({"upper": 50}, "50%", ["410 m"]):
        ample = plan.decide(2, volumes=volumes, inflows={"Upper": 10})
        assert _figure(ample, "Station", "flow_m3s") == pytest.approx(80)
        assert _figure(ample, "Upper", "volume_end_hm3") == pytest.approx(50 - 70 * 0.36)
        assert _figure(ample, "Town", "price_per_mwh") == pytest.approx(36)
        assert _figure(ample, "Upper", "water_value_per_hm3") == pytest.approx(10_000)
    short = plan.decide(2, volumes=[0], inflows=10, demand=100, available={"Gas": 0.5})
    assert (_figure(short, "Town", "unserved_mw"), _figure(short, "Town", "price_per_mwh")) == pytest.approx((60, 1000))


def test_water_on_its_way_and_the_last_inflow_can_be_given():
    ways = [
        {"name": "Canal", "from": "Upper", "to": "Intake", "delay": 100},
        PLAIN["waterways"][0] | {"from": "Intake"},
    ]
    content = plain(waterways=ways, junctions=[{"name": "Intake"}], lakes=[UPPER | {"carry": 0.5, "last_inflow": 0}])
    decision = headrace.solve(network(content)).decide(
        2, volumes=[0], last_flow={"Canal": 33}, last_inflow={"Upper": 8}
    )
    wet = decision[decision.case == "wet"]
    assert (_figure(wet, "Station", "flow_m3s"), _figure(wet, "Upper", "inflow_m3s")) == pytest.approx((33, 44))


@pytest.mark.parametrize(
    ("figures", "message"),
    [
        ({}, "Give the volumes of Upper"),
        ({"volumes": [101]}, "give 0 to 100"),
        ({"volumes": ["410 m"]}, "needs the lake's `elevation`"),
        ({"volumes": [1], "inflows": {"Uper": 1}}, "Upper"),
        ({"volumes": [1], "inflows": {}}, "give those of Upper"),
        ({"volumes": [1], "price": 3}, "nothing that takes it"),
        ({"volumes": [1], "flows": [3]}, "not known to a network"),
    ],
)
def test_a_decision_refuses_wrong_figures(figures, message):
    with pytest.raises(InputError, match=message):
        headrace.solve(network(plain())).decide(2, **figures)


def test_water_values_by_hand():
    values = headrace.solve(network(plain(lakes=[UPPER | {"initial": 100}]))).water_values()
    assert values[["water_value", "water_value_per_mwh"]].iloc[-1].tolist() == pytest.approx([10_000, 36])


def test_the_summaries_by_hand():
    """The plant is behind a line of 10 MW, and gas gives 60 of the 80 that are wanted."""
    station, line = (
        PLAIN["waterways"][0] | {"bus": "Hills"},
        {"name": "Link", "from": "Hills", "to": "Town", "capacity": 10},
    )
    plan = headrace.solve(network(plain(waterways=[station], buses=[*PLAIN["buses"], {"name": "Hills"}], lines=[line])))
    findings = findings_of(plan, plan.simulate(100))
    found = {name.removeprefix("summary_"): table for name, table in findings.summaries.items()}
    assert found["prices"]["mean_per_mwh"] == pytest.approx([1000, 36])
    assert found["generation"]["horizon_mwh"] == pytest.approx([2000, 12_000])
    assert (found["congestion"]["hours_full_percent"], found["congestion"]["horizon_rent"][0]) == (
        [100, 0],
        pytest.approx(1_928_000),
    )
    assert [found["shortage"][key][0] for key in ("chance_percent", "horizon_mwh", "deepest_mw")] == pytest.approx(
        [100, 2000, 10]
    )
    assert findings.record["value"] == pytest.approx(-2_348_000)
    assert summary(findings.record)[1].startswith("The policy costs 2.3480 ± ")


@pytest.mark.parametrize("seed", range(8))
def test_a_saved_plan_is_the_same_plan_and_has_a_report(seed):
    plan = headrace.solve(network(random_network(seed)), "sddpc")
    plan.save("policy.npz")
    opened = headrace.load_policy("policy.npz")
    assert (opened.fingerprint, opened.simulate(20).value) == (plan.fingerprint, plan.simulate(20).value)
    if seed < 3:
        opened.report("report.html", opened.simulate(20))
        assert all(title in Path("report.html").read_text("utf-8") for title in ("The rivers", "The grid", "Shortage"))


@pytest.mark.parametrize("case", ["all_but_risk", "plain"])
def test_a_network_is_exported_as_the_same_problem(case):
    headrace.write_sof(model := headrace.load(CASES / f"{case}.yaml"), "network.sof.json")
    assert json.loads(Path("network.sof.json").read_text())["version"] == {"major": 1, "minor": 0}
    assert headrace.solve(headrace.load("network.sof.json")).bound == pytest.approx(headrace.solve(model).bound)


def test_an_open_river_is_not_reported_as_spill():
    ways = [{"name": "River", "from": "Upper", "to": "Intake"}, PLAIN["waterways"][0] | {"from": "Intake"}]
    decision = headrace.solve(network(plain(waterways=ways, junctions=[{"name": "Intake"}]))).decide(
        2, volumes=[50], inflows=[0]
    )
    assert (_figure(decision, "River", "flow_m3s"), _figure(decision, "Upper", "spill_m3s")) == pytest.approx((80, 0))


def test_saved_water_values_give_a_batterys_worth_by_hand():
    """It moves 1,000 MWh in each stage from the night, when gas is to spare, to the peak, when power is short."""
    town = PLAIN["buses"][0] | {"demand": {"peak": 200, "night": 0}}
    content = plain(blocks={"peak": 0.5, "night": 0.5}, buses=[town], lakes=[UPPER | {"initial": 0}])
    (plan := headrace.solve(network(content))).save("policy.npz")
    battery = {"Battery": {"bus": "Town", "capacity": 1000, "cycles": 1, "max_input": 50, "max_output": 50}}
    changed = headrace.solve(network(content, stores=battery), "saved", policy_file="policy.npz")
    assert (changed.bound, changed.policy_from) == (None, "sddpc")
    assert changed.simulate(100).value - plan.simulate(100).value == pytest.approx(2 * 1000 * (1000 - 50))
    with pytest.raises(InputError, match="other stages"):
        headrace.solve(network(content | {"stages": PLAIN["stages"] * 2}), "saved", policy_file="policy.npz")


def test_the_water_left_at_the_end_is_shown_apart():
    lake = {"name": "Upper", "capacity": 100, "initial": 90, "final_value": 20_000}
    content = plain(lakes=[lake], stages=[{"outcomes": [{}]}] * 2, discount=0.5)
    plan = headrace.solve(network(content))
    record = findings_of(plan, plan.simulate(10)).record
    # Discounted, the water is worth 18 and then 36 for each MWh, which is less than gas: 28.8 hm3 go in each stage.
    assert (record["value"], record["end_value"]) == pytest.approx(((90 - 57.6) * 5000,) * 2)
    content["lakes"] = [lake | {"final_value": 100_000}]
    plan = headrace.solve(network(content))
    record = findings_of(plan, plan.simulate(10)).record
    left, gas = (90 - 14.4) * 25_000, 1.5 * 60 * 100 * 50
    assert (record["value"], record["end_value"]) == pytest.approx((left - gas, left))
    assert [figure[:2] for figure in headlines(record)[:2]] == [
        ("Expected cost", "450,000"),
        ("Water left at the end", "1.89 million"),
    ]
    assert "policy earns" not in " ".join(summary(record))
    short = record | {"bound": record["value"] + 4500, "bound_kind": "upper", "gap": 0.003}
    assert "Without the water left at the end, the gap is 1.00% of the cost." in summary(short)


@given(seeds)
def test_saved_values_lose_nothing_on_the_network_that_they_were_solved_for(seed):
    model = network({key: part for key, part in random_network(seed).items() if key != "risk"})
    (plan := headrace.solve(model, n_jobs=1)).save("policy.npz")
    again = headrace.solve(model, "saved", policy_file="policy.npz")
    assert exact_value(model, again.policy, nested=True) == pytest.approx(plan.bound, rel=5e-4, abs=1e-3)


def test_water_values_say_where_a_large_plan_has_not_been():
    values = headrace.solve(network(plain(stages=PLAIN["stages"] * 10)), "sddpc").water_values().query("stage == 1")
    visited = values.query("basis == 'visited'").volume
    assert set(values.basis) == {"visited", "unvisited"} and visited.max() <= 18 + 14.4 + 1.25
