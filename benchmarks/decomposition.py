"""Decomposition against SDDPc at equal time, its growth with the parts, and the coordinators against each other."""

import contextlib
from collections.abc import Iterator
from functools import partial

from benchmarks.harness import Row, side_by_side, solve_and_score
from benchmarks.race import PEER
from benchmarks.solvers import ACADEMIC

SECONDS = {3: 5, 12: 5, 48: 15, 192: 40}  # by the number of houses
COORDINATORS = ("bundle", "lbfgs", "cg", "uzawa")


def _microgrid(houses: int) -> Row:
    return {"source": "microgrid", "problem": {"parameters": {"houses": houses}}}


def decomposition() -> Iterator[Row]:
    """Each solver has the same time limit on two cores, and the same scenarios; one run each."""
    problems: dict[str, Row] = {
        f"{houses} houses": _microgrid(houses) | {"time_limit": limit} for houses, limit in SECONDS.items()
    }
    problems["grid_36"] = {"source": str(PEER / "grid_36.yaml"), "time_limit": 15}
    for name, problem in problems.items():
        scenarios = 200 if name in ("192 houses", "grid_36") else 1000
        for solver in ("dadp", "resource", "sddpc"):
            run = partial(solve_and_score, solver=solver, scenarios=scenarios, iterations=10**9, **problem)
            (found,) = side_by_side(run, repeats=1)
            shown = {key: found[key] for key in ("solve_s", "simulate_s", "bound", "bound_kind", "value", "ci95")}
            yield {"problem": name, "solver": solver, **shown, "gap_%": found["gap"] and round(100 * found["gap"], 1)}


def _iteration(solver: str, houses: int) -> Row:
    import headrace

    microgrid = headrace.load("microgrid", parameters={"houses": houses})
    seconds = headrace.solve(microgrid, solver, n_jobs=1, iterations=30, refine=False).convergence().seconds
    return {"ms": 1000 * (seconds.iloc[-1] - seconds.iloc[0]) / (len(seconds) - 1)}


def houses() -> Iterator[Row]:
    """The cost of an iteration on one core, for ten times the houses."""
    for solver in ("dadp", "resource"):
        few, many = side_by_side(*(partial(_iteration, solver, count) for count in (19, 190)))
        yield {
            "solver": solver,
            "19_houses_ms": few["ms"],
            "190_houses_ms": many["ms"],
            "ratio": many["ms"] / few["ms"],
        }


def _coordinated(valley: str) -> Row:
    import headrace

    model, found = headrace.load(valley), {}
    for name in COORDINATORS:
        plan = headrace.solve(model, "dadp", n_jobs=1, coordinator=name, refine=False)
        found[name] = plan.convergence()[["seconds", "bound"]].to_numpy()
    best, row = min(curve[-1, 1] for curve in found.values()), Row()
    for name, curve in found.items():
        row |= {f"{name}_above_%": 100 * (curve[-1, 1] / best - 1), f"{name}_s": curve[-1, 0], f"{name}_near_s": None}
        with contextlib.suppress(IndexError):
            row[f"{name}_near_s"] = curve[curve[:, 1] <= 1.0005 * best][0, 0]
    return row


def coordinators() -> Iterator[Row]:
    """Default limits, on one core: how far each ends above the best bound, when, and when it came within 0.05%."""
    for valley in ["dordogne", "vicdessos", *ACADEMIC]:
        (found,) = side_by_side(partial(_coordinated, valley), repeats=1)
        yield {"valley": valley} | {key: figure for key, figure in found.items() if key != "peak_MB"}
