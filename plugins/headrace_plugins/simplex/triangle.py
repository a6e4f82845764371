"""The part of a sparse basis that needs no factoring: equations that can be solved one by one, each for one loose row.

A loose row is one outside the basis. If only one equation still has it, that equation is solved for it, and set aside.
That often leaves another such row. When there is none, the equation with the most loose rows goes to the border, which
`sparse.py` deals with. In a river that is a bus or two, and all its lakes are in the triangle. Across a meshed grid an
error would grow from step to step, so a chain of steps ends where it could have grown too far.
"""

from typing import NamedTuple

import numpy as np

from headrace.base.arrays import Floats, Ints
from headrace.jit.compiling import inline, inner
from headrace.jit.vectors import LANES, absolute, fill, lanes_less, last_lane, load, padded, splat
from headrace_plugins.simplex.matrices import Indices, SparseMatrix

MOST_GROWTH = 300.0  # of a rounding error, along the steps
NEGLIGIBLE = 1e-14
STEPS, BORDERED = range(2)  # of `Triangle.counts`; the equations of the triangle, and those of the border
UNSOLVED = 2**31  # in place of a step


class Triangle(NamedTuple):
    """A step's row is in no equation of a later step. The border's equations have the last steps, after a gap."""

    equations: Indices  # by step
    rows: Indices
    reciprocals: Floats  # of the row's factor in the equation
    step_of_equation: Indices
    step_of_row: Indices
    counts: Ints
    open_equations: Ints  # by row: those that have no step yet
    loose_rows: Ints  # by equation: how many it has
    largest: Floats  # and the largest of their factors
    growth: Floats  # by equation that has a step: that of an error there, over its `largest`
    waiting: Indices  # rows


def new_triangle(equations: int, rows: int) -> Triangle:
    steps = padded(equations) + LANES
    by_step, by_row = np.zeros((3, steps), np.uint32), np.zeros((2, rows), np.uint32)
    parts = [by_step[0], by_step[1], np.zeros(steps), by_step[2], by_row[0], np.zeros(2, np.int64)]
    scratch = [np.zeros(rows, np.int64), np.zeros(equations, np.int64), *np.zeros((2, equations)), by_row[1]]
    return Triangle._make([*parts, *scratch])


@inline
def _count_loose(matrix: SparseMatrix, triangle: Triangle, position: Ints) -> int:
    """Returns how many rows are waiting: those that are in one equation alone."""
    (starts, equations, factors), waiting = matrix.by_row, 0
    for equation in range(len(triangle.loose_rows)):
        triangle.step_of_equation[equation], triangle.loose_rows[equation], triangle.largest[equation] = (
            UNSOLVED,
            0,
            0.0,
        )
    for row in range(len(starts) - 1):
        triangle.step_of_row[row], triangle.open_equations[row] = UNSOLVED, 0
        if position[row] < 0:
            triangle.open_equations[row] = starts[row + 1] - starts[row]
            triangle.waiting[waiting] = row
            waiting += triangle.open_equations[row] == 1
            for entry in range(starts[row], starts[row + 1]):
                equation = equations[entry]
                triangle.loose_rows[equation] += 1
                triangle.largest[equation] = max(triangle.largest[equation], abs(factors[entry]))
    return waiting


@inner
def find_triangle(matrix: SparseMatrix, triangle: Triangle, position: Ints, is_taken: np.ndarray) -> None:
    by_row, by_equation, count = matrix.by_row, matrix.by_equation, len(triangle.loose_rows)
    waiting, steps, bordered = _count_loose(matrix, triangle, position), 0, 0
    taken = is_taken.sum()
    while steps + bordered < taken:
        if waiting:
            waiting -= 1
            row = triangle.waiting[waiting]
            if triangle.open_equations[row] != 1:
                continue
            equation, factor, inherited = 0, 0.0, 0.0
            for entry in range(by_row.starts[row], by_row.starts[row + 1]):
                if triangle.step_of_equation[by_row.indices[entry]] == UNSOLVED:
                    equation, factor = int(by_row.indices[entry]), by_row.factors[entry]
                else:
                    inherited += triangle.growth[by_row.indices[entry]] * abs(by_row.factors[entry])
            triangle.growth[equation] = max(1.0, inherited) / abs(factor)
            if triangle.growth[equation] * triangle.largest[equation] > MOST_GROWTH:
                continue
            step, steps = steps, steps + 1
            triangle.rows[step], triangle.reciprocals[step], triangle.step_of_row[row] = row, 1 / factor, step
        else:
            equation, most = 0, -1
            for other in range(count):
                if triangle.loose_rows[other] > most and is_taken[other]:
                    equation, most = other, triangle.loose_rows[other]
            triangle.growth[equation], bordered = 1 / max(triangle.largest[equation], NEGLIGIBLE), bordered + 1
            step = len(triangle.equations) - bordered
        triangle.equations[step], triangle.step_of_equation[equation] = equation, step
        triangle.loose_rows[equation] = -1
        for term in range(by_equation.starts[equation], by_equation.starts[equation + 1]):
            row = by_equation.indices[term]
            triangle.open_equations[row] -= 1
            triangle.waiting[waiting] = row
            waiting += triangle.open_equations[row] == 1
    triangle.counts[STEPS], triangle.counts[BORDERED] = steps, bordered


@inline
def add_change(matrix: SparseMatrix, triangle: Triangle, row: int, change: float, residuals: Floats) -> None:
    """What a row's change adds to the equations' residuals, which are by step."""
    starts, equations, factors = matrix.by_row
    for entry in range(starts[np.uint64(row)], starts[np.uint64(row + 1)]):
        residuals[triangle.step_of_equation[equations[entry]]] += factors[entry] * change


@inline
def absorb(matrix: SparseMatrix, triangle: Triangle, residuals: Floats, values: Floats) -> None:
    """Change the triangle's rows in `values`, so that only the border has residuals left. Most are 0 already."""
    negligible = splat(NEGLIGIBLE)
    for first in range((triangle.counts[STEPS] - 1) // LANES * LANES, -1, -LANES):
        lanes = lanes_less(negligible, absolute(load(residuals, first)))
        while lanes:
            lane = last_lane(lanes)
            step = np.uint64(first + lane)
            row, change = triangle.rows[step], -residuals[step] * triangle.reciprocals[step]
            values[row] += change
            add_change(matrix, triangle, row, change, residuals)
            lanes = lanes_less(negligible, absolute(load(residuals, first))) & ((1 << lane) - 1)
    fill(residuals, 0, 0.0, triangle.counts[STEPS])


@inline
def add_equation(matrix: SparseMatrix, equation: int, multiple: float, coefficients: Floats) -> None:
    starts, rows, factors = matrix.by_equation
    for term in range(starts[np.uint64(equation)], starts[np.uint64(equation + 1)]):
        coefficients[rows[term]] += factors[term] * multiple


@inner
def eliminate(matrix: SparseMatrix, triangle: Triangle, coefficients: Floats, first: int, negligible: float) -> None:
    """Rewrite a weighted sum of rows without the triangle's. It has none of those before the step `first`."""
    for step in range(np.uint64(first), np.uint64(triangle.counts[STEPS])):
        row = triangle.rows[step]
        if abs(coefficients[row]) > negligible:
            add_equation(
                matrix, triangle.equations[step], -coefficients[row] * triangle.reciprocals[step], coefficients
            )
            coefficients[row] = 0.0
