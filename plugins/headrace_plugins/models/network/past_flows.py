"""A network's indices of wetness before a stage: from the flows that the user gives, or from the plan's record."""

from collections.abc import Mapping
from datetime import date
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from headrace.base.arrays import Floats
from headrace.base.errors import InputError
from headrace.base.words import first_few
from headrace.core.model import Note
from headrace.plans.dating import When
from headrace_plugins.hydro.files.measured import by_part
from headrace_plugins.hydro.files.schema import Problems, amount, entry
from headrace_plugins.hydro.gauges.flows import as_local
from headrace_plugins.hydro.gauges.from_records import flow_series, in_hm3_a_second
from headrace_plugins.hydro.gauges.stored_indices import StoredIndices
from headrace_plugins.hydro.records import dates
from headrace_plugins.hydro.records.reader import Reader
from headrace_plugins.hydro.records.spec import FlowSpec, check_columns
from headrace_plugins.models.network.fitted_indices import split_regime
from headrace_plugins.models.network.from_records import gauge_tree
from headrace_plugins.models.network.model import Network

YEARS_READ = 3  # of a file; an index has forgotten all before
LEAST_COVER = 0.5  # of a stage, for its flow to be known
TOO_SHORT = 0.25  # the share of an index that the flows given may leave to a guess, without a warning


class PastSpec(FlowSpec):
    """A record that runs up to today."""

    columns: Any = None
    cumulative: bool | None = None


class Asked(NamedTuple):
    """What the user said of the weather before a stage."""

    when: When
    past: Any  # totals, flows by gauge, or a file; None if there are none
    regime: Any
    folder: Path = Path()  # that such a file lies in
    today: date | None = None  # if the stage has begun


class Found(NamedTuple):
    states: dict[str, float]  # the indices, by the names of their states
    said: str
    notes: list[Note]  # on the flows that were read
    regime: Any  # what is left of the one that was asked for, which is then the price's


def indices_before(network: Network, asked: Asked) -> Found:
    """For a network that keeps its record, and has indices."""
    (t, day), records, notes = asked.when, network.stored_records, list[Note]()
    assert records and records.indices and network.wetness
    stored, year = records.indices, records.starting_year(t, day)
    level, regime = split_regime("regime", asked.regime, bool(network.weather.regimes))
    if level:
        index, source = stored.levels[level], f"{level}, as given"
    elif entry(asked.past, "file") is not None:
        index, source = _from_file(network, stored, asked, year, notes), "from the past flows"
    elif asked.past is not None:
        flows = _given_flows(network, stored, asked.past, t)
        index, source = _after(network, stored, flows, year, t, notes), "from the past flows"
    elif not t and (day is None or str(day) == network.labels.stages[0]):
        index, source = network.wetness.initial, "the plan's first"
    elif (recorded := stored.on(year, t)) is not None:
        index, source = recorded, "from the record"
    else:
        index, source = stored.levels["usual"], "usual, as the record does not run up to it; give past_flows"
    figures = ", ".join(f"{figure:.2f}" for figure in index)
    states = dict(zip(network.index_states, index.tolist()))
    return Found(states, f"The wetness before it is {figures} ({source}).", notes, regime)


def _after(network: Network, stored: StoredIndices, flows: Floats, year: int, t: int, notes: list[Note]) -> Floats:
    """`flows` are those of the stages just before `t`, with NaN where a gauge is not known."""
    assert network.wetness
    for group in stored.indices.groups:
        if group.any() and not np.isfinite(flows[-1, group > 0]).any():
            gauges = first_few([name for name, weight in zip(network.wetness.gauges, group) if weight], 6)
            raise InputError(f"past_flows: the stage just before has no flow of any of {gauges}. Give one or more.")
    kept = 1 - stored.indices.rates.min()
    guessed = kept ** len(flows)
    if guessed > TOO_SHORT and stored.on(year, t - len(flows)) is None:
        enough = int(np.ceil(np.log(TOO_SHORT) / np.log(kept)))
        text = f"Earlier stages count as usual, and make {guessed:.0%} of that. Give past_flows for {enough} or more."
        notes.append(Note(text, True))
    return stored.after(flows, year, t)


