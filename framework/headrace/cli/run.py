"""One run: solve or load a policy, score it, write its folder, and hand that to MLflow."""

import shlex
import time
import traceback
import uuid
from functools import partial
from pathlib import Path
from typing import Any

import yaml

from headrace.base.errors import HeadraceError, InputError, RefusalError
from headrace.capabilities import Operable, require
from headrace.cli.console import Console, warn
from headrace.cli.interruption import interruption
from headrace.cli.settings import Settings
from headrace.core.context import Context
from headrace.core.interfaces import Model
from headrace.files import checkpoint
from headrace.files.storage import Table, Writer, as_csv, as_json, as_text, write_files
from headrace.plans import operation, tables, water_values
from headrace.plans.results import FAILURE, FORMAT, RESULT, Record, result_record, summary
from headrace.plans.saving import as_policy, read_policy
from headrace.plans.solved import Scored, Solved, file_format, fingerprint, run_simulator, run_solver
from headrace.tracking.tracker import tracker_for
from headrace.workers import Workers

SKIPPED = "skipped", "The sweep was interrupted before this job."
_OPTIONAL_FILES = (
    "trajectories.csv", "payoffs.csv", "multipliers.csv", "backtest.csv", "backtest_trajectories.csv", "report.html",
    FAILURE,
)  # fmt: skip


def show_notes(model: Model, console: Console, most: int = 6) -> None:
    plain = [note.text for note in model.notes if not note.warning]
    for text in plain[:most]:
        console.say(f"Note: {text}")
    if len(plain) > most:
        console.say(f"Note: {len(plain) - most} more are in {RESULT}; task=check shows them all.")
    for note in model.notes:
        if note.warning:
            console.say(f"Warning: {note.text}")


