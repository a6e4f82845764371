"""Lanes on a cluster's workers, which are sent only what has changed."""

import pickle

import cloudpickle
import numpy as np
import pytest
from benchmarks.synthetic_nation import synthetic_nation
from hypothesis import given

import headrace
from headrace.core.context import Context
from headrace.plans.solved import run_solver
from headrace.sddp import Selection
from headrace.workers import Workers
from headrace_plugins.solvers.sddp.pool import CutPool
from networks import network
from problems import seeds


class Shuffling(Selection):
    def keep(self, pool):
        random = np.random.default_rng(int(1e6 * abs(pool.cuts[-1, 0])))
        return None if random.random() < 0.5 else random.permutation(len(pool.cuts))[: 1 + len(pool.cuts) * 3 // 4]


@given(seeds)
def test_a_copy_of_a_pool_catches_up(seed):
    random, pool = np.random.default_rng(seed), CutPool(np.ones((1, 3)), 1000)
    copy = pickle.loads(cloudpickle.dumps(pool))
    for _ in range(8):
        since = pool.made
        for count in random.integers(1, 30, random.integers(0, 3)):
            pool.add([random.normal(size=(count, 3))], [random.normal(size=(count, 2))], Shuffling())
        if random.random() < 0.1:
            pool.lift(1.0)
        copy.catch_up(pool.news(since))
        assert np.array_equal(copy.rows(), pool.rows()) and np.array_equal(copy.tiles, pool.tiles)


class PickledWorkers(Workers):
    """Stands for a cluster whose workers lose their lanes before one round. It counts the bytes of each round."""

    def __init__(self, lost_before=None, kept_here=()):
        super().__init__(1)
        self.kept, self.sent, self.lost_before, self.asked, self.kept_here = {}, [], lost_before, 0, kept_here

    def map(self, tasks, seconds_each=1.0):
        return [task() for task in tasks]

    def cluster_for(self, tasks, seconds_each):
        self.asked += 1
        return None if self.asked in self.kept_here else self

    def visit(self, visits):
        if len(self.sent) == self.lost_before:
            self.kept.clear()
        results, size = [], 0
        for place, (task, whole, may_be_kept) in enumerate(visits):
            message = cloudpickle.dumps((task, None if may_be_kept and place in self.kept else whole))
            task, whole = pickle.loads(message)
            self.kept[place], size = whole or self.kept[place], size + len(message)
            results.append(pickle.loads(cloudpickle.dumps(task(self.kept[place]))))
        self.sent.append(size)
        return results


@pytest.mark.parametrize("more", [{}, {"risk": {"measure": "cvar", "tail": 0.5}}], ids=["compiled", "from Python"])
def test_later_rounds_are_small_and_a_lost_lane_changes_no_figure(more):
    model, workers = network(synthetic_nation(96, months=6) | more), PickledWorkers(lost_before=5)
    solver = headrace.create("solver", "sddpc", iterations=8, trajectories=2)
    here, there = (run_solver(model, solver, Context(workers=team)) for team in (Workers(1), workers))
    assert [row.bound for row in there.iterations] == [row.bound for row in here.iterations]
    assert max(workers.sent[1:5] + workers.sent[6:]) < 0.02 * min(workers.sent[0], workers.sent[5])


def test_iterations_may_run_here_and_there_in_any_turn():
    model, solver = network(synthetic_nation(24, months=6)), headrace.create("solver", "sddpc", iterations=14)
    teams = Workers(1), PickledWorkers(kept_here={1, 2, 6, 10, 11, 14})
    here, there = (run_solver(model, solver, Context(workers=team)) for team in teams)
    assert [row.bound for row in there.iterations] == [row.bound for row in here.iterations]
