"""Networks from records: what is read, what is fitted, and backtests."""

from importlib import resources

import numpy as np
import pandas as pd
import pytest

import exact_network
import headrace
from headrace import InputError
from headrace.plans.presentation import findings_class
from headrace_plugins.hydro.records import autoregression
from networks import PLAIN, plain, write

MONTHS = {"start": "2027-01-01", "stages": 12, "step": "month"}


def _recorded(years=30, repeat=True, **inflows):
    random, level, flows = np.random.default_rng(0), 0.0, []
    for month in range(12 * years):
        level = 0.8 * level + 0.6 * random.normal()
        flows.append((35 + 15 * np.sin(month * np.pi / 6)) * np.exp(0.4 * level))
    pd.DataFrame(
        {"date": pd.date_range(f"{2027 - years}-01-01", periods=len(flows), freq="MS"), "Upper": flows}
    ).to_csv("flows.csv", index=False)
    lakes = [PLAIN["lakes"][0] | {"capacity": 400, "initial": 200}]
    records = {"file": "flows.csv", "unit": "m3/s"} | inflows
    return plain(
        hours=None, stages=None, lakes=lakes, horizon=MONTHS | {"repeat": repeat}, interest=0.5, inflows=records
    )


def test_new_zealand_with_one_regime_has_each_recorded_week_as_an_outcome():
    path = resources.files("headrace_conf") / "networks" / "new_zealand.yaml"
    independent = headrace.load("new_zealand", regimes=1)
    for ours, theirs in zip(independent.spec.stages, exact_network.load(path)["stages"], strict=True):
        ours, theirs = (
            pd.DataFrame(rows)
            for rows in ([o.inflow for o in ours.outcomes], [o["inflow"] for o in theirs["outcomes"]])
        )
        assert np.sort(ours[theirs.columns], axis=0) == pytest.approx(np.sort(theirs, axis=0), abs=1e-6)


@pytest.mark.parametrize(
    "weather", [{"regimes": 5}, {"memory": "autoregressive", "outcomes": 30}, {"memory": "autoregressive"}]
)
def test_fitted_weather_keeps_the_mean_and_the_spread_of_years(weather):
    model = headrace.load(write(_recorded(**weather)))
    table = findings_class(model).beside_record(model)["Inflows over the horizon"]
    mean, spread = (table["model"] / table["record"])[:2]
    assert (mean, spread) == (pytest.approx(1), pytest.approx(1, abs=0.2))
    figures = [(o.carry or {}).get("Upper", 0) for stage in model.spec.stages for o in stage.outcomes]
    assert min(figures + [o.inflow["Upper"] for stage in model.spec.stages for o in stage.outcomes]) >= 0


def test_the_autoregressions_exact_moments_are_those_of_its_simulation():
    years = np.exp(0.2 * np.random.default_rng(0).normal(size=(40, 12, 2)).cumsum(axis=1))
    years[:, 3, 0] = 0  # a dry season
    fitted = autoregression.fit(years, np.arange(40) > 0, 40, 12)
    (means, variances, _, so_far), simulated = fitted.moments(), fitted.simulate(2000, 20).reshape(-1, 12)
    assert means == pytest.approx(years.sum(axis=2).mean(axis=0))
    assert (*variances, so_far[-1]) == pytest.approx((*simulated.var(axis=0), simulated.sum(axis=1).var()), rel=0.1)


def test_a_lake_whose_column_may_be_misspelt_is_refused():
    content = _recorded()
    pd.read_csv("flows.csv").assign(Lowr=3.5).to_csv("flows.csv", index=False)
    with pytest.raises(InputError, match="no column named 'Lower'"):
        headrace.load(write(content | {"lakes": [*content["lakes"], {"name": "Lower", "capacity": 1}]}))
    notes = headrace.load(write(content | {"junctions": [{"name": "Lower"}]})).notes
    assert any(note.warning and "Lowr" in note.text and "`columns: {Lower: null}`" in note.text for note in notes)
    content["inflows"]["columns"] = {"Lower": None}
    notes = headrace.load(write(content | {"junctions": [{"name": "Lower"}, {"name": "Weir", "inflow": 1}]})).notes
    assert not any(note.warning for note in notes)


