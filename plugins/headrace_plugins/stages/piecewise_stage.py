"""A lattice model's stage, whose rows have piecewise linear gains, and its form for HiGHS."""

from collections import Counter

import numpy as np

from headrace.base.arrays import Floats, Ints
from headrace.base.errors import HeadraceError
from headrace.lp.highs import LoadedProgram
from headrace.lp.program import piecewise_program
from headrace_plugins.simplex.certificate import Answers
from headrace_plugins.simplex.programs import Program
from headrace_plugins.stages.duals import Sides, program_sides
from headrace_plugins.stages.node_solver import Backend, NodeSolver, Openings, Optima


class PiecewiseOpenings(Openings):
    """Its columns are the rows' activities, of which the first are the variables. `constants` are scaled."""

    def __init__(self, program: Program, backend: Backend, supplies: Floats, constants: Floats | float = 0.0) -> None:
        self.prepared, self.program, self.why_highs = program, program, None
        if backend == "highs":
            self.program, self.why_highs = None, "solver.backend=highs was given"
        self.left_out = np.zeros((len(supplies), program.stock_count + 1))
        self.left_out[:, -1] = constants
        self.order = np.lexsort((supplies.astype(np.float32), program.realisation_of))
        self.shape, self.work = (program.row_count, program.row_count), program.row_count**2

    def sides(self) -> Sides:
        return program_sides(self.prepared)

    def solver(self, node: int, counts: Counter[str]) -> "PiecewiseSolver":
        return PiecewiseSolver(self, counts)


class PiecewiseSolver(NodeSolver):
    _openings: PiecewiseOpenings

    def _unfolded(self, answers: Answers, states: Floats, outcomes: Ints) -> tuple[Floats, Floats]:
        return answers.activities, answers.multipliers

    def _by_highs(self, cuts: Floats, states: Floats, outcomes: Ints, cases: Ints, afresh: bool, found: Optima) -> None:
        highs = HighsStage(self._openings.prepared, cuts)
        for case in cases.tolist():
            if afresh:
                highs.by_realisation.clear()
            highs.solve(states[case], outcomes[case], found, case)
        found.cuts[cases] += self._openings.left_out[outcomes[cases]]


class HighsStage:
    """Columns: the variables, the future value, and each segment of each row's gain. Rows: the program's, then cuts."""

    def __init__(self, program: Program, cuts: Floats) -> None:
        self.program, self.cuts, self.rows = program, cuts, program.matrix.whole()
        stocks, rows, factors = program.stock_terms.entries()
        self.stock_matrix = np.zeros((program.stock_count, program.row_count))
        self.stock_matrix[stocks, rows] = factors[0]
        self.by_realisation: dict[int, LoadedProgram] = {}

    def _load(self, realisation: int) -> LoadedProgram:
        program, size = self.program, self.program.unknowns + 1
        stage = piecewise_program(
            np.pad(self.rows, ((0, 0), (0, 1))), program.starts[realisation], program.kinks, program.right
        )
        stage.gains[size - 1], cut_rows = 1.0, np.zeros((len(self.cuts), size))
        cut_rows[:, : self.cuts.shape[1] - 1], cut_rows[:, -1] = self.cuts[:, :-1], -1.0
        return LoadedProgram(stage.with_rows(cut_rows, -self.cuts[:, -1], np.full(len(self.cuts), np.inf)))

    def solve(self, stocks: Floats, outcome: int, answers: Optima, case: int) -> None:
        program, count, realisation = self.program, self.program.row_count, int(self.program.realisation_of[outcome])
        if realisation not in self.by_realisation:
            self.by_realisation[realisation] = self._load(realisation)
        loaded, starts = self.by_realisation[realisation], program.starts[realisation]
        offsets, stock_matrix = program.offsets[outcome, :count], self.stock_matrix
        sides = program.kinks[starts[:-1]] - offsets - stocks @ stock_matrix
        loaded.set_sides(np.arange(count), sides, sides)
        if (verdict := loaded.solve()) != "optimal":
            raise HeadraceError(
                f"HiGHS left a stage {verdict}. The gains and penalties may span too many orders of magnitude: "
                "lower the largest, or use solver=dadp."
            )
        found = loaded.solution()
        columns, duals = found.columns, -found.duals
        # As in the simplex, the cut is rebuilt from the multipliers, and is valid whatever their errors.
        weights, multipliers, unknowns = duals[count:].clip(0), duals[:count], program.unknowns
        mix = weights @ self.cuts / weights.sum()
        multipliers[:unknowns] = -multipliers[unknowns:] @ self.rows[unknowns:]
        multipliers[: len(stocks)] -= mix[:-1]
        intercept = program.most_gain(realisation, multipliers) + multipliers @ offsets + mix[-1]
        answers.after[case], answers.mixes[case] = columns[: len(stocks)], mix
        answers.duals[case] = multipliers[: answers.duals.shape[1]]
        activities = self.rows @ columns[:unknowns] + offsets + stocks @ stock_matrix
        answers.columns[case] = activities[: answers.columns.shape[1]]
        answers.cuts[case] = np.append(stock_matrix @ multipliers, intercept)
