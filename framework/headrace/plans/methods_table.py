"""The table that a paper prints: each method on each model, with its gap to the best bound that any run proved."""

from collections import Counter
from collections.abc import Sequence
from typing import Any

from headrace.core.outlook import NEAR_TERM
from headrace.core.status import sign_of
from headrace.files.storage import Table
from headrace.plans import tables
from headrace.plans.comparison import Run, grouped, with_swept_keys, without_copies
from headrace.plans.results import Record, as_spoken, has_risk, is_guarantee, is_proven
from headrace.plans.standings import FIGURES, mean_interval, over_seeds


def _best_bound(records: Sequence[Record]) -> float | None:
    """The tightest that no policy can beat. A near term's bound rests on its own saved plan, so it serves no other."""
    limits = [
        record
        for record in records
        if is_proven(record) and not is_guarantee(record) and NEAR_TERM not in record.get("features", ())
    ]
    return min((record["bound"] for record in limits), key=lambda b: sign_of(limits[0].get("sense")) * b, default=None)


def _gap_to(best: float | None, record: Record) -> float | None:
    """Under risk a mean cannot be set against a bound, and from another start it is not the bound's."""
    if not best or record.get("value") is None or has_risk(record) or record.get("from_start") is False:
        return None
    return float(sign_of(record.get("sense")) * (best - record["value"]) / abs(best))


def _is_finished(record: Record) -> bool:
    return "seconds" in record and record["status"] != "interrupted"


def _status(runs: Sequence[Run]) -> str:
    """`solved`, or what else became of them."""

    def of(record: Record) -> str:
        if record.get("refuted"):
            return "bound refuted"
        if not _is_finished(record):
            return str(record["status"])
        return "not scored" if record.get("reason") else "solved"

    counts = Counter(of(run.record) for run in runs)
    if len(counts) == 1:
        return min(counts)
    return ", ".join(f"{count} of {len(runs)} {word}" for word, count in counts.items() if word != "solved")


def methods_table(runs: Sequence[Run]) -> Table:
    """A row for each method and model, with means over the seeds. Where runs speak of costs, so does this."""
    rows, runs = [], without_copies(runs)
    for model, of_model in grouped(runs, lambda run: run.problem).items():
        # One way of speaking for the whole model, though a poor policy may turn a gain into a cost.
        solved = [run.record for run in of_model if "seconds" in run.record]
        spoken_as = {"spoken_as": solved[0].get("spoken_as") if solved else None}
        best = _best_bound([as_spoken(record | spoken_as) for record in solved])
        for method, own in grouped(of_model, lambda run: run.algorithm).items():
            records = [as_spoken(run.record | spoken_as) for run in own if _is_finished(run.record)]
            row: dict[str, Any] = {"method": method, "model": model, "status": _status(own), "runs": len(records)}
            for name in ("value", "bound"):
                row |= over_seeds(name, list(map(FIGURES[name], records)))
            row |= over_seeds("gap_to_best", [_gap_to(best, record) for record in records])
            for name in ("seconds", "guarantee"):
                row |= over_seeds(name, list(map(FIGURES[name], records)))
            row["value_ci95"] = mean_interval(records)
            row |= {"best_bound": best, "sense": records[0].get("sense", "max") if records else None}
            row["bound_of"] = "risk" if any(map(has_risk, solved)) else "mean"
            row["reason"] = next((run.record["reason"] for run in own if run.record.get("reason")), None)
            rows.append(with_swept_keys(row, 2, runs, own))
    methods = list(dict.fromkeys(run.algorithm for run in runs))
    return tables.from_rows(sorted(rows, key=lambda row: methods.index(row["method"])))
