"""Runs side by side, from their folders alone."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from headrace.base.arrays import Floats
from headrace.base.errors import InputError
from headrace.core.status import side_of, sign_of
from headrace.files.storage import Table, read_csv
from headrace.plans import tables
from headrace.plans.results import (
    CONTROLLED,
    Record,
    as_spoken,
    find_runs,
    flat,
    has_exact_value,
    has_risk,
    is_guarantee,
    is_proven,
    read_record,
    spoken_sign,
)
from headrace.plans.rounding import bounds_as_shown
from headrace.scenarios import narrower

_NAMING = (
    "solver",
    "information",
    "seed",
    "valley",
    "valley_file",
    "system",
    "system_file",
    "model",
    "problem",
    "problem_file",
    "network",
    "network_file",
)
# These say how a run was carried out and kept, which changes no figure.
HOUSEKEEPING = (
    "task", "n_jobs", "cluster", "tracking", "experiment", "outputs", "report", "workbook", "checkpoint_seconds",
    "resume", "policy", "port", "sweep", "objective", "folds", "job", "run",
)  # fmt: skip
# Any other key is the model's.
_METHOD = ("solver", "information", "simulator", "foresight", "continuous", *HOUSEKEEPING)

_FINISHED = {
    "converged": "finished: converged",
    "stalled": "finished: bound settled",
    "iteration_limit": "finished: iteration limit",
    "time_limit": "finished: time limit",
}


@dataclass
class Run:
    folder: Path
    record: Record
    payoffs: Floats
    controlled: Floats | None = None  # the same less their control variates, if its value is the mean of these
    changes: dict[str, str] = field(default_factory=dict)  # the settings that set it apart from the other runs
    same_problem_as: str | None = None  # what the first run with its fingerprint calls that

    def _words(self, of_method: bool) -> list[str]:
        return [
            f"{key}={value}" for key, value in self.changes.items() if (key.partition(".")[0] in _METHOD) == of_method
        ]

    @property
    def algorithm(self) -> str:
        words = [self.record.get("varied", {}).get("solver", self.record["solver"]), self.record.get("information")]
        return " ".join(filter(None, [*words, *self._words(True)]))

    @property
    def change(self) -> str:
        """To the problem."""
        return " ".join(self._words(False))

    @property
    def problem(self) -> str:
        return self.same_problem_as or f"{self.record['valley']} {self.change}".strip()

    @property
    def method(self) -> str:
        """The solver, its information, and whatever else differs but the valley and the seed."""
        return f"{self.algorithm} {self.change}".strip()


def _find_changes(runs: Sequence[Run]) -> None:
    settings = [dict(flat(run.record.get("settings", {}))) for run in runs]
    peers: dict[tuple[str, str], list[str]] = {}  # by key and by the plugin that it belongs to
    for given in settings:
        for key, value in given.items():
            peers.setdefault((key, given.get(key.partition(".")[0] + ".name", "")), []).append(str(value))
    solved = [given for given in settings if "policy" not in given]
    heads = {key.partition(".")[0] for key, _ in peers}

    def is_setting(key: str) -> bool:
        return key.partition(".")[0] in heads - {"job"}

    for run, given in zip(runs, settings):
        for key, value in given.items():
            head = key.partition(".")[0]
            values = peers[key, given.get(f"{head}.name", "")]
            lacking = any(
                key not in other and all(other.get(k) == given.get(k) for k in ("model", f"{head}.name"))
                for other in solved
            )
            is_unused = head == "information" and not run.record.get("information")
            if (len(set(values)) > 1 or lacking) and head not in HOUSEKEEPING and not is_unused:
                run.changes[key] = str(value)
        # A config group of the user's is no setting. What it has set is among those.
        run.changes |= {key: value for key, value in run.record.get("varied", {}).items() if is_setting(key)}
        run.changes = {key: value for key, value in run.changes.items() if key.removesuffix(".name") not in _NAMING}
    simulators = {given.get("simulator.name") for given in settings} - {None}
    for run, given in zip(runs, settings):
        if len(simulators) > 1 and "simulator.name" in given:
            run.changes["simulator"] = given["simulator.name"]


def _name_problems(runs: Sequence[Run]) -> None:
    """Runs are of one problem when their fingerprints are equal, and only then."""
    known = [run for run in runs if "fingerprint" in run.record]
    for namesakes in grouped(known, lambda run: run.problem).values():
        if (count := len({run.record["fingerprint"] for run in namesakes})) > 1:
            files = [_source_file(run) for run in namesakes]
            pairs = {(file, run.record["fingerprint"]) for file, run in zip(files, namesakes)}
            for run, file in zip(namesakes, files):
                if file and len(pairs) == len(set(files)) == count:
                    run.changes["file"] = file
                else:  # the file itself was changed
                    run.changes["content"] = run.record["fingerprint"][:6]
    for alike in grouped(known, lambda run: run.record["fingerprint"]).values():
        name = alike[0].problem
        for run in alike:
            run.same_problem_as = name


def _source_file(run: Run) -> str | None:
    """With its folder, since the model has the file's name."""
    files = [path for key, path in run.record.get("settings", {}).items() if key.endswith("_file")]
    return "/".join(Path(files[0]).parts[-2:]) if files else None


