"""Running a solver or a simulator, and what comes of it."""

import hashlib
import json
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, fields, is_dataclass
from functools import cached_property
from typing import Any

import numpy as np

from headrace.base.arrays import Floats
from headrace.base.errors import HeadraceError
from headrace.capabilities import require_handled
from headrace.core import registry
from headrace.core.context import Context, Iteration
from headrace.core.information import Observable, StateMultipliers
from headrace.core.interfaces import PolicyBase, Simulation, Simulator, Solution, Solver
from headrace.core.model import ModelBase
from headrace.core.proof import Proof
from headrace.core.status import PROVEN, BoundKind, Status, sign_of
from headrace.files.storage import Table
from headrace.plans.exact import value_if_small
from headrace.plans.rounding import NOISE

COMPILING = "Compiling the kernels. This takes some seconds, once; later runs use the cache."
BAD_SHARE = 0.05
REFUTED_BEYOND = 3.0  # half-widths of the 95% interval, or some six standard errors
FEWEST_TO_REFUTE = 100  # scenarios
ROUNDING = 1e-6  # of a bound


def fingerprint(model: ModelBase | Observable) -> str:
    """Equal for two models only if they are the same problem. Notes and background do not count."""
    return _digest(model.document())


def former_fingerprint(model: ModelBase) -> str:
    return _digest(model.former_document())


def rule_key(rule: str, parameters: dict[str, Any], model: ModelBase | Observable) -> str:
    """What a run keeps a rule's table under."""
    return _digest({"rule": rule, "parameters": repr(sorted(parameters.items())), "model": fingerprint(model)})


def _digest(document: dict[str, Any]) -> str:
    counted = {key: part for key, part in document.items() if key not in ("notes", "background")}
    return hashlib.sha256(json.dumps(counted, sort_keys=True).encode()).hexdigest()[:16]


def worst_mean(figures: Floats, sense: str = "max", share: float = BAD_SHARE) -> float:
    """The mean of the lowest `share` of some gains, or of the highest of some costs.

    >>> worst_mean(np.arange(40.0))
    0.5
    """
    counted = np.clip(share * len(figures) - np.arange(len(figures)), 0, 1)
    return float(np.sort(figures)[:: int(sign_of(sense))] @ counted / counted.sum())


@dataclass
class Solved:
    """A policy, the model as solved, and what the solver proved."""

    model: ModelBase = field(repr=False)
    policy: PolicyBase = field(repr=False)
    solver: str
    information: str | None
    seed: int
    status: Status
    proof: Proof
    seconds: float
    diagnostics: dict[str, float]
    iterations: list[Iteration] = field(repr=False)
    multipliers: dict[str, Floats] = field(repr=False)
    known_fingerprint: str | None = field(default=None, repr=False)
    settings: dict[str, dict[str, Any]] = field(default_factory=dict, repr=False)  # of the solver and its information
    remarks: list[str] = field(default_factory=list, repr=False)
    policy_from: str | None = None  # the solver that found the policy, if it is another
    this_stage: dict[str, list[Any]] = field(default_factory=dict, repr=False)  # a replanned one's, beside the saved
    curves: dict[str, list[float | None]] = field(default_factory=dict, repr=False)  # further figures, by iteration
    engine: str | None = field(default=None, repr=False)
    multipliers_by_state: StateMultipliers | None = field(default=None, repr=False)

    @property
    def bound(self) -> float | None:
        return self.proof.headline[0]

    @property
    def bound_kind(self) -> BoundKind | None:
        return self.proof.headline[1]

    @cached_property
    def fingerprint(self) -> str:
        return self.known_fingerprint or fingerprint(self.model)

    @property
    def is_estimate(self) -> bool:
        return self.bound is not None and self.bound_kind not in PROVEN

    def iteration_table(self) -> Table:
        figure = "estimate" if self.is_estimate else "bound"
        names = enumerate(("iteration", "seconds", figure))
        return {name: [row[k] for row in self.iterations] for k, name in names} | self.curves


@dataclass
class Scored:
    """What a policy earned on fresh scenarios."""

    value: float
    value_ci95: float | None
    gap: float | None
    seconds: float
    model: ModelBase = field(repr=False)
    simulation: Simulation = field(repr=False)
    refuted: bool = False  # whether it contradicts what the solver claimed to prove

    @property
    def spread(self) -> Floats:
        """The payoffs, as they should be shown or ranked."""
        return self.simulation.payoffs if self.simulation.steady is None else self.simulation.steady

    @property
    def worst_5_percent(self) -> float:
        """The mean payoff of the worst 5% of the scenarios."""
        return worst_mean(self.spread, self.model.sense)

    @property
    def end_value(self) -> float | None:
        """The part of `value` that is a network's water left at the end."""
        return self.simulation.end_value

    def payoff_table(self) -> Table:
        return {"scenario": np.arange(1, len(self.simulation.payoffs) + 1), "payoff": self.simulation.payoffs}


@contextmanager
def timed(context: Context) -> Iterator[None]:
    with context.clock.paused():
        import scipy.special  # noqa: F401  (loads SciPy's BLAS, so that it is limited too)
        from threadpoolctl import threadpool_limits

        limits = threadpool_limits(1)  # a threaded BLAS would make sums depend on the machine
    with limits, context.clock.ignoring_numba(lambda: context.progress.say_once(COMPILING)):
        yield


