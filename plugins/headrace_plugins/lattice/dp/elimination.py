"""Exact backward induction on the joint table, one node at a time.

Downstream first, a node's axis turns from "stock at the end" into "water in hand", while the axis of the node below
shifts by the outflow. The cost is a sum over nodes of their discharges, not a product.
"""

import math
import operator
from collections.abc import Callable, Sequence
from functools import partial, reduce
from itertools import chain

import numpy as np

from headrace.base.arrays import Floats, Ints
from headrace.jit.compiling import kernel
from headrace.jit.vectors import LANES, NOTHING, add, load, maximum, splat, store
from headrace.workers import Workers
from headrace_plugins.lattice.dp.memory import Scratch, new_table
from headrace_plugins.lattice.dp.sweep_plan import (
    Elimination,
    group_outcomes,
    most_choices,
    plan_eliminations,
    scratch_sizes,
    sweep_cost,
)
from headrace_plugins.lattice.physics.stage import Stage, discharge_within, first_choice, intake, release

TILE = 1024  # entries of a row handled together, so that all the rows that feed them stay in the cache

Step = Callable[[Floats, Floats], None]  # reads a source and fills a target


@kernel
def _list_choices(
    stage: Stage,
    elimination: Elimination,
    realisation: int,
    least_water: int,
    counts: Ints,
    offsets: Ints,
    gains: Floats,
) -> None:
    node = stage.nodes[elimination.node]
    for k in range(elimination.waters):
        start, more = divmod(k, elimination.width)
        water, intake_gain = intake(stage.plants, node, least_water + start + more)
        first = first_choice(stage, node, water)
        counts[k] = discharge_within(stage, node, water) - first + 1
        for choice in range(counts[k]):
            _, outflow, stock, gain = release(stage, node, realisation, start, water, first + choice)
            gains[k, choice] = gain + intake_gain
            offsets[k, choice] = stock * elimination.middle * elimination.row_before + outflow * elimination.shift


@kernel
def _eliminate(
    elimination: Elimination, counts: Ints, offsets: Ints, gains: Floats, source: Floats, target: Floats
) -> None:
    row = elimination.row_after
    for outer in range(elimination.outer):
        for middle in range(elimination.middle):
            origin = (outer * elimination.stocks * elimination.middle + middle) * elimination.row_before
            for tile in range(0, row, TILE):
                for k in range(elimination.waters):
                    at = ((outer * elimination.waters + k) * elimination.middle + middle) * row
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


@kernel
def _transpose(rows: int, columns: int, source: Floats, target: Floats) -> None:
    for first in range(0, rows, LANES):
        for column in range(columns):
            for row in range(first, min(first + LANES, rows)):
                target[np.uint64(column * rows + row)] = source[np.uint64(row * columns + column)]


@kernel
def _average(
    by_water: Floats, stride: int, cells: Ints, corners: Ints, chances: Floats, total: Floats, adding: bool
) -> None:
    """An outcome's values are a window of `by_water`: a slice's `cells`, counted from the outcome's corner."""
    for stock in range(len(total)):
        for entry in range(len(cells)):
            cell, share = stock * stride + cells[entry], 0.0
            for outcome in range(len(corners)):
                share += chances[outcome] * by_water[np.uint64(cell + corners[outcome])]
            # A new table is only written: reading it first would fault each page twice.
            total[stock, entry] = total[stock, entry] + share if adding else share


def _step(stage: Stage, group: Ints, elimination: Elimination) -> Step:
    room = (elimination.waters, most_choices(stage, elimination.node))
    choices = np.empty(elimination.waters, np.int64), np.empty(room, np.int64), np.empty(room)
    _list_choices(
        stage, elimination, stage.realisation_of[group[0]], stage.inflow[group, elimination.node].min(), *choices
    )
    return partial(_eliminate, elimination, *choices)


def _slice_steps(stage: Stage, group: Ints, eliminations: Sequence[Elimination]) -> list[Step]:
    """Rows near an outlet are shorter than a vector, so they are eliminated with the outer axis moved innermost."""
    short = max(
        (n for n, elimination in enumerate(eliminations, 1) if elimination.row_after < LANES <= elimination.outer),
        default=0,
    )
    steps = [_step(stage, group, elimination) for elimination in eliminations[short:]]
    if not short:
        return steps
    width = eliminations[short - 1].outer
    return [
        partial(_transpose, width, eliminations[0].size_before // width),
        *(_step(stage, group, elimination.transposed(width)) for elimination in eliminations[:short]),
        partial(_transpose, eliminations[short - 1].size // width, width),
        *steps,
    ]


def _windows(stage: Stage, group: Ints, shape: list[int]) -> tuple[int, Ints, Ints]:
    """`_average`'s stride, cells and corners."""
    by_start, by_water = np.array([math.prod(shape[i + 1 :]) for i in range(len(shape))]).reshape(-1, 2).T
    strides = np.where(stage.nodes["has_head"], by_start, by_water)
    cells, inflow = np.zeros(1, np.int64), stage.inflow[group]
    for points, stride in zip(stage.nodes["points"][1:], strides[1:]):
        cells = np.add.outer(cells, stride * np.arange(points)).ravel()
    return int(strides[0]), cells, (inflow - inflow.min(axis=0)) @ by_water


def _sweep(
    stage: Stage, weights: Floats, table: Floats, scratch: Scratch, group: Ints, so_far: Floats | None = None
) -> Floats:
    """The group's share of each weighted sum: new tables, or `so_far` with the share added."""
    eliminations, shape = plan_eliminations(stage, group)
    *later, first = eliminations
    totals = new_table(len(weights) * len(table)).reshape(len(weights), -1) if so_far is None else so_far
    with scratch.borrow(scratch_sizes(eliminations)) as (*buffers, eliminated, by_water):
        # No later node touches the first node's axis, so each of its slices goes through them all while in the cache.
        if steps := _slice_steps(stage, group, later):
            for source, result in zip(table.reshape(first.stocks, -1), eliminated.reshape(first.stocks, -1)):
                for number, step in enumerate(steps):
                    target = result if step is steps[-1] else buffers[number % 2]
                    step(source, target)
                    source = target
        _step(stage, group, first)(eliminated if steps else table, by_water)
        stride, cells, corners = _windows(stage, group, shape)
        for chances, total in zip(weights[:, group], totals.reshape(len(weights), first.stocks, -1)):
            if (used := chances > 0).any():
                _average(by_water, stride, cells, corners[used], chances[used], total, so_far is not None)
    return totals


def back_up(
    stage: Stage, weights: Floats, table: Floats, workers: Workers, scratch: Scratch, so_far: Floats | None
) -> Floats:
    """The tables at the stage's start, one for each row of weights on the outcomes, on top of any `so_far`."""
    groups, sweep = list(group_outcomes(stage, weights.max(axis=0))), partial(_sweep, stage, weights, table, scratch)
    if workers.count == 1:
        expected = sweep(groups[0], so_far)
        for group in groups[1:]:
            sweep(group, expected)
        return expected
    tasks, seconds = [partial(sweep, group) for group in groups], sweep_cost(stage, groups[0]).operations * 3e-10
    rounds = (workers.map(tasks[first:][: workers.count], seconds) for first in range(0, len(tasks), workers.count))
    return reduce(operator.iadd, chain([] if so_far is None else [so_far], chain.from_iterable(rounds)))
