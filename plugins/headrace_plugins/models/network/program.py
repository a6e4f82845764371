"""A stage's concave relaxation: levels may be mixed, and water may be spilled at will.

The unknowns are the next stocks, and the release of each node whose spill leaves the network. Every outflow is
linear in them, and its gain is the concave hull of the true gain. So each true step is allowed, and earns no less.
"""

from collections.abc import Sequence

import numpy as np

from headrace.base.arrays import Floats, Ints
from headrace.base.jit import kernel
from headrace.capabilities import StageProgram
from headrace_plugins.models.network.stage import Stage

Curve = tuple[Floats, Floats]  # rising abscissae, and a row of gains for each shape


@kernel
def _upper_hulls(edges: Ints, xs: Floats, ys: Floats, starts: Ints, kinks: Floats, gains: Floats) -> None:
    size = 0
    for shape in range(len(ys)):
        for row in range(len(edges) - 1):
            first = starts[shape, row] = size
            for k in range(edges[row], edges[row + 1]):
                x, y = xs[k], ys[shape, k]
                while size - first >= 2:
                    share = (kinks[size - 1] - kinks[size - 2]) / (x - kinks[size - 2])
                    chord = gains[size - 2] + share * (y - gains[size - 2])
                    # Points that only rounding lifts above a straight line would each cost a pivot.
                    if gains[size - 1] - chord > 1e-14 * (abs(y) + abs(gains[size - 2])):
                        break
                    size -= 1
                kinks[size], gains[size] = x, y
                size += 1
        starts[shape, len(edges) - 1] = size


def _bend(at: float, whole: bool) -> Floats:
    """Where a penalty that starts at `at` bends the gain: on the lattice, at the whole numbers beside it."""
    return np.array([np.floor(at), np.ceil(at)] if whole else [at])


def _outflow_curve(stage: Stage, i: int, most: float) -> Curve:
    node = stage.nodes[i]
    flows = np.append(stage.levels[node["first_level"] : node["stop_level"]], max(most, node["top_level"]) + 1.0)
    best = stage.overflow_gain[:, node["flow_at"] + np.minimum(flows, node["top_level"]).astype(int)]
    return flows, best - node["spill_cost"] * flows


def _shortfall_curve(stage: Stage, i: int, most: float, whole: bool) -> Curve:
    node = stage.nodes[i]
    flows = np.union1d([0.0, most], _bend(node["min_release"], whole).clip(0, most))
    return flows, -node["shortfall_penalty"] * np.maximum(0.0, node["min_release"] - flows)


def _stock_curve(stage: Stage, i: int, capacity: float, final: Curve | None, whole: bool) -> Curve:
    node = stage.nodes[i]
    inside = np.concatenate([_bend(node["guide"], whole), [] if final is None else final[0]])
    stocks = np.union1d([0.0, capacity], inside.clip(0, capacity))
    gain = -node["guide_penalty"] * np.maximum(0.0, node["guide"] - stocks)
    return stocks, gain + (0.0 if final is None else np.interp(stocks, *final))


def _with_room(curve: Curve) -> Curve:
    """A row needs two points. A sliver of room for a pinned activity only relaxes the stage."""
    return curve if len(curve[0]) > 1 else (np.array([0.0, 1e-9]), curve[1].repeat(2, axis=-1))


def stage_program(
    stage: Stage, stores: Ints, capacity: Floats, inflow: Floats, finals: Sequence[Curve] | None, whole: bool
) -> StageProgram:
    """`stores` are the nodes that can hold water, and `finals` every node's final gain, at the last stage.

    `whole` says that every true stock and flow is a whole number of steps.
    """
    nodes, count = stage.nodes, len(stage.nodes)
    leaky = np.flatnonzero(nodes["passes_spill"] == 0)
    unknowns = len(stores) + len(leaky)
    drains = np.eye(count)  # drains[i, j]: all that leaves node j reaches node i
    released = np.zeros((count, len(leaky)))
    for i, below in enumerate(nodes["downstream"]):
        if below >= 0 and nodes["passes_spill"][i]:
            drains[below] += drains[i]
            released[below] += released[i]
        elif below >= 0:
            released[below] += leaky == i
    released[leaky, np.arange(len(leaky))] = -1.0  # such a node's row is its spill
    most = drains @ (nodes["points"] + inflow.max(axis=0)) + released.clip(0) @ nodes["top_level"][leaky]

    curves = [_with_room(_stock_curve(stage, i, capacity[i], finals[i] if finals else None, whole)) for i in stores]
    for node in nodes[leaky]:
        own = slice(node["first_level"], node["stop_level"])
        curves.append(_with_room((stage.levels[own].astype(float), stage.level_gain[:, own])))
    for i, node in enumerate(nodes):
        spills = np.array([0.0, most[i]])
        flows, gain = _outflow_curve(stage, i, most[i]) if i not in leaky else (spills, -node["spill_cost"] * spills)
        if i not in stores:
            gain = gain + _stock_curve(stage, i, 0.0, finals[i] if finals else None, whole)[1][0]
        curves.append((flows, gain))
    duties = np.flatnonzero(nodes["shortfall_penalty"] * nodes["min_release"] * nodes["passes_spill"])
    curves += [_shortfall_curve(stage, i, most[i], whole) for i in duties.tolist()]
    drains, released = np.vstack([drains, drains[duties]]), np.vstack([released, released[duties]])

    shapes = len(stage.level_gain)
    edges = np.cumsum([0, *(len(xs) for xs, _ in curves)])
    ys = np.empty((shapes, edges[-1]))
    for (_, gain), first, stop in zip(curves, edges, edges[1:]):
        ys[:, first:stop] = gain
    starts, kinks, gains = np.empty((shapes, len(edges)), np.int64), np.empty(ys.size), np.empty(ys.size)
    _upper_hulls(edges, np.concatenate([xs for xs, _ in curves]), ys, starts, kinks, gains)
    return StageProgram(
        stock_units=stores,
        matrix=np.vstack([np.eye(unknowns), np.hstack([-drains[:, stores], released])]),
        stock_matrix=np.vstack([np.zeros((unknowns, len(stores))), drains[:, stores]]),
        offsets=np.hstack([np.zeros((len(inflow), unknowns)), inflow @ drains.T]),
        shape_of=stage.shape_of,
        starts=starts,
        kinks=kinks[: starts[-1, -1]].copy(),
        gains=gains[: starts[-1, -1]].copy(),
    )
