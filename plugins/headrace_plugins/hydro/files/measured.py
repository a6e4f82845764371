"""Figures that a user gives for each unit, by name or in a list."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from headrace.base.errors import InputError, suggest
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


def by_part(key: str, given: Any, parts: Sequence[Any], read: Callable[[Any, Any], Any]) -> dict[str, Any]:
    """From a mapping, a list in the file's order, or one figure for a lone part. A share may stand for all volumes."""
    named = {part.name: part for part in parts}
    if given is None:
        return {}
    if not named:
        raise InputError(f"{key}: this network has nothing that takes it. Leave it out.")
    if not hasattr(given, "items"):
        is_for_all = key == "volumes" and str(given).strip().endswith("%")
        figures = [given] * (len(named) if is_for_all else 1) if np.ndim(given) == 0 else list(given)
        if len(figures) != len(named):
            raise InputError(
                f'Give {key} by name, as in "{key}={{{next(iter(named))}:FIGURE}}"; or {len(named)} in a list.'
            )
        given = dict(zip(named, figures))
    found, problems = {}, []
    for word, figure in given.items():
        try:
            if (name := find_name(str(word), named)) is None or name in found:
                raise ValueError(
                    "is given twice; keep one" if name else f"is not a name here; {suggest(str(word), named)}"
                )
            found[name] = read(named[name], figure)
        except ValueError as error:
            problems.append(f"{key}: {word}: {error}")
    if problems:
        raise InputError("\n".join(problems))
    return found
