"""Moving a valley onto its lattice, and saying what that changed.

Limits are rounded down, so that a decision is feasible for the real dam too.
"""

import numpy as np

from headrace.base.arrays import Floats
from headrace.core.model import Note
from headrace_plugins.hydro.files.lattice import choose_step
from headrace_plugins.hydro.files.limits import MAX_SETTINGS, boundless, too_fine
from headrace_plugins.hydro.files.outcomes import move_outcomes
from headrace_plugins.hydro.files.schema import Problems
from headrace_plugins.lattice.physics.steps import TOLERANCE, lattice_withdrawals, steps_within
from headrace_plugins.models.valley.machines import discharges, top_flow
from headrace_plugins.models.valley.spec import DamSpec, ValleySpec

WARN_ABOVE = 0.05


def fit_to_lattice(valley: ValleySpec, problems: Problems, split: bool = True) -> list[Note]:
    """Settle `volume_step`, and move the inflows onto it."""
    dams: list[DamSpec] = valley.dams
    inflows = [np.array([outcome.inflow for outcome in stage.outcomes]) for stage in valley.stages]
    stores = np.array([np.max(dam.capacity) - dam.min_volume for dam in dams])
    tops = np.array([top_flow(dam.turbine) + top_flow(dam.pump) for dam in dams])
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
    if not reason:
        for dam in dams:
            _check_settings(dam, valley.volume_step, (stores.sum() + flood) / valley.volume_step, problems)
    problems.refuse_if_any()
    for dam in dams:
        notes += _dam_notes(dam, valley.volume_step, len(inflows)) + _withdrawal_notes(
            dam, valley.volume_step, len(inflows)
        )
    return notes + move_outcomes(valley, [dam.name for dam in dams], valley.volume_step, split)


def _check_settings(dam: DamSpec, step: float, water: float, problems: Problems) -> None:
    if dam.pump or np.any(dam.gate):
        flows, lifts = (
            len(machine.levels or ()) or top_flow(machine) / max(step, machine.step or 0) if machine else 0
            for machine in (dam.turbine, dam.pump)
        )
        nets = min((flows + 1) * (lifts + 1), (top_flow(dam.turbine) + top_flow(dam.pump)) / step + 1)
        if max(flows * lifts, nets * min(np.max(dam.gate) / step, water)) > MAX_SETTINGS:
            cure = "give a larger volume_step, or a `step` for the turbine and the pump"
            problems.add(None, f"dam '{dam.name}'", "", f"its machines have over {MAX_SETTINGS:,} settings; {cure}")


def _figures(dam: DamSpec) -> Floats:
    figures = [np.append(dam.capacity, dam.initial) - dam.min_volume, np.append(dam.gate, dam.withdrawal)]
    for machine in filter(None, (dam.turbine, dam.pump)):
        figures.append(np.append(machine.max, machine.step or 0.0) if machine.levels is None else machine.levels)
    return np.concatenate(figures)


def _withdrawal_notes(dam: DamSpec, step: float, horizon: int) -> list[Note]:
    if not np.any(dam.withdrawal):
        return []
    given, moved = np.broadcast_to(dam.withdrawal, horizon), step * lattice_withdrawals([dam], step, horizon)[:, 0]
    if np.abs(given - moved).max() <= 10 * TOLERANCE * step:
        return []
    serious = bool(dam.withdrawal_penalty and np.abs(given - moved).sum() > 4 * WARN_ABOVE * given.sum())
    text = f"{dam.name}: on the lattice, its withdrawals in all went from {given.sum():.4g} to {moved.sum():.4g}."
    return [Note(text + (" They now come in lumps; give a smaller volume_step." if serious else ""), serious)]


def _dam_notes(dam: DamSpec, step: float, horizon: int) -> list[Note]:
    storage = np.atleast_1d(dam.capacity) - dam.min_volume
    start = dam.initial - dam.min_volume
    moved_start = step * min(round(start / step), int(steps_within(storage.max(), step)))
    changes = [
        ("storage", storage, step * steps_within(storage, step), storage.max()),
        ("initial volume above the minimum", np.array([start]), np.array([moved_start]), storage.max()),
        ("gate", np.atleast_1d(dam.gate), step * steps_within(np.atleast_1d(dam.gate), step), np.max(dam.gate)),
    ]
    listed = set()
    for name, most, machine in (("turbine", "release", dam.turbine), ("pump", "lift", dam.pump)):
        if machine is not None:
            stages = range(
                horizon if np.ndim(machine.max) or np.ndim(machine.available) or machine.hours_share(0) != 1 else 1
            )
            tops = np.array([top_flow(machine, t) for t in stages])
            spacings = np.array(machine.levels or [machine.step or step])
            moved_tops = np.array([step * discharges(machine, t, step)[-1] for t in stages])
            changes.append((f"{name}'s largest {most}", tops, moved_tops, tops.max()))
            changes.append((f"{name} level", spacings, step * steps_within(spacings, step), tops.max()))
            listed |= {f"{name} level"} if machine.levels else set()
    notes = []
    for what, given, moved, size in changes:
        worst = np.abs(given - moved).argmax()
        change = abs(given[worst] - moved[worst])
        if size and change > 10 * TOLERANCE * min(step, size):
            # A moved level is one that the real turbine cannot run at.
            serious = change > WARN_ABOVE * size or what in listed
            text = f"{dam.name}: the {what} moved from {given[worst]:g} to {moved[worst]:g} on the lattice."
            if serious:
                text += " That alters the dam; give steps that divide it."
            notes.append(Note(text, bool(serious)))
    return notes
