"""Decomposition by resources (Carpentier, Chancelier, De Lara and Pacaud, 2020).

Each part is given a share of each coupling, and must keep it whatever its own noise does. Together the parts' plans are
a feasible policy, so the sum of their values is one that the best policy is sure to reach.
"""

from collections.abc import Callable
from functools import cache

import numpy as np

from headrace.base.arrays import Floats
from headrace.core.context import Context
from headrace.core.proof import Bound, Proof
from headrace.core.status import Status
from headrace.problems import Problem
from headrace.problems.stage import GAIN
from headrace_plugins.solvers.dadp.problem.assembly import Slack, assemble
from headrace_plugins.solvers.dadp.problem.dual import PartsDual, information_graphs
from headrace_plugins.solvers.dadp.problem.slack import Rays
from headrace_plugins.solvers.dadp.problem.structure import Structure
from headrace_plugins.solvers.dadp.problem.sweeps import NOTHING
from headrace_plugins.solvers.dadp.search import Decomposing, Evaluation

PENALTY = 30  # times the dearest gain or price, for a slack that is not real
DEAREST = 1e4  # in scaled units; a larger penalty would magnify rounding
KEPT = 1e-10  # a mean of such slack that is rounding
RETREATS = (1e-6, 1e-4, 1e-3, 0.01, 0.03, 0.1, 0.2, 0.4, 0.7, 0.9, 1.0)  # shares of the way to giving nothing
ROUNDING = 1e-8  # of the parts' values


class Allocations(PartsDual):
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
        is_feasible = all(part.value > NOTHING / 2 for part in found.parts)
        if is_kept := is_feasible and sum(part.slopes[:, -1].sum() for part in found.parts) <= KEPT:
            self.bound = min(self.bound, ROUNDING * sum(abs(part.value) for part in found.parts) + found.value)
        return bool(is_kept)

    def prove(self, latest: Evaluation, is_due: bool, is_last: bool = False) -> None:
        if not self._take(latest) and is_last:
            any(self._take(self.evaluate((1 - share) * latest.figures)) for share in RETREATS)

    def proof(self, bound: float) -> Proof:
        return Proof(inner=Bound(bound, self.kind, "the parts' own plans, each within its shares, make a policy"))

    def remarks(self, status: Status) -> list[str]:
        if self.bound < np.inf or status == "interrupted":
            return []
        remark = "No shares were found that every part can keep under all its outcomes. "
        if status in ("iteration_limit", "time_limit"):
            remark += "The search was not finished, so more solver.iterations or time may find some. "
        cure = "A slack at a cost in each coupling, such as imports without a limit, or a richer information= can help."
        return [f"{remark}{cure} solver=dadp needs no shares, and proves the other side."]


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


def allocation_duals(problem: Problem, solver: Decomposing, context: Context) -> list[Allocations]:
    structure = Structure(problem, "resource", solver.points)
    graphs, slack = information_graphs(structure, context, solver.time_limit), _slack(structure)
    return [Allocations(structure, graph, assemble(structure, graph, slack), solver, context) for graph in graphs]
