"""The `Solver` and `Simulator` interfaces, and what they return. `model.py` has the conventions.

Solvers, information processes and simulators are dataclasses whose fields are their settings.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass, field, replace
from typing import Annotated, Any, ClassVar, Generic, Self

from annotated_types import Ge, Gt
from typing_extensions import TypeVar

from headrace.base.arrays import Arrays, Floats, Ints, under_prefix, with_prefix
from headrace.core.context import Context
from headrace.core.information import InformationTable, StateMultipliers
from headrace.core.model import Model, ModelBase
from headrace.core.proof import Proof
from headrace.core.status import BoundKind, Status

Decide = TypeVar("Decide")


class PolicyBase(ABC):
    """What every policy has. Register a kind under `headrace.policies` to save it."""

    @abstractmethod
    def to_archive(self) -> Arrays:
        """What `policy.npz` holds of it."""

    @classmethod
    @abstractmethod
    def from_archive(cls, model: Any, arrays: Arrays) -> Self:
        """The inverse, given the kind of model that it is for."""


class Policy(PolicyBase):
    """On a lattice: a rule for every stage and information state.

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

    def to_archive(self) -> Arrays:
        return self.information.arrays() | with_prefix("policy", self.arrays())

    @classmethod
    def from_archive(cls, model: Model, arrays: Arrays) -> Self:
        if model.outlook.count > 1 and "regimes.0" not in arrays:
            raise ValueError("the information states lack their regimes")
        return cls.from_arrays(model, InformationTable.from_arrays(model, arrays), under_prefix("policy", arrays))


def best_step(decide: Decide) -> Decide:
    """Marks a `Policy.decide` that finds the very best step against its values, and breaks ties in a fixed order."""
    decide.is_best_step = True  # type: ignore[attr-defined]
    return decide


def takes_best_step(policy: Policy) -> bool:
    """The mark is on the method, so a subclass that replaces that loses it."""
    return hasattr(policy.decide, "is_best_step")


M = TypeVar("M", bound=ModelBase, default=Model)
P = TypeVar("P", bound=PolicyBase, default=Policy)


@dataclass
class Solution:
    """What a solver returns. `Solution.of` takes a proof with its reasons; a bare `bound` and its kind do too."""

    policy: PolicyBase
    status: Status
    bound: float | None = None
    bound_kind: BoundKind | None = None
    diagnostics: dict[str, float] = field(default_factory=dict)
    multipliers: dict[str, Floats] = field(default_factory=dict)  # by coupling: means, (iterations, stages)
    remarks: list[str] = field(default_factory=list)  # sentences for the run's summary
    policy_from: str | None = None  # the solver that found the policy, if it is another
    proof: Proof | None = None
    engine: str | None = None  # a sentence on how it was solved, and why in that way
    multipliers_by_state: StateMultipliers | None = None

    @classmethod
    def of(cls, policy: PolicyBase, status: Status, proof: Proof, **more: Any) -> Solution:
        """`more` are any of the fields from `diagnostics` on."""
        return cls(policy, status, *proof.headline, proof=proof, **more)

    def proven(self, sense: str) -> Proof:
        """A plugin may have changed the `bound` of another solver's solution, whose proof then no longer counts."""
        if self.proof is not None and self.proof.headline == (self.bound, self.bound_kind):
            return self.proof
        return Proof.claimed(sense, self.bound, self.bound_kind)

    def with_proof(self, proof: Proof) -> Solution:
        bound, kind = proof.headline
        return replace(self, bound=bound, bound_kind=kind, proof=proof)


class _Handler:
    """A plugin is given only those models whose every feature it says it handles."""

    handles: ClassVar[frozenset[str]] = frozenset()  # among the names of `Outlook.features`
    refusals: ClassVar[dict[str, str]] = {}  # by feature: why not, and what to do

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        if {"solve", "simulate"} & set(vars(cls)) and "handles" not in vars(cls):
            cls.handles = frozenset()  # a parent's word does not cover a method that replaces its own
        if "solve" in vars(cls) and "unused_settings" not in vars(cls):
            cls.unused_settings = _Handler.unused_settings  # type: ignore[method-assign]

    def unused_settings(self, model: Any) -> set[str]:
        """Those of its fields that change nothing on this model, given its others."""
        return set()


@dataclass
class Solver(_Handler, ABC, Generic[M]):
    """An algorithm for a `Model`. One for problems is a `Solver[Problem]`, and lists their features in `handles`."""

    uses_information: ClassVar[bool] = False
    iterations: Annotated[int, Ge(1)] | None = None
    time_limit: Annotated[float, Gt(0)] | None = None

    @abstractmethod
    def solve(self, model: M, context: Context) -> Solution:
        """Call `context.record` after each iteration, and return when `context.stop_reason` gives one."""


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
    end_value: float | None = None  # the part of `value` that is the worth of what is left at the end
    is_exact: bool = False  # whether `value` and `end_value` come from no sample, as `payoffs` and the rest do
    controlled: Floats | None = None  # if `value` is their mean: the payoffs, less their control variates


@dataclass
class Simulator(_Handler, ABC, Generic[M, P]):
    """Scores a policy on the true model."""

    scenarios: Annotated[int, Ge(0)] = 10_000

    @abstractmethod
    def simulate(self, model: M, policy: P, context: Context) -> Simulation | None:
        """None if there is nothing to simulate, or if the run was interrupted."""
