"""A policy on measured figures: today's decision."""

from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Any, NamedTuple, cast

import numpy as np

from headrace.base.arrays import Arrays, Floats, Ints
from headrace.base.errors import InputError, suggest
from headrace.capabilities import Evidence, Illustrated, Matchable, Operable, Recorded, Stretchable, require
from headrace.core.interfaces import Policy
from headrace.core.model import Model, ModelBase
from headrace.core.outlook import Law
from headrace.files.storage import Table
from headrace.plans import tables, water_values
from headrace.plans.dating import When, find_stage, stage_name, true_length

CASES = {"dry": 0.1, "usual": 0.5, "wet": 0.9}  # quantiles of a stage's total inflow


def signal_distances(measured: Sequence[Floats], known: Sequence[Floats]) -> Floats:
    """(cases, outcomes): the sum of squares over the signals that were measured, each in units of its own spread."""
    distances = np.zeros((len(measured[0]), len(known[0])))
    for of_cases, of_outcomes in zip(measured, known):
        if np.ptp(of_outcomes) > 0:
            distances += ((of_cases[:, None] - of_outcomes) / of_outcomes.std()) ** 2
    return distances


def nearest_outcomes(distances: Floats, chances: Floats) -> Ints:
    """For each case, the nearest outcome that can happen, and the likeliest of equals."""
    distances = np.where(chances > 0, distances, np.inf)
    return np.asarray(np.where(distances <= distances.min(axis=1, keepdims=True), chances, -1.0).argmax(axis=1))


def measured_step(
    model: Model, policy: Policy, t: int, states: Ints, volumes: Floats, observed: Arrays, following: int | None = None
) -> tuple[Arrays, Ints]:
    """The trace, and the information states after it. `following` is the regime after the stage, if that is known."""
    operable = cast(Operable, model)
    (observing, stocks), law = operable.observing(t, volumes, observed), model.outlook.laws[t]
    regimes, cases = policy.information.regimes_before(t)[states], np.arange(len(states))
    if is_matchable := isinstance(model, Matchable):
        distances = cast(Matchable, model).distances(t, observed)
    else:
        distances = signal_distances(observing.signals(t), model.signals(t))
    outcomes = nearest_outcomes(distances, (law.chances if following is None else law.toward(following))[regimes])
    after = policy.information.next[t][states, outcomes]
    controls = np.array(policy.decide(observing, t, after, stocks, cases))
    # A step that a simulation could meet is put to the policy just as a simulation puts it, so that ties break alike.
    listed = is_matchable & (distances[cases, outcomes] == 0) & np.isclose(model.volumes(stocks), volumes, 1e-12).all(1)
    if listed.any():
        controls[listed] = policy.decide(model, t, after[listed], stocks[listed], outcomes[listed])
    trace = operable.operate(t, volumes, observed, controls)
    if model.outlook.regimes:
        trace["regime"] = regimes[:, None].repeat(len(model.units), axis=1)
    return trace, after


class Decision(NamedTuple):
    table: Table
    heading: str  # which stage it is for, in which regime, and what was assumed


def past_totals(model: Model, t: int, past: Any, key: str = "past_inflows") -> list[float]:
    if isinstance(past, Mapping):
        raise InputError(f"{key}: give a list of totals. A file, or flows by gauge, are for a network with indices.")
    past, reaches_back = [past] if np.isscalar(past) else past, model.outlook.repeats or model.labels.stages
    if (len(past) > t and not reaches_back) or not all(
        isinstance(total, Real) and 0 <= float(total) < np.inf for total in past
    ):
        most = "" if reaches_back else f"at most {t} "
        raise InputError(f"{key}: give {most}totals, of 0 or more, for the stages before stage {t + 1}.")
    return list(map(float, past))


def _median_state(model: Model, policy: Policy, stages: int) -> int:
    """The middle one of the information states after that many stages from the start, ranked from dry to wet."""
    information, t = policy.information, 0
    masses = np.eye(model.outlook.count)[model.outlook.first]
    for step in range(stages):
        chances, reached = model.outlook.laws[t].chances[information.regimes_before(t)], information.next[t]
        reached = information.regimes_after(t)[reached] if t == model.horizon - 1 else reached
        t = (step + 1) % model.horizon
        masses = np.bincount(reached.ravel(), (masses[:, None] * chances).ravel(), len(information.next[t])) * 1.0
    supply, price = (model.outlook.laws[t].chances @ signal for signal in model.signals(t))
    regimes = information.regimes_before(t)
    order = np.lexsort((price[regimes], supply[regimes]))
    return int(order[masses[order].cumsum().searchsorted(0.5 * masses.sum())])


