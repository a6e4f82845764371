"""Stage programs solved by HiGHS, warm-started: a selectable back end, and the fall-back of our own simplex."""

import numpy as np

from headrace.base.arrays import Floats
from headrace.base.errors import HeadraceError
from headrace.lp.highs import LoadedProgram
from headrace.lp.program import piecewise_program
from headrace_plugins.simplex.pivoting import Answers
from headrace_plugins.simplex.programs import Program


class HighsStage:
    """Columns: the variables, the future value, and each segment of each row's gain. Rows: the program's, then cuts."""

    def __init__(self, program: Program, pool: Floats) -> None:
        self.program = program
        self.cuts = pool.transpose(0, 2, 1).reshape(-1, pool.shape[1])
        self.by_realisation: dict[int, LoadedProgram] = {}

    def _load(self, realisation: int) -> LoadedProgram:
        program, size = self.program, self.program.unknowns + 1
        stage = piecewise_program(program.rows[:, :size], program.starts[realisation], program.kinks, program.right)
        stage.gains[size - 1], cut_rows = 1.0, np.zeros((len(self.cuts), size))
        cut_rows[:, : self.cuts.shape[1] - 1], cut_rows[:, -1] = self.cuts[:, :-1], -1.0
        return LoadedProgram(stage.with_rows(cut_rows, -self.cuts[:, -1], np.full(len(self.cuts), np.inf)))

    def solve(self, stocks: Floats, outcome: int, answers: Answers, case: int) -> None:
        program, count, realisation = self.program, len(self.program.rows), int(self.program.realisation_of[outcome])
        if realisation not in self.by_realisation:
            self.by_realisation[realisation] = self._load(realisation)
        loaded, starts = self.by_realisation[realisation], program.starts[realisation]
        offsets, stock_matrix = program.offsets[outcome, :count], program.stock_matrix[0, :, :count]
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
        multipliers[:unknowns] = -multipliers[unknowns:] @ program.rows[unknowns:, :unknowns]
        multipliers[: len(stocks)] -= mix[:-1]
        points = slice(starts[0], starts[-1])
        tilted = program.gains[points] - multipliers.repeat(np.diff(starts)) * program.kinks[points]
        intercept = np.maximum.reduceat(tilted, starts[:-1] - starts[0]).sum() + multipliers @ offsets + mix[-1]
        answers.after[case], answers.mixes[case] = columns[: len(stocks)], mix
        answers.multipliers[case] = multipliers[: answers.multipliers.shape[1]]
        activities = program.rows[:, :unknowns] @ columns[:unknowns] + offsets + stocks @ stock_matrix
        answers.activities[case] = activities[: answers.activities.shape[1]]
        answers.cuts[case] = np.append(stock_matrix @ multipliers, intercept)
