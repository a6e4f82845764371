"""A policy's value without sampling, for problems small enough to list every situation that it can reach."""

import math
from collections.abc import Callable
from typing import NamedTuple, cast

import numpy as np

from headrace.base.arrays import Floats, Ints
from headrace.base.errors import RefusalError
from headrace.core.interfaces import Policy, PolicyBase
from headrace.core.model import Model, ModelBase
from headrace.core.outlook import RiskMeasure
from headrace.problems import Problem, ProblemPolicy
from headrace.problems.policy import walk_policy
from headrace.problems.tree import tree_size

SETTLED = 1e-13  # the share of a repeating value that its last cycle may still add
STEPS_A_STAGE = 15  # that a stage of a problem takes as long as
MOST_STEPS = 300_000  # about a second's work


class _TooLargeError(Exception):
    pass


class _Moves(NamedTuple):
    """One stage, as (situations, outcomes)."""

    chances: Floats
    gains: Floats
    reached: Ints  # a row of the next stage's situations


def _cycle(model: Model, policy: Policy, situations: Ints, spend: Callable[[int], None]) -> tuple[list[_Moves], Ints]:
    """A situation is an information state and then the stocks. Those at a cycle's end have their regime instead."""
    information, moves = policy.information, []
    for t, law in enumerate(model.outlook.laws):
        before = situations[:, 0].astype(np.int64)  # the stocks beside them may be fractions
        chances = law.chances[information.regimes_before(t)[before]]
        rows, outcomes = np.nonzero(chances)
        spend(len(rows))
        states, stocks = information.next[t][before[rows], outcomes], situations[rows, 1:]
        after, gains = model.step(t, stocks, outcomes, policy.decide(model, t, states, stocks, outcomes))
        kept = information.regimes_after(t)[states] if t == model.horizon - 1 and model.outlook.repeats else states
        situations, reached = np.unique(np.column_stack([kept, after]), axis=0, return_inverse=True)
        moves.append(stage := _Moves(chances, np.zeros(chances.shape), np.zeros(chances.shape, np.int64)))
        stage.gains[rows, outcomes], stage.reached[rows, outcomes] = gains, reached.ravel()
    return moves, situations


def _backed_up(model: Model, moves: list[_Moves], values: Floats, risk: RiskMeasure | None) -> Floats:
    for (chances, gains, reached), discount in zip(moves[::-1], model.outlook.discounts[::-1]):
        totals = gains + discount * values[reached]
        weights = (
            chances if risk is None else [risk.weights(values[None], row)[0] for values, row in zip(totals, chances)]
        )
        values = (weights * totals).sum(axis=1)
    return values


def exact_value(model: ModelBase, policy: PolicyBase, nested: bool = False) -> float:
    """The policy's expected gain, over the whole scenario tree; if `nested`, under the model's view of risk.

    >>> import headrace
    >>> plan = headrace.solve(headrace.load("confluence"), "dp")
    >>> round(exact_value(plan.model, plan.policy), 2)
    1472.5
    """
    if (value := value_if_small(model, policy, nested, math.inf)) is None:
        raise RefusalError(f"The scenario tree of {model.name} cannot be listed. Simulate the policy instead.")
    return value


def value_if_small(
    model: ModelBase, policy: PolicyBase, nested: bool = False, most_steps: float = MOST_STEPS
) -> float | None:
    """`exact_value`; None if that would take the policy more decisions than this, counted unit by unit."""
    if isinstance(model, Problem):
        is_small = tree_size(model) < most_steps / STEPS_A_STAGE
        return model.sign * walk_policy(model, cast(ProblemPolicy, policy), nested).value if is_small else None
    left = most_steps / max(1, model.state_count)

    def spend(steps: int) -> None:
        nonlocal left
        if (left := left - steps) < 0:
            raise _TooLargeError

    try:
        return _value(cast(Model, model), cast(Policy, policy), nested, spend)
    except _TooLargeError:
        return None


def _value(model: Model, policy: Policy, nested: bool, spend: Callable[[int], None]) -> float:
    outlook = model.outlook
    starts, risk = np.array([[outlook.first, *model.initial]]), outlook.risk if nested else None
    moves, ends = _cycle(model, policy, starts, spend)
    if outlook.is_open_ended:
        left = policy.future_value(model, model.horizon - 1, ends[:, 0], ends[:, 1:]) / outlook.discounts[-1]
        return float(_backed_up(model, moves, left, risk)[0])
    if not outlook.repeats:
        return float(_backed_up(model, moves, model.final_gain(ends[:, 1:]), risk)[0])
    number = {tuple(starts[0]): 0}
    while any(tuple(end) not in number for end in ends):
        for end in ends:
            number.setdefault(tuple(end), len(number))
        moves, ends = _cycle(model, policy, np.array(list(number)), spend)
    values, wrapped = np.zeros(len(number)), [number[tuple(end)] for end in ends]
    while True:
        before, values = values, _backed_up(model, moves, values[wrapped], risk)
        if np.ptp(values - before) <= SETTLED * np.abs(values).max():
            return float(values[0] + outlook.rest(float(np.mean(values - before))))
