"""What a part of SDDP may remember."""

from numbers import Number

import numpy as np

from headrace.base.arrays import Arrays
from headrace.base.errors import HeadraceError


def checked_memory(memory: Arrays, *parts: object) -> Arrays:
    """Refuse at once what a checkpoint could not give back, rather than when the run is resumed."""
    for key, value in memory.items():
        is_plain = (
            not value.dtype.hasobject if isinstance(value, np.ndarray | np.generic) else isinstance(value, Number)
        )
        if not (isinstance(key, str) and is_plain):
            names = " or ".join(type(part).__name__ for part in parts)
            raise HeadraceError(
                f"{names} put a {type(value).__name__} into memory[{key!r}], which no checkpoint can hold. "
                "Keep only numbers and NumPy arrays of them there, each under a string."
            )
    return memory
