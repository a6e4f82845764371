"""Names for the array types in signatures, and named arrays within others."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Arrays = dict[str, NDArray[Any]]


def with_prefix(prefix: str, arrays: Arrays) -> Arrays:
    return {f"{prefix}.{name}": array for name, array in arrays.items()}


def under_prefix(prefix: str, arrays: Arrays) -> Arrays:
    return {name[len(prefix) + 1 :]: array for name, array in arrays.items() if name.startswith(f"{prefix}.")}


def as_numbered(prefix: str, parts: dict[int, Arrays]) -> Arrays:
    return {f"{prefix}_{number}.{name}": array for number, part in parts.items() for name, array in part.items()}


def numbered(prefix: str, arrays: Arrays) -> dict[int, Arrays]:
    """The inverse of `as_numbered`."""
    parts: dict[int, Arrays] = {}
    for key, array in arrays.items():
        if key.startswith(f"{prefix}_"):
            number, _, name = key.removeprefix(f"{prefix}_").partition(".")
            parts.setdefault(int(number), {})[name] = array
    return parts


def read_only(array: np.ndarray) -> np.ndarray:
    """A view, for a plugin's code, which could otherwise change what a proof rests on."""
    view = array.view()
    view.flags.writeable = False
    return view
