"""Dual approximate dynamic programming (Carpentier, Chancelier, Leclère and Pacaud, 2018, sections 3 and 4.1).

Couplings are required only in expectation given the information state, and priced by multipliers. The units then
solve alone, and the sum of their values bounds the optimum whatever the multipliers. Coordination lowers that bound;
the policy takes the best feasible step against the units' value functions.
"""

from dataclasses import dataclass
from typing import ClassVar

from headrace.base.errors import InputError, RefusalError
from headrace.capabilities import EVERY_FEATURE, PROBLEM_FEATURES, Decomposable, require
from headrace.core.context import Context
from headrace.core.interfaces import Solution
from headrace.core.model import ModelBase
from headrace.core.outlook import CONTINUOUS, INTEGERS
from headrace.problems import Problem
from headrace_plugins.solvers.dadp.lattice.dual import lattice_duals
from headrace_plugins.solvers.dadp.search import Decomposing, decompose


@dataclass
class Dadp(Decomposing):
    """Decomposition by prices: fast at any size, with a proven bound."""

    handles: ClassVar[frozenset[str]] = EVERY_FEATURE - {"risk"} | PROBLEM_FEATURES
    refusals: ClassVar[dict[str, str]] = {
        "risk": "Its bound adds up each part's own mean, and the bad years of a sum are not the sum of each part's. "
        "Use solver=sddpc or solver=dp."
    }
    notches: bool | None = None  # also price flows that are off the discharge steps; by default, if learned
    unused_settings = Decomposing.unused_settings

    def solve(self, model: ModelBase, context: Context) -> Solution:
        if not isinstance(model, Problem):
            if self.points is not None:
                raise InputError("solver.points is for networks and declared problems. For a valley, give volume_step.")
            duals = lattice_duals(require(model, "solver=dadp", Decomposable), self.notches, self, context)
            return decompose(duals, self, context)
        if self.notches:
            raise InputError("solver.notches is for models on a lattice. Leave it out.")
        with context.clock.paused():
            from headrace_plugins.solvers.dadp.problem.prices import price_duals

        return decompose(price_duals(model, self, context), self, context)


@dataclass
class Resource(Decomposing):
    """Decomposition by resources, for a problem with parts. It proves what the best policy is sure to reach."""

    handles: ClassVar[frozenset[str]] = frozenset({CONTINUOUS, "regimes", "discount", "repeat"})
    refusals: ClassVar[dict[str, str]] = {
        "risk": "Use solver=sddpc.",
        INTEGERS: "Its proof mixes the decisions at the points of a grid, which whole numbers forbid. Use solver=dadp.",
    }
    unused_settings = Decomposing.unused_settings

    def solve(self, model: ModelBase, context: Context) -> Solution:
        if not isinstance(model, Problem):
            raise RefusalError(
                f"solver=resource is for networks and declared problems, and {model.name} is on a lattice. "
                "Use solver=dadp."
            )
        with context.clock.paused():
            from headrace_plugins.solvers.dadp.problem.allocations import allocation_duals

        return decompose(allocation_duals(model, self, context), self, context)
