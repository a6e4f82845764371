"""The state of the dual simplex on one stage, whatever its factor.

The unknowns z are the program's variables and the future value. A row's activity is `A z + offset`. A cut is a row
too: its activity is the cut's value less the future value, must not be negative, and gains nothing. A basis holds one
row for each unknown at a kink; each other row lies on a segment, whose slope is its multiplier. The multipliers
satisfy `sum(multiplier * A) = -(0, ..., 0, 1)`, and a basic one lies between the slopes on either side of its kink.
"""

from functools import cache
from typing import Any, NamedTuple

import numpy as np

from headrace.base.arrays import Floats, Ints
from headrace.jit.compiling import inline
from headrace.jit.vectors import LANES, aligned
from headrace_plugins.simplex.programs import UNBOUNDED, Program

REALISATION, AGE, NEXT_SLOT, PIVOTS, SLOTS = range(5)  # entries of `Basis.counters`; a realisation of 0 is a new basis
SPARE_SLOTS = 16  # in the working set, beyond one for each cut that is basic
VACANT = -1  # in place of a position's row

Shape = tuple[int, ...]


class Basis(NamedTuple):
    """Views of one buffer, so that a copy of `buffer` is a copy of the state.

    Rows are the program's, and at their end a working set of cuts, of which `SLOTS` are in use. The factor chooses the
    position of each basic row, and may leave some `VACANT`.
    """

    buffer: Floats
    factor: Any
    cuts: Floats  # (slots, len(z)): their rows of A
    future: int  # its entry in z
    offset: Floats
    activity: Floats
    lower: Floats  # of a row's segment; unbounded for a basic row
    upper: Floats
    violation: Floats
    multiplier: Floats  # of a row outside the basis
    point: Ints  # a basic row's kink, or the left end of another's segment
    position: Ints  # in the basis, or -1
    z: Floats  # it begins with the next stocks, and may leave out the other variables
    basic_dual: Floats  # by position: the multiplier
    least: Floats  # by position: its limits
    most: Floats
    alpha: Floats  # by position: the entering row, in terms of the basic ones
    ratio: Floats
    spare: Floats
    member: Ints  # by position: the row
    counters: Ints
    touched: Ints  # scratch, which is no part of the buffer


@cache
def _spans(own: tuple[Shape, ...], rows: int, width: int, positions: int) -> list[tuple[int, int, Shape]]:
    shapes = [*own, *[(rows,)] * 8, (width,), *[(positions,)] * 7, (8,)]
    stops = np.cumsum([np.prod(shape) for shape in shapes]).tolist()
    return list(zip([0, *stops], stops, shapes))


def laid_out(
    own: tuple[Shape, ...], rows: int, width: int, positions: int, content: Floats | None
) -> tuple[Floats, list[Floats], list[Any]]:
    """A buffer, its views of the factor's `own` shapes, and those of a basis from `offset` on. `width` is that of z."""
    spans = _spans(own, rows, width, positions)
    buffer = aligned(spans[-1][1])
    buffer[:] = 0.0 if content is None else content
    views: list[Any] = [buffer[first:stop].reshape(shape) for first, stop, shape in spans]
    for name in ("point", "position", "member", "counters"):
        place = Basis._fields.index(name) - Basis._fields.index("touched")
        views[place] = views[place].view(np.int64)
    return buffer, views[: len(own)], [*views[len(own) :], np.zeros(positions // LANES, np.int64)]


@inline
def set_segment(program: Program, basis: Basis, row: int, point: int) -> None:
    """Put a row outside the basis, on the segment that starts at `point`."""
    basis.position[row], basis.point[row] = -1, point
    if row < program.row_count:
        basis.lower[row], basis.upper[row] = program.kinks[point], program.kinks[point + 1]
        basis.multiplier[row] = program.right[point]
    else:
        basis.lower[row], basis.upper[row], basis.multiplier[row] = 0.0, UNBOUNDED, 0.0


@inline
def set_kink(program: Program, basis: Basis, position: int, row: int, point: int) -> None:
    basis.member[position], basis.position[row], basis.point[row] = row, position, point
    basis.lower[row], basis.upper[row] = -UNBOUNDED, UNBOUNDED
    if row < program.row_count:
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
def tolerance_of(program: Program, basis: Basis) -> Any:
    """Of an activity. Those of the cuts are only as exact as the future value."""
    return program.tolerance + 1e-11 * abs(basis.z[basis.future])


@inline
def kink_of(program: Program, basis: Basis, row: int) -> Any:
    return program.kinks[basis.point[row]] if row < program.row_count else 0.0


@inline
def first_cut(basis: Basis) -> Any:
    """The row of the working set's first slot."""
    return len(basis.offset) - len(basis.cuts)


@inline
def cut_start(basis: Basis, row: int) -> Any:
    """Where a cut's coefficients start in `basis.cuts`."""
    return (row - first_cut(basis)) * len(basis.z)
