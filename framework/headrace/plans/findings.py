"""How a kind of model is shown: all the tables of one run, each worked out once for the files, report and workbook."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import cached_property
from typing import Any, ClassVar, Generic, cast

from headrace.base.arrays import Arrays
from headrace.base.errors import RefusalError
from headrace.core.interfaces import M, P
from headrace.files.storage import Table
from headrace.plans.backtest import Backtest, Replay
from headrace.plans.operation import Decision
from headrace.plans.results import Record, result_record
from headrace.plans.solved import Scored, Solved


class Findings(ABC, Generic[M, P]):
    """Its class methods need no plan."""

    values_name: ClassVar[str] = "water_values"
    sections: ClassVar[str]  # `module:function` that gives the report's sections; it is imported only for a report
    most_cells: ClassVar[int | None] = None  # in a sheet of the workbook, where tables may be wide

    def __init__(self, plan: Solved, score: Scored | None = None, backtest: Backtest | None = None) -> None:
        self.plan, self.score, self.backtest = plan, score, backtest
        self.model, self.policy = cast(M, plan.model), cast(P, plan.policy)

    @classmethod
    @abstractmethod
    def description(cls, model: M) -> list[str]:
        """Paragraphs for `task=check`, which come before the notes."""

    @classmethod
    def beside_record(cls, model: M) -> dict[str, Arrays]:
        """Tables that set the model's inflows beside the record's, by title."""
        return {}

    @classmethod
    def network_files(cls, model: M) -> dict[str, str]:
        """By name: the texts of files that load as this same model."""
        raise RefusalError(
            f"format=network is for a network, and {model.name} is none. Give network= or network_file=."
        )

    @classmethod
    @abstractmethod
    def replay(cls, model: M, folds: int | None, continuous: bool = False) -> Replay[M, P]:
        """Raises a `HeadraceError` if it has no years for such a backtest."""

    @classmethod
    @abstractmethod
    def trajectories(cls, model: M, traces: Arrays) -> Table: ...

    @abstractmethod
    def values_at(self, volumes: Any) -> Table:
        """Of one more unit of each stock or state, with the others at any given `volumes`."""

    @abstractmethod
    def cuts(self) -> Table: ...

    @abstractmethod
    def decide(self, stage: Any, past: Sequence[float] | float, figures: dict[str, Any]) -> Decision: ...

    @abstractmethod
    def brief(self, decision: Table) -> Table:
        """For the console."""

    @abstractmethod
    def summarise(self) -> dict[str, Table]:
        """Further tables, by the names of their files."""

    def workbook(self) -> tuple[dict[str, Table], list[str]]:
        """Its sheets, and remarks on them."""
        return self.sheets, []

    def validation(self) -> dict[str, Any] | None:
        """StochOptFormat's result file."""
        return None

    @cached_property
    def record(self) -> Record:
        return result_record(self.plan, self.score) | ({"backtest": self.backtest.figures()} if self.backtest else {})

    @cached_property
    def water_values(self) -> Table:
        return self.values_at(None)

    @cached_property
    def summaries(self) -> dict[str, Table]:
        return self.summarise()

    @cached_property
    def first_decision(self) -> Decision:
        """From the initial state, for a model that needs no figures to be given."""
        return self.decide(1, (), {})

    @property
    def traces(self) -> Arrays:
        return self.score.simulation.traces if self.score else {}

    @cached_property
    def sheets(self) -> dict[str, Table]:
        """Those that become CSV files, by name."""
        plan, sheets = self.plan, dict[str, Table]({"changes": self.plan.this_stage} if self.plan.this_stage else {})
        sheets |= {self.values_name: self.water_values, "iterations": plan.iteration_table()}
        if last := [(name, t, p) for name, history in plan.multipliers.items() for t, p in enumerate(history[-1], 1)]:
            sheets["multipliers"] = dict(zip(("coupling", "stage", "multiplier"), zip(*last)))
        if plan.multipliers and plan.multipliers_by_state:
            sheets["multipliers_by_state"] = plan.multipliers_by_state.table()
        if self.score:
            sheets["payoffs"] = self.score.payoff_table()
            sheets["trajectories"] = self.summaries.get("trajectories") or self.trajectories(self.model, self.traces)
        if self.backtest:
            sheets |= {"backtest": self.backtest.years, "backtest_trajectories": self.backtest.trajectories}
        return self.summaries | sheets
