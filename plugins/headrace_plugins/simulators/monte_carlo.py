"""Scores a policy on scenarios that no solver has seen."""

import time
from contextlib import closing
from dataclasses import dataclass
from functools import partial
from typing import Annotated

import numpy as np
from annotated_types import Ge, Le

from headrace.base.arrays import Arrays, Floats
from headrace.core.context import Context
from headrace.core.interfaces import Model, Policy, Simulation, Simulator
from headrace.scenarios import BLOCK, draw, half_width, roll_out

LARGEST_TASK = 2500


@dataclass
class MonteCarlo(Simulator):
    """Stratified Monte Carlo. One seed gives every solver the same scenarios."""

    scenarios: Annotated[int, Ge(0), Le(100_000_000)] = 10_000
    trajectories: Annotated[int, Ge(0), Le(100_000)] = 100  # scenarios kept in full

    def simulate(self, model: Model, policy: Policy, context: Context) -> Simulation | None:
        if not self.scenarios:
            return None
        workers, started = context.workers, time.perf_counter()
        run = partial(_run, model, policy, context.seed, self.trajectories)
        parts = [run(0, min(BLOCK, self.scenarios))]  # alone, to compile once and to time a block
        pace = (time.perf_counter() - started) / BLOCK
        blocks = -(-self.scenarios // (BLOCK * workers.count * 2))
        size = int(np.clip(min(blocks, 0.5 / (pace * BLOCK)), 1, LARGEST_TASK // BLOCK)) * BLOCK
        tasks = [partial(run, first, min(first + size, self.scenarios)) for first in range(BLOCK, self.scenarios, size)]
        with closing(workers.stream(tasks, pace * size)) as finished:
            for number, part in enumerate(finished, 1):
                if context.interrupted():
                    return None
                parts.append(part)
                context.progress.advance("simulate", min(BLOCK + number * size, self.scenarios), self.scenarios)
        payoffs = np.concatenate([earned for earned, _ in parts])
        traces = {name: np.concatenate([kept[name] for _, kept in parts if kept]) for name in parts[0][1]}
        return Simulation(payoffs, float(payoffs.mean()), half_width(payoffs), traces, BLOCK)


def _run(model: Model, policy: Policy, seed: int, kept: int, first: int, stop: int) -> tuple[Floats, Arrays]:
    outcomes, keep = draw(model, seed, "simulation", first, stop), max(0, kept - first)
    paths = roll_out(model, policy, outcomes, keep)
    if not keep:
        return paths.payoffs, {}
    steps = [model.trace(t, paths.stocks[t], outcomes[:keep, t], paths.controls[t]) for t in range(model.horizon)]
    return paths.payoffs, {name: np.stack([step[name] for step in steps], axis=1) for name in steps[0]}
