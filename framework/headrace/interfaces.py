"""The extension points, for plugins that import them by module. The modules of `core/` document each method."""

from headrace.core.information import InformationProcess
from headrace.core.interfaces import Policy, Simulation, Simulator, Solution, Solver
from headrace.core.model import Labels, Model, Note, Signals, Unit
from headrace.core.outlook import Law, Outlook
from headrace.core.status import BoundKind, Status

__all__ = [
    "BoundKind", "InformationProcess", "Labels", "Law", "Model", "Note", "Outlook", "Policy", "Signals", "Simulation",
    "Simulator", "Solution", "Solver", "Status", "Unit",
]  # fmt: skip
