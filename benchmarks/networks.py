"""The bundled networks: their gaps after a set time, and how well fitted weather foresees the recorded years."""

import time
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

from benchmarks.harness import Row, side_by_side

SECONDS = 60


def _solved(name: str, replay: bool, seconds: float = SECONDS, **settings: Any) -> Row:
    import numpy as np

    import headrace

    started = time.perf_counter()
    plan = headrace.solve(network := headrace.load(name, **settings), time_limit=seconds)
    score = plan.simulate()
    row = {"bound": plan.bound, "value": score.value, "ci95": score.value_ci95, "gap": score.gap}
    row["all_s"] = time.perf_counter() - started
    if replay and score.simulation.yearly is not None:
        totals = network.beside_record()["Inflows over the horizon"]  # type: ignore[attr-defined]
        row["spread_over_records"] = totals["model"][1] / totals["record"][1]
        row["years_past_one_in_twenty"] = int(
            (plan.backtest().policy < np.quantile(score.simulation.yearly, 0.05)).sum()
        )
    return row


def _once(name: str, replay: bool, **settings: Any) -> Row:
    return side_by_side(partial(_solved, name, replay, **settings), repeats=1)[0]


def _report() -> Row:
    import headrace

    plan, path = headrace.solve(headrace.load("new_zealand"), time_limit=20), Path("outputs/benchmarks/report.html")
    score, started = plan.simulate(100), time.perf_counter()
    plan.report(path, score)
    return {"write_s": time.perf_counter() - started, "MB": path.stat().st_size / 1e6}


def report() -> Iterator[Row]:
    """New Zealand's, with its tables and the import of Matplotlib."""
    yield from side_by_side(_report, repeats=1)


def networks() -> Iterator[Row]:
    """`auto` for a minute on every core. `all_s` counts loading and simulating too."""
    weathers: dict[str, dict[str, Any]] = {
        "independent weeks": {},
        "regimes": {"regimes": 5, "outcomes": 10},
        "autoregressive": {"memory": "autoregressive"},
    }
    for weather, settings in weathers.items():
        yield {"network": "new_zealand", "weather": weather} | _once("new_zealand", True, **settings)
    yield {"network": "new_zealand", "weather": "independent, two minutes"} | _once("new_zealand", False, seconds=120)
    for name in ("brazil", "waitaki"):
        yield {"network": name} | _once(name, False)
