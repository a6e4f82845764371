"""A run of consecutive nodes, solved at given multipliers. It has tables of its own, so it can be solved anywhere.

A repeating model's cycle is iterated. If one more cycle adds at most `b` to every state of a node, all later ones add
at most `b * g / (1 - g)`, so the node's bound is proven wherever the iteration stops (MacQueen, 1966). Each node
stops by itself, so nothing depends on how the nodes are shared out.
"""

from collections.abc import Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from headrace.base.arrays import Floats, Ints
from headrace.core.outlook import Outlook
from headrace_plugins.lattice.dadp.backward import back_up
from headrace_plugins.lattice.dadp.forward import push_forward
from headrace_plugins.lattice.dadp.head_knots import Knots
from headrace_plugins.lattice.dadp.step_fees import StepFees
from headrace_plugins.lattice.dadp.subproblems import Choices, Masses, Pairs, Workspace
from headrace_plugins.lattice.physics.stage import Stage, longest_flow

MASS_TOLERANCE = 1e-5  # of a node's distribution of stocks, from one cycle to the next


class Subproblems(NamedTuple):
    """What all groups are cut from."""

    stages: Sequence[Stage]
    pairs: Sequence[Pairs]
    outlook: Outlook
    last_regimes: Ints  # of the information states after the last stage
    initial: Ints
    knots: Knots | None
    fees: StepFees | None
    tolerance: float  # the share of a node's value that its cycles may leave unsettled
    most_cycles: int


class CycleBoundary(NamedTuple):
    """Where one cycle meets the next, by regime and stock. A repeating model starts from the last evaluation's."""

    values: Floats  # without repetition, the final gain
    masses: Floats
    typical: float  # a node's value


class Answer(NamedTuple):
    worths: Floats  # by node
    trades: Floats
    values: list[Floats]
    boundary: CycleBoundary


class NodeGroup:
    def __init__(self, shared: Subproblems, first: int, stop: int) -> None:
        offset = int(shared.stages[0].nodes["stock_at"][first])
        stages = [stage._replace(nodes=stage.nodes.copy()) for stage in shared.stages]
        for stage in stages:
            stage.nodes["stock_at"] -= offset
        self.shared, self.members = shared._replace(stages=stages), np.arange(first, stop)
        self.points, self.stock_at = (stages[0].nodes[name][first:stop] for name in ("points", "stock_at"))
        self.length = int(self.points.sum())
        self.columns = slice(offset, offset + self.length)
        self.start = shared.outlook.first, self.stock_at + shared.initial[first:stop]
        self.longest = max(map(longest_flow, stages))

    def __getstate__(self) -> dict[str, Any]:
        return {name: part for name, part in self.__dict__.items() if name != "_workspace"}

    @cached_property
    def _workspace(self) -> tuple[Workspace, list[Any]]:
        """Kept between iterations: a thread's allocator would hand it back to the system each time."""
        counts, slots = [len(pairs.pair_state) for pairs in self.shared.pairs], 1 if self.shared.knots is None else 2
        work = Workspace(
            np.empty((max(counts), self.points.max())), *np.zeros((len(Workspace._fields) - 1, self.longest))
        )
        return work, [np.empty((count, slots * self.length), np.int32) for count in counts]

    @property
    def _tools(self) -> tuple[Workspace, Knots | None, StepFees | None]:
        return self._workspace[0], self.shared.knots, self.shared.fees

    def solve(self, prices: list[Floats], boundary: CycleBoundary) -> Answer:
        """Each node's value, its expected trades by information state, and its value functions."""
        values = [np.empty((len(rows), self.length)) for rows in (boundary.values, *prices)]
        masses = [np.empty_like(table) for table in values]
        choices = [Choices(*fields) for fields in zip(prices, values[1:], values, self._workspace[1])]
        trades = [np.zeros((len(rows), len(self.members), 2 if self.shared.fees is None else 4)) for rows in prices]
        moved = [Masses(*fields, int(self.members[0])) for fields in zip(masses, masses[1:], trades)]
        later = boundary.values.copy()
        worths = self._settle_values(choices, later, boundary.typical)
        masses[0][:] = boundary.masses
        self._settle_masses(choices, moved)
        outlook = self.shared.outlook
        traded = np.concatenate(trades) / (1 - outlook.cycle if outlook.repeats else 1.0)
        return Answer(worths, traded, values[1:], CycleBoundary(later, masses[0], boundary.typical))

    def _settle_values(self, choices: list[Choices], later: Floats, typical: float) -> Floats:
        shared, outlook, now = self.shared, self.shared.outlook, choices[0].before
        going, worths = np.ones(len(self.members), bool), np.zeros(len(self.members))
        for cycles_left in reversed(range(shared.most_cycles)):
            choices[-1].after[:] = outlook.discounts[-1] * later[shared.last_regimes]
            members = self.members[going]
            for t in reversed(range(len(choices))):
                back_up(shared.stages[t], shared.pairs[t], members, choices[t], *self._tools)
            if not outlook.repeats:
                return np.asarray(now[self.start])
            added = outlook.rest(1.0) * (now - later)
            low = np.minimum.reduceat(added.min(axis=0), self.stock_at)
            high = np.maximum.reduceat(added.max(axis=0), self.stock_at)
            worths = now[self.start] + high
            going &= high - low > shared.tolerance * np.maximum(np.abs(worths), typical)
            if not (going.any() and cycles_left):
                break
            np.copyto(later, now + ((low + high) / 2).repeat(self.points), where=going.repeat(self.points))
        return worths

    def _settle_masses(self, choices: list[Choices], moved: list[Masses]) -> None:
        """With repetition: the discounted visits, times 1 - g."""
        shared, outlook, going = self.shared, self.shared.outlook, np.ones(len(self.members), bool)
        for _ in range(shared.most_cycles):
            members = self.members[going]
            for t in range(len(choices)):
                push_forward(shared.stages[t], shared.pairs[t], members, choices[t], moved[t], *self._tools)
            if not outlook.repeats:
                return
            again = np.zeros_like(moved[0].before)
            np.add.at(again, shared.last_regimes, outlook.discounts[-1] * moved[-1].after)
            again[self.start] += 1 - outlook.cycle
            going &= np.add.reduceat(np.abs(again - moved[0].before).sum(axis=0), self.stock_at) > MASS_TOLERANCE
            if not going.any():
                return
            np.copyto(moved[0].before, again, where=going.repeat(self.points))