def grouped(runs: Sequence[Run], key: Callable[[Run], str]) -> dict[str, list[Run]]:
    groups: dict[str, list[Run]] = {}
    for run in runs:
        groups.setdefault(key(run), []).append(run)
    return groups


def without_copies(runs: Sequence[Run]) -> list[Run]:
    """A run that only repeats another is no further seed."""

    def what_it_found(run: Run) -> str:
        figures = [run.record.get(key) for key in ("seed", "status", "bound", "value")]
        return repr((run.problem, run.algorithm, figures))

    return [copies[0] for copies in grouped(runs, what_it_found).values()]


def with_swept_keys(row: dict[str, Any], at: int, runs: Sequence[Run], own: Sequence[Run]) -> dict[str, Any]:
    """With a column for each key that any of the runs was swept over, and in it the values of the row's `own` runs."""
    swept = {}
    for key in dict.fromkeys(key for run in runs for key in run.record.get("varied", {}) if key != "job"):
        values = dict.fromkeys(run.record["varied"][key] for run in own if key in run.record.get("varied", {}))
        swept[f"swept_{key}" if key in row else key] = ",".join(values) or None
    cells = list(row.items())
    return dict([*cells[:at], *swept.items(), *cells[at:]])


def _payoffs(path: Path, record: Record) -> Floats:
    """None of them, if the file is missing or another run's."""
    try:
        payoffs = np.array([row["payoff"] for row in read_csv(path)], float)
    except (ValueError, KeyError) as error:
        raise InputError(f"{path} is damaged ({error}). Simulate that run again.") from error
    return payoffs if len(payoffs) == record.get("scenarios") else payoffs[:0]


def read_runs(places: Sequence[Path]) -> list[Run]:
    runs = []
    for folder in find_runs(places):
        record = read_record(folder)
        payoffs, controlled = (_payoffs(folder / name, record) for name in ("payoffs.csv", CONTROLLED))
        runs.append(Run(folder, record, payoffs, controlled if record.get("controlled") and len(controlled) else None))
    _find_changes(runs)
    _name_problems(runs)
    return runs


