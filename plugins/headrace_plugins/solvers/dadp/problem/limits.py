"""ImpliedBounds that every feasible plan keeps, found by propagating bounds through the rows and through the stages."""

from typing import Any, NamedTuple

import numpy as np

from headrace.base.arrays import Floats
from headrace.base.errors import RefusalError
from headrace.lp.propagation import Intervals, propagated, summed
from headrace.problems.model import Problem
from headrace.problems.stage import CONSTANT, LOWER, UPPER
from headrace_plugins.solvers.dadp.problem.figures import Figures

HUGE = 1e6  # in scaled units: a bound that leaves so much room limits no grid, and the simplex stays short of it
MOST_CYCLES = 40
MARGIN = 1e-13  # of its terms; a limit is the edge of a grid, which must be feasible
NARROWEST = 1e-3  # of a grid; closer points make an ill-conditioned program
LOOSE = 100  # times the range that a state can reach: a wider one of its own would waste the grid


def is_wide(bounds: Floats) -> Any:
    """Of lower and then upper bounds."""
    return np.array([bounds[0] < -HUGE, bounds[1] > HUGE])


def intervals(figures: Figures) -> Intervals:
    """Over the outcomes. The sides are less their offsets, and the bounds are the widest."""
    stage, (rows, columns, of_term, factors) = figures.stage, figures.stage.terms
    ends, width = np.sort(figures.extremes[:, of_term] * factors, axis=0), len(stage.names)
    in_matrix, is_offset = (rows >= 0) & (columns >= 0), (rows >= 0) & (columns == CONSTANT)
    keys, which = np.unique(rows[in_matrix] * width + columns[in_matrix], return_inverse=True)
    offsets = summed(rows[is_offset], ends[:, is_offset], len(stage.row_lower))
    lower, upper = (summed(columns[rows == side], ends[:, rows == side], width) for side in (LOWER, UPPER))
    bounds = np.array([stage.lower + lower[0], stage.upper + upper[1]])
    sides = np.array([stage.row_lower - offsets[1], stage.row_upper - offsets[0]])
    bounds = np.where(is_wide(bounds), [[-np.inf], [np.inf]], bounds)
    return Intervals(*np.divmod(keys, max(1, width)), summed(which, ends[:, in_matrix], len(keys)), sides, bounds)


def _column_limits(stage: Intervals, before: Floats) -> Floats:
    """From those of the states before."""
    count = before.shape[1]
    return propagated(stage._replace(bounds=np.hstack([before, stage.bounds[:, count:]])), MARGIN, count)


def _hull(boxes: list[Floats]) -> Floats:
    return np.array([np.min([box[0] for box in boxes], axis=0), np.max([box[1] for box in boxes], axis=0)])


class ImpliedBounds(NamedTuple):
    columns: dict[int, Floats]  # by stage problem
    states: list[Floats]  # by stage: those after it, which its grid spans


def problem_limits(problem: Problem, stages: dict[int, Intervals], start: Floats) -> ImpliedBounds:
    """A state keeps its own bounds where it has them, so that the plan can be asked about any of them."""
    by_time = [
        {problem.nodes[n].stage for n in problem.reachable if problem.nodes[n].t == t} for t in range(problem.horizon)
    ]
    count, first = len(start), np.array([start, start])
    after, own = slice(count, 2 * count), []
    for numbers in by_time:
        own.append(_hull([stages[k].bounds[:, after] for k in numbers]))
    before = _hull([first, np.where(np.isinf(own[-1]), first, own[-1])]) if problem.is_cyclic else first
    for _ in range(MOST_CYCLES):
        found, box = ImpliedBounds({}, []), before
        for numbers, declared in zip(by_time, own):
            found.columns.update({k: _column_limits(stages[k], box) for k in numbers})
            reached = _hull([found.columns[k][:, after] for k in numbers])
            is_snug = np.ptp(declared, axis=0) <= LOOSE * np.maximum(np.ptp(reached, axis=0), 1.0)
            box = np.where(is_snug & np.isfinite(declared), declared, reached)
            box[1] = np.maximum(box[1], box[0] + NARROWEST)
            found.states.append(box)
        if not problem.is_cyclic or np.array_equal(wider := _hull([before, box]), before):
            break
        before = before + 1.5 * (wider - before) if np.isfinite(wider).all() else wider
    else:
        found.states[-1] = np.where(_hull([before, box]) == before, box, np.inf)
    ended = found.states[: None if problem.is_cyclic else -1]
    for k in np.flatnonzero(np.any([(np.abs(box) > HUGE).any(axis=0) for box in ended], axis=0))[:1]:
        raise RefusalError(
            f"Decomposition needs a grid for each state, and {problem.graph.state_names[k]} of {problem.name} has no "
            "limit near its usual size. Give it a low and a high that it can reach, or use solver=sddpc."
        )
    return found
