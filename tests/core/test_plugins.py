import copy
from dataclasses import dataclass, replace

import numpy as np
import pytest

import headrace
from commands import QUICK, install_solver, refused, result, run
from headrace import InputError, RefusalError, conformance
from headrace.core import registry
from headrace.plans.results import result_record
from headrace.plans.summary import summary
from headrace_plugins.solvers.dadp.solver import Dadp


@pytest.mark.parametrize("check", conformance.SOLVER_CHECKS)
@pytest.mark.parametrize("solver", [name for name in registry.names("solver") if name != "saved"])
def test_every_solver_conforms(solver, check):
    check(solver)


@pytest.mark.parametrize("information", registry.names("information"))
def test_every_information_process_conforms(information):
    conformance.check_information(information)


def test_the_suite_catches_a_false_bound(monkeypatch):
    @dataclass
    class Boastful(Dadp):
        def solve(self, model, context):
            solution = super().solve(model, context)
            solution.bound -= 100
            return solution

    monkeypatch.setattr(registry, "_registered", {})
    headrace.register("solver", "boastful", Boastful)
    with pytest.raises(AssertionError, match="FALSE BOUND"):
        conformance.claims_only_what_is_true("boastful")


def test_a_plugin_that_knows_nothing_of_a_feature_is_refused_by_name_and_one_that_ignores_it_is_caught(monkeypatch):
    @dataclass
    class Older(Dadp):
        def solve(self, model, context):
            return super().solve(model, context)

    @dataclass
    class Careless(Dadp):
        handles = frozenset({"regimes"})

        def solve(self, model, context):
            blind = copy.copy(model)
            blind.outlook = replace(model.outlook, first=0)
            return super().solve(blind, context)

    monkeypatch.setattr(registry, "_registered", {})
    headrace.register("solver", "older", Older)
    headrace.register("solver", "careless", Careless)
    assert headrace.solve(headrace.load("confluence"), "older").bound_kind == "upper"
    with pytest.raises(RefusalError, match=r"solver=older does not handle .*regimes"):
        headrace.solve(headrace.load("rio_grande"), "older")
    conformance.solves_or_refuses_each_feature("older")
    with pytest.raises(AssertionError, match="with regimes: FALSE BOUND"):
        conformance.solves_or_refuses_each_feature("careless")


def test_a_name_cannot_be_taken_twice():
    with pytest.raises(InputError, match="already a solver named 'dadp'"):
        headrace.register("solver", "dadp", Dadp)


class Shop(headrace.Model):
    """Nothing to do with water: sell 0 or 1 of 2 items in each of 3 stages, at a price of 1 or 3."""

    name, horizon, initial, units = "shop", 3, np.array([2]), (headrace.Unit("shelf", 0, 1, 3),)
    PRICES = np.array([1.0, 3.0])
    load = restore = classmethod(lambda cls, _: cls())

    def document(self):
        return {}

    def probabilities(self, t):
        return np.array([0.5, 0.5])

    def signals(self, t):
        return headrace.Signals(np.zeros(2), self.PRICES)

    def step(self, t, stocks, outcomes, controls):
        return stocks - controls, controls[:, 0] * self.PRICES[outcomes]

    def final_gain(self, stocks):
        return np.zeros(len(stocks))

    def table_cost(self):
        return headrace.capabilities.TableCost(1, 1)

    def final_table(self):
        return np.zeros(3)

    def back_up(self, t, table, workers):
        return np.append(table[0], np.maximum(table[1:], table[:-1] + self.PRICES[:, None]).mean(axis=0))

    def decide_table(self, t, stocks, outcomes, table):
        return ((stocks > 0) & (table[stocks - 1] + self.PRICES[outcomes, None] > table[stocks])).astype(int)


def test_a_strangers_model_runs_where_it_has_the_capability_and_is_refused_by_name_elsewhere():
    # The last two stages are worth 2.5 with one item and 4 with two, so the first is (max(3.5, 4) + 5.5) / 2.
    plan = headrace.solve(Shop(), "dp")
    assert plan.bound == pytest.approx(4.75)
    assert plan.simulate(4000).value == pytest.approx(4.75, abs=0.05)
    with pytest.raises(RefusalError, match=r"solver=dadp needs a model that is Decomposable.*Shop is not"):
        headrace.solve(Shop(), "dadp")


@pytest.mark.slow
def test_a_broken_plugin_is_named_and_stops_only_its_own_runs():
    env = install_solver("wobbly", "import a_library_that_is_absent\n")
    assert "wobbly" in run("--help", env=env)
    assert "'wobbly' (wobbly:Solver) failed to import" in refused("solver=wobbly", *QUICK, env=env)
    output = run("-m", "solver=wobbly,dp", "valley=confluence", "hydra.sweep.dir=s", *QUICK, env=env, status=1)
    assert "a_library_that_is_absent" in output
    assert result("s/1")["status"] == "converged"


@dataclass
class Claiming(Dadp):
    shift: float = 0.0
    kind: str | None = "upper"

    def solve(self, model, context):
        solution = super().solve(model, context)
        return replace(solution, bound=1472.5 + self.shift, bound_kind=self.kind)


def _summed_up(**claim):
    plan = headrace.solve(headrace.load("confluence"), Claiming(**claim))
    return " ".join(summary(result_record(plan, plan.simulate(2000))))


@pytest.mark.parametrize("claim", [{"shift": -200}, {"shift": 200, "kind": "exact"}])
def test_a_refuted_bound_is_called_so(claim):
    with pytest.warns(UserWarning, match="REFUTED"):
        said = _summed_up(**claim)
    assert "REFUTED" in said and "proven" not in said and "optimal" not in said


@pytest.mark.parametrize("kind", ["heuristic", None])
def test_a_figure_of_an_unknown_kind_proves_nothing(kind):
    said = _summed_up(kind=kind)
    assert "It proves nothing" in said and "No policy can" not in said


class Deli(Shop):
    """Sells by halves, which the shelf rounds up, and traces three tills."""

    def decide_table(self, *arguments):
        return super().decide_table(*arguments) / 2

    def step(self, t, stocks, outcomes, controls):
        return super().step(t, stocks, outcomes, np.ceil(controls).astype(int))

    def trace(self, t, stocks, outcomes, controls):
        return super().trace(t, stocks, outcomes, controls) | {"till": np.tile([7, 8, 9], (len(stocks), 1))}


def test_a_models_fractional_controls_and_extra_columns_are_kept():
    steps = headrace.solve(Deli(), "dp").simulate(50).trajectories()
    assert set(steps.control) == {0, 0.5}
    assert steps[["till_1", "till_2", "till_3"]].drop_duplicates().values.tolist() == [[7, 8, 9]]


def test_a_valley_refuses_a_fractional_control():
    valley = headrace.load("confluence")
    with pytest.raises(InputError, match=r"control 0\.5 at stage 1"):
        valley.step(0, valley.initial[None], np.array([0]), np.full((1, 3), 0.5))
