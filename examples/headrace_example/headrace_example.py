"""Six plugins. A dataclass's fields are its config: `solver=scan solver.highest=3 information=dry_spell`."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from headrace import (
    Context,
    Coordinator,
    InformationProcess,
    InformationTable,
    Model,
    Observable,
    Outcome,
    Proof,
    Rule,
    Search,
    Solution,
    Solver,
)
from headrace.capabilities import Decomposable, Separable, require
from headrace.interfaces import Status
from headrace.problems import ROOT, Problem
from headrace.scenarios import generator
from headrace.sddp import ForwardPass, Passes, Paths, Stopping, Training
from headrace_plugins.solvers.cuts import CutPolicy, StageSolver
from headrace_plugins.solvers.policies import SeparablePolicy


@dataclass
class Scan(Solver):
    """Try multiples of the model's own guess at the multipliers. Any multipliers prove a bound: keep the lowest."""

    uses_information: ClassVar[bool] = True
    highest: float = 1.5
    trials: int = 16

    def solve(self, model: Model, context: Context) -> Solution:
        decomposable: Decomposable = require(model, "solver=scan", Decomposable, Separable)
        information = context.information.build(model) if context.information else InformationTable.constant(model)
        parts = decomposable.decompose(information)
        guess = np.repeat(parts.guess, information.sizes, axis=0)
        best = parts.evaluate(guess, context.workers)
        for factor in np.linspace(0, self.highest, self.trials):
            best = min(best, parts.evaluate(factor * guess, context.workers), key=lambda point: point.bound)
            context.record(best.bound, self.trials)
            if status := context.stop_reason(self):
                break
        return Solution(SeparablePolicy(information, best.values), status or "iteration_limit", best.bound, "upper")


@dataclass
class DrySpell(InformationProcess):
    """How many stages in a row have been drier than their mean."""

    longest: int = 3

    def build(self, model: Observable) -> InformationTable:
        def h(t: int, spell: int, outcome: Outcome) -> int:
            dry = outcome.supply < model.probabilities(t) @ model.signals(t).supply
            return min(spell + 1, self.longest) if dry else 0

        return Rule(h).build(model)


@dataclass
class TargetLevel(Coordinator):
    """Polyak's step toward a level below the best value. The level rises when it is not reached.

    Use it as `solver=dadp solver.coordinator=target_level`.
    """

    patience: int = 10  # iterations without progress

    def minimise(self, search: Search) -> None:
        point, best, depth, waited = search.best(), np.inf, search.first_step, 0
        while True:
            value, gradient = search.dual(point)
            search.log(depth=depth)
            waited = 0 if value < best - depth / 2 else waited + 1
            best, depth = min(best, value), depth * (1.5 if not waited else 1.0)
            point = point - (value - best + depth) / max(float(gradient @ gradient), 1e-30) * gradient
            if waited >= self.patience:
                point, depth, waited = search.best(), depth / 2, 0


@dataclass
class Regularised(ForwardPass):
    """Each step pays for its largest move from the states that its stage last left (after Asamov and Powell, 2018).

    Use it as `solver=sddpc solver.forward=regularised solver.forward_settings.weight=0.3`.
    """

    weight: float = 0.1  # of a state's mean slope: the first price of moving it
    decay: float = 0.8  # of that price, in each iteration

    def follow(self, passes: Passes, paths: Paths) -> None:
        for row, step, node, outcome in paths.steps():
            cuts, key = None, f"stage {passes.graph.times[node]}"
            if key in passes.memory:
                own = passes.cuts(node)
                prices = np.diag(self.weight * self.decay**passes.iteration * np.abs(own[:, :-1]).mean(axis=0))
                moves = np.column_stack([prices, -prices @ passes.memory[key]])
                cuts = (own[:, None] + np.vstack([moves, -moves])).reshape(-1, own.shape[1])
            passes.memory[key], paths.gains[row, step] = passes.step(node, outcome, paths.states[row, step], cuts)
            paths.states[row, step + 1] = passes.memory[key]


@dataclass
class SlowPace(Stopping):
    """Stop once the later half of the iterations has moved the bound by less than a share of it.

    Use it as `solver=sddpc solver.stopping=slow_pace`.
    """

    share: float = 0.01

    def reason(self, training: Training) -> Status | None:
        log = training.iterations
        halfway, last = log[len(log) // 2 - 1].bound or 0.0, log[-1].bound or 0.0
        if len(log) > max(10, training.warm_up) and abs(last - halfway) <= self.share * abs(last):
            return "stalled"
        return None


@dataclass
class OnePath(Solver[Problem]):
    """SDDP as in the textbooks, for declared problems and networks: one path an iteration, and every cut kept."""

    handles: ClassVar[frozenset[str]] = frozenset({"continuous states", "regimes", "discount"})
    iterations: int | None = 50

    def solve(self, problem: Problem, context: Context) -> Solution:
        require(problem, "solver=one_path", Problem)
        stages, random, bound = StageSolver(problem), generator(context.seed, "one path"), np.inf
        cuts = stages.first_cuts()
        while True:
            node, state, visited = ROOT, problem.graph.start, []
            while arcs := problem.nodes[node].arcs:
                visited.append((node, state))
                arc = arcs[random.choice(len(arcs), p=[arc.probability for arc in arcs])]
                outcome = random.choice(len(problem.chances(arc)), p=problem.chances(arc) / arc.probability)
                node = arc.target
                state = stages.solve(node, cuts[node], state, np.array([outcome])).after[0]
            for node, state in reversed(visited):
                cut = np.zeros(len(state) + 1)
                for arc in problem.nodes[node].arcs:
                    chances = problem.chances(arc)
                    found = stages.solve(arc.target, cuts[arc.target], state, np.flatnonzero(chances))
                    cut += problem.nodes[node].discount * chances[chances > 0] @ found.cuts
                if node != ROOT:
                    cuts[node] = np.vstack([cuts[node], cut])
            bound = min(bound, cut @ np.append(state, 1.0))  # the root came last
            context.record(problem.sign * bound, self.iterations)
            if status := context.stop_reason(self):
                proof = Proof.limit(problem.sense, problem.sign * bound, "every cut is valid").doubted(stages.doubt)
                return Solution.of(CutPolicy(cuts), status, proof)
