"""A policy on measured figures: today's decision, and a replay of the past years."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from headrace.base.arrays import Arrays, Floats, Ints
from headrace.base.errors import InputError
from headrace.capabilities import Operable, require
from headrace.core.interfaces import Model, Policy
from headrace.files.storage import Table
from headrace.plans import tables, water_values
from headrace.plans.foresight import best_with_foresight


def _nearest_outcomes(model: Model, t: int, supply: Floats, price: Floats | None = None) -> Ints:
    """The model's outcomes that look most like the measured ones; they move the information state."""
    known, distance = model.signals(t), np.where(model.probabilities(t) > 0, 0.0, np.inf)[None]
    for measured, signal in ((supply, known.supply), (price, known.price)):
        if measured is not None and np.ptp(signal) > 0:
            distance = distance + ((measured[:, None] - signal) / signal.std()) ** 2
    return np.asarray(np.broadcast_to(distance, (len(supply), len(known.supply))).argmin(axis=1))


def _step(model: Any, policy: Policy, t: int, states: Ints, volumes: Floats, observed: Arrays) -> tuple[Arrays, Ints]:
    twin, stocks = model.observing(t, volumes, observed)
    states = policy.information.next[t][states, _nearest_outcomes(model, t, *twin.signals(t))]
    controls = policy.decide(twin, t, states, stocks, np.arange(len(stocks)))
    return model.operate(t, volumes, observed, controls), states


def decide(model: Model, policy: Policy, stage: int, past: Sequence[float], figures: dict[str, Any]) -> Table:
    """`stage` counts from 1. `past` holds the total inflows of the stages just before it, the latest last."""
    operable: Operable = require(model, "A decision", Operable)
    if isinstance(stage, bool) or stage not in range(1, model.horizon + 1):
        raise InputError(f"stage={stage}: give a stage from 1 to {model.horizon}.")
    t, states = int(stage) - 1, np.zeros(1, np.int64)
    if len(past) > t or not all(isinstance(total, int | float) and 0 <= total < np.inf for total in past):
        raise InputError(f"past_inflows: give at most {t} totals, of 0 or more, for the stages before stage {stage}.")
    for earlier, supply in enumerate([*[None] * (t - len(past)), *past]):
        mean = model.probabilities(earlier) @ model.signals(earlier).supply
        outcome = _nearest_outcomes(model, earlier, np.array([mean if supply is None else supply]))
        states = policy.information.next[earlier][states, outcome]
    observed = operable.observation(t, figures)
    trace, states = _step(model, policy, t, states, observed["volumes"], observed)
    left = [
        np.clip(round((volume - unit.minimum) / unit.step), 0, unit.points - 1)
        for volume, unit in zip(trace["volume_end"][0], model.units)
    ]
    worth = water_values.at_stocks(model, policy, t, states[0], np.array(left))
    return tables.by_unit(model, {name: column[0] for name, column in trace.items()} | {"water_value": worth})


class Backtest(NamedTuple):
    years: Table
    trajectories: Table  # of the policy


def backtest(model: Model, policy: Policy) -> Backtest:
    """Each recorded year from the initial volumes: the policy, perfect foresight, and the model's simplest rule."""
    operable: Operable = require(model, "A backtest", Operable)
    years, observed = operable.history()
    if not years:
        raise InputError(f"No year of {model.name}'s record is complete for every stage, so none can be replayed.")
    start = np.tile(model.volumes(model.initial), (len(years), 1))

    def replay(rule: Policy | None) -> tuple[Floats, Arrays]:
        volumes, states, steps = start, np.zeros(len(years), np.int64), []
        for t, seen in enumerate(observed):
            if rule is None:
                trace = operable.operate(t, volumes, seen, None)
            else:
                trace, states = _step(model, rule, t, states, volumes, seen)
            steps.append(trace)
            volumes = trace["volume_end"]
        traces = {name: np.stack([step[name] for step in steps], axis=1) for name in steps[0]}
        return traces["gain"].sum(axis=(1, 2)) + operable.exact_final_gain(volumes), traces

    earned, traces = replay(policy)
    programs = [operable.exact_program(t, seen) for t, seen in enumerate(observed)]
    summary = {
        "year": years,
        "policy": earned,
        "perfect_foresight": [best_with_foresight(programs, model.initial, year) for year in range(len(years))],
        "run_of_river": replay(None)[0],
    }
    return Backtest(summary, tables.trajectories(model, traces, "year", years))
