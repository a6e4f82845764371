"""Running a solver or a simulator, and what comes of it."""

import hashlib
import json
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from headrace.base.arrays import Floats
from headrace.base.errors import HeadraceError
from headrace.core import registry
from headrace.core.context import Context, Iteration
from headrace.core.interfaces import BoundKind, Model, Policy, Simulation, Simulator, Solver, Status
from headrace.files.storage import Table

COMPILING = "Compiling the kernels. This takes some seconds, once; later runs use the cache."


def fingerprint(model: Model) -> str:
    """Equal for two models only if they are the same problem. Notes on the input do not count."""
    document = {key: part for key, part in model.document().items() if key != "notes"}
    return hashlib.sha256(json.dumps(document, sort_keys=True).encode()).hexdigest()[:16]


@dataclass
class Solved:
    """A policy, the model as solved, and what the solver proved."""

    model: Model = field(repr=False)
    policy: Policy = field(repr=False)
    solver: str
    information: str | None
    seed: int
    status: Status
    bound: float | None
    bound_kind: BoundKind | None
    seconds: float
    diagnostics: dict[str, float]
    iterations: list[Iteration] = field(repr=False)
    multipliers: dict[str, Floats] = field(repr=False)
    known_fingerprint: str | None = field(default=None, repr=False)

    @cached_property
    def fingerprint(self) -> str:
        return self.known_fingerprint or fingerprint(self.model)

    def iteration_table(self) -> Table:
        figure = "estimate" if self.bound_kind == "estimate" else "bound"
        return {name: [row[k] for row in self.iterations] for k, name in enumerate(("iteration", "seconds", figure))}


@dataclass
class Scored:
    """What a policy earned on fresh scenarios."""

    value: float
    value_ci95: float | None
    gap: float | None
    seconds: float
    model: Model = field(repr=False)
    simulation: Simulation = field(repr=False)

    def payoff_table(self) -> Table:
        return {"scenario": np.arange(1, len(self.simulation.payoffs) + 1), "payoff": self.simulation.payoffs}


@contextmanager
def _timed(context: Context) -> Iterator[None]:
    with context.clock.paused():
        import scipy.special  # noqa: F401  (loads SciPy's BLAS, so that it is limited too)
        from threadpoolctl import threadpool_limits

        limits = threadpool_limits(1)  # a threaded BLAS would make sums depend on the machine
    with limits, context.clock.ignoring_numba(lambda: context.progress.say_once(COMPILING)):
        yield


def _name(kind: str, plugin: object) -> str:
    return registry.name_of(kind, plugin) or type(plugin).__name__


def run_solver(model: Model, solver: Solver, context: Context) -> Solved:
    with _timed(context):
        found = solver.solve(model, context)
    if found.bound is not None and not np.isfinite(found.bound):
        raise HeadraceError(f"The solver's figure is {found.bound}. Look for an absurdly large price or penalty.")
    used = context.information if solver.uses_information else None
    return Solved(
        model,
        found.policy,
        _name("solver", solver),
        _name("information", used) if used else None,
        context.seed,
        found.status,
        None if found.bound is None else float(found.bound),
        found.bound_kind,
        context.clock.seconds(),
        {name: np.asarray(figure).item() for name, figure in found.diagnostics.items()},
        context.iterations,
        found.multipliers,
    )


def run_simulator(plan: Solved, simulator: Simulator, context: Context) -> Scored | None:
    before = context.clock.seconds()
    with _timed(context):
        simulation = simulator.simulate(plan.model, plan.policy, context)
    if simulation is None:
        return None
    proven = plan.bound if plan.bound_kind in ("exact", "upper") else None
    gap = (proven - simulation.value) / abs(proven) if proven else None
    seconds = context.clock.seconds() - before
    return Scored(simulation.value, simulation.value_ci95, gap, seconds, plan.model, simulation)
