"""SDDPc on two cores and on a cluster, with a plugin's part, on ever larger networks, and on a large valley."""

import json
import tempfile
import time
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import yaml

import headrace
from benchmarks.harness import Row, side_by_side, solve_and_score
from benchmarks.rivals import PEER
from benchmarks.scaling import on_cores, two_loops
from headrace.sddp import ForwardPass, Passes, Paths


def threads() -> Iterator[Row]:
    """Seconds held to one core, and to two. The control shares nothing: it is the machine's best."""
    runs: dict[str, Any] = {"control: two plain loops": [two_loops] * 2}
    for name, iterations in (("academic_12", 300), ("new_zealand", 80)):
        weather = {"regimes": 1} if name == "new_zealand" else {}
        solve = partial(solve_and_score, name, "sddpc", problem=weather, iterations=iterations, tolerance=0)
        runs[name] = [partial(solve, n_jobs=count) for count in (1, 2)]
    for name, tasks in runs.items():
        found = side_by_side(*(partial(on_cores, count, task) for count, task in enumerate(tasks, 1)))
        one, two = (figures.get("solve_s") or figures["seconds"] for figures in found)
        yield {"run": name, "one_core_s": one, "two_cores_s": two, "ratio": round(one / two, 2)}


class Stepwise(ForwardPass):
    """The plain forward pass, as a plugin would write it."""

    def follow(self, passes: Passes, paths: Paths) -> None:
        for row, step, node, outcome in paths.steps():
            paths.states[row, step + 1], paths.gains[row, step] = passes.step(node, outcome, paths.states[row, step])


def _with_forward(name: str, iterations: int) -> Row:
    headrace.register("forward", "stepwise", Stepwise)
    return solve_and_score(
        "brazil", "sddpc", scenarios=2000, n_jobs=1, iterations=iterations, tolerance=0, forward=name
    )


def parts() -> Iterator[Row]:
    """SDDPc on Brazil and one core, with the built-in forward pass and with a plugin's that steps from Python."""
    for iterations in (50, 300):
        built_in, plugin = side_by_side(*(partial(_with_forward, name, iterations) for name in ("plain", "stepwise")))
        yield {
            "iterations": iterations,
            "built_in_s": built_in["solve_s"],
            "plugin_s": plugin["solve_s"],
            "ratio": round(plugin["solve_s"] / built_in["solve_s"], 2),
            **{f"{key}_ratio": f"{plugin[key] / built_in[key]:.4f}" for key in ("bound", "value")},
        }


def _grid(lakes: int, folder: Path) -> str:
    """The first rivers of grid_36, with their share of its demand and its generators."""
    grid = yaml.safe_load((PEER / "grid_36.yaml").read_text())
    names, share = {lake["name"] for lake in grid["lakes"][:lakes]}, lakes / len(grid["lakes"])
    grid |= {"lakes": grid["lakes"][:lakes], "waterways": [way for way in grid["waterways"] if way["from"] in names]}
    for bus in grid["buses"]:
        bus["demand"] = {block: [share * figure for figure in figures] for block, figures in bus["demand"].items()}
    for generator in grid["generators"]:
        generator["capacity"] *= share
    for outcome in (outcome for stage in grid["stages"] for outcome in stage["outcomes"]):
        outcome["inflow"] = {name: flow for name, flow in outcome["inflow"].items() if name in names}
    (folder / f"{lakes}.json").write_text(json.dumps(grid))
    return str(folder / f"{lakes}.json")


def lakes() -> Iterator[Row]:
    """The cost of an iteration on one core, for nine times the lakes of a network."""
    with tempfile.TemporaryDirectory() as folder:
        solve = partial(solve_and_score, solver="sddpc", n_jobs=1, iterations=15, tolerance=0)
        few, many = side_by_side(*(partial(solve, _grid(count, Path(folder))) for count in (4, 36)))
    costs = [1000 * figures["solve_s"] / figures["iterations"] for figures in (few, many)]
    yield {"4_lakes_ms": costs[0], "36_lakes_ms": costs[1], "ratio": round(costs[1] / costs[0], 1)}


def _on_cluster(iterations: int) -> Row:
    from distributed import LocalCluster

    from headrace.plans.solved import run_solver
    from headrace.workers import Workers

    network, found = headrace.load("new_zealand", regimes=1), Row()
    options = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with LocalCluster(**options) as cluster:
        for name, address in (("threads", None), ("cluster", cluster.scheduler_address)):
            with Workers(2, address) as workers:
                solver = headrace.create("solver", "sddpc", iterations=iterations)
                plan = run_solver(network, solver, headrace.Context(workers=workers))
                found[f"{name}_s"] = (plan.iterations[-1].seconds - plan.iterations[3].seconds) / (iterations - 4)
                found[f"{name}_bound"], started = plan.bound, time.perf_counter()
                if address:
                    for _ in range(10):
                        workers.map([int, int])
    return found | {"empty_trip_s": (time.perf_counter() - started) / 10}


def cluster() -> Iterator[Row]:
    """An iteration on New Zealand, on two threads and on two Dask workers of this machine."""
    (found,) = side_by_side(partial(_on_cluster, 14), repeats=1)
    if found["threads_bound"] != found["cluster_bound"]:
        raise AssertionError(f"the cluster's bound differs: {found}")
    yield found


def scenarios() -> Iterator[Row]:
    """1,000 scenarios of 300 dams under each solver's policy, on two cores; SDDPc has 20 iterations."""
    for solver, iterations in (("sddpc", 20), ("dadp", 100)):
        run = partial(solve_and_score, "generated", solver, scenarios=1000, problem={"generator": {"dams": 300}})
        (found,) = side_by_side(partial(run, iterations=iterations), repeats=1)
        yield {"solver": solver} | {key: found[key] for key in ("solve_s", "simulate_s", "peak_MB")}
