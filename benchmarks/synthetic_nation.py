"""A synthetic hydrothermal system in the shape of a nation's: branching rivers, regions, and scarce water."""

import json
from pathlib import Path
from typing import Any

import numpy as np

from headrace.base.arrays import Floats

REGIONS = ("South", "Centre", "North", "East")
BLOCKS = {"peak": (0.25, 1.15), "day": (0.25, 1.05), "night": (0.5, 0.9)}  # the share of the hours; the load
PLANTS_A_RIVER, STORING = 12, 0.45  # and the share of the plants that have a lake
THERMAL, DEMAND = 0.25, 1.15  # of the mean energy of the inflows
MONTH = 720 * 0.0036  # hm³ for each m³/s


def _rivers(plants: int, random: np.random.Generator) -> list[int]:
    """By plant: the one below it, which comes earlier; or -1 at a river's mouth."""
    places = [k % PLANTS_A_RIVER for k in range(plants)]
    return [-1 if place == 0 else k - int(random.integers(1, min(place, 3) + 1)) for k, place in enumerate(places)]


def _inflows(means: Floats, months: int, outcomes: int, random: np.random.Generator) -> Floats:
    """(months, outcomes, plants). Each river has a season of its own, and shares its luck with its region and all."""
    rivers = np.arange(len(means)) // PLANTS_A_RIVER
    seasons = 1 + 0.6 * np.cos(2 * np.pi * (np.arange(12)[:, None] - rivers % len(REGIONS)) / 12)
    national, regional, own = (random.normal(size=(12, outcomes, count)) for count in (1, len(REGIONS), len(means)))
    ratios = np.exp(0.2 * national + 0.25 * regional[:, :, rivers % len(REGIONS)] + 0.15 * own)
    return (means * seasons[:, None] * ratios / ratios.mean(axis=1, keepdims=True))[np.arange(months) % 12].round(1)


def synthetic_nation(plants: int = 150, months: int = 24, outcomes: int = 10, seed: int = 0) -> dict[str, Any]:
    """A network's file, which the peer can express too."""
    random, names = np.random.default_rng(seed), [f"plant {k + 1}" for k in range(plants)]
    below, means, yields = _rivers(plants, random), random.lognormal(4.5, 0.8, plants), random.uniform(0.2, 1.0, plants)
    flows, regions = means.copy(), np.arange(plants) // PLANTS_A_RIVER % len(REGIONS)
    for k in reversed(range(plants)):
        if below[k] >= 0:
            flows[below[k]] += flows[k]
    capacities = (flows * MONTH * random.lognormal(0.5, 1.0, plants) * (random.random(plants) < STORING)).round(1)
    most_flows, energy = (flows * random.uniform(1.4, 2.2, plants)).round(1), float(flows @ yields)
    shares = 0.5 / len(REGIONS) + 0.5 * np.bincount(regions, flows * yields, len(REGIONS)) / energy
    costs = np.geomspace(30, 1500, 24).round(2).tolist()
    return {
        "format": 3,
        "model": "network",
        "hours": 720,
        "discount": 0.99,
        "blocks": {block: hours for block, (hours, _) in BLOCKS.items()},
        "lakes": [
            {"name": name, "capacity": full, "initial": 0.4 * full} for name, full in zip(names, capacities.tolist())
        ],
        "waterways": [
            {"name": f"{name} turbines", "from": name, "to": names[to] if to >= 0 else "sea", "max_flow": flow}
            | {"power": round(flow * rate, 2), "bus": REGIONS[region]}
            for name, to, flow, rate, region in zip(names, below, most_flows.tolist(), yields.tolist(), regions)
        ],
        "buses": [
            {"name": region, "unserved_cost": 6000, "surplus_cost": 1000}
            | {"demand": {block: round(DEMAND * energy * share * load) for block, (_, load) in BLOCKS.items()}}
            for region, share in zip(REGIONS, shares)
        ],
        "lines": [
            {"name": f"{one} to {other}", "from": one, "to": other, "capacity": round(0.08 * energy)}
            for one, other in zip(REGIONS, (*REGIONS[1:], REGIONS[0]))
        ],
        "generators": [
            {"name": f"thermal {k + 1}", "bus": REGIONS[k % len(REGIONS)], "cost": cost}
            | {"capacity": round(THERMAL * energy / len(costs), 1)}
            for k, cost in enumerate(costs)
        ],
        "stages": [
            {"outcomes": [{"inflow": dict(zip(names, outcome))} for outcome in month]}
            for month in _inflows(means, months, outcomes, random).tolist()
        ],
    }


def written_nation(folder: Path, **sizes: int) -> Path:
    path = folder / f"{'_'.join(['nation', *map(str, sizes.values())])}.json"
    path.write_text(json.dumps(synthetic_nation(**sizes)))
    return path
