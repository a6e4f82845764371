"""From the words that the user typed to overrides that Hydra's grammar reads as they were meant.

Hydra takes commas, brackets, accents and `${` as syntax, yet they are ordinary in paths and in the names of dams.
"""

import contextlib
import os
import re
from dataclasses import dataclass, field
from itertools import pairwise
from pathlib import Path
from typing import Any

from headrace.base import bundled
from headrace.base.errors import InputError

GROUPS = ("model", "solver", "information", "simulator")
_PATHS = ("policy", "forecast", "resume", "run", "out", "outputs", "hydra.run.dir", "hydra.sweep.dir")
_VERBATIM = (
    "volumes",
    "inflows",
    "flows",
    "regime",
    "next_regime",
    "price",
    "demand",
    "runs",
    "experiment",
    "cluster",
    "state",
    "random",
    "available",
    "last_inflow",
    "last_flow",
)
_BUNDLED_FILES = ("valleys", "systems", "networks", "template", "network_template")  # folders of conf/
SWEEP_FLAGS = ("-m", "--multirun")
_FOLDER_FLAGS = ("--config-path", "-cp", "--config-dir", "-cd")
_FLAGS_WITH_A_VALUE = ("--cfg", "-c", "--package", "-p", "--config-name", "-cn", "--info", "-i")
FOLDER_NAME = "headrace.folder_name"  # an OmegaConf resolver
_ENCODED = "_hex_"  # stands before a part of a key that Hydra's grammar would refuse
_ENCODED_PART = re.compile(rf"\b{_ENCODED}((?:[0-9a-f]{{2}})*)\b")


def quoted(text: str, interpolate: bool = False) -> str:
    """Hydra's spelling of exactly this text."""
    text = text if interpolate else escaped(text)
    return "'" + re.sub(r"(\\*)('|$)", lambda found: 2 * found[1] + "\\'" * len(found[2]), text) + "'"


def _unquoted(text: str) -> str:
    return text[1:-1] if len(text) > 1 and text[0] == text[-1] and text[0] in "'\"" else text


def _listed(text: str) -> list[str]:
    return [_unquoted(item.strip()) for item in re.findall(r"""\s*(?:'[^']*'|"[^"]*"|\[[^][]*\]|[^,])+""", text)]


def as_typed(text: str) -> str:
    """Text that holds keys, with them as the user wrote them."""
    with contextlib.suppress(ValueError):
        return _ENCODED_PART.sub(lambda found: bytes.fromhex(found[1]).decode(), text)
    return text


def decoded(settings: Any) -> Any:
    """Settings, with their keys as they were typed."""
    if not isinstance(settings, dict):
        return settings
    return {as_typed(key) if isinstance(key, str) else key: decoded(value) for key, value in settings.items()}


def encoded(part: str) -> str:
    is_plain = re.fullmatch(r"[A-Za-z_]\w*", part, re.ASCII) and not part.startswith(_ENCODED)
    return part if is_plain else _ENCODED + part.encode().hex()


def escaped(text: str) -> str:
    """So that OmegaConf expands nothing in it."""
    return re.sub(r"(\\*)\$\{", r"\1\1\\${", text)


def is_path(key: str) -> bool:
    return key in _PATHS or key.endswith("_file") or _is_records_file(key)


def _is_records_file(key: str) -> bool:
    return key.startswith(("inflows.", "prices.")) and key.endswith(".file")


def structured(text: Any) -> Any:
    """`{a: 1, b: 2}` as a mapping of texts, `[1, 2]` as a list of them; anything else as it is."""
    if isinstance(text, str) and text.startswith("{") and text.endswith("}"):
        pairs = [item.rpartition(":") for item in _listed(text[1:-1])]
        return {_unquoted(name.strip()): figure.strip() for name, _, figure in pairs}
    if isinstance(text, str) and text.startswith("[") and text.endswith("]") and not Path(text).exists():
        return _listed(text[1:-1])
    return text


