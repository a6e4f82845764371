"""One stage's relaxation, solved for many cases by the chosen back end."""

from functools import partial
from typing import Any, Literal

import numpy as np

from headrace.base.arrays import Floats, Ints
from headrace.lp.highs import in_highs_thread
from headrace_plugins.simplex.pivoting import Answers, new_answers
from headrace_plugins.simplex.programs import Program
from headrace_plugins.simplex.warm import WarmSimplex
from headrace_plugins.solvers.sddp.highs import HighsStage

Backend = Literal["simplex", "highs"]


class StageSolver(WarmSimplex):
    """HiGHS takes over where the simplex fails."""

    def __init__(self, program: Program, backend: Backend = "simplex", content: Floats | None = None) -> None:
        super().__init__(program, content)
        self.backend, self.solves, self.fallbacks = backend, 0, 0

    def __reduce__(self) -> tuple[Any, ...]:
        counts = {"solves": self.solves, "fallbacks": self.fallbacks}
        return StageSolver, (self.program, self.backend, self.basis.buffer), counts

    def solve(
        self, pool: Floats, stocks: Floats, outcomes: Ints, anchor: Floats | None = None, by_row: bool = False
    ) -> Answers:
        if self.backend == "simplex":
            answers, failures = self.attempt(pool, stocks, outcomes, anchor, by_row)
            self.fallbacks += failures
        else:
            answers, failures = new_answers(len(stocks), stocks.shape[1], len(self.program.rows) * by_row), len(stocks)
            answers.failed[:] = 1
        if failures:
            in_highs_thread(partial(self._by_highs, pool, stocks, outcomes, anchor is not None, answers))
        self.solves += len(stocks)
        return answers

    def _by_highs(self, pool: Floats, stocks: Floats, outcomes: Ints, afresh: bool, answers: Answers) -> None:
        highs = HighsStage(self.program, pool)
        for case in np.flatnonzero(answers.failed).tolist():
            highs = HighsStage(self.program, pool) if afresh else highs
            highs.solve(stocks[case], outcomes[case], answers, case)
