"""The composed configuration: Hydra's groups going in, and checked, typed settings coming out."""

import contextlib
import dataclasses
from collections.abc import Collection, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Annotated, Any, Literal

from annotated_types import Ge, Gt

from headrace.base.errors import InputError, suggest
from headrace.base.user_code import watched
from headrace.cli.arguments import GROUPS, Arguments
from headrace.core import registry
from headrace.files.kinds import model_for
from headrace.tracking.store import Store

DEFAULTS = {"model": "valley", "solver": "dadp", "information": "constant", "simulator": "monte_carlo"}
RUNS = ("solve", "simulate", "backtest", "replan")  # the tasks that leave a run's folder
MEASURED = (
    "volumes",
    "inflows",
    "price",
    "demand",
    "regime",
    "next_regime",
    "flows",
    "past_flows",
    "flow_unit",
    "cumulative",
    "state",
    "random",
    "available",
    "last_inflow",
    "last_flow",
)
REPLAN_LIMITS = ("solver.iterations", "solver.time_limit")
# A released model may have keys of these names.
NEWER_KEYS = (
    "next_regime",
    "state",
    "random",
    "format",
    "available",
    "last_inflow",
    "last_flow",
    "forecast",
    "foresight",
    "continuous",
    "run",
    "earlier",
)


@dataclass
class Settings:
    """The top level of `conf/config.yaml`. The model's own keys stand beside these."""

    task: Literal[
        "solve",
        "simulate",
        "decide",
        "backtest",
        "check",
        "template",
        "compare",
        "paper",
        "log",
        "ui",
        "export",
        "replan",
        "rerun",
    ]
    model: str
    solver: dict[str, Any]
    information: dict[str, Any]
    simulator: dict[str, Any]
    seed: Annotated[int, Ge(0)]
    n_jobs: int | None
    cluster: str | None
    tracking: Literal["mlflow", "none"]
    experiment: str | None
    outputs: str
    report: bool
    checkpoint_seconds: Annotated[float, Ge(0)]
    resume: str | None
    policy: str | None
    stage: int | str | None
    past_inflows: list[float] | float
    runs: str | list[str] | None
    out: str | None
    port: Annotated[int, Gt(0)]
    volumes: Any = None
    inflows: Any = None
    price: Any = None
    demand: Any = None
    regime: str | int | None = None
    next_regime: str | int | None = None
    flows: Any = None
    past_flows: list[float] | float | dict[Any, Any] | None = None
    flow_unit: str | None = None
    cumulative: bool | None = None
    state: Any = None
    random: Any = None
    available: Any = None
    last_inflow: Any = None
    last_flow: Any = None
    format: Literal["csv", "sof", "network"] | None = None
    date: str | None = None
    folds: int | None = None
    continuous: bool | None = None
    forecast: str | None = None
    foresight: int | None = None
    run: str | None = None  # the one that is repeated
    objective: str = "value"
    workbook: bool = True
    earlier: dict[str, Any] | None = None  # in a run's config.yaml: its fingerprint, and the digests of its inputs
    sweep: dict[str, Any] | None = None  # set by the sweep itself
    model_settings: dict[str, Any] = field(default_factory=dict)
    ignored: list[str] = field(default_factory=list)  # the keys that a sweep gave, and that this job has no use for

    @property
    def store(self) -> Store:
        return Store.locate(self.outputs)

    def plugin(self, kind: str) -> Any:
        chosen = dict(getattr(self, kind))
        _refuse_other_plugins_keys(kind, name := chosen.pop("name"), chosen)
        return registry.create(kind, name, **chosen)

    def load_model(self) -> Any:
        _refuse_other_plugins_keys("model", self.model, self.model_settings)
        # Our own readers say what they read. Another package's cannot be asked, so what it opens is watched.
        is_ours = registry.get("model", self.model).__module__.startswith(("headrace.", "headrace_plugins."))
        with contextlib.nullcontext() if is_ours else watched(self.model):
            return registry.create("model", self.model, **self.model_settings)

    def plain(self) -> dict[str, Any]:
        """As in the configuration, with files by their full paths."""
        content = dataclasses.asdict(self)
        of_model = content.pop("model_settings")
        del content["ignored"], content["earlier"]
        return content | {
            k: str(Path(v).expanduser().absolute()) if k.endswith("_file") and v else v for k, v in of_model.items()
        }


