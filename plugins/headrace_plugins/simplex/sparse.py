"""The factor of a large stage: a sparse triangle and a small dense border. `factor.py` says what each function does.

The triangle gives most loose rows in terms of the others. What is left are some conditions: the equations that it
could not take, the basic cuts, and any of its own rows that have since become basic. As many loose rows are free to
meet those. A pivot leaves the triangle as it is, and changes the border's inverse by one row and column at most. When
the border has grown, both are found anew. So there is no fill-in, and a pivot's work follows the terms that it touches.

A basic row's position is its own number, and the future value is a row of its own, the first after the program's.
"""

from collections.abc import Sequence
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
    tolerance_of,
)
from headrace_plugins.simplex.border import (
    SIZE,
    STRIDE,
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
from headrace_plugins.simplex.conditions import add_condition, keep_condition, new_conditions
from headrace_plugins.simplex.lazy import TakenRows, all_taken, choose_rows, is_left_out, price_left_out
from headrace_plugins.simplex.programs import UNBOUNDED, Program
from headrace_plugins.simplex.triangle import (
    BORDERED,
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
GROWTH = 40  # of the border, before it is found anew
MOST_UPDATES = 200
UPDATES_LEFT, SHIFTS = range(2)  # of `SparseFactor.counters`
MISS_LEFT = 1e-3  # of the tolerance: a condition that is missed by less is left alone


class SparseFactor(NamedTuple):
    """Scratch, which each case fills anew, but for `taken.cases_left`."""

    taken: TakenRows
    triangle: Triangle
    border: Any  # `Border`; it and the `Conditions` are large, and are None until `with_scratch`
    conditions: Any
    residuals: Floats  # by step; between pivots only the border has any
    trial_residuals: Floats
    shifted: Ints  # independent rows that have been given another kink, which the activities have not yet followed
    counters: Ints


def new_basis(program: Program, content: Floats | None) -> Basis:
    equations, width = program.row_count - program.unknowns, padded(program.stock_count + 1)
    count = padded(program.row_count + 1 + min(program.stock_count + 1, MOST_BASIC_CUTS) + SPARE_SLOTS)
    slots = count - program.row_count - 1
    buffer, (cuts, cases_left), views = laid_out(((slots, width), (padded(equations),)), count, width, count, content)
    taken, triangle = all_taken(program.matrix, cases_left.view(np.int64)), new_triangle(equations, count)
    residuals, trial_residuals = np.zeros((2, len(triangle.equations)))
    shifted, counters = np.zeros(count, np.int64), np.zeros(2, np.int64)
    factor = SparseFactor(taken, triangle, None, None, residuals, trial_residuals, shifted, counters)
    return Basis(buffer, factor, cuts, program.stock_count, *views)


def with_scratch(bases: Sequence[Basis]) -> list[Basis]:
    border = new_border(
        max(len(basis.cuts) + min(len(basis.factor.taken.is_taken), MOST_BORDERED) for basis in bases) + 2
    )
    conditions = new_conditions(len(border.free), max(len(basis.offset) for basis in bases))
    return [basis._replace(factor=basis.factor._replace(border=border, conditions=conditions)) for basis in bases]


@inline
def _vacate(basis: Basis, position: int) -> None:
    basis.member[position], basis.least[position], basis.most[position] = VACANT, -UNBOUNDED, UNBOUNDED


@inline
def set_up(factor: SparseFactor, program: Program, basis: Basis) -> None:
    basis.counters[SLOTS] = SPARE_SLOTS
    factor.taken.cases_left[:] = 1  # nothing is known yet of which rows bind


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
    for equation in range(len(factor.taken.cases_left)):
        factor.taken.cases_left[equation] -= 1
    factor.counters[UPDATES_LEFT] = 0
    return True


@inline
def _is_dependent(factor: SparseFactor, program: Program, row: int) -> Any:
    """Whether other rows set it: it is a cut, or in the triangle."""
    return row > program.row_count or factor.triangle.step_of_row[row] != UNSOLVED


@inline
def _label(factor: SparseFactor, place: int) -> Any:
    return factor.conditions.labels[np.uint64(factor.border.conditions[np.uint64(place)])]


@inline
def _place_of(factor: SparseFactor, label: int) -> int:
    place = 0
    while _label(factor, place) != label:
        place += 1
    return place


@inline
def _add_effects(factor: SparseFactor, row: int, change: float, effects: Floats, at: int) -> None:
    """From `effects[at]` on: how each condition moves with an independent row, if only the triangle follows."""
    for place in range(factor.border.counts[SIZE]):
        slot = np.uint64(factor.border.conditions[place])
        effects[np.uint64(at + place)] += change * factor.conditions.coefficients[slot, np.uint64(row)]


@inline
def _add_sum(factor: SparseFactor, program: Program, basis: Basis, label: int, multiple: float) -> None:
    """To alpha: a multiple of a row, or of an equation."""
    if label < 0:
        add_equation(factor.taken.matrix, factor.triangle.equations[~label], multiple, basis.alpha)
    elif label < program.row_count:
        basis.alpha[label] += multiple
    else:
        other = basis.alpha[basis.future]  # in alpha, that place is another row's
        add_scaled(basis.alpha, 0, basis.cuts, cut_start(basis, label), multiple, len(basis.z))
        basis.alpha[basis.future] = other
        basis.alpha[program.row_count] -= multiple


@inner
def _rewrite(factor: SparseFactor, program: Program, basis: Basis, label: int, slot: int) -> None:
    """alpha = a dependent row or an equation, without the triangle's rows. The slot keeps that."""
    fill(basis.alpha, 0, 0.0, len(basis.alpha))
    _add_sum(factor, program, basis, label, 1.0)
    first = int(factor.triangle.step_of_row[label]) if 0 <= label < program.row_count else 0
    eliminate(factor.taken.matrix, factor.triangle, basis.alpha, first, NEGLIGIBLE)
    keep_condition(factor.conditions, slot, label, basis.alpha)


@inner
def _factorise(factor: SparseFactor, program: Program, basis: Basis) -> bool:
    """False if the basis is singular, or its border too large."""
    triangle, border, labels, size, free = factor.triangle, factor.border, factor.conditions.labels, 0, 0
    choose_rows(factor.taken, program, basis)
    find_triangle(factor.taken.matrix, triangle, basis.position, factor.taken.is_taken)
    if triangle.counts[BORDERED] > MOST_BORDERED:
        return False
    for step in range(len(triangle.equations) - triangle.counts[BORDERED], len(triangle.equations)):
        labels[size], size = ~step, size + 1
    for row in range(first_cut(basis), first_cut(basis) + basis.counters[SLOTS]):
        if basis.position[row] >= 0:
            labels[size], size = row, size + 1
    for row in range(program.row_count + 1):
        is_unsolved = basis.position[row] < 0 and triangle.step_of_row[row] == UNSOLVED
        if is_unsolved and not is_left_out(factor.taken, program, row):
            border.free[free], free = row, free + 1
    stride = min(width_of(size + GROWTH), len(border.free))
    border.counts[SIZE], border.counts[STRIDE] = size, stride
    for slot in range(stride):
        border.conditions[slot] = slot
    for slot in range(size):
        _rewrite(factor, program, basis, labels[slot], slot)
    fill(border.inverse, 0, 0.0, size * stride)
    for place in range(size):
        _add_effects(factor, border.free[place], 1.0, border.inverse, place * stride)
    if not invert(border):
        return False
    factor.counters[UPDATES_LEFT] = MOST_UPDATES
    return True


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


@inline
def express(factor: SparseFactor, program: Program, basis: Basis, row: int) -> None:
    border, size = factor.border, factor.border.counts[SIZE]
    if _is_dependent(factor, program, row):
        _rewrite(factor, program, basis, row, border.conditions[size])
    else:
        fill(basis.alpha, 0, 0.0, len(basis.alpha))
        basis.alpha[row] = 1.0
    if _find_weights(factor, basis, NEGLIGIBLE):
        for place in range(size):
            if abs(border.weights[place]) <= NEGLIGIBLE:
                border.weights[place] = 0.0
                continue
            add_condition(factor.conditions, border.conditions[place], -border.weights[place], basis.alpha)
            if _label(factor, place) >= 0:
                basis.alpha[_label(factor, place)] = border.weights[place]


@inline
def shift(factor: SparseFactor, program: Program, basis: Basis, position: int, move: float) -> None:
    """A dependent row is a condition, which finds its new kink by itself."""
    if factor.counters[SHIFTS] == len(factor.shifted):
        factor.counters[UPDATES_LEFT] = 0
    elif not _is_dependent(factor, program, position):
        factor.shifted[factor.counters[SHIFTS]] = position
        factor.counters[SHIFTS] += 1


@inner
def exchange(
    factor: SparseFactor, program: Program, basis: Basis, position: int, row: int, point: int, move: float
) -> int:
    border, (size, stride) = factor.border, factor.border.counts
    conditions, free, released = size + 1, size, -1
    if _is_dependent(factor, program, position):
        released = _place_of(factor, position)
        copy(border.by_free, 0, border.inverse, released * stride, stride)
    else:
        fill(border.by_condition, 0, 0.0, width_of(size))
        _add_effects(factor, position, 1.0, border.by_condition, 0)
        find_moves(border, NEGLIGIBLE)
        border.free[size], border.by_free[size], free = position, 1.0, size + 1
    update(border, basis.alpha[position], free)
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
    eliminate(factor.taken.matrix, factor.triangle, basis.alpha, 0, 0.0)
    _find_weights(factor, basis, 0.0)
    _load_multipliers(program, basis)
    for place in range(factor.border.counts[SIZE]):
        _add_sum(factor, program, basis, _label(factor, place), -factor.border.weights[place])
    eliminate(factor.taken.matrix, factor.triangle, basis.alpha, 0, 0.0)
    copy(basis.basic_dual, 0, basis.alpha, 0, len(basis.alpha))
    for place in range(factor.border.counts[SIZE]):
        if _label(factor, place) >= 0:
            basis.basic_dual[_label(factor, place)] = factor.border.weights[place]
    return True


@inline
def _move_free_rows(factor: SparseFactor, program: Program, residuals: Floats, values: Floats) -> None:
    """By `by_free`, and the triangle after them."""
    border = factor.border
    for place in range(border.counts[SIZE]):
        if abs(border.by_free[place]) > NEGLIGIBLE:
            values[np.uint64(border.free[place])] += border.by_free[place]
            add_change(factor.taken.matrix, factor.triangle, border.free[place], border.by_free[place], residuals)
    absorb(factor.taken.matrix, factor.triangle, residuals, values)


@inline
def find_column(factor: SparseFactor, program: Program, basis: Basis, position: int) -> None:
    border, stride = factor.border, factor.border.counts[STRIDE]
    copy(border.by_free, 0, border.inverse, _place_of(factor, position) * stride, stride)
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
    for place in range(border.counts[SIZE]):
        condition = _label(factor, place)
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
    if _find_misses(factor, program, basis) > MOST_BASIC_CUTS:
        return False
    for row in factor.shifted[: factor.counters[SHIFTS]]:
        if basis.position[row] >= 0:
            change = kink_of(program, basis, row) - basis.activity[row]
            basis.activity[row] = kink_of(program, basis, row)
            add_change(factor.taken.matrix, factor.triangle, row, change, factor.residuals)
            _add_effects(factor, row, change, factor.border.by_condition, 0)
    factor.counters[SHIFTS] = 0
    find_moves(factor.border, negligible)
    _move_free_rows(factor, program, factor.residuals, basis.activity)
    _read_z(program, basis)
    for row in range(first_cut(basis), first_cut(basis) + basis.counters[SLOTS]):
        if basis.position[row] < 0:
            _price_cut(basis, row)
    return True


@inner
def _find_residuals(factor: SparseFactor, program: Program, basis: Basis) -> None:
    starts, rows, factors = factor.taken.matrix.by_equation
    fill(factor.residuals, 0, 0.0, len(factor.residuals))
    for equation in range(len(starts) - 1):
        if not factor.taken.is_taken[equation]:
            continue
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
        elif is_left_out(factor.taken, program, row):
            basis.activity[row] = basis.lower[row]  # so that it does not look violated before it is priced
    factor.counters[SHIFTS] = 0
    _find_residuals(factor, program, basis)
    absorb(factor.taken.matrix, factor.triangle, factor.residuals, basis.activity)
    _read_z(program, basis)
    return True


@inline
def locate(factor: SparseFactor, program: Program, basis: Basis) -> bool:
    copy(basis.activity, 0, basis.offset, 0, len(basis.offset))
    return _renew(factor, program, basis)


@inline
def find_activities(factor: SparseFactor, program: Program, basis: Basis) -> bool:
    if factor.counters[UPDATES_LEFT] <= 0 and not _renew(factor, program, basis):
        return False
    return _settle(factor, program, basis, MISS_LEFT * tolerance_of(program, basis))


@inner
def refine(factor: SparseFactor, program: Program, basis: Basis) -> None:
    if _renew(factor, program, basis):
        _settle(factor, program, basis, 0.0)
        price_left_out(factor.taken, program, basis)


@inline
def admit_rows(factor: SparseFactor, program: Program, basis: Basis) -> bool:
    if not price_left_out(factor.taken, program, basis):
        return False
    factor.counters[UPDATES_LEFT] = 0
    return True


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
