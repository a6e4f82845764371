"""The capabilities `Convex` and `Adaptable`."""

import numpy as np

from headrace.base.arrays import Floats, Ints
from headrace.capabilities import StageProgram
from headrace_plugins.lattice.physics.dynamics import LatticeDynamics
from headrace_plugins.lattice.sddp import fitting
from headrace_plugins.lattice.sddp.relaxation import Relaxation


class ConvexLattice(LatticeDynamics):
    def stage_program(self, t: int) -> StageProgram:
        return self.adapted_program(t, None)

    def _final_discount(self, t: int) -> float:
        """What a unit of the final gain counts for in stage `t`'s program."""
        return float(self.outlook.discounts[t]) if t == self.horizon - 1 and not self.outlook.repeats else 0.0

    def _relaxation(self, t: int, fit: Floats | None) -> Relaxation:
        factors, revenue, spill_limited = np.zeros((len(fitting.Fit._fields), len(self._nodes))) if fit is None else fit
        stage, discount = self._build(t, factors) if factors.any() else self._stage(t), self._final_discount(t)
        finals = (
            [(np.arange(len(final), dtype=float), discount * final) for final in self._finals()] if discount else None
        )
        head_gains = {
            i: fitting.head_gain(self._nodes[i], self._step, self._points[i] - 1, factors[i], revenue[i])
            for i in np.flatnonzero(factors).tolist()
        }
        stores, inflow = np.flatnonzero(self._points > 1), stage.inflow.astype(float)
        return Relaxation(
            stage, self._terms(t), stores, inflow, finals, True, head_gains, np.flatnonzero(spill_limited).tolist()
        )

    def adapted_program(self, t: int, fit: Floats | None) -> StageProgram:
        return self._relaxation(t, fit).program()[0]

    def coupling_rows(self, t: int, fit: Floats | None) -> Floats:
        return np.asarray(self._relaxation(t, fit).program()[1][:, self._table["last_child"] >= 0])

    def adapt(self, t: int, fit: Floats | None, stocks: Floats, outcomes: Ints, after: Floats) -> Floats | None:
        stage, before = self._stage(t), np.zeros((len(fitting.Fit._fields), len(self._nodes))) if fit is None else fit
        flows, better = fitting.outflows(stage, self._terms(t), stocks, outcomes, after), fitting.Fit(*before.copy())
        np.maximum(better.spill_limited, fitting.overspills(stage, flows, outcomes, after), out=better.spill_limited)
        for i in np.flatnonzero(stage.nodes["has_head"]).tolist():
            node, settings = self._nodes[i], self._settings(t, i, self._outcomes[t].market[outcomes])
            factors = np.sum(
                [node.half_head(node.minimum + self._step * at_end[:, i]) for at_end in (stocks, after)], axis=0
            )
            better.factors[i], better.revenue[i] = fitting.head_point(settings, flows[:, i], factors)
        return None if np.array_equal(better, before) else np.array(better)
