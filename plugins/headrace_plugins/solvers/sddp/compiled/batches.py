"""An iteration's compiled passes, side by side, and what they found together."""

import time
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import NamedTuple, TypeVar

import numpy as np

from headrace.base.arrays import Arrays, Floats, Ints, under_prefix, with_prefix
from headrace.workers import Workers
from headrace_plugins.simplex.programs import UNBOUNDED
from headrace_plugins.solvers.sddp.compiled.batch import Batch, Layout
from headrace_plugins.solvers.sddp.compiled.passes import FAILED_NODE, FAILED_OUTCOME, FAILURES, SOLVES, Found

T = TypeVar("T")
MOST_FAILURES = 0.01  # of an iteration's solves; with more, it must be run again with HiGHS at hand
BOUND_FIRST = 20  # iterations that go where the duals lead; after them, every second one goes where the policy does
MOST_SETBACKS = 5  # such iterations


def timed(passes: Callable[..., T], *arguments: object) -> tuple[T, float]:
    started = time.thread_time()
    return passes(*arguments), time.thread_time() - started


class Iterated(NamedTuple):
    by_batch: list[Found]
    value: float  # of the root
    is_whole: bool  # False if the simplex failed too often

    def joined(self, field: str) -> np.ndarray:
        """A field that is by trajectory."""
        return np.concatenate([getattr(found, field) for found in self.by_batch])

    def new_cuts(self) -> Iterator[tuple[int, Floats, Floats]]:
        """Each node that has any, with their points."""
        cuts, points = (
            np.concatenate([getattr(one, field) for one in self.by_batch], axis=1) for field in ("cuts", "points")
        )
        is_made = np.hstack([np.arange(found.cuts.shape[1]) < found.made[:, None] for found in self.by_batch])
        stops, cuts, points = is_made.sum(axis=1).cumsum().tolist(), cuts[is_made], points[is_made]
        for node, (first, stop) in enumerate(zip([0, *stops], stops)):
            if stop > first:
                yield node, cuts[first:stop], points[first:stop]

    def failures(self) -> list[tuple[int, Floats, Ints]]:
        """Each batch's first: its node, and one case of states and outcomes."""
        failed = (found for found in self.by_batch if found.counts[FAILURES])
        return [(int(f.counts[FAILED_NODE]), f.failed_states[None], f.counts[[FAILED_OUTCOME]]) for f in failed]


class Batches:
    """They share only the cuts of earlier iterations, so they can run anywhere."""

    def __init__(self, shared: Layout, count: int, restored: Arrays) -> None:
        self.batches, self._pace = [Batch(shared) for _ in range(count)], 0.0
        self._solves, self._setbacks = restored.get("compiled_counts", np.zeros(2, np.int64)).tolist()
        self._iterations = int(restored.get("compiled_iterations", 0))
        for number, batch in enumerate(self.batches):
            batch.restore(under_prefix(f"compiled_{number}", restored))

    @property
    def is_reliable(self) -> bool:
        return bool(self._setbacks < MOST_SETBACKS)

    def iterate(
        self, workers: Workers, pools: Sequence[Floats], sources: Ints, states: Floats, uniform: Floats, cycles: int
    ) -> Iterated:
        as_policy = self._iterations >= BOUND_FIRST and self._iterations % 2 == 0
        self._iterations += 1
        edges = [len(sources) * k // len(self.batches) for k in range(len(self.batches) + 1)]
        tasks = [
            partial(
                timed,
                batch.run,
                pools,
                sources[first:stop],
                states[first:stop],
                uniform[:, first:stop],
                cycles,
                as_policy,
            )
            for batch, first, stop in zip(self.batches, edges, edges[1:])
        ]
        results, seconds = zip(*workers.map(tasks, self._pace))
        (self.batches, by_batch, values), self._pace = map(list, zip(*results)), min(seconds)
        counts = np.sum([found.counts for found in by_batch], axis=0)
        is_whole = bool(counts[FAILURES] <= MOST_FAILURES * counts[SOLVES] and min(values) < UNBOUNDED**0.25)
        self._solves, self._setbacks = self._solves + int(counts[SOLVES]), self._setbacks + (not is_whole)
        return Iterated(by_batch, min(values), is_whole)

    def counts(self) -> Counter[str]:
        pivots = sum(solver.pivots for batch in self.batches for solver in (*batch.solvers, *batch.acting))
        return Counter(solves=self._solves, pivots=pivots)

    def state(self) -> Arrays:
        state: Arrays = {"compiled_counts": np.array([self._solves, self._setbacks])}
        state["compiled_iterations"] = np.array(self._iterations)
        for number, batch in enumerate(self.batches):
            state |= with_prefix(f"compiled_{number}", batch.state())
        return state
