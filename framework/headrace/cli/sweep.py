"""What happens around a multirun: sharing the cores, grouping the runs, and the closing comparison."""

import hashlib
import json
import math
import shutil
import uuid
from pathlib import Path
from typing import Any

from hydra.experimental.callback import Callback

from headrace.base.errors import Abandoned, HeadraceError
from headrace.cli import search
from headrace.cli.arguments import Arguments, as_typed, quoted
from headrace.cli.composition import change_defaults
from headrace.cli.console import warn
from headrace.cli.interruption import EXIT_STATUS, interruption
from headrace.cli.settings import Settings
from headrace.tracking.store import Store
from headrace.tracking.tracker import Tracker, tracker_for
from headrace.workers import cores

REQUEUES = 3  # of a job that reaches Slurm's time limit


def kind_of(plugin: Any) -> str:
    """The class of a launcher or a sweeper, whatever the user's config of it is called."""
    return str(plugin._target_).rpartition(".")[2]


def stop_marker(folder: Path, identity: str) -> Path:
    return folder / f".stop-{identity}"


def claims_folder(folder: Path, identity: str) -> Path:
    return folder / f".claims-{identity}"


class Repeated(Exception):
    """Another job of the sweep has the same settings."""


def claim(folder: Path, job: int, variables: dict[str, str], settings: Settings) -> None:
    """The first job to ask for these settings gets them, on whatever machine, and keeps them if it is requeued."""
    work = json.dumps([settings.plain(), variables], sort_keys=True, default=str)
    path = folder / hashlib.sha256(work.encode()).hexdigest()
    folder.mkdir(exist_ok=True)
    try:
        path.mkdir()
        (path / str(job)).touch()
    except FileExistsError:
        if not (path / str(job)).exists():
            raise Repeated("Not run: it differs from another job only in keys that it has no use for.") from None


class Sweep:
    """The sweep that this process leads."""

    current: "Sweep | None" = None

    def __init__(self, arguments: Arguments, config: Any) -> None:
        """`config` is what its jobs have in common."""
        self.arguments, self.config, self.folder = arguments, config, Path()
        self.varying = [key for key, values in arguments.choices.items() if len(values) > 1]
        name = " ".join(f"{key}={arguments.given.get(key) or ','.join(arguments.choices[key])}" for key in self.varying)
        self.identity = {"id": uuid.uuid4().hex, "name": f"sweep {name}".strip()}
        self.experiment: str | None = None
        self.tracker: Tracker | None = None
        Sweep.current = self

    def overrides(self) -> list[str]:
        """What each job is told of the sweep. The launcher and the sweeper get defaults that suit it."""
        launcher, sweeper = kind_of(self.config.hydra.launcher), kind_of(self.config.hydra.sweeper)
        words = [f"++sweep.{key}={quoted(value)}" for key, value in self.identity.items()]
        words.append(f"++sweep.varying=[{','.join(map(quoted, self.varying))}]")
        together = self._jobs_at_a_time()
        if sweeper == "OptunaSweeper":
            change_defaults("hydra/sweeper", "optuna", direction=search.direction_of(self.arguments, self.config))
        if launcher == "SlurmLauncher":
            change_defaults("hydra/launcher", "submitit_slurm", max_num_timeout=REQUEUES)
        if launcher == "JoblibLauncher":
            change_defaults("hydra/launcher", "joblib", batch_size="1", n_jobs=together)
        if launcher in ("JoblibLauncher", "LocalLauncher"):
            words.append(f"++sweep.threads={max(1, cores() // together)}")
        return words

    def _jobs_at_a_time(self) -> int:
        """Those, times the threads in each, are the cores."""
        hydra, count, choices = self.config.hydra, cores(), self.arguments.choices
        if kind_of(hydra.launcher) == "JoblibLauncher" and hydra.launcher.n_jobs > 0:
            return int(hydra.launcher.n_jobs)
        jobs = count
        if kind_of(hydra.sweeper) == "BasicSweeper":
            jobs = math.prod(map(len, choices.values()))
        elif kind_of(hydra.sweeper) == "OptunaSweeper" and hydra.sweeper.n_jobs > 0:
            jobs = hydra.sweeper.n_jobs
        asked = choices.get("n_jobs", [str(self.config.get("n_jobs") or 1)])
        threads = max(int(word) if word.isdigit() else count for word in asked)
        return max(1, min(jobs, count // max(1, threads)))

    def start(self, config: Any) -> None:
        if kind_of(config.hydra.sweeper) == "OptunaSweeper":
            search.prepare_storage(config.hydra.sweeper.storage)
        self.folder, self.experiment = Path(config.hydra.sweep.dir), config.get("experiment")
        self.tracker = tracker_for(Store.locate(config.outputs)) if config.get("tracking") == "mlflow" else None
        interruption.marker, interruption.leads = stop_marker(self.folder, self.identity["id"]), True
        if self.tracker and (
            trouble := self.tracker.send("open_sweep", experiment=self.experiment, sweep=self.identity)
        ):
            warn(f"{trouble} The sweep goes on.")
            self.tracker = None

    def finish(self, broken: bool = False) -> int:
        """The exit status: a refusal is an answer, a failure is not."""
        from headrace.cli.comparing import compare_runs
        from headrace.plans import comparison

        runs = comparison.read_runs([self.folder]) if any(self.folder.rglob("*.json")) else []
        runs = [run for run in runs if run.record.get("settings", {}).get("sweep", {}).get("id") == self.identity["id"]]
        if runs:
            print("\n" + compare_runs(runs, self.folder), flush=True)
        for key in sorted(set.intersection(*(set(run.record["ignored"]) for run in runs)) if runs else ()):
            warn(f"No job of this sweep had any use for {key}.")
        if (found := self.folder / "optimization_results.yaml").is_file():
            print(f"The search's best, from {found}:\n{as_typed(found.read_text('utf-8')).replace('++', '')}")
        failed = broken or any(run.record["status"] == "failed" for run in runs)
        if self.tracker:
            ending = "KILLED" if interruption() else "FAILED" if failed else "FINISHED"
            self.tracker.send(
                "close_sweep",
                experiment=self.experiment,
                sweep=self.identity,
                folder=self.folder.absolute(),
                ending=ending,
            )
        stop_marker(self.folder, self.identity["id"]).unlink(missing_ok=True)
        shutil.rmtree(claims_folder(self.folder, self.identity["id"]), ignore_errors=True)
        return EXIT_STATUS if interruption() else int(failed)


class SweepStart(Callback):
    """Only Hydra knows the sweep's folder once its name is resolved."""

    def on_multirun_start(self, config: Any, **_: Any) -> None:
        if Sweep.current:
            try:
                Sweep.current.start(config)
            except HeadraceError as error:
                raise Abandoned(error) from None
