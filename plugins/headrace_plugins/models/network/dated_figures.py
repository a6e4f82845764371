"""Demands, prices and availabilities from dated files, as figures for each stage and block."""

import re
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from headrace.base.arrays import Floats
from headrace.base.errors import InputError
from headrace.core.model import Note
from headrace_plugins.models.files.names import fold
from headrace_plugins.models.files.overrides import replace
from headrace_plugins.models.files.schema import Problems, entry
from headrace_plugins.models.network.checks import checked_blocks
from headrace_plugins.models.network.figures import all_of, figure_at
from headrace_plugins.models.network.spec import NetworkSpec
from headrace_plugins.models.records import stages
from headrace_plugins.models.records.choices import Choice, Option, setting
from headrace_plugins.models.records.dates import HOUR
from headrace_plugins.models.records.prices import has_hours
from headrace_plugins.models.records.reader import Reader
from headrace_plugins.models.records.rows import EVERY_DAY
from headrace_plugins.models.records.series import Series
from headrace_plugins.models.records.spec import AvailabilitySpec, HorizonSpec, SeriesSpec

FAR_ABOVE, FAR_BELOW = 3.0, 0.02  # a demand, as a multiple of all that could serve it
WHOLE_COVER = 0.99  # of a stage; a change of clocks skips an hour
USUAL_BLOCKS = {"peak": 0.25, "shoulder": 0.4, "offpeak": 0.35}
_HIGH_BLOCK, _LOW_BLOCK = re.compile("peak|high"), re.compile("offpeak|night|low|base|valley")
_KINDS = {"demand": "demand", "price": "price", "available": "availability"}


def read_dated_figures(
    document: Any,
    network: NetworkSpec,
    dated: Sequence[tuple[str, str, Any]],
    horizon: HorizonSpec,
    reader: Reader,
    problems: Problems,
) -> list[Note]:
    """`dated` has each part's name, its field, and that field's settings. The figures are put into the parts."""
    specs: list[Any] = [
        problems.check(AvailabilitySpec if field == "available" else SeriesSpec, raw, f"'{name}', {field}")
        for name, field, raw in dated
    ]
    problems.refuse_if_any()
    parts = {part.name: part for part in network.parts()}
    origins = [(spec.file, spec.sheet, spec.filter) for spec in specs]
    records = [
        reader.series(spec, name, _KINDS[field], origins.count(origin) == 1, _limit(parts[name]))
        for (name, field, _), spec, origin in zip(dated, specs, origins)
    ]
    leaders = _leaders([field for _, field, _ in dated], records)
    if leaders and entry(document, "blocks") is None:
        network.blocks = dict(USUAL_BLOCKS)
        replace(document, "blocks", network.blocks)
    shares = checked_blocks(document, horizon.stages, problems)
    problems.refuse_if_any()
    shares = dict(sorted(shares.items(), key=lambda pair: _rank(pair[0])))
    notes = list[Note]()
    if leaders and len(shares) > 1:
        by = "total demand" if dated[leaders[0]][1] == "demand" else "price"
        notes.append(
            Note(f"Each stage's hours are ranked by {by}. From the highest, they make the blocks {', '.join(shares)}.")
        )
    for (owner, field, _), spec, series in zip(dated, specs, records):
        name = f"{owner}'s {field}"
        if field == "available":
            _refuse_gaps(series, horizon, f"{reader.folder / spec.file}: {name}")
        ranking = [records[k] for k in leaders] if has_hours(series) and len(shares) > 1 else []
        table = _by_block(series, ranking, horizon, shares, name, notes)
        if (empty := np.flatnonzero(np.isnan(table).any(axis=1))).size:
            raise InputError(
                f"{reader.folder / spec.file}: no year has a record of {name} for stage {empty[0] + 1} (from "
                f"{stages.stage_labels(horizon)[empty[0]]}). Give a longer record, or a horizon that it covers."
            )
        table = table.clip(0, 1) if field == "available" else table
        setattr(parts[owner], field, dict(zip(shares, table.T.tolist())) if ranking else table[:, 0].tolist())
    demands = {name: spec for (name, field, _), spec in zip(dated, specs) if field == "demand"}
    return [*reader.notes, *notes, *_demand_beside_capacity(network, demands, reader), *reader.sources]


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


