"""A synthetic record, and a valley that reads it."""

from pathlib import Path

import numpy as np
import pandas as pd
import yaml

import headrace
import networks
from headrace.plans import backtest as backtests
from headrace.plans.presentation import findings_class

DAYS = np.array([31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31])
MONTHS = pd.date_range("2001-01-01", periods=144, freq="MS")
FLOWS = np.random.default_rng(0).gamma(4, 5, (144, 2)).round(2)
RIGHT = FLOWS.reshape(12, 12, 2).mean(axis=0) * DAYS[:, None] * 0.0864


def table(spell=lambda day: f"{day:%Y-%m}", mark=",", decimal=".", header=("month", "Marèges", "Aigle")):
    rows = [[spell(day), *(str(flow).replace(".", decimal) for flow in flows)] for day, flows in zip(MONTHS, FLOWS)]
    return "".join(mark.join(row) + "\n" for row in [header, *rows])


def load(content=None, dams=("Marèges", "Aigle"), horizon=None, prices=50, step=0.01, **inflows):
    if content is not None:
        Path("flows.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
    valley = {
        "volume_step": step,
        "horizon": horizon or {"start": "2027-01-01", "stages": 12, "step": "month"},
        "inflows": {"file": "flows.csv", "unit": "m3/s"} | inflows,
        "prices": prices,
        "dams": [
            {"name": name, "downstream": below, "capacity": 10, "initial": 5, "turbine": {"max_flow": 10, "power": 36}}
            for name, below in zip(dams, [*dams[1:], None])
        ],
    }
    Path("valley.yaml").write_text(yaml.safe_dump(valley))
    return headrace.load("valley.yaml")


def means(valley):
    stages = valley.document()["valley"]["stages"]
    return np.array([sum(o["probability"] * np.array(o["inflow"]) for o in stage["outcomes"]) for stage in stages])


def notes(valley):
    return "\n".join(note.text for note in valley.notes)


def flows(content=None, **settings):
    return means(load(content, dams=["Aigle"], **settings))[:, 0]


def warnings(valley):
    return "\n".join(note.text for note in valley.notes if note.warning)


def lines(spell, header="date,Aigle\n", rows=None):
    return header + "".join(spell(day, flow) + "\n" for day, flow in rows or zip(MONTHS, FLOWS[:, 1]))


def prices(content, settings=None, **horizon):
    Path("prices.csv").write_text(content, encoding="utf-8")
    valley = load(
        table(),
        prices={"file": "prices.csv"} | (settings or {}),
        horizon={"start": "2027-01-01", "stages": 12} | horizon,
    )
    return [valley.signals(t).price[0] for t in range(valley.horizon)]


def listed(name):
    Path("flows.csv").write_text(table())
    valley = "horizon: {start: 01/01/2027, stages: 12}\ninflows: {file: flows.csv, unit: m3/s}\nprices: 1\n"
    Path("valley.yaml").write_text(f"{valley}dams: {{file: {name}}}\n")
    return headrace.load("valley.yaml")


def week(**columns):
    """By hours, from 1 March 2027."""
    return pd.DataFrame({"time": pd.date_range("2027-03-01", periods=168, freq="h")} | columns)


def grid(content=None, stages=1, **keys):
    """A network of weeks from that day, beside `content` as figures.csv."""
    if content is not None:
        text = content if isinstance(content, str) else content.to_csv(index=False)
        Path("figures.csv").write_text(text, encoding="utf-8")
    network = {
        "horizon": {"start": "2027-03-01", "stages": stages, "step": "week"},
        "blocks": {"all": 1},
        "buses": [{"name": "Grid"}],
        "generators": [{"name": "Gas", "bus": "Grid", "capacity": 10_000}],
    }
    return headrace.load(networks.write(network | keys))


def demand(content=None, name="Grid", **settings):
    """Its mean over the week, and the warnings."""
    bus = {"name": name, "unserved_cost": 900, "demand": {"file": "figures.csv"} | settings}
    model = grid(content, buses=[bus], generators=[{"name": "Gas", "bus": name, "capacity": 10_000}])
    return round(model.spec.buses[0].demand[0], 6), warnings(model)


def backtest(plan):
    """With the trajectories, which `Plan.backtest` leaves out."""
    return backtests.backtest(plan, findings_class(plan.model).replay(plan.model, None), None, headrace.Context, None)
