"""A solved model, and all that can be asked of it."""

from __future__ import annotations

import dataclasses
import hashlib
import json
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from headrace import operation, registry, tables, water_values
from headrace.archive import as_archive, open_archive, under_prefix, with_prefix
from headrace.arrays import Floats
from headrace.context import Context, Iteration
from headrace.errors import HeadraceError, InputError
from headrace.information import InformationTable
from headrace.interfaces import BoundKind, Model, Policy, Simulation, Simulator, Solver, Status
from headrace.storage import Table, Writer, as_text, write_file
from headrace.workers import Workers

COMPILING = "Compiling the kernels. This takes some seconds, once; later runs use the cache."


def fingerprint(model: Model) -> str:
    """Equal for two models only if they are the same problem. Notes on the input do not count."""
    document = {key: part for key, part in model.document().items() if key != "notes"}
    return hashlib.sha256(json.dumps(document, sort_keys=True).encode()).hexdigest()[:16]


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


@dataclass
class Score:
    """What a policy earned on fresh scenarios."""

    value: float
    value_ci95: float | None
    gap: float | None
    seconds: float
    _model: Model = dataclasses.field(repr=False)
    _simulation: Simulation = dataclasses.field(repr=False)

    def payoffs(self) -> Any:
        """A data frame with a row for each scenario."""
        return tables.as_frame(self._payoffs())

    def trajectories(self) -> Any:
        """A data frame with a row for each kept scenario, stage and unit."""
        return tables.as_frame(tables.trajectories(self._model, self._simulation.traces))

    def _payoffs(self) -> Table:
        return {"scenario": np.arange(1, len(self._simulation.payoffs) + 1), "payoff": self._simulation.payoffs}


@dataclass
class Plan:
    """A policy, the model as solved, and what the solver proved."""

    model: Model = dataclasses.field(repr=False)
    policy: Policy = dataclasses.field(repr=False)
    solver: str
    information: str | None
    seed: int
    status: Status
    bound: float | None
    bound_kind: BoundKind | None
    seconds: float
    diagnostics: dict[str, float]
    _iterations: list[Iteration] = dataclasses.field(repr=False)
    _multipliers: dict[str, Floats] = dataclasses.field(repr=False)

    @classmethod
    def _solve(cls, model: Model, solver: Solver, context: Context) -> Plan:
        with _timed(context):
            found = solver.solve(model, context)
        if found.bound is not None and not np.isfinite(found.bound):
            raise HeadraceError(f"The solver's figure is {found.bound}. Look for an absurdly large price or penalty.")
        used = context.information if solver.uses_information else None
        return cls(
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

    @cached_property
    def _fingerprint(self) -> str:
        return fingerprint(self.model)

    def _score(self, simulator: Simulator, context: Context) -> Score | None:
        before = context.clock.seconds()
        with _timed(context):
            simulation = simulator.simulate(self.model, self.policy, context)
        if simulation is None:
            return None
        proven = self.bound if self.bound_kind in ("exact", "upper") else None
        gap = (proven - simulation.value) / abs(proven) if proven else None
        seconds = context.clock.seconds() - before
        return Score(simulation.value, simulation.value_ci95, gap, seconds, self.model, simulation)

    def simulate(
        self, scenarios: int = 10_000, seed: int | None = None, n_jobs: int | None = None, **settings: Any
    ) -> Score:
        """Score the policy by Monte Carlo, by default on the scenarios of the seed that it was solved with."""
        simulator = registry.create("simulator", "monte_carlo", scenarios=scenarios, **settings)
        with Workers(n_jobs) as workers:
            score = self._score(simulator, Context(self.seed if seed is None else seed, workers))
        if score is None:
            raise InputError("scenarios=0 leaves nothing to simulate. Give 1 or more.")
        return score

    def decide(self, stage: int, past_inflows: Sequence[float] = (), **figures: Any) -> Any:
        """Releases and water values for measured `volumes`, `inflows` and `price`, as a data frame."""
        return tables.as_frame(operation.decide(self.model, self.policy, stage, past_inflows, figures))

    def water_values(self) -> Any:
        """A data frame: the value of one more unit, by unit, stage and volume."""
        return tables.as_frame(water_values.table(self.model, self.policy, self.seed))

    def backtest(self) -> Any:
        """A data frame: each recorded year under the policy, perfect foresight and run-of-river."""
        return tables.as_frame(operation.backtest(self.model, self.policy).years)

    def convergence(self) -> Any:
        """A data frame with a row for each iteration."""
        return tables.as_frame(self._convergence())

    def _convergence(self) -> Table:
        figure = "estimate" if self.bound_kind == "estimate" else "bound"
        return {name: [row[k] for row in self._iterations] for k, name in enumerate(("iteration", "seconds", figure))}

    def report(self, path: str | Path, score: Score | None = None) -> None:
        """Write the HTML report."""
        from headrace.report.run import run_report

        page = run_report(self, score, water_values.table(self.model, self.policy, self.seed))
        write_file(path, as_text(page))

    def save(self, path: str | Path) -> None:
        """Write the policy, with the model as solved."""
        write_file(path, self._archive())

    def _archive(self) -> Writer:
        kinds = {"model": registry.name_of("model", self.model), "policy": registry.name_of("policy", self.policy)}
        for kind, name in kinds.items():
            if name is None:
                raise HeadraceError(f"To be saved, {type(getattr(self, kind)).__name__} must be a registered {kind}.")
        header = kinds | {name: getattr(self, name) for name in _SAVED} | {"document": self.model.document()}
        header |= {"iterations": self._iterations, "couplings": list(self._multipliers)}
        arrays = with_prefix("next", {str(t): table for t, table in enumerate(self.policy.information.next)})
        arrays |= with_prefix("multipliers", {str(k): own[-1:] for k, own in enumerate(self._multipliers.values())})
        return as_archive("policy", header, arrays | with_prefix("policy", self.policy.arrays()))


_SAVED = ("solver", "information", "seed", "status", "bound", "bound_kind", "seconds", "diagnostics")


def load_policy(path: str | Path) -> Plan:
    """Open a saved policy, given its file or its run's folder."""
    with open_archive(Path(path).expanduser(), "policy") as (header, arrays):
        model = registry.get("model", header["model"]).restore(header["document"])
        information = InformationTable.from_next(model, [arrays[f"next.{t}"] for t in range(model.horizon)])
        policy = registry.get("policy", header["policy"]).from_arrays(
            model, information, under_prefix("policy", arrays)
        )
        return Plan(
            model,
            policy,
            **{name: header[name] for name in _SAVED},
            _iterations=[Iteration(*row) for row in header["iterations"]],
            _multipliers={name: arrays[f"multipliers.{k}"] for k, name in enumerate(header["couplings"])},
        )


def solved_seed(path: Path) -> int:
    with open_archive(path, "policy", arrays=False) as (header, _):
        return int(header["seed"])
