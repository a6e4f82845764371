"""A warm-started dual simplex for stage programs; `basis.py` has the notation.

A new outcome or stock moves only the offsets, so the last basis stays dual feasible and a few pivots restore it.
A pivot takes the long step, across as many kinks as pays. Only a working set of cuts is priced at each pivot, and
the whole pool when that set is satisfied. What is returned is a certificate: it is rebuilt from the multipliers alone,
in a way that gives a true upper bound whatever their errors.
"""

from typing import Any, NamedTuple

import numpy as np

from headrace.base.arrays import Floats, Ints
from headrace.jit.compiling import inline, inner, kernel
from headrace.jit.vectors import (
    LANES,
    add_scaled,
    copy,
    dot,
    fill,
    largest,
    least,
    load,
    maximum,
    multiply_add,
    splat,
    store,
    subtract,
)
from headrace.lp.checks import NOISE, ROUNDING
from headrace.scenarios import GOLDEN
from headrace_plugins.simplex.basis import (
    AGE,
    PIVOTS,
    REALISATION,
    SLOTS,
    Basis,
    balance_duals,
    cut_start,
    exchange,
    express,
    kink_for,
    kink_of,
    load_cut,
    reprice,
    restart,
    set_kink,
    set_segment,
    true_point,
)
from headrace_plugins.simplex.forest import factorise, find_activities, solve_columns
from headrace_plugins.simplex.programs import FAR, TILE, UNBOUNDED, Program

SMALLEST_PIVOT = 1e-7
DUAL_SLACK = 1e-10  # how far a multiplier may pass its limit, for the sake of a larger pivot
STALL, NUDGE = 30, 1e-8  # pivots beyond the size of a basis; and how far the multipliers are then moved
ENDLESS_STEP = 1e100  # only a step toward an `UNBOUNDED` slope is longer
RESIDUAL = 1e-6
PIVOTS_PER_INVERSE = 3000
CUTS_PER_PRICING = 8


class Answers(NamedTuple):
    """One row a case. The stage's value at any stocks `x` is at most `cuts[:-1] @ x + cuts[-1]`."""

    after: Floats  # the best next stocks
    cuts: Floats
    mixes: Floats  # the convex mix of cuts that binds
    failed: Ints
    multipliers: Floats  # of the program's rows; without columns, unless they are asked for
    activities: Floats  # likewise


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


def new_answers(cases: int, stocks: int, rows: int = 0) -> Answers:
    cuts, mixes = np.empty((2, cases, stocks + 1))
    return Answers(np.empty((cases, stocks)), cuts, mixes, np.zeros(cases, np.int64), *np.empty((2, cases, rows)))


@inline
def _load_tile(source: Floats, at: int) -> Any:
    return load(source, at), load(source, at + 8), load(source, at + 16), load(source, at + 24)


@inline
def _add_column(sums: Any, tiles: Floats, at: int, factor: float) -> Any:
    """Four vectors, so that four multiplications are under way at once."""
    (a, b, c, d), (e, f, g, h), scale = sums, _load_tile(tiles, at), splat(factor)
    return multiply_add(e, scale, a), multiply_add(f, scale, b), multiply_add(g, scale, c), multiply_add(h, scale, d)


@inline
def _store_tile(target: Floats, at: int, vectors: Any) -> None:
    store(target, at, vectors[0])
    store(target, at + 8, vectors[1])
    store(target, at + 16, vectors[2])
    store(target, at + 24, vectors[3])


