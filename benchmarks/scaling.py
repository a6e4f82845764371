"""Growth with the problem, gains from a second core, and start-up."""

import json
import os
import resource
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from functools import partial
from pathlib import Path

from benchmarks.harness import Row, side_by_side, solve_and_score

RUN = str(Path(__file__).parent.parent / "run.py")


def growth() -> Iterator[Row]:
    """The cost of an iteration on one core, against a generated valley of 10 dams, 12 stages and 10 outcomes."""
    base = {"dams": 10, "stages": 12, "outcomes": 10}
    problems: dict[str, Row] = {"base": {"generator": base}}
    problems |= {f"10x {key}": {"generator": base | {key: 10 * size}} for key, size in base.items()}
    problems["10x lattice"] = {"generator": base, "volume_step": 0.2}
    run = partial(solve_and_score, "generated", n_jobs=1, tolerance=0)
    methods = {
        "dadp": partial(run, "dadp", iterations=100, refine=False),
        "sddpc": partial(run, "sddpc", iterations=20),
    }
    for solver, method in methods.items():
        found = side_by_side(*(partial(method, problem=problem) for problem in problems.values()))
        costs = [own["solve_s"] / own["iterations"] for own in found]
        ratios = {name: round(cost / costs[0], 1) for name, cost in list(zip(problems, costs))[1:]}
        yield {"solver": solver, "base_ms": 1000 * costs[0], **ratios, "peak_MB": max(own["peak_MB"] for own in found)}


def _command(*words: str, cold: bool = False, cores: int = 2) -> Row:
    os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[:cores])
    with tempfile.TemporaryDirectory() as folder:
        variables = os.environ | ({"NUMBA_CACHE_DIR": folder} if cold else {})
        started = time.perf_counter()
        subprocess.run([sys.executable, RUN, *words], cwd=folder, env=variables, capture_output=True, check=True)
        seconds = time.perf_counter() - started
        results = [json.loads(path.read_text()) for path in Path(folder).glob("outputs/*/result.json")]
    peak = round(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / 1000)
    return {"seconds": seconds, "peak_MB": peak, **(results[0]["seconds"] if results else {})}


def cores() -> Iterator[Row]:
    """Seconds with the process held to one core, and to two."""
    quiet = ("tracking=none", "report=false")
    runs = {
        "100,000 scenarios, academic_30": (
            "simulate",
            "valley=academic_30",
            "solver.refine=false",
            "simulator.scenarios=100000",
        ),
        "sweep of two sddpc jobs, academic_30": ("seconds", "-m", "solver=sddpc", "valley=academic_30", "seed=1,2"),
        "sddpc, academic_30": (
            "solve",
            "solver=sddpc",
            "valley=academic_30",
            "solver.iterations=150",
            "simulator.scenarios=0",
        ),
        "dadp dynamic, academic_30": (
            "solve",
            "information=dynamic",
            "valley=academic_30",
            "solver.iterations=200",
            "solver.refine=false",
            "simulator.scenarios=0",
        ),
        "dp, academic_4": ("solve", "solver=dp", "valley=academic_4", "simulator.scenarios=0"),
    }
    for name, (key, *words) in runs.items():
        one, two = (own[key] for own in side_by_side(*(partial(_command, *words, *quiet, cores=n) for n in (1, 2))))
        yield {"run": name, "one_core_s": one, "two_cores_s": two, "ratio": round(one / two, 2)}


def startup() -> Iterator[Row]:
    """The whole command, in a new folder. A cold run has an empty numba cache."""
    runs = {
        "--help": partial(_command, "--help"),
        "dordogne, untracked": partial(_command, "tracking=none"),
        "dordogne, tracked in a new store": partial(_command),
        "dordogne, untracked, cold": partial(_command, "tracking=none", cold=True),
        "dordogne by sddpc, untracked, cold": partial(_command, "solver=sddpc", "tracking=none", cold=True),
    }
    _command("tracking=none")
    for name, own in zip(runs, side_by_side(*runs.values())):
        yield {"run": name, "seconds": own["seconds"], "peak_MB": own["peak_MB"]}