def plugin_defaults(kind: str, name: str) -> dict[str, Any]:
    values = registry.defaults(registry.settings_class(kind, name))
    return {
        k: dataclasses.asdict(v) if dataclasses.is_dataclass(v) and not isinstance(v, type) else v
        for k, v in values.items()
    }


def _keys(kind: str, names: list[str]) -> set[str]:
    keys: set[str] = set()
    for name in names:
        with contextlib.suppress(InputError):  # a broken plugin stops only the runs that ask for it
            keys |= set(plugin_defaults(kind, name))
    return keys


def _owner(kind: str, key: str) -> str | None:
    """A plugin that has this key; the default one, if it does."""
    owners = [name for name in registry.names(kind) if key in _keys(kind, [name])]
    return DEFAULTS[kind] if DEFAULTS[kind] in owners else next(iter(owners), None)


def _refuse_other_plugins_keys(kind: str, name: str, keys: Collection[str]) -> None:
    """Those that come from a config, or from a stored run. The command line's have been checked already."""
    for key in sorted(set(keys) - set(plugin_defaults(kind, name))):
        if owner := _owner(kind, key):
            whole = key if kind == "model" else f"{kind}.{key}"
            raise InputError(f"{whole} is not a setting of {kind}={name}; it goes with {kind}={owner}.")


def mentioned(kind: str, arguments: Arguments) -> list[str]:
    """The plugins that this command may run. A preset's name starts with its plugin's."""
    words = arguments.choices.get(kind, [DEFAULTS[kind]])
    known = registry.names(kind)
    presets = [word for word in words if word not in known]
    return [name for name in known if name in words or any(word.startswith((f"{name}_", "glob(")) for word in presets)]


def choose_unnamed(arguments: Arguments, configured: dict[str, Any]) -> None:
    """The keys of a problem or a network choose its model, and `auto` solves it, unless the command says otherwise.

    `configured` is the config so far, with what the user's own configs have set.
    """
    keys = [*arguments.given, *(key for key, value in configured.items() if value is not None)]
    model = model_for(None, keys)
    is_chosen = "model" in arguments.given or configured.get("model", model) not in (model, DEFAULTS["model"])
    if not is_chosen and model != DEFAULTS["model"]:
        arguments.add(f"model={model}")
    has_process = {"information", "resume"} & set(arguments.given) or arguments.own_config
    if "information.rule" in arguments.given and not has_process:
        arguments.add("information=dynamic")
    is_problem = arguments.choices.get("model") in [
        [registry.built_in("model", kind)] for kind in ("problem", "network")
    ]
    if is_problem and not ({"solver", "policy", "resume", "run"} & set(arguments.given) or arguments.own_config):
        arguments.add("solver=auto")


def register_groups(arguments: Arguments, configured: dict[str, Any]) -> None:
    """Make each plugin an option of its Hydra group. Only those that may run are imported."""
    from hydra.core.config_store import ConfigStore

    for kind in GROUPS:
        chosen = configured.get(kind)
        wanted = [*mentioned(kind, arguments), chosen.get("name") if isinstance(chosen, dict) else chosen]
        for name in registry.names(kind):
            node: dict[str, Any] = {"model" if kind == "model" else "name": name}
            with contextlib.suppress(InputError):
                node |= plugin_defaults(kind, name) if name in wanted else {}
            ConfigStore.instance().store(name, node, kind, "_global_" if kind == "model" else None)


