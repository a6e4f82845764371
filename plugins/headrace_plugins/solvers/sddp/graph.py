"""Any model as a graph of nodes, in scaled units, and the one step that makes cuts on it.

With the states x that a node leaves, what follows it is worth

    F(x) = discount * risk over its successors of (the best of: the successor's gain + its F)
"""

from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from headrace.base.arrays import Arrays, Floats, Ints, read_only
from headrace.base.errors import HeadraceError
from headrace.core.interfaces import PolicyBase
from headrace.core.model import ModelBase
from headrace.jit.compiling import kernel
from headrace.sddp import ENDED, ROOT, Paths, Successors
from headrace_plugins.simplex.curvature import Curvature
from headrace_plugins.solvers.sddp.faint import drop_from_each
from headrace_plugins.solvers.sddp.pool import CutPool, heights
from headrace_plugins.stages.node_solver import NodeSolver, Openings

CaseCuts = Callable[[int, Floats, Ints], Floats]  # from a node, states and outcomes: a cut for each case
FreshCuts = list[tuple[int, Floats, Floats]]  # a node, its new cuts, and the states that they were made at
UNPROVEN = "unproven_cuts"  # among the counts: those that HiGHS's duals did not prove


class Arcs(NamedTuple):
    """Some nodes, and every source whose arcs lead to those alone. One solve then serves all the sources."""

    sources: list[int]
    chances: dict[int, Floats]  # by target: (sources, its outcomes)
    followed_by: list[int]  # the sources whose paths go on by these arcs


class Group(NamedTuple):
    """`Arcs` with a column for each target and possible outcome, in the order of solving them."""

    sources: list[int]
    targets: list[tuple[int, Ints]]  # each with its outcomes
    chances: Floats  # (sources, columns)


@kernel
def _walk(firsts: Ints, ways: Successors, uniform: Floats, nodes: Ints, outcomes: Ints) -> None:
    """At each step, take the first way at which the chances so far pass `uniform` times their total.

    Node n has the ways `firsts[n]:firsts[n + 1]`, and the root the last ones. `nodes` is (paths, steps + 1).
    """
    for path in range(len(nodes)):
        for step in range(len(uniform)):
            source, total = nodes[path, step] % (len(firsts) - 1), 0.0
            nodes[path, step + 1], outcomes[path, step] = nodes[path, step], ENDED
            for way in range(firsts[source], firsts[source + 1]):
                total += ways.chances[way]
            left = uniform[step, path] * total
            for way in range(firsts[source], firsts[source + 1]):
                nodes[path, step + 1], outcomes[path, step] = ways.nodes[way], ways.outcomes[way]
                left -= ways.chances[way]
                if left < 0.0:
                    break


