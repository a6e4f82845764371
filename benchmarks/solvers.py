"""Bounds, values and times on the bundled problems."""

from collections.abc import Iterator
from functools import partial

from benchmarks.harness import Row, side_by_side, solve_and_score

ACADEMIC = [f"academic_{dams}" for dams in (4, 6, 8, 10, 12, 14, 18, 20, 25, 30)]


def valleys() -> Iterator[Row]:
    """One run each, on 10,000 common scenarios. The last column is the value against SDDPc's."""
    for valley in ["dordogne", "vicdessos", *ACADEMIC]:
        run = partial(solve_and_score, valley, scenarios=10_000)
        methods = {
            "sddpc": partial(run, "sddpc"),
            "dadp refine=false": partial(run, "dadp", refine=False),
            "dadp": partial(run, "dadp"),
            "dadp dynamic refine=false": partial(run, "dadp", "dynamic", refine=False),
            "dadp dynamic": partial(run, "dadp", "dynamic"),
        }
        if valley in ("dordogne", "vicdessos", "academic_4"):
            methods["dadp window"] = partial(run, "dadp", "window")
            methods["dp"] = partial(run, "dp")
        if valley in ("dordogne", "vicdessos", "academic_4", "academic_12"):
            methods["sddpd"] = partial(run, "sddpd")
        found = side_by_side(*methods.values(), repeats=1)
        for method, figures in zip(methods, found):
            shown = {key: figures[key] for key in ("solve_s", "bound", "value", "ci95")}
            gap = None if figures["gap"] is None else round(100 * figures["gap"], 2)
            against = round(100 * (figures["value"] / found[0]["value"] - 1), 2)
            yield {"valley": valley, "method": method, **shown, "gap_%": gap, "against_%": against}


def speed() -> Iterator[Row]:
    """Default settings on two cores."""
    large = {"generator": {"dams": 300}}
    runs = {
        "dadp, dordogne": partial(solve_and_score, "dordogne", "dadp", scenarios=100_000),
        "dadp, academic_30": partial(solve_and_score, "academic_30", "dadp", scenarios=100_000),
        "dadp dynamic, academic_30": partial(solve_and_score, "academic_30", "dadp", "dynamic", 10_000),
        "dadp, 300 generated dams": partial(solve_and_score, "generated", "dadp", scenarios=1000, problem=large),
        "dp, academic_4": partial(solve_and_score, "academic_4", "dp", scenarios=10_000),
        "sddpc, academic_30": partial(solve_and_score, "academic_30", "sddpc", scenarios=10_000),
        "sddpd, dordogne": partial(solve_and_score, "dordogne", "sddpd", scenarios=10_000),
        "sddpd, academic_12": partial(solve_and_score, "academic_12", "sddpd", scenarios=1000),
    }
    for (name, run), figures in zip(runs.items(), side_by_side(*runs.values())):
        ended = figures.get("searches") and round(
            100 * figures["searches_ended_by_node_limit"] / figures["searches"], 2
        )
        scenarios = run.keywords.get("scenarios") or run.args[-1]
        gap = None if figures["gap"] is None else round(100 * figures["gap"], 2)
        shown = {key: figures[key] for key in ("simulate_s", "peak_MB")}
        yield {
            "run": name,
            "solve_s": figures["solve_s"],
            "scenarios": scenarios,
            **shown,
            "gap_%": gap,
            "unproven_%": ended,
        }


def hydrothermal() -> Iterator[Row]:
    """A generated system of 100 reservoirs; one run each, on 4,000 common scenarios."""
    problem = {"model": "hydrothermal", "generator": {"reservoirs": 100}}
    methods = [("sddpc", "constant"), ("dadp", "constant"), ("dadp", "window"), ("dadp", "dynamic")]
    tasks = [partial(solve_and_score, "generated", *method, 4000, problem=problem) for method in methods]
    for (solver, information), figures in zip(methods, side_by_side(*tasks, repeats=1)):
        shown = {key: figures[key] for key in ("solve_s", "bound", "value", "ci95")}
        yield {
            "method": solver + (f" {information}" if solver == "dadp" else ""),
            **shown,
            "gap_%": round(100 * figures["gap"], 1),
        }
