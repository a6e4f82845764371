"""What a run proves about the optimum, from each side, and why."""

from dataclasses import dataclass
from typing import Any, NamedTuple, Self

from headrace.core.status import PROVEN, BoundKind, limiting_kind


class Bound(NamedTuple):
    """A figure in the model's own sense. Of its `kind`, only `exact`, `upper` and `lower` prove anything."""

    value: float
    kind: BoundKind
    reason: str  # why it holds, or why it does not; a clause, to follow "since"

    @property
    def holds(self) -> bool:
        return self.kind in PROVEN


@dataclass(frozen=True)
class Proof:
    """No policy can beat the `outer` bound, and the best policy is sure to reach the `inner` one.

    >>> proof = Proof.limit("min", 8.5, "every cut is valid")
    >>> proof.outer.kind, proof.doubted("a cut is false").outer
    ('lower', Bound(value=8.5, kind='estimate', reason='a cut is false'))
    """

    outer: Bound | None = None
    inner: Bound | None = None

    @classmethod
    def limit(cls, sense: str, value: float, reason: str) -> Self:
        """That no policy can beat this value."""
        return cls(Bound(float(value), limiting_kind(sense), reason))

    @classmethod
    def exact(cls, value: float, reason: str) -> Self:
        """That this value is the optimum."""
        optimum = Bound(float(value), "exact", reason)
        return cls(optimum, optimum)

    @classmethod
    def claimed(cls, sense: str, value: float | None, kind: BoundKind | None) -> Self:
        """From a bare figure and its kind, which come with no reason."""
        if value is None:
            return cls()
        if kind == "exact":
            return cls.exact(value, "the solver says so")
        if kind not in PROVEN:
            return cls(Bound(float(value), kind or "estimate", "the solver claims no proof"))
        bound = Bound(float(value), kind, "the solver says so")
        return cls(bound) if kind == limiting_kind(sense) else cls(inner=bound)

    def doubted(self, reason: str | None) -> Self:
        """With each side that held made an estimate, if there is a reason to."""
        if reason is None:
            return self
        sides = self.outer, self.inner
        return type(self)(*(Bound(side.value, "estimate", reason) if side and side.holds else side for side in sides))

    @property
    def headline(self) -> tuple[float | None, BoundKind | None]:
        """What a run calls its `bound` and its `bound_kind`."""
        side = self.outer or self.inner
        return (side.value, side.kind) if side else (None, None)

    @property
    def limits_every_policy(self) -> bool:
        return self.outer is not None and self.outer.holds

    def document(self) -> dict[str, Any]:
        return {name: side and side._asdict() for name, side in vars(self).items()}

    @classmethod
    def restore(cls, document: dict[str, Any]) -> Self:
        return cls(**{name: side and Bound(**side) for name, side in document.items()})
