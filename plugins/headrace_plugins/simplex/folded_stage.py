"""A stage under its outcomes as a program of our simplex, and the way back from that program's answers."""

from typing import NamedTuple

import numpy as np

from headrace.base.arrays import Floats, Ints
from headrace.jit.compiling import kernel
from headrace.jit.vectors import padded
from headrace.problems.stage import MatrixEntries, Realised, StageProblem
from headrace.problems.tree import distinct_rows
from headrace_plugins.simplex.certificate import Answers
from headrace_plugins.simplex.folding import Folding, fold
from headrace_plugins.simplex.matrices import SparseMatrix, StockTerms, stock_terms
from headrace_plugins.simplex.programs import FAR, UNBOUNDED, Folded, Program
from headrace_plugins.simplex.sparse import MOST_BORDERED

SPARSE_FROM, SPARSE_IF_FULL_FROM = 230, 1100  # a stage's size; below it the dense factor is faster
FULL = 0.1  # the share of a matrix's entries that are not 0
TOLERANCE = 1e-10


class Unfoldable(Exception):
    """Why a stage is left to HiGHS."""


class _Segments(NamedTuple):
    """(realisations, members)."""

    lows: Floats
    highs: Floats
    slopes: Floats


class _Points(NamedTuple):
    kinks: Floats
    gains: Floats
    left: Floats
    right: Floats
    true_points: Ints
    origins: Floats  # by realisation and member: the row's activity at which that member would be 0


@kernel
def _merge(segments: _Segments, order: Ints, starts: Ints, points: _Points) -> None:
    """At each point, the members before it are at their highs and the others at their lows.

    The two parts are summed apart, so that no far end is ever added and taken off again.
    """
    kinks, gains = points.kinks, points.gains
    for realisation in range(len(order)):
        lows, highs, slopes = segments.lows[realisation], segments.highs[realisation], segments.slopes[realisation]
        for row in range(starts.shape[1] - 1):
            first, last = starts[realisation, row], starts[realisation, row + 1] - 1
            members, true = order[realisation, starts[0, row] - row :], points.true_points[realisation, row]
            true[0], true[1], points.left[first], points.right[last] = first, last, UNBOUNDED, -UNBOUNDED
            for point in range(last - 1, first - 1, -1):
                member = members[point - first]
                kinks[point] = kinks[point + 1] + lows[member]
                gains[point] = gains[point + 1] + slopes[member] * lows[member]
                points.right[point] = points.left[point + 1] = slopes[member]
                true[1] = point if highs[member] >= FAR else true[1]
            activity, gain = 0.0, 0.0
            for point in range(first + 1, last + 1):
                member = members[point - first - 1]
                activity, gain = activity + highs[member], gain + slopes[member] * highs[member]
                kinks[point], gains[point] = kinks[point] + activity, gains[point] + gain
                if lows[member] > -FAR:
                    points.origins[realisation, member] = kinks[point - 1] - lows[member]
                else:
                    points.origins[realisation, member] = kinks[point] - highs[member]
                true[0] = point if lows[member] <= -FAR else true[0]


class FoldedStage(NamedTuple):
    program: Program
    folding: Folding
    segments: _Segments
    origins: Floats

    def columns(self, answers: Answers, outcomes: Ints, count: int) -> Floats:
        """The `count` true variables, of which the first are the states after."""
        folding, realisations = self.folding, self.program.realisation_of[outcomes] if len(self.origins) > 1 else 0
        lows, highs = self.segments.lows[realisations], self.segments.highs[realisations]
        members = answers.activities[:, folding.rows] - self.origins[realisations]
        members, columns = np.clip(members, lows, highs) / folding.factors, np.zeros((len(outcomes), count))
        for chosen in (folding.halves <= 0, folding.halves > 0):
            columns[:, folding.columns[chosen & (folding.columns < count)]] += members[
                :, chosen & (folding.columns < count)
            ]
        return columns

    def duals(self, answers: Answers) -> Floats:
        return answers.multipliers[:, self.folding.unknowns :] @ self.folding.transform


def varying_rows(*tables: Floats) -> tuple[Ints, Ints]:
    """Of tables side by side: one row of each distinct kind, and each row's kind."""
    which = distinct_rows(np.hstack([table[:, (table != table[0]).any(axis=0)] for table in tables]))[1]
    return np.unique(which, return_index=True)[1], which


def suits_sparse(stage: StageProblem) -> bool:
    """Its size is its rows, and the columns that link some of them: the others fold away."""
    matrix = stage.certain_matrix
    counts = np.bincount(matrix.indices, minlength=matrix.shape[1])[stage.states :]
    rows, linking = matrix.shape[0], counts[counts > 1]
    is_full = linking.sum() > FULL * rows * len(linking)
    return bool(rows + len(linking) >= (SPARSE_IF_FULL_FROM if is_full else SPARSE_FROM))


