"""Runs side by side, from their folders alone."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from headrace.base.arrays import Floats
from headrace.base.errors import InputError
from headrace.files.storage import Table, read_csv
from headrace.plans import tables
from headrace.plans.results import Record, find_runs, read_record
from headrace.scenarios import half_width


@dataclass
class Run:
    folder: Path
    record: Record
    payoffs: Floats

    @property
    def method(self) -> str:
        """The solver, its information, and whatever else the sweep varied but the valley and the seed."""
        record = self.record
        apart = ("solver", "information", "seed", "valley", "valley_file", "system", "system_file", "model")
        varied = record.get("varied", {})
        words = [varied.get("solver", record["solver"]), record.get("information")]
        return " ".join(
            filter(None, [*words, *(f"{key}={value}" for key, value in varied.items() if key not in apart)])
        )


def read_runs(places: Sequence[Path]) -> list[Run]:
    runs = []
    for folder in find_runs(places):
        try:
            payoffs = np.array([row["payoff"] for row in read_csv(folder / "payoffs.csv")], float)
        except (ValueError, KeyError) as error:
            raise InputError(f"{folder / 'payoffs.csv'} is damaged ({error}). Simulate that run again.") from error
        record = read_record(folder)
        runs.append(Run(folder, record, payoffs if len(payoffs) == record.get("scenarios") else payoffs[:0]))
    return runs


def overview(runs: Sequence[Run]) -> Table:
    """The paper's table. An estimate has a column of its own, so that nobody takes it for a bound."""
    rows = []
    for run in runs:
        record = run.record
        figure, proven = record.get("bound"), record.get("bound_kind") != "estimate"
        rows.append({
            "valley": record["valley"],
            "solver": run.method,
            "seed": record["seed"],
            "status": record["status"],
            "seconds": record.get("seconds", {}).get("solve"),
            "value": record.get("value"),
            "value_ci95": record.get("value_ci95"),
            "bound": figure if proven else None,
            "estimate": None if proven else figure,
            "gap_percent": None if record.get("gap") is None else 100 * record["gap"],
            "reason": record.get("reason"),
            "folder": str(run.folder),
        })  # fmt: skip
    return tables.from_rows(rows)


def common_scenarios(runs: Sequence[Run]) -> list[list[Run]]:
    """Groups of runs that were simulated on the same scenarios of the same problem."""
    groups: dict[tuple[object, ...], list[Run]] = {}
    for run in runs:
        if len(run.payoffs):
            simulator = run.record.get("settings", {}).get("simulator", {}).get("name")
            groups.setdefault((run.record["fingerprint"], run.record["seed"], len(run.payoffs), simulator), []).append(
                run
            )
    return list(groups.values())


def paired(runs: Sequence[Run]) -> Table:
    """Each run less the best of its group, scenario by scenario."""
    rows = []
    for group in common_scenarios(runs):
        best = max(group, key=lambda run: run.record["value"])
        for run in group:
            if run is not best:
                differences, size = run.payoffs - best.payoffs, abs(best.record["value"])
                rows.append({
                    "valley": run.record["valley"],
                    "seed": run.record["seed"],
                    "solver": run.method,
                    "against": best.method,
                    "difference": float(differences.mean()),
                    "difference_ci95": half_width(differences, run.record["scenario_block"]),
                    "percent": 100 * float(differences.mean()) / size if size else None,
                })  # fmt: skip
    return tables.from_rows(rows)


def shown(table: Table) -> Table:
    """The columns worth a reader's width."""
    kept = {name: column for name, column in table.items() if any(cell is not None for cell in column)}
    return {name: column for name, column in kept.items() if name not in ("reason", "folder")}


def reasons(runs: Sequence[Run]) -> list[str]:
    stopped = [run for run in runs if run.record.get("reason")]
    return [f"{run.record['valley']}, {run.method}, {run.record['status']}: {run.record['reason']}" for run in stopped]
