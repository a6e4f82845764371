"""`information=mimic`: the state follows one unit's stock."""

import numpy as np
import pytest
from hypothesis import given

import exact_rich
import headrace
from headrace import InputError, conformance
from networks import network, plain
from problems import at_most, build, rich_valley, seeds


def mimic(**settings):
    return headrace.create("information", "mimic", **settings)


def labels(plan):
    return [label for label in plan.multipliers_by_state.labels.tolist() if label]


def test_with_a_level_for_each_stock_the_state_is_a_lone_dams_stock_in_every_scenario():
    content = rich_valley(0, never=["regimes", "repeat", "risk"]) | {"discount": 1, "volume_step": 1}
    content["dams"] = [{"name": "only", "capacity": 6, "initial": 3, "turbine": {"max": 3}, "final_value": 20}]
    content["stages"] = [{"price": p, "outcomes": [{"inflow": [k]} for k in (0, 1, 4)]} for p in (10, 30, 15, 40)]
    valley = build(content)
    first, table = headrace.solve(valley, refine=False).policy, mimic(levels=7).build(valley)
    for outcomes in np.ndindex(3, 3, 3, 3):
        state, stock = 0, valley.initial[None]
        for t, k in enumerate(np.array(outcomes)[:, None]):
            stock, _ = valley.step(t, stock, k, first.decide(valley, t, 0 * k, stock, k))
            state = table.next[t][state, k[0]]
            assert table.labels[t][state] == f"only at {stock[0, 0]}"


@given(seeds)
def test_its_bound_holds_on_random_valleys(seed):
    content = rich_valley(seed, never=["risk"])
    valley = build(content)
    if any(unit.points > 1 for unit in valley.units):
        plan = headrace.solve(valley, "dadp", mimic(levels=3, iterations=10), n_jobs=1, iterations=30, refine=False)
        assert at_most(exact_rich.optimum(content), plan.bound, 1e-8)
        assert max(plan.policy.information.sizes) <= 3 * valley.outlook.count


def test_it_follows_the_dam_that_matters_most_or_the_one_that_is_named_and_tightens_the_bound():
    valley, quick = headrace.load("academic_4"), {"refine": False, "iterations": 150}
    constant, chosen, last = (
        headrace.solve(valley, "dadp", y, **quick) for y in ("constant", mimic(), mimic(unit="dam4"))
    )
    assert {label[:4] for label in labels(last)} == {"dam4"} != {label[:4] for label in labels(chosen)}
    assert labels(headrace.solve(headrace.load("dordogne"), "dadp", "mimic", **quick))[0].startswith("Bort")
    assert 3_997_314 < chosen.bound < last.bound < 0.995 * constant.bound
    with pytest.raises(InputError, match="did you mean 'dam"):
        headrace.solve(valley, "dadp", mimic(unit="dam9"))


def test_it_follows_a_lake_and_a_part_whose_noise_is_one_of_too_many_to_list():
    river = network(plain())
    plan = headrace.solve(river, "dadp", mimic(unit="Upper"), refine=False)
    assert labels(plan)[0].startswith("Upper.volume at") and plan.bound >= headrace.solve(river).bound
    grid = headrace.load("microgrid", parameters={"houses": 8, "stages": 10})
    quick = {"iterations": 30, "refine": False, "points": 5}
    constant, plan = (headrace.solve(grid, "dadp", y, **quick) for y in ("constant", mimic(levels=4, iterations=30)))
    assert plan.diagnostics["information_states"] > constant.diagnostics["information_states"]
    assert "battery at" in labels(plan)[0]


@pytest.mark.slow
def test_it_conforms():
    conformance.check_information("mimic")
