"""A sweep by problem and by method: means and spreads over the seeds, and which method won."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from headrace.core.status import sign_of
from headrace.files.storage import Table
from headrace.plans import tables
from headrace.plans.comparison import Run, common_scenarios, difference, grouped, without_copies
from headrace.plans.results import Record, as_spoken, has_risk, is_guarantee, is_proven
from headrace.plans.rounding import NOISE, as_digits, rounded
from headrace.scenarios import half_width

FIGURES: dict[str, Callable[[Record], Any]] = {
    "value": lambda record: record.get("value"),
    "bound": lambda record: record.get("bound") if is_proven(record) and not is_guarantee(record) else None,
    "guarantee": lambda record: record.get("bound") if is_guarantee(record) else None,
    "gap_percent": lambda record: None if record.get("gap") is None else 100 * record["gap"],
    "seconds": lambda record: record["seconds"]["solve"],
}
SIDES = {"value": 0, "bound": 1, "guarantee": -1}  # to which each sum of money is rounded, if it is a gain


def _is_tied(ours: Sequence[Run], best: Sequence[Run]) -> bool:
    """Whether sampling, or the seeds, could explain the difference."""
    groups = common_scenarios([*ours, *best])
    pairs = [(group[0], group[-1]) for group in groups if group[0].algorithm != group[-1].algorithm]
    if not pairs:
        lead = np.mean([run.record["value"] for run in ours]) - np.mean([run.record["value"] for run in best])
        return bool(abs(lead) <= math.hypot(*(runs[0].record["value_ci95"] or 0.0 for runs in (ours, best))))
    means, margins = np.nan_to_num(np.array([difference(*pair) for pair in pairs], float)).T
    rounding = NOISE * abs(best[0].record["value"])
    return bool(abs(means.mean()) <= max(np.linalg.norm(margins) / len(pairs), half_width(means) or 0.0, rounding))


def _verdicts(methods: dict[str, list[Run]]) -> dict[str, str]:
    gains = {
        name: np.mean([sign_of(run.record.get("sense")) * run.record["value"] for run in runs])
        for name, runs in methods.items()
        if all(run.record.get("value") is not None and not has_risk(run.record) for run in runs)
    }
    if len(gains) < 2:
        return {}
    best = max(gains, key=gains.__getitem__)
    tied = {name: "tied" if _is_tied(methods[name], methods[best]) else "" for name in gains if name != best}
    return {name: tied.get(name, "best") for name in gains}


def over_seeds(name: str, figures: Sequence[float | None]) -> dict[str, float | None]:
    """Their mean and their standard deviation; neither, if any is missing."""
    known = np.array(figures, float)
    if not (len(known) and np.isfinite(known).all()):
        return {name: None, f"{name}_sd": None}
    return {name: float(known.mean()), f"{name}_sd": float((known - known[0]).std(ddof=1)) if len(known) > 1 else None}


def mean_interval(records: Sequence[Record]) -> float | None:
    """Half the 95% interval of one run's value, as a mean over the seeds."""
    return over_seeds("margin", [record.get("value_ci95") for record in records])["margin"]


def standings(runs: Sequence[Run]) -> Table:
    """A row for each problem and method. Where runs speak of costs, so does this."""
    rows = []
    for problem, of_problem in grouped(
        [run for run in without_copies(runs) if "seconds" in run.record], lambda run: run.problem
    ).items():
        methods = grouped(of_problem, lambda run: run.algorithm)
        verdicts = _verdicts(methods)
        for method, own in methods.items():
            records = [as_spoken(run.record) for run in own]
            row: dict[str, Any] = {"problem": problem, "solver": method, "winner": verdicts.get(method, "")}
            row |= {"sense": records[0].get("sense", "max"), "runs": len(own)}
            for name, figure in FIGURES.items():
                row |= over_seeds(name, list(map(figure, records)))
            rows.append(row | {"value_ci95": mean_interval(records)})
    return tables.from_rows(rows)


def in_words(table: Table) -> Table:
    """Each mean with its standard deviation over the seeds, to the digits that those support."""

    def cell(name: str, k: int) -> str:
        mean, spread, is_money = table[name][k], table[f"{name}_sd"][k], name in SIDES
        if mean is None:
            return ""
        side = int(sign_of(table["sense"][k])) * SIDES.get(name, 0)
        if spread and spread > 1e-6 * abs(mean):
            return rounded(mean, spread, side, with_margin=True)
        return rounded(mean, table["value_ci95"][k], side) if is_money else as_digits(mean, 2)

    figures = {name.replace("_percent", " (%)"): [cell(name, k) for k in range(len(table[name]))] for name in FIGURES}
    if not any(figures["guarantee"]):
        del figures["guarantee"]
    return {name: table[name] for name in ("problem", "solver", "winner", "runs")} | figures


def as_latex(table: Table) -> str:
    from tabulate import tabulate

    source = tabulate(in_words(table), headers="keys", tablefmt="latex_booktabs", disable_numparse=True)
    return str(source).replace("±", r"$\pm$") + "\n"
