"""`result.json`."""

import json
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from headrace.base.errors import InputError
from headrace.core.status import PROVEN, limiting_kind
from headrace.files.copies import INPUTS
from headrace.files.storage import refuse_newer

if TYPE_CHECKING:
    from headrace.core.model import ModelBase
    from headrace.plans.solved import Scored, Solved

RESULT, FAILURE = "result.json", "failure.json"
CONTROLLED = "controlled_payoffs.csv"
Record = dict[str, Any]


def speaks_of_cost(model: "ModelBase", gain: float | None) -> bool:
    """A system that serves a demand has a cost, though its figures are kept as gains. Only sales make it earn."""
    if not gain or not model.serves_demand:
        return False
    return gain < 0 or not model.has_sales


def spoken_sign(result: Record) -> int:
    """Times a stored figure, it gives the one that people are shown."""
    return -1 if result.get("spoken_as") == "cost" else 1


def is_guarantee(result: Record) -> bool:
    """Whether its bound is one that the best policy is sure to reach, where most are ones that it cannot pass."""
    return is_proven(result) and result["bound_kind"] not in ("exact", limiting_kind(result.get("sense", "max")))


def has_exact_value(result: Record) -> bool:
    return result.get("value_kind") == "exact"


def has_risk(result: Record) -> bool:
    return "risk" in result.get("features", ())


def as_spoken(result: Record) -> Record:
    """With its signs turned round, if it speaks of costs."""
    if spoken_sign(result) > 0:
        return result
    turned = {key: result[key] and -result[key] for key in ("bound", "value", "worst_5_percent")}
    turned["year"] = result["year"] and {key: -figure for key, figure in result["year"].items()}
    kind = {"upper": "lower", "lower": "upper"}.get(result["bound_kind"], result["bound_kind"])
    return result | turned | {"sense": "min", "bound_kind": kind}


def result_record(plan: "Solved", score: "Scored | None") -> Record:
    from headrace.core.model import file_format
    from headrace.plans.solved import worst_mean

    outlook, labels, yearly = plan.model.outlook, plan.model.labels, score.simulation.yearly if score else None
    is_year = abs(sum(labels.seconds) / 86_400 - 365) < 2
    return {
        "format": file_format(plan.model),
        "solver": plan.solver,
        "information": plan.information,
        "valley": plan.model.name,
        "seed": plan.seed,
        "iterations": len(plan.iterations),
        "scenarios": len(score.simulation.payoffs) if score else 0,
        "status": plan.status,
        "sense": plan.model.sense,
        "bound": plan.bound,
        "bound_kind": plan.bound_kind,
        "proof": plan.proof.document(),
        "engine": plan.engine,
        "refuted": score and score.refuted,
        "policy_from": plan.policy_from,
        "value": score and score.value,
        "value_ci95": score and score.value_ci95,
        "value_kind": score and ("exact" if score.simulation.is_exact else "sampled"),
        "controlled": score and score.simulation.controlled is not None,
        "end_value": score and score.end_value,
        "gap": score and score.gap,
        "worst_5_percent": score and score.worst_5_percent,
        "year": {"mean": float(yearly.mean()), "worst_5_percent": worst_mean(yearly, plan.model.sense)}
        if is_year and yearly is not None
        else None,
        "currency": labels.money,
        "features": sorted(outlook.features),
        "cycle_discount": outlook.cycle if outlook.repeats else None,
        "from_start": score and score.simulation.from_start,
        "remarks": plan.remarks,
        "volume_step": plan.model.stock_step,
        "seconds": {"solve": plan.seconds, "simulate": score and score.seconds},
        "units": plan.model.state_count,
        "stages": plan.model.horizon,
        "fingerprint": plan.fingerprint,
        "scenario_block": score and score.simulation.block,
        "diagnostics": plan.diagnostics,
        "notes": [note.text for note in plan.model.notes],
        **({"spoken_as": "cost"} if speaks_of_cost(plan.model, score.value if score else plan.bound) else {}),
    }


def money(figure: float, beside: float | None = None) -> str:
    """With as many decimals as suit the figure that it stands beside."""
    size = abs(figure if beside is None else beside)
    return f"{figure:,.0f}" if size >= 1e5 else f"{figure:,.2f}" if size >= 10 else f"{figure:.4g}"


def is_proven(result: Record) -> bool:
    return result.get("bound_kind") in PROVEN and not result.get("refuted")


def flat(mapping: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """Nested keys joined by points, without those that are None."""
    for key, value in mapping.items():
        if isinstance(value, dict):
            yield from flat(value, f"{prefix}{key}.")
        elif value is not None:
            yield f"{prefix}{key}", value


def read_record(folder: Path) -> Record:
    """A run's result, or else its failure."""
    path = folder / (RESULT if (folder / RESULT).is_file() else FAILURE)
    try:
        record: Record = json.loads(path.read_text(encoding="utf-8-sig"))
        version = record["format"]
        lacking = [key for key in ("solver", "valley", "seed", "status") if key not in record]
    except (OSError, ValueError, LookupError, TypeError) as error:
        raise InputError(f"{path} is damaged or is not a Headrace result ({error}). Run it again.") from error
    refuse_newer(path, version)
    if lacking:
        raise InputError(f"{path} lacks {', '.join(lacking)}. Run it again.")
    return record


def find_runs(places: Sequence[Path]) -> Iterator[Path]:
    """The run folders at or below these places, numbered jobs in order."""
    seen = set()
    for place in places:
        folders = {path.parent for name in (RESULT, FAILURE) for path in place.rglob(name)}
        # MLflow's artifacts are copies of runs, and a run's inputs may be.
        runs = [folder for folder in folders if "mlartifacts" not in folder.relative_to(place).parts]
        runs = [
            run for run in runs if not any(up.name == INPUTS and up.parent in folders for up in (run, *run.parents))
        ]
        if not runs:
            raise InputError(f"There is no {RESULT} in or below {place}. Give runs=FOLDER or runs=[FOLDER,FOLDER].")
        for folder in sorted(runs, key=lambda run: [part.zfill(9) if part.isdigit() else part for part in run.parts]):
            if folder.resolve() not in seen:
                seen.add(folder.resolve())
                yield folder
