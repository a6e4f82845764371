"""Units in which a problem's coefficients, quantities and costs are all near 1, so that tolerances mean the same.

Every scale is a power of 2, which changes no digit. A state has one scale in all stages, since cuts are shared.
The first guess comes from the figures alone. Where those lie far apart, some may never bind, and a few solves decide.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from headrace.base.arrays import Floats, Ints
from headrace.lp.program import balancing_logs
from headrace.problems.model import Problem
from headrace.problems.stage import GAIN, Realised, StageProblem
from headrace_plugins.simplex.folded_stage import suits_sparse
from headrace_plugins.simplex.programs import FLAT
from headrace_plugins.simplex.usual_sizes import UsualSizes, scales_from, telling_stages, usual_sizes

SAMPLED_DRAWS = 8
STANDS_FOR_INFINITY = 1e8  # a limit of this size says nothing about the usual quantities
MODERATE = 2.0**-10, 2.0**10  # scaled figures that need no solve
USUAL_COLUMNS, USUAL_ROWS, USUAL_MONEY = (2.0**-17, 2.0**12), (2.0**-8, 2.0**13), (2.0**-8, 2.0**8)  # a guess stands
FLAT_SHARE = 1e-6  # of the least figure: a reduced gain below both that and `FLAT` is rounding


class Units(NamedTuple):
    """What the checks of a scaled stage need to know of the true one."""

    rows: Floats  # their scales
    flat: float
    is_sparse: bool  # whether our simplex takes its sparse factor


class Scaled(NamedTuple):
    """A true figure is a scaled one times its scale."""

    stages: list[StageProblem]
    start: Floats
    states: Floats
    money: float
    columns: list[Floats]  # by stage
    rows: list[Floats]
    flat: float
    is_sparse: bool  # of all the stages, so that one kernel serves them

    def true_cuts(self, cuts: Floats) -> Floats:
        return self.money * cuts / np.append(self.states, 1.0)

    def scaled_cuts(self, cuts: Floats) -> Floats:
        return cuts * np.append(self.states, 1.0) / self.money

    def units(self, stage: int) -> Units:
        return Units(self.rows[stage], self.flat, self.is_sparse)


def _sample(stage: StageProblem) -> Realised:
    return stage.realised(stage.spread_draws(SAMPLED_DRAWS))


def _lower_medians(groups: Ints, logs: Floats, count: int) -> Floats:
    """Of the distinct whole logarithms in each group, so that many equal figures count once; NaN for an empty one."""
    kept = np.isfinite(logs)
    pairs = np.unique(groups[kept] * 4096 + np.rint(logs[kept]).astype(np.int64) + 2048)
    sizes, medians = np.bincount(pairs // 4096, minlength=count), np.full(count, np.nan)
    medians[sizes > 0] = pairs[(sizes.cumsum() - sizes + (sizes - 1) // 2)[sizes > 0]] % 4096 - 2048
    return medians


def _log_sizes(figures: Floats, below: float | Floats = np.inf) -> Floats:
    """Over the draws; not finite for a figure that is 0, or not `below`."""
    sizes = np.abs(np.nan_to_num(figures, posinf=np.inf, neginf=-np.inf)).max(axis=0)
    with np.errstate(divide="ignore"):
        return np.log2(np.where(sizes < below, sizes, 0.0))


def scaled_problem(problem: Problem) -> Scaled:
    samples = list(map(_sample, problem.graph.stages))
    guess = _scaled(problem, *_guessed_scales(problem, samples))
    if all(map(_is_moderate, guess.stages, samples, guess.columns, guess.rows)) and _are_within(guess.start, *MODERATE):
        return guess
    in_guess = guess.start, guess.columns, guess.money, guess.flat
    if _is_near(guess, sizes := usual_sizes(guess.stages, telling_stages(guess.stages), *in_guess)):
        if _are_within(np.array([sizes.money / guess.money]), *USUAL_MONEY):
            return guess
        return _scaled(problem, guess.columns, guess.rows, float(2 ** np.rint(np.log2(sizes.money))))
    if len(sizes.controls) < len(guess.stages):
        sizes = usual_sizes(guess.stages, range(len(guess.stages)), *in_guess)
    return _scaled(problem, *scales_from(sizes, problem.graph.stages, samples, guess.columns, guess.rows, guess.money))


def _are_within(figures: Floats, least: float, most: float) -> bool:
    sizes = np.abs(figures[np.isfinite(figures) & (figures != 0)])
    return bool(np.all((least <= sizes) & (sizes <= most)))


def _is_moderate(scaled: StageProblem, true: Realised, columns: Floats, rows: Floats) -> bool:
    sides = [(side - true.offsets / rows) for side in (scaled.row_lower, scaled.row_upper)]
    certain = scaled.terms.factors[(scaled.terms.rows >= GAIN) & (scaled.terms.columns >= 0)]
    return all(
        _are_within(figures, *MODERATE) for figures in (certain, *sides, true.lower / columns, true.upper / columns)
    )


def _is_near(guess: Scaled, sizes: UsualSizes) -> bool:
    """A variable may well be small beside the others in its rows, but a whole row may not."""
    by_stage = {k: np.nan_to_num(sizes.of(k) / guess.columns[k]) for k in sizes.controls}
    rows = np.concatenate([abs(guess.stages[k].certain_matrix) @ columns for k, columns in by_stage.items()])
    return _are_within(np.concatenate(list(by_stage.values())), *USUAL_COLUMNS) and _are_within(rows, *USUAL_ROWS)


def _scaled(problem: Problem, columns: list[Floats], rows: list[Floats], money: float) -> Scaled:
    stages = [_scaled_stage(*parts, money) for parts in zip(problem.graph.stages, columns, rows)]
    factors = np.abs(np.concatenate([s.terms.factors[(s.terms.rows >= GAIN) & (s.terms.columns >= 0)] for s in stages]))
    flat, states = min(FLAT, FLAT_SHARE * factors[factors > 0].min(initial=1.0)), columns[0][: len(problem.graph.start)]
    is_sparse = suits_sparse(max(stages, key=lambda stage: len(stage.terms.rows)))
    return Scaled(stages, problem.graph.start / states, states, money, columns, rows, float(flat), is_sparse)


def _guessed_scales(problem: Problem, samples: list[Realised]) -> tuple[list[Floats], list[Floats], float]:
    """The matrix is balanced first, and then each connected part's quantities, and the money."""
    from scipy import sparse
    from scipy.sparse.csgraph import connected_components

    stages, start = problem.graph.stages, problem.graph.start
    count, column_ids, row_ids, entries = len(start), [], [], []
    for stage, sample in zip(stages, samples):
        controls, height = len(stage.names) - 2 * len(start), len(stage.row_lower)
        column_ids.append(np.r_[: len(start), : len(start), count : count + controls])
        row_ids.append(np.arange(height) + count + controls)
        count, matrix = count + controls + height, stage.matrix_entries(sample)
        logs = _log_sizes(matrix.values)
        fields = row_ids[-1][matrix.rows], column_ids[-1][matrix.columns], logs
        entries.append([field[np.isfinite(logs)] for field in fields])
    of_row, of_column, logs = map(np.concatenate, zip(*entries))
    scales = np.add(*balancing_logs(of_row, of_column, logs, (count, count)))  # no row has a column's number
    columns, rows = np.concatenate(column_ids), np.concatenate(row_ids)
    parts, part_of = connected_components(
        sparse.coo_array((np.ones(len(logs)), (of_row, of_column)), (count, count)), False
    )

    def typical(ids: Ints, sizes: list[Floats]) -> Floats:
        return _lower_medians(part_of[ids], np.concatenate(sizes) - scales[ids], parts)

    sides, bounds = [], []
    for stage, sample in zip(stages, samples):
        side = np.where(np.isinf(stage.row_upper), stage.row_lower, stage.row_upper) - sample.offsets
        sides.append(_log_sizes(side, np.where(stage.row_lower == stage.row_upper, np.inf, STANDS_FOR_INFINITY)))
        bounds.append(np.maximum(*(_log_sizes(bound, STANDS_FOR_INFINITY) for bound in (sample.lower, sample.upper))))
    integers = np.concatenate([ids[stage.integers] for ids, stage in zip(column_ids, stages)])
    shifts = typical(integers, [np.zeros(len(integers))])  # a whole number keeps its unit
    for otherwise in (
        typical(np.r_[rows, : len(start)], [*sides, _log_sizes(start[None])]),
        typical(columns, bounds),
        0,
    ):
        shifts = np.where(np.isnan(shifts), otherwise, shifts)
    scales = np.rint(scales + shifts[part_of])
    scales[integers] = 0.0
    costs = np.concatenate([_log_sizes(sample.gains) for sample in samples]) + scales[columns]
    money = float(2 ** np.nan_to_num(_lower_medians(0 * columns, costs, 1)[0]))
    return [2 ** scales[ids] for ids in column_ids], [2 ** scales[ids] for ids in row_ids], money


def _scaled_stage(stage: StageProblem, columns: Floats, rows: Floats, money: float) -> StageProblem:
    terms = stage.terms
    of_column, of_row = np.append(columns, 1.0)[terms.columns], np.append(rows, money)[terms.rows.clip(GAIN)]
    factors = terms.factors * np.where(terms.rows >= GAIN, of_column / of_row, 1 / of_column)
    return replace(
        stage,
        lower=stage.lower / columns,
        upper=stage.upper / columns,
        row_lower=stage.row_lower / rows,
        row_upper=stage.row_upper / rows,
        terms=terms._replace(factors=factors),
    )
