"""A stage, split into its parts.

A row that spans parts is a coupling. One of them, its host, keeps the row, with one variable in place of all that the
others contribute. So a lake keeps its own balance, and an inequality or an unbounded slack needs no special price.
"""

from typing import NamedTuple

import numpy as np

from headrace.base.arrays import Floats, Ints
from headrace.lp.propagation import Intervals, products, summed
from headrace.problems.stage import CONSTANT, GAIN
from headrace_plugins.solvers.dadp.problem.figures import Figures

COMMON = 0  # the part of all that was declared in none


class Split(NamedTuple):
    column_parts: Ints
    term_parts: Ints
    hosts: Ints  # by row
    couplings: Ints  # their rows
    guests: dict[tuple[int, int], Floats]  # by row and part: the limits of what it contributes
    others: Floats  # by coupling: the limits of what all its guests contribute


def split(figures: Figures, numbers: dict[str | None, int], ranges: Intervals, limits: Floats) -> Split:
    """`numbers` are the parts'. A random constant belongs to the part whose noise it is."""
    stage, (rows, columns, of_term, factors) = figures.stage, figures.stage.terms
    column_parts, count = np.array([numbers[part] for part in stage.parts], np.int64), len(numbers)
    owners = [
        {numbers[stage.noises[k].part] for k in figures.noises_of(f)} - {COMMON} for f in range(len(stage.figures) + 1)
    ]
    figure_parts = np.array([parts.pop() if len(parts) == 1 else -1 for parts in owners])
    term_parts = np.where(columns == CONSTANT, figure_parts[of_term], np.append(column_parts, -1)[columns])
    is_owned = (rows >= 0) & (term_parts >= 0)
    keys = np.unique(rows[is_owned] * count + term_parts[is_owned])
    is_constant = is_owned & (columns == CONSTANT)
    constants = np.sort(figures.extremes[:, of_term[is_constant]] * factors[is_constant], axis=0)
    of_entry = keys.searchsorted(ranges.rows * count + column_parts[ranges.columns])
    ends = summed(of_entry, products(ranges.coefficients, limits[:, ranges.columns]), len(keys))
    ends += summed(keys.searchsorted((rows * count + term_parts)[is_constant]), constants, len(keys))
    sets_a_state = np.bincount(
        of_entry, (ranges.columns >= stage.states) & (ranges.columns < 2 * stage.states), len(keys)
    )
    key_rows, key_parts = np.divmod(keys, count)
    sizes = np.bincount(column_parts, minlength=count)[key_parts]
    spanned = np.bincount(key_rows, minlength=len(stage.row_lower))
    # Between two parts the smaller is the host, which keeps both programs small; among more, the largest.
    by_size = np.where(spanned[key_rows] == 2, -sizes, sizes)
    order = np.lexsort((by_size, sizes > 0, np.isinf(ends).any(axis=0), sets_a_state > 0, key_rows))
    hosts = np.full(len(stage.row_lower), COMMON)
    hosts[key_rows[order]] = key_parts[order]
    unowned = np.where(rows == GAIN, COMMON, np.append(hosts, COMMON)[rows.clip(-1)])
    guests = {
        (row, part): end for row, part, end in zip(key_rows.tolist(), key_parts.tolist(), ends.T) if part != hosts[row]
    }
    couplings, is_guest = np.flatnonzero(spanned > 1), key_parts != hosts[key_rows]
    others = summed(couplings.searchsorted(key_rows[is_guest]), ends[:, is_guest], len(couplings))
    return Split(column_parts, np.where(term_parts < 0, unowned, term_parts), hosts, couplings, guests, others)
