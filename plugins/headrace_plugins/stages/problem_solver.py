"""A declared problem's stage: folded for our simplex or kept in HiGHS, and decided with its whole numbers."""

from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property
from typing import Any

import numpy as np

from headrace.base.arrays import Floats, Ints
from headrace.lp.checked import TOLERATED, Checked, Floors
from headrace.lp.checks import ROW_ERROR, Rows, row_errors
from headrace.lp.highs import Verdict, in_highs_thread
from headrace.lp.integers import Effort, decide_in_whole_numbers
from headrace.problems.diagnosis import stage_error
from headrace.problems.graph import picked
from headrace.problems.model import Problem
from headrace.problems.stage import StageProblem
from headrace.scenarios import hypercube
from headrace_plugins.simplex.certificate import Answers
from headrace_plugins.simplex.folded_stage import Unfoldable, folded_stage, varying_rows
from headrace_plugins.simplex.scaling import Scaled, Units
from headrace_plugins.stages.duals import Sides
from headrace_plugins.stages.loaded_stage import LoadedStage, Narrowing
from headrace_plugins.stages.node_solver import Backend, NodeSolver, Openings, Optima, OutOfTime
from headrace_plugins.stages.work import solve_work

AT_BOUND = 1e-11  # nearer than this is rounding
WHOLE = 1e-9  # from a whole number
LEAST_SIZE = 1e-5  # of a scaled row, since a smaller floor would lie within rounding
MOST_NODES = 3000  # of a decision's branch and bound
SAMPLED_OUTCOMES = 100  # stand for those of a stage that has too many to list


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


def stage_draws(stage: StageProblem, random: np.random.Generator) -> tuple[Floats, Floats]:
    """Its outcomes and their chances; or a sample of them, if they are too many to list."""
    if stage.is_listed:
        return stage.outcomes
    uniform = hypercube(random, SAMPLED_OUTCOMES, len(stage.noises))
    picks = np.array([picked(noise.probabilities, row) for noise, row in zip(stage.noises, uniform)])
    return stage.draws_of(picks), np.full(SAMPLED_OUTCOMES, 1 / SAMPLED_OUTCOMES)


class ProblemOpenings(Openings):
    """A stage under some draws."""

    def __init__(self, stage: StageProblem, draws: Floats, backend: Backend, units: Units) -> None:
        self.stage, self.draws, self.numbers, self._units = stage, draws, stage.realised(draws).compact(), units
        self.folded, self.program, self.why_highs = None, None, "solver.backend=highs was given"
        if backend == "simplex":
            try:
                self.folded = folded_stage(stage, self.numbers, units.flat, units.is_sparse)
                self.program, self.why_highs = self.folded.program, None
            except Unfoldable as reason:
                self.why_highs = str(reason)
        self.left_out = np.column_stack([self.numbers.gains[:, stage.before], self.numbers.constants]).copy()
        self.shape, self.work = (len(stage.names), len(stage.row_lower)), solve_work(stage)
        offsets = self.numbers.offsets - self.numbers.offsets.mean(axis=0)
        wetness = offsets @ np.sign(offsets[np.abs(offsets).sum(axis=1).argmax()])
        self.order = np.lexsort((wetness, self.program.realisation_of if self.program else np.zeros(len(draws))))

    def sides(self) -> Sides:
        numbers, states, (rows, columns) = self.numbers, self.stage.states, self.stage.random_entries
        is_before = columns < states
        of_decisions = [figures[:, states:] for figures in (numbers.gains, numbers.lower, numbers.upper)]
        kinds = varying_rows(*of_decisions, numbers.coefficients[:, ~is_before])[1]
        return Sides(kinds, -numbers.offsets, columns[is_before], rows[is_before], -numbers.coefficients[:, is_before])

    def solver(self, node: int, counts: Counter[str]) -> "ProblemSolver":
        return ProblemSolver(node, self, counts)

    @cached_property
    def _rows(self) -> Rows:
        stage, offsets = self.stage, self.numbers.offsets
        return Rows(*stage.matrix_entries(self.numbers), stage.row_lower - offsets, stage.row_upper - offsets)

    @cached_property
    def floors(self) -> Floors:
        """A row may miss by what its continuous variables are known to, in scaled units and in the user's."""
        rows, columns, values, *_ = self._rows
        sizes = np.abs(values).max(axis=0) * ~np.isin(columns, self.stage.integers)
        by_row = np.bincount(rows, sizes, len(self.stage.row_lower)).clip(LEAST_SIZE)
        return Floors(ROW_ERROR * np.minimum(by_row, 1 / self._units.rows), self._units.flat)

    def errors(self, columns: Floats, outcomes: Ints) -> Floats:
        """For each decision: its worst miss of a row, as a multiple of what is allowed."""
        return row_errors(self._rows, self.floors.rows, columns, outcomes)

    def gains(self, columns: Floats, outcomes: Ints) -> Floats:
        return (self.numbers.gains[outcomes] * columns).sum(axis=1) + self.numbers.constants[outcomes]


