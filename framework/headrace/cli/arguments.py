"""From the words that the user typed to overrides that Hydra's grammar reads as they were meant.

Hydra takes commas, brackets, accents and `${` as syntax, yet they are ordinary in paths and in the names of dams.
"""

import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from headrace.errors import InputError

GROUPS = ("model", "solver", "information", "simulator")
_PATHS = ("policy", "resume", "out", "outputs", "hydra.run.dir", "hydra.sweep.dir")
_VERBATIM = ("volumes", "inflows", "price", "demand", "runs", "experiment", "cluster")
_FLAGS_WITH_A_VALUE = (
    "--cfg",
    "-c",
    "--package",
    "-p",
    "--config-path",
    "-cp",
    "--config-name",
    "-cn",
    "--config-dir",
    "-cd",
    "--info",
    "-i",
)
_ENCODED = "hex_"


def quoted(text: str, interpolate: bool = False) -> str:
    """Hydra's spelling of exactly this text."""
    if not interpolate:
        text = re.sub(r"(\\*)\$\{", r"\1\1\\${", text)
    return "'" + re.sub(r"(\\*)('|$)", lambda found: 2 * found[1] + "\\'" * len(found[2]), text) + "'"


def _unquoted(text: str) -> str:
    return text[1:-1] if len(text) > 1 and text[0] == text[-1] and text[0] in "'\"" else text


def _listed(text: str) -> list[str]:
    return [_unquoted(item.strip()) for item in re.findall(r"""\s*(?:'[^']*'|"[^"]*"|[^,])+""", text)]


def decoded(settings: Any) -> Any:
    """Settings, with their keys as they were typed."""
    if not isinstance(settings, dict):
        return settings
    keys = [
        bytes.fromhex(key[len(_ENCODED) :]).decode() if re.fullmatch(f"{_ENCODED}(..)+", str(key)) else key
        for key in settings
    ]
    return dict(zip(keys, map(decoded, settings.values())))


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
    choices: dict[str, list[str]] = field(default_factory=dict)  # each key's values; several in a sweep

    @property
    def multirun(self) -> bool:
        return bool({"-m", "--multirun"} & set(self.flags)) or self.given.get("hydra.mode") == "MULTIRUN"

    def value(self, key: str, default: str) -> str:
        return _unquoted(self.given.get(key, default))

    def add(self, word: str) -> None:
        from hydra.core.override_parser.overrides_parser import OverridesParser
        from hydra.errors import HydraException

        typed, equals, value = word.partition("=")
        key = typed.lstrip("+")
        if not (equals and key) and not word.startswith("~"):
            raise InputError(f"'{word}' is not KEY=VALUE. For a file, give valley_file=PATH; see --help.")
        self.given[key] = value
        is_path = key in _PATHS or key.endswith("_file")
        is_figure = key in ("price", "demand") and not value.startswith(("[", "{"))
        if (is_path or key in _VERBATIM) and value != "null" and not is_figure:
            swept = self.multirun and key not in _VERBATIM and not key.startswith("hydra") and not Path(value).exists()
            value = ",".join(
                quoted(item, key.startswith("hydra")) for item in (_listed(value) if swept else [_unquoted(value)])
            )
        if not key.startswith(("hydra", "~")) and key not in GROUPS:
            # Keys are checked against the plugins that run, which gives better errors and lets a sweep mix solvers.
            parts = [
                part if re.fullmatch(r"[A-Za-z_]\w*", part, re.ASCII) else _ENCODED + part.encode().hex()
                for part in key.split(".")
            ]
            typed = "++" + ".".join(parts)
        parser = OverridesParser.create()
        try:
            parsed = parser.parse_overrides([override := typed + equals + value])[0]
        except HydraException:
            parsed = parser.parse_overrides([override := typed + equals + quoted(value)])[0]
        self.overrides.append(override)
        if parsed.is_sweep_override() and not self.multirun:
            raise InputError(f"{word} lists several values. To run each, add -m.")
        finite = parsed.is_discrete_sweep() and not value.startswith("glob(")
        self.choices[key] = (
            [_unquoted(item) for item in parsed.sweep_string_iterator()]
            if finite
            else [value] * (1 + parsed.is_sweep_override())
        )


def parse(words: list[str]) -> Arguments:
    arguments, plain = Arguments(), list[str]()
    for before, word in zip(["", *words], words):
        is_flag = word.startswith("-") or (before in _FLAGS_WITH_A_VALUE and "=" not in word)
        (arguments.flags if is_flag else plain).append(word)
    arguments.given = {key: value for key, _, value in (word.partition("=") for word in plain) if key == "hydra.mode"}
    for word in plain:
        arguments.add(word)
    return arguments
