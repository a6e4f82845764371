"""What every solver and information process must do. A plugin's own tests can run these:

    @pytest.mark.parametrize("check", conformance.SOLVER_CHECKS)
    def test_conforms(check):
        check("my_solver")

The problems are small enough to value a policy exactly, over every scenario.
"""

import functools
import itertools
import json
import math
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any, get_args

import numpy as np
import yaml

from headrace import api
from headrace.api import Plan, load_policy
from headrace.base import bundled
from headrace.base.arrays import Floats, Ints
from headrace.base.errors import RefusalError
from headrace.capabilities import Convex, Separable, require
from headrace.core import registry
from headrace.core.context import Context
from headrace.core.model import Model
from headrace.core.status import BoundKind, Status
from headrace.lp.highs import LoadedProgram, in_highs_thread
from headrace.lp.program import LinearProgram
from headrace.plans.exact import exact_value
from headrace.plans.foresight import under_outcome
from headrace.plans.solved import run_solver
from headrace.scenarios import draw, roll_out

# Optima by plain enumeration. The hydrothermal one is also published, in SDDP.jl's tutorial.
_PROBLEMS = (("valley", "confluence", 1472.502058), ("hydrothermal", "textbook", -25_000 / 3))
_ROUNDING = 1e-8


def _expect(holds: Any, failure: str) -> None:
    if not holds:
        raise AssertionError(failure)


def _every_scenario(model: Model) -> tuple[Ints, Floats]:
    chances = [model.probabilities(t) for t in range(model.horizon)]
    scenarios = np.array(list(itertools.product(*(np.flatnonzero(row) for row in chances))))
    return scenarios, np.prod([row[column] for row, column in zip(chances, scenarios.T)], axis=0)


@functools.cache
def _solved(solver: str, information: str = "constant") -> list[tuple[Plan, float]]:
    """A solver may refuse a model, but not all of them."""
    solved, refusals = [], []
    for kind, name, optimum in _PROBLEMS:
        try:
            solved.append((api.solve(api.load(name, kind), solver, information, n_jobs=1), optimum))
        except RefusalError as refusal:
            refusals.append(str(refusal))
    _expect(solved, f"{solver} refused every problem: {refusals}")
    return solved


def claims_only_what_is_true(solver: str, information: str = "constant") -> None:
    for plan, optimum in _solved(solver, information):
        _check_claims(plan, optimum)


def _check_claims(plan: Plan, optimum: float) -> None:
    slack, value = _ROUNDING * abs(optimum), exact_value(plan.model, plan.policy, nested=True)
    _expect(plan.status in get_args(Status), f"'{plan.status}' is not a status")
    _expect(value <= optimum + slack, f"the policy earns {value}, above the optimum {optimum}")
    _expect(plan.bound is None or plan.bound_kind in get_args(BoundKind), "the figure has no valid bound_kind")
    if plan.bound is not None and plan.bound_kind != "estimate":
        bounds = [plan.bound, *(row.bound for row in plan.iterations if row.bound is not None)]
        _expect(min(bounds) >= optimum - slack, f"FALSE BOUND: {min(bounds)} is below the optimum {optimum}")
        if plan.bound_kind == "exact":
            _expect(math.isclose(plan.bound, value, abs_tol=slack), f"{plan.bound} is not the policy's {value}")


def solves_or_refuses_each_feature(solver: str, information: str = "constant") -> None:
    """What it does not list in `handles` is refused by name, and what it lists is taken into account."""
    for feature, model, optimum in _featured():
        try:
            plan = api.solve(model, solver, information, n_jobs=1, iterations=60)
        except RefusalError as refusal:
            missing = model.outlook.features - registry.get("solver", solver).handles
            _expect(all(name in str(refusal) for name in missing), f"the refusal does not name {feature}: {refusal}")
            continue
        try:
            _check_claims(plan, optimum)
            _check_saving(plan)
        except AssertionError as failure:
            raise AssertionError(f"with {feature}: {failure}") from failure


def _featured() -> Iterator[tuple[str, Model, float]]:
    """A small problem for each feature, whose optimum moves if it is left out."""
    content = yaml.safe_load(bundled.path("conformance.yaml").read_text("utf-8"))
    for feature, case in content["features"].items():
        kind = case.get("model", "valley")
        with tempfile.TemporaryDirectory() as folder:
            Path(folder, "problem.json").write_text(json.dumps(content[kind] | case.get("file", {})))
            model = api.load(Path(folder, "problem.json"), kind, **case.get("settings", {}))
        yield feature, model, case["optimum"]


def repeats_for_any_workers(solver: str) -> None:
    for plan, _ in _solved(solver):
        again = api.solve(plan.model, solver, n_jobs=2)
        figures = [(run.bound, exact_value(run.model, run.policy)) for run in (plan, again)]
        _expect(figures[0] == figures[1], f"one seed gave {figures[0]}, and then {figures[1]}")


