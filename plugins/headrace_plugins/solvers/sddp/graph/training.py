"""The state of an SDDP run on a graph: its cuts, its batches' solvers, and the trajectories that it goes on from."""

from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from headrace.base.arrays import Arrays, Floats, Ints
from headrace.core.context import Context
from headrace.problems.graph import ROOT
from headrace.problems.tree import Walk, tree_size, walk_tree
from headrace.scenarios import generator, hypercube
from headrace_plugins.simplex.programs import tiled
from headrace_plugins.solvers.sddp.compiled.batches import Batches, timed
from headrace_plugins.solvers.sddp.cuts import CutPool
from headrace_plugins.solvers.sddp.graph.backups import ScaledGraph, lowest
from headrace_plugins.solvers.sddp.graph.first_cuts import first_cuts, first_states
from headrace_plugins.solvers.sddp.graph.passes import Pass, Trial, backward, forward_and_back
from headrace_plugins.solvers.sddp.graph.policy import GraphCutPolicy, Prepared
from headrace_plugins.solvers.sddp.graph.shortfall import shortfall
from headrace_plugins.solvers.sddp.stages import Setup
from headrace_plugins.solvers.sddp.training import LEAST_RESTARTS, cycles_in_a_pass
from headrace_plugins.stages.node_solver import NodeSolver, OutOfTime

SMALL_TREE = 20_000  # stage problems of our simplex, in a tree whose every branch is followed in each iteration
FEWER_BY_HIGHS, FEWER_WITH_INTEGERS = 15, 60  # times
TRUE_PASS_EVERY = 4  # iterations, one follows the whole numbers; the others follow the relaxation


class _Sampled(NamedTuple):
    """An iteration's bound, and its trajectories' gains and ends."""

    bound: float
    payoffs: Floats
    nodes: Ints
    states: Floats


