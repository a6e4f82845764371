"""Choosing among policies, on scenarios that neither their training nor the final score uses."""

from collections.abc import Mapping
from functools import partial

import numpy as np

from headrace.core.context import Context
from headrace.core.interfaces import Model, Policy
from headrace.scenarios import draws, settling_stages, worth

PARTS = 2  # fixed, so that nothing depends on the workers
FIRST_ROUND, MOST_SCENARIOS = 8, 2048
MOST_STEPS = 400_000  # scenarios times stages times units, for one policy
CLEAR_LEAD = 3.0  # standard errors, which end the contest early
LEAST_ROUND = 128  # scenarios, before a lead counts: a policy's losses may be rare and large


def winner(model: Model, policies: Mapping[str, Policy], context: Context, time_limit: float | None = None) -> str:
    """The name of the best. The first holds a tie, and values what a repeating plan leaves. Rounds double in size."""
    names, judge, stages = list(policies), next(iter(policies.values())), settling_stages(model)
    most = int(np.clip(MOST_STEPS // (stages * len(model.units)), 2 * FIRST_ROUND, MOST_SCENARIOS))
    payoffs, best = np.zeros((len(names), 0)), 0
    while len(names) > 1 and (done := payoffs.shape[1]) < most and not context.interrupted():
        started, uniform = (
            context.clock.seconds(),
            draws(context.seed, "contest", done, max(FIRST_ROUND, 2 * done), stages),
        )
        parts = np.array_split(uniform, PARTS, axis=1)
        found = context.workers.map(
            [partial(worth, model, own, judge, part) for own in policies.values() for part in parts]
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
