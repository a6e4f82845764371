"""Answers in a planner's terms: dates, gauges, percents, the summary, the workbook and the cuts."""

import re
from datetime import date
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest

import headrace
from commands import IN_TURN, QUICK, refused, result, rows, run
from headrace import InputError
from headrace.plans.presentation import findings_of
from headrace.plans.summary import summary
from persistent import LAKE, monthly_flows, recorded_valley
from problems import build

WEIR = {"name": "St. Anne", "capacity": 0, "initial": 0, "turbine": {"max_flow": 80, "power": 72}}


def two_dams(**settings):
    columns = {"St. Anne": {"column": "lake", "scale": 1.5}}
    inflows = {"file": "flows.csv", "unit": "m3/s", "cumulative": True, "columns": columns}
    changes = {"dams": [LAKE | {"downstream": "St. Anne", "min_volume": 100}, WEIR], "inflows": inflows}
    return recorded_valley(monthly_flows(12), changes, **settings)


def test_a_decision_takes_dates_gauge_readings_and_percents():
    plan = headrace.solve(two_dams(repeat=True, interest=0.05), "dp")
    expected = plan.decide(4, volumes=[250, 0], inflows=[20 * 2.592, 25 * 2.592], regime="dry")
    for stage in ("april", "Apr", "2027-04-17", "2027-04", date(2031, 4, 30)):
        decision = plan.decide(stage, volumes="50%", flows=[20, 30], regime="dry")  # the weir's gauge is scaled by 1.5
        pd.testing.assert_frame_equal(decision.drop(columns="date"), expected.drop(columns="date"))
    local = plan.decide(4, volumes={"lake": "50%"}, flows=[20e3, 25e3], flow_unit="L/s", cumulative=False)
    assert local.inflow_m3s.tolist() == pytest.approx([20, 25])
    assert expected.power_mw.tolist() == pytest.approx(expected.turbined_m3s * [90 / 50, 72 / 80])
    assert expected.water_value_per_mwh[0] == pytest.approx(expected.water_value[0] / (500 + 250))
    cases = plan.decide("today", volumes="50%").query("dam == 'lake'")
    assert (cases.case.tolist(), cases.inflow.is_monotonic_increasing) == (["dry", "usual", "wet"], True)
    assert cases.date.tolist() == [str(date.today().replace(day=1))] * 3
    assert plan.decide(date.today().strftime("%B"), volumes="50%").date[0] == cases.date.iloc[0]
    with pytest.raises(InputError, match="volumes=60%"):
        plan.decide(4)


def test_flows_before_the_start_take_their_own_months_lengths():
    valley = recorded_valley(monthly_flows(12), {"horizon": {"start": "2027-01-01", "stages": 3}, "prices": 1})
    assert valley.gauges().totals(1, [10, 10, 10], None) == pytest.approx(0.864 * np.array([30, 31, 31]))


def test_a_day_outside_a_plan_that_ends_is_refused():
    plan = headrace.solve(two_dams(), "dp")
    with pytest.raises(InputError, match="runs from 2027-01-01 to 2027-12-31"):
        plan.decide("2028-01-01", volumes="50%")
    with pytest.raises(InputError, match="a month of the plan such as january"):
        plan.decide("spring", volumes="50%")
    with pytest.raises(InputError, match="Give the readings as flows="):
        plan.decide(1, inflows=[1, 1], flow_unit="m3/s")


def test_a_decision_starts_from_a_record_that_reaches_it():
    flows = np.append(monthly_flows(30), [1.0] * 12)
    plan = headrace.solve(recorded_valley(flows, last_year=2027), "dp")
    assert "very_dry (from the record)" in plan.decide("2027-06-10", volumes="50%").attrs["heading"]


def test_the_price_to_run_above_is_where_the_decision_turns():
    plan = headrace.solve(two_dams(regimes=1), "dp")
    for price in (35, 45):
        left = plan.decide(2, volumes=[300, 0], inflows=[0, 0], price=price).volume_end[0]
        curve = plan.water_values().query("stage == 2").set_index("volume").run_above_price
        assert left == 300 or curve[left] <= price
        assert left <= 300 - 120 or curve[left - 4] >= price


