"""Which functions turn a model's policy into tables: those of a lattice, those of a problem, or its own."""

from collections.abc import Callable, Iterable
from typing import Any, NamedTuple, cast

from headrace.base.arrays import Arrays
from headrace.core.model import Model
from headrace.files.storage import Table
from headrace.plans import operation, tables, water_values


class Presentation(NamedTuple):
    overview: Callable[[Any], Table]
    trajectories: Callable[[Any, Arrays], Table]
    values: Callable[..., Table]  # of one more unit of each stock or state; from a model, a policy, a seed and volumes
    values_name: str
    cuts: Callable[[Any, Any], Table]
    decide: Callable[[Any, Any, Any, Any, dict[str, Any]], operation.Decision]
    brief: Callable[[Any, Table], Table]  # of a decision, for the console
    # What a problem of a known kind, such as a network, has in place of the general ones:
    recorded_years: Callable[[Any], list[str]] | None = None
    backtest: Callable[..., Any] | None = None
    summaries: Callable[[Any], dict[str, Table]] | None = None  # from the `Findings`
    sections: Callable[[Any], Iterable[Any]] | None = None  # of the report


def presentation(model: Model) -> Presentation:
    if not model.outlook.is_continuous:
        return Presentation(
            tables.overview,
            tables.trajectories,
            water_values.table,
            "water_values",
            water_values.cut_table,
            operation.decide,
            lambda _, decision: operation.brief(decision),
        )
    if own := getattr(model, "own_presentation", None):
        return cast(Presentation, own())
    from headrace.plans import problem_decision, problem_tables

    return Presentation(
        problem_tables.overview,
        problem_tables.trajectories,
        problem_tables.marginal_values,
        "marginal_values",
        problem_tables.cut_table,
        problem_decision.decide,
        problem_decision.brief,
    )
