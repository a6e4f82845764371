"""SDDPc on two cores, with a plugin's part, on ever larger networks, and on a large valley."""

import json
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import yaml

import headrace
from benchmarks.harness import OUTPUTS, Row, iteration_cost, side_by_side, solve_and_score
from benchmarks.race import PEER
from benchmarks.scaling import on_cores, two_loops
from benchmarks.synthetic_nation import written_nation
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
    """The first rivers of grid_36, and then those again, with their share of its demand and its generators."""
    grid = yaml.safe_load((PEER / "grid_36.yaml").read_text())
    known, share = len(grid["lakes"]), lakes / len(grid["lakes"])

    def named(name: str, k: int) -> str:
        return name if k < known or name == "sea" else f"{name} again"

    def repeated(parts: list[Row], *keys: str) -> list[Row]:
        copies = enumerate((2 * parts)[:lakes])
        return [part | {key: named(part[key], k) for key in keys if key in part} for k, part in copies]

    originals = [lake["name"] for lake in (2 * grid["lakes"])[:lakes]]
    grid |= {"lakes": repeated(grid["lakes"], "name"), "waterways": repeated(grid["waterways"], "name", "from", "to")}
    for bus in grid["buses"]:
        bus["demand"] = {block: [share * figure for figure in figures] for block, figures in bus["demand"].items()}
    for generator in grid["generators"]:
        generator["capacity"] *= share
    for outcome in (outcome for stage in grid["stages"] for outcome in stage["outcomes"]):
        outcome["inflow"] = {named(name, k): outcome["inflow"][name] for k, name in enumerate(originals)}
    (folder / f"{lakes}.json").write_text(json.dumps(grid))
    return str(folder / f"{lakes}.json")


def lakes() -> Iterator[Row]:
    """The cost of an iteration on one core, for ten times the lakes of a network."""
    solve = partial(iteration_cost, solver="sddpc", iterations=15)
    pairs = {
        "grid, 4 and 40 lakes": [_grid(count, OUTPUTS) for count in (4, 40)],
        "nation, 15 and 150 plants": [str(written_nation(OUTPUTS, plants=count)) for count in (15, 150)],
    }
    for name, pair in pairs.items():
        found = side_by_side(*(partial(solve, source) for source in pair))
        few, many = (figures["ms"] for figures in found)
        yield {"networks": name, "small_ms": few, "large_ms": many, "ratio": round(many / few, 1)}


def scenarios() -> Iterator[Row]:
    """1,000 scenarios of 300 dams under each solver's policy, on two cores; SDDPc has 20 iterations."""
    for solver, iterations in (("sddpc", 20), ("dadp", 100)):
        run = partial(solve_and_score, "generated", solver, scenarios=1000, problem={"generator": {"dams": 300}})
        (found,) = side_by_side(partial(run, iterations=iterations), repeats=1)
        yield {"solver": solver} | {key: found[key] for key in ("solve_s", "simulate_s", "peak_MB")}