class ScaledGraph:
    """Arrays by source have an entry for each node, and then the root's. A scaled figure times its scale is true."""

    model: ModelBase
    times: Sequence[int]
    stages: Mapping[int, Openings]  # by node, for those that can be reached
    discounts: Floats  # by source
    start: Floats
    scales: Floats  # of the states
    money: float  # its scale

    def connect(self, arcs: Sequence[Arcs]) -> None:
        self.highs = np.full((len(self.discounts), len(self.start)), np.inf)  # of the states that each source leaves
        self.lows = -self.highs
        self.groups, (self.group_of, self.row_of) = list[Group](), np.full((2, len(self.discounts)), -1)
        self._successors = [Successors(np.zeros(0, np.int64), np.zeros(0, np.int64), np.zeros(0))] * len(self.discounts)
        for number, (sources, by_target, followed_by) in enumerate(arcs):
            orders = {target: self.stages[target].order for target in by_target}
            targets = [(node, order[by_target[node][:, order].any(axis=0)]) for node, order in orders.items()]
            chances = np.hstack([by_target[node][:, outcomes] for node, outcomes in targets])
            self.groups.append(Group(sources, targets, chances))
            nodes = np.repeat(list(by_target), [len(outcomes) for _, outcomes in targets])
            outcomes = np.concatenate([outcomes for _, outcomes in targets])
            for source in followed_by:
                self.group_of[source], self.row_of[source] = number, (row := sources.index(source))
                is_possible = chances[row] > 0
                self._successors[source] = Successors(
                    nodes[is_possible], outcomes[is_possible], chances[row, is_possible]
                )
        self._firsts = np.cumsum([0, *(len(ways.nodes) for ways in self._successors)])
        self._ways = Successors._make(map(np.concatenate, zip(*self._successors)))
        self.outcome_counts = np.zeros(len(self.discounts), np.int64)
        self.outcome_counts[list(self.stages)] = [len(stage.order) for stage in self.stages.values()]

    def successors(self, node: int) -> Successors:
        return Successors._make(map(read_only, self._successors[node]))

    def leads_on(self, node: int) -> bool:
        return bool(self.group_of[node] >= 0)

    def walk(self, starts: Ints, uniform: Floats) -> tuple[Ints, Ints]:
        if np.ndim(uniform) != 2 or uniform.shape[1] != len(starts):
            raise ValueError(f"the draws must be (steps, {len(starts)} paths), and are {np.shape(uniform)}")
        nodes, outcomes = np.empty((len(starts), len(uniform) + 1), np.int64), np.empty(uniform.shape[::-1], np.int64)
        nodes[:, 0] = starts
        _walk(self._firsts, self._ways, np.ascontiguousarray(uniform, float), nodes, outcomes)
        return nodes[:, 1:], outcomes

    def paths(self, starts: Ints, states: Floats, nodes: Ints, outcomes: Ints) -> Paths:
        """From these nodes and true states, along those drawn. Until they are followed, they stay at those states."""
        outcomes = np.array(outcomes, np.int64, order="C")
        visited = np.column_stack([starts, nodes]).astype(np.int64, order="C")
        gains = np.where(outcomes == ENDED, 0.0, np.nan)
        return Paths(visited, outcomes, states[:, None].repeat(visited.shape[1], axis=1), gains)

    def paths_from_start(self, uniform: Floats) -> Paths:
        starts, states = np.full(uniform.shape[1], ROOT), np.tile(self.start * self.scales, (uniform.shape[1], 1))
        return self.paths(starts, states, *self.walk(starts, uniform))

    def weights(self, paths: Paths) -> Floats:
        """What a gain in each step is worth where its path starts."""
        return self.discounts[paths.nodes[:, :-1]].cumprod(axis=1)

    def totals(self, paths: Paths) -> Floats:
        return np.asarray((self.weights(paths) * paths.gains).sum(axis=1))

    def true_cuts(self, cuts: Floats) -> Floats:
        return self.money * cuts / np.append(self.scales, 1.0)

    def scaled_cuts(self, cuts: Floats) -> Floats:
        return cuts * np.append(self.scales, 1.0) / self.money

    def check_outcomes(self, node: int, outcomes: Ints) -> None:
        """A plugin may have chosen them, and kernels check no index."""
        if node not in self.stages:
            raise HeadraceError(f"{node} is not a node that {self.model.name} can reach.")
        if wrong := [outcome for outcome in outcomes.tolist() if not 0 <= outcome < self.outcome_counts[node]]:
            raise HeadraceError(f"Node {node} has the outcomes 0 to {self.outcome_counts[node] - 1}, not {wrong[0]}.")

    def checked_cuts(self, cuts: Floats, count: int | None = None) -> Floats:
        cuts, width = np.array(cuts, float, ndmin=2), len(self.start) + 1
        if cuts.shape != (count or max(1, len(cuts)), width) or not np.isfinite(cuts).all():
            raise HeadraceError(f"Cuts must be ({count or 'rows'}, {width}) finite numbers. These are {cuts.shape}.")
        return cuts

    def back_up(self, cuts_of: CaseCuts, node: int, points: Floats) -> dict[int, Floats]:
        """A cut at each point, for the node and for every other source of its group."""
        group, risk, solved = self.groups[self.group_of[node]], self.model.outlook.risk, []
        for target, outcomes in group.targets:
            # Each point goes through the outcomes the other way round, so that consecutive cases are alike.
            order = np.tile(outcomes, (len(points), 1))
            order[1::2] = outcomes[::-1]
            found = cuts_of(target, points.repeat(len(outcomes), axis=0), order.ravel()).reshape(*order.shape, -1)
            found[1::2] = found[1::2, ::-1]
            solved.append(found)
        by_column, made = np.concatenate(solved, axis=1), {}
        for source, chances in zip(group.sources, group.chances):
            if risk is None:
                mean = chances @ by_column
            else:
                possible = by_column[:, chances > 0]
                weights = risk.weights(heights(possible, points[:, None]), chances[chances > 0])
                mean = (weights[:, :, None] * possible).sum(axis=1)
            made[source] = self.discounts[source] * mean
            drop_from_each(made[source], self.lows[source], self.highs[source])
        return made

    def decided(self, solver: NodeSolver, cuts: Floats, states: Floats, outcomes: Ints) -> Floats:
        """The states that the best decisions leave, with any whole numbers kept."""
        return solver.relaxed(cuts, states, outcomes).after

    def why_highs(self) -> str | None:
        """If our simplex does not take every stage."""
        return next((stage.why_highs for stage in self.stages.values() if stage.why_highs), None)

    def why_not_compiled(self) -> str | None:
        """What keeps the passes in Python, if anything does."""
        if reason := self.why_highs():
            return f"HiGHS, since {reason}"
        if self.model.outlook.risk is not None:
            return "our simplex, called from Python, since a measure of risk weighs the outcomes"
        if len({stage.program and stage.program.is_sparse for stage in self.stages.values()}) > 1:
            return "our simplex, called from Python, since only some of the stages are large"
        return None


