"""A model's stage programs in the form and the scale that the simplex works in.

Gains are divided by one scale for the whole model, and their slopes cut to 26 bits, always so that the gain can only
rise. The same problem in other units thus becomes the same numbers, and gives the same result.
"""

from collections.abc import Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from headrace.base.arrays import Floats, Ints
from headrace.capabilities import StageProgram
from headrace.jit.compiling import kernel
from headrace_plugins.simplex.matrices import (
    SparseMatrix,
    StockTerms,
    dense_matrix,
    nested_matrix,
    stock_terms,
    widened,
)

SPARSE_FROM = 70  # unknowns of a lattice's stage; with fewer, the dense factor is faster
UNBOUNDED = 1e200  # the slope beyond a row's last point
FAR = 2.0**17
FLAT = 1e-12  # the most that `Folded.flat` is
SLOPE_BITS = 26
PERTURBATION = 1e-5
ODD_FACTOR = 0.7390851332  # keeps slopes in round ratios off the edges between 26-bit numbers


class Folded(NamedTuple):
    """The further arrays of a program that was folded from a general linear one.

    A row that has no true end on one side has an artificial last point there, `FAR` away. An answer counts only if
    it neither lies near such a point nor leans on it, and its certificate uses the true points alone.
    """

    true_points: Ints  # (realisations, rows, the first and the last)
    variant_of: Ints  # by outcome: its terms in the stocks
    flat: float  # a multiplier may pass the slope of an endless segment by so much, which is rounding


class Program(NamedTuple):
    """Row `r`, in realisation `k`, has the points `starts[k, r]:starts[k, r + 1]`."""

    matrix: Any  # a `DenseMatrix` or a `SparseMatrix`; numba compiles only the factor of that kind
    row_count: int
    unknowns: int
    stock_count: int
    stock_terms: StockTerms
    offsets: Floats  # (outcomes, padded rows)
    realisation_of: Ints
    starts: Ints
    kinks: Floats
    gains: Floats
    left: Floats  # the slope to the left of each point
    right: Floats
    constants: Floats  # by outcome: what was taken out of the gains, in the model's money
    tolerance: float  # of an activity
    folded: Any = None  # `Folded`, or None; numba then leaves out what only that needs

    @property
    def is_sparse(self) -> bool:
        return isinstance(self.matrix, SparseMatrix)

    @property
    def variants(self) -> Ints:
        """By outcome: that of its terms in the stocks."""
        return 0 * self.realisation_of if self.folded is None else self.folded.variant_of

    def stock_limits(self) -> tuple[Floats, Floats]:
        """Of the next stocks, in any realisation; infinite where there is none."""
        ends = self.kinks[self.starts[:, : self.stock_count]], self.kinks[self.starts[:, 1 : self.stock_count + 1] - 1]
        lows, highs = ends[0].min(axis=0), ends[1].max(axis=0)
        if self.folded is None:
            return lows, highs
        return np.where(lows > -FAR, lows, -np.inf), np.where(highs < FAR, highs, np.inf)

    def true_ends(self, realisation: int) -> tuple[Ints, Ints]:
        """By row: its first and its last point that are not artificial."""
        if self.folded is None:
            return self.starts[realisation, :-1], self.starts[realisation, 1:] - 1
        return self.folded.true_points[realisation, :, 0], self.folded.true_points[realisation, :, 1]

    def most_gain(self, realisation: int, multipliers: Floats) -> float:
        """The sum over the rows of max(gain(a) - m * a), where a is one of the row's true points."""
        starts, (firsts, lasts) = self.starts[realisation], self.true_ends(realisation)
        sizes = np.diff(starts)
        points = np.arange(starts[0], starts[-1]).clip(firsts.repeat(sizes), lasts.repeat(sizes))
        tilted = self.gains[points] - multipliers.repeat(sizes) * self.kinks[points]
        return float(np.maximum.reduceat(tilted, starts[:-1] - starts[0]).sum())


def _slopes(program: StageProgram) -> Floats:
    """To the right of each point; NaN at a row's last."""
    with np.errstate(all="ignore"):
        rises = np.diff(program.gains, append=0.0)
        slopes = rises / np.diff(program.kinks, append=0.0)
    slopes[np.abs(rises) <= 1e-14 * np.abs(program.gains)] = 0.0
    slopes[program.starts[:, 1:] - 1] = np.nan
    return np.asarray(slopes)


def money_scale(programs: Sequence[StageProgram]) -> float:
    """A typical slope. The median of the rows' medians ignores both huge penalties and long curves."""
    typical = []
    for program in programs[:: max(1, len(programs) // 4)]:
        slopes, starts = np.abs(_slopes(program)), program.starts[0]
        for first, stop in pairwise(starts):
            positive = np.sort(slopes[first:stop][slopes[first:stop] > 0])
            typical += positive[len(positive) // 2 :][:1].tolist()
    return ODD_FACTOR * (sorted(typical)[len(typical) // 2] if typical else 1.0)


@kernel
def _integrate(starts: Ints, kinks: Floats, given: Floats, right: Floats, gains: Floats, peaks: Floats) -> None:
    for realisation in range(len(starts)):
        for row in range(starts.shape[1] - 1):
            first, stop = starts[realisation, row], starts[realisation, row + 1]
            peak = first
            while right[peak] > 0:
                peak += 1
            peaks[realisation] += given[peak]
            for k in range(peak + 1, stop):
                right[k] = min(right[k], right[k - 1])
                gains[k] = gains[k - 1] + right[k - 1] * (kinks[k] - kinks[k - 1])
            for k in range(peak - 1, first - 1, -1):
                right[k] = max(right[k], right[k + 1])
                gains[k] = gains[k + 1] - right[k] * (kinks[k + 1] - kinks[k])


def prepare(program: StageProgram, scale: float, perturbed: bool = False) -> Program:
    """`perturbed` flattens each row by a tiny share of its own, so that equal dams do not make the simplex cycle."""
    slopes, counts = _slopes(program), np.diff(program.starts, axis=1)
    if perturbed:
        slopes *= 1 - np.tile(PERTURBATION * np.random.default_rng(0).random(counts.shape[1]), len(counts)).repeat(
            counts.ravel()
        )
    mantissas, exponents = np.frexp(slopes / scale)
    right = np.nan_to_num(np.ldexp(np.trunc(mantissas * 2**SLOPE_BITS), exponents - SLOPE_BITS), nan=-UNBOUNDED)
    starts, kinks = np.ascontiguousarray(program.starts, np.int64), np.ascontiguousarray(program.kinks, float)
    gains, peaks = np.zeros(len(right)), np.zeros(len(starts))
    _integrate(starts, kinks, np.ascontiguousarray(program.gains, float), right, gains, peaks)
    left = np.roll(right, 1)
    left[starts[:, :-1]] = UNBOUNDED
    count, unknowns = program.matrix.shape
    rows, stocks = np.nonzero(program.stock_matrix)
    return Program(
        nested_matrix(program.matrix) if unknowns >= SPARSE_FROM else dense_matrix(program.matrix),
        count,
        unknowns,
        len(program.stock_units),
        stock_terms(stocks, rows, program.stock_matrix[None, rows, stocks], len(program.stock_units)),
        widened(program.offsets, count),
        np.ascontiguousarray(program.shape_of, np.int64),
        starts,
        kinks,
        gains,
        left,
        right,
        peaks[program.shape_of],
        1e-10 * max(1.0, float(np.abs(kinks).max())),
    )
