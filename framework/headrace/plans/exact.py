"""A policy's value without sampling, where the states that it reaches are few enough to list."""

import math
from collections.abc import Callable
from contextlib import closing
from functools import partial
from typing import Any, Protocol, cast, runtime_checkable

import numpy as np

from headrace.base.arrays import Floats, Ints
from headrace.base.errors import RefusalError
from headrace.core.context import Context
from headrace.core.interfaces import Policy, PolicyBase, takes_best_step
from headrace.core.model import Model, ModelBase
from headrace.core.status import sign_of
from headrace.plans.reachable import Branches, Chain, Moves, TooManyStates, numbered
from headrace.problems import ROOT, Problem, ProblemPolicy

STEPS_A_STAGE = 15  # that a stage of a problem takes as long as
MOST_STEPS = 300_000  # about a second's work
STEPS_A_TASK, STAGES_A_TASK = 100_000, 200


class Interrupted(Exception):
    """The run must stop."""


@runtime_checkable
class _Pooling(Protocol):
    def what_counts(self, t: int, stocks: Ints, outcomes: Ints) -> Ints | None:
        """A row for each case. Cases with equal rows have the same steps to choose from, at the same gains."""


class _Work:
    """Takes the policy's decisions, up to a limit."""

    def __init__(self, context: Context, most_states: float) -> None:
        self.context, self.most_states, self.states = context, most_states, 0

    def count(self, states: int) -> None:
        self.states += states
        if self.states > self.most_states:
            raise TooManyStates

    def run(self, decide: Callable[..., Any], cases: list[Any], size: int) -> list[Any]:
        """On so many rows of the `cases` at a time. Each of its answers comes back joined."""
        firsts, parts = range(0, len(cases[0]), size), []
        tasks = [partial(decide, *(column[first : first + size] for column in cases)) for first in firsts]
        with closing(self.context.workers.stream(tasks, 0.1)) as finished:
            for part in finished:
                if self.context.interrupted():
                    raise Interrupted
                parts.append(part)
                self.context.progress.advance("list states", self.states, None)
        return [np.concatenate(pieces) for pieces in zip(*parts)]


def _lattice_step(model: Model, policy: Policy, t: int, states: Ints, stocks: Ints, outcomes: Ints) -> Any:
    return model.step(t, stocks, outcomes, policy.decide(model, t, states, stocks, outcomes))


class _LatticeMoves(Moves):
    """A situation is an information state and then the stocks. At a cycle's start, that state is the regime."""

    def __init__(self, model: Model, policy: Policy, work: _Work) -> None:
        self.model, self.policy, self.work = model, policy, work
        self.first, self.start = 0, np.array([[model.outlook.first, *model.initial]])

    def branches(self, place: int, situations: Any) -> list[Branches]:
        model, information, t = self.model, self.policy.information, place
        if t == model.horizon:
            return []
        before = situations[:, 0].astype(np.int64)  # the stocks beside them may be fractions
        chances = model.outlook.laws[t].chances[information.regimes_before(t)[before]]
        self.work.count(int(np.count_nonzero(chances)))
        rows, outcomes = np.nonzero(chances)
        cases = [information.next[t][before[rows], outcomes], situations[rows, 1:], outcomes]
        firsts, sets = self._alike(t, *cases)
        states, *rest = (column[firsts] for column in cases)
        size = 1 + STEPS_A_TASK // model.state_count
        stocks, earned = self.work.run(partial(_lattice_step, model, self.policy, t), [states, *rest], size)
        gains, reached = np.zeros(chances.shape), np.zeros(chances.shape, np.int64)
        gains[rows, outcomes], reached[rows, outcomes] = earned[sets], sets
        target = t + 1
        if target == model.horizon and model.outlook.repeats:
            target, states = 0, information.regimes_after(t)[states]
        return [Branches(target, chances, gains, np.column_stack([states, stocks]), reached)]

    def _alike(self, t: int, states: Ints, stocks: Ints, outcomes: Ints) -> tuple[Ints, Ints]:
        """As `numbered`, for the cases that are sure to be decided alike."""
        if isinstance(self.model, _Pooling) and takes_best_step(self.policy):  # noqa: SIM102
            if (counted := self.model.what_counts(t, stocks, outcomes)) is not None:
                return numbered(np.column_stack([states, counted]))
        return np.arange(len(states)), np.arange(len(states))

    def discount(self, place: int) -> float:
        return float(self.model.outlook.discounts[place])

    def left(self, place: int, situations: Any) -> Floats:
        model, states, stocks = self.model, situations[:, 0].astype(np.int64), situations[:, 1:]
        if model.outlook.is_open_ended:
            return np.asarray(self.policy.future_value(model, place - 1, states, stocks) / self.discount(place - 1))
        return model.final_gain(stocks)


