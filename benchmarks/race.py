"""SDDPc against novomodelo, each on one thread: the time to the peer's bound, and the gaps at equal time."""

import json
import math
import os
import resource
import shutil
import statistics
import subprocess
import sys
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from benchmarks.harness import OUTPUTS, Row, side_by_side
from benchmarks.synthetic_nation import written_nation
from headrace_plugins.simulators.course import NORMAL_95

PEER = Path(__file__).parent / "peer"
PEER_PACKAGES = ("novomodelo-python==0.23.2", "pyarrow", "numpy", "pyyaml")
SEEDS = 3


class Race(NamedTuple):
    source: Path
    iterations: int  # of the peer
    within: float  # the share of its last bound by which ours may fall short
    scenarios: int
    slowest: int  # times sooner; our run is stopped there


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


def _peer(python: str, race: Race) -> Row:
    script = "novomodelo_run.py" if race.source.stem.startswith("linear") else "novomodelo_network.py"
    words = [
        python,
        str(PEER / script),
        str(race.source),
        f"--iterations={race.iterations}",
        f"--scenarios={race.scenarios}",
    ]
    log = json.loads(subprocess.run(words, capture_output=True, check=True).stdout)
    peak, last = round(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / 1000), log["bound"][-1]
    goal = last + race.within * abs(last)
    near = next(seconds for seconds, bound in zip(log["seconds"], log["bound"]) if bound <= goal)
    gap = _gap(last, log["value"], NORMAL_95 * log["spread"] / math.sqrt(race.scenarios))
    return {"goal": goal, "seconds": log["seconds"][-1], "near": near, "gap": gap, "peak_MB": peak}


def _gap(bound: float, value: float, half_width: float) -> str:
    return f"{100 * (bound - value) / abs(bound):.2f} ± {100 * half_width / abs(bound):.2f}"


def _solved(model: Any, seconds: float, seed: int = 0) -> Any:
    import headrace

    return headrace.solve(model, "sddpc", seed=seed, n_jobs=1, iterations=10**9, tolerance=0, time_limit=seconds)


def _time_to(source: Path, goal: float, limit: float) -> Row:
    import headrace

    model = headrace.load(source)
    times = [_solved(model, limit, seed).convergence().query(f"bound <= {goal}").seconds.min() for seed in range(SEEDS)]
    return {"seconds": statistics.median(math.inf if math.isnan(seconds) else seconds for seconds in times)}


def _relaxed_value(plan: Any, scenarios: int) -> tuple[float, float]:
    """Of a valley's cuts with releases of any size, which the peer has too. Also half its interval."""
    import numpy as np

    from headrace_plugins.solvers.sddp.lattice.graph import LatticeGraph
    from headrace_plugins.solvers.sddp.passes import PythonPasses

    graph, cuts = LatticeGraph(plan.model, "simplex", 0, plan.policy.arrays()), plan.policy.cuts
    paths = graph.paths_from_start(np.random.default_rng(0).random((plan.model.horizon, scenarios)))
    PythonPasses(graph).follow(paths, dict(enumerate([*cuts, 0 * cuts[0][:1]])))
    totals = graph.totals(paths)
    return float(totals.mean()), float(NORMAL_95 * totals.std() / math.sqrt(scenarios))


def _gap_after(race: Race, seconds: float) -> Row:
    import headrace

    plan = _solved(headrace.load(race.source), seconds)
    if not plan.model.outlook.is_continuous:
        return {"gap": _gap(plan.bound, *_relaxed_value(plan, race.scenarios))}
    score = plan.simulate(race.scenarios, n_jobs=1)
    return {"gap": _gap(plan.bound, score.value, score.value_ci95)}


def _races(network: str | None) -> list[Race]:
    nation = Race(Path(network or written_nation(OUTPUTS)), 100, 0.0, 500, 10)
    if network:
        return [nation]
    valleys = [Race(PEER / f"linear_{dams}.yaml", 500, 1e-4, 2000, 15) for dams in (4, 12, 30)]
    brazil = Race(Path(__file__).parents[1] / "conf/networks/brazil.yaml", 200, 1e-3, 500, 40)
    return [nation, *valleys, brazil, *(Race(PEER / f"grid_{lakes}.yaml", 200, 1e-3, 1000, 15) for lakes in (12, 36))]


def peer(network: str | None = None) -> Iterator[Row]:
    """Seconds on one thread to come near novomodelo's last bound, and each side's gap in % after the peer's seconds."""
    python = _peer_python()
    for race in _races(network):
        (theirs,) = side_by_side(partial(_peer, python, race), repeats=1)
        (ours,) = side_by_side(partial(_time_to, race.source, theirs["goal"], theirs["seconds"] / race.slowest))
        (at_length,) = side_by_side(partial(_gap_after, race, theirs["seconds"]), repeats=1)
        yield {
            "problem": race.source.stem,
            "peer_s": theirs["seconds"],
            "sddpc_s": ours["seconds"],
            "ratio": round(theirs["seconds"] / ours["seconds"], 1),
            "ratio_at_equal_bound": round(theirs["near"] / ours["seconds"], 1),
            "peer_gap": theirs["gap"],
            "sddpc_gap": at_length["gap"],
            "peer_MB": theirs["peak_MB"],
            "sddpc_MB": at_length["peak_MB"],
        }