def _walked_state(model: Model, policy: Policy, t: int, past: list[float]) -> int:
    """From the median state before the past totals, through them."""
    information = policy.information
    count = t
    if model.outlook.repeats:  # the past may reach into earlier cycles
        count += model.horizon * max(0, -((t - len(past)) // model.horizon))
    unknown = max(0, count - len(past))
    state = _median_state(model, policy, unknown)
    for step, total in enumerate(past[len(past) - (count - unknown) :], unknown):
        earlier = step % model.horizon
        chances = model.outlook.laws[earlier].chances[information.regimes_before(earlier)[[state]]]
        (outcome,) = nearest_outcomes(signal_distances([np.array([total])], model.signals(earlier)), chances)
        state = information.next[earlier][state, outcome]
        if earlier == model.horizon - 1:
            state = information.regimes_after(earlier)[state]
    return int(state)


def regime_named(model: ModelBase, key: str, word: Any) -> int:
    names = model.outlook.regimes
    if spelt := [k for k, name in enumerate(names) if name.casefold() == str(word).strip().casefold()]:
        return spelt[0]
    raise InputError(
        f"{key}={word}: " + (suggest(str(word), names) if names else f"{model.name} has none; leave it out.")
    )


def regime_following(model: ModelBase, law: Law, before: int, word: Any) -> int | None:
    if word is None:
        return None
    after = regime_named(model, "next_regime", word)
    names = model.outlook.regimes
    moves = law.moves()
    if not moves[before, after]:
        possible = [names[k] for k in np.flatnonzero(moves[before])]
        raise InputError(f"next_regime={word} cannot follow {names[before]} in this stage; {suggest('', possible)}")
    return after


def state_before(model: Model, policy: Policy, when: When, past: list[float], regime: Any) -> tuple[int, str]:
    """The information state, and a sentence on its regime."""
    t, names, found = when.t, model.outlook.regimes, None
    state, regimes = _walked_state(model, policy, t, past), policy.information.regimes_before(t)
    if regime is not None:
        found = Evidence(regime_named(model, "regime", regime), "as given")
    elif names and isinstance(model, Recorded):
        is_start = not (t or past) and (when.day is None or str(when.day) == model.labels.stages[0])
        found = None if is_start else model.regime_before(t, past, when.day)
    if found and regimes[state] != found.regime:
        chances = policy.information.probabilities[t - 1] if t else np.ones(len(regimes))
        state = int(np.where(regimes == found.regime, chances, -1).argmax())
    if not names:
        return state, ""
    unknown = "assumed; give regime= or past_inflows=" if t else "the plan's first"
    source = found.source if found else "from the past inflows" if past else unknown
    return state, f" The regime before it is {names[regimes[state]]} ({source})."


def _cases(model: Model, t: int, regime: int) -> dict[str, list[float]]:
    order = np.argsort(model.signals(t).supply, kind="stable")
    ladder = model.outlook.laws[t].chances[regime, order].cumsum()
    illustrated = require(model, "A decision without inflows", Illustrated)
    return {case: illustrated.inflows_of(t, order[ladder.searchsorted(share)]) for case, share in CASES.items()}


def from_gauges(model: Model, t: int, past: Any, figures: dict[str, Any]) -> Any:
    """Take the figures that are in a record's terms out of `figures`. Returns the past totals."""
    flows, past_flows, unit, cumulative = (
        figures.pop(key, None) for key in ("flows", "past_flows", "flow_unit", "cumulative")
    )
    if flows is None and (cumulative is not None or (past_flows is None and unit is not None)):
        raise InputError("flow_unit and cumulative describe flows=. Give the readings as flows=, in place of inflows=.")
    if (flows is not None and figures.get("inflows") is not None) or (past_flows is not None and np.size(past)):
        raise InputError("Give either flows or inflows, and either past_flows or past_inflows.")
    if flows is None and past_flows is None:
        return past
    if not isinstance(model, Recorded):
        raise InputError(f"{model.name} has no gauges. Give inflows= and past_inflows=, in {model.labels.stock}.")
    if cumulative not in (None, True, False):
        raise InputError(f"cumulative={cumulative!r}: give True or False.")
    if flows is not None:
        figures["inflows"] = model.gauges().local(t, flows, unit, cumulative)
    return (
        past if past_flows is None else model.gauges().totals(t, past_totals(model, t, past_flows, "past_flows"), unit)
    )


def decide(
    model: Model, policy: Policy, stage: Any, past: Sequence[float] | float, figures: dict[str, Any]
) -> Decision:
    """`past` holds the total inflows of the stages just before it, the latest last."""
    when, figures, assumed = find_stage(require(model, "A decision", Operable), stage), dict(figures), ""
    if (seconds := true_length(model, when)) and isinstance(model, Stretchable):
        model = model.stretched(when.t, seconds)
    t, totals = when.t, past_totals(model, when.t, from_gauges(model, when.t, past, figures))
    state, weather = state_before(model, policy, when, totals, figures.pop("regime", None))
    regime = policy.information.regimes_before(t)[state]
    following = regime_following(model, model.outlook.laws[t], regime, figures.pop("next_regime", None))
    stores = [i for i, unit in enumerate(model.units) if unit.points > 1]
    if figures.get("volumes") is None and isinstance(model, Illustrated):
        if t and stores:
            forms = 'volumes=60% for all of them, a list, or "volumes={NAME:FIGURE,...}"'
            raise InputError(f"Give the volumes at the start of {stage_name(model, when)}: {forms}.")
        figures["volumes"] = {model.units[i].name: model.volumes(model.initial)[i] for i in stores}
        assumed = " The volumes are the plan's initial ones."
    cases: dict[str, Any] = {"": None}
    if figures.get("inflows") is None and isinstance(model, Illustrated):
        cases = _cases(model, t, regime)
        assumed += " One such stage in ten is drier than `dry`, and one in ten is wetter than `wet`."
    parts = []
    for case, inflows in cases.items():
        observed = _observation(model, t, regime, figures | ({"inflows": inflows} if case else {}))
        part = _one_case(model, policy, t, state, observed, following)
        parts.append({"case": np.full(len(model.units), case, object), **part} if case else part)
    table = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
    if when.day and "date" in table:
        table["date"][:] = str(when.day)
    return Decision(table, f"{model.name}, {stage_name(model, when)}, in {model.labels.stock}.{weather}{assumed}")


def _observation(model: Model, t: int, regime: int, figures: dict[str, Any]) -> Arrays:
    if isinstance(model, Matchable):
        return model.observation_after(regime, t, figures)
    return cast(Operable, model).observation(t, figures)


def _one_case(model: Model, policy: Policy, t: int, state: int, observed: Arrays, following: int | None) -> Table:
    trace, states = measured_step(model, policy, t, np.array([state]), observed["volumes"], observed, following)
    worth = water_values.at_volumes(model, policy, t, states[0], trace["volume_end"][0])
    rows = tables.by_unit(model, {name: column[0] for name, column in trace.items()} | worth)
    if model.outlook.regimes:
        rows = {
            **rows,
            "next_regime": tables.regime_names(
                model, policy.information.regimes_after(t)[states.repeat(len(model.units))]
            ),
        }
    return tables.in_users_terms(model, np.full(len(model.units), t), rows)


def brief(decision: Table) -> Table:
    """The columns that an operator acts on."""
    if "date" not in decision:
        return {
            name: column
            for name, column in decision.items()
            if name not in ("regime", "next_regime", "run_above_price")
        }
    kept: tuple[str, ...] = (
        "case",
        next(name for name in decision if name != "case"),
        "volume_start",
        "inflow_m3s",
        "turbined",
    )
    kept += (
        "turbined_m3s",
        "pumped_m3s",
        "spilled_m3s",
        "power_mw",
        "volume_end",
        "water_value",
        "water_value_per_mwh",
    )
    return {name: decision[name] for name in kept if name in decision}
