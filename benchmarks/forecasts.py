"""Replanning the bundled networks. The forecasts are synthetic: the record's own years as members, with some noise."""

import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import yaml

from benchmarks.harness import Row, side_by_side
from headrace.base import bundled

START = "2027-04-05"


def write_forecast(network: str, folder: Path, weeks: int = 8, members: int = 50) -> Path:
    """With dear weeks for a network that has a market, and an outage."""
    content = yaml.safe_load((bundled.path("networks") / f"{network}.yaml").read_text(encoding="utf-8"))
    record = pd.read_csv(bundled.path("networks") / "new_zealand_flows.csv")
    nodes = [node["name"] for node in (*content["lakes"], *content["junctions"])]
    sites = [name for name in nodes if name in record and (content["inflows"].get("columns") or {}).get(name, name)]
    days, random, parts = pd.date_range(START, periods=weeks, freq="7D"), np.random.default_rng(0), []
    for member in range(members):
        flows = record[sites][52 * (member % 40) + 13 :].head(weeks).clip(lower=0)
        parts.append((flows * random.lognormal(0, 0.1)).round(2).set_index(days).assign(member=member + 1))
    pd.concat(parts).rename_axis("date").to_csv(folder / "ensemble.csv")
    pd.DataFrame({"date": days, "price": np.linspace(140, 110, weeks)}).to_csv(folder / "forward.csv", index=False)
    forecast = {
        "format": 3,
        "date": START,
        "volumes": {lake["name"]: "55%" for lake in content["lakes"]},
        "inflows": {"file": "ensemble.csv", "unit": "m3/s"},
        **({"prices": {"file": "forward.csv"}} if "markets" in content else {}),
        "outages": [{"name": "Benmore", "from": "2027-04-12", "to": "2027-04-25", "available": 0.5}],
    }
    (path := folder / "week.yaml").write_text(yaml.safe_dump(forecast), encoding="utf-8")
    return path


def _replan_seconds(folder: Path) -> Row:
    words = ["task=replan", f"policy={folder / 'plan.npz'}", f"forecast={folder / 'week.yaml'}", f"outputs={folder}"]
    started = time.perf_counter()
    subprocess.run([sys.executable, "run.py", *words], check=True, capture_output=True)
    return {"command_s": time.perf_counter() - started}


def replan() -> Iterator[Row]:
    """The whole command, with its report and MLflow, for eight weeks of 50 members."""
    import headrace

    for name, regimes in (("waitaki", 3), ("new_zealand", 1)):
        with tempfile.TemporaryDirectory() as place:
            write_forecast(name, folder := Path(place))
            headrace.solve(headrace.load(name, regimes=regimes), time_limit=30).save(folder / "plan.npz")
            _replan_seconds(folder)  # makes the MLflow store
            yield {"network": name, "command_s": side_by_side(partial(_replan_seconds, folder))[0]["command_s"]}


def _water_values(plan: Any, forecast: Path, seconds: float | None) -> dict[str, Any]:
    """By question: the values, the lows and the highs."""
    column, found = "water_value_per_hm3", {}
    questions: dict[str, Any] = {"stage 1": {"stage": 1}, "stage 4 at 70%": {"stage": 4, "volumes": "70%"}}
    for question, figures in questions.items():
        usual = plan.decide(**figures).query("case == 'usual'").dropna(subset=column)
        found[question] = usual[[column, f"low_{column}", f"high_{column}"]].to_numpy().T
    changes = plan.replan(forecast, time_limit=seconds).changes().query(f"quantity == '{column}'")
    return found | {"replanned": changes[["new_plan", "low", "high"]].to_numpy().T}


def _ranges(network: Any, forecast: Path, long_seconds: float, runs: list[tuple[str, float | None]]) -> Iterator[Row]:
    import headrace

    long = headrace.solve(
        network, "sddpc", seed=99, iterations=10**9, time_limit=long_seconds, tolerance=0, trajectories=16
    )
    right = _water_values(long, forecast, long_seconds / 10)
    for solver, seconds in runs:
        plans = (headrace.solve(network, solver, seed=seed, time_limit=seconds) for seed in range(10))
        seeds = [_water_values(plan, forecast, None) for plan in plans]
        for question, (values, _, _) in right.items():
            _, lows, highs = np.stack([found[question] for found in seeds], axis=1)
            margin = 1e-9 * np.abs(values).max()
            is_held = (lows <= values + margin) & (values - margin <= highs)
            yield {
                "solver": solver,
                "time_limit": seconds,
                "question": question,
                "fewest_seeds_held": int(is_held.sum(axis=0).min()),
                "share_held": float(is_held.mean()),
                "mean_width": float((highs - lows).mean() / np.abs(values).mean()),
            }


def ranges() -> Iterator[Row]:
    """On the Waitaki, where they were tuned: how often a lake's range holds a long solve's value, in ten seeds."""
    import headrace

    with tempfile.TemporaryDirectory() as place:
        forecast = write_forecast("waitaki", Path(place))
        yield from _ranges(
            headrace.load("waitaki", regimes=3), forecast, 300, [("auto", 3), ("sddpc", None), ("auto", 60)]
        )


def ranges_elsewhere() -> Iterator[Row]:
    """The same on grid_12, which played no part in tuning them. Its forecast is lower lakes and an outage."""
    import headrace

    network: Any = headrace.load(Path(__file__).parent / "peer" / "grid_12.yaml")
    plant = next(way.name for way in network.spec.waterways if way.power)
    forecast = {
        "format": 3,
        "stage": 4,
        "stages": 3,
        "volumes": "40%",
        "outages": [{"name": plant, "from": 5, "to": 6}],
    }
    with tempfile.TemporaryDirectory() as place:
        (path := Path(place, "week.yaml")).write_text(yaml.safe_dump(forecast), encoding="utf-8")
        yield from _ranges(network, path, 90, [("auto", 2)])
