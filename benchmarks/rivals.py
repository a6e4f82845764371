"""Headrace against HiGHS, and against plain enumeration."""

import json
import time
from collections import Counter
from collections.abc import Iterator
from functools import partial

from benchmarks.harness import OUTPUTS, Row, side_by_side, solve_and_score


def _stage_solves(name: str, backend: str) -> Row:
    import numpy as np

    import headrace
    from headrace_plugins.simplex.programs import prepare
    from headrace_plugins.solvers.sddp.lattice.policy import CutPolicy
    from headrace_plugins.stages.piecewise_stage import HighsStage, PiecewiseOpenings

    valley, t = headrace.load(name), 5
    policy = headrace.solve(valley, "sddpc", iterations=40).policy
    assert isinstance(policy, CutPolicy)
    assert isinstance(valley, headrace.capabilities.Convex)
    program, cuts = prepare(valley.stage_program(t), policy.scaling.scale), policy.cuts[t]
    points = policy.anchors[t] * np.random.default_rng(0).uniform(0.6, 1.2, (100, len(policy.anchors[t])))
    stocks, outcomes = points.repeat(10, axis=0), np.tile([*range(10), *range(9, -1, -1)], 50)
    solver, started = PiecewiseOpenings(program, "simplex", np.zeros(10)).solver(t, Counter()), time.perf_counter()
    answers = solver.relaxed(cuts, stocks, outcomes)
    if backend == "simplex":
        return {"us": 1e6 * (time.perf_counter() - started) / len(stocks)}
    highs = HighsStage(program, cuts)
    for case, outcome in enumerate(outcomes):
        highs.solve(stocks[case], outcome, answers, case)
    return {"us": 1e6 * highs.by_realisation[0].highs.getRunTime() / len(stocks)}


def simplex() -> Iterator[Row]:
    """Microseconds for one stage problem, warm-started. HiGHS's is its own clock, without Python's share."""
    for name in ("academic_4", "dordogne", "academic_12", "academic_30"):
        ours, highs = side_by_side(*(partial(_stage_solves, name, backend) for backend in ("simplex", "highs")))
        yield {
            "valley": name,
            "highs_us": highs["us"],
            "simplex_us": ours["us"],
            "ratio": round(highs["us"] / ours["us"]),
        }


def dp() -> Iterator[Row]:
    """The last two stages of academic_4, on one core."""
    from benchmarks.enumeration import enumerate_chain, two_stages

    path = OUTPUTS / "two_stages.json"
    path.write_text(json.dumps(two_stages()))
    ours, plain = side_by_side(partial(solve_and_score, str(path), "dp", n_jobs=1), enumerate_chain)
    if abs(ours["bound"] - plain["bound"]) > 1e-9 * abs(plain["bound"]):
        raise AssertionError(f"DP found {ours['bound']}, and enumeration {plain['bound']}")
    yield {
        "enumeration_s": plain["solve_s"],
        "dp_s": ours["solve_s"],
        "ratio": round(plain["solve_s"] / ours["solve_s"]),
        "enumeration_MB": plain["peak_MB"],
        "dp_MB": ours["peak_MB"],
    }