def overview(runs: Sequence[Run], for_people: bool = False) -> Table:
    """A row for each run. An estimate and a guarantee have their own columns, so that nobody takes one for a bound."""
    rows, records = [], [as_spoken(run.record) if for_people else run.record for run in runs]
    for run, record in zip(runs, records):
        status = _FINISHED.get(record["status"], record["status"]) if for_people else record["status"]
        kind = "guarantee" if is_guarantee(record) else "bound" if is_proven(record) else "estimate"
        rows.append({
            "valley": record["valley"],
            "solver": run.method,
            "policy_from": record.get("policy_from"),
            "seed": record["seed"],
            "status": "BOUND REFUTED" if record.get("refuted") else status,
            "seconds": record.get("seconds", {}).get("solve"),
            "value": record.get("value"),
            "value_ci95": record.get("value_ci95"),
            "worst_5_percent": record.get("worst_5_percent"),
            **dict.fromkeys(["bound", *["guarantee"] * for_people, "estimate"]) | {kind: record.get("bound")},
            "gap_percent": None if record.get("gap") is None else 100 * record["gap"],
            "reason": record.get("reason"),
            "folder": str(run.folder),
        })  # fmt: skip
        if not for_people:
            rows[-1] = with_swept_keys(rows[-1], len(rows[-1]), runs, [run])
    table, sides = tables.from_rows(rows), [side_of(record.get("bound_kind")) for record in records]
    bounds = ("bound", "guarantee") if for_people else ()
    return {name: bounds_as_shown(column, sides) if name in bounds else column for name, column in table.items()}


def _scenarios_asked(run: Run) -> int | None:
    """None if the simulator chose how many. Such runs may stop sooner or later, and share their first scenarios."""
    simulator = run.record.get("settings", {}).get("simulator", {})
    return None if simulator and simulator.get("scenarios") is None else len(run.payoffs)


def common_scenarios(runs: Sequence[Run]) -> list[list[Run]]:
    """Groups of runs that were simulated on the same scenarios of the same problem."""
    groups: dict[tuple[object, ...], list[Run]] = {}
    for run in runs:
        if len(run.payoffs):
            simulator = run.record.get("settings", {}).get("simulator", {}).get("name")
            key = run.record["fingerprint"], run.record["seed"], _scenarios_asked(run), simulator
            groups.setdefault(key, []).append(run)
    return list(groups.values())


def difference(run: Run, other: Run) -> tuple[float, float | None]:
    """Of two runs' values on the same random draws, with half its 95% interval."""
    if has_exact_value(run.record) and has_exact_value(other.record):
        return run.record["value"] - other.record["value"], 0.0
    count, controlled = min(len(run.payoffs), len(other.payoffs)), None
    if run.controlled is not None and other.controlled is not None:
        controlled = run.controlled[:count] - other.controlled[:count]
    return narrower(run.payoffs[:count] - other.payoffs[:count], controlled, run.record["scenario_block"])[:2]


def paired(runs: Sequence[Run], for_people: bool = False) -> Table:
    """Each run less the one of its group with the best mean, scenario by scenario."""
    rows = []
    for group in common_scenarios(runs):
        best = max(group, key=lambda run: sign_of(run.record.get("sense")) * run.record["value"])
        for run in group:
            if run is not best:
                sign = spoken_sign(best.record) if for_people else 1
                (lead, margin), size = difference(run, best), abs(best.record["value"])
                rows.append({
                    "valley": run.record["valley"],
                    "seed": run.record["seed"],
                    "solver": run.method,
                    "against": best.method,
                    "difference": sign * lead,
                    "difference_ci95": margin,
                    "percent": 100 * sign * lead / size if size else None,
                })  # fmt: skip
    return tables.from_rows(rows)


def what_if_groups(runs: Sequence[Run]) -> list[list[Run]]:
    """Runs of one valley by one algorithm on the same random draws, whose problems differ. The baseline is first."""
    groups: dict[tuple[object, ...], list[Run]] = {}
    for run in (run for run in runs if len(run.payoffs)):
        draws = (run.record.get(key) for key in ("valley", "seed", "scenario_block", "stages"))
        groups.setdefault((*draws, _scenarios_asked(run), run.algorithm), []).append(run)
    return [
        sorted(group, key=lambda run: bool(run.change))
        for group in groups.values()
        if len({run.change for run in group}) > 1
    ]


