"""Scores a policy on scenarios that no solver has seen."""

import math
import time
from collections.abc import Callable
from contextlib import closing
from dataclasses import dataclass
from functools import partial
from typing import Annotated, Any, ClassVar

import numpy as np
from annotated_types import Ge, Le

from headrace.base.arrays import Floats
from headrace.capabilities import EVERY_FEATURE, PROBLEM_FEATURES
from headrace.core.context import Context
from headrace.core.interfaces import PolicyBase, Simulation, Simulator
from headrace.core.model import ModelBase
from headrace.core.outlook import NEAR_TERM
from headrace.problems import Problem
from headrace.scenarios import FEWEST_BLOCKS, narrower
from headrace_plugins.simulators.course import Batch, Courses
from headrace_plugins.simulators.lattice_course import LatticeCourses
from headrace_plugins.simulators.problem_course import ProblemCourses

GAP_SHARE = 0.08  # of the gap: an interval within it needs no more scenarios
LARGEST_TASK = 2500
TASK_SECONDS = 0.5  # between two looks at the progress bar and at Ctrl-C
REPEATING_TASK = 250  # a long scenario takes so many steps that only a wide batch pays for them
MANY_UNITS = 250  # from which one block takes too long to be timed alone


@dataclass
class MonteCarlo(Simulator[ModelBase, PolicyBase]):
    """Stratified Monte Carlo. One seed gives every solver the same scenarios.

    Unless their number is given, a controlled simulation doubles it until its interval is small beside the gap.
    """

    handles: ClassVar[frozenset[str]] = EVERY_FEATURE | PROBLEM_FEATURES | {NEAR_TERM}
    scenarios: Annotated[int, Ge(0), Le(100_000_000)] | None = None  # type: ignore[assignment]
    trajectories: Annotated[int, Ge(0), Le(100_000)] = 100  # scenarios kept in full
    start: str | None = None  # a regime, or `mixed` for their usual mix, in place of the model's first
    control: bool = True  # narrow the interval by control variates, if the policy has cuts

    def simulate(self, model: ModelBase, policy: PolicyBase, context: Context) -> Simulation | None:
        kind: Any = ProblemCourses if isinstance(model, Problem) else LatticeCourses
        courses: Courses[Any, Any] = kind(model, policy, context.seed, self.trajectories, self.start)
        if not (most := courses.usual_count() if self.scenarios is None else self.scenarios):
            return None
        courses.control = courses.control_for(most) if self.control else None
        bound = context.bound if courses.control and self.scenarios is None and courses.is_from_start else None
        fewest = courses.block * max(FEWEST_BLOCKS, math.ceil(self.trajectories / courses.block))
        count = most if bound is None else min(most, fewest)
        parts = _run(courses, 0, count, context)
        while not context.interrupted():
            found = _joined(courses, parts)
            if bound is None or count == most or (found.value_ci95 or 0.0) <= GAP_SHARE * abs(bound - found.value):
                return found
            done, count = count, min(most, 2 * count)
            parts += _run(courses, done, count, context)
        return None


def _run(courses: Courses[Any, Any], first: int, stop: int, context: Context) -> list[Batch]:
    """Those scenarios, in batches that suit the workers."""
    model, block, workers, parts = courses.model, courses.block, context.workers.count, list[Batch]()
    if courses.fixed_batch:
        size, pace = courses.fixed_batch, 1e-4 * model.horizon
    elif model.outlook.repeats:
        size, pace = min(REPEATING_TASK, -(-(stop - first) // (block * workers)) * block), 1.0
    elif model.state_count >= MANY_UNITS and workers > 1:
        size, pace = block, 1.0
    else:
        started = time.perf_counter()
        parts.append(courses.run(first, min(first + block, stop)))  # alone, to compile once and to time a block
        pace, blocks = (time.perf_counter() - started) / block, -(-(stop - first) // (block * workers * 2))
        size = int(np.clip(min(blocks, TASK_SECONDS / (pace * block)), 1, LARGEST_TASK // block)) * block
    return parts + _run_rest(courses.run, range(first + block * len(parts), stop, size), pace, context)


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


def _joined(courses: Courses[Any, Any], parts: list[Batch]) -> Simulation:
    (payoffs, *controlled), block = np.hstack([part.payoffs for part in parts]), courses.block
    traced = [part.traces for part in parts if part.traces]
    traces = {name: np.concatenate([kept[name] for kept in traced]) for name in parts[0].traces}
    simulation = Simulation(payoffs, float(payoffs.mean()), None, traces, block, from_start=courses.is_from_start)
    if courses.has_years:
        simulation.yearly = np.concatenate([part.yearly for part in parts])
    if courses.model.outlook.repeats:
        heads = np.concatenate([part.heads for part in parts])
        simulation.steady = heads + (payoffs.mean() - heads.mean())
    if len(payoffs) > 1:
        found = narrower(payoffs, next(iter(controlled), None), block, courses.rare_half_width(len(payoffs)).tolist())
        simulation.value, simulation.value_ci95, simulation.controlled = found
    if any(part.ends is not None for part in parts):
        ends = np.concatenate([0 * part.heads if part.ends is None else part.ends for part in parts])
        simulation.end_value = _end_value(ends, simulation)
    return simulation


def _end_value(ends: Floats, simulation: Simulation) -> float:
    """The luck that was taken out of the value is taken out of this part of it too, by regression."""
    if simulation.controlled is None or not np.ptp(luck := simulation.payoffs - simulation.controlled):
        return float(ends.mean())
    return float(ends.mean() - np.cov(ends, luck)[0, 1] / luck.var(ddof=1) * luck.mean())
