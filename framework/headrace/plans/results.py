"""`result.json`, and the same in plain words."""

import json
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from headrace.base.errors import InputError
from headrace.core.outlook import CONTINUOUS, NEAR_TERM
from headrace.core.status import PROVEN, limiting_kind, sign_of
from headrace.files.storage import refuse_newer

if TYPE_CHECKING:
    from headrace.plans.solved import Scored, Solved

WIDE_GAP = 0.02
RESULT, FAILURE = "result.json", "failure.json"
Record = dict[str, Any]

_WHY = {
    "converged": "converged",
    "iteration_limit": "reached its iteration limit",
    "time_limit": "reached its time limit",
    "stalled": "stopped improving",
    "interrupted": "was interrupted",
}


def speaks_of_cost(model: Any, gain: float | None) -> bool:
    """A system that serves a demand has a cost, though its figures are kept as gains."""
    return bool(model.outlook.is_continuous and getattr(model, "serves_demand", False) and gain and gain < 0)


def _as_costs(result: Record) -> Record:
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
        "refuted": score and score.refuted,
        "policy_from": plan.policy_from,
        "value": score and score.value,
        "value_ci95": score and score.value_ci95,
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
        "volume_step": plan.model.units[0].step if plan.model.units else None,
        "seconds": {"solve": plan.seconds, "simulate": score and score.seconds},
        "units": len(plan.model.units or plan.model.initial),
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


def amount(result: Record, figure: float, beside: float | None = None) -> str:
    """In the run's currency, if it has one."""
    currency = result.get("currency", "money")
    return money(figure, beside) + f" {currency}" * (currency != "money")


def _verb(result: Record) -> str:
    return "cost" if result.get("sense") == "min" else "earn"


def _earnings(result: Record) -> Iterator[str]:
    value, margin, features = result["value"], result["value_ci95"], result.get("features", ())
    interval = "" if margin is None else f" ± {money(margin, value)} (95%)"
    span = ", discounted and for all time" if "repeat" in features else ", discounted" * ("discount" in features)
    span += ", with the saved plan's values of what it leaves" * (NEAR_TERM in features)
    sample = f"over {result['scenarios']:,} fresh scenarios"
    verb = _verb(result)
    yield f"The policy {verb}s {amount(result, value)}{interval} on average{span}, {sample}."
    if result.get("worst_5_percent") is not None:
        yield f"The worst 5% of them {verb} {amount(result, result['worst_5_percent'], value)} on average."
    if year := result.get("year"):
        usual, bad = amount(result, year["mean"]), amount(result, year["worst_5_percent"], year["mean"])
        brings, end = "costs" if verb == "cost" else "brings", "" if "repeat" in features else ", before any final term"
        yield f"A year {brings} {usual}, and a bad year, the mean of the worst one in twenty, {bad}{end}."


def refutation(solver: str, bound: str, value: str) -> str:
    return (
        f"THE BOUND IS REFUTED: {solver} claims {bound}, but its policy's simulated mean is {value}, which only "
        "a fault or a very rare event can explain. Do not rely on it; check the solver with headrace.conformance."
    )


def is_proven(result: Record) -> bool:
    return result.get("bound_kind") in PROVEN and not result.get("refuted")


