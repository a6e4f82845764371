"""Headrace: run a valley of dams under uncertainty, with a proven bound on how well it could be run.

Names are imported on first use, so that the command line starts quickly.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from headrace.api import Plan, Score, load, load_policy, solve
    from headrace.base.errors import HeadraceError, InputError, RefusalError
    from headrace.core.context import Context
    from headrace.core.information import InformationProcess, InformationTable, Outcome, Rule
    from headrace.core.interfaces import Policy, Simulation, Simulator, Solution, Solver
    from headrace.core.model import Labels, Model, Note, Signals, Unit
    from headrace.core.outlook import Law, Outlook, RiskMeasure
    from headrace.core.registry import create, register

__all__ = [
    "Context", "HeadraceError", "InformationProcess", "InformationTable", "InputError", "Labels", "Law", "Model",
    "Note", "Outcome", "Outlook", "Plan", "Policy", "RefusalError", "RiskMeasure", "Rule", "Score", "Signals",
    "Simulation", "Simulator", "Solution", "Solver", "Unit", "create", "load", "load_policy", "register", "solve",
]  # fmt: skip
_HOMES = (
    "base.errors",
    "core.outlook",
    "core.model",
    "core.information",
    "core.context",
    "core.interfaces",
    "core.registry",
    "api",
)


def __getattr__(name: str) -> Any:
    for module in _HOMES if name in __all__ else ():
        if hasattr(home := import_module(f"headrace.{module}"), name):
            return getattr(home, name)
    raise AttributeError(f"module 'headrace' has no attribute '{name}'")


def __dir__() -> list[str]:
    return list(__all__)
