"""`task=rerun`: an earlier run's settings and model, with any further keys, and how the new figures compare."""

import contextlib
import copy
import os
from collections.abc import Iterator
from dataclasses import fields
from pathlib import Path
from typing import Any

import yaml

from headrace.base import bundled
from headrace.base.errors import InputError
from headrace.base.inputs import Inputs, source_of
from headrace.cli.arguments import GROUPS, is_path
from headrace.cli.original import Original
from headrace.cli.settings import DEFAULTS, MEASURED, REPLAN_LIMITS, RUNS, Settings, plugin_defaults
from headrace.core.interfaces import Policy
from headrace.core.model import ModelBase
from headrace.files.archive import open_archive
from headrace.plans.results import flat
from headrace.plans.saving import POLICY, read_model, read_policy
from headrace.plans.solved import rule_key

Key = tuple[str, ...]
# These belong to the machine or to the occasion, and not to the experiment.
_NOT_REPEATED = ("n_jobs", "cluster", "outputs", "port", "resume", "sweep", "job", "run", "earlier")
_ONCE_IGNORED = (*MEASURED, "stage", "date", "past_inflows")  # a released run may have them, to no effect
_NAME_CODE = ("problem", "information.rule")
_OURS = {entry.name for entry in fields(Settings)} - {"inflows"}


def _leaves(content: dict[str, Any], above: Key = ()) -> Iterator[tuple[Key, Any]]:
    for key, value in content.items():
        if isinstance(value, dict) and value:
            yield from _leaves(value, (*above, key))
        else:
            yield (*above, key), value


def further_keys(content: dict[str, Any], typed: list[list[str]]) -> dict[Key, Any]:
    """Those that were typed, and those that a preset or a config of the user's has moved from their defaults."""
    usual = yaml.safe_load(bundled.path("config.yaml").read_text("utf-8")) | {"model": DEFAULTS["model"]}
    usual |= plugin_defaults("model", content["model"]) | {"experiment": None}
    usual |= {kind: plugin_defaults(kind, content[kind]["name"]) | {"name": DEFAULTS[kind]} for kind in GROUPS[1:]}
    defaults, named = dict(_leaves(usual)), [(*key, "name") if key[-1] in GROUPS[1:] else tuple(key) for key in typed]
    return {
        key: value
        for key, value in _leaves(content)
        if key != ("task",) and (value != defaults.get(key) or any(key[: len(one)] == one for one in named))
    }


def _source_keys(model: str) -> list[str]:
    """The two that choose it: by name, and by file."""
    return list(plugin_defaults("model", model))[:2]


def _stored_settings(original: Original) -> dict[str, Any]:
    stored = copy.deepcopy(original.record["settings"])
    if stored.get("task") not in RUNS:
        raise InputError(f"{original.name} is of task={stored.get('task')}, which cannot be repeated.")
    for key in (*_NOT_REPEATED, *(_ONCE_IGNORED if original.is_released else ())):
        stored.pop(key, None)
    if not stored["information"]["name"]:
        stored["information"]["name"] = DEFAULTS["information"]
    if "controlled" not in original.record and stored["simulator"]["name"] == DEFAULTS["simulator"]:
        stored["simulator"]["control"] = False  # it is from before there were control variates
    if stored["task"] == "replan" and original.is_released:  # a release kept its limits elsewhere
        with open_archive(original.folder, "policy", arrays=False) as (header, _):
            limits = header["settings"]["solver"]
            stored["solver"] |= {key: limits[key] for key in limits if f"solver.{key}" in REPLAN_LIMITS}
    return stored


def rerun_content(content: dict[str, Any], further: dict[Key, Any], original: Original) -> dict[str, Any]:
    """The original's settings, but for the further keys."""
    stored = _stored_settings(original)
    if stored.get("policy"):
        _refuse_changes_to_a_policy(stored["task"], further)
    if further.get(("model",), stored["model"]) != stored["model"]:
        stored = {key: value for key, value in stored.items() if key in _OURS}
    elif any((key,) in further for key in _source_keys(stored["model"])):
        stored = {key: value for key, value in stored.items() if key not in _source_keys(stored["model"])}
    for kind in GROUPS[1:]:
        if further.get((kind, "name"), stored[kind]["name"]) != stored[kind]["name"]:
            stored[kind] = {}
    settings = {key: value for key, value in content.items() if key in _OURS} | stored
    for (*path, key), value in further.items():
        target = settings
        for part in path:
            target[part] = target.get(part) or {}
            target = target[part]
        target[key] = value
    return settings | {"run": original.name}


