"""A stage's concave relaxation: discharges may be mixed, and water may be spilled at will.

The unknowns are the next stocks, the release of each node whose spill leaves the river, and what is missing of each
withdrawal that can fall short. Every outflow is linear in them, and its gain is the concave hull of the true gain at
the best head. So each true step is allowed, and earns no less.
"""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from headrace.base.arrays import Floats, Ints
from headrace.capabilities import StageProgram
from headrace.jit.compiling import kernel
from headrace_plugins.lattice.physics.stage import Stage, limits
from headrace_plugins.lattice.physics.store import Terms
from headrace_plugins.lattice.physics.tabulation import shifts_above

Curve = tuple[Floats, Floats]  # rising abscissae, and a row of gains for each realisation


@kernel
def _upper_hulls(edges: Ints, xs: Floats, ys: Floats, starts: Ints, kinks: Floats, gains: Floats) -> None:
    size = 0
    for realisation in range(len(ys)):
        for row in range(len(edges) - 1):
            first = starts[realisation, row] = size
            for k in range(edges[row], edges[row + 1]):
                x, y = xs[k], ys[realisation, k]
                while size - first >= 2:
                    share = (kinks[size - 1] - kinks[size - 2]) / (x - kinks[size - 2])
                    chord = gains[size - 2] + share * (y - gains[size - 2])
                    # Points that only rounding lifts above a straight line would each cost a pivot.
                    if gains[size - 1] - chord > 1e-14 * (abs(y) + abs(gains[size - 2])):
                        break
                    size -= 1
                kinks[size], gains[size] = x, y
                size += 1
        starts[realisation, len(edges) - 1] = size


def _bends(at: Floats, whole: bool) -> Floats:
    """Where costs that bend at `at` bend the gain: on the lattice, at the whole numbers beside it."""
    return np.concatenate([np.floor(at), np.ceil(at)]) if whole else at


def _with_room(curve: Curve) -> Curve:
    """A row needs two points. A sliver of room for a pinned activity only relaxes the stage."""
    return curve if len(curve[0]) > 1 else (np.array([0.0, 1e-9]), curve[1].repeat(2, axis=-1))


def _limit(low: float, high: float) -> Curve:
    return np.array([low, high], float), np.zeros(2)


def spill_limits(stage: Stage) -> tuple[Floats, Floats, Floats]:
    """A store spills only when full, so its outflow is at most `top + slope * stock`, and at most `most[outcome]`."""
    nodes = stage.nodes
    slope = (nodes["most_outflow"] - nodes["top_flow"]).clip(0) / np.maximum(1, nodes["capacity"])
    most = limits(stage, stage.inflow)[1][1] - nodes["shift"]
    return (nodes["top_flow"] - nodes["shift"]) * 1.0, slope, most * 1.0


class _Row(NamedTuple):
    """Its activity is `outflow` times the node's outflow, plus some unknowns, some of its stock, and an offset."""

    curve: Curve
    node: int
    outflow: float = 1.0
    unknowns: Sequence[tuple[int, float]] = ()
    stock: float = 0.0
    offset: Floats | float = 0.0


