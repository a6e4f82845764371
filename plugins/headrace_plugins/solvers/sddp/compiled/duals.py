"""The dual solutions that one node's solves have found, each of which bounds the node under every outcome of its kind.

Outcomes of one kind differ only in the rows' offsets. A solve's multipliers are then feasible for them all, with the
same slopes and another intercept (Higle and Sen, 1991). So the least of them, outcome by outcome, is a multi-cut model
to which every solve adds for every outcome, and a cut needs only a few of the outcomes to be solved.
"""

from typing import NamedTuple

import numpy as np

from headrace.base.arrays import Floats, Ints
from headrace.base.jit import inner
from headrace_plugins.simd import LANES, add, add_scaled, dot, fill, load, minimum, padded, splat, store, where_less
from headrace_plugins.solvers.simplex.programs import UNBOUNDED, Program

COUNT, CLOCK, VISITS = range(3)  # entries of `Duals.counters`


class Listing(NamedTuple):
    """A node's possible outcomes, in the order of solving them. A column is one of those, and columns are padded."""

    outcomes: Ints
    kinds: Ints
    rows: Ints  # of the program: those whose offsets vary
    offsets: Floats  # (those rows, columns)
    besides: Floats  # by column: the slopes and the constant that the program leaves out


class Duals(NamedTuple):
    slopes: Floats  # (capacity, padded states)
    intercepts: Floats  # (vectors of columns, capacity, LANES)
    used_at: Ints  # when each was last the least
    counters: Ints


def listing(program: Program, outcomes: Ints, besides: Floats) -> Listing:
    variants = np.zeros(len(outcomes)) if program.folded is None else program.folded.variant_of[outcomes]
    traits = np.column_stack([program.realisation_of[outcomes], variants, besides[outcomes, :-1]])
    kinds = np.append(0, (traits[1:] != traits[:-1]).any(axis=1)).cumsum()
    offsets = program.offsets[np.append(outcomes, outcomes[-1:].repeat(-len(outcomes) % LANES))]
    rows = np.flatnonzero((offsets != offsets[0]).any(axis=0))
    return Listing(outcomes.copy(), kinds, rows.copy(), offsets[:, rows].T.copy(), besides[outcomes])


def new_duals(listed: Listing, capacity: int) -> Duals:
    slopes = np.zeros((capacity, padded(listed.besides.shape[1])))
    intercepts = np.zeros((listed.offsets.shape[1] // LANES, capacity, LANES))
    return Duals(slopes, intercepts, np.zeros(capacity, np.int64), np.zeros(3, np.int64))


@inner
def add_dual(duals: Duals, listed: Listing, column: int, cut: Floats, multipliers: Floats, shifts: Floats) -> None:
    """From the solve of one column, in place of the dual that has gone unused the longest."""
    (capacity, _), states, width, place = duals.slopes.shape, len(cut) - 1, listed.offsets.shape[1], 0
    if duals.counters[COUNT] < capacity:
        place = duals.counters[COUNT]
        duals.counters[COUNT] += 1
    else:
        oldest = duals.used_at[0]
        for other in range(capacity):
            if duals.used_at[other] < oldest:
                place, oldest = other, duals.used_at[other]
    duals.counters[CLOCK] += 1
    duals.used_at[place] = duals.counters[CLOCK]
    for k in range(states):
        duals.slopes[place, k] = cut[k] + listed.besides[column, k]
    fill(shifts, 0, 0.0, width)
    for k in range(len(listed.rows)):
        if multipliers[listed.rows[k]] != 0.0:
            add_scaled(shifts, 0, listed.offsets, k * width, multipliers[listed.rows[k]], width)
    for other in range(len(listed.outcomes)):
        intercept = cut[states] + (shifts[other] - shifts[column]) + listed.besides[other, states]
        is_alike = listed.kinds[other] == listed.kinds[column]
        duals.intercepts[other // LANES, place, other % LANES] = intercept if is_alike else UNBOUNDED


@inner
def find_least(duals: Duals, point: Floats, values: Floats, least: Floats, holders: Floats, first: int) -> None:
    """For each column from `first` on: the least value at the point, and the dual that has it."""
    (vectors, capacity, _), count, width = duals.intercepts.shape, duals.counters[COUNT], duals.slopes.shape[1]
    for place in range(count):
        values[place] = dot(duals.slopes, place * width, point, 0, width)
    for vector in range(vectors):
        best, holder = splat(UNBOUNDED), splat(0.0)
        for place in range(count):
            value = add(load(duals.intercepts, (vector * capacity + place) * LANES), splat(values[place]))
            holder, best = where_less(value, best, splat(float(place)), holder), minimum(value, best)
        store(least, first + vector * LANES, best)
        store(holders, first + vector * LANES, holder)


@inner
def add_to_cut(
    duals: Duals, columns: int, chances: Floats, holders: Floats, first: int, cut: Floats, states: int
) -> None:
    """The mean of the duals that `find_least` chose."""
    width, intercept = duals.slopes.shape[1], 0.0
    for column in range(columns):
        chance, place = chances[first + column], int(holders[first + column])
        if chance > 0.0:
            duals.used_at[place] = duals.counters[CLOCK]
            add_scaled(cut, 0, duals.slopes, place * width, chance, width)
            intercept += chance * duals.intercepts[column // LANES, place, column % LANES]
    cut[states] += intercept
