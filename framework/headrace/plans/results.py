"""`result.json`, and the same in plain words."""

import json
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from headrace.base.errors import InputError

if TYPE_CHECKING:
    from headrace.plans.solved import Scored, Solved

FORMAT = 1
RESULT, FAILURE = "result.json", "failure.json"
Record = dict[str, Any]

_WHY = {
    "converged": "converged",
    "iteration_limit": "reached its iteration limit",
    "time_limit": "reached its time limit",
    "stalled": "stopped improving",
    "interrupted": "was interrupted",
}


def result_record(plan: "Solved", score: "Scored | None") -> Record:
    return {
        "format": FORMAT,
        "solver": plan.solver,
        "information": plan.information,
        "valley": plan.model.name,
        "seed": plan.seed,
        "iterations": len(plan.iterations),
        "scenarios": len(score.simulation.payoffs) if score else 0,
        "status": plan.status,
        "bound": plan.bound,
        "bound_kind": plan.bound_kind,
        "value": score and score.value,
        "value_ci95": score and score.value_ci95,
        "gap": score and score.gap,
        "seconds": {"solve": plan.seconds, "simulate": score and score.seconds},
        "units": len(plan.model.units),
        "stages": plan.model.horizon,
        "fingerprint": plan.fingerprint,
        "scenario_block": score and score.simulation.block,
        "diagnostics": plan.diagnostics,
        "notes": [note.text for note in plan.model.notes],
    }


def money(figure: float, beside: float | None = None) -> str:
    """With as many decimals as suit the figure that it stands beside."""
    size = abs(figure if beside is None else beside)
    return f"{figure:,.0f}" if size >= 1e5 else f"{figure:,.2f}" if size >= 10 else f"{figure:.4g}"


def summary(result: Record) -> list[str]:
    """What the policy earns, and how much better any policy could be."""
    bound, kind, value, margin = (result[key] for key in ("bound", "bound_kind", "value", "value_ci95"))
    method = result["solver"] + (f" with {result['information']} information" if result["information"] else "")
    lines = [
        f"{result['valley']}: {method} {_WHY.get(result['status'], result['status'])} after "
        f"{result['iterations']:,} iteration{'s' * (result['iterations'] != 1)} and {result['seconds']['solve']:.2f} s."
    ]
    if value is not None:
        interval = "" if margin is None else f" ± {money(margin, value)} (95%)"
        lines.append(
            f"The policy earns {money(value)}{interval} on average, over {result['scenarios']:,} fresh scenarios."
        )
    if bound is None:
        lines.append("This run proves no bound on the best policy.")
    elif kind == "estimate":
        lines.append(f"The solver's own estimate is {money(bound)}. It proves nothing: sddpc and dadp give a bound.")
    elif kind == "exact":
        lines.append(f"The policy is optimal: its exact expected gain is {money(bound)}.")
    else:
        scope = " for the problem as solved (see the notes)" * bool(result.get("notes"))
        lines.append(f"No policy can earn more than {money(bound)} on average: that bound is proven{scope}.")
        if value is not None and value >= bound:
            lines.append("The policy reaches the bound, within the sampling error.")
        elif value is not None:
            share = "" if result["gap"] is None else f", or {result['gap']:.2%} of the bound"
            lines.append(f"So the best policy is at most about {money(bound - value, bound)} better{share}.")
    diagnostics = result.get("diagnostics", {})
    if ended := diagnostics.get("searches_ended_by_node_limit"):
        lines.append(f"The node limit ended {ended:,} of {diagnostics['searches']:,} searches (solver.node_limit).")
    if fallbacks := diagnostics.get("highs_fallbacks"):
        lines.append(f"HiGHS took over {fallbacks:,} of {diagnostics['stage_solves']:,} stage problems.")
    return lines


def read_record(folder: Path) -> Record:
    """A run's result, or else its failure."""
    path = folder / (RESULT if (folder / RESULT).is_file() else FAILURE)
    try:
        record: Record = json.loads(path.read_text(encoding="utf-8-sig"))
        version = record["format"]
        lacking = [key for key in ("solver", "valley", "seed", "status") if key not in record]
    except (OSError, ValueError, LookupError, TypeError) as error:
        raise InputError(f"{path} is damaged or is not a Headrace result ({error}). Run it again.") from error
    if version != FORMAT:
        raise InputError(f"{path} has format {version}, and this Headrace reads format {FORMAT}. Upgrade Headrace.")
    if lacking:
        raise InputError(f"{path} lacks {', '.join(lacking)}. Run it again.")
    return record


def find_runs(places: Sequence[Path]) -> Iterator[Path]:
    """The run folders at or below these places, numbered jobs in order."""
    seen = set()
    for place in places:
        folders = {path.parent for name in (RESULT, FAILURE) for path in place.rglob(name)}
        # MLflow's artifacts are copies of runs.
        runs = [folder for folder in folders if "mlartifacts" not in folder.relative_to(place).parts]
        if not runs:
            raise InputError(f"There is no {RESULT} in or below {place}. Give runs=FOLDER or runs=[FOLDER,FOLDER].")
        for folder in sorted(runs, key=lambda run: [part.zfill(9) if part.isdigit() else part for part in run.parts]):
            if folder.resolve() not in seen:
                seen.add(folder.resolve())
                yield folder
