import functools
import itertools

import pytest
from hypothesis import given

import headrace
from headrace import InputError
from headrace.conformance import exact_value
from problems import at_most, build, random_system, seeds

TEXTBOOK = -25_000 / 3


def brute_force(system):
    reservoirs = system["reservoirs"]

    def cost(t, energy):
        total = 0.0
        offers = [(plant["cost"][t], plant["capacity"]) for plant in system["thermal"]]
        for price, capacity in sorted([*offers, (system["unserved_cost"], 1e9)]):
            used = min(max(energy, 0), capacity)
            total, energy = total + price * used, energy - used
        return total

    def totals(t, volumes, outcome):
        waters = [volume + inflow for volume, inflow in zip(volumes, outcome["inflow"])]
        for outputs in itertools.product(*(range(min(r["max_output"], w) + 1) for r, w in zip(reservoirs, waters))):
            left = [water - output for water, output in zip(waters, outputs)]
            after = tuple(min(water, r["capacity"]) for water, r in zip(left, reservoirs))
            spills = sum(r["spill_cost"] * (water - kept) for r, water, kept in zip(reservoirs, left, after))
            yield value(t + 1, after) - spills - cost(t, outcome["demand"] - sum(outputs))

    @functools.cache
    def value(t, volumes):
        if t == len(system["stages"]):
            return sum(
                r["final_value"] * v - r["final_penalty"] * max(0, r["target"] - v) ** 2
                for r, v in zip(reservoirs, volumes)
            )
        return sum(
            outcome["probability"] * max(totals(t, volumes, outcome)) for outcome in system["stages"][t]["outcomes"]
        )

    return value(0, tuple(reservoir["initial"] for reservoir in reservoirs))


@pytest.mark.parametrize(("solver", "information"), [("dp", "constant"), ("sddpc", "constant"), ("dadp", "perfect")])
def test_the_textbook_cost(solver, information):
    bound = headrace.solve(headrace.load("textbook", "hydrothermal"), solver, information).bound
    assert at_most(TEXTBOOK, bound)
    assert bound == pytest.approx(TEXTBOOK, rel=1e-6)


@pytest.mark.slow
@given(seeds)
def test_every_solver_brackets_a_random_system(seed):
    content = random_system(seed)
    system, optimum = build(content, "hydrothermal"), brute_force(content)
    assert headrace.solve(system, "dp", n_jobs=1).bound == pytest.approx(optimum, abs=1e-8)
    for solver, information in [("sddpc", "constant"), ("dadp", "constant"), ("dadp", "dynamic"), ("dadp", "perfect")]:
        plan = headrace.solve(system, solver, information, n_jobs=1, iterations=40)
        assert at_most(exact_value(system, plan.policy), optimum)
        assert at_most(optimum, plan.bound)


def _short_of_water():
    return {
        "unserved_cost": 500,
        "reservoirs": [{"name": "lake", "capacity": 4, "initial": 4, "max_output": 9}],
        "thermal": [{"name": "gas", "capacity": 20, "cost": 60}, {"name": "coal", "capacity": 3, "cost": 20}],
        "stages": [{"demand": 10, "outcomes": [{"inflow": [1]}]}],
    }


def test_the_multiplier_is_the_marginal_plants_cost():
    # Demand 10 = hydro 5 + coal 3 + gas 2, so one more unit costs what gas does.
    plan = headrace.solve(build(_short_of_water(), "hydrothermal"))
    assert plan.bound == pytest.approx(-(3 * 20 + 2 * 60))
    assert plan.multipliers["grid"][-1] == pytest.approx([60])
    plan.report("report.html")
    with open("report.html", encoding="utf-8") as page:
        assert "Price of electricity" in page.read()
    assert plan.decide(1, volumes=[2.5], inflows=[0.2], demand=10).gain.sum() == pytest.approx(-(3 * 20 + 5 * 60))


def test_a_system_file_is_checked_as_a_valley_is():
    content = _short_of_water()
    content["reservoirs"][0] |= {"initial": 5, "max_ouput": 1}
    content["thermal"][0]["cost"] = [1, 2]
    content["stages"][0] = {"outcomes": [{"inflow": [-1]}]}
    with pytest.raises(InputError, match="5 errors"):
        build(content, "hydrothermal")


def test_the_generator_makes_any_number_of_reservoirs():
    system = headrace.load("generated", "hydrothermal", generator={"reservoirs": 17, "stages": 3})
    assert (len(system.units), system.horizon) == (18, 3)
