"""A plan with indices of wetness: decisions, forecasts, backtests, what-ifs and exports."""

import json
from contextlib import chdir
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import yaml

import headrace
import rivers
from commands import QUICK, refused, run
from headrace import InputError
from headrace.plans import backtest as backtests
from headrace.plans.presentation import findings_class

RECORD = rivers.flows(15)
INDICES = ["wetness_1.index", "wetness_2.index"]


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    with chdir(folder := tmp_path_factory.mktemp("plan")):
        headrace.solve(rivers.network(RECORD, indices=2), "sddpc", iterations=60).save("policy.npz")
    return folder / "policy.npz"


@pytest.fixture
def plan(saved):
    return headrace.load_policy(saved)


def _by_hand(plan, flows):
    """The indices after these months, from usual ones."""
    (groups, rates, _), index = plan.model.stored_records.indices.indices, np.ones(2)
    means = RECORD.groupby(RECORD.index.month).mean()
    for month, row in flows.iterrows():
        index = (1 - rates) * index + rates * (groups @ row) / (groups @ means.loc[month.month])
    return index


def _said(index):
    return f"The wetness before it is {index[0]:.2f}, {index[1]:.2f}"


def _heading(plan, stage="2027-04-01", **figures):
    return plan.decide(stage, volumes="50%", **figures).attrs["heading"]


def test_the_indices_come_from_the_record_if_it_reaches_the_day_and_are_usual_if_not(plan):
    assert _said(_by_hand(plan, RECORD[:"2020-03"])) + " (from the record)" in _heading(plan, "2020-04-01")
    assert _said(_by_hand(plan, RECORD)) + " (the plan's first)" in _heading(plan, 1)
    assert _said([1, 1]) + " (usual, as the record does not run up to it; give past_flows)" in _heading(plan)


def test_past_flows_set_the_indices_in_each_of_their_forms(plan):
    later = 0.5 * rivers.flows(1, last_year=2027)[:3]
    (whole := pd.concat([RECORD, later])).to_csv("recent.csv")
    (1000 * whole).rename(columns={"South": "S"}).to_csv("litres.csv")
    other = {"file": "litres.csv", "unit": "L/s", "columns": {"South": "S"}}
    for past in ({"file": "recent.csv"}, other, later.to_dict("list")):
        assert _said(_by_hand(plan, whole)) + " (from the past flows)" in _heading(plan, past_flows=past)
    means = RECORD.groupby(RECORD.index.month).mean().loc[1:3].set_axis(later.index)
    expected, totals = _said(_by_hand(plan, pd.concat([RECORD, 0.4 * means]))), (0.4 * means.sum(axis=1)).tolist()
    assert expected in _heading(plan, past_flows=totals) and expected in _heading(plan, past_inflows=totals)


def test_a_cumulative_record_is_read_as_one_in_past_flows_too():
    def summed(flows):
        return flows.assign(Weir=flows.Weir + flows.North)

    plan = headrace.solve(rivers.network(summed(RECORD), indices=2, cumulative=True), "sddpc", iterations=1)
    summed(later := rivers.flows(4, seed=3, last_year=2030)).to_csv("recent.csv")
    assert _said(_by_hand(plan, later)) in _heading(plan, "2031-01-01", past_flows={"file": "recent.csv"})


@pytest.mark.parametrize(
    ("figures", "message"),
    [
        ({"past_flows": {"file": "old.csv"}}, "lacks the flows of 2027-03-01 to 2027-03-31.*ends on 2026-12-31"),
        ({"past_flows": {"file": "old.csv", "unti": "cfs"}}, "did you mean 'unit'"),
        ({"past_flows": {"North": [10, 12]}}, "no flow of any of South"),
        ({"past_flows": [10, -3]}, "negative"),
        ({"past_flows": [10], "past_inflows": [10]}, "Give only one"),
        ({"regime": "soggy"}, "give dry, usual, wet"),
        ({"next_regime": "wet"}, "the inflows set the next indices"),
    ],
)
def test_weather_that_cannot_be_read_is_refused(plan, figures, message):
    RECORD.to_csv("old.csv")
    with pytest.raises(InputError, match=message):
        _heading(plan, **figures)


def test_a_decision_takes_measured_inflows_as_they_are_and_expects_less_when_dry(plan):
    inflows = {"North": 20, "Weir": 5, "South": 20}
    dry, wet = (plan.decide(4, volumes="50%", inflows=inflows, regime=level) for level in ("dry", "wet"))
    for decision in (dry, wet):
        assert decision.dropna(subset="inflow_m3s").set_index("part").inflow_m3s.to_dict() == pytest.approx(inflows)
    assert dry.next_wetness_1[0] < wet.next_wetness_1[0]
    dry, wet = (plan.decide(4, volumes="50%", regime=level).groupby("case").sum() for level in ("dry", "wet"))
    assert dry.inflow_m3s["dry"] < dry.inflow_m3s["usual"] < 0.8 * wet.inflow_m3s["usual"]
    assert dry.water_value_per_hm3["usual"] > 1.2 * wet.water_value_per_hm3["usual"]


def test_water_values_are_for_a_dry_a_usual_and_a_wet_index(plan):
    by_level = plan.water_values().groupby("regime")[["water_value", *INDICES]].mean()
    assert by_level.water_value["dry"] > by_level.water_value["usual"] > by_level.water_value["wet"]
    assert by_level.loc["usual", INDICES].tolist() == [1, 1] and (by_level.loc["dry", INDICES] < 0.8).all()
    assert set(INDICES) <= set(plan.cuts().state)


