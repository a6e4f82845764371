"""A network's stages from records. Its gauges form a tree, along the course of its spills."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated, Any

import numpy as np
from annotated_types import Ge

from headrace.base.arrays import Floats
from headrace.base.errors import InputError
from headrace.core.model import Note
from headrace_plugins.hydro.files.schema import Keyword, Problems, entry
from headrace_plugins.hydro.gauges import record_comparison
from headrace_plugins.hydro.gauges.basins import large_basins
from headrace_plugins.hydro.gauges.fitted import Sample, Sizes, fit_stages
from headrace_plugins.hydro.gauges.from_records import RecordedFlows, build_stages, price_regime_count, read_flows
from headrace_plugins.hydro.gauges.indices import Wetness
from headrace_plugins.hydro.gauges.prices import recorded_prices
from headrace_plugins.hydro.gauges.spec import RecordedSpec
from headrace_plugins.hydro.gauges.stored_records import StoredRecords
from headrace_plugins.hydro.records import autoregression, columns
from headrace_plugins.hydro.records.choices import Option, choice
from headrace_plugins.hydro.records.reader import Reader
from headrace_plugins.hydro.records.spec import HorizonSpec, InflowsSpec, check_prices, own_columns
from headrace_plugins.models.network import fitted_indices
from headrace_plugins.models.network.routes import HM3, all_routes, hours_of
from headrace_plugins.models.network.spec import SEA, Memory, NetworkSpec, Outcome, Stage

FEWEST_YEARS = 5  # to fit an autoregression to
INDICES_FROM_FORMAT, INDICES_FROM_YEARS = 4, 10  # where they are the default


class NetworkInflows(InflowsSpec):
    memory: Annotated[Memory, Keyword] | None = None
    indices: Annotated[int, Ge(1)] | None = None


@dataclass
class GaugedNode:
    name: str
    downstream: str | None


def stages_from_records(
    document: Any, spec: NetworkSpec, horizon: HorizonSpec, reader: Reader, problems: Problems
) -> tuple[list[Note], dict[str, Any]]:
    """Returns notes, and what a policy keeps of the records."""
    priced = [market.name for market in spec.markets if market.price is None] if spec.prices is not None else []
    prices = 0.0 if spec.prices is None else check_prices(document, horizon, problems)
    if spec.prices is not None and not priced:
        problems.add(document, "", "prices", "no market takes them; list one without a `price`, or remove them")
    for key in ("stages", "regimes"):
        if entry(document, key) is not None:
            problems.add(document, "", key, "the records give them; remove either these or the records")
    inflows = None if spec.inflows is None else problems.check(NetworkInflows, spec.inflows, "inflows")
    if inflows:
        inflows.columns = own_columns(spec.inflows, inflows, [n.name for n in spec.nodes], problems, "lake or junction")
    problems.refuse_if_any()
    records = RecordedSpec.model_construct(
        horizon=horizon, inflows=inflows, prices=prices, repeat=spec.repeat, initial_regime=spec.initial_regime
    )
    if inflows is None:
        notes = _price_stages(spec, records, reader, priced)
        return [*reader.notes, *notes, *reader.sources], {}
    notes = _choose_gauges(spec, inflows, reader)
    _check_memory(spec, inflows, records, problems)
    tree = gauge_tree(spec, list(inflows.columns))
    flows = read_flows(records, tree, reader)
    memory, stored, level = inflows.memory or _usual_memory(spec, inflows, flows), None, None
    if memory != "regimes":
        inflows.regimes = 1
    if memory == "indices":
        stored = fitted_indices.fit_to_record(flows, tree, horizon, inflows.indices, inflows.outcomes)
        has_regimes = getattr(prices, "regimes", 1) > 1
        level, records.initial_regime = fitted_indices.split_regime("initial_regime", spec.initial_regime, has_regimes)
    outcomes = stored.outcomes(unit_volumes(spec, horizon.stages)) if stored else ()
    fitted, extras = build_stages(document, records, flows, reader, problems, outcomes=outcomes)
    extras["background"] |= {
        "names": list(inflows.columns),
        "priced": priced,
        "is_autoregressive": memory == "autoregressive",
        "stages_a_year": horizon.seasons,
        "mean_prices": [stage.price for stage in records.stages],
    }
    spec.regimes, spec.initial_regime = records.regimes, records.initial_regime
    if stored:
        notes += fitted_indices.add_to_extras(extras, stored, inflows.columns, horizon, level)
    past = StoredRecords(extras["records"], extras["background"])
    spec.stages = _stages(spec, past, records.stages)
    if memory == "autoregressive":
        notes += _autoregress(spec, past, np.ones(len(past.years), bool), horizon.start.year)
    return fitted + notes, extras


def _usual_memory(spec: NetworkSpec, inflows: NetworkInflows, flows: RecordedFlows) -> Memory:
    is_default = spec.format >= INDICES_FROM_FORMAT and flows.usual_years >= INDICES_FROM_YEARS
    return "indices" if inflows.indices or (is_default and inflows.regimes is None) else "regimes"


def _check_memory(spec: NetworkSpec, inflows: NetworkInflows, records: RecordedSpec, problems: Problems) -> None:
    horizon, has_regimes, gauges = records.horizon, (inflows.regimes or 1) > 1, len(inflows.columns)
    if inflows.indices and inflows.memory not in (None, "indices"):
        problems.add(spec.inflows, "inflows", "indices", f"do not go with `memory: {inflows.memory}`; remove one")
    elif has_regimes and (inflows.indices or inflows.memory == "indices"):
        problems.add(spec.inflows, "inflows", "regimes", "indices stand in their place; remove one of the two")
    elif (inflows.indices or 0) > gauges:
        fault = f"each needs a gauge of its own; give at most {gauges}, or leave it out"
        problems.add(spec.inflows, "inflows", "indices", fault)
    if inflows.memory == "autoregressive":
        if has_regimes:
            problems.add(spec.inflows, "inflows", "regimes", "an autoregression stands in their place; remove them")
        if getattr(records.prices, "regimes", 1) > 1:
            problems.add(spec.prices, "prices", "regimes", "do not go with an autoregression; remove one of the two")
        if horizon.stages < horizon.seasons or (spec.repeat and horizon.stages % horizon.seasons):
            fault = f"an autoregression needs a year or more, and whole years to repeat; give {horizon.seasons} stages"
            problems.add(spec.inflows, "inflows", "memory", fault)
    problems.refuse_if_any()


def unit_volumes(spec: NetworkSpec, count: int) -> Floats:
    """By stage: the hm3 of 1 m3/s."""
    return HM3 * np.array([hours_of(spec, t) for t in range(count)])


def _choose_gauges(spec: NetworkSpec, inflows: NetworkInflows, reader: Reader) -> list[Note]:
    """A node needs no column, unless it is a lake and some column is left over, which may be its own misspelt."""
    sources, named = inflows.columns, set(map(str.casefold, entry(spec.inflows, "columns") or ()))
    shared = [node for node in spec.nodes if sources[node.name] and node.name.casefold() not in named]
    shared = [
        node for node in shared if sources[node.name] == sources[shared[0].name] and not sources[node.name].column
    ]
    spare: list[str] = []
    if shared:
        source = sources[shared[0].name]
        record = reader.record(source)
        lacking = [node for node in shared if not columns.is_named(record, node.name)]
        used = {
            columns.series_column(record, other, name, "flow", False)
            for name, other in sources.items()
            if other and reader.record(other) is record and (other.column or columns.is_named(record, name))
        }
        spare = [record.heading(k) for k in columns.figure_columns(record, "flow", every=True) if k not in used]
        for node in lacking:
            if not spare or node.kind == "junction" or node.inflow:
                sources[node.name] = None
    if not any(sources.values()):
        raise InputError("inflows: no column is named after a lake or a junction. Name them under `columns`.")
    inflows.columns = {name: source for name, source in sources.items() if source}
    notes, rest = [], [node.name for node in spec.nodes if node.name not in inflows.columns and not node.inflow]
    for node in spec.nodes:
        if node.name in inflows.columns and (node.inflow or node.carry is not None):
            cure = f"Remove its `inflow` and `carry`, or give `columns: {{{node.name}: null}}`."
            raise InputError(f"inflows: {node.name} has a record, and figures of its own as well. {cure}")
        if (
            inflows.cumulative
            and (node.inflow or node.carry)
            and gauge_tree(spec, [node.name, *inflows.columns])[0].downstream
        ):
            cure = "Give it a column of the record in place of that, or give local flows and `cumulative: false`."
            raise InputError(f"inflows: a cumulative gauge below {node.name} already counts its `inflow`. {cure}")
    if spare and (unsettled := [node.name for node in shared if node.name in rest]):
        evidence = f"no column is named after {', '.join(unsettled)}, and {', '.join(spare)} were not read"
        chosen = Option("they have no inflow", columns=dict.fromkeys(unsettled))
        notes.append(choice("inflows", evidence, chosen, Option("one of those", columns={unsettled[0]: "COLUMN"})))
    elif rest:
        notes.append(Note(f"With no record, these have no inflow: {', '.join(rest)}."))
    return notes


def gauge_tree(spec: NetworkSpec, names: list[str]) -> list[GaugedNode]:
    """A river's own course is that of its spill; a cumulative gauge counts what comes down that way."""
    below, tree = {route.source: route.to for route in all_routes(spec) if route.is_spill}, []
    for name in names:
        end = below[name]
        while end != SEA and end not in names:
            end = below[end]
        tree.append(GaugedNode(name, None if end == SEA else end))
    return tree


