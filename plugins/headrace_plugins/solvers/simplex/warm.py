"""The simplex on one program, for many cases."""

from typing import Any

import numpy as np

from headrace.base.arrays import Floats, Ints
from headrace_plugins.solvers.simplex.basis import PIVOTS, new_basis
from headrace_plugins.solvers.simplex.pivoting import Answers, Cases, Pool, new_answers, solve_cases
from headrace_plugins.solvers.simplex.programs import TILE, Program

_NONE = np.zeros(0)


class WarmSimplex:
    """Keeps its basis from call to call."""

    def __init__(self, program: Program, content: Floats | None = None) -> None:
        self.program, self.basis = program, new_basis(program, content)

    def __reduce__(self) -> tuple[Any, ...]:
        return WarmSimplex, (self.program, self.basis.buffer)

    @property
    def pivots(self) -> int:
        return int(self.basis.counters[PIVOTS])

    def attempt(
        self, pool: Floats, stocks: Floats, outcomes: Ints, anchor: Floats | None, by_row: bool
    ) -> tuple[Answers, int]:
        """Also how many failed. With an `anchor`, no case depends on another; those of one outcome go together."""
        answers, values = (
            new_answers(len(stocks), stocks.shape[1], len(self.program.rows) * by_row),
            np.empty(len(pool) * (TILE + 1)),
        )
        start = (_NONE, _NONE) if anchor is None else (anchor, np.empty_like(self.basis.buffer))
        return answers, solve_cases(
            self.program, self.basis, Pool(pool, values), Cases(stocks, outcomes, *start), answers
        )
