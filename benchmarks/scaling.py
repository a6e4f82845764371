"""Growth with the problem, gains from a second core, and start-up."""

import json
import os
import resource
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import psutil

from benchmarks.harness import Row, iteration_cost, side_by_side

RUN = str(Path(__file__).parent.parent / "run.py")


def growth() -> Iterator[Row]:
    """The cost of an iteration on one core, against a generated valley of 10 dams, 12 stages and 10 outcomes."""
    base = {"dams": 10, "stages": 12, "outcomes": 10}
    problems: dict[str, Row] = {"base": {"generator": base}}
    problems |= {f"10x {key}": {"generator": base | {key: 10 * size}} for key, size in base.items()}
    problems["10x lattice"] = {"generator": base, "volume_step": 0.2}
    run = partial(iteration_cost, "generated")
    methods = {
        "dadp": partial(run, "dadp", iterations=100, refine=False),
        "sddpc": partial(run, "sddpc", iterations=20),
    }
    for solver, method in methods.items():
        found = side_by_side(*(partial(method, problem=problem) for problem in problems.values()))
        costs = [figures["ms"] for figures in found]
        ratios = {name: round(cost / costs[0], 1) for name, cost in list(zip(problems, costs))[1:]}
        yield {
            "solver": solver,
            "base_ms": costs[0],
            **ratios,
            "peak_MB": max(figures["peak_MB"] for figures in found),
        }


def on_cores(count: int, task: Callable[[], Row]) -> Row:
    """Also the share of those cores' time that a virtual machine's host gave to others."""
    chosen = sorted(os.sched_getaffinity(0))[:count]
    os.sched_setaffinity(0, chosen)
    before, started = psutil.cpu_times(percpu=True), time.perf_counter()
    figures = task()
    after, seconds = psutil.cpu_times(percpu=True), time.perf_counter() - started
    return figures | {"stolen": sum(after[core].steal - before[core].steal for core in chosen) / count / seconds}


def two_loops() -> Row:
    started = time.perf_counter()
    for loop in [subprocess.Popen([sys.executable, "-c", "sum(range(300_000_000))"]) for _ in range(2)]:
        loop.wait()
    return {"seconds": time.perf_counter() - started}


def _command(*words: str, cold: bool = False) -> Row:
    with tempfile.TemporaryDirectory() as folder:
        variables = os.environ | ({"NUMBA_CACHE_DIR": folder} if cold else {})
        started = time.perf_counter()
        subprocess.run([sys.executable, RUN, *words], cwd=folder, env=variables, capture_output=True, check=True)
        seconds = time.perf_counter() - started
        results = [json.loads(path.read_text()) for path in Path(folder).glob("outputs/*/result.json")]
    peak = round(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / 1000)
    return {"seconds": seconds, "peak_MB": peak, **(results[0]["seconds"] if results else {})}


def cores() -> Iterator[Row]:
    """Seconds with the process held to one core, and to two. The control shares nothing: it is the machine's best."""
    large = partial(_command, "valley=academic_30", "tracking=none", "report=false")
    solve = partial(large, "simulator.scenarios=0")
    runs: dict[str, tuple[str, Callable[[], Row]]] = {
        "control: two plain loops": ("seconds", two_loops),
        "100,000 scenarios": ("simulate", partial(large, "solver.refine=false", "simulator.scenarios=100000")),
        "sweep of two sddpc jobs": ("seconds", partial(large, "-m", "solver=sddpc", "seed=1,2")),
        "sddpc": ("solve", partial(solve, "solver=sddpc", "solver.iterations=150")),
        "dadp dynamic, refined": ("solve", partial(solve, "information=dynamic", "solver.iterations=200")),
        "dp, academic_4": (
            "solve",
            partial(_command, "solver=dp", "valley=academic_4", "tracking=none", "report=false"),
        ),
    }
    found = side_by_side(*(partial(on_cores, count, task) for _, task in runs.values() for count in (1, 2)))
    for (name, (key, _)), one, two in zip(runs.items(), found[::2], found[1::2]):
        seconds = {"one_core_s": one[key], "two_cores_s": two[key], "ratio": round(one[key] / two[key], 2)}
        yield {"run": name, **seconds, "stolen_of_two_%": round(100 * two["stolen"])}


def startup() -> Iterator[Row]:
    """The whole command on two cores, in a new folder. A cold run has an empty numba cache."""
    runs = {
        "--help": partial(_command, "--help"),
        "dordogne, untracked": partial(_command, "tracking=none"),
        "dordogne, untracked, report=false": partial(_command, "tracking=none", "report=false"),
        "dordogne, tracked in a new store": partial(_command),
        "dordogne, untracked, cold": partial(_command, "tracking=none", cold=True),
        "dordogne by sddpc, untracked, cold": partial(_command, "solver=sddpc", "tracking=none", cold=True),
    }
    _command("tracking=none")
    for name, figures in zip(runs, side_by_side(*(partial(on_cores, 2, run) for run in runs.values()))):
        yield {"run": name, "seconds": figures["seconds"], "peak_MB": figures["peak_MB"]}
