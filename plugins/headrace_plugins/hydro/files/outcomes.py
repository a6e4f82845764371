"""Moving a file's outcomes onto the lattice."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from headrace.core.model import Note
from headrace_plugins.hydro.files.lattice import round_inflows
from headrace_plugins.hydro.files.timing import FileSpec, outlook_of
from headrace_plugins.lattice.physics.steps import TOLERANCE

WARN_ABOVE = 0.02  # relative change in a unit's mean inflow


def _part(outcome: Any, mass: float, whole: float) -> Any:
    """The probability of the part of an outcome that has `mass` of its `whole`, under the usual mix of regimes."""
    if not isinstance(outcome.probability, dict):
        return mass
    return {regime: chance * (mass / whole if whole else 1.0) for regime, chance in outcome.probability.items()}


def move_outcomes(spec: FileSpec, names: Sequence[str], step: float, split: bool) -> list[Note]:
    """Rewrite checked stages so that every inflow is a multiple of `step`, and say what moved."""
    stages = spec.stages
    inflows = [np.array([outcome.inflow for outcome in stage.outcomes]) for stage in stages]
    slack = TOLERANCE * min(1.0, max(inflow.max() for inflow in inflows) / step or 1.0)
    if all(np.abs(inflow / step - np.rint(inflow / step)).max() < slack for inflow in inflows):
        return []
    chances = list(map(outlook_of(spec).probabilities, range(len(stages))))
    before, after, moved, extra = np.zeros(len(names)), np.zeros(len(names)), 0.0, 0
    rounded = round_inflows(inflows, chances, step, split)
    for stage, inflow, given, (steps, masses, origins) in zip(stages, inflows, chances, rounded):
        before += given @ inflow
        after += masses @ steps * step
        moved, extra = max(moved, np.abs(steps * step - inflow[origins]).max()), extra + len(steps) - len(inflow)
        stage.outcomes = [
            stage.outcomes[origin].model_copy(
                update={
                    "inflow": (row * step).tolist(),
                    "probability": _part(stage.outcomes[origin], float(mass), float(given[origin])),
                }
            )
            for row, mass, origin in zip(steps, masses, origins)
        ]
    notes = [
        Note(
            f"Inflows were moved onto the lattice by at most {moved:.3g}; their mean total went from "
            f"{before.sum():,.6g} to {after.sum():,.6g}."
            + (f" Keeping the means took {extra} more outcomes." if extra > 0 else "")
        )
    ]
    for name, mean, kept in zip(names, before, after):
        if abs(kept - mean) > WARN_ABOVE * mean:
            notes.append(
                Note(f"{name}: its mean inflow moved from {mean:.4g} to {kept:.4g}; give a smaller volume_step.", True)
            )
        elif 0 < mean < step * len(stages) / 4 and mean > WARN_ABOVE * before.sum():
            notes.append(
                Note(
                    f"{name}: its inflows are far below one step, and round erratically; give a smaller volume_step.",
                    True,
                )
            )
    return notes
