"""A run's stage programs, as now fitted, and the solvers that each batch keeps warm on them."""

import math
from collections import Counter
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from headrace.base.arrays import Arrays, Floats
from headrace_plugins.simplex.programs import money_scale, prepare
from headrace_plugins.solvers.sddp.compiled.batch import Arcs, Layout, layout
from headrace_plugins.solvers.sddp.compiled.batches import Batches
from headrace_plugins.solvers.sddp.cuts import Selection
from headrace_plugins.solvers.sddp.passes import Openings
from headrace_plugins.solvers.sddp.policy import Scaling, fitted_program, stored_fits
from headrace_plugins.solvers.sddp.stage_solver import Backend, StageSolver


class Setup(NamedTuple):
    batches: int
    trajectories: int
    backend: Backend
    selection: Selection
    memory: int
    holds_constants: bool  # whether cuts include the constants that programs leave out
    multi_cut: bool = False
    outcomes: int | None = None  # that are solved for a multi-cut

    def compiled(self, shared: Layout, is_cyclic: bool, restored: Arrays) -> Batches:
        shared = shared.with_multi_cut(self.outcomes, is_cyclic) if self.multi_cut else shared
        return Batches(shared, self.batches, restored)


class Stages:
    def __init__(self, model: Any, setup: Setup, restored: Arrays) -> None:
        self.model, self.setup, self.outlook = model, setup, model.outlook
        self.fits, self.perturbed = stored_fits(model, restored), bool(restored.get("untied", False))
        programs = [model.stage_program(t) for t in range(model.horizon)]
        self.scaling = Scaling(programs[0].stock_units, len(model.units), money_scale(programs))
        self.programs = [prepare(program, self.scaling.scale) for program in programs]
        by_node = [program for program in self.programs for _ in range(self.outlook.count)]
        self.batches = [[StageSolver(program, setup.backend) for program in by_node] for _ in range(setup.batches)]
        self.openings = [self._openings(t) for t in range(model.horizon)]
        self.counts = Counter({k.removeprefix("count_"): int(v) for k, v in restored.items() if k.startswith("count_")})
        self._compiled: Batches | None = None
        for t, fit in enumerate(self.fits):
            if fit is not None or self.perturbed:
                self.refit(t, fit)
        self._restored = restored
        for node in range(len(by_node) if restored else 0):
            for batch, content in zip(self.batches, restored[f"bases_{node}"]):
                if content.shape == batch[node].basis.buffer.shape:  # a basis is only a warm start
                    batch[node].basis.buffer[:] = content

    def _openings(self, t: int) -> Openings:
        program = self.programs[t]
        order = np.lexsort((self.model.signals(t).supply.astype(np.float32), program.realisation_of))
        constants = self.setup.holds_constants * program.constants / self.scaling.scale
        return Openings(self.outlook.laws[t], order, self.outlook.risk, constants)

    def compiled(self, start: Floats) -> Batches | None:
        """None where the passes need Python: for a measure of risk, for HiGHS, or for unlike kinds of basis."""
        is_alike = len({program.forest is None for program in self.programs}) == 1
        if self.outlook.risk is not None or self.setup.backend != "simplex" or not is_alike:
            return None
        if self._compiled is None:
            self._compiled = self.setup.compiled(self._layout(start), self.outlook.repeats, self._restored)
        return self._compiled if self._compiled.is_reliable else None

    def _layout(self, start: Floats) -> Layout:
        outlook, count, arcs = self.outlook, self.outlook.count, []
        root, by_node = count * len(self.programs), np.arange(len(self.programs)).repeat(count)
        for t, law in enumerate(outlook.laws):
            regimes = [*range(count)] if t or outlook.repeats else []
            sources = [((t - 1) * count + regime) % root for regime in regimes] + [root] * (t == 0)
            chances = {t * count + r: law.toward(r)[regimes + [outlook.first] * (t == 0)] for r in range(count)}
            arcs.append(Arcs(sources, {target: block for target, block in chances.items() if block.any()}, sources))
        besides = [np.outer(openings.constants, np.eye(len(start) + 1)[-1]) for openings in self.openings]
        programs, orders = [self.programs[t] for t in by_node], [self.openings[t].order for t in by_node]
        discounts = np.append(outlook.discounts[by_node], 1.0)
        return layout(programs, orders, [besides[t] for t in by_node], arcs, discounts, start)

    def first_bound(self) -> float:
        """No stage gains more than the peaks of its program's rows."""
        if not self.outlook.repeats:
            return 0.0
        cycle = self.outlook.weights[:-1] @ [program.constants.max() for program in self.programs]
        return float(self.outlook.discounts[-1] * cycle / (1 - self.outlook.cycle) / self.scaling.scale)

    def refit(self, t: int, fit: Floats | None) -> None:
        if self._compiled:
            self.counts += self._compiled.counts()
        self.__dict__.pop("constant", None)
        self.fits[t], self._compiled, self._restored = fit, None, {}
        self.programs[t] = prepare(fitted_program(self.model, t, fit), self.scaling.scale, self.perturbed)
        self.openings[t] = self._openings(t)
        for batch in self.batches:
            for node in range(t * self.outlook.count, (t + 1) * self.outlook.count):
                self.counts.update(
                    solves=batch[node].solves, fallbacks=batch[node].fallbacks, pivots=batch[node].pivots
                )
                batch[node] = StageSolver(self.programs[t], self.setup.backend)

    @cached_property
    def constant(self) -> float:
        """The mean of what the programs leave out of a trajectory's gain."""
        mix, means = np.eye(self.outlook.count)[self.outlook.first], []
        for law, program, weight in zip(self.outlook.laws, self.programs, self.outlook.weights):
            means.append(weight * (mix @ law.chances @ program.constants))
            mix = mix @ law.moves() if len(mix) > 1 else mix
        return math.fsum(means)

    def perturb_if_stuck(self) -> None:
        """A fallback to HiGHS is the sign of ties, which the simplex would go on meeting."""
        if not self.perturbed and any(solver.fallbacks for batch in self.batches for solver in batch):
            self.perturbed = True
            for t, fit in enumerate(self.fits):
                self.refit(t, fit)

    def all_counts(self) -> Counter[str]:
        """Of the solvers in use, and of those that they replaced."""
        return self._python_counts() + (self._compiled.counts() if self._compiled else Counter())

    def _python_counts(self) -> Counter[str]:
        counts = self.counts.copy()
        for solver in (solver for batch in self.batches for solver in batch):
            counts.update(solves=solver.solves, fallbacks=solver.fallbacks, pivots=solver.pivots)
        return counts

    def state(self) -> Arrays:
        # A basis holds its own count of pivots, and the compiled batches their solves.
        counts = {**self._python_counts(), "pivots": self.counts["pivots"]}
        state: Arrays = {f"count_{name}": np.array(count) for name, count in counts.items()}
        for node, solvers in enumerate(zip(*self.batches)):
            state[f"bases_{node}"] = np.array([solver.basis.buffer for solver in solvers])
        fits = {f"fit_{t}": fit for t, fit in enumerate(self.fits) if fit is not None}
        state |= self._compiled.state() if self._compiled else {}
        return state | fits | {"untied": np.array(self.perturbed)}
