"""One node's stage against its cuts, for many cases, in scaled units."""

from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from headrace.base.arrays import Floats, Ints
from headrace.lp.highs import Optimum, Verdict, in_highs_thread
from headrace.problems.diagnosis import stage_error
from headrace.problems.model import Problem
from headrace.problems.stage import StageProblem
from headrace_plugins.solvers.simplex.programs import tiled
from headrace_plugins.solvers.simplex.warm import WarmSimplex
from headrace_plugins.solvers.stages.folded_stage import folded_stage
from headrace_plugins.solvers.stages.loaded_stage import Limits, LoadedStage
from headrace_plugins.solvers.stages.scaling import Scaled

AT_BOUND = 1e-11  # nearer than this is rounding
WHOLE = 1e-9  # from a whole number
GIVE_UP_AFTER, GIVE_UP_SHARE = 100, 0.5  # fallbacks, and their share of the solves


class StageError(Exception):
    """A stage has no optimum."""

    def __init__(self, node: int, state: Floats, draw: Floats, verdict: Verdict) -> None:
        super().__init__(node, state, draw, verdict)
        self.node, self.state, self.draw, self.verdict = node, state, draw, verdict


@contextmanager
def diagnosed(problem: Problem, scaled: Scaled) -> Iterator[None]:
    try:
        yield
    except StageError as error:
        raise stage_error(problem, error.node, error.state * scaled.states, error.draw, error.verdict) from None


class Openings:
    """A stage under some draws. Solvers share it, and change nothing in it."""

    def __init__(self, stage: StageProblem, draws: Floats, backend: str) -> None:
        self.stage, self.draws, self.numbers = stage, draws, stage.realised(draws)
        self.folded = folded_stage(stage, self.numbers) if backend == "simplex" else None

    @cached_property
    def ranks(self) -> Ints:
        """An order of the outcomes in which neighbours are alike."""
        offsets = self.numbers.offsets - self.numbers.offsets.mean(axis=0)
        position = offsets @ np.sign(offsets[np.abs(offsets).sum(axis=1).argmax()])
        realisations = self.folded.program.realisation_of if self.folded else np.zeros(len(position))
        return np.argsort(np.lexsort((position, realisations)))

    def gains(self, columns: Floats, outcomes: Ints) -> Floats:
        return (self.numbers.gains[outcomes] * columns).sum(axis=1) + self.numbers.constants[outcomes]


class Optima(NamedTuple):
    """One row a case. The last two have no columns unless they are asked for."""

    cuts: Floats  # on the stage's optimum, as a function of the states before it
    after: Floats
    columns: Floats
    duals: Floats


