"""Forecasts for tests, and the spliced problems that brute force can solve."""

import copy
import json
from pathlib import Path

import numpy as np

_NOT_BY_STAGE = ("levels", "curve", "final_value", "unserved_cost", "sell", "buy", "profile", "regimes")


def write(path="week.yaml", **content):
    Path(path).write_text(json.dumps({"format": 3} | content, default=lambda array: array.tolist()))
    return path


def _picked(figure, stages, key=""):
    if key in _NOT_BY_STAGE:
        return figure
    if isinstance(figure, dict):
        return {name: _picked(within, stages, name) for name, within in figure.items()}
    if isinstance(figure, list) and figure and isinstance(figure[0], dict):
        return [_picked(part, stages) for part in figure]
    return [figure[t] for t in stages] if isinstance(figure, list) and figure else figure


def spliced(content, stages, near, volumes, regime):
    """The saved problem's `stages` in a row, of which the first are `near`; from these volumes and this regime."""
    found = _picked({key: part for key, part in content.items() if key != "stages"}, stages)
    found["stages"] = [*near, *(content["stages"][t] for t in stages[len(near) :])]
    found = copy.deepcopy(found) | {"repeat": False} | ({"initial_regime": regime} if regime else {})
    for part in (part for key in ("dams", "lakes", "stores") for part in found.get(key, ())):
        part["initial"] = volumes[part["name"]]
        if content.get("repeat"):
            part |= {"final_value": 0, "final_penalty": 0}
    return found


def other_figures(stage, random, step=None):
    """The same outcomes, with other inflows and prices."""
    stage = copy.deepcopy(stage)
    for outcome in stage["outcomes"]:
        if step:
            outcome["inflow"] = (step * random.integers(0, 5, len(outcome["inflow"]))).tolist()
            outcome["price"] = random.integers(-10, 60, len(outcome["inflow"])).tolist()
        else:
            outcome["inflow"] = {name: float(random.uniform(0, 150)) for name in outcome["inflow"]}
            outcome |= {"cost": {"unit 0": float(np.round(random.uniform(0, 300), 2))}}
    return stage


def at_stage(figure, t):
    """A network's stage, with no outcome's figure as a list by stage."""
    if isinstance(figure, dict):
        return {key: at_stage(within, t) for key, within in figure.items()}
    if isinstance(figure, list):
        return [at_stage(outcome, t) for outcome in figure] if isinstance(figure[0], dict) else figure[t]
    return figure
