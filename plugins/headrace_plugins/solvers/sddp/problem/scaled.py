"""A problem's nodes and arcs, with its stages scaled and folded. It does not change during a run."""

from collections import Counter
from collections.abc import Callable
from functools import cached_property
from typing import cast

import numpy as np

from headrace.base.arrays import Floats, Ints
from headrace.problems.graph import ROOT, Arc
from headrace.problems.model import Problem
from headrace.scenarios import generator
from headrace_plugins.simplex.scaling import scaled_problem
from headrace_plugins.solvers.sddp.graph import Arcs, ScaledGraph
from headrace_plugins.stages.node_solver import Backend, NodeSolver
from headrace_plugins.stages.problem_solver import ProblemOpenings, ProblemSolver, stage_draws


class ScaledProblem(ScaledGraph):
    model: Problem
    stages: dict[int, ProblemOpenings]

    def __init__(self, problem: Problem, backend: Backend, seed: int) -> None:
        self.model, self.scaled, self.backend, nodes = problem, scaled_problem(problem), backend, problem.nodes
        self.start, self.scales, self.money = self.scaled.start, self.scaled.states, self.scaled.money
        self.times, self.discounts = [node.t for node in nodes[:ROOT]], np.array([n.discount for n in nodes], float)
        self.openings, self._probabilities = dict[int, ProblemOpenings](), dict[int, Floats]()  # by stage problem
        for k in dict.fromkeys(nodes[node].stage for node in problem.reachable):
            stage = self.scaled.stages[k]
            listed = stage_draws(stage, generator(seed, "openings", k))
            self.openings[k] = ProblemOpenings(stage, listed[0], backend, self.scaled.units(k))
            self._probabilities[k] = listed[1]
        self.stages = {node: self.openings[nodes[node].stage] for node in problem.reachable}
        self.connect(self._arcs())
        for node, openings in self.stages.items():
            self.lows[node] = openings.numbers.lower[:, openings.stage.after].min(axis=0)
            self.highs[node] = openings.numbers.upper[:, openings.stage.after].max(axis=0)

    def chances(self, arc: Arc) -> Floats:
        stage = self.model.nodes[arc.target].stage
        return arc.probability * (self._probabilities[stage] if arc.chances is None else arc.chances)

    def _arcs(self) -> list[Arcs]:
        nodes, found = self.model.nodes, []
        targets_of = {k: frozenset(arc.target for arc in nodes[k].arcs) for k in [*range(len(nodes) - 1), ROOT]}
        parents: dict[int, set[int]] = {}
        for source, targets in targets_of.items():
            for target in targets:
                parents.setdefault(target, set()).add(source)
        for targets in filter(None, dict.fromkeys(targets_of[node] for node in [ROOT, *self.model.reachable])):
            near = sorted(set[int]().union(*(parents[target] for target in targets)), key=lambda k: k % len(nodes))
            sources = [source for source in near if targets_of[source] <= targets]
            chances = {target: np.zeros((len(sources), len(self.stages[target].draws))) for target in sorted(targets)}
            for row, source in enumerate(sources):
                for arc in nodes[source].arcs:
                    chances[arc.target][row] += self.chances(arc)
            found.append(Arcs(sources, chances, [source for source in sources if targets_of[source] == targets]))
        return found

    @cached_property
    def possible_outcomes(self) -> dict[int, Ints]:
        """By node, along any arc that can be taken."""
        is_possible = {node: np.zeros(len(stage.draws), bool) for node, stage in self.stages.items()}
        for arc in (arc for node in [ROOT, *self.stages] for arc in self.model.nodes[node].arcs):
            is_possible[arc.target] |= self.chances(arc) > 0
        return {node: np.flatnonzero(flags) for node, flags in is_possible.items()}

    def new_solvers(
        self, counts: Counter[str], must_stop: Callable[[], bool] | None = None
    ) -> dict[int, ProblemSolver]:
        solvers = {node: stage.solver(node, counts) for node, stage in self.stages.items()}
        for solver in solvers.values():
            solver.must_stop = must_stop
        return solvers

    def decided(self, solver: NodeSolver, cuts: Floats, states: Floats, outcomes: Ints) -> Floats:
        ours = cast(ProblemSolver, solver)
        return ours.decided(cuts, states, outcomes)[0][:, ours.openings.stage.after]
