"""A nation by plant: the gap in five minutes, and a cluster against threads. Any network can stand in for it."""

import time
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.brazil_plants import written_with_rules
from benchmarks.harness import OUTPUTS, Row, side_by_side
from benchmarks.scaling import on_cores
from benchmarks.synthetic_nation import written_nation

SECONDS = 300
UNTIMED_ITERATIONS, TIMED_ITERATIONS = 4, 16


def _planned(network: str, seconds: float, settings: Row) -> Row:
    import headrace

    headrace.solve(headrace.load(written_nation(OUTPUTS, plants=100, months=2)), "sddpc", forward="plain", iterations=2)
    started = time.perf_counter()
    model, loaded, used = headrace.load(network, **settings), time.perf_counter(), time.process_time()
    plan = headrace.solve(model, time_limit=seconds)
    busy = (time.process_time() - used) / (time.perf_counter() - loaded)
    score, simulated = plan.simulate(), time.perf_counter()
    plan.report(OUTPUTS / "nation.html", score)
    times = {"load_s": loaded - started, "solve_s": plan.seconds, "cores_busy": busy, "simulate_s": score.seconds}
    figures = {"bound": plan.bound, "value": score.value, "ci95": score.value_ci95, "gap": score.gap}
    return times | {"report_s": time.perf_counter() - simulated} | figures | {"end_value": score.simulation.end_value}


def nation(network: str | None = None, seconds: float = SECONDS, **settings: Any) -> Iterator[Row]:
    """`auto` on two cores, then the default simulation and the report. The kernels have been compiled before."""
    run = partial(_planned, network or str(written_nation(OUTPUTS)), seconds, settings)
    yield from side_by_side(partial(on_cores, 2, run), repeats=1)


def _on_cluster(network: str, settings: Row) -> Row:
    from distributed import LocalCluster

    import headrace
    from headrace.plans.solved import run_solver
    from headrace.workers import Workers

    model, found = headrace.load(network, **settings), Row()
    options = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with LocalCluster(**options) as cluster:
        for name, address in (("threads", None), ("cluster", cluster.scheduler_address)):
            with Workers(2, address) as workers:
                solver = headrace.create("solver", "sddpc", iterations=UNTIMED_ITERATIONS + TIMED_ITERATIONS)
                plan = run_solver(model, solver, headrace.Context(workers=workers))
            seconds = plan.iterations[-1].seconds - plan.iterations[UNTIMED_ITERATIONS - 1].seconds
            found |= {f"{name}_s": seconds / TIMED_ITERATIONS, f"{name}_bound": plan.bound}
    return found | {"ratio": round(found["cluster_s"] / found["threads_s"], 2)}


def cluster(network: str | None = None, **settings: Any) -> Iterator[Row]:
    """An iteration of SDDPc on two threads, and on two Dask workers of this machine."""
    (found,) = side_by_side(partial(_on_cluster, network or str(written_nation(OUTPUTS)), settings))
    if found["threads_bound"] != found["cluster_bound"]:
        raise AssertionError(f"the cluster's bound differs: {found}")
    yield found


def _iterated(network: Path, iterations: int) -> Row:
    import headrace
    from headrace.plans.presentation import findings_of

    headrace.solve(headrace.load(written_nation(OUTPUTS, plants=100, months=2)), "sddpc", forward="plain", iterations=2)
    started = time.perf_counter()
    model: Any = headrace.load(network)
    found: Row = {"load_s": time.perf_counter() - started, "rows": len(model.graph.stages[0].row_names)}
    plan = headrace.solve(model, "sddpc", iterations=iterations, tolerance=0)
    found |= {"iteration_s": plan.seconds / iterations, "bound": plan.bound}
    score = plan.simulate(200)
    found |= {"value": score.value, "mean_error_%": None, "worst_month_%": None}
    if model.spec.with_heads:
        errors = np.abs(findings_of(plan, score).summaries["summary_heads"]["planned_above_true_percent"])
        found |= {"mean_error_%": float(errors.mean()), "worst_month_%": float(errors.max())}
    return found


def heads(network: str | None = None, iterations: int = 60) -> Iterator[Row]:
    """Brazil with its rules, from the folder `network`: SDDPc on two cores with fixed heads, and with true ones."""
    if network:
        paths = [written_with_rules(Path(network), OUTPUTS / f"brazil_{has}.json", has) for has in (False, True)]
        fixed, true = side_by_side(*(partial(_iterated, path, iterations) for path in paths), repeats=1)
        for name, found in (("fixed", fixed), ("true", true)):
            yield {"heads": name} | found | {"ratio": found["iteration_s"] / fixed["iteration_s"]}
