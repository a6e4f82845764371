"""One part, solved alone at given prices or allocations."""

from typing import NamedTuple

import numpy as np

from headrace.base.arrays import Floats, Ints
from headrace_plugins.solvers.dadp.problem.sweeps import (
    NOTHING,
    Cases,
    Layout,
    Steps,
    chord_sweep,
    cut_sweep,
    forward_sweep,
    highest_excess,
)
from headrace_plugins.solvers.dadp.problem.tableau import new_tableau

MOST_CYCLES = 60
SETTLED = 1e-7  # of a repeating part's value
PROOF_REACH = 1000  # times the reach of an infinite bound


class Solved(NamedTuple):
    value: float  # by chords, so the part can earn it
    slopes: Floats  # by pair: in each price or allocation, and then the mean slack that is not real
    values: Floats  # by information state and point
    masses: Floats  # likewise


class Subproblem(NamedTuple):
    states: Ints  # among the problem's
    cases: Cases
    layout: Layout
    couplings: int  # the most in any stage
    is_priced: bool
    cycle: float  # the discount over all the stages
    last_weight: float  # what a gain in the last stage is worth at the start
    reach: float
    flat: float  # as in `Tableau`

    @property
    def work(self) -> float:
        """A rough count of operations in a sweep."""
        (_, rows, columns), (_, points, states) = self.cases.matrices.shape, self.layout.grids.shape
        size = (rows + states + 2 + self.cases.shares.shape[1]) * (columns + points) + 100
        return float(len(self.layout.pair_cases) * max(1, points - 1) * size * (4 if self.layout.repeats else 1))

    @property
    def entries(self) -> int:
        """Roughly, in the tables of a sweep."""
        return int(len(self.layout.pair_cases) * self.layout.grids.shape[1] * (self.couplings + 6))

    @property
    def _last(self) -> slice:
        return slice(*self.layout.state_firsts[-2:])

    def solve(self, given: Floats, earlier: Floats | None) -> Solved:
        """A repeating part's cycle is iterated from its `earlier` values, with MacQueen's bound on the rest."""
        layout = self.layout
        (_, rows, columns) = self.cases.matrices.shape
        (_, points, states) = self.layout.grids.shape
        lp, pairs = new_tableau(rows + states + 1, columns + points - 1, self.reach, self.flat), (len(given), points)
        mixes = (*pairs, states + 1)
        steps = Steps(
            np.zeros((*pairs, 1)), np.zeros((*pairs, given.shape[1] + 1)), np.zeros(mixes, np.int64), np.zeros(mixes)
        )
        values = np.zeros((layout.state_firsts[-1] + 1, points, 1))
        if layout.repeats and earlier is not None:
            values[self._last, :, 0] = np.where(earlier > NOTHING / 2, earlier, 0.0)[self._last]
        for _ in range(MOST_CYCLES):
            before = values[self._last, :-1].copy()
            chord_sweep(lp, self.cases, layout, given, self.is_priced, values, steps)
            value, after = float(values[-1, -1, 0]), values[self._last, :-1]
            if not layout.repeats or value < NOTHING / 2:
                break
            added = (after - before)[before > NOTHING / 2] / (1 - self.cycle)
            value += self.last_weight * added.min()
            if added.min() > NOTHING / 2:
                after += self.cycle * (added.min() + added.max()) / 2
                if np.ptp(added) <= SETTLED * (1 + abs(value)):
                    break
        slopes, masses = self._forward(steps)
        return Solved(value, slopes, values[:, :, 0], masses)

    def _forward(self, steps: Steps) -> tuple[Floats, Floats]:
        layout, (pairs, points, width) = self.layout, steps.slopes.shape
        masses = np.zeros((layout.state_firsts[-1] + 1, points))
        scratch = np.zeros((pairs, points))
        slopes = np.zeros((pairs, width))
        masses[-1, -1] = 1.0
        forward_sweep(layout, steps, masses, scratch, slopes)
        if layout.repeats:  # the chances that each cycle ends with, summed until they settle
            ends, total, masses[-1, -1] = masses[self._last].copy(), np.zeros_like(masses[self._last]), 0.0
            for _ in range(10 * MOST_CYCLES):
                total += ends
                forward_sweep(layout, steps, masses, scratch, slopes)
                change, ends = np.abs(masses[self._last] - self.cycle * ends).sum(), masses[self._last].copy()
                if change < SETTLED:
                    break
            masses[self._last], masses[-1, -1] = total + ends / (1 - self.cycle), 1.0
            forward_sweep(layout, steps, masses, scratch, slopes)
        return slopes, masses

    def upper_bound(self, prices: Floats) -> float:
        """By cuts; infinite if the part could gain without limit."""
        layout = self.layout
        (_, rows, columns) = self.cases.matrices.shape
        (_, points, states) = self.layout.grids.shape
        lp = new_tableau(rows + points - 1, columns + 1, PROOF_REACH * self.reach, self.flat)
        bare = new_tableau(points - 1, 2 * states + 1, 1.0, self.flat)
        cuts, totals = (np.zeros((count, points, states + 1)) for count in (layout.state_firsts[-1] + 1, len(prices)))
        grid, best = layout.grids[0], np.inf
        for _ in range(MOST_CYCLES):
            before = cuts[self._last].copy()
            if not cut_sweep(lp, self.cases, layout, prices, cuts, totals):
                break
            value = float(cuts[-1, -1] @ np.append(grid[-1], 1.0))
            if not layout.repeats:
                return value
            excess = max(highest_excess(bare, new, old, grid) for new, old in zip(cuts[self._last], before))
            value += self.last_weight * excess / (1 - self.cycle)
            if abs(best - value) <= SETTLED * (1 + abs(value)):
                return min(best, value)
            best = min(best, value)
            cuts[self._last, :, -1] += self.cycle * excess / (1 - self.cycle)
        return best
