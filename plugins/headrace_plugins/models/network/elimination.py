"""Exact backward induction on the joint table, one node at a time.

Downstream first, a node's axis turns from "stock at the end" into "water in hand", while the axis of the node below
shifts by the outflow. The cost is a sum over nodes of their levels, not a product. Outcomes with the same prices can
share a sweep, since an inflow only shifts the index; that widens the axes, so it is done only where it saves work.
"""

import math
from collections.abc import Iterator, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from headrace.arrays import Floats, Ints
from headrace.capabilities import TableCost
from headrace.jit import kernel
from headrace.workers import Workers
from headrace_plugins.models.network.stage import Stage, first_choice, level_within, limits, release
from headrace_plugins.simd import LANES, NOTHING, add, load, maximum, splat, store

TILE = 1024  # entries of a row handled together, so that all the rows that feed them stay in the cache


class _Turn(NamedTuple):
    """The table as (outer, own axis, middle, row), where a row starts with the downstream node's axis."""

    node: int
    outer: int
    stocks: int
    waters: int
    middle: int
    row_before: int
    row_after: int
    shift: int  # entries of a row for each step of outflow

    @property
    def size(self) -> int:
        return self.outer * self.waters * self.middle * self.row_after


def _turns(stage: Stage, group: Ints) -> tuple[list[_Turn], list[int]]:
    """The eliminations for outcomes swept together, and the table's shape after them."""
    inflow = stage.inflow[group]
    arrival, outflow = (most[1, 0].tolist() for most in limits(stage, inflow.max(axis=0, keepdims=True)))
    shape, spread, turns = stage.nodes["points"].tolist(), np.ptp(inflow, axis=0).tolist(), []
    for i in reversed(range(len(shape))):
        below = int(stage.nodes["downstream"][i])
        row_from = below if below >= 0 else i + 1
        stocks, row_before = shape[i], math.prod(shape[row_from:])
        shape[i] += spread[i] + arrival[i]
        if below >= 0:
            shape[below] -= outflow[i]
        outer, middle, row_after = (
            math.prod(shape[1:i]),
            math.prod(shape[i + 1 : row_from]),
            math.prod(shape[row_from:]),
        )
        shift = math.prod(shape[below + 1 :]) if below >= 0 else 0
        turns.append(_Turn(i, outer, stocks, shape[i], middle, row_before, row_after, shift))
    return turns, shape


def _most_choices(stage: Stage, i: int) -> int:
    node = stage.nodes[i]
    levels = stage.levels[node["first_level"] : node["stop_level"]]
    if not node["passes_spill"]:
        return len(levels)
    return int((np.searchsorted(levels, levels + node["capacity"], side="right") - np.arange(len(levels))).max()) + 1


def _cost(stage: Stage, group: Ints) -> TableCost:
    turns, _ = _turns(stage, group)
    slices, largest = turns[-1].stocks, 1e300
    operations = sum(turn.size * (slices if turn.node else 1) * _most_choices(stage, turn.node) for turn in turns)
    options = sum(2 * turn.waters * _most_choices(stage, turn.node) for turn in turns)
    last = turns[-1]
    cells = options + 2 * max(turn.size for turn in turns) + 3 * slices * last.middle * last.row_before
    return TableCost(float(min(operations, largest)), 8.0 * min(cells, largest))


