"""What exact dynamic programming needs of a model."""

from typing import NamedTuple, Protocol, runtime_checkable

from headrace.base.arrays import Floats, Ints
from headrace.workers import Workers


class TableCost(NamedTuple):
    """An estimate for backing up every stage."""

    operations: float
    scratch_bytes: float  # for each worker


@runtime_checkable
class Tabular(Protocol):
    """Value tables over all combinations of stocks, flat, in C order of the units."""

    def table_cost(self) -> TableCost:
        """Found without allocating a table."""

    def final_table(self) -> Floats:
        """The final gain."""

    def back_up(self, t: int, table: Floats, workers: Workers) -> Floats:
        """The expected best total at the start of stage `t`, given the table at its end."""

    def decide_table(self, t: int, stocks: Ints, outcomes: Ints, table: Floats) -> Ints:
        """The best controls against the table."""


@runtime_checkable
class WeightedTabular(Protocol):
    """The back-up that regimes and risk need."""

    def back_up_weighted(
        self, t: int, table: Floats, weights: Floats, workers: Workers, so_far: Floats | None = None
    ) -> Floats:
        """A table for each row of `weights`, which is (rows, outcomes): the weighted sum of the best totals.

        They are added to the tables `so_far`, if given, which may be overwritten.
        """
