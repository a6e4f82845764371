"""The shapes that the joint table takes as nodes are eliminated, and what that costs, found without a table.

Outcomes with the same prices can share a sweep, since an inflow only shifts the index. That widens the axes, so it is
done only where it saves work. A node has two axes, for its stock at the start and for its water; the first has length 1
unless the node's gain depends on its head.
"""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from headrace.base.arrays import Floats, Ints
from headrace.capabilities import TableCost
from headrace_plugins.lattice.physics.stage import Stage, limits


class Turn(NamedTuple):
    """The table as (outer, own axis, middle, row), where a row starts with the downstream node's axis."""

    node: int
    outer: int
    stocks: int
    waters: int  # over both of its axes
    width: int  # of the second
    middle: int
    row_before: int
    row_after: int
    shift: int  # entries of a row for each step of outflow

    @property
    def size_before(self) -> int:
        return self.outer * self.stocks * self.middle * self.row_before

    @property
    def size(self) -> int:
        return self.outer * self.waters * self.middle * self.row_after

    def transposed(self, width: int) -> "Turn":
        """The same turn once the table's outermost `width` blocks are interleaved."""
        rows = {name: width * getattr(self, name) for name in ("row_before", "row_after", "shift")}
        return self._replace(outer=self.outer // width, **rows)


def plan_turns(stage: Stage, group: Ints) -> tuple[list[Turn], list[int]]:
    """The eliminations for outcomes swept together, and the table's shape after them."""
    inflow = stage.inflow[group]
    arrival, outflow = (most[1, 0].tolist() for most in limits(stage, inflow.max(axis=0, keepdims=True)))
    shape, turns = [size for points in stage.nodes["points"].tolist() for size in (1, points)], []
    for i, spread in reversed(list(enumerate(np.ptp(inflow, axis=0).tolist()))):
        below, own = 2 * int(stage.nodes["downstream"][i]) + 1, 2 * i + 1
        row_from = below if below >= 0 else own + 1
        stocks, row_before = shape[own], math.prod(shape[row_from:])
        if stage.nodes["has_head"][i]:
            shape[own - 1], shape[own] = stocks, 1
        shape[own] += spread + arrival[i]
        if below >= 0:
            shape[below] -= outflow[i]
        outer, middle = math.prod(shape[2 : own - 1]), math.prod(shape[own + 1 : row_from])
        waters, shift = shape[own - 1] * shape[own], math.prod(shape[below + 1 :]) if below >= 0 else 0
        turns.append(Turn(i, outer, stocks, waters, shape[own], middle, row_before, math.prod(shape[row_from:]), shift))
    return turns, shape


def most_choices(stage: Stage, i: int) -> int:
    node = stage.nodes[i]
    levels = stage.levels[node["first_level"] : node["stop_level"]]
    if not node["passes_spill"]:
        return len(levels)
    return int((np.searchsorted(levels, levels + node["capacity"], side="right") - np.arange(len(levels))).max()) + 1


def scratch_sizes(turns: Sequence[Turn]) -> list[int]:
    """Two buffers that a slice alternates between, the table before the first node's turn, and the table after it."""
    *later, first = turns
    buffer = max((max(turn.size_before, turn.size) for turn in later), default=0)
    return [buffer, buffer, first.size_before if later else 0, first.size]


def sweep_cost(stage: Stage, group: Ints) -> TableCost:
    turns, _ = plan_turns(stage, group)
    slices, largest = turns[-1].stocks, 1e300
    operations = sum(turn.size * (slices if turn.node else 1) * most_choices(stage, turn.node) for turn in turns)
    options = sum(2 * turn.waters * most_choices(stage, turn.node) for turn in turns)
    states = math.prod(turn.stocks for turn in turns)
    cells = options + sum(scratch_sizes(turns)) + 2 * states
    return TableCost(float(min(operations, largest)), 8.0 * min(cells, largest))


def group_outcomes(stage: Stage, probabilities: Floats) -> Iterator[Ints]:
    for shape in range(len(stage.level_gain)):
        alike = np.flatnonzero((stage.shape_of == shape) & (probabilities > 0))
        alike = alike[np.argsort(stage.inflow[alike].sum(axis=1), kind="stable")]
        if len(alike) > 2:
            # A dry half and a wet half have narrower axes than the whole, and keep two cores busy.
            halves = np.array_split(alike, 2)
            alone = len(alike) * sweep_cost(stage, alike[len(alike) // 2 :][:1]).operations
            if sum(sweep_cost(stage, half).operations for half in halves) < alone:
                yield from halves
                continue
        yield from alike[:, None]


def table_cost(stages: Sequence[Stage], probabilities: Sequence[Floats]) -> TableCost:
    """For backing up all these stages."""
    costs = [
        sweep_cost(stage, group)
        for stage, chances in zip(stages, probabilities)
        for group in group_outcomes(stage, chances)
    ]
    return TableCost(sum(cost.operations for cost in costs), max((cost.scratch_bytes for cost in costs), default=0.0))
