"""A warm-started dual simplex for stage programs; `basis.py` has the notation.

A new outcome or stock moves only the offsets, so the last basis stays dual feasible and a few pivots restore it.
A pivot takes the long step, across as many kinks as pays. Only a working set of cuts is priced at each pivot, and
the whole pool when that set is satisfied.
"""

from typing import Any, NamedTuple

from headrace.base.arrays import Floats, Ints
from headrace.jit.compiling import inline, inner, kernel
from headrace.jit.vectors import (
    LANES,
    absolute,
    add,
    add_scaled,
    copy,
    divide,
    fill,
    largest,
    least,
    list_vectors,
    load,
    maximum,
    multiply_add,
    place_of,
    splat,
    store,
    subtract,
    where_less,
)
from headrace.scenarios import GOLDEN
from headrace_plugins.simplex.basis import AGE, PIVOTS, Basis, set_kink, set_segment, tolerance_of
from headrace_plugins.simplex.certificate import Answers, finish_case
from headrace_plugins.simplex.factor import admit_rows, balance_duals, exchange, express, find_activities, shift
from headrace_plugins.simplex.programs import FLAT, UNBOUNDED, Program
from headrace_plugins.simplex.starting import load_cut, start_case
from headrace_plugins.simplex.tiles import TILE, add_column, load_tile, store_tile

SMALLEST_PIVOT = 1e-7
DUAL_SLACK = 1e-10  # how far a multiplier may pass its limit, for the sake of a larger pivot
CAREFUL_SLACK = 1e-24
ATTEMPTS, AFRESH = 5, 3  # at a case, and the one that starts from no basis; the others go on from the last, with care
STALL, NUDGE = 30, 1e-8  # pivots beyond the size of a basis; and how far the multipliers are then moved
FAINTEST = 1e-5  # a smaller nudge would be lost in rounding
ENDLESS_STEP = 1e100  # only a step toward an `UNBOUNDED` slope is longer
CUTS_PER_PRICING = 8


class Pool(NamedTuple):
    tiles: Floats
    values: Floats  # scratch: `TILE + 1` entries for each tile
    fresh: Floats  # further tiles


class Cases(NamedTuple):
    """With rows in `saved`, each case starts from its outcome's optimal basis at the stocks `anchor`."""

    stocks: Floats
    outcomes: Ints
    anchor: Floats
    saved: Floats  # such bases, each in the row of its outcome modulo their number
    saved_for: Ints  # by row: its outcome, or -1


@inner
def _most_violated(basis: Basis, tolerance: float) -> int:
    """The row that lies furthest outside its segment, or -1 if none does."""
    count = len(basis.offset)
    running = splat(0.0)
    for row in range(0, count, LANES):
        activity = load(basis.activity, row)
        outside = maximum(subtract(load(basis.lower, row), activity), subtract(activity, load(basis.upper, row)))
        outside = subtract(outside, splat(tolerance))
        store(basis.violation, row, outside)
        running = maximum(running, outside)
    worst = largest(running)
    return place_of(basis.violation, 0, worst) if worst > 0.0 else -1


@inner
def _admit_cuts(program: Program, basis: Basis, pool: Floats, values: Floats, tolerance: float) -> int:
    """Price the pool, and bring the lowest cut of each of the most violated tiles into the working set."""
    stocks, tiles = pool.shape[1] - 1, len(pool)
    lowest, admitted = values[tiles * TILE :], 0
    limit = basis.z[basis.future] - 2 * tolerance
    for tile in range(tiles):
        at = tile * (stocks + 1) * TILE
        sums = load_tile(pool, at + stocks * TILE)
        for k in range(stocks):
            sums = add_column(sums, pool, at + k * TILE, basis.z[k])
        store_tile(values, tile * TILE, sums)
        lowest[tile] = least(values, tile * TILE, TILE)
    while admitted < CUTS_PER_PRICING:
        tile, value = -1, limit
        for other in range(tiles):
            if lowest[other] < value:
                tile, value = other, lowest[other]
        if tile < 0:
            break
        load_cut(program, basis, pool, tile, place_of(values, tile * TILE, value) % TILE)
        lowest[tile], admitted = UNBOUNDED, admitted + 1
    return admitted