class TrainedGraph(ScaledGraph, ABC):
    """What a kind of model tells the trainer, beyond its nodes."""

    cycle: float  # the discount over all the stages, if they repeat
    work: int  # of one path, forward and back, by which the usual number of iterations is set
    constant = 0.0  # what the cuts leave out of the bound
    has_integers = False
    is_large = False  # whether a stage takes so long to solve that cuts from the mean outcomes pay
    regularised_from: int  # states; with fewer, regularising does not pay
    last_refit = 0  # if the stages are a linearisation: the iteration before which it last moves

    @abstractmethod
    def first_cuts(self, counts: Counter[str]) -> dict[int, Floats]:
        """By node: valid cuts to start from."""

    @abstractmethod
    def policy(self, pools: Sequence[CutPool], terms: Mapping[int, Curvature] = {}) -> PolicyBase:
        """`terms` are those that regularise the forward passes, by node."""

    @abstractmethod
    def doubt(self, counts: Counter[str]) -> str | None:
        """Why valid cuts on this graph prove nothing of the model, if they do not."""

    def diagnostics(self) -> dict[str, float]:
        return {}

    def remarks(self, counts: Counter[str]) -> list[str]:
        return []

    def refit(self, iteration: int, pools: Sequence[CutPool], bound: float) -> bool:
        """Before an iteration: fit the stages to the paths so far. True if they have changed."""
        return False

    def observe(self, paths: Paths, iteration: int, has_failed: bool) -> bool:
        """After it, and told whether the simplex failed in it. True if the stages have changed."""
        return False

    def shortfall(
        self, pools: Sequence[CutPool], random: np.random.Generator, counts: Counter[str], must_stop: Callable[[], bool]
    ) -> tuple[float, FreshCuts]:
        """By how much the policy of these cuts may miss their bound, and cuts at the states that it goes to."""
        return 0.0, []

    def first_error(self, pools: Sequence[CutPool]) -> float:
        return 0.0

    def state(self) -> Arrays:
        return {}


def relaxed_cuts(solvers: Mapping[int, NodeSolver], cuts: Mapping[int, Floats]) -> CaseCuts:
    def solve(node: int, states: Floats, outcomes: Ints) -> Floats:
        found = solvers[node].relaxed(cuts[node], states, outcomes)
        solvers[node].counts[UNPROVEN] += len(states) - int(np.count_nonzero(found.is_proven))
        return found.cuts

    return solve