def test_the_summary_by_hand():
    # Half the time there is nothing for the duty of 1. Otherwise 2 are turbined, for 6 of energy at 10, and 1 spills.
    dam = {"name": "a", "capacity": 0, "initial": 0, "turbine": {"max": 2}, "energy": 3}
    stages = [{"price": 10, "outcomes": [{"inflow": [0]}, {"inflow": [3]}]}]
    plan = headrace.solve(build({"dams": [dam | {"min_release": 1, "shortfall_penalty": 7}], "stages": stages}), "dadp")
    found = findings_of(plan, plan.simulate(100))
    assert [found.by_unit[f"horizon_{name}"][0] for name in ("energy", "revenue", "spilled")] == [3, 30, 0.5]
    assert (found.soft_constraints["duty"], found.soft_constraints["missed_at_least_once_percent"]) == (
        ["min_release"],
        [50],
    )
    assert found.record["worst_5_percent"] == -7
    wide = found.record | {"bound": 100.0, "value": 80.0, "value_ci95": 5.0, "gap": 0.2}
    assert "at most 25.0 better" in " ".join(summary(wide))
    assert "Try solver=auto" in " ".join(summary(wide))


def test_exported_cuts_give_the_policys_values_up_to_a_constant():
    valley = two_dams()
    plan = headrace.solve(valley, "sddpc", iterations=20)
    cuts, stocks = plan.cuts().query("stage == 5 and regime == 'wet'"), np.array([[0, 0], [30, 0], [75, 0]])
    exported = [(cuts.intercept + cuts.slope * volume).min() for volume in valley.volumes(stocks)[:, 0]]
    assert exported == pytest.approx(plan.policy.future_value(valley, 4, np.full(3, 2), stocks))
    with pytest.raises(InputError, match=r"no cuts.*solver=sddpc"):
        headrace.solve(valley, "dp").cuts()


@pytest.mark.slow
def test_a_what_if_is_one_command():
    two_dams()
    words = ["-m", "valley_file=valley.yaml", "solver=dp", "dams.St. Anne.turbine.scale=1,0.5", "hydra.sweep.dir=s"]
    assert re.search(r"What each change is worth.*\n.*scale=0.5 is worth.* EUR", run(*words, IN_TURN, *QUICK))
    same, halved = rows("s/what_if.csv")
    assert (halved["change"], float(same["worth"])) == ("dams.St. Anne.turbine.scale=0.5", 0)
    exact = result("s/1")["bound"] - result("s/0")["bound"]
    assert abs(float(halved["worth"]) - exact) < 2 * float(halved["worth_ci95"]) < -exact
    page = Path("s/comparison.html").read_text(encoding="utf-8")
    assert ("What each change is worth" in page, "Time against dams" in page, page.count("<img")) == (True, False, 1)
    book = openpyxl.load_workbook("s/0/results.xlsx")
    assert {"water value (EUR/hm³)", "water value (EUR/MWh)", "date"} <= {
        cell.value for cell in book["water_values"][1]
    }
    assert "Give stage= or date=" in refused("task=decide", "policy=s/0", "stage=1", "date=2027-01-01")


def test_separate_runs_say_what_differs():
    run("valley=confluence", "solver=dp", "hydra.run.dir=r/a", *QUICK)
    name = headrace.load("confluence").units[0].name
    run("valley=confluence", "solver=dp", f"dams.{name}.energy=9", "hydra.run.dir=r/b", *QUICK)
    path = Path("r/b/result.json")
    path.write_text(path.read_text().replace(result("r/b")["provenance"]["machine"], "another"))
    output = run("task=compare", "runs=r", "hydra.run.dir=c")
    assert [row["change"] for row in rows("c/what_if.csv")] == ["as it is", f"dams.{name}.energy=9"]
    assert "differ in their machine" in output
    assert "differ in their version" not in output