class GraphTraining:
    def __init__(self, graph: ScaledGraph, context: Context, setup: Setup, known: dict[int, Floats]) -> None:
        self.graph, self.context, self.setup, problem = graph, context, setup, graph.problem
        self.cycles, self._pace = cycles_in_a_pass(problem.outlook), 0.0
        is_folded = all(openings.folded for openings in graph.openings.values())
        fewer = FEWER_WITH_INTEGERS if problem.has_integers else 1 if is_folded else FEWER_BY_HIGHS
        self.is_small = fewer * tree_size(problem) <= SMALL_TREE
        self.batches = [graph.new_solvers() for _ in range(1 if self.is_small else setup.batches)]
        self.pools: dict[int, CutPool] = {}
        self.counts: Counter[str] = Counter()
        self.kept: Arrays = {
            "payoffs": np.zeros(0),
            "next_nodes": np.full(setup.trajectories, ROOT),
            "next_states": np.tile(graph.scaled.start, (setup.trajectories, 1)),
        }
        self.first, self.is_given = first_cuts(graph, self.batches[0], first_states(graph), known)
        self._can_compile = is_folded and problem.graph.risk is None
        if context.restored:
            self._restore(context.restored)

    @cached_property
    def compiled(self) -> Batches | None:
        problem = self.graph.problem
        return self.setup.compiled(self.graph.layout(), problem.is_cyclic, {}) if self._can_compile else None

    @contextmanager
    def _stopping(self, must_stop: Callable[[], bool]) -> Iterator[None]:
        """Within it, a solve may raise `OutOfTime`."""
        for solver in (solver for solvers in self.batches for solver in solvers.values()):
            solver.must_stop = must_stop
        try:
            yield
        finally:
            for solver in (solver for solvers in self.batches for solver in solvers.values()):
                solver.must_stop = None

    def _pool(self, node: int) -> CutPool:
        if node not in self.pools:
            self.pools[node] = CutPool(len(self.graph.scaled.start), self.setup.selection, self.setup.memory)
        return self.pools[node]

    def cuts(self) -> dict[int, Floats]:
        found = {
            node: np.concatenate([self.first.get(node, pool.cuts[:0]), pool.cuts]) for node, pool in self.pools.items()
        }
        return self.first | found

    def _absorb(self, done: list[Pass]) -> float:
        self.batches = [batch.solvers for batch in done]
        for node in dict.fromkeys(node for batch in done for node in batch.cuts):
            cuts = [cuts for batch in done for cuts in batch.cuts.get(node, ())]
            points = [points for batch in done for points in batch.points.get(node, ())]
            self._pool(node).add(np.concatenate(cuts), np.concatenate(points))
        return min(batch.first_value for batch in done) * self.graph.scaled.money

    def start_afresh(self) -> None:
        """The next trajectories all start at the root."""
        self.kept |= {"next_nodes": np.array([ROOT]), "next_states": self.graph.scaled.start[None]}

    def sample(self, count: int, must_stop: Callable[[], bool]) -> tuple[float, Floats]:
        """One iteration along that many drawn trajectories. Returns the bound, and their relaxed gains."""
        problem, kept, number = self.graph.problem, self.kept, len(self.context.iterations)
        kept |= {name: kept[name][np.arange(count) % len(kept[name])] for name in ("next_nodes", "next_states")}
        random = generator(self.context.seed, "sddp", number)
        uniform = hypercube(random, count, self.cycles * problem.horizon)
        sampled = None
        if problem.has_integers and number % TRUE_PASS_EVERY == 0:
            with suppress(OutOfTime), self._stopping(must_stop):
                sampled = self._passes(uniform, relax=False)
        elif self.compiled and self.compiled.is_reliable:
            sampled = self._compiled_passes(uniform)
        sampled = sampled or self._passes(uniform, relax=True)
        if problem.is_cyclic:
            afresh = random.random(count) < max(LEAST_RESTARTS, 1 - problem.cycle_discount**self.cycles)
            afresh |= [not problem.nodes[node].arcs for node in sampled.nodes]
            kept["next_nodes"] = np.where(afresh, ROOT, sampled.nodes)
            kept["next_states"] = np.where(afresh[:, None], self.graph.scaled.start, sampled.states)
        return sampled.bound, self.graph.scaled.money * sampled.payoffs

    def _passes(self, uniform: Floats, relax: bool) -> _Sampled:
        kept, cuts, shares = self.kept, self.cuts(), np.array_split(np.arange(uniform.shape[1]), len(self.batches))
        trials = [
            Trial(kept["next_nodes"][rows], kept["next_states"][rows], uniform[:, rows], relax) for rows in shares
        ]
        tasks = [
            partial(timed, forward_and_back, self.graph, solvers, cuts, trial)
            for solvers, trial in zip(self.batches, trials)
        ]
        # Threads contend for the GIL between stages, so a stage or two alone must be worth handing over.
        done, seconds = zip(*self.context.workers.map(tasks, 1.5 * self._pace / len(uniform)))
        self._pace = min(seconds)
        nodes, states = (np.concatenate([batch.ends[field] for batch in done]) for field in (0, 1))
        return _Sampled(self._absorb(list(done)), np.concatenate([batch.payoffs for batch in done]), nodes, states)

    @cached_property
    def _first_tiles(self) -> list[Floats]:
        none = np.zeros((0, len(self.graph.scaled.start) + 1))
        return [tiled(self.first.get(node, none)) for node in range(len(self.graph.problem.nodes) - 1)]

    def _compiled_passes(self, uniform: Floats) -> _Sampled | None:
        """None if the simplex failed too often."""
        assert self.compiled is not None
        pools = [
            np.concatenate([self.pools[node].tiles, first]) if node in self.pools else first
            for node, first in enumerate(self._first_tiles)
        ]
        sources, states = self.kept["next_nodes"] % (len(pools) + 1), self.kept["next_states"]
        done = self.compiled.iterate(self.context.workers, pools, sources, states, uniform, self.cycles)
        for node, cuts, points in done.new_cuts():
            self._pool(node).add(cuts, points)
        for node, states, outcomes in done.failures():  # HiGHS then names a stage that has no optimum
            self.batches[0][node].relaxed(self.cuts()[node], states, outcomes)
        ends = done.joined("sources")[:, -1], done.joined("states")[:, -1]
        return _Sampled(done.value * self.graph.scaled.money, done.joined("payoffs"), *ends) if done.is_whole else None

    def walk(self, relax: bool, must_stop: Callable[[], bool]) -> Walk:
        """The policy as it stands, down every branch of a small tree."""
        scaled, cuts = self.graph.scaled, self.cuts()

        def step(node: int, states: Floats, outcomes: Ints) -> tuple[Floats, Floats]:
            solver = NodeSolver(node, self.batches[0][node].openings)
            solver.must_stop = must_stop
            columns, _ = solver.decided(cuts[node], states / scaled.states, outcomes, scaled.start, relax)
            self.counts += solver.counts
            return columns[:, solver.openings.stage.after] * scaled.states, scaled.money * solver.openings.gains(
                columns, outcomes
            )

        return walk_tree(
            self.graph.problem, step, lambda node, left: scaled.money * lowest(cuts[node], left / scaled.states)
        )

    def back_up_tree(self, walk: Walk, must_stop: Callable[[], bool]) -> float:
        """One iteration, with a cut at every state of the walk. Returns the bound."""
        problem = self.graph.problem
        visits: list[dict[int, Floats]] = [{} for _ in range(problem.horizon)]
        for node in problem.reachable:
            visits[problem.nodes[node].t][node] = walk.left[node] / self.graph.scaled.states
        with self._stopping(must_stop):
            return self._absorb([backward(self.graph, self.batches[0], self.cuts(), visits)])

    def mend_policy(self, allowed: float, must_stop: Callable[[], bool]) -> bool:
        """Whether the policy falls short of its bound by more than is `allowed`. If so, it gets cuts where it goes."""
        seed = generator(self.context.seed, "shortfall", len(self.context.iterations))
        with self._stopping(must_stop):
            found = shortfall(self.graph, self.batches[0], self.cuts(), seed, must_stop)
        if found.most * self.graph.scaled.money <= allowed:
            return False
        for node, cuts, points in found.fresh:
            self._pool(node).add(cuts, points)
        return True

    def take_more_care(self) -> bool:
        """Give every stage to HiGHS, whose answers are refined. False if it has them already."""
        if not any(openings.folded for openings in self.graph.openings.values()):
            return False
        self.counts, self.graph = self._all_counts(), ScaledGraph(self.graph.problem, "highs", self.context.seed)
        self.batches, self._can_compile = [self.graph.new_solvers() for _ in self.batches], False
        return True

    def _all_counts(self) -> Counter[str]:
        return sum((solver.counts for solvers in self.batches for solver in solvers.values()), self.counts)

    @property
    def is_proven(self) -> bool:
        """Whether the duals have proved every cut."""
        return not self._all_counts()["unproven_cuts"]

    def diagnostics(self) -> dict[str, float]:
        counts = self._all_counts()
        folded = sum(openings.folded is not None for openings in self.graph.openings.values())
        figures = {"cuts": sum(map(len, self.cuts().values())), "folded_stages": folded}
        compiled = self.compiled.counts() if not self.is_small and self.compiled else Counter()
        figures |= {"pivots": compiled["pivots"]} if compiled else {}
        return {
            **figures,
            "stage_solves": counts["stage_solves"] + compiled["solves"],
            "highs_fallbacks": counts["highs_fallbacks"],
        }

    def policy(self) -> GraphCutPolicy:
        graph = self.graph
        cuts = {node: graph.scaled.true_cuts(rows) for node, rows in self.cuts().items()}
        listed = {k: openings for k, openings in graph.openings.items() if openings.stage.is_listed}
        anchor = graph.problem.graph.start if self.is_small else None
        return GraphCutPolicy(cuts, graph.backend, anchor, prepared=Prepared(graph.problem, graph.scaled, listed))

    def state(self) -> Arrays:
        """Bases are left out, so a resumed run may break ties in another way than an unbroken one."""
        scaled = self.graph.scaled
        pools = {f"{name}_{node}": array for node, pool in self.pools.items() for name, array in pool.state().items()}
        scales, unproven = np.append(scaled.states, scaled.money), np.array(not self.is_proven)
        return pools | self.kept | {"scales": scales, "unproven": unproven}

    def _restore(self, state: Arrays) -> None:
        scaled = self.graph.scaled
        states, money = state["scales"][:-1] / scaled.states, state["scales"][-1] / scaled.money
        self.kept |= {name: state[name] for name in self.kept} | {"next_states": state["next_states"] * states}
        self.counts["unproven_cuts"] += int(state.get("unproven", 0))
        factors = {"cuts": money / np.append(states, 1.0), "points": states, "lowest": money, "holder": 1}
        for node in (int(key.removeprefix("cuts_")) for key in state if key.startswith("cuts_")):
            self._pool(node).restore({name: state[f"{name}_{node}"] * factor for name, factor in factors.items()})
