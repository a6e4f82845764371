"""The best point of a program in whole numbers.

HiGHS takes a millionth for 0, which a big M turns into a lot. So its whole numbers are rounded and fixed, and the rest
is solved again and checked. Where that gains less than HiGHS said, the search goes on to either side of the number.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from headrace.base.arrays import Floats, Ints
from headrace.lp.checked import Checked, CheckedProgram, Floors
from headrace.lp.highs import STRICT, LoadedProgram
from headrace.lp.program import LinearProgram, in_units
from headrace.lp.propagation import tightened

WIDEST_COEFFICIENT, WIDEST_GAIN = 1e5, 1e7  # times the usual one, either way: so far one search of HiGHS's is believed
WIDEST_ROW, LARGEST_GAIN = 1e13, 1e15  # that HiGHS's search is given: a ratio of coefficients, and a gain
NEARLY_WHOLE, CLOSED, AGREE = 1e-5, 1e-9, 1e-7
MOST_RESTARTS, MOST_OWN_NODES = 200, 20_000  # of HiGHS's search; and of ours


class Effort(NamedTuple):
    nodes: int  # of one branch and bound; it goes on past them until it has some point
    must_stop: Callable[[], bool] = bool


class Whole(NamedTuple):
    best: Checked | None  # with its whole numbers fixed
    bound: float  # without the program's constant; minus infinity if there is no point


class _Node(NamedTuple):
    bound: float
    numbers: Floats | None = None  # the best values of the integer columns, which need not be whole
    gain: float = -np.inf  # with those


def decide_in_whole_numbers(relaxed: CheckedProgram, integers: Ints, effort: Effort) -> Whole:
    """A point that keeps every row. Its bound may be only HiGHS's word."""
    search = _Search(relaxed, integers, effort)
    bound = search.by_highs(presolve="off")
    if search.best is None or search.was_misled:
        bound = search.by_relaxations()
    return Whole(search.best, bound)


def prove_in_whole_numbers(relaxed: CheckedProgram, integers: Ints, effort: Effort) -> Whole:
    """HiGHS's bound counts if a checked point meets it; with figures far apart, only if two unlike searches agree.

    Otherwise the bound comes from a search of our own, on relaxations whose duals are checked.
    """
    search = _Search(relaxed, integers, effort)
    bounds = [search.by_highs(presolve="on")]
    if not _is_moderate(search.program):
        bounds.append(search.by_highs(presolve="off"))
    if search.best and np.allclose(bounds, search.best.gain, rtol=AGREE, atol=AGREE):
        return Whole(search.best, max(*bounds, search.best.gain))
    bound = search.by_relaxations()
    return Whole(search.best, bound)


def _is_moderate(program: LinearProgram) -> bool:
    def is_within(figures: Floats, widest: float) -> bool:
        sizes = np.abs(figures[figures != 0])
        return bool(np.all((sizes < widest) & (sizes > 1 / widest)))

    return is_within(program.matrix.data, WIDEST_COEFFICIENT) and is_within(program.gains, WIDEST_GAIN)


def _by_continuous_terms(program: LinearProgram, integers: Ints) -> LinearProgram:
    """Each row in the unit of its largest continuous term, so that a big M shows, and HiGHS sees the rest beside it."""
    entries, height = program.matrix.tocoo(), len(program.row_lower)
    sizes, largest, units = np.abs(entries.data), np.zeros(height), np.zeros(height)
    np.maximum.at(largest, entries.row, sizes)
    np.maximum.at(units, entries.row, sizes * ~np.isin(entries.col, integers))
    units, least = np.where(units > 0, units, 1.0), np.full(height, np.inf)
    np.minimum.at(least, entries.row[sizes > 0], sizes[sizes > 0])
    # HiGHS's search can crash on a wider row. In the unit of its largest term, HiGHS drops the smallest.
    units = np.where(largest > WIDEST_ROW * least, largest, np.maximum(units, largest / WIDEST_ROW))
    return in_units(program, 2 ** np.rint(np.log2(units)), np.ones(len(program.gains)), 1.0)


