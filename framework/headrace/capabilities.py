"""What a model may offer beyond its dynamics. A solver requires those that it needs and refuses by name."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from datetime import date
from typing import TYPE_CHECKING, Any, NamedTuple, Protocol, runtime_checkable

from headrace.base.arrays import Arrays, Floats, Ints
from headrace.base.errors import RefusalError
from headrace.core.interfaces import Model, Simulator, Solver

if TYPE_CHECKING:
    from headrace.core.context import Context
    from headrace.core.information import InformationTable
    from headrace.workers import Workers

EVERY_FEATURE = frozenset(
    {"regimes", "discount", "repeat", "risk", "heads", "hours", "pumps", "gates", "withdrawals", "surplus"}
)


def require_handled(model: Model, named: str, plugin: Solver | Simulator) -> None:
    """Refuse a model that has a feature which the plugin does not say it handles."""
    if missing := sorted(model.outlook.features - plugin.handles):
        reasons = dict.fromkeys(plugin.refusals[feature] for feature in missing if feature in plugin.refusals)
        other = "solver=auto" if isinstance(plugin, Solver) else "simulator=monte_carlo"
        cure = " ".join(reasons) or f"Use {other}; a plugin that does handle that lists it in `handles`."
        raise RefusalError(f"{named} does not handle {' and '.join(missing)}, which {model.name} has. {cure}")


def require(model: Model, needed_by: str, *capabilities: Any) -> Any:
    """Return the model, or refuse it, naming what it lacks.

    >>> import headrace
    >>> require(headrace.load("confluence"), "solver=mine", Separable).name
    'confluence'
    """
    missing = [capability.__name__ for capability in capabilities if not isinstance(model, capability)]
    if missing:
        raise RefusalError(
            f"{needed_by} needs a model that is {' and '.join(missing)}; {type(model).__name__} is not. "
            "Choose another solver, or implement that protocol of headrace.capabilities."
        )
    return model


@runtime_checkable
class Separable(Protocol):
    """One step against a sum of per-unit values: rows laid out by `Model.stock_starts`."""

    def final_values(self) -> Floats:
        """The final gain, as one such row."""

    def decide_separable(self, t: int, stocks: Ints, outcomes: Ints, values: Floats, rows: Ints) -> Ints:
        """The best controls, when scenario `s` values its next stocks by `values[rows[s]]`."""


@runtime_checkable
class Profiled(Protocol):
    """The sensitivity of a separable step, which DADP's refinement learns from."""

    def profile(self, t: int, stocks: Ints, outcomes: Ints, values: Floats, rows: Ints) -> Floats:
        """For each scenario, a row: the step's best total as each unit's stock alone runs over its lattice."""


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


class DualPoint(NamedTuple):
    """The units solved one by one at given multipliers."""

    bound: float
    gradient: Floats  # expected supply less use of each coupling, shaped as the multipliers
    values: list[Floats]  # for each stage's end: a `Separable` row for each information state


class Decomposition(Protocol):
    """Units tied only by additive couplings.

    Multipliers have a column for each coupling, and a row for each information state reached, stage after stage.
    """

    couplings: Sequence[str]
    quantity: float  # user's units in one unit of a coupling
    guess: Floats  # (stages, couplings): a place to start
    margins: Floats  # multipliers = x @ margins, for coordinates x that are nearly independent
    work: float  # rough count of operations in one evaluation

    def evaluate(self, multipliers: Floats, workers: Workers) -> DualPoint:
        """Whatever the multipliers, the bound must be at least the optimum."""


@runtime_checkable
class Decomposable(Protocol):
    """Units that can be solved alone once their couplings have a price."""

    def decompose(self, information: InformationTable) -> Decomposition:
        """Prepare for many evaluations."""


@runtime_checkable
class Tightenable(Protocol):
    """More couplings, which every true step also obeys."""

    def decompose_tightly(self, information: InformationTable) -> Decomposition:
        """Its first couplings are those of `decompose`."""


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


@runtime_checkable
class Priced(Protocol):
    """A policy that knows what the couplings are worth."""

    def relaxed_step(self, model: Model, t: int, states: Ints, stocks: Floats, outcomes: Ints) -> tuple[Floats, Floats]:
        """The next stocks, off the lattice, and the couplings' prices."""


@runtime_checkable
class Learning(Protocol):
    """An information process whose states come from a solved plan."""

    def build_within(self, model: Model, context: Context, seconds: float | None) -> InformationTable:
        """`build`, with the run's seed, workers and interruption, and in about this time."""

    def learn(self, model: Model, teacher: Priced, workers: Workers) -> InformationTable:
        """From a policy that is at hand."""


@runtime_checkable
class Sliceable(Protocol):
    """A policy that can quickly vary one unit's stock at a time."""

    def slices(
        self, model: Model, t: int, states: Ints, chances: Floats, stocks: Ints
    ) -> Callable[[int, Ints], Floats]:
        """A function of a unit and its stocks: the mean `future_value`, up to a constant, with the rest at `stocks`."""


