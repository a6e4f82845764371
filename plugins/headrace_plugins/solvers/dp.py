"""Exact dynamic programming over every combination of stocks."""

import math
from dataclasses import dataclass
from decimal import Decimal
from typing import Annotated

import numpy as np
from annotated_types import Gt

from headrace.base.arrays import Arrays
from headrace.base.errors import RefusalError
from headrace.capabilities import Tabular, require
from headrace.core.context import Context
from headrace.core.information import InformationTable
from headrace.core.interfaces import Model, Solution, Solver
from headrace.workers import Workers, usable_memory
from headrace_plugins.solvers.policies import TablePolicy

OPERATIONS_PER_SECOND = 3e9  # of one core
ADVICE = "Use solver=sddpc or solver=dadp, which prove a bound at any size"


@dataclass
class Dp(Solver):
    """The exact optimum, for a few units. An iteration is one stage."""

    max_memory_gb: Annotated[float, Gt(0)] | None = None  # by default, half of the machine's
    max_minutes: Annotated[float, Gt(0)] = 20.0  # of one core, as estimated

    def solve(self, model: Model, context: Context) -> Solution:
        tabular: Tabular = require(model, "solver=dp", Tabular)
        workers = self._affordable(model, tabular, context)
        information = InformationTable.constant(model)
        policy = TablePolicy(information, [tabular.final_table()])
        if context.restored:
            policy = TablePolicy.from_arrays(model, information, context.restored)

        def state() -> Arrays:
            return policy.arrays()

        for t in range(model.horizon - len(policy.tables), 0, -1):
            # `iterations` is no limit here: half a backward pass is no answer.
            if context.interrupted() or context.out_of_time(self):
                context.checkpoint(state, now=True)
                return Solution(policy, "interrupted" if context.interrupted() else "time_limit")
            policy.tables.insert(0, tabular.back_up(t, policy.tables[0], workers))
            context.record(None, model.horizon)
            context.checkpoint(state)
        chances = model.probabilities(0)
        outcomes, states = np.arange(len(chances)), np.zeros(len(chances), np.int64)
        stocks = np.tile(model.initial, (len(chances), 1))
        after, gains = model.step(0, stocks, outcomes, policy.decide(model, 0, states, stocks, outcomes))
        optimum = float(chances @ (gains + policy.future_value(model, 0, states, after)))
        context.record(optimum, model.horizon)
        return Solution(policy, "converged", optimum, "exact")

    def _affordable(self, model: Model, tabular: Tabular, context: Context) -> Workers:
        """The workers that memory allows, or a refusal with the estimate."""
        states = math.prod(unit.points for unit in model.units)
        allowed = 1e9 * self.max_memory_gb if self.max_memory_gb else usable_memory() / 2
        tables = 8 * states * (model.horizon + 1)
        if tables > 1e4 * allowed:
            raise RefusalError(
                f"DP on {model.name} has {Decimal(states):.2g} states a stage, and needs at least "
                f"{Decimal(tables) / 10**9:.2g} GB; the limit is {allowed / 1e9:.3g} GB. {ADVICE}."
            )
        cost = tabular.table_cost()
        minutes = cost.operations / OPERATIONS_PER_SECOND / 60
        if tables + cost.scratch_bytes > allowed or minutes > self.max_minutes:
            raise RefusalError(
                f"DP on {model.name} has {states:,} states a stage, and needs about "
                f"{(tables + cost.scratch_bytes) / 1e9:,.1f} GB and {minutes:,.1f} minutes of one core; the limits are "
                f"{allowed / 1e9:.3g} GB (solver.max_memory_gb) and {self.max_minutes:g} (solver.max_minutes). "
                f"{ADVICE}."
            )
        context.expect_iteration(self, 60 * minutes / model.horizon / context.workers.count)
        return context.workers if tables + context.workers.count * cost.scratch_bytes <= allowed else Workers()
