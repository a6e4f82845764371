"""The starting heads at which a subproblem is solved.

A node's best total is a maximum of terms that are linear in its starting head, so it is convex in that head. It is
found exactly at a few knots, and a stock between two knots takes their chord, which is never too low. That is the
mean over a random choice of knot, so the forward pass splits each mass likewise, and the gradient stays exact.
"""

from typing import Any, NamedTuple

import numpy as np

from headrace.base.arrays import Floats, Ints
from headrace.jit.compiling import inline
from headrace_plugins.lattice.physics.stage import Stage

KNOTS = 9  # the error falls with the square of their number


class Knots(NamedTuple):
    """A stock has a knot of even number on one side, and of odd number on the other."""

    first: Ints  # by node, and the end
    stocks: Ints
    shares: Floats  # (even and odd, stocks of all nodes)


def place_knots(stage: Stage, everywhere: bool) -> Knots:
    """Evenly in head, and wherever the head turns."""
    first, stocks, shares = [0], [], np.zeros((2, len(stage.plants.half_head)))
    for node in stage.nodes:
        lattice = np.arange(node["points"])
        heads, knots = stage.plants.half_head[node["kept_at"] + lattice], lattice if node["has_head"] else lattice[:1]
        climbed = np.append(0.0, np.abs(np.diff(heads)).cumsum())
        if len(knots) > KNOTS + 2 and not everywhere:
            turns = np.flatnonzero(np.diff(np.sign(np.diff(heads)))) + 1
            knots = np.union1d([0, *turns, lattice[-1]], climbed.searchsorted(np.linspace(0, climbed[-1], KNOTS)[1:-1]))
        left = np.clip(knots.searchsorted(lattice, side="right") - 1, 0, len(knots) - 1)
        rise = climbed[knots[np.minimum(left + 1, len(knots) - 1)]] - climbed[knots[left]]
        onward = np.divide(climbed - climbed[knots[left]], rise, out=np.zeros(len(rise)), where=rise > 0)
        parity = (first[-1] + left) % 2
        shares[parity, node["kept_at"] + lattice], shares[1 - parity, node["kept_at"] + lattice] = 1 - onward, onward
        stocks.append(knots)
        first.append(first[-1] + len(knots))
    return Knots(np.array(first), np.concatenate(stocks), shares)


@inline
def knots_of(knots: Any, i: int) -> Any:
    """A node whose head is constant has one."""
    if knots is None:
        return range(1)
    return range(knots.first[i], knots.first[i + 1])


@inline
def served_stocks(knots: Any, node: Any, i: int, knot: int) -> Any:
    """The first and the last stock that has a share in this knot."""
    if knots is None:
        return 0, node.points - 1
    low = knots.stocks[knot - 1] + 1 if knot > knots.first[i] else 0
    return low, knots.stocks[knot + 1] - 1 if knot + 1 < knots.first[i + 1] else node.points - 1


@inline
def knot_stock(knots: Any, knot: int) -> Any:
    if knots is None:
        return 0
    return knots.stocks[knot]
