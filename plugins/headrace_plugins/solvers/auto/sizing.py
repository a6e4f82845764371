"""What suits a model, from its size and the time allowed. No clock is read, so the choices repeat."""

from typing import Any, NamedTuple

import numpy as np

from headrace.capabilities import Convex, Decomposable
from headrace.core.information import InformationTable
from headrace.core.model import Model
from headrace_plugins.simplex.forest import FOREST_FROM, find_forest

CORES = 2  # assumed, so that the choices do not depend on the machine
SECONDS_PER_OPERATION = 1e-9  # of DADP
SDDP_SHARE, LEARNING_SHARE, DADP_SHARE = 0.3, 0.08, 0.5  # of the time
FEWEST_SDDP_ITERATIONS, AMPLE_SDDP_ITERATIONS, DADP_EVALUATIONS = 6, 20, 500
MOST_STATES = 150  # a stage
SLOWEST_POLICY = 0.015  # seconds a scenario, beyond which scoring it would take far longer than solving


class Sizes(NamedTuple):
    trajectories: int  # of SDDP; 0 if it cannot get anywhere in the time
    states: int  # that DADP learns; 0 if it cannot take the model
    cuts_are_quick: bool  # whether SDDP's policy can be simulated at length


def _stage_solve(model: Any) -> float:
    """Seconds, as measured: the pivots grow with the unknowns, and the work in each with them or their square."""
    unknowns = sum(unit.points > 1 for unit in model.units)
    is_forest = unknowns >= FOREST_FROM and isinstance(model, Convex) and find_forest(model.stage_program(0).matrix)
    return 5e-6 + 1.8e-8 * unknowns**2 + (0 if is_forest else 2e-10 * unknowns**3)


def sizes(model: Model, seconds: float) -> Sizes:
    outlook, solve = model.outlook, _stage_solve(model)
    outcomes = sum(law.chances.shape[1] for law in outlook.laws)
    pairs = sum(int(law.toward(regime).any(axis=0).sum()) for law in outlook.laws for regime in range(outlook.count))
    affordable = SDDP_SHARE * seconds * CORES / (solve * (pairs + model.horizon))  # trajectories, in all
    trajectories = int(np.clip(affordable / AMPLE_SDDP_ITERATIONS / CORES, 1, 4)) * CORES
    states = 0
    if isinstance(model, Decomposable) and outlook.risk is None:
        evaluation = model.decompose(InformationTable.of_regimes(model)).work * SECONDS_PER_OPERATION / outlook.count
        most = min(DADP_SHARE / DADP_EVALUATIONS / evaluation, LEARNING_SHARE / (solve * outcomes)) * seconds * CORES
        states = int(np.clip(most, 2 * outlook.count + 8, MOST_STATES))
    is_hopeless = states and affordable < FEWEST_SDDP_ITERATIONS * trajectories
    trajectories *= isinstance(model, Convex) and not is_hopeless
    return Sizes(trajectories, states, solve * model.horizon < SLOWEST_POLICY)