def _proof(result: Record) -> Iterator[str]:
    bound, kind, value, gap = (result[key] for key in ("bound", "bound_kind", "value", "gap"))
    features, scope = (
        result.get("features", ()),
        " for the problem as solved (see the notes)" * bool(result.get("notes")),
    )
    sense = result.get("sense", "max")
    noun, beyond = ("cost", "below") if sense == "min" else ("gain", "above")
    if bound is None:
        yield "This run proves no bound on the best policy."
    elif result.get("refuted"):
        yield refutation(result["solver"], amount(result, bound), amount(result, value))
    elif kind not in (*PROVEN, "estimate"):
        known = ", ".join((*PROVEN, "estimate"))
        yield f"The solver's figure is {amount(result, bound)}. It proves nothing: {kind!r} is none of {known}."
    elif kind == "estimate" and NEAR_TERM in features:
        yield f"Its own estimate is {amount(result, bound)}. It proves nothing, since the saved values are no bound."
    elif kind == "estimate" and CONTINUOUS in features:
        yield f"The solver's own estimate is {amount(result, bound)}. It proves nothing."
    elif kind == "estimate":
        provers = "with heads, solver=auto and solver=dadp" if "heads" in features else "sddpc and dadp"
        cure = "with heads and risk, only solver=dp gives" if {"heads", "risk"} <= set(features) else f"{provers} give"
        yield f"The solver's own estimate is {amount(result, bound)}. It proves nothing: {cure} a bound."
    elif kind not in ("exact", limiting_kind(sense)):
        side = "at most" if kind == "upper" else "at least"
        yield f"It is proven that the best policy {_verb(result)}s {side} {amount(result, bound)}."
    elif "risk" in features:
        reaches, beats = ("costs", "costs less") if sense == "min" else ("is worth", "is worth more")
        claim = (
            f"The policy is optimal, and {reaches}" if kind == "exact" else f"It is proven that no policy {beats} than"
        )
        yield f"{claim} {amount(result, bound)} under the nested measure of risk. A mean cannot be set against that."
    elif kind == "exact":
        yield f"The policy is optimal: its exact expected {noun} is {amount(result, bound)}."
    else:
        beat = "cost less" if sense == "min" else "earn more"
        yield f"No policy can {beat} than {amount(result, bound)} on average: that bound is proven{scope}."
        if NEAR_TERM in features:
            yield "The saved values may be more than can be earned, so the saved plan's gap applies to this one too."
        if value is None or result.get("from_start") is False or NEAR_TERM in features:
            return
        ahead = sign_of(sense) * (bound - value)
        room = ahead + (result["value_ci95"] or 0.0)
        if room < -1e-9 * abs(bound):
            yield f"The simulated mean is {beyond} it by more than the interval. To rule out chance, simulate more."
        elif ahead <= 0:
            yield "The policy reaches the bound, within the sampling error."
        else:
            share = "" if gap is None else f", or {room / abs(bound):.2%} of the bound; the gap itself is {gap:.2%}"
            most = amount(result, room, bound)
            yield f"So, allowing for the interval, the best policy is at most {most} better{share}."
        if gap is not None and ahead - (result["value_ci95"] or 0.0) > WIDE_GAP * abs(bound):
            longer = f"a longer solver.time_limit, such as {max(120, 4 * round(result['seconds']['solve']))}"
            yield f"That gap is wide. Try {longer if result['solver'] == 'auto' else 'solver=auto'}."


def summary(result: Record) -> list[str]:
    """What the policy earns, and how much better any policy could be."""
    result = _as_costs(result) if result.get("spoken_as") == "cost" else result
    method = result["solver"] + (f" with {result['information']} information" if result["information"] else "")
    lines = [
        f"{result['valley']}: {method} {_WHY.get(result['status'], result['status'])} after "
        f"{result['iterations']:,} iteration{'s' * (result['iterations'] != 1)} "
        f"and {result['seconds']['solve']:.2f} s.",
        *(() if result["value"] is None else _earnings(result)),
        *_proof(result),
        *result.get("remarks", ()),
    ]
    if result.get("policy_from") and not result["iterations"] and result["status"] != "interrupted":
        lines[0] = f"{result['valley']}: {method} acts by a policy that {result['policy_from']} found earlier."
    diagnostics = result.get("diagnostics", {})
    if ended := diagnostics.get("searches_ended_by_node_limit"):
        lines.append(f"The node limit ended {ended:,} of {diagnostics['searches']:,} searches (solver.node_limit).")
    if fallbacks := diagnostics.get("highs_fallbacks"):
        lines.append(f"HiGHS took over {fallbacks:,} of {diagnostics['stage_solves']:,} stage problems.")
    return lines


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
        # MLflow's artifacts are copies of runs.
        runs = [folder for folder in folders if "mlartifacts" not in folder.relative_to(place).parts]
        if not runs:
            raise InputError(f"There is no {RESULT} in or below {place}. Give runs=FOLDER or runs=[FOLDER,FOLDER].")
        for folder in sorted(runs, key=lambda run: [part.zfill(9) if part.isdigit() else part for part in run.parts]):
            if folder.resolve() not in seen:
                seen.add(folder.resolve())
                yield folder
