"""A network's policy on measured figures."""

from collections.abc import Callable, Mapping, Sequence
from datetime import date
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from headrace.base.arrays import Floats
from headrace.base.errors import InputError
from headrace.base.words import first_few
from headrace.core.model import Note
from headrace.files.storage import Table
from headrace.plans import ranges, tables
from headrace.plans.dating import When, find_stage, stage_name
from headrace.plans.operation import CASES, Decision, nearest_outcomes, regime_following, regime_named, signal_distances
from headrace.plans.problem_tables import typical_states
from headrace.problems.policy import Actions, ProblemPolicy
from headrace_plugins.hydro.files.levels import Storage
from headrace_plugins.hydro.files.measured import by_part
from headrace_plugins.hydro.files.names import find_name
from headrace_plugins.hydro.files.schema import amount, share
from headrace_plugins.hydro.files.text import number, snapped
from headrace_plugins.hydro.gauges.indices import Wetness
from headrace_plugins.models.network.carried import Lasts, first_lasts, inflow_of, read_lasts
from headrace_plugins.models.network.figures import all_of, figure_at
from headrace_plugins.models.network.inflows import index_reading, lag_states
from headrace_plugins.models.network.model import Network
from headrace_plugins.models.network.readings import Readings
from headrace_plugins.models.network.routes import HM3, hours_of, under_way
from headrace_plugins.models.network.spec import RANDOM_FIELDS, Outcome
from headrace_plugins.models.network.stage import Reading
from headrace_plugins.models.network.true_heads import at_true_heads
from headrace_plugins.models.network.waterways import under_way_reading

_KEYS = (
    "volumes",
    "inflows",
    "demand",
    "price",
    "cost",
    "available",
    "regime",
    "next_regime",
    "last_inflow",
    "last_flow",
    "past_flows",
)
_COLUMNS = {"volume": "volume_end_hm3", "water_value": "water_value_per_hm3", "price": "price_per_mwh"}
_FLOWS = ("inflow", "flow", "spill", "shortfall", "outflow", "outflow_shortfall", "excess_spill")
_COLUMNS |= {"below_guide": "below_guide_hm3"} | {
    name: f"{name}_m3s" for name in (*_FLOWS, "withdrawal", "undelivered")
}
_COLUMNS |= {
    name: f"{name}_mw"
    for name in (
        "power",
        "demand",
        "unserved",
        "surplus",
        "sent",
        "sent_back",
        "lost",
        "lost_back",
        "above_planes",
        "true_power",
    )
}
_OF_STORES = {"volume": "stored_end_mwh", "water_value": "value_per_mwh", "inflow": "inflow_mw", "spill": "spill_mwh"}
_OF_STORES |= {"below_guide": "below_guide_mwh", "power": "power_mw"}
_OF_CONSTRAINTS = {"total": "total", "missed": "missed", "price": "price_per_unit"}
_CURE = "A replan from these volumes, with a solver.time_limit, narrows that."
_RANGED, _VALUES = ("water_value", "flow", "power"), ("water_value_per_hm3", "value_per_mwh")
_BRIEF = (
    "volume_end_hm3",
    "water_value_per_hm3",
    "low_water_value_per_hm3",
    "high_water_value_per_hm3",
    "stored_end_mwh",
    "value_per_mwh",
    "flow_m3s",
    "spill_m3s",
    "power_mw",
)


def column_of(kind: str, quantity: str) -> str | None:
    """The name in a decision's table, with its unit."""
    return {"store": _OF_STORES, "constraint": _OF_CONSTRAINTS}.get(kind, _COLUMNS).get(quantity)


def read_volume(part: Any, figure: Any) -> float:
    """A volume, a share of the room above the minimum, or a level."""
    low, high = part.min_volume, max(all_of(part.capacity))
    levels = getattr(part, "elevation", None)
    volume = Storage(low, high, levels if isinstance(levels, list) else None).volume(figure)
    if not low <= (volume := snapped(volume, low, high)) <= high:
        raise ValueError(f"{volume:g} is out of range; give {low:g} to {high:g}")
    return volume


def _by_block(network: Network, read: Callable[[Any], float]) -> Callable[[Any, Any], Any]:
    blocks = list(network.spec.shares)

    def validate(_: Any, given: Any) -> Any:
        if not isinstance(given, Mapping):
            return read(given)
        found = {find_name(str(word), blocks): read(figure) for word, figure in given.items()}
        if set(found) != set(blocks) or len(given) != len(blocks):
            raise ValueError(f"give one figure, or one for each of: {', '.join(blocks)}")
        return found

    return validate


