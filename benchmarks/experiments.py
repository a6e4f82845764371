"""DADP's information processes side by side, and the value of a policy without sampling."""

from collections.abc import Iterator
from functools import partial
from typing import Any

from benchmarks.harness import Row, side_by_side, solve_and_score

LIMITS = {"academic_4": 3.0, "academic_12": 10.0, "academic_30": 25.0}  # seconds
SCENARIOS = 10_000
TO_THE_LIMIT: Row = {"iterations": 10**9, "tolerance": 0.0, "patience": 10**6, "refine": False}


def _or_refused(*words: Any, **settings: Any) -> Row:
    import headrace

    try:
        return solve_and_score(*words, **settings)
    except headrace.RefusalError:
        return {}


def information() -> Iterator[Row]:
    """Every process under one time limit, in % from SDDPc's policy. `refined` may stop its search early to refine."""
    from headrace.core import registry

    # The fees of `notches` are no information, so they are off but for one row.
    methods = [(name, False) for name in registry.names("information")] + [("learned", True)]
    for valley, limit in LIMITS.items():
        (reference,) = side_by_side(
            partial(solve_and_score, valley, "sddpc", scenarios=SCENARIOS, time_limit=limit), repeats=1
        )
        for name, notches in methods:
            run = partial(_or_refused, valley, "dadp", name, SCENARIOS, time_limit=limit, notches=notches)
            searched, refined = side_by_side(partial(run, **TO_THE_LIMIT), run, repeats=1)
            row: Row = {"valley": valley, "information": name + (" with notches" if notches else "")}
            if "bound" not in searched:
                yield row | {"states": "refused"}
                continue
            figures = {"bound_%": searched["bound"], "policy_%": searched["value"], "refined_%": refined["value"]}
            row |= {"states": searched["information_states"], "iterations": searched["iterations"]}
            row |= {key: round(100 * (figure / reference["value"] - 1), 2) for key, figure in figures.items()}
            yield row | {"searched_s": searched["solve_s"], "refined_s": refined["solve_s"]}
        yield {
            "valley": valley,
            "information": "(SDDPc)",
            "bound_%": round(100 * (reference["bound"] / reference["value"] - 1), 2),
        }


def information_on_parts() -> Iterator[Row]:
    """DADP on the microgrid of 12 houses, within 20 s. The figures are costs."""
    names = ("constant", "dynamic", "mimic", "learned")
    runs = [partial(solve_and_score, "microgrid", "dadp", name, 2000, time_limit=20.0) for name in names]
    for name, figures in zip(names, side_by_side(*runs, repeats=1)):
        shown = {key: figures[key] for key in ("information_states", "bound", "value", "ci95", "solve_s")}
        yield {"information": name, **shown, "gap_%": 100 * figures["gap"]}


def _valued(solver: str, process: str) -> Row:
    import headrace

    plan = headrace.solve(headrace.load("academic_4"), solver, process, n_jobs=2)
    score = plan.simulate(simulator="exact", n_jobs=2)
    return {"seconds": score.seconds, "value": score.value, "bound": plan.bound}


def exact() -> Iterator[Row]:
    """`simulator=exact` on academic_4, on two cores, with its sample of 10,000 scenarios."""
    methods = [
        ("dp", "constant"),
        ("dadp", "constant"),
        ("dadp", "dynamic"),
        ("sddpc", "constant"),
        ("sddpd", "constant"),
    ]
    for (solver, process), figures in zip(
        methods, side_by_side(*(partial(_valued, *one) for one in methods), repeats=1)
    ):
        yield {"policy": f"{solver} {process}" if solver == "dadp" else solver, **figures}
