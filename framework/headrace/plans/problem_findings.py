"""The findings of a declared problem, in the names that its author gave."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any, TypeVar

from headrace.base.arrays import Arrays
from headrace.base.errors import RefusalError
from headrace.files.storage import Table
from headrace.plans import problem_decision, problem_tables, tables
from headrace.plans.backtest import Replay
from headrace.plans.findings import Findings
from headrace.plans.operation import Decision
from headrace.problems import Problem, ProblemPolicy
from headrace.problems.magnitudes import span_table

Q = TypeVar("Q", bound=Problem)


class ProblemFindings(Findings[Q, ProblemPolicy]):
    values_name = "marginal_values"
    sections = "headrace.report.problem:sections"
    most_cells = 150_000

    @classmethod
    def overview(cls, model: Q) -> Table:
        return problem_tables.overview(model)

    @classmethod
    def description(cls, model: Q) -> list[str]:
        aim = "" if model.serves_demand else f", and its objective is to be {model.sense}imised"
        lines = [f"{model.name} is valid{aim}.", tables.as_console(cls.overview(model))]
        if sizes := span_table(model):
            lines.append(f"The sizes of the figures in its linear programs:\n{tables.as_console(sizes)}")
        return lines

    @classmethod
    def replay(cls, model: Q, folds: int | None, continuous: bool = False) -> Replay[Q, ProblemPolicy]:
        raise RefusalError(f"A backtest is for a valley or a network with records, and {model.name} is neither.")

    @classmethod
    def trajectories(cls, model: Q, traces: Arrays) -> Table:
        return problem_tables.trajectories(model, traces)

    def values_at(self, volumes: Any) -> Table:
        typical = problem_tables.typical_states(self.model, self.policy, self.plan.seed)
        return problem_tables.marginal_values(self.model, self.policy, typical, volumes)

    def cuts(self) -> Table:
        return problem_tables.cut_table(self.model, self.policy)

    def decide(self, stage: Any, past: Sequence[float] | float, figures: dict[str, Any]) -> Decision:
        return problem_decision.decide(self.model, self.policy, stage, past, figures)

    def brief(self, decision: Table) -> Table:
        return {"name": list(decision), "value": [column.tolist()[0] for column in decision.values()]}

    @cached_property
    def bands(self) -> Table:
        return problem_tables.bands(self.model, self.traces) if self.traces else {}

    def summarise(self) -> dict[str, Table]:
        return {}

    def workbook(self) -> tuple[dict[str, Table], list[str]]:
        return self.sheets if self.summaries else {"bands": self.bands, **self.sheets}, []

    def validation(self) -> dict[str, Any] | None:
        return problem_tables.validation(self.model, self.policy, self.plan.solver)
