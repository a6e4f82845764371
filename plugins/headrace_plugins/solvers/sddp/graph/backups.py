"""A problem as SDDP sees it, and the one step that makes cuts."""

from typing import Any, NamedTuple

import numpy as np

from headrace.base.arrays import Floats, Ints
from headrace.problems.graph import ROOT, Arc, picked
from headrace.problems.model import Problem
from headrace.problems.stage import StageProblem
from headrace.problems.tree import risk_weights
from headrace.scenarios import generator, hypercube
from headrace_plugins.simplex.scaling import scaled_problem
from headrace_plugins.solvers.sddp.compiled.batch import Arcs, Layout, layout
from headrace_plugins.stages.node_solver import NodeSolver, Openings

SAMPLED_OUTCOMES = 100  # stand for those of a stage that has too many to list


class Backup(NamedTuple):
    """Some nodes and their outcomes, and every node whose arcs lead to those alone."""

    targets: list[tuple[int, Ints]]
    sources: list[int]
    chances: Floats  # (sources, the targets' outcomes in turn)
    nodes: Ints  # for each of those columns
    outcomes: Ints


def _sampled(stage: StageProblem, random: np.random.Generator) -> tuple[Floats, Floats]:
    uniform = hypercube(random, SAMPLED_OUTCOMES, len(stage.noises))
    picks = np.array([picked(noise.probabilities, row) for noise, row in zip(stage.noises, uniform)])
    return stage.draws_of(picks), np.full(SAMPLED_OUTCOMES, 1 / SAMPLED_OUTCOMES)


class ScaledGraph:
    """It does not change during a run."""

    def __init__(self, problem: Problem, backend: str, seed: int) -> None:
        self.problem, self.scaled, self.backend = problem, scaled_problem(problem), backend
        self.openings: dict[int, Openings] = {}
        self._probabilities: dict[int, Floats] = {}
        for k in dict.fromkeys(problem.nodes[node].stage for node in problem.reachable):
            stage = self.scaled.stages[k]
            draws, self._probabilities[k] = (
                stage.outcomes if stage.is_listed else _sampled(stage, generator(seed, "openings", k))
            )
            self.openings[k] = Openings(stage, draws, backend, self.scaled.units(k))
        self._targets = [frozenset(arc.target for arc in node.arcs) for node in problem.nodes]
        parents: dict[int, list[int]] = {}
        for source, targets in enumerate(self._targets):
            for target in targets:
                parents.setdefault(target, []).append(source)
        self.backups = {
            targets: self._backup(targets, {source for target in targets for source in parents[target]})
            for targets in {self._targets[node] for node in [ROOT, *problem.reachable]}
            if targets
        }
        self._is_possible: dict[int, Any] = dict.fromkeys(problem.reachable, False)
        for arc in (arc for node in [ROOT, *problem.reachable] for arc in problem.nodes[node].arcs):
            self._is_possible[arc.target] |= self.chances(arc) > 0

    def chances(self, arc: Arc) -> Floats:
        stage = self.problem.nodes[arc.target].stage
        return arc.probability * (self._probabilities[stage] if arc.chances is None else arc.chances)

    def _backup(self, targets: frozenset[int], parents: set[int]) -> Backup:
        nodes, sources = self.problem.nodes, [source for source in sorted(parents) if self._targets[source] <= targets]
        listed, blocks = [], []
        for target in sorted(targets):
            ranks = self.openings[nodes[target].stage].ranks
            block = np.zeros((len(sources), len(ranks)))
            for row, source in zip(block, sources):
                row += sum(self.chances(arc) for arc in nodes[source].arcs if arc.target == target)
            outcomes = np.argsort(ranks)
            listed.append((target, outcomes[block[:, outcomes].any(axis=0)]))
            blocks.append(block[:, listed[-1][1]])
        sources = [ROOT if source == len(nodes) - 1 else source for source in sources]
        by_column = np.repeat(sorted(targets), [len(outcomes) for _, outcomes in listed])
        return Backup(
            listed, sources, np.hstack(blocks), by_column, np.concatenate([outcomes for _, outcomes in listed])
        )

    def targets_of(self, node: int) -> frozenset[int]:
        return self._targets[node]

    def possible_outcomes(self, node: int) -> Ints:
        """Along any arc that can be taken."""
        return np.flatnonzero(self._is_possible[node])

    def layout(self) -> Layout:
        """For compiled passes. A node that is never reached is never solved, so any stage may stand for its own."""
        nodes, root, arcs = self.problem.nodes, len(self.problem.nodes) - 1, []
        spare = next(iter(self.openings.values()))
        by_node = [self.openings.get(node.stage, spare) for node in nodes[:root]]
        for targets, backup in self.backups.items():
            chances = {
                target: np.zeros((len(backup.sources), len(by_node[target].draws))) for target, _ in backup.targets
            }
            for target, outcomes in backup.targets:
                chances[target][:, outcomes] = backup.chances[:, backup.nodes == target]
            sources = [source % len(nodes) for source in backup.sources]
            arcs.append(Arcs(sources, chances, [source for source in sources if self._targets[source] == targets]))
        folded: list[Any] = [openings.folded for openings in by_node]
        orders, discounts = (
            [np.argsort(openings.ranks) for openings in by_node],
            np.array([n.discount for n in nodes], float),
        )
        return layout(
            [f.program for f in folded], orders, [f.besides for f in folded], arcs, discounts, self.scaled.start
        )

    def new_solvers(self) -> dict[int, NodeSolver]:
        return {
            node: NodeSolver(node, self.openings[self.problem.nodes[node].stage]) for node in self.problem.reachable
        }

    def back_up(
        self, solvers: dict[int, NodeSolver], cuts: dict[int, Floats], targets: frozenset[int], points: Floats
    ) -> dict[int, Floats]:
        """A cut at each point, for each node whose arcs lead only among the targets. One solve serves them all."""
        backup, count, solved = self.backups[targets], len(points), []
        for target, outcomes in backup.targets:
            # Each point goes through the outcomes the other way round, so that consecutive cases are alike.
            order = np.tile(outcomes, (count, 1))
            order[1::2] = outcomes[::-1]
            found = solvers[target].relaxed(cuts[target], points.repeat(len(outcomes), axis=0), order.ravel())
            solvers[target].counts["unproven_cuts"] += int((~found.is_proven).sum())
            solved.append(found.cuts.reshape(count, len(outcomes), -1))
            solved[-1][1::2] = solved[-1][1::2, ::-1]
        by_outcome, made = np.concatenate(solved, axis=1), {}
        for source, chances in zip(backup.sources, backup.chances):
            if self.problem.graph.risk is None:
                mean = chances @ by_outcome
            else:
                possible = by_outcome[:, chances > 0]
                totals = (possible[:, :, :-1] * points[:, None]).sum(axis=2) + possible[:, :, -1]
                mean = (risk_weights(self.problem, totals, chances[chances > 0])[:, :, None] * possible).sum(axis=1)
            made[source] = self.problem.nodes[source].discount * mean
        return made


def lowest(cuts: Floats, states: Floats) -> Floats:
    """What the cuts make of each state."""
    return (states @ cuts[:, :-1].T + cuts[:, -1]).min(axis=1)
