"""What a search by Hydra's Optuna sweeper needs from us: a direction, and a storage that opens."""

from typing import Any

from headrace.base.errors import InputError
from headrace.tracking.store import redacted

USUAL_JOBS = 2  # the sweeper's own default
_GAINS = ("value", "worst_5_percent", "year", "backtest")


def direction(objective: str) -> str:
    """More is better of a gain. Less is better of anything else: an upper bound, a gap, a time or a count."""
    return "maximize" if objective.partition(".")[0] in _GAINS else "minimize"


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
