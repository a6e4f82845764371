"""What every solver and information process must do. A plugin's own tests can run these:

    @pytest.mark.parametrize("check", conformance.SOLVER_CHECKS)
    def test_conforms(check):
        check("my_solver")

The problems are small enough to value a policy exactly, over every scenario.
"""

import copy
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
from headrace.core.context import Context, Iteration
from headrace.core.interfaces import PolicyBase
from headrace.core.model import Model, ModelBase
from headrace.core.status import BoundKind, Status
from headrace.lp.highs import LoadedProgram, in_highs_thread
from headrace.lp.program import LinearProgram
from headrace.plans.exact import exact_value
from headrace.plans.foresight import under_outcome
from headrace.plans.solved import run_solver
from headrace.problems.decorator import problem
from headrace.problems.model import Problem
from headrace.scenarios import draw, roll_out

# Optima by plain enumeration. The hydrothermal one is also published, in SDDP.jl's tutorial.
_PROBLEMS = (("valley", "confluence", 1472.502058), ("hydrothermal", "textbook", -25_000 / 3))
_ROUNDING = 1e-8
_SHOPS_OPTIMUM = 15.8125


@problem(stages=2, sense="max")
def _shops(s: Any) -> None:
    """Two shops that share a van. The optimum is that of the whole tree as one linear program."""
    loads = []
    for name, price in (("north", 5), ("south", 3 + 3 * s.t)):
        shop = s.part(name)
        stock, sold = shop.state("stock", 0, 2, initial=1), shop.control("sold", 0, shop.random("demand", [0, 2]))
        loads.append(shop.control("delivered", 0, 2))
        shop.require(stock.after == stock.before + loads[-1] - sold)
        s.objective(price * sold - 0.5 * loads[-1])
    hired = s.control("hired", 0)
    s.require(sum(loads) <= 1 + hired, "van")
    s.objective(-2 * hired)


def _value(model: ModelBase, policy: PolicyBase) -> float:
    return exact_value(model, policy, nested=True)


def _expect(holds: Any, failure: str) -> None:
    if not holds:
        raise AssertionError(failure)


def _every_scenario(model: Model) -> tuple[Ints, Floats]:
    chances = [model.probabilities(t) for t in range(model.horizon)]
    scenarios = np.array(list(itertools.product(*(np.flatnonzero(row) for row in chances))))
    return scenarios, np.prod([row[column] for row, column in zip(chances, scenarios.T)], axis=0)


def _solved(solver: str, information: str = "constant", **settings: Any) -> list[tuple[Plan, float]]:
    return _solved_once(solver, information, json.dumps(settings))


@functools.cache
def _solved_once(solver: str, information: str, settings: str) -> list[tuple[Plan, float]]:
    """A solver may refuse a model, but not all of them. A process may be written for lattices alone."""
    solved, refusals = [], []
    models: list[tuple[ModelBase, float]] = [(api.load(name, kind), optimum) for kind, name, optimum in _PROBLEMS]
    if information == "constant":
        models.append((_shops(), _SHOPS_OPTIMUM))
    for model, optimum in models:
        try:
            solved.append((api.solve(model, solver, information, n_jobs=1, **json.loads(settings)), optimum))
        except RefusalError as refusal:
            refusals.append(str(refusal))
    _expect(solved, f"{solver} refused every problem: {refusals}")
    return solved


def claims_only_what_is_true(solver: str, information: str = "constant", **settings: Any) -> None:
    for plan, optimum in _solved(solver, information, **settings):
        _check_claims(plan, optimum)


def _check_claims(plan: Plan, optimum: float) -> None:
    slack, value = _ROUNDING * abs(optimum), _value(plan.model, plan.policy)
    _expect(plan.status in get_args(Status), f"'{plan.status}' is not a status")
    _expect(value <= optimum + slack, f"the policy earns {value}, above the optimum {optimum}")
    _expect(plan.bound is None or plan.bound_kind in get_args(BoundKind), "the figure has no valid bound_kind")
    if plan.bound is not None and plan.bound_kind != "estimate":
        bounds = [plan.bound, *(row.bound for row in plan.iterations if row.bound is not None)]
        if plan.bound_kind == "lower":
            _expect(max(bounds) <= optimum + slack, f"FALSE BOUND: {max(bounds)} is above the optimum {optimum}")
        else:
            _expect(min(bounds) >= optimum - slack, f"FALSE BOUND: {min(bounds)} is below the optimum {optimum}")
        if plan.bound_kind == "exact":
            _expect(math.isclose(plan.bound, value, abs_tol=slack), f"{plan.bound} is not the policy's {value}")


def solves_or_refuses_each_feature(solver: str, information: str = "constant", **settings: Any) -> None:
    """What it does not list in `handles` is refused by name, and what it lists is taken into account."""
    for feature, model, optimum in _featured():
        try:
            plan = api.solve(model, solver, information, n_jobs=1, **{"iterations": 60} | settings)
        except RefusalError as refusal:
            missing = model.outlook.features - registry.get("solver", solver).handles
            _expect(all(name in str(refusal) for name in missing), f"the refusal does not name {feature}: {refusal}")
            continue
        try:
            _check_claims(plan, optimum)
            _check_saving(plan)
        except AssertionError as failure:
            raise AssertionError(f"with {feature}: {failure}") from failure


