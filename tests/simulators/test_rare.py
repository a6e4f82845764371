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
