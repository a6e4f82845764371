"""Which findings a model has. A plugin's kind of problem registers its own."""

from functools import singledispatch
from typing import Any

from headrace.core.model import ModelBase
from headrace.plans.backtest import Backtest
from headrace.plans.findings import Findings
from headrace.plans.lattice_findings import LatticeFindings
from headrace.plans.problem_findings import ProblemFindings
from headrace.plans.solved import Scored, Solved
from headrace.problems import Problem


@singledispatch
def findings_class(model: ModelBase) -> type[Findings[Any, Any]]:
    return LatticeFindings


findings_class.register(Problem, lambda _: ProblemFindings)


def findings_of(plan: Solved, score: Scored | None = None, backtest: Backtest | None = None) -> Findings[Any, Any]:
    return findings_class(plan.model)(plan, score, backtest)
