"""Which model a file, a name or some keys ask for, where `model=` is not given."""

import contextlib
import os
import re
from collections.abc import Collection
from pathlib import Path

from headrace.base import bundled, inputs
from headrace.core import registry

LOOKED_AT = 64_000_000  # bytes
_NETWORK_KEY = re.compile(
    rb"""(?im)(^[^\w\s#]{0,3}|\{\s*|^\s*"|,\s*")(model["']?\s*:\s*["']?network|(lakes|buses)["']?\s*:)"""
)
_SOF_KEY = re.compile(rb'"(subproblems|state_variables|successors)"\s*:')


def names_a_function(word: str) -> bool:
    return bool(re.fullmatch(r"([\w.]+|.+\.py):[A-Za-z_]\w*", word))


def _holds(source: str | Path, pattern: re.Pattern[bytes]) -> bool:
    with contextlib.suppress(OSError, ValueError), Path(source).expanduser().open("rb") as file:
        return bool(pattern.search(file.read(LOOKED_AT).replace(b"\0", b"")))  # UTF-16 too
    return False


def _in_folder(folder: str | Path, name: str) -> Path | None:
    path = Path(folder).expanduser() / name
    return path if os.path.isfile(path) or inputs.has_copy(path) else None


def is_case(source: str | Path) -> bool:
    """Whether it is the folder of a case of novomodelo, or of what is left of one."""
    return any(_in_folder(source, name) for name in ("stages.json", "penalties.json", "system/hydros.json"))


def network_in(folder: str | Path) -> Path | None:
    """As an export or the template writes it."""
    return _in_folder(folder, "network.yaml")


def model_for(source: str | Path | None, keys: Collection[str]) -> str:
    is_problem, is_network = (kind in keys or f"{kind}_file" in keys for kind in ("problem", "network"))
    if source is not None:
        is_free = not Path(source).exists()
        is_problem |= is_free and (str(source) in bundled.problem_names() or names_a_function(str(source)))
        is_problem |= ".sof.json" in Path(source).name or (str(source).endswith(".json") and _holds(source, _SOF_KEY))
        is_network |= str(source) in bundled.names("networks") if is_free else _holds(source, _NETWORK_KEY)
        is_network |= is_case(source) or network_in(source) is not None
    return registry.built_in("model", "problem" if is_problem else "network") if is_problem or is_network else "valley"
