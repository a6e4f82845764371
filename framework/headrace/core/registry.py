"""Plugins by kind and name. They are found by entry point, and imported only when asked for."""

import dataclasses
import functools
from importlib import metadata
from typing import Any, TypeVar, cast

from headrace.base.errors import InputError, suggest
from headrace.core.coordination import Coordinator
from headrace.core.information import InformationProcess
from headrace.core.interfaces import PolicyBase, Simulator, Solver
from headrace.core.model import ModelBase
from headrace.core.outlook import RiskMeasure
from headrace.core.replanning import Replanner
from headrace.core.sddp_parts import Duality, ForwardPass, Sampling, Selection, Stopping

T = TypeVar("T")

KINDS: dict[str, tuple[str, type]] = {
    "model": ("headrace.models", ModelBase),
    "solver": ("headrace.solvers", Solver),
    "information": ("headrace.information", InformationProcess),
    "simulator": ("headrace.simulators", Simulator),
    "policy": ("headrace.policies", PolicyBase),
    "risk": ("headrace.risks", RiskMeasure),
    "coordinator": ("headrace.coordinators", Coordinator),
    "replanner": ("headrace.replanners", Replanner),
    "sampling": ("headrace.samplings", Sampling),
    "forward": ("headrace.forward_passes", ForwardPass),
    "duality": ("headrace.dualities", Duality),
    "selection": ("headrace.selections", Selection),
    "stopping": ("headrace.stopping_rules", Stopping),
}
SOLVER_PARTS = ("sampling", "forward", "duality", "selection", "stopping", "coordinator")  # each a key of its solver
PREFIX = "headrace_"
_registered: dict[tuple[str, str], type] = {}


@functools.cache
def _installed() -> Any:
    return metadata.entry_points()


@functools.cache
def _entries(kind: str) -> metadata.EntryPoints:
    if kind not in KINDS:
        raise InputError(f"'{kind}' is not a kind of plugin; {suggest(kind, KINDS)}")
    return _installed().select(group=KINDS[kind][0])


def _claimed(kind: str) -> set[str]:
    return _entries(kind).names | {name for of_kind, name in _registered if of_kind == kind}


def names(kind: str) -> list[str]:
    """The names of one kind of plugin, without importing any."""
    return sorted({shown(kind, name) for name in _claimed(kind)})


def shown(kind: str, name: str) -> str:
    """What users call the plugin that is registered under this name."""
    return built_in(kind, name.removeprefix(PREFIX)) if name in _newer(kind) else name


def _newer(kind: str) -> set[str]:
    """Built-in plugins of later releases, whose short names somebody's plugin may have had before."""
    is_ours = ("headrace.", "headrace_plugins.")
    return {
        entry.name for entry in _entries(kind) if entry.name.startswith(PREFIX) and entry.module.startswith(is_ours)
    }


def built_in(kind: str, name: str) -> str:
    """What one of those goes by here: its short name, unless another plugin has that."""
    return PREFIX + name if name in _claimed(kind) else name


def register(kind: str, name: str, plugin: type) -> None:
    """Add a plugin to this process, as an entry point would.

    >>> from headrace_plugins.information.memory import Window
    >>> register("information", "my_window", type("MyWindow", (Window,), {}))
    >>> "my_window" in names("information")
    True
    """
    if name in _claimed(kind):
        raise InputError(f"There is already a {kind} named '{name}'. Choose another name.")
    _registered[kind, name] = _checked(kind, name, plugin)


