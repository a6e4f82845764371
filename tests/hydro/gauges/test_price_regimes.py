"""Prices with a memory, against the record that they were fitted to."""

import numpy as np
import pandas as pd
import pytest

import headrace
import networks
from forecasts import write
from headrace.scenarios import follow
from persistent import monthly_flows, recorded_valley

YEARS = 30


@pytest.fixture
def yearly():
    prices = monthly_flows(2 * YEARS, persistence=0.93)[-12 * YEARS :]
    months = pd.date_range(end="2026-12-01", periods=len(prices), freq="MS").strftime("%Y-%m")
    pd.DataFrame({"month": months, "price": prices}).to_csv("prices.csv", index=False)
    return prices.reshape(YEARS, 12)


def valley(version=3, **prices):
    changes = {"format": version, "repeat": True, "interest": 0.2, "prices": {"file": "prices.csv"} | prices}
    return recorded_valley(monthly_flows(12), changes)


def warnings(model):
    return " ".join(note.text for note in model.notes if note.warning)


@pytest.mark.parametrize("settings", [{"regimes": 2}, {"regimes": 3}, {"regimes": 3, "outcomes": 5}])
def test_years_vary_as_in_the_record_and_each_stage_keeps_its_mean(yearly, settings):
    model = valley(**settings)
    outcomes, _ = follow(model.outlook, np.random.default_rng(0).random((120, 400)))
    drawn = np.array([model.signals(k % 12).price[outcomes[:, k]] for k in range(120)]).reshape(10, 12, -1)
    assert 0.7 < drawn.mean(axis=1).std() / yearly.mean(axis=1).std() < 1.3
    means = [model.probabilities(t) @ model.signals(t).price for t in range(12)]
    assert means == pytest.approx(yearly.mean(axis=0), rel=0.01)
    beside = model.beside_record()["Prices"]
    assert beside["record"] == pytest.approx([yearly.mean(), yearly.mean(axis=1).std()])
    assert beside["model"][1] == pytest.approx(drawn[3:].mean(axis=1).std(), rel=0.1)
    assert "understated" not in warnings(model)


def test_independent_prices_are_warned_of_and_format_2_has_no_price_regimes(yearly):
    assert "a bad year is understated. To give prices a memory, set `regimes: 3`" in warnings(valley(2, outcomes=3))
    with pytest.raises(headrace.InputError, match="regimes: is a key of format 3"):
        valley(2, regimes=3)
    with pytest.raises(headrace.InputError, match="3 are too many for the 4 whole years"):
        valley(regimes=3, years=[2023, 2026])


@pytest.mark.slow
def test_the_plan_holds_water_back_in_a_cheap_regime_and_is_replayed(yearly):
    model = valley(regimes=2)
    assert model.outlook.regimes[:3] == ("dry_cheap", "dry_dear", "usual_cheap")
    is_dear = yearly[-1, -1] > np.median(model.signals(11).price)
    assert model.outlook.regimes[model.outlook.first].endswith("dear" if is_dear else "cheap")
    headrace.solve(model, "dp").save("policy.npz")
    plan = headrace.load_policy("policy.npz")
    cheap, dear = (plan.decide(3, volumes="50%", inflows=[60], regime=f"usual_{word}") for word in ("cheap", "dear"))
    assert cheap["water_value"][0] < dear["water_value"][0]
    years = plan.backtest(folds=2)
    assert (years["policy"] <= years["perfect_foresight"] + 1e-6).all()


@pytest.mark.slow
@pytest.mark.parametrize("count", [2, 4])
def test_a_forward_price_sets_the_regime_that_the_near_term_ends_in(yearly, count):
    saved = headrace.solve(valley(regimes=count), "dp")
    for price, level in ((1, 0), (500, count - 1)):
        outlook = saved.replan(write(date="2027-04-01", volumes="50%", prices=[price])).model.outlook
        assert set(outlook.laws[0].following[outlook.laws[0].chances > 0] % count) == {level}


def test_a_network_with_prices_alone_has_their_regimes(yearly):
    dated = {"horizon": {"start": "2027-01-01", "stages": 12}, "prices": {"file": "prices.csv", "regimes": 3}}
    content = networks.plain(hours=None, stages=None, markets=[{"name": "Spot", "bus": "Town", "sell": 50}], **dated)
    weather = headrace.load(networks.write(content)).weather
    assert weather.regimes == ("cheap", "middling", "dear")
    assert (np.diag(weather.laws[5].moves()) > 0.7).all()