class Relaxation(NamedTuple):
    """All in lattice steps."""

    stage: Stage
    terms: Terms
    stores: Ints  # the nodes that can hold water
    inflow: Floats
    finals: Sequence[Curve] | None  # every node's final gain, at the last stage
    whole: bool  # whether every true stock and flow is a whole number of steps
    head_gains: dict[int, Curve]  # by store: a gain for its stock at the start, and again at the end
    spill_limited: Sequence[int] = ()  # the stores that get the rows of `spill_limits`

    def _unmet(self) -> Floats:
        """The most that can be missing of each withdrawal, by outcome."""
        withdrawal = self.terms.withdrawal
        return np.asarray(np.clip(withdrawal + shifts_above(self.stage.nodes) - self.inflow, 0.0, withdrawal))

    def _stock_curve(self, i: int) -> Curve:
        terms = self.terms.at(i)
        extras = [*([self.finals[i]] if self.finals else []), *([self.head_gains[i]] if i in self.head_gains else [])]
        inside = np.concatenate([_bends(terms.stock_bends(), self.whole), *(xs for xs, _ in extras)])
        stocks = np.union1d([0.0, terms.capacity], inside.clip(0, terms.capacity))
        return stocks, -terms.stock_cost(stocks) + sum(np.interp(stocks, *extra) for extra in extras)

    def _outflow_curve(self, i: int, most: float) -> Curve:
        stage, node = self.stage, self.stage.nodes[i]
        if not node["passes_spill"]:  # such a node's row is its spill
            return np.array([0.0, most]), -node["spill_cost"] * np.array([0.0, most])
        beyond = max(most + node["shift"], node["top_flow"]) + 1.0
        flows = np.append(stage.flow_of[node["first_discharge"] : node["stop_discharge"]], beyond)
        best = stage.overflow_gain[:, node["flow_at"] + np.minimum(flows, node["top_flow"]).astype(int)]
        return flows - node["shift"], best - node["spill_cost"] * flows

    def _rows(self, most: Floats, short: Ints, first_short: int) -> Iterator[_Row]:
        """All but the unknowns' own."""
        nodes, column = self.stage.nodes, {store: k for k, store in enumerate(self.stores.tolist())}
        for i in range(len(nodes)):
            flows, gain = self._outflow_curve(i, most[i])
            yield _Row((flows, gain if i in column else gain + self._stock_curve(i)[1][0]), i)
        for i in np.flatnonzero(self.terms.outflow_bends().any(axis=0) * nodes["passes_spill"]).tolist():
            terms, least = self.terms.at(i), -1.0 * nodes["shift"][i]
            flows = np.union1d([least + 0.0, most[i]], _bends(terms.outflow_bends(), self.whole).clip(0, most[i]))
            yield _Row((flows, -terms.outflow_cost(flows)), i)
        for k, (i, unmet) in enumerate(zip(short.tolist(), self._unmet()[:, short].T), first_short):
            yield _Row(_limit(-unmet.max() - 1, 0), i, 0.0, [(k, 1.0)], offset=-unmet)
            if (room := self.terms.capacity[i] - nodes["shift"][i]) > 0 and i in column:
                # A withdrawal falls short only where nothing is kept but what is pumped.
                slope = unmet.max() / room
                yield _Row(_limit(-1, slope * self.terms.capacity[i]), i, 0.0, [(k, 1.0), (column[i], slope)])
        for i, (stocks, gain) in self.head_gains.items():
            yield _Row(
                (np.r_[-1.0, stocks, stocks[-1] + 1], np.r_[2 * gain[0] - gain[1], gain, gain[-1]]), i, 0.0, stock=1.0
            )
        tops, slopes, by_outcome = spill_limits(self.stage) if self.spill_limited else np.zeros((3, 0))
        for i in self.spill_limited:
            lowest = -2.0 - nodes["most_outflow"][i] - nodes["shift"][i]
            yield _Row(_limit(lowest, tops[i]), i, unknowns=[(column[i], -slopes[i])])
            yield _Row(_limit(lowest, 0), i, offset=-by_outcome[:, i])

    def program(self) -> tuple[StageProgram, Floats]:
        """Also how each row moves as one more step of water reaches each node."""
        stage, nodes, stores, terms = self.stage, self.stage.nodes, self.stores, self.terms
        spilling_out, short = np.flatnonzero(nodes["passes_spill"] == 0), np.flatnonzero(self._unmet().any(axis=0))
        drains, released = _drainage(nodes, spilling_out)
        most = drains @ (nodes["points"] + self.inflow.max(axis=0)) + released.clip(0) @ nodes["top_flow"][spilling_out]
        curves = [_with_room(self._stock_curve(i)) for i in stores.tolist()]
        for node in nodes[spilling_out]:
            span = slice(node["first_discharge"], node["stop_discharge"])
            curves.append(_with_room((stage.flow_of[span].astype(float), stage.discharge_gain[:, span])))
        for i in short:
            unmet = np.array([0.0, terms.withdrawal[i]])
            curves.append((unmet, -terms.at(i).intake_cost(terms.withdrawal[i] - unmet)))
        unknowns, rows = len(curves), list(self._rows(most, short, len(stores) + len(spilling_out)))
        owners, shares = [row.node for row in rows], np.array([row.outflow for row in rows])[:, None]
        reach = shares * drains[owners]
        matrix = np.hstack([-reach[:, stores], shares * released[owners], reach[:, short]])
        stock_matrix = reach[:, stores]
        offsets = (self.inflow - terms.withdrawal) @ reach.T
        for r, row in enumerate(rows[len(nodes) :], len(nodes)):
            offsets[:, r] += row.offset
            stock_matrix[r] += row.stock * (stores == row.node)
            for k, coefficient in row.unknowns:
                matrix[r, k] += coefficient
        program = StageProgram(
            stores,
            np.vstack([np.eye(unknowns), matrix]),
            np.vstack([np.zeros((unknowns, len(stores))), stock_matrix]),
            np.hstack([np.zeros((len(offsets), unknowns)), offsets]),
            stage.realisation_of,
            *_hulls([*curves, *(row.curve for row in rows)], len(stage.discharge_gain)),
        )
        return program, np.vstack([np.zeros((unknowns, len(nodes))), reach])


def _drainage(nodes: NDArray[Any], spilling_out: Ints) -> tuple[Floats, Floats]:
    """`drains[i, j]` is 1 if all that leaves node j reaches node i; `released` is that for `spilling_out`."""
    drains, released = np.eye(len(nodes)), np.zeros((len(nodes), len(spilling_out)))
    for i, below in enumerate(nodes["downstream"]):
        if below >= 0 and nodes["passes_spill"][i]:
            drains[below] += drains[i]
            released[below] += released[i]
        elif below >= 0:
            released[below] += spilling_out == i
    released[spilling_out, np.arange(len(spilling_out))] = -1.0
    return drains, released


def _hulls(curves: Sequence[Curve], realisations: int) -> tuple[Ints, Floats, Floats]:
    edges = np.cumsum([0, *(len(xs) for xs, _ in curves)])
    ys = np.empty((realisations, edges[-1]))
    for (_, gain), first, stop in zip(curves, edges, edges[1:]):
        ys[:, first:stop] = gain
    starts, kinks, gains = np.empty((realisations, len(edges)), np.int64), np.empty(ys.size), np.empty(ys.size)
    _upper_hulls(edges, np.concatenate([xs for xs, _ in curves]), ys, starts, kinks, gains)
    return starts, kinks[: starts[-1, -1]].copy(), gains[: starts[-1, -1]].copy()
