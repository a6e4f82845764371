"""The most that could be earned along one known scenario: the stages' relaxations chained into one linear program."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from headrace.base.arrays import Floats, Ints
from headrace.base.errors import HeadraceError
from headrace.capabilities import StageProgram

ROUNDING = 1e-7  # of a stock


def segment_columns(starts: Ints) -> tuple[Ints, Any]:
    """For one shape's gains: each segment's left kink, and the sparse matrix that takes its use off its row."""
    from scipy import sparse

    segments = np.setdiff1d(np.arange(starts[0], starts[-1]), starts[1:] - 1)
    places = np.searchsorted(starts, segments, side="right") - 1, np.arange(len(segments))
    return segments, sparse.coo_array((-np.ones(len(segments)), places), (len(starts) - 1, len(segments)))


def best_with_foresight(
    programs: Sequence[StageProgram],
    initial: Ints | Floats,
    outcome: int,
    weights: Floats | None = None,
    least_left: Floats | None = None,
) -> float:
    """Each stage has a column for each variable, and one for how much of each segment of a gain is used.

    `weights` are those of the stages' gains, and `least_left` the stocks that the last stage must leave.
    """
    from scipy import sparse
    from scipy.optimize import linprog

    blocks: list[list[Any]] = [[None] * (2 * len(programs)) for _ in programs]
    sides, slopes, limits, base = [], [], [], 0.0
    for t, program in enumerate(programs):
        starts, (rows, unknowns) = program.starts[program.shape_of[outcome]], program.matrix.shape
        segments, blocks[t][2 * t + 1] = segment_columns(starts)
        lengths = program.kinks[segments + 1] - program.kinks[segments]
        blocks[t][2 * t] = sparse.coo_array(program.matrix)
        sides.append(program.kinks[starts[:-1]] - program.offsets[outcome])
        if t:
            carried = np.zeros((rows, programs[t - 1].matrix.shape[1]))
            carried[:, : len(program.stock_units)] = program.stock_matrix
            blocks[t][2 * t - 2] = sparse.coo_array(carried)
        else:
            sides[0] -= program.stock_matrix @ initial[program.stock_units]
        weight = 1.0 if weights is None else weights[t]
        slopes += [np.zeros(unknowns), weight * (program.gains[segments + 1] - program.gains[segments]) / lengths]
        limits += [np.tile([-np.inf, np.inf], (unknowns, 1)), np.column_stack([0 * lengths, lengths])]
        base += weight * program.gains[starts[:-1]].sum()
    if least_left is not None:
        limits[-2][: len(program.stock_units), 0] = least_left[program.stock_units] - ROUNDING
    gain = np.concatenate(slopes)
    scale = np.median(np.abs(gain[gain != 0])) if gain.any() else 1.0
    found = linprog(
        -gain / scale, A_eq=sparse.block_array(blocks), b_eq=np.concatenate(sides), bounds=np.concatenate(limits)
    )
    if not found.success:
        raise HeadraceError(f"The perfect-foresight program failed ({found.message}). Lower the largest penalty.")
    return float(base - found.fun * scale)