class Cuts(NamedTuple):
    """The value `min(intercepts + slopes @ stocks)`."""

    intercepts: Floats
    slopes: Floats  # (cuts, units)


@runtime_checkable
class HoldsCuts(Protocol):
    """A policy whose cuts can be exported."""

    def cut_sets(self, model: Model) -> list[tuple[int, int, Cuts]]:
        """Each stage, the regime after it, and the cuts on the value at its end, up to a constant."""


class CutDecision(NamedTuple):
    """One row a scenario."""

    controls: Ints
    totals: Floats  # the stage's gain plus the value of the next stocks
    unproven: int  # how many searches the node limit ended


@runtime_checkable
class CutSearchable(Protocol):
    """One discrete step against cuts."""

    def stock_grain(self) -> Ints:
        """For each unit, the stock that one notch of its control moves: the width of finite differences."""

    def decide_cuts(
        self, t: int, stocks: Ints, outcomes: Ints, cuts: Cuts, targets: Floats, mixes: Cuts, node_limit: int
    ) -> CutDecision:
        """The best controls found within `node_limit` nodes; 0 asks for a quick heuristic alone.

        Each scenario has two hints from its relaxation: next stocks, and a convex mix of the cuts.
        """


class History(NamedTuple):
    """Past years to replay."""

    years: list[str]
    observed: list[Arrays]  # by stage, as `Operable.observation` gives them, one row a year


@runtime_checkable
class Operable(Protocol):
    """Measured figures, off the lattice and in the user's units. `volumes` is (cases, units)."""

    def observation(self, t: int, figures: dict[str, Any]) -> Arrays:
        """Check one case that the user gave by name. The answer includes `volumes`."""

    def observing(self, t: int, volumes: Floats, observed: Arrays) -> tuple[Model, Ints]:
        """A model whose stage `t` has one outcome a case, and stocks, such that its controls suit the exact figures."""

    def operate(self, t: int, volumes: Floats, observed: Arrays, controls: Ints | None) -> Arrays:
        """`Model.trace` for the exact figures. Without controls, follow the model's simplest rule."""

    def exact_final_gain(self, volumes: Floats) -> Floats:
        """`Model.final_gain` for the exact figures."""

    def exact_program(self, t: int, observed: Arrays) -> StageProgram:
        """A relaxation of `operate`, one outcome a case."""

    def history(self) -> History:
        """Raises InputError if the model was not built from records."""


@runtime_checkable
class Illustrated(Protocol):
    """A model whose own outcomes can stand in for measured inflows."""

    def inflows_of(self, t: int, outcome: int) -> list[float]:
        """As `Operable.observation` takes them."""


@runtime_checkable
class Matchable(Protocol):
    """A model that can set measured figures beside its own outcomes, unit by unit."""

    def observation_after(self, regime: int, t: int, figures: dict[str, Any]) -> Arrays:
        """`Operable.observation`, with whatever was left out at its mean after that regime."""

    def distances(self, t: int, observed: Arrays) -> Floats:
        """(cases, outcomes): how far each case lies from each outcome; exactly 0 where it has that one's figures."""


@runtime_checkable
class Stretchable(Protocol):
    """A model whose stage can last longer or less long than it was solved for, as February does."""

    def stretched(self, t: int, seconds: float) -> Model:
        """The same model, with that length for stage `t`, and with the same flows in it."""


class Evidence(NamedTuple):
    """The weather before a stage, as far as it is known."""

    regime: int
    source: str  # in words


class Gauges(Protocol):
    """Without a `unit`, flows are in the record's own."""

    def local(self, t: int, flows: Any, unit: str | None, cumulative: bool | None) -> dict[str, float]:
        """Each unit's own inflow in stage `t`, as `Operable.observation` takes it."""

    def totals(self, t: int, flows: Sequence[float], unit: str | None) -> list[float]:
        """The total inflows of the stages just before `t`."""


@runtime_checkable
class Recorded(Protocol):
    """A model that may have been fitted to records."""

    def regime_before(self, t: int, past: Sequence[float], day: date | None) -> Evidence | None:
        """From the total inflows just before stage `t`, or else from a record that runs up to `day`."""

    def regime_of_year(self, year: str) -> int:
        """Before the first stage of one of `Operable.history`'s years."""

    def without_years(self, years: Sequence[str]) -> Model:
        """The model, fitted to the other years alone."""

    def beside_record(self) -> dict[str, Arrays]:
        """Tables that set the model's inflows beside the record's, by title; none without a record."""

    def gauges(self) -> Gauges:
        """For flows that are given as the records give them."""


@runtime_checkable
class Generating(Protocol):
    """Units that turn their stock into energy, and that may have duties."""

    def yields(self, volumes: Floats) -> Floats:
        """The energy from each unit of stock that a unit passes, at these volumes."""

    def missed_duties(self, t: int, step: Arrays) -> Arrays:
        """From a `Model.trace`, by duty: 1 where it was missed, 0 where it was kept, and NaN where there is none."""
