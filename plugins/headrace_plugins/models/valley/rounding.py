"""Moving a valley onto its lattice, and saying what that changed.

Limits are rounded down, so that a decision is feasible for the real dam too.
"""

import numpy as np

from headrace.base.arrays import Floats, Ints
from headrace.core.interfaces import Note
from headrace_plugins.models.files.lattice import TOLERANCE, choose_step, steps_within
from headrace_plugins.models.files.limits import boundless, too_fine
from headrace_plugins.models.files.outcomes import move_outcomes
from headrace_plugins.models.files.schema import Problems
from headrace_plugins.models.network.layout import at_stage
from headrace_plugins.models.valley.spec import DamSpec, ValleySpec

WARN_ABOVE = 0.05


def turbine_top(dam: DamSpec, t: int | None = None) -> float:
    """The largest release that the file allows at stage `t`, or at any."""
    if dam.turbine is None:
        return 0.0
    if dam.turbine.levels is not None:
        return float(max(dam.turbine.levels, default=0.0))
    return float(np.max(dam.turbine.max) if t is None else at_stage(dam.turbine.max, t))


def turbine_levels(dam: DamSpec, t: int, step: float) -> Ints:
    """The releases at stage `t`, in lattice steps."""
    turbine, top = dam.turbine, turbine_top(dam, t)
    if turbine is not None and turbine.levels is not None:
        return np.unique(steps_within([0.0, *turbine.levels], step))
    notch = turbine.step if turbine is not None and turbine.step else step
    if notch <= step:
        return np.arange(int(steps_within(top, step)) + 1)
    return steps_within(notch * np.arange(int(steps_within(top, notch)) + 1), step)


def fit_to_lattice(valley: ValleySpec, problems: Problems, split: bool) -> list[Note]:
    """Settle `volume_step`, and move the inflows onto it."""
    dams: list[DamSpec] = valley.dams
    inflows = [np.array([outcome.inflow for outcome in stage.outcomes]) for stage in valley.stages]
    stores = np.array([np.max(dam.capacity) - dam.min_volume for dam in dams])
    tops = np.array([turbine_top(dam) for dam in dams])
    flood = max(inflow.sum(axis=1).max() for inflow in inflows)
    notes, given = [], valley.volume_step
    if valley.volume_step is None:
        sizes = np.concatenate([stores, tops, [5 * np.mean([inflow.sum(axis=1).mean() for inflow in inflows])]])
        figures = np.concatenate([*map(_figures, dams), *(inflow.ravel() for inflow in inflows)])
        largest = max(stores.max(), tops.max(), flood / 10)
        valley.volume_step = choose_step(figures, sizes[sizes > 0].min(initial=largest), largest)
        notes.append(Note(f"No volume_step was given; {valley.volume_step:g} was chosen."))
    shapes = sum(len({str(outcome.price) for outcome in stage.outcomes}) for stage in valley.stages)
    entries = shapes * tops.sum() + len(inflows) * stores.sum() + flood * len(dams)
    if reason := too_fine(valley.volume_step, max(stores.max(), tops.max(), flood), entries):
        problems.add(None, "", "volume_step", reason)
    if reason or given is None:
        water = sum(inflow.sum(axis=1).max() for inflow in inflows) + sum(d.initial - d.min_volume for d in dams)
        limits = [(f"dam '{dam.name}'", "capacity", store, dam.min_volume) for dam, store in zip(dams, stores)]
        limits += [(f"dam '{dam.name}'", "turbine", top, 0.0) for dam, top in zip(dams, tops)]
        for problem in boundless(limits, water):
            problems.add(None, *problem)
    problems.refuse_if_any()
    for dam in dams:
        notes += _dam_notes(dam, valley.volume_step, len(inflows))
    return notes + move_outcomes(valley.stages, [dam.name for dam in dams], valley.volume_step, split)


def _figures(dam: DamSpec) -> Floats:
    volumes = np.append(dam.capacity, dam.initial) - dam.min_volume
    if dam.turbine is None:
        return volumes
    if dam.turbine.levels is not None:
        return np.append(volumes, dam.turbine.levels)
    return np.concatenate([volumes, np.atleast_1d(dam.turbine.max), [dam.turbine.step or 0.0]])


def _dam_notes(dam: DamSpec, step: float, horizon: int) -> list[Note]:
    storage = np.atleast_1d(dam.capacity) - dam.min_volume
    start = dam.initial - dam.min_volume
    moved_start = step * min(round(start / step), int(steps_within(storage.max(), step)))
    stages = range(horizon if dam.turbine and isinstance(dam.turbine.max, list) else 1)
    tops = np.array([turbine_top(dam, t) for t in stages])
    changes = [
        ("storage", storage, step * steps_within(storage, step), storage.max()),
        ("initial volume above the minimum", np.array([start]), np.array([moved_start]), storage.max()),
        (
            "turbine's largest release",
            tops,
            np.array([step * turbine_levels(dam, t, step)[-1] for t in stages]),
            tops.max(),
        ),
    ]
    if dam.turbine is not None:
        notches = np.array(dam.turbine.levels or [dam.turbine.step or step])
        changes.append(("turbine level", notches, step * steps_within(notches, step), tops.max()))
    notes = []
    for what, given, moved, size in changes:
        worst = np.abs(given - moved).argmax()
        change = abs(given[worst] - moved[worst])
        if size and change > 10 * TOLERANCE * min(step, size):
            # A moved level is one that the real turbine cannot run at.
            serious = change > WARN_ABOVE * size or (what == "turbine level" and bool(dam.turbine.levels))
            text = f"{dam.name}: the {what} moved from {given[worst]:g} to {moved[worst]:g} on the lattice."
            notes.append(Note(text + " That alters the dam; give steps that divide it." * int(serious), bool(serious)))
    return notes
