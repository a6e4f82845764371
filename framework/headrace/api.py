"""Loading and solving from Python, without Hydra or MLflow."""

import dataclasses
import warnings
from collections.abc import Sequence
from datetime import date
from functools import partial
from pathlib import Path
from typing import Any

from headrace.base.errors import InputError, RefusalError
from headrace.core import registry
from headrace.core.context import Context
from headrace.core.information import InformationProcess
from headrace.core.interfaces import Policy, Solver
from headrace.core.model import Model, ModelBase
from headrace.files.kinds import model_for, names_a_function
from headrace.files.storage import as_json, as_text, gzipped, write_file
from headrace.plans import tables
from headrace.plans.backtest import backtest
from headrace.plans.presentation import findings_class, findings_of
from headrace.plans.replanning import replan
from headrace.plans.results import money
from headrace.plans.saving import as_policy, read_policy
from headrace.plans.solved import Scored, Solved, run_simulator, run_solver
from headrace.plans.summary import refutation
from headrace.problems import Problem
from headrace.workers import Workers


class Score(Scored):
    """What a policy earned on fresh scenarios: `value`, `value_ci95`, `gap`, `worst_5_percent` and `seconds`.

    >>> score = solve(load("confluence"), "dp").simulate(200)
    >>> len(score.payoffs()), list(score.trajectories())[:3]
    (200, ['scenario', 'stage', 'dam'])
    """

    def payoffs(self) -> Any:
        """A data frame with a row for each scenario."""
        return tables.as_frame(self.payoff_table())

    def trajectories(self) -> Any:
        """A data frame with a row for each kept scenario, stage and unit."""
        return tables.as_frame(findings_class(self.model).trajectories(self.model, self.simulation.traces))


class Plan(Solved):
    """A policy, the model as solved, and what the solver proved.

    >>> plan = solve(load("confluence"), "dp")
    >>> plan.status, plan.bound_kind, list(plan.water_values())[:4]
    ('converged', 'exact', ['dam', 'stage', 'volume', 'water_value'])
    """

    model: Model  # as they are released; for a problem, they are a `Problem` and its policy
    policy: Policy

    def simulate(
        self,
        scenarios: int | None = None,
        seed: int | None = None,
        n_jobs: int | None = None,
        **settings: Any,
    ) -> Score:
        """Score the policy, by default by Monte Carlo on the scenarios of the seed that it was solved with.

        >>> score = solve(load("confluence"), "dp").simulate(simulator="exact")
        >>> round(score.value, 2), score.value_ci95
        (1472.5, 0.0)
        """
        name = settings.pop("simulator", "monte_carlo")
        given = settings if scenarios is None else settings | {"scenarios": scenarios}
        simulator = registry.create("simulator", name, **given)
        with Workers(n_jobs) as workers:
            score = run_simulator(self, simulator, Context(self.seed if seed is None else seed, workers))
        if score is None:
            raise InputError("scenarios=0 leaves nothing to simulate. Give 1 or more.")
        if score.refuted:
            warnings.warn(refutation(self.solver, money(self.bound or 0.0), money(score.value)), stacklevel=2)
        return Score(**vars(score))

    def decide(self, stage: int | str | date, past_inflows: Sequence[float] = (), **figures: Any) -> Any:
        """Releases and water values for measured `volumes`, `inflows`, `price` and `regime`, as a data frame.

        For a problem, give `state`, `random` and `regime`.

        >>> decision = solve(load("confluence"), "dp").decide(2, volumes="50%")
        >>> decision["case"].unique().tolist()
        ['dry', 'usual', 'wet']
        """
        decision = findings_of(self).decide(stage, past_inflows, figures)
        return tables.as_frame(decision.table, heading=decision.heading)

    def water_values(self, volumes: Any = None) -> Any:
        """A data frame: the value of one more unit, by unit, stage and volume.

        The other units stand at `volumes`, given as for `decide`; any that is left out, at its median.
        """
        return tables.as_frame(findings_of(self).values_at(volumes))

    def replan(
        self,
        forecast: str | Path,
        iterations: int | None = None,
        time_limit: float | None = None,
        seed: int | None = None,
        n_jobs: int | None = None,
    ) -> "Plan":
        """A plan for the stages of a forecast's file, which end on this one's values."""
        with Workers(n_jobs) as workers:
            context = Context(self.seed if seed is None else seed, workers)
            return Plan(**vars(replan(self, forecast, context, iterations=iterations, time_limit=time_limit)))

    def changes(self) -> Any:
        """A data frame, for a plan from `replan`: its first stage beside the saved plan's, and why they differ."""
        if not self.this_stage:
            raise InputError(f"This plan of {self.model.name} was not made from a forecast. Call its replan first.")
        return tables.as_frame(self.this_stage)

    def cuts(self) -> Any:
        """A data frame of an SDDP policy's cuts: a row for each cut and store."""
        return tables.as_frame(findings_of(self).cuts())

    def backtest(
        self,
        folds: int | None = None,
        n_jobs: int | None = None,
        foresight: int | None = None,
        continuous: bool = False,
    ) -> Any:
        """A data frame: each recorded year under the policy, perfect foresight and run-of-river.

        With `folds`, each year is replayed by a plan that was fitted without it. `attrs["kind"]` says which it is.
        With `foresight`, it is also replayed by replanning each stage with the true figures of that many.
        With `continuous`, the years run in one piece, each from the volumes and the weather that the last one left.
        """
        replay = findings_class(self.model).replay(self.model, folds, continuous)
        with Workers(n_jobs) as workers:
            replayed = backtest(self, replay, folds, partial(Context, self.seed, workers), foresight)
        return tables.as_frame(replayed.years, kind=replayed.kind)

    def validation(self) -> dict[str, Any]:
        """The content of StochOptFormat's result file, for a problem that was read with validation scenarios."""
        if (results := findings_of(self).validation()) is None:
            raise InputError(f"{self.model.name} has no validation scenarios. Add them to its StochOptFormat file.")
        return results

    def convergence(self) -> Any:
        """A data frame with a row for each iteration."""
        return tables.as_frame(self.iteration_table())

    def report(self, path: str | Path, score: Score | None = None) -> None:
        """Write the HTML report."""
        from headrace.report.run import run_report

        write_file(path, as_text(run_report(findings_of(self, score))))

    def save(self, path: str | Path) -> None:
        """Write the policy, with the model as solved."""
        write_file(path, as_policy(self))


