"""One run: solve or load a policy, score it, write its folder, and hand that to MLflow."""

import time
import traceback
import uuid
from collections.abc import Callable
from contextlib import closing, nullcontext
from functools import partial
from pathlib import Path
from typing import Any

from headrace.base.arrays import Arrays
from headrace.base.errors import ClusterError, HeadraceError, InputError, RefusalError
from headrace.base.inputs import Inputs, recording
from headrace.base.provenance import provenance
from headrace.cli import unused
from headrace.cli.console import Console, for_shell, warn
from headrace.cli.folder import RunFolder
from headrace.cli.interruption import interruption
from headrace.cli.origin import plugin_packages, recorded_settings
from headrace.cli.rerun import Rerun
from headrace.cli.settings import Settings
from headrace.cli.sweep import Repeated
from headrace.core.context import Context, Iteration
from headrace.core.interfaces import Simulator
from headrace.core.model import ModelBase, file_format
from headrace.files import checkpoint
from headrace.files.storage import as_json, reserved, write_files
from headrace.plans import replanning, tables
from headrace.plans.agreement import agreement, changed_inputs, in_words
from headrace.plans.backtest import Replay, backtest
from headrace.plans.findings import Findings
from headrace.plans.presentation import findings_class, findings_of
from headrace.plans.results import FAILURE, RESULT, Record, money
from headrace.plans.saving import read_policy
from headrace.plans.solved import (
    Scored,
    Solved,
    check_simulator,
    fingerprint,
    former_fingerprint,
    run_simulator,
    run_solver,
)
from headrace.plans.summary import as_lines, headlines, refutation, summary
from headrace.tracking.live import Live
from headrace.tracking.tracker import tracker_for
from headrace.workers import Workers

SKIPPED = "skipped", "The sweep was interrupted before this job."


def show_notes(model: ModelBase, console: Console, most: int = 6) -> None:
    plain = [note.text for note in model.notes if not note.warning]
    for text in plain[:most]:
        console.say(f"Note: {text}")
    if len(plain) > most:
        console.say(f"Note: {len(plain) - most} more are in {RESULT}; task=check shows them all.")
    for note in model.notes:
        if note.warning:
            console.say(f"Warning: {note.text}")