def _price_stages(spec: NetworkSpec, records: RecordedSpec, reader: Reader, priced: list[str]) -> list[Note]:
    """They are fitted as if beside one gauge that never has a flow."""
    table, seasons = recorded_prices(records, reader, -np.inf)[1], records.horizon.seasons
    sizes = Sizes(1, 1, getattr(records.prices, "outcomes", 1), price_regime_count(records, table))
    dry = np.zeros((1, table.shape[1], 1))
    fitted = fit_stages(Sample(dry, dry[0], np.zeros((1, seasons)), table, np.nan * dry[:, :, 0]), sizes)
    spec.regimes, spec.stages = fitted.regimes, []
    for stage in fitted.stages:
        prices = [dict.fromkeys(priced, stage.price if o.price is None else o.price) for o in stage.outcomes]
        pairs = zip(prices, stage.outcomes)
        spec.stages.append(
            Stage(outcomes=[Outcome.model_construct(price=p, probability=o.probability, next=o.next) for p, o in pairs])
        )
    if fitted.regimes and fitted.price_limits and not spec.initial_regime:
        spec.initial_regime = fitted.regimes[np.searchsorted(fitted.price_limits[-1], np.nanmedian(table[:, -1]))]
    return record_comparison.price_warnings(fitted.stages, fitted.regimes, table, seasons)


