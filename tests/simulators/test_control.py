"""Control variates, against values that are known exactly."""

from pathlib import Path

import numpy as np
import pytest

import headrace
import networks
import rivers
from commands import IN_TURN, run
from headrace.plans import comparison
from problems import case


def _repeating_tank():
    @headrace.problem(stages=2, sense="min", repeat=True, discount=0.8)
    def tank(s):
        level, used, spill = s.state("level", 0, 6, initial=3), s.control("used", 0, 3), s.control("spill", 0)
        cheap, dear = s.control("cheap", 0, 1), s.control("dear", 0)
        s.require(level.after == level.before + s.random("inflow", [0, 1, 4], [0.3, 0.4, 0.3]) - used - spill)
        s.require(used + cheap + dear == 3)
        s.objective((1 + s.t) * cheap + 9 * dear + 0.01 * spill)

    return tank()


def _shop():
    @headrace.problem(stages=4, sense="max")
    def shop(s):
        stock, orders = s.state("stock", 0, 12, initial=2), s.control("orders", 0, 2, integer=True)
        sold, binned = s.control("sold", 0, s.random("demand", [1, 3, 6])), s.control("binned", 0)
        s.require(stock.after == stock.before + 4 * orders - sold - binned)
        s.objective(5 * sold - 9 * orders - 0.3 * stock.after)

    return shop()


MODELS = {
    "indices": lambda: rivers.network(stages=5, repeat=False, outcomes=4),
    "regimes": lambda: rivers.network(stages=5, repeat=False, outcomes=4, regimes=3),
    "a valley": lambda: case("mixed_6"),
    "a valley for ever": lambda: headrace.load(networks.CASES.parent / "rich_valleys" / "repeat.yaml"),
    "a problem for ever": _repeating_tank,
    "integers": _shop,
}


def _plan(name, iterations):
    return headrace.solve(MODELS[name](), "sddpc", iterations=iterations, trajectories=2, forward="plain", n_jobs=1)


@pytest.mark.parametrize("name", MODELS)
def test_a_controlled_value_is_narrower_and_true_and_the_payoffs_are_those_that_were_earned(name):
    plan = _plan(name, 60)
    controlled, plain = plan.simulate(500), plan.simulate(500, control=False)
    assert controlled.payoffs().equals(plain.payoffs()) and controlled.worst_5_percent == plain.worst_5_percent
    assert controlled.value_ci95 < 0.6 * plain.value_ci95
    assert controlled.value == pytest.approx(plan.simulate(2, simulator="exact").value, abs=2 * controlled.value_ci95)
    plan.save("policy.npz")
    assert headrace.load_policy("policy.npz").simulate(500, n_jobs=1).value == controlled.value


@pytest.mark.slow
@pytest.mark.parametrize("iterations", [1, 40])
@pytest.mark.parametrize("name", ["indices", "regimes", "a valley", "a valley for ever"])
def test_controlled_intervals_cover_the_true_value_for_poor_policies_and_good(name, iterations):
    plan = _plan(name, iterations)
    true = plan.simulate(2, simulator="exact").value
    scores = [plan.simulate(300, seed=seed, n_jobs=1, trajectories=0) for seed in range(80)]
    assert np.mean([abs(score.value - true) <= score.value_ci95 for score in scores]) >= 0.9


def test_noises_too_many_to_list_are_controlled_by_a_regression():
    @headrace.problem(stages=3, sense="min")
    def depots(s):
        for k in range(6):
            stock, bought = s.state(f"stock {k}", 0, 50, initial=0), s.control(f"bought {k}", 0)
            s.require(stock.after == stock.before + bought - s.random(f"need {k}", [1, 2, 3, 10]))
            s.objective((k + 1) * bought + stock.after)

    score = headrace.solve(depots(), "sddpc", iterations=3).simulate(200)
    assert score.value == pytest.approx(3 * 21 * 4) and score.value_ci95 < 0.1 * score.payoffs().payoff.std()


def test_a_simulation_ends_once_its_interval_is_small_beside_the_gap():
    model = rivers.network(stages=6, repeat=False)
    poor, good = (headrace.solve(model, "sddpc", iterations=count, trajectories=2) for count in (2, 200))
    short, long = poor.simulate(), good.simulate()
    assert len(short.payoffs()) == 2000 < len(long.payoffs())
    assert short.value_ci95 < 0.08 * (poor.bound - short.value)
    assert len(poor.simulate(control=False).payoffs()) == 10_000 and len(poor.simulate(2500).payoffs()) == 2500


@pytest.mark.slow
def test_runs_that_stopped_at_other_counts_are_paired_and_gain_from_their_controls():
    rivers.network(stages=12, repeat=False)
    sweep = ["-m", IN_TURN, "tracking=none", "workbook=false", "network_file=network.yaml", "solver=sddpc"]
    run(*sweep, "solver.iterations=8,100", "hydra.sweep.dir=sweep")
    poor, good = comparison.read_runs([Path("sweep")])
    good.payoffs, good.controlled = good.payoffs[:1500], good.controlled[:1500]
    assert comparison.common_scenarios([poor, good]) == [[poor, good]]
    lead, margin = comparison.difference(good, poor)
    assert lead == pytest.approx(good.record["value"] - poor.record["value"], abs=margin)
    good.controlled = None
    assert margin < comparison.difference(good, poor)[1]