def refuse_unknown_keys(arguments: Arguments) -> None:
    """Before anything runs. In a sweep, a key need only suit one of its plugins."""
    problems, given = [], [key for key, value in arguments.given.items() if value != "null"]
    top = {entry.name for entry in dataclasses.fields(Settings)} - {"sweep", "model_settings", "ignored"}
    is_chosen_elsewhere = arguments.own_config or bool({"resume", "run"} & set(arguments.given))
    for key in arguments.given:
        head, _, rest = key.partition(".")
        if head.startswith(("hydra", "~")) or (head in top and not (head in GROUPS and rest)):
            continue
        kind, word = (head, rest.partition(".")[0]) if head in GROUPS else ("model", head)
        if kind == "solver" and word.endswith("_settings") and arguments.multirun:
            problems += _unknown_to_parts(key, arguments)
        names = registry.names(kind) if is_chosen_elsewhere else mentioned(kind, arguments)
        known = _keys(kind, names)
        if known and word not in known:
            owner = _owner(kind, word)
            cure = (
                f"it goes with {kind}={owner}"
                if owner
                else suggest(word, sorted(known | (top if kind == "model" else set())))
            )
            problems.append(f"{key} is not a setting{f' of {kind}={names[0]}' if kind != 'model' else ''}; {cure}")
    problems += [f"give {key} or {key}_file, not both" for key in given if f"{key}_file" in given]
    if "policy" in given:
        fixed = [key for key in given if key.partition(".")[0] not in top - set(GROUPS[:3]) and key[:5] != "hydra"]
        fixed += [key for key in given if key.startswith("inflows.") and arguments.value("task", "") != "decide"]
        fixed = [
            key for key in fixed if arguments.value("task", "") not in ("replan", "rerun") or key not in REPLAN_LIMITS
        ]
        if "information.rule" in given and arguments.value("task", "") in ("backtest", "rerun"):
            fixed = [key for key in fixed if key not in ("information", "information.rule")]
        problems += [f"{key} cannot change a saved policy; solve again with it, without policy=" for key in fixed]
    if problems:
        raise InputError("\n".join(problems))


def _unknown_to_parts(key: str, arguments: Arguments) -> list[str]:
    """The fault, if a key such as `solver.selection_settings.age` suits none of the parts that a sweep names."""
    chooser, _, word = key.partition("_settings.")
    kind, names = chooser.removeprefix("solver."), arguments.choices.get(chooser, [])
    if kind not in registry.SOLVER_PARTS or not names or word.partition(".")[0] in (known := _keys(kind, names)):
        return []
    cure = suggest(word, sorted(known)) if known else "leave it out"
    return [f"{key} is not a setting of {chooser}={','.join(names)}; {cure}"]


def _drop_other_parts_keys(solver: dict[str, Any], varying: list[str]) -> Iterator[str]:
    for kind in registry.SOLVER_PARTS:
        given, names = solver.get(f"{kind}_settings"), registry.names(kind)
        if f"solver.{kind}" in varying and isinstance(given, dict) and solver.get(kind) in names:
            for key in sorted(set(given) & (_keys(kind, names) - _keys(kind, [solver[kind]]))):
                del given[key]
                yield f"solver.{kind}_settings.{key}"


def _fit_to_plugins(settings: Settings, typed: Collection[str]) -> Iterator[str]:
    """Fill in each plugin's defaults. A sweep's job also drops the keys of its other plugins, and yields them."""
    for kind in GROUPS:
        chosen = settings.model_settings if kind == "model" else getattr(settings, kind)
        try:
            usual = plugin_defaults(kind, settings.model if kind == "model" else chosen["name"])
        except InputError:  # a broken plugin is reported when it is asked for
            continue
        chosen |= {key: value for key, value in usual.items() if key not in chosen}
        if not settings.sweep:
            continue
        for key in sorted(set(chosen) - {"name", *usual}):
            # A study that names a network, but not its model, must not get the default valley.
            is_meant_for_another = kind != "model" or key in typed or "model" in settings.sweep["varying"]
            if is_meant_for_another and key in _keys(kind, registry.names(kind)):
                del chosen[key]
                yield key if kind == "model" else f"{kind}.{key}"


def checked(content: dict[str, Any], typed: Collection[str] = ()) -> Settings:
    """`typed` are the keys of the command line, up to their first point."""
    shared = {*NEWER_KEYS} if content["task"] == "decide" else {*NEWER_KEYS, "inflows"}
    claimed_by_model = _keys("model", [content["model"]]) & shared
    top = {entry.name for entry in dataclasses.fields(Settings)} - claimed_by_model - {"ignored"}
    if not isinstance(content.get("inflows"), dict | None):  # today's figures, and no settings of a record
        top.add("inflows")
    of_model = {key: value for key, value in content.items() if key not in top}
    content = {key: value for key, value in content.items() if key in top}
    content["tracking"] = content["tracking"] or "none"
    settings = registry.instantiate(Settings, content | {"model_settings": of_model})
    settings.ignored = list(_fit_to_plugins(settings, typed))
    if settings.sweep:
        settings.ignored += _drop_other_parts_keys(settings.solver, settings.sweep["varying"])
        settings.n_jobs = settings.sweep.get("threads") if settings.n_jobs is None else settings.n_jobs
    return settings
