"""A second opinion for when the relaxation misleads the policy.

Concave cuts cannot see that a coarse level will miss a duty later, or that a small turbine will never pass a store's
water. The sign of that is a true policy that earns much less than the relaxed one along the same scenarios. DADP's
refined values, which are measured on the true model, then get their chance on held-out scenarios.
"""

from collections import Counter

import numpy as np

from headrace.base.errors import RefusalError
from headrace.capabilities import Decomposable, require
from headrace.core import registry
from headrace.core.information import InformationTable
from headrace.core.interfaces import Policy, Solver
from headrace.scenarios import follow, generator, hypercube, roll_out
from headrace_plugins.solvers.policy_selection import best_policy
from headrace_plugins.solvers.sddp.passes import Trial, follow_relaxed
from headrace_plugins.solvers.sddp.stage_solver import StageSolver
from headrace_plugins.solvers.sddp.training import Training

MISLED_ABOVE = 0.015  # the share of the relaxed gain that the true policy may lose
CROWD = 10  # units that meet at one place; cuts learn slowly how to share water among so many
TRIAL_WORK, FEWEST_TRIALS, MOST_TRIALS = 2e6, 12, 400  # scenarios times DADP's work; scenarios
MOST_WORK = 3e6  # of one of DADP's iterations; beyond it the second opinion would take longer than the first


def shortfall(training: Training, policy: Policy, count: int) -> float:
    """What the true policy loses against the relaxed one, as a share."""
    model, outlook = training.model, training.outlook
    outcomes, regimes = follow(outlook, hypercube(generator(training.context.seed, "mending"), count, model.horizon))
    solvers = [
        StageSolver(solver.program, solver.backend, solver.basis.buffer) for solver in training.stages.batches[0]
    ]
    trial = Trial(training.start.repeat(count, axis=0), outcomes.T.copy(), regimes.T)
    _, gains = follow_relaxed(solvers, [pool.tiles for pool in training.pools], trial, outlook.count)
    constants = np.array([program.constants[seen] for program, seen in zip(training.stages.programs, trial.outcomes)])
    relaxed = outlook.weights[:-1] @ (training.scaling.scale * gains + constants)
    return float(np.mean(relaxed - roll_out(model, policy, outcomes).payoffs) / max(abs(relaxed.mean()), 1e-300))


def better_policy(training: Training, policy: Policy, solver: Solver) -> Policy | None:
    """DADP's policy, if it is the better."""
    model, context = training.model, training.context
    if model.outlook.features & {"repeat", "risk", "heads"}:
        return None
    meeting = Counter(unit.feeds for unit in model.units if unit.feeds is not None)
    is_crowded = max(meeting.values(), default=0) >= CROWD
    try:
        work = require(model, "Mending", Decomposable).decompose(InformationTable.of_regimes(model)).work
        trials = int(np.clip(TRIAL_WORK / work, FEWEST_TRIALS, MOST_TRIALS))
        if work > MOST_WORK or not (is_crowded or shortfall(training, policy, trials) > MISLED_ABOVE):
            return None
        rival = registry.create("solver", "dadp", time_limit=solver.time_limit)
        process = registry.create("information", "constant" if is_crowded else "dynamic")
        refined = rival.solve(model, context.apart(process)).policy
    except RefusalError:
        return None
    return (
        None
        if best_policy(model, {"cuts": policy, "refined": refined}, context, solver.time_limit) == "cuts"
        else refined
    )
