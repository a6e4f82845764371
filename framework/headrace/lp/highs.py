"""A linear program that stays loaded in HiGHS, so that each solve starts from the basis of the last."""

import os
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from typing import Any, Literal, NamedTuple, TypeVar

import numpy as np

from headrace.base.arrays import Floats, Ints
from headrace.base.errors import HeadraceError
from headrace.lp.program import LinearProgram

T = TypeVar("T")
Verdict = Literal["optimal", "infeasible", "unbounded", "unsolved"]

_THREAD_NAME = "headrace-highs"
_VERDICTS: dict[str, Verdict] = {"kOptimal": "optimal", "kInfeasible": "infeasible", "kUnbounded": "unbounded"}
_LENIENT = {"primal_feasibility_tolerance": 1e-7, "dual_feasibility_tolerance": 1e-7}
_ATTEMPTS: tuple[dict[str, Any], ...] = (
    {},
    {"presolve": "on"},
    {"simplex_strategy": 4},
    _LENIENT | {"presolve": "on"},
    _LENIENT,
)
_ALWAYS = {
    "output_flag": False,
    "threads": 1,
    "presolve": "off",
    # By default HiGHS refuses a large coefficient, drops a small one, and takes a large limit or cost for infinite.
    "large_matrix_value": 1e100,
    "small_matrix_value": 1e-12,
    "infinite_bound": 1e100,
    "infinite_cost": 1e100,
}
STRICT = {
    "primal_feasibility_tolerance": 1e-9,
    "dual_feasibility_tolerance": 1e-9,
    "mip_rel_gap": 1e-9,
    "mip_abs_gap": 1e-9,
    "mip_heuristic_run_feasibility_jump": False,  # on a small stage it takes most of the time
}
_FEASIBLE = 2  # of a solution's status
_STOPPED = ("kOptimal", "kModelEmpty", "kTimeLimit", "kSolutionLimit", "kInterrupt")
_helpers = threading.local()


def in_highs_thread(work: Callable[[], T]) -> T:
    """HiGHS fixes its number of threads once for each thread that calls it, and the caller may use it too."""
    if threading.current_thread().name.startswith(_THREAD_NAME):
        return work()
    if getattr(_helpers, "process", None) != os.getpid():
        _helpers.process, _helpers.thread = os.getpid(), ThreadPoolExecutor(1, _THREAD_NAME)
    return _helpers.thread.submit(work).result()


def _taken(status: Any) -> None:
    """HiGHS leaves out whatever it rejects, and would go on to solve the rest."""
    if status.name == "kError":
        raise HeadraceError(
            "HiGHS rejects a figure of this model as too large. Look for an absurd one, or use larger units."
        )


class Optimum(NamedTuple):
    columns: Floats
    activities: Floats
    duals: Floats  # how much the optimum rises with the side of each row
    reduced_gains: Floats  # and with the bound that each column is at


class LoadedProgram:
    """Solve it only within `in_highs_thread`. HiGHS minimises, so gains and duals change sign at this border."""

    def __init__(self, program: LinearProgram, **options: Any) -> None:
        import highspy

        self.highs, self._constant = highspy.Highs(), program.constant
        self.must_stop: Callable[[], bool] | None = None  # a solve then gives up, and leaves it `unsolved`
        self._set_options(_ALWAYS | options)
        _taken(self.highs.addCols(len(program.gains), -program.gains, program.lower, program.upper, 0, [], [], []))
        self.add_rows(program.matrix, program.row_lower, program.row_upper)

    def _set_options(self, options: dict[str, Any]) -> None:
        for option, value in options.items():
            self.highs.setOptionValue(option, value)

    def add_rows(self, matrix: Any, lower: Floats, upper: Floats) -> None:
        rows = matrix.tocsr()
        _taken(self.highs.addRows(len(lower), lower, upper, rows.nnz, rows.indptr, rows.indices, rows.data))

    def set_sides(self, rows: Ints, lower: Floats, upper: Floats) -> None:
        _taken(self.highs.changeRowsBounds(len(rows), rows, lower, upper))

    def set_bounds(self, columns: Ints, lower: Floats, upper: Floats) -> None:
        _taken(self.highs.changeColsBounds(len(columns), columns, lower, upper))

    def set_gains(self, columns: Ints, gains: Floats) -> None:
        _taken(self.highs.changeColsCost(len(columns), columns, -gains))

    def set_coefficients(self, rows: Ints, columns: Ints, values: Floats) -> None:
        for entry in zip(rows.tolist(), columns.tolist(), values.tolist()):
            _taken(self.highs.changeCoeff(*entry))

    def set_integers(self, columns: Ints) -> None:
        self.highs.changeColsIntegrality(len(columns), columns, np.ones(len(columns), np.uint8))

    def delete_rows(self, rows: Ints) -> None:
        self.highs.deleteRows(len(rows), rows)

    def solve(self, afresh: bool = False) -> Verdict:
        """Any other verdict than `optimal` is checked from a cold start, in other ways."""
        for attempt, options in enumerate(_ATTEMPTS):
            if afresh or attempt:
                self.highs.clearSolver()
            usual = {option: self.highs.getOptionValue(option)[1] for option in options}
            self._set_options(options)
            with self._stopping():
                self.highs.run()
            status = self.highs.getModelStatus().name
            self._set_options(usual)
            if status in _STOPPED:
                break
        return _VERDICTS.get(status, "unsolved")

    @contextmanager
    def _stopping(self) -> Iterator[None]:
        if (must_stop := self.must_stop) is None:
            yield
            return

        def interrupt(event: Any) -> None:
            event.interrupt(must_stop())

        callbacks = self.highs.cbSimplexInterrupt, self.highs.cbIpmInterrupt
        for callback in callbacks:
            callback.subscribe(interrupt)
        try:
            yield
        finally:
            for callback in callbacks:
                callback.unsubscribe(interrupt)

    def search(self, nodes: int, must_stop: Callable[[], bool]) -> tuple[float, Floats | None]:
        """Branch and bound, which ends after so many nodes once it has a point. Returns its bound, and that point."""

        def interrupt(event: Any) -> None:
            progress = event.data_out
            has_point = abs(progress.mip_primal_bound) < 1e99
            event.interrupt(must_stop() or (has_point and progress.mip_node_count >= nodes))

        self.highs.cbMipInterrupt.subscribe(interrupt)
        verdict = self.solve(afresh=True)
        self.highs.cbMipInterrupt.unsubscribe(interrupt)
        info = self.highs.getInfo()
        if verdict == "infeasible" or info.primal_solution_status != _FEASIBLE:
            return -np.inf if verdict == "infeasible" else np.inf, None
        return float(self._constant - info.mip_dual_bound), self.solution().columns

    def solve_once(self) -> Verdict:
        """Where a program may well have no optimum, and missing one costs little."""
        with self._stopping():
            self.highs.run()
        return _VERDICTS.get(self.highs.getModelStatus().name, "unsolved")

    @property
    def was_stopped(self) -> bool:
        return bool(self.highs.getModelStatus().name == "kInterrupt")

    @property
    def optimum(self) -> float:
        return float(self._constant - self.highs.getObjectiveValue())

    def solution(self) -> Optimum:
        found = self.highs.getSolution()
        columns, activities = np.array(found.col_value), np.array(found.row_value)
        return Optimum(columns, activities, -np.array(found.row_dual), -np.array(found.col_dual))
