"""Why a solver stopped, and what its figure proves."""

from typing import Literal

Status = Literal["converged", "iteration_limit", "time_limit", "stalled", "interrupted"]
BoundKind = Literal["exact", "upper", "estimate"]
PROVEN = ("exact", "upper")  # any other kind, known or not, proves nothing
