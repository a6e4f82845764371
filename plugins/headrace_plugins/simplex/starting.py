"""The steps that give a case a dual feasible basis to start from, and a basis its cuts."""

from typing import Any

from headrace.base.arrays import Floats
from headrace.jit.compiling import inline, inner
from headrace.jit.vectors import copy
from headrace_plugins.simplex.basis import (
    AGE,
    NEXT_SLOT,
    REALISATION,
    SLOTS,
    SPARE_SLOTS,
    VACANT,
    Basis,
    first_cut,
    kink_for,
    set_kink,
    set_segment,
    true_point,
)
from headrace_plugins.simplex.factor import (
    balance_duals,
    begin_case,
    exchange,
    express,
    find_column,
    hold_variables,
    locate,
    set_up,
    take_cut,
)
from headrace_plugins.simplex.matrices import add_stocks
from headrace_plugins.simplex.programs import UNBOUNDED, Program

PIVOTS_PER_START = 3000  # after so many, rounding errors are cleared
KEPT_WITHIN, ENDLESS_SHARE = 1e-9, 1e-7  # of a slope, when multipliers are only found anew


@inline
def _slots(basis: Basis) -> Any:
    """Those in use grow with the basic cuts, since each is priced at every pivot."""
    if basis.counters[SLOTS] < len(basis.cuts):
        wanted = SPARE_SLOTS
        for row in range(first_cut(basis), first_cut(basis) + basis.counters[SLOTS]):
            wanted += basis.position[row] >= 0
        basis.counters[SLOTS] = min(len(basis.cuts), max(basis.counters[SLOTS], wanted))
    return basis.counters[SLOTS]


@inner
def load_cut(program: Program, basis: Basis, pool: Floats, tile: int, lane: int) -> int:
    """Copy a cut into the working set, over the oldest that is not basic."""
    stocks, counters, slots = program.stock_count, basis.counters, _slots(basis)
    while True:
        slot = counters[NEXT_SLOT]
        counters[NEXT_SLOT] = slot + 1 if slot + 1 < slots else 0
        if basis.position[first_cut(basis) + slot] < 0:
            break
    row, coefficients = first_cut(basis) + slot, basis.cuts[slot]
    for k in range(stocks):
        coefficients[k] = pool[tile, k, lane]
    coefficients[basis.future], basis.offset[row] = -1.0, pool[tile, stocks, lane]
    take_cut(basis.factor, program, basis, row)
    set_segment(program, basis, row, 0)
    return int(row)


@inline
def _most_negative_cut(program: Program, basis: Basis) -> int:
    """Its position, or -1 if no basic cut has a negative weight."""
    worst, weight = -1, -1e-12
    for position in range(len(basis.member)):
        if basis.member[position] >= program.row_count and basis.basic_dual[position] < weight:
            worst, weight = position, basis.basic_dual[position]
    return worst


@inline
def _new_kink(program: Program, basis: Basis, position: int, realisation: int, slack: float) -> Any:
    """A row keeps its kink if its multiplier is within `slack` of that; or far less, beside an endless segment."""
    row, multiplier = basis.member[position], basis.basic_dual[position]
    old = true_point(program.folded, realisation, row, basis.point[row])
    new = kink_for(program, old, multiplier)
    if true_point(program.folded, realisation, row, new) != new:
        slack *= ENDLESS_SHARE
    return old if program.right[old] - slack <= multiplier <= program.left[old] + slack else new


@inner
def reprice(program: Program, basis: Basis, realisation: int, slack: float) -> None:
    """Make the basis dual feasible for this realisation's gains, keeping as much of it as can stay."""
    starts, before = program.starts[realisation], program.starts[basis.counters[REALISATION] - 1]
    basis.counters[REALISATION] = realisation + 1
    for row in range(program.row_count):
        basis.point[row] = min(basis.point[row] - before[row] + starts[row], starts[row + 1] - 2)
        if basis.position[row] < 0:
            set_segment(program, basis, row, basis.point[row])
    while balance_duals(basis.factor, program, basis):  # if it fails, the solve that follows fails too, and restarts
        worst, entering, largest = _most_negative_cut(program, basis), -1, 1e-9
        if worst < 0:
            break
        find_column(basis.factor, program, basis, worst)
        for k in range(program.unknowns):
            if basis.position[k] < 0 and abs(basis.spare[k]) > largest:
                entering, largest = k, abs(basis.spare[k])
        if entering < 0:
            break
        # A cut whose weight turned negative gives its position to a variable, whose multiplier may be anything.
        express(basis.factor, program, basis, entering)
        set_segment(program, basis, basis.member[worst], 0)
        exchange(basis.factor, program, basis, worst, entering, basis.point[entering], 0.0)
    for position in range(len(basis.member)):
        row = basis.member[position]
        if VACANT < row < program.row_count:
            set_kink(program, basis, position, row, _new_kink(program, basis, position, realisation, slack))


@inner
def restart(program: Program, basis: Basis, pool: Floats, realisation: int) -> None:
    """Go back to the variables' own rows and one cut. Its factor is known, so this also clears rounding errors."""
    counters = basis.counters
    if counters[REALISATION] == 0:
        counters[REALISATION] = realisation + 1
        for row in range(len(basis.offset)):
            basis.lower[row], basis.upper[row], basis.position[row] = -UNBOUNDED, UNBOUNDED, -1
        for row in range(program.row_count):
            basis.point[row] = (program.starts[realisation, row] + program.starts[realisation, row + 1]) // 2 - 1
        set_up(basis.factor, program, basis)
    else:
        for row in basis.member:
            if row >= program.row_count:
                set_segment(program, basis, row, 0)
            elif row != VACANT:
                basis.position[row] = -1
    hold_variables(basis.factor, program, basis, load_cut(program, basis, pool, max(0, len(pool) - 2), 0))
    counters[AGE] = 0
    reprice(program, basis, realisation, 0.0)


@inline
def variant_of(folded: Any, outcome: int) -> Any:
    """Of the terms in the stocks."""
    if folded is None:
        return 0
    return folded.variant_of[outcome]


@inline
def start_case(program: Program, basis: Basis, pool: Floats, stocks: Floats, outcome: int, afresh: bool) -> bool:
    """Move the offsets, and make the basis dual feasible. False if it is singular."""
    realisation, length, counters = program.realisation_of[outcome], program.offsets.shape[1], basis.counters
    copy(basis.activity, 0, program.offsets, outcome * length, length)
    add_stocks(program.stock_terms, variant_of(program.folded, outcome), stocks, basis.activity)
    for row in range(program.row_count):
        basis.offset[row] = basis.activity[row]
    is_renewed, is_old = begin_case(basis.factor), counters[AGE] > PIVOTS_PER_START
    if afresh or counters[REALISATION] == 0 or (is_old and not is_renewed):
        restart(program, basis, pool, realisation)
    elif is_old:
        counters[AGE] = 0
        reprice(program, basis, realisation, KEPT_WITHIN)
    elif counters[REALISATION] != realisation + 1:
        reprice(program, basis, realisation, 0.0)
    return locate(basis.factor, program, basis)
