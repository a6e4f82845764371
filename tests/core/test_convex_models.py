"""A plugin's model with a `stage_program` and nothing else, and plugins whose names a built-in now has."""

from dataclasses import dataclass

import numpy as np
import pytest

import headrace
from headrace import conformance
from headrace.capabilities import StageProgram
from headrace.cli import search
from headrace.core import registry
from problems import build, rich_valley

PRICES = (1.0, 3.0)


class Tank(headrace.Model):
    """Sells up to 4 a stage from a tank of 10, into which 0 or 2 flow. Its one control is what it leaves."""

    @dataclass
    class Settings:
        tank: str = "tank"
        tank_file: str | None = None

    name, horizon, initial, units = "tank", 2, np.array([5]), (headrace.Unit("tank", 0, 1, 11),)
    claimed_share = 1.0
    load = restore = classmethod(lambda cls, _: cls())

    def document(self):
        return {}

    def probabilities(self, t):
        return np.full(2, 0.5)

    def signals(self, t):
        return headrace.Signals(np.array([0.0, 2.0]), np.full(2, PRICES[t]))

    def step(self, t, stocks, outcomes, controls):
        return controls, PRICES[t] * np.minimum(4, stocks[:, 0] + 2 * outcomes - controls[:, 0])

    def final_gain(self, stocks):
        return np.zeros(len(stocks))

    def stage_program(self, t):
        top, offsets = 4 * PRICES[t] * self.claimed_share, np.array([[0.0, 0], [0, 2]])
        rows = np.array([[1.0], [-1]]), np.array([[0.0], [1]]), offsets, np.zeros(2, int), np.array([[0, 2, 5]])
        return StageProgram(np.array([0]), *rows, np.array([0.0, 10, 0, 4, 12]), np.array([0, 0, 0, top, top]))


@pytest.fixture(autouse=True)
def _nothing_registered(monkeypatch):
    monkeypatch.setattr(registry, "_registered", {})


def test_sddp_needs_no_search():
    plan = headrace.solve(Tank(), "sddpc")
    assert plan.bound == pytest.approx(12 + 2)
    assert conformance.exact_value(plan.model, plan.policy) == pytest.approx(14)
    assert plan.simulate(200).value == pytest.approx(14) and len(plan.water_values()) == 22


def test_a_step_that_takes_other_controls_is_refused_and_not_misread():
    class ByRelease(Tank):
        def step(self, t, stocks, outcomes, controls):
            return super().step(t, stocks, outcomes, stocks + 2 * outcomes[:, None] - controls)

    with pytest.raises(headrace.RefusalError, match="CutSearchable"):
        headrace.solve(ByRelease(), "sddpc").simulate(10)


def test_conformance_compares_the_program_with_the_step():
    for model in (Tank(), headrace.load("textbook", "hydrothermal"), *(build(rich_valley(seed)) for seed in range(8))):
        conformance.check_model(model, trials=5)
    for share, message in ((0.9, "FALSE BOUND"), (1.1, "`step` only")):
        with pytest.raises(AssertionError, match=message):
            conformance.check_model(type("Wrong", (Tank,), {"claimed_share": share})())


def test_a_plugin_keeps_a_name_that_a_built_in_has_taken_since():
    headrace.solve(headrace.load("textbook")).save("earlier.npz")
    headrace.register("model", "problem", Tank)
    assert isinstance(headrace.load(model="problem"), Tank)
    assert headrace.load("textbook").name == headrace.load_policy("earlier.npz").model.name == "textbook"
    assert {"problem", "headrace_problem"} <= set(registry.names("model"))


def test_a_search_goes_the_way_of_the_problems_sense():
    assert [search.direction(figure, "min") for figure in ("value", "bound", "gap")] == [
        "minimize",
        "maximize",
        "minimize",
    ]