@inner
def _most_violated(forest: Any, basis: Basis, tolerance: float) -> int:
    """Set `activity = A z + offset`. Returns the row that lies furthest outside its segment, or -1 if none does."""
    size, count = len(basis.inverse), len(basis.offset)
    if forest is not None:
        find_activities(forest, basis, basis.factors, basis.counters[SLOTS])
    for tile in range(len(basis.tiles)):
        sums, used = _load_tile(basis.offset, tile * TILE), basis.used[tile]
        for entry in range(1, used[0] + 1):
            k = np.uint64(used[entry])
            sums = _add_column(sums, basis.tiles, (tile * size + used[entry]) * TILE, basis.z[k])
        _store_tile(basis.activity, tile * TILE, sums)
    running = splat(0.0)
    for row in range(0, count, LANES):
        activity = load(basis.activity, row)
        outside = maximum(subtract(load(basis.lower, row), activity), subtract(activity, load(basis.upper, row)))
        outside = subtract(outside, splat(tolerance))
        store(basis.violation, row, outside)
        running = maximum(running, outside)
    worst, row = largest(running), 0
    if worst <= 0.0:
        return -1
    while largest(load(basis.violation, row)) < worst:
        row += LANES
    while basis.violation[row] < worst:
        row += 1
    return row


@inner
def _admit_cuts(program: Program, basis: Basis, pool: Floats, values: Floats, tolerance: float) -> int:
    """Price the pool, and bring the lowest cut of each of the most violated tiles into the working set."""
    stocks, tiles = pool.shape[1] - 1, len(pool)
    lowest, admitted = values[tiles * TILE :], 0
    limit = basis.z[program.unknowns] - 2 * tolerance
    for tile in range(tiles):
        at = tile * (stocks + 1) * TILE
        sums = _load_tile(pool, at + stocks * TILE)
        for k in range(stocks):
            sums = _add_column(sums, pool, at + k * TILE, basis.z[k])
        _store_tile(values, tile * TILE, sums)
        lowest[tile] = least(values, tile * TILE, TILE)
    while admitted < CUTS_PER_PRICING:
        tile, value = -1, limit
        for other in range(tiles):
            if lowest[other] < value:
                tile, value = other, lowest[other]
        if tile < 0:
            break
        lane = 0
        while values[tile * TILE + lane] > value:
            lane += 1
        load_cut(program, basis, pool, tile, lane)
        lowest[tile], admitted = UNBOUNDED, admitted + 1
    return admitted


@inline
def _shift(basis: Basis, position: int, move: float) -> None:
    """z follows the basic row at `position`, whose activity moves so far."""
    if len(basis.tiles):
        for k in range(len(basis.inverse)):
            basis.z[k] += move * basis.inverse[k, position]


@inner
def _pivot(program: Program, basis: Basis, row: int, tolerance: float) -> bool:
    """Move a violated row's multiplier until its violation is gone. False if nothing stops it.

    With the row written in the basic ones, `A[row] = alpha @ A[basic]`, a step of `s` in its multiplier moves theirs
    by `-s * alpha`. The step grows until a multiplier meets the slope beside its kink (the ratio test):
    - If it is the row's own, the row passes to its next segment, and the violation falls by that segment's width.
    - If it is a basic row's, that row passes to its next kink, and the violation falls by `alpha` times the width.
    - Where that would overshoot, or the basic row is a cut, it leaves the basis and the violated row takes its place.
    """
    size, width, alpha, ratio, kinks = len(basis.inverse), len(basis.alpha), basis.alpha, basis.ratio, program.kinks
    express(program, program.forest, basis, row)
    rising = basis.activity[row] < basis.lower[row]
    sign, way = (1.0, -1) if rising else (-1.0, 1)
    violation = basis.lower[row] - basis.activity[row] if rising else basis.activity[row] - basis.upper[row]
    point, start = basis.point[row] + (0 if rising else 1), basis.multiplier[row]
    for position in range(width):
        rate = sign * alpha[position]
        room = (
            basis.basic_dual[position] - basis.least[position]
            if rate > 0
            else basis.most[position] - basis.basic_dual[position]
        )
        ratio[position] = (max(room, 0.0) + DUAL_SLACK) / abs(rate) if abs(rate) > SMALLEST_PIVOT else UNBOUNDED
    while True:
        step, entering_step = least(ratio, 0, width), UNBOUNDED
        if row < len(program.rows):
            entering_step = program.left[point] - start if rising else start - program.right[point]
        if min(step, entering_step) > ENDLESS_STEP:
            return False
        if entering_step <= step:
            violation -= abs(kinks[point + way] - kinks[point])
            if violation <= tolerance:  # the row has found its segment, and the basis stays
                add_scaled(basis.basic_dual, 0, alpha, 0, -sign * entering_step, width)
                set_segment(program, basis, row, min(point, point + way))
                return True
            point += way
            continue
        position = 0
        while position < size - 1 and ratio[position] > step:
            position += 1
        leaving, rate = basis.member[position], sign * alpha[position]
        at, onward = basis.point[leaving], 1 if rate > 0 else -1
        if leaving < len(program.rows):
            move = kinks[at + onward] - kinks[at]
            if violation - rate * move > tolerance:  # the basic row goes on to its next kink
                violation -= rate * move
                _shift(basis, position, move)
                set_kink(program, basis, position, leaving, at + onward)
                room = (
                    basis.basic_dual[position] - basis.least[position]
                    if rate > 0
                    else basis.most[position] - basis.basic_dual[position]
                )
                ratio[position] = (room + DUAL_SLACK) / abs(rate)
                continue
        step = (basis.basic_dual[position] - (basis.least[position] if rate > 0 else basis.most[position])) / rate
        add_scaled(basis.basic_dual, 0, alpha, 0, -sign * step, width)
        set_segment(program, basis, leaving, min(at, at + onward))
        set_kink(program, basis, position, row, point)
        basis.basic_dual[position] = start + sign * step
        exchange(basis, position, sign * violation)
        return True


