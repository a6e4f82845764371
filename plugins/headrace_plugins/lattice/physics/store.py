"""One store of water at one stage. Every table that a kernel reads, and every trace, is computed from here.

    withdrawn = min(withdrawal, max(0, water))                   water and stocks count from the store's minimum
    left      = water - withdrawn - (turbined - pumped + opened)  must not be negative
    stock     = min(left, capacity);  what is beyond it spills, with what was opened
    gain      = revenue * head factor - the setting's costs - spill_cost * spilled
                - intake_cost(water) - outflow_cost(outflow) - stock_cost(stock)

To add a term of the gain:
1. Give `Store` and `Terms` its fields, under the names that `DamSpec` has. `Terms.of` takes a name that ends in `cost`
   or `penalty` for a price, and counts the volumes of `_FROM_MINIMUM` from the store's minimum.
2. Add it to one of the three costs.
3. Add each point where it bends to that cost's bends. SDDPc joins those points by chords, so one that is left out
   makes its bound false. `tests/lattice/test_relaxation.py` checks that, for the fields that `rich_valley` draws.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from headrace.base.arrays import Floats, Ints

ByStage = Sequence[float] | float
_FROM_MINIMUM = ("capacity", "guide")


def at_stage(figure: ByStage, t: int) -> float:
    """A figure that is given once, or once a stage."""
    return figure[t] if isinstance(figure, Sequence) else figure


@dataclass(frozen=True)
class Store:
    """A store, in the user's units. `downstream` is a later node's number, or -1."""

    name: str
    downstream: int
    capacity: ByStage
    initial: float
    minimum: float = 0.0
    passes_spill: bool = True
    spill_cost: float = 0.0
    min_release: ByStage = 0.0
    shortfall_penalty: float = 0.0
    guide: ByStage = 0.0
    guide_penalty: float = 0.0
    withdrawal: ByStage = 0.0
    withdrawal_penalty: float = 0.0
    gate: ByStage = 0.0
    heads: Sequence[tuple[float, float]] = ()  # (volume, head as a share of the rated one)
    elevation: list[list[float]] | None = None  # (volume, level), to read levels by
    target: float = 0.0
    final_penalty: float = 0.0
    final_value: float = 0.0

    def half_head(self, volume: Any) -> Floats:
        """The head factor is this at the stage's start, plus this at its end."""
        return np.interp(volume, *np.transpose(self.heads)) / 2 if self.heads else np.full(np.shape(volume), 0.5)

    def final_gain(self, volume: Floats) -> Floats:
        return np.asarray(self.final_value * volume - self.final_penalty * np.maximum(0.0, self.target - volume) ** 2)


class Terms(NamedTuple):
    """The nodes' figures at one stage, one entry a node, in some unit of volume."""

    capacity: Floats
    min_release: Floats
    guide: Floats
    withdrawal: Floats
    gate: Floats
    spill_cost: Floats
    shortfall_penalty: Floats
    guide_penalty: Floats
    withdrawal_penalty: Floats

    @classmethod
    def of(cls, nodes: Sequence[Store], t: int, unit: float = 1.0) -> "Terms":
        def column(name: str) -> Floats:
            figures = np.array([at_stage(getattr(node, name), t) for node in nodes], float)
            if name.endswith(("cost", "penalty")):
                return figures * unit
            return (figures - [node.minimum for node in nodes] if name in _FROM_MINIMUM else figures) / unit

        return cls(*map(column, cls._fields))

    def at(self, nodes: Any) -> "Terms":
        """Those of one node, or of an array of them."""
        return Terms(*(column[nodes] for column in self))

    def withdrawn(self, water: Any) -> Floats:
        return np.minimum(np.maximum(water, 0.0), self.withdrawal)

    def intake_cost(self, water: Any) -> Floats:
        return self.withdrawal_penalty * (self.withdrawal - self.withdrawn(water))

    def outflow_cost(self, outflow: Any) -> Floats:
        """It stays the same from the last of `outflow_bends` on."""
        return self.shortfall_penalty * np.maximum(0.0, self.min_release - np.maximum(0.0, outflow))

    def outflow_bends(self) -> Floats:
        return np.array([0.0 * self.min_release, self.min_release * (self.shortfall_penalty > 0)])

    def stock_cost(self, stock: Any) -> Floats:
        return self.guide_penalty * np.maximum(0.0, self.guide - stock)

    def stock_bends(self) -> Floats:
        return np.array([self.guide])


class MachineSettings(NamedTuple):
    """The ways to run a node's machines at one stage, in lattice steps. The first pumps the most."""

    turbined: Ints
    pumped: Ints
    revenue: Floats  # (markets, settings), at the rated head
    costs: Floats

    @property
    def net(self) -> Ints:
        return self.turbined - self.pumped


class Balance(NamedTuple):
    """One entry a case."""

    withdrawn: Floats
    spilled: Floats
    outflow: Floats
    stock: Floats
    costs: Floats  # all but the setting's own


def settle(terms: Terms, water: Floats, through: Floats, opened: Floats, slack: float) -> Balance:
    """Where one node's water goes, if it turbines `through` more than it pumps. Less than `slack` is no overflow.

    The kernels repeat this on whole steps, for speed, as `stage.overflow`.
    """
    withdrawn = terms.withdrawn(water)
    left = water - withdrawn - through - opened
    spilled = opened + np.where(left - terms.capacity > slack, left - terms.capacity, 0.0)
    stock, outflow = np.minimum(np.maximum(left, 0.0), terms.capacity), through + spilled
    costs = (
        terms.spill_cost * spilled + terms.outflow_cost(outflow) + terms.stock_cost(stock) + terms.intake_cost(water)
    )
    return Balance(withdrawn, spilled, outflow, stock, costs)
