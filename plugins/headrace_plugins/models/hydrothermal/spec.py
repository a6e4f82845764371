"""The system file. Water is counted as the energy that it can give."""

from typing import Any

import numpy as np

from headrace.core.model import Note
from headrace_plugins.hydro.files.lattice import choose_step
from headrace_plugins.hydro.files.limits import MAX_UNITS, boundless, too_fine
from headrace_plugins.hydro.files.outcomes import move_outcomes
from headrace_plugins.hydro.files.schema import Amount, Number, OneOrMoreAmounts, Problems, Spec, Text, entry
from headrace_plugins.hydro.files.stages import InflowSpec, StageChecker, UnitFigures, check_regimes
from headrace_plugins.hydro.files.text import snapped
from headrace_plugins.hydro.files.timing import FileSpec, check_first_regime, check_timing
from headrace_plugins.lattice.physics.steps import TOLERANCE

GRID = "grid"


class ReservoirSpec(Spec):
    name: Text
    capacity: Amount
    initial: Amount
    max_output: Amount
    spill_cost: Amount = 0.0
    target: Amount = 0.0
    final_penalty: Amount = 0.0
    final_value: Number = 0.0


class PlantSpec(Spec):
    name: Text
    capacity: OneOrMoreAmounts
    cost: OneOrMoreAmounts


class OutcomeSpec(InflowSpec):
    demand: Amount | None = None


class StageSpec(Spec):
    demand: Amount | None = None
    outcomes: Any = None


class SystemSpec(FileSpec):
    since_format_2 = (*FileSpec.since_format_2, "surplus_cost")
    unserved_cost: Amount | None = None
    surplus_cost: Amount = 0.0
    reservoirs: Any = None
    thermal: Any = None


def check_system(document: dict[str, Any], problems: Problems) -> SystemSpec:
    """The whole file, with its nested parts as specs. Raises InputError with all its errors."""
    problems.check_format(document)
    system = problems.check(SystemSpec, document, "") or SystemSpec()
    if entry(document, "unserved_cost") is None:
        problems.add(document, "", "unserved_cost", "is missing; give the price of a unit of demand that is not met")
    raws = problems.listed(document, "", "reservoirs", MAX_UNITS)
    horizon = len(system.stages) if isinstance(system.stages, list) else 0
    system.regimes = (regimes := check_regimes(document, problems)) or None
    system.stages = StageChecker(
        problems, StageSpec, OutcomeSpec, regimes, UnitFigures(problems, "reservoir", len(raws), "demand")
    ).check(document)
    check_first_regime(document, system, problems)
    check_timing(document, system, horizon, problems)
    system.reservoirs = []
    for raw, name in zip(raws, problems.check_names(raws, "reservoir")):
        system.reservoirs.append(reservoir := problems.check(ReservoirSpec, raw, f"reservoir '{name}'"))
        if name == GRID:
            problems.add(raw, f"reservoir '{name}'", "name", "stands for the grid in results; choose another")
        if reservoir and snapped(reservoir.initial, 0, reservoir.capacity) > reservoir.capacity:
            problems.add(
                raw, f"reservoir '{name}'", "initial", f"is outside its limits; give 0 to {reservoir.capacity:g}"
            )
    plants = problems.listed(document, "", "thermal", MAX_UNITS) if system.thermal else []
    system.thermal = []
    for raw, name in zip(plants, problems.check_names(plants, "plant")):
        system.thermal.append(problems.check(PlantSpec, raw, f"plant '{name}'"))
        for key in ("capacity", "cost"):
            problems.check_length(raw, f"plant '{name}'", key, horizon, "stage")
    problems.refuse_if_any()
    return system


def fit_to_lattice(system: SystemSpec, problems: Problems) -> list[Note]:
    """Settle `volume_step`, and move the inflows onto it. Demand and thermal output need no lattice."""
    keys, notes = ("capacity", "initial", "max_output"), []
    sizes = np.array([[getattr(reservoir, key) for key in keys] for reservoir in system.reservoirs])
    outcomes = [outcome for stage in system.stages for outcome in stage.outcomes]
    inflows = np.array([outcome.inflow for outcome in outcomes])
    chosen = system.volume_step is None
    if system.volume_step is None:
        demands = [part.demand or 0.0 for part in (*system.stages, *outcomes)]
        figures = np.concatenate([sizes.ravel(), inflows.ravel(), demands])
        largest = max(sizes.max(), inflows.max() / 10)
        system.volume_step = choose_step(figures, sizes[sizes > 0].min(initial=largest), largest)
        notes.append(Note(f"No volume_step was given; {system.volume_step:g} was chosen."))
    step, shapes = system.volume_step, sum(len({o.demand for o in stage.outcomes}) for stage in system.stages)
    entries = 2 * shapes * sizes[:, 2].sum() + len(system.stages) * sizes[:, 0].sum()
    if reason := too_fine(step, max(sizes.sum(axis=0).max(), inflows.sum(axis=1).max()), entries):
        problems.add(None, "", "volume_step", reason)
    if reason or chosen:
        water = (
            sum(max(sum(outcome.inflow) for outcome in stage.outcomes) for stage in system.stages) + sizes[:, 1].sum()
        )
        limits = [
            (f"reservoir '{reservoir.name}'", key, getattr(reservoir, key), 0.0)
            for reservoir in system.reservoirs
            for key in keys
        ]
        for problem in boundless(limits, water):
            problems.add(None, *problem)
    problems.refuse_if_any()
    for reservoir, given in zip(system.reservoirs, sizes):
        moved = step * np.floor(given / step + TOLERANCE)
        moved[1] = min(moved[0], step * round(given[1] / step))
        for key, before, after, size in zip(keys, given, moved, given[[0, 0, 2]]):
            if abs(before - after) > 10 * TOLERANCE * min(step, size):
                text = f"{reservoir.name}: {key} moved from {before:g} to {after:g} on the lattice."
                notes.append(Note(text, bool(abs(before - after) > 0.05 * size)))
    return notes + move_outcomes(system, [reservoir.name for reservoir in system.reservoirs], step, split=True)
