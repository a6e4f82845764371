"""Decomposition by resources (Carpentier, Chancelier, De Lara and Pacaud, 2020).

Each part is given a share of each coupling, and must keep it whatever its own noise does. Together the parts' plans are
a feasible policy, so the sum of their values is one that the best policy is sure to reach.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cache
from typing import Annotated, Any, ClassVar, cast

import numpy as np
from annotated_types import Ge, Gt

from headrace.base.arrays import Floats
from headrace.base.errors import RefusalError
from headrace.core.context import Context
from headrace.core.interfaces import Solution, Solver
from headrace.core.model import Model
from headrace.core.outlook import CONTINUOUS, INTEGERS
from headrace.problems.stage import GAIN
from headrace_plugins.solvers.decomposition.assembly import Slack, assemble
from headrace_plugins.solvers.decomposition.run import Coordination, Evaluation, decompose
from headrace_plugins.solvers.decomposition.slack import Rays
from headrace_plugins.solvers.decomposition.structure import Structure

PENALTY = 30  # times the dearest gain or price, for a slack that is not real
DEAREST = 1e4  # in scaled units; a larger penalty would magnify rounding
KEPT = 1e-10  # a mean of such slack that is rounding
RETREATS = (1e-6, 1e-4, 1e-3, 0.01, 0.03, 0.1, 0.2, 0.4, 0.7, 0.9, 1.0)  # shares of the way to giving nothing
ROUNDING = 1e-8  # of the parts' values


class Allocations(Coordination):
    """A part that cannot keep its share pays a penalty, which guides the search. Only a plan without any is a proof."""

    sign = -1.0

    def guess(self) -> Floats:
        structure, place = self.structure, {entry: k for k, entry in enumerate(self.assembly.entries)}
        shares = np.zeros((structure.problem.horizon, len(place)))
        if structure.mean_plan is None:
            return shares
        for row, k, columns, _ in zip(shares, *structure.mean_plan):
            stage, found = structure.scaled.stages[k], structure.splits[k]
            mean = np.hstack([np.zeros(0), *(noise.probabilities @ noise.values for noise in stage.noises)])
            terms, figures = stage.terms, stage.figures_at(mean[None])[0]
            amounts = terms.factors * figures[terms.figures] * np.append(columns, 1.0)[terms.columns]
            for term in np.flatnonzero(np.isin(terms.rows, found.couplings)).tolist():
                if (terms.rows[term], part := found.term_parts[term]) in found.guests:
                    row[place[found.couplings.searchsorted(terms.rows[term]), part]] += amounts[term]
        return shares

    def typical(self, start: Floats) -> Floats:
        sizes = np.abs(start).mean(axis=0)
        return np.asarray(0.3 * np.maximum(sizes, 0.3 * sizes.mean()) if sizes.any() else 0.3 + sizes)

    def _take(self, found: Evaluation) -> bool:
        if is_kept := not found.infeasible and sum(part.slopes[:, -1].sum() for part in found.parts) <= KEPT:
            self.bound = min(self.bound, ROUNDING * sum(abs(part.value) for part in found.parts) - found.value)
        return bool(is_kept)

    def prove(self, latest: Evaluation, is_due: bool, is_last: bool = False) -> None:
        if not self._take(latest) and is_last:
            any(self._take(self.evaluate((1 - share) * latest.figures)) for share in RETREATS)


def _dearest(structure: Structure) -> float:
    """Of the gains, and of the couplings' prices under the mean noise."""
    found = [1.0]
    for k, _, duals in zip(*structure.mean_plan or ()):
        found.append(np.abs(duals[structure.splits[k].couplings]).max(initial=0.0))
    for figures in structure.figures.values():
        rows, columns, of_term, factors = figures.stage.terms
        gains = np.abs(factors * figures.extremes[:, of_term])[:, (rows == GAIN) & (columns >= 0)]
        found.append(gains[gains < DEAREST].max(initial=0.0))
    return min(max(found), DEAREST)


def _slack(structure: Structure) -> Callable[[int], Slack]:
    rays, dearest = Rays(structure), _dearest(structure)

    @cache
    def of_stage(k: int) -> Slack:
        gains = rays.gains(k)
        return Slack(np.where(np.isnan(gains), -PENALTY * dearest, gains), 1.0 - np.isnan(gains))

    return of_stage


@dataclass
class Resource(Solver):
    """Decomposition by resources, for a problem with parts. It proves what the best policy is sure to reach."""

    uses_information: ClassVar[bool] = True
    handles: ClassVar[frozenset[str]] = frozenset({CONTINUOUS, "regimes", "discount", "repeat"})
    refusals: ClassVar[dict[str, str]] = {
        "risk": "Use solver=sddpc.",
        INTEGERS: "Its proof mixes the decisions at the points of a grid, which whole numbers forbid. Use solver=dadp.",
    }
    coordinator: str = "bundle"
    coordinator_settings: dict[str, Any] = field(default_factory=dict)
    uzawa_step: Annotated[float, Gt(0)] = 0.05
    tolerance: Annotated[float, Ge(0)] = 2e-5
    patience: Annotated[int, Ge(1)] = 50
    points: Annotated[int, Ge(2)] | None = None  # of the grid along each state
    refine: bool = True
    refine_rounds: Annotated[int, Ge(1)] | None = None

    def solve(self, model: Model, context: Context) -> Solution:
        if not model.outlook.is_continuous:
            raise RefusalError(
                f"solver=resource is for networks and declared problems, and {model.name} is on a lattice. "
                "Use solver=dadp."
            )
        structure = Structure(cast(Any, model), "resource", self.points)
        slack = _slack(structure)
        solution, _ = decompose(
            structure,
            context,
            self,
            lambda graph: Allocations(structure, graph, assemble(structure, graph, slack), context),
        )
        if solution.bound is None and solution.status != "interrupted":
            is_cut_short = solution.status in ("iteration_limit", "time_limit")
            solution.remarks.append(
                "No shares were found that every part can keep under all its outcomes. "
                + "The search was not finished, so more solver.iterations or time may find some. " * is_cut_short
                + "A slack at a cost in each coupling, such as imports without a limit, or a richer information= can "
                "help. solver=dadp needs no shares, and proves the other side."
            )
        return solution
