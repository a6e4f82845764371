"""A stage under its outcomes as a program of our simplex, and the way back from that program's answers."""

from typing import NamedTuple

import numpy as np

from headrace.base.arrays import Floats, Ints
from headrace.jit.compiling import kernel
from headrace.problems.stage import Realised, StageProblem
from headrace.problems.tree import distinct_rows
from headrace_plugins.simplex.folding import Folding, fold
from headrace_plugins.simplex.pivoting import Answers
from headrace_plugins.simplex.programs import FAR, UNBOUNDED, Folded, Program, widened

MOST_ROWS, MOST_UNKNOWNS = 600, 500  # beyond these, HiGHS's sparse factors beat a dense inverse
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
    entries: Floats  # by realisation and member: the row's activity at which that member starts to rise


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
                points.entries[realisation, member] = kinks[point - 1]
                true[0] = point if lows[member] <= -FAR else true[0]


class FoldedStage(NamedTuple):
    program: Program
    folding: Folding
    segments: _Segments
    entries: Floats

    def columns(self, answers: Answers, outcomes: Ints, count: int) -> Floats:
        """The `count` true variables, of which the first are the states after."""
        folding, realisations = self.folding, self.program.realisation_of[outcomes] if len(self.entries) > 1 else 0
        lows, highs = self.segments.lows[realisations], self.segments.highs[realisations]
        risen = answers.activities[:, folding.rows] - self.entries[realisations]
        members, columns = np.clip(lows + risen, lows, highs) / folding.factors, np.zeros((len(outcomes), count))
        for chosen in (folding.halves <= 0, folding.halves > 0):
            columns[:, folding.columns[chosen & (folding.columns < count)]] += members[
                :, chosen & (folding.columns < count)
            ]
        return columns

    def duals(self, answers: Answers) -> Floats:
        return answers.multipliers[:, self.folding.unknowns :] @ self.folding.transform


def varying_rows(table: Floats) -> tuple[Ints, Ints]:
    """One row of each distinct kind, and each row's kind."""
    which = distinct_rows(table[:, (table != table[0]).any(axis=0)])[1]
    return np.unique(which, return_index=True)[1], which


def folded_stage(stage: StageProblem, numbers: Realised, flat: float) -> FoldedStage:
    """Raises `Unfoldable` where HiGHS does better, or where the simplex could not start."""
    states, count, (random_rows, random_columns) = stage.states, len(stage.row_lower), stage.random_entries
    if not count or len(stage.names) == states:
        raise Unfoldable("a stage has no rows, or nothing to decide")
    if count > MOST_ROWS:
        raise Unfoldable(f"a stage has {count:,} rows, and our simplex takes {MOST_ROWS}")
    if (numbers.coefficients != numbers.coefficients[0])[:, random_columns >= states].any():
        raise Unfoldable("a variable has a random coefficient")
    matrix, is_equality = stage.certain_matrix.toarray(), stage.row_lower == stage.row_upper
    matrix[random_rows, random_columns] = numbers.coefficients[0]
    kinds, realisation_of = varying_rows(
        np.hstack([part[:, states:] for part in (numbers.gains, numbers.lower, numbers.upper)])
    )
    gains, lower, upper = (
        np.hstack([of_columns[kinds, states:], np.tile(np.append(of_slacks, 0.0), (len(kinds), 1))])
        for of_columns, of_slacks in (
            (numbers.gains, np.zeros(count)),
            (numbers.lower, stage.row_lower),
            (numbers.upper, stage.row_upper),
        )
    )
    reach = FAR / np.append(np.abs(matrix[:, states:]).max(axis=0).clip(1), np.ones(count + 1))
    folding = fold(
        matrix[:, states:], states, is_equality, ((lower <= -reach) & (upper >= reach))[:, :-1].sum(axis=0) > 0
    )
    if not 0 < folding.unknowns <= MOST_UNKNOWNS:
        raise Unfoldable(f"a stage has {folding.unknowns:,} free variables, and our simplex takes 1 to {MOST_UNKNOWNS}")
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
    variants, variant_of = varying_rows(numbers.coefficients)
    by_state = matrix[None, :, :states].repeat(len(variants), axis=0)
    of_states = random_columns < states
    by_state[:, random_rows[of_states], random_columns[of_states]] = numbers.coefficients[variants][:, of_states]

    def moved(by_true_row: Floats) -> Floats:
        return widened(
            np.hstack([np.zeros((len(by_true_row), folding.unknowns)), -by_true_row @ folding.transform.T]), rows
        )

    program = Program(
        widened(np.vstack([np.eye(folding.unknowns), folding.matrix]), folding.unknowns + 1),
        folding.unknowns,
        np.array([moved(variant.T) for variant in by_state]),
        moved(numbers.offsets - np.where(is_equality, stage.row_lower, 0.0)),
        realisation_of,
        starts,
        points.kinks,
        points.gains,
        points.left,
        points.right,
        numbers.constants,
        TOLERANCE,
        None,
        Folded(points.true_points, variant_of, flat),
    )
    return FoldedStage(program, folding, segments, points.entries)


def _segments(folding: Folding, gains: Floats, lower: Floats, upper: Floats) -> _Segments:
    lows, highs = lower[:, folding.columns], upper[:, folding.columns]
    middles = np.clip(0.0, lows, highs)
    lows = np.where(folding.halves > 0, 0.0, lows)
    highs = np.select([folding.halves < 0, folding.halves > 0], [middles, highs - middles], highs)
    ends = np.sort([folding.factors * lows, folding.factors * highs], axis=0).clip(-FAR, FAR)
    return _Segments._make(map(np.ascontiguousarray, (*ends, gains[:, folding.columns] / folding.factors)))