def decides_each_scenario_alone(solver: str) -> None:
    for plan, _ in _solved(solver):
        scenarios, _chances = _every_scenario(plan.model)
        together = roll_out(plan.model, plan.policy, scenarios).payoffs[::7]
        alone = [roll_out(plan.model, plan.policy, row[None]).payoffs[0] for row in scenarios[::7]]
        _expect(np.array_equal(together, alone), "a decision depends on the other scenarios in its batch")


def stops_when_told(solver: str) -> None:
    for plan, _ in _solved(solver):
        limited = api.solve(plan.model, solver, iterations=2)
        _expect(len(limited.iterations) <= 2 or limited.bound_kind == "exact", "solver.iterations=2 was overrun")
        _expect(plan.iterations, "no iteration was recorded")
        stopped = run_solver(plan.model, registry.create("solver", solver), Context(interrupted=lambda: True))
        _expect(stopped.status == "interrupted" or len(plan.iterations) == 1, "an interruption was ignored")
        _expect(math.isfinite(exact_value(plan.model, stopped.policy)), "an interrupted run left no usable policy")


def survives_saving(solver: str, information: str = "constant") -> None:
    for plan, _ in _solved(solver, information):
        _check_saving(plan)


def _check_saving(plan: Plan) -> None:
    with tempfile.TemporaryDirectory() as folder:
        plan.save(Path(folder, "policy.npz"))
        loaded = load_policy(folder)
    scenarios, _chances = _every_scenario(plan.model)
    controls = [
        roll_out(version.model, version.policy, scenarios, len(scenarios)).controls for version in (plan, loaded)
    ]
    _expect(np.array_equal(controls[0], controls[1]), "the loaded policy decides differently")
    _expect(np.isfinite(loaded.water_values()["water_value"]).all(), "a water value is not finite")


SOLVER_CHECKS = (
    claims_only_what_is_true,
    repeats_for_any_workers,
    decides_each_scenario_alone,
    stops_when_told,
    survives_saving,
    solves_or_refuses_each_feature,
)


def check_information(information: str) -> None:
    """Under DADP it gives a true bound, no worse than the constant process's, and a policy that can be saved."""
    claims_only_what_is_true("dadp", information)
    survives_saving("dadp", information)
    solves_or_refuses_each_feature("dadp", information)
    for (plan, optimum), (constant, _) in zip(_solved("dadp", information), _solved("dadp")):
        _expect((plan.bound or 0) <= (constant.bound or 0) + 1e-6 * abs(optimum), "the bound is above the constant one")


def check_model(model: Model, trials: int = 20) -> None:
    """Along some scenarios, a `Convex` model's `stage_program` must allow each `step`, and credit it with its gain."""
    convex, random = require(model, "check_model", Convex), np.random.default_rng(0)
    programs, is_searchable = [convex.stage_program(t) for t in range(model.horizon)], isinstance(model, Separable)
    scale, outlook = np.median(np.abs(programs[0].gains)) + 1, model.outlook
    for scenario in draw(model, 0, "conformance", 0, trials):
        stocks = model.initial[None]
        for t, (stage, outcome) in enumerate(zip(programs, scenario)):
            program, units, where = (
                under_outcome(stage, outcome),
                stage.stock_units,
                f"stage {t + 1}, outcome {outcome + 1}",
            )
            before, after = np.arange(2 * len(units)).reshape(2, -1)
            program.lower[before] = program.upper[before] = stocks[0, units]
            if is_searchable:
                values = scale * random.normal(size=(1, model.stock_starts()[-1]))
                controls = convex.decide_separable(t, stocks, outcome[None], values, np.zeros(1, np.int64))
            else:
                tilted = program.gains.copy()
                tilted[after] += np.abs(program.gains).max() * random.normal(size=len(after))
                controls = _optimum(program._replace(gains=tilted), where)[1][
                    None, len(units) : len(units) + stage.matrix.shape[1]
                ]
            stocks, gains = model.step(t, stocks, outcome[None], controls)
            is_last = t == model.horizon - 1 and not outlook.repeats
            true = gains[0] + (outlook.discounts[t] * model.final_gain(stocks)[0] if is_last else 0.0)
            program.lower[after], program.upper[after] = stocks[0, units] - 1e-9, stocks[0, units] + 1e-9
            relaxed = _optimum(program, f"{where}, for the stocks that `step` reaches")[0]
            slack = 1e-6 * (abs(true) + np.abs(program.gains).max())
            _expect(
                relaxed >= true - slack, f"FALSE BOUND: in {where}, `step` gains {true} and the program only {relaxed}"
            )
            _expect(
                is_searchable or relaxed <= true + slack,
                f"in {where}, the program gains {relaxed} and `step` only {true}",
            )


def _optimum(program: LinearProgram, where: str) -> tuple[float, Any]:
    loaded = LoadedProgram(program)
    _expect((verdict := in_highs_thread(loaded.solve)) == "optimal", f"the program is {verdict} in {where}")
    return loaded.optimum, loaded.solution().columns
