"""Figures that a user gives for each unit, by name or in a list."""

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from headrace.base.errors import suggest
from headrace_plugins.hydro.files.levels import Storage
from headrace_plugins.hydro.files.names import find_name
from headrace_plugins.hydro.files.text import number


def _is_percent(figure: Any) -> bool:
    return isinstance(figure, str) and figure.strip().endswith("%")


def by_name(
    key: str,
    given: Any,
    names: Sequence[str],
    defaults: Sequence[float | None],
    problems: list[str],
    storages: Sequence[Storage] = (),
) -> list[float]:
    """One figure a name; NaN, and an entry in `problems`, where there is none.

    With `storages` the figures are volumes, and one share such as `60%` serves every name.
    """
    found: dict[str, Any] = {}
    if hasattr(given, "items"):
        given = dict(given.items())
    if isinstance(given, Mapping):
        for word, figure in given.items():
            if (name := find_name(str(word), names)) is None:
                problems.append(f"{key}: '{word}' is not a name here; {suggest(str(word), names)}")
            else:
                found[name] = figure
    elif storages and _is_percent(given):
        found = dict.fromkeys(names, given)
    elif given is not None:
        listed = list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]
        if len(listed) != len(names):
            problems.append(f"{key}: {len(listed)} given; give {len(names)}, in this order: {', '.join(names)}")
            return [math.nan] * len(names)
        found = dict(zip(names, listed))
    figures = []
    for k, (name, default) in enumerate(zip(names, defaults)):
        try:
            figures.append((storages[k].volume if storages else number)(found.get(name, default)))
        except ValueError as error:
            problems.append(f"{key}: {name}: {error}")
            figures.append(math.nan)
    return figures