class Run:
    """`varied` is what sets it apart within a sweep, and `claim` raises `Repeated` if another job has its settings."""

    def __init__(
        self,
        settings: Settings,
        folder: Path,
        varied: dict[str, str] | None = None,
        identity: str = "",
        claim: Callable[[Settings], None] | None = None,
        rerun: Rerun | None = None,
    ) -> None:
        self.claim, self.rerun = claim, rerun
        self.identity = identity or uuid.uuid4().hex
        self.settings, self.folder, self.varied = settings, folder, varied or {}
        self.label = " ".join(f"{key}={value}" for key, value in self.varied.items())
        self.console, self.started = Console(self.label), time.time()
        self.tracker = tracker_for(settings.store) if settings.tracking == "mlflow" else None
        self.files, self.inputs = RunFolder(folder, settings), rerun.inputs if rerun else Inputs()
        self.model: ModelBase | None = None
        self.information: str | None = None  # its name, once the solver is known to use it
        self.plan: Solved | None = None
        self.live: Live | None = None
        self.unscored: str | None = None  # why the simulator refused the policy

    def perform(self) -> Record:
        settings = self.settings
        if settings.forecast and self.files.holds_the_policy():
            raise InputError(f"The new plan would replace the saved one in {self.folder}. Give another hydra.run.dir=.")
        if self.tracker:
            self.tracker.warm_up()
        try:
            with reserved(self.folder), recording(self.inputs):
                record = self._write(self._work())
        except Exception as error:
            self._stop_live(None if self.varied else str(error))  # a sweep logs its failures itself
            is_saved = not settings.policy and checkpoint.CHECKPOINT not in self.files.stale and self._has_checkpoint()
            if isinstance(error, ClusterError) and is_saved:
                command = for_shell(f"resume={self.folder}", "cluster=null")
                raise ClusterError(f"{error} The checkpoint is kept. To go on here: headrace {command}") from error
            raise
        self._stop_live()
        lines = [*summary(record), f"The files are in {self.folder}"]
        if record["status"] == "interrupted" and self._has_checkpoint():
            lines.append(f"To go on: headrace {for_shell(f'resume={self.folder}')}")
        print(
            f"[{self.label}] {lines[0]}" if self.label else "\n".join([*as_lines(headlines(record)), "", *lines]),
            flush=True,
        )
        if self.rerun:
            print(f"[{self.label}] " if self.label else "", in_words(record["rerun"]), sep="", flush=True)
        if record["refuted"]:
            warn(refutation(record["solver"], money(record["bound"]), money(record["value"])))
        self._track()
        if self.unscored and not self.varied:
            command = for_shell("task=simulate", f"policy={self.folder}")
            raise RefusalError(f"{self.unscored} The policy is saved; to score it: headrace {command}")
        return record

    def _has_checkpoint(self) -> bool:
        return (self.folder / checkpoint.CHECKPOINT).exists()

    def _stop_live(self, failure: str | None = None) -> None:
        if self.live:
            self.live.stop(failure)

    def _work(self) -> Findings[Any, Any]:
        settings, simulator, replayed = self.settings, self.settings.plugin("simulator"), None
        with Workers(settings.n_jobs, settings.cluster) as workers, closing(self.console):
            new_context = partial(Context, settings.seed, workers, progress=self.console, interrupted=interruption)
            if settings.policy:
                plan = self.plan = read_policy(self.rerun.saved_plan() if self.rerun else settings.policy)
                self._choose_rule(plan)
            else:
                plan = self.plan = self._solve(new_context, simulator)
            if settings.forecast:
                plan = self.plan = self._replan(plan, new_context())
            if self.live:
                self.live.status = "simulating"
            replay = self._replay(plan.model)
            score = None if interruption() else self._score(plan, simulator, new_context())
            if replay and not interruption():
                replayed = backtest(plan, replay, settings.folds, new_context, settings.foresight)
        if interruption() and (score is None or settings.folds):
            plan.status, replayed = "interrupted", None
        if replayed:
            print(replayed.summary(plan.model))
        return findings_of(plan, score, replayed)

    def _choose_rule(self, saved: Solved) -> None:
        """Folds solve a saved plan again. A file that only the plan names may be any by now, so it is not executed."""
        of_plan, named = saved.settings.get("information", {}), self.settings.information.get("rule")
        if named and not (self.settings.folds and of_plan.get("rule")):
            raise InputError("Beside policy=, information.rule is for the folds of a plan by a rule. Leave it out.")
        if named:
            of_plan["rule"] = named
        elif self.settings.folds and (rule := of_plan.get("rule")) and not self.rerun:
            if ".py:" in rule:
                self.inputs.may_run = set()
            else:
                warn(f"The folds import the plan's information.rule={rule}, as it is today.")

    def _score(self, plan: Solved, simulator: Simulator[Any, Any], context: Context) -> Scored | None:
        """A simulator may find only now that it must refuse. What was solved is still written."""
        try:
            return run_simulator(plan, simulator, context)
        except RefusalError as error:
            if self.settings.task == "simulate":
                raise
            self.unscored = str(error)
            return None

    def _replay(self, model: ModelBase) -> Replay[Any, Any] | None:
        if self.settings.task != "backtest":
            return None
        return findings_class(model).replay(model, self.settings.folds, bool(self.settings.continuous))

    def _solve(self, new_context: Callable[..., Context], simulator: Simulator[Any, Any]) -> Solved:
        settings = self.settings
        solver = settings.plugin("solver")
        self.information = settings.information["name"] if solver.uses_information else None
        information = settings.plugin("information") if self.information else None
        model = self.model = self.rerun.model() if self.rerun else settings.load_model()
        self._leave_out(unused.by_plugins(settings, {"solver": solver, "information": information}, model, self.varied))
        plain = self.settings.plain() | ({"job": self.varied} if self.varied else {})
        if self.claim:
            self.claim(self.settings)
        show_notes(model, self.console)
        self._replay(model)  # so that it is refused before anything is solved
        check_simulator(model, simulator)
        if self.tracker and (obstacle := self.tracker.store.obstacle()):
            warn(f"MLflow at {self.tracker.store.shown} is not available: {obstacle}. The run goes on.")
        self._warn_of_changes(identity := fingerprint(model), {})
        context: Context = new_context(information=information, save_every=settings.checkpoint_seconds)
        context.save = self._checkpoint_saver(file_format(model), identity, plain)
        if settings.resume:
            with context.clock.paused():
                checkpoint.restore(Path(settings.resume), identity, former_fingerprint(model), plain, context)
        else:
            self.files.stale.add(checkpoint.CHECKPOINT)
        if self.tracker:
            names = {"solver": settings.solver["name"], "information": self.information}
            self.live = Live(
                self.tracker, {"valley": model.name, **names, **self._identity()}, self.folder.absolute(), context
            )
        with nullcontext() if settings.resume else checkpoint.superseding(self.folder, identity, plain, context):
            plan = run_solver(model, solver, context)
        plan.known_fingerprint = identity  # spares hashing the model again
        return plan

    def _leave_out(self, keys: list[str]) -> None:
        """In a sweep, a key need only suit some of the jobs."""
        if self.varied:
            self.settings = unused.without(self.settings, keys)
            self.settings.ignored = [*self.settings.ignored, *keys]
        elif keys:
            warn(f"solver={self.settings.solver['name']} has no use for {', '.join(keys)} here, and goes on without.")

    def _warn_of_changes(self, fingerprint: str, digests: dict[str, str]) -> list[str]:
        """Since the run whose config.yaml these settings come from."""
        changes = list(changed_inputs(self.settings.earlier or {}, fingerprint, digests))
        cure = "To repeat that run as it was, give task=rerun run=ITS_FOLDER."
        for change in changes:
            self.console.say_once(f"Warning: these settings are an earlier run's. {change} {cure}")
        return [f"This is no repeat of the run whose settings it has. {change}" for change in changes]

    def _replan(self, saved: Solved, context: Context) -> Solved:
        limits = {key: self.settings.solver.get(key) for key in ("iterations", "time_limit")}
        plan = replanning.replan(saved, str(self.settings.forecast), context, **limits)
        self.files.stale.add(checkpoint.CHECKPOINT)
        show_notes(plan.model, self.console)
        if plan.this_stage and not self.label:
            print(replanning.EXPLANATION, tables.as_console(replanning.brief(plan.model, plan.this_stage)), sep="\n")
        return plan

    def _checkpoint_saver(
        self, version: int, fingerprint: str, settings: dict[str, Any]
    ) -> Callable[[Arrays, list[Iteration]], None]:
        of_the_model = set(self.inputs.files)  # the fingerprint stands for these

        def save(state: Arrays, iterations: list[Iteration]) -> None:
            read = {source: found.digest for source, found in self.inputs.files.items() if source not in of_the_model}
            checkpoint.save(self.folder, version, fingerprint, settings, state, iterations, read)
            self.files.stale.discard(checkpoint.CHECKPOINT)

        return save

    def _identity(self) -> Record:
        moments = {"started_ms": int(1000 * self.started), "ended_ms": int(1000 * time.time())}
        settings, ignored = recorded_settings(self.settings, self.plan), self.settings.ignored
        origin = provenance() | {"plugins": plugin_packages(settings, self.plan)}
        varied = {key: value for key, value in self.varied.items() if not unused.is_among(key, ignored)}
        in_sweep = {"varied": varied, "ignored": ignored}
        return {"id": self.identity, **moments, "provenance": origin, **in_sweep, "settings": settings}

    def _write(self, findings: Findings[Any, Any]) -> Record:
        files, copies = self.files.findings_files(findings, self.inputs), self.files.copies(self.inputs)
        record: Record = findings.record | {"seed": self.settings.seed} | self._identity()
        record["provenance"] |= {"inputs": copies.digests, "sources": copies.sources, "day": str(self.inputs.today)}
        record |= {"reason": self.unscored} if self.unscored else {}
        record["remarks"] = [*record["remarks"], *self._warn_of_changes(record["fingerprint"], copies.digests)]
        if self.rerun:
            record["rerun"] = agreement(self.rerun.original.name, self.rerun.original.record, record)
        self.files.write(record, files, copies)
        return record

    def _track(self) -> None:
        if self.tracker and (trouble := self.tracker.send("log_run", folder=self.folder.absolute())):
            words = [
                f"runs={self.folder}",
                *([f"outputs={self.settings.outputs}"] if self.settings.outputs != "outputs" else []),
            ]
            warn(f"{trouble} Nothing is lost; to log it later: headrace task=log {for_shell(*words)}")

    def perform_or_record(self) -> Record | None:
        """For a sweep: whatever stops this job is recorded, and stops no other."""
        try:
            if not interruption():
                return self.perform()
            status, reason = SKIPPED
        except Repeated as error:
            self.console.say(str(error))
            return None
        except RefusalError as error:
            status, reason = "refused", str(error)
        except HeadraceError as error:
            status, reason = "failed", str(error)
        except (Exception, SystemExit) as error:
            status, reason = "failed", f"{type(error).__name__}: {error}"
            traceback.print_exc()
        self.record_failure(status, reason)
        return None

    def record_failure(self, status: str, reason: str) -> None:
        self.console.say(f"{status}: {reason}")
        named = [value for value in list(self.settings.model_settings.values())[:2] if isinstance(value, str)]
        record = {
            "format": 1,
            "solver": self.settings.solver["name"],
            "information": self.information,
            "valley": self.model.name if self.model else "".join(named[-1:]),
            "seed": self.settings.seed,
            "status": status,
            "reason": reason,
            "files": [FAILURE],
        }
        record |= {"fingerprint": fingerprint(self.model)} if self.model else {}
        try:
            with reserved(self.folder):
                write_files(self.folder, {FAILURE: as_json(record | self._identity())})
                if (self.folder / RESULT).exists():
                    (self.folder / RESULT).replace(self.folder / "earlier_result.json")
        except HeadraceError as error:
            warn(str(error))
        else:
            self._track()
