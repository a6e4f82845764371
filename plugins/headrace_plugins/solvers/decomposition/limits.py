"""Limits that every feasible plan keeps, found by propagating bounds through the rows and through the stages."""

from typing import Any, NamedTuple

import numpy as np

from headrace.base.arrays import Floats, Ints
from headrace.base.errors import RefusalError
from headrace.problems.model import Problem
from headrace.problems.stage import CONSTANT, LOWER, UPPER
from headrace_plugins.solvers.decomposition.figures import Figures

HUGE = 1e6  # in scaled units: a bound that leaves so much room limits no grid, and the simplex stays short of it
MOST_ROUNDS, MOST_CYCLES = 300, 40
MARGIN = 1e-13  # of a derived limit, for rounding
NARROWEST = 1e-3  # of a grid; closer points make an ill-conditioned program
LOOSE = 100  # times the range that a state can reach: a wider one of its own would waste the grid


class Intervals(NamedTuple):
    """A stage's numbers, each from its least to its most over the outcomes. Arrays are (2, entries)."""

    rows: Ints
    columns: Ints
    coefficients: Floats
    sides: Floats  # of the rows, less their offsets
    bounds: Floats  # the widest


def is_wide(bounds: Floats) -> Any:
    """Of lower and then upper bounds."""
    return np.array([bounds[0] < -HUGE, bounds[1] > HUGE])


def summed(places: Ints, ends: Floats, count: int) -> Floats:
    return np.array([np.bincount(places, end, count) for end in ends], float)


def intervals(figures: Figures) -> Intervals:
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


def products(coefficients: Floats, bounds: Floats) -> Floats:
    """Of intervals, entry by entry."""
    with np.errstate(invalid="ignore"):
        corners = np.nan_to_num(coefficients[:, None] * bounds, nan=0.0, posinf=np.inf, neginf=-np.inf).reshape(4, -1)
    return np.array([corners.min(axis=0), corners.max(axis=0)])


def propagated(stage: Intervals, before: Floats) -> Floats:
    """The columns' limits, from those of the states before."""
    bounds, count = stage.bounds.copy(), stage.sides.shape[1]
    bounds[:, : before.shape[1]] = before
    is_certain = (stage.coefficients[0] == stage.coefficients[1]) & (stage.coefficients[0] != 0)
    is_certain &= stage.columns >= before.shape[1]
    rows, columns, factors = (field[is_certain] for field in (stage.rows, stage.columns, stage.coefficients[0]))
    for _ in range(MOST_ROUNDS):
        terms = products(stage.coefficients, bounds[:, stage.columns])
        is_open, finite = np.isinf(terms), np.where(np.isinf(terms), 0.0, terms)
        others = summed(stage.rows, finite, count)[:, rows] - finite[:, is_certain]
        is_rest_open = summed(stage.rows, is_open, count)[:, rows] > is_open[:, is_certain]
        implied = np.sort(
            (stage.sides[:, rows] - np.where(is_rest_open, [[-np.inf], [np.inf]], others)[::-1]) / factors, 0
        )
        tighter = bounds.copy()
        np.maximum.at(tighter[0], columns, implied[0] - MARGIN * (1 + np.abs(implied[0])))
        np.minimum.at(tighter[1], columns, implied[1] + MARGIN * (1 + np.abs(implied[1])))
        tighter, earlier = np.where(tighter[0] > tighter[1], bounds, tighter), bounds
        if np.allclose(bounds := tighter, earlier, rtol=0.01, atol=1e-6):
            break
    return bounds


def _hull(boxes: list[Floats]) -> Floats:
    return np.array([np.min([box[0] for box in boxes], axis=0), np.max([box[1] for box in boxes], axis=0)])


class Limits(NamedTuple):
    columns: dict[int, Floats]  # by stage problem
    states: list[Floats]  # by stage: those after it, which its grid spans


def problem_limits(problem: Problem, stages: dict[int, Intervals], start: Floats) -> Limits:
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
        found, box = Limits({}, []), before
        for numbers, declared in zip(by_time, own):
            found.columns.update({k: propagated(stages[k], box) for k in numbers})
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
