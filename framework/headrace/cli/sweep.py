"""What happens around a multirun: sharing the cores, grouping the runs, and the closing comparison."""

import math
import uuid
from pathlib import Path
from typing import Any

from hydra.experimental.callback import Callback

from headrace.base.errors import Abandoned, HeadraceError
from headrace.cli import search
from headrace.cli.arguments import Arguments, as_typed, quoted
from headrace.cli.console import warn
from headrace.cli.interruption import EXIT_STATUS, interruption
from headrace.tracking.store import Store
from headrace.tracking.tracker import Tracker, tracker_for
from headrace.workers import cores

REQUEUES = 3  # of a job that reaches Slurm's time limit


def stop_marker(folder: Path, identity: str) -> Path:
    return folder / f".stop-{identity}"


class Sweep:
    """The sweep that this process leads."""

    current: "Sweep | None" = None

    def __init__(self, arguments: Arguments) -> None:
        self.arguments, self.folder = arguments, Path()
        self.varying = [key for key, values in arguments.choices.items() if len(values) > 1]
        name = " ".join(f"{key}={arguments.given.get(key) or ','.join(arguments.choices[key])}" for key in self.varying)
        self.identity = {"id": uuid.uuid4().hex, "name": f"sweep {name}".strip()}
        self.experiment: str | None = None
        self.tracker: Tracker | None = None
        Sweep.current = self

    def overrides(self) -> list[str]:
        """Jobs at a time, times threads in each, is the number of cores."""
        given, count = self.arguments.given, cores()
        words = [f"++sweep.{key}={quoted(value)}" for key, value in self.identity.items()]
        words.append(f"++sweep.varying=[{','.join(map(quoted, self.varying))}]")
        launcher = given.get("hydra/launcher", "joblib")
        sweeper = given.get("hydra/sweeper", "basic")
        jobs = math.prod(map(len, self.arguments.choices.values())) if sweeper == "basic" else count
        if sweeper == "optuna":
            at_a_time = given.get("hydra.sweeper.n_jobs", str(search.USUAL_JOBS))
            jobs = int(at_a_time) if at_a_time.isdigit() else count
            if "hydra.sweeper.direction" not in given and not self.arguments.own_config:
                words.append(
                    "hydra.sweeper.direction="
                    + search.direction(self.arguments.value("objective", "value"), search.sense_of(self.arguments))
                )
        if launcher == "submitit_slurm" and "hydra.launcher.max_num_timeout" not in given:
            words.append(f"hydra.launcher.max_num_timeout={REQUEUES}")

        def largest(key: str) -> int:
            return max(int(word) if word.isdigit() else count for word in self.arguments.choices.get(key, ["1"]))

        together = max(1, min(jobs, count // max(1, largest("n_jobs"))))
        if launcher == "joblib":
            words.append("hydra.launcher.batch_size=1")
            if "hydra.launcher.n_jobs" in given:
                together = max(1, largest("hydra.launcher.n_jobs"))
            else:
                words.append(f"hydra.launcher.n_jobs={together}")
        if "n_jobs" not in given and launcher in ("joblib", "submitit_local"):
            words.append(f"++n_jobs={max(1, count // together)}")
        return words

    def start(self, config: Any) -> None:
        if "optuna" in config.hydra.sweeper._target_:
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
        return EXIT_STATUS if interruption() else int(failed)


class SweepStart(Callback):
    """Only Hydra knows the sweep's folder once its name is resolved."""

    def on_multirun_start(self, config: Any, **_: Any) -> None:
        if Sweep.current:
            try:
                Sweep.current.start(config)
            except HeadraceError as error:
                raise Abandoned(error) from None
