"""Lanes on a cluster. A worker keeps its lane and the cuts, so each way a message holds only what has changed."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from headrace.base.arrays import Arrays
from headrace.base.cluster import Cluster, Visit
from headrace_plugins.solvers.sddp.passes import PythonPasses, Turn
from headrace_plugins.solvers.sddp.pool import CutPool, News

T = TypeVar("T")
Work = Callable[[PythonPasses, Turn], T]


class _Change(NamedTuple):
    places: np.ndarray  # as packed bits
    values: np.ndarray


Changes = dict[str, _Change | np.ndarray]


def _changes(old: Arrays, new: Arrays) -> Changes:
    found: Changes = dict(new)
    for name, array in new.items():
        if name in old and old[name].shape == array.shape and array.itemsize == 8:
            differs = old[name].view(np.int64) != array.view(np.int64)  # a basis's buffer holds integers too
            found[name] = _Change(np.packbits(differs), array[differs])
    return found


def _changed(old: Arrays, changes: Changes) -> Arrays:
    new = {}
    for name, change in changes.items():
        if isinstance(change, _Change):
            new[name] = array = old[name]
            array[np.unpackbits(change.places, count=array.size).view(bool).reshape(array.shape)] = change.values
        else:
            new[name] = change.copy()
    return new


@dataclass
class _Replica:
    """What a worker keeps. `sent` is the lane's state as it was last sent back."""

    lane: PythonPasses
    pools: Sequence[CutPool]
    sent: Arrays = field(default_factory=dict)


def _on_worker(work: Work[T], turn: Turn, news: list[News], replica: _Replica) -> tuple[T, Changes]:
    for pool, of_pool in zip(replica.pools, news):
        pool.catch_up(of_pool)
    found = work(replica.lane, turn._replace(pools=replica.pools))
    before, replica.sent = replica.sent, {name: array.copy() for name, array in replica.lane.state().items()}
    return found, _changes(before, replica.sent)


class _Known(NamedTuple):
    """Of a worker's lane."""

    lane: PythonPasses
    iteration: int  # its last
    cuts_made: list[int]  # by node, before that
    state: Arrays


class RemoteLanes(Generic[T]):
    """Our own lanes are kept up to date too, so a lost worker changes no figure, and a checkpoint needs no trip."""

    def __init__(self) -> None:
        self._known: dict[int, _Known] = {}

    def run(
        self, cluster: Cluster, lanes: Sequence[PythonPasses], turns: Sequence[Turn], works: Sequence[Work[T]]
    ) -> list[T]:
        visits, states = [], []
        for lane, turn, work in zip(lanes, turns, works):
            known = self._known.pop(turn.lane, None)
            made = [pool.made for pool in turn.pools]
            if known is None or known.lane is not lane or known.iteration != turn.iteration - 1:
                known, may_be_kept = _Known(lane, turn.iteration, made, {}), False
            else:
                may_be_kept = True
            news = [pool.news(since) for pool, since in zip(turn.pools, known.cuts_made)]
            task = partial(_on_worker, work, turn._replace(pools=()), news)
            visits.append(Visit(task, _Replica(lane, turn.pools), may_be_kept))
            states.append(known._replace(iteration=turn.iteration, cuts_made=made))
        results = cluster.visit(visits)
        for turn, known, (_, changes) in zip(turns, states, results):
            self._known[turn.lane] = known = known._replace(state=_changed(known.state, changes))
            known.lane.restore(known.state)
        return [found for found, _ in results]
