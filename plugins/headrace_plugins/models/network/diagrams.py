"""A network's rivers and its grid, drawn."""

from typing import Any

import networkx
import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import FancyArrowPatch

from headrace.base.words import counted
from headrace.report.diagram import MOST_ROWS, ROW
from headrace.report.page import BLUE, GREY, ORANGE, WIDTH, picture, short, short_names
from headrace_plugins.models.network.figures import all_of
from headrace_plugins.models.network.model import Network
from headrace_plugins.models.network.routes import Route
from headrace_plugins.models.network.spec import SEA

GREEN = "#2e8540"
_STYLES: Any = {"plant": (ORANGE, "-"), "river or canal": (BLUE, "-"), "pump": (GREEN, "-"), "spill": (GREY, "--")}
SPINE, NAMES, NOTES = 3.0, 3.25, 5.6  # inches from the left


def _kind(route: Route) -> str:
    return "spill" if route.is_spill else "pump" if route.is_pump else "plant" if route.part.bus else "river or canal"


def _rows(network: Network, routes: list[Route]) -> list[tuple[str, str]]:
    """Each node under its river's name, upstream first; every river ends in a sea of its own."""
    graph = networkx.DiGraph()
    graph.add_nodes_from(node.name for node in network.spec.nodes)
    graph.add_edges_from((route.source, route.to) for route in routes if not route.is_pump and route.to != SEA)
    whole = graph.to_undirected()
    whole.add_edges_from((route.source, route.to) for route in routes if SEA not in (route.source, route.to))
    order = list(networkx.dfs_postorder_nodes(graph.reverse()))
    rivers = [[name for name in order if name in river] for river in networkx.connected_components(whole)]
    return [(river[0], name) for river in sorted(rivers, key=len, reverse=True) for name in (*river, SEA)]


def rivers(network: Network) -> str:
    """A row for each node, so that any number of names is legible. Spill is drawn where it has its own route."""
    given = {(route.source, route.to) for route, _ in network.waits if not route.is_spill}
    routes = [route for route, _ in network.waits if not (route.is_spill and (route.source, route.to) in given)]
    rows = _rows(network, routes)[:MOST_ROWS]
    height, river_of = {key: -ROW * k for k, key in enumerate(rows)}, {name: river for river, name in rows}
    figure = Figure(figsize=(WIDTH, ROW * (len(rows) + 2)))
    axes = figure.add_axes((0, 0, 1, 1), xlim=(0, WIDTH), ylim=(-ROW * len(rows), 2 * ROW))
    axes.set_axis_off()
    drawn: dict[frozenset[float], int] = {}
    for route in routes:
        river = river_of.get(route.to if route.source == SEA else route.source, "")
        if (river, route.source) in height and (river, route.to) in height:
            start, end = height[river, route.source], height[river, route.to]
            drawn[pair] = rank = drawn.get(pair := frozenset((start, end)), -1) + 1
            reach = (
                min(SPINE - 0.2, 0.5 * (abs(start - end) - ROW) ** 0.7 + 0.14 * rank)
                if abs(start - end) > 1.5 * ROW
                else 0.14 * rank
            )
            colour, line = _STYLES[_kind(route)]
            style = {
                "color": colour,
                "linestyle": line,
                "arrowstyle": "-|>",
                "mutation_scale": 7,
                "shrinkA": 3,
                "shrinkB": 3,
            }
            bend = f"arc3,rad={2 * reach / (start - end)}"
            axes.add_patch(FancyArrowPatch((SPINE, start), (SPINE, end), connectionstyle=bend, **style))
    storage = {lake.name: max(all_of(lake.capacity)) for lake in network.spec.lakes}
    for ((_, name), y), label in zip(height.items(), short_names([name for _, name in height], 32)):
        size = 3.5 + 6 * (storage.get(name, 0) / (max(storage.values(), default=0) or 1)) ** 0.5
        face = BLUE if name in storage else "white"
        axes.plot(
            SPINE,
            y,
            "_" if name == SEA else "o",
            markersize=12 if name == SEA else size,
            color=BLUE,
            markerfacecolor=face,
        )
        axes.text(NAMES, y, label, va="center", color=GREY if name == SEA else "black")
        notes = [f"{storage[name]:,.6g} hm³"] if name in storage else []
        notes += [
            _plant(route.part) for route in routes if route.source == name != SEA and _kind(route) in ("plant", "pump")
        ]
        axes.text(NOTES, y, short("; ".join(notes), 80), va="center", color=GREY)
    keys = [Line2D([], [], color=colour, linestyle=line, label=kind) for kind, (colour, line) in _STYLES.items()]
    axes.legend(handles=keys, loc="upper center", ncols=4, borderaxespad=0)
    return picture(figure)


def _plant(way: Any) -> str:
    powers = [power for _, power in way.curve] if way.curve else all_of(way.power)
    return f"{short(way.name)}, {max(powers, key=abs):,.5g} MW to {short(way.bus)}"


def grid(network: Network) -> str:
    spec, graph = network.spec, networkx.Graph()
    graph.add_nodes_from(bus.name for bus in spec.buses)
    limits: dict[tuple[str, str], float] = {}
    for line in spec.lines:
        ends = min(line.source, line.to), max(line.source, line.to)
        limits[ends] = limits.get(ends, 0.0) + max(all_of(line.capacity) + all_of(line.back))
    graph.add_edges_from(limits)
    figure = Figure(figsize=(WIDTH, min(9.0, 1.4 + 0.6 * len(graph))))
    axes: Any = figure.add_axes((0, 0, 1, 1), xlim=(-1.5, 1.5), ylim=(-1.6, 1.6))
    axes.set_axis_off()
    spots = networkx.circular_layout(list(networkx.dfs_preorder_nodes(graph)))
    box: Any = {"facecolor": "white", "edgecolor": "none", "pad": 1}
    for (start, end), limit in limits.items():
        axes.plot(
            *np.transpose([spots[start], spots[end]]), color=GREY, linewidth=1 + 3 * limit / (max(limits.values()) or 1)
        )
        axes.text(*(0.45 * spots[start] + 0.55 * spots[end]), f"{limit:,.6g} MW", ha="center", va="center", bbox=box)
    for bus in spec.buses:
        kinds = [
            part.kind.replace("waterway", "plant") for part in spec.parts() if getattr(part, "bus", None) == bus.name
        ]
        lines = [short(bus.name)]
        if (peak := max(all_of(bus.demand))) > 0:
            lines.append(f"demand up to {peak:,.6g} MW")
        if kinds:
            lines.append(", ".join(counted(kinds.count(kind), kind) for kind in dict.fromkeys(kinds)))
        frame = box | {"edgecolor": BLUE, "boxstyle": "round", "pad": 0.5}
        axes.text(*spots[bus.name], "\n".join(lines), ha="center", va="center", bbox=frame)
    return picture(figure)