def _name(kind: str, plugin: object) -> str:
    return registry.shown(kind, registry.name_of(kind, plugin) or type(plugin).__name__)


def settings_of(plugin: Any) -> dict[str, Any]:
    values = {entry.name: getattr(plugin, entry.name) for entry in fields(plugin)} if is_dataclass(plugin) else {}
    return {
        name: value for name, value in values.items() if isinstance(value, str | int | float | dict) and value != {}
    }


def check_simulator(model: ModelBase, simulator: Simulator[Any, Any]) -> None:
    require_handled(model, f"simulator={_name('simulator', simulator)}", simulator)


def _unproven_policy(model: ModelBase, solver: str, found: Solution) -> Iterator[str]:
    """Where no gap can be had, nothing else would show that a policy is poor."""
    has_risk, is_estimate = model.outlook.risk is not None, found.bound is not None and found.bound_kind not in PROVEN
    if found.bound_kind == "exact" or found.status == "interrupted" or not (has_risk or is_estimate):
        return
    if model.usual_solver == "auto":  # which would run the same solver
        if found.status != "converged":
            yield "The policy is unproven: this run has no gap. Compare it with a run of more solver.iterations."
        return
    if solver == "auto":
        cure = "solver=dp, if the model is small enough"
    else:
        cure = "solver=auto, which tries other policies too" + ("" if has_risk else " and proves a gap")
    yield f"The policy is unproven: this run has no gap, and it may be far from the best. Run {cure}."


def policy_warnings(model: ModelBase, found: Solution, context: Context) -> list[str]:
    if found.status == "interrupted":
        return []
    with context.clock.paused():
        return model.policy_warnings(found.policy, context.seed)


def run_solver(model: ModelBase, solver: Solver[Any], context: Context) -> Solved:
    require_handled(model, f"solver={_name('solver', solver)}", solver)
    with timed(context):
        found = solver.solve(model, context)
    if found.bound is not None and not np.isfinite(found.bound):
        raise HeadraceError(f"The solver's figure is {found.bound}. Look for an absurdly large price or penalty.")
    remarks = [*found.remarks, *_unproven_policy(model, _name("solver", solver), found)]
    remarks += policy_warnings(model, found, context)
    used = context.information if solver.uses_information else None
    return Solved(
        model,
        found.policy,
        _name("solver", solver),
        _name("information", used) if used else None,
        context.seed,
        found.status,
        found.proven(model.sense),
        context.clock.seconds(),
        {name: np.asarray(figure).item() for name, figure in found.diagnostics.items()},
        context.iterations,
        found.multipliers,
        settings={"solver": settings_of(solver), "information": settings_of(used)},
        remarks=remarks,
        policy_from=found.policy_from,
        curves={name: [curve.get(row.number) for row in context.iterations] for name, curve in context.curves.items()},
        engine=found.engine,
        multipliers_by_state=found.multipliers_by_state,
    )


def run_simulator(plan: Solved, simulator: Simulator[Any, Any], context: Context) -> Scored | None:
    check_simulator(plan.model, simulator)
    before, outlook = context.clock.seconds(), plan.model.outlook
    proven = plan.bound if plan.bound_kind in PROVEN and outlook.risk is None else None
    # The saved values that a near term ends on are in its simulated value too, and may be more than can be earned.
    is_limit = plan.proof.limits_every_policy and (plan.bound_kind == "exact" or not outlook.is_open_ended)
    context.bound = proven if is_limit else None
    with timed(context):
        simulation = simulator.simulate(plan.model, plan.policy, context)
    if simulation is None:
        return None
    proven = proven if simulation.from_start else None
    refuted = proven is not None and _is_refuted(plan, proven, simulation)
    gap = None
    if proven and is_limit and not refuted:
        gap = sign_of(plan.model.sense) * (proven - simulation.value) / abs(proven)
    if simulation.is_exact and gap is not None and abs(gap) < NOISE:
        gap = 0.0
    seconds = context.clock.seconds() - before
    return Scored(simulation.value, simulation.value_ci95, gap, seconds, plan.model, simulation, refuted)


def _is_refuted(plan: Solved, bound: float, simulation: Simulation) -> bool:
    """An event too rare to be sampled can lift a mean above a true bound, so a small model is valued exactly."""

    def contradicts(value: float, margin: float) -> bool:
        excess = abs(value - bound) if plan.bound_kind == "exact" else sign_of(plan.model.sense) * (value - bound)
        return bool(excess > margin + ROUNDING * max(abs(bound), np.abs(simulation.payoffs).mean()))

    if not plan.proof.limits_every_policy:
        return False  # a bound on the other side says nothing about this policy
    if simulation.is_exact:
        return contradicts(simulation.value, 0.0)
    if simulation.value_ci95 is None or not contradicts(simulation.value, REFUTED_BEYOND * simulation.value_ci95):
        return False
    if (exact := value_if_small(plan.model, plan.policy)) is None:
        return len(simulation.payoffs) >= FEWEST_TO_REFUTE
    simulation.value_ci95 = max(simulation.value_ci95, abs(simulation.value - exact))
    return contradicts(exact, 0.0)
