"""Scores a policy on scenarios that no solver has seen."""

import time
from collections.abc import Callable
from contextlib import closing
from dataclasses import dataclass
from functools import partial
from typing import Annotated, Any, ClassVar

import numpy as np
from annotated_types import Ge, Le

from headrace.capabilities import EVERY_FEATURE, PROBLEM_FEATURES
from headrace.core.context import Context
from headrace.core.interfaces import PolicyBase, Simulation, Simulator
from headrace.core.model import ModelBase
from headrace.core.outlook import NEAR_TERM
from headrace.problems import Problem
from headrace.scenarios import half_width
from headrace_plugins.simulators.course import Batch, Courses
from headrace_plugins.simulators.lattice_course import LatticeCourses
from headrace_plugins.simulators.problem_course import ProblemCourses

LARGEST_TASK = 2500
TASK_SECONDS = 0.5  # between two looks at the progress bar and at Ctrl-C
REPEATING_TASK = 250  # a long scenario takes so many steps that only a wide batch pays for them
MANY_UNITS = 250  # from which one block takes too long to be timed alone


@dataclass
class MonteCarlo(Simulator[ModelBase, PolicyBase]):
    """Stratified Monte Carlo. One seed gives every solver the same scenarios."""

    handles: ClassVar[frozenset[str]] = EVERY_FEATURE | PROBLEM_FEATURES | {NEAR_TERM}
    scenarios: Annotated[int, Ge(0), Le(100_000_000)] | None = None  # type: ignore[assignment]
    trajectories: Annotated[int, Ge(0), Le(100_000)] = 100  # scenarios kept in full
    start: str | None = None  # a regime, or `mixed` for their usual mix, in place of the model's first

    def simulate(self, model: ModelBase, policy: PolicyBase, context: Context) -> Simulation | None:
        kind: Any = ProblemCourses if isinstance(model, Problem) else LatticeCourses
        courses: Courses[Any, Any] = kind(model, policy, context.seed, self.trajectories, self.start)
        if not (count := courses.usual_count() if self.scenarios is None else self.scenarios):
            return None
        block, workers, parts = courses.block, context.workers.count, list[Batch]()
        if courses.fixed_batch:
            size, pace = courses.fixed_batch, 1e-4 * model.horizon
        elif model.outlook.repeats:
            size, pace = min(REPEATING_TASK, -(-count // (block * workers)) * block), 1.0
        elif model.state_count >= MANY_UNITS and workers > 1:
            size, pace = block, 1.0
        else:
            started = time.perf_counter()
            parts.append(courses.run(0, min(block, count)))  # alone, to compile once and to time a block
            pace, blocks = (time.perf_counter() - started) / block, -(-count // (block * workers * 2))
            size = int(np.clip(min(blocks, TASK_SECONDS / (pace * block)), 1, LARGEST_TASK // block)) * block
        parts += _run_rest(courses.run, range(block * len(parts), count, size), pace, context)
        return None if context.interrupted() else _joined(courses, parts)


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
    payoffs, heads = np.concatenate([part.payoffs for part in parts]), np.concatenate([part.heads for part in parts])
    traced = [part.traces for part in parts if part.traces]
    traces = {name: np.concatenate([kept[name] for kept in traced]) for name in parts[0].traces}
    if (margin := half_width(payoffs, courses.block)) is not None:
        margin = max(margin, courses.rare_half_width(len(payoffs)))
    simulation = Simulation(
        payoffs, float(payoffs.mean()), margin, traces, courses.block, from_start=courses.is_from_start
    )
    if courses.has_years:
        simulation.yearly = np.concatenate([part.yearly for part in parts])
    if courses.model.outlook.repeats:
        simulation.steady = heads + (payoffs.mean() - heads.mean())
    if ends := [part.ends for part in parts if part.ends is not None]:
        simulation.end_value = float(np.concatenate(ends).sum() / len(payoffs))
    return simulation
