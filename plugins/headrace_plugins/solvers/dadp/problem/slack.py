"""What it truly costs if a part gives a coupling more than its share, or less.

The difference is real slack if the whole problem can take it up along a ray: by variables that have no bound in that
direction, such as spill or imports, and that leave every state as it was within a few stages.
"""

from functools import cache

import numpy as np

from headrace.base.arrays import Floats
from headrace.lp.highs import LoadedProgram, in_highs_thread
from headrace.lp.program import LinearProgram, Link, linked_program
from headrace.lp.propagation import summed
from headrace.problems.stage import GAIN
from headrace_plugins.solvers.dadp.problem.structure import Structure

MOST_STAGES = 12  # that a ray may run through


class Rays:
    """`is_hopeful` takes each random gain at its best, where a proof takes it at its worst."""

    def __init__(self, structure: Structure, is_hopeful: bool = False) -> None:
        self.structure, self.is_hopeful, problem = structure, is_hopeful, structure.problem
        self._times = {problem.nodes[n].stage: problem.nodes[n].t for n in problem.reachable}
        self._cone, self._known = cache(self._cone_of), dict[bytes, Floats]()

    def _cone_of(self, k: int) -> LinearProgram:
        from scipy import sparse

        figures, ranges = self.structure.figures[k], self.structure.intervals[k]
        stage, (rows, columns, of_term, factors) = figures.stage, figures.stage.terms
        is_gain = (rows == GAIN) & (columns >= 0)
        ends = np.sort(figures.extremes[:, of_term[is_gain]] * factors[is_gain], axis=0)
        gains = summed(columns[is_gain], ends, len(stage.names))[:: -1 if self.is_hopeful else 1]
        is_open = np.isinf([stage.lower, stage.upper])
        is_open[:, ranges.columns[ranges.coefficients[0] != ranges.coefficients[1]]] = False
        is_open[:, is_open.all(axis=0) & (gains[0] != gains[1])] = False
        bounds = np.where(is_open, [[-np.inf], [np.inf]], 0.0)
        matrix = sparse.coo_array((ranges.coefficients[0], (ranges.rows, ranges.columns)), stage.certain_matrix.shape)
        sides = np.where(np.isinf([stage.row_lower, stage.row_upper]), [stage.row_lower, stage.row_upper], 0.0)
        return LinearProgram(np.where(is_open[1], gains[0], gains[1]), bounds[0], bounds[1], matrix, sides[0], sides[1])

    def _chain(self, k: int) -> LinearProgram:
        """It goes on only while a state can move, and while the next stage is the same in every regime."""
        problem, count, t = self.structure.problem, len(self.structure.scaled.start), self._times[k]
        cones, weights, before, after = [self._cone(k)], [1.0], *np.arange(2 * count).reshape(2, -1)
        while (is_end := t == problem.horizon - 1 and not problem.is_cyclic) is False and len(cones) < MOST_STAGES:
            later = [number for number, time in self._times.items() if time == (t + 1) % problem.horizon]
            if len(later) > 1 or not (cones[-1].upper > cones[-1].lower)[after].any():
                break
            cones = [*cones, self._cone(later[0])]
            weights = [*weights, weights[-1] * self.structure.discounts[t]]
            t = self._times[later[0]]
        chain = linked_program(cones, weights, [Link(n, before, n - 1, after) for n in range(1, len(cones))])
        fixed = np.r_[before, after[: 0 if is_end else None] + len(chain.gains) - len(cones[-1].gains)]
        chain.lower[fixed] = chain.upper[fixed] = 0.0
        return chain

    def gains(self, k: int) -> Floats:
        """Of one unit too much and too little in each coupling of a stage problem; NaN where no ray takes it up."""
        chain, rows = self._chain(k), self.structure.splits[k].couplings
        is_free = chain.upper > chain.lower
        matrix = chain.matrix.tocsc()[:, np.flatnonzero(is_free)]
        chain = chain._replace(
            gains=chain.gains[is_free], lower=chain.lower[is_free], upper=chain.upper[is_free], matrix=matrix
        )
        key = b"".join(
            field.tobytes() for field in (*chain[:3], matrix.data, matrix.indices, matrix.indptr, *chain[4:6], rows)
        )
        if key not in self._known:
            self._known[key] = in_highs_thread(lambda: _absorbed(chain, rows.tolist()))
        return self._known[key]


def _absorbed(chain: LinearProgram, rows: list[int]) -> Floats:
    found, loaded = np.full((2, len(rows)), np.nan), LoadedProgram(chain)
    for number, row in enumerate(rows):
        at = np.array([row])
        for side, excess in enumerate((1.0, -1.0)):
            low, high = chain.row_lower[at] - excess, chain.row_upper[at] - excess
            loaded.set_sides(at, low, high)
            if not len(chain.gains):
                found[side, number] = 0.0 if low[0] <= 0 <= high[0] else np.nan
            elif loaded.solve_once() == "optimal":
                found[side, number] = loaded.optimum
        loaded.set_sides(at, chain.row_lower[at], chain.row_upper[at])
    return found
