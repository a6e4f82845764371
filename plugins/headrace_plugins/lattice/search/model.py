"""The capabilities `Separable`, `Profiled` and `CutSearchable`, and the step against a table."""

import numpy as np

from headrace.base.arrays import Floats, Ints
from headrace.capabilities import CutDecision, Cuts
from headrace_plugins.lattice.physics.dynamics import LatticeDynamics
from headrace_plugins.lattice.search import cut_search, table_search, tree_pass


class SearchableLattice(LatticeDynamics):
    def _rows(self, values: Floats, rows: Ints, cases: int) -> tuple[Floats, Ints]:
        values, rows = np.require(values, float, ("C", "W")), np.require(rows, np.int64, ("C", "W"))
        if values.shape[1] != self._points.sum() or len(rows) != cases or ((rows < 0) | (rows >= len(values))).any():
            raise ValueError("values must be rows laid out by stock_starts, and each scenario must name one")
        return values, rows

    def final_values(self) -> Floats:
        return np.concatenate(self._finals())

    def decide_separable(self, t: int, stocks: Ints, outcomes: Ints, values: Floats, rows: Ints) -> Ints:
        return tree_pass.decide(*self._batch(t, stocks, outcomes), *self._rows(values, rows, len(stocks)))

    def profile(self, t: int, stocks: Ints, outcomes: Ints, values: Floats, rows: Ints) -> Floats:
        return tree_pass.profile(*self._batch(t, stocks, outcomes), *self._rows(values, rows, len(stocks)))

    def decide_table(self, t: int, stocks: Ints, outcomes: Ints, table: Floats) -> Ints:
        return table_search.decide(*self._batch(t, stocks, outcomes), table)

    def stock_grain(self) -> Ints:
        spacings = [np.diff(self._discharges(0, i)) for i in range(len(self._nodes))]
        return np.array([spacing.min() if len(spacing) else 1 for spacing in spacings], np.int64)

    def decide_cuts(
        self, t: int, stocks: Ints, outcomes: Ints, cuts: Cuts, targets: Floats, mixes: Cuts, node_limit: int
    ) -> CutDecision:
        return cut_search.decide(*self._batch(t, stocks, outcomes), cuts, targets, mixes, node_limit)
