"""From a command to all that Hydra needs to compose it: defaults, resolvers, and what the user's own configs say."""

import re
import time
import uuid
from pathlib import Path
from typing import Any

import yaml
from hydra import version
from hydra._internal.config_loader_impl import ConfigLoaderImpl
from hydra._internal.utils import create_config_search_path
from hydra.conf import HydraConf
from hydra.core.config_search_path import SearchPathQuery
from hydra.core.config_store import ConfigStore
from hydra.types import RunMode
from omegaconf import DictConfig, OmegaConf

from headrace.base.errors import InputError
from headrace.cli import settings
from headrace.cli.arguments import FOLDER_NAME, GROUPS, Arguments, as_typed, asks_for_a_sweep, encoded, escaped, parse
from headrace.plans.agreement import as_earlier
from headrace.plans.results import RESULT, read_record

_ADDED_BY_A_SWEEP = re.compile(r"\+\+sweep\.(?:(?:id|name)='(?:\\.|[^'])*'|varying=\[.*?\]|threads=\d+)(?:,|$)")
HYDRA_VERSION = "1.3"
_USUAL_CHOICES = {"launcher": "joblib", "job_logging": "none", "hydra_logging": "none"}


def read_command(words: list[str]) -> tuple[Arguments, DictConfig | None]:
    """For a sweep, or where the user has configs, also the config that its jobs have in common."""
    prepare_hydra()
    draft = parse(words, multirun=True)
    if not (draft.own_config or asks_for_a_sweep(words)):
        return _completed(parse(words), None), None
    config = _common_config(_completed(draft, None))
    is_sweep = config.hydra.mode == RunMode.MULTIRUN
    if (is_sweep or asks_for_a_sweep(words)) and not draft.shows_config:
        words = _with_sweepers_params(words, config)
    return _completed(parse(words, is_sweep), config), config


def _completed(arguments: Arguments, config: DictConfig | None) -> Arguments:
    _start_from_own_config(arguments)
    configured: Any = {} if config is None else OmegaConf.to_container(config)
    settings.choose_unnamed(arguments, configured)
    settings.register_groups(arguments, configured)
    return arguments


def _common_config(arguments: Arguments) -> DictConfig:
    """As Hydra composes it before a sweep, without the keys that have several values."""
    primary = arguments.flag("--config-path", "-cp") or "pkg://headrace_conf"
    search_path = create_config_search_path(primary)
    if further := arguments.flag("--config-dir", "-cd"):
        search_path.prepend("command-line", f"file://{further}", SearchPathQuery(provider="schema"))
    version.setbase(HYDRA_VERSION)
    name = arguments.flag("--config-name", "-cn") or "config"
    return ConfigLoaderImpl(search_path).load_configuration(name, arguments.overrides, RunMode.MULTIRUN)


def _with_sweepers_params(words: list[str], config: DictConfig) -> list[str]:
    """As if they had been typed, so that they are checked and name the jobs. What was typed overrules them."""
    if not (params := config.hydra.sweeper.get("params")):
        return words
    typed = {word.lstrip("+").partition("=")[0] for word in words}
    moved = [f"{key}={value}" for key, value in params.items() if key.lstrip("+") not in typed]
    return [*moved, *words, "hydra.sweeper.params=null"]


def change_defaults(group: str, name: str, **values: Any) -> None:
    """Of one of Hydra's own configs. Unlike an override, that leaves the last word to the user's."""
    store = ConfigStore.instance()
    stored = store.load(f"{group}/{name}.yaml")
    store.store(name, OmegaConf.merge(stored.node, values), group, stored.package, stored.provider)


def prepare_hydra() -> None:
    choices = [{group: _USUAL_CHOICES.get(group, name)} for one in HydraConf().defaults for group, name in one.items()]
    change_defaults("hydra", "config", defaults=choices)
    # The random part keeps apart two runs that start in the same second.
    stamp = time.strftime("%Y-%m-%d_%H-%M-%S_") + uuid.uuid4().hex[:6]
    OmegaConf.register_new_resolver("headrace.new_folder", lambda outputs: _new_folder(outputs, stamp), replace=True)
    OmegaConf.register_new_resolver(FOLDER_NAME, _folder_name, replace=True)


def _new_folder(outputs: str, stamp: str) -> str:
    return str(Path(outputs, stamp).expanduser())


def _folder_name(overrides: str) -> str:
    """Hydra's list of a job's overrides, as the user wrote them."""
    return as_typed(_ADDED_BY_A_SWEEP.sub("", overrides).replace("++", "").strip(","))


def _start_from_own_config(arguments: Arguments) -> None:
    """A file of plain settings, such as a run's config.yaml, goes on top of our defaults rather than in their place."""
    flags = list(arguments.flags)
    primary, name = arguments.take_flag("--config-path", "-cp"), arguments.take_flag("--config-name", "-cn")
    folder = primary or (arguments.take_flag("--config-dir", "-cd") if name else None)
    path = Path(folder or "", f"{(name or 'config').removesuffix('.yaml')}.yaml")
    content = _read(path) if folder and path.is_file() else None
    if content is None or "defaults" in content:
        arguments.flags = flags
        if primary and content:
            arguments.overrides.append("hydra.searchpath=[pkg://headrace_conf]")
        return
    for key in ("sweep", "resume", "run", *(f"{key}_file" for key in arguments.given)):
        content.pop(key, None)
    if path.name == "config.yaml" and (path.parent / RESULT).is_file():  # a released one does not say what it solved
        content.setdefault("earlier", as_earlier(read_record(path.parent)))
    for kind in GROUPS:
        chosen = content.get(kind)
        plugin = chosen.get("name") if isinstance(chosen, dict) else chosen
        if arguments.given.get(kind, plugin) != plugin or not isinstance(chosen, dict):
            content.pop(kind, None)
        if plugin and kind not in arguments.given:
            arguments.add(f"{kind}={plugin}")
    of_hydra = {"hydra": content.pop("hydra")} if "hydra" in content else {}
    ConfigStore.instance().store("settings", _as_text(content) | of_hydra, "saved", "_global_")
    arguments.overrides.append("+saved=settings")
    if primary:
        arguments.flags += ["--config-dir", str(primary)]


def _read(path: Path) -> dict[str, Any]:
    try:
        content = yaml.safe_load(path.read_text(encoding="utf-8-sig"))
    except (OSError, ValueError, yaml.YAMLError) as error:
        raise InputError(f"{path} cannot be read ({error}). Give a run's folder, with its config.yaml.") from error
    if not isinstance(content, dict):
        raise InputError(f"{path} holds no settings. Give a run's folder, with its config.yaml.")
    return content


def _as_text(content: Any) -> Any:
    if isinstance(content, dict):
        return {encoded(str(key)): _as_text(value) for key, value in content.items()}
    return escaped(content) if isinstance(content, str) else content
