"""The factor of a large stage: a sparse triangle and a small dense border. `factor.py` says what each function does.

The triangle gives most loose rows in terms of the others. What is left are some conditions: the equations that it
could not take, the basic cuts, and any of its own rows that have since become basic. As many loose rows are free to
meet those. A pivot leaves the triangle as it is, and changes the border's inverse by one row and column at most. When
the border has grown, both are found anew. So there is no fill-in, and a pivot's work follows the terms that it touches.

A basic row's position is its own number, and the future value is a row of its own, the first after the program's.
"""

from typing import Any, NamedTuple

import numpy as np

from headrace.base.arrays import Floats, Ints
from headrace.jit.compiling import inline, inner
from headrace.jit.vectors import add_scaled, copy, dot, fill, padded
from headrace_plugins.simplex.basis import (
    SLOTS,
    SPARE_SLOTS,
    VACANT,
    Basis,
    cut_start,
    first_cut,
    kink_of,
    laid_out,
    set_kink,
)
from headrace_plugins.simplex.border import (
    SIZE,
    STRIDE,
    Border,
    drop_condition,
    drop_free,
    find_moves,
    find_weights,
    index_of,
    invert,
    new_border,
    update,
    width_of,
)
from headrace_plugins.simplex.programs import UNBOUNDED, Program
from headrace_plugins.simplex.triangle import (
    NEGLIGIBLE,
    UNSOLVED,
    Triangle,
    absorb,
    add_change,
    add_equation,
    eliminate,
    find_triangle,
    new_triangle,
)

MOST_BASIC_CUTS = 160
MOST_BORDERED = 400  # equations
GROWTH = 24  # of the border, before it is found anew
MOST_UPDATES = 200
UPDATES_LEFT = 0  # of `SparseFactor.counters`
MISS_LEFT = 1e-3  # of the tolerance: a condition that is missed by less is left alone


class SparseFactor(NamedTuple):
    """Scratch, which each case fills anew. A condition is a row's number, or `~step` for an equation."""

    triangle: Triangle
    border: Border
    residuals: Floats  # by step: of the changes that the activities have not yet followed
    trial_residuals: Floats
    mix: Floats  # like z
    counters: Ints


def new_basis(program: Program, content: Floats | None) -> Basis:
    equations, width = program.row_count - program.unknowns, padded(program.stock_count + 1)
    count = padded(program.row_count + 1 + min(program.stock_count + 1, MOST_BASIC_CUTS) + SPARE_SLOTS)
    slots = count - program.row_count - 1
    buffer, (cuts,), views = laid_out(((slots, width),), count, width, count, content)
    triangle, border = new_triangle(equations, count), new_border(slots + min(equations, MOST_BORDERED) + 2)
    residuals, trial_residuals = np.zeros((2, len(triangle.equations)))
    factor = SparseFactor(triangle, border, residuals, trial_residuals, np.zeros(width), np.zeros(1, np.int64))
    return Basis(buffer, factor, cuts, program.stock_count, *views)


@inline
def _vacate(basis: Basis, position: int) -> None:
    basis.member[position], basis.least[position], basis.most[position] = VACANT, -UNBOUNDED, UNBOUNDED


@inline
def set_up(factor: SparseFactor, program: Program, basis: Basis) -> None:
    basis.counters[SLOTS] = SPARE_SLOTS


@inline
def take_cut(factor: SparseFactor, program: Program, basis: Basis, row: int) -> None:
    pass


@inline
def hold_variables(factor: SparseFactor, program: Program, basis: Basis, cut: int) -> None:
    for position in range(len(basis.member)):
        _vacate(basis, position)
    for row in range(program.unknowns):
        set_kink(program, basis, row, row, basis.point[row])
    set_kink(program, basis, cut, cut, 0)
    factor.counters[UPDATES_LEFT] = 0


@inline
def begin_case(factor: SparseFactor) -> bool:
    factor.counters[UPDATES_LEFT] = 0
    return True


@inline
def _is_dependent(factor: SparseFactor, program: Program, row: int) -> Any:
    """Whether other rows set it: it is a cut, or in the triangle."""
    return row > program.row_count or factor.triangle.step_of_row[row] != UNSOLVED


