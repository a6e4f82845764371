"""The process that copies run folders into MLflow: one JSON request a line in, its trouble and its answer out."""

import contextlib
import json
import os
import re
import socket
import sys
import time
import uuid
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from filelock import FileLock

from headrace.base.startup import collect_less_often
from headrace.core.status import PROVEN
from headrace.files.copies import INPUTS, inside
from headrace.files.storage import read_csv
from headrace.plans.results import Record, flat, read_record
from headrace.tracking.store import ARTIFACTS, DEFAULT_EXPERIMENT, SHARED_VIEW, Store, sqlite_uri

LOCK_WAIT = 90.0  # seconds; the holder may be creating the store on a busy machine
LARGEST_ARTIFACT = 100e6  # bytes; a larger file stays in the run's folder alone
MOST_CURVE_POINTS = 2000
_TRAINING_VIEW = {"mlflow.experimentKind": "custom_model_development"}  # the UI then opens on the table of runs
LIVE = "headrace.live"  # a tag that names the machine and the process, until the finished folder is logged
NICENESS = 10  # so that importing MLflow takes only what the solver leaves
_COLUMNS = (
    "params.`solver`",
    "params.`valley`",
    "metrics.`value`",
    "metrics.`bound`",
    "metrics.`gap`",
    "metrics.`seconds.solve`",
    "tags.`status`",
    "tags.`policy_from`",
)
_TAGS = ("status", "bound_kind", "sense", "fingerprint", "refuted", "policy_from", "reason")
_OF_SWEEPS = (
    "comparison.csv", "summary.csv", "summary.tex", "paired.csv", "what_if.csv", "comparison.html", "table.csv",
    "table.tex", "convergence_seconds.pdf", "convergence_iterations.pdf",
)  # fmt: skip
_ENDINGS = {"interrupted": "KILLED", "skipped": "KILLED", "failed": "FAILED", "refused": "FAILED"}


def _key(name: str) -> str:
    return re.sub(r"[^\w\-. ]|\.(?=\.)", "_", name).strip(".")[:240]


def _flat(mapping: dict[str, Any]) -> dict[str, Any]:
    return {_key(key.removesuffix(".name")): value for key, value in flat(mapping)}


def _process_name(process: int) -> str:
    """Unlike its number, this is never another process's. Empty if it has ended."""
    import psutil

    with contextlib.suppress(psutil.NoSuchProcess):
        if (found := psutil.Process(process)).status() != psutil.STATUS_ZOMBIE:
            return f"{process} {found.create_time() - psutil.boot_time():.0f}"
    return ""


def _pages(search: Callable[..., Any]) -> Iterator[Any]:
    yield (page := search())
    while page.token:
        yield (page := search(page_token=page.token))


def _params(record: Record) -> list[Any]:
    from mlflow.entities import Param

    left_out = ("sweep", *(["information"] if record.get("information") is None else []))
    settings = {key: value for key, value in record.get("settings", {}).items() if key not in left_out}
    return [Param(key, str(value)[:500]) for key, value in _flat(settings | {"valley": record["valley"]}).items()]


class _Going(NamedTuple):
    run: str
    started_ms: int
    logged: set[tuple[str, int]]  # by curve and step


