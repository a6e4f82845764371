"""A linear program in HiGHS whose every answer is checked, and is refined until it passes.

HiGHS's tolerances are absolute, so it overlooks a small price on a wide column, and a small miss of a small row.
Iterative refinement (Gleixner, Steffy and Wolter, 2016) magnifies what an answer gets wrong, and solves for that.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from headrace.base.arrays import Floats, Ints
from headrace.lp.checks import NOISE, ROUNDING, ROW_ERROR, Certificate, Columns, Rows, certificate, row_errors
from headrace.lp.highs import STRICT, LoadedProgram, Optimum, Verdict
from headrace.lp.program import LinearProgram, equilibrated

GAP = 1e-9  # of its gain: an answer so near its bound is optimal
GAP_OF_TERMS, LEAST_GAP = 1e-13, 1e-12  # and more is allowed for rounding: of the gap's terms, and outright
TOLERATED = 100.0  # times the miss of a row that is allowed at first
LAST_DIGIT = 4e-16
MOST_REFINEMENTS = 8
SHORT_MOVE = 1e-6  # HiGHS may not have seen a shorter one
LARGEST_GAIN, LONGEST_STEP, MOST_DOUBLINGS = 1e7, 1e6, 100  # in the program of a correction
SHRINKS = 1.0, 2.0**-16, 2.0**-32
_FIRST = np.zeros(1, np.int64)


class Floors(NamedTuple):
    """What counts as 0 where a figure has no larger terms to be set beside."""

    rows: Floats  # by row: of a miss. Rows that are added later have `ROW_ERROR`
    flat: float  # of a reduced gain


class Checked(NamedTuple):
    columns: Floats
    gain: float  # without the program's constant
    error: float  # the worst miss of a row, as a multiple of what is allowed
    proof: Certificate

    @property
    def is_proven(self) -> bool:
        return bool(self.proof.intercept < np.inf)

    @property
    def is_feasible(self) -> bool:
        """As nearly as must do, once all care has been taken."""
        return self.error <= TOLERATED

    @property
    def looseness(self) -> float:
        """The gap between the gain and the bound, as a multiple of what is allowed."""
        return self.proof.gap / (GAP * abs(self.gain) + GAP_OF_TERMS * self.proof.size + LEAST_GAP)

    @property
    def is_optimal(self) -> bool:
        return self.error <= 1 and self.looseness <= 1


class CheckedProgram(LoadedProgram):
    """It keeps its own copy of the figures, since HiGHS drops some. The first `given` columns are parameters."""

    def __init__(self, program: LinearProgram, floors: Floors, given: int = 0, **options: Any) -> None:
        self._columns = Columns._make(np.array(field, float) for field in program[:3])
        self._rows = Rows(*np.zeros((2, 0), np.int64), *np.zeros((3, 1, 0)))
        self._given, self._flat, self._floors = given, floors.flat, np.zeros(0)
        super().__init__(program, **STRICT | options)
        self._floors[: len(floors.rows)] = floors.rows

    def add_rows(self, matrix: Any, lower: Floats, upper: Floats) -> None:
        super().add_rows(matrix, lower, upper)
        entries = matrix.tocsr().tocoo()
        entries.sum_duplicates()
        added = entries.row + len(self._floors), entries.col, entries.data[None], lower[None], upper[None]
        self._rows = Rows._make(np.concatenate(pair, axis=-1) for pair in zip(self._rows, added))
        self._floors = np.append(self._floors, np.full(len(lower), ROW_ERROR))

    def delete_rows(self, rows: Ints) -> None:
        super().delete_rows(rows)
        old, is_kept = self._rows, ~np.isin(np.arange(len(self._floors)), rows)
        stays, self._floors = is_kept[old.rows], self._floors[is_kept]
        tables = old.values[0, stays], old.lower[0, is_kept], old.upper[0, is_kept]
        self._rows = Rows((is_kept.cumsum() - 1)[old.rows[stays]], old.columns[stays], *(row[None] for row in tables))

    def set_sides(self, rows: Ints, lower: Floats, upper: Floats) -> None:
        super().set_sides(rows, lower, upper)
        self._rows.lower[0, rows], self._rows.upper[0, rows] = lower, upper

    def set_bounds(self, columns: Ints, lower: Floats, upper: Floats) -> None:
        super().set_bounds(columns, lower, upper)
        self._columns.lower[columns], self._columns.upper[columns] = lower, upper

    def set_gains(self, columns: Ints, gains: Floats) -> None:
        super().set_gains(columns, gains)
        self._columns.gains[columns] = gains

    def set_coefficients(self, rows: Ints, columns: Ints, values: Floats) -> None:
        """The entries must have been in the first matrix, if only as zeros."""
        super().set_coefficients(rows, columns, values)
        width = len(self._columns.gains)
        places = (self._rows.rows * width + self._rows.columns).searchsorted(rows * width + columns)
        self._rows.values[0, places] = values

    def program(self) -> LinearProgram:
        """As it stands, without its constant."""
        from scipy import sparse

        rows, columns, values, lower, upper = self._rows
        matrix = sparse.csr_array((values[0], (rows, columns)), (len(self._floors), len(self._columns.gains)))
        gains, low, high = (field.copy() for field in self._columns)
        return LinearProgram(gains, low, high, matrix, lower[0].copy(), upper[0].copy())

    @property
    def floors(self) -> Floors:
        return Floors(self._floors, self._flat)

    def solve_checked(self, afresh: bool = False) -> Checked | Verdict:
        """The best answer that could be had. It may still fail its checks."""
        if (verdict := self.solve(afresh)) == "optimal":
            found = self.solution()
            best = self._refined(self._judged(found.columns, found.duals))
            if best.is_optimal:
                return best
        if self.was_stopped or (other := self._solved_in_own_units()) is None:
            return best if verdict == "optimal" else verdict
        if verdict == "optimal":
            return min(best, other, key=_faults)
        return other if other.error <= 1 and other.is_proven else verdict

    def _solved_in_own_units(self) -> Checked | None:
        """Steep cuts can make HiGHS find no optimum, or a false one, in units that suit the rest of the problem."""
        program, rows, columns, money = equilibrated(self.program())
        if (found := self._solved_apart(program)) is None:
            return None
        return self._refined(self._judged(found.columns * columns, money * found.duals / rows))

    def _solved_apart(self, program: LinearProgram) -> Optimum | None:
        loaded = LoadedProgram(program, **STRICT)
        loaded.must_stop = self.must_stop
        return loaded.solution() if loaded.solve() == "optimal" else None

    def _step_nearby(self, correction: LinearProgram) -> Optimum | None:
        """Beside vast bounds HiGHS may call it unbounded. So it sees only near ones, and a long step is shrunk."""
        gains, lower, upper, matrix, sides, *_ = correction
        for shrink in SHRINKS:
            near = (shrink * lower).clip(-LONGEST_STEP), (shrink * upper).clip(max=LONGEST_STEP)
            step = self._solved_apart(LinearProgram(gains, *near, matrix, shrink * sides, shrink * sides))
            if step is None:
                break
            gains_beyond = np.abs(step.reduced_gains[np.abs(step.columns) >= LONGEST_STEP])
            if gains_beyond.max(initial=0.0) <= STRICT["dual_feasibility_tolerance"]:
                return step._replace(columns=step.columns / shrink)
        return None

    def _judged(self, columns: Floats, duals: Floats) -> Checked:
        _, lower, upper = self._columns
        columns = columns.clip(lower, upper)
        if (error := self._error(columns)) > 1:
            cleaned = np.where(np.abs(columns) < NOISE, 0.0, columns).clip(lower, upper)
            error, columns = min((error, columns), (self._error(cleaned), cleaned), key=lambda pair: pair[0])
        found = Checked(columns, float(self._columns.gains @ columns), error, self._proof(columns, duals))
        if found.looseness <= 1:
            return found
        other = self._proof(columns, np.where(np.abs(duals) < NOISE, 0.0, duals))
        return found._replace(proof=other) if other.gap < found.proof.gap else found

    def _error(self, columns: Floats) -> float:
        return float(row_errors(self._rows, self._floors, columns[None], _FIRST)[0])

    def _proof(self, columns: Floats, duals: Floats) -> Certificate:
        return certificate(self._rows, self._columns, columns, duals, self._given, self._flat)

    def _refined(self, first: Checked) -> Checked:
        """Each way of finding steps settles some programs that the other does not."""
        best = first
        for find_step in (self._step_nearby, self._solved_apart):
            if best.is_optimal:
                break
            best = min(best, self._refined_by(find_step, first), key=_faults)
        return best

    def _refined_by(self, find_step: Callable[[LinearProgram], Optimum | None], first: Checked) -> Checked:
        from scipy import sparse

        program, best, latest, weight = self.program(), first, first, 1.0
        # Each row's activity becomes a column, whose gain is then the row's dual.
        matrix = sparse.hstack([program.matrix, -sparse.eye_array(len(program.row_lower))], format="csr")
        for _ in range(MOST_REFINEMENTS):
            errors = _errors(program, self.floors, latest)
            stretch, weight = _magnification(errors.primal), max(weight, _magnification(errors.dual))
            gains, sides = (weight * errors.gains).clip(-LARGEST_GAIN, LARGEST_GAIN), stretch * errors.misses
            correction = LinearProgram(gains, stretch * errors.down, stretch * errors.up, matrix, sides, sides)
            if (step := find_step(correction)) is None:
                break
            columns = latest.columns + step.columns[: len(program.gains)] / stretch
            latest = self._judged(columns, latest.proof.duals + step.duals / weight)
            if latest.is_optimal:
                return latest
            best = min(best, latest, key=_faults)
        return best


class _Errors(NamedTuple):
    """The program as seen from an answer. Its columns are the true ones, and then the rows' activities."""

    gains: Floats  # reduced
    down: Floats  # how far each can move
    up: Floats
    misses: Floats  # by row
    primal: Floats  # the misses and the short moves that must be made good
    dual: Floats  # the gains that must