def total_inflows(network: Network, t: int, outcomes: Sequence[Outcome], last: Lasts) -> Floats:
    """In m3/s; or in MW, if only stores have any."""
    parts = network.spec.nodes or network.spec.stores
    return np.array([sum(inflow_of(outcome, part, t, last) for part in parts) for outcome in outcomes], float)


def regime_after(network: Network, t: int, before: int, measured: Outcome, following: int | None = None) -> int:
    """That of the stage's own outcome that is nearest in its total inflow, its price and its demand."""
    if not network.weather.regimes:
        return 0
    spec, law = network.spec, network.weather.laws[t]
    outcomes = [measured, *spec.stages[t].outcomes]
    signals = [total_inflows(network, t, outcomes, first_lasts(spec))]
    for field, parts in (("price", spec.markets), ("demand", spec.buses)):
        by_outcome = [[figure_at(o.figure_of(p, field), t, b) for p in parts for b in spec.shares] for o in outcomes]
        signals.append(np.array(by_outcome).sum(axis=1))
    distances = signal_distances([signal[:1] for signal in signals], [signal[1:] for signal in signals])
    chances = (law.chances if following is None else law.toward(following))[[before]]
    return int(law.following[before, nearest_outcomes(distances, chances)[0]])


class Weather(NamedTuple):
    """Before a stage."""

    regime: int
    indices: dict[str, float]  # by the names of their states; none if they are not known from a record
    said: str  # what they are, and why
    notes: list[Note]  # on the flows that were read


def weather_before(
    network: Network, when: When, totals: Any, past: Any, word: Any, folder: Path = Path(), today: date | None = None
) -> Weather:
    """`totals` and `past` are what was given as `past_inflows` and as `past_flows`."""
    given = [flows for flows in (totals, past) if flows is not None and np.size(flows)]
    if len(given) > 1:
        raise InputError("past_flows and past_inflows are one setting. Give only one of them.")
    past, indices, said, notes = next(iter(given), None), dict[str, float](), "", list[Note]()
    if network.stored_records and network.stored_records.indices:
        from headrace_plugins.models.network.past_flows import Asked, indices_before

        (indices, said, notes, word), past = indices_before(network, Asked(when, past, word, folder, today)), None
    regime, source = _regime_before(network, when, () if past is None else past, word)
    if network.weather.regimes:
        said = f"The regime before it is {network.weather.regimes[regime]} ({source}). {said}".strip()
    return Weather(regime, indices, said, notes)


def _regime_before(network: Network, when: When, past: Any, word: Any) -> tuple[int, str]:
    weather, records, t = network.weather, network.stored_records, when.t
    if np.size(past) and not (records and weather.regimes):
        raise InputError("past_inflows and past_flows are for weather that was fitted to records. Leave them out.")
    if isinstance(past, Mapping):
        raise InputError("past_flows: a regime follows from a list of totals. Give that, or solve with memory=indices.")
    if word is not None:
        return regime_named(network, "regime", word), "as given"
    try:
        flows = list(map(amount, np.ravel(past).tolist()))
    except ValueError as error:
        raise InputError(f"past_inflows: {error}") from error
    if not (t or flows) and (when.day is None or str(when.day) == network.labels.stages[0]):
        return weather.first, "the plan's first"
    totals = [flow * HM3 * hours_of(network.spec, k % network.horizon) for k, flow in enumerate(flows, t - len(flows))]
    if records and weather.regimes and (found := records.regime_before(t, totals, when.day)):
        return found
    return int(weather.usual[t].cumsum().searchsorted(0.5 * weather.usual[t].sum())), "assumed; give regime="


def _state(
    network: Network, policy: ProblemPolicy, when: When, figures: dict[str, Any], indices: dict[str, float]
) -> tuple[dict[str, float], str]:
    """By the states' names; and what was assumed."""
    spec, t, names = network.spec, when.t, network.graph.state_names
    volumes = by_part("volumes", figures.get("volumes"), spec.storages, read_volume)
    if (t or volumes) and (lacking := [part.name for part in spec.storages if part.name not in volumes]):
        forms = 'volumes=60% for all of them, a list, or "volumes={NAME:FIGURE,...}"'
        raise InputError(
            f"Give the volumes of {', '.join(lacking)} at the start of {stage_name(network, when)}: {forms}."
        )
    state = {str(Reading(name, "volume")): volume for name, volume in volumes.items()} | indices
    for lasts in by_part("last_inflow", figures.get("last_inflow"), spec.carried, read_lasts).values():
        state |= lasts
    if figures.get("inflows") is not None:  # the oldest could only have told of these
        state |= {lag_states(part)[-1]: 0.0 for part in spec.carried}
    delayed = {route.part.name: (route, wait) for route, wait in network.waits if wait}
    flows = by_part(
        "last_flow",
        figures.get("last_flow"),
        [route.part for route, _ in delayed.values()],
        lambda _, flow: amount(flow),
    )
    # A usual spill beside a measured flow could count the same water twice.
    no_spill = {name: 0.0 for name, (route, _) in delayed.items() if route.is_spill and flows}
    for name, flow in (no_spill | flows).items():
        route, wait = delayed[name]
        arriving = [*under_way(spec, route._replace(last_flow=flow), t), *[0.0] * wait]
        state |= {str(under_way_reading(route, k)): arriving[k] for k in range(wait)}
    if not (rest := [name for name in names if name not in state]):
        return state, ""
    usual = np.median(typical_states(network, policy, 0)[t - 1], axis=0) if t else network.graph.start
    shown = first_few(rest, 4)
    assumed = f" These are at the plan's medians: {shown}." if t else " What is not given is as at the plan's start."
    return dict(zip(names, usual.tolist())) | state, assumed


