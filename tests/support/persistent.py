"""A synthetic record whose droughts last, and a lake that reads it."""

from pathlib import Path

import numpy as np
import pandas as pd
import yaml

import headrace

LAKE = {
    "name": "lake",
    "capacity": 400,
    "initial": 200,
    "turbine": {"max_flow": 50, "power": 90},
    "final_value": 20_000,
}


def monthly_flows(years, persistence=0.8):
    random, scores = np.random.default_rng(1), [0.0]
    for _ in range(12 * years):
        scores.append(persistence * scores[-1] + np.sqrt(1 - persistence**2) * random.normal())
    return (30 * (1 + 0.4 * np.cos(np.arange(12 * years) * np.pi / 6)) * np.exp(0.4 * np.array(scores[1:]))).round(2)


def recorded_valley(flows, changes=None, last_year=2026, **settings):
    months = pd.date_range(end=f"{last_year}-12-01", periods=len(flows), freq="MS").strftime("%Y-%m")
    pd.DataFrame({"month": months, "lake": flows}).to_csv("flows.csv", index=False)
    valley = {
        "format": 2,
        "currency": "EUR",
        "volume_step": 4,
        "horizon": {"start": "2027-01-01", "stages": 12},
        "inflows": {"file": "flows.csv", "unit": "m3/s"},
        "prices": [60, 55, 45, 35, 30, 30, 35, 40, 45, 50, 60, 65],
        "dams": [LAKE],
    }
    Path("valley.yaml").write_text(yaml.safe_dump(valley | (changes or {})))
    return headrace.load("valley.yaml", **settings)
