"""How sure a water value is, and what a perfect forecast would be worth."""

import numpy as np
import pytest

import headrace
import networks
from persistent import LAKE, monthly_flows, recorded_valley


def recorded_network(**changes):
    recorded_valley(monthly_flows(12))
    content = networks.plain(
        hours=None,
        stages=None,
        horizon={"start": "2027-01-01", "stages": 12},
        inflows={"file": "flows.csv", "unit": "m3/s", "columns": {"Upper": "lake"}},
        buses=[{"name": "Town", "demand": 45, "unserved_cost": 1000}],
        generators=[{"name": f"unit {k}", "bus": "Town", "capacity": 5, "cost": 20 + 15 * k} for k in range(6)],
    )
    return headrace.load(networks.write(content | changes))


def test_the_range_of_a_water_value_holds_a_long_solves_and_narrows():
    model = recorded_network()
    short, long = (headrace.solve(model, "sddpc", iterations=count, tolerance=0).decide(1) for count in (3, 150))
    rough, fine = (table.filter(like="water_value").dropna().to_numpy().T for table in (short, long))
    assert ((rough[1] <= fine[0]) & (fine[0] <= rough[2])).all()
    assert np.sum(fine[2] - fine[1]) < 0.2 * np.sum(rough[2] - rough[1])
    assert "have not settled" in short.attrs["heading"] and "have settled" in long.attrs["heading"]


def test_spare_time_narrows_the_first_water_values():
    model = recorded_network()
    stalled, settled = (headrace.solve(model, "sddpc", tolerance=0.01, patience=2, settle=s) for s in (None, 1e-3))
    widths = [
        np.diff(plan.decide(1).filter(like="_water_value").dropna().to_numpy()).sum() for plan in (stalled, settled)
    ]
    assert widths[1] < 0.5 * widths[0] and settled.bound <= stalled.bound


def test_water_values_at_given_volumes_agree_with_a_decision():
    plan = headrace.solve(headrace.load("confluence"), "dp")
    for _, decision in plan.decide(2, volumes="100%").groupby("case"):
        table = plan.water_values(dict(zip(decision["dam"], decision["volume_end"]))).query("stage == 2")
        both = decision.merge(table, left_on=["dam", "volume_end"], right_on=["dam", "volume"])
        assert len(both) > 1 and both["water_value_x"].tolist() == pytest.approx(both["water_value_y"].tolist())
    plan = headrace.solve(headrace.load("waitaki", regimes=3), "sddpc", iterations=60)
    lakes = plan.decide(1).query("case == 'usual'").dropna(subset="volume_end_hm3")
    table = plan.water_values(dict(zip(lakes["part"], lakes["volume_end_hm3"]))).query("stage == 1")
    both = lakes.merge(table, left_on=["part", "next_regime", "volume_end_hm3"], right_on=["part", "regime", "volume"])
    inside = both.query("part in ('Lake Pukaki', 'Lake Tekapo')")
    assert inside["water_value"].tolist() == pytest.approx(inside["water_value_per_hm3"].tolist(), rel=0.05)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["dp", "sddpc", "dadp", "network"])
def test_a_perfect_short_forecast_lies_between_the_policy_and_perfect_foresight(kind):
    small = {"volume_step": 1, "dams": [LAKE | {"capacity": 100, "initial": 50}]}
    model = recorded_network() if kind == "network" else recorded_valley(monthly_flows(10), small)
    plan = headrace.solve(model, "sddpc" if kind == "network" else kind, iterations=30)
    years = plan.backtest(foresight=3)
    assert (years["short_foresight"] <= years["perfect_foresight"] + 1e-3).all()
    assert years["short_foresight"].mean() > years["policy"].mean()
    if kind == "network":
        whole, none = (plan.backtest(foresight=stages) for stages in (12, 1))
        assert whole["short_foresight"].tolist() == pytest.approx(whole["perfect_foresight"].tolist(), rel=1e-6)
        assert none["short_foresight"].tolist() == pytest.approx(none["policy"].tolist(), rel=1e-3)
