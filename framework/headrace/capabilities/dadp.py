"""What decomposition by prices needs of a model, and of the process that learns its information states."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, Protocol, runtime_checkable

from headrace.base.arrays import Floats, Ints
from headrace.core.context import Context
from headrace.core.information import InformationTable, Observable
from headrace.core.model import Model, ModelBase
from headrace.workers import Workers


@runtime_checkable
class Separable(Protocol):
    """One step against a sum of per-unit values: rows laid out by `Model.stock_starts`."""

    def final_values(self) -> Floats:
        """The final gain, as one such row."""

    def decide_separable(self, t: int, stocks: Ints, outcomes: Ints, values: Floats, rows: Ints) -> Ints:
        """The best controls, when scenario `s` values its next stocks by `values[rows[s]]`."""


@runtime_checkable
class Profiled(Protocol):
    """The sensitivity of a separable step, which DADP's refinement learns from."""

    def profile(self, t: int, stocks: Ints, outcomes: Ints, values: Floats, rows: Ints) -> Floats:
        """For each scenario, a row: the step's best total as each unit's stock alone runs over its lattice."""


class DualPoint(NamedTuple):
    """The units solved one by one at given multipliers."""

    bound: float
    gradient: Floats  # expected supply less use of each coupling, shaped as the multipliers
    values: list[Floats]  # for each stage's end: a `Separable` row for each information state


class Decomposition(Protocol):
    """Units tied only by additive couplings.

    Multipliers have a column for each coupling, and a row for each information state reached, stage after stage.
    """

    couplings: Sequence[str]
    quantity: float  # user's units in one unit of a coupling
    guess: Floats  # (stages, couplings): a place to start
    margins: Floats  # multipliers = x @ margins, for coordinates x that are nearly independent
    work: float  # rough count of operations in one evaluation

    def evaluate(self, multipliers: Floats, workers: Workers) -> DualPoint:
        """Whatever the multipliers, the bound must be at least the optimum."""


@runtime_checkable
class Decomposable(Protocol):
    """Units that can be solved alone once their couplings have a price."""

    def decompose(self, information: InformationTable) -> Decomposition:
        """Prepare for many evaluations."""


@runtime_checkable
class Tightenable(Protocol):
    """More couplings, which every true step also obeys."""

    def decompose_tightly(self, information: InformationTable) -> Decomposition:
        """Its first couplings are those of `decompose`."""


@runtime_checkable
class Priced(Protocol):
    """A policy that knows what the couplings are worth."""

    def relaxed_step(self, model: Any, t: int, states: Ints, stocks: Floats, outcomes: Ints) -> tuple[Floats, Floats]:
        """On the model that it was solved for: the next stocks, off the lattice, and the couplings' prices."""


@runtime_checkable
class Learning(Protocol):
    """An information process whose states come from a solved plan."""

    def build_within(self, model: Model, context: Context, seconds: float | None) -> InformationTable:
        """`build`, with the run's seed, workers and interruption, and in about this time."""

    def learn(self, model: Observable, teacher: Priced, workers: Workers) -> InformationTable:
        """From a policy that is at hand."""


class Lesson(NamedTuple):
    policy: Any  # a `Policy`, or a `ProblemPolicy`
    learn: Callable[[Observable, Priced, Workers], InformationTable]


@runtime_checkable
class SelfTaught(Protocol):
    """An information process that makes a first solve of its own."""

    def build_within(self, model: Model, context: Context, seconds: float | None) -> InformationTable:
        """As a `Learning` one's."""

    def lesson(self, model: ModelBase, context: Context, seconds: float | None) -> Lesson:
        """That solve's policy, and how to make the states from it."""
