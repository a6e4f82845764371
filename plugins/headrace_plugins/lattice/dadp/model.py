"""The capabilities `Decomposable` and `Tightenable`."""

from abc import abstractmethod

import numpy as np

from headrace.base.arrays import Floats
from headrace.capabilities import Decomposition
from headrace.core.information import InformationTable
from headrace_plugins.lattice.dadp.dual_function import DualFunction
from headrace_plugins.lattice.physics.dynamics import LatticeDynamics


class DecomposableLattice(LatticeDynamics):
    @abstractmethod
    def _marginal_revenue(self, t: int) -> Floats:
        """A guess at what each node alone earns from one more step of water."""

    def decompose(self, information: InformationTable) -> Decomposition:
        return self._decomposed(information, with_fees=False)

    def decompose_tightly(self, information: InformationTable) -> Decomposition:
        return self._decomposed(information, with_fees=True)

    def _decomposed(self, information: InformationTable, with_fees: bool) -> Decomposition:
        stages, worths = zip(*((self._stage(t), self._marginal_revenue(t)) for t in range(self.horizon)))
        return DualFunction(self, stages, information, np.concatenate(self._finals()), np.array(worths), with_fees)