@inner
def _try_change(factor: SparseFactor, program: Program, basis: Basis, row: int, effects: Floats, at: int) -> None:
    """From `effects[at]` on: how each condition moves with an independent row, if only the triangle follows."""
    border, changes, residuals = factor.border, basis.spare, factor.trial_residuals
    fill(changes, 0, 0.0, len(changes))
    changes[row] = 1.0
    add_change(program.matrix, factor.triangle, row, 1.0, residuals)
    absorb(program.matrix, factor.triangle, residuals, changes)
    changes[basis.future], kept = changes[program.row_count], changes[basis.future]
    copy(factor.mix, 0, changes, 0, len(factor.mix))
    changes[basis.future] = kept
    for place in range(border.counts[SIZE]):
        condition = border.conditions[place]
        if condition < 0:
            effects[at + place], residuals[~condition] = residuals[~condition], 0.0
        elif condition < program.row_count:
            effects[at + place] = changes[condition]
        else:
            effects[at + place] = dot(basis.cuts, cut_start(basis, condition), factor.mix, 0, len(factor.mix))


@inner
def _factorise(factor: SparseFactor, program: Program, basis: Basis) -> bool:
    """False if the basis is singular, or its border too large."""
    triangle, border, size, free = factor.triangle, factor.border, 0, 0
    find_triangle(program.matrix, triangle, basis.position)
    if triangle.counts[1] > MOST_BORDERED:
        return False
    for step in range(len(triangle.equations) - triangle.counts[1], len(triangle.equations)):
        border.conditions[size], size = ~step, size + 1
    for row in range(first_cut(basis), first_cut(basis) + basis.counters[SLOTS]):
        if basis.position[row] >= 0:
            border.conditions[size], size = row, size + 1
    for row in range(program.row_count + 1):
        if basis.position[row] < 0 and triangle.step_of_row[row] == UNSOLVED:
            border.free[free], free = row, free + 1
    stride = min(width_of(size + GROWTH), len(border.free))
    border.counts[SIZE], border.counts[STRIDE] = size, stride
    fill(border.inverse, 0, 0.0, size * stride)
    for place in range(size):
        _try_change(factor, program, basis, border.free[place], border.inverse, place * stride)
    if not invert(border):
        return False
    factor.counters[UPDATES_LEFT] = MOST_UPDATES
    return True


@inline
def _add_stocks(factor: SparseFactor, program: Program, basis: Basis) -> None:
    """Add `mix`, which is over the stocks and the future value, to alpha."""
    basis.alpha[program.row_count] += factor.mix[basis.future]
    factor.mix[basis.future] = 0.0
    add_scaled(basis.alpha, 0, factor.mix, 0, 1.0, len(factor.mix))


@inline
def _find_weights(factor: SparseFactor, basis: Basis, negligible: float) -> bool:
    """Of the conditions, such that they account for alpha's free rows. False if they are all 0."""
    border, size, largest = factor.border, factor.border.counts[SIZE], 0.0
    fill(border.by_free, 0, 0.0, width_of(size))
    for place in range(size):
        border.by_free[place] = basis.alpha[np.uint64(border.free[place])]
        largest = max(largest, abs(border.by_free[place]))
    if largest <= negligible:
        fill(border.weights, 0, 0.0, size)
        return False
    find_weights(border)
    return True


@inner
def _take_off_conditions(factor: SparseFactor, program: Program, basis: Basis, negligible: float) -> None:
    """From alpha, by their weights, which become their own entries. What is left is rewritten without the triangle."""
    triangle, border, alpha, size = factor.triangle, factor.border, basis.alpha, factor.border.counts[SIZE]
    fill(factor.mix, 0, 0.0, len(factor.mix))
    for place in range(size):
        condition, weight = border.conditions[place], border.weights[place]
        if abs(weight) <= negligible:
            border.weights[place] = 0.0
        elif condition < 0:
            add_equation(program.matrix, triangle.equations[~condition], -weight, alpha)
        elif condition < program.row_count:
            alpha[condition] -= weight
        else:
            add_scaled(factor.mix, 0, basis.cuts, cut_start(basis, condition), -weight, len(factor.mix))
    _add_stocks(factor, program, basis)
    eliminate(program.matrix, triangle, alpha, 0, negligible)
    for place in range(size):
        if border.conditions[place] >= 0:
            alpha[border.conditions[place]] = border.weights[place]


