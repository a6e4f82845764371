"""What Hydra calls, once for each job."""

import contextlib
import os
import re
import uuid
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

from hydra.core.hydra_config import HydraConfig
from omegaconf import DictConfig, OmegaConf

from headrace.base.errors import Abandoned, HeadraceError, InputError, suggest
from headrace.base.startup import collect_less_often
from headrace.base.user_code import importable_from
from headrace.cli import paper, tasks, unused
from headrace.cli.arguments import GROUPS, as_typed, decoded, is_path, structured
from headrace.cli.console import warn
from headrace.cli.interruption import interruption
from headrace.cli.original import Original
from headrace.cli.rerun import Rerun, further_keys, rerun_content
from headrace.cli.run import SKIPPED, Run
from headrace.cli.settings import RUNS, Settings, checked, plugin_defaults
from headrace.cli.sweep import claim, claims_folder, kind_of, stop_marker
from headrace.core import registry
from headrace.files import checkpoint
from headrace.plans.results import Record, flat
from headrace.plans.saving import solved_seed
from headrace.tracking.store import Store


def job(config: DictConfig) -> float | None:
    """Returns the run's `objective`, for a sweeper to optimise."""
    hydra = HydraConfig.get()
    runtime: Any = OmegaConf.to_container(hydra.runtime)  # unresolved: these paths are already text
    folder, content = Path(runtime["output_dir"]), decoded(OmegaConf.to_container(config, resolve=True))
    if hydra.job.chdir:
        content = _from_folder(content, Path(runtime["cwd"]))
    elif folder.is_relative_to(Path.cwd()):
        folder = folder.relative_to(Path.cwd())
    overrides: Any = OmegaConf.to_container(hydra.overrides.task)
    work = _Job(content, [_typed(word.lstrip("+").partition("=")[0]) for word in overrides], folder, runtime["cwd"])
    if sweep := content.get("sweep"):
        choices = runtime["choices"]
        work.varied = {key: str(choices.get(key) or _at(content, key.split("."))) for key in sweep["varying"]}
        work.varied = work.varied or {"job": str(hydra.job.num)}
        work.marker = stop_marker(shared := Path(runtime["cwd"], hydra.sweep.dir), sweep["id"])
        if kind_of(hydra.sweeper) == "BasicSweeper":  # a search needs a figure from every trial
            work.claim = partial(claim, claims_folder(shared, sweep["id"]), hydra.job.num, dict(hydra.job.env_set))
    try:
        if sweep and kind_of(hydra.launcher) in ("JoblibLauncher", "BasicLauncher"):
            return work.perform_apart()
        return work.perform()
    except HeadraceError as error:
        if sweep:
            raise
        raise Abandoned(error) from None
    finally:
        with contextlib.suppress(OSError):
            folder.rmdir()  # Hydra makes it even for a task that writes nothing


