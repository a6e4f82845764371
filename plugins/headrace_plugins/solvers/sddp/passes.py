"""A lane's passes, driven from Python. Lanes share only the cuts of earlier iterations, so they can run anywhere."""

from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cached_property
from typing import Any, NamedTuple, TypeVar

import numpy as np

from headrace.base.arrays import Arrays, Floats, Ints, as_numbered, numbered
from headrace.scenarios import generator
from headrace.sddp import ENDED, ROOT, NewCuts, Paths
from headrace_plugins.simplex.curvature import Curvature
from headrace_plugins.solvers.sddp.graph import FreshCuts, ScaledGraph, relaxed_cuts
from headrace_plugins.solvers.sddp.pool import CutPool, heights, lowest
from headrace_plugins.stages.node_solver import NodeSolver

T = TypeVar("T")
GroupCuts = Callable[[int, Floats], dict[int, Floats]]  # from a node and states: cuts there, by source of its group


class Turn(NamedTuple):
    """What a lane is given for one iteration."""

    pools: Sequence[CutPool]
    seed: int
    iteration: int
    lane: int
    memory: Arrays
    terms: Mapping[int, Curvature]  # by node, for the forward passes
    fitted_at: int  # the iteration for which those were fitted; 0 before any

    @property
    def is_refitted(self) -> bool:
        return 0 < self.iteration == self.fitted_at


class _ByNode(dict[int, T]):
    """Each entry is made when it is first needed."""

    def __init__(self, make: Callable[[int], T]) -> None:
        self._make = make

    def __missing__(self, node: int) -> T:
        self[node] = self._make(node)
        return self[node]


def by_node(nodes: Ints, is_counted: np.ndarray) -> Iterator[tuple[int, Ints]]:
    """Each node that occurs, and its rows."""
    for node in dict.fromkeys(nodes[is_counted].tolist()):
        yield node, (is_counted & (nodes == node)).nonzero()[0]


