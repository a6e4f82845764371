"""Runs' bounds as they converge: a panel for each problem, a colour for each method, and a line for each run."""

import contextlib
from collections.abc import Sequence
from typing import Any, Literal

import numpy as np
from matplotlib.ticker import LogLocator, NullFormatter

from headrace.base.arrays import Floats
from headrace.files.storage import read_csv
from headrace.plans.comparison import Run, grouped
from headrace.plans.results import is_guarantee, is_proven, spoken_sign
from headrace.report.page import as_pdf, figures, in_money, panels, short_names, styled

MOST_POINTS = 200  # of a curve
MOST_PANELS = 24
MOST_NAMED = 12  # methods, in the legend
Axis = Literal["seconds", "iteration"]


def _curve(run: Run, against: Axis) -> Floats:
    rows, sign = read_csv(run.folder / "iterations.csv"), spoken_sign(run.record)
    with contextlib.suppress(ValueError, KeyError):
        known = [(row[against], y) for row in rows if (y := row.get("bound") or row.get("estimate"))]
        points = np.array(known, float).reshape(-1, 2) * [1, sign]
        # The axis is logarithmic, so the early points are kept closer.
        return points[np.unique(np.geomspace(1, len(points), MOST_POINTS).round().astype(int)) - 1]
    return np.zeros((0, 2))


def convergence(runs: Sequence[Run], against: Axis, fewest_points: int) -> Any | None:
    """Only for the problems of which some run has that many points."""
    curves = {id(run): _curve(run, against) for run in runs if "seconds" in run.record}
    groups = grouped([run for run in runs if len(curves.get(id(run), ()))], lambda run: run.problem)
    names = [name for name, group in groups.items() if max(len(curves[id(run)]) for run in group) >= fewest_points]
    if not (names := names[:MOST_PANELS]):
        return None
    figure, axes = panels(len(names), against, "", height=3.2, columns=2, right=2.2)
    methods, lines = list(dict.fromkeys(run.algorithm for run in runs)), dict[str, Any]()
    for panel, name, title in zip(axes, names, short_names(names, 60)):
        lines |= _draw(panel, [(run, curves[id(run)]) for run in groups[name]], methods)
        panel.set_title(title)
    figure.legend(
        list(lines.values())[:MOST_NAMED], short_names(list(lines)[:MOST_NAMED], 36), loc="upper right", fontsize=8
    )
    return figure


def _draw(panel: Any, drawn: list[tuple[Run, Floats]], methods: list[str]) -> dict[str, Any]:
    """Returns a line for each entry of the legend."""
    lines = {}
    for run, curve in drawn:
        kind = "" if is_proven(run.record) else " (estimate)"
        if is_guarantee(run.record):
            kind = " (guarantee)"
        style, colour = "--" if kind else "-", f"C{methods.index(run.algorithm)}"
        (line,) = panel.plot(*curve.T, style, marker=".", markevery=[-1], color=colour, linewidth=1)
        lines[run.algorithm + kind] = line
    late = np.concatenate([curve[len(curve) // 3 :, 1] for _, curve in drawn])
    if 0 < 3 * np.ptp(late) < np.ptp(np.concatenate([curve[:, 1] for _, curve in drawn])):
        panel.set_ylim(late.min() - 0.3 * np.ptp(late), late.max() + 0.3 * np.ptp(late))
    panel.set_xscale("log")
    panel.xaxis.set(major_locator=LogLocator(subs=(1, 3)), major_formatter=figures(), minor_formatter=NullFormatter())
    in_money(panel.yaxis, "bound", drawn[0][0].record.get("currency", "money"), late[-1])
    return lines


def convergence_pdfs(runs: Sequence[Run]) -> dict[str, bytes]:
    """By the names of their files."""
    axes: dict[str, Axis] = {"convergence_seconds.pdf": "seconds", "convergence_iterations.pdf": "iteration"}
    with styled():
        drawn = {name: convergence(runs, against, fewest_points=1) for name, against in axes.items()}
        return {name: as_pdf(figure) for name, figure in drawn.items() if figure}
