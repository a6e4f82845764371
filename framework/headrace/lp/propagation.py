"""What the rows of a program imply: narrower bounds, and smaller coefficients on its yes-or-no variables."""

import numpy as np

from headrace.base.arrays import Floats, Ints
from headrace.lp.program import LinearProgram

MOST_ROUNDS = 30
MARGIN = 1e-9  # of the terms that a limit is derived from, for rounding


def _at_most(program: LinearProgram) -> tuple[Ints, Ints, Floats, Floats]:
    """Each row twice, as `entries @ x <= side`: first for its upper side, and then negated for its lower."""
    entries, height = program.matrix.tocsr().tocoo(), len(program.row_lower)
    rows, columns, values = (field[entries.data != 0] for field in (entries.row, entries.col, entries.data))
    sides = np.append(program.row_upper, -program.row_lower)
    return np.append(rows, rows + height), np.tile(columns, 2), np.append(values, -values), sides


def implied_bounds(program: LinearProgram) -> tuple[Floats, Floats]:
    """The lower and the upper ones. Every feasible point keeps them."""
    (rows, columns, values, sides), lower, upper = _at_most(program), program.lower, program.upper
    for _ in range(MOST_ROUNDS):
        least = values * np.where(values > 0, lower[columns], upper[columns])
        is_open = np.isinf(least)
        finite = np.where(is_open, 0.0, least)
        sums, sizes, opens = (np.bincount(rows, terms, len(sides))[rows] for terms in (finite, np.abs(finite), is_open))
        room = sides[rows] - (sums - finite) + MARGIN * (sizes - np.abs(finite) + np.abs(sides[rows])) + 1e-15 * sizes
        limits = np.where(opens > is_open, np.inf, room) / values
        earlier, lower, upper = (lower, upper), lower.copy(), upper.copy()
        np.minimum.at(upper, columns[values > 0], limits[values > 0])
        np.maximum.at(lower, columns[values < 0], limits[values < 0])
        if np.allclose((lower, upper), earlier, rtol=0.01, atol=0):
            break
    return lower, upper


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