@pytest.mark.parametrize("name", ["waitaki", "new_zealand"])
def test_a_bundled_network_gives_no_warning(name):
    assert not any(note.warning for note in headrace.load(name).notes)


@pytest.mark.parametrize(("repeat", "weather"), [(False, {"regimes": 3}), (True, {"memory": "autoregressive"})])
def test_a_backtest_replays_the_true_flows_and_cannot_beat_foresight(repeat, weather):
    content = _recorded(12, repeat, outcomes=4, **weather)
    headrace.solve(headrace.load(write(content)), "sddpc", iterations=15).save("policy.npz")
    plan = headrace.load_policy("policy.npz")
    seen, blind = plan.backtest(), plan.backtest(folds=2)
    assert (blind.attrs["kind"], list(blind.fold)) == ("out of sample, in 2 folds", [1] * 6 + [2] * 6)
    for years in (seen, blind):
        assert (years.policy <= years.perfect_foresight + 1e-6 * years.policy.abs()).all()
    assert not np.allclose(seen.policy, blind.policy)
    with pytest.raises(InputError, match="solver=saved cannot"):
        headrace.solve(plan.model, "saved", policy_file="policy.npz").backtest(folds=2)
    if not repeat:
        months = pd.read_csv("flows.csv").Upper[:12]
        hours = [24 * days for days in pd.date_range("2027", periods=12, freq="MS").days_in_month]
        first = {"hours": hours, "stages": [{"outcomes": [{"inflow": {"Upper": flow}}]} for flow in months]}
        known = {key: value for key, value in content.items() if key not in ("inflows", "horizon")} | first
        assert seen.perfect_foresight[0] == pytest.approx(exact_network.optimum(known))


def test_a_price_record_serves_the_markets_that_have_no_price():
    dates = pd.date_range("2020-01-01", periods=48, freq="MS")
    pd.DataFrame({"date": dates, "price": 40 + 10 * (dates.year % 2)}).to_csv("prices.csv", index=False)
    content = _recorded(regimes=1, outcomes=2) | {"prices": {"file": "prices.csv", "outcomes": 2}}
    content["markets"] = [{"name": "Spot", "bus": "Town", "sell": 10}]
    for variant in (content, content | {"inflows": None}):
        assert {outcome.price["Spot"] for outcome in headrace.load(write(variant)).spec.stages[3].outcomes} == {40, 50}


def test_a_backtest_takes_years_that_start_in_other_weather_than_the_plan():
    content = _recorded(repeat=False, regimes=7, outcomes=2) | {"initial_regime": "wettest"}
    plan = headrace.solve(headrace.load(write(content)), "sddpc", iterations=3)
    assert plan.model.node_after(0, 0) not in plan.model.reachable
    assert len(plan.backtest()) == 30


@pytest.mark.parametrize(("stages", "repeat"), [(12, True), (24, True), (15, False)])
def test_an_autoregression_knows_the_season_before_its_start(stages, repeat):
    content = _recorded(memory="autoregressive")
    flows = pd.read_csv("flows.csv")
    flows.assign(Upper=flows.Upper * np.where(flows.index % 12 == 11, 0.1, 1)).to_csv("flows.csv", index=False)
    model = headrace.load(write(content | {"horizon": MONTHS | {"stages": stages, "repeat": repeat}}))
    january, december = (flows.Upper[month::12].mean() for month in (0, 11))
    outcomes = model.spec.stages[0].outcomes
    expected = sum(o.probability * (o.inflow["Upper"] + o.carry["Upper"] * 0.1 * december) for o in outcomes)
    table = findings_class(model).beside_record(model)["Inflows over the horizon"]
    assert (expected, table["model"][0]) == pytest.approx((january, table["record"][0]), rel=0.03)


def test_what_an_autoregression_or_a_cumulative_gauge_would_misread_is_refused():
    with pytest.raises(InputError, match="needs a year or more"):
        headrace.load(write(_recorded(memory="autoregressive") | {"horizon": MONTHS | {"stages": 6}}))
    with pytest.raises(InputError, match="already counts its `inflow`"):
        headrace.load(
            write(_recorded(cumulative=True) | {"junctions": [{"name": "Top", "inflow": 3, "spill_to": "Upper"}]})
        )