def _replanned(plan, factor, **keys):
    months = pd.date_range("2027-04", periods=2, freq="MS")
    members = [
        {"date": day, "member": k, "North": factor * 20 + k, "Weir": 5, "South": factor * 20}
        for day in months
        for k in (1, 2)
    ]
    pd.DataFrame(members).to_csv("ensemble.csv", index=False)
    forecast = {"date": "2027-04-01", "volumes": "50%", "inflows": {"file": "ensemble.csv", "unit": "m3/s"}} | keys
    Path("week.yaml").write_text(yaml.safe_dump(forecast))
    return plan.replan("week.yaml", iterations=10), pd.DataFrame(members).set_index("date")


def test_a_forecasts_members_move_the_indices(plan):
    (dry, members), (wet, _) = _replanned(plan, 0.3), _replanned(plan, 2)
    for _, path in dry.simulate(20, trajectories=20).trajectories().groupby("scenario"):
        flows = path[[f"{name}.inflow" for name in rivers.GAUGES]].set_axis(members.index.unique())
        assert set(flows["North.inflow"].round(6)) <= set(members.North)
        assert path[INDICES].iloc[-1].tolist() == pytest.approx(_by_hand(plan, flows.set_axis(rivers.GAUGES, axis=1)))
    assert dry.bound < wet.bound
    assert "wetness" not in dry.decide(2, volumes="50%").attrs["heading"].partition("medians")[0]


def test_what_a_forecast_leaves_out_is_as_wet_as_the_indices_lead_one_to_expect(plan):
    def later_flow(level):
        stages = [{"outcomes": [{"inflow": {"North": 20}}]}]
        Path("week.yaml").write_text(yaml.safe_dump({"stage": 4, "volumes": "50%", "regime": level, "stages": stages}))
        return plan.replan("week.yaml", iterations=2).simulate(2).trajectories()["South.inflow"][0]

    assert later_flow("usual") == pytest.approx(RECORD.South[3::12].mean()) and later_flow("dry") < 0.8 * later_flow(
        "usual"
    )


def test_a_forecast_within_a_stage_counts_the_days_that_have_passed(plan):
    days = pd.date_range("2026-01-01", "2027-04-15", name="day")
    (recent := pd.DataFrame(4.0, days, rivers.GAUGES)).to_csv("recent.csv")
    new, _ = _replanned(plan, 1, date="2027-04-16", past_flows={"file": "recent.csv"})
    months = pd.concat([RECORD[:"2025"], recent.resample("MS").mean()])
    start = [new.model.graph.start[new.model.graph.state_names.index(name)] for name in INDICES]
    assert start == pytest.approx((_by_hand(plan, months[:-1]) + _by_hand(plan, months)) / 2)


def test_a_backtest_meets_the_true_flows_and_the_records_indices(plan):
    replay = findings_class(plan.model).replay(plan.model, None, True)
    steps = pd.DataFrame(backtests.backtest(plan, replay, None, headrace.Context, None).trajectories)
    assert steps[[f"{name}.inflow" for name in rivers.GAUGES]].to_numpy() == pytest.approx(RECORD.to_numpy())
    assert steps[INDICES].iloc[-1].tolist() == pytest.approx(_by_hand(plan, RECORD))


def test_folds_are_fitted_without_their_own_years(plan):
    years = plan.backtest(folds=2)
    assert (years.policy <= years.perfect_foresight + 1e-6 * years.policy.abs()).all()
    changed = RECORD.copy()
    changed["2012":"2019"] *= 3
    unseen = [str(year) for year in range(2012, 2020)]
    models = plan.model, rivers.network(changed, indices=2)
    ours, theirs = (findings_class(model).replay(model, 2).refitted(unseen).document() for model in models)
    assert ours["wetness"] == theirs["wetness"] and ours["network"]["stages"] == theirs["network"]["stages"]


def test_a_what_if_runs_by_the_saved_values(plan, saved):
    larger = rivers.network(RECORD, settings={"generators": {"Gas 60": {"capacity": 30}}}, indices=2)
    same, more = (
        headrace.solve(model, "saved", policy_file=str(saved)).simulate(200) for model in (plan.model, larger)
    )
    assert same.value == pytest.approx(plan.simulate(200).value, abs=2 * same.value_ci95) and more.value > same.value


def test_an_export_to_stochoptformat_has_the_same_optimum():
    model = rivers.network(RECORD, stages=3, repeat=False, outcomes=3)
    headrace.write_sof(model, "river.sof.json")
    assert headrace.solve(headrace.load("river.sof.json")).bound == pytest.approx(headrace.solve(model).bound)


@pytest.mark.slow
def test_the_commands_take_indices_a_file_of_past_flows_and_a_backtest_in_one_piece():
    rivers.network(RECORD, regimes=1)
    assert "Warning: The weather understates droughts" in run("task=check", "network_file=network.yaml")
    solve = ["network_file=network.yaml", "memory=indices", "indices=2", "solver.iterations=5", "hydra.run.dir=plan"]
    assert "in one piece" in run("task=backtest", "continuous=true", *solve, *QUICK)
    result = json.loads(Path("plan/result.json").read_text())
    assert (result["format"], result["backtest"]["continuous"]) == (4, True)
    for key in ("past_flows={file:flows.csv}", "past_flows.file=flows.csv"):
        assert "(from the past flows)" in run("task=decide", "policy=plan", "date=2027-01-01", key)
    assert "goes with task=backtest" in refused("continuous=true")
