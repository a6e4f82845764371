"""The most that could be earned along one known scenario: the stages' relaxations chained into one linear program."""

from collections.abc import Sequence

import numpy as np

from headrace.base.arrays import Floats, Ints
from headrace.base.errors import HeadraceError
from headrace.capabilities import StageProgram
from headrace.lp.highs import LoadedProgram, in_highs_thread
from headrace.lp.program import LinearProgram, Link, linked_program, piecewise_program

ROUNDING = 1e-7  # of a stock


def under_outcome(stage: StageProgram, outcome: int) -> LinearProgram:
    """Its first columns are the stocks at the start, and then those at the end."""
    starts = stage.starts[stage.shape_of[outcome]]
    with np.errstate(all="ignore"):  # no segment joins one row's points to the next's
        slopes = np.diff(stage.gains) / np.diff(stage.kinks)
    program = piecewise_program(np.hstack([stage.stock_matrix, stage.matrix]), starts, stage.kinks, slopes)
    sides = program.row_lower - stage.offsets[outcome]
    return program._replace(row_lower=sides, row_upper=sides, constant=stage.gains[starts[:-1]].sum())


def best_with_foresight(
    stages: Sequence[StageProgram],
    initial: Ints | Floats,
    outcome: int,
    weights: Floats | None = None,
    least_left: Floats | None = None,
) -> float:
    """`weights` are those of the stages' gains, and `least_left` the stocks that the last stage must leave."""
    programs, units = [under_outcome(stage, outcome) for stage in stages], stages[0].stock_units
    before, after = np.arange(2 * len(units)).reshape(2, -1)
    programs[0].lower[before] = programs[0].upper[before] = initial[units]
    if least_left is not None:
        programs[-1].lower[after] = least_left[units] - ROUNDING
    return best_of_chain(programs, len(units), weights)


def best_of_chain(programs: Sequence[LinearProgram], states: int, weights: Floats | None) -> float:
    return solved_chain(programs, states, weights)[0]


def solved_chain(programs: Sequence[LinearProgram], states: int, weights: Floats | None) -> tuple[float, Floats]:
    """The optimum, and its columns.

    Each program's first columns are its states before, which are the last one's after, and then those after.
    """
    before, after = np.arange(2 * states).reshape(2, -1)
    links = [Link(t, before, t - 1, after) for t in range(1, len(programs))]
    whole = linked_program(programs, [1.0 if weights is None else weights[t] for t in range(len(programs))], links)
    scale = float(np.median(np.abs(whole.gains[whole.gains != 0]))) if whole.gains.any() else 1.0
    loaded = LoadedProgram(whole._replace(gains=whole.gains / scale, constant=0.0), presolve="on")
    if (verdict := in_highs_thread(loaded.solve)) != "optimal":
        raise HeadraceError(f"The perfect-foresight program is {verdict}. Lower the largest penalty.")
    return whole.constant + scale * loaded.optimum, loaded.solution().columns


def cuts_as_stage(cuts: Floats) -> LinearProgram:
    """A last link of a chain, which gains the least of these cuts at the states before it."""
    from scipy import sparse

    (count, width), unit = cuts.shape, float(np.abs(cuts[:, :-1]).max(initial=0.0)) or 1.0
    lowest, states = cuts[:, -1].min(), width - 1
    matrix = np.hstack([cuts[:, :-1] / unit, np.zeros((count, states)), -np.ones((count, 1))])
    free = np.full(2 * states + 1, np.inf)
    sides = (lowest - cuts[:, -1]) / unit, np.full(count, np.inf)
    return LinearProgram(unit * np.eye(len(free))[-1], -free, free, sparse.csr_array(matrix), *sides, float(lowest))
