"""The run that `task=rerun` repeats: from its folder, or from MLflow's copy of that."""

import functools
import re
import tempfile
from datetime import date
from pathlib import Path

import pydantic

from headrace.base.errors import HeadraceError, InputError
from headrace.base.inputs import Copy
from headrace.files.copies import INPUTS, inside
from headrace.plans.agreement import is_released
from headrace.plans.results import FAILURE, RESULT, read_record
from headrace.tracking.store import Store
from headrace.tracking.tracker import tracker_for


class _Plugin(pydantic.BaseModel):
    name: str | None


class _Settings(pydantic.BaseModel):
    task: str
    model: str
    solver: _Plugin
    information: _Plugin
    simulator: _Plugin


class _Provenance(pydantic.BaseModel):
    inputs: dict[str, str] = {}
    sources: dict[str, str] = {}
    day: date | None = None


class _Stored(pydantic.BaseModel):
    """What a rerun reads of a record."""

    settings: _Settings
    provenance: _Provenance = _Provenance()
    fingerprint: str
    iterations: int
    started_ms: int = 0
    bound: pydantic.StrictFloat | None
    value: pydantic.StrictFloat | None
    value_ci95: pydantic.StrictFloat | None


class Original:
    """`name` is what `run=` says: a folder, or the id of a run in that store."""

    def __init__(self, name: str, store: Store) -> None:
        self.folder = Path(name).expanduser()
        self.folder = self.folder.parent if self.folder.is_file() else self.folder
        self.name = str(self.folder.absolute())
        if not self.folder.exists() and re.fullmatch(r"[0-9a-f]{32}", name):
            self.name, self.folder = name, Path(_fetched(name, store).name)
        if not (self.folder / RESULT).is_file():
            fault = "did not finish, so there is nothing to repeat" if (self.folder / FAILURE).is_file() else ""
            raise InputError(
                f"run={name} {fault or f'has no {RESULT}'}. Give the folder of one finished run, or its id in MLflow."
            )
        self.record = read_record(self.folder)
        try:
            _Stored.model_validate(self.record)
        except pydantic.ValidationError as error:
            place, fault = ".".join(map(str, error.errors()[0]["loc"])), error.errors()[0]["msg"]
            raise InputError(f"{self.folder / RESULT} is damaged ({place}: {fault}). Copy it again.") from error
        self.provenance = self.record.get("provenance", {})
        self.is_released = is_released(self.record)

    @property
    def digests(self) -> dict[str, str]:
        """Of its inputs, by source. A released run has none."""
        sources = self.provenance.get("sources", {})
        return {sources[name]: digest for name, digest in self.provenance.get("inputs", {}).items() if name in sources}

    @property
    def copies(self) -> dict[str, Copy]:
        """By source: those of its inputs that it still has."""
        paths = {
            source: inside(self.folder / INPUTS, name) for name, source in self.provenance.get("sources", {}).items()
        }
        return {
            source: Copy(path, digest)
            for source, digest in self.digests.items()
            if (path := paths[source]) and path.is_file()
        }

    @property
    def day(self) -> date:
        """On which it read `date: today`."""
        if self.provenance.get("day"):
            return date.fromisoformat(self.provenance["day"])
        return date.fromtimestamp(self.record.get("started_ms", 0) / 1000)


@functools.cache  # which also keeps the folder until the process ends
def _fetched(identity: str, store: Store) -> "tempfile.TemporaryDirectory[str]":
    cure = "For another store, give outputs=FOLDER or set MLFLOW_TRACKING_URI."
    if store.database and not store.database.exists():
        raise InputError(f"run={identity} is no folder, and there is no MLflow store at {store.shown}. {cure}")
    folder = tempfile.TemporaryDirectory(prefix="headrace-")
    trouble, is_found = tracker_for(store).ask("fetch_run", identity=identity, folder=folder.name)
    if trouble:
        raise HeadraceError(trouble)
    if not is_found:
        raise InputError(f"run={identity} is no folder, and MLflow at {store.shown} has no such run. {cure}")
    return folder
