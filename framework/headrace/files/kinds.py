"""Which model a file, a name or some keys ask for, where `model=` is not given."""

import contextlib
import re
from collections.abc import Collection
from pathlib import Path

from headrace.base import bundled
from headrace.core import registry

_SOF_KEY = re.compile(rb'"(subproblems|state_variables|successors)"\s*:')


def names_a_function(word: str) -> bool:
    return bool(re.fullmatch(r"([\w.]+|.+\.py):[A-Za-z_]\w*", word))


def _is_sof(source: str | Path) -> bool:
    with contextlib.suppress(OSError, ValueError), Path(source).expanduser().open("rb") as file:
        return str(source).endswith(".json") and bool(_SOF_KEY.search(file.read(1_000_000)))
    return False


def model_for(source: str | Path | None, keys: Collection[str]) -> str:
    is_problem = "problem" in keys or "problem_file" in keys
    if source is not None:
        is_named = str(source) in bundled.problem_names() or names_a_function(str(source))
        is_problem |= (is_named and not Path(source).exists()) or ".sof.json" in Path(source).name or _is_sof(source)
    return registry.built_in("model", "problem") if is_problem else "valley"
