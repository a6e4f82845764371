"""What a shortened stage, a few days out, a forward price and a last inflow do to the saved stages."""

import pandas as pd
import pytest

import headrace
import networks
from forecasts import write
from persistent import LAKE, monthly_flows, recorded_valley

WEEKLY = {"hours": None, "horizon": {"start": "2027-01-04", "stages": 52, "step": "week"}}


def first(plan, quantity):
    return plan.changes().set_index("quantity").loc[quantity, "new_plan"]


@pytest.mark.parametrize("turbine", [{"levels": [0, 120]}, {"max": 120, "step": 120}])
@pytest.mark.parametrize(
    ("keys", "turbined"),
    [
        ({"date": "2027-04-11"}, 80),
        ({"date": "2027-04-01", "outages": [{"name": "lake", "from": "2027-04-10", "to": "2027-04-12"}]}, 108),
        ({"date": "2027-04-01", "outages": [{"name": "lake", "to": "2027-04-30", "available": 0.5}]}, 0),
    ],
)
def test_a_turbine_with_levels_runs_at_them_for_the_days_that_it_has(turbine, keys, turbined):
    saved = headrace.solve(recorded_valley(monthly_flows(12), {"dams": [LAKE | {"turbine": turbine}]}), "dp")
    saved.replan(write(volumes="100%", prices=[1e6], **keys)).save("new.npz")
    plan = headrace.load_policy("new.npz")
    assert first(plan, "turbined") == pytest.approx(turbined)
    assert set(plan.simulate(20).trajectories()["turbined"]) == {turbined}


def test_a_turbine_s_curve_shrinks_with_the_stage():
    lake = LAKE | {"turbine": {"max": 120, "curve": [[0, 0], [60, 10], [120, 120]]}}
    saved = headrace.solve(recorded_valley(monthly_flows(12), {"dams": [lake]}), "dp")
    steps = saved.replan(write(date="2027-04-21", volumes="100%", prices=[1e6])).simulate(20).trajectories()
    assert steps[["turbined", "energy"]].to_numpy() == pytest.approx(40)


def test_a_store_s_cycles_shrink_with_the_stage():
    battery = {"name": "Battery", "bus": "Town", "capacity": 10, "initial": 0, "max_output": 50, "max_input": 50}
    market = {"name": "Spot", "bus": "Town", "sell": 500, "buy": 500, "price": {"peak": 100, "night": 20}}
    content = networks.plain(
        **WEEKLY,
        stages=None,
        blocks={"peak": 0.5, "night": 0.5},
        markets=[market],
        stores=[battery | {"cycles": 14, "efficiency": 0.5}],
    )
    saved = headrace.solve(networks.network(content), "sddpc", iterations=3)
    saved.replan(write(date="2027-04-10", volumes={"Upper": "50%", "Battery": 0})).save("new.npz")
    changes = headrace.load_policy("new.npz").changes().set_index(["part", "quantity"])
    assert 48 * changes.loc[("Battery", "power_mw"), "new_plan"] == pytest.approx(-0.5 * 4 * 10 / 0.5)


def near_term(content, **keys):
    saved = headrace.solve(networks.network(content), "sddpc", iterations=2)
    return saved.replan(write(volumes={"Upper": "50%"}, **keys), iterations=1).model


@pytest.mark.parametrize(("day", "days"), [("2028-04-03", 7), ("2028-02-28", 7), ("2030-01-02", 5), ("2028-01-02", 1)])
def test_a_week_starts_on_the_plan_s_weekday_in_every_year(day, days):
    content = networks.plain(**WEEKLY, stages=None, repeat=True, interest=0.5)
    assert near_term(content, date=day, stages=2).spec.hours[:2] == [24 * days, 168]


def test_a_site_that_the_ensemble_leaves_out_carries_on_its_last_inflow():
    weir = {"name": "Weir", "spill_to": "Upper", "inflow": 5, "carry": 0.5, "last_inflow": 10}
    pd.DataFrame({"date": ["2027-01-11", "2027-01-18"], "Upper": 20}).to_csv("flows.csv", index=False)
    keys = {"date": "2027-01-11", "inflows": {"file": "flows.csv", "unit": "m3/s"}, "last_inflow": {"Weir": 50}}
    model = near_term(networks.plain(**WEEKLY, stages=None, junctions=[weir]), **keys)
    assert [stage.outcomes[0].inflow["Weir"] for stage in model.spec.stages[:2]] == pytest.approx([30, 20])
