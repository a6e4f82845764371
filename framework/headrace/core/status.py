"""Why a solver stopped, and what its figure proves."""

from typing import Literal

Status = Literal["converged", "iteration_limit", "time_limit", "stalled", "interrupted"]
BoundKind = Literal["exact", "upper", "lower", "estimate"]
PROVEN = ("exact", "upper", "lower")  # any other kind, known or not, proves nothing


def limiting_kind(sense: str) -> BoundKind:
    """The kind of bound that no policy can beat."""
    return "lower" if sense == "min" else "upper"


def side_of(kind: str | None) -> int:
    """The way in which a figure of that kind can be rounded, and still hold."""
    return {"upper": 1, "lower": -1}.get(kind or "", 0)


def sign_of(sense: str | None) -> float:
    """Times a figure in that sense, it gives a gain; and the other way round."""
    return -1.0 if sense == "min" else 1.0
