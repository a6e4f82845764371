"""The state of an SDDP run: its cuts, its lanes' bases and its counts."""

import copy
import math
import time
from collections import Counter
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from headrace.base.arrays import Arrays, Floats
from headrace.capabilities import Adaptable
from headrace.core.context import Context
from headrace.core.information import InformationTable
from headrace.scenarios import follow, generator, hypercube
from headrace_plugins.solvers.sddp.cuts import CutPool, Selection
from headrace_plugins.solvers.sddp.passes import Fan, Pass, Trial
from headrace_plugins.solvers.sddp.policy import CutPolicy, Frame, fitted_program, stored_fits
from headrace_plugins.solvers.sddp.programs import money_scale, prepare
from headrace_plugins.solvers.sddp.stage_solver import Backend, StageSolver

Passes = Callable[[list[StageSolver], list[Floats], Trial], Pass]

RECENT = 160  # trajectories that the relaxation is fitted to
LEAST_RESTARTS = 0.1  # the chance that a repeating trajectory goes back to the start, whose value is the bound
PASS_DISCOUNT = 0.92  # a pass runs through as many cycles as stay above it, so a slight discount takes no more passes
LIFT = 0.1  # of the estimate: how far cuts are raised when the linearisation moves, so that they cap nothing


class Setup(NamedTuple):
    lanes: int
    trajectories: int
    backend: Backend
    selection: Selection
    memory: int
    holds_constants: bool  # whether cuts include the constants that programs leave out


def _timed(passes: Passes, *arguments: Any) -> tuple[Pass, float]:
    started = time.thread_time()
    return passes(*arguments), time.thread_time() - started