@inline
def express(factor: SparseFactor, program: Program, basis: Basis, row: int) -> None:
    fill(basis.alpha, 0, 0.0, len(basis.alpha))
    if row < program.row_count:
        basis.alpha[row], first = 1.0, int(factor.triangle.step_of_row[row])
    else:
        copy(factor.mix, 0, basis.cuts, cut_start(basis, row), len(factor.mix))
        _add_stocks(factor, program, basis)
        first = 0
    eliminate(program.matrix, factor.triangle, basis.alpha, first, NEGLIGIBLE)
    if _find_weights(factor, basis, NEGLIGIBLE):
        _take_off_conditions(factor, program, basis, NEGLIGIBLE)


@inline
def shift(factor: SparseFactor, program: Program, basis: Basis, position: int, move: float) -> None:
    """A dependent row is a condition, which finds its new kink by itself."""
    if not _is_dependent(factor, program, position):
        kink = kink_of(program, basis, position)
        add_change(program.matrix, factor.triangle, position, kink - basis.activity[position], factor.residuals)
        basis.activity[position] = kink


@inner
def exchange(
    factor: SparseFactor, program: Program, basis: Basis, position: int, row: int, point: int, move: float
) -> int:
    border, (size, stride) = factor.border, factor.border.counts
    conditions, free, released = size + 1, size, -1
    if _is_dependent(factor, program, position):
        released = index_of(border.conditions, position)
        copy(border.by_free, 0, border.inverse, released * stride, stride)
    else:
        _try_change(factor, program, basis, position, border.by_condition, 0)
        find_moves(border, NEGLIGIBLE)
        border.free[size], border.by_free[size], free = position, 1.0, size + 1
    update(border, basis.alpha[position], free)
    border.conditions[size] = row
    if not _is_dependent(factor, program, row):
        conditions = size
    if released >= 0:
        drop_condition(border, released, conditions)
        conditions -= 1
    if conditions < free:
        drop_free(border, index_of(border.free, row), free)
    border.counts[SIZE] = conditions
    factor.counters[UPDATES_LEFT] = 0 if conditions + 1 >= stride else factor.counters[UPDATES_LEFT] - 1
    _vacate(basis, position)
    set_kink(program, basis, row, row, point)
    shift(factor, program, basis, row, move)
    return row


@inline
def _load_multipliers(program: Program, basis: Basis) -> None:
    """alpha = what the basic rows must balance."""
    fill(basis.alpha, 0, 0.0, len(basis.alpha))
    for row in range(program.row_count):
        if basis.position[row] < 0:
            basis.alpha[row] = -basis.multiplier[row]
    basis.alpha[program.row_count] = -1.0


@inner
def balance_duals(factor: SparseFactor, program: Program, basis: Basis) -> bool:
    """Once the weights are known it starts again, so that no small multiplier is the difference of two large ones."""
    if factor.counters[UPDATES_LEFT] <= 0 and not _factorise(factor, program, basis):
        return False
    _load_multipliers(program, basis)
    eliminate(program.matrix, factor.triangle, basis.alpha, 0, 0.0)
    _find_weights(factor, basis, 0.0)
    _load_multipliers(program, basis)
    _take_off_conditions(factor, program, basis, 0.0)
    copy(basis.basic_dual, 0, basis.alpha, 0, len(basis.alpha))
    return True


@inline
def _move_free_rows(factor: SparseFactor, program: Program, residuals: Floats, values: Floats) -> None:
    """By `by_free`, and the triangle after them."""
    border = factor.border
    for place in range(border.counts[SIZE]):
        if abs(border.by_free[place]) > NEGLIGIBLE:
            values[np.uint64(border.free[place])] += border.by_free[place]
            add_change(program.matrix, factor.triangle, border.free[place], border.by_free[place], residuals)
    absorb(program.matrix, factor.triangle, residuals, values)


@inline
def find_column(factor: SparseFactor, program: Program, basis: Basis, position: int) -> None:
    border, stride = factor.border, factor.border.counts[STRIDE]
    copy(border.by_free, 0, border.inverse, index_of(border.conditions, position) * stride, stride)
    fill(basis.spare, 0, 0.0, len(basis.spare))
    _move_free_rows(factor, program, factor.trial_residuals, basis.spare)
    fill(factor.trial_residuals, 0, 0.0, len(factor.trial_residuals))


@inline
def _read_z(program: Program, basis: Basis) -> None:
    copy(basis.z, 0, basis.activity, 0, len(basis.z))
    add_scaled(basis.z, 0, basis.offset, 0, -1.0, len(basis.z))
    basis.z[basis.future] = basis.activity[program.row_count]


