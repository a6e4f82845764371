"""A lane's passes in compiled code: its bases and duals, and the graph as the kernel reads it."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from headrace.base.arrays import Arrays, Floats, Ints
from headrace.base.errors import HeadraceError
from headrace.jit.struct_lists import StructList
from headrace.jit.vectors import padded
from headrace.sddp import ENDED, ROOT, Paths
from headrace_plugins.simplex.certificate import new_answers
from headrace_plugins.simplex.curvature import Curvature, with_curvature
from headrace_plugins.simplex.factor import new_basis, with_scratch
from headrace_plugins.simplex.programs import Program
from headrace_plugins.simplex.tiles import TILE
from headrace_plugins.solvers.sddp.compiled import kernel
from headrace_plugins.solvers.sddp.compiled.kernel import Found, KernelGraph, KernelGroup, KernelNode, Scratch
from headrace_plugins.solvers.sddp.graph import FreshCuts, ScaledGraph
from headrace_plugins.solvers.sddp.passes import PythonPasses, Turn
from headrace_plugins.stages.duals import Duals, Listing, listing, new_duals, program_sides

ROUNDS = 1  # cuts that a solve may ask of the duals; a second costs as much as it brings
SOLVED_WHOLE, SOLVED, SOLVED_IN_CYCLES = 16, 8, 4  # outcomes: so few are all solved for a cut; or else so many
BOUND_FIRST = 20  # iterations that go where the duals lead; after them, every second one goes where the policy does
FIRST_ROOM = 8  # for each node's new cuts


class Layout(NamedTuple):
    """What all lanes share."""

    programs: list[Program]
    listings: list[Listing]
    groups: list[KernelGroup]
    solved: int  # the outcomes that are solved for a cut, in each node
    rounds: int


def layout(graph: ScaledGraph, shares_duals: bool, solved: int | None) -> Layout:
    """A node that is never reached is never solved, so any stage may stand for its own."""
    spare = next(iter(graph.stages.values()))
    stages = [graph.stages.get(node, spare) for node in range(len(graph.times))]
    programs = [stage.program for stage in stages if stage.program]
    is_possible = [np.zeros(len(stage.order), bool) for stage in stages]
    for target, outcomes in (pair for group in graph.groups for pair in group.targets):
        is_possible[target][outcomes] = True
    listings = []
    for program, stage, possible in zip(programs, stages, is_possible, strict=True):
        outcomes = stage.order[possible[stage.order]] if possible.any() else stage.order[:1]
        listings.append(listing(program_sides(program), outcomes, stage.left_out))
    groups = []
    for sources, targets, chances in graph.groups:
        firsts = np.cumsum([0, *(listings[target].terms.shape[1] for target, _ in targets)])
        columns = [first + listings[target].column_of[outcomes] for first, (target, outcomes) in zip(firsts, targets)]
        spread = np.zeros((len(sources), firsts[-1]))
        spread[:, np.concatenate(columns)] = chances
        kinds = sum(int(listings[target].kinds[-1]) + 1 for target, _ in targets)
        groups.append(
            KernelGroup(np.array([target for target, _ in targets]), firsts, np.array(sources), spread, kinds)
        )
    most = max(len(listed.outcomes) for listed in listings)
    if not shares_duals:
        return Layout(programs, listings, groups, most, 0)
    if graph.model.outlook.repeats:  # a cycle gains more from many passes than from exact cuts
        return Layout(programs, listings, groups, solved or SOLVED_IN_CYCLES, ROUNDS)
    return Layout(programs, listings, groups, solved or (most if most <= SOLVED_WHOLE else SOLVED), ROUNDS)


def _regularised(programs: list[Program], terms: Mapping[int, Curvature]) -> StructList:
    by_node = [(program, Curvature(*np.zeros((4, 0)))) for program in programs]
    for node, term in terms.items():
        by_node[node] = with_curvature(programs[node], term), Curvature(*np.array(term))
    return StructList(by_node)


class CompiledPasses(PythonPasses):
    """As a rule each path is backed up before the next goes forward. What the kernel cannot do is left to Python."""

    together = 1

    def __init__(self, graph: ScaledGraph, shared: Layout) -> None:
        super().__init__(graph)
        self._layout, self._age = shared, np.zeros(1, np.int64)
        self._bases = with_scratch([new_basis(program) for program in 2 * shared.programs])
        self._duals = list(map(new_duals, shared.listings))
        self._found = self._new_found(FIRST_ROOM)
        self._one_step = np.full(2, ROOT), np.zeros(1, np.int64), np.zeros((2, len(graph.start))), np.zeros(1)
        self._graph: KernelGraph | None = None
        self._fitted_at = 0  # of the terms in it

    def __getstate__(self) -> dict[str, Any]:
        """A basis is many views of one buffer, and a struct list holds addresses."""
        buffers = [basis.buffer for basis in self._bases]
        return super().__getstate__() | {"_bases": buffers, "_graph": None, "_lane": None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        bases = list(map(new_basis, 2 * state["_layout"].programs, state["_bases"]))
        self.__dict__ = state | {"_bases": with_scratch(bases)}

    def _new_found(self, room: int) -> Found:
        nodes, size = len(self._duals), len(self.graph.start)
        cuts, points = np.empty((nodes, room, size + 1)), np.empty((nodes, room, size))
        tiles = np.empty((nodes, room // TILE + 1, size + 1, TILE))
        return Found(cuts, points, tiles, np.zeros(nodes, np.int64), np.zeros(5, np.int64), np.zeros(size))

    def _enlarge_found(self) -> None:
        old, self._found = self._found, self._new_found(2 * self._found.cuts.shape[1])
        for larger, array in zip(self._found, old):
            larger[tuple(map(slice, array.shape))] = array
        self._link(self._most_tiles)

    def _link(self, most_tiles: int) -> None:
        """Give the kernel its arrays, with room to price pools of that many tiles."""
        size, columns = len(self.graph.start), max(group.firsts[-1] for group in self._layout.groups)
        scratch = Scratch(
            answers=new_answers(1, size),
            prices=np.empty((most_tiles + self._found.tiles.shape[1]) * (TILE + 1)),
            values=np.empty(max(len(duals.used_at) for duals in self._duals)),
            least=np.zeros(columns),
            holders=np.zeros(columns),
            shifts=np.zeros(columns),
            point=np.zeros(padded(size + 1)),
            before=np.zeros(size),
            cut=np.zeros(padded(size + 1)),
            tile=np.zeros((1, size + 1, TILE)),
        )
        self._most_tiles, self._lane = most_tiles, StructList([(self._graph, self._found, scratch)])

    def begin(self, turn: Turn) -> None:
        super().begin(turn)
        graph, shared, tiles = self.graph, self._layout, [pool.tiles for pool in turn.pools]
        acting = self._bases[len(tiles) :]
        if turn.is_refitted:
            for basis in acting:
                basis.buffer[:] = 0.0
        if self._graph is None:
            nodes = map(KernelNode, shared.programs, self._bases, shared.listings, self._duals, acting)
            lists = *map(StructList, (nodes, shared.groups, tiles)), _regularised(shared.programs, turn.terms)
            by_source = graph.group_of, graph.row_of, graph.discounts, graph.outcome_counts, graph.lows, graph.highs
            self._graph = KernelGraph._make([*lists, *by_source, graph.start, graph.scales, graph.money, *shared[3:]])
            self._most_tiles = -1
        elif turn.fitted_at != self._fitted_at:  # also after iterations that a cluster ran
            self._graph = self._graph._replace(regularised=_regularised(shared.programs, turn.terms))
            self._most_tiles = -1
        self._fitted_at = turn.fitted_at
        for node, of_node in enumerate(tiles):
            self._graph.pools[node] = of_node
        if (most := max(map(len, tiles))) > self._most_tiles:
            self._link(2 * most + TILE)
        self._found.made[:], self._found.counts[:] = 0, 0
        as_policy = turn.terms or (self._age[0] >= BOUND_FIRST and self._age[0] % 2 == 0)
        self._forward = kernel.FORWARD_AS_POLICY if as_policy else kernel.FORWARD
        self._age += 1

    def _run(self, action: int, nodes: Ints, outcomes: Ints, states: Floats, gains: Floats) -> int:
        status = kernel.run(self._lane, action, nodes, outcomes, states, gains)
        if status == kernel.MISFIT:
            raise HeadraceError("A path has a node or an outcome that the graph has not, or arrays of other shapes.")
        return status

    def _known_cuts(self, node: int) -> Floats:
        in_python = [cuts for source, cuts, _ in self._fresh if source == node]
        return np.concatenate([super()._known_cuts(node), self._found.cuts[node, : self._found.made[node]], *in_python])

    def forward(self, paths: Paths) -> None:
        for row in range(len(paths.nodes)):
            self._run(self._forward, paths.nodes[row], paths.outcomes[row], paths.states[row], paths.gains[row])

    def step(self, node: int, outcome: int, state: Floats, cuts: Floats | None = None) -> tuple[Floats, float]:
        if cuts is None:
            nodes, outcomes, states, gains = self._one_step
            nodes[1], outcomes[0], states[0] = node, outcome, state
            if self._run(self._forward, nodes, outcomes, states, gains) == kernel.DONE:
                return states[1].copy(), gains[0]
        return super().step(node, outcome, state, cuts)

    def back_up(self, paths: Paths) -> None:
        """Several paths go back together, step by step, so that each step's cuts rest on all those of the next."""
        rows, steps = paths.outcomes.shape
        length = steps if rows == 1 else 1
        for first in range(steps - length, -1, -length):
            for row in range(rows):
                self._back_up_part(paths, row, first, first + length)
        self._cuts.clear()

    def _back_up_part(self, paths: Paths, row: int, first: int, stop: int) -> None:
        while True:
            nodes, states = paths.nodes[row, first : stop + 1], paths.states[row, first : stop + 1]
            outcomes, gains = paths.outcomes[row, first:stop], paths.gains[row, first:stop]
            if not (left := self._run(kernel.BACK, nodes, outcomes, states, gains)):
                return
            self._enlarge_found()
            stop = first + left

    def first_value(self) -> float:
        if self._made_by is not None:  # the kernel has not seen those cuts
            return super().first_value()
        nodes, outcomes, states, gains = self._one_step
        nodes[1], outcomes[0] = ROOT, ENDED
        status = self._run(kernel.FIRST_VALUE, nodes, outcomes, states, gains)
        return float(gains[0]) if status == kernel.DONE else math.inf

    def end(self) -> FreshCuts:
        cuts, points, _, made, counts, failed_states = self._found
        solves, pivots, failures, node, outcome = counts.tolist()
        self.counts.update(stage_solves=solves, pivots=pivots, simplex_failures=failures)
        if failures:  # HiGHS then names a stage that has no optimum
            self.solvers[node].relaxed(self._cuts[node], failed_states[None], np.array([outcome]))
        fresh = [(node, cuts[node, :count], points[node, :count]) for node, count in enumerate(made.tolist()) if count]
        return fresh + super().end()

    def _arrays(self) -> dict[str, Sequence[Any]]:
        buffers = [basis.buffer for basis in self._bases]
        return dict(zip(Duals._fields, zip(*self._duals))) | {"bases": buffers, "age": [self._age]}

    def state(self) -> Arrays:
        flat = {name: np.concatenate([array.ravel() for array in arrays]) for name, arrays in self._arrays().items()}
        return flat | super().state()

    def restore(self, state: Arrays) -> None:
        """All of it only saves work, so a state of another shape is left out."""
        super().restore(state)
        by_field, state = self._arrays(), {"tilts": np.zeros(0)} | state  # a released checkpoint has none
        if all(len(state.get(name, ())) == sum(array.size for array in arrays) for name, arrays in by_field.items()):
            for name, arrays in by_field.items():
                for array, content in zip(arrays, np.split(state[name], np.cumsum([array.size for array in arrays]))):
                    array.reshape(-1)[:] = content