def folded_stage(stage: StageProblem, numbers: Realised, flat: float, is_sparse: bool) -> FoldedStage:
    """Raises `Unfoldable` where the simplex could not start."""
    states, count, random_columns = stage.states, len(stage.row_lower), stage.random_entries[1]
    if not count or len(stage.names) == states:
        raise Unfoldable("a stage has no rows, or nothing to decide")
    if (numbers.coefficients != numbers.coefficients[0])[:, random_columns >= states].any():
        raise Unfoldable("a variable has a random coefficient")
    variants, variant_of = varying_rows(numbers.coefficients)
    of_row, of_column, values = stage.matrix_entries(numbers._replace(coefficients=numbers.coefficients[variants]))
    is_decided, is_equality = of_column >= states, stage.row_lower == stage.row_upper
    decided = MatrixEntries(of_row[is_decided], of_column[is_decided] - states, values[:1, is_decided])
    if is_sparse and count > MOST_BORDERED and len(decided.rows) > FULL * count**2:
        raise Unfoldable(f"a stage has {count:,} rows, and they are far from sparse")
    kinds, realisation_of = varying_rows(
        numbers.gains[:, states:], numbers.lower[:, states:], numbers.upper[:, states:]
    )
    gains, lower, upper = (
        np.hstack([of_columns[kinds, states:], np.tile(np.append(of_slacks, 0.0), (len(kinds), 1))])
        for of_columns, of_slacks in (
            (numbers.gains, np.zeros(count)),
            (numbers.lower, stage.row_lower),
            (numbers.upper, stage.row_upper),
        )
    )
    largest = np.ones(gains.shape[1])
    np.maximum.at(largest, decided.columns, np.abs(decided.values[0]))
    is_free = ((lower <= -FAR / largest) & (upper >= FAR / largest))[:, :-1].sum(axis=0) > 0
    folding = fold(decided, states, is_equality, is_free, is_sparse)
    if not folding.unknowns:
        raise Unfoldable("a stage has no free variable")
    if (lower > upper).any():
        raise Unfoldable("a variable's low lies above its high")
    segments = _segments(folding, gains, lower, upper)
    if (segments.lows >= FAR).any() or (segments.highs <= -FAR).any():
        raise Unfoldable("a variable's bounds keep it far from its usual size")
    rows = folding.unknowns + count
    edges, size = folding.rows.searchsorted(np.arange(rows + 1)) + np.arange(rows + 1), len(folding.rows) + rows
    starts = edges + size * np.arange(len(kinds))[:, None]
    points = _Points._make(
        [*np.zeros((4, size * len(kinds))), np.empty((len(kinds), rows, 2), np.int64), np.empty_like(segments.lows)]
    )
    # Of equal slopes, the one that ends at 0 comes first, so that a line does not carry power both ways at once.
    _merge(
        segments,
        np.lexsort((segments.lows, -segments.slopes, np.broadcast_to(folding.rows, segments.lows.shape))),
        starts,
        points,
    )
    if (points.true_points[:, :, 0] > points.true_points[:, :, 1]).any():
        raise Unfoldable("a stage could gain without limit, or nearly")
    rests = numbers.offsets - np.where(is_equality, stage.row_lower, 0.0)
    offsets = np.zeros((len(rests), padded(rows)))
    offsets[:, folding.unknowns : rows] = -rests @ folding.transform.T
    program = Program(
        folding.matrix,
        rows,
        folding.unknowns,
        states,
        _stock_terms(
            folding, MatrixEntries(of_row[~is_decided], of_column[~is_decided], values[:, ~is_decided]), states
        ),
        offsets,
        realisation_of,
        starts,
        points.kinks,
        points.gains,
        points.left,
        points.right,
        numbers.constants,
        TOLERANCE,
        Folded(points.true_points, variant_of, flat),
    )
    return FoldedStage(program, folding, segments, points.origins)


def _stock_terms(folding: Folding, before: MatrixEntries, states: int) -> StockTerms:
    """From the entries of the states before, whose values are by variant."""
    if isinstance(folding.matrix, SparseMatrix):
        return stock_terms(before.columns, folding.unknowns + before.rows, -before.values, states)
    by_state = np.zeros((len(before.values), states, len(folding.transform)))
    by_state[:, before.columns, before.rows] = before.values
    moved = -by_state @ folding.transform.T
    stocks, rows = np.nonzero(moved.any(axis=0))
    return stock_terms(stocks, folding.unknowns + rows, moved[:, stocks, rows], states)


def _segments(folding: Folding, gains: Floats, lower: Floats, upper: Floats) -> _Segments:
    lows, highs = lower[:, folding.columns], upper[:, folding.columns]
    middles = np.clip(0.0, lows, highs)
    lows = np.where(folding.halves > 0, 0.0, lows)
    highs = np.select([folding.halves < 0, folding.halves > 0], [middles, highs - middles], highs)
    ends = np.sort([folding.factors * lows, folding.factors * highs], axis=0).clip(-FAR, FAR)
    return _Segments._make(map(np.ascontiguousarray, (*ends, gains[:, folding.columns] / folding.factors)))
