"""Headrace: decisions under uncertainty, for dams or any multistage problem, with a proven bound on the best.

Names are imported on first use, so that the command line starts quickly.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from headrace.api import Plan, Score, load, load_policy, solve, write_sof
    from headrace.base.errors import HeadraceError, InputError, RefusalError
    from headrace.core.context import Context
    from headrace.core.coordination import Coordinator, Search
    from headrace.core.information import InformationProcess, InformationTable, Observable, Outcome, Rule
    from headrace.core.interfaces import Policy, Simulation, Simulator, Solution, Solver
    from headrace.core.model import Labels, Model, Note, Signals, Unit
    from headrace.core.outlook import Law, Outlook, RiskMeasure
    from headrace.core.proof import Bound, Proof
    from headrace.core.registry import create, register
    from headrace.problems.builder import StageBuilder
    from headrace.problems.decorator import problem
    from headrace.problems.model import Problem

__all__ = [
    "Bound", "Context", "Coordinator", "HeadraceError", "InformationProcess", "InformationTable", "InputError",
    "Labels", "Law", "Model", "Note", "Observable", "Outcome", "Outlook", "Plan", "Policy", "Problem", "Proof",
    "RefusalError", "RiskMeasure", "Rule", "Score", "Search", "Signals", "Simulation", "Simulator", "Solution",
    "Solver", "StageBuilder", "Unit", "create", "load", "load_policy", "problem", "register", "solve", "write_sof",
]  # fmt: skip
_HOMES = (
    "base.errors",
    "core.outlook",
    "core.proof",
    "core.model",
    "core.information",
    "core.context",
    "core.coordination",
    "core.interfaces",
    "core.registry",
    "api",
)
_PROBLEM_HOMES = {"problem": "problems.decorator", "Problem": "problems.model", "StageBuilder": "problems.builder"}


def __getattr__(name: str) -> Any:
    if name in _PROBLEM_HOMES:
        return getattr(import_module(f"headrace.{_PROBLEM_HOMES[name]}"), name)
    if name in __all__:
        for module in _HOMES:
            if hasattr(home := import_module(f"headrace.{module}"), name):
                return getattr(home, name)
    raise AttributeError(f"module 'headrace' has no attribute '{name}'")


def __dir__() -> list[str]:
    return list(__all__)
