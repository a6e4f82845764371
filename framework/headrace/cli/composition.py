"""What Hydra needs beside the overrides: resolvers for folders' names, and an earlier run's settings to start from."""

import re
import time
import uuid
from pathlib import Path
from typing import Any

import yaml
from hydra.core.config_store import ConfigStore
from omegaconf import OmegaConf

from headrace.base.errors import InputError
from headrace.cli.arguments import FOLDER_NAME, GROUPS, Arguments, as_typed, encoded, escaped

_ADDED_BY_A_SWEEP = re.compile(r"\+\+sweep\.(?:(?:id|name)='(?:\\.|[^'])*'|varying=\[.*?\])(?:,|$)")


def register_resolvers() -> None:
    # The random part keeps apart two runs that start in the same second.
    stamp = time.strftime("%Y-%m-%d_%H-%M-%S_") + uuid.uuid4().hex[:6]
    OmegaConf.register_new_resolver("headrace.new_folder", lambda outputs: _new_folder(outputs, stamp), replace=True)
    OmegaConf.register_new_resolver(FOLDER_NAME, _folder_name, replace=True)


def _new_folder(outputs: str, stamp: str) -> str:
    return str(Path(outputs, stamp).expanduser())


def _folder_name(overrides: str) -> str:
    """Hydra's list of a job's overrides, as the user wrote them."""
    return as_typed(_ADDED_BY_A_SWEEP.sub("", overrides).replace("++", "").strip(","))


def start_from_own_config(arguments: Arguments) -> None:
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
    for key in ("sweep", "resume", *(f"{key}_file" for key in arguments.given)):
        content.pop(key, None)
    for kind in GROUPS:
        chosen = content.get(kind)
        plugin = chosen.get("name") if isinstance(chosen, dict) else chosen
        if arguments.given.get(kind, plugin) != plugin or not isinstance(chosen, dict):
            content.pop(kind, None)
        if plugin and kind not in arguments.given:
            arguments.add(f"{kind}={plugin}")
    ConfigStore.instance().store("settings", _as_text(content), "saved", "_global_")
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
