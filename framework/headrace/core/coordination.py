"""The `Coordinator` interface: how a decomposition moves its prices, or its allocations."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from headrace.base.arrays import Floats


class Search(NamedTuple):
    """A convex function with kinks, to be minimised.

    Coordinates are scaled so that 1 is a typical price, and the function so that its first gradient has length 1.
    """

    dual: Callable[[Floats], tuple[float, Floats]]  # the value and a subgradient at a point: one iteration
    best: Callable[[], Floats]  # the best point so far; at first, the start
    random: np.random.Generator
    first_step: float  # for a method that has no line search
    log: Callable[..., None]  # `Context.log`


@dataclass
class Coordinator(ABC):
    """A dataclass whose fields are its settings. Any point proves a bound, so a coordinator cannot make one false."""

    @abstractmethod
    def minimise(self, search: Search) -> None:
        """Call `search.dual` at least once. It raises when the run must stop, and that must be let through."""
