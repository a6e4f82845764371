"""A stage that stays loaded in HiGHS. From one case to the next, only what differs is sent to it."""

from typing import NamedTuple

import numpy as np

from headrace.base.arrays import Floats, Ints
from headrace.lp.highs import LoadedProgram, Optimum, Verdict
from headrace.problems.stage import Realised, StageProblem

OPTIONS = {
    "primal_feasibility_tolerance": 1e-9,
    "dual_feasibility_tolerance": 1e-9,
    "small_matrix_value": 1e-12,
    "mip_rel_gap": 1e-9,
    "mip_abs_gap": 1e-9,
    "mip_heuristic_run_feasibility_jump": False,  # on a small stage it takes most of the time
}


class Limits(NamedTuple):
    columns: Ints
    lower: Floats | float
    upper: Floats | float


class LoadedStage:
    """Its last column is the future value, and its last rows are the cuts. Use it within `in_highs_thread`."""

    def __init__(self, stage: StageProblem, numbers: Realised, with_integers: bool = False) -> None:
        from scipy import sparse

        first = stage.program(numbers, 0)
        first = first._replace(
            gains=np.append(first.gains, 1.0),
            lower=np.append(first.lower, -np.inf),
            upper=np.append(first.upper, np.inf),
            matrix=sparse.hstack([first.matrix, sparse.coo_array((len(stage.row_lower), 1))]),
        )
        self.stage, self.numbers, self.loaded = stage, numbers, LoadedProgram(first, **OPTIONS)
        if with_integers:
            self.loaded.set_integers(stage.integers)
        self._gains, self._sides, self._bounds = (
            np.flatnonzero(np.any([(table != table[0]).any(axis=0) for table in tables], axis=0))
            for tables in ([numbers.gains], [numbers.offsets], [numbers.lower, numbers.upper])
        )
        self._outcome, self._cuts, self._keys = 0, np.zeros(0), list[bytes]()

    def set_cuts(self, cuts: Floats) -> None:
        from scipy import sparse

        if cuts is self._cuts:
            return
        wanted, states = {cut.tobytes(): cut for cut in cuts}, self.stage.states
        if gone := [row for row, key in enumerate(self._keys, len(self.stage.row_lower)) if key not in wanted]:
            self.loaded.delete_rows(np.array(gone))
        self._cuts, self._keys = cuts, [key for key in self._keys if wanted.pop(key, None) is not None]
        if wanted:
            fresh, rows = np.array(list(wanted.values())), np.zeros((len(wanted), len(self.stage.names) + 1))
            rows[:, states : 2 * states], rows[:, -1] = fresh[:, :-1], -1.0
            self.loaded.add_rows(sparse.csr_array(rows), -fresh[:, -1], np.full(len(fresh), np.inf))
            self._keys += wanted

    def _set_outcome(self, outcome: int) -> None:
        stage, numbers, loaded, self._outcome = self.stage, self.numbers, self.loaded, outcome
        if len(columns := self._gains):
            loaded.set_gains(columns, numbers.gains[outcome, columns])
        if len(rows := self._sides):
            offsets = numbers.offsets[outcome, rows]
            loaded.set_sides(rows, stage.row_lower[rows] - offsets, stage.row_upper[rows] - offsets)
        if len(columns := self._bounds):
            loaded.set_bounds(columns, numbers.lower[outcome, columns], numbers.upper[outcome, columns])
        if numbers.coefficients.size:
            loaded.set_coefficients(*stage.random_entries, numbers.coefficients[outcome])

    def solve(self, state: Floats, outcome: int, afresh: bool, within: Limits | None = None) -> Optimum | Verdict:
        """`within` narrows the bounds of some columns, for this solve alone."""
        lower, upper, columns = self.numbers.lower[outcome], self.numbers.upper[outcome], np.zeros(0, np.int64)
        if (lower > upper).any():
            return "infeasible"
        if outcome != self._outcome:
            self._set_outcome(outcome)
        self.loaded.set_bounds(np.arange(len(state)), state, state)
        if within:
            columns = within.columns
            self.loaded.set_bounds(
                columns, *(np.clip(limit, lower[columns], upper[columns]) for limit in (within.lower, within.upper))
            )
        verdict = self.loaded.solve(afresh)
        found = self.loaded.solution() if verdict == "optimal" else verdict
        if within:
            self.loaded.set_bounds(columns, lower[columns], upper[columns])
        return found

    def cut(self, found: Optimum, outcome: int) -> Floats:
        """The intercept is summed from the duals, so that a far state leaves no rounding error in it."""
        states = self.stage.states
        intercept = found.duals @ found.activities + found.reduced_gains[states:] @ found.columns[states:]
        return np.append(found.reduced_gains[:states], intercept + self.numbers.constants[outcome])
