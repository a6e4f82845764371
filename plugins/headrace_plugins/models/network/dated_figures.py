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
from headrace_plugins.models.network.figures import figure_at
from headrace_plugins.models.records import stages
from headrace_plugins.models.records.dates import HOUR
from headrace_plugins.models.records.prices import has_hours
from headrace_plugins.models.records.reader import Reader
from headrace_plugins.models.records.rows import EVERY_DAY
from headrace_plugins.models.records.series import Series
from headrace_plugins.models.records.spec import HorizonSpec, SeriesSpec

WHOLE_COVER = 0.99  # of a stage; a change of clocks skips an hour
USUAL_BLOCKS = {"peak": 0.25, "shoulder": 0.4, "offpeak": 0.35}
_HIGH_BLOCK, _LOW_BLOCK = re.compile("peak|high"), re.compile("offpeak|night|low|base|valley")
_KINDS = {"demand": "demand", "price": "price", "available": "availability"}


def read_dated_figures(
    document: Any, dated: Sequence[tuple[Any, str, str]], horizon: HorizonSpec, reader: Reader, problems: Problems
) -> list[Note]:
    """`dated` has each part as written, and its field as written and as known. The figures replace the files' names."""
    specs: list[Any] = []
    for part, written, field in dated:
        specs.append(problems.check(SeriesSpec, part[written], f"'{entry(part, 'name')}', {field}"))
    problems.refuse_if_any()
    origins = [(spec.file, spec.sheet, spec.filter) for spec in specs]
    records = [
        reader.series(spec, str(entry(part, "name")).strip(), _KINDS[field], origins.count(origin) == 1)
        for (part, _, field), spec, origin in zip(dated, specs, origins)
    ]
    leaders = _leaders([field for *_, field in dated], records)
    if leaders and entry(document, "blocks") is None:
        replace(document, "blocks", dict(USUAL_BLOCKS))
    shares = checked_blocks(document, horizon.stages, problems)
    problems.refuse_if_any()
    shares = dict(sorted(shares.items(), key=lambda pair: _rank(pair[0])))
    notes = list[Note]()
    if leaders and len(shares) > 1:
        by = "total demand" if dated[leaders[0]][2] == "demand" else "price"
        notes.append(
            Note(f"Each stage's hours are ranked by {by}. From the highest, they make the blocks {', '.join(shares)}.")
        )
    for (part, written, field), spec, series in zip(dated, specs, records):
        name = f"{entry(part, 'name')}'s {field}"
        if field == "available" and not (0 <= np.nanmin(series.values) <= np.nanmax(series.values) <= 1 + 1e-9):
            raise InputError(
                f"{reader.folder / spec.file}: {name} runs from {np.nanmin(series.values):g} to "
                f"{np.nanmax(series.values):g}, but is a share from 0 to 1. For percentages, give `scale: 0.01`."
            )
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
        part[written] = dict(zip(shares, table.T.tolist())) if ranking else table[:, 0].tolist()
    return [*reader.notes, *notes, *reader.sources]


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
