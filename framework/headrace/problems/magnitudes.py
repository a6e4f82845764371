"""The smallest and the largest of a problem's figures, by kind. Where they lie far apart, a proof may fail."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from headrace.base.arrays import Floats
from headrace.problems.model import Problem
from headrace.problems.stage import StageProblem

DRAWS = 8
KINDS = ("costs", "coefficients", "sides", "bounds", "initial states")
FAR_APART = 1e6


class Figure(NamedTuple):
    size: float
    place: str


class Span(NamedTuple):
    kind: str
    least: Figure
    most: Figure


def _extremes(figures: Floats, place: Callable[[int], str]) -> Iterator[Figure]:
    """Of (draws, entries), without zeros and infinities."""
    sizes = np.abs(figures)
    is_counted = (sizes > 0) & (sizes < np.inf)
    if not is_counted.any():
        return
    for flat in (np.where(is_counted, sizes, np.inf).argmin(), np.where(is_counted, sizes, 0).argmax()):
        yield Figure(float(sizes.flat[flat]), place(int(flat) % sizes.shape[1]))


def _of_stage(stage: StageProblem) -> dict[str, list[Figure]]:
    numbers = stage.realised(stage.spread_draws(DRAWS))
    rows, columns, coefficients = stage.matrix_entries(numbers)
    sides = np.vstack([stage.row_lower - numbers.offsets, stage.row_upper - numbers.offsets])

    def row(k: int) -> str:
        return stage.row_names[k] or f"row {k + 1}"

    return {
        "costs": list(_extremes(numbers.gains, stage.names.__getitem__)),
        "coefficients": list(_extremes(coefficients, lambda k: f"{stage.names[columns[k]]} in {row(rows[k])}")),
        "sides": list(_extremes(sides, row)),
        "bounds": list(_extremes(np.vstack([numbers.lower, numbers.upper]), stage.names.__getitem__)),
    }


def spans(problem: Problem) -> list[Span]:
    graph, figures = problem.graph, {kind: list[Figure]() for kind in KINDS}
    figures["initial states"] += _extremes(graph.start[None], graph.state_names.__getitem__)
    for stage in graph.stages:
        for kind, found in _of_stage(stage).items():
            figures[kind] += found
    return [Span(kind, min(found), max(found)) for kind, found in figures.items() if found]


def span_table(problem: Problem) -> dict[str, list[str]]:
    rows = [
        (kind, f"{least.size:.3g}", least.place, f"{most.size:.3g}", most.place) for kind, least, most in spans(problem)
    ]
    return dict(zip(("figures", "smallest", "is at", "largest", "is at "), map(list, zip(*rows))))


def far_apart(problem: Problem) -> str:
    """The kinds whose figures lie furthest apart, and the cure."""
    widest = sorted(spans(problem), key=lambda span: span.least.size / span.most.size)
    named = [span for span in widest if span.most.size >= FAR_APART * span.least.size] or widest[:1]
    parts = [
        f"its {kind} run from {least.size:.3g} ({least.place}) to {most.size:.3g} ({most.place})"
        for kind, least, most in named
    ]
    return f"The figures may lie too far apart: {'; '.join(parts)}. Bring those nearer, or leave out what never binds."
