"""Each measurement runs in a process of its own, so that its peak memory is its own."""

import gc
import multiprocessing
import os
import statistics
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any

Row = dict[str, Any]
OUTPUTS = Path("outputs/benchmarks")
REPEATS = int(os.environ.get("BENCH_REPEATS", "3"))


def _with_peak(task: Callable[[], Row]) -> Row:
    figures = task()
    with open("/proc/self/status") as status:  # unlike getrusage, this does not inherit the parent's peak
        peak = next(int(line.split()[1]) for line in status if line.startswith("VmHWM"))
    return {"peak_MB": round(peak / 1000)} | figures


def _median(figures: list[Any]) -> Any:
    """None stands for a figure that does not apply, such as the gap of an estimate."""
    return None if None in figures else statistics.median_low(figures)


def side_by_side(*tasks: Callable[[], Row], repeats: int = REPEATS) -> list[Row]:
    """Each task's medians. The tasks take turns, so that a noisy minute falls on them all."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), max_tasks_per_child=1) as pool:
        rounds = [[pool.submit(partial(_with_peak, task)).result() for task in tasks] for _ in range(repeats)]
    return [{key: _median([run[key] for run in runs]) for key in runs[0]} for runs in zip(*rounds)]


def solve_and_score(
    source: str,
    solver: str,
    information: str = "constant",
    scenarios: int = 0,
    n_jobs: int = 2,
    problem: Row | None = None,
    **settings: Any,
) -> Row:
    import headrace

    plan = headrace.solve(headrace.load(source, **problem or {}), solver, information, n_jobs=n_jobs, **settings)
    figures: Row = {
        "solve_s": plan.seconds,
        "iterations": len(plan.convergence()),
        "bound": plan.bound,
        **plan.diagnostics,
    }
    figures["bound_kind"] = plan.bound_kind
    if scenarios:
        score = plan.simulate(scenarios, n_jobs=n_jobs)
        figures |= {"simulate_s": score.seconds, "value": score.value, "ci95": score.value_ci95, "gap": score.gap}
    return figures


def iteration_cost(source: str, solver: str, iterations: int, problem: Row | None = None, **settings: Any) -> Row:
    """On one core. A first run takes what a process pays once, which would double the cost of a small model."""
    solve = partial(solve_and_score, source, solver, n_jobs=1, problem=problem, tolerance=0, **settings)
    solve(iterations=1)
    gc.collect()
    figures = solve(iterations=iterations)
    return {"ms": 1000 * figures["solve_s"] / figures["iterations"]}
