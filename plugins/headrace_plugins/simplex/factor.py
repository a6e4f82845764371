# mypy: disable-error-code=empty-body
"""What the simplex asks of a basis's factor. A kernel is compiled with the one kind that its program has."""

from collections.abc import Sequence
from types import ModuleType

from headrace.base.arrays import Floats
from headrace.jit.compiling import by_class
from headrace_plugins.simplex import dense, sparse
from headrace_plugins.simplex.basis import Basis
from headrace_plugins.simplex.programs import Program

Factor = dense.DenseFactor | sparse.SparseFactor

_MODULES: dict[type, ModuleType] = {dense.DenseFactor: dense, sparse.SparseFactor: sparse}
_of_each_factor = by_class(_MODULES)


def new_basis(program: Program, content: Floats | None = None) -> Basis:
    """An empty basis, or one with the content of another's buffer. A kernel takes it only `with_scratch`."""
    return (sparse if program.is_sparse else dense).new_basis(program, content)


def with_scratch(bases: Sequence[Basis]) -> list[Basis]:
    """The same bases, which have one kind of factor, for one thread to solve in turn."""
    return list(_MODULES[type(bases[0].factor)].with_scratch(bases))


@_of_each_factor
def set_up(factor: Factor, program: Program, basis: Basis) -> None:
    """Once, for an empty basis."""


@_of_each_factor
def take_cut(factor: Factor, program: Program, basis: Basis, row: int) -> None:
    """A cut has been written to that row of the working set."""


@_of_each_factor
def hold_variables(factor: Factor, program: Program, basis: Basis, cut: int) -> None:
    """The basis becomes the variables' own rows, at their points, and that cut."""


@_of_each_factor
def begin_case(factor: Factor) -> bool:
    """Before a solve. True if the factor is found anew for it, so that old rounding errors are gone."""


@_of_each_factor
def locate(factor: Factor, program: Program, basis: Basis) -> bool:
    """Put every basic row at its kink, after the offsets have moved. False if the basis is singular."""


@_of_each_factor
def find_activities(factor: Factor, program: Program, basis: Basis) -> bool:
    """Bring z and the activities of the loose rows up to date. False if the basis is singular."""


@_of_each_factor
def admit_rows(factor: Factor, program: Program, basis: Basis) -> bool:
    """Price the rows that it has left out so far. True if some are violated, and so are taken from now on."""


@_of_each_factor
def express(factor: Factor, program: Program, basis: Basis, row: int) -> None:
    """alpha = the row's coefficients in terms of the basic rows."""


@_of_each_factor
def shift(factor: Factor, program: Program, basis: Basis, position: int, move: float) -> None:
    """The basic row at that position has been given another kink, so far from its last."""


@_of_each_factor
def exchange(factor: Factor, program: Program, basis: Basis, position: int, row: int, point: int, move: float) -> int:
    """The row of alpha moves so far, to that kink, and replaces the one at the position. Returns its own position."""


@_of_each_factor
def balance_duals(factor: Factor, program: Program, basis: Basis) -> bool:
    """Find the basic multipliers anew, from those of the other rows. False if the basis is singular."""


@_of_each_factor
def find_column(factor: Factor, program: Program, basis: Basis, position: int) -> None:
    """spare = how the variables move with the activity of the cut at that position."""


@_of_each_factor
def refine(factor: Factor, program: Program, basis: Basis) -> None:
    """One step of iterative refinement, on z and the activities."""


@_of_each_factor
def drift(factor: Factor, program: Program, basis: Basis) -> float:
    """The most by which rounding has made the activities miss what the basis says."""


@_of_each_factor
def add_rows(factor: Factor, program: Program, multipliers: Floats, sums: Floats) -> None:
    """sums[:unknowns] += multipliers @ A, over the rows after the variables' own. The rest is scratch, from 0."""


@_of_each_factor
def size_of_terms(factor: Factor, program: Program, multipliers: Floats, unknown: int) -> float:
    """Of one entry of that sum, in a folded program."""
