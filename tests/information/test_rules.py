"""What a rule sees of each kind of model, and how it is named and swept."""

from pathlib import Path

import numpy as np
import pytest

import headrace
from commands import IN_TURN, QUICK, result, run
from headrace import InputError, RefusalError, Rule
from networks import network, plain

RULE = """
def h(t, y, outcome, dry=1):
    return outcome.inflows["north"] < dry
"""


def seen_by_a_rule(model, read=dict, **settings):
    """The inflows of the first stage's outcomes, and the plan."""
    seen = {}

    def h(t, y, outcome):
        seen[t, outcome.number] = read(outcome.inflows)
        return str(seen[t, outcome.number])

    plan = headrace.solve(model, "dadp", Rule(h), n_jobs=1, refine=False, **{"iterations": 2} | settings)
    return [figures for (t, _), figures in sorted(seen.items()) if t == 0], plan


def test_a_rule_sees_each_dams_inflow_and_a_released_one_still_unpacks_its_outcome():
    valley = headrace.load("confluence")
    assert seen_by_a_rule(valley)[0][2] == {"north": 5, "south": 4, "mouth": 2}

    def released(t, y, outcome):
        number, probability, supply, price = outcome
        return outcome if outcome == (number, probability, supply, price) else None

    assert Rule(released).build(valley).sizes == [3] * 5


def test_a_rule_sees_each_reservoirs_and_each_lakes_inflow():
    system = headrace.load("textbook", "hydrothermal")
    assert [sum(figures.values()) for figures in seen_by_a_rule(system)[0]] == system.signals(0).supply.tolist()
    assert seen_by_a_rule(network(plain()))[0] == [{"Upper": 0}, {"Upper": 40}]


@headrace.problem(stages=2, sense="min")
def town(s, houses=8):
    """Only the first house's need is large, and it alone decides whether the dear supply is used."""
    used = 0
    for k in range(houses):
        house = s.part(f"house {k}")
        need = house.random("need", [0, 5, 10] if k == 0 else [0, 0.001, 0.002])
        tank, taken = house.state("tank", 0, 0.001, initial=0), house.control("taken", 0, 11)
        house.require(tank.after == tank.before + taken - need)
        used += taken
    cheap, dear = s.control("cheap", 0, 6), s.control("dear", 0, 20)
    s.require(cheap + dear == used, "supply")
    s.objective(cheap + 10 * dear)


@pytest.mark.parametrize("name", ["house 0.need", "house 0"])
def test_a_parts_noise_is_seen_though_the_outcomes_are_too_many_to_list(name):
    seen, plan = seen_by_a_rule(town(), lambda inflows: inflows[name], iterations=150)
    others = 2 * 7 * 0.001 * np.mean([1, 1, 10])
    assert seen == [0, 5, 10]
    assert plan.bound == pytest.approx(2 * np.mean([0, 5, 6 + 10 * 4]) + others, rel=2e-3)
    assert headrace.solve(town(), "dadp", refine=False).bound == pytest.approx(2 * 5, rel=2e-3)


def test_a_rule_that_reads_too_many_noises_is_refused():
    with pytest.raises(RefusalError, match="read fewer noises"):
        seen_by_a_rule(town())


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"rule": "rule.py:g"}, "has no 'g'"),
        ({"rule": "absent.py:h"}, "information.rule=PATH.py:FUNCTION"),
        ({"rule": "rule.py:h", "parameters": {"wet": 1}}, "unexpected keyword argument 'wet'.*information.parameters"),
        ({"rule": "slip.py:h"}, r"slip.py, line 3: KeyError: .*did you mean 'north'"),
        ({"parameters": {"dry": 1}}, "those of a rule"),
    ],
)
def test_a_mistake_in_a_rule_is_placed(settings, message):
    Path("rule.py").write_text(RULE)
    Path("slip.py").write_text(RULE.replace("north", "nort"))
    with pytest.raises(InputError, match=message):
        headrace.create("information", "dynamic", **settings).build(headrace.load("confluence"))


@pytest.mark.parametrize("rule", ["my_rule.py:h", "my_rule:h"])
def test_a_rules_parameters_are_swept_with_no_package(rule):
    Path("my_rule.py").write_text(RULE)
    words = [f"information.rule={rule}", "information.parameters.dry=0,3", "solver.refine=false", *QUICK]
    run("-m", IN_TURN, "valley=confluence", *words, "hydra.sweep.dir=s")
    assert [result(f"s/{job}")["diagnostics"]["information_states"] for job in (0, 1)] == [5, 10]
    assert result("s/1")["bound"] < result("s/0")["bound"]


def test_two_rules_may_each_have_a_neighbour_of_one_name():
    sizes = []
    for folder, state in (("none", "0"), ("last", "outcome.number")):
        Path(folder).mkdir()
        Path(folder, "rule.py").write_text("from beside import h\n")
        Path(folder, "beside.py").write_text(f"def h(t, y, outcome):\n    return {state}\n")
        process = headrace.create("information", "dynamic", rule=f"{folder}/rule.py:h")
        sizes.append(process.build(headrace.load("confluence")).sizes[0])
    assert sizes == [1, 3]