class Logger:
    def __init__(self, store: Store) -> None:
        self.store = store
        self.client: Any = None
        self.going: dict[str, _Going] = {}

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
            if self.client is None:
                self.client = MlflowClient(self.store.uri)
                self.store.follow_move()
            yield

    def prepare(self) -> None:
        with self._turn():
            pass

    def tidy(self, experiment: str | None) -> str:
        """End the runs whose processes on this machine died unheard. Returns the experiment's number."""
        with self._turn():
            number, here = self._experiment(experiment), socket.gethostname()
            for run in self._running():
                machine, _, process = run.data.tags.get(LIVE, "").partition(" ")
                if machine == here and process and _process_name(int(process.split()[0])) != process:
                    self._end(run.info.run_id, "killed")
        return number

    def _running(self) -> list[Any]:
        """In every experiment. They are all read before any is ended, which would shift the later pages."""
        runs = list[Any]()
        for experiments in _pages(self.client.search_experiments):
            numbers = [experiment.experiment_id for experiment in experiments]
            for page in _pages(partial(self.client.search_runs, numbers, "attributes.status = 'RUNNING'")):
                runs += page
        return runs

    def share_view(self, experiment: str | None) -> str:
        """Store the columns that a link can ask for. Returns the experiment's number."""
        number, view = self.tidy(experiment), json.dumps({"selectedColumns": _COLUMNS})
        with self._turn():
            self.client.set_experiment_tag(number, f"mlflow.sharedViewState.{SHARED_VIEW}", view)
        return number

    def _end(self, run: str, status: str) -> None:
        self.client.set_tag(run, "status", status)
        self.client.set_terminated(run, _ENDINGS.get(status, "KILLED"))

    def _create(self, experiment: str, record: Record, folder: str, tags: dict[str, str]) -> str:
        tags = tags | {"headrace.run": record["id"], "folder": str(Path(folder).absolute())}
        origin = {key: part for key, part in record.get("provenance", {}).items() if key not in ("inputs", "sources")}
        tags |= {key: value for key, value in flat(origin) if value}
        if sweep := record.get("settings", {}).get("sweep"):
            tags["mlflow.parentRunId"], new = self._parent(experiment, sweep)
            if new:
                self.client.set_terminated(tags["mlflow.parentRunId"])
        varied = " ".join(f"{key}={value}" for key, value in record.get("varied", {}).items())
        name = varied or " ".join(filter(None, [record["solver"], record.get("information"), record["valley"]]))
        if (task := record.get("settings", {}).get("task")) in ("backtest", "replan"):
            name = f"{task}: {name}"
        return str(self.client.create_run(experiment, record["started_ms"], tags, name[:240]).info.run_id)

    def begin_run(self, record: Record, folder: str, process: int) -> None:
        experiment = self.tidy(record["settings"].get("experiment"))
        with self._turn():
            run = self._create(experiment, record, folder, {LIVE: f"{socket.gethostname()} {_process_name(process)}"})
            self.going[record["id"]] = _Going(run, record["started_ms"], set())
            self.client.log_batch(run, params=_params(record))

    def advance_run(
        self, identity: str, status: str, curve: str, points: list[tuple[int, float, float | None]]
    ) -> None:
        from mlflow.entities import Metric, RunTag

        run, started_ms, logged = self.going[identity]
        metrics = [
            Metric(key, value, started_ms + int(1000 * seconds), step)
            for step, seconds, figure in points
            for key, value in ((curve, figure), ("elapsed_seconds", seconds))
            if value is not None
        ]
        with self._turn():
            self.client.log_batch(run, metrics=metrics, tags=[RunTag("status", status)])
        logged.update((metric.key, metric.step) for metric in metrics)

    def end_run(self, identity: str, status: str, reason: str = "") -> None:
        """For a run that leaves no result."""
        if identity in self.going:
            with self._turn():
                if reason:
                    self.client.set_tag(self.going[identity].run, "reason", reason[:5000])
                self._end(self.going.pop(identity).run, status)

    def _experiment(self, name: str | None) -> str:
        from mlflow.exceptions import MlflowException

        name = name or DEFAULT_EXPERIMENT
        found = self.client.get_experiment_by_name(name)
        if found is None:
            location = None if self.store.is_server else (self.store.outputs / ARTIFACTS).as_uri()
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
            self._attach(run, Path(folder), list(_OF_SWEEPS))
            self.client.set_terminated(run, ending)

    def log_run(self, folder: str, experiment: str | None = None) -> None:
        """Logging a run twice leaves one copy."""
        record = read_record(Path(folder))
        going = self.going.get(record["id"])
        with self._turn():
            experiment = self._experiment(experiment or record.get("settings", {}).get("experiment"))
            if not going and (earlier := self._tagged(experiment, "headrace.run", record["id"])):
                if earlier.info.status != "RUNNING" and LIVE not in earlier.data.tags:
                    return
                self.client.delete_run(earlier.info.run_id)
            run = going.run if going else self._create(experiment, record, folder, {})
            self._log_figures(run, record, Path(folder), going)
            copies = [f"{INPUTS}/{name}" for name in record.get("provenance", {}).get("inputs", ())]
            self._attach(run, Path(folder), list(dict.fromkeys([*record.get("files", []), *copies])))
            self.client.set_terminated(run, _ENDINGS.get(record["status"], "FINISHED"), record["ended_ms"])
            if self.going.pop(record["id"], None):
                self.client.delete_tag(run, LIVE)

    def fetch_run(self, identity: str, folder: str) -> bool:
        """Copy its files into the folder. False if there is no such run."""
        from mlflow.exceptions import MlflowException

        with self._turn():
            try:
                self.client.get_run(identity)
            except MlflowException as error:
                if error.error_code != "RESOURCE_DOES_NOT_EXIST":
                    raise
                return False
            for artifact in self.client.list_artifacts(identity):
                self.client.download_artifacts(identity, artifact.path, folder)
        return True

    def _log_figures(self, run: str, record: Record, folder: Path, going: _Going | None) -> None:
        from mlflow.entities import Metric, RunTag

        figures = {
            key: record.get(key)
            for key in ("value", "value_ci95", "end_value", "gap", "worst_5_percent", "year", "iterations", "seconds")
        }
        replayed = {
            key: figure for key, figure in (record.get("backtest") or {}).items() if not isinstance(figure, str)
        }
        # The UI sorts and groups metrics by name, so these come last and together.
        counts = {f"work/{key}": figure for key, figure in _flat(record.get("diagnostics", {})).items()}
        now, rows = int(1000 * time.time()), read_csv(folder / "iterations.csv")
        metrics = [
            Metric(key, value, now, 0) for key, value in (_flat(figures | {"backtest": replayed}) | counts).items()
        ]
        for row in rows[:: -(1 + len(rows) // MOST_CURVE_POINTS)]:
            step, stamp = int(row.pop("iteration")), record["started_ms"] + int(1000 * float(row["seconds"]))
            row["elapsed_seconds"] = row.pop("seconds")
            metrics += [Metric(key, float(value), stamp, step) for key, value in row.items() if value]
        kind = "bound" if record.get("bound_kind") in PROVEN else "estimate"
        if record.get("bound") is not None and not (rows and rows[-1].get(kind)):
            metrics.append(Metric(kind, record["bound"], now, len(rows)))
        metrics = [metric for metric in metrics if not going or (metric.key, metric.step) not in going.logged]
        tags = [RunTag(key, str(record[key])[:5000]) for key in _TAGS if record.get(key)]
        tags += [RunTag(f"rerun.{key}", str(record["rerun"][key])) for key in ("of", "agrees") if "rerun" in record]
        tags += [RunTag("worst_year", year) for year in [(record.get("backtest") or {}).get("worst_year")] if year]
        self.client.log_batch(run, metrics=metrics, params=[] if going else _params(record), tags=tags)

    def _attach(self, run: str, folder: Path, names: list[str]) -> None:
        for name in names:
            if (path := inside(folder, name)) and path.is_file() and path.stat().st_size <= LARGEST_ARTIFACT:
                self.client.log_artifact(run, str(path), name.rpartition("/")[0] or None)


def serve() -> None:
    collect_less_often()
    if hasattr(os, "nice"):
        os.nice(NICENESS)
    replies, sys.stdout = sys.stdout, sys.stderr
    logger = Logger(Store.locate(sys.argv[1]))
    with contextlib.suppress(Exception):  # the first request will meet the same trouble, and report it
        logger.prepare()
    for line in sys.stdin:
        answer, trouble = None, None
        try:
            request = json.loads(line)
            answer = getattr(logger, request.pop("action"))(**request)
        except Exception as error:
            trouble = " ".join(logger.store.redacted(str(error)).split())[:300] or type(error).__name__
        with contextlib.suppress(OSError):
            print(json.dumps([trouble, answer]), file=replies, flush=True)
    for identity in list(logger.going):  # their process is gone
        with contextlib.suppress(Exception):
            logger.end_run(identity, "killed")
    os._exit(0)  # unloading MLflow takes most of a second


if __name__ == "__main__":
    serve()
