"""A near term in front of DADP's values, by its refinement. Those values are no bound, so nothing is proven."""

from dataclasses import dataclass, replace
from typing import ClassVar, cast

import numpy as np

from headrace.base.arrays import Floats, Ints
from headrace.core.context import Context
from headrace.core.information import InformationTable
from headrace.core.interfaces import Solution
from headrace.core.model import Model
from headrace.core.proof import Bound, Proof
from headrace.core.replanning import UNPROVEN_END, Replanner, SavedPlan, Splice
from headrace.core.status import Status
from headrace.core.stopping import Stall
from headrace.scenarios import draws, settling_stages, typical_paths, worth
from headrace_plugins.solvers.dadp.lattice.refinement import Effort, Refinement
from headrace_plugins.solvers.policies import SeparablePolicy

ROUNDS, PATIENCE = 4, 6  # rounds of refinement: as a rule; and that may gain nothing
MOST_SCENARIOS, FEWEST_SCENARIOS, STEPS = 400, 20, 100_000  # scenarios, times their stages, times the units

Saved = SavedPlan[Model, SeparablePolicy]


def _affordable(model: Model, stages: int) -> int:
    return int(np.clip(STEPS // (stages * len(model.units)), FEWEST_SCENARIOS, MOST_SCENARIOS))


def _by_regime(policy: SeparablePolicy, t: int, regimes: list[int]) -> Floats:
    """The mean over each one's information states."""
    weights = (policy.information.regimes_after(t) == np.array(regimes)[:, None]) * policy.information.probabilities[t]
    return np.asarray(weights @ policy.values[t] / weights.sum(axis=1, keepdims=True))


def _levels(model: Model, policy: SeparablePolicy, t: int) -> Floats:
    """By regime: how much more the policy earns after stage `t` than its values say, from its usual stocks."""
    outlook, information, count = model.outlook, policy.information, model.outlook.count
    steps = model.horizon if outlook.repeats else model.horizon - 1 - t
    samples = max(1, _affordable(model, steps + settling_stages(model)) // count)
    stocks = typical_paths(model, policy, draws(0, "levels", 0, samples, settling_stages(model))).stocks[t + 1]
    likeliest = [
        np.where(information.regimes_after(t) == r, information.probabilities[t], -1).argmax() for r in range(count)
    ]
    stocks, states = np.tile(stocks, (count, 1)), np.repeat(likeliest, samples)
    earned, weight, last = -policy.future_value(model, t, states, stocks), 1.0, t
    for uniform in np.tile(draws(0, "later stages", 0, samples, steps, samples), count):
        weight, before, last = weight * outlook.discounts[last], last, (last + 1) % model.horizon
        regimes = information.regimes_after(before)[states]
        outcomes = outlook.laws[last].pick(regimes, uniform)
        states = information.next[last][states if last else regimes, outcomes]
        stocks, gains = model.step(last, stocks, outcomes, policy.decide(model, last, states, stocks, outcomes))
        earned += weight * gains
    if not outlook.repeats:
        return np.asarray(
            (earned + weight * outlook.discounts[last] * model.final_gain(stocks)).reshape(count, -1).mean(axis=1)
        )
    means = (earned + weight * policy.future_value(model, t, states, stocks)).reshape(count, -1).mean(axis=1)
    moves = np.eye(count)[information.regimes_after(t)[states]].reshape(count, samples, count).mean(axis=1)
    return np.asarray(np.linalg.solve(np.eye(count) - weight * moves, means))


def _restated(saved: Saved, splice: Splice[Model]) -> SeparablePolicy:
    """It remembers what the saved policy would."""
    model, information, first = splice.model, saved.policy.information, splice.stages[0]
    befores = information.regimes_before(first)
    chances = information.probabilities[first - 1] if first else np.ones(len(befores))
    rows: Ints = np.array([np.where(befores == regime, chances, -1).argmax() for regime in splice.regimes])
    rows[model.outlook.first], tables, values = splice.state, [], []
    for k, t in enumerate(splice.stages):
        reached = information.next[t][information.regimes_after(-1)[rows] if k and not t else rows]
        is_joint = model.outlook.count > 1
        rows = np.arange(information.sizes[t]) if is_joint else np.unique(reached[:, model.probabilities(k) > 0])
        tables.append(np.minimum(rows.searchsorted(reached), len(rows) - 1))
        values.append(saved.policy.values[t][rows])
    if model.outlook.count == 1:
        return SeparablePolicy(InformationTable.from_next(model, tables), values)
    regimes = [information.regimes_after(t) for t in splice.stages]
    return SeparablePolicy(InformationTable.from_joint(model, tables, regimes), values)


@dataclass
class SeparableReplanner(Replanner[Model, SeparablePolicy]):
    cure: ClassVar[str | None] = "DADP values each lake alone; a plan by solver=sddpc values them together."

    def carried_over(self, saved: Saved, splice: Splice[Model]) -> SeparablePolicy:
        if splice.is_restated:
            return _restated(saved, splice)
        values = [
            _by_regime(saved.policy, t, splice.regimes) * splice.discount_ratios[k] for k, t in enumerate(splice.stages)
        ]
        return SeparablePolicy(InformationTable.of_regimes(splice.model), values)

    def solve(self, saved: Saved, splice: Splice[Model], context: Context) -> Solution:
        model, policy = splice.model, self.carried_over(saved, splice)
        if model.outlook.is_open_ended:
            levels = _levels(saved.model, saved.policy, splice.stages[-1])[splice.regimes]
            lifts = levels[policy.information.regimes_after(-1), None] * splice.discount_ratios[-1]
            policy.values[-1] = policy.values[-1] + lifts * (
                np.arange(policy.values[-1].shape[1]) < model.units[0].points
            )
        return self._refined(splice, policy, context)

    def taught(self, saved: Saved, splice: Splice[Model], longer: Splice[Model], policy: SeparablePolicy) -> Saved:
        old, last, t = saved.policy, len(splice.stages) - 1, splice.stages[-1]
        values = list(old.values)
        values[t] = policy.values[last][old.information.regimes_after(t)] / splice.discount_ratios[last]
        return saved._replace(policy=SeparablePolicy(old.information, values))

    def policy_for(self, saved: Saved, splice: Splice[Model], context: Context) -> SeparablePolicy:
        return cast(SeparablePolicy, self._refined(splice, self.carried_over(saved, splice), context).policy)

    def _refined(self, splice: Splice[Model], policy: SeparablePolicy, context: Context) -> Solution:
        model = splice.model
        is_certain = all(len(model.probabilities(t)) == 1 for t in range(model.horizon))
        count = FEWEST_SCENARIOS if is_certain else _affordable(model, model.horizon)
        uniform, rounds = draws(context.seed, "held out", 0, count, model.horizon), self.iterations or ROUNDS
        refinement = Refinement(model, context, Effort(rounds, count, count, 1e-4), context.interrupted)
        best, most = policy, float(worth(model, policy, policy, uniform).mean())
        limit = replace(self, iterations=self.iterations or (None if self.time_limit else ROUNDS))
        status: Status | None = "iteration_limit" if splice.is_restated else context.stop_reason(self)
        while not status:
            policy = refinement.improve(policy, len(context.iterations))
            if (value := float(worth(model, policy, policy, uniform).mean())) > most:
                best, most = policy, value
            context.record(most, None if self.time_limit else rounds)
            status = context.stop_reason(limit) or (
                "stalled" if Stall(1e-9, PATIENCE).holds(context.iterations) else None
            )
        return Solution.of(best, status, Proof(Bound(most, "estimate", UNPROVEN_END)), policy_from="dadp")
