"""A near term in front of DP's tables, by DP."""

from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from headrace.base.arrays import Floats
from headrace.core.context import Context
from headrace.core.information import InformationTable
from headrace.core.interfaces import Solution
from headrace.core.model import Model
from headrace.core.replanning import UNPROVEN_END, Replanner, SavedPlan, Splice
from headrace_plugins.solvers.dp import Dp, first_value
from headrace_plugins.solvers.policies import TablePolicy

Saved = SavedPlan[Model, TablePolicy]


def _table(saved: Saved, splice: Splice[Model], k: int, lift: float) -> Floats:
    t = splice.stages[k]
    table = saved.policy.table(saved.model, t)[splice.regimes] + lift / saved.model.outlook.weights[t]
    return np.asarray(table.ravel() * splice.discount_ratios[k])


@dataclass
class TableReplanner(Replanner[Model, TablePolicy]):
    gains_from_effort: ClassVar[bool] = False

    def carried_over(self, saved: Saved, splice: Splice[Model]) -> TablePolicy:
        tables = [_table(saved, splice, k, 0.0) for k in range(len(splice.stages))]
        return TablePolicy(InformationTable.of_regimes(splice.model), tables)

    def solve(self, saved: Saved, splice: Splice[Model], context: Context) -> Solution:
        """A repeating plan's tables are right up to a constant, which its optimum gives."""
        model, solver, is_open = splice.model, Dp(time_limit=self.time_limit), splice.model.outlook.is_open_ended
        lift = 0.0
        if saved.model.outlook.repeats and saved.proof.outer:
            lift = saved.proof.outer.value - first_value(saved.model, saved.policy)
        kept = range(0 if splice.is_restated else model.horizon - 1, model.horizon)
        policy = TablePolicy(InformationTable.of_regimes(model), [_table(saved, splice, k, lift) for k in kept])
        found = solver.back_from(model, policy, solver.affordable(model, context), context)
        if not saved.is_exact and (is_open or splice.is_restated):
            found = found.with_proof(found.proven(model.sense).doubted(UNPROVEN_END))
        return replace(found, policy_from="dp")
