"""Inflows with several lags, against the same tree with each path's inflows written out."""

from pathlib import Path

import numpy as np
import pytest
import yaml
from hypothesis import given
from hypothesis import strategies as st

import exact_rules
import headrace
from headrace import InputError
from headrace.plans.exact import exact_value
from networks import PLAIN, network, plain

UPPER = PLAIN["lakes"][0]
TOWN = PLAIN["buses"][0] | {"surplus_cost": 0}
LAGGED = UPPER | {"carry": [0.5, 0.25], "last_inflow": [20, 40]}


def _stages(noises):
    return [{"outcomes": [{"inflow": {"Upper": noise}} for noise in stage]} for stage in noises]


def _written_out(noises, carries, lasts, penalty):
    """A regime for each path so far, and no memory."""
    paths, stages, regimes = {"root": list(lasts)}, [], ["root"]
    for t, stage in enumerate(noises):
        outcomes, onward = [], {}
        for path, flows in paths.items():
            for k, noise in enumerate(stage):
                flow = noise + float(np.dot(carries[t], flows))
                onward[name := f"{path}{k}"] = [flow, *flows[:-1]]
                outcomes.append({"inflow": {"Upper": flow}, "probability": {path: 1 / len(stage)}, "next": name})
        paths = onward
        stages.append({"outcomes": outcomes})
        regimes += paths
    return plain(lakes=[UPPER | {"withdrawal_penalty": penalty}], buses=[TOWN], stages=stages, regimes=regimes)


@given(st.integers(0, 10**6), st.integers(1, 3), st.booleans())
def test_lags_reach_the_optimum_of_their_paths(seed, lags, is_in_outcomes):
    random = np.random.default_rng(seed)
    noises, carries = random.uniform(-30, 60, (4, 2)).tolist(), random.uniform(-0.5, 0.8, (4, lags))
    lasts = random.uniform(-5, 60, lags).tolist()
    lake, stages = UPPER | {"last_inflow": lasts, "withdrawal_penalty": 1e6}, _stages(noises)
    if is_in_outcomes:
        for stage, own in zip(stages, carries.tolist()):
            stage["outcomes"] = [outcome | {"carry": {"Upper": own}} for outcome in stage["outcomes"]]
    else:
        lake["carry"] = carries.T.tolist()
    plan = headrace.solve(model := network(plain(lakes=[lake], buses=[TOWN], stages=stages)), "sddpc")
    optimum = exact_rules.optimum(_written_out(noises, carries, lasts, 1e6))
    assert (plan.bound, exact_value(model, plan.policy)) == pytest.approx((optimum, optimum), rel=1e-7)
    plan.save("policy.npz")
    assert headrace.load_policy("policy.npz").decide(1).equals(plan.decide(1))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"carry": [0.5, 0.2, 0.1]}, "carry: has 3 lags; give `last_inflow` as a list of as many"),
        ({"carry": [0.5, 0.2, 0.1], "last_inflow": 3}, "give 2, one a stage. For lags, give `last_inflow` as a list"),
        ({"carry": [0.5, -0.2]}, "-0.2 is negative; give 0 or more, or give Upper an `inflow_penalty`"),
        ({"carry": -0.2, "last_inflow": 3, "withdrawal_penalty": 9}, "-0.2 is negative"),
        ({"carry": [0.5, [1, 2, 3]]}, "has 3 entries; give 2"),
        ({"last_inflow": []}, "give one figure, or 1 to 104 lags"),
    ],
)
def test_a_mistake_is_named(changes, message):
    with pytest.raises(InputError, match=message):
        network(plain(lakes=[LAGGED | changes]))


def test_lags_that_grow_cannot_repeat():
    assert network(plain(lakes=[LAGGED], repeat=True, discount=0.9)).state_count == 3
    with pytest.raises(InputError, match="without end"):
        network(plain(lakes=[LAGGED | {"carry": [0.6, 0.6]}], repeat=True, discount=0.9))


def test_only_lags_that_may_be_negative_make_up_water_and_a_run_warns_if_it_pays():
    assert not headrace.solve(network(plain(lakes=[LAGGED | {"withdrawal_penalty": 1}]))).remarks[1:]
    plan = headrace.solve(network(plain(lakes=[LAGGED | {"carry": [0.5, -0.1], "withdrawal_penalty": 1}])))
    assert "makes up more water at Upper" in plan.remarks[-1]


def test_a_decision_takes_each_lag():
    plan = headrace.solve(network(plain(lakes=[LAGGED])))
    decision = plan.decide(2, volumes=9, last_inflow={"Upper": [8, 4]})
    assert decision["inflow_m3s"].dropna().tolist() == pytest.approx([5, 5, 45])
    with pytest.raises(InputError, match="give 2 figures, the latest first"):
        plan.decide(2, volumes=9, last_inflow={"Upper": 8})


def test_a_replan_starts_from_each_lag():
    noises = [[0, 30]] * 4
    plan = headrace.solve(network(plain(lakes=[LAGGED], stages=_stages(noises))))
    forecast = {
        "format": 4,
        "stage": 2,
        "volumes": {"Upper": 9},
        "last_inflow": {"Upper": [8, 70]},
        "stages": _stages([[3]]),
    }
    Path("forecast.yaml").write_text(yaml.safe_dump(forecast))
    rest = plain(lakes=[LAGGED | {"initial": 9, "last_inflow": [8, 70]}], stages=_stages([[3], *noises[2:]]))
    assert plan.replan("forecast.yaml").bound == pytest.approx(headrace.solve(network(rest)).bound)


def test_an_inflow_penalty_buys_water_without_lags_too():
    lake = UPPER | {"initial": 0, "inflow_penalty": 1000, "final_value": 0}
    plan = headrace.solve(network(plain(lakes=[lake], stages=[{"outcomes": [{}]}])))
    assert plan.bound == pytest.approx(-1000 * 80 * 100 * 0.0036)  # all 80 MW, since gas is dearer
    assert any("makes up more water at Upper" in remark for remark in plan.remarks)
