"""What a policy of a problem does: it acts at any node, in any state, under any draw."""

from abc import abstractmethod
from typing import NamedTuple, Self

from headrace.base.arrays import Arrays, Floats, Ints, under_prefix, with_prefix
from headrace.core.interfaces import PolicyBase
from headrace.problems.model import Problem
from headrace.problems.tree import Walk, walk_tree


class Actions(NamedTuple):
    """One row a case."""

    columns: Floats  # of the stage problem
    gains: Floats
    duals: Floats  # by row of the stage problem: the rise of the gain, future included, with its right side


class ProblemPolicy(PolicyBase):
    """States are in the problem's units, and a cost is a negative gain."""

    end_error: float = 0.0  # of the values that an open-ended problem ends on

    @abstractmethod
    def act(self, problem: Problem, node: int, states: Floats, outcomes: Ints, draws: Floats | None = None) -> Actions:
        """`outcomes` are rows of `draws`, or without those of the stage's listed outcomes."""

    @abstractmethod
    def future(self, problem: Problem, node: int, states: Floats) -> tuple[Floats, Floats]:
        """The gain that the policy expects after leaving the node with these states, and its slopes in them."""

    def for_one_batch(self, problem: Problem) -> Self:
        """The same policy, for one thread's run of calls, between which it may keep what makes them faster."""
        return self

    def solve_cost(self, problem: Problem) -> float:
        """How many times longer than usual it takes to act, for a stage of its size."""
        return 1.0

    def exact_at(self, problem: Problem, left: dict[int, Floats]) -> Self | None:
        """A policy whose `future` is the true one at these states, by node; None if that is out of reach."""
        return None

    def cuts_by_node(self) -> dict[int, Floats]:
        """Rows of slopes and then an intercept, whose least is `future`; none if the policy has no cuts."""
        return {}

    def tilted(self, problem: Problem, t: int, slopes: Floats) -> Self | None:
        """For that stage alone, with these added to the slopes of its values; None if it has no such slopes."""
        return None

    @abstractmethod
    def arrays(self) -> Arrays:
        """All that `from_arrays` needs."""

    @classmethod
    @abstractmethod
    def from_arrays(cls, problem: Problem, arrays: Arrays) -> Self:
        """The inverse of `arrays`. Raises ValueError if they do not fit the problem."""

    def to_archive(self) -> Arrays:
        return with_prefix("policy", self.arrays())

    @classmethod
    def from_archive(cls, model: Problem, arrays: Arrays) -> Self:
        return cls.from_arrays(model, under_prefix("policy", arrays))


def walk_policy(problem: Problem, policy: ProblemPolicy) -> Walk:
    def step(node: int, states: Floats, outcomes: Ints) -> tuple[Floats, Floats]:
        columns, gains, _ = policy.act(problem, node, states, outcomes)
        return columns[:, problem.stage_at(node).after], gains

    return walk_tree(problem, step, lambda *at: policy.future(problem, *at)[0])