@dataclass
class _Job:
    """Plain data, so that another process can perform it."""

    content: dict[str, Any]
    given: list[list[str]]  # the keys on the command line
    folder: Path
    typed_in: str  # the folder where the command was
    varied: dict[str, str] | None = None
    marker: Path | None = None
    claim: Callable[[Settings], None] | None = None
    identity: str = field(default_factory=lambda: uuid.uuid4().hex)

    def _settings(self) -> Settings:
        content = self.content
        if content["resume"] and content["task"] == "rerun":
            raise InputError("Give task=rerun or resume=, not both. To go on with a rerun, give resume= alone.")
        if content["resume"]:
            return checked(_resumed(content, self.given), [path[0] for path in self.given])
        is_requeued = self._was_requeued()
        if content["task"] == "rerun":
            if not content.get("run"):
                raise InputError("task=rerun needs run=FOLDER, the folder of an earlier run, or run= its id in MLflow.")
            original = Original(str(content["run"]), Store.locate(content["outputs"]))
            content = rerun_content(content, further_keys(content, self.given), original)
        elif content.get("run") and "run" not in plugin_defaults("model", content["model"]):
            raise InputError("run= goes with task=rerun. For task=compare and task=log, give runs=.")
        elif content["policy"] and ["seed"] not in self.given and content["task"] in RUNS:
            content = content | {"seed": solved_seed(Path(content["policy"]).expanduser())}
        if is_requeued:
            content = content | {"resume": str(self.folder)}
        return checked(content, [path[0] for path in self.given])

    def _run(self, settings: Settings) -> Run:
        """A rerun that is resumed still takes its model from the original."""
        rerun = None
        if settings.run:
            original = Original(settings.run, settings.store)
            if original.folder.resolve() == self.folder.resolve():
                raise InputError(f"The rerun would replace its original in {self.folder}. Give another hydra.run.dir=.")
            rerun = Rerun(original, settings, further_keys(self.content, self.given))
        return Run(settings, self.folder, self.varied, self.identity, self.claim, rerun)

    def _was_requeued(self) -> bool:
        """Whether this very job of this very sweep has left a checkpoint."""
        with contextlib.suppress(InputError):
            if (sweep := self.content.get("sweep")) and (self.folder / checkpoint.CHECKPOINT).exists():
                saved = checkpoint.saved_settings(self.folder)
                return saved.get("sweep") == sweep and saved.get("job") == self.varied
        return False

    def _prepare_process(self) -> None:
        collect_less_often()
        if self.typed_in != os.getcwd():
            importable_from(self.typed_in)
        interruption.marker = self.marker
        interruption.listen()

    def perform(self) -> float | None:
        self._prepare_process()
        settings = self._settings()
        unused.refuse_other_tasks_keys(settings)
        unused.warn_of_configured(settings)
        if settings.task == "paper":
            paper.rerun(settings, self.folder)
        elif settings.task not in RUNS:
            getattr(tasks, settings.task)(settings, self.folder)
        elif settings.sweep is None:
            return _objective(self._run(settings).perform(), settings.objective)
        else:
            record = self._run(settings).perform_or_record()
            if record is None or record["status"] == "interrupted":
                interruption.requeue_if_warned()
            return _objective(record, settings.objective)
        return None

    def perform_apart(self) -> float | None:
        """In a process that later jobs reuse. If one of the launcher's own died, it would give up the whole sweep."""
        from joblib.externals.loky import get_reusable_executor
        from joblib.externals.loky.process_executor import TerminatedWorkerError

        self._prepare_process()
        # Hydra can give each job its own directory and variables; the process is replaced when they differ.
        process = get_reusable_executor(1, env=dict(os.environ), initializer=os.chdir, initargs=(os.getcwd(),))
        try:
            return process.submit(self.perform).result()
        except TerminatedWorkerError as error:
            run = Run(self._settings(), self.folder, self.varied, self.identity)
            signal = re.search(r"SIG[A-Z]+", str(error))
            if interruption() and (not signal or signal[0] in ("SIGINT", "SIGTERM")):  # it was still starting
                run.record_failure(*SKIPPED)
            else:
                cure = "If memory ran out, run fewer jobs at a time with hydra.launcher.n_jobs."
                run.record_failure("failed", f"Its process died{f' of {signal[0]}' if signal else ''}. {cure}")
        return None


def _objective(record: Record | None, name: str) -> float | None:
    """None for a job that failed."""
    figures = {key: value for key, value in flat(record or {}) if isinstance(value, int | float)}
    if record and name != "value" and name not in figures:
        known = [key for key in figures if not key.startswith("settings.")]
        warn(f"objective={name}: this run has no such figure; {suggest(name, known)}")
    return float(figures[name]) if name in figures else None


def _typed(key: str) -> list[str]:
    return list(map(as_typed, key.split(".")))


def _from_folder(content: dict[str, Any], typed_in: Path) -> dict[str, Any]:
    """Paths mean what they did where the command was typed, though Hydra has changed the directory."""

    def whole(key: str, value: Any) -> Any:
        if isinstance(value, list):
            return [whole(key, item) for item in value]
        if not isinstance(value, str) or (key == "run" and not (typed_in / value).exists()):  # an id in MLflow
            return value
        if is_path(key) or key == "runs" or (key in ("problem", "rule") and ".py:" in value):
            return str(typed_in / Path(value).expanduser())
        return value

    moved = {key: whole(key, structured(value) if key == "runs" else value) for key, value in content.items()}
    return moved | {kind: {key: whole(key, value) for key, value in content[kind].items()} for kind in GROUPS[1:]}


def _at(content: Any, path: list[str]) -> Any:
    for part in path:
        content = content.get(part) if isinstance(content, dict) else None
    return content


def _resumed(content: dict[str, Any], given: list[list[str]]) -> dict[str, Any]:
    """The settings of the run that stopped, but for the keys given now."""
    settings = checkpoint.saved_settings(Path(content["resume"]).expanduser())
    settings["sweep"] = content.get("sweep")
    settings.pop("job", None)
    settings |= registry.get("model", settings["model"]).resumed_settings(settings)
    for *path, key in given:
        value = _at(content, [*path, key])
        if not path and key not in content:  # a config group of the user's
            continue
        if not path and key in GROUPS[1:]:
            if value["name"] != settings[key]["name"]:
                raise InputError(
                    f"{content['resume']} ran {key}={settings[key]['name']}. Leave {key}= out to resume it."
                )
            continue
        target = settings
        for part in path:
            target = target.setdefault(part, {})
        target[key] = value
    return settings
