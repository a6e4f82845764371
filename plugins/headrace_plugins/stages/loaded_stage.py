"""A stage that stays loaded in HiGHS. From one case to the next, only what differs is sent to it."""

from typing import NamedTuple

import numpy as np

from headrace.base.arrays import Floats, Ints
from headrace.lp.checked import Checked, CheckedProgram, Floors
from headrace.lp.highs import Verdict
from headrace.problems.stage import Realised, StageProblem

STATE_ERRORS = (1e-10, 1e-8, 1e-6)  # by which rounding may have put a state outside what its stage can take


class Narrowing(NamedTuple):
    columns: Ints
    lower: Floats | float
    upper: Floats | float


class LoadedStage:
    """Its last column is the future value, and its last rows are the cuts. Use it within `in_highs_thread`."""

    def __init__(self, stage: StageProblem, numbers: Realised, floors: Floors) -> None:
        from scipy import sparse

        first, entries = stage.program(numbers, 0), stage.matrix_entries(numbers)
        shape = len(stage.row_lower), len(stage.names) + 1
        first = first._replace(
            gains=np.append(first.gains, 1.0),
            lower=np.append(first.lower, -np.inf),
            upper=np.append(first.upper, np.inf),
            matrix=sparse.coo_array((entries.values[0], (entries.rows, entries.columns)), shape),
        )
        self.stage, self.numbers, self.loaded = stage, numbers, CheckedProgram(first, floors, stage.states)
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

    def set_case(self, state: Floats, outcome: int) -> None:
        if outcome != self._outcome:
            self._set_outcome(outcome)
        self.loaded.set_bounds(np.arange(len(state)), state, state)

    def solve(self, state: Floats, outcome: int, afresh: bool, within: Narrowing | None = None) -> Checked | Verdict:
        """`within` narrows the bounds of some columns, for this solve alone."""
        lower, upper = self.numbers.lower[outcome], self.numbers.upper[outcome]
        if (lower > upper).any():
            return "infeasible"
        self.set_case(state, outcome)
        if within:
            own = lower[within.columns], upper[within.columns]
            self.loaded.set_bounds(within.columns, np.clip(within.lower, *own), np.clip(within.upper, *own))
        found = self.loaded.solve_checked(afresh)
        if within:
            self.loaded.set_bounds(within.columns, *own)
            return found
        for error in STATE_ERRORS:
            if found != "infeasible":
                break
            reach = error * (1 + np.abs(state))
            self.loaded.set_bounds(np.arange(len(state)), state - reach, state + reach)
            found = self.loaded.solve_checked(afresh)
        return found

    def cut(self, found: Checked, outcome: int) -> Floats:
        """If the duals prove none, this is the plane through the answer, which may be false."""
        states, proof = self.stage.states, found.proof
        slopes = proof.reduced_gains[:states]
        intercept = proof.intercept if found.is_proven else found.gain - slopes @ found.columns[:states]
        return np.append(slopes, intercept + self.numbers.constants[outcome])
