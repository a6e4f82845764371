"""Scores a policy on scenarios that no solver has seen."""

import time
from contextlib import closing
from dataclasses import dataclass
from functools import partial
from typing import Annotated, ClassVar

import numpy as np
from annotated_types import Ge, Le

from headrace.base.arrays import Floats
from headrace.base.errors import InputError, suggest
from headrace.capabilities import EVERY_FEATURE
from headrace.core.context import Context
from headrace.core.interfaces import Policy, Simulation, Simulator
from headrace.core.model import Model
from headrace.scenarios import FEWEST_BLOCKS, half_width
from headrace_plugins.simulators.batches import REPEATING_BLOCK, Batches, certain_cycles
from headrace_plugins.simulators.rare import rare_half_width

USUAL_SCENARIOS = 10_000
USUAL_CYCLES = 20_000  # of a repeating model, over all its scenarios
LARGEST_TASK = 2500
TASK_SECONDS = 0.5  # between two looks at the progress bar and at Ctrl-C
REPEATING_TASK = 250  # a long scenario takes so many steps that only a wide batch pays for them
MIXED = "mixed"


@dataclass
class MonteCarlo(Simulator):
    """Stratified Monte Carlo. One seed gives every solver the same scenarios."""

    handles: ClassVar[frozenset[str]] = EVERY_FEATURE
    scenarios: Annotated[int, Ge(0), Le(100_000_000)] | None = None  # type: ignore[assignment]
    trajectories: Annotated[int, Ge(0), Le(100_000)] = 100  # scenarios kept in full
    start: str | None = None  # a regime, or `mixed` for their usual mix, in place of the model's first

    def simulate(self, model: Model, policy: Policy, context: Context) -> Simulation | None:
        count = _usual_count(model) if self.scenarios is None else self.scenarios
        if not count:
            return None
        batches = Batches(model, policy, context.seed, self.trajectories, self._mix(model))
        workers, block, started = context.workers, batches.block, time.perf_counter()
        if model.outlook.repeats:
            parts, done, pace = [], 0, 1.0
            size = min(REPEATING_TASK, -(-count // (block * workers.count)) * block)
        else:
            parts, done = [batches.run(0, min(block, count))], block  # alone, to compile once and to time a block
            pace, blocks = (time.perf_counter() - started) / block, -(-count // (block * workers.count * 2))
            size = int(np.clip(min(blocks, TASK_SECONDS / (pace * block)), 1, LARGEST_TASK // block)) * block
        tasks = [partial(batches.run, first, min(first + size, count)) for first in range(done, count, size)]
        with closing(workers.stream(tasks, pace * size)) as finished:
            for number, part in enumerate(finished, 1):
                if context.interrupted():
                    return None
                parts.append(part)
                context.progress.advance("simulate", min(done + number * size, count), count)
        payoffs, yearly = (np.concatenate(column) for column in list(zip(*parts))[:2])
        traced = [part.traces for part in parts if part.traces]
        traces = {name: np.concatenate([kept[name] for kept in traced]) for name in parts[0].traces}
        heads = np.concatenate([part.heads for part in parts])
        steady = heads + (payoffs.mean() - heads.mean()) if model.outlook.repeats else None
        if (margin := half_width(payoffs, block)) is not None:
            margin = max(margin, rare_half_width(model, policy, context.seed, count))
        return Simulation(payoffs, float(payoffs.mean()), margin, traces, block, yearly, batches.mix is None, steady)

    def _mix(self, model: Model) -> Floats | None:
        outlook = model.outlook
        if self.start not in (None, MIXED, *outlook.regimes):
            raise InputError(f"simulator.start={self.start}: {suggest(str(self.start), [*outlook.regimes, MIXED])}")
        if self.start is None or outlook.count == 1 or self.start == outlook.regimes[outlook.first]:
            return None
        is_named = self.start in outlook.regimes
        return np.eye(outlook.count)[outlook.regimes.index(self.start)] if is_named else outlook.usual[0]


def _usual_count(model: Model) -> int:
    if not model.outlook.repeats:
        return USUAL_SCENARIOS
    cycles = certain_cycles(model) + 1 / (1 - model.outlook.cycle)
    return REPEATING_BLOCK * max(FEWEST_BLOCKS, round(USUAL_CYCLES / cycles / REPEATING_BLOCK))
