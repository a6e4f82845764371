"""What a policy may offer to the tables of water values and of cuts."""

from collections.abc import Callable
from typing import Protocol, runtime_checkable

from headrace.base.arrays import Floats, Ints
from headrace.capabilities.sddp import Cuts
from headrace.core.model import Model


@runtime_checkable
class Sliceable(Protocol):
    """A policy that can quickly vary one unit's stock at a time."""

    def slices(
        self, model: Model, t: int, states: Ints, chances: Floats, stocks: Ints
    ) -> Callable[[int, Ints], Floats]:
        """A function of a unit and its stocks: the mean `future_value`, up to a constant, with the rest at `stocks`."""


@runtime_checkable
class HoldsCuts(Protocol):
    """A policy whose cuts can be exported."""

    def cut_sets(self, model: Model) -> list[tuple[int, int, Cuts]]:
        """Each stage, the regime after it, and the cuts on the value at its end, up to a constant."""
