"""DADP's multipliers in each information state."""

import pandas as pd
import pytest

import headrace
from commands import QUICK, rows, run
from headrace.plans.presentation import findings_of
from networks import network, plain
from problems import RICH_CASES, build

# The dam above stores nothing and sends on what it gets. Below, one more unit sells at 10, unless the turbine is full.
PASSING = {
    "volume_step": 1,
    "dams": [
        {"name": "up", "downstream": "low", "capacity": 0, "initial": 0},
        {"name": "low", "capacity": 0, "initial": 0, "turbine": {"max": 5}},
    ],
    "stages": [{"price": 10, "outcomes": [{"inflow": [k, 0]} for k in (1, 2, 8)]}],
}


def sheets(plan):
    found = findings_of(plan).sheets
    return pd.DataFrame(found["multipliers_by_state"]), pd.DataFrame(found["multipliers"])


def test_each_state_of_a_problem_has_its_own_price_and_label():
    @headrace.problem(stages=1, sense="min")
    def supply(s):
        house = s.part("house")
        taken, need = house.control("taken", 0, 20), house.random("need", [1, 2, 3, 4, 7, 9])
        house.state("unused", 0, 1, initial=0)
        house.require(taken == need)
        cheap, dear = s.control("cheap", 0, 5), s.control("dear", 0, 20)
        s.require(cheap + dear == taken, "supply")
        s.objective(cheap + 10 * dear)

    by_state, _ = sheets(headrace.solve(supply(), "dadp", headrace.Rule(lambda t, y, outcome: outcome.supply**2 > 25)))
    assert by_state.drop(columns=["probability", "multiplier"]).to_numpy().tolist() == [
        ["supply", 1, 1, "y = False"],
        ["supply", 1, 2, "y = True"],
    ]
    assert [*by_state.probability, *by_state.multiplier] == pytest.approx([2 / 3, 1 / 3, 1, 10], rel=1e-2)


@pytest.mark.parametrize(
    "load",
    [
        lambda: build(PASSING),
        lambda: headrace.load(RICH_CASES / "everything_1.yaml"),
        lambda: headrace.load("microgrid", parameters={"houses": 3}),
        lambda: network(plain()),
    ],
)
def test_the_states_average_to_the_means_and_survive_saving(load):
    plan = headrace.solve(load(), "dadp", "dynamic", iterations=12, refine=False)
    plan.save("policy.npz")
    by_state, means = sheets(plan)
    sums = by_state.assign(mean=by_state.probability * by_state.multiplier).groupby(["coupling", "stage"], sort=False)
    assert sums.probability.sum().to_numpy() == pytest.approx(1)
    assert sums["mean"].sum().to_numpy() == pytest.approx(means.multiplier.to_numpy())
    assert by_state.state.max() > 1 and by_state.label.str.startswith("wetness").all()
    assert sheets(headrace.load_policy("policy.npz"))[0].equals(by_state)


@pytest.mark.parametrize("model", [["valley=confluence"], ["problem=microgrid", "parameters.houses=3"]])
def test_a_run_writes_and_plots_them(model, tmp_path):
    words = ["solver=dadp", "information=dynamic", "solver.iterations=10", "solver.refine=false", "hydra.run.dir=r"]
    run(*model, *words, *QUICK[::2])
    assert ",".join(rows("r/multipliers_by_state.csv")[0]) == "coupling,stage,state,probability,multiplier,label"
    assert "Each dot is one of the likelier states" in (tmp_path / "r/report.html").read_text(encoding="utf-8")


@pytest.mark.parametrize("information", ["mimic", "learned"])
def test_on_a_problem_a_richer_process_gets_off_the_constant_ones_kink(information):
    grid = headrace.load("microgrid", parameters={"houses": 3})
    process = headrace.create("information", information, **({"states": 6} if information == "learned" else {}))
    constant, richer = (headrace.solve(grid, "dadp", y, iterations=400, refine=False) for y in ("constant", process))
    assert 1.005 * constant.bound < richer.bound < 681  # SDDPc closes on 680.7
