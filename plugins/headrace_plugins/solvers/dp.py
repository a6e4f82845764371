"""Exact dynamic programming over every combination of stocks.

A repeating model's cycle is iterated. If one more cycle adds between `a` and `b` to every state, all later ones add
between `a` and `b` times `g / (1 - g)`, for the cycle's discount `g` (MacQueen, 1966).
"""

import math
from dataclasses import dataclass
from decimal import Decimal
from typing import Annotated, Any, ClassVar, cast

import numpy as np
from annotated_types import Gt

from headrace.base.arrays import Arrays, Floats
from headrace.base.errors import RefusalError
from headrace.capabilities import EVERY_FEATURE, Tabular, WeightedTabular, require
from headrace.core.context import Context
from headrace.core.information import InformationTable
from headrace.core.interfaces import Solution, Solver
from headrace.core.model import Model
from headrace.core.outlook import Outlook
from headrace.core.proof import Proof
from headrace.core.status import Status
from headrace.workers import Workers, usable_memory
from headrace_plugins.solvers.policies import TablePolicy

OPERATIONS_PER_SECOND = 3e9  # of one core
ADVICE = "Use solver=sddpc or solver=dadp, which prove a bound at any size"
SETTLED = 1e-10  # the share of the value within which a repeating optimum counts as exact
ROUNDING = 1e-14  # the share of a value that one cycle's arithmetic may lose
USUAL_CYCLES = 20  # that it takes to get there
CELLS_AT_ONCE = 50_000  # that a risk measure weighs
EVERY_STATE = "every state was valued under every outcome"
LATER_CYCLES = "no later cycle can add more than the last one did, at its discount"
_NEXT_ENDS = "next_ends"  # in a checkpoint: the table that the next cycle starts from


def _back_up(model: Model, t: int, ends: Floats, workers: Workers) -> Floats:
    """From the values at the stage's end to those at its start; both flat, regime after regime."""
    outlook: Outlook = model.outlook
    law, tables = outlook.laws[t], ends.reshape(outlook.count, -1)
    if outlook.count == 1 and outlook.risk is None:
        return np.asarray(cast(Tabular, model).back_up(t, ends, workers))
    weighted = cast(WeightedTabular, model)
    starts, totals = np.zeros(tables.shape), {}
    for regime in np.unique(law.following[law.chances > 0]).tolist():
        weights = law.toward(regime)
        if outlook.risk is None:
            starts = weighted.back_up_weighted(t, tables[regime], weights, workers, starts)
        else:
            outcomes = np.flatnonzero(weights.any(axis=0))
            alone = weighted.back_up_weighted(t, tables[regime], np.eye(weights.shape[1])[outcomes], workers)
            totals.update({(regime, outcome): table for outcome, table in zip(outcomes.tolist(), alone)})
    if outlook.risk is None:
        return starts.ravel()
    for chances, following, start in zip(law.chances, law.following, starts):
        possible: Any = np.flatnonzero(chances)
        for first in range(0, len(start), CELLS_AT_ONCE):
            cells = slice(first, first + CELLS_AT_ONCE)
            start[cells] = _weighed(
                outlook, np.column_stack([totals[following[k], k][cells] for k in possible]), chances[possible]
            )
    return starts.ravel()


def _weighed(outlook: Outlook, totals: Floats, chances: Floats) -> Floats:
    return totals @ chances if outlook.risk is None else (outlook.risk.weights(totals, chances) * totals).sum(axis=1)


def first_value(model: Model, policy: TablePolicy) -> float:
    """Of the first stage, against the policy's table."""
    outlook = model.outlook
    chances, states = (matrix[outlook.first] for matrix in outlook.laws[0])
    outcomes, stocks = np.arange(len(chances)), np.tile(model.initial, (len(chances), 1))
    after, gains = model.step(0, stocks, outcomes, policy.decide(model, 0, states, stocks, outcomes))
    totals = gains + policy.future_value(model, 0, states, after)
    return float(_weighed(outlook, totals[None], chances)[0] if outlook.risk else chances @ totals)


def _most_pairs(outlook: Outlook) -> int:
    """Of an outcome and the regime that it leaves, in one stage."""
    if outlook.count == 1:
        return max(law.chances.shape[1] for law in outlook.laws)
    return max(
        sum(int(law.toward(regime).any(axis=0).sum()) for regime in range(outlook.count)) for law in outlook.laws
    )


def _discounted(table: Floats, discount: float) -> Floats:
    if discount != 1:
        table *= discount
    return table


