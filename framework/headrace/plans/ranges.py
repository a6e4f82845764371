"""How far a policy's marginal values may be from the best ones. It is an estimate, and no proof.

Near the states that a stage leaves, the policy's values are set against one more step of Bellman's equation, for a
few stages on. How unevenly they fail it gives their error `e`. A concave function that is known to within `e` has, at
a distance `h`, a slope that is known to within `(e + its bend over h) / h`. The stage is then decided again with each
slope tilted that far either way.
"""

from collections.abc import Callable
from typing import Protocol, cast, runtime_checkable

import numpy as np

from headrace.base.arrays import Floats
from headrace.core.interfaces import Policy
from headrace.core.model import Model
from headrace.problems.graph import Arc
from headrace.problems.model import Problem
from headrace.problems.policy import ProblemPolicy
from headrace.problems.tree import risk_weights
from headrace.scenarios import generator

DEPTH, NEIGHBOURS, NEARBY = 6, 12, 0.1  # stages; states; and their distance, as a share of each one's range
ERROR_SHARE = 0.5  # of the summed residuals; docs/methods.md says how it was chosen
SETTLED = 0.02  # of a water value
MOST_ALONE = 8  # states that are also tilted one at a time
ROUNDING = 1e-10  # of a value
WIDEST = 1e12  # a range beyond it stands for none
_DISTANCES = np.geomspace(1e-3, 0.5, 16)


@runtime_checkable
class Tiltable(Protocol):
    """A lattice's policy whose values have slopes."""

    def tilted(self, model: Model, slopes: Floats) -> Policy:
        """With these added to the slopes of the first stage's values."""


def slope_errors(future: Callable[[Floats], Floats], left: Floats, low: Floats, high: Floats, error: float) -> Floats:
    """By state; 0 for one without two limits."""
    errors, sizes = np.zeros(len(left)), _sizes(low, high)
    for k in np.flatnonzero(sizes * (error > ROUNDING * abs(future(left[None])[0]))):
        reach = _DISTANCES * sizes[k]
        points = np.clip(left[k], low[k] + reach, high[k] - reach) + np.outer([-1, 0, 1], reach)
        values = future(np.where(np.arange(len(left)) == k, points.reshape(-1, 1), left)).reshape(3, -1)
        errors[k] = ((error + np.abs(values[1] - (values[0] + values[2]) / 2)) / reach).min()
    return errors


def tilts(errors: Floats, sizes: Floats) -> list[Floats]:
    """All the slopes together, and the weightiest alone."""
    alone = [k for k in np.argsort(-errors * sizes)[:MOST_ALONE] if errors[k]]
    moves = [errors, *(errors * np.eye(len(errors))[k] for k in alone if len(alone) > 1)] if alone else []
    return [sign * move for move in moves for sign in (-1, 1)]


def _sizes(low: Floats, high: Floats) -> Floats:
    return np.where(high - low < WIDEST, high - low, 0.0)


def _neighbours(left: Floats, low: Floats, high: Floats) -> Floats:
    moves = generator(0, "neighbours").uniform(-NEARBY, NEARBY, (NEIGHBOURS, len(left))) * _sizes(low, high)
    return np.asarray((left + moves).clip(low, high))


def _middle(chances: Floats, totals: Floats) -> int:
    """The outcome with the median total."""
    order = np.argsort(totals, kind="stable")
    return int(order[chances[order].cumsum().searchsorted(0.5 * chances.sum())])


def limits(problem: Problem, node: int) -> tuple[Floats, Floats]:
    """Of the states that the node leaves."""
    stage = problem.stage_at(node)
    numbers = stage.realised(stage.draws_of(np.zeros((len(stage.noises), 1), np.int64)))
    return numbers.lower[0, stage.after], numbers.upper[0, stage.after]


def usual_end(problem: Problem, policy: ProblemPolicy, arc: Arc) -> Floats:
    """The states that the first stage leaves, along an arc from the root and under its middle outcome."""
    usual = problem.chances(arc).cumsum().searchsorted([arc.probability / 2])
    columns = policy.act(problem, arc.target, problem.graph.start[None], usual).columns
    return np.asarray(columns[0, problem.stage_at(arc.target).after])


