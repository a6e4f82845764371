"""Choosing among policies, on scenarios that neither their training nor the final score uses."""

from collections.abc import Iterable, Mapping
from functools import partial

import numpy as np

from headrace.base.arrays import Floats
from headrace.core.context import Context
from headrace.core.interfaces import Policy
from headrace.core.model import Model
from headrace.plans.exact import value_if_small
from headrace.scenarios import draws, settling_stages, worth

PARTS = 2  # fixed, so that nothing depends on the workers
FIRST_ROUND, MOST_SCENARIOS = 8, 2048
MOST_STEPS = 400_000  # scenarios times stages times units, for one policy
CLEAR_LEAD = 3.0  # standard errors, which end the comparison early
LEAST_ROUND = 128  # scenarios, before a lead counts: a policy's losses may be rare and large


def risk_adjusted_worth(model: Model, policy: Policy, judge: Policy, uniform: Floats) -> Floats:
    """Payoffs whose mean estimates the nested measure of risk.

    That measure is a mean under the worst of a set of chances. At each step every outcome is tried, the judge's values
    say which chances are the worst, and the scenario goes on under those.
    """
    outlook, count = model.outlook, uniform.shape[1]
    assert outlook.risk is not None
    stocks, regimes = np.tile(model.initial, (count, 1)), np.full(count, outlook.first)
    states, payoffs, weight, scenarios = regimes, np.zeros(count), 1.0, np.arange(count)
    for step, drawn in enumerate(uniform):
        t = step % model.horizon
        law, states = outlook.laws[t], states if t else regimes
        rows, outcomes = np.indices(law.chances[regimes].shape).reshape(2, -1)
        reached, following = policy.information.next[t][states[rows], outcomes], law.following[regimes[rows], outcomes]
        after, gains = model.step(t, stocks[rows], outcomes, policy.decide(model, t, reached, stocks[rows], outcomes))
        judged = np.unique(judge.information.regimes_after(t), return_index=True)[1][following]
        totals = (gains + judge.future_value(model, t, judged, after)).reshape(count, -1)
        chances = np.array(
            [outlook.risk.weights(values[None], row)[0] for values, row in zip(totals, law.chances[regimes])]
        )
        payoffs += weight * (chances * (totals if step == len(uniform) - 1 else gains.reshape(count, -1))).sum(axis=1)
        ladders = chances.cumsum(axis=1)
        picked = scenarios * totals.shape[1] + (ladders <= drawn[:, None] * ladders[:, -1:]).sum(axis=1)
        stocks = after[picked]
        states = reached[picked]
        regimes = following[picked]
        weight = weight * outlook.discounts[t]
    return payoffs


def _exact_values(model: Model, policies: Iterable[Policy]) -> list[float]:
    """None at all unless each can be had."""
    values = []
    for policy in policies:
        if (value := value_if_small(model, policy, nested=True)) is None:
            return []
        values.append(value)
    return values


def best_policy(model: Model, policies: Mapping[str, Policy], context: Context, time_limit: float | None = None) -> str:
    """The name of the best. The first wins a tie, and values what a repeating plan leaves. Rounds double in size."""
    names, judge, stages = list(policies), next(iter(policies.values())), settling_stages(model)
    most = int(np.clip(MOST_STEPS // (stages * len(model.units)), 2 * FIRST_ROUND, MOST_SCENARIOS))
    if model.outlook.risk and len(names) > 1 and (values := _exact_values(model, policies.values())):
        return names[int(np.argmax(values))]
    appraise = risk_adjusted_worth if model.outlook.risk else worth
    if model.outlook.risk:
        most = max(2 * FIRST_ROUND, most // len(model.probabilities(0)))
    payoffs, best = np.zeros((len(names), 0)), 0
    while len(names) > 1 and (done := payoffs.shape[1]) < most and not context.interrupted():
        started = context.clock.seconds()
        uniform = draws(context.seed, "contest", done, max(FIRST_ROUND, 2 * done), stages)
        parts = np.array_split(uniform, PARTS, axis=1)
        found = context.workers.map(
            [partial(appraise, model, policy, judge, part) for policy in policies.values() for part in parts]
        )
        payoffs = np.hstack([payoffs, np.concatenate(found).reshape(len(names), -1)])
        best = int(payoffs.mean(axis=1).argmax())
        leads = payoffs[best] - np.delete(payoffs, best, axis=0)
        is_clear = (leads.mean(axis=1) > CLEAR_LEAD * leads.std(axis=1, ddof=1) / np.sqrt(leads.shape[1])).all()
        now = context.clock.seconds()
        if (is_clear and payoffs.shape[1] >= min(LEAST_ROUND, most // 4)) or (
            time_limit and 3 * now - 2 * started > time_limit
        ):
            break
    return names[best]
