"""One batch's state between its compiled passes: the bases, the duals, and the graph as the kernel reads it."""

from collections.abc import Sequence
from typing import Any, NamedTuple, Self

import numpy as np

from headrace.base.arrays import Arrays, Floats, Ints
from headrace.jit.struct_lists import struct_list
from headrace.jit.vectors import padded
from headrace_plugins.simplex.pivoting import new_answers
from headrace_plugins.simplex.programs import TILE, Program
from headrace_plugins.simplex.warm import WarmSimplex
from headrace_plugins.solvers.sddp.compiled.duals import Duals, Listing, listing, new_duals
from headrace_plugins.solvers.sddp.compiled.passes import (
    Found,
    Graph,
    Group,
    Node,
    Scratch,
    forward_and_back,
)

ROUNDS = 2  # cuts that a solve may ask of the duals
SOLVED_WHOLE, SOLVED, SOLVED_IN_CYCLES = 16, 8, 4  # outcomes: so few are all solved for a cut; or else so many


class Arcs(NamedTuple):
    """Some nodes, and every source whose arcs lead to those alone. The root is the source after the last node."""

    sources: list[int]
    chances: dict[int, Floats]  # by target: (sources, its stage's outcomes)
    followed_by: list[int]  # the sources whose trajectories go on by these arcs


class Layout(NamedTuple):
    """What all batches share."""

    programs: list[Program]
    listings: list[Listing]
    groups: list[Group]
    group_of: Ints
    row_of: Ints
    discounts: Floats  # by source
    start: Floats
    solved: int = 2**30  # the outcomes that are solved for a cut, in each node
    rounds: int = 0

    def with_multi_cut(self, outcomes: int | None, is_cyclic: bool) -> Self:
        """A cycle gains more from many passes than from exact cuts."""
        most = max(len(listed.outcomes) for listed in self.listings)
        usual = SOLVED_IN_CYCLES if is_cyclic else most if most <= SOLVED_WHOLE else SOLVED
        return self._replace(solved=outcomes or usual, rounds=ROUNDS)


def layout(
    programs: Sequence[Program],
    orders: Sequence[Ints],
    besides: Sequence[Floats],
    arcs: Sequence[Arcs],
    discounts: Floats,
    start: Floats,
) -> Layout:
    """By node: its program, the order of solving its outcomes, and by outcome what the program leaves out."""
    is_possible = [np.zeros(len(order), bool) for order in orders]
    for target, chances in (pair for group in arcs for pair in group.chances.items()):
        is_possible[target] |= chances.any(axis=0)
    listings = [
        listing(program, order[possible[order]] if possible.any() else order[:1], rest)
        for program, order, possible, rest in zip(programs, orders, is_possible, besides)
    ]
    (group_of, row_of), groups = np.full((2, len(programs) + 1), -1), []
    for number, (sources, by_target, followed_by) in enumerate(arcs):
        firsts = np.cumsum([0, *(listings[target].offsets.shape[1] for target in by_target)])
        chances = np.zeros((len(sources), firsts[-1]))
        for first, (target, block) in zip(firsts, by_target.items()):
            chances[:, first : first + len(listings[target].outcomes)] = block[:, listings[target].outcomes]
        kinds = sum(int(listings[target].kinds[-1]) + 1 for target in by_target)
        groups.append(Group(np.array(list(by_target)), firsts, np.array(sources), chances, kinds))
        group_of[followed_by], row_of[followed_by] = number, list(map(sources.index, followed_by))
    return Layout(list(programs), listings, groups, group_of, row_of, discounts, start)


class Batch:
    def __init__(self, shared: Layout) -> None:
        self.layout, self.solvers = shared, list(map(WarmSimplex, shared.programs))
        self.acting = list(map(WarmSimplex, shared.programs))
        self.duals = list(map(new_duals, shared.listings))
        self._most_duals = max(len(duals.used_at) for duals in self.duals)
        self._lists: Any = None

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_lists": None}

    def _arrays(self) -> dict[str, Sequence[Any]]:
        bases = [solver.basis.buffer for solver in (*self.solvers, *self.acting)]
        return dict(zip(Duals._fields, zip(*self.duals))) | {"bases": bases}

    def state(self) -> Arrays:
        return {name: np.concatenate([array.ravel() for array in arrays]) for name, arrays in self._arrays().items()}

    def restore(self, state: Arrays) -> None:
        """All of it only saves work, so a state of another shape is left out."""
        by_field = self._arrays()
        if all(len(state.get(name, ())) == sum(array.size for array in arrays) for name, arrays in by_field.items()):
            for name, arrays in by_field.items():
                for array, content in zip(arrays, np.split(state[name], np.cumsum([array.size for array in arrays]))):
                    array.reshape(-1)[:] = content

    def _scratch(self, pools: Sequence[Floats], fresh: int) -> Scratch:
        states, columns = len(self.layout.start), max(group.firsts[-1] for group in self.layout.groups)
        prices, values = np.empty((max(map(len, pools)) + fresh) * (TILE + 1)), np.empty(self._most_duals)
        vectors = [*np.zeros((3, columns)), *np.zeros((2, padded(states + 1)))]
        return Scratch._make([new_answers(1, states), prices, values, *vectors, np.zeros((1, states + 1, TILE))])

    def run(
        self, pools: Sequence[Floats], sources: Ints, states: Floats, uniform: Floats, cycles: int, as_policy: bool
    ) -> tuple[Self, Found, float]:
        """From where the trajectories stand. Also the root's value. A cluster sends back a copy of the batch."""
        shared, (steps, count), size, nodes = self.layout, uniform.shape, len(self.layout.start), len(self.solvers)
        if self._lists is None:
            parts = zip(self.solvers, shared.listings, self.duals, self.acting)
            self._lists = (
                struct_list(
                    [Node(one.program, one.basis, listed, duals, acting.basis) for one, listed, duals, acting in parts]
                ),
                struct_list(shared.groups),
            )
        room, tiles = count * cycles + 1, count * cycles // TILE + 1
        found = Found(
            cuts=np.empty((nodes, room, size + 1)),
            points=np.empty((nodes, room, size)),
            tiles=np.empty((nodes, tiles, size + 1, TILE)),
            made=np.zeros(nodes, np.int64),
            sources=sources[:, None].repeat(steps + 1, axis=1),
            states=states[:, None].repeat(steps + 1, axis=1),
            outcomes=np.zeros((count, steps), np.int64),
            payoffs=np.zeros(count),
            counts=np.zeros(4, np.int64),
            failed_states=np.zeros(size),
        )
        graph = Graph._make([*self._lists, struct_list(pools, False), *shared[3:]])
        value = forward_and_back(graph, np.ascontiguousarray(uniform), as_policy, found, self._scratch(pools, tiles))
        return self, found._replace(tiles=found.tiles[:0]), value