def _rank(block: str) -> int:
    return 1 if _LOW_BLOCK.search(fold(block)) else -1 if _HIGH_BLOCK.search(fold(block)) else 0


def _leaders(fields: list[str], records: list[Series]) -> list[int]:
    """Those whose sum ranks the hours: the hourly demands, or else the hourly prices."""
    hourly = [
        [k for k, field in enumerate(fields) if field == wanted and has_hours(records[k])]
        for wanted in ("demand", "price")
    ]
    return hourly[0] or hourly[1]


def _refuse_gaps(series: Series, horizon: HorizonSpec, what: str) -> None:
    """A file of the days of outage alone would otherwise stop the plant for the whole stage."""
    cover = series.means(stages.stage_edges(horizon, stages.starting_years(horizon, [series])))[1]
    if (short := np.flatnonzero(cover.max(axis=0) < WHOLE_COVER)).size:
        start = stages.stage_labels(horizon)[short[0]]
        raise InputError(f"{what} is not given for all of stage {short[0] + 1} (from {start}). {EVERY_DAY}")


def _by_block(
    series: Series, ranking: list[Series], horizon: HorizonSpec, shares: dict[str, Any], name: str, notes: list[Note]
) -> Floats:
    """(stages, blocks). A stage takes its own dates if the record has them, and otherwise its mean over the years."""
    edges = stages.stage_edges(horizon, years := stages.starting_years(horizon, [series]))
    means = stages.stage_means(series, edges)[0]
    is_own = (years == horizon.start.year)[:, None] & np.isfinite(means)
    counted = np.where(is_own.any(axis=0), is_own, np.isfinite(means))
    if is_own.any():
        rest = (
            "" if is_own.any(axis=0).all() else " Stages that it does not reach take their mean over the other years."
        )
        notes.append(Note(f"{name} is taken from the horizon's own dates.{rest}", bool(rest)))
    table, unranked = np.repeat(means[:, :, None], len(shares), axis=2), 0
    for year in np.flatnonzero(counted.any(axis=1)) if ranking else ():
        for t, (values, keys) in enumerate(_hours(series, ranking, edges[year])):
            known = np.isfinite(values + keys)
            if counted[year, t] and known.mean() >= stages.LEAST_COVER:
                ranked = values[known][np.argsort(-keys[known], kind="stable")]
                table[year, t] = _class_means(ranked, np.array([figure_at(share, t) for share in shares.values()]))
            else:
                unranked += counted[year, t]
    if unranked:
        text = (
            f"In {unranked:,} recorded stages, {name} is the same in every block: the hours are ranked on other dates."
        )
        notes.append(Note(f"{text} Give records of the same years.", True))
    with np.errstate(invalid="ignore"):
        found = np.where(counted[:, :, None], table, 0.0).sum(axis=0) / counted.sum(axis=0)[:, None]
    return np.where(np.isnan(found), stages.pooled_means(series, edges)[:, None], found)


def _hours(series: Series, ranking: list[Series], edges: Floats) -> Iterator[tuple[Floats, Floats]]:
    grid = np.arange(edges[0], edges[-1] + 1, HOUR)
    values, keys = series.means(grid)[0], np.sum([leader.means(grid)[0] for leader in ranking], axis=0)
    return zip(*(np.split(hourly, grid.searchsorted(edges[1:-1])) for hourly in (values, keys.round(6))))


def _class_means(ranked: Floats, shares: Floats) -> Floats:
    """An hour on the edge of two classes is parted between them, so that the stage's mean is kept."""
    edges = np.append(0.0, shares.cumsum()) * len(ranked)
    sums = np.diff(np.interp(edges, np.arange(len(ranked) + 1), np.append(0.0, ranked.cumsum())))
    return np.asarray(np.where(shares > 0, sums / np.diff(edges).clip(1e-12), ranked.mean()))
