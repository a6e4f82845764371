"""The bundled networks: their gaps after a set time, and how well fitted weather foresees the recorded years."""

import time
from collections.abc import Iterator
from functools import partial
from typing import Any

from benchmarks.harness import OUTPUTS, Row, side_by_side

SECONDS = 60
WEATHERS: dict[str, dict[str, Any]] = {
    "independent weeks": {"regimes": 1},
    "one index": {},
    "two indices": {"indices": 2},
    "regimes": {"regimes": 5, "outcomes": 10},
    "autoregressive": {"memory": "autoregressive"},
}


def _solved(name: str, seconds: float, replay: bool = False, **settings: Any) -> Row:
    import headrace
    from headrace.plans.presentation import findings_class

    started = time.perf_counter()
    plan = headrace.solve(network := headrace.load(name, **settings), time_limit=seconds)
    score = plan.simulate()
    row = {"bound": plan.bound, "gap": score.gap, "ci95_share": (score.value_ci95 or 0.0) / abs(score.value)}
    row |= {"simulate_s": score.seconds, "all_s": time.perf_counter() - started}
    if replay and score.simulation.yearly is not None:
        totals = findings_class(network).beside_record(network)["Inflows over the horizon"]
        row |= {"spread": totals["model"][1] / totals["record"][1], "a_year": score.simulation.yearly.mean()}
        for kind, folds in (("in_sample", None), ("five_folds", 5)):
            years = plan.backtest(folds, continuous=True).policy
            row |= {kind: years.mean(), f"{kind}_worst": years.min()}
    return row


def _once(name: str, seconds: float = SECONDS, **settings: Any) -> Row:
    return side_by_side(partial(_solved, name, seconds, **settings), repeats=1)[0]


def _report() -> Row:
    import headrace

    plan, path = (
        headrace.solve(headrace.load("new_zealand", regimes=1), time_limit=20),
        OUTPUTS / "report.html",
    )
    score, started = plan.simulate(100), time.perf_counter()
    plan.report(path, score)
    return {"write_s": time.perf_counter() - started, "MB": path.stat().st_size / 1e6}


def report() -> Iterator[Row]:
    """New Zealand's, with its tables and the import of Matplotlib."""
    yield from side_by_side(_report, repeats=1)


def networks() -> Iterator[Row]:
    """`auto` on every core, and then the default simulation. `all_s` counts loading too."""
    for weather in ("one index", "two indices", "independent weeks"):
        yield {"network": f"new_zealand, {weather}", "seconds": 120} | _once("new_zealand", 120, **WEATHERS[weather])
    for name in ("brazil", "waitaki"):
        yield {"network": name, "seconds": SECONDS} | _once(name)


def droughts() -> Iterator[Row]:
    """New Zealand's 40 recorded years in one run, under a minute's plan for each weather, and for each fold."""
    for weather in ("independent weeks", "one index", "regimes", "autoregressive"):
        yield {"weather": weather} | _once("new_zealand", replay=True, **WEATHERS[weather])