@inner
def _locate(program: Program, forest: Any, basis: Basis) -> bool:
    """Find z, where every basic row is at its kink."""
    size, width = len(basis.inverse), len(basis.alpha)
    fill(basis.spare, 0, 0.0, width)
    for position in range(size):
        basis.spare[position] = kink_of(program, basis, basis.member[position]) - basis.offset[basis.member[position]]
    if forest is None:
        for k in range(size):
            basis.z[k] = dot(basis.inverse, k * width, basis.spare, 0, width)
    if forest is not None:
        if not factorise(forest, basis, basis.factors):
            return False
        solve_columns(forest, basis, basis.factors, basis.spare, basis.z)
    return True


@inner
def _nudge(program: Program, basis: Basis, salt: int) -> None:
    """Where many multipliers stand at their limits, pivots gain nothing. Move each a little way off, unlike the others.

    That is the same as changing the gains a little, so the multipliers must be found anew at the end.
    """
    for position in range(len(basis.inverse)):
        low, high, dual = basis.least[position], basis.most[position], basis.basic_dual[position]
        move = min(NUDGE * (1.0 + (position + 1) * (salt + 7919) * GOLDEN % 1.0), (high - low) / 2)
        basis.basic_dual[position] = min(max(dual, low + move), high - move)


@inner
def optimise(program: Program, basis: Basis, pool: Pool) -> bool:
    """Pivot from a dual feasible basis until no row, and no cut of the pool, is violated. False if that fails."""
    size = len(basis.inverse)
    if not _locate(program, program.forest, basis):
        return False
    patience, is_nudged = 10 * size + 50, False
    for count in range(20 * patience):
        tolerance = program.tolerance + 1e-11 * abs(basis.z[size - 1])
        row = _most_violated(program.forest, basis, tolerance)
        if row < 0:
            admitted = _admit_cuts(program, basis, pool.fresh, pool.values, tolerance)
            if not admitted and not _admit_cuts(program, basis, pool.tiles, pool.values, tolerance):
                return not is_nudged or balance_duals(program, basis)
            continue
        if count % (size + STALL) == size + STALL - 1:
            _nudge(program, basis, count)
            is_nudged = True
        if count > patience:  # perhaps a cycle: take the next violated row from a point that jumps about
            row = count * 7919 % len(basis.offset)
            while basis.violation[row] <= 0.0:
                row = (row + 1) % len(basis.offset)
        basis.counters[PIVOTS] += 1
        basis.counters[AGE] += 1
        if not _pivot(program, basis, row, tolerance):
            return False
        if not len(basis.tiles) and not _locate(program, program.forest, basis):
            return False
    return False


