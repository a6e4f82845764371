"""The state of an SDDP run: its cuts, its lanes' bases and its counts."""

import copy
import time
from collections import Counter
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from headrace.base.arrays import Arrays, Floats, Ints
from headrace.core.context import Context
from headrace.core.information import InformationTable
from headrace.scenarios import generator, stratified
from headrace_plugins.solvers.sddp.cuts import CutPool, Selection
from headrace_plugins.solvers.sddp.passes import Pass, Sweep
from headrace_plugins.solvers.sddp.policy import CutPolicy, Frame
from headrace_plugins.solvers.sddp.programs import money_scale, prepare
from headrace_plugins.solvers.sddp.stage_solver import Backend, StageSolver

Passes = Callable[[list[StageSolver], list[Floats], Ints], Pass]


def _timed(passes: Passes, *arguments: Any) -> tuple[Pass, float]:
    started = time.thread_time()
    return passes(*arguments), time.thread_time() - started


class Training:
    """Everything that the next iteration depends on is in `state`, so a resumed run repeats an unbroken one."""

    def __init__(self, model: Any, context: Context, lanes: int, backend: Backend, selection: Selection, memory: int):
        self.model, self.context = model, context
        programs = [model.stage_program(t) for t in range(model.horizon)]
        self.frame = Frame(programs[0].stock_units, len(model.units), money_scale(programs))
        self.programs = [prepare(program, self.frame.scale) for program in programs]
        self.sweeps = []
        for t, program in enumerate(self.programs):
            chances = model.probabilities(t)
            order = np.lexsort((model.signals(t).supply.astype(np.float32), program.shape_of))
            self.sweeps.append(Sweep(order[chances[order] > 0], chances[order][chances[order] > 0]))
        stocks = len(self.frame.stock_units)
        self.pools = [CutPool(stocks, selection, memory) for _ in programs]
        self.pools[-1].add(np.zeros((1, stocks + 1)), np.zeros((1, stocks)))  # the last program holds the final gain
        self.lanes = [[StageSolver(program, backend) for program in self.programs] for _ in range(lanes)]
        self.counts: Counter[str] = Counter()
        self.payoffs = np.zeros(0)
        self._pace = 0.0
        if context.restored:
            self._restore(context.restored)

    def iterate(self, passes: Passes, pools: list[Floats], trajectories: int) -> list[Pass]:
        context = self.context
        scenarios = stratified(self.model, generator(context.seed, "sddp", len(context.iterations)), trajectories)
        shares = np.array_split(scenarios, len(self.lanes))
        tasks = [partial(_timed, copy.copy(passes), lane, pools, share) for lane, share in zip(self.lanes, shares)]
        # Threads contend for the GIL between stages, so a stage or two alone must be worth handing over.
        timed = context.workers.map(tasks, 1.5 * self._pace / self.model.horizon)
        done, self._pace = [lane for lane, _ in timed], min(seconds for _, seconds in timed)
        self.lanes = [lane.solvers for lane in done]
        for t, pool in enumerate(self.pools[:-1]):
            pool.add(np.concatenate([lane.cuts[t] for lane in done]), np.concatenate([lane.points[t] for lane in done]))
        for lane in done:
            self.counts.update(searches=lane.searches, searches_ended_by_node_limit=lane.unproven)
        return done

    def diagnostics(self) -> dict[str, float]:
        solvers = [solver for lane in self.lanes for solver in lane]
        return {
            "cuts": sum(len(pool.cuts) for pool in self.pools[:-1]),
            "stage_solves": self.counts["solves"] + sum(solver.solves for solver in solvers),
            "pivots": sum(solver.pivots for solver in solvers),
            "highs_fallbacks": self.counts["fallbacks"] + sum(solver.fallbacks for solver in solvers),
        }

    def policy(self, node_limit: int) -> CutPolicy:
        start = self.frame.stocks(self.model.initial[None])[0]
        anchors = np.array([start, *(pool.points.mean(axis=0) for pool in self.pools[:-1])])
        cuts = [pool.cuts for pool in self.pools[:-1]]
        return CutPolicy(InformationTable.constant(self.model), self.frame, cuts, anchors, node_limit)

    def state(self) -> Arrays:
        figures = self.diagnostics()
        counts = {**self.counts, "solves": figures["stage_solves"], "fallbacks": figures["highs_fallbacks"]}
        state: Arrays = {f"count_{name}": np.array(count) for name, count in counts.items()}
        for t, pool in enumerate(self.pools):
            state |= {f"{name}_{t}": array for name, array in pool.state().items()}
            state[f"bases_{t}"] = np.array([lane[t].basis.buffer for lane in self.lanes])
        return state | {"payoffs": self.payoffs}

    def _restore(self, state: Arrays) -> None:
        self.payoffs = state["payoffs"]
        self.counts.update({k.removeprefix("count_"): int(v) for k, v in state.items() if k.startswith("count_")})
        for t, pool in enumerate(self.pools):
            pool.restore({name: state[f"{name}_{t}"] for name in pool.state()})
            for lane, content in zip(self.lanes, state[f"bases_{t}"]):
                if content.shape == lane[t].basis.buffer.shape:  # a basis is only a warm start
                    lane[t].basis.buffer[:] = content
