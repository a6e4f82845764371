"""What a policy takes one more unit of stock, left at the end of a stage, to be worth.

Where levels are further apart than the lattice, values rise in stairs. The difference is then taken across one
notch of the control, so that it gives the slope of the staircase rather than a tread or a riser.
"""

import numpy as np

from headrace.base.arrays import Floats, Ints
from headrace.capabilities import CutSearchable
from headrace.core.interfaces import Model, Policy
from headrace.files.storage import Table
from headrace.scenarios import draw, roll_out

MOST_POINTS = 1001
MOST_STATES = 64
TYPICAL_FROM = 100  # scenarios


def _spans(model: Model, unit: int, stocks: Ints, grain: Ints) -> tuple[Ints, Ints]:
    top = model.units[unit].points - 1
    width = int(np.clip(grain[unit], 1, max(1, top // 4)))
    low = np.clip(stocks - (width - 1) // 2, 0, top - width)
    return low, low + width


def _grain(model: Model) -> Ints:
    return model.stock_grain() if isinstance(model, CutSearchable) else np.ones(len(model.units), np.int64)


def _slopes(
    model: Model, policy: Policy, t: int, state: int, others: Ints, unit: int, stocks: Ints, grain: Ints
) -> Floats:
    low, high = _spans(model, unit, stocks, grain)
    needed, which = np.unique([low, high], return_inverse=True)
    rows = np.tile(others, (len(needed), 1))
    rows[:, unit] = needed
    below, above = policy.future_value(model, t, np.full(len(rows), state), rows)[which.reshape(2, -1)]
    return np.asarray((above - below) / ((high - low) * model.units[unit].step))


def at_stocks(model: Model, policy: Policy, t: int, state: int, stocks: Ints) -> Floats:
    """For each unit, with all of them at `stocks`; NaN for one that stores nothing."""
    values, grain = np.full(len(stocks), np.nan), _grain(model)
    for i, unit in enumerate(model.units):
        if unit.points > 1:
            (values[i],) = _slopes(model, policy, t, state, stocks, i, stocks[i : i + 1], grain)
    return values


def table(model: Model, policy: Policy, seed: int) -> Table:
    """By unit, stage and volume: the mean over information states, with the other units at their median stocks."""
    paths = roll_out(model, policy, draw(model, seed, "typical stocks", 0, TYPICAL_FROM), TYPICAL_FROM)
    typical, grain = np.median(paths.stocks[1:], axis=1).astype(np.int64), _grain(model)
    mixes = []
    for chances in policy.information.probabilities:
        states = np.arange(len(chances))
        if len(chances) > MOST_STATES:
            states = chances.cumsum().searchsorted((np.arange(MOST_STATES) + 0.5) / MOST_STATES)
            chances = np.full(MOST_STATES, 1 / MOST_STATES)
        mixes.append(list(zip(states.tolist(), chances)))
    names, stages, volumes, values = [], [], [], []
    for i in model.listing():
        unit = model.units[i]
        stocks = np.unique(np.linspace(0, unit.points - 1, min(unit.points, MOST_POINTS)).round().astype(np.int64))
        for t in range(model.horizon if unit.points > 1 else 0):
            mean = sum(p * _slopes(model, policy, t, state, typical[t], i, stocks, grain) for state, p in mixes[t])
            names += [unit.name] * len(stocks)
            stages += [t + 1] * len(stocks)
            volumes += (unit.minimum + unit.step * stocks).tolist()
            values += np.asarray(mean).tolist()
    return {model.labels.unit: names, "stage": stages, "volume": volumes, "water_value": values}