@inline
def _find_ratios(basis: Basis, sign: float, slack: float) -> int:
    """The step at which each basic multiplier meets its limit. Returns how many there are.

    They are only for the vectors of positions in which alpha is not all 0. `touched` has the first position of each.
    """
    zero, vectors = splat(0.0), list_vectors(basis.alpha, basis.touched)
    for vector in range(vectors):
        first = basis.touched[vector]
        rates, duals = multiply_add(load(basis.alpha, first), splat(sign), zero), load(basis.basic_dual, first)
        below, above = subtract(duals, load(basis.least, first)), subtract(load(basis.most, first), duals)
        rooms, sizes = add(maximum(where_less(zero, rates, below, above), zero), splat(slack)), absolute(rates)
        ratios = where_less(splat(SMALLEST_PIVOT), sizes, divide(rooms, sizes), splat(UNBOUNDED))
        store(basis.ratio, vector * LANES, ratios)
    if not vectors:
        store(basis.ratio, 0, splat(UNBOUNDED))
    return vectors * LANES


@inline
def _move_duals(basis: Basis, step: float, width: int) -> None:
    for vector in range(width // LANES):
        add_scaled(basis.basic_dual, basis.touched[vector], basis.alpha, basis.touched[vector], step, LANES)


@inline
def _pivot(program: Program, basis: Basis, row: int, tolerance: float, slack: float) -> bool:
    """Move a violated row's multiplier until its violation is gone. False if nothing stops it.

    With the row written in the basic ones, `A[row] = alpha @ A[basic]`, a step of `s` in its multiplier moves theirs
    by `-s * alpha`. The step grows until a multiplier meets the slope beside its kink (the ratio test):
    - If it is the row's own, the row passes to its next segment, and the violation falls by that segment's width.
    - If it is a basic row's, that row passes to its next kink, and the violation falls by `alpha` times the width.
    - Where that would overshoot, or the basic row is a cut, it leaves the basis and the violated row takes its place.
    """
    alpha, ratio, kinks = basis.alpha, basis.ratio, program.kinks
    express(basis.factor, program, basis, row)
    rising = basis.activity[row] < basis.lower[row]
    sign, way = (1.0, -1) if rising else (-1.0, 1)
    violation = basis.lower[row] - basis.activity[row] if rising else basis.activity[row] - basis.upper[row]
    point, start = basis.point[row] + (0 if rising else 1), basis.multiplier[row]
    width = _find_ratios(basis, sign, slack)
    while True:
        step, entering_step = least(ratio, 0, width), UNBOUNDED
        if row < program.row_count:
            entering_step = program.left[point] - start if rising else start - program.right[point]
        if min(step, entering_step) > ENDLESS_STEP:
            return False
        if entering_step <= step:
            violation -= abs(kinks[point + way] - kinks[point])
            if violation <= tolerance:  # the row has found its segment, and the basis stays
                _move_duals(basis, -sign * entering_step, width)
                set_segment(program, basis, row, min(point, point + way))
                return True
            point += way
            continue
        place = place_of(ratio, 0, step)
        position = basis.touched[place // LANES] + place % LANES
        leaving, rate = basis.member[position], sign * alpha[position]
        at, onward = basis.point[leaving], 1 if rate > 0 else -1
        if leaving < program.row_count:
            move = kinks[at + onward] - kinks[at]
            if violation - rate * move > tolerance:  # the basic row goes on to its next kink
                violation -= rate * move
                set_kink(program, basis, position, leaving, at + onward)
                shift(basis.factor, program, basis, position, move)
                room = (
                    basis.basic_dual[position] - basis.least[position]
                    if rate > 0
                    else basis.most[position] - basis.basic_dual[position]
                )
                ratio[place] = (room + slack) / abs(rate)
                continue
        step = (basis.basic_dual[position] - (basis.least[position] if rate > 0 else basis.most[position])) / rate
        _move_duals(basis, -sign * step, width)
        set_segment(program, basis, leaving, min(at, at + onward))
        position = exchange(basis.factor, program, basis, position, row, point, sign * violation)
        basis.basic_dual[position] = start + sign * step
        return True


@inner
def _nudge(program: Program, basis: Basis, salt: int, size: float) -> None:
    """Where many multipliers stand at their limits, pivots gain nothing. Move each a little way off, unlike the others.

    That is the same as changing the gains a little, so the multipliers must be found anew at the end.
    """
    for position in range(len(basis.member)):
        low, high, dual = basis.least[position], basis.most[position], basis.basic_dual[position]
        move = min(size * (1.0 + (position + 1) * (salt + 7919) * GOLDEN % 1.0), (high - low) / 2)
        basis.basic_dual[position] = min(max(dual, low + move), high - move)


@inline
def _faintness(folded: Any) -> Any:
    """Slacks and nudges are cut by this where a gain is so faint that they would outweigh it."""
    if folded is None:
        return 1.0
    return min(1.0, max(folded.flat / FLAT, FAINTEST))


@inline
def optimise(program: Program, basis: Basis, pool: Pool, attempt: int) -> bool:
    """Pivot from a dual feasible basis until no row, and no cut of the pool, is violated. False if that fails."""
    size, share = program.unknowns + 1, _faintness(program.folded)
    slack = DUAL_SLACK * share if attempt in (0, AFRESH) else CAREFUL_SLACK
    patience, is_nudged = 10 * size + 50, False
    for count in range(20 * patience):
        if not find_activities(basis.factor, program, basis):
            return False
        tolerance = tolerance_of(program, basis)
        row = _most_violated(basis, tolerance)
        if row < 0:
            admitted = _admit_cuts(program, basis, pool.fresh, pool.values, tolerance)
            if admitted or _admit_cuts(program, basis, pool.tiles, pool.values, tolerance):
                continue
            if admit_rows(basis.factor, program, basis):
                continue
            return not is_nudged or balance_duals(basis.factor, program, basis)
        if count % (size + STALL) == size + STALL - 1:
            _nudge(program, basis, count, NUDGE * share)
            is_nudged = True
        if count > patience:  # perhaps a cycle: take the next violated row from a point that jumps about
            row = count * 7919 % len(basis.offset)
            while basis.violation[row] <= 0.0:
                row = (row + 1) % len(basis.offset)
        basis.counters[PIVOTS] += 1
        basis.counters[AGE] += 1
        if not _pivot(program, basis, row, tolerance, slack):
            return False
    return False


@inner
def _solve(
    program: Program, basis: Basis, pool: Pool, stocks: Floats, outcome: int, answers: Answers, case: int
) -> None:
    for attempt in range(ATTEMPTS):
        is_started = start_case(program, basis, pool.tiles, stocks, outcome, attempt == AFRESH)
        if finish_case(program, basis, is_started and optimise(program, basis, pool, attempt), outcome, answers, case):
            return


@kernel
def solve_cases(program: Program, basis: Basis, pool: Pool, cases: Cases, answers: Answers) -> int:
    """Solve each case from the one before, or from its anchor so that it depends on none; returns how many failed."""
    failures, (stocks, outcomes, anchor, saved, saved_for), length = 0, cases, len(basis.buffer)
    for case in range(len(stocks)):
        row = outcomes[case] % max(1, len(saved))
        if len(saved) and saved_for[row] != outcomes[case]:
            fill(basis.buffer, 0, 0.0, length)
            _solve(program, basis, pool, anchor, outcomes[case], answers, case)
            copy(saved, row * length, basis.buffer, 0, length)
            saved_for[row] = outcomes[case]
        elif len(saved):
            copy(basis.buffer, 0, saved, row * length, length)
        _solve(program, basis, pool, stocks[case], outcomes[case], answers, case)
        failures += answers.failed[case]
    return failures
