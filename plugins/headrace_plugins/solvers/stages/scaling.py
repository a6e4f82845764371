"""Units in which a problem's coefficients, quantities and costs are all near 1, so that tolerances mean the same.

Every scale is a power of 2, which changes no digit. A state has one scale in all stages, since cuts are shared.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from headrace.base.arrays import Floats, Ints
from headrace.problems.model import Problem
from headrace.problems.stage import GAIN, Realised, StageProblem

SAMPLED_DRAWS = 8
SWEEPS = 20
STANDS_FOR_INFINITY = 1e8  # a limit of this size says nothing about the usual quantities


class Scaled(NamedTuple):
    """A true figure is a scaled one times its scale."""

    stages: list[StageProblem]
    start: Floats
    states: Floats
    money: float
    columns: list[Floats]  # by stage
    rows: list[Floats]

    def true_cuts(self, cuts: Floats) -> Floats:
        return self.money * cuts / np.append(self.states, 1.0)

    def scaled_cuts(self, cuts: Floats) -> Floats:
        return cuts * np.append(self.states, 1.0) / self.money


def _sample(stage: StageProblem) -> Realised:
    picks = [np.arange(SAMPLED_DRAWS) * len(noise.values) // SAMPLED_DRAWS for noise in stage.noises]
    return stage.realised(stage.draws_of(np.array(picks, np.int64).reshape(-1, SAMPLED_DRAWS)))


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
    """Curtis and Reid's scaling of the matrix, and then each connected part's quantities, and the money."""
    from scipy import sparse
    from scipy.sparse.csgraph import connected_components

    stages, start = problem.graph.stages, problem.graph.start
    samples, count, column_ids, row_ids, entries = list(map(_sample, stages)), len(start), [], [], []
    for stage, sample in zip(stages, samples):
        controls, height = len(stage.names) - 2 * len(start), len(stage.row_lower)
        column_ids.append(np.r_[: len(start), : len(start), count : count + controls])
        row_ids.append(np.arange(height) + count + controls)
        count, certain = count + controls + height, stage.certain_matrix.tocoo()
        at = np.append(certain.row, stage.random_entries[0]), np.append(certain.col, stage.random_entries[1])
        logs = np.append(_log_sizes(certain.data[None]), _log_sizes(sample.coefficients))
        entries.append([part[np.isfinite(logs)] for part in (row_ids[-1][at[0]], column_ids[-1][at[1]], logs)])
    of_row, of_column, logs = map(np.concatenate, zip(*entries))
    scales, degrees = np.zeros(count), np.bincount(np.append(of_row, of_column), minlength=count).clip(1)
    columns, rows = np.concatenate(column_ids), np.concatenate(row_ids)
    for _ in range(SWEEPS):
        scales[rows] = (np.bincount(of_row, logs + scales[of_column], count) / degrees)[rows]
        scales[columns] = (np.bincount(of_column, scales[of_row] - logs, count) / degrees)[columns]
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
    by_column, by_row = [2 ** scales[ids] for ids in column_ids], [2 ** scales[ids] for ids in row_ids]
    states, scaled = (
        2 ** scales[: len(start)],
        [_scaled_stage(*parts, money) for parts in zip(stages, by_column, by_row)],
    )
    return Scaled(scaled, start / states, states, money, by_column, by_row)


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