def _takes(part: Any, field: str, is_named: bool) -> bool:
    """A plant without a cost has no place in a list of costs."""
    if part.kind != "waterway":
        return True
    if field == "cost":
        return bool(part.cost or (part.bus and is_named))
    return bool(part.max_flow is not None or part.curve)


def read_inflow(part: Any, flow: Any) -> float:
    return number(flow) if part.takes_negative_inflows else amount(flow)


def _measured(network: Network, t: int, regime: int, figures: dict[str, Any]) -> Outcome:
    """What is not given is at its mean after that regime."""
    spec, found = network.spec, dict[str, Any]()
    outcomes, chances = spec.stages[t].outcomes, network.weather.laws[t].chances[regime]
    for field in RANDOM_FIELDS[2:]:
        parts = [part for part in spec.parts() if field in type(part).model_fields]
        random = {name for outcome in outcomes for name in getattr(outcome, field) or ()}
        is_named = hasattr(figures.get(field), "items")
        parts = [part for part in parts if part.name in random or _takes(part, field, is_named)]
        found[field] = {
            part.name: {
                block: float(chances @ [figure_at(outcome.figure_of(part, field), t, block) for outcome in outcomes])
                for block in spec.shares
            }
            for part in parts
            if part.name in random
        }
        found[field] |= by_part(
            field, figures.get(field), parts, _by_block(network, share if field == "available" else number)
        )
    for bus in spec.buses:
        if bus.unserved_cost is None and max(all_of(found["demand"].get(bus.name, 0.0))) > 0:
            raise InputError(f"demand: {bus.name} has no `unserved_cost`. Add one to the network, and solve it again.")
    return Outcome.model_construct(**found)


def usual_flows(wetness: Wetness, outcomes: Sequence[Outcome]) -> Floats:
    """(outcomes, gauges)."""
    return np.array([[outcome.inflow[name] for name in wetness.gauges] for outcome in outcomes])


def at_indices(network: Network, t: int, index: Floats) -> list[Outcome]:
    """The stage's outcomes, with the flows that they bring after these indices."""
    outcomes, wetness = list(network.spec.stages[t].outcomes), network.wetness
    if wetness is None:
        return outcomes
    flows = wetness.steps[t].flows(usual_flows(wetness, outcomes), index).tolist()
    return [o.model_copy(update={"inflow": dict(zip(wetness.gauges, row))}) for o, row in zip(outcomes, flows)]


def _cases(network: Network, t: int, regime: int, given: Any, state: dict[str, float]) -> dict[str, dict[str, Any]]:
    spec, outcomes = network.spec, network.spec.stages[t].outcomes
    if given is None:
        outcomes = at_indices(network, t, np.array([state[name] for name in network.index_states]))
        lasts = {part.name: np.array([state[name] for name in lag_states(part)]) for part in spec.carried}
        totals = total_inflows(network, t, outcomes, lasts)
        order = np.argsort(totals, kind="stable")
        ladder = network.weather.laws[t].chances[regime, order].cumsum()
        chosen = {case: outcomes[order[ladder.searchsorted(quantile)]] for case, quantile in CASES.items()}
        return {case: {"inflow": outcome.inflow, "carry": outcome.carry} for case, outcome in chosen.items()}
    uncertain = {name for outcome in outcomes for name in outcome.inflow or ()} | {part.name for part in spec.carried}
    receivers = [*spec.nodes, *spec.stores]
    needed = [part for part in receivers if part.name in uncertain]
    inflows = by_part("inflows", given, receivers if hasattr(given, "items") else needed, read_inflow)
    if lacking := [part.name for part in needed if part.name not in inflows]:
        raise InputError(f"inflows: give those of {', '.join(lacking)} too; in m³/s, or for a store in MW.")
    return {"": {"inflow": inflows, "carry": {part.name: 0.0 for part in spec.carried}}}