def get(kind: str, name: str) -> Any:
    """The plugin's class."""
    if (kind, name) in _registered:
        return _registered[kind, name]
    if name not in _claimed(kind) and PREFIX + name in _newer(kind):
        name = PREFIX + name
    entries = {entry.value: entry for entry in _entries(kind) if entry.name == name}
    if not entries:
        raise InputError(f"There is no {kind} named '{name}'; {suggest(name, names(kind))}")
    if len(entries) > 1:
        raise InputError(f"The {kind} name '{name}' is claimed by {' and '.join(entries)}. Uninstall or rename one.")
    ((target, entry),) = entries.items()
    try:
        plugin = entry.load()
    except (Exception, SystemExit) as error:
        raise InputError(
            f"The {kind} plugin '{name}' ({target}) failed to import: {type(error).__name__}: {error}. "
            "Repair or uninstall its package."
        ) from error
    return _checked(kind, name, plugin)


def _checked(kind: str, name: str, plugin: Any) -> type:
    interface = KINDS[kind][1]
    if not (isinstance(plugin, type) and issubclass(plugin, interface)):
        home = "headrace.sddp" if interface.__module__ == Sampling.__module__ else "headrace"
        raise InputError(
            f"The {kind} plugin '{name}' must be a subclass of {home}.{interface.__name__.removesuffix('Base')}."
        )
    return plugin


def name_of(kind: str, instance: object) -> str | None:
    """The name under which an instance's class is registered."""
    plugin = type(instance)
    known = [name for (of_kind, name), found in _registered.items() if (of_kind, found) == (kind, plugin)]
    # An entry point may name a re-export, so candidates are matched on the class's name and then loaded.
    for entry in _entries(kind):
        same_package = entry.module.partition(".")[0] == plugin.__module__.partition(".")[0]
        if same_package and entry.attr == plugin.__name__ and entry.load() is plugin:
            known.append(entry.name)
    return known[0] if known else None


def package_of(kind: str, name: str) -> str | None:
    """The package and version that a plugin comes from; None for one that was registered by hand."""
    found = (entry.dist for wanted in (name, PREFIX + name) for entry in _entries(kind) if entry.name == wanted)
    package = None if (kind, name) in _registered else next(found, None)
    return f"{package.name} {package.version}" if package else None


def settings_class(kind: str, name: str) -> Any:
    """The dataclass that holds a plugin's settings."""
    plugin = get(kind, name)
    return plugin.Settings if kind == "model" else plugin


def defaults(settings: Any) -> dict[str, Any]:
    """A settings class's keys and default values."""
    values: dict[str, Any] = {}
    for entry in dataclasses.fields(settings):
        if entry.default_factory is not dataclasses.MISSING:
            values[entry.name] = entry.default_factory()
        else:
            values[entry.name] = None if entry.default is dataclasses.MISSING else entry.default
    return values


@functools.cache
def _validator(settings: type) -> Any:
    import pydantic

    return pydantic.TypeAdapter(settings)


def instantiate(settings: type[T], values: dict[str, Any], prefix: str = "") -> T:
    """Build a settings dataclass, refusing unknown keys and wrong values, all at once."""
    import pydantic

    known = defaults(settings)
    problems = [f"{prefix}{key} is not a setting; {suggest(key, known)}" for key in values if key not in known]
    try:
        built = _validator(cast(Any, settings)).validate_python({k: v for k, v in values.items() if k in known})
    except pydantic.ValidationError as error:
        problems += [f"{prefix}{item['loc'][0]}={item['input']}: {item['msg']}" for item in error.errors()]
    if problems:
        raise InputError("\n".join(problems))
    return built


def create(kind: str, name: str, /, **settings: Any) -> Any:
    """An instance of any kind of plugin, with checked settings.

    >>> create("information", "window", length=2).length
    2
    """
    if kind == "model":
        return get(kind, name).load(instantiate(settings_class(kind, name), settings))
    return instantiate(get(kind, name), settings, f"{kind}.")


def risk_measure(settings: dict[str, Any] | None) -> RiskMeasure | None:
    """From the keys of `risk`; None if they leave the plain mean."""
    fields = dict(settings or {})
    measure = create("risk", str(fields.pop("measure", "cvar")), **fields) if settings else None
    return None if measure is None or measure.is_neutral else measure
