"""The recorded years in one run."""

import numpy as np
import pandas as pd
import pytest

import headrace
import rivers
from headrace import InputError
from headrace.plans.backtest import backtest
from headrace.plans.presentation import findings_class
from persistent import monthly_flows, recorded_valley


def _replayed(plan, continuous, foresight=None):
    replay = findings_class(plan.model).replay(plan.model, None, continuous)
    return backtest(plan, replay, None, headrace.Context, foresight)


@pytest.mark.parametrize("solver", ["dp", "dadp", "sddpc"])
def test_a_valleys_year_starts_with_the_lake_that_the_last_one_left(solver):
    plan = headrace.solve(recorded_valley(monthly_flows(12)), solver, iterations=20)
    apart, whole = _replayed(plan, False), _replayed(plan, True)
    steps = pd.DataFrame(whole.trajectories)
    assert steps.volume_start[1:].tolist() == pytest.approx(steps.volume_end[:-1].tolist())
    assert (pd.DataFrame(apart.trajectories).query("stage == 1").volume_start == 200).all()
    assert list(whole.years) == list(apart.years) and whole.years["policy"][0] == pytest.approx(
        apart.years["policy"][0]
    )
    assert np.all(whole.years["policy"] <= np.array(whole.years["perfect_foresight"]) + 1e-3)


def test_a_networks_regime_and_water_run_on_as_if_the_years_were_one_horizon():
    record = rivers.flows(12)
    plan = headrace.solve(rivers.network(record, regimes=3, repeat=False), "sddpc", iterations=10)
    steps = pd.DataFrame(_replayed(plan, True).trajectories)
    for first in range(12, len(steps), 12):
        last, volumes = steps.iloc[first - 1], {name: steps[f"{name}.volume"][first - 1] for name in ("North", "South")}
        decided = plan.decide(1, volumes=volumes, regime=last.next_regime, inflows=record.iloc[first].to_dict())
        assert decided.next_regime[0] == steps.next_regime[first]
        flows = steps.loc[first, ["South.inflow", "South plant.flow[all]", "South.spill[all]"]] @ np.array([1, -1, -1])
        assert steps["South.volume"][first] == pytest.approx(volumes["South"] + flows * 31 * 0.0864)


def test_a_horizon_of_two_years_takes_each_recorded_year_once_and_a_gap_is_told():
    record = rivers.flows(14)
    record.loc["2019-05"] = np.nan
    plan = headrace.solve(rivers.network(record, stages=24, repeat=False), "sddpc", iterations=3)
    replayed = _replayed(plan, True, foresight=2)
    assert replayed.years["year"] == ["2013", "2015", "2017", "2020", "2022", "2024"]
    assert "The record has 1 gap" in replayed.summary(plan.model)


def test_stages_that_make_no_whole_year_cannot_run_in_one_piece():
    plan = headrace.solve(rivers.network(stages=6, repeat=False), "sddpc", iterations=1)
    with pytest.raises(InputError, match="whole years"):
        plan.backtest(continuous=True)
