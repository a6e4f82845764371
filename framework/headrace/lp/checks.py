"""What an answer to a linear program proves, judged by the program's own figures and by no solver's tolerance.

Each test sets an error beside the terms that it was summed from, so it gives the same verdict in any units. A floor
comes in only where all those terms are 0 but for rounding.
"""

from typing import NamedTuple

import numpy as np

from headrace.base.arrays import Floats, Ints
from headrace.jit.compiling import kernel

ROW_ERROR = 1e-9  # of a row's terms: a decision may miss the row by so much
ROUNDING = 1e-11  # of its terms: a smaller reduced gain is 0
NOISE = 1e-11  # a scaled figure below it may be rounding; setting it to 0 is tried, and checked


class Rows(NamedTuple):
    """`lower <= matrix @ x <= upper`, with the matrix as a list of entries. The tables have a row for each variant."""

    rows: Ints
    columns: Ints
    values: Floats  # a single row serves every variant
    lower: Floats
    upper: Floats


@kernel
def _measure_errors(
    system: Rows, floors: Floats, points: Floats, variants: Ints, sums: Floats, sizes: Floats, errors: Floats
) -> None:
    for case in range(len(points)):
        variant = variants[case]
        values = system.values[variant % len(system.values)]
        for row in range(len(sums)):
            sums[row] = sizes[row] = 0.0
        for entry in range(len(values)):
            term = values[entry] * points[case, system.columns[entry]]
            sums[system.rows[entry]] += term
            sizes[system.rows[entry]] += abs(term)
        for row in range(len(sums)):
            miss = max(system.lower[variant, row] - sums[row], sums[row] - system.upper[variant, row])
            if miss > 0.0:
                errors[case] = max(errors[case], miss / (ROW_ERROR * sizes[row] + floors[row] + 1e-300))
            elif not sizes[row] < np.inf:
                errors[case] = np.inf


def row_errors(system: Rows, floors: Floats, points: Floats, variants: Ints) -> Floats:
    """For each point: its worst miss of a row, as a multiple of what is allowed."""
    errors, (sums, sizes) = np.zeros(len(points)), np.empty((2, len(floors)))
    _measure_errors(system, floors, np.ascontiguousarray(points), variants, sums, sizes, errors)
    return errors


class Columns(NamedTuple):
    gains: Floats
    lower: Floats
    upper: Floats


class Certificate(NamedTuple):
    """No feasible point gains more than `intercept + reduced_gains[:given] @ x[:given]`."""

    duals: Floats
    reduced_gains: Floats
    intercept: float  # infinite if the duals prove nothing
    gap: float  # how far that lies from the gain of the point
    size: float  # of the terms in that gap, for its rounding


@kernel
def _sum_bound(
    system: Rows,
    columns: Columns,
    point: Floats,
    given: int,
    flat: float,
    duals: Floats,
    by_column: Floats,
    by_row: Floats,
) -> tuple[float, float, float]:
    """For any duals y, c'x <= the most of y's + (c - A'y)'x over the rows' sides s and the bounds of x.

    So a reduced gain, however small, counts over the true width of its column (Neumaier and Shcherbina, 2004).
    """
    reduced, sizes, activities, intercept, gap, size = by_column[0], by_column[1], by_row, 0.0, 0.0, 0.0
    for row in range(len(duals)):
        if abs(system.upper[0, row] if duals[row] > 0.0 else system.lower[0, row]) == np.inf:
            duals[row] = 0.0
    for column in range(len(point)):
        reduced[column], sizes[column] = columns.gains[column], abs(columns.gains[column])
    for entry in range(len(system.rows)):
        row, column, value = system.rows[entry], system.columns[entry], system.values[0, entry]
        activities[row] += value * point[column]
        reduced[column] -= value * duals[row]
        sizes[column] += abs(value * duals[row])
    for row in range(len(duals)):
        if duals[row] != 0.0:
            side = system.upper[0, row] if duals[row] > 0.0 else system.lower[0, row]
            intercept, gap = intercept + duals[row] * side, gap + abs(duals[row] * (side - activities[row]))
    for column in range(len(point)):
        size += sizes[column] * abs(point[column])
        if abs(reduced[column]) <= ROUNDING * sizes[column] + flat:
            reduced[column] = 0.0
        elif column >= given:
            bound = columns.upper[column] if reduced[column] > 0.0 else columns.lower[column]
            intercept, gap = intercept + reduced[column] * bound, gap + reduced[column] * (bound - point[column])
    return intercept, gap, size


def certificate(system: Rows, columns: Columns, point: Floats, duals: Floats, given: int, flat: float) -> Certificate:
    """The first `given` columns are parameters. A reduced gain below `flat` is rounding, whatever its terms."""
    duals, by_column = duals.copy(), np.empty((2, len(point)))
    figures = _sum_bound(system, columns, point, given, flat, duals, by_column, np.zeros(len(duals)))
    return Certificate(duals, by_column[0], *figures)