@inline
def _price_cut(basis: Basis, row: int) -> None:
    basis.activity[row] = basis.offset[row] + dot(basis.cuts, cut_start(basis, row), basis.z, 0, len(basis.z))


@inner
def _find_misses(factor: SparseFactor, program: Program, basis: Basis) -> int:
    """by_condition = how far each is from being met. Returns how many are cuts."""
    border, cuts = factor.border, 0
    _read_z(program, basis)
    for place in range(border.counts[SIZE]):
        condition = border.conditions[place]
        if condition < 0:
            border.by_condition[place] = factor.residuals[~condition]
        elif condition < program.row_count:
            border.by_condition[place] = basis.activity[condition] - program.kinks[basis.point[condition]]
        else:
            _price_cut(basis, condition)
            border.by_condition[place], cuts = basis.activity[condition], cuts + 1
    return cuts


@inner
def _settle(factor: SparseFactor, program: Program, basis: Basis, negligible: float) -> bool:
    """The loose rows follow the changes so far. Misses are measured anew, so rounding does not add up."""
    absorb(program.matrix, factor.triangle, factor.residuals, basis.activity)
    if _find_misses(factor, program, basis) > MOST_BASIC_CUTS:
        return False
    find_moves(factor.border, negligible)
    _move_free_rows(factor, program, factor.residuals, basis.activity)
    _read_z(program, basis)
    for row in range(first_cut(basis), first_cut(basis) + basis.counters[SLOTS]):
        if basis.position[row] < 0:
            _price_cut(basis, row)
    return True


@inner
def _find_residuals(factor: SparseFactor, program: Program, basis: Basis) -> None:
    starts, rows, factors = program.matrix.by_equation
    fill(factor.residuals, 0, 0.0, len(factor.residuals))
    for equation in range(len(starts) - 1):
        residual = 0.0
        for term in range(starts[equation], starts[equation + 1]):
            residual += factors[term] * (basis.activity[rows[term]] - basis.offset[rows[term]])
        factor.residuals[factor.triangle.step_of_equation[equation]] = residual


@inner
def _renew(factor: SparseFactor, program: Program, basis: Basis) -> bool:
    """Make the factor ready, and put the basic rows at their kinks."""
    if factor.counters[UPDATES_LEFT] <= 0 and not _factorise(factor, program, basis):
        return False
    for row in range(program.row_count):
        if basis.position[row] >= 0:
            basis.activity[row] = program.kinks[np.uint64(basis.point[row])]
    _find_residuals(factor, program, basis)
    return True


@inline
def locate(factor: SparseFactor, program: Program, basis: Basis) -> bool:
    copy(basis.activity, 0, basis.offset, 0, len(basis.offset))
    return _renew(factor, program, basis)


@inline
def find_activities(factor: SparseFactor, program: Program, basis: Basis) -> bool:
    if factor.counters[UPDATES_LEFT] <= 0 and not _renew(factor, program, basis):
        return False
    return _settle(
        factor, program, basis, MISS_LEFT * (program.tolerance + 1e-11 * abs(basis.activity[program.row_count]))
    )


@inner
def refine(factor: SparseFactor, program: Program, basis: Basis) -> None:
    if _renew(factor, program, basis):
        _settle(factor, program, basis, 0.0)


@inner
def drift(factor: SparseFactor, program: Program, basis: Basis) -> Any:
    _find_residuals(factor, program, basis)
    _find_misses(factor, program, basis)
    most = 0.0
    for residual in factor.residuals:
        most = max(most, abs(residual))
    for place in range(factor.border.counts[SIZE]):
        most = max(most, abs(factor.border.by_condition[place]))
    return most


@inline
def add_rows(factor: SparseFactor, program: Program, multipliers: Floats, sums: Floats) -> None:
    """Each row hands what it has been given on to the earlier rows that it is made of."""
    for row in range(program.row_count - 1, program.unknowns - 1, -1):
        multiple = multipliers[row] + sums[row]
        if multiple != 0.0:
            add_equation(program.matrix, row - program.unknowns, multiple, sums)


@inline
def size_of_terms(factor: SparseFactor, program: Program, multipliers: Floats, unknown: int) -> Any:
    (starts, equations, factors), terms = program.matrix.by_row, 0.0
    for entry in range(starts[unknown], starts[unknown + 1]):
        terms += abs(multipliers[program.unknowns + equations[entry]] * factors[entry])
    return terms
