"""Synthetic valleys of any size, in the style of the academic ones."""

from dataclasses import dataclass
from typing import Annotated, Any

import numpy as np
from annotated_types import Ge, Le

from headrace_plugins.hydro.files.limits import MAX_UNITS
from headrace_plugins.hydro.files.synthetic import Weather

TRIBUTARY_CHANCE = 0.3


@dataclass
class GeneratorSettings(Weather):
    dams: Annotated[int, Ge(1), Le(MAX_UNITS)] = 30


def generate(settings: GeneratorSettings) -> dict[str, Any]:
    """A valley file's content: one main river, with tributaries of one to three dams."""
    random, count = np.random.default_rng(settings.seed), settings.dams
    below: list[int | None] = [None] * count
    stem = 0
    while stem < count - 1:
        length = int(random.integers(1, 4)) if random.random() < TRIBUTARY_CHANCE else 0
        following = min(stem + length + 1, count - 1)
        below[stem] = following
        below[stem + 1 : following] = range(stem + 2, following + 1)
        stem = following
    heads = np.array([i not in below for i in range(count)])
    local = np.where(heads, 24.0, 8.0) * random.uniform(0.8, 1.2, count)
    passing = local.copy()
    for i, j in enumerate(below):
        if j is not None:
            passing[j] += passing[i]
    dams = []
    for i, j in enumerate(below):
        notch = 10 if passing[i] < 60 else 20
        dams.append(
            {
                "name": f"dam{i + 1}",
                "downstream": None if j is None else f"dam{j + 1}",
                "capacity": 80 if heads[i] else 100,
                "initial": 40,
                "target": 40,
                "final_penalty": 500,
                "turbine": {"max": notch * int(np.ceil(1.4 * passing[i] / notch)), "step": notch},
                "energy": 66,
                "quadratic_cost": min(0.1, round(40 / passing[i], 4)),
            }
        )
    stages = [
        {"price": round(45 + 8 * season, 2), "outcomes": [{"inflow": row} for row in inflow.tolist()]}
        for season, inflow in settings.stage_inflows(random, local, step=2)
    ]
    return {"format": 1, "name": f"generated_{count}", "volume_step": 2, "dams": dams, "stages": stages}