def outcome_of(spec: NetworkSpec, past: StoredRecords, t: int, volumes: Any, price: float, **rest: Any) -> Outcome:
    """From the gauges' inflows in hm3."""
    flows = (np.asarray(volumes) / (HM3 * hours_of(spec, t))).tolist()
    prices = dict.fromkeys(past.background["priced"], float(price)) or None
    return Outcome.model_construct(inflow=dict(zip(past.background["names"], flows)), price=prices, **rest)


def _stages(spec: NetworkSpec, past: StoredRecords, fitted: Sequence[Any]) -> list[Stage]:
    return [
        Stage(
            outcomes=[
                outcome_of(
                    spec,
                    past,
                    t,
                    o.inflow,
                    stage.price if o.price is None else o.price,
                    probability=o.probability,
                    next=o.next,
                )
                for o in stage.outcomes
            ]
        )
        for t, stage in enumerate(fitted)
    ]


def _autoregress(spec: NetworkSpec, past: StoredRecords, kept: Any, start_year: int) -> list[Note]:
    """Put the fitted inflows in place of the stages' own. Prices keep their chances, and are independent of them."""
    years, names, background = past.years[kept], past.background["names"], past.background
    if len(years) < FEWEST_YEARS:
        raise InputError(
            f"inflows: an autoregression needs {FEWEST_YEARS} whole years of record, and has {len(years)}. "
            "Give a longer record, or remove `memory`."
        )
    seasons = background["stages_a_year"]
    fitted = autoregression.fit(past.inflows[kept], np.isin(years - 1, years), background["sizes"][0], seasons)
    volumes = unit_volumes(spec, len(spec.stages))
    befores = np.append(volumes[seasons - 1], volumes[:-1])
    for t, (stage, inflows, carries, chances) in enumerate(zip(spec.stages, *fitted[:3])):
        prices: dict[float, float] = {}
        for outcome in stage.outcomes:
            price = next(iter((outcome.price or {"": 0.0}).values()))
            prices[price] = prices.get(price, 0.0) + outcome.probability
        stage.outcomes = [
            outcome_of(spec, past, t, row, price, carry=dict(zip(names, carry)), probability=chance * share)
            for row, carry, chance in zip(inflows, (carries * befores[t] / volumes[t]).tolist(), chances.tolist())
            for price, share in prices.items()
        ]
    recorded = past.inflows[past.years == start_year - 1, seasons - 1]
    last = dict(zip(names, ((recorded[0] if len(recorded) else fitted.usual_last) / befores[0]).tolist()))
    for node in (node for node in spec.nodes if node.name in last):
        node.carry, node.last_inflow = 0.0, last[node.name] if node.last_inflow is None else node.last_inflow
    start = "the record's last" if len(recorded) else "the season's mean"
    return [Note(f"The inflows persist by an autoregression. Where `last_inflow` is not given, it is {start}.")]


def refitted(spec: NetworkSpec, past: StoredRecords, years: Sequence[str]) -> tuple[NetworkSpec, dict[str, Any]]:
    """To the other years alone. Also what is then kept of the records."""
    left_out = np.array(years, np.int64)
    rest, sample, sizes = past.without(left_out, np.array(past.background["mean_prices"]), 0)
    if len(sample.local) < 2:
        raise InputError(f"Without {years[0]} to {years[-1]}, too few whole years are left. Give more folds, or none.")
    names, background, extras, outcomes = past.background["names"], rest.background, {}, []
    if past.indices:
        basins = large_basins(gauge_tree(spec, names), sample.means.sum(axis=0))
        stored = past.indices.without(background["left_out"], basins, sizes.outcomes)
        background = background | {"indices": stored.plain()}
        outcomes = stored.outcomes(unit_volumes(spec, len(spec.stages)))
        extras = {"wetness": Wetness(names, stored.steps(len(spec.stages)), stored.levels["usual"]).plain()}
    fitted, spec = fit_stages(sample, sizes, outcomes), spec.model_copy(deep=True)
    spec.stages = _stages(spec, past, fitted.stages)
    if past.background["is_autoregressive"]:
        _autoregress(spec, past, np.abs(past.years[:, None] - left_out).min(axis=1) >= past.span, 0)
    return spec, extras | {"records": rest.records, "background": background | {"memory": fitted.memory}}
