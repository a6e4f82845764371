"""A lattice model's concave relaxation as a graph. A node is a stage, and the regime that it leaves."""

import math
from collections import Counter
from collections.abc import Mapping, Sequence

import numpy as np

from headrace.base.arrays import Arrays, Floats
from headrace.capabilities import Adaptable, Convex, require
from headrace.core.information import InformationTable
from headrace.core.model import Model
from headrace.sddp import ROOT, Paths
from headrace_plugins.simplex.curvature import Curvature
from headrace_plugins.simplex.programs import Program, money_scale, prepare
from headrace_plugins.solvers.sddp.graph import Arcs, TrainedGraph
from headrace_plugins.solvers.sddp.lattice.policy import CutPolicy, Scaling, fits_as_arrays, fitted_program, stored_fits
from headrace_plugins.solvers.sddp.pool import CutPool
from headrace_plugins.stages.node_solver import Backend
from headrace_plugins.stages.piecewise_stage import PiecewiseOpenings

FITTED_AFTER = (3, 12, 30, 70)  # iterations; the first two are for heads alone, which start far from their fit
RECENT = 160  # paths that the relaxation is fitted to
LIFT = 0.1  # of the estimate: how far cuts are raised when the linearisation moves, so that they cap nothing


class LatticeGraph(TrainedGraph):
    """`restored` holds what `state` gave. `ends` has, by regime, the true cuts that an open-ended model ends on."""

    model: Model
    regularised_from = 8  # more than for a problem, since only the forward passes gain

    def __init__(
        self, model: Model, backend: Backend, node_limit: int, restored: Arrays, ends: Sequence[Floats] = ()
    ) -> None:
        self.model, self.backend, self.node_limit, self._ends, outlook = model, backend, node_limit, ends, model.outlook
        programs = [require(model, "SDDP", Convex).stage_program(t) for t in range(model.horizon)]
        self.scaling = Scaling(programs[0].stock_units, len(model.units), money_scale(programs))
        self.start, self.money = self.scaling.stocks(model.initial[None])[0], self.scaling.scale
        self.scales, self.cycle = np.ones(len(self.start)), outlook.cycle
        self.times = np.arange(model.horizon).repeat(outlook.count).tolist()
        self.discounts = np.append(outlook.discounts[self.times], 1.0)
        self.last_refit = FITTED_AFTER[-1] if "heads" in outlook.features else 0
        self._fits, self._is_perturbed = stored_fits(model, restored), bool(restored.get("untied", False))
        self._recent_stocks = restored.get("recent_stocks", np.zeros((model.horizon + 1, 0, len(self.start))))
        self._recent_outcomes = restored.get("recent_outcomes", np.zeros((model.horizon, 0), np.int64))
        self._programs = [prepare(program, self.money) for program in programs]
        peaks = outlook.weights[:-1] @ [program.constants.max() for program in self._programs]
        self._first_bound = outlook.discounts[-1] * peaks / (1 - self.cycle) / self.money if outlook.repeats else 0.0
        solves = sum(int(law.chances.any(axis=0).sum()) + 1 for law in outlook.laws)
        self.work = solves * (self._programs[0].unknowns + 10) ** 2
        self._rebuild([t for t, fit in enumerate(self._fits) if fit is not None or self._is_perturbed])

    def _rebuild(self, changed: Sequence[int]) -> None:
        model, outlook, count = self.model, self.model.outlook, self.model.outlook.count
        for t in changed:
            self._programs[t] = prepare(fitted_program(model, t, self._fits[t]), self.money, self._is_perturbed)
        by_stage = [self._openings(t, program) for t, program in enumerate(self._programs)]
        self.stages, arcs = {node: by_stage[t] for node, t in enumerate(self.times)}, []
        for t, law in enumerate(outlook.laws):
            regimes = [*range(count)] if t or outlook.repeats else []
            sources = [(t - 1) % model.horizon * count + regime for regime in regimes]
            if not t:
                sources, regimes = [*sources, ROOT], [*regimes, outlook.first]
            chances = {t * count + after: law.toward(after)[regimes] for after in range(count)}
            arcs.append(Arcs(sources, {node: block for node, block in chances.items() if block.any()}, sources))
        self.connect(arcs)
        if not outlook.features:
            self.constant = math.fsum(law.chances[0] @ p.constants for law, p in zip(outlook.laws, self._programs))

    def _openings(self, t: int, program: Program) -> PiecewiseOpenings:
        """The programs' constants can be left out of the cuts only if every stage counts once and alike."""
        constants = program.constants / self.money if self.model.outlook.features else 0.0
        return PiecewiseOpenings(program, self.backend, self.model.signals(t).supply, constants)

    def totals(self, paths: Paths) -> Floats:
        if self.model.outlook.features:
            return super().totals(paths)
        return super().totals(paths) + sum(p.constants[met] for p, met in zip(self._programs, paths.outcomes.T))

    def first_cuts(self, counts: Counter[str]) -> dict[int, Floats]:
        """For the last stage, whose program holds any final gain. No stage gains more than its rows' peaks."""
        count, flat = self.model.outlook.count, np.append(0 * self.start, self._first_bound)[None]
        last = range(len(self.times) - count, len(self.times))
        return dict(zip(last, [self.scaled_cuts(cuts) for cuts in self._ends] or [flat] * count))

    def refit(self, iteration: int, pools: Sequence[CutPool], bound: float) -> bool:
        turns = FITTED_AFTER if self.last_refit else FITTED_AFTER[2:]
        if iteration not in turns or not self._recent_stocks.size or not isinstance(self.model, Adaptable):
            return False
        stocks, changed = list(map(self.scaling.spread, self._recent_stocks)), []
        for t, outcomes in enumerate(self._recent_outcomes):
            if (fit := self.model.adapt(t, self._fits[t], stocks[t], outcomes, stocks[t + 1])) is not None:
                self._fits[t] = fit
                changed.append(t)
        if not changed:
            return False
        self._rebuild(changed)
        if self.last_refit:
            for pool in pools:
                pool.lift(LIFT * abs(bound) / self.money)
        return True

    def observe(self, paths: Paths, iteration: int, has_failed: bool) -> bool:
        """A failure is the sign of ties, which the simplex would go on meeting."""
        if 0 < iteration < FITTED_AFTER[-1]:
            horizon = self.model.horizon
            stocks, outcomes = paths.states[:, -horizon - 1 :].transpose(1, 0, 2), paths.outcomes[:, -horizon:].T
            self._recent_stocks = np.concatenate([self._recent_stocks, stocks], axis=1)[:, -RECENT:]
            self._recent_outcomes = np.concatenate([self._recent_outcomes, outcomes], axis=1)[:, -RECENT:]
        if self._is_perturbed or not has_failed:
            return False
        self._is_perturbed = True
        self._rebuild(range(self.model.horizon))
        return True

    def doubt(self, counts: Counter[str]) -> str | None:
        if not self.last_refit:
            return None
        cure = "only solver=dp gives" if self.model.outlook.risk else "solver=auto and solver=dadp give"
        return f"its cuts rest on a linearisation of the heads; {cure} a bound"

    def policy(self, pools: Sequence[CutPool], terms: Mapping[int, Curvature] = {}) -> CutPolicy:
        """Its search among the lattice's steps knows only cuts."""
        model, outlook = self.model, self.model.outlook
        typical = [pool.points.mean(axis=0) for pool in pools[: -outlook.count : outlook.count]]
        cuts = [
            pool.rows() for pool in (pools if outlook.repeats or outlook.is_open_ended else pools[: -outlook.count])
        ]
        information, anchors = InformationTable.of_regimes(model), np.array([self.start, *typical])
        return CutPolicy(information, self.scaling, cuts, anchors, self.node_limit, [*self._fits], self._is_perturbed)

    def state(self) -> Arrays:
        recent = {"recent_stocks": self._recent_stocks, "recent_outcomes": self._recent_outcomes}
        return recent | fits_as_arrays(self._fits) | {"untied": np.array(self._is_perturbed)}
