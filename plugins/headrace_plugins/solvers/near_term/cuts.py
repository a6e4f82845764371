"""A near term in front of a lattice model's cuts, by SDDPc."""

from dataclasses import dataclass, replace

import numpy as np

from headrace.base.arrays import Floats
from headrace.core.context import Context
from headrace.core.information import InformationTable
from headrace.core.interfaces import Solution
from headrace.core.model import Model
from headrace.core.proof import Proof
from headrace.core.replanning import UNPROVEN_END, Replanner, SavedPlan, Splice
from headrace.core.stopping import ENDLESS
from headrace_plugins.simplex.programs import prepare
from headrace_plugins.solvers.sddp.lattice.policy import CutPolicy, fits_as_arrays, fitted_program
from headrace_plugins.solvers.sddp.solvers import SddpContinuous

Saved = SavedPlan[Model, CutPolicy]


def _left_out(saved: Saved) -> Floats:
    """By stage, in the cuts' money: the constants of all later programs, which SDDPc's cuts on plain stages lack."""
    model, policy = saved.model, saved.policy
    if model.outlook.features or saved.source == "sddpd":
        return np.zeros(model.horizon)
    programs = [prepare(fitted_program(model, t, fit), policy.scaling.scale) for t, fit in enumerate(policy.fits)]
    means = np.array([model.probabilities(t) @ program.constants for t, program in enumerate(programs)])
    return np.asarray((means.sum() - means.cumsum()) / policy.scaling.scale)


def _is_proven(saved: Saved) -> bool:
    return saved.source == "sddpc" and "heads" not in saved.model.outlook.features


@dataclass
class CutReplanner(Replanner[Model, CutPolicy]):
    def carried_over(self, saved: Saved, splice: Splice[Model]) -> CutPolicy:
        policy, count, constants, cuts = saved.policy, saved.model.outlook.count, _left_out(saved), []
        for k, t in enumerate(splice.stages[: None if splice.model.outlook.is_open_ended else -1]):
            lift, ratio = constants[t] * np.eye(policy.anchors.shape[1] + 1)[-1], splice.discount_ratios[k]
            cuts += [(policy.cuts[t * count + regime] + lift) * ratio for regime in splice.regimes]
        information, fits = InformationTable.of_regimes(splice.model), [policy.fits[t] for t in splice.stages]
        anchors = policy.anchors[splice.stages]
        return CutPolicy(information, policy.scaling, cuts, anchors, policy.node_limit, fits, policy.perturbed)

    def taught(self, saved: Saved, splice: Splice[Model], longer: Splice[Model], policy: CutPolicy) -> Saved:
        old, last, t, count = saved.policy, len(splice.stages) - 1, splice.stages[-1], saved.model.outlook.count
        ratio = policy.scaling.scale / old.scaling.scale / splice.discount_ratios[last]
        constant = np.eye(old.anchors.shape[1] + 1)[-1]
        cuts, lift = list(old.cuts), _left_out(saved)[t] * constant
        cuts_of = policy.cuts[last * len(longer.regimes) :]
        own_lift = _left_out(SavedPlan(longer.model, policy, Proof(), "sddpc"))[last] * constant
        for regime in range(count):
            learned = (cuts_of[regime] + own_lift) * ratio - lift
            # Cuts that are no bound could hide better ones.
            cuts[t * count + regime] = np.vstack([cuts[t * count + regime], learned]) if _is_proven(saved) else learned
        return saved._replace(
            policy=CutPolicy(old.information, old.scaling, cuts, old.anchors, old.node_limit, old.fits, old.perturbed)
        )

    def solve(self, saved: Saved, splice: Splice[Model], context: Context) -> Solution:
        model, carried = splice.model, self.carried_over(saved, splice)
        iterations = self.iterations or (ENDLESS if self.time_limit else None)
        solver = SddpContinuous(iterations, self.time_limit, node_limit=carried.node_limit, patience=20)
        last = carried.cuts[-model.outlook.count :] if model.outlook.is_open_ended else []
        ends = [cuts * carried.scaling.scale for cuts in last]
        found = solver.on_lattice(model, context, fits_as_arrays(carried.fits), ends)
        if model.outlook.is_open_ended and not _is_proven(saved):
            found = found.with_proof(found.proven(model.sense).doubted(UNPROVEN_END))
        return replace(found, policy=carried if splice.is_restated else found.policy, policy_from="sddpc")
