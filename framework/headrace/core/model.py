"""The `Model` interface: units that hold stocks, their dynamics, and the outcomes of each stage.

Conventions: gain is maximised; stages `t` count from 0; a stock is a whole number of lattice steps above its
unit's minimum. Methods work on batches: `stocks` and `controls` are (scenarios, units), `outcomes` is (scenarios,).
"""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from types import MappingProxyType
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from headrace.base.arrays import Arrays, Floats, Ints
from headrace.core.outlook import Law, Outlook


@dataclass(frozen=True)
class Unit:
    """Something that holds a stock: `minimum + step * k` for `k` in `range(points)`."""

    name: str
    minimum: float
    step: float
    points: int
    feeds: int | None = None  # the unit that its output goes to, for diagrams


@dataclass(frozen=True)
class Labels:
    """Words for tables and axes."""

    unit: str = "unit"
    stock: str = "stock units"
    money: str = "money"
    multiplier: str = "Multiplier"
    stages: tuple[str, ...] = ()  # the first day of each
    seconds: tuple[float, ...] = ()  # their lengths; with them, stocks are in hm3 and energy in MWh


@dataclass(frozen=True)
class Note:
    """What was done to the input on its way in. A warning may have altered the problem."""

    text: str
    warning: bool = False


class Signals(NamedTuple):
    """What an information process may know of a stage's outcomes; one entry an outcome."""

    supply: Floats  # how much comes in, such as the total inflow
    price: Floats  # how much output is wanted, such as the price or the demand


class ModelBase(ABC):
    """What every model has, whether its stocks are on a lattice or its stages are linear programs."""

    Settings: ClassVar[type[Any]]  # a dataclass; its fields are top-level keys of the command line
    usual_solver: ClassVar[str] = "dadp"  # where none is named
    name: str
    horizon: int
    sense: str = "max"  # of the figures that are reported; `min` where they are costs
    labels: Labels = Labels()
    notes: Sequence[Note] = ()
    least_format: int = 1  # the oldest format of our files that can hold it
    serves_demand: bool = False  # then a negative gain is spoken of as a cost
    has_sales: bool = True  # without them, so is any other
    near_term: Mapping[str, Any] = MappingProxyType({})  # if it was made from a forecast: how it joins the saved plan

    @classmethod
    @abstractmethod
    def load(cls, settings: Any) -> Self:
        """Build the model that an instance of `Settings` asks for."""

    @classmethod
    def bundled(cls) -> list[str]:
        """Names to list in `--help`."""
        return []

    @classmethod
    def resumed_settings(cls, stored: dict[str, Any]) -> dict[str, Any]:
        """From a checkpoint's settings: any further ones that it takes today to load the same model."""
        return {}

    @abstractmethod
    def document(self) -> dict[str, Any]:
        """The model as solved, in JSON types. It is saved with each policy."""

    def former_document(self) -> dict[str, Any]:
        """As it was written before checkpoints named their fingerprint's version. A bound for that must still hold."""
        return self.document()

    @classmethod
    @abstractmethod
    def restore(cls, document: dict[str, Any]) -> Self:
        """The inverse of `document`."""

    @cached_property
    @abstractmethod
    def state_count(self) -> int:
        """Of its units, or its states."""

    @cached_property
    @abstractmethod
    def outlook(self) -> Outlook:
        """How the stages hang together, and the features that a plugin must say it handles."""

    @cached_property
    def stock_step(self) -> float | None:
        """Of its lattice, if it has one."""
        return None

    def policy_warnings(self, policy: Any, seed: int) -> list[str]:
        """Where a policy does what this model allows, but the real system could not."""
        return []


class Model(ModelBase):
    """A model on a lattice: units, their dynamics, and outcomes stage after stage.

    What else it can do is declared by the protocols of `headrace.capabilities`.
    """

    units: Sequence[Unit]
    initial: Ints
    grid: int | None = None  # the unit that stands for a power system's demand, and is no plant

    @cached_property
    def state_count(self) -> int:
        return len(self.units)

    @cached_property
    def stock_step(self) -> float | None:
        return self.units[0].step if self.units else None

    @abstractmethod
    def probabilities(self, t: int) -> Floats:
        """Of stage `t`'s outcomes; with regimes, under their usual mix."""

    @cached_property
    def outlook(self) -> Outlook:
        """By default the stages are independent, undiscounted and run once."""
        return Outlook([Law.independent(self.probabilities(t)) for t in range(self.horizon)], np.ones(self.horizon))

    @abstractmethod
    def signals(self, t: int) -> Signals:
        """Of stage `t`'s outcomes."""

    def unit_inflows(self, t: int) -> Mapping[str, Floats]:
        """By name: each unit's own part of the `supply` of stage `t`'s outcomes."""
        return {self.units[0].name: self.signals(t).supply} if len(self.units) == 1 else {}

    @abstractmethod
    def step(self, t: int, stocks: Ints, outcomes: Ints, controls: Ints) -> tuple[Ints, Floats]:
        """The next stocks and the stage's gains, not discounted. Raises ValueError on a control that is not allowed."""

    @abstractmethod
    def final_gain(self, stocks: Ints) -> Floats:
        """What the stocks left after the last stage are worth."""

    def trace(self, t: int, stocks: Ints, outcomes: Ints, controls: Ints) -> Arrays:
        """Columns of `trajectories.csv` for one step, each (scenarios, units). One of another width is split up."""
        return {
            "volume_start": self.volumes(stocks),
            "control": controls,
            "volume_end": self.volumes(self.step(t, stocks, outcomes, controls)[0]),
        }

    def listing(self) -> list[int]:
        """The units in the order in which the user gave them."""
        return list(range(len(self.units)))

    def overview(self) -> Arrays:
        """Columns that describe the units, one row each, for `task=check` and the report."""
        return {"initial": self.volumes(self.initial)}

    def volumes(self, stocks: Ints | Floats) -> Floats:
        """Stocks in the user's units."""
        minimum, step = np.array([(unit.minimum, unit.step) for unit in self.units], float).T
        return np.asarray(minimum + step * stocks)

    def stock_starts(self) -> Ints:
        """Where each unit's lattice starts in a vector that holds them all, and the vector's length."""
        return np.cumsum([0, *(unit.points for unit in self.units)], dtype=np.int64)


def file_format(model: ModelBase) -> int:
    """The oldest format that can hold what is written about this model. Features came with format 2."""
    return max(model.least_format, 2 if model.outlook.features else 1)
