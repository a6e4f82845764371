"""A solve's answer is a certificate: it is rebuilt from the multipliers alone, and is true whatever their errors."""

from typing import Any, NamedTuple

import numpy as np

from headrace.base.arrays import Floats, Ints
from headrace.jit.compiling import inline, inner
from headrace.jit.vectors import add_scaled, copy, fill
from headrace.lp.checks import NOISE, ROUNDING
from headrace_plugins.simplex.basis import AGE, VACANT, Basis, cut_start, kink_for, true_point
from headrace_plugins.simplex.factor import add_rows, drift, refine, size_of_terms
from headrace_plugins.simplex.matrices import stock_slope
from headrace_plugins.simplex.programs import FAR, UNBOUNDED, Program
from headrace_plugins.simplex.starting import PIVOTS_PER_START, variant_of

RESIDUAL = 1e-6


class Answers(NamedTuple):
    """One row a case. The stage's value at any stocks `x` is at most `cuts[:-1] @ x + cuts[-1]`."""

    after: Floats  # the best next stocks
    cuts: Floats
    mixes: Floats  # the convex mix of cuts that binds
    failed: Ints
    multipliers: Floats  # of the program's rows; without columns, unless they are asked for
    activities: Floats  # likewise


def new_answers(cases: int, stocks: int, rows: int = 0) -> Answers:
    cuts, mixes = np.empty((2, cases, stocks + 1))
    return Answers(np.empty((cases, stocks)), cuts, mixes, np.zeros(cases, np.int64), *np.empty((2, cases, rows)))


@inline
def _keep_to_true_slopes(
    program: Program, folded: Any, basis: Basis, outcome: int, noise: float, multipliers: Floats
) -> None:
    """No basic multiplier may need an artificial point, nor be rounding's 0. The variables' own rows take the rest."""
    if folded is not None:
        for row in basis.member:
            if program.unknowns <= row < program.row_count:
                ends = folded.true_points[program.realisation_of[outcome], row]
                multiplier = multipliers[row] if abs(multipliers[row]) > noise else 0.0
                multipliers[row] = min(max(multiplier, program.right[ends[1]]), program.left[ends[0]])


@inline
def _is_artificial(program: Program, folded: Any, basis: Basis, row: int, multipliers: Floats, point: int) -> Any:
    """Whether a row lies near an artificial point, or its multiplier needs one beyond the true `point`.

    The true width beyond is endless or very wide, so only what is rounding beside the multiplier's terms may be left.
    """
    if folded is None:
        return False
    if abs(basis.activity[row]) > FAR / 2:
        return True
    leaning = max(multipliers[row] - program.left[point], program.right[point] - multipliers[row]) - folded.flat
    if leaning <= ROUNDING * abs(multipliers[row]):
        return False
    terms = size_of_terms(basis.factor, program, multipliers, row) if row < program.unknowns else 0.0
    return leaning > ROUNDING * terms


@inline
def _within_bounds(program: Program, folded: Any, outcome: int, row: int, value: float) -> Any:
    """A next stock that rounding took past its bound could leave the next stage no solution."""
    if folded is None:
        return value
    starts = program.starts[program.realisation_of[outcome]]
    return min(max(value, program.kinks[starts[row]]), program.kinks[starts[row + 1] - 1])


@inline
def _refine(program: Program, folded: Any, basis: Basis, answers: Answers) -> None:
    """Pivots by way of a far point leave rounding errors in z. One step of refinement clears what users will see."""
    if folded is not None and answers.activities.shape[1]:
        refine(basis.factor, program, basis)


@inner
def _certify(program: Program, basis: Basis, outcome: int, noise: float, cut: Floats, mix: Floats) -> bool:
    """Write the cut and the mix that the multipliers prove. True if z and the multipliers agree closely.

    The future value is at most any convex mix of cuts. For multipliers `m` under which z cancels, a row's concave gain
    is at most `gain[p] + m * (activity - kink[p])`, at the kink `p` that has the slope `m`. Summed over the rows, only
    the offsets are left, which are linear in the stocks: that is the cut. Both `cut` and `mix` are (stocks + 1,).
    """
    rows, stocks, pull, multipliers = program.row_count, program.stock_count, basis.spare, basis.violation
    if not drift(basis.factor, program, basis) <= 1e3 * program.tolerance + 1e-9 * abs(basis.z[basis.future]):
        return False
    copy(multipliers, 0, basis.multiplier, 0, len(multipliers))
    fill(pull, 0, 0.0, len(pull))
    weights, intercept = 0.0, 0.0
    for position in range(len(basis.member)):
        row, basic_dual = basis.member[position], basis.basic_dual[position]
        if row != VACANT:
            multipliers[row] = basic_dual
        if row >= rows and basic_dual > 0.0:
            weights, intercept = weights + basic_dual, intercept + basic_dual * basis.offset[row]
            add_scaled(pull, 0, basis.cuts, cut_start(basis, row), basic_dual, len(basis.z))
    _keep_to_true_slopes(program, program.folded, basis, outcome, noise, multipliers)
    for k in range(stocks):
        pull[k] /= weights
        mix[k] = pull[k]
    mix[stocks] = intercept = intercept / weights
    pull[basis.future] = 0.0
    add_rows(basis.factor, program, multipliers, pull)
    # The variables' own rows take whatever multipliers make the sum vanish exactly.
    residual = abs(weights - 1.0)
    for row in range(program.unknowns):
        residual = max(residual, abs(multipliers[row] + pull[row]) / (1.0 + abs(pull[row])))
        multipliers[row] = -pull[row]
    if not residual <= RESIDUAL:
        return False
    for row in range(rows):
        point = kink_for(program, basis.point[row], multipliers[row])
        point = true_point(program.folded, program.realisation_of[outcome], row, point)
        if _is_artificial(program, program.folded, basis, row, multipliers, point):
            return False
        intercept += program.gains[point] + multipliers[row] * (program.offsets[outcome, row] - program.kinks[point])
    for k in range(stocks):
        cut[k] = stock_slope(program.stock_terms, variant_of(program.folded, outcome), k, multipliers)
    cut[stocks] = intercept
    return bool(abs(intercept) < UNBOUNDED)


@inline
def _is_certified(program: Program, basis: Basis, outcome: int, cut: Floats, mix: Floats) -> bool:
    """A tiny multiplier may be rounding's 0, or may follow from a cut's tiny slope. A proof is true either way."""
    for noise in (NOISE, 0.0):  # noqa: SIM110
        if _certify(program, basis, outcome, noise, cut, mix):
            return True
    return False


@inline
def finish_case(program: Program, basis: Basis, is_solved: bool, outcome: int, answers: Answers, case: int) -> bool:
    """Write the answer, if it can be certified. The multipliers are left in `basis.violation`."""
    _refine(program, program.folded, basis, answers)
    if not (is_solved and _is_certified(program, basis, outcome, answers.cuts[case], answers.mixes[case])):
        answers.failed[case], basis.counters[AGE] = 1, PIVOTS_PER_START + 1
        return False
    for k in range(answers.after.shape[1]):
        answers.after[case, k] = _within_bounds(program, program.folded, outcome, k, basis.z[k])
    for row in range(answers.multipliers.shape[1]):
        answers.multipliers[case, row] = basis.violation[row]
        answers.activities[case, row] = basis.activity[row]
    answers.failed[case] = 0
    return True