@dataclass
class Arguments:
    flags: list[str] = field(default_factory=list)
    overrides: list[str] = field(default_factory=list)
    given: dict[str, str] = field(default_factory=dict)  # as typed
    typed: list[str] = field(default_factory=list)  # the keys of `given` that the user gave, and we did not add
    choices: dict[str, list[str]] = field(default_factory=dict)  # each key's values; several in a sweep
    own_groups: set[str] = field(default_factory=set)  # config groups from the user's folders
    own_config: bool = False  # whether a file of the user's may choose the plugins
    multirun: bool = False

    @property
    def shows_config(self) -> bool:
        """Whether Hydra is to print it, and run nothing."""
        return bool({"--cfg", "-c", "--info", "-i"} & set(self.flags))

    def flag(self, *spellings: str) -> str | None:
        return next((value for word, value in pairwise(self.flags) if word in spellings), None)

    def add_folder(self, folder: Path) -> None:
        """Of the user's configs."""
        self.own_config = True
        self.own_groups |= {file.parent.relative_to(folder).as_posix() for file in folder.rglob("*.yaml")} - {*GROUPS}

    def value(self, key: str, default: str) -> str:
        return _unquoted(self.given.get(key, default))

    def take_flag(self, *spellings: str) -> str | None:
        """Remove a flag that has a value, and return the value."""
        if (value := self.flag(*spellings)) is not None:
            at = next(k for k, word in enumerate(self.flags) if word in spellings)
            del self.flags[at : at + 2]
        return value

    def add(self, word: str) -> None:
        from hydra.core.override_parser.overrides_parser import OverridesParser
        from hydra.errors import HydraException

        typed, equals, value = word.partition("=")
        key = typed.lstrip("+")
        if not (equals and key) and not word.startswith("~"):
            raise InputError(f"'{word}' is not KEY=VALUE. For a file, give valley_file=PATH; see --help.")
        if key in self.own_groups:
            self.choices[key] = _listed(value)
            self.overrides.append(word)
            return
        self.given[key] = value
        is_figure = key in ("price", "demand") and not value.startswith(("[", "{"))
        if (is_path(key) or key in _VERBATIM) and value != "null" and not is_figure:
            swept = self.multirun and key not in _VERBATIM and not key.startswith("hydra") and not Path(value).exists()
            items = _listed(value) if swept else [_unquoted(value)]
            items = list(map(os.path.expanduser, items)) if is_path(key) else items
            if _is_records_file(key):  # any other is looked for beside the model's file
                items = [os.path.abspath(item) if os.path.isfile(item) else item for item in items]
            value = ",".join(quoted(item, key.startswith("hydra")) for item in items)
        if not key.startswith(("hydra", "~")) and key not in GROUPS:
            # Keys are checked against the plugins that run, which gives better errors and lets a sweep mix solvers.
            typed = "++" + ".".join(map(encoded, key.split(".")))
        elif "${hydra.job.override_dirname}" in value:
            value = quoted(
                _unquoted(value).replace(
                    "hydra.job.override_dirname", f"{FOLDER_NAME}:${{hydra.job.override_dirname}}"
                ),
                True,
            )
        parser = OverridesParser.create()
        try:
            parsed = parser.parse_overrides([override := typed + equals + value])[0]
        except HydraException:
            parsed = parser.parse_overrides([override := typed + equals + quoted(value)])[0]
        self.overrides.append(override)
        if parsed.is_sweep_override() and not self.multirun:
            raise InputError(f"{word} lists several values. To run each, add -m.")
        if parsed.is_discrete_sweep() and not value.startswith("glob("):
            self.choices[key] = [_unquoted(item) for item in parsed.sweep_string_iterator()]
        elif parsed.is_sweep_override():
            self.choices[key] = [value, value]  # it varies, but cannot be listed
        else:
            self.choices[key] = [value]


def asks_for_a_sweep(words: list[str]) -> bool:
    return any(word in (*SWEEP_FLAGS, "hydra.mode=MULTIRUN") for word in words)


def parse(words: list[str], multirun: bool = False) -> Arguments:
    """`multirun` says that a config asks for a sweep, if the words do not."""
    arguments, plain = Arguments(multirun=multirun or asks_for_a_sweep(words)), list[str]()
    words = [part for word in words for part in (word.split("=", 1) if word.startswith("--") else [word])]
    for before, word in zip(["", *words], words):
        is_flag = word.startswith("-") or before in _FOLDER_FLAGS or (before in _FLAGS_WITH_A_VALUE and "=" not in word)
        (arguments.flags if is_flag else plain).append(word)
        if before in _FOLDER_FLAGS and (folder := Path(word).expanduser().absolute()).is_dir():
            arguments.flags[-1] = str(folder)
            arguments.add_folder(folder)
    for key, _, value in (word.lstrip("+").partition("=") for word in plain):
        if key == "hydra.searchpath":
            for place in _listed(value.strip("[]")):
                arguments.add_folder(Path(place.removeprefix("file://")))
        elif key not in (*GROUPS, *_BUNDLED_FILES) and key.isidentifier() and any(bundled.path(key).glob("*.yaml")):
            arguments.own_config = True  # a checkout's conf/ may hold groups of the user's
            arguments.own_groups.add(key)
    for word in plain:
        arguments.add(word)
    arguments.typed = list(arguments.given)
    return arguments