def load(source: str | Path | None = None, model: str | None = None, **settings: Any) -> Model:
    """A model, from a bundled name or a file. `settings` are the model's keys on the command line.

    >>> valley = load("dordogne", dams={"Bort": {"capacity": 300}})
    >>> len(valley.units), valley.horizon
    (5, 12)
    """
    model = model or model_for(source, settings)
    if source is not None:
        by_name, by_file = (field.name for field in dataclasses.fields(registry.settings_class("model", model))[:2])
        is_name = isinstance(source, str) and (source in registry.get("model", model).bundled() or _is_bare(source))
        settings[by_name if is_name else by_file] = source
    loaded: Model = registry.create("model", model, **settings)
    return loaded


def _is_bare(word: str) -> bool:
    return (word.isidentifier() or names_a_function(word)) and not Path(word).exists()


def write_sof(problem: ModelBase, path: str | Path) -> None:
    """Write a problem as a StochOptFormat 1.0 file, gzipped if its name ends in `.gz`."""
    if not isinstance(problem, Problem):
        raise RefusalError(
            f"{problem.name} is on a lattice, which StochOptFormat cannot hold. Declare it as a problem."
        )
    from headrace.problems.sof_writer import as_sof

    write = as_json(as_sof(problem))
    write_file(path, gzipped(write) if Path(path).suffix == ".gz" else write)


def solve(
    model: ModelBase,
    solver: str | Solver[Any] | None = None,
    information: str | InformationProcess = "constant",
    seed: int = 0,
    n_jobs: int | None = None,
    **settings: Any,
) -> Plan:
    """Optimise. `settings` are the solver's, such as `iterations`. A valley gets `dadp`, and a problem `auto`.

    >>> round(solve(load("confluence"), "dp").bound, 2)
    1472.5
    """
    solver = solver or model.usual_solver
    if isinstance(model, Problem) and "future_bound" in settings:
        model = model.with_future_bound(settings.pop("future_bound"))
    for kind in set(registry.SOLVER_PARTS) & set(settings):
        if isinstance(settings[kind], registry.KINDS[kind][1]):
            cure = f'headrace.register("{kind}", NAME, its class), and give {kind}=NAME and {kind}_settings={{...}}'
            raise InputError(f"{kind} takes a name, which a checkpoint can hold. Call {cure}.")
    if isinstance(solver, str):
        algorithm = registry.create("solver", solver, **settings)
    else:
        algorithm = registry.instantiate(type(solver), vars(solver) | settings, "solver.")
    process = registry.create("information", information) if isinstance(information, str) else information
    with Workers(n_jobs) as workers:
        return Plan(**vars(run_solver(model, algorithm, Context(seed, workers, process))))


def load_policy(path: str | Path) -> Plan:
    """Open a saved policy, given its file or its run's folder.

    >>> solve(load("confluence"), "dp").save("policy.npz")
    >>> load_policy("policy.npz").solver
    'dp'
    """
    return Plan(**vars(read_policy(path)))
