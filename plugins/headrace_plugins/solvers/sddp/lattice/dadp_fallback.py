"""A second opinion for when the relaxation misleads the policy.

Concave cuts cannot see that a coarse level will miss a duty later, or that a small turbine will never pass a store's
water. The sign of that is a true policy that earns much less than the relaxed one along the same scenarios. DADP's
refined values, which are measured on the true model, then get their chance on held-out scenarios.
"""

from collections import Counter
from collections.abc import Sequence

import numpy as np

from headrace.base.errors import RefusalError
from headrace.capabilities import Decomposable, require
from headrace.core import registry
from headrace.core.context import Context
from headrace.core.information import InformationTable
from headrace.core.interfaces import Policy
from headrace.scenarios import generator, hypercube, roll_out
from headrace_plugins.solvers.policy_selection import best_policy
from headrace_plugins.solvers.sddp.lattice.graph import LatticeGraph
from headrace_plugins.solvers.sddp.passes import PythonPasses
from headrace_plugins.solvers.sddp.pool import CutPool, cuts_by_node

MISLED_ABOVE = 0.015  # the share of the relaxed gain that the true policy may lose
CROWD = 10  # units that meet at one place; cuts learn slowly how to share water among so many
TRIAL_WORK, FEWEST_TRIALS, MOST_TRIALS = 2e6, 12, 400  # scenarios times DADP's work; scenarios
MOST_WORK = 3e6  # of one of DADP's iterations; beyond it the second opinion would take longer than the first


def _shortfall(graph: LatticeGraph, pools: Sequence[CutPool], policy: Policy, seed: int, count: int) -> float:
    """What the true policy loses against the relaxed one, as a share."""
    paths = graph.paths_from_start(hypercube(generator(seed, "mending"), count, graph.model.horizon))
    PythonPasses(graph).follow(paths, cuts_by_node(pools))
    relaxed = graph.totals(paths).mean()
    return float((relaxed - roll_out(graph.model, policy, paths.outcomes).payoffs.mean()) / max(abs(relaxed), 1e-300))


def better_policy(
    graph: LatticeGraph, pools: Sequence[CutPool], context: Context, time_limit: float | None
) -> Policy | None:
    """DADP's policy, if it is the better."""
    model, policy = graph.model, graph.policy(pools)
    if model.outlook.features & {"repeat", "risk", "heads"}:
        return None
    meeting = Counter(unit.feeds for unit in model.units if unit.feeds is not None)
    is_crowded = max(meeting.values(), default=0) >= CROWD
    try:
        work = require(model, "Mending", Decomposable).decompose(InformationTable.of_regimes(model)).work
        trials = int(np.clip(TRIAL_WORK / work, FEWEST_TRIALS, MOST_TRIALS))
        if work > MOST_WORK or not (
            is_crowded or _shortfall(graph, pools, policy, context.seed, trials) > MISLED_ABOVE
        ):
            return None
        rival = registry.create("solver", "dadp", time_limit=time_limit)
        process = registry.create("information", "constant" if is_crowded else "dynamic")
        refined: Policy = rival.solve(model, context.apart(process)).policy
    except RefusalError:
        return None
    return None if best_policy(model, {"cuts": policy, "refined": refined}, context, time_limit) == "cuts" else refined
