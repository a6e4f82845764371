"""What a model may offer beyond its dynamics. A solver requires those that it needs and refuses by name."""

from headrace.capabilities.dadp import (
    Decomposable,
    Decomposition,
    DualPoint,
    Learning,
    Priced,
    Profiled,
    Separable,
    Tightenable,
)
from headrace.capabilities.dp import TableCost, Tabular, WeightedTabular
from headrace.capabilities.operation import (
    Evidence,
    Gauges,
    Generating,
    History,
    Illustrated,
    Matchable,
    Operable,
    Recorded,
    Stretchable,
)
from headrace.capabilities.requirements import EVERY_FEATURE, PROBLEM_FEATURES, require, require_handled
from headrace.capabilities.sddp import Adaptable, Convex, CutDecision, Cuts, CutSearchable, StageProgram
from headrace.capabilities.valuation import HoldsCuts, Sliceable

__all__ = [
    "EVERY_FEATURE", "PROBLEM_FEATURES",
    "Adaptable", "Convex", "CutDecision", "CutSearchable", "Cuts", "Decomposable", "Decomposition",
    "DualPoint", "Evidence", "Gauges", "Generating", "History", "HoldsCuts", "Illustrated", "Learning", "Matchable",
    "Operable", "Priced", "Profiled", "Recorded", "Separable", "Sliceable", "StageProgram", "Stretchable", "TableCost",
    "Tabular", "Tightenable", "WeightedTabular", "require", "require_handled",
]  # fmt: skip
