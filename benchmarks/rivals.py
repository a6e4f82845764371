"""Headrace against a peer, against HiGHS, and against plain enumeration."""

import json
import os
import resource
import shutil
import statistics
import subprocess
import sys
import time
from collections.abc import Iterator
from functools import partial
from pathlib import Path

from benchmarks.harness import REPEATS, Row, side_by_side, solve_and_score

PEER = Path(__file__).parent / "peer"
PEER_PACKAGES = ("novomodelo-python==0.23.2", "pyarrow", "numpy", "pyyaml")


def _peer_python() -> str:
    """`PEER_PYTHON`, or an environment under outputs/ that is made from `python3.12`."""
    if given := os.environ.get("PEER_PYTHON"):
        return given
    python = Path("outputs/peer/bin/python")
    if not python.exists():
        maker = shutil.which("python3.12")
        if maker is None or subprocess.run([maker, "-m", "venv", "outputs/peer"]).returncode:
            sys.exit(f"The peer needs python3.12 on the PATH, or PEER_PYTHON with: {' '.join(PEER_PACKAGES)}")
    subprocess.run([python, "-m", "pip", "install", "-q", *PEER_PACKAGES], check=True)
    return str(python)


def _peer(python: str, valley: Path, threads: int) -> Row:
    words = [python, str(PEER / "novomodelo_run.py"), str(valley), "--iterations=500", f"--threads={threads}"]
    log = json.loads(subprocess.run(words, capture_output=True, check=True).stdout)
    peak = round(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / 1000)
    near = next(seconds for seconds, bound in zip(log["seconds"], log["bound"]) if bound <= 1.0001 * log["bound"][-1])
    return {"bound": log["bound"][-1], "seconds": log["seconds"][-1], "near": near, "peak_MB": peak}


def _curve(valley: Path, threads: int) -> Row:
    import headrace

    plan = headrace.solve(headrace.load(valley), "sddpc", n_jobs=threads, iterations=120, tolerance=0)
    return {"curve": list(zip(plan.convergence().seconds, plan.convergence().bound))}


def peer() -> Iterator[Row]:
    """Seconds to come within 0.01% of novomodelo's bound after 500 iterations. It too is that close a little early."""
    python = _peer_python()
    for valley in (PEER / f"linear_{dams}.yaml" for dams in (4, 12, 30)):
        for threads in (1, 2):
            tasks = partial(_peer, python, valley, threads), partial(_curve, valley, threads)
            pairs = [side_by_side(*tasks, repeats=1) for _ in range(REPEATS)]
            ours = statistics.median(
                next(seconds for seconds, bound in ours["curve"] if bound <= 1.0001 * theirs["bound"])
                for theirs, ours in pairs
            )
            whole, near = (statistics.median(theirs[key] for theirs, _ in pairs) for key in ("seconds", "near"))
            yield {
                "valley": valley.stem,
                "threads": threads,
                "peer_s": whole,
                "sddpc_s": ours,
                "ratio": round(whole / ours, 1),
                "ratio_at_equal_bound": round(near / ours, 1),
                "peer_MB": pairs[0][0]["peak_MB"],
                "sddpc_MB": pairs[0][1]["peak_MB"],
            }


def _stage_solves(name: str, backend: str) -> Row:
    import numpy as np

    import headrace
    from headrace_plugins.solvers.sddp.highs import HighsStage
    from headrace_plugins.solvers.sddp.policy import CutPolicy
    from headrace_plugins.solvers.sddp.stage_solver import StageSolver
    from headrace_plugins.solvers.simplex.pivoting import new_answers
    from headrace_plugins.solvers.simplex.programs import prepare, tiled

    valley, t = headrace.load(name), 5
    policy = headrace.solve(valley, "sddpc", iterations=40).policy
    assert isinstance(policy, CutPolicy)
    assert isinstance(valley, headrace.capabilities.Convex)
    program, pool = prepare(valley.stage_program(t), policy.scaling.scale), tiled(policy.cuts[t])
    points = policy.anchors[t] * np.random.default_rng(0).uniform(0.6, 1.2, (100, len(policy.anchors[t])))
    stocks, outcomes = points.repeat(10, axis=0), np.tile([*range(10), *range(9, -1, -1)], 50)
    if backend == "simplex":
        solver, started = StageSolver(program), time.perf_counter()
        solver.solve(pool, stocks, outcomes)
        return {"us": 1e6 * (time.perf_counter() - started) / len(stocks)}
    highs, answers = HighsStage(program, pool), new_answers(*stocks.shape)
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

    path = Path("outputs/benchmarks/two_stages.json")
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
