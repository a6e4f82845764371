"""The dual solutions that one node's solves have found, each of which bounds the node under every outcome of its kind.

Outcomes of one kind differ only in the rows' offsets b, and in their coefficients T on the states before. A solve's
multipliers are then feasible for them all (Higle and Sen, 1991): if multipliers y gave the cut c(x) under outcome j,

    value under outcome k at x  <=  c(x) + y @ (b[k] - b[j]) + y @ (T[k] - T[j]) @ x

So every solve adds to what is known of every outcome, and a cut needs only a few of the outcomes to be solved.
The last term is the dual's tilt. It is kept only for the states whose coefficients do differ.
"""

from typing import Any, NamedTuple

import numpy as np

from headrace.base.arrays import Floats, Ints
from headrace.jit.compiling import inline, inner
from headrace.jit.vectors import (
    LANES,
    add,
    add_scaled,
    dot,
    fill,
    load,
    minimum,
    multiply_add,
    padded,
    splat,
    store,
    where_less,
)
from headrace_plugins.simplex.programs import UNBOUNDED, Program

CLOCK, VISITS = range(2)  # entries of `Duals.counters`
DUALS_KEPT, FEWEST_OF_A_KIND = 128, 2  # for each node, shared out by its outcomes


class Sides(NamedTuple):
    """How a stage's rows differ between its outcomes. An entry is a coefficient on a state before."""

    kinds: Ints  # by outcome
    offsets: Floats  # (outcomes, rows)
    entry_states: Ints
    entry_rows: Ints
    entries: Floats  # (outcomes, entries)


class Listing(NamedTuple):
    """A node's possible outcomes, in the order of solving them. A column is one of those, and columns are padded.

    Each kind has a run of columns, and a run of places for its duals. So the work grows with the outcomes alone.
    The terms that vary are in runs too: those of the offsets, and then those of each tilted state.
    """

    outcomes: Ints
    column_of: Ints  # by outcome; -1 for one that cannot happen
    kinds: Ints
    tilted: Ints  # the states whose coefficients vary
    first_terms: Ints  # by run, and then their count
    rows: Ints  # by term
    terms: Floats  # (terms, columns)
    left_out: Floats  # by outcome: the slopes and the constant that the program leaves out
    first_columns: Ints  # by kind, and then their count
    first_places: Ints  # likewise
    blocks: Ints  # by vector of columns: its kinds' first place, the end of their places, and its first intercept


class Duals(NamedTuple):
    slopes: Floats  # (places, padded states)
    intercepts: Floats  # (each vector's places in turn, LANES)
    tilts: Floats  # (the same, tilted states, LANES): what each column adds to its dual's slopes
    used_at: Ints  # when each was last the least
    counters: Ints


def program_sides(program: Program) -> Sides:
    states, rows, factors = program.stock_terms.entries()
    varies = (factors != factors[0]).any(axis=0)
    by_outcome = factors[:, varies][program.variants]
    return Sides(program.realisation_of, program.offsets, states[varies], rows[varies], by_outcome)