class Run:
    """`varied` is what sets it apart within a sweep."""

    def __init__(self, settings: Settings, folder: Path, varied: dict[str, str] | None = None) -> None:
        self.settings, self.folder, self.varied = settings, folder, varied or {}
        self.label = " ".join(f"{key}={value}" for key, value in self.varied.items())
        self.console, self.started = Console(self.label), time.time()
        self.tracker = tracker_for(settings.store) if settings.tracking == "mlflow" else None
        self.stale = set(_OPTIONAL_FILES)  # what an earlier run in the same folder may have left
        self.model: Model | None = None
        self.plan: Solved | None = None

    def perform(self) -> Record:
        settings = self.settings
        if settings.task == "simulate" and not settings.policy:
            raise InputError("task=simulate needs policy=FOLDER, the folder of an earlier run.")
        if settings.task == "solve" and settings.policy:
            raise InputError("policy= goes with task=simulate, task=decide or task=backtest.")
        simulator = settings.plugin("simulator")
        with Workers(settings.n_jobs, settings.cluster) as workers:
            new_context = partial(Context, settings.seed, workers, progress=self.console, interrupted=interruption)
            try:
                plan = self.plan = read_policy(settings.policy) if settings.policy else self._solve(new_context)
                score = None if interruption() else run_simulator(plan, simulator, new_context())
            finally:
                self.console.close()
        if interruption() and score is None:
            plan.status = "interrupted"
        if self.tracker:
            self.tracker.warm_up()
        record = self._write(plan, score)
        lines = [*summary(record), f"The files are in {self.folder}"]
        if plan.status == "interrupted" and (self.folder / checkpoint.CHECKPOINT).exists():
            lines.append(f"To go on: headrace {shlex.quote(f'resume={self.folder}')}")
        print(f"[{self.label}] {lines[0]}" if self.label else "\n".join(lines), flush=True)
        self._track()
        return record

    def _solve(self, new_context: Any) -> Solved:
        settings, plain = self.settings, self.settings.plain()
        solver = settings.plugin("solver")
        information = settings.plugin("information") if solver.uses_information else None
        model = self.model = settings.load_model()
        show_notes(model, self.console)
        if settings.task == "backtest":
            require(model, "A backtest", Operable).history()
        write_files(self.folder, {".writable": as_text("")})  # better to learn now than after the solve
        (self.folder / ".writable").unlink(missing_ok=True)
        if self.tracker and (obstacle := self.tracker.store.obstacle()):
            warn(f"MLflow at {self.tracker.store.shown} is not available: {obstacle}. The run goes on.")
        identity = fingerprint(model)
        context: Context = new_context(information=information, save_every=settings.checkpoint_seconds)
        context.save = partial(self._save_checkpoint, file_format(model), identity, plain)
        if settings.resume:
            with context.clock.paused():
                checkpoint.restore(Path(settings.resume), identity, plain, context)
        else:
            self.stale.add(checkpoint.CHECKPOINT)
            if (self.folder / checkpoint.CHECKPOINT).exists():  # or a resumption would finish the earlier run
                checkpoint.save(self.folder, 1, identity, plain, {}, [])
        plan = run_solver(model, solver, context)
        plan.known_fingerprint = identity  # spares hashing the model again
        return plan

    def _save_checkpoint(self, *content: Any) -> None:
        checkpoint.save(self.folder, *content)
        self.stale.discard(checkpoint.CHECKPOINT)

    def _identity(self) -> Record:
        moments = {"started_ms": int(1000 * self.started), "ended_ms": int(1000 * time.time())}
        settings = {key: value for key, value in self.settings.plain().items() if value not in (None, [], {})}
        if self.settings.policy and self.plan:  # the saved policy, not the defaults, says what was solved
            settings = {key: value for key, value in settings.items() if key not in self.settings.model_settings}
            settings |= {"solver": {"name": self.plan.solver}, "information": {"name": self.plan.information}}
        return {"id": uuid.uuid4().hex, **moments, "varied": self.varied, "settings": settings}

    def _write(self, plan: Solved, score: Scored | None) -> Record:
        model, whole = plan.model, plan.status != "interrupted"
        worth = water_values.table(model, plan.policy, plan.seed)
        sheets: dict[str, Table] = {"water_values.csv": worth, "iterations.csv": plan.iteration_table()}
        if plan.multipliers:
            last = [(name, t + 1, price) for name, own in plan.multipliers.items() for t, price in enumerate(own[-1])]
            sheets["multipliers.csv"] = dict(zip(("coupling", "stage", "multiplier"), zip(*last)))
        if score:
            sheets["payoffs.csv"] = score.payoff_table()
            sheets["trajectories.csv"] = tables.trajectories(model, score.simulation.traces)
        if self.settings.task == "backtest" and whole:
            sheets["backtest.csv"], sheets["backtest_trajectories.csv"] = operation.backtest(model, plan.policy)
            print(_backtest_summary(sheets["backtest.csv"]))
        files: dict[str, Writer] = {name: as_csv(sheet) for name, sheet in sheets.items()}
        try:
            files["policy.npz"] = as_policy(plan)
        except HeadraceError as error:
            warn(f"The policy is not saved. {error}")
        if self.settings.report and whole:
            from headrace.report.run import run_report

            files["report.html"] = as_text(run_report(plan, score, worth, sheets.get("backtest.csv")))
        record = result_record(plan, score) | {"seed": self.settings.seed} | self._identity()
        files["config.yaml"] = as_text(yaml.safe_dump(record["settings"], allow_unicode=True, sort_keys=False))
        record["files"] = [*files, RESULT]
        write_files(self.folder, files | {RESULT: as_json(record)})
        for name in self.stale - set(files):
            (self.folder / name).unlink(missing_ok=True)
        return record

    def _track(self) -> None:
        if self.tracker and (trouble := self.tracker.send("log_run", folder=self.folder.absolute())):
            words = [
                f"runs={self.folder}",
                *[f"outputs={self.settings.outputs}"] * (self.settings.outputs != "outputs"),
            ]
            warn(f"{trouble} Nothing is lost; to log it later: headrace task=log {shlex.join(words)}")

    def perform_or_record(self) -> None:
        """For a sweep: whatever stops this job is recorded, and stops no other."""
        try:
            if not interruption():
                self.perform()
                return
            status, reason = SKIPPED
        except RefusalError as error:
            status, reason = "refused", str(error)
        except HeadraceError as error:
            status, reason = "failed", str(error)
        except (Exception, SystemExit) as error:
            status, reason = "failed", f"{type(error).__name__}: {error}"
            traceback.print_exc()
        self.record_failure(status, reason)

    def record_failure(self, status: str, reason: str) -> None:
        self.console.say(f"{status}: {reason}")
        named = [value for value in list(self.settings.model_settings.values())[:2] if isinstance(value, str)]
        record = {
            "format": FORMAT,
            "solver": self.settings.solver["name"],
            "valley": self.model.name if self.model else "".join(named[-1:]),
            "seed": self.settings.seed,
            "status": status,
            "reason": reason,
            "files": [FAILURE],
        }
        try:
            write_files(self.folder, {FAILURE: as_json(record | self._identity())})
            if (self.folder / RESULT).exists():
                (self.folder / RESULT).replace(self.folder / "earlier_result.json")
        except HeadraceError as error:
            warn(str(error))
        else:
            self._track()


def _backtest_summary(years: Table) -> str:
    means = {name: sum(column) / len(column) for name, column in years.items() if name != "year"}
    words = ", ".join(f"{name.replace('_', ' ')} {tables.readable(mean)}" for name, mean in means.items())
    return f"Backtest, mean of {len(years['year'])} recorded years: {words}."
