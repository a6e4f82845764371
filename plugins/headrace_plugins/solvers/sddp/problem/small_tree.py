"""Nested Benders: each iteration follows every branch of a small tree, until the policy earns the bound."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from headrace.base.arrays import Floats, Ints
from headrace.core.interfaces import Solution
from headrace.core.status import Status
from headrace.core.stopping import Stall
from headrace.problems.tree import Walk, tree_size, walk_tree
from headrace_plugins.solvers.sddp.graph import UNPROVEN
from headrace_plugins.solvers.sddp.passes import PythonPasses
from headrace_plugins.solvers.sddp.pool import lowest
from headrace_plugins.solvers.sddp.problem.graph import ProblemGraph
from headrace_plugins.solvers.sddp.stopping import SHORTFALL
from headrace_plugins.solvers.sddp.training import Trainer
from headrace_plugins.stages.node_solver import OutOfTime

SMALL_TREE = 20_000  # stage problems of our simplex
FEWER_BY_HIGHS, FEWER_WITH_INTEGERS = 15, 60  # times
CLOSED = 1e-8  # of the bound: a policy that comes this near it on the whole tree is optimal
CONTRADICTS = 1e-6  # and one that passes it by so much shows it to be false
TREE_SHARE = 0.3  # of a time limit; if one iteration on the whole tree takes longer, scenarios are drawn instead
FUTILE = 3  # iterations that end with the same two figures
WHOLE_WALKS = 4  # iterations that follow the whole numbers, once the relaxation is solved


def is_small(graph: ProblemGraph) -> bool:
    if graph.has_integers:
        return FEWER_WITH_INTEGERS * tree_size(graph.model) <= SMALL_TREE
    is_folded = all(stage.folded for stage in graph.openings.values())
    return (1 if is_folded else FEWER_BY_HIGHS) * tree_size(graph.model) <= SMALL_TREE


class NestedBenders:
    """What it must remember is written to the trainer's memory only as an iteration ends, so it resumes exactly."""

    def __init__(self, trainer: Trainer, graph: ProblemGraph, stall: Stall, gap: float | None) -> None:
        self.trainer, self.graph, self.stall, self.gap = trainer, graph, stall, gap or 0.0
        self.seen = list(map(tuple, trainer.memory.get("seen", ())))  # the bound and the policy's value, by iteration
        self.whole_walks = int(trainer.memory.get("whole_walks", 0))
        if trainer.memory.get("by_highs"):
            self._take_more_care()

    def solve(self) -> Solution | None:
        """None if the tree turns out too large for the time limit. The `policy_value` among its figures is exact."""
        trainer, problem, figures = self.trainer, self.graph.model, {}
        try:
            status, value = self._iterate()
            figures["policy_value"] = problem.sign * value
        except OutOfTime:
            if not trainer.iterations:
                trainer.may_save = not trainer.context.interrupted()
                return None
            status = "interrupted" if trainer.context.interrupted() else "time_limit"
        by_highs = f" HiGHS solved them, since {reason}." if (reason := self.graph.why_highs()) else ""
        engine = f"The tree has only {tree_size(problem):,.0f} stage problems, so each iteration followed every branch."
        found, policy = trainer.solution(status, engine + by_highs), self.graph.policy(trainer.pools)
        return replace(
            found, policy=replace(policy, anchor=problem.graph.start), diagnostics=found.diagnostics | figures
        )

    def _iterate(self) -> tuple[Status, float]:
        """Also returns what the policy gains."""
        trainer, relax = self.trainer, not self.whole_walks
        while True:
            must_stop = partial(trainer.must_stop, 1.0 if trainer.iterations else TREE_SHARE)
            walk = self._walk(relax, must_stop)
            is_futile = self.seen.count((trainer.bound, walk.value)) >= FUTILE
            if relax and is_futile and self._take_more_care():  # the simplex's tolerances hide what is left
                self.seen, is_futile = [], False
            status, is_closed = trainer.limit_reached(), self._is_closed(walk)
            if is_futile or trainer.bound - walk.value <= SHORTFALL * self.stall.tolerance * abs(trainer.bound):
                status = status or ("stalled" if self.stall.holds(trainer.iterations) else None)
            if relax and self.graph.has_integers and (is_closed or status):
                relax = False
            elif is_closed or status or self.whole_walks == WHOLE_WALKS:
                return "converged" if is_closed else status or "stalled", walk.value
            else:
                self._back_up(walk, relax, must_stop)

    def _walk(self, relax: bool, must_stop: Callable[[], bool]) -> Walk:
        """The policy as it stands, down every branch."""
        graph, pools = self.graph, self.trainer.pools
        solvers = graph.new_solvers(self.trainer.counts, must_stop)

        def step(node: int, states: Floats, outcomes: Ints) -> tuple[Floats, Floats]:
            openings, before = graph.stages[node], states / graph.scales
            columns, _ = solvers[node].decided(pools[node].rows(), before, outcomes, graph.start, relax)
            return columns[:, openings.stage.after] * graph.scales, graph.money * openings.gains(columns, outcomes)

        return walk_tree(
            graph.model, step, lambda node, left: graph.money * lowest(pools[node].rows(), left / graph.scales)
        )

    def _back_up(self, walk: Walk, relax: bool, must_stop: Callable[[], bool]) -> None:
        """One iteration, with a cut at every state of the walk."""
        trainer, graph, passes = self.trainer, self.graph, PythonPasses(self.graph, must_stop)
        passes.begin(trainer.turn())
        by_group: dict[int, list[int]] = {}
        for node in filter(graph.leads_on, reversed(graph.model.reachable)):
            by_group.setdefault(graph.group_of[node], []).append(node)
        for nodes in by_group.values():
            passes.back_up_at(nodes[0], np.concatenate([walk.left[node] for node in nodes[::-1]]) / graph.scales)
        value = passes.first_value()
        trainer.add_cuts(passes.end())
        trainer.counts.update(passes.counts)
        self.seen.append((trainer.bound, walk.value))
        self.whole_walks += not relax
        trainer.memory |= {"seen": np.array(self.seen), "whole_walks": np.array(self.whole_walks)}
        trainer.memory["by_highs"] = np.array(graph is not trainer.graph)
        trainer.record(value)

    def _take_more_care(self) -> bool:
        """Give every stage to HiGHS, whose answers are refined. False if it has them already."""
        if not any(stage.folded for stage in self.graph.openings.values()):
            return False
        self.graph = ProblemGraph(self.graph.model, "highs", self.trainer.context.seed)
        for stage in self.graph.openings.values():
            stage.why_highs = "our simplex's tolerances hid what was left of the gap"
        return True

    def _is_closed(self, walk: Walk) -> bool:
        bound, money = self.trainer.bound, self.graph.money
        if walk.value - bound > CONTRADICTS * max(walk.size, abs(walk.value), 1e-3 * money):
            self.trainer.counts[UNPROVEN] += 1
        return bound - walk.value <= walk.margin(max(CLOSED, self.gap), money)
