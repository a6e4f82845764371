"""SDDP's loop, for every kind of model. All that the next iteration depends on is in `state`, so it resumes exactly."""

import math
from collections import Counter
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from typing import NamedTuple

import numpy as np

from headrace.base.arrays import Arrays, Floats, as_numbered, numbered, under_prefix, with_prefix
from headrace.base.errors import HeadraceError
from headrace.core.context import Context, Iteration
from headrace.core.interfaces import PolicyBase, Solution
from headrace.core.proof import Proof
from headrace.core.status import Status, limiting_kind, sign_of
from headrace.scenarios import generator
from headrace.sddp import ENDED, ROOT, Duality, ForwardPass, Paths, Sampling, Selection, Stopping
from headrace_plugins.solvers.sddp.graph import UNPROVEN, FreshCuts, TrainedGraph
from headrace_plugins.solvers.sddp.lanes import Iterated, Manner, run_lanes
from headrace_plugins.solvers.sddp.mean_cuts import mean_cuts
from headrace_plugins.solvers.sddp.memory import checked_memory
from headrace_plugins.solvers.sddp.passes import PythonPasses, Turn, WholePasses
from headrace_plugins.solvers.sddp.pool import CutPool
from headrace_plugins.solvers.sddp.regularising import Regulariser
from headrace_plugins.solvers.sddp.remote import RemoteLanes
from headrace_plugins.solvers.sddp.revisits import revisiting
from headrace_plugins.stages.node_solver import OutOfTime

WORK_BUDGET = 7e8  # of a default run: stage problems, times the square of their size
FEWEST_ITERATIONS, MOST_ITERATIONS = 40, 600
FIRST_BOUND_LEFT = 1e-5  # an iteration shrinks the slack of a repeating model's first bound by its cycles' discount
PASS_DISCOUNT = 0.92  # a pass runs through as many cycles as stay above it, so a slight discount takes no more passes
LEAST_RESTARTS = 0.1  # the chance that a repeating path goes back to the start, whose value is the bound
WIDE, WIDE_FROM, WARM_UPS = 32, 0.25, 2  # paths; from this share of the time, once the first bound has long worn off
REVISIT_EVERY, MOST_REVISITED = 4, 256  # wide iterations; states of a stage
CLOSING_FROM, CLOSING_SWEEP = 0.9, 0.025  # shares of the time: from when iterations close a run, and what each takes
CLOSING_SHARE = 0.01  # of a limit of iterations
WHOLE_PASS_EVERY = 4  # iterations, one follows the whole numbers; the others follow the relaxation
MOST_SETBACKS = 5  # iterations in which the compiled simplex failed too often
MEAN_CUTS_SHARE = 0.3  # of the time; a run then starts without them
GAINS_KEPT = 400  # paths
VALID_CUTS = "every cut is valid, and the first stage was solved against them under every outcome"
NewLanes = Callable[[int], list[PythonPasses]]  # so many, on the graph as it stands


class Setup(NamedTuple):
    iterations: int | None
    time_limit: float | None
    trajectories: int
    lanes: int
    max_cuts: int
    sampling: Sampling
    forward: ForwardPass
    duality: Duality
    selection: Selection
    stopping: Sequence[Stopping]
    new_lanes: NewLanes
    regularisation: float = 0.0
    mean_cuts: bool = False