def listing(sides: Sides, outcomes: Ints, left_out: Floats, kept: int = DUALS_KEPT) -> Listing:
    """Outcomes of one kind must stand together."""
    kinds = np.append(0, np.diff(sides.kinds[outcomes]) != 0).cumsum()
    padding = np.arange(padded(len(outcomes))).clip(max=len(outcomes) - 1)
    terms = np.hstack([sides.offsets, sides.entries])[outcomes[padding]]
    rows = np.append(np.arange(sides.offsets.shape[1]), sides.entry_rows)
    states = np.append(np.full(sides.offsets.shape[1], -1), sides.entry_states)
    varying = np.flatnonzero(np.ptp(terms, axis=0))
    varying = varying[np.argsort(states[varying], kind="stable")]
    tilted = np.union1d(states[varying], np.flatnonzero(np.ptp(left_out[outcomes, :-1], axis=0)))
    tilted = tilted[tilted >= 0]
    first_terms = np.r_[0, states[varying].searchsorted(tilted), len(varying)]
    counts = np.bincount(kinds)
    places = np.append(0, np.maximum(FEWEST_OF_A_KIND, kept * counts // len(outcomes)).cumsum())
    firsts, stops = places[kinds[padding[::LANES]]], places[kinds[padding[LANES - 1 :: LANES]] + 1]
    blocks = np.column_stack([firsts, stops, np.cumsum(stops - firsts) - (stops - firsts)])
    column_of, first_columns = np.full(len(left_out), -1), np.append(0, counts.cumsum())
    column_of[outcomes] = np.arange(len(outcomes))
    by_term = first_terms, rows[varying], terms[:, varying].T.copy()
    return Listing(outcomes.copy(), column_of, kinds, tilted, *by_term, left_out, first_columns, places, blocks)


def new_duals(listed: Listing) -> Duals:
    places, (first, stop, start) = listed.first_places[-1], listed.blocks[-1]
    slopes = np.zeros((places, padded(listed.left_out.shape[1])))
    intercepts = np.full((start + stop - first, LANES), UNBOUNDED)
    tilts = np.zeros((len(intercepts), len(listed.tilted), LANES))
    return Duals(slopes, intercepts, tilts, np.zeros(places, np.int64), np.zeros(2, np.int64))


@inline
def _intercept_row(listed: Listing, column: int, place: int) -> Any:
    return listed.blocks[column // LANES, 2] + place - listed.blocks[column // LANES, 0]


@inner
def add_dual(duals: Duals, listed: Listing, column: int, cut: Floats, multipliers: Floats, shifts: Floats) -> None:
    """From the solve of one column, in place of the dual of its kind that has gone unused the longest."""
    kind, states, width = listed.kinds[column], len(cut) - 1, listed.terms.shape[1]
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
    for run in range(len(listed.tilted) + 1):
        fill(shifts, start, 0.0, length)
        for k in range(listed.first_terms[run], listed.first_terms[run + 1]):
            if multipliers[listed.rows[k]] != 0.0:
                add_scaled(shifts, start, listed.terms, k * width + start, multipliers[listed.rows[k]], length)
        for other in range(first, stop):
            row, shift = _intercept_row(listed, other, place), shifts[other] - shifts[column]
            if run:
                slopes = listed.left_out[:, listed.tilted[run - 1]]
                shift += slopes[listed.outcomes[other]] - slopes[listed.outcomes[column]]
                duals.tilts[row, run - 1, other % LANES] = shift
            else:
                constant = listed.left_out[listed.outcomes[other], states]
                duals.intercepts[row, other % LANES] = cut[states] + shift + constant


@inner
def find_least(
    duals: Duals, listed: Listing, point: Floats, values: Floats, least: Floats, holders: Floats, first: int
) -> None:
    """For each column from `first` on: the least value at the point, and the dual that has it."""
    (places, width), tilted = duals.slopes.shape, len(listed.tilted)
    for place in range(places):
        values[place] = dot(duals.slopes, place * width, point, 0, width)
    for vector in range(len(listed.blocks)):
        best, holder, shift = splat(UNBOUNDED), splat(0.0), listed.blocks[vector, 2] - listed.blocks[vector, 0]
        number = splat(float(listed.blocks[vector, 0]))
        for place in range(listed.blocks[vector, 0], listed.blocks[vector, 1]):
            value = add(load(duals.intercepts, (shift + place) * LANES), splat(values[np.uint64(place)]))
            for k in range(tilted):
                tilt = load(duals.tilts, ((shift + place) * tilted + k) * LANES)
                value = multiply_add(tilt, splat(point[listed.tilted[k]]), value)
            holder, best = where_less(value, best, number, holder), minimum(value, best)
            number = add(number, splat(1.0))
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
            row = _intercept_row(listed, column, place)
            intercept += chance * duals.intercepts[row, column % LANES]
            for k in range(len(listed.tilted)):
                cut[listed.tilted[k]] += chance * duals.tilts[row, k, column % LANES]
    cut[states] += intercept
