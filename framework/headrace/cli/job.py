"""What Hydra calls, once for each job."""

import contextlib
from pathlib import Path
from typing import Any

from hydra.core.hydra_config import HydraConfig
from omegaconf import DictConfig, OmegaConf

from headrace import checkpoint
from headrace.cli import paper, tasks
from headrace.cli.arguments import GROUPS, decoded
from headrace.cli.interruption import interruption
from headrace.cli.run import Run
from headrace.cli.settings import checked
from headrace.cli.sweep import stop_marker
from headrace.errors import HeadraceError, InputError
from headrace.plan import solved_seed
from headrace.startup import collect_less_often


class Abandoned(BaseException):
    """Carries a user's error past Hydra, which would print its own account of an Exception."""


def job(config: DictConfig) -> None:
    collect_less_often()
    hydra = HydraConfig.get()
    folder, content = Path(hydra.runtime.output_dir), decoded(OmegaConf.to_container(config, resolve=True))
    with contextlib.suppress(ValueError):
        folder = folder.relative_to(Path.cwd())
    overrides: Any = OmegaConf.to_container(hydra.overrides.task)
    given = [word.lstrip("+").partition("=")[0] for word in overrides]
    keys = [_typed(key) for key in given]
    interruption.listen()
    try:
        if content["resume"]:
            content = _resumed(content, keys)
        elif content["policy"] and "seed" not in given and content["task"] in ("simulate", "backtest"):
            content["seed"] = solved_seed(Path(content["policy"]).expanduser())
        settings = checked(content)
        if settings.task == "paper":
            paper.rerun(settings, folder)
        elif settings.task not in ("solve", "simulate", "backtest"):
            getattr(tasks, settings.task)(settings, folder)
        elif settings.sweep is None:
            Run(settings, folder).perform()
        else:
            interruption.marker = stop_marker(Path(hydra.sweep.dir), settings.sweep["id"])
            choices = {group: hydra.runtime.choices[group] for group in GROUPS}
            varied = {key: str(choices.get(key) or _at(content, key.split("."))) for key in settings.sweep["varying"]}
            Run(settings, folder, varied or {"job": str(hydra.job.num)}).perform_or_record()
    except HeadraceError as error:
        if content.get("sweep"):
            raise
        raise Abandoned(error) from None
    finally:
        with contextlib.suppress(OSError):
            folder.rmdir()  # Hydra makes it even for a task that writes nothing


def _typed(key: str) -> list[str]:
    return [next(iter(decoded({part: None}))) for part in key.split(".")]


def _at(content: Any, path: list[str]) -> Any:
    for part in path:
        content = content.get(part) if isinstance(content, dict) else None
    return content


def _resumed(content: dict[str, Any], given: list[list[str]]) -> dict[str, Any]:
    """The settings of the run that stopped, but for the keys given now."""
    settings = checkpoint.saved_settings(Path(content["resume"]).expanduser())
    settings["sweep"] = content.get("sweep")
    for *path, key in given:
        value = _at(content, [*path, key])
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