@inline
def _first_stock_row(folded: Any, outcome: int, stocks: int) -> Any:
    if folded is None:
        return 0
    return folded.variant_of[outcome] * stocks


@inline
def _keep_to_true_slopes(program: Program, folded: Any, basis: Basis, outcome: int, multipliers: Floats) -> None:
    """No basic multiplier may need an artificial point, nor be rounding's 0. The variables' own rows take the rest."""
    if folded is not None:
        for position in range(len(basis.inverse)):
            row = basis.member[position]
            if program.unknowns <= row < len(program.rows):
                ends = folded.true_points[program.realisation_of[outcome], row]
                multiplier = multipliers[row] if abs(multipliers[row]) > NOISE else 0.0
                multipliers[row] = min(max(multiplier, program.right[ends[1]]), program.left[ends[0]])


@inline
def _is_artificial(program: Program, folded: Any, basis: Basis, row: int, multipliers: Floats, point: int) -> Any:
    """Whether a row lies near an artificial point, or its multiplier needs one beyond the true `point`.

    The true width beyond is endless or very wide, so only what is rounding beside the multiplier's terms may be left.
    """
    if folded is None:
        return False
    if abs(basis.activity[row]) > FAR / 2:
        return True
    leaning = max(multipliers[row] - program.left[point], program.right[point] - multipliers[row]) - folded.flat
    if leaning <= ROUNDING * abs(multipliers[row]):
        return False
    terms = 0.0
    if row < program.unknowns:
        for other in range(program.unknowns, len(multipliers)):
            terms += abs(multipliers[other] * basis.rows[other, row])
    return leaning > ROUNDING * terms


@inline
def _within_bounds(program: Program, folded: Any, outcome: int, row: int, value: float) -> Any:
    """A next stock that rounding took past its bound could leave the next stage no solution."""
    if folded is None:
        return value
    starts = program.starts[program.realisation_of[outcome]]
    return min(max(value, program.kinks[starts[row]]), program.kinks[starts[row + 1] - 1])


@inline
def _refine(program: Program, folded: Any, basis: Basis, answers: Answers) -> None:
    """Pivots by way of a far point leave rounding errors in z. One step of refinement clears what users will see."""
    if folded is not None and answers.activities.shape[1]:
        size, width = len(basis.inverse), len(basis.alpha)
        fill(basis.spare, 0, 0.0, width)
        for position in range(size):
            basis.spare[position] = (
                kink_of(program, basis, basis.member[position]) - basis.activity[basis.member[position]]
            )
        for k in range(size):
            basis.z[k] += dot(basis.inverse, k * width, basis.spare, 0, width)
        _most_violated(program.forest, basis, 0.0)  # for the activities