def _listed(figures: Any) -> list[float]:
    return [amount(figure) for figure in np.ravel(np.array(figures, object)).tolist()]


def _given_flows(network: Network, stored: StoredIndices, past: Any, t: int) -> Floats:
    """A total is shared out as the season's means are."""
    assert network.wetness
    gauges = network.wetness.gauges
    if not isinstance(past, Mapping):
        try:
            totals = np.array(_listed(past))
        except ValueError as error:
            raise InputError(f"past_flows: {error}") from error
        means = np.resize(stored.means_from(t - len(totals)), (len(totals), len(gauges)))
        return np.asarray(means * (totals / means.sum(axis=1).clip(1e-300))[:, None])
    nodes = [node for node in network.spec.nodes if node.name in gauges]
    given = by_part("past_flows", past, nodes, lambda _, figures: _listed(figures))
    flows = np.full((max([1, *map(len, given.values())]), len(gauges)), np.nan)
    for name, figures in given.items():
        flows[len(flows) - len(figures) :, gauges.index(name)] = figures
    return flows


def _sources(network: Network, raw: Any) -> tuple[dict[str, FlowSpec | None], bool]:
    """Each gauge is read as it was for the plan, but for what is given. Also whether the flows are cumulative."""
    background, problems = network.extras["background"], Problems("past_flows")
    spec = problems.check(PastSpec, raw, "") or PastSpec()
    given = spec.model_dump(include=spec.model_fields_set & set(FlowSpec.model_fields))
    usual = {name: FlowSpec.model_validate(own).model_copy(update=given) for name, own in background["columns"].items()}
    sources = check_columns(raw, spec.columns, usual, problems, "gauge", "")
    problems.refuse_if_any()
    return sources, background["cumulative"] if spec.cumulative is None else spec.cumulative


def _edges(network: Network, asked: Asked, seasons: int) -> Floats:
    """In seconds: of the stages that are read, and then of the part of this one that has passed, if any has."""
    import pandas

    start = pandas.Timestamp(asked.when.day or network.labels.stages[asked.when.t])
    step = "months" if seasons == 12 else "weeks"
    days = [start - pandas.DateOffset(**{step: count}) for count in range(YEARS_READ * seasons, -1, -1)]
    if asked.today and asked.today > start.date():
        days.append(pandas.Timestamp(asked.today))
    return np.array(days, "datetime64[s]").astype(float)


def _from_file(network: Network, stored: StoredIndices, asked: Asked, year: int, notes: list[Note]) -> Floats:
    (sources, is_cumulative), reader, t = _sources(network, asked.past), Reader(asked.folder), asked.when.t
    series, whole = flow_series(sources, reader), YEARS_READ * len(stored.year)
    edges = _edges(network, asked, len(stored.year))
    flows = np.full((len(edges) - 1, len(sources)), np.nan)
    for i, (name, source) in enumerate(sources.items()):
        if source:
            means, cover = in_hm3_a_second(series[name], source).means(edges)
            flows[:, i] = np.where(cover >= LEAST_COVER * series[name].usual_cover(), 1e6 * means, np.nan)
    if not np.isfinite(flows[whole - 1]).any():
        first, last = (dates.as_day(edge) for edge in (edges[whole - 1], edges[whole] - 1))
        end = dates.as_day(max(one.ends[np.isfinite(one.values)][-1] for one in series.values()) - 1)
        raise InputError(
            f"past_flows: {entry(asked.past, 'file')} lacks the flows of {first} to {last}, the stage just before. It "
            f"ends on {end}. Bring it up to date, or give the date that it leads to."
        )
    flows = as_local(flows[None], gauge_tree(network.spec, list(sources)), is_cumulative, reader.notes)[0]
    notes += [*reader.notes, *reader.sources]
    index = _after(network, stored, flows[np.isfinite(flows).any(axis=1).argmax() : whole], year, t, notes)
    if not np.isfinite(flows[whole:]).any():
        return index
    passed = (edges[-1] - edges[-2]) / network.labels.seconds[t]
    return np.asarray(index + passed * (stored.indices.along(flows[whole:], stored.means_from(t), index)[-1] - index))
