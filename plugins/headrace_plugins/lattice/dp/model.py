"""The back-ups of the capabilities `Tabular` and `WeightedTabular`."""

from functools import cached_property

import numpy as np

from headrace.base.arrays import Floats
from headrace.capabilities import TableCost
from headrace.workers import Workers
from headrace_plugins.lattice.dp import elimination, sweep_plan
from headrace_plugins.lattice.dp.memory import Scratch, new_table
from headrace_plugins.lattice.physics.dynamics import LatticeDynamics


class TabularLattice(LatticeDynamics):
    @cached_property
    def _scratch(self) -> Scratch:
        return Scratch()

    def table_cost(self) -> TableCost:
        later = range(0 if self.outlook.repeats else 1, self.horizon)
        return sweep_plan.table_cost([self._stage(t) for t in later], [self.probabilities(t) for t in later])

    def final_table(self) -> Floats:
        table = np.zeros(1)
        for final in self._finals():
            joint = new_table(len(table) * len(final)).reshape(len(table), -1)
            table = np.add.outer(table, final, out=joint).ravel()
        return table

    def back_up(self, t: int, table: Floats, workers: Workers) -> Floats:
        return np.asarray(self.back_up_weighted(t, table, self.probabilities(t)[None], workers)[0])

    def back_up_weighted(
        self, t: int, table: Floats, weights: Floats, workers: Workers, so_far: Floats | None = None
    ) -> Floats:
        earlier = elimination.back_up(self._stage(t), weights, table, workers, self._scratch, so_far)
        if t <= (0 if self.outlook.repeats else 1):  # the backward pass is over
            self._scratch.release()
        return earlier
