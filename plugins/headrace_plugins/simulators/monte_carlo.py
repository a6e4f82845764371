"""Scores a policy on scenarios that no solver has seen."""

import time
from collections.abc import Callable
from contextlib import closing
from dataclasses import dataclass
from functools import partial
from typing import Annotated, Any, ClassVar

import numpy as np
from annotated_types import Ge, Le

from headrace.base.arrays import Floats
from headrace.base.errors import InputError, suggest
from headrace.capabilities import EVERY_FEATURE, PROBLEM_FEATURES
from headrace.core.context import Context
from headrace.core.interfaces import Policy, Simulation, Simulator
from headrace.core.model import Model
from headrace.core.outlook import NEAR_TERM
from headrace.scenarios import FEWEST_BLOCKS, half_width
from headrace_plugins.simulators.batches import REPEATING_BLOCK, Batch, Batches, certain_cycles
from headrace_plugins.simulators.rare import rare_half_width

USUAL_SCENARIOS = 10_000
USUAL_CYCLES = 20_000  # of a repeating model, over all its scenarios
LARGEST_TASK = 2500
TASK_SECONDS = 0.5  # between two looks at the progress bar and at Ctrl-C
REPEATING_TASK = 250  # a long scenario takes so many steps that only a wide batch pays for them
MANY_UNITS = 250  # from which one block takes too long to be timed alone
MIXED = "mixed"


@dataclass
class MonteCarlo(Simulator):
    """Stratified Monte Carlo. One seed gives every solver the same scenarios."""

    handles: ClassVar[frozenset[str]] = EVERY_FEATURE | PROBLEM_FEATURES | {NEAR_TERM}
    scenarios: Annotated[int, Ge(0), Le(100_000_000)] | None = None  # type: ignore[assignment]
    trajectories: Annotated[int, Ge(0), Le(100_000)] = 100  # scenarios kept in full
    start: str | None = None  # a regime, or `mixed` for their usual mix, in place of the model's first

    def simulate(self, model: Model, policy: Policy, context: Context) -> Simulation | None:
        if model.outlook.is_continuous:
            return self._simulate_problem(model, policy, context)
        count = _usual_count(model) if self.scenarios is None else self.scenarios
        if not count:
            return None
        batches = Batches(model, policy, context.seed, self.trajectories, self._mix(model))
        workers, block, started = context.workers, batches.block, time.perf_counter()
        if model.outlook.repeats:
            parts, done, pace = list[Batch](), 0, 1.0
            size = min(REPEATING_TASK, -(-count // (block * workers.count)) * block)
        elif len(model.units) >= MANY_UNITS and workers.count > 1:
            parts, done, pace, size = [], 0, 1.0, block
        else:
            parts, done = [batches.run(0, min(block, count))], block  # alone, to compile once and to time a block
            pace, blocks = (time.perf_counter() - started) / block, -(-count // (block * workers.count * 2))
            size = int(np.clip(min(blocks, TASK_SECONDS / (pace * block)), 1, LARGEST_TASK // block)) * block
        parts += _run_rest(batches.run, range(done, count, size), pace, context)
        margin = partial(rare_half_width, model, policy, context.seed, count)
        return None if context.interrupted() else _joined(model, parts, block, margin, batches.mix is None)

    def _simulate_problem(self, problem: Any, policy: Any, context: Context) -> Simulation | None:
        from headrace_plugins.simulators.graph_batches import BLOCKS_A_TASK, GraphBatches

        if self.start is not None:
            raise InputError(
                "simulator.start is only for a lattice. Solve a network again with initial_regime=NAME, or a "
                "problem with parameters.initial_regime=NAME."
            )
        batches = GraphBatches(problem, policy, context.seed, self.trajectories)
        if not (count := batches.usual_count() if self.scenarios is None else self.scenarios):
            return None
        size = batches.block * (BLOCKS_A_TASK if policy.solve_cost(problem) == 1 else 1)
        parts = _run_rest(batches.run, range(0, count, size), 1e-4 * problem.horizon, context)
        margin = partial(batches.rare_half_width, count)
        return None if context.interrupted() else _joined(problem, parts, batches.block, margin, True)

    def _mix(self, model: Model) -> Floats | None:
        outlook = model.outlook
        if self.start not in (None, MIXED, *outlook.regimes):
            raise InputError(f"simulator.start={self.start}: {suggest(str(self.start), [*outlook.regimes, MIXED])}")
        if self.start is None or outlook.count == 1 or self.start == outlook.regimes[outlook.first]:
            return None
        is_named = self.start in outlook.regimes
        return np.eye(outlook.count)[outlook.regimes.index(self.start)] if is_named else outlook.usual[0]


def _run_rest(run: Callable[[int, int], Batch], firsts: range, pace: float, context: Context) -> list[Batch]:
    """`pace` is a guess at one scenario's seconds. It stops early if the run is interrupted."""
    stops, parts = [min(first + firsts.step, firsts.stop) for first in firsts], []
    tasks = [partial(run, first, stop) for first, stop in zip(firsts, stops)]
    with closing(context.workers.stream(tasks, pace * firsts.step)) as finished:
        for stop, part in zip(stops, finished):
            if context.interrupted():
                break
            parts.append(part)
            context.progress.advance("simulate", stop, firsts.stop)
    return parts


def _joined(
    model: Model, parts: list[Batch], block: int, rare_margin: Callable[[], float], from_start: bool
) -> Simulation:
    payoffs, yearly = (np.concatenate(column) for column in list(zip(*parts))[:2])
    traced = [part.traces for part in parts if part.traces]
    traces = {name: np.concatenate([kept[name] for kept in traced]) for name in parts[0].traces}
    heads = np.concatenate([part.heads for part in parts])
    steady = heads + (payoffs.mean() - heads.mean()) if model.outlook.repeats else None
    if (margin := half_width(payoffs, block)) is not None:
        margin = max(margin, rare_margin())
    ends = [part.ends for part in parts if part.ends is not None]
    end_value = float(np.concatenate(ends).sum() / len(payoffs)) if ends else None
    return Simulation(
        payoffs,
        float(payoffs.mean()),
        margin,
        traces,
        block,
        yearly if len(yearly) else None,
        from_start,
        steady,
        end_value,
    )


def _usual_count(model: Model) -> int:
    if not model.outlook.repeats:
        return USUAL_SCENARIOS
    cycles = certain_cycles(model) + 1 / (1 - model.outlook.cycle)
    return REPEATING_BLOCK * max(FEWEST_BLOCKS, round(USUAL_CYCLES / cycles / REPEATING_BLOCK))
