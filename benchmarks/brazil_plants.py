"""Brazil by plant, from lists that stand for its rules by made-up parts, and a table of its plants' polynomials.

The data is not bundled. The folder must hold `network.yaml`, its lists, `flows.csv` and `heads.csv`.
"""

import json
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import yaml
from numpy.polynomial import Polynomial

from headrace.base.arrays import Floats

POINTS = 13  # of a curve
LARGEST_FLOOD = 1.2  # times the gauge's highest month


def _read(path: Path) -> dict[str, dict[str, Any]]:
    def figure(cell: Any) -> Any:
        return json.loads(cell) if str(cell).startswith("[") else pd.to_numeric(cell, errors="coerce").item()

    table = pd.read_csv(path, dtype=str).set_index("name")
    texts = ("from", "to", "spill_to", "bus")
    return {
        str(name): {"name": name} | {key: cell if key in texts else figure(cell) for key, cell in row.dropna().items()}
        for name, row in table.iterrows()
    }


def _curve(plant: Any, prefix: str, at: Floats) -> list[list[float]]:
    """A polynomial turns back beyond the range that it was fitted on, so the curve ends there."""
    levels = Polynomial([plant[f"{prefix}_a{k}"] for k in range(5)])(at)
    count = 1 + int(np.logical_and.accumulate(np.diff(levels) > 0).sum())
    return np.column_stack([at, levels])[:count].round(4).tolist()


def _head(plant: Any, flood: float) -> dict[str, Any]:
    most = LARGEST_FLOOD * max(flood, plant.nominal_flow_m3s) if plant.spill_raises_tailrace else plant.nominal_flow_m3s
    tailwater, is_share = _curve(plant, "tailrace", most * np.linspace(0, 1, POINTS) ** 2), plant.loss_unit == "%"
    return {
        "efficiency": plant.specific_productivity / 0.00981 * (1 - plant.loss / 100 if is_share else 1),
        "tailwater": tailwater if len(tailwater) > 1 else plant.mean_tailrace_m,
        "loss": 0 if is_share else plant.loss,
    }


def _elevation(plant: Any, node: dict[str, Any]) -> Any:
    if "capacity" in node:
        curve = _curve(plant, "level", np.linspace(node["min_volume"], np.max(node["capacity"]), POINTS))
        return curve if len(curve) > 1 else curve[0][1]
    return _curve(plant, "level", np.array([plant.reference_volume_hm3]))[0][1]


def written_with_rules(source: Path, target: Path, has_heads: bool = True) -> Path:
    """Each `X tail`, `X river` and `X losses` becomes fields of X."""
    lakes, junctions, ways = (_read(source / f"{key}.csv") for key in ("lakes", "junctions", "waterways"))
    plants, floods = pd.read_csv(source / "heads.csv").set_index("name"), pd.read_csv(source / "flows.csv").max()
    for name, plant in plants.iterrows():
        node, way = (lakes | junctions)[str(name)], ways.get(f"{name} plant")
        if tail := junctions.pop(f"{name} tail", None):
            node["spill_to"] = tail["spill_to"]
        if river := ways.pop(f"{name} river", None):
            node |= {"min_outflow": river["min_flow"], "outflow_penalty": river["shortfall_penalty"]}
        if losses := ways.pop(f"{name} losses", None):
            node |= {"withdrawal": losses["min_flow"], "withdrawal_penalty": losses["shortfall_penalty"]}
        if way:
            way["to"] = node["spill_to"]
        if way and has_heads:
            node["elevation"] = _elevation(plant, node)
            way |= {"max_flow": plant.nominal_flow_m3s, "head": _head(plant, floods[name])}
    content = yaml.safe_load((source / "network.yaml").read_text(encoding="utf-8"))
    for key in ("inflows", "generators", "lines"):
        content[key]["file"] = str((source / content[key]["file"]).resolve())
    lists = {"lakes": lakes, "junctions": junctions, "waterways": ways}
    content |= {"format": 4} | {key: list(parts.values()) for key, parts in lists.items()}
    target.parent.mkdir(parents=True, exist_ok=True)
    target.write_text(json.dumps(content), encoding="utf-8")
    return target
