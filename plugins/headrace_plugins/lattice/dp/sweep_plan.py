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


class Elimination(NamedTuple):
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

    def transposed(self, width: int) -> "Elimination":
        """The same elimination once the table's outermost `width` blocks are interleaved."""
        rows = {name: width * getattr(self, name) for name in ("row_before", "row_after", "shift")}
        return self._replace(outer=self.outer // width, **rows)


def plan_eliminations(stage: Stage, group: Ints) -> tuple[list[Elimination], list[int]]:
    """The eliminations for outcomes swept together, and the table's shape after them."""
    inflow = stage.inflow[group]
    arrival, outflow = (most[1, 0].tolist() for most in limits(stage, inflow.max(axis=0, keepdims=True)))
    shape, eliminations = [size for points in stage.nodes["points"].tolist() for size in (1, points)], []
    for i, spread in reversed(list(enumerate(np.ptp(inflow, axis=0).tolist()))):
        below, axis = 2 * int(stage.nodes["downstream"][i]) + 1, 2 * i + 1
        row_from = below if below >= 0 else axis + 1
        stocks, row_before = shape[axis], math.prod(shape[row_from:])
        if stage.nodes["has_head"][i]:
            shape[axis - 1], shape[axis] = stocks, 1
        shape[axis] += spread + arrival[i]
        if below >= 0:
            shape[below] -= outflow[i]
        outer, middle = math.prod(shape[2 : axis - 1]), math.prod(shape[axis + 1 : row_from])
        waters, shift = shape[axis - 1] * shape[axis], math.prod(shape[below + 1 :]) if below >= 0 else 0
        eliminations.append(
            Elimination(i, outer, stocks, waters, shape[axis], middle, row_before, math.prod(shape[row_from:]), shift)
        )
    return eliminations, shape


def most_choices(stage: Stage, i: int) -> int:
    node = stage.nodes[i]
    discharges = stage.flow_of[node["first_discharge"] : node["stop_discharge"]]
    if not node["passes_spill"]:
        return len(discharges)
    return (
        int(
            (
                np.searchsorted(discharges, discharges + node["capacity"], side="right") - np.arange(len(discharges))
            ).max()
        )
        + 1
    )


def scratch_sizes(eliminations: Sequence[Elimination]) -> list[int]:
    """Two buffers that a slice alternates between, and the table before and after the first node's elimination."""
    *later, first = eliminations
    buffer = max((max(elimination.size_before, elimination.size) for elimination in later), default=0)
    return [buffer, buffer, first.size_before if later else 0, first.size]


def sweep_cost(stage: Stage, group: Ints) -> TableCost:
    eliminations, _ = plan_eliminations(stage, group)
    slices, largest = eliminations[-1].stocks, 1e300
    operations = sum(
        elimination.size * (slices if elimination.node else 1) * most_choices(stage, elimination.node)
        for elimination in eliminations
    )
    options = sum(2 * elimination.waters * most_choices(stage, elimination.node) for elimination in eliminations)
    states = math.prod(elimination.stocks for elimination in eliminations)
    cells = options + sum(scratch_sizes(eliminations)) + 2 * states
    return TableCost(float(min(operations, largest)), 8.0 * min(cells, largest))


def group_outcomes(stage: Stage, probabilities: Floats) -> Iterator[Ints]:
    for realisation in range(len(stage.discharge_gain)):
        alike = np.flatnonzero((stage.realisation_of == realisation) & (probabilities > 0))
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
