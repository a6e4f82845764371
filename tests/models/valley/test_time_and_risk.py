"""Discounts, years that repeat, and views of risk."""

from dataclasses import dataclass

import numpy as np
import pytest

import headrace
from headrace.core import registry
from headrace.plans import tables
from persistent import monthly_flows, recorded_valley
from problems import build
from recorded import backtest, notes

DAM = {"name": "a", "capacity": 1, "initial": 0, "turbine": {"max": 2}}


def test_a_repeating_lake_by_hand():
    # One unit comes in each cheap stage, and is kept for the dear one: 0.9 x 10 in every cycle of 0.81.
    stages = [{"price": price, "outcomes": [{"inflow": [inflow]}]} for price, inflow in ((1, 1), (10, 0))]
    valley = build({"volume_step": 1, "dams": [DAM | {"final_value": 99}], "stages": stages}, repeat=True, discount=0.9)
    assert "final term" in notes(valley)
    for solver in ("dp", "dadp", "sddpc", "auto"):
        plan = headrace.solve(valley, solver)
        assert (plan.bound, plan.simulate(20).value) == pytest.approx((9 / 0.19, 9 / 0.19), rel=1e-3)
    assert plan.water_values().query("volume == 0").water_value.tolist() == pytest.approx([9, 0.9])


def test_interest_follows_the_stages_lengths():
    valley = recorded_valley(monthly_flows(6), interest=0.05)
    assert valley.outlook.discounts[:2] == pytest.approx(1.05 ** -(np.array([31, 28]) / 365.25))
    assert headrace.load("dordogne", interest=0.05, repeat=True).outlook.cycle == pytest.approx(1 / 1.05)


def test_water_that_is_worth_nothing_at_the_end_is_a_warning_whose_cures_work():
    content = {"volume_step": 1, "dams": [DAM], "stages": [{"price": 1, "outcomes": [{"inflow": [1]}]}]}
    (warning,) = build(content).notes
    assert warning.warning
    assert "repeat=true interest=0.05" in warning.text
    for cure in ({"repeat": True, "interest": 0.05}, {"dams": {"a": {"final_value": 1}}}):
        assert not any(note.warning for note in build(content, **cure).notes)


def test_a_risk_measure_is_a_plugin(monkeypatch):
    @dataclass
    class Worst(headrace.RiskMeasure):
        def weights(self, totals, chances):
            return np.eye(len(chances))[np.where(chances > 0, totals, np.inf).argmin(axis=1)]

    monkeypatch.setattr(registry, "_registered", {})
    headrace.register("risk", "worst", Worst)
    stages = [{"price": 10, "outcomes": [{"inflow": [1]}, {"inflow": [2]}]}] * 2
    valley = build({"volume_step": 1, "dams": [DAM], "stages": stages}, risk={"measure": "worst"})
    for solver in ("dp", "sddpc"):
        plan = headrace.solve(valley, solver)
        score = plan.simulate(400)
        assert (plan.bound, score.gap, score.worst_5_percent) == (pytest.approx(20), None, pytest.approx(20))


def test_aversion_to_risk_gives_up_some_of_the_mean_for_the_bad_years():
    dams = {"lake": {"min_release": 55, "shortfall_penalty": 300_000}}
    neutral, averse = (
        headrace.solve(
            recorded_valley(monthly_flows(40), dams=dams, risk={"weight": weight, "tail": 0.3}), "dp"
        ).simulate()
        for weight in (0, 0.5)
    )
    assert averse.value < neutral.value
    assert averse.worst_5_percent > neutral.worst_5_percent


@pytest.mark.parametrize("solver", ["dp", "sddpc"])
def test_a_repeating_backtest_carries_the_volumes_through_the_record(solver):
    valley = recorded_valley(monthly_flows(12), repeat=True, interest=0.05)
    replayed = backtest(headrace.solve(valley, solver, iterations=60))
    years, steps = map(tables.as_frame, replayed[:2])
    assert steps.volume_start.tolist() == [200, *steps.volume_end[:-1]]
    assert years.policy.tolist() == pytest.approx(steps.groupby("year").gain.sum().tolist())
    assert (years.policy <= years.perfect_foresight * (1 + 1e-9)).all()
    assert years.run_of_river.mean() < years.policy.mean()
