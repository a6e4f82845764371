"""The state of the dual simplex on one stage, and the steps that rebuild it.

The unknowns z are the program's variables and the future value. A row's activity is `A z + offset`. A cut is a row
too: its activity is the cut's value less the future value, must not be negative, and gains nothing. A basis holds one
row for each unknown at a kink; each other row lies on a segment, whose slope is its multiplier. The multipliers
satisfy `sum(multiplier * A) = -(0, ..., 0, 1)`, and a basic one lies between the slopes on either side of its kink.
"""

from functools import cache
from typing import Any, NamedTuple

import numpy as np

from headrace.base.arrays import Floats, Ints
from headrace.jit.compiling import inline, inner
from headrace.jit.vectors import add_scaled, copy, fill, padded
from headrace_plugins.simplex.forest import MOST_BASIC_CUTS, factorise, new_factors, solve_columns, solve_rows
from headrace_plugins.simplex.programs import TILE, UNBOUNDED, Program

REALISATION, AGE, NEXT_SLOT, PIVOTS, SLOTS = range(5)  # entries of `Basis.counters`; a realisation of 0 is a new basis
SPARE_SLOTS = 16  # in the working set, beyond one for each cut that can be basic


class Basis(NamedTuple):
    """Views of one buffer, so that a copy of `buffer` is a copy of the state.

    Rows are the program's, then a working set of cuts. Arrays marked "by position" follow the basis's order. Where the
    program is a forest, `inverse` and `tiles` are empty, `rows` has the cuts alone, and `SLOTS` of those are in use.
    """

    buffer: Floats
    inverse: Floats  # (unknowns, positions)
    tiles: Floats  # (tiles, unknowns, TILE): A again, for pricing
    rows: Floats  # A
    used: Ints  # by tile: how many unknowns it involves, and then which
    offset: Floats
    activity: Floats
    lower: Floats  # of a row's segment; unbounded for a basic row
    upper: Floats
    violation: Floats
    multiplier: Floats  # of a row outside the basis
    point: Ints  # a basic row's kink, or the left end of another's segment
    position: Ints  # in the basis, or -1
    z: Floats
    basic_dual: Floats  # by position: the multiplier
    least: Floats  # by position: its limits
    most: Floats
    alpha: Floats  # by position: the entering row, in terms of the basic ones
    ratio: Floats
    spare: Floats
    member: Ints  # by position: the row
    counters: Ints
    factors: Any  # a forest's scratch, which is no part of the state


