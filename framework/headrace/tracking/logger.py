"""The process that copies run folders into MLflow: one JSON request a line in, one line of trouble or null out."""

import contextlib
import json
import os
import re
import sys
import time
import uuid
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from filelock import FileLock

from headrace.base.startup import collect_less_often
from headrace.files.storage import read_csv
from headrace.plans.results import Record, read_record
from headrace.tracking.store import DEFAULT_EXPERIMENT, Store, sqlite_uri

LOCK_WAIT = 90.0  # seconds; the holder may be creating the store on a busy machine
LARGEST_ARTIFACT = 100e6  # bytes; a larger file stays in the run's folder alone
MOST_CURVE_POINTS = 2000
_TRAINING_VIEW = {"mlflow.experimentKind": "custom_model_development"}  # the UI then opens on the table of runs
_ENDINGS = {"interrupted": "KILLED", "skipped": "KILLED", "failed": "FAILED", "refused": "FAILED"}


def _key(name: str) -> str:
    return re.sub(r"[^\w\-. ]|\.(?=\.)", "_", name).strip(".")[:240]


def _flat(mapping: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for key, value in mapping.items():
        if isinstance(value, dict):
            yield from _flat(value, f"{prefix}{key}.")
        elif value is not None:
            yield _key(f"{prefix}{key}".removesuffix(".name")), value


class Logger:
    def __init__(self, store: Store) -> None:
        self.store = store
        self.client: Any = None

    @contextlib.contextmanager
    def _turn(self) -> Iterator[None]:
        """Jobs take turns: two that create a SQLite store at once ruin it."""
        from mlflow import MlflowClient

        database = self.store.database
        lock = database.with_name(f"{database.name}.lock") if database else self.store.outputs / "mlflow.lock"
        if not self.store.is_server:
            lock.parent.mkdir(parents=True, exist_ok=True)
        with contextlib.nullcontext() if self.store.is_server else FileLock(lock, timeout=LOCK_WAIT):
            if obstacle := self.store.obstacle():
                raise OSError(obstacle)
            if database and not database.exists():
                # Built aside, so that a kill halfway leaves no half-made store.
                draft = database.with_name(f".{uuid.uuid4().hex}.db")
                os.environ["MLFLOW_SQLALCHEMYSTORE_POOLCLASS"] = "NullPool"  # Windows cannot rename an open file
                MlflowClient(sqlite_uri(draft)).search_experiments()
                draft.replace(database)
            self.client = self.client or MlflowClient(self.store.uri)
            yield

    def prepare(self) -> None:
        with self._turn():
            pass

    def _experiment(self, name: str | None) -> str:
        from mlflow.exceptions import MlflowException

        name = name or DEFAULT_EXPERIMENT
        found = self.client.get_experiment_by_name(name)
        if found is None:
            location = None if self.store.is_server else (self.store.outputs / "mlartifacts").as_uri()
            with contextlib.suppress(MlflowException):  # another machine may have just made it
                self.client.create_experiment(name, location, _TRAINING_VIEW)
            found = self.client.get_experiment_by_name(name)
        if found.lifecycle_stage != "active":
            raise OSError(f"the experiment '{name}' is deleted; restore it, or give experiment=NAME")
        return str(found.experiment_id)

    def _tagged(self, experiment: str, tag: str, identity: str) -> Any:
        runs = self.client.search_runs([experiment], f"tags.`{tag}` = '{_key(identity)}'", max_results=1)
        return runs[0] if runs else None

    def _parent(self, experiment: str, sweep: Record) -> tuple[str, bool]:
        """The sweep's run, and whether it is new."""
        if found := self._tagged(experiment, "headrace.sweep", sweep["id"]):
            return found.info.run_id, False
        tags = {"headrace.sweep": sweep["id"]}
        return self.client.create_run(experiment, tags=tags, run_name=sweep["name"][:240]).info.run_id, True

    def open_sweep(self, experiment: str | None, sweep: Record) -> None:
        with self._turn():
            self._parent(self._experiment(experiment), sweep)

    def close_sweep(self, experiment: str | None, sweep: Record, folder: str, ending: str) -> None:
        with self._turn():
            run, _ = self._parent(self._experiment(experiment), sweep)
            self._attach(run, Path(folder), ["comparison.csv", "paired.csv", "comparison.html"])
            self.client.set_terminated(run, ending)

    def log_run(self, folder: str, experiment: str | None = None) -> None:
        """Logging a run twice leaves one copy."""
        record = read_record(Path(folder))
        settings = record.get("settings", {})
        with self._turn():
            experiment = self._experiment(experiment or settings.get("experiment"))
            if earlier := self._tagged(experiment, "headrace.run", record["id"]):
                if earlier.info.status != "RUNNING":
                    return
                self.client.delete_run(earlier.info.run_id)
            tags = {"headrace.run": record["id"], "folder": str(Path(folder).absolute()), "status": record["status"]}
            tags |= {key: str(record[key])[:5000] for key in ("bound_kind", "reason") if record.get(key)}
            if settings.get("sweep"):
                tags["mlflow.parentRunId"], new = self._parent(experiment, settings["sweep"])
                if new:
                    self.client.set_terminated(tags["mlflow.parentRunId"])
            varied = " ".join(f"{key}={value}" for key, value in record.get("varied", {}).items())
            name = varied or " ".join(filter(None, [record["solver"], record.get("information"), record["valley"]]))
            run = self.client.create_run(experiment, record["started_ms"], tags, name[:240]).info.run_id
            self._log_figures(run, record, Path(folder))
            self._attach(run, Path(folder), record.get("files", []))
            self.client.set_terminated(run, _ENDINGS.get(record["status"], "FINISHED"), record["ended_ms"])

    def _log_figures(self, run: str, record: Record, folder: Path) -> None:
        from mlflow.entities import Metric, Param

        settings = {key: value for key, value in record.get("settings", {}).items() if key != "sweep"}
        if record.get("information") is None:
            settings.pop("information", None)
        params = [
            Param(key, str(value)[:500]) for key, value in dict(_flat(settings | {"valley": record["valley"]})).items()
        ]
        figures = {key: record.get(key) for key in ("value", "value_ci95", "gap", "iterations", "seconds")}
        now, rows = int(1000 * time.time()), read_csv(folder / "iterations.csv")
        metrics = [Metric(key, value, now, 0) for key, value in _flat(figures | record.get("diagnostics", {}))]
        for row in rows[:: -(1 + len(rows) // MOST_CURVE_POINTS)]:
            step, stamp = int(row.pop("iteration")), record["started_ms"] + int(1000 * float(row["seconds"]))
            row["elapsed_seconds"] = row.pop("seconds")
            metrics += [Metric(key, float(value), stamp, step) for key, value in row.items() if value]
        kind = "estimate" if record.get("bound_kind") == "estimate" else "bound"
        if record.get("bound") is not None and not (rows and rows[-1].get(kind)):
            metrics.append(Metric(kind, record["bound"], now, len(rows)))
        self.client.log_batch(run, metrics=metrics, params=params)

    def _attach(self, run: str, folder: Path, names: list[str]) -> None:
        for path in (folder / Path(name).name for name in names):
            if path.is_file() and path.stat().st_size <= LARGEST_ARTIFACT:
                self.client.log_artifact(run, str(path))


def serve() -> None:
    collect_less_often()
    replies, sys.stdout = sys.stdout, sys.stderr
    logger = Logger(Store.locate(sys.argv[1]))
    with contextlib.suppress(Exception):  # the first request will meet the same trouble, and report it
        logger.prepare()
    for line in sys.stdin:
        request, trouble = json.loads(line), None
        try:
            getattr(logger, request.pop("action"))(**request)
        except Exception as error:
            trouble = " ".join(logger.store.redacted(str(error)).split())[:300] or type(error).__name__
        print(json.dumps(trouble), file=replies, flush=True)
    os._exit(0)  # unloading MLflow takes most of a second


if __name__ == "__main__":
    serve()