def _groups(stage: Stage, probabilities: Floats) -> Iterator[Ints]:
    for shape in range(len(stage.level_gain)):
        alike = np.flatnonzero((stage.shape_of == shape) & (probabilities > 0))
        alike = alike[np.argsort(stage.inflow[alike].sum(axis=1), kind="stable")]
        if len(alike) > 2:
            # A dry half and a wet half have narrower axes than the whole, and keep two cores busy.
            halves = np.array_split(alike, 2)
            alone = len(alike) * _cost(stage, alike[len(alike) // 2 :][:1]).operations
            if sum(_cost(stage, half).operations for half in halves) < alone:
                yield from halves
                continue
        yield from alike[:, None]


def table_cost(stages: Sequence[Stage], probabilities: Sequence[Floats]) -> TableCost:
    """For backing up all these stages."""
    costs = [_cost(stage, group) for stage, chances in zip(stages, probabilities) for group in _groups(stage, chances)]
    return TableCost(sum(cost.operations for cost in costs), max((cost.scratch_bytes for cost in costs), default=0.0))


@kernel
def _list_choices(
    stage: Stage, turn: _Turn, shape: int, least_water: int, counts: Ints, offsets: Ints, gains: Floats
) -> None:
    node = stage.nodes[turn.node]
    for k in range(turn.waters):
        water = least_water + k
        first = first_choice(stage, node, water)
        counts[k] = level_within(stage, node, water) - first + 1
        for choice in range(counts[k]):
            _, outflow, stock, gains[k, choice] = release(stage, node, shape, water, first + choice)
            offsets[k, choice] = stock * turn.middle * turn.row_before + outflow * turn.shift


@kernel
def _eliminate(turn: _Turn, counts: Ints, offsets: Ints, gains: Floats, source: Floats, target: Floats) -> None:
    row = turn.row_after
    for outer in range(turn.outer):
        for middle in range(turn.middle):
            origin = (outer * turn.stocks * turn.middle + middle) * turn.row_before
            for tile in range(0, row, TILE):
                for k in range(turn.waters):
                    at = ((outer * turn.waters + k) * turn.middle + middle) * row
                    offset, gain, count = offsets[k], gains[k], counts[k]
                    if row < LANES:
                        for entry in range(row):
                            best = NOTHING
                            for choice in range(count):
                                best = max(best, source[np.uint64(origin + entry + offset[choice])] + gain[choice])
                            target[at + entry] = best
                        continue
                    for start in range(tile, min(tile + TILE, row), LANES):
                        entry = min(start, row - LANES)
                        running = splat(NOTHING)
                        for choice in range(count):
                            reached = load(source, origin + entry + offset[choice])
                            running = maximum(running, add(reached, splat(gain[choice])))
                        store(target, at + entry, running)


def _sweep(stage: Stage, probabilities: Floats, group: Ints, table: Floats) -> Floats:
    """The group's share of the expectation."""
    turns, shape = _turns(stage, group)
    least = stage.inflow[group].min(axis=0)
    steps = []
    for turn in turns:
        room = (turn.waters, _most_choices(stage, turn.node))
        choices = np.empty(turn.waters, np.int64), np.empty(room, np.int64), np.empty(room)
        _list_choices(stage, turn, stage.shape_of[group[0]], least[turn.node], *choices)
        steps.append((turn, *choices))
    # No later node touches the first node's axis, so each of its slices goes through them all while in the cache.
    *later, first = steps
    slices = table.reshape(first[0].stocks, -1)
    if later:
        buffers = np.empty((2, max(turn.size for turn in turns[:-1])))
        turned = np.empty((len(slices), turns[-2].size))
        for source, result in zip(slices, turned):
            for number, step in enumerate(later):
                target = result if step is later[-1] else buffers[number % 2]
                _eliminate(*step, source, target)
                source = target
        slices = turned
    by_water = np.empty(first[0].size)
    _eliminate(*first, slices.ravel(), by_water)

    axes = [i for i, length in enumerate(shape) if length > 1 or i == 0]
    by_water, points = by_water.reshape([shape[i] for i in axes]), stage.nodes["points"][axes]
    expected = np.zeros(points)
    for outcome in group:
        starts = (stage.inflow[outcome] - least)[axes]
        window = by_water[tuple(slice(start, start + length) for start, length in zip(starts, points))]
        if len(axes) < 3:
            expected += probabilities[outcome] * window
        else:
            for total, part in zip(expected, window):
                total += probabilities[outcome] * part
    return expected.ravel()


def back_up(stage: Stage, probabilities: Floats, table: Floats, workers: Workers) -> Floats:
    """The table at the stage's start."""
    groups = list(_groups(stage, probabilities))
    seconds = _cost(stage, groups[0]).operations * 3e-10
    expected = np.zeros_like(table)
    for first in range(0, len(groups), workers.count):
        tasks = [partial(_sweep, stage, probabilities, group, table) for group in groups[first:][: workers.count]]
        for share in workers.map(tasks, seconds):
            expected += share
    return expected


@kernel
def _decide(
    stage: Stage, stocks: Ints, outcomes: Ints, table: Floats, scratch: Ints, earned: Floats, turbined: Ints
) -> None:
    """Walk through every distinct set of outflows, depth first."""
    water, choice, sent, used, cell = scratch[0], scratch[1], scratch[2], scratch[3], scratch[4]
    count = len(stage.nodes)
    for case in range(len(stocks)):
        shape, best = stage.shape_of[outcomes[case]], NOTHING
        for i in range(count):
            water[i], sent[i] = stocks[case, i] + stage.inflow[outcomes[case], i], 0
        i = 0
        choice[0] = first_choice(stage, stage.nodes[0], water[0])
        while i >= 0:
            node = stage.nodes[i]
            exhausted = choice[i] > level_within(stage, node, water[i])
            outflow, stock, gain = 0, 0, 0.0
            if not exhausted:
                used[i], outflow, stock, gain = release(stage, node, shape, water[i], choice[i])
            if node.downstream >= 0:
                water[node.downstream] += outflow - sent[i]
                sent[i] = outflow
            if exhausted:
                i -= 1
                continue
            choice[i] += 1
            cell[i + 1], earned[i + 1] = cell[i] * node.points + stock, earned[i] + gain
            if i + 1 < count:
                i += 1
                choice[i] = first_choice(stage, stage.nodes[i], water[i])
            elif earned[count] + table[cell[count]] > best:
                best = earned[count] + table[cell[count]]
                for j in range(count):
                    turbined[case, j] = stage.levels[used[j]]


def decide(stage: Stage, stocks: Ints, outcomes: Ints, table: Floats) -> Ints:
    """The best releases against the table."""
    turbined, depth = np.zeros_like(stocks), len(stage.nodes) + 1
    _decide(stage, stocks, outcomes, table, np.zeros((5, depth), np.int64), np.zeros(depth), turbined)
    return turbined
