"""The dual solutions that one node's solves have found, each of which bounds the node under every outcome of its kind.

Outcomes of one kind differ only in the rows' offsets. A solve's multipliers are then feasible for them all, with the
same slopes and another intercept (Higle and Sen, 1991): if the multipliers y gave the cut c(x) under outcome j, then

    value under outcome k at x  <=  c(x) + y @ (offsets[k] - offsets[j])

So every solve adds to what is known of every outcome, and a cut needs only a few of the outcomes to be solved.
"""

from typing import Any, NamedTuple

import numpy as np

from headrace.base.arrays import Floats, Ints
from headrace.jit.compiling import inline, inner
from headrace.jit.vectors import LANES, add, add_scaled, dot, fill, load, minimum, padded, splat, store, where_less
from headrace_plugins.simplex.programs import UNBOUNDED, Program

CLOCK, VISITS = range(2)  # entries of `Duals.counters`
DUALS_KEPT, FEWEST_OF_A_KIND = 128, 2  # for each node, shared out by its outcomes


class Listing(NamedTuple):
    """A node's possible outcomes, in the order of solving them. A column is one of those, and columns are padded.

    Each kind has a run of columns, and a run of places for its duals. So the work grows with the outcomes alone.
    """

    outcomes: Ints
    column_of: Ints  # by outcome; -1 for one that cannot happen
    kinds: Ints
    rows: Ints  # of the program: those whose offsets vary
    offsets: Floats  # (those rows, columns)
    left_out: Floats  # by outcome: the slopes and the constant that the program leaves out
    first_columns: Ints  # by kind, and then their count
    first_places: Ints  # likewise
    blocks: Ints  # by vector of columns: its kinds' first place, the end of their places, and its first intercept


class Duals(NamedTuple):
    slopes: Floats  # (places, padded states)
    intercepts: Floats  # (each vector's places in turn, LANES)
    used_at: Ints  # when each was last the least
    counters: Ints


def listing(program: Program, outcomes: Ints, left_out: Floats) -> Listing:
    variants = np.zeros(len(outcomes)) if program.folded is None else program.folded.variant_of[outcomes]
    traits = np.column_stack([program.realisation_of[outcomes], variants, left_out[outcomes, :-1]])
    kinds = np.append(0, (traits[1:] != traits[:-1]).any(axis=1)).cumsum()
    padding = np.arange(padded(len(outcomes))).clip(max=len(outcomes) - 1)
    offsets, counts = program.offsets[outcomes[padding]], np.bincount(kinds)
    rows = np.flatnonzero((offsets != offsets[0]).any(axis=0))
    places = np.append(0, np.maximum(FEWEST_OF_A_KIND, DUALS_KEPT * counts // len(outcomes)).cumsum())
    firsts, stops = places[kinds[padding[::LANES]]], places[kinds[padding[LANES - 1 :: LANES]] + 1]
    blocks = np.column_stack([firsts, stops, np.cumsum(stops - firsts) - (stops - firsts)])
    varying = rows.copy(), offsets[:, rows].T.copy()
    column_of, first_columns = np.full(len(left_out), -1), np.append(0, counts.cumsum())
    column_of[outcomes] = np.arange(len(outcomes))
    return Listing(outcomes.copy(), column_of, kinds, *varying, left_out, first_columns, places, blocks)


def new_duals(listed: Listing) -> Duals:
    places, (first, stop, start) = listed.first_places[-1], listed.blocks[-1]
    slopes = np.zeros((places, padded(listed.left_out.shape[1])))
    intercepts = np.full((start + stop - first, LANES), UNBOUNDED)
    return Duals(slopes, intercepts, np.zeros(places, np.int64), np.zeros(2, np.int64))


@inline
def _intercept_row(listed: Listing, column: int, place: int) -> Any:
    return listed.blocks[column // LANES, 2] + place - listed.blocks[column // LANES, 0]


@inner
def add_dual(duals: Duals, listed: Listing, column: int, cut: Floats, multipliers: Floats, shifts: Floats) -> None:
    """From the solve of one column, in place of the dual of its kind that has gone unused the longest."""
    kind, states, width = listed.kinds[column], len(cut) - 1, listed.offsets.shape[1]
    place, first, stop = listed.first_places[kind], listed.first_columns[kind], listed.first_columns[kind + 1]
    oldest = duals.used_at[place]
    for other in range(place + 1, listed.first_places[kind + 1]):
        if duals.used_at[other] < oldest:
            place, oldest = other, duals.used_at[other]
    duals.counters[CLOCK] += 1
    duals.used_at[place] = duals.counters[CLOCK]
    for k in range(states):
        duals.slopes[place, k] = cut[k] + listed.left_out[listed.outcomes[column], k]
    start, length = first // LANES * LANES, (-(-stop // LANES) - first // LANES) * LANES
    fill(shifts, start, 0.0, length)
    for k in range(len(listed.rows)):
        if multipliers[listed.rows[k]] != 0.0:
            add_scaled(shifts, start, listed.offsets, k * width + start, multipliers[listed.rows[k]], length)
    for other in range(first, stop):
        intercept = cut[states] + (shifts[other] - shifts[column]) + listed.left_out[listed.outcomes[other], states]
        duals.intercepts[_intercept_row(listed, other, place), other % LANES] = intercept


@inner
def find_least(
    duals: Duals, listed: Listing, point: Floats, values: Floats, least: Floats, holders: Floats, first: int
) -> None:
    """For each column from `first` on: the least value at the point, and the dual that has it."""
    places, width = duals.slopes.shape
    for place in range(places):
        values[place] = dot(duals.slopes, place * width, point, 0, width)
    for vector in range(len(listed.blocks)):
        best, holder, shift = splat(UNBOUNDED), splat(0.0), listed.blocks[vector, 2] - listed.blocks[vector, 0]
        for place in range(listed.blocks[vector, 0], listed.blocks[vector, 1]):
            value = add(load(duals.intercepts, (shift + place) * LANES), splat(values[place]))
            holder, best = where_less(value, best, splat(float(place)), holder), minimum(value, best)
        store(least, first + vector * LANES, best)
        store(holders, first + vector * LANES, holder)


@inner
def add_to_cut(
    duals: Duals, listed: Listing, chances: Floats, holders: Floats, first: int, cut: Floats, states: int
) -> None:
    """The mean of the duals that `find_least` chose."""
    width, intercept = duals.slopes.shape[1], 0.0
    for column in range(len(listed.outcomes)):
        chance, place = chances[first + column], int(holders[first + column])
        if chance > 0.0:
            duals.used_at[place] = duals.counters[CLOCK]
            add_scaled(cut, 0, duals.slopes, place * width, chance, width)
            intercept += chance * duals.intercepts[_intercept_row(listed, column, place), column % LANES]
    cut[states] += intercept
