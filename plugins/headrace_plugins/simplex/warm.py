"""The simplex on one program, for many cases."""

from typing import Any

import numpy as np

from headrace.base.arrays import Floats, Ints
from headrace_plugins.simplex.basis import PIVOTS
from headrace_plugins.simplex.certificate import Answers, new_answers
from headrace_plugins.simplex.factor import new_basis, with_scratch
from headrace_plugins.simplex.pivoting import Cases, Pool, solve_cases
from headrace_plugins.simplex.programs import Program
from headrace_plugins.simplex.tiles import TILE

_NO_ANCHOR = np.zeros(0), np.zeros((0, 0)), np.zeros(0, np.int64)


class WarmSimplex:
    """Keeps its basis from call to call."""

    def __init__(self, program: Program, content: Floats | None = None) -> None:
        self.program, self.basis = program, new_basis(program, content)
        self._anchored: tuple[Floats, Ints] | None = None

    def keep_anchored(self, most_bytes: float) -> None:
        """The bases at the anchor then serve later calls too, whose anchor and pool must be the same."""
        self._anchored = self._room(int(np.clip(most_bytes // self.basis.buffer.nbytes, 1, len(self.program.offsets))))

    def _room(self, count: int) -> tuple[Floats, Ints]:
        return np.empty((count, len(self.basis.buffer))), np.full(count, -1)

    def __reduce__(self) -> tuple[Any, ...]:
        return WarmSimplex, (self.program, self.basis.buffer)

    @property
    def pivots(self) -> int:
        return int(self.basis.counters[PIVOTS])

    def attempt(
        self, pool: Floats, stocks: Floats, outcomes: Ints, anchor: Floats | None, by_row: bool
    ) -> tuple[Answers, int]:
        """Also how many failed. With an `anchor`, no case depends on another; those of one outcome go together."""
        answers = new_answers(len(stocks), stocks.shape[1], self.program.row_count * by_row)
        values, (basis,) = np.empty(len(pool) * (TILE + 1)), with_scratch([self.basis])
        start = _NO_ANCHOR if anchor is None else (anchor, *(self._anchored or self._room(1)))
        return answers, solve_cases(
            self.program, basis, Pool(pool, values, pool[:0]), Cases(stocks, outcomes, *start), answers
        )
