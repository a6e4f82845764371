"""The extension points: Model, Solver, InformationProcess, Simulator and Policy. Risk measures are in `outlook.py`.

Conventions: gain is maximised; stages `t` count from 0; a stock is a whole number of lattice steps above its
unit's minimum. Methods work on batches: `stocks` and `controls` are (scenarios, units), `outcomes` is (scenarios,).
Solvers, information processes and simulators are dataclasses whose fields are their settings.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, Literal, NamedTuple, Self

import numpy as np
from annotated_types import Ge, Gt

from headrace.base.arrays import Arrays, Floats, Ints
from headrace.core.outlook import Law, Outlook

if TYPE_CHECKING:
    from headrace.core.context import Context
    from headrace.core.information import InformationTable

Status = Literal["converged", "iteration_limit", "time_limit", "stalled", "interrupted"]
BoundKind = Literal["exact", "upper", "estimate"]
PROVEN = ("exact", "upper")  # any other kind, known or not, proves nothing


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


class Model(ABC):
    """A problem: units, their dynamics, and outcomes stage after stage.

    What else a model can do is declared by the protocols of `headrace.capabilities`.
    """

    Settings: ClassVar[type[Any]]  # a dataclass; its fields are top-level keys of the command line
    name: str
    units: Sequence[Unit]
    initial: Ints
    horizon: int
    labels: Labels = Labels()
    notes: Sequence[Note] = ()

    @classmethod
    @abstractmethod
    def load(cls, settings: Any) -> Self:
        """Build the model that an instance of `Settings` asks for."""

    @classmethod
    def bundled(cls) -> list[str]:
        """Names to list in `--help`."""
        return []

    @abstractmethod
    def document(self) -> dict[str, Any]:
        """The model as solved, in JSON types. It is saved with each policy."""

    @classmethod
    @abstractmethod
    def restore(cls, document: dict[str, Any]) -> Self:
        """The inverse of `document`."""

    @abstractmethod
    def probabilities(self, t: int) -> Floats:
        """Of stage `t`'s outcomes; with regimes, under their usual mix."""

    @cached_property
    def outlook(self) -> Outlook:
        """How the stages hang together. By default they are independent, undiscounted and run once."""
        return Outlook([Law.independent(self.probabilities(t)) for t in range(self.horizon)], np.ones(self.horizon))

    @abstractmethod
    def signals(self, t: int) -> Signals:
        """Of stage `t`'s outcomes."""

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


class Policy(ABC):
    """A rule for every stage and information state. Register a kind under `headrace.policies` to save it.

    `states` are the information states reached once stage `t`'s outcome is seen.
    """

    information: InformationTable

    @abstractmethod
    def decide(self, model: Model, t: int, states: Ints, stocks: Ints, outcomes: Ints) -> Ints:
        """The controls. A row's answer must not depend on the other rows."""

    @abstractmethod
    def future_value(self, model: Model, t: int, states: Ints, stocks: Ints) -> Floats:
        """What the policy takes `stocks` left at the end of stage `t` to be worth then, up to a constant."""

    @abstractmethod
    def arrays(self) -> Arrays:
        """All that `from_arrays` needs."""

    @classmethod
    @abstractmethod
    def from_arrays(cls, model: Model, information: InformationTable, arrays: Arrays) -> Self:
        """The inverse of `arrays`. Raises ValueError if they do not fit the model."""


@dataclass
class Solution:
    """What a solver returns. Call a bound `upper` only if it is proven."""

    policy: Policy
    status: Status
    bound: float | None = None
    bound_kind: BoundKind | None = None
    diagnostics: dict[str, float] = field(default_factory=dict)
    multipliers: dict[str, Floats] = field(default_factory=dict)  # by coupling: means, (iterations, stages)
    remarks: list[str] = field(default_factory=list)  # sentences for the run's summary
    policy_from: str | None = None  # the solver that found the policy, if it is another


class _Handler:
    """A plugin is given only those models whose every feature it says it handles."""

    handles: ClassVar[frozenset[str]] = frozenset()  # among the names of `Outlook.features`
    refusals: ClassVar[dict[str, str]] = {}  # by feature: why not, and what to do

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        if {"solve", "simulate"} & set(vars(cls)) and "handles" not in vars(cls):
            cls.handles = frozenset()  # a parent's word does not cover a method that replaces its own


@dataclass
class Solver(_Handler, ABC):
    """An algorithm. It reaches the model only through `Model` and the capabilities that it requires."""

    uses_information: ClassVar[bool] = False
    iterations: Annotated[int, Ge(1)] | None = None
    time_limit: Annotated[float, Gt(0)] | None = None

    @abstractmethod
    def solve(self, model: Model, context: Context) -> Solution:
        """Call `context.record` after each iteration, and return when `context.stop_reason` gives one."""


@dataclass
class InformationProcess(ABC):
    """What is remembered of past outcomes."""

    @abstractmethod
    def build(self, model: Model) -> InformationTable:
        """The process on this model's outcomes."""


@dataclass
class Simulation:
    """What a policy earned, scenario by scenario."""

    payoffs: Floats
    value: float
    value_ci95: float | None
    traces: Arrays  # `Model.trace` for the first scenarios, each (scenarios, steps, units)
    block: int = 1  # consecutive groups of this many scenarios are independent of one another
    yearly: Floats | None = None  # the undiscounted gain of each pass through the stages, without any final gain
    from_start: bool = True  # False if scenarios did not all start in the model's first regime
    steady: Floats | None = None  # if `payoffs` are right only on average: ones whose spread is the true one's


@dataclass
class Simulator(_Handler, ABC):
    """Scores a policy on the true model."""

    scenarios: Annotated[int, Ge(0)] = 10_000

    @abstractmethod
    def simulate(self, model: Model, policy: Policy, context: Context) -> Simulation | None:
        """None if there is nothing to simulate, or if the run was interrupted."""
