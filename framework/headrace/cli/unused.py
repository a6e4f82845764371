"""No key is ignored in silence: one that a task or a plugin has no use for is refused, or gets a warning."""

import dataclasses
from collections.abc import Collection, Iterator
from typing import Any

from headrace.base.errors import InputError
from headrace.cli.console import warn
from headrace.cli.settings import DEFAULTS, MEASURED, RUNS, Settings, plugin_defaults
from headrace.core.model import ModelBase

# With another task, these would leave the user with the answer to another question.
_REFUSED_BUT_BY = {
    **dict.fromkeys((*MEASURED, "stage", "date", "past_inflows"), ("decide",)),
    "volumes": ("decide", "export"),
    "format": ("export",),
    "folds": ("backtest",),
    "foresight": ("backtest",),
    "continuous": ("backtest",),
    "forecast": ("replan",),
    "policy": ("simulate", "decide", "replan", "backtest", "export"),
}
_READ_BY = {
    "runs": ("compare", "log"),
    "out": ("template", "export"),
    "port": ("ui",),
    "resume": ("solve", "backtest"),
    "seed": (*RUNS, "paper"),
    "solver": RUNS,
    "information": RUNS,
    "simulator": (*RUNS, "paper"),
    "model": (*RUNS, "check", "export", "template"),
}
_LOAD_A_MODEL = (*RUNS, "check", "export")
_LIMITS_OF_THE_PAPER = ("solver.iterations", "solver.time_limit")


def _tasks(tasks: Collection[str]) -> str:
    return " or ".join(f"task={task}" for task in tasks)


def refuse_other_tasks_keys(settings: Settings) -> None:
    task = settings.task
    if task == "simulate" and not settings.policy:
        raise InputError("task=simulate needs policy=FOLDER, the folder of an earlier run.")
    if (task == "replan") != bool(settings.forecast) or (settings.forecast and not settings.policy):
        raise InputError("Give task=replan policy=FOLDER forecast=FILE together.")
    if task != "decide" and isinstance(settings.inflows, dict):
        raise InputError(f"model={settings.model} has no records, so it takes no inflows.KEY. Leave that out.")
    for key, tasks in _REFUSED_BUT_BY.items():
        if task not in tasks and getattr(settings, key) not in (None, []):
            is_of_a_forecast = task == "replan" and "decide" in tasks
            cure = f"For task=replan, give it in {settings.forecast}." if is_of_a_forecast else "Leave it out."
            raise InputError(f"{key}= goes with {_tasks(tasks)}. {cure}")


def warn_of_typed(typed: Collection[str], tasks: Collection[str]) -> None:
    """Of the keys on the command line that none of its tasks reads."""
    ours = {entry.name for entry in dataclasses.fields(Settings)}
    for key in typed:
        head = key.partition(".")[0]
        readers = _READ_BY.get(head, tasks) if head in ours or head.startswith(("hydra", "~")) else _LOAD_A_MODEL
        if key.startswith("inflows."):  # a setting of a record, or one of today's inflows
            readers = (*_LOAD_A_MODEL, "decide")
        if not set(tasks) & {*readers, "rerun"} and not ("paper" in tasks and key in _LIMITS_OF_THE_PAPER):
            warn(f"{_tasks(tasks)} has no use for {key}, and goes on without it.")


def warn_of_configured(settings: Settings) -> None:
    """Beside a saved policy. On the command line such keys are refused, but a study may serve several tasks."""
    usual = plugin_defaults("model", settings.model)
    keys = [key for key, value in settings.model_settings.items() if value != usual.get(key)]
    if settings.policy and keys and not settings.run:
        warn(f"A saved policy has its own model, so task={settings.task} has no use for {', '.join(keys)}.")


def by_plugins(settings: Settings, plugins: dict[str, Any], model: ModelBase, varied: Collection[str]) -> list[str]:
    """The keys that were set or swept, and that change nothing. A plugin that is None is not used at all."""

    def keys(kind: str, plugin: Any) -> Iterator[str]:
        given = getattr(settings, kind)
        usual = {"name": DEFAULTS[kind]} | plugin_defaults(kind, given["name"])
        for name in given if plugin is None else sorted(plugin.unused_settings(model)):
            key = kind if name == "name" else f"{kind}.{name}"
            if key in varied or given.get(name, usual[name]) != usual[name]:
                yield key

    return [key for kind, plugin in plugins.items() for key in keys(kind, plugin)]


def without(settings: Settings, keys: Collection[str]) -> Settings:
    """With those of its plugins' keys at their defaults."""
    changed: dict[str, Any] = {}
    for kind, _, name in (key.partition(".") for key in keys):
        chosen = changed.setdefault(kind, dict(getattr(settings, kind)))
        if name:
            chosen[name] = plugin_defaults(kind, chosen["name"])[name]
    if "information" in keys:
        changed["information"] = {"name": DEFAULTS["information"]}
    return dataclasses.replace(settings, **changed)


def is_among(key: str, keys: Collection[str]) -> bool:
    """Itself, or as a part of one."""
    return any(key == other or key.startswith(f"{other}.") for other in keys)
