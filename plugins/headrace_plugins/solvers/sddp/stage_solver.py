"""One stage's relaxation, solved for many cases by the chosen back end."""

from functools import partial
from typing import Any, Literal

import numpy as np

from headrace.base.arrays import Floats, Ints
from headrace.lp.highs import in_highs_thread
from headrace_plugins.solvers.sddp.highs import HighsStage
from headrace_plugins.solvers.simplex.basis import PIVOTS, new_basis
from headrace_plugins.solvers.simplex.pivoting import Answers, Cases, Pool, new_answers, solve_cases
from headrace_plugins.solvers.simplex.programs import TILE, Program

Backend = Literal["simplex", "highs"]
_NONE = np.zeros(0)


class StageSolver:
    """Keeps its basis from call to call."""

    def __init__(self, program: Program, backend: Backend = "simplex", content: Floats | None = None) -> None:
        self.program, self.backend, self.basis = program, backend, new_basis(program, content)
        self.solves = self.fallbacks = 0

    def __reduce__(self) -> tuple[Any, ...]:
        counts = {"solves": self.solves, "fallbacks": self.fallbacks}
        return StageSolver, (self.program, self.backend, self.basis.buffer), counts

    @property
    def pivots(self) -> int:
        return int(self.basis.counters[PIVOTS])

    def solve(
        self, pool: Floats, stocks: Floats, outcomes: Ints, anchor: Floats | None = None, with_multipliers: bool = False
    ) -> Answers:
        """With an `anchor`, no case depends on another; cases with one outcome should then be together."""
        answers, failures = (
            new_answers(len(stocks), stocks.shape[1], len(self.program.rows) * with_multipliers),
            len(stocks),
        )
        if self.backend == "simplex":
            values = np.empty(len(pool) * (TILE + 1))
            start = (_NONE, _NONE) if anchor is None else (anchor, np.empty_like(self.basis.buffer))
            failures = solve_cases(
                self.program, self.basis, Pool(pool, values), Cases(stocks, outcomes, *start), answers
            )
            self.fallbacks += failures
        else:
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