class ProblemSolver(NodeSolver):
    def __init__(self, node: int, openings: ProblemOpenings, counts: Counter[str] | None = None) -> None:
        super().__init__(openings, Counter() if counts is None else counts)
        self.node, self.openings = node, openings
        self._loaded: LoadedStage | None = None

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_loaded": None, "must_stop": None}

    def forget_highs(self) -> None:
        self._loaded = None

    def _unfolded(self, answers: Answers, states: Floats, outcomes: Ints) -> tuple[Floats, Floats]:
        stage, folded = self.openings.stage, self.openings.folded
        assert folded is not None
        decided = folded.columns(answers, outcomes, len(stage.names) - stage.states)
        return np.hstack([states, decided]), folded.duals(answers)

    def _highs(self, cuts: Floats) -> LoadedStage:
        if self._loaded is None:
            self._loaded = LoadedStage(self.openings.stage, self.openings.numbers, self.openings.floors)
        self._loaded.set_cuts(cuts)
        return self._loaded

    def _optimum(
        self, cuts: Floats, state: Floats, outcome: int, afresh: bool, within: Narrowing | None = None
    ) -> Checked:
        if isinstance(found := self._highs(cuts).solve(state, outcome, afresh, within), str):
            raise StageError(self.node, state, self.openings.draws[outcome], found)
        return found

    def _by_highs(self, cuts: Floats, states: Floats, outcomes: Ints, cases: Ints, afresh: bool, found: Optima) -> None:
        loaded = self._highs(cuts)
        for case in cases.tolist():
            optimum = self._optimum(cuts, states[case], outcomes[case], afresh)
            found.cuts[case], found.is_proven[case] = loaded.cut(optimum, outcomes[case]), optimum.is_proven
            found.after[case] = optimum.columns[loaded.stage.after]
            found.mixes[case] = cuts[(cuts @ np.append(found.after[case], 1.0)).argmin()]
            found.columns[case] = optimum.columns[: found.columns.shape[1]]
            found.duals[case] = optimum.proof.duals[: found.duals.shape[1]]

    def after_within(self, radius: float, cuts: Floats, state: Floats, outcome: int) -> Floats:
        """The best states after the stage, among those no further from 0 than this."""
        stage = self.openings.stage
        within = Narrowing(np.arange(stage.states, 2 * stage.states), -radius, radius)
        return in_highs_thread(lambda: self._optimum(cuts, state, outcome, False, within)).columns[stage.after]

    def decided(
        self, cuts: Floats, states: Floats, outcomes: Ints, anchor: Floats | None = None, relax: bool = False
    ) -> tuple[Floats, Floats]:
        """The columns and the duals of the true stage, each decision checked against its rows.

        With integers, duals hold the whole numbers as they are.
        """
        openings, order = self.openings, np.argsort(np.argsort(self.openings.order)[outcomes], kind="stable")
        states, outcomes = states[order], outcomes[order]
        integers = np.zeros(0, np.int64) if relax else openings.stage.integers
        *_, rough, duals = self.relaxed(cuts, states, outcomes, anchor, whole=True)
        columns = self._tidied(rough, states, outcomes, integers)
        is_doubtful = (np.abs(rough - columns)[:, integers] > WHOLE).any(axis=1) | (
            openings.errors(columns, outcomes) > 1
        )

        def solve_with_care() -> None:
            for case in np.flatnonzero(is_doubtful).tolist():
                given = states[case], int(outcomes[case]), integers, anchor is not None
                columns[case], duals[case] = self._careful_decision(cuts, *given)

        if is_doubtful.any():
            in_highs_thread(solve_with_care)
        back = np.argsort(order)
        return columns[back], duals[back]

    def _tidied(self, columns: Floats, states: Floats, outcomes: Ints, integers: Ints) -> Floats:
        """Without the rounding that lies near 0, a bound or a whole number."""
        lower, upper = self.openings.numbers.lower[outcomes], self.openings.numbers.upper[outcomes]
        tidy = np.where(np.abs(columns) < AT_BOUND, 0.0, columns)
        tidy = np.where(tidy < lower + AT_BOUND, lower, np.where(tidy > upper - AT_BOUND, upper, tidy))
        tidy[:, integers], tidy[:, self.openings.stage.before] = np.rint(tidy[:, integers]), states
        return tidy

    def _careful_decision(
        self, cuts: Floats, state: Floats, outcome: int, integers: Ints, afresh: bool
    ) -> tuple[Floats, Floats]:
        openings, outcomes = self.openings, np.array([outcome])
        if len(integers):
            found = self._in_whole_numbers(cuts, state, outcome)
        else:
            found = self._optimum(cuts, state, outcome, afresh)
        as_solved = np.append(state, found.columns[len(state) : -1])[None]
        choices = np.vstack([self._tidied(as_solved, state[None], outcomes, integers), as_solved])
        errors = openings.errors(choices, outcomes.repeat(2)).clip(1)
        if errors.min() > TOLERATED:
            raise StageError(self.node, state, openings.draws[outcome], "unsolved")
        return choices[errors.argmin()], found.proof.duals[: len(openings.stage.row_lower)]

    def _in_whole_numbers(self, cuts: Floats, state: Floats, outcome: int) -> Checked:
        loaded = self._highs(cuts)
        loaded.set_case(state, outcome)
        effort = Effort(MOST_NODES, self.must_stop or bool)
        best, bound = decide_in_whole_numbers(loaded.loaded, loaded.stage.integers, effort)
        if effort.must_stop():
            raise OutOfTime
        if best is None:
            verdict: Verdict = "infeasible" if bound == -np.inf else "unsolved"
            raise StageError(self.node, state, self.openings.draws[outcome], verdict)
        return best
