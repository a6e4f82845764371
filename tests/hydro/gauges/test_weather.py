"""Regimes and random prices, in files and fitted from records."""

import functools
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import headrace
from headrace import InputError
from headrace_plugins.hydro.records.weather import moments
from persistent import monthly_flows, recorded_valley
from recorded import DAYS, notes

REGIMES = """format: 2
regimes: [dry, wet]
dams:
  - {name: a, capacity: 4, initial: 2, turbine: {max: 2}, final_value: 1}
stages:
  - price: 10
    outcomes:
      - {inflow: [0], probability: {dry: 0.8, wet: 0.3}, next: dry}
      - {inflow: [3], probability: {dry: 0.2, wet: 0.7}, next: {dry: dry, wet: wet}}
"""


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("wet: 0.7", "wet: 0.6", r"line 6, stage 1, probability: the probabilities after wet sum to 0.9; make them"),
        ("wet: 0.7", "wet: -0.7", r"line 9, stage 1, outcome 2, probability: -0.7 is negative"),
        ("wet: 0.7", "wett: 0.7", r"line 9, .*'wett' is not a regime; did you mean 'wet'"),
        ("wet: 0.7", "wet: 0.7, WET: 0", r"line 9, .*names a regime twice"),
        ("next: dry", "next: arid", r"line 8, .*next: 'arid' is not a regime; choose from: dry, wet"),
        ("[dry, wet]", "[dry, wet, Dry]", r"line 2, regimes: 'Dry' is repeated"),
        ("[dry, wet]", str(list(range(101))), r"line 2, regimes: 101 entries pass the limit of 100; give fewer"),
        ("regimes: [dry, wet]\n", "", r"line 7, .*'dry' is not a regime; list it under `regimes`"),
        ("format: 2", "format: 1", r"line 2, regimes: is a key of format 2; write `format: 2`"),
        ("dams:", "initial_regime: damp\ndams:", r"line 3, initial_regime: 'damp' is not a regime"),
        ("dams:", "repeat: true\ndams:", r"line 3, repeat: .*multiply to less than 1.*interest"),
        ("dams:", "discount: 5\ndams:", r"line 3, discount: give factors above 0 and at most 1"),
        ("dams:", "discount: [0.9, 0.9]\ndams:", r"line 3, discount: has 2 entries; give 1"),
        ("dams:", "interest: 5\ndams:", r"line 3, interest: is 500% a year; give a share"),
        ("dams:", "risk: {weight: 2, tails: 1}\ndams:", r"line 3, risk: risk.tails is not a setting.*risk.weight=2"),
    ],
)
def test_a_mistake_is_refused_by_line_with_its_cure(old, new, message):
    Path("valley.yaml").write_text(REGIMES.replace(old, new))
    with pytest.raises(InputError, match=message):
        headrace.load("valley.yaml")


def test_splitting_an_outcome_onto_the_lattice_keeps_each_regimes_chances():
    Path("valley.yaml").write_text(REGIMES.replace("inflow: [3]", "inflow: [2.5]").replace("next: dry", "next: wet"))
    valley = headrace.load("valley.yaml", volume_step=1)
    assert valley.outlook.laws[0].chances @ valley.signals(0).supply == pytest.approx([0.2 * 2.5, 0.7 * 2.5])


def _yearly(valley):
    outlook = valley.outlook
    found = moments(outlook.laws, [valley.signals(t).supply for t in range(valley.horizon)], outlook.usual[0])
    return found.means.sum(), np.sqrt(found.so_far[-1])


@pytest.mark.parametrize("persistence", [0.0, 0.6, 0.85])
def test_simulated_years_keep_the_records_mean_and_spread(persistence):
    flows = monthly_flows(60, persistence)
    years = (flows.reshape(-1, 12) * DAYS * 0.0864).sum(axis=1)
    valley = recorded_valley(flows)
    mean, spread = _yearly(valley)
    assert len(valley.outlook.regimes) == 5
    assert mean == pytest.approx(years.mean(), rel=0.005)
    assert 0.85 < spread / years.std() < 1.15
    paths = headrace.solve(valley, "dp").simulate(4000, trajectories=4000, start="mixed").trajectories()
    simulated = paths.groupby("scenario").inflow.sum()
    assert (simulated.mean(), simulated.std()) == (pytest.approx(mean, rel=0.02), pytest.approx(spread, rel=0.06))
    (whole, *_) = valley.beside_record().values()
    assert whole["record"][:2] == pytest.approx([years.mean(), years.std()], rel=1e-3)
    if persistence > 0.8:
        assert _yearly(recorded_valley(flows, regimes=1))[1] < 0.5 * years.std()


def test_a_record_gets_as_many_regimes_as_it_supports_and_format_1_gets_none():
    assert recorded_valley(monthly_flows(12)).outlook.regimes == ("dry", "usual", "wet")
    assert recorded_valley(monthly_flows(40), {"format": 1}).outlook.regimes == ()
    assert recorded_valley(np.full(480, 7.0)).outlook.regimes == ()
    short = recorded_valley(monthly_flows(6))
    assert short.outlook.regimes == ()
    assert "The stages are independent" in notes(short)
    with pytest.raises(InputError, match=r"line \d+, inflows, regimes: 7 are too many for 6 .* give at most 3"):
        recorded_valley(monthly_flows(6), {"inflows": {"file": "flows.csv", "unit": "m3/s", "regimes": 7}})