class NodeSolver:
    """Keeps its bases from call to call. A copy on a cluster loads HiGHS again."""

    def __init__(self, node: int, openings: Openings) -> None:
        self.node, self.openings, self.counts = node, openings, Counter[str]()
        self.simplex = openings.folded and WarmSimplex(openings.folded.program)
        self._loaded: dict[bool, LoadedStage] = {}

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_loaded": {}}

    def relaxed(
        self, cuts: Floats, states: Floats, outcomes: Ints, anchor: Floats | None = None, whole: bool = False
    ) -> Optima:
        """With an `anchor`, no case depends on another. `whole` asks for every column and dual."""
        stage, folded, count = self.openings.stage, self.openings.folded, len(states)
        found = Optima._make(
            np.empty((count, width))
            for width in (stage.states + 1, stage.states, whole * len(stage.names), whole * len(stage.row_lower))
        )
        left = np.arange(count)
        self.counts["stage_solves"] += count
        if folded and self.simplex:
            answers, failures = self.simplex.attempt(tiled(cuts), states, outcomes, anchor, whole)
            left = np.flatnonzero(answers.failed) if failures else left[:0]
            for array in answers if failures else ():
                array[left] = 0
            found = found._replace(cuts=answers.cuts + folded.besides[outcomes], after=answers.after)
            if whole:
                found.columns[:, stage.before] = states
                found.columns[:, stage.states :] = folded.columns(answers, outcomes, len(stage.names) - stage.states)
                found.duals[:] = folded.duals(answers)
            self.counts["highs_fallbacks"] += failures
            if (
                anchor is None
                and self.counts["highs_fallbacks"] > GIVE_UP_AFTER + GIVE_UP_SHARE * self.counts["stage_solves"]
            ):
                self.simplex = None
        if len(left):
            in_highs_thread(partial(self._by_highs, cuts, states, outcomes, left, anchor is not None, found))
        return found

    def _highs(self, cuts: Floats, with_integers: bool = False) -> LoadedStage:
        if with_integers not in self._loaded:
            self._loaded[with_integers] = LoadedStage(self.openings.stage, self.openings.numbers, with_integers)
        self._loaded[with_integers].set_cuts(cuts)
        return self._loaded[with_integers]

    def _optimum(
        self, loaded: LoadedStage, state: Floats, outcome: int, afresh: bool, within: Limits | None = None
    ) -> Optimum:
        if isinstance(found := loaded.solve(state, outcome, afresh, within), str):
            raise StageError(self.node, state, self.openings.draws[outcome], found)
        return found

    def _by_highs(self, cuts: Floats, states: Floats, outcomes: Ints, cases: Ints, afresh: bool, found: Optima) -> None:
        loaded = self._highs(cuts)
        for case in cases.tolist():
            optimum = self._optimum(loaded, states[case], outcomes[case], afresh)
            found.cuts[case], found.after[case] = (
                loaded.cut(optimum, outcomes[case]),
                optimum.columns[loaded.stage.after],
            )
            found.columns[case], found.duals[case] = (
                optimum.columns[: found.columns.shape[1]],
                optimum.duals[: found.duals.shape[1]],
            )

    def after_within(self, radius: float, cuts: Floats, state: Floats, outcome: int) -> Floats:
        """The best states after the stage, among those no further from 0 than this."""
        stage = self.openings.stage
        within = Limits(np.arange(stage.states, 2 * stage.states), -radius, radius)
        return in_highs_thread(lambda: self._optimum(self._highs(cuts), state, outcome, False, within)).columns[
            stage.after
        ]

    def decided(
        self, cuts: Floats, states: Floats, outcomes: Ints, anchor: Floats | None = None, relax: bool = False
    ) -> tuple[Floats, Floats]:
        """The columns and the duals of the true stage. With integers, duals hold the whole numbers as they are."""
        stage, numbers, order = (
            self.openings.stage,
            self.openings.numbers,
            np.argsort(self.openings.ranks[outcomes], kind="stable"),
        )
        states, outcomes, integers = states[order], outcomes[order], stage.integers[: 0 if relax else None]
        _, _, columns, duals = self.relaxed(cuts, states, outcomes, anchor, whole=True)

        def branch(cases: Ints) -> None:
            for case in cases.tolist():
                given = states[case], int(outcomes[case]), anchor is not None
                found = self._optimum(self._highs(cuts, True), *given).columns
                whole = np.rint(found[integers])
                # HiGHS takes a little off a whole number for whole, which a large coefficient can turn into a lot.
                fixed = self._highs(cuts).solve(*given, Limits(integers, whole, whole))
                columns[case] = (found if isinstance(fixed, str) else fixed.columns)[:-1]
                duals[case] = np.nan if isinstance(fixed, str) else fixed.duals[: duals.shape[1]]

        if len(
            cases := np.flatnonzero((np.abs(columns[:, integers] - np.rint(columns[:, integers])) > WHOLE).any(axis=1))
        ):
            in_highs_thread(partial(branch, cases))
        columns[:, integers] = np.rint(columns[:, integers])
        lower, upper, back = numbers.lower[outcomes], numbers.upper[outcomes], np.argsort(order)
        columns = np.where(columns < lower + AT_BOUND, lower, np.where(columns > upper - AT_BOUND, upper, columns))
        return columns[back], duals[back]