def _featured() -> Iterator[tuple[str, ModelBase, float]]:
    """A small problem for each feature, whose optimum moves if it is left out."""
    content = yaml.safe_load(bundled.path("conformance.yaml").read_text("utf-8"))
    for feature, case in content["features"].items():
        kind = case.get("model", "valley")
        with tempfile.TemporaryDirectory() as folder:
            Path(folder, "problem.json").write_text(json.dumps(content[kind] | case.get("file", {})))
            model = api.load(Path(folder, "problem.json"), kind, **case.get("settings", {}))
        yield feature, model, case["optimum"]


def repeats_for_any_workers(solver: str, **settings: Any) -> None:
    for plan, _ in _solved(solver, **settings):
        again = api.solve(plan.model, solver, n_jobs=2, **settings)
        figures = [(run.bound, _value(run.model, run.policy)) for run in (plan, again)]
        _expect(figures[0] == figures[1], f"one seed gave {figures[0]}, and then {figures[1]}")


def decides_each_scenario_alone(solver: str) -> None:
    """A problem's policy may break ties by what it solved before, so this is for lattices."""
    for plan in (plan for plan, _ in _solved(solver) if not isinstance(plan.model, Problem)):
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
        _expect(math.isfinite(_value(plan.model, stopped.policy)), "an interrupted run left no usable policy")


def survives_saving(solver: str, information: str = "constant") -> None:
    for plan, _ in _solved(solver, information):
        _check_saving(plan)


def _check_saving(plan: Plan) -> None:
    with tempfile.TemporaryDirectory() as folder:
        plan.save(Path(folder, "policy.npz"))
        loaded = load_policy(folder)
    _expect(np.array_equal(_decisions(plan), _decisions(loaded)), "the loaded policy decides differently")
    column = "marginal_value" if isinstance(plan.model, Problem) else "water_value"
    _expect(np.isfinite(loaded.water_values()[column]).all(), "a water value is not finite")


def _decisions(plan: Plan) -> Any:
    if isinstance(plan.model, Problem):
        return plan.simulate(20, n_jobs=1).trajectories().to_numpy()
    scenarios, _chances = _every_scenario(plan.model)
    return roll_out(plan.model, plan.policy, scenarios, len(scenarios)).controls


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


def check_coordinator(coordinator: str) -> None:
    """Under DADP it stops when told, repeats, and closes most of the way to the built-in one's bound."""
    for model in (api.load("confluence"), _shops()):
        first, best = (api.solve(model, "dadp", iterations=count, refine=False).bound or 0.0 for count in (1, 300))
        plan, again = (api.solve(model, "dadp", iterations=300, refine=False, coordinator=coordinator) for _ in "ab")
        _expect(len(plan.iterations) <= 300, "solver.iterations=300 was overrun")
        _expect(plan.bound == again.bound, f"one seed gave {plan.bound}, and then {again.bound}")
        goal = best + 0.3 * (first - best) + _ROUNDING * abs(best)
        _expect((plan.bound or 0.0) <= goal, f"the bound went from {first} to {plan.bound}, and could reach {best}")


def check_sddp_part(kind: str, name: str, **settings: Any) -> None:
    """With it SDDPc proves only what is true, repeats on any workers, and resumes exactly.

    `kind` is `sampling`, `forward`, `duality`, `selection` or `stopping`, and `settings` are the part's own.
    """
    chosen: dict[str, Any] = {kind: name, f"{kind}_settings": settings}
    claims_only_what_is_true("sddpc", **chosen)
    solves_or_refuses_each_feature("sddpc", **chosen)
    repeats_for_any_workers("sddpc", **chosen)
    for model in (api.load("academic_4"), _shops(stages=6)):
        whole, resumed = (_bounds_in_turns(model, chosen, turns) for turns in ([12], [5, 12]))
        _expect(whole == resumed, f"a resumed run differs from an unbroken one. Does {name} keep anything in itself?")


def _bounds_in_turns(model: ModelBase, settings: dict[str, Any], limits: list[int]) -> list[float | None]:
    """Each turn goes on from the last one's checkpoint, with a new solver."""
    saved: list[tuple[Any, list[Iteration]]] = [(None, [])]
    for limit in limits:
        context = Context(restored=saved[-1][0], iterations=saved[-1][1])
        context.save = lambda state, log: saved.append(copy.deepcopy((state, log)))
        plan = run_solver(model, registry.create("solver", "sddpc", **settings | {"iterations": limit}), context)
    return [row.bound for row in plan.iterations]


def check_model(model: Model, trials: int = 20) -> None:
    """Along some scenarios, a `Convex` model's `stage_program` must allow each `step`, and credit it with its gain."""
    convex, random = require(model, "check_model", Convex), np.random.default_rng(0)
    programs, is_searchable = [convex.stage_program(t) for t in range(model.horizon)], isinstance(model, Separable)
    scale, outlook = np.median(np.abs(programs[0].gains)) + 1, model.outlook
    for scenario in draw(model, 0, "conformance", 0, trials):
        stocks = model.initial[None]
        for t, (stage, outcome) in enumerate(zip(programs, scenario)):
            program = under_outcome(stage, outcome)
            units = stage.stock_units
            where = f"stage {t + 1}, outcome {outcome + 1}"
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