def _problem_step(problem: Problem, policy: ProblemPolicy, node: int, states: Floats, outcomes: Ints) -> Any:
    """The states after, the gains, and any part of those that is an end's.

    Each case is decided alone, as `decide` would. In a batch, a tie would break by what was solved before it.
    """
    stage, actions = problem.stage_at(node), []
    for state, outcome in zip(states[:, None], outcomes[:, None]):
        drawn = (outcome, None) if stage.is_listed else (0 * outcome, stage.outcomes[0][outcome])
        actions.append(policy.act(problem, node, state, *drawn))
    columns, gains, _ = map(np.concatenate, zip(*actions))
    ends = problem.end_gains(node, columns)
    return columns[:, stage.after], gains, *([] if ends is None else [ends])


class _ProblemMoves(Moves):
    """A situation is the states that a node leaves."""

    def __init__(self, problem: Problem, policy: ProblemPolicy, work: _Work) -> None:
        self.problem, self.policy, self.work = problem, policy, work
        self.first, self.start = ROOT, problem.graph.start[None]

    def branches(self, place: int, situations: Any) -> list[Branches]:
        problem, found = self.problem, []
        for arc in problem.nodes[place].arcs:
            listed = (
                problem.stage_at(arc.target).outcome_count if arc.chances is None else np.count_nonzero(arc.chances)
            )
            self.work.count(len(situations) * int(listed))
            chances = problem.chances(arc)
            if not len(outcomes := np.flatnonzero(chances)):
                continue
            shape = len(situations), len(outcomes)
            cases = [situations.repeat(len(outcomes), axis=0), np.tile(outcomes, len(situations))]
            after, *earned = self.work.run(
                partial(_problem_step, problem, self.policy, arc.target), cases, STAGES_A_TASK
            )
            gains, *ends = (self.discount(place) * part.reshape(shape) for part in earned)
            reached = np.arange(len(after)).reshape(shape)
            found.append(Branches(arc.target, np.broadcast_to(chances[outcomes], shape), gains, after, reached, *ends))
        return found

    def discount(self, place: int) -> float:
        return self.problem.nodes[place].discount

    def left(self, place: int, situations: Any) -> Floats:
        if self.problem.graph.is_open_ended:
            return self.policy.future(self.problem, place, situations)[0]
        return np.zeros(len(situations))


def chain_of(model: ModelBase, policy: PolicyBase, most_states: float, context: Context) -> Chain:
    """Raises `TooManyStates` if the policy has more decisions to take: one for each situation and outcome."""
    work = _Work(context, most_states)
    if isinstance(model, Problem):
        return Chain(_ProblemMoves(model, cast(ProblemPolicy, policy), work))
    return Chain(_LatticeMoves(cast(Model, model), cast(Policy, policy), work))


def exact_value(model: ModelBase, policy: PolicyBase, nested: bool = False) -> float:
    """The policy's expected gain, or its cost; if `nested`, under the model's view of risk.

    >>> import headrace
    >>> plan = headrace.solve(headrace.load("confluence"), "dp")
    >>> round(exact_value(plan.model, plan.policy), 2)
    1472.5
    """
    if (value := value_if_small(model, policy, nested, math.inf)) is None:
        raise RefusalError(f"The states that the policy of {model.name} reaches have no end. Simulate it instead.")
    return value


def value_if_small(
    model: ModelBase, policy: PolicyBase, nested: bool = False, most_steps: float = MOST_STEPS
) -> float | None:
    """`exact_value`; None if that would take the policy more decisions than this, counted unit by unit."""
    steps = STEPS_A_STAGE if isinstance(model, Problem) else max(1, model.state_count)
    try:
        chain = chain_of(model, policy, most_steps / steps, Context())
    except TooManyStates:
        return None
    return sign_of(model.sense) * chain.value(model.outlook.risk if nested else None)
