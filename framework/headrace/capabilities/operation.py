"""What decisions, backtests and the operating summary need of a model."""

from collections.abc import Sequence
from datetime import date
from typing import Any, NamedTuple, Protocol, runtime_checkable

from headrace.base.arrays import Arrays, Floats, Ints
from headrace.capabilities.sddp import StageProgram
from headrace.core.model import Model


class History(NamedTuple):
    """Past years to replay."""

    years: list[str]
    observed: list[Arrays]  # by stage, as `Operable.observation` gives them, one row a year


@runtime_checkable
class Operable(Protocol):
    """Measured figures, off the lattice and in the user's units. `volumes` is (cases, units)."""

    def observation(self, t: int, figures: dict[str, Any]) -> Arrays:
        """Check one case that the user gave by name. The answer includes `volumes`."""

    def observing(self, t: int, volumes: Floats, observed: Arrays) -> tuple[Model, Ints]:
        """A model whose stage `t` has one outcome a case, and stocks, such that its controls suit the exact figures."""

    def operate(self, t: int, volumes: Floats, observed: Arrays, controls: Ints | None) -> Arrays:
        """`Model.trace` for the exact figures. Without controls, follow the model's simplest rule."""

    def exact_final_gain(self, volumes: Floats) -> Floats:
        """`Model.final_gain` for the exact figures."""

    def exact_program(self, t: int, observed: Arrays) -> StageProgram:
        """A relaxation of `operate`, one outcome a case."""

    def history(self) -> History:
        """Raises InputError if the model was not built from records."""


@runtime_checkable
class Illustrated(Protocol):
    """A model whose own outcomes can stand in for measured inflows."""

    def inflows_of(self, t: int, outcome: int) -> list[float]:
        """As `Operable.observation` takes them."""


@runtime_checkable
class Matchable(Protocol):
    """A model that can set measured figures beside its own outcomes, unit by unit."""

    def observation_after(self, regime: int, t: int, figures: dict[str, Any]) -> Arrays:
        """`Operable.observation`, with whatever was left out at its mean after that regime."""

    def distances(self, t: int, observed: Arrays) -> Floats:
        """(cases, outcomes): how far each case lies from each outcome; exactly 0 where it has that one's figures."""


@runtime_checkable
class Stretchable(Protocol):
    """A model whose stage can last longer or less long than it was solved for, as February does."""

    def stretched(self, t: int, seconds: float) -> Model:
        """The same model, with that length for stage `t`, and with the same flows in it."""


class Evidence(NamedTuple):
    """The weather before a stage, as far as it is known."""

    regime: int
    source: str  # in words


class Gauges(Protocol):
    """Without a `unit`, flows are in the record's own."""

    def local(self, t: int, flows: Any, unit: str | None, cumulative: bool | None) -> dict[str, float]:
        """Each unit's own inflow in stage `t`, as `Operable.observation` takes it."""

    def totals(self, t: int, flows: Sequence[float], unit: str | None) -> list[float]:
        """The total inflows of the stages just before `t`."""


@runtime_checkable
class Recorded(Protocol):
    """A model that may have been fitted to records."""

    def regime_before(self, t: int, past: Sequence[float], day: date | None) -> Evidence | None:
        """From the total inflows just before stage `t`, or else from a record that runs up to `day`."""

    def regime_of_year(self, year: str) -> int:
        """Before the first stage of one of `Operable.history`'s years."""

    def without_years(self, years: Sequence[str]) -> Model:
        """The model, fitted to the other years alone."""

    def beside_record(self) -> dict[str, Arrays]:
        """Tables that set the model's inflows beside the record's, by title; none without a record."""

    def gauges(self) -> Gauges:
        """For flows that are given as the records give them."""


@runtime_checkable
class Generating(Protocol):
    """Units that turn their stock into energy, and that may have duties."""

    def yields(self, volumes: Floats) -> Floats:
        """The energy from each unit of stock that a unit passes, at these volumes."""

    def missed_duties(self, t: int, step: Arrays) -> Arrays:
        """From a `Model.trace`, by duty: 1 where it was missed, 0 where it was kept, and NaN where there is none."""
