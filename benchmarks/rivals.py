"""Headrace against a peer, against HiGHS, and against plain enumeration."""

import json
import math
import os
import resource
import shutil
import statistics
import subprocess
import sys
import time
from collections import Counter
from collections.abc import Iterator
from functools import partial
from pathlib import Path

from benchmarks.harness import Row, side_by_side, solve_and_score

PEER = Path(__file__).parent / "peer"
PEER_PACKAGES = ("novomodelo-python==0.23.2", "pyarrow", "numpy", "pyyaml")
SEEDS = 3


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


def _peer(python: str, source: Path, within: float) -> Row:
    is_valley = source.stem.startswith("linear")
    script, iterations = ("novomodelo_run.py", 500) if is_valley else ("novomodelo_network.py", 200)
    words = [python, str(PEER / script), str(source), f"--iterations={iterations}"]
    log = json.loads(subprocess.run(words, capture_output=True, check=True).stdout)
    peak, goal = round(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / 1000), log["bound"][-1]
    goal += within * abs(goal)
    near = next(seconds for seconds, bound in zip(log["seconds"], log["bound"]) if bound <= goal)
    return {"goal": goal, "seconds": log["seconds"][-1], "near": near, "peak_MB": peak}


def _time_to(source: Path, goal: float, limit: float) -> Row:
    import headrace

    model, times = headrace.load(source), []
    for seed in range(SEEDS):
        plan = headrace.solve(model, "sddpc", seed=seed, n_jobs=1, iterations=10**9, tolerance=0, time_limit=limit)
        times.append(plan.convergence().query(f"bound <= {goal}").seconds.min())
    return {"seconds": statistics.median(seconds if seconds == seconds else math.inf for seconds in times)}


def peer() -> Iterator[Row]:
    """Seconds on one thread to come near novomodelo's last bound. It too is that close a little early."""
    python, brazil = _peer_python(), Path(__file__).parents[1] / "conf/networks/brazil.yaml"
    sources = {PEER / f"linear_{dams}.yaml": 1e-4 for dams in (4, 12, 30)}
    sources |= dict.fromkeys([brazil, PEER / "grid_12.yaml", PEER / "grid_36.yaml"], 1e-3)
    for source, within in sources.items():
        (theirs,) = side_by_side(partial(_peer, python, source, within))
        limit = theirs["seconds"] / (40 if source == brazil else 15)
        (ours,) = side_by_side(partial(_time_to, source, theirs["goal"], limit))
        yield {
            "problem": source.stem,
            "peer_s": theirs["seconds"],
            "sddpc_s": ours["seconds"],
            "ratio": round(theirs["seconds"] / ours["seconds"], 1),
            "ratio_at_equal_bound": round(theirs["near"] / ours["seconds"], 1),
            "peer_MB": theirs["peak_MB"],
            "sddpc_MB": ours["peak_MB"],
        }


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