class _Search:
    def __init__(self, relaxed: CheckedProgram, integers: Ints, effort: Effort) -> None:
        self.relaxed, self.integers, self.effort, program = relaxed, integers, effort, relaxed.program()
        self.best: Checked | None = None
        self.was_misled = False  # by whole numbers that gain less than was said
        self._own_bounds = program.lower[integers], program.upper[integers]
        program = _by_continuous_terms(program, integers)
        if self._reaches(program).max() >= WIDEST_COEFFICIENT:
            program = _by_continuous_terms(tightened(program, integers), integers)
        self.program, self._reach = program, self._reaches(program).clip(1)

    def _reaches(self, program: LinearProgram) -> Floats:
        """By integer column: its largest coefficient."""
        largest = np.zeros(len(program.gains))
        np.maximum.at(largest, program.matrix.indices, np.abs(program.matrix.data))
        return largest[self.integers]

    def by_highs(self, presolve: str) -> float:
        """Returns the bound."""
        gains = self.program.gains.clip(-LARGEST_GAIN, LARGEST_GAIN)
        highs = LoadedProgram(self.program._replace(gains=gains), **STRICT, presolve=presolve)
        highs.set_integers(self.integers)

        def solve(lower: Floats, upper: Floats) -> _Node:
            highs.set_bounds(self.integers, lower, upper)
            bound, point = highs.search(self.effort.nodes, self.effort.must_stop)
            return (
                _Node(bound) if point is None else _Node(bound, point[self.integers], float(self.program.gains @ point))
            )

        # A lesser penalty on what cannot be negative can only raise the bound.
        holds = np.all((gains == self.program.gains) | ((gains < 0) & (self.program.lower >= 0)))
        bound = self.branch(solve, MOST_RESTARTS)
        return bound if holds else np.inf

    def by_relaxations(self) -> float:
        """Returns the bound, which checked duals prove."""
        checked = CheckedProgram(self.program, Floors(np.zeros(0), self.relaxed.floors.flat))

        def solve(lower: Floats, upper: Floats) -> _Node:
            checked.set_bounds(self.integers, lower, upper)
            if isinstance(found := checked.solve_checked(), str):
                return _Node(-np.inf if found == "infeasible" else np.inf)
            return _Node(found.proof.intercept, found.columns[self.integers], found.proof.intercept)

        return self.branch(solve, min(self.effort.nodes, MOST_OWN_NODES))

    def branch(self, solve: Callable[[Floats, Floats], _Node], most: int) -> float:
        """Depth first. Returns the highest bound among the boxes that were left."""
        lower, upper = self.program.lower[self.integers], self.program.upper[self.integers]
        boxes, highest = [(np.inf, np.ceil(lower - CLOSED), np.floor(upper + CLOSED))], -np.inf
        while boxes:
            bound, lower, upper = boxes.pop()
            if (lower > upper).any():
                continue
            node = _Node(bound)
            if most > 0 and not self._is_beaten(bound) and not self.effort.must_stop():
                node, most = solve(lower, upper), most - 1
                bound = min(bound, node.bound)
            if node.numbers is not None and not self._is_beaten(node.gain):
                numbers = node.numbers.clip(lower, upper)
                misses = np.abs(numbers - np.rint(numbers))
                if misses.max() <= NEARLY_WHOLE:
                    self._try_near(numbers, node.gain)
                if misses.any() and not self._is_beaten(node.gain):
                    k = int((misses * self._reach).argmax())
                    below, above = upper.copy(), lower.copy()
                    below[k], above[k] = np.floor(numbers[k]), np.ceil(numbers[k])
                    boxes += [(bound, lower, below), (bound, above, upper)]
                    continue
                self.was_misled |= not self._is_beaten(node.gain - NEARLY_WHOLE * (1 + abs(node.gain)))
            highest = max(highest, bound)
        return highest

    def _is_beaten(self, bound: float) -> bool:
        return self.best is not None and bound <= self.best.gain + CLOSED * (1 + abs(self.best.gain))

    def _try_near(self, numbers: Floats, hoped: float) -> None:
        """The nearest whole numbers; and then the next ones, for those whose small miss a big M makes count."""
        nearest = np.rint(numbers)
        self._try(nearest)
        is_used = np.abs(numbers - nearest) * self._reach > NEARLY_WHOLE
        if is_used.any() and not self._is_beaten(hoped):
            self._try(nearest + np.sign(numbers - nearest) * is_used)

    def _try(self, numbers: Floats) -> None:
        self.relaxed.set_bounds(self.integers, numbers, numbers)
        found = self.relaxed.solve_checked()
        self.relaxed.set_bounds(self.integers, *self._own_bounds)
        if not isinstance(found, str) and found.is_feasible and (self.best is None or found.gain > self.best.gain):
            self.best = found