def problem_error(problem: Problem, policy: ProblemPolicy, node: int, left: Floats) -> float:
    policy, states, residuals = policy.for_one_batch(problem), _neighbours(left, *limits(problem, node)), list[Floats]()
    while len(residuals) < DEPTH and (arcs := problem.nodes[node].arcs):
        cases = []
        for arc in arcs:
            outcomes = np.flatnonzero(chances := problem.chances(arc))
            columns, gains, _ = policy.act(
                problem, arc.target, states.repeat(len(outcomes), 0), np.tile(outcomes, len(states))
            )
            after = columns[:, problem.stage_at(arc.target).after]
            totals = (gains + policy.future(problem, arc.target, after)[0]).reshape(len(states), -1)
            cases += [(chances[o], totals[:, k], arc.target, after[k :: len(outcomes)]) for k, o in enumerate(outcomes)]
        weights, totals = np.array([case[0] for case in cases]), np.column_stack([case[1] for case in cases])
        backed_up = problem.nodes[node].discount * (risk_weights(problem, totals, weights) * totals).sum(axis=1)
        residuals.append(policy.future(problem, node, states)[0] - backed_up)
        *_, node, states = cases[_middle(weights, totals.mean(axis=0))]
    return _summed(residuals) + policy.end_error


def _summed(residuals: list[Floats]) -> float:
    return ERROR_SHARE * float(sum(residual.mean() - residual.min() for residual in residuals))


def problem_alternatives(
    problem: Problem, policy: ProblemPolicy, node: int, left: Floats, error: float
) -> list[ProblemPolicy]:
    """Policies for this node's stage that are as likely to be right."""
    low, high = limits(problem, node)
    errors = slope_errors(lambda states: policy.future(problem, node, states)[0], left, low, high, error)
    tilted = (policy.tilted(problem, problem.nodes[node].t, tilt) for tilt in tilts(errors, _sizes(low, high)))
    return list(filter(None, tilted))


def lattice_alternatives(model: Model, policy: Policy, state: int, left: Floats) -> list[Policy]:
    """The same for a lattice's first stage, in its stocks. Residuals that the horizon cuts off count as the mean."""
    tops, outlook = np.array([unit.points - 1.0 for unit in model.units]), model.outlook
    stocks, residuals, before = _neighbours(left, 0 * tops, tops).round().astype(np.int64), [], state
    for t in range(1, min(model.horizon, DEPTH + 1)):
        chances = outlook.laws[t].chances[policy.information.regimes_before(t)[before]]
        outcomes, weights = np.flatnonzero(chances), chances[chances > 0]
        starts, seen = stocks.repeat(len(outcomes), axis=0), np.tile(outcomes, len(stocks))
        reached = policy.information.next[t][before, seen]
        after, gains = model.step(t, starts, seen, policy.decide(model, t, reached, starts, seen))
        totals = (gains + policy.future_value(model, t, reached, after)).reshape(len(stocks), -1)
        backed_up = ((outlook.risk.weights(totals, weights) if outlook.risk else weights) * totals).sum(axis=1)
        residuals.append(
            policy.future_value(model, t - 1, np.full(len(stocks), before), stocks)
            - outlook.discounts[t - 1] * backed_up
        )
        middle = _middle(weights, totals.mean(axis=0))
        before, stocks = reached[middle], after[middle :: len(outcomes)]

    def future(points: Floats) -> Floats:
        return np.asarray(policy.future_value(model, 0, np.full(len(points), state), points.round().astype(np.int64)))

    error = _summed(residuals) * (DEPTH / max(1, len(residuals)) if outlook.is_open_ended else 1.0)
    errors = slope_errors(future, left, 0 * tops, tops, error)
    return [cast(Tiltable, policy).tilted(model, tilt) for tilt in tilts(errors, tops)]


def in_words(lows: Floats, highs: Floats, cure: str) -> str:
    """Of some lakes' water values. One that is worth little is judged beside the others."""
    sizes = np.maximum(np.abs(lows + highs) / 2, 0.2 * np.abs([lows, highs]).max(initial=0.0))
    if not (widest := float(((highs - lows) / 2 / sizes.clip(1e-300)).max(initial=0.0))) > 1e-6:
        return "The water values have settled."
    if widest <= SETTLED:
        return f"The water values have settled, to within about {max(widest, 0.001):.1%}."
    return f"The water values have not settled: they may be off by {widest:.0%}. {cure}"
