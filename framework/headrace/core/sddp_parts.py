"""The five kinds of plugin that SDDP is made of, and what each is given. `headrace.sddp` is their public home.

An iteration draws paths, follows each forward, and backs it up into cuts. Some of those are kept, and then a rule says
whether to stop. Each part is a dataclass whose fields are its settings. It keeps nothing in itself: what it must
remember goes into a `memory`, which checkpoints hold and workers send back.

A node is a stage in one regime. A cut is a row of slopes and then an intercept. It bounds, from above, the discounted
gain that follows a node, as a function of the states that the node leaves. A cost is a negative gain.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from headrace.base.arrays import Arrays, Floats, Ints
from headrace.core.context import Iteration
from headrace.core.interfaces import PolicyBase
from headrace.core.model import ModelBase
from headrace.core.status import Status

ROOT = -1  # among the nodes: it leaves the initial states, and has no stage
ENDED = -1  # in place of an outcome, once a path has ended


class Paths(NamedTuple):
    """A row for each path. Its step `k` enters `nodes[k + 1]` with `states[k]`, under `outcomes[k]`.

    A forward pass fills in the `states[k + 1]` that the step leaves, and its undiscounted `gains[k]`.
    """

    nodes: Ints  # (paths, steps + 1)
    outcomes: Ints  # (paths, steps)
    states: Floats  # (paths, steps + 1, states)
    gains: Floats  # (paths, steps)

    def steps(self) -> Iterator[tuple[int, int, int, int]]:
        """Each path's steps in turn: the path's row, the step's number, the node that it enters, and its outcome."""
        for row, (nodes, outcomes) in enumerate(zip(self.nodes.tolist(), self.outcomes.tolist())):
            for step, outcome in enumerate(outcomes):
                if outcome != ENDED:
                    yield row, step, nodes[step + 1], outcome

    def part(self, first: int, stop: int) -> "Paths":
        """Those rows, which share their memory with these."""
        rows = slice(first, stop)
        return Paths(self.nodes[rows], self.outcomes[rows], self.states[rows], self.gains[rows])


class Successors(NamedTuple):
    """An entry for each way in which a node can be followed."""

    nodes: Ints
    outcomes: Ints
    chances: Floats


class NodeGraph(Protocol):
    """Any model, as SDDP sees it."""

    @property
    def model(self) -> ModelBase: ...

    @property
    def times(self) -> Sequence[int]:
        """By node: its stage, counted from 0."""

    def successors(self, node: int) -> Successors:
        """Wet and dry outcomes lie at opposite ends. There are none where the stages end."""

    def walk(self, starts: Ints, uniform: Floats) -> tuple[Ints, Ints]:
        """The nodes entered and the outcomes met, both (paths, steps), for draws in [0, 1) that are (steps, paths)."""


class NewCuts(NamedTuple):
    """For each of some cases: a cut on a stage's gain and all that follows it, in the states before the stage."""

    rows: Floats
    doubt: str | None  # None if they are valid. Otherwise why they may not be, and the run then proves no bound


class Passes(Protocol):
    """One lane of an iteration: it solves stages against the cuts so far, in compiled code wherever the model allows.

    States and money are in the model's units. On a lattice a state is a store's stock, in steps above its minimum, and
    gains and cuts may lack a constant.
    """

    iteration: int  # from 0
    memory: Arrays  # the lane's own. Put a new array under a name, rather than changing one in place

    @property
    def graph(self) -> NodeGraph: ...

    @property
    def random(self) -> np.random.Generator:
        """The stream of this lane in this iteration."""

    def cuts(self, node: int) -> Floats:
        """Those on what the node leaves."""

    def forward(self, paths: Paths) -> None:
        """Fill in the states and the gains of the best decisions."""

    def step(self, node: int, outcome: int, state: Floats, cuts: Floats | None = None) -> tuple[Floats, float]:
        """The states that the best decision leaves, and its gain. Any `cuts` stand for the node's, in this solve."""

    def back_up(self, paths: Paths) -> None:
        """From the last step to the first: a valid cut, at the states before the step, for the node that left them."""

    def back_up_with(self, paths: Paths, make: Callable[[int, Floats, Ints], NewCuts]) -> None:
        """The same, from `make(node, states, outcomes)`. Its cuts are weighed by chance and risk, and discounted."""

    def relaxed_cuts(self, node: int, states: Floats, outcomes: Ints) -> NewCuts:
        """From the duals of the stage without its whole numbers: the usual `make`."""


@dataclass
class Pool:
    """One node's cuts, scaled so that figures are near 1. The oldest come first, and neither array can be written."""

    cuts: Floats
    points: Floats  # the latest states at which cuts were made, whether or not those were kept
    new: int  # how many of the last cuts and points have come since the last call
    most: int  # `solver.max_cuts`
    memory: Arrays  # the node's own. It is emptied if the engine has changed the cuts, as it does with heads


class Training(Protocol):
    """A run between two iterations."""

    memory: Arrays
    warm_up: int  # iterations before which a flat bound means nothing, as while a cycle's first bound wears off

    @property
    def gains(self) -> Floats:
        """The discounted totals of the latest 400 forward paths, in the model's sense; NaN where one has none."""

    @property
    def iterations(self) -> Sequence[Iteration]:
        """Each has its `number`, its `seconds`, and the `bound` after it, in the model's sense."""

    @property
    def graph(self) -> NodeGraph: ...

    def policy(self) -> PolicyBase:
        """As it stands."""

    def policy_falls_short(self, share: float) -> bool:
        """Whether it misses the bound by more than this share. If so, it is given cuts where it goes.

        Never on a lattice, whose policy takes other steps than the bound does.
        """

    def first_error(self) -> float:
        """How far the first stage's marginal values may be off, as a share of them; 0 on a lattice."""

    def start_afresh(self) -> None:
        """Let the next iteration follow many paths, all from the initial states."""


@dataclass
class Sampling(ABC):
    """How scenarios are drawn. No way of drawing them can make a bound false."""

    @abstractmethod
    def draw(self, graph: NodeGraph, starts: Ints, steps: int, random: np.random.Generator) -> tuple[Ints, Ints]:
        """From the node that each path starts at: the nodes that it enters and its outcomes, as `walk` gives them."""


@dataclass
class ForwardPass(ABC):
    """Where cuts are made. No choice of states can make a bound false."""

    @abstractmethod
    def follow(self, passes: Passes, paths: Paths) -> None:
        """Fill in `paths.states`, and `paths.gains` for rules that stop by them. It may also redraw the paths."""


@dataclass
class Duality(ABC):
    """How a cut is made."""

    @abstractmethod
    def back_up(self, passes: Passes, paths: Paths) -> None:
        """Call `passes.back_up` or `passes.back_up_with`, on these paths or on others."""


@dataclass
class Selection(ABC):
    """Which cuts are kept. Dropping one never makes a bound false."""

    @abstractmethod
    def keep(self, pool: Pool) -> Ints | None:
        """After a node has had new cuts: the numbers of the rows that stay, or None for them all."""


@dataclass
class Stopping(ABC):
    """When to stop. The limits of iterations and of time hold in any case."""

    @abstractmethod
    def reason(self, training: Training) -> Status | None:
        """After each iteration: `converged` or `stalled` to stop, and None to go on."""
