"""One node's stage against cuts, for many cases, in scaled units: by our simplex, and by HiGHS where that fails."""

from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Callable
from functools import cached_property, partial
from typing import Literal, NamedTuple

import numpy as np

from headrace.base.arrays import Arrays, Floats, Ints
from headrace.base.errors import HeadraceError
from headrace.lp.highs import in_highs_thread
from headrace_plugins.simplex.certificate import Answers
from headrace_plugins.simplex.curvature import Curvature, with_curvature
from headrace_plugins.simplex.programs import Program
from headrace_plugins.simplex.tiles import tiled
from headrace_plugins.simplex.warm import WarmSimplex
from headrace_plugins.stages.duals import Sides

Backend = Literal["simplex", "highs"]

WORK_BETWEEN_LOOKS = 1_000_000  # at the clock
GIVE_UP_AFTER, GIVE_UP_SHARE = 100, 0.5  # failures of the simplex, and their share of its solves


class OutOfTime(Exception):
    """A run must stop in the midst of an iteration."""


class Openings(ABC):
    """A stage under its outcomes. Solvers share it, and change nothing in it."""

    program: Program | None  # for our simplex
    why_highs: str | None  # if there is none
    left_out: Floats  # by outcome: what the program's optimum lacks, as slopes in the states before and a constant
    order: Ints  # of the outcomes, such that neighbours are alike
    shape: tuple[int, int]  # how many columns and duals a whole answer has
    work: int  # of one solve, roughly

    @abstractmethod
    def sides(self) -> Sides:
        """In the rows whose duals a solver gives, as terms that raise the gain by those duals."""

    @abstractmethod
    def solver(self, node: int, counts: Counter[str]) -> "NodeSolver":
        """A new one, which adds its work to the `counts`."""


class Optima(NamedTuple):
    """One row a case. The last two have no columns unless they are asked for."""

    cuts: Floats  # on the stage's optimum, as a function of the states before it
    after: Floats
    mixes: Floats  # a convex mix of the given cuts that binds
    is_proven: np.ndarray  # whether the cut is
    columns: Floats
    duals: Floats


class NodeSolver(ABC):
    """It keeps the simplex's basis from call to call. A basis keeps its cuts, so all that it is given must be valid."""

    def __init__(self, openings: Openings, counts: Counter[str]) -> None:
        self.counts, self._openings = counts, openings
        self.term: Curvature | None = None
        self.must_stop: Callable[[], bool] | None = None  # ends a long call, by `OutOfTime`
        self._tally = np.zeros(2, np.int64)  # of the simplex's solves from a warm start, and of its failures in them
        self._tiled: tuple[Floats | None, Floats] = None, np.zeros(0)

    @abstractmethod
    def _unfolded(self, answers: Answers, states: Floats, outcomes: Ints) -> tuple[Floats, Floats]:
        """The stage's own columns and duals, from the simplex's."""

    @abstractmethod
    def _by_highs(self, cuts: Floats, states: Floats, outcomes: Ints, cases: Ints, afresh: bool, found: Optima) -> None:
        """Write the answers of those cases."""

    @cached_property
    def simplex(self) -> WarmSimplex | None:
        if (program := self._openings.program) is None:
            return None
        return WarmSimplex(program if self.term is None else with_curvature(program, self.term))

    def regularise(self, term: Curvature) -> None:
        """Before any solve. The simplex adds this to the gain, for decisions alone: its answers are then no cuts."""
        self.term = term

    def reuse_tiles(self, cuts: Floats, tiles: Floats) -> None:
        self._tiled = cuts, tiles

    def relaxed(
        self, cuts: Floats, states: Floats, outcomes: Ints, anchor: Floats | None = None, whole: bool = False
    ) -> Optima:
        """With an `anchor`, no case depends on another. `whole` asks for every column and dual."""
        if self.must_stop is None:
            return self._relaxed(cuts, states, outcomes, anchor, whole)
        step, parts = 1 + WORK_BETWEEN_LOOKS // self._openings.work, []
        for first in range(0, len(states), step):
            if self.must_stop():
                raise OutOfTime
            cases = slice(first, first + step)
            parts.append(self._relaxed(cuts, states[cases], outcomes[cases], anchor, whole))
        return Optima._make(map(np.concatenate, zip(*parts)))

    def _relaxed(self, cuts: Floats, states: Floats, outcomes: Ints, anchor: Floats | None, whole: bool) -> Optima:
        (count, size), (solves, failures) = states.shape, self._tally.tolist()
        if not len(cuts):
            raise HeadraceError("A stage was to be solved before it had any cut. Back up whole paths, from their ends.")
        self.counts["stage_solves"] += count
        if self.simplex is None or (anchor is None and failures > GIVE_UP_AFTER + GIVE_UP_SHARE * solves):
            planes = np.zeros((2, count, size + 1))
            columns, duals = (np.empty((count, width if whole else 0)) for width in self._openings.shape)
            found = Optima(planes[0], np.empty((count, size)), planes[1], np.ones(count, bool), columns, duals)
            failed = np.arange(count)
        else:
            found, failed = self._by_simplex(self.simplex, cuts, states, outcomes, anchor, whole)
        if len(failed):
            in_highs_thread(partial(self._by_highs, cuts, states, outcomes, failed, anchor is not None, found))
        return found

    def _by_simplex(
        self, simplex: WarmSimplex, cuts: Floats, states: Floats, outcomes: Ints, anchor: Floats | None, whole: bool
    ) -> tuple[Optima, Ints]:
        """Also the cases in which it failed."""
        if cuts is not self._tiled[0]:
            self.reuse_tiles(cuts, tiled(cuts))
        pivots, (solves, failed_before) = simplex.pivots, self._tally.tolist()
        answers, failures = simplex.attempt(self._tiled[1], states, outcomes, anchor, whole)
        failed = answers.failed.nonzero()[0]
        if failures:
            self.counts["highs_fallbacks"] += failures
            for array in answers:
                array[failed] = 0
        if anchor is None:
            self._tally[0], self._tally[1] = solves + len(states), failed_before + failures
            self.counts["pivots"] += simplex.pivots - pivots
        columns, duals = self._unfolded(answers, states, outcomes) if whole else (answers.activities,) * 2
        planes = answers.cuts + self._openings.left_out[outcomes]
        if self.term is not None:
            planes[:, -1] -= self.term.at(answers.after)
        return Optima(planes, answers.after, answers.mixes, np.ones(len(states), bool), columns, duals), failed

    def forget_highs(self) -> None:  # noqa: B027
        """Leave nothing in HiGHS that a later solve depends on, since `state` cannot hold that."""

    def state(self) -> Arrays:
        return {} if self.simplex is None else {"basis": self.simplex.basis.buffer, "tally": self._tally}

    def restore(self, state: Arrays) -> None:
        """It only saves work, so a state of another shape is left out."""
        for name, array in self.state().items():
            if name in state and state[name].shape == array.shape:
                array[:] = state[name]
