"""What the rows of a program imply: narrower bounds, and smaller coefficients on its yes-or-no variables."""

from typing import NamedTuple

import numpy as np

from headrace.base.arrays import Floats, Ints
from headrace.lp.program import LinearProgram

MOST_ROUNDS = 300
MARGIN = 1e-9  # of the terms that a limit is derived from, for rounding
CANCELLED = 1e-15  # of a row's terms: what is lost where one is taken out of their sum


class Intervals(NamedTuple):
    """A program's numbers, each from its least to its most. Those arrays are (2, entries)."""

    rows: Ints
    columns: Ints
    coefficients: Floats
    sides: Floats
    bounds: Floats


def summed(places: Ints, ends: Floats, count: int) -> Floats:
    return np.array([np.bincount(places, end, count) for end in ends], float)


def products(coefficients: Floats, bounds: Floats) -> Floats:
    """Of intervals, entry by entry."""
    with np.errstate(invalid="ignore"):
        corners = np.nan_to_num(coefficients[:, None] * bounds, nan=0.0, posinf=np.inf, neginf=-np.inf).reshape(4, -1)
    return np.array([corners.min(axis=0), corners.max(axis=0)])


def propagated(program: Intervals, margin: float = MARGIN, given: int = 0) -> Floats:
    """The lower and the upper bounds that every feasible point keeps. The first `given` columns keep their own."""
    least, most = program.coefficients
    is_narrowed = (least == most) & (least != 0) & (program.columns >= given)
    rows, columns, factors = (field[is_narrowed] for field in (program.rows, program.columns, least))
    bounds, count = program.bounds, program.sides.shape[1]
    sides, outward = program.sides[::-1, rows], np.array([[1.0], [-1.0]])  # a least term meets the upper side
    for _ in range(MOST_ROUNDS):
        terms = products(program.coefficients, bounds[:, program.columns])
        is_open = np.isinf(terms)
        finite = np.where(is_open, 0.0, terms)
        sums, sizes, opens = (summed(program.rows, ends, count)[:, rows] for ends in (finite, np.abs(finite), is_open))
        own = finite[:, is_narrowed]
        rounding = margin * (sizes - np.abs(own) + np.abs(sides)) + CANCELLED * sizes
        rounding[opens > is_open[:, is_narrowed]] = np.inf
        room = sides - (sums - own) + outward * rounding
        implied, tighter = np.where(factors > 0, room[::-1], room) / factors, bounds.copy()
        np.maximum.at(tighter[0], columns, implied[0])
        np.minimum.at(tighter[1], columns, implied[1])
        earlier, bounds = bounds, np.where(tighter[0] > tighter[1], bounds, tighter)
        if np.allclose(bounds, earlier, rtol=0.01, atol=1e-6):
            break
    return bounds


def implied_bounds(program: LinearProgram) -> Floats:
    entries = program.matrix.tocsr().tocoo()
    sides, bounds = np.array([program.row_lower, program.row_upper]), np.array([program.lower, program.upper], float)
    return propagated(Intervals(entries.row, entries.col, np.tile(entries.data, (2, 1)), sides, bounds))


def _at_most(program: LinearProgram) -> tuple[Ints, Ints, Floats, Floats]:
    """Each row twice, as `entries @ x <= side`: first for its upper side, and then negated for its lower."""
    entries, height = program.matrix.tocsr().tocoo(), len(program.row_lower)
    rows, columns, values = (field[entries.data != 0] for field in (entries.row, entries.col, entries.data))
    sides = np.append(program.row_upper, -program.row_lower)
    return np.append(rows, rows + height), np.tile(columns, 2), np.append(values, -values), sides


def tightened(program: LinearProgram, integers: Ints) -> LinearProgram:
    """The same points in whole numbers, with each big M cut down to what its row can need (Savelsbergh, 1994)."""
    from scipy import sparse

    (lower, upper), (rows, columns, values, sides) = implied_bounds(program), _at_most(program)
    lower[integers], upper[integers] = np.ceil(lower[integers]), np.floor(upper[integers])
    most = values * np.where(values > 0, upper[columns], lower[columns])
    is_binary = np.isin(columns, integers) & (upper[columns] - lower[columns] == 1)
    is_one_sided = np.isinf(np.roll(sides, len(sides) // 2)) & np.isfinite(sides)
    starts = rows.searchsorted(np.arange(len(sides) + 1))
    for row in np.unique(rows[is_binary & is_one_sided[rows]]).tolist():
        within = np.arange(starts[row], starts[row + 1])
        for entry in within[is_binary[within]].tolist():
            # At one of its values the variable frees the row, and at the other the rest must keep within `tight`.
            value, column, rest = values[entry], columns[entry], most[within[within != entry]]
            freeing = lower[column] if value > 0 else upper[column]
            tight = sides[row] - most[entry]
            needed = rest.sum() - tight + MARGIN * (np.abs(rest).sum() + abs(tight))
            if 0 < needed < abs(value):
                values[entry] = np.sign(value) * needed
                most[entry] = values[entry] * (freeing + np.sign(value))
                sides[row] = tight + most[entry]
    is_needed = np.bincount(rows, most, len(sides)) > sides
    matrix = sparse.csr_array((values, (rows, columns)), (len(sides), len(lower)))[np.flatnonzero(is_needed)]
    return LinearProgram(
        program.gains, lower, upper, matrix, np.full(is_needed.sum(), -np.inf), sides[is_needed], program.constant
    )