class Trainer:
    """The `Training` that stopping rules see. `bound` is a gain, in the model's money."""

    def __init__(self, graph: TrainedGraph, context: Context, setup: Setup) -> None:
        self.graph, self.context, self.setup, self.sign = graph, context, setup, sign_of(graph.model.sense)
        self.counts, self.doubts = Counter[str](), set[str]()
        self.memory: Arrays = {}
        first, none = graph.first_cuts(self.counts), np.zeros((0, len(graph.start) + 1))
        if setup.mean_cuts:
            for node, cut in mean_cuts(graph, partial(self.must_stop, MEAN_CUTS_SHARE)).items():
                first[node] = np.vstack([first.get(node, none), cut])
        self.pools = [CutPool(first.get(node, none), setup.max_cuts) for node in range(len(graph.times))]
        self._regulariser, self._remote = Regulariser(graph, setup.regularisation), RemoteLanes[Iterated]()
        self._memories: list[Arrays] = [{} for _ in range(min(setup.lanes, setup.trajectories))]
        self._lanes, self._lane_states = list[PythonPasses](), dict[int, Arrays]()
        self._next_nodes, self._next_states = np.array([ROOT]), (graph.start * graph.scales)[None]
        self._totals, self._pace, self._is_afresh, self._is_closing = np.zeros(0), 0.0, False, False
        self._last_width = setup.trajectories
        # Until it takes a step that a longer run would not have taken, as going without its mean cuts would be.
        self.may_save = not (setup.mean_cuts and context.interrupted())
        logged = [row.bound for row in context.iterations if row.bound is not None]
        self.bound = self.sign * logged[-1] if logged else math.inf
        self._plan_work()
        if context.restored:
            self._restore(context.restored)
        context.figure_kind = "estimate" if self.doubt() else limiting_kind(graph.model.sense)

    def _plan_work(self) -> None:
        """No clock is read, so it is the same on any machine."""
        graph, self._cycles, self.warm_up = self.graph, 1, 0
        if graph.model.outlook.repeats:
            shrinking = math.log(max(graph.cycle, 1e-300))
            self._cycles = max(1, int(math.log(PASS_DISCOUNT) / shrinking))
            self.warm_up = int(math.log(FIRST_BOUND_LEFT) / shrinking / self._cycles)
        affordable = min(WORK_BUDGET / (self.setup.trajectories * graph.work), MOST_ITERATIONS) / self._cycles
        self.limit = self.setup.iterations or max(FEWEST_ITERATIONS, int(affordable)) + self.warm_up + graph.last_refit
        self.warm_up = max(self.warm_up, graph.last_refit)

    @property
    def iterations(self) -> Sequence[Iteration]:
        return self.context.iterations

    @property
    def gains(self) -> Floats:
        return self.sign * self._totals

    def policy(self) -> PolicyBase:
        return self.graph.policy(self.pools, self._regulariser.terms)

    def policy_falls_short(self, share: float) -> bool:
        random = generator(self.context.seed, "shortfall", len(self.iterations))
        most, fresh = self.graph.shortfall(self.pools, random, self.counts, self.must_stop)
        if most * self.graph.money <= share * abs(self.bound):
            return False
        self.add_cuts(fresh)
        return True

    def first_error(self) -> float:
        return self.graph.first_error(self.pools)

    def start_afresh(self) -> None:
        self._is_afresh = True

    def must_stop(self, share: float = 1.0) -> bool:
        """Within an iteration."""
        limit = self.setup.time_limit
        return self.context.interrupted() or (limit is not None and self.context.clock.seconds() >= share * limit)

    def limit_reached(self) -> Status | None:
        if not self.iterations:
            return None  # there is no policy before the first iteration
        if self.context.interrupted():
            return "interrupted"
        if len(self.iterations) >= self.limit:
            return "iteration_limit"
        return "time_limit" if self.context.is_past(self.setup.time_limit) else None

    def _rule_met(self) -> Status | None:
        for rule in self.setup.stopping:
            status = rule.reason(self)
            checked_memory(self.memory, rule)
            if status in ("converged", "stalled"):
                return status
            if status is not None:
                raise HeadraceError(f"{type(rule).__name__} returned {status!r}; give 'converged', 'stalled' or None.")
        return None

    def train(self) -> Status:
        with suppress(OutOfTime):
            while not (self.iterations and (status := self.limit_reached() or self._rule_met())):
                self._iterate()
            return status
        return "interrupted" if self.context.interrupted() else "time_limit"

    def _iterate(self) -> None:
        graph, number = self.graph, len(self.iterations)
        if graph.refit(number, self.pools, self.bound):
            self._drop_lanes()
            if graph.last_refit:
                self.bound = math.inf
        self._regulariser.refit(self.pools, number)
        random = generator(self.context.seed, "sddp", number)
        manner = self._manner()
        paths = self._drawn(manner.width, random)
        done = self._passes(revisiting(paths, self.pools, graph.scales, random) if manner.revisits else paths, manner)
        self._memories, self._is_afresh, self._last_width = done.memories, False, manner.width
        if manner.revisits:
            return self.record(done.value)
        self._totals = np.concatenate([self._totals, graph.totals(done.paths)])[-GAINS_KEPT:]
        if graph.model.outlook.repeats:
            self._go_on(done.paths, random)
        if graph.observe(done.paths, number, bool(done.counts["simplex_failures"] or done.counts["highs_fallbacks"])):
            self._drop_lanes()
        self.record(done.value)

    def _drawn(self, width: int, random: np.random.Generator) -> Paths:
        graph, steps = self.graph, self._cycles * self.graph.model.horizon
        rows = np.arange(width) % len(self._next_nodes)
        starts, states = self._next_nodes[rows], self._next_states[rows]
        if self._is_afresh:
            starts[:], states[:] = ROOT, graph.start * graph.scales
        nodes, outcomes = self.setup.sampling.draw(graph, starts, steps, random)
        if not np.shape(nodes) == np.shape(outcomes) == (len(starts), steps):
            name = type(self.setup.sampling).__name__
            raise HeadraceError(f"{name} must draw nodes and outcomes that are ({len(starts)} paths, {steps} steps).")
        return graph.paths(starts, states, nodes, outcomes)

    def _manner(self) -> Manner:
        """While a cycle's bound still falls, new cuts hide the old ones, and the policy rests on the last few.

        So later iterations are wide, and their cuts all of one level. The last ones revisit states from all the run.
        Its last checkpoint is from before those that its limit of iterations brings, since a run with a higher limit
        would not have had them.
        """
        setup, context, number = self.setup, self.context, len(self.iterations)
        wide = max(setup.trajectories, WIDE)
        if self.graph.model.outlook.repeats and number:
            if not self._is_closing and self.limit - number <= CLOSING_SHARE * self.limit:
                context.checkpoint(self.state, now=True)
                self._is_closing, self.may_save = True, False
            used = context.clock.seconds() / (setup.time_limit or math.inf)
            if self._is_closing:
                return Manner(2 * wide, is_level=True, revisits=True)
            if used > CLOSING_FROM:
                affordable = CLOSING_SWEEP * (setup.time_limit or 0.0) * self._last_width / max(self._pace, 1e-9)
                return Manner(int(np.clip(affordable, wide, MOST_REVISITED)), is_level=True, revisits=True)
            if not self._is_afresh and used > WIDE_FROM and number > WARM_UPS * self.warm_up:
                return Manner(wide, is_level=True, revisits=number % REVISIT_EVERY == 0)
        return Manner(wide if self._is_afresh else setup.trajectories)

    def _passes(self, paths: Paths, manner: Manner) -> Iterated:
        """Those that may be cut short run on lanes of their own, so that they then leave no trace."""
        graph, count = self.graph, len(self._memories)
        if graph.has_integers and len(self.iterations) % WHOLE_PASS_EVERY == 0:
            try:
                return self._on([WholePasses(graph, self.must_stop) for _ in range(count)], paths, manner)
            except OutOfTime:
                if self.iterations:
                    raise
                self.may_save = not self.context.interrupted()  # a quicker iteration stands in, for a policy's sake
        done = self._on(self._current_lanes(), paths, manner)
        if done.is_whole:
            return done
        self.counts["setbacks"] += 1
        if self.counts["setbacks"] == MOST_SETBACKS:
            self._lanes = []
        again = self._on([PythonPasses(graph) for _ in range(count)], paths, manner)
        return again._replace(counts=again.counts + done.counts)

    def _current_lanes(self) -> list[PythonPasses]:
        if not self._lanes:
            if self.counts["setbacks"] < MOST_SETBACKS:
                self._lanes = self.setup.new_lanes(len(self._memories))
            else:
                self._lanes = [PythonPasses(self.graph) for _ in self._memories]
            for number, lane in enumerate(self._lanes):
                lane.restore(self._lane_states.pop(number, {}))
        return self._lanes

    def _drop_lanes(self) -> None:
        """The stages have changed."""
        self._lanes, self._lane_states, self.counts["setbacks"] = [], {}, 0

    def turn(self, lane: int = 0) -> Turn:
        terms, fitted_at = self._regulariser.terms, self._regulariser.fitted_at
        return Turn(self.pools, self.context.seed, len(self.iterations), lane, self._memories[lane], terms, fitted_at)

    def _on(self, lanes: Sequence[PythonPasses], paths: Paths, manner: Manner) -> Iterated:
        parts, turns = (self.setup.forward, self.setup.duality), list(map(self.turn, range(len(lanes))))
        done = run_lanes(lanes, turns, parts, paths, manner, self.context.workers, self._remote, self._pace)
        self._pace, self.doubts = done.seconds, self.doubts | done.doubts
        self.counts.update(done.counts)
        self._regulariser.observe(self.pools, done.fresh, len(self.iterations))
        self.add_cuts(done.fresh)
        return done

    def add_cuts(self, fresh: FreshCuts) -> None:
        by_node: dict[int, tuple[list[Floats], list[Floats]]] = {}
        for node, cuts, points in fresh:
            lists = by_node.setdefault(node, ([], []))
            lists[0].append(cuts)
            lists[1].append(points)
        for node, lists in by_node.items():
            self.pools[node].add(*lists, self.setup.selection)

    def _go_on(self, paths: Paths, random: np.random.Generator) -> None:
        """A repeating path goes on from where it stands, or else starts again."""
        graph, ends = self.graph, paths.nodes[:, -1]
        afresh = random.random(len(ends)) < max(LEAST_RESTARTS, 1 - graph.cycle**self._cycles)
        afresh |= (graph.group_of[ends] < 0) | (paths.outcomes[:, -1] == ENDED)
        self._next_nodes = np.where(afresh, ROOT, ends)
        self._next_states = np.where(afresh[:, None], graph.start * graph.scales, paths.states[:, -1])

    def record(self, value: float) -> None:
        """An iteration is over. The lowest of its values is the bound, unless some cuts may be false."""
        latest = self.graph.constant + self.graph.money * value
        self.bound = latest if self.doubts else min(self.bound, latest)
        if self.doubts:
            self.context.figure_kind = "estimate"
        self.context.record(self.sign * self.bound + 0.0, None if self.setup.time_limit else self.limit)
        if self.may_save:
            self.context.checkpoint(self.state)

    def doubt(self) -> str | None:
        return min(self.doubts, default=None) or self.graph.doubt(self.counts)

    def solution(self, status: Status, engine: str) -> Solution:
        if self.may_save:
            self.context.checkpoint(self.state, now=True)
        if self.counts["setbacks"] >= MOST_SETBACKS:
            engine += " The compiled simplex failed too often, so the rest ran from Python, with HiGHS at hand."
        proof = Proof.limit(self.graph.model.sense, self.sign * self.bound + 0.0, VALID_CUTS).doubted(self.doubt())
        figures = {"cuts": sum(len(pool.first) + len(pool.cuts) for pool in self.pools)} | self.graph.diagnostics()
        figures |= {name: self.counts[name] for name in ("stage_solves", "pivots", "highs_fallbacks")}
        # A run has stalled only if the cuts alone make a sound policy.
        policy = self.graph.policy(self.pools) if status == "stalled" else self.policy()
        return Solution.of(
            policy,
            status,
            proof,
            diagnostics=figures,
            remarks=self.graph.remarks(self.counts),
            engine=engine,
        )

    def state(self) -> Arrays:
        state = {f"count_{name}": np.array(count) for name, count in self.counts.items()} | self.graph.state()
        for node, pool in enumerate(self.pools):
            if len(pool.cuts):
                state |= {f"cuts_{node}": pool.cuts, f"points_{node}": pool.points}
        state |= as_numbered("selection", {node: pool.memory for node, pool in enumerate(self.pools)})
        state |= as_numbered("lane", self._lane_states | {k: lane.state() for k, lane in enumerate(self._lanes)})
        state |= as_numbered("memory", dict(enumerate(self._memories))) | with_prefix("stopping", self.memory)
        state |= {"payoffs": self._totals, "next_nodes": self._next_nodes, "next_states": self._next_states}
        state |= with_prefix("regulariser", self._regulariser.state())
        scales = np.append(self.graph.scales, self.graph.money)
        return state | {"scales": scales, "doubts": np.array(sorted(self.doubts), str)}

    def _restore(self, state: Arrays) -> None:
        """An earlier release may have had other scales, and saved less. Its paths then start again."""
        for name in (name for name in state if name.startswith("count_")):
            self.counts[name.removeprefix("count_")] = int(state[name])
        self.counts[UNPROVEN] += int(state.get("unproven", 0))
        scales = np.append(self.graph.scales, self.graph.money)
        ratios, selections = state.get("scales", scales) / scales, numbered("selection", state)
        for node, pool in enumerate(self.pools):
            if f"cuts_{node}" in state:
                cuts = state[f"cuts_{node}"] * ratios[-1] / np.append(ratios[:-1], 1.0)
                pool.restore(cuts, state[f"points_{node}"] * ratios[:-1], selections.get(node, {}))
        self._regulariser.restore(under_prefix("regulariser", state))
        self._totals = state.get("payoffs", self._totals)
        if "doubts" in state:
            self._next_nodes, self._next_states = state["next_nodes"], state["next_states"]
            self._memories = [numbered("memory", state).get(lane, {}) for lane in range(len(self._memories))]
            self.memory, self._lane_states = under_prefix("stopping", state), numbered("lane", state)
            self.doubts = set(state["doubts"].tolist())