@dataclass
class Dp(Solver):
    """The exact optimum, for a few units. An iteration is one stage, or one cycle of a repeating model."""

    handles: ClassVar[frozenset[str]] = EVERY_FEATURE
    max_memory_gb: Annotated[float, Gt(0)] | None = None  # by default, half of the machine's
    max_minutes: Annotated[float, Gt(0)] = 20.0  # of one core, as estimated

    def unused_settings(self, model: Model) -> set[str]:
        return set() if model.outlook.repeats else {"iterations"}

    def solve(self, model: Model, context: Context) -> Solution:
        outlook, context.figure_kind = model.outlook, "upper"
        tabular: Tabular = require(model, "solver=dp", Tabular)
        if outlook.regimes or outlook.risk:
            require(model, "solver=dp", WeightedTabular)
        workers, information = self.affordable(model, context), InformationTable.of_regimes(model)
        final = tabular.final_table() if outlook.count == 1 else np.tile(tabular.final_table(), outlook.count)
        policy = TablePolicy(information, [_discounted(final, outlook.discounts[-1])])
        if context.restored:
            tables = {name: table for name, table in context.restored.items() if name != _NEXT_ENDS}
            policy = TablePolicy.from_arrays(model, information, tables)
        return (self._for_ever if outlook.repeats else self.back_from)(model, policy, workers, context)

    def _cut_short(self, context: Context) -> Status | None:
        return "interrupted" if context.interrupted() else "time_limit" if context.out_of_time(self) else None

    def back_from(self, model: Model, policy: TablePolicy, workers: Workers, context: Context) -> Solution:
        """Once through the stages for which the policy has no table yet."""
        outlook = model.outlook
        for t in range(model.horizon - len(policy.tables), 0, -1):
            # `iterations` is no limit here: half a backward pass is no answer.
            if status := self._cut_short(context):
                context.checkpoint(policy.arrays, now=True)
                return Solution(policy, status)
            policy.tables.insert(
                0, _discounted(_back_up(model, t, policy.tables[0], workers), outlook.discounts[t - 1])
            )
            context.record(None, model.horizon)
            context.checkpoint(policy.arrays)
        context.record(optimum := first_value(model, policy), model.horizon)
        return Solution.of(policy, "converged", Proof.exact(optimum, EVERY_STATE))

    def _for_ever(self, model: Model, policy: TablePolicy, workers: Workers, context: Context) -> Solution:
        outlook, ends = model.outlook, (context.restored or {}).get(_NEXT_ENDS, policy.tables[-1])
        points = [unit.points for unit in model.units]
        start = np.ravel_multi_index((outlook.first, *model.initial), (outlook.count, *points))
        bound = context.iterations[-1].bound if context.iterations else None

        def state() -> Arrays:
            return policy.arrays() | {_NEXT_ENDS: ends}

        while not (status := context.stop_reason(self)):
            tables = [ends]
            for t in reversed(range(model.horizon)):
                if self._cut_short(context):
                    break
                tables.insert(0, _discounted(_back_up(model, t, tables[0], workers), outlook.discounts[t - 1]))
            else:
                # Tables are discounted to the end of the stage before, which for the first is the last.
                again, policy.tables = tables[0], tables[1:]
                added = outlook.rest(1.0) * (again - ends)
                # Each state is allowed its own slack: a huge penalty in one must not loosen the rule for the others.
                slack = max(SETTLED, outlook.rest(ROUNDING)) / 2 * np.maximum(np.abs(again), abs(again[start]))
                low, high = float((added + slack).min()), float((added - slack).max())
                ends = again + (low + high) / 2
                if high <= low:
                    context.record(optimum := float(ends[start] / outlook.discounts[-1]))
                    return Solution.of(policy, "converged", Proof.exact(optimum, EVERY_STATE))
                proven = float((again[start] + added.max()) / outlook.discounts[-1])
                context.record(bound := proven if bound is None else min(bound, proven), self.iterations)
                context.checkpoint(state)
        context.checkpoint(state, now=True)
        return Solution.of(policy, status, Proof() if bound is None else Proof.limit("max", bound, LATER_CYCLES))

    def minutes(self, model: Model) -> float:
        """Of one core, as estimated."""
        outlook, cost = model.outlook, require(model, "solver=dp", Tabular).table_cost()
        sweeps = _most_pairs(outlook) / max(law.chances.shape[1] for law in outlook.laws)
        return float(cost.operations * sweeps * (USUAL_CYCLES if outlook.repeats else 1) / OPERATIONS_PER_SECOND / 60)

    def affordable(self, model: Model, context: Context) -> Workers:
        """The workers that memory allows, or a refusal with the estimate."""
        outlook, cells = model.outlook, math.prod(unit.points for unit in model.units)
        states = cells * outlook.count
        allowed = 1e9 * self.max_memory_gb if self.max_memory_gb else usable_memory() / 2
        tables = 8 * states * (model.horizon + 1) * (2 if outlook.repeats else 1)
        if outlook.count > 1:
            tables += 16 * states
        if outlook.risk:
            tables += 16 * cells * _most_pairs(outlook)
        if tables > 1e4 * allowed:
            raise RefusalError(
                f"DP on {model.name} has {Decimal(states):.2g} states a stage, and needs at least "
                f"{Decimal(tables) / 10**9:.2g} GB; the limit is {allowed / 1e9:.3g} GB. {ADVICE}."
            )
        cost, minutes = require(model, "solver=dp", Tabular).table_cost(), self.minutes(model)
        if tables + cost.scratch_bytes > allowed or minutes > self.max_minutes:
            raise RefusalError(
                f"DP on {model.name} has {states:,} states a stage, and needs about "
                f"{(tables + cost.scratch_bytes) / 1e9:,.1f} GB and {minutes:,.1f} minutes of one core; the limits are "
                f"{allowed / 1e9:.3g} GB (solver.max_memory_gb) and {self.max_minutes:g} (solver.max_minutes). "
                f"{ADVICE}."
            )
        context.expect_iteration(
            self, 60 * minutes / (USUAL_CYCLES if outlook.repeats else model.horizon) / context.workers.count
        )
        return context.workers if tables + context.workers.count * cost.scratch_bytes <= allowed else Workers()
