"""What SDDP needs of a model: a concave relaxation of each stage, and a step against cuts."""

from typing import NamedTuple, Protocol, runtime_checkable

from headrace.base.arrays import Floats, Ints


class StageProgram(NamedTuple):
    """A concave relaxation of one stage: maximise the sum over rows `r` of `gain_r(activity_r)`.

        activity = matrix @ variables + stock_matrix @ stocks + offsets[outcome]

    The first rows are the variables themselves, and the first variables are the next stocks of `stock_units`.
    `gain_r` is concave and piecewise linear through the points `starts[k, r]:starts[k, r + 1]` of `kinks` and
    `gains`, where `k = shape_of[outcome]`. It has at least two points, and forbids any activity beyond them.
    The program must be feasible for all stocks. The last stage includes the discounted final gain.
    """

    stock_units: Ints
    matrix: Floats
    stock_matrix: Floats  # (rows, len(stock_units))
    offsets: Floats
    shape_of: Ints
    starts: Ints
    kinks: Floats
    gains: Floats


@runtime_checkable
class Convex(Protocol):
    """Stages with a concave relaxation."""

    def stage_program(self, t: int) -> StageProgram:
        """It must allow every true step, at a gain no smaller than the true one."""


@runtime_checkable
class Adaptable(Protocol):
    """A relaxation that can be fitted to how it is run. With heads it is then a linearisation, and proves nothing."""

    def adapt(self, t: int, fit: Floats | None, stocks: Floats, outcomes: Ints, after: Floats) -> Floats | None:
        """A better fit than this one, given relaxed steps from `stocks` to `after`; None if there is none."""

    def adapted_program(self, t: int, fit: Floats | None) -> StageProgram:
        """`Convex.stage_program`, under a fit."""

    def coupling_rows(self, t: int, fit: Floats | None) -> Floats:
        """How each row of that program moves as one more unit of each coupling arrives: (rows, couplings)."""


class Cuts(NamedTuple):
    """The value `min(intercepts + slopes @ stocks)`."""

    intercepts: Floats
    slopes: Floats  # (cuts, units)


class CutDecision(NamedTuple):
    """One row a scenario."""

    controls: Ints
    totals: Floats  # the stage's gain plus the value of the next stocks
    unproven: int  # how many searches the node limit ended


@runtime_checkable
class CutSearchable(Protocol):
    """One discrete step against cuts."""

    def stock_grain(self) -> Ints:
        """For each unit, the stock that one step of its control moves: the width of finite differences."""

    def decide_cuts(
        self, t: int, stocks: Ints, outcomes: Ints, cuts: Cuts, targets: Floats, mixes: Cuts, node_limit: int
    ) -> CutDecision:
        """The best controls found within `node_limit` nodes; 0 asks for a quick heuristic alone.

        Each scenario has two hints from its relaxation: next stocks, and a convex mix of the cuts.
        """
