"""Declared problems: how soon one is built, and how fast a stage is solved."""

import runpy
import time
from collections import Counter
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from benchmarks.harness import Row, side_by_side

if TYPE_CHECKING:
    from headrace_plugins.stages.node_solver import Backend

BRAZIL = str(Path(__file__).parents[1] / "examples" / "brazil.py")
POINTS = 40


def _brazil(backend: "Backend") -> Row:
    import numpy as np

    import headrace
    from headrace.lp.highs import in_highs_thread
    from headrace_plugins.solvers.sddp.problem.scaled import ScaledProblem
    from headrace_plugins.stages.loaded_stage import LoadedStage

    build, started = runpy.run_path(BRAZIL)["brazil"], time.perf_counter()
    problem = build(stages=120)
    figures, node = {"build_s": time.perf_counter() - started}, 60
    plan = headrace.solve(problem, "sddpc", iterations=40, trajectories=2, n_jobs=1)
    rows = plan.simulate(POINTS, n_jobs=1).trajectories()
    graph = ScaledProblem(problem, backend, 0)
    cuts = graph.scaled.scaled_cuts(plan.policy.cuts_by_node()[node])  # type: ignore[attr-defined]
    points, solver = rows[rows.stage == node][problem.graph.state_names].to_numpy(), graph.new_solvers(Counter())[node]
    order = solver.openings.order
    states = (points / graph.scaled.states).repeat(len(order), axis=0)
    outcomes = np.tile([*order, *order[::-1]], POINTS // 2)
    if backend == "simplex":
        solver.relaxed(cuts, states[:1], outcomes[:1])
        started = time.perf_counter()
        solver.relaxed(cuts, states, outcomes)
        return figures | {"us": 1e6 * (time.perf_counter() - started) / len(states)}
    highs = LoadedStage(solver.openings.stage, solver.openings.numbers, solver.openings.floors)
    highs.set_cuts(cuts)
    in_highs_thread(lambda: [highs.solve(state, outcome, False) for state, outcome in zip(states, outcomes)])
    return figures | {"us": 1e6 * highs.loaded.highs.getRunTime() / len(states)}


def declared() -> Iterator[Row]:
    """Brazil's 120 stages, and one warm solve of stage 61 on one core. HiGHS's time is by its own clock."""
    ours, highs = side_by_side(partial(_brazil, "simplex"), partial(_brazil, "highs"))
    yield {
        "build_s": ours["build_s"],
        "highs_us": highs["us"],
        "simplex_us": ours["us"],
        "ratio": round(highs["us"] / ours["us"]),
    }
