"""When each lake spills, and how low it may fall: the same tables for valleys, systems and networks."""

from collections.abc import Sequence
from datetime import date

import numpy as np

from headrace.base.arrays import Floats
from headrace.core.model import Model, ModelBase
from headrace.files.storage import Table
from headrace.plans import tables

NEGLIGIBLE = 1e-6  # of a lake's storage or its largest spill: less is rounding
MOST_PERIODS = 24


def stage_names(model: ModelBase) -> list[str]:
    """As short as tells them apart."""
    if not model.labels.stages:
        return [f"stage {t + 1}" for t in range(model.horizon)]
    days = sum(model.labels.seconds) / 86_400
    shape = ("%b" if days > 27 * model.horizon else "%d %b") + (" %Y" if days > 370 else "")
    return [date.fromisoformat(day).strftime(shape) for day in model.labels.stages]


def stage_phrases(model: ModelBase) -> list[str]:
    """To follow "the end of". A day alone would be taken for that day, and is the stage's first."""
    return [("stage from " if name[0].isdigit() else "") + name for name in stage_names(model)]


def _periods(model: ModelBase) -> list[str]:
    """By stage: its month; or without dates, the run of stages that it is in."""
    if model.labels.stages:
        return [date.fromisoformat(day).strftime("%b") for day in model.labels.stages]
    width = -(-model.horizon // MOST_PERIODS)
    ends = [(t - t % width + 1, min(model.horizon, t - t % width + width)) for t in range(model.horizon)]
    return [f"stage {first}" if first == last else f"stages {first} to {last}" for first, last in ends]


def spill_chances(model: ModelBase, key: str, names: Sequence[str], spilled: Floats) -> Table:
    """The chance of any spill in each month. `spilled` is (years, stages, places)."""
    periods, spills = np.array(_periods(model)), spilled > NEGLIGIBLE * np.maximum(1.0, spilled.max(axis=(0, 1)))
    starts = np.flatnonzero(np.append(True, periods[1:] != periods[:-1]))
    by_run, order = np.logical_or.reduceat(spills, starts, axis=1), list(dict.fromkeys(periods.tolist()))
    chances = np.array([100 * by_run[:, periods[starts] == period].mean(axis=(0, 1)) for period in order])
    keys = {key: np.repeat(np.array(names, object), len(order)), "period": np.tile(np.array(order, object), len(names))}
    return keys | {"spill_chance_percent": chances.T.ravel()}


def lows(model: ModelBase, key: str, names: Sequence[str], volumes: Floats, floors: Floats, tops: Floats) -> Table:
    """Each lake's lowest point in the year. `volumes` is (years, stages, lakes), at the stages' ends."""
    lowest, rooms = volumes.min(axis=1), np.maximum(tops - floors, 1e-300)
    usual, bad = np.percentile(lowest, [50, 5], axis=0)
    when = np.lexsort((volumes.mean(axis=0), np.percentile(volumes, 5, axis=0)), axis=0)[0]
    return {
        key: np.array(names, object),
        "lowest_at_end_of": np.array(stage_phrases(model), object)[when],
        "empty_at_volume": floors,
        "usual_low_volume": usual,
        "one_in_twenty_low_volume": bad,
        "one_in_twenty_fullness_percent": 100 * (bad - floors) / rooms,
        "chance_of_empty_percent": 100 * (lowest - floors <= NEGLIGIBLE * rooms).mean(axis=0),
    }


def on_lattice(model: Model, years: dict[str, Floats]) -> dict[str, Table]:
    plants, key = tables.plants(model), model.labels.unit
    names, found = np.array([unit.name for unit in model.units], object), dict[str, Table]()
    if "spilled" in years:
        found["summary_spill"] = spill_chances(model, key, names[plants].tolist(), years["spilled"][..., plants])
    if "volume_end" in years and (stores := [i for i in plants if model.units[i].points > 1]):
        floors, tops = limits(model)[:, stores]
        found["summary_lows"] = lows(model, key, names[stores].tolist(), years["volume_end"][..., stores], floors, tops)
    return found


def limits(model: Model) -> Floats:
    """Each unit's volume when empty, and when full."""
    return np.array([(unit.minimum, unit.minimum + unit.step * (unit.points - 1)) for unit in model.units], float).T
