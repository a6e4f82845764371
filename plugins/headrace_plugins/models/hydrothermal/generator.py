"""Synthetic systems with any number of reservoirs."""

from dataclasses import dataclass
from typing import Annotated, Any

import numpy as np
from annotated_types import Ge, Le

from headrace_plugins.hydro.files.limits import MAX_UNITS
from headrace_plugins.hydro.files.synthetic import Weather

MERIT_ORDER = {"nuclear": (0.15, 12), "coal": (0.15, 35), "gas": (0.15, 60), "peaker": (0.1, 120), "oil": (0.1, 250)}
HYDRO_SHARE = 0.65


@dataclass
class GeneratorSettings(Weather):
    reservoirs: Annotated[int, Ge(1), Le(MAX_UNITS)] = 10


def generate(settings: GeneratorSettings) -> dict[str, Any]:
    """A system file's content. Demand peaks in winter, and is a little higher in dry weather."""
    random = np.random.default_rng(settings.seed)
    means = random.uniform(4, 12, settings.reservoirs)
    capacities = 2 * np.rint(means * random.uniform(0.75, 2.5, len(means))).astype(int)
    reservoirs = [
        {
            "name": f"reservoir{i + 1}",
            "capacity": capacity,
            "initial": capacity // 2,
            "target": capacity // 2,
            "final_penalty": round(400 / capacity, 2),
            "max_output": round(mean * random.uniform(1.5, 2.2)),
        }
        for i, (mean, capacity) in enumerate(zip(means.tolist(), capacities.tolist()))
    ]
    demand, stages = float(means.sum()) / HYDRO_SHARE, []
    for season, inflow in settings.stage_inflows(random, means, step=1):
        swings = np.linspace(0.03, -0.03, len(inflow)) + random.uniform(-0.04, 0.04, len(inflow))
        demands = np.rint(demand * (1 + 0.12 * season + swings)).tolist()
        stages.append(
            {"outcomes": [{"inflow": row, "demand": demand} for row, demand in zip(inflow.tolist(), demands)]}
        )
    thermal = [
        {"name": name, "capacity": round(share * demand), "cost": cost} for name, (share, cost) in MERIT_ORDER.items()
    ]
    settled = {"format": 1, "name": f"generated_{len(means)}", "volume_step": 1, "unserved_cost": 1000}
    return settled | {"reservoirs": reservoirs, "thermal": thermal, "stages": stages}
