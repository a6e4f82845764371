"""The units as a river map: a row each, upstream at the top, so that any number of names stays legible."""

import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from headrace.core.model import Model
from headrace.report.page import BLUE, GREY, WIDTH, picture, short_names

ROW = 0.24  # inches
MOST_ROWS = 120


def _arrange(model: Model) -> list[tuple[int, int]]:
    """Each unit and its lane, outlets first. The largest branch stays in its lane."""
    above: dict[int | None, list[int]] = {}
    size = [1] * len(model.units)
    for i, unit in enumerate(model.units):
        above.setdefault(unit.feeds, []).append(i)
        if unit.feeds is not None:
            size[unit.feeds] += size[i]
    placed, waiting = [], [(i, 0) for i in above.get(None, [])]
    while waiting:
        i, lane = waiting.pop()
        placed.append((i, lane))
        branches = sorted(above.get(i, []), key=lambda branch: -size[branch])
        waiting += [(branch, lane + (rank > 0)) for rank, branch in enumerate(branches)]
    return placed


def diagram(model: Model) -> str:
    placed = _arrange(model)[:MOST_ROWS]
    spot = {i: (lane, row) for row, (i, lane) in enumerate(placed)}
    figure = Figure(figsize=(WIDTH, ROW * (len(placed) + 1)))
    axes = figure.add_axes((0, 0, 1, 1), xlim=(-1, 24), ylim=(-1, len(placed)))
    axes.set_axis_off()
    rivers = []
    for i, (lane, row) in spot.items():
        below = model.units[i].feeds
        end = (lane, row - 0.7) if below is None else spot[below]
        rivers.append([(lane, row), (end[0], row - 0.7), end])
    axes.add_collection(LineCollection(rivers, colors=BLUE, linewidths=1.2))
    storage = np.array([(model.units[i].points - 1) * model.units[i].step for i in spot])
    faces = [BLUE if room else "white" for room in storage]
    lanes, rows = zip(*spot.values())
    axes.scatter(lanes, rows, 25 + 150 * storage / (storage.max() or 1), faces, edgecolors=BLUE, zorder=3)
    for name, row, room in zip(short_names([model.units[i].name for i in spot], 45), rows, storage):
        axes.text(max(lanes) + 0.8, row, name, va="center", fontsize=10)
        note = f"stores {room:,.6g} {model.labels.stock}" if room else "no storage"
        axes.text(max(lanes) + 10, row, note, va="center", color=GREY)
    return picture(figure)
