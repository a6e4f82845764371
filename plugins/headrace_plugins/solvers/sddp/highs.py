"""Stage programs solved by HiGHS, warm-started: a selectable back end, and the fall-back of our own simplex."""

from typing import Any

import numpy as np

from headrace.base.arrays import Floats
from headrace.base.errors import HeadraceError
from headrace.plans.foresight import segment_columns
from headrace_plugins.solvers.sddp.programs import Program
from headrace_plugins.solvers.sddp.simplex import Answers


class HighsStage:
    """Columns: the variables, the future value, and each segment of each row's gain. Rows: the program's, then cuts."""

    def __init__(self, program: Program, pool: Floats) -> None:
        self.program = program
        self.cuts = pool.transpose(0, 2, 1).reshape(-1, pool.shape[1])
        self.by_shape: dict[int, Any] = {}

    def _build(self, shape: int) -> Any:
        import highspy
        from scipy import sparse

        program, stocks = self.program, self.cuts.shape[1] - 1
        starts, size, count = program.starts[shape], program.unknowns + 1, len(program.rows)
        segments, filling = segment_columns(starts)
        cut_rows = np.zeros((len(self.cuts), size))
        cut_rows[:, :stocks], cut_rows[:, -1] = self.cuts[:, :-1], -1.0
        matrix = sparse.block_array(
            [[sparse.coo_array(program.rows[:, :size]), filling], [sparse.coo_array(cut_rows), None]], format="csr"
        )
        highs = highspy.Highs()
        for option, value in {"output_flag": False, "threads": 1, "presolve": "off"}.items():
            highs.setOptionValue(option, value)
        costs = -np.concatenate([np.zeros(size - 1), [1.0], program.right[segments]])
        lower = np.concatenate([np.full(size, -np.inf), np.zeros(len(segments))])
        upper = np.concatenate([np.full(size, np.inf), program.kinks[segments + 1] - program.kinks[segments]])
        highs.addCols(len(costs), costs, lower, upper, 0, [], [], [])
        floors = np.concatenate([np.zeros(count), -self.cuts[:, -1]])
        ceilings = np.concatenate([np.zeros(count), np.full(len(self.cuts), np.inf)])
        highs.addRows(len(floors), floors, ceilings, matrix.nnz, matrix.indptr, matrix.indices, matrix.data)
        return highs

    def solve(self, stocks: Floats, outcome: int, answers: Answers, case: int) -> None:
        program, count, shape = self.program, len(self.program.rows), int(self.program.shape_of[outcome])
        if shape not in self.by_shape:
            self.by_shape[shape] = self._build(shape)
        highs, starts = self.by_shape[shape], program.starts[shape]
        offsets, stock_matrix = program.offsets[outcome, :count], program.stock_matrix[:, :count]
        sides = program.kinks[starts[:-1]] - offsets - stocks @ stock_matrix
        highs.changeRowsBounds(count, np.arange(count, dtype=np.int32), sides, sides)
        highs.run()
        if highs.getModelStatus().name != "kOptimal":
            highs.clearSolver()
            highs.setOptionValue("presolve", "on")
            highs.run()
        if highs.getModelStatus().name != "kOptimal":
            raise HeadraceError(
                f"HiGHS could not solve a stage ({highs.getModelStatus().name}). The gains and penalties may span too "
                "many orders of magnitude: lower the largest, or use solver=dadp."
            )
        solution = highs.getSolution()
        duals = np.array(solution.row_dual)
        # As in the simplex, the cut is rebuilt from the multipliers, and is valid whatever their errors.
        weights, multipliers, unknowns = duals[count:].clip(0), duals[:count], program.unknowns
        mix = weights @ self.cuts / weights.sum()
        multipliers[:unknowns] = -multipliers[unknowns:] @ program.rows[unknowns:, :unknowns]
        multipliers[: len(stocks)] -= mix[:-1]
        own = slice(starts[0], starts[-1])
        tilted = program.gains[own] - multipliers.repeat(np.diff(starts)) * program.kinks[own]
        intercept = np.maximum.reduceat(tilted, starts[:-1] - starts[0]).sum() + multipliers @ offsets + mix[-1]
        answers.after[case], answers.mixes[case] = solution.col_value[: len(stocks)], mix
        answers.multipliers[case] = multipliers[: answers.multipliers.shape[1]]
        answers.cuts[case] = np.append(stock_matrix @ multipliers, intercept)