def _errors(program: LinearProgram, floors: Floors, answer: Checked) -> _Errors:
    matrix, duals = program.matrix, answer.proof.duals
    activities, sizes = matrix @ answer.columns, abs(matrix) @ np.abs(answer.columns)
    kept = activities.clip(program.row_lower, program.row_upper)
    for side in (program.row_lower, program.row_upper):
        kept = np.where(np.abs(activities - side) <= LAST_DIGIT * sizes, side, kept)
    misses = np.where(np.abs(kept - activities) <= LAST_DIGIT * sizes, 0.0, kept - activities)
    point, gains = np.append(answer.columns, kept), np.append(program.gains - matrix.T @ duals, duals)
    down, up = np.append(program.lower, program.row_lower) - point, np.append(program.upper, program.row_upper) - point
    terms = np.append(np.abs(program.gains) + abs(matrix.T) @ np.abs(duals), np.zeros(len(duals)))
    gains[np.abs(gains) <= LAST_DIGIT * terms] = 0.0
    paying_moves = np.where(gains > 0, up, -down)
    paying_moves[np.abs(gains) <= ROUNDING * terms + floors.flat] = 0.0
    is_broken = np.abs(misses) > ROW_ERROR * sizes + floors.rows
    if not is_broken.any() and not paying_moves.any():  # then the gap comes of misses that are small, but dear
        is_broken = duals != 0
    is_short = paying_moves < np.minimum(np.abs(gains), SHORT_MOVE)
    return _Errors(
        gains,
        down,
        up,
        misses,
        np.append(misses[is_broken], paying_moves[is_short]),
        gains[~is_short & (paying_moves > 0)],
    )


def _faults(found: Checked) -> tuple[bool, float, float]:
    return not found.is_proven, max(found.error, 1.0), found.looseness


def _magnification(errors: Floats) -> float:
    """The power of 2 that brings the largest error near 1."""
    largest = float(np.abs(errors).max(initial=0.0))
    return float(2 ** np.clip(-np.rint(np.log2(largest)), 0, MOST_DOUBLINGS)) if largest else 1.0