@pytest.mark.parametrize("horizon", [{"stages": 5}, {"stages": 30}, {"stages": 52, "step": "week"}])
def test_any_horizon_keeps_each_stages_own_mean(horizon):
    changes = {"horizon": {"start": "2027-04-10"} | horizon, "prices": 30}
    with_memory, without = (recorded_valley(monthly_flows(35), changes, regimes=count) for count in (5, 1))
    assert _yearly(with_memory)[0] == pytest.approx(_yearly(without)[0], rel=0.01)


@pytest.mark.parametrize("regimes", [2, 3, 5, 9])
def test_the_most_persistent_record_keeps_its_mean_and_lets_go_of_every_regime(regimes):
    flows = monthly_flows(40, 0.97)
    valley = recorded_valley(flows, regimes=regimes)
    assert _yearly(valley)[0] == pytest.approx((flows.reshape(-1, 12) * DAYS * 0.0864).sum() / 40, rel=0.005)
    year = functools.reduce(np.matmul, [law.moves() for law in valley.outlook.laws])
    assert np.ptp(np.linalg.matrix_power(year, 20), axis=0).max() < 0.01


def test_the_first_regime_and_a_decisions_come_from_the_recent_flows():
    flows = monthly_flows(40)
    flows[-6:] = flows.min()
    valley = recorded_valley(flows)
    assert valley.outlook.regimes[valley.outlook.first] == "very_dry"
    assert recorded_valley(flows[:-12], last_year=2025).outlook.first == 2
    plan = headrace.solve(valley, "dp")
    plan.save("policy.npz")
    plan = headrace.load_policy("policy.npz")
    dry, wet = (plan.decide(2, [total] * 4, volumes=[200], inflows=[40]) for total in (1.0, 900.0))
    assert (dry.regime[0], wet.regime[0]) == ("very_dry", "very_wet")
    assert "very_wet (from the past inflows)" in wet.attrs["heading"]
    assert dry.turbined[0] <= wet.turbined[0]
    assert plan.decide(2, past_flows=[900], volumes=[200], inflows=[40]).regime[0] == "very_wet"
    assert plan.decide(2, volumes=[200], inflows=[40], regime="very_wet").turbined[0] == wet.turbined[0]
    values = plan.water_values().query("stage == 3").groupby("regime").water_value.mean()
    assert values["very_dry"] > values["usual"] > values["very_wet"]
    with pytest.raises(InputError, match="regime=moist: choose from"):
        plan.decide(2, volumes=[200], inflows=[40], regime="moist")


def test_random_prices_keep_their_mean_and_follow_the_weather():
    flows = monthly_flows(30)
    prices = 60 - 20 * np.tanh(np.log(flows / np.tile(flows.reshape(-1, 12).mean(axis=0), 30)))
    months = pd.date_range("1997-01", periods=360, freq="MS").strftime("%Y-%m")
    pd.DataFrame({"month": months, "price": prices}).to_csv("prices.csv", index=False)
    valley = recorded_valley(flows, {"prices": {"file": "prices.csv", "outcomes": 3}})
    for t in range(12):
        chances, (supply, price) = valley.probabilities(t), valley.signals(t)
        assert len(set(price)) == 3
        assert chances @ price == pytest.approx(prices[t::12].mean(), rel=1e-3)
        assert chances @ ((supply - chances @ supply) * price) < 0
    assert valley.history().observed[3]["market"][:, 0] == pytest.approx(prices[3::12])


def test_a_backtest_in_folds_never_sees_the_years_that_it_replays():
    flows = monthly_flows(20)
    flows[:48] *= 50
    valley = recorded_valley(flows, {"volume_step": 20})
    blind = valley.without_years(valley.history().years[:4])
    assert max(blind.signals(t).supply.max() for t in range(12)) < 0.1 * valley.signals(0).supply.max()
    plan = headrace.solve(recorded_valley(monthly_flows(20)), "dp")
    seen, unseen = plan.backtest(), plan.backtest(folds=4)
    assert (seen.attrs["kind"], unseen.attrs["kind"]) == ("in sample", "out of sample, in 4 folds")
    assert unseen.fold.tolist() == np.repeat([1, 2, 3, 4], 5).tolist()
    assert (unseen.policy <= unseen.perfect_foresight + 1e-6).all()
    assert not np.allclose(seen.policy, unseen.policy)
    with pytest.raises(InputError, match="folds=1: give 2 to 20"):
        plan.backtest(folds=1)


def test_the_bundled_rio_grande_has_the_records_years():
    valley = headrace.load("rio_grande")
    assert {"regimes", "heads", "hours", "withdrawals", "repeat"} <= valley.outlook.features
    mean, spread = _yearly(valley)  # the natural flows of 1931-2018 have 64,685 hm3 a year, spread by 17,350
    assert (mean, spread) == (pytest.approx(64_685, rel=0.005), pytest.approx(17_350, rel=0.1))


def test_independent_stages_are_warned_of_where_they_understate_the_record():
    flows = monthly_flows(40)
    (warning,) = (note.text for note in recorded_valley(flows, regimes=1).notes if note.warning)
    assert "all gauges (0.4" in warning and "Give regimes=5" in warning
    assert not any(note.warning for note in recorded_valley(flows, regimes=5).notes)
    assert not any(note.warning for note in recorded_valley(monthly_flows(40, 0.0), regimes=1).notes)
