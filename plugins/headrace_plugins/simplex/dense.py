"""The factor of a small stage: the whole inverse of its basic rows. `factor.py` says what each function does.

A pivot's work grows with the square of the unknowns, but all of it runs in whole vectors.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from headrace.base.arrays import Floats, Ints
from headrace.jit.compiling import inline, inner
from headrace.jit.vectors import LANES, add, add_scaled, copy, dot, fill, load, padded, store
from headrace_plugins.simplex.basis import (
    SLOTS,
    SPARE_SLOTS,
    Basis,
    kink_of,
    laid_out,
    set_kink,
)
from headrace_plugins.simplex.programs import Program
from headrace_plugins.simplex.tiles import TILE, add_column, load_tile, store_tile


class DenseFactor(NamedTuple):
    inverse: Floats  # (unknowns, positions)
    tiles: Floats  # (tiles, unknowns, TILE): A again, for pricing
    rows: Floats  # A
    used: Ints  # by tile: how many unknowns it involves, and then which


def new_basis(program: Program, content: Floats | None) -> Basis:
    size, width = program.unknowns + 1, padded(program.unknowns + 1)
    count = padded(program.row_count + program.stock_count + 1 + SPARE_SLOTS, TILE)
    own = (size, width), (count // TILE, size, TILE), (count, width), (count // TILE, padded(size + 1))
    buffer, (inverse, tiles, rows, used), views = laid_out(own, count, width, width, content)
    factor = DenseFactor(inverse, tiles, rows, used.view(np.int64))
    basis = Basis(buffer, factor, rows[program.row_count :], program.unknowns, *views)
    return basis._replace(member=basis.member[:size])


def with_scratch(bases: Sequence[Basis]) -> list[Basis]:
    return list(bases)


@inner
def set_up(factor: DenseFactor, program: Program, basis: Basis) -> None:
    size, width = factor.inverse.shape
    basis.counters[SLOTS] = len(basis.cuts)
    for row in range(program.row_count):
        copy(factor.rows, row * width, program.matrix.rows, row * width, width)
        for k in range(size):
            factor.tiles[row // TILE, k, row % TILE] = factor.rows[row, k]
    for tile in range(len(factor.tiles)):
        for k in range(size):
            involved = (tile + 1) * TILE > program.row_count and (k < program.stock_count or k == size - 1)
            for lane in range(TILE):
                involved |= factor.tiles[tile, k, lane] != 0.0
            if involved:
                factor.used[tile, 0] += 1
                factor.used[tile, factor.used[tile, 0]] = k


@inline
def take_cut(factor: DenseFactor, program: Program, basis: Basis, row: int) -> None:
    target = factor.tiles[row // TILE]
    for k in range(program.stock_count):
        target[k, row % TILE] = factor.rows[row, k]
    target[program.unknowns, row % TILE] = -1.0


@inline
def hold_variables(factor: DenseFactor, program: Program, basis: Basis, cut: int) -> None:
    size, width = factor.inverse.shape
    fill(factor.inverse, 0, 0.0, size * width)
    copy(factor.inverse, (size - 1) * width, factor.rows, cut * width, width)
    for k in range(size - 1):
        factor.inverse[k, k] = 1.0
        set_kink(program, basis, k, k, basis.point[k])
    set_kink(program, basis, size - 1, cut, 0)


@inline
def begin_case(factor: DenseFactor) -> bool:
    return False


@inline
def express(factor: DenseFactor, program: Program, basis: Basis, row: int) -> None:
    size, width = factor.inverse.shape
    fill(basis.alpha, 0, 0.0, width)
    for k in range(size):
        if factor.rows[row, k] != 0.0:
            add_scaled(basis.alpha, 0, factor.inverse, k * width, factor.rows[row, k], width)


@inline
def shift(factor: DenseFactor, program: Program, basis: Basis, position: int, move: float) -> None:
    for k in range(len(factor.inverse)):
        basis.z[k] += move * factor.inverse[k, position]


@inline
def exchange(
    factor: DenseFactor, program: Program, basis: Basis, position: int, row: int, point: int, move: float
) -> int:
    (size, width), pivot = factor.inverse.shape, 1 / basis.alpha[position]
    set_kink(program, basis, position, row, point)
    basis.alpha[position] -= 1.0
    for k in range(size):
        multiple = factor.inverse[k, position] * pivot
        if abs(multiple) > 1e-14:
            add_scaled(factor.inverse, k * width, basis.alpha, 0, -multiple, width)
            basis.z[k] += multiple * move
    return position


@inner
def balance_duals(factor: DenseFactor, program: Program, basis: Basis) -> bool:
    size, width = factor.inverse.shape
    fill(basis.spare, 0, 0.0, width)
    fill(basis.basic_dual, 0, 0.0, width)
    basis.spare[size - 1] = 1.0
    for row in range(program.row_count):
        if basis.position[row] < 0:
            add_scaled(basis.spare, 0, factor.rows, row * width, basis.multiplier[row], width)
    for k in range(size):
        add_scaled(basis.basic_dual, 0, factor.inverse, k * width, -basis.spare[k], width)
    return True


@inline
def find_column(factor: DenseFactor, program: Program, basis: Basis, position: int) -> None:
    for k in range(len(factor.inverse)):
        basis.spare[k] = factor.inverse[k, position]


@inline
def find_activities(factor: DenseFactor, program: Program, basis: Basis) -> bool:
    size, plain_tiles = len(factor.inverse), program.unknowns // TILE  # of the variables' own rows alone
    for row in range(0, plain_tiles * TILE, LANES):
        store(basis.activity, row, add(load(basis.offset, row), load(basis.z, row)))
    for tile in range(plain_tiles, len(factor.tiles)):
        sums, used = load_tile(basis.offset, tile * TILE), factor.used[tile]
        for entry in range(1, used[0] + 1):
            k = np.uint64(used[entry])
            sums = add_column(sums, factor.tiles, (tile * size + used[entry]) * TILE, basis.z[k])
        store_tile(basis.activity, tile * TILE, sums)
    return True


@inline
def _move_to_kinks(factor: DenseFactor, program: Program, basis: Basis, activities: Floats) -> None:
    """z moves by as much as takes the basic rows there, from these activities."""
    size, width = factor.inverse.shape
    fill(basis.spare, 0, 0.0, width)
    for position in range(size):
        basis.spare[position] = kink_of(program, basis, basis.member[position]) - activities[basis.member[position]]
    for k in range(size):
        basis.z[k] += dot(factor.inverse, k * width, basis.spare, 0, width)


@inline
def locate(factor: DenseFactor, program: Program, basis: Basis) -> bool:
    fill(basis.z, 0, 0.0, len(basis.z))
    _move_to_kinks(factor, program, basis, basis.offset)
    return True


@inner
def refine(factor: DenseFactor, program: Program, basis: Basis) -> None:
    _move_to_kinks(factor, program, basis, basis.activity)
    find_activities(factor, program, basis)


@inline
def admit_rows(factor: DenseFactor, program: Program, basis: Basis) -> bool:
    return False


@inline
def drift(factor: DenseFactor, program: Program, basis: Basis) -> Any:
    most = 0.0
    for row in basis.member:
        most = max(most, abs(basis.activity[row] - kink_of(program, basis, row)))
    return most


@inline
def add_rows(factor: DenseFactor, program: Program, multipliers: Floats, sums: Floats) -> None:
    width = factor.rows.shape[1]
    for row in range(program.unknowns, program.row_count):
        if multipliers[row] != 0.0:
            add_scaled(sums, 0, factor.rows, row * width, multipliers[row], width)


@inline
def size_of_terms(factor: DenseFactor, program: Program, multipliers: Floats, unknown: int) -> Any:
    terms = 0.0
    for row in range(program.unknowns, program.row_count):
        terms += abs(multipliers[row] * factor.rows[row, unknown])
    return terms
