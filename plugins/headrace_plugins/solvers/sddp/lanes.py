"""One iteration's lanes, side by side, and what they found together."""

import time
from collections import Counter
from collections.abc import Sequence
from functools import partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from headrace.base.arrays import Arrays
from headrace.sddp import Duality, ForwardPass, Paths
from headrace.workers import Workers
from headrace_plugins.solvers.sddp.graph import FreshCuts
from headrace_plugins.solvers.sddp.memory import checked_memory
from headrace_plugins.solvers.sddp.passes import PythonPasses, Turn
from headrace_plugins.solvers.sddp.remote import RemoteLanes

MOST_FAILURES = 0.01  # of an iteration's solves; with more, it must be run again with HiGHS at hand


class Iterated(NamedTuple):
    fresh: FreshCuts
    paths: Paths
    value: float  # of the root, scaled
    counts: Counter[str]
    doubts: set[str]
    memories: list[Arrays]
    seconds: float  # of the quickest lane

    @property
    def is_whole(self) -> bool:
        """False if the compiled simplex failed too often."""
        return self.counts["simplex_failures"] <= MOST_FAILURES * self.counts["stage_solves"] and self.value < np.inf


class Manner(NamedTuple):
    """Of one iteration."""

    width: int  # its paths
    is_level: bool = False  # whether a lane's paths all go back together, so that their cuts rest on the same ones
    revisits: bool = False  # whether their states are given, so that they only go back


def _go_forward(lane: PythonPasses, forward: ForwardPass, paths: Paths) -> None:
    if lane.can_follow(paths):
        forward.follow(lane, paths)
    else:
        lane.forward(paths)


def _run(
    forward: ForwardPass, duality: Duality, paths: Paths, manner: Manner, lane: PythonPasses, turn: Turn
) -> Iterated:
    started = time.thread_time()
    together = len(paths.nodes) if manner.is_level or lane.together is None else lane.together
    lane.begin(turn)
    for first in range(0, len(paths.nodes), together):
        some = paths.part(first, first + together)
        if not manner.revisits:
            _go_forward(lane, forward, some)
        duality.back_up(lane, some)
    checked_memory(lane.memory, forward, duality)
    value, fresh = lane.first_value(), lane.end()
    seconds = time.thread_time() - started
    return Iterated(fresh, paths, value, lane.counts, lane.doubts, [lane.memory], seconds)


def run_lanes(
    lanes: Sequence[PythonPasses],
    turns: Sequence[Turn],
    parts: tuple[ForwardPass, Duality],
    paths: Paths,
    manner: Manner,
    workers: Workers,
    remote: RemoteLanes[Iterated],
    pace: float,
) -> Iterated:
    """`pace` is a guess at one lane's seconds."""
    edges = [len(paths.nodes) * k // len(lanes) for k in range(len(lanes) + 1)]
    shares = [paths.part(first, stop) for first, stop in pairwise(edges)]
    works = [partial(_run, *parts, share, manner) for share in shares]
    if lanes[0].together is None:  # threads contend for the GIL, so a stage or two alone must be worth handing over
        pace *= 1.5 / paths.outcomes.shape[1]
    if cluster := workers.cluster_for(works, pace):
        done = remote.run(cluster, lanes, turns, works)
        for share, one in zip(shares, done):
            for ours, theirs in zip(share, one.paths):
                ours[:] = theirs
    else:
        done = workers.map([partial(work, lane, turn) for work, lane, turn in zip(works, lanes, turns)], pace)
    fresh, _, values, counts, doubts, memories, seconds = zip(*done)
    return Iterated(
        [cuts for of_lane in fresh for cuts in of_lane],
        paths,
        min(values),
        sum(counts, Counter()),
        set().union(*doubts),
        [memory for (memory,) in memories],
        min(seconds),
    )
