"""A dam's turbine and pump: their levels, and what each way of running them earns."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from headrace.base.arrays import Floats, Ints
from headrace_plugins.lattice.physics.steps import TOLERANCE, steps_within
from headrace_plugins.lattice.physics.store import MachineSettings, at_stage
from headrace_plugins.models.valley.spec import DamSpec, MachineSpec


def top_flow(machine: MachineSpec | None, t: int | None = None) -> float:
    """The most that it may pass at stage `t`; or at any, with all of it in service."""
    if machine is None:
        return 0.0
    most: Any = max(machine.levels, default=0.0) if machine.levels is not None else machine.max
    return float(
        np.max(most) if t is None else at_stage(most, t) * at_stage(machine.available, t) * machine.hours_share(t)
    )


def discharges(machine: MachineSpec | None, t: int, step: float) -> Ints:
    """What it can pass at stage `t`, in lattice steps."""
    if machine is None:
        return np.zeros(1, np.int64)
    top, share = top_flow(machine, t), machine.hours_share(t)
    if machine.levels is not None:
        levels = share * np.array([0.0, *machine.levels])
        return np.unique(steps_within(levels[levels <= top * (1 + TOLERANCE)], step))
    spacing = share * machine.step if machine.step else step
    if spacing <= step:
        return np.arange(int(steps_within(top, step)) + 1)
    return steps_within(spacing * np.arange(int(steps_within(top, spacing)) + 1), step)


def _hours_share(dam: DamSpec, t: int | None) -> float:
    return (dam.turbine.hours_share(t) if dam.turbine else 0.0) or 1.0


def energy(dam: DamSpec, turbined: Floats, t: int | None = None) -> Floats:
    """At the rated head."""
    if dam.turbine is not None and dam.turbine.curve:
        return np.interp(turbined, *_hours_share(dam, t) * np.transpose(dam.turbine.curve))
    return dam.energy * turbined


def wear(dam: DamSpec, turbined: Floats, t: int) -> Floats:
    return dam.quadratic_cost / _hours_share(dam, t) * turbined**2


def full_yield(dam: DamSpec) -> float:
    """The energy for each unit turbined, at full flow and the rated head."""
    top = top_flow(dam.turbine)
    return float(energy(dam, np.array(top)) / top) if top else 0.0


def _best_hours(prices: Floats, profile: Sequence[float], shares: Floats) -> Floats:
    """The mean price over the dearest `shares` of a stage, as (prices, shares)."""
    edges, spans = np.linspace(0, 1, len(profile) + 1), np.maximum(shares, 1e-9)
    falling, rising = (
        np.interp(spans, edges, np.cumsum([0, *sorted(profile, reverse=dearest)])) / (spans * len(profile))
        for dearest in (True, False)
    )
    return prices * np.where(prices >= 0, falling, rising)


def is_continuous(machine: MachineSpec | None) -> bool:
    """Whether it can run at any flow, which only the lattice cuts into levels."""
    return machine is not None and machine.levels is None and machine.step is None


def turbine_gain(
    dam: DamSpec, t: int, top: float, turbined: Floats, prices: Floats, profile: Sequence[float] | None
) -> tuple[Floats, Floats]:
    """The revenue at the rated head, and the costs. `prices` is a column, and `top` the turbine's highest level."""
    selling = prices * np.mean(profile) if profile else prices
    if dam.peaking and profile:
        steady = np.minimum(turbined, at_stage(dam.min_release, t))
        dearest = _best_hours(prices, profile, (turbined - steady) / np.maximum(top - steady, 1e-300))
        selling = selling + (dearest - selling) * (turbined - steady) / np.maximum(turbined, 1e-300)
    revenue = selling * energy(dam, turbined, t)
    return revenue, wear(dam, turbined, t) + np.zeros(revenue.shape)


def settings(dam: DamSpec, t: int, step: float, prices: Floats, profile: Sequence[float] | None) -> MachineSettings:
    """`prices` is a column, with a row for each market."""
    flows, lifts = discharges(dam.turbine, t, step), discharges(dam.pump, t, step)
    turbined, pumped = step * flows.astype(float), step * lifts.astype(float)
    revenue, costs = turbine_gain(dam, t, turbined[-1], turbined, prices, profile)
    if len(lifts) == 1:
        return MachineSettings(flows, 0 * flows, revenue, costs)
    buying = prices * np.mean(profile) if profile else prices
    if dam.peaking and profile:
        buying = -_best_hours(-prices, profile, lifts / lifts[-1])
    # Turbine and pump share the stage's hours.
    running, pumping = np.nonzero(flows[:, None] / max(1, flows[-1]) + lifts / lifts[-1] <= 1 + 1e-9)
    order = np.argsort(flows[running] - lifts[pumping], kind="stable")
    running, pumping, bills = running[order], pumping[order], buying * pumped * dam.pump.energy
    return MachineSettings(flows[running], lifts[pumping], revenue[:, running], costs[:, running] + bills[:, pumping])
