"""Putting stages in front of a saved plan: what the model supplies, and what the policy's own method does."""

from abc import ABC, abstractmethod
from collections.abc import Collection
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Annotated, Any, ClassVar, Generic, NamedTuple, Protocol, cast, runtime_checkable

from annotated_types import Ge, Gt
from typing_extensions import TypeVar

from headrace.base.arrays import Floats
from headrace.core.context import Context
from headrace.core.interfaces import M, P, PolicyBase, Solution
from headrace.core.model import Note
from headrace.core.proof import Proof

FURTHER = 6  # saved stages beyond the near term that are trained again, as a rule
TRAINING_SHARE = 0.7  # of a time limit, for the stages beyond the near term
SETTLED = ("converged", "stalled")
UNPROVEN_END = "the saved values are no bound"
Acting = TypeVar("Acting", bound=PolicyBase, contravariant=True, default=Any)
Figures = dict[tuple[str, str], float]  # by part and quantity


class SavedPlan(NamedTuple, Generic[M, P]):
    model: M
    policy: P
    proof: Proof
    source: str  # the solver that found the policy

    @property
    def is_exact(self) -> bool:
        return self.proof.headline[1] == "exact"


class Splice(NamedTuple, Generic[M]):
    """A model of some stages, and where they lie in the saved plan."""

    model: M
    stages: list[int]  # the saved stage that each stands for
    regimes: list[int]  # likewise; a class of an ensemble stands for the regime before the first stage
    state: int  # the saved policy's information state before the first stage
    is_restated: bool  # whether they differ from the saved stages in nothing
    discount_ratios: Floats  # by stage: a shortened one discounts what it leaves by less than the saved one did


class NearTerm(Protocol[M, Acting]):
    """A forecast, read against a saved plan."""

    count: int  # of its stages

    @property
    def changes(self) -> list[str]:
        """What it gives beside the volumes, among flows, outcomes, prices and outages."""

    def read(self, path: Path) -> None:
        """The forecast's file."""

    def splice(self, changes: Collection[str], count: int) -> Splice[M]:
        """With those changes alone. Without "volumes" it starts where the saved plan usually stands."""

    def further(self) -> int:
        """How many stages to solve as a rule, so that the saved values are trained where the near term ends."""

    @property
    def most_stages(self) -> int:
        """That could be solved."""

    def first_stage(self, model: M, policy: Acting) -> Figures:
        """Means over its outcomes."""

    def alternatives(self, model: M, policy: Acting) -> list[Figures] | None:
        """`first_stage` under other values that are as likely to be right; None if their error cannot be told."""

    def warnings(self, model: M, policy: Acting) -> list[Note]:
        """If the policy ends far from where the saved plan goes."""


@runtime_checkable
class Replannable(Protocol):
    """A model that can put a forecast in front of its own plan."""

    def near_term_of(self, policy: Any) -> NearTerm[Any, Any]: ...


@dataclass
class Replanner(ABC, Generic[M, P]):
    """It is registered under the name of the kind of policy that it goes on from."""

    iterations: Annotated[int, Ge(1)] | None = None
    time_limit: Annotated[float, Gt(0)] | None = None
    gains_from_effort: ClassVar[bool] = True  # whether its values get better, the longer it trains
    cure: ClassVar[str | None] = None  # for values that have not settled, if more time is none

    @abstractmethod
    def carried_over(self, saved: SavedPlan[M, P], splice: Splice[M]) -> P:
        """The saved values, put to these stages without solving."""

    @abstractmethod
    def solve(self, saved: SavedPlan[M, P], splice: Splice[M], context: Context) -> Solution:
        """Its `policy_from` names the method."""

    def policy_for(self, saved: SavedPlan[M, P], splice: Splice[M], context: Context) -> P:
        """Where no figure is needed."""
        return cast(P, self.solve(saved, splice, context).policy)

    def solve_further(
        self, saved: SavedPlan[M, P], splice: Splice[M], longer: Splice[M], context: Context
    ) -> tuple[Solution, SavedPlan[M, P]]:
        """Also the saved plan, with what solving the `longer` stages taught about the end of these."""
        trainer = replace(self, time_limit=self.time_limit and TRAINING_SHARE * self.time_limit)
        trained = trainer.solve(saved, longer, context.apart())
        improved = self.taught(saved, splice, longer, cast(P, trained.policy))
        found = self.solve(improved, splice, context)
        found.remarks.append(trained_again(splice, longer))
        return replace(found, status=found.status if trained.status in SETTLED else trained.status), improved

    def taught(self, saved: SavedPlan[M, P], splice: Splice[M], longer: Splice[M], policy: P) -> SavedPlan[M, P]:
        """The saved plan, with the values that a policy of the `longer` stages has for the end of these."""
        return saved


def trained_again(splice: Splice[M], longer: Splice[M]) -> str:
    further = len(longer.stages) - len(splice.stages)
    return f"The saved values were trained again over the {further} stages that follow the near term."
