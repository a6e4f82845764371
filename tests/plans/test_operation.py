"""Saved policies, water values, decisions and backtests."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given

import exact
import headrace
from commands import ROOT
from headrace import InputError
from headrace.conformance import exact_value
from headrace.plans import tables
from headrace.plans.foresight import best_with_foresight
from problems import build, case, random_valley, seeds
from recorded import backtest

FIXTURES = Path(__file__).parents[1] / "fixtures"


def _rewrite(change):
    with np.load("policy.npz") as stored:
        content = dict(stored)
    change(content)
    np.savez("policy.npz", **content)


def test_a_newer_truncated_or_foreign_policy_is_refused_by_name():
    def newer(content):
        header = json.loads(content["header"].tobytes()) | {"format": 5}
        content["header"] = np.frombuffer(json.dumps(header).encode(), np.uint8)

    saved = FIXTURES / "format_1" / "dadp" / "policy.npz"
    spoilers = [
        (lambda: _rewrite(newer), "has format 5.*Upgrade"),
        (lambda: Path("policy.npz").write_bytes(saved.read_bytes()[:-200]), "is truncated"),
        (lambda: Path("policy.npz").write_bytes(b""), "is truncated"),
        (lambda: _rewrite(lambda content: content.update({"policy.values": np.zeros(3)})), "is truncated, damaged"),
        (lambda: _rewrite(lambda content: content.update({"policy.values": np.array([{}])})), "is .*allow_pickle"),
    ]
    for spoil, message in spoilers:
        shutil.copy(saved, "policy.npz")
        spoil()
        with pytest.raises(InputError, match=rf"policy\.npz {message}"):
            headrace.load_policy("policy.npz")


@pytest.mark.parametrize("solver", ["dp", "dadp"])
def test_water_values_by_hand(solver):
    # After stage 1, the first 4 hm3 go through the turbine at 2 x 30; the rest is worth its final value, 7.
    dam = {
        "name": "a",
        "min_volume": 10,
        "capacity": 18,
        "initial": 18,
        "turbine": {"max": 4},
        "energy": 2,
        "final_value": 7,
    }
    stages = [{"price": price, "outcomes": [{"inflow": [0]}]} for price in (10, 30)]
    values = headrace.solve(build({"volume_step": 2, "dams": [dam], "stages": stages}), solver).water_values()
    assert values.volume.tolist() == [10, 12, 14, 16, 18] * 2
    assert values.water_value.tolist() == pytest.approx([60, 60, 7, 7, 7] + [7] * 5)


@pytest.mark.parametrize(("solver", "information"), [("dp", "constant"), ("sddpc", "constant"), ("dadp", "dynamic")])
def test_on_the_lattice_a_decision_is_the_simulated_one(solver, information):
    plan = headrace.solve(headrace.load("vicdessos"), solver, information, iterations=20)
    path = plan.simulate(1).trajectories()
    totals = path.groupby("stage").inflow.sum().tolist()
    for stage, rows in path.groupby("stage"):
        decision = plan.decide(
            stage, totals[: stage - 1], volumes=rows.volume_start.tolist(), inflows=dict(zip(rows.dam, rows.inflow))
        )
        assert decision.turbined.tolist() == rows.turbined.tolist()


@given(seeds)
def test_off_the_lattice_a_decision_is_feasible_for_the_exact_figures(seed):
    content, random = random_valley(seed, most_dams=5), np.random.default_rng(seed)
    for dam in content["dams"]:
        dam["capacity"] = [capacity + 0.7 for capacity in dam["capacity"]]
    (dams, stages), solver = exact.read(content), random.choice(["dadp", "sddpc", "dp"])
    volumes = {dam.name: random.uniform(dam.floor, dam.capacity.max()) for dam in dams}
    inflows, t = {dam.name: random.uniform(0, 6) for dam in dams}, int(random.integers(len(stages)))
    plan = headrace.solve(build(content), str(solver), n_jobs=1, iterations=5)
    decision = plan.decide(t + 1, volumes=volumes, inflows=inflows, price=random.uniform(-5, 40)).set_index("dam")
    for dam in dams:
        row = decision.loc[dam.name]
        water = volumes[dam.name] + inflows[dam.name]
        assert row.turbined in dam.flows
        assert row.turbined <= water - dam.floor + 1e-9
        assert row.spilled == pytest.approx(max(0, water - row.turbined - dam.capacity[t]))
        assert row.volume_end == pytest.approx(water - row.turbined - row.spilled)
        if dam.down is not None:
            inflows[dams[dam.down].name] += row.turbined + row.spilled


def test_wrong_measurements_are_all_named():
    plan = headrace.solve(headrace.load("dordogne"), iterations=2, refine=False)
    with pytest.raises(InputError, match=r"(?s)inflows: 2 given; give 5.*Bort has 900; give a volume from 0 to 500"):
        plan.decide(1, volumes=[900, 0, 0, 0, 0], inflows=[1, 2])
    with pytest.raises(InputError, match="from 1 to 12"):
        plan.decide(13)


@given(seeds)
def test_perfect_foresight_is_the_relaxation_of_a_known_scenario(seed):
    content = random_valley(seed)
    for stage in content["stages"]:
        stage["outcomes"] = [stage["outcomes"][0] | {"probability": 1}]
    valley = build(content)
    programs = [valley.stage_program(t) for t in range(valley.horizon)]
    assert best_with_foresight(programs, valley.initial, 0) == pytest.approx(
        exact.relaxed(*exact.read(content)), abs=1e-5
    )


@pytest.mark.parametrize(("solver", "information"), [("sddpc", "constant"), ("dadp", "dynamic")])
def test_a_backtest_balances_and_never_beats_foresight(solver, information):
    valley = headrace.load(
        ROOT / "conf" / "template" / "valley.yaml", volume_step=3, repeat=False, dams={"Upper": {"final_value": 20_000}}
    )
    years, steps = map(tables.as_frame, backtest(headrace.solve(valley, solver, information, iterations=100))[:2])
    assert len(years) == 25
    assert (years[["policy", "run_of_river"]].max(axis=1) <= years.perfect_foresight).all()
    assert years.policy.mean() > years.run_of_river.mean()
    assert np.allclose(
        steps.volume_start + steps.inflow + steps.upstream, steps.turbined + steps.spilled + steps.volume_end
    )
    for _, year in steps.groupby("year"):
        stored = year[year.stage == 12].volume_end.sum() - year[year.stage == 1].volume_start.sum()
        outlet = year[year.dam == "Lower"]
        assert year.inflow.sum() == pytest.approx(stored + outlet.turbined.sum() + outlet.spilled.sum())
    recorded = float((ROOT / "conf" / "template" / "flows.csv").read_text().splitlines()[2].split(",")[1])
    assert steps.inflow[0] == pytest.approx(recorded * 31 * 0.0864)


def test_a_backtest_needs_records():
    plan = headrace.solve(case("one_dam"), "dp")
    assert exact_value(plan.model, plan.policy) == pytest.approx(plan.bound)
    with pytest.raises(InputError, match="no flow records"):
        plan.backtest()