class PythonPasses:
    """The `Passes` that any graph can take. Private methods work in scaled units."""

    together: int | None = None  # paths that go forward before any of them is backed up; None for them all

    def __init__(self, graph: ScaledGraph, must_stop: Callable[[], bool] | None = None) -> None:
        self.graph, self.counts, self.must_stop = graph, Counter[str](), must_stop
        self.solvers, self._terms = _ByNode(self._new_solver), dict[int, Curvature]()
        self._regularised, self._regularised_states = _ByNode(self._new_regularised), dict[int, Arrays]()

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"must_stop": None}

    def _new_solver(self, node: int) -> NodeSolver:
        solver = self.graph.stages[node].solver(node, self.counts)
        solver.must_stop = self.must_stop
        return solver

    def _new_regularised(self, node: int) -> NodeSolver:
        solver = self._new_solver(node)
        solver.regularise(self._terms[node])
        solver.restore(self._regularised_states.pop(node, {}))
        return solver

    def _acting(self, node: int) -> NodeSolver:
        return self._regularised[node] if node in self._terms else self.solvers[node]

    def begin(self, turn: Turn) -> None:
        self._terms = dict(turn.terms)
        if turn.is_refitted:
            self._regularised.clear()
            self._regularised_states = {}
        self._turn, self.iteration, self.memory = turn, turn.iteration, dict(turn.memory)
        self._cuts, self._fresh = _ByNode(self._known_cuts), FreshCuts()
        self._made_by: GroupCuts | None = None  # of the latest cuts that were made in Python
        self.doubts: set[str] = set()
        self.counts.clear()
        self.__dict__.pop("random", None)
        for solver in (*self.solvers.values(), *self._regularised.values()):
            solver.forget_highs()

    def _known_cuts(self, node: int) -> Floats:
        return self._turn.pools[node].rows()

    @cached_property
    def random(self) -> np.random.Generator:
        return generator(self._turn.seed, "sddp lane", self.iteration, self._turn.lane)

    def cuts(self, node: int) -> Floats:
        return self.graph.true_cuts(self._cuts[node])

    def can_follow(self, paths: Paths) -> bool:
        """Not on a lattice before its first back-up, since there are no cuts to decide by."""
        node = int(paths.nodes[0, 1])
        return self.iteration > 0 or node not in self.graph.stages or len(self._cuts[node]) > 0

    def _advance(
        self, node: int, states: Floats, outcomes: Ints, cuts: Floats, solver: NodeSolver
    ) -> tuple[Floats, Floats]:
        """The states after, and the gains."""
        found = solver.relaxed(cuts, states, outcomes)
        return found.after, heights(found.cuts, states) - heights(found.mixes, found.after)

    def forward(self, paths: Paths) -> None:
        self.follow(paths, self._cuts)

    def follow(self, paths: Paths, cuts_of: Mapping[int, Floats]) -> None:
        scales, money = self.graph.scales, self.graph.money
        for step, outcomes in enumerate(paths.outcomes.T):
            paths.states[:, step + 1] = paths.states[:, step]
            for node, rows in by_node(paths.nodes[:, step + 1], outcomes != ENDED):
                self.graph.check_outcomes(node, outcomes[rows])
                if len(cuts := cuts_of[node]):
                    before = paths.states[rows, step] / scales
                    after, gains = self._advance(node, before, outcomes[rows], cuts, self._acting(node))
                    paths.states[rows, step + 1], paths.gains[rows, step] = after * scales, gains * money

    def step(self, node: int, outcome: int, state: Floats, cuts: Floats | None = None) -> tuple[Floats, float]:
        graph = self.graph
        graph.check_outcomes(node, np.array([outcome]))
        if cuts is None:
            scaled, solver = self._cuts[node], self._acting(node)
        else:  # a basis keeps its cuts, and these may be false
            scaled, solver = graph.scaled_cuts(graph.checked_cuts(cuts)), self._new_solver(node)
        after, gains = self._advance(
            node, np.reshape(state, (1, len(graph.start))) / graph.scales, np.array([outcome]), scaled, solver
        )
        return after[0] * graph.scales, float(gains[0] * graph.money)

    def relaxed_cuts(self, node: int, states: Floats, outcomes: Ints) -> NewCuts:
        self.graph.check_outcomes(node, outcomes)
        states = np.broadcast_to(states, (len(outcomes), len(self.graph.start)))
        found = relaxed_cuts(self.solvers, self._cuts)(node, states / self.graph.scales, outcomes)
        return NewCuts(self.graph.true_cuts(found), None)

    def back_up(self, paths: Paths) -> None:
        self._back_up_paths(paths, self._cuts_at)

    def back_up_with(self, paths: Paths, make: Callable[[int, Floats, Ints], NewCuts]) -> None:
        def scaled(node: int, states: Floats, outcomes: Ints) -> Floats:
            rows, doubt = make(node, states * self.graph.scales, outcomes)
            if doubt is not None:
                self.doubts.add(doubt)
            return self.graph.scaled_cuts(self.graph.checked_cuts(rows, len(states)))

        self._back_up_paths(paths, lambda node, points: self.graph.back_up(scaled, node, points))

    def _cuts_at(self, node: int, points: Floats) -> dict[int, Floats]:
        return self.graph.back_up(relaxed_cuts(self.solvers, self._cuts), node, points)

    def _back_up_paths(self, paths: Paths, cuts_at: GroupCuts) -> None:
        self._made_by = cuts_at
        groups, states = self.graph.group_of[paths.nodes], paths.states / self.graph.scales
        for step in reversed(range(paths.outcomes.shape[1])):
            for group, rows in by_node(groups[:, step], (paths.outcomes[:, step] != ENDED) & (groups[:, step] >= 0)):
                if self.graph.groups[group].sources != [ROOT]:
                    self.back_up_at(paths.nodes[rows[0], step], states[rows, step], cuts_at)

    def back_up_at(self, node: int, states: Floats, cuts_at: GroupCuts | None = None) -> None:
        points = np.array(list({state.tobytes(): state for state in states}.values()))
        for source, fresh in (cuts_at or self._cuts_at)(node, points).items():
            if source != ROOT:
                self._cuts[source] = np.concatenate([self._cuts[source], fresh])
                self._fresh.append((source, fresh, points))

    def first_value(self) -> float:
        """Of the root, with every outcome solved against this lane's cuts; infinite if it could not be had."""
        start = self.graph.start[None]
        return float(lowest((self._made_by or self._cuts_at)(ROOT, start)[ROOT], start)[0])

    def end(self) -> FreshCuts:
        """The cuts that it has made in this iteration."""
        del self._turn, self._cuts, self._made_by
        return self._fresh

    def state(self) -> Arrays:
        plain = {node: solver.state() for node, solver in self.solvers.items()}
        regularised = {node: solver.state() for node, solver in self._regularised.items()}
        return as_numbered("solver", plain) | as_numbered("regularised", self._regularised_states | regularised)

    def restore(self, state: Arrays) -> None:
        for node, of_solver in numbered("solver", state).items():
            self.solvers[node].restore(of_solver)
        self._regularised.clear()
        self._regularised_states = numbered("regularised", state)


class WholePasses(PythonPasses):
    """Its forward steps keep their whole numbers. Their gains are not the relaxation's, and are left out."""

    def _advance(
        self, node: int, states: Floats, outcomes: Ints, cuts: Floats, solver: NodeSolver
    ) -> tuple[Floats, Floats]:
        return self.graph.decided(solver, cuts, states, outcomes), np.full(len(states), np.nan)
