"""What suits a model, from its size and the time allowed. No clock is read, so the choices repeat."""

from typing import Any, NamedTuple, cast

import numpy as np

from headrace.capabilities import Convex, Decomposable, Tightenable
from headrace.core.information import InformationTable
from headrace.core.model import Model, ModelBase
from headrace.problems import Problem
from headrace_plugins.simplex.programs import SPARSE_FROM
from headrace_plugins.solvers.auto.whole_tree import fits_whole

CORES = 2  # assumed, so that the choices do not depend on the machine
SECONDS_PER_OPERATION = 1e-9  # of DADP
SDDP_SHARE, LEARNING_SHARE, DADP_SHARE = 0.3, 0.08, 0.5  # of the time
FEWEST_SDDP_ITERATIONS, AMPLE_SDDP_ITERATIONS, DADP_EVALUATIONS = 6, 20, 500
DADP_ENDS = 0.65  # of the time
PATIENCE = 100  # iterations
MANY_OUTCOMES = 400  # in all of a problem's stages; then one trajectory a lane is work enough, and its cuts come sooner
SETTLED = 0.005  # of a problem's first marginal values
MOST_STATES = 150  # a stage
SLOWEST_POLICY = 0.015  # seconds a scenario, beyond which scoring it would take far longer than solving


class Job(NamedTuple):
    settings: dict[str, Any]  # of its solver
    ends: float  # the share of the time by which it does


class Plan(NamedTuple):
    """A job is None if its solver cannot take the model, or is not needed."""

    sddp: Job | None
    dadp: Job | None
    sddp_waits: bool = False  # whether it runs only if DADP proves nothing
    states: int = 0  # that DADP learns from SDDPc's policy
    cuts_are_quick: bool = True  # whether that policy can be simulated at length


def _stage_solve(model: Model) -> float:
    """Seconds, as measured: the pivots grow with the unknowns, and the work in each with them or their square."""
    unknowns = sum(unit.points > 1 for unit in model.units)
    return 5e-6 + 1.8e-8 * unknowns**2 + (0 if unknowns >= SPARSE_FROM else 2e-10 * unknowns**3)


def plan_for(model: ModelBase, seconds: float) -> Plan:
    return _for_problem(model) if isinstance(model, Problem) else _for_lattice(cast(Model, model), seconds)


def _for_lattice(model: Model, seconds: float) -> Plan:
    """SDDPc's policy gives DADP its states, and the two compete."""
    outlook, solve = model.outlook, _stage_solve(model)
    outcomes = sum(law.chances.shape[1] for law in outlook.laws)
    pairs = sum(int(law.toward(regime).any(axis=0).sum()) for law in outlook.laws for regime in range(outlook.count))
    affordable = SDDP_SHARE * seconds * CORES / (solve * (pairs + model.horizon))  # trajectories, in all
    trajectories = int(np.clip(affordable / AMPLE_SDDP_ITERATIONS / CORES, 1, 4)) * CORES
    states, dadp, sddp_ends = 0, None, DADP_ENDS if outlook.risk else 1.0
    if isinstance(model, Decomposable) and outlook.risk is None:
        evaluation = model.decompose(InformationTable.of_regimes(model)).work * SECONDS_PER_OPERATION / outlook.count
        most = min(DADP_SHARE / DADP_EVALUATIONS / evaluation, LEARNING_SHARE / (solve * outcomes)) * seconds * CORES
        states, sddp_ends = int(np.clip(most, 2 * outlook.count + 8, MOST_STATES)), SDDP_SHARE
        dadp = Job({"patience": PATIENCE, "notches": isinstance(model, Tightenable), "refine": False}, DADP_ENDS)
    is_hopeless = dadp is not None and affordable < FEWEST_SDDP_ITERATIONS * trajectories
    sddp = None
    if isinstance(model, Convex) and not is_hopeless:
        sddp = Job({"trajectories": trajectories, "patience": PATIENCE}, sddp_ends)
    return Plan(sddp, dadp, states=states, cuts_are_quick=solve * model.horizon < SLOWEST_POLICY)


def _for_problem(problem: Problem) -> Plan:
    """DADP is for outcomes too many for SDDPc to prove a bound. A small tree's own solve gets half the time."""
    settings: dict[str, Any] = {"patience": PATIENCE, "settle": SETTLED}
    if sum(stage.outcome_count for stage in problem.graph.stages) >= MANY_OUTCOMES:
        settings["trajectories"] = CORES
    sddp = Job(settings, 0.5 if fits_whole(problem) else 1.0)
    if problem.is_listed or problem.graph.risk:
        return Plan(sddp, None)
    return Plan(sddp, Job({}, 1.0), sddp_waits=True)
