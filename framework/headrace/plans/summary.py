"""A run's result in plain words: a few headline figures, and the sentences behind them."""

from collections.abc import Iterator
from typing import NamedTuple

from headrace.base.words import counted
from headrace.core.outlook import NEAR_TERM
from headrace.core.status import PROVEN, side_of, sign_of
from headrace.plans.results import Record, as_spoken, has_exact_value, has_risk, is_guarantee, is_proven, spoken_sign
from headrace.plans.rounding import NOISE, as_digits, rounded

WIDE_GAP = 0.02
_WHY = {
    "converged": "converged",
    "iteration_limit": "reached its iteration limit",
    "time_limit": "reached its time limit",
    "stalled": "stopped improving",
    "interrupted": "was interrupted",
}


class Headline(NamedTuple):
    label: str
    figure: str
    detail: str = ""


def in_currency(result: Record, figure: str) -> str:
    currency = result.get("currency", "money")
    return figure if currency == "money" else f"{figure} {currency}"


def _value(result: Record) -> str:
    margin = result["value_ci95"]
    return in_currency(result, rounded(result["value"], margin, with_margin=bool(margin)))


def _bound(result: Record) -> str:
    """It is rounded away from the optimum, so that it still holds."""
    margin = None if result["bound_kind"] == "exact" else result["value_ci95"]
    return in_currency(result, rounded(result["bound"], margin, side_of(result["bound_kind"])))


def _rough(result: Record, figure: float) -> str:
    """A figure that has no interval of its own."""
    return in_currency(result, as_digits(figure))


def _verb(result: Record) -> str:
    return "cost" if result.get("sense") == "min" else "earn"


def _without_end_value(result: Record) -> float:
    """`end_value` is a gain, also where the other figures are spoken of as costs."""
    return float(result["value"] - sign_of(result.get("sense")) * result["end_value"])


def _earnings(result: Record) -> Iterator[str]:
    features, interval = result.get("features", ()), " (95%)" if result["value_ci95"] else ""
    span = ", discounted" if "discount" in features else ""
    if "repeat" in features:
        span = ", discounted and for all time"
    if NEAR_TERM in features:
        span += ", with the saved plan's values of what it leaves"
    sample = f"over {result['scenarios']:,} fresh scenarios"
    if result.get("controlled"):
        sample += ", with control variates"
    verb = _verb(result)
    if has_exact_value(result):
        yield f"The policy {verb}s {_value(result)} on average{span}. That is exact: no scenario was drawn for it."
    else:
        yield f"The policy {verb}s {_value(result)}{interval} on average{span}, {sample}."
    if left := result.get("end_value"):
        yield (
            f"That counts the water left at the end, which is worth {_rough(result, left)}; so do the figures below. "
            f"Without it, the policy {verb}s {_rough(result, _without_end_value(result))}."
        )
    if result.get("worst_5_percent") is not None:
        which = f"{result['scenarios']:,} sampled scenarios" if has_exact_value(result) else "them"
        yield f"The worst 5% of {which} {verb} {_rough(result, result['worst_5_percent'])} on average."
    if year := result.get("year"):
        usual, bad = _rough(result, year["mean"]), _rough(result, year["worst_5_percent"])
        brings, end = "costs" if verb == "cost" else "brings", "" if "repeat" in features else ", before any final term"
        yield f"A year {brings} {usual}, and a bad year, the mean of the worst one in twenty, {bad}{end}."


def refutation(solver: str, bound: str, value: str) -> str:
    return (
        f"THE BOUND IS REFUTED: {solver} claims {bound}, but its policy's simulated mean is {value}, which only "
        "a fault or a very rare event can explain. Do not rely on it; check the solver with headrace.conformance."
    )


