"""What a search by Hydra's Optuna sweeper needs from us: a direction, and a storage that opens."""

from typing import Any

from omegaconf import OmegaConf

from headrace.base.errors import InputError
from headrace.cli.arguments import Arguments
from headrace.core import registry
from headrace.tracking.store import redacted

_GAINS = ("value", "worst_5_percent", "year", "backtest")


def direction(objective: str, sense: str = "max") -> str:
    """A policy's figures go the model's way, and a bound the other. Less is better of a gap, a time or a count."""
    is_larger_better = objective.partition(".")[0] in _GAINS if sense == "max" else objective == "bound"
    return "maximize" if is_larger_better else "minimize"


def direction_of(arguments: Arguments, config: Any) -> str:
    """For the objective and the model of a search's first job."""

    def chosen(key: str) -> Any:
        values = arguments.choices.get(key, ())
        return values[0] if len(values) > 1 else arguments.value(key, "") or OmegaConf.select(config, key)

    if chosen("model") != registry.built_in("model", "problem"):
        return direction(config.objective)
    from headrace.problems.loading import ProblemSettings, stated_sense

    problem = ProblemSettings(chosen("problem") or ProblemSettings.problem, chosen("problem_file"))
    return direction(config.objective, chosen("parameters.sense") or stated_sense(problem))


def _stamp(manager: Any, revision: str) -> None:
    from alembic.migration import MigrationContext

    with manager.engine.begin() as connection:
        MigrationContext.configure(connection).stamp(manager._create_alembic_script(), revision)


def prepare_storage(address: Any) -> None:
    """The sweeper's Optuna 2 predates SQLAlchemy 2, under which it never commits the version of a new storage."""
    if not isinstance(address, str) or address.startswith("redis"):
        return
    from optuna.storages._rdb import storage

    storage._VersionManager._set_alembic_revision = _stamp
    try:
        storage.RDBStorage(address).engine.dispose()
    except Exception as error:  # each database's driver has errors of its own
        reason = redacted(str(error).partition("\n")[0], address)
        raise InputError(
            f"Optuna's storage cannot be opened ({reason}). Give hydra.sweeper.storage=sqlite:///search.db, in a "
            "folder that exists."
        ) from error