def what_if(runs: Sequence[Run]) -> Table:
    """What each change is worth: how much better its run does than the baseline, scenario by scenario."""
    rows = []
    for group in what_if_groups(runs):
        for run in group:
            record, (lead, margin), size = run.record, difference(run, group[0]), abs(group[0].record["value"])
            sign, cycle = sign_of(record.get("sense")), record.get("cycle_discount")
            worth = sign * lead + 0.0
            yearly = 2 * (1 - cycle) / (1 + cycle) if cycle and record.get("year") else None
            pair = record, group[0].record
            worst: list[Any] = [one.get("worst_5_percent") for one in pair]
            bad: list[Any] = [(one.get("year") or {}).get("worst_5_percent") for one in pair]
            rows.append({
                "valley": record["valley"],
                "solver": run.algorithm,
                "change": run.change or "as it is",
                "value": record["value"],
                "worth": worth,
                "worth_ci95": margin,
                "percent": 100 * worth / size if size else None,
                "worth_a_year": yearly and worth * yearly,
                "worst_5_percent": worst[0],
                "bad_year": bad[0],
                "worth_a_year_ci95": yearly and margin and margin * yearly,
                "worth_in_worst_5_percent": None if None in worst else sign * (worst[0] - worst[1]) + 0.0,
                "worth_in_bad_year": None if None in bad else sign * (bad[0] - bad[1]) + 0.0,
            })  # fmt: skip
    return tables.from_rows(rows)


def caveats(runs: Sequence[Run]) -> list[str]:
    """What makes the runs less alike than they look."""
    found = []
    for key in ("version", "commit", "machine"):
        values = dict.fromkeys(run.record.get("provenance", {}).get(key) or "not recorded" for run in runs)
        if len(values) > 1:
            found.append(f"The runs differ in their {key}: {'; '.join(values)}.")
    versions: dict[str, set[str]] = {}
    for run in runs:
        for package, version in run.record.get("provenance", {}).get("packages", {}).items():
            versions.setdefault(package, set()).add(version)
    if differing := [f"{name} {' and '.join(sorted(seen))}" for name, seen in versions.items() if len(seen) > 1]:
        found.append(f"The runs differ in their packages: {'; '.join(differing)}.")
    if any((run.record.get("gap") or 0.0) < -1e-9 for run in runs):
        found.append("A gap is below 0 where sampling lifted a simulated mean past its bound.")
    if any(is_guarantee(run.record) for run in runs):
        found.append("The best policy is sure to reach a guarantee, and cannot pass a bound.")
    if any(has_risk(run.record) for run in runs):
        found.append("Under risk the bound is on the measure of risk, while the value is a mean: it names no winner.")
    for group in what_if_groups(runs):
        if len({run.record.get("volume_step") for run in group}) > 1 and "volume_step" not in group[-1].changes:
            found.append("The runs chose different lattices, which is part of their difference. Give one volume_step.")
        if len({run.record["fingerprint"] for run in group}) < len({run.change for run in group}):
            found.append("Some of the changes leave the problem as it was.")
    changed = [run.record for group in what_if_groups(runs) for run in group]
    gaps = [record["gap"] for record in changed if record["bound_kind"] != "exact"]
    if gaps and (None in gaps or max(gaps) > 0):
        unknown = "by an unknown amount (solver=auto proves one, unless there is risk)"
        short = unknown if None in gaps else f"by up to {max(gaps):.2%}"
        found.append(f"Each policy falls short of its best {short}. The interval of a worth leaves that out.")
    return list(dict.fromkeys(found))


def shown(table: Table) -> Table:
    """The columns worth a reader's width."""
    kept = {name: column for name, column in table.items() if any(cell is not None for cell in column)}
    return {name: column for name, column in kept.items() if name not in ("reason", "folder")}


def reasons(runs: Sequence[Run]) -> list[str]:
    stopped = [run for run in runs if run.record.get("reason")]
    said = (f"{run.record['valley']}, {run.method}, {run.record['status']}: {run.record['reason']}" for run in stopped)
    return list(dict.fromkeys(said))
