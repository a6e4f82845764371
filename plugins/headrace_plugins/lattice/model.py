"""A forest of stores with every capability. A model adds its files, and what a release earns."""

from headrace_plugins.lattice.dadp.model import DecomposableLattice
from headrace_plugins.lattice.dp.model import TabularLattice
from headrace_plugins.lattice.measured import OperableLattice
from headrace_plugins.lattice.search.model import SearchableLattice


class LatticeModel(OperableLattice, TabularLattice, DecomposableLattice, SearchableLattice):
    """`OperableLattice` brings the relaxation, since perfect foresight needs it too."""
