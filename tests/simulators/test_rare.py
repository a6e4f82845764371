import numpy as np
import pytest

import headrace
from problems import build


@pytest.mark.parametrize(("chance", "penalty"), [(0.0101, 9000), (3e-5, 1e6), (2e-4, 1e5)])
def test_the_interval_holds_the_mean_despite_a_rare_outcome(chance, penalty):
    weir = {"name": "weir", "capacity": 0, "initial": 0, "turbine": {"max": 1}, "min_release": 1}
    outcomes = [{"inflow": [0], "probability": chance}, {"inflow": [1], "probability": 1 - chance}]
    valley = build({"dams": [weir | {"shortfall_penalty": penalty}], "stages": [{"price": 100, "outcomes": outcomes}]})
    plan, mean = headrace.solve(valley, "dp"), 100 * (1 - chance) - penalty * chance
    scores = [plan.simulate(10_000, seed=seed, n_jobs=1, trajectories=0) for seed in range(40)]
    assert np.mean([abs(score.value - mean) <= score.value_ci95 for score in scores]) >= 0.9
    assert np.median([score.value_ci95 for score in scores]) < 5 * penalty * np.sqrt(chance / 10_000)


def test_a_run_of_droughts_too_rare_to_be_sampled_refutes_no_optimum():
    lake = {"name": "lake", "capacity": 4, "initial": 4, "turbine": {"max": 1}, "min_release": 1}
    outcomes = [{"inflow": [0], "probability": 0.05}, {"inflow": [5], "probability": 0.95}]
    valley = build({"dams": [lake | {"shortfall_penalty": 1e8}], "stages": [{"price": 1, "outcomes": outcomes}] * 5})
    score = headrace.solve(valley, "dp").simulate(2000)
    assert (score.value, score.value_ci95, score.refuted) == (5, pytest.approx(1e8 * 0.05**5, rel=1e-6), False)