@cache
def _layout(
    rows: int, width: int, size: int, stocks: int, is_forest: bool
) -> list[tuple[int, int, tuple[int, ...], type]]:
    count = padded(rows + min(stocks + 1, MOST_BASIC_CUTS if is_forest else stocks + 1) + SPARE_SLOTS, TILE)
    shapes: list[tuple[int, ...]] = [(size, width), (count // TILE, size, TILE), (count, width)]
    shapes += [(count // TILE, padded(size + 1))]
    if is_forest:
        shapes = [(size, 0), (0, size, TILE), (count - rows, width), (0, 8)]
    shapes += [(count,)] * 8 + [(width,)] * 8 + [(8,)]
    stops = np.cumsum([np.prod(shape) for shape in shapes]).tolist()
    kinds = [np.int64 if Basis.__annotations__[name] == Ints else float for name in Basis._fields[1:-1]]
    return list(zip([0, *stops], stops, shapes, kinds))


def new_basis(program: Program, content: Floats | None = None) -> Basis:
    """An empty basis, or one with the content of another's buffer."""
    layout = _layout(
        *program.rows.shape, program.unknowns + 1, program.stock_matrix.shape[1], program.forest is not None
    )
    room = np.zeros(layout[-1][1] + 8)
    buffer = room[-room.ctypes.data % 64 // 8 :][: layout[-1][1]]  # aligned, so that no vector straddles two lines
    if content is not None:
        buffer[:] = content
    views: list[Any] = [buffer[first:stop].view(kind).reshape(shape) for first, stop, shape, kind in layout]
    views.append(program.forest and new_factors(len(program.rows), program.unknowns + 1))
    return Basis(buffer, *views)


@inline
def set_segment(program: Program, basis: Basis, row: int, point: int) -> None:
    """Put a row outside the basis, on the segment that starts at `point`."""
    basis.position[row], basis.point[row] = -1, point
    if row < len(program.rows):
        basis.lower[row], basis.upper[row] = program.kinks[point], program.kinks[point + 1]
        basis.multiplier[row] = program.right[point]
    else:
        basis.lower[row], basis.upper[row], basis.multiplier[row] = 0.0, UNBOUNDED, 0.0


@inline
def set_kink(program: Program, basis: Basis, position: int, row: int, point: int) -> None:
    basis.member[position], basis.position[row], basis.point[row] = row, position, point
    basis.lower[row], basis.upper[row] = -UNBOUNDED, UNBOUNDED
    if row < len(program.rows):
        basis.least[position], basis.most[position] = program.right[point], program.left[point]
    else:
        basis.least[position], basis.most[position] = 0.0, UNBOUNDED


@inline
def kink_for(program: Program, point: int, multiplier: float) -> int:
    """The kink that a multiplier supports, found by walking from `point`."""
    while multiplier < program.right[point]:
        point += 1
    while multiplier > program.left[point]:
        point -= 1
    return point


@inline
def true_point(folded: Any, realisation: int, row: int, point: int) -> Any:
    """The nearest point that is not artificial."""
    if folded is None:
        return point
    return min(max(point, folded.true_points[realisation, row, 0]), folded.true_points[realisation, row, 1])


@inline
def kink_of(program: Program, basis: Basis, row: int) -> Any:
    return program.kinks[basis.point[row]] if row < len(program.rows) else 0.0


@inline
def cut_start(basis: Basis, row: int) -> Any:
    """Where a cut's coefficients start in `basis.rows`."""
    return (row - len(basis.offset) + len(basis.rows)) * len(basis.alpha)


@inline
def _slots(program: Program, forest: Any, basis: Basis) -> Any:
    if forest is None:
        return len(basis.rows) - len(program.rows)
    wanted = SPARE_SLOTS
    for row in range(len(program.rows), len(program.rows) + basis.counters[SLOTS]):
        wanted += basis.position[row] >= 0
    basis.counters[SLOTS] = min(len(basis.rows), max(basis.counters[SLOTS], wanted))
    return basis.counters[SLOTS]


@inner
def load_cut(program: Program, basis: Basis, pool: Floats, tile: int, lane: int) -> int:
    """Copy a cut into the working set, over the oldest that is not basic."""
    first = len(program.rows)
    stocks = pool.shape[1] - 1
    counters = basis.counters
    slots = _slots(program, program.forest, basis)
    while True:
        row = first + counters[NEXT_SLOT]
        counters[NEXT_SLOT] = counters[NEXT_SLOT] + 1 if counters[NEXT_SLOT] + 1 < slots else 0
        if basis.position[row] < 0:
            break
    coefficients = basis.rows[row - len(basis.offset)]
    for k in range(stocks):
        coefficients[k] = pool[tile, k, lane]
    coefficients[program.unknowns] = -1.0
    if len(basis.tiles):
        target = basis.tiles[row // TILE]
        for k in range(stocks):
            target[k, row % TILE] = coefficients[k]
        target[program.unknowns, row % TILE] = -1.0
    basis.offset[row] = pool[tile, stocks, lane]
    set_segment(program, basis, row, 0)
    return int(row)


@inner
def express(program: Program, forest: Any, basis: Basis, row: int) -> None:
    """alpha = the row's coefficients in terms of the basic rows."""
    width = len(basis.alpha)
    if forest is None:
        fill(basis.alpha, 0, 0.0, width)
        for k in range(len(basis.inverse)):
            if basis.rows[row, k] != 0.0:
                add_scaled(basis.alpha, 0, basis.inverse, k * width, basis.rows[row, k], width)
    if forest is not None:
        if row < len(program.rows):
            copy(basis.spare, 0, program.rows, row * width, width)
        else:
            copy(basis.spare, 0, basis.rows, cut_start(basis, row), width)
        solve_rows(forest, basis, basis.factors, basis.spare, basis.alpha)


@inner
def exchange(basis: Basis, position: int, move: float) -> None:
    """Update the inverse as the row of `alpha` takes a position, and z as that row's activity changes by `move`."""
    if not len(basis.tiles):  # a forest is factored afresh
        return
    width, pivot = len(basis.alpha), 1 / basis.alpha[position]
    basis.alpha[position] -= 1.0
    for k in range(len(basis.inverse)):
        factor = basis.inverse[k, position] * pivot
        if abs(factor) > 1e-14:
            add_scaled(basis.inverse, k * width, basis.alpha, 0, -factor, width)
            basis.z[k] += factor * move


@inline
def _find_basic_duals(forest: Any, basis: Basis) -> bool:
    """The basic multipliers that balance `spare`."""
    width = len(basis.alpha)
    if forest is None:
        for k in range(len(basis.inverse)):
            add_scaled(basis.basic_dual, 0, basis.inverse, k * width, -basis.spare[k], width)
    if forest is not None:
        if not factorise(forest, basis, basis.factors):
            return False
        solve_rows(forest, basis, basis.factors, basis.spare, basis.alpha)
        add_scaled(basis.basic_dual, 0, basis.alpha, 0, -1.0, width)
    return True


@inline
def _find_column(forest: Any, basis: Basis, position: int) -> None:
    """spare = how the unknowns move with the activity of that position."""
    if forest is None:
        for k in range(len(basis.inverse)):
            basis.spare[k] = basis.inverse[k, position]
    if forest is not None:
        fill(basis.ratio, 0, 0.0, len(basis.ratio))
        basis.ratio[position] = 1.0
        solve_columns(forest, basis, basis.factors, basis.ratio, basis.spare)


@inner
def balance_duals(program: Program, basis: Basis) -> bool:
    """Find the basic multipliers anew, from those of the other rows."""
    size, width = len(basis.inverse), len(basis.alpha)
    fill(basis.spare, 0, 0.0, width)
    fill(basis.basic_dual, 0, 0.0, width)
    basis.spare[size - 1] = 1.0
    for row in range(len(program.rows)):
        if basis.position[row] < 0:
            add_scaled(basis.spare, 0, program.rows, row * width, basis.multiplier[row], width)
    return _find_basic_duals(program.forest, basis)


@inner
def reprice(program: Program, basis: Basis, realisation: int) -> None:
    """Make the basis dual feasible for this realisation's gains, keeping as much of it as can stay."""
    size, starts = len(basis.inverse), program.starts[realisation]
    before = program.starts[basis.counters[REALISATION] - 1]
    basis.counters[REALISATION] = realisation + 1
    for row in range(len(program.rows)):
        basis.point[row] = min(basis.point[row] - before[row] + starts[row], starts[row + 1] - 2)
        if basis.position[row] < 0:
            set_segment(program, basis, row, basis.point[row])
    while True:
        if not balance_duals(program, basis):
            break  # the solve that follows fails too, and restarts
        worst, entering, largest = -1, -1, 1e-9
        for position in range(size):
            if basis.member[position] >= len(program.rows) and basis.basic_dual[position] < -1e-12:
                worst = position if worst < 0 or basis.basic_dual[position] < basis.basic_dual[worst] else worst
        if worst < 0:
            break
        _find_column(program.forest, basis, worst)
        for k in range(size - 1):
            if basis.position[k] < 0 and abs(basis.spare[k]) > largest:
                entering, largest = k, abs(basis.spare[k])
        if entering < 0:
            break
        # A cut whose weight turned negative gives its position to a variable, whose multiplier may be anything.
        express(program, program.forest, basis, entering)
        exchange(basis, worst, 0.0)
        set_segment(program, basis, basis.member[worst], 0)
        set_kink(program, basis, worst, entering, basis.point[entering])
    for position in range(size):
        row = basis.member[position]
        if row < len(program.rows):
            start = true_point(program.folded, realisation, row, basis.point[row])
            set_kink(program, basis, position, row, kink_for(program, start, basis.basic_dual[position]))


@inner
def restart(program: Program, basis: Basis, pool: Floats, realisation: int) -> None:
    """Go back to the variables' own rows and one cut. Its inverse is known, so this also clears rounding errors."""
    size, width, counters = len(basis.inverse), len(basis.alpha), basis.counters
    if counters[REALISATION] == 0:
        counters[REALISATION] = realisation + 1
        for row in range(len(basis.offset)):
            basis.lower[row], basis.upper[row], basis.position[row] = -UNBOUNDED, UNBOUNDED, -1
        for row in range(len(program.rows)):
            basis.point[row] = (program.starts[realisation, row] + program.starts[realisation, row + 1]) // 2 - 1
        if len(basis.tiles):
            for row in range(len(program.rows)):
                copy(basis.rows, row * width, program.rows, row * width, width)
                for k in range(size):
                    basis.tiles[row // TILE, k, row % TILE] = program.rows[row, k]
        for tile in range(len(basis.tiles)):
            for k in range(size):
                involved = (tile + 1) * TILE > len(program.rows) and (
                    k < program.stock_matrix.shape[1] or k == size - 1
                )
                for lane in range(TILE):
                    involved |= basis.tiles[tile, k, lane] != 0.0
                if involved:
                    basis.used[tile, 0] += 1
                    basis.used[tile, basis.used[tile, 0]] = k
    else:
        for position in range(size):
            row = basis.member[position]
            basis.position[row] = -1
            if row >= len(program.rows):
                set_segment(program, basis, row, 0)
    cut = load_cut(program, basis, pool, max(0, len(pool) - 2), 0)
    if len(basis.tiles):
        fill(basis.inverse, 0, 0.0, size * width)
        copy(basis.inverse, (size - 1) * width, basis.rows, cut * width, width)
        for k in range(size - 1):
            basis.inverse[k, k] = 1.0
    for k in range(size - 1):
        set_kink(program, basis, k, k, basis.point[k])
    set_kink(program, basis, size - 1, cut, 0)
    counters[AGE] = 0
    reprice(program, basis, realisation)
