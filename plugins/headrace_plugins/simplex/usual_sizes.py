"""How large a problem's variables and gains really are, by a few solves; and the scales that follow from that.

A big M, a side that never binds or a penalty that is never paid takes no part in a solution, so it sets no scale.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from headrace.base.arrays import Floats
from headrace.lp.checked import CheckedProgram, Floors
from headrace.lp.highs import in_highs_thread
from headrace.lp.program import LinearProgram
from headrace.problems.stage import Realised, StageProblem

SPREAD_STAGES, MOST_SHAPES, DRAWS = 4, 30, 2  # that are solved: over the horizon; with other columns; for each
SIGNIFICANT = 1e-10  # of a row's terms; a smaller one may be rounding
TIGHT = 1e-6  # of its terms: a row that is so near its side binds
MOST_ROUNDS = 20


class UsualSizes(NamedTuple):
    """In true units; NaN for whatever was 0 in every solve."""

    states: Floats
    controls: dict[int, Floats]  # by stage that was solved; each may count in units of its own
    money: float

    def of(self, stage: int) -> Floats:
        return np.concatenate([self.states, self.states, self.controls[stage]])


def telling_stages(stages: Sequence[StageProblem]) -> list[int]:
    """Some from all over the horizon, and the first of each that has other columns, or figures of other sizes."""

    def shape(stage: StageProblem) -> tuple[object, ...]:
        sizes = np.abs(
            np.concatenate([stage.terms.factors, stage.lower, stage.upper, stage.row_lower, stage.row_upper])
        )
        sizes = sizes[(sizes > 0) & (sizes < np.inf)]
        return *stage.names, *np.log2([sizes.min(initial=1.0), sizes.max(initial=1.0)]) // 8

    first_by_shape = {shape(stage): k for k, stage in reversed(list(enumerate(stages)))}
    spread = np.linspace(0, len(stages) - 1, SPREAD_STAGES).astype(int).tolist()
    return sorted({*spread, *sorted(first_by_shape.values())[:MOST_SHAPES]})


def _solutions(
    stages: Sequence[StageProblem], chosen: Sequence[int], start: Floats, flat: float
) -> Iterator[tuple[int, Floats, Floats]]:
    """A stage's number, its columns' sizes and their gains. Each starts where the last ended, and counts no future."""
    state = start
    for k in chosen:
        stage, before = stages[k], state
        numbers = stage.realised(
            draws := np.unique(stage.spread_draws(DRAWS), axis=0) if stage.noises else np.zeros((1, 0))
        )
        for draw in range(len(draws)):
            program = stage.program(numbers, draw, before)
            if (program.lower > program.upper).any():
                continue
            found = CheckedProgram(program, Floors(np.full(len(program.row_lower), 1e-20), flat)).solve_checked()
            if not isinstance(found, str):
                columns = _significant(program, found.columns)
                state = columns[stage.after]
                yield k, np.abs(columns), program.gains


def _significant(program: LinearProgram, columns: Floats) -> Floats:
    """With 0 for each column that no bound or side accounts for, at first hand or through other columns."""
    entries, activities = program.matrix.tocoo(), program.matrix @ columns
    terms = np.abs(entries.data * columns[entries.col])
    totals = np.bincount(entries.row, terms, len(activities))
    is_lower = np.abs(activities - program.row_lower) < np.abs(activities - program.row_upper)
    sides = np.where(is_lower, program.row_lower, program.row_upper)
    is_tied = (np.abs(activities - sides) <= TIGHT * totals)[entries.row] & (terms > SIGNIFICANT * totals[entries.row])
    is_known, is_sized = (columns == program.lower) | (columns == program.upper), np.abs(sides) > SIGNIFICANT * totals
    for _ in range(MOST_ROUNDS):
        is_sized[entries.row[is_tied & is_known[entries.col]]] = True
        is_known[entries.col[is_tied & is_sized[entries.row]]] = True
    return np.where(is_known, columns, 0.0)


def usual_sizes(
    stages: Sequence[StageProblem],
    chosen: Sequence[int],
    start: Floats,
    scales: Sequence[Floats],
    money: float,
    flat: float,
) -> UsualSizes:
    """From the `chosen` ones of stages that are scaled by a first guess."""
    largest, paid, count = {k: np.zeros(len(scales[k])) for k in chosen}, list[float](), len(start)
    for k, sizes, gains in in_highs_thread(lambda: list(_solutions(stages, chosen, start, flat))):
        paid.append(money * float(np.abs(gains * sizes).max(initial=0.0)))
        largest[k] = np.maximum(largest[k], sizes * scales[k])
    states = np.max([sizes[: 2 * count].reshape(2, count) for sizes in largest.values()], axis=(0, 1))
    controls = {k: np.where(sizes > 0, sizes, np.nan)[2 * count :] for k, sizes in largest.items()}
    paid = sorted(filter(None, paid))
    return UsualSizes(np.where(states > 0, states, np.nan), controls, paid[(len(paid) - 1) // 2] if paid else np.nan)


def scales_from(
    sizes: UsualSizes,
    stages: Sequence[StageProblem],
    samples: Sequence[Realised],
    guessed_columns: Sequence[Floats],
    guessed_rows: Sequence[Floats],
    guessed_money: float,
) -> tuple[list[Floats], list[Floats], float]:
    """Of the columns, the rows and the money. Every stage must have been solved; what was not seen keeps its guess."""
    states = stages[0].states
    of_states = np.full(states, np.nan)
    for k, (stage, sample) in enumerate(zip(stages, samples)):
        found = _spread(stage, sample, sizes.of(k))[0]
        of_states = np.fmin(of_states, np.fmin(found[stage.before], found[stage.after]))
    of_states = np.where(np.isnan(of_states), guessed_columns[0][:states], of_states)
    is_whole = np.isin(np.arange(states) + states, np.concatenate([stage.integers for stage in stages]))
    columns, rows = [], []
    for k, (stage, sample, column_guess, row_guess) in enumerate(zip(stages, samples, guessed_columns, guessed_rows)):
        by_column, by_row = _spread(stage, sample, np.r_[of_states, of_states, sizes.controls[k]])
        by_column[np.r_[stage.integers, np.flatnonzero(np.tile(is_whole, 2))]] = 1.0  # a whole number keeps its unit
        columns.append(_powers_of_two(by_column, column_guess))
        rows.append(_powers_of_two(by_row, row_guess))
    return columns, rows, float(_powers_of_two(np.array(sizes.money), np.array(guessed_money)))


def _powers_of_two(sizes: Floats, otherwise: Floats) -> Floats:
    return np.where(np.isnan(sizes), otherwise, 2 ** np.rint(np.log2(sizes)))


def _spread(stage: StageProblem, sample: Realised, known: Floats) -> tuple[Floats, Floats]:
    """A row is as large as its side or its largest term, and an unknown column as large as all its rows allow."""
    rows, columns, by_draw = stage.matrix_entries(sample)
    values = np.abs(by_draw).max(axis=0)
    rows, columns, values = rows[values > 0], columns[values > 0], values[values > 0]
    sides = np.minimum(*(np.abs(side - sample.offsets) for side in (stage.row_lower, stage.row_upper))).max(axis=0)
    widths = np.maximum(np.abs(sample.lower), np.abs(sample.upper)).max(axis=0)
    by_column, by_row = known.copy(), np.where((sides > 0) & (sides < np.inf), sides, np.nan)
    for _ in range(MOST_ROUNDS):
        np.fmax.at(
            by_row,
            rows,
            np.where(np.isnan(by_row[rows]) | ~np.isnan(known[columns]), values * by_column[columns], np.nan),
        )
        allowed = np.full(len(known), np.nan)
        np.fmin.at(allowed, columns, by_row[rows] / values)
        allowed = np.where(widths > 0, np.minimum(allowed, widths), allowed)
        earlier, by_column = by_column, np.where(np.isnan(known), allowed, known)
        if np.array_equal(earlier, by_column, equal_nan=True):
            break
    return by_column, by_row