def _refuse_changes_to_a_policy(task: str, further: dict[Key, Any]) -> None:
    free = list(REPLAN_LIMITS) if task == "replan" else []
    if ("information", "rule") in further:  # for folds
        free += ["information.name", "information.rule"]
    for key in map(".".join, further):
        is_fixed = key.partition(".")[0] not in _OURS - set(GROUPS[:3])
        if is_fixed and key not in free:
            raise InputError(f"{key} cannot change the saved policy of a task={task}. Rerun the solve that made it.")


class Rerun:
    """What a run takes from the original that it repeats."""

    def __init__(self, original: Original, settings: Settings, further: dict[Key, Any]) -> None:
        self.original, self._settings = original, settings
        self._further = {".".join(key): value for key, value in further.items()}
        self.inputs = Inputs(today=original.day, copies=original.copies)
        self.inputs.may_run = {self._further[key] for key in _NAME_CODE if self._further.get(key)}
        for key, path in self._further.items():
            if is_path(key.removeprefix("solver.").removeprefix("information.")) and key not in _NOT_REPEATED and path:
                self._read_anew(Path(path), with_its_folder=key == "forecast" or key in _source_keys(settings.model))

    def _read_anew(self, named: Path, with_its_folder: bool) -> None:
        """A file that a further key names is read as it is today, and so are the files that it may name."""
        place = os.path.abspath(named.parent if with_its_folder else named)
        for source in list(self.inputs.copies):
            is_saved_plan = with_its_folder and Path(source).name == POLICY
            if Path(source).is_relative_to(place) and os.path.exists(source) and not is_saved_plan:
                del self.inputs.copies[source]

    def model(self) -> ModelBase:
        """The stored one, unless a further key changes it. It is then built again, from the copies of its files."""
        settings, stored = self._settings, _stored_settings(self.original)
        is_named = any(key in self._further for key in _source_keys(settings.model))
        has_a_file = any(is_path(key) and key.partition(".")[0] in settings.model_settings for key in self._further)
        given = {"model": settings.model, **settings.model_settings}
        if _model_settings(stored) == _model_settings(given) and not (is_named or has_a_file):
            return self._stored_model()
        if not is_named and self.original.is_released:
            name = _source_keys(settings.model)[1]
            raise InputError(
                f"{self.original.name} kept no copy of its model's files, so that model cannot be changed. Leave out "
                f"the model's keys, or name its file too, with {name}=PATH."
            )
        return settings.load_model()

    def _stored_model(self) -> ModelBase:
        model, tables = read_model(self.original.folder)
        self.inputs.carry_over(self.original.digests)
        rule = self._settings.information.get("rule")
        if rule in (self.inputs.may_run or ()):
            return model
        self.inputs.rule_tables = tables
        if rule and not tables and rule == self.original.record["settings"]["information"].get("rule"):
            with contextlib.suppress(InputError):  # a released policy on a lattice has the table that its rule made
                if isinstance(policy := read_policy(self.original.folder).policy, Policy):
                    tables[rule_key(rule, {}, model)] = policy.information.arrays()
        return model

    def saved_plan(self) -> Path:
        """That a simulation, a backtest or a replan starts from."""
        settings, named = self._settings, Path(str(self._settings.policy)).expanduser()
        if "policy" in self._further:
            return named
        if settings.task != "replan":  # these save the same policy again, with any tables of its rule
            self.inputs.rule_tables = read_model(self.original.folder)[1]
        if any(source_of(path) in self.inputs.copies for path in (named, named / POLICY)):
            return named
        if settings.task != "replan" and (self.original.folder / POLICY).is_file():
            return self.original.folder
        if not named.exists():
            words = "policy=FOLDER" + ("" if self.inputs.copies else " forecast=FILE")
            raise InputError(f"{self.original.name} kept no copy of its saved plan, {named}. Add {words}.")
        return named


def _model_settings(content: dict[str, Any]) -> dict[str, Any]:
    """With their defaults."""
    given = {key: value for key, value in content.items() if key not in _OURS}
    return dict(flat({"model": content["model"]} | plugin_defaults("model", content["model"]) | given))