def _proof(result: Record) -> Iterator[str]:
    bound, kind, value, gap = (result[key] for key in ("bound", "bound_kind", "value", "gap"))
    features = result.get("features", ())
    scope = " for the problem as solved (see the notes)" if result.get("notes") else ""
    sense = result.get("sense", "max")
    noun, beyond = ("cost", "below") if sense == "min" else ("gain", "above")
    if bound is None:
        yield "This run proves no bound on the best policy."
    elif result.get("refuted"):
        yield refutation(result["solver"], _bound(result), _value(result))
    elif kind not in (*PROVEN, "estimate"):
        known = ", ".join((*PROVEN, "estimate"))
        yield f"The solver's figure is {_bound(result)}. It proves nothing: {kind!r} is none of {known}."
    elif kind == "estimate":
        outer = result.get("proof", {}).get("outer")
        reason = f", since {outer['reason']}" if outer else ""
        yield f"The solver's own estimate is {_bound(result)}. It proves nothing{reason}."
    elif is_guarantee(result):
        side = "at most" if kind == "upper" else "at least"
        yield f"It is proven that the best policy {_verb(result)}s {side} {_bound(result)}."
    elif has_risk(result):
        reaches, beats = ("costs", "costs less") if sense == "min" else ("is worth", "is worth more")
        claim = (
            f"The policy is optimal, and {reaches}" if kind == "exact" else f"It is proven that no policy {beats} than"
        )
        yield f"{claim} {_bound(result)} under the nested measure of risk. A mean cannot be set against that."
    elif kind == "exact":
        differs = value is not None and result.get("from_start") is not False and abs(value - bound) > 1e-9 * abs(bound)
        chance = " The simulated mean differs from that only by sampling." if differs else ""
        yield f"The policy is optimal: its exact expected {noun} is {_bound(result)}.{chance}"
    else:
        beat = "cost less" if sense == "min" else "earn more"
        yield f"No policy can {beat} than {_bound(result)} on average: that bound is proven{scope}."
        if NEAR_TERM in features:
            yield "The saved values may be more than can be earned, so the saved plan's gap applies to this one too."
        if value is None or result.get("from_start") is False or NEAR_TERM in features:
            return
        ahead = sign_of(sense) * (bound - value)
        room = ahead + (result["value_ci95"] or 0.0)
        if has_exact_value(result) and ahead <= NOISE * abs(bound):
            yield "The policy reaches the bound."
        elif room < -1e-9 * abs(bound):
            yield f"The simulated mean is {beyond} it by more than the interval. To rule out chance, simulate more."
        elif ahead <= 0:
            chance = (
                f" Its simulated mean is {beyond} the bound only by sampling." if ahead < -1e-9 * abs(bound) else ""
            )
            yield f"The policy reaches the bound, within the sampling error.{chance}"
        else:
            share = "" if gap is None else f", or {room / abs(bound):.2%} of the bound; the gap itself is {gap:.2%}"
            most = in_currency(result, rounded(room, room / 10, 1))
            if has_exact_value(result):
                yield f"So the best policy is at most {most} better" + ("." if gap is None else f", or {gap:.2%}.")
            else:
                yield f"So, allowing for the interval, the best policy is at most {most} better{share}."
            if result.get("end_value") and (rest := _without_end_value(result)):
                yield f"Without the water left at the end, the gap is {ahead / abs(rest):.2%} of the {noun}."
        if gap is not None and ahead - (result["value_ci95"] or 0.0) > WIDE_GAP * abs(bound):
            longer = f"a longer solver.time_limit, such as {max(120, 4 * round(result['seconds']['solve']))}"
            yield f"That gap is wide. Try {longer if result['solver'] == 'auto' else 'solver=auto'}."


def _gap(result: Record) -> Iterator[Headline]:
    gap = result["gap"]
    margin = 0.0 if gap is None else 100 * (result["value_ci95"] or 0.0) / abs(result["bound"])
    if result.get("refuted"):
        yield Headline("Bound", "refuted", "do not rely on it")
    elif result["bound_kind"] == "exact":
        yield Headline("Proven gap", "none", "the policy is optimal")
    elif gap is not None and gap > NOISE:
        figure = rounded(100 * gap, margin, with_margin=True) if margin else as_digits(100 * gap, 2)
        yield Headline("Proven gap", f"{figure}%", "to the best possible policy")
    elif gap is not None and has_exact_value(result):
        yield Headline("Proven gap", "none", "the policy reaches the bound")
    elif gap is not None:
        yield Headline(
            "Proven gap",
            "none seen",
            "within the sampling error" + (f" of {as_digits(margin, 2)}%" if margin > 0 else ""),
        )
    elif result["bound"] is not None and is_proven(result):
        yield Headline(
            f"Proven {result['bound_kind']} bound",
            _bound(result),
            "under the measure of risk" if has_risk(result) else "",
        )
    else:
        yield Headline("Proven gap", "unknown", "this run proves no bound")


