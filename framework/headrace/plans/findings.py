"""All the tables of one run, each worked out once for the files, the report and the workbook."""

from dataclasses import dataclass
from functools import cached_property

from headrace.base.arrays import Arrays
from headrace.capabilities import Recorded
from headrace.files.storage import Table
from headrace.plans import operating, tables, water_values
from headrace.plans.backtest import Backtest
from headrace.plans.operation import Decision
from headrace.plans.results import Record, result_record
from headrace.plans.solved import Scored, Solved


@dataclass
class Findings:
    plan: Solved
    score: Scored | None
    backtest: Backtest | None = None

    @cached_property
    def record(self) -> Record:
        replayed = self.backtest and {"kind": self.backtest.kind, "folds": self.backtest.folds, **self.backtest.means()}
        return result_record(self.plan, self.score) | ({"backtest": replayed} if replayed else {})

    @cached_property
    def water_values(self) -> Table:
        return water_values.table(self.plan.model, self.plan.policy, self.plan.seed)

    @cached_property
    def release_now(self) -> Decision | None:
        return operating.release_now(self.plan)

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
    def beside_record(self) -> dict[str, Arrays]:
        return self.plan.model.beside_record() if isinstance(self.plan.model, Recorded) else {}

    @cached_property
    def sheets(self) -> dict[str, Table]:
        """Those that become CSV files, by name."""
        plan, sheets = self.plan, {"water_values": self.water_values, "iterations": self.plan.iteration_table()}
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
                "trajectories": tables.trajectories(plan.model, self.traces),
            }
        if self.backtest:
            sheets |= {"backtest": self.backtest.years, "backtest_trajectories": self.backtest.trajectories}
        return sheets
