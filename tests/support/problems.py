"""Small problems for the tests: the cases with known answers, and random ones."""

import json
import tempfile
from pathlib import Path

import numpy as np
import yaml
from hypothesis import strategies

import headrace

CASES = Path(__file__).parent.parent / "cases" / "plain_valleys"
ANSWERS = json.loads((CASES / "answers.json").read_text())
SOLVED = [name for name, answer in ANSWERS.items() if answer["optimum"] is not None]
RICH_CASES = CASES.with_name("rich_valleys")
RICH_ANSWERS = json.loads((RICH_CASES / "answers.json").read_text())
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


FEATURES = ("regimes", "discount", "repeat", "risk", "heads", "hours", "pumps", "gates", "withdrawals")


def with_features(content, seed, features):
    """A random valley or system of format 1, with these parts of format 2."""
    random, stages, step = np.random.default_rng([seed, 2]), content["stages"], content["volume_step"]
    content["format"] = 2
    if "regimes" in features:
        names = content["regimes"] = ["dry", "fair", "wet"][: random.integers(2, 4)]
        content["initial_regime"] = str(random.choice(names))
        for stage in stages:
            weights = random.integers(0, 3, (len(stage["outcomes"]), len(names))).astype(float)
            weights[random.integers(len(weights), size=len(names)), range(len(names))] += 1
            for outcome, chances in zip(stage["outcomes"], (weights / weights.sum(axis=0)).tolist()):
                outcome["probability"] = {name: chance for name, chance in zip(names, chances) if chance}
                if random.random() < 0.8:
                    by_regime = {name: str(random.choice(names)) for name in names[random.integers(2) :]}
                    outcome["next"] = by_regime if random.random() < 0.6 else str(random.choice(names))
    if {"discount", "repeat"} & set(features):
        content["discount"] = random.uniform(0.6, 0.97, len(stages)).tolist()
    if "repeat" in features:
        content["repeat"] = True
    if "risk" in features:
        content["risk"] = {"weight": random.uniform(0.2, 1), "tail": random.uniform(0.1, 0.9)}
    for stage in stages if "hours" in features else ():
        stage["profile"] = random.uniform(-0.2, 2, random.integers(1, 5)).tolist()
    for dam in content.get("dams", ()):
        has = {feature for feature in features if random.random() < 0.7}
        if "heads" in has:
            volumes = dam["min_volume"] + step * np.array([0, 1.5, 4])
            dam["head"] = {"rated": 20, "curve": np.column_stack([volumes, random.uniform(2, 12, 3).cumsum()]).tolist()}
        dam["peaking"] = "hours" in has
        if "pumps" in has:
            sizes = {"max": step * int(random.integers(1, 4))} if random.random() < 0.6 else {"levels": [2 * step]}
            dam["pump"] = sizes | {"energy": random.uniform(0.3, 2.5)}
        if "gates" in has:
            dam["gate"] = (step * random.integers(0, 3, len(stages))).tolist()
        if "withdrawals" in has:
            dam["withdrawal"] = (step * random.integers(0, 4, len(stages))).tolist()
            dam["withdrawal_penalty"] = float(random.choice([0, 5, 60]))
    return content


def rich_valley(seed, always=(), never=()):
    """A random valley with about half of the features."""
    chosen = {name for name, draw in zip(FEATURES, np.random.default_rng([seed, 1]).random(9)) if draw < 0.5}
    return with_features(random_valley(seed), seed, sorted((chosen | set(always)) - set(never)))