def _replayed(result: Record, backtest: Record) -> Iterator[Headline]:
    sign = spoken_sign(result)
    noun, years = "cost" if sign < 0 else "gain", f"of {backtest['years']} recorded years, {backtest['kind']}"
    yield Headline(f"Mean {noun}", _rough(result, sign * backtest["policy"]), years)
    yield Headline(f"The worst year, {backtest['worst_year']}", _rough(result, sign * backtest["worst_year_gain"]))
    lost = _rough(result, backtest["perfect_foresight"] - backtest["policy"])
    yield Headline("Perfect foresight would add", lost, "a year")


def headlines(result: Record) -> list[Headline]:
    """The few figures that a run is read for."""
    result, found = as_spoken(result), list[Headline]()
    if "worst_year" in (backtest := result.get("backtest") or {}):
        return list(_replayed(result, backtest))
    features, label = result.get("features", ()), "Expected " + ("cost" if result.get("sense") == "min" else "gain")
    span = "discounted" if "discount" in features else ""
    if "repeat" in features:
        span = "for all time, discounted"
    if left := result.get("end_value"):
        found.append(Headline(label, _rough(result, _without_end_value(result)), span))
        found.append(Headline("Water left at the end", _rough(result, left)))
        label = "Cost less that water" if result.get("sense") == "min" else "Gain with that water"
    if result["bound_kind"] == "exact" and not has_risk(result) and not result.get("refuted"):
        found.append(Headline(label, _bound(result), ", ".join(filter(None, ["exact", span]))))
    elif result["value"] is not None:
        found.append(Headline(label, _value(result), span))
    found += _gap(result)
    if year := result.get("year"):
        bad = _rough(result, year["worst_5_percent"])
        found += [
            Headline("A year", _rough(result, year["mean"])),
            Headline("A bad year", bad, "the worst one in twenty"),
        ]
    elif result.get("worst_5_percent") is not None:
        found.append(Headline("Worst 5% of scenarios", _rough(result, result["worst_5_percent"])))
    return found


def as_lines(figures: list[Headline]) -> list[str]:
    width = max(len(figure.label) for figure in figures) + 1
    return [f"{label + ':':{width}} {figure}{f' ({detail})' if detail else ''}" for label, figure, detail in figures]


def summary(result: Record) -> list[str]:
    """What the policy earns, and how much better any policy could be."""
    result = as_spoken(result)
    method = result["solver"] + (f" with {result['information']} information" if result["information"] else "")
    lines = [
        f"{result['valley']}: {method} {_WHY.get(result['status'], result['status'])} after "
        f"{counted(result['iterations'], 'iteration')} "
        f"and {result['seconds']['solve']:.2f} s.",
        *(() if result["value"] is None else _earnings(result)),
        *_proof(result),
        *result.get("remarks", ()),
    ]
    if result.get("policy_from") and not result["iterations"] and result["status"] != "interrupted":
        lines[0] = f"{result['valley']}: {method} acts by a policy that {result['policy_from']} found earlier."
    if result.get("engine"):
        lines.append(result["engine"])
    diagnostics = result.get("diagnostics", {})
    if ended := diagnostics.get("searches_ended_by_node_limit"):
        lines.append(f"The node limit ended {ended:,} of {diagnostics['searches']:,} searches (solver.node_limit).")
    if fallbacks := diagnostics.get("highs_fallbacks"):
        lines.append(f"HiGHS took over {fallbacks:,} of {diagnostics['stage_solves']:,} stage problems.")
    return lines
