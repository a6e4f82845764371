"""A linear program that stays loaded in HiGHS, so that each solve starts from the basis of the last."""

import os
import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any, Literal, TypeVar

import numpy as np

from headrace.base.arrays import Floats, Ints
from headrace.lp.program import LinearProgram

T = TypeVar("T")
Verdict = Literal["optimal", "infeasible", "unbounded", "unsolved"]

_VERDICTS: dict[str, Verdict] = {"kOptimal": "optimal", "kInfeasible": "infeasible", "kUnbounded": "unbounded"}
_helpers = threading.local()


def in_highs_thread(work: Callable[[], T]) -> T:
    """HiGHS fixes its number of threads once for each thread that calls it, and the caller may use it too."""
    if getattr(_helpers, "process", None) != os.getpid():
        _helpers.process, _helpers.thread = os.getpid(), ThreadPoolExecutor(1)
    return _helpers.thread.submit(work).result()


class LoadedProgram:
    """Solve it only within `in_highs_thread`. HiGHS minimises, so gains and duals change sign at this border."""

    def __init__(self, program: LinearProgram, **options: Any) -> None:
        import highspy

        self.highs, self._constant = highspy.Highs(), program.constant
        for option, value in ({"output_flag": False, "threads": 1, "presolve": "off"} | options).items():
            self.highs.setOptionValue(option, value)
        self.highs.addCols(len(program.gains), -program.gains, program.lower, program.upper, 0, [], [], [])
        self.add_rows(program.matrix, program.row_lower, program.row_upper)

    def add_rows(self, matrix: Any, lower: Floats, upper: Floats) -> None:
        rows = matrix.tocsr()
        self.highs.addRows(len(lower), lower, upper, rows.nnz, rows.indptr, rows.indices, rows.data)

    def set_sides(self, rows: Ints, lower: Floats, upper: Floats) -> None:
        self.highs.changeRowsBounds(len(rows), rows, lower, upper)

    def solve(self) -> Verdict:
        self.highs.run()
        if self.highs.getModelStatus().name != "kOptimal":
            self.highs.clearSolver()
            self.highs.setOptionValue("presolve", "on")
            self.highs.run()
        return _VERDICTS.get(self.highs.getModelStatus().name, "unsolved")

    @property
    def optimum(self) -> float:
        return float(self._constant - self.highs.getObjectiveValue())

    def solution(self) -> tuple[Floats, Floats]:
        """The columns, and how much the optimum rises with the side of each row."""
        found = self.highs.getSolution()
        return np.array(found.col_value), -np.array(found.row_dual)