def decide(network: Network, policy: ProblemPolicy, stage: Any, past: Any, figures: dict[str, Any]) -> Decision:
    """A row for each case, part and block; one with no block is for the whole stage."""
    for key in (key for key in figures if key not in _KEYS):
        raise InputError(f"{key} is not known to a network; give {', '.join(_KEYS)}. Its inflows are in m³/s.")
    when = find_stage(network, stage)
    t, names = when.t, network.weather.regimes
    regime, indices, said, notes = weather_before(network, when, past, figures.get("past_flows"), figures.get("regime"))
    if indices and not names and figures.get("next_regime") is not None:
        raise InputError("next_regime: the inflows set the next indices. Leave it out, or solve with regimes=3.")
    following = regime_following(network, network.weather.laws[t], regime, figures.get("next_regime"))
    (state, assumed), measured = _state(network, policy, when, figures, indices), _measured(network, t, regime, figures)
    cases = {
        case: measured.model_copy(update=inflows)
        for case, inflows in _cases(network, t, regime, figures.get("inflows"), state).items()
    }
    before = np.array([[state[name] for name in network.graph.state_names]], float)
    observing = network.deciding(t, list(cases.values()), before[0])
    readings, rows, acting = Readings(observing), list[dict[str, Any]](), policy.for_one_batch(observing)
    error, has_heads = None, bool(network.spec.with_heads)
    for k, (case, outcome) in enumerate(cases.items()):
        after, listed = regime_after(network, t, regime, outcome, following), np.array([k])
        node, found_rows = network.node_after(t, after), dict[Any, dict[str, Any]]()
        actions = [acting.act(observing, node, before, listed)]
        if has_range := hasattr(policy, "tilted"):
            left = actions[0].columns[0, observing.stage_at(node).after]
            error = ranges.problem_error(network, policy, node, left) if error is None else error
            others = ranges.problem_alternatives(observing, acting, node, left, error)
            actions += [other.act(observing, node, before, listed) for other in others]
        found = readings.of_actions(node, listed.repeat(len(actions)), Actions(*map(np.concatenate, zip(*actions))))
        if has_heads:
            planned = dict(zip(readings.keys, found[0].tolist()))
            corrected = at_true_heads(network, policy, node, before[0], outcome, planned)
            found[0] = [corrected[key] for key in readings.keys]
        keys: dict[str, Any] = ({"case": case} if case else {}) | ({"next_regime": names[after]} if names else {})
        if network.wetness:
            left_indices = found[0, [readings.number[index_reading(name)] for name in network.wetness.names]]
            keys |= {f"next_{name}": index for name, index in zip(network.wetness.names, left_indices.tolist())}
        for (name, quantity, block), figures_of in zip(readings.keys, found.T.tolist()):
            kind = readings.parts[name].kind
            if column := column_of(kind, quantity):
                hours = network.physics[t].hours[block] if block else network.physics[t].total
                start = keys | {"part": name, "kind": kind, "block": block or "", "hours": hours}
                ends = {f"low_{column}": min(figures_of), f"high_{column}": max(figures_of)}
                found_rows.setdefault((name, block), start).update(
                    {column: figures_of[0]} | (ends if has_range and quantity in _RANGED else {})
                )
        rows += found_rows.values()
    table = {
        name: np.array(column, object if isinstance(column[0], str) else float)
        for name, column in tables.from_rows(rows).items()
    }
    weather = "".join(f" {text}" for text in (said, *(note.text for note in notes if note.warning)) if text)
    if valued := [name for name in _VALUES if f"low_{name}" in table]:
        lows, highs = (table[f"{end}_{valued[0]}"] for end in ("low", "high"))
        assumed += " " + ranges.in_words(lows[np.isfinite(lows)], highs[np.isfinite(lows)], _CURE)
    if has_heads:
        assumed += " Flows and outputs are those at the true heads."
    if len(cases) > 1:
        assumed += " One such stage in ten is drier than `dry`, and one in ten is wetter than `wet`."
    return Decision(table, f"{network.name}, {stage_name(network, when)}.{weather}{assumed}")


def brief(network: Network, decision: Table) -> Table:
    """Means over the stage's hours, for what is run and what is stored."""
    import pandas

    frame = pandas.DataFrame(decision).query("kind not in ('junction', 'line')")
    keys = [key for key in ("case", "part") if key in frame]
    figures = frame[
        [name for name in (*_BRIEF, "price_per_mwh", "unserved_mw", "missed", "price_per_unit") if name in frame]
    ]
    groups = [frame[key] for key in keys]
    weighted, hours = (
        part.mul(frame["hours"], axis=0).groupby(groups, sort=False).sum() for part in (figures, figures.notna())
    )
    means = (weighted / hours).reset_index()
    return {name: means[name].to_numpy() for name in means}