@inner
def _certify(program: Program, basis: Basis, outcome: int, cut: Floats, mix: Floats) -> bool:
    """Write the cut and the mix that the multipliers prove. True if z and the multipliers agree closely.

    The future value is at most any convex mix of cuts. For multipliers `m` under which z cancels, a row's concave gain
    is at most `gain[p] + m * (activity - kink[p])`, at the kink `p` that has the slope `m`. Summed over the rows, only
    the offsets are left, which are linear in the stocks: that is the cut. Both `cut` and `mix` are (stocks + 1,).
    """
    size, width, rows, stocks = len(basis.inverse), len(basis.alpha), len(program.rows), len(cut) - 1
    pull, multipliers = basis.spare, basis.violation
    copy(multipliers, 0, basis.multiplier, 0, len(multipliers))
    fill(pull, 0, 0.0, width)
    weights, intercept, drift = 0.0, 0.0, 0.0
    for position in range(size):
        row, basic_dual = basis.member[position], basis.basic_dual[position]
        multipliers[row] = basic_dual
        drift = max(drift, abs(basis.activity[row] - kink_of(program, basis, row)))
        if row >= rows and basic_dual > 0.0:
            weights, intercept = weights + basic_dual, intercept + basic_dual * basis.offset[row]
            add_scaled(pull, 0, basis.rows, cut_start(basis, row), basic_dual, width)
    _keep_to_true_slopes(program, program.folded, basis, outcome, multipliers)
    for k in range(stocks):
        pull[k] /= weights
        mix[k] = pull[k]
    mix[stocks] = intercept = intercept / weights
    for row in range(size - 1, rows):
        if multipliers[row] != 0.0:
            add_scaled(pull, 0, program.rows, row * width, multipliers[row], width)
    # The variables' own rows take whatever multipliers make the sum vanish exactly.
    residual = abs(weights - 1.0)
    for row in range(size - 1):
        residual = max(residual, abs(multipliers[row] + pull[row]) / (1.0 + abs(pull[row])))
        multipliers[row] = -pull[row]
    if not (residual <= RESIDUAL and drift <= 1e3 * program.tolerance + 1e-9 * abs(basis.z[size - 1])):
        return False
    for row in range(rows):
        point = kink_for(program, basis.point[row], multipliers[row])
        point = true_point(program.folded, program.realisation_of[outcome], row, point)
        if _is_artificial(program, program.folded, basis, row, multipliers, point):
            return False
        intercept += program.gains[point] + multipliers[row] * (program.offsets[outcome, row] - program.kinks[point])
    length, first = program.stock_matrix.shape[2], _first_stock_row(program.folded, outcome, stocks)
    for k in range(stocks):
        cut[k] = dot(program.stock_matrix, (first + k) * length, multipliers, 0, length)
    cut[stocks] = intercept
    return bool(abs(intercept) < UNBOUNDED)


@inner
def start_case(program: Program, basis: Basis, pool: Floats, stocks: Floats, outcome: int, afresh: bool) -> None:
    """Move the offsets, and make the basis dual feasible."""
    realisation, length, counters = program.realisation_of[outcome], program.offsets.shape[1], basis.counters
    copy(basis.activity, 0, program.offsets, outcome * length, length)
    first = _first_stock_row(program.folded, outcome, len(stocks))
    for k in range(len(stocks)):
        add_scaled(basis.activity, 0, program.stock_matrix, (first + k) * length, stocks[k], length)
    for row in range(len(program.rows)):
        basis.offset[row] = basis.activity[row]
    is_old = counters[AGE] > PIVOTS_PER_INVERSE
    if afresh or counters[REALISATION] == 0 or (is_old and len(basis.tiles)):
        restart(program, basis, pool, realisation)
    elif counters[REALISATION] != realisation + 1 or is_old:
        counters[AGE] *= not is_old
        reprice(program, basis, realisation)


@inner
def finish_case(program: Program, basis: Basis, is_solved: bool, outcome: int, answers: Answers, case: int) -> bool:
    """Write the answer, if it can be certified. The multipliers are left in `basis.violation`."""
    _refine(program, program.folded, basis, answers)
    if not (is_solved and _certify(program, basis, outcome, answers.cuts[case], answers.mixes[case])):
        answers.failed[case], basis.counters[AGE] = 1, PIVOTS_PER_INVERSE + 1
        return False
    for k in range(answers.after.shape[1]):
        answers.after[case, k] = _within_bounds(program, program.folded, outcome, k, basis.z[k])
    for row in range(answers.multipliers.shape[1]):
        answers.multipliers[case, row] = basis.violation[row]
        answers.activities[case, row] = basis.activity[row]
    answers.failed[case] = 0
    return True


@inner
def _solve(
    program: Program, basis: Basis, pool: Pool, stocks: Floats, outcome: int, answers: Answers, case: int
) -> None:
    for attempt in range(2):
        start_case(program, basis, pool.tiles, stocks, outcome, attempt > 0)
        if finish_case(program, basis, optimise(program, basis, pool), outcome, answers, case):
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
