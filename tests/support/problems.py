"""Small problems for the tests: the cases with known answers, and random ones."""

import json
import tempfile
from pathlib import Path

import numpy as np
import yaml
from hypothesis import strategies

import headrace

CASES = Path(__file__).parent.parent / "cases"
ANSWERS = json.loads((CASES / "answers.json").read_text())
SOLVED = [name for name, answer in ANSWERS.items() if answer["optimum"] is not None]
seeds = strategies.integers(0, 2**32)


def case(name):
    return headrace.load(CASES / f"{name}.yaml")


def case_content(name):
    return yaml.safe_load((CASES / f"{name}.yaml").read_text(encoding="utf-8"))


def build(content, model="valley", **settings):
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "problem.json")
        path.write_text(json.dumps(content, default=lambda array: array.tolist()))
        return headrace.load(path, model, **settings)


def at_most(low, high, share=1e-9):
    return low <= high + share * max(1.0, abs(low), abs(high))


def _stages(random, units, step, horizon, market):
    stages = []
    for _ in range(horizon):
        weights = random.integers(0, 4, random.integers(1, 4)).astype(float)
        weights[random.integers(len(weights))] += 1
        usual = market()
        outcomes = [
            {"probability": chance, "inflow": step * random.integers(0, 5, units)}
            | (market() if random.random() < 0.4 else usual)
            for chance in (weights / weights.sum()).tolist()
        ]
        stages.append({"outcomes": outcomes})
    return stages


def random_valley(seed, most_dams=3):
    """Any forest in any order, with negative prices, bent curves, no storage, duties and impossible outcomes."""
    random = np.random.default_rng(seed)
    count, horizon, step = (
        int(random.integers(1, most_dams + 1)),
        int(random.integers(1, 4)),
        float(random.choice([1, 2.5])),
    )

    def sometimes(figure):
        return figure if random.random() < 0.4 else 0

    dams = []
    for i in range(count):
        floor, room = step * int(random.integers(0, 3)), int(random.integers(0, 5))
        capacity = floor + step * np.maximum(
            0, room - sometimes(random.integers(0, 3, horizon)) * np.ones(horizon, int)
        )
        levels = step * np.unique([0, *random.integers(1, 8, random.integers(0, 4))])
        turbine = {"levels": levels.tolist()}
        if len(levels) > 1 and random.random() < 0.4:
            turbine["curve"] = np.column_stack([levels, random.uniform(0, 3, len(levels)).cumsum()]).tolist()
        below = int(random.integers(i + 1, count + 1))
        dams.append({
            "name": f"d{i}",
            "downstream": f"d{below}" if below < count else None,
            "min_volume": floor,
            "capacity": capacity.tolist(),
            "initial": min(float(capacity.max()), floor + step * int(random.integers(0, 4))),
            "turbine": turbine,
            "energy": random.uniform(0.5, 2),
            "quadratic_cost": sometimes(0.3),
            "spill_cost": sometimes(random.uniform(0, 8)),
            "min_release": (step * random.integers(0, 4, horizon)).tolist(),
            "shortfall_penalty": sometimes(30),
            "guide_volume": floor + step * int(random.integers(0, 4)),
            "guide_penalty": sometimes(10),
            "target": floor + step * 2,
            "final_penalty": sometimes(3),
            "final_value": sometimes(random.uniform(-5, 25)),
        })  # fmt: skip
    stages = _stages(random, count, step, horizon, lambda: {"price": random.integers(-10, 40, count).tolist()})
    return {"format": 1, "volume_step": step, "dams": [dams[i] for i in random.permutation(count)], "stages": stages}


def random_system(seed):
    random = np.random.default_rng(seed)
    count, horizon = int(random.integers(1, 4)), int(random.integers(1, 4))
    reservoirs = [
        {
            "name": f"r{i}",
            "capacity": capacity,
            "initial": int(random.integers(0, capacity + 1)),
            "max_output": int(random.integers(0, 4)),
            "spill_cost": float(random.choice([0, 0, 7])),
            "final_value": float(random.choice([0, 20])),
            "target": 2,
            "final_penalty": float(random.choice([0, 5])),
        }
        for i, capacity in enumerate(random.integers(0, 4, count).tolist())
    ]
    thermal = [
        {"name": f"p{i}", "capacity": random.uniform(0, 4), "cost": random.integers(5, 120, horizon).tolist()}
        for i in range(random.integers(0, 3))
    ]
    stages = _stages(random, count, 1, horizon, lambda: {"demand": int(random.integers(0, 17)) / 2})
    return {"volume_step": 1, "unserved_cost": 100, "reservoirs": reservoirs, "thermal": thermal, "stages": stages}
