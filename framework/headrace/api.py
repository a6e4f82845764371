"""Loading and solving from Python, without Hydra or MLflow."""

import dataclasses
from pathlib import Path
from typing import Any

from headrace import registry
from headrace.context import Context
from headrace.interfaces import InformationProcess, Model, Solver
from headrace.plan import Plan
from headrace.workers import Workers


def load(source: str | Path | None = None, model: str = "valley", **settings: Any) -> Model:
    """A model, from a bundled name or a file. `settings` are the model's keys on the command line."""
    if source is not None:
        by_name, by_file = (field.name for field in dataclasses.fields(registry.settings_class("model", model))[:2])
        is_name = isinstance(source, str) and (source in registry.get("model", model).bundled() or _is_bare(source))
        settings[by_name if is_name else by_file] = source
    loaded: Model = registry.create("model", model, **settings)
    return loaded


def _is_bare(word: str) -> bool:
    return word.isidentifier() and not Path(word).exists()


def solve(
    model: Model,
    solver: str | Solver = "dadp",
    information: str | InformationProcess = "constant",
    seed: int = 0,
    n_jobs: int | None = None,
    **settings: Any,
) -> Plan:
    """Optimise. `settings` are the solver's, such as `iterations`."""
    if isinstance(solver, str):
        algorithm = registry.create("solver", solver, **settings)
    else:
        algorithm = registry.instantiate(type(solver), vars(solver) | settings, "solver.")
    process = registry.create("information", information) if isinstance(information, str) else information
    with Workers(n_jobs) as workers:
        return Plan._solve(model, algorithm, Context(seed, workers, process))
