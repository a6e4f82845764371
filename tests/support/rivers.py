"""Synthetic records of rivers whose droughts last, and a network that reads them."""

import numpy as np
import pandas as pd

import headrace
from networks import write

GAUGES = ["North", "South", "Weir"]  # lakes first, as a network has them


def flows(years=40, seed=0, last_year=2026, persistence=0.8):
    """In m3/s, by month. Weir lies below North and shares its weather; South has its own."""
    random, scores = np.random.default_rng(seed), [np.zeros(2)]
    for _ in range(12 * years):
        scores.append(persistence * scores[-1] + np.sqrt(1 - persistence**2) * random.normal(size=2))
    logs = 0.4 * np.array(scores[1:])[:, [0, 1, 0]] + 0.1 * random.normal(size=(12 * years, 3))
    seasons = 1 + 0.4 * np.cos(np.arange(12 * years)[:, None] * np.pi / 6 + np.array([0, 2, 0]))
    months = pd.date_range(end=f"{last_year}-12-01", periods=12 * years, freq="MS", name="month")
    return pd.DataFrame(([25, 30, 8] * seasons * np.exp(logs)).round(3), months, GAUGES)


def content(stages=12, repeat=True, start="2027-01-01", **inflows):
    plants = [("North", "Weir"), ("Weir", "sea"), ("South", "sea")]
    return {
        "format": 4,
        "horizon": {"start": start, "stages": stages, "repeat": repeat},
        "interest": 0.5,
        "inflows": {"file": "flows.csv", "unit": "m3/s", "outcomes": 5} | inflows,
        "lakes": [{"name": name, "capacity": 400, "initial": 200} for name in ("North", "South")],
        "junctions": [{"name": "Weir"}],
        "waterways": [
            {"name": f"{name} plant", "from": name, "to": to, "max_flow": 60, "power": 60, "bus": "Town"}
            for name, to in plants
        ],
        "buses": [{"name": "Town", "demand": 125, "unserved_cost": 1000}],
        "generators": [{"name": f"Gas {cost}", "bus": "Town", "capacity": 15, "cost": cost} for cost in (30, 60, 120)],
    }


def network(record=None, changes=None, settings=None, **shape):
    (flows() if record is None else record).to_csv("flows.csv")
    return headrace.load(write(content(**shape) | (changes or {})), **settings or {})
