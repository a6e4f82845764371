"""Demands, prices and availabilities from dated files, as figures for each stage and block."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from headrace.base.arrays import Floats
from headrace.base.errors import InputError
from headrace.core.model import Note
from headrace_plugins.models.files.names import find_name
from headrace_plugins.models.files.overrides import replace
from headrace_plugins.models.files.schema import Problems, entry
from headrace_plugins.models.network.blocks import Ranking, block_order, class_means
from headrace_plugins.models.network.checks import checked_blocks
from headrace_plugins.models.network.figures import all_of, figure_at, scaled
from headrace_plugins.models.network.hours import packed
from headrace_plugins.models.network.spec import NetworkSpec
from headrace_plugins.models.records import stages
from headrace_plugins.models.records.choices import Choice, Option, setting
from headrace_plugins.models.records.columns import keyed_columns
from headrace_plugins.models.records.dates import HOUR
from headrace_plugins.models.records.prices import has_hours
from headrace_plugins.models.records.reader import Reader
from headrace_plugins.models.records.rows import EVERY_DAY
from headrace_plugins.models.records.series import Series
from headrace_plugins.models.records.spec import AvailabilitySpec, HorizonSpec, SeriesSpec

FAR_ABOVE, FAR_BELOW = 3.0, 0.02  # a demand, as a multiple of all that could serve it
WHOLE_COVER = 0.99  # of a stage; a change of clocks skips an hour
USUAL_BLOCKS = {"peak": 0.25, "shoulder": 0.4, "offpeak": 0.35}
_KINDS = {"demand": "demand", "price": "price", "available": "availability"}


class _Dated(NamedTuple):
    part: Any
    field: str
    block: str | None  # if its column is for one alone
    spec: SeriesSpec
    series: Series

    @property
    def is_hourly(self) -> bool:
        return self.block is None and has_hours(self.series)


def read_dated_figures(
    document: Any,
    network: NetworkSpec,
    dated: Sequence[tuple[str, str, Any]],
    horizon: HorizonSpec,
    reader: Reader,
    problems: Problems,
) -> tuple[list[Note], dict[str, Any]]:
    """`dated` has each part's name, a field and its settings. Sets those fields, and returns what `hours` reads."""
    records, notes = list(_read(network, dated, reader, problems)), list[Note]()
    demands, prices = ([one.series for one in records if one.field == f and one.is_hourly] for f in ("demand", "price"))
    if (demands or prices) and entry(document, "blocks") is None:
        replace(document, "blocks", USUAL_BLOCKS)
        network.blocks = dict(USUAL_BLOCKS)
    shares = checked_blocks(document, horizon.stages, problems)
    given = [find_name(word, shares) or "" for word in network.block_order or ()]
    if given and sorted(given) != sorted(shares):
        problems.add(document, "", "block_order", f"list each block once: {', '.join(shares)}")
    problems.refuse_if_any()
    order, on_order = block_order(list(shares), problems.source)
    ranking, order = Ranking(demands or prices, horizon, order, network.peak_hour), given or order
    by_stage = np.array([[figure_at(shares[block], t) for block in order] for t in range(horizon.stages)])
    grid, cuts = _hourly(stages.stage_edges(horizon, np.array([horizon.start.year]))[0])
    kept, any_is_ranked = list[dict[str, Any]](), False
    for one in records:
        (part, field, block, spec, series), name = one, f"{one.part.name}'s {one.field}"
        place = str(reader.folder / str(spec.file))
        is_ranked = one.is_hourly and len(order) > 1 and ranking.applies(series, name, place, notes)
        table, is_own = _by_block(series, ranking if is_ranked else None, horizon, by_stage)
        notes += _checked(one, table, is_own, horizon, place)
        blocks = order if is_ranked else [block]
        figures = dict(zip(blocks, (table.clip(0, 1) if field == "available" else table).T.tolist()))
        before = getattr(part, field)
        setattr(part, field, figures.get(None) or (before if isinstance(before, dict) else {}) | figures)
        if field == "available" and any(all_of(getattr(part, "min_output", None))) and (series.values == 0).any():
            running = _by_block(
                series._replace(values=np.sign(series.values)), ranking if is_ranked else None, horizon, by_stage
            )
            part.min_output = scaled(part.min_output, dict(zip(blocks, running[0].T)), order)
        hours = {str(t): packed(values) for t, values in enumerate(np.split(series.means(grid)[0], cuts)) if is_own[t]}
        kept.append({"part": part.name, "field": field, "block": block, "is_ranked": is_ranked, "stages": hours})
        any_is_ranked |= is_ranked
    if any_is_ranked:
        by = "total demand" if demands else "price" if prices else "the clock"
        notes += [Note(f"Each stage's hours are ranked by {by}."), *([] if given else [on_order])]
    has_keys = any_is_ranked and any(record["stages"] for record in kept)
    keys = list(map(packed, ranking.keys(grid, cuts))) if has_keys else None
    notes += _demand_beside_capacity(network, {r.part.name: r.spec for r in records if r.field == "demand"}, reader)
    return list(dict.fromkeys([*reader.notes, *notes, *reader.sources])), {
        "order": order,
        "keys": keys,
        "records": kept,
    }


