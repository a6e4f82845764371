"""All the tables of one run, each worked out once for the files, the report and the workbook."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, cast

from headrace.base.arrays import Arrays
from headrace.capabilities import Recorded
from headrace.files.storage import Table
from headrace.plans import lakes, operating
from headrace.plans.backtest import Backtest
from headrace.plans.operation import Decision
from headrace.plans.presentation import presentation
from headrace.plans.results import Record, result_record
from headrace.plans.solved import Scored, Solved


def beside_record(model: Any) -> dict[str, Arrays]:
    has_own = model.outlook.is_continuous and hasattr(model, "beside_record")
    return dict(model.beside_record()) if has_own or isinstance(model, Recorded) else {}


@dataclass
class Findings:
    plan: Solved
    score: Scored | None
    backtest: Backtest | None = None

    @cached_property
    def record(self) -> Record:
        replayed = self.backtest and self.backtest.figures()
        return result_record(self.plan, self.score) | ({"backtest": replayed} if replayed else {})

    @cached_property
    def water_values(self) -> Table:
        return presentation(self.plan.model).values(self.plan.model, self.plan.policy, self.plan.seed)

    @cached_property
    def release_now(self) -> Decision | None:
        return operating.release_now(self.plan)

    @cached_property
    def first_decision(self) -> Decision:
        """From the initial state, for a model that needs no figures to be given."""
        return presentation(self.plan.model).decide(self.plan.model, self.plan.policy, 1, (), {})

    @property
    def traces(self) -> Arrays:
        return self.score.simulation.traces if self.score else {}

    @cached_property
    def years(self) -> Arrays:
        return operating.settled_years(self.plan.model, self.traces)

    @cached_property
    def by_unit(self) -> Table:
        return operating.by_unit(self.plan.model, self.years) if "turbined" in self.years else {}

    @cached_property
    def soft_constraints(self) -> Table:
        return operating.soft_constraints(self.plan.model, self.years) if "turbined" in self.years else {}

    @cached_property
    def volume_bands(self) -> Table:
        return operating.volume_bands(self.plan.model, self.years) if "volume_end" in self.years else {}

    @cached_property
    def bands(self) -> Table:
        """Of a problem's names."""
        from headrace.plans.problem_tables import bands

        return bands(cast(Any, self.plan.model), self.traces) if self.traces else {}

    @cached_property
    def summaries(self) -> dict[str, Table]:
        """By the names of their files."""
        model, summarise = self.plan.model, presentation(self.plan.model).summaries
        if summarise or model.outlook.is_continuous:
            return summarise(self) if summarise else {}
        supply = {"summary_supply": operating.supply(model, self.years)} if "unserved" in self.years else {}
        return lakes.on_lattice(model, self.years) | supply

    @cached_property
    def validation(self) -> dict[str, Any] | None:
        """StochOptFormat's result file."""
        if not self.plan.model.outlook.is_continuous:
            return None
        from headrace.plans.problem_tables import validation

        return validation(cast(Any, self.plan.model), cast(Any, self.plan.policy), self.plan.solver)

    @cached_property
    def beside_record(self) -> dict[str, Arrays]:
        return beside_record(self.plan.model)

    @cached_property
    def sheets(self) -> dict[str, Table]:
        """Those that become CSV files, by name."""
        plan, shown = self.plan, presentation(self.plan.model)
        sheets = {shown.values_name: self.water_values, "iterations": plan.iteration_table()}
        sheets = ({"changes": plan.this_stage} if plan.this_stage else {}) | sheets
        if plan.multipliers:
            last = [
                (name, t + 1, price)
                for name, history in plan.multipliers.items()
                for t, price in enumerate(history[-1])
            ]
            sheets["multipliers"] = dict(zip(("coupling", "stage", "multiplier"), zip(*last)))
        if self.score:
            sheets |= {
                "payoffs": self.score.payoff_table(),
                "trajectories": self.summaries.get("trajectories") or shown.trajectories(plan.model, self.traces),
            }
        if self.backtest:
            sheets |= {"backtest": self.backtest.years, "backtest_trajectories": self.backtest.trajectories}
        return self.summaries | sheets