class Training:
    """Everything that the next iteration depends on is in `state`, so a resumed run repeats an unbroken one."""

    def __init__(self, model: Any, context: Context, setup: Setup) -> None:
        self.model, self.context, self.setup, self.outlook = model, context, setup, model.outlook
        self.cycles = max(1, int(math.log(PASS_DISCOUNT) / math.log(self.outlook.cycle))) if self.outlook.repeats else 1
        self.fits = stored_fits(model, context.restored or {})
        programs = [model.stage_program(t) for t in range(model.horizon)]
        self.frame = Frame(programs[0].stock_units, len(model.units), money_scale(programs))
        self.start = self.frame.stocks(model.initial[None])
        self.programs = [prepare(program, self.frame.scale) for program in programs]
        self.lanes = [
            [StageSolver(own, setup.backend) for own in self._by_slot(self.programs)] for _ in range(setup.lanes)
        ]
        self.fans = [self._fan(t) for t in range(model.horizon)]
        self.counts: Counter[str] = Counter()
        self.pools = [CutPool(self.start.size, setup.selection, setup.memory) for _ in self.lanes[0]]
        for pool in self.pools[-self.outlook.count :]:  # without repetition, the last program holds the final gain
            pool.add(np.append(0 * self.start, self._first_bound())[None], 0 * self.start)
        self.kept: Arrays = {
            "payoffs": np.zeros(0),
            "untied": np.array((context.restored or {}).get("untied", False)),
            "recent_stocks": np.zeros((model.horizon + 1, 0, self.start.size)),
            "recent_outcomes": np.zeros((model.horizon, 0), np.int64),
            "next_stocks": self.start.repeat(setup.trajectories, axis=0),
            "next_regimes": np.full(setup.trajectories, self.outlook.first),
        }
        self._pace = 0.0
        for t, fit in enumerate(self.fits):
            if fit is not None or self.kept["untied"]:
                self._refit(t, fit)
        if context.restored:
            self._restore(context.restored)

    def _by_slot(self, by_stage: list[Any]) -> list[Any]:
        return [own for own in by_stage for _ in range(self.outlook.count)]

    def _fan(self, t: int) -> Fan:
        program = self.programs[t]
        order = np.lexsort((self.model.signals(t).supply.astype(np.float32), program.shape_of))
        constants = self.setup.holds_constants * program.constants / self.frame.scale
        return Fan(self.outlook.laws[t], order, self.outlook.risk, constants)

    def _first_bound(self) -> float:
        """No stage gains more than the peaks of its program's rows."""
        if not self.outlook.repeats:
            return 0.0
        cycle = self.outlook.weights[:-1] @ [program.constants.max() for program in self.programs]
        return float(self.outlook.discounts[-1] * cycle / (1 - self.outlook.cycle) / self.frame.scale)

    def _refit(self, t: int, fit: Floats | None) -> None:
        self.fits[t] = fit
        self.programs[t] = prepare(fitted_program(self.model, t, fit), self.frame.scale, bool(self.kept["untied"]))
        self.fans[t] = self._fan(t)
        for lane in self.lanes:
            for slot in range(t * self.outlook.count, (t + 1) * self.outlook.count):
                self.counts.update(solves=lane[slot].solves, fallbacks=lane[slot].fallbacks, pivots=lane[slot].pivots)
                lane[slot] = StageSolver(self.programs[t], self.setup.backend)

    def adapt(self, estimate: float | None) -> bool:
        """Fit the relaxation to the recent trajectories; False if nothing changed. An `estimate` is no bound."""
        path, changed = self.kept["recent_stocks"], False
        for t, outcomes in enumerate(
            self.kept["recent_outcomes"] if path.size and isinstance(self.model, Adaptable) else ()
        ):
            before, after = self.frame.spread(path[t]), self.frame.spread(path[t + 1])
            if (fit := self.model.adapt(t, self.fits[t], before, outcomes, after)) is not None:
                self._refit(t, fit)
                changed = True
        for pool in self.learning_pools if changed and estimate is not None else ():
            pool.lift(LIFT * abs(estimate or 0.0) / self.frame.scale)
        return changed

    @property
    def constant(self) -> float:
        """The mean of what the programs leave out of a trajectory's gain."""
        mix, means = np.eye(self.outlook.count)[self.outlook.first], []
        for law, program, weight in zip(self.outlook.laws, self.programs, self.outlook.weights):
            means.append(weight * (mix @ law.chances @ program.constants))
            mix = mix @ law.moves() if len(mix) > 1 else mix
        return math.fsum(means)

    @property
    def learning_pools(self) -> list[CutPool]:
        return self.pools if self.outlook.repeats else self.pools[: -self.outlook.count]

    def iterate(self, passes: Passes, pools: list[Floats]) -> list[Pass]:
        context, kept, count, horizon = self.context, self.kept, self.setup.trajectories, self.model.horizon
        random = generator(context.seed, "sddp", len(context.iterations))
        outcomes, regimes = follow(self.outlook, hypercube(random, count, self.cycles * horizon), kept["next_regimes"])
        shares = np.array_split(np.arange(count), len(self.lanes))
        trials = [Trial(kept["next_stocks"][own], outcomes[own].T.copy(), regimes[own].T) for own in shares]
        tasks = [partial(_timed, copy.copy(passes), lane, pools, trial) for lane, trial in zip(self.lanes, trials)]
        # Threads contend for the GIL between stages, so a stage or two alone must be worth handing over.
        timed = context.workers.map(tasks, 1.5 * self._pace / len(self.pools) / self.cycles)
        done, self._pace = [lane for lane, _ in timed], min(seconds for _, seconds in timed)
        self.lanes = [lane.solvers for lane in done]
        for slot, pool in enumerate(self.learning_pools):
            t, regime = divmod(slot, self.outlook.count)
            cuts = np.concatenate([lane.cuts[t][regime] for lane in done])
            pool.add(cuts, np.concatenate([lane.points[t] for lane in done]))
        for lane in done:
            self.counts.update(searches=lane.searches, searches_ended_by_node_limit=lane.unproven)
        path = np.concatenate([lane.path for lane in done], axis=1)
        for name, latest in (
            (("recent_stocks", path), ("recent_outcomes", outcomes.T[-horizon:])) if context.iterations else ()
        ):
            kept[name] = np.concatenate([kept[name], latest], axis=1)[:, -RECENT:]
        if self.outlook.repeats:
            afresh = random.random(count) < max(LEAST_RESTARTS, 1 - self.outlook.cycle**self.cycles)
            kept["next_stocks"] = np.where(afresh[:, None], self.start, path[-1].clip(0))
            kept["next_regimes"] = np.where(afresh, self.outlook.first, regimes[:, -1])
        if not kept["untied"] and any(solver.fallbacks for lane in self.lanes for solver in lane):
            kept["untied"] = np.array(True)
            for t, fit in enumerate(self.fits):
                self._refit(t, fit)
        return done

    def diagnostics(self) -> dict[str, float]:
        solvers = [solver for lane in self.lanes for solver in lane]
        return {
            "cuts": sum(len(pool.cuts) for pool in self.learning_pools),
            "stage_solves": self.counts["solves"] + sum(solver.solves for solver in solvers),
            "pivots": self.counts["pivots"] + sum(solver.pivots for solver in solvers),
            "highs_fallbacks": self.counts["fallbacks"] + sum(solver.fallbacks for solver in solvers),
        }

    def policy(self, node_limit: int) -> CutPolicy:
        typical = [pool.points.mean(axis=0) for pool in self.learning_pools[:: self.outlook.count]]
        anchors = np.array([self.start[0], *typical][: self.model.horizon])
        cuts, information = [pool.cuts for pool in self.learning_pools], InformationTable.of_regimes(self.model)
        return CutPolicy(information, self.frame, cuts, anchors, node_limit, list(self.fits), bool(self.kept["untied"]))

    def state(self) -> Arrays:
        figures = self.diagnostics()
        counts = {**self.counts, "solves": figures["stage_solves"], "fallbacks": figures["highs_fallbacks"]}
        state: Arrays = {f"count_{name}": np.array(count) for name, count in counts.items()}
        for slot, pool in enumerate(self.pools):
            state |= {f"{name}_{slot}": array for name, array in pool.state().items()}
            state[f"bases_{slot}"] = np.array([lane[slot].basis.buffer for lane in self.lanes])
        return state | self.kept | {f"fit_{t}": fit for t, fit in enumerate(self.fits) if fit is not None}

    def _restore(self, state: Arrays) -> None:
        self.kept |= {name: state[name] for name in self.kept if name in state}
        self.counts.update({k.removeprefix("count_"): int(v) for k, v in state.items() if k.startswith("count_")})
        for slot, pool in enumerate(self.pools):
            pool.restore({name: state[f"{name}_{slot}"] for name in pool.state()})
            for lane, content in zip(self.lanes, state[f"bases_{slot}"]):
                if content.shape == lane[slot].basis.buffer.shape:  # a basis is only a warm start
                    lane[slot].basis.buffer[:] = content