def _read(
    network: NetworkSpec, dated: Sequence[tuple[str, str, Any]], reader: Reader, problems: Problems
) -> Iterator[_Dated]:
    specs: list[Any] = [
        problems.check(AvailabilitySpec if field == "available" else SeriesSpec, raw, f"'{name}', {field}")
        for name, field, raw in dated
    ]
    problems.refuse_if_any()
    parts, origins = {part.name: part for part in network.parts()}, [(s.file, s.sheet, s.filter) for s in specs]
    for (name, field, _), spec, origin in zip(dated, specs, origins):
        kind, alone, record = _KINDS[field], origins.count(origin) == 1, reader.record(spec)
        found = {} if spec.column or not network.blocks else keyed_columns(record, kind, [name], list(network.blocks))
        owner = name if any(key[0] for key in found) or not alone else None
        columns = {block: record.name_of(k) for (whose, block), k in found.items() if whose == owner}
        for block, column in columns.items() if columns and None not in columns else [(None, spec.column)]:
            series = reader.series(spec.model_copy(update={"column": column}), name, kind, alone, _limit(parts[name]))
            yield _Dated(parts[name], field, block, spec, series)


def _limits(part: Any) -> list[float]:
    """In MW."""
    if part.kind == "waterway":
        return [abs(part.curve[-1][1] if part.curve else part.power or 0.0)]
    return all_of(getattr(part, "max_output" if part.kind == "store" else "capacity", None))


def _limit(part: Any) -> float | None:
    """What its `available` is a share of, if that is one figure."""
    return limits.pop() if len(limits := set(_limits(part))) == 1 else None


def _demand_beside_capacity(network: NetworkSpec, demands: dict[str, SeriesSpec], reader: Reader) -> Iterator[Note]:
    """A wrong unit is the usual cause of a demand that is out of all proportion."""
    plants = [
        part
        for part in (*network.waterways, *network.generators, *network.stores)
        if (getattr(part, "power", 0) or 0) >= 0
    ]
    capacity = sum(max(_limits(part), default=0) for part in plants)
    bought = sum(sum(mw for mw, _ in m.buy) if isinstance(m.buy, list) else m.buy or 0 for m in network.markets)
    peaks = {bus.name: max(all_of(bus.demand), default=0) for bus in network.buses}
    for name, spec in demands.items():
        is_far = peaks[name] > FAR_ABOVE * (capacity + bought) or 0 < sum(peaks.values()) < FAR_BELOW * capacity
        if is_far and not spec.vouches_for_sizes:
            evidence = f"{name}'s demand reaches {peaks[name]:,.6g} MW, beside plants of {capacity:,.6g} MW"
            chosen = Option("the model has a demand out of all proportion", setting(keep_outliers=True))
            other = Option("another unit", f"{setting(unit='UNIT', ignore_units=True)}, such as kW or GW")
            yield Choice(str(reader.folder / str(spec.file)), evidence, chosen, [other]).note()


def _checked(dated: _Dated, table: Floats, is_own: Any, horizon: HorizonSpec, place: str) -> list[Note]:
    name, lacking, fault = f"{dated.part.name}'s {dated.field}", np.isnan(table).any(axis=1), "no year has a record of"
    cure = "Give a longer record, or a horizon that it covers."
    if dated.field == "available":  # a file of the days of outage alone would stop the plant for the whole stage
        cover = dated.series.means(stages.stage_edges(horizon, stages.starting_years(horizon, [dated.series])))[1]
        lacking, fault, cure = cover.max(axis=0) < WHOLE_COVER, "no year has a whole record of", EVERY_DAY
    if lacking.any():
        start = stages.stage_labels(horizon)[lacking.argmax()]
        raise InputError(f"{place}: {fault} {name} for stage {lacking.argmax() + 1} (from {start}). {cure}")
    rest = "" if is_own.all() else " Stages that it does not reach take their mean over the other years."
    return [Note(f"{name} is taken from the horizon's own dates.{rest}", bool(rest))] if is_own.any() else []


def _hourly(edges: Floats) -> tuple[Floats, Any]:
    """The edges of the stages' hours, and the first hour of each stage after the first."""
    grid = np.arange(edges[0], edges[-1] + 1, HOUR)
    return grid, grid.searchsorted(edges[1:-1])


def _by_block(series: Series, ranking: Ranking | None, horizon: HorizonSpec, shares: Floats) -> tuple[Floats, Any]:
    """(stages, blocks); and which stages have their own dates. The others take their mean over the years."""
    edges = stages.stage_edges(horizon, years := stages.starting_years(horizon, [series]))
    means = stages.stage_means(series, edges)[0]
    is_own = (years == horizon.start.year)[:, None] & np.isfinite(means)
    counted = np.where(is_own.any(axis=0), is_own, np.isfinite(means))
    table = np.repeat(means[:, :, None], shares.shape[1], axis=2)
    for year in np.flatnonzero(counted.any(axis=1)):
        if ranking is None:
            break
        grid, cuts = _hourly(edges[year])
        for t, (values, keys) in enumerate(zip(np.split(series.means(grid)[0], cuts), ranking.keys(grid, cuts))):
            if counted[year, t] and (known := np.isfinite(values + keys)).mean() >= stages.LEAST_COVER:
                table[year, t] = class_means(values[known], keys[known], shares[t])
    with np.errstate(invalid="ignore"):
        found = np.where(counted[:, :, None], table, 0.0).sum(axis=0) / counted.sum(axis=0)[:, None]
    return np.where(np.isnan(found), stages.pooled_means(series, edges)[:, None], found), is_own.any(axis=0)
