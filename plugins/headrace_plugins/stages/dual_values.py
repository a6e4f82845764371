"""What some kept duals make of a node, from any states and under every outcome, with no further solve."""

from collections import Counter
from collections.abc import Callable
from typing import NamedTuple, Protocol, runtime_checkable

import numpy as np

from headrace.base.arrays import Floats, Ints
from headrace.core.model import Model
from headrace.jit.compiling import kernel
from headrace.scenarios import GOLDEN
from headrace_plugins.stages.duals import Duals, Listing, add_dual, find_least, listing, new_duals
from headrace_plugins.stages.node_solver import Openings


class CutNode(NamedTuple):
    """A stage with the cuts that follow it, in scaled units."""

    openings: Openings
    cuts: Floats
    money: float  # its scale
    scaled: Callable[[Floats | Ints], Floats]  # from rows of the model's own states


@runtime_checkable
class HasCutNodes(Protocol):
    """A lattice's policy that rests on cuts."""

    def cut_node(self, model: Model, t: int, regime: int) -> CutNode:
        """Stage `t`, if it leaves that regime."""


@kernel
def _keep(duals: Duals, listed: Listing, columns: Ints, cuts: Floats, multipliers: Floats, shifts: Floats) -> None:
    for case in range(len(columns)):
        add_dual(duals, listed, columns[case], cuts[case], multipliers[case], shifts)


@kernel
def _least(duals: Duals, listed: Listing, points: Floats, values: Floats, least: Floats, holders: Floats) -> None:
    for case in range(len(points)):
        find_least(duals, listed, points[case], values, least[case], holders, 0)


class DualValues:
    """The duals of one solve at each of the `states`, spread over the possible `outcomes`, and one or more a kind."""

    def __init__(self, node: CutNode, outcomes: Ints, states: Floats | Ints) -> None:
        openings, self._money, self._scaled = node.openings, node.money, node.scaled
        sides, ordered = openings.sides(), openings.order[np.isin(openings.order, outcomes)]
        ordered = ordered[np.argsort(sides.kinds[ordered], kind="stable")]
        self._listed = listed = listing(sides, ordered, openings.left_out, len(states))
        self._duals = new_duals(listed)
        # Each kind starts from the first of the states, so that all kinds err alike.
        counts, widths = np.diff(listed.first_places), np.diff(listed.first_columns)
        kinds, turns = np.arange(len(counts)).repeat(counts), np.concatenate(list(map(np.arange, counts)))
        columns = listed.first_columns[kinds] + ((0.5 + GOLDEN * turns) % 1 * widths[kinds]).astype(np.int64)
        order = np.argsort(columns, kind="stable")
        columns, points = columns[order], node.scaled(states[turns[order] % len(states)])
        new = np.sort(np.unique(np.column_stack([columns, points]), axis=0, return_index=True)[1])
        columns, points = columns[new], points[new]  # a small tree meets the same few states again and again
        found = openings.solver(0, Counter()).relaxed(node.cuts, points, ordered[columns], whole=True)
        cuts = found.cuts - openings.left_out[ordered[columns]]
        _keep(self._duals, listed, columns, cuts, np.ascontiguousarray(found.duals), np.zeros(listed.terms.shape[1]))

    def at(self, states: Floats | Ints) -> Floats:
        """(states, outcomes): the gain of the stage and all after it, in the model's money; 0 if it cannot happen."""
        listed, (places, width), scaled = self._listed, self._duals.slopes.shape, self._scaled(states)
        points, least = np.zeros((len(states), width)), np.empty((len(states), listed.terms.shape[1]))
        points[:, : scaled.shape[1]] = scaled
        _least(self._duals, listed, points, np.empty(places), least, np.empty(least.shape[1]))
        return np.where(listed.column_of >= 0, self._money * least[:, listed.column_of], 0.0)
