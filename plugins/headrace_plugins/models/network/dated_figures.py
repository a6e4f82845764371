"""Demands, prices and availabilities from dated files, as figures for each stage and block."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from headrace.base.arrays import Floats
from headrace.base.errors import InputError
from headrace.core.model import Note
from headrace_plugins.hydro.files.names import find_name
from headrace_plugins.hydro.files.overrides import replace
from headrace_plugins.hydro.files.schema import Problems, entry
from headrace_plugins.hydro.records import stages
from headrace_plugins.hydro.records.columns import keyed_columns
from headrace_plugins.hydro.records.dates import HOUR
from headrace_plugins.hydro.records.prices import has_hours
from headrace_plugins.hydro.records.reader import Reader
from headrace_plugins.hydro.records.series import Series
from headrace_plugins.hydro.records.spec import AvailabilitySpec, HorizonSpec, SeriesSpec
from headrace_plugins.models.network.blocks import Ranking, block_order, class_means
from headrace_plugins.models.network.checks import checked_blocks
from headrace_plugins.models.network.figures import all_of, figure_at, scaled
from headrace_plugins.models.network.hours import packed
from headrace_plugins.models.network.plausibility import demand_warnings
from headrace_plugins.models.network.spec import NetworkSpec

WHOLE_COVER = 0.99  # of a stage; a change of clocks skips an hour
EVERY_DAY = "Give one row for every hour, day or week, with 1 where all is in service."
USUAL_BLOCKS = {"peak": 0.25, "shoulder": 0.4, "offpeak": 0.35}
_SPECS = {"demand": SeriesSpec, "price": SeriesSpec, "available": AvailabilitySpec}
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


class DatedFigures:
    """Sets the fields of a network's parts. `hours` is what `RecordedHours` reads."""

    def __init__(self, network: NetworkSpec, horizon: HorizonSpec, folder: Path, problems: Problems) -> None:
        self._network, self._horizon, self._reader, self._problems = network, horizon, Reader(folder), problems
        self._grid, self._cuts = _hourly(stages.stage_edges(horizon, np.array([horizon.start.year]))[0])
        self.hours: dict[str, Any] = {}

    def read(self, document: Any, dated: Sequence[tuple[str, str, Any]]) -> list[Note]:
        """`dated` has each part's name, a field and its settings."""
        network, horizon, problems, notes = self._network, self._horizon, self._problems, self._reader.notes
        records = list(self._records(dated))
        demands, prices = ([r.series for r in records if r.field == key and r.is_hourly] for key in ("demand", "price"))
        if (demands or prices) and entry(document, "blocks") is None:
            replace(document, "blocks", USUAL_BLOCKS)
            network.blocks = dict(USUAL_BLOCKS)
        shares = checked_blocks(document, horizon.stages, problems)
        given = [find_name(word, shares) or "" for word in network.block_order or ()]
        if given and sorted(given) != sorted(shares):
            problems.add(document, "", "block_order", f"list each block once: {', '.join(shares)}")
        problems.refuse_if_any()
        order, on_order = block_order(list(shares), problems.source)
        self.hours["order"] = order = given or order
        self._ranking = Ranking(demands or prices, horizon, order, network.peak_hour)
        self._shares = np.array([[figure_at(shares[block], t) for block in order] for t in range(horizon.stages)])
        self.hours["records"] = kept = list(map(self._set, records))
        if any(record["is_ranked"] for record in kept):
            by = "total demand" if demands else "price" if prices else "the clock"
            notes.append(Note(f"Each stage's hours are ranked by {by}."))
            if not given:
                notes.append(on_order)
            if any(record["stages"] for record in kept):
                self.hours["keys"] = list(map(packed, self._ranking.keys(self._grid, self._cuts)))
        unsure = {r.part.name: str(r.spec.file) for r in records if r.field == "demand" and not r.spec.gives_sizes}
        return list(dict.fromkeys([*notes, *demand_warnings(network, unsure), *self._reader.sources]))

    def _records(self, dated: Sequence[tuple[str, str, Any]]) -> Iterator[_Dated]:
        specs: list[Any] = [self._problems.check(_SPECS[key], raw, f"'{name}', {key}") for name, key, raw in dated]
        self._problems.refuse_if_any()
        parts, blocks = {part.name: part for part in self._network.parts()}, self._network.blocks or {}
        origins = [(spec.file, spec.sheet, spec.filter) for spec in specs]
        for (name, field, _), spec, origin in zip(dated, specs, origins):
            kind, alone, record = _KINDS[field], origins.count(origin) == 1, self._reader.record(spec)
            found = keyed_columns(record, kind, [name], list(blocks)) if blocks and not spec.column else {}
            owner = name if any(key[0] for key in found) or not alone else None
            columns = {block: record.name_of(k) for (whose, block), k in found.items() if whose == owner}
            limit = limits.pop() if len(limits := set(parts[name].limits)) == 1 else None
            for block, column in columns.items() if columns and None not in columns else [(None, spec.column)]:
                shares, own = all_of(blocks.get(block, 1.0)), spec.model_copy(update={"column": column})
                share = np.nan if np.ptp(shares) else shares[0]
                series = self._reader.series(own, name, kind, alone, limit=limit, share=share)
                yield _Dated(parts[name], field, block, spec, series)

    def _set(self, dated: _Dated) -> dict[str, Any]:
        """Returns its hours, in the stages whose own dates it has."""
        (part, field, block, spec, series), order, notes = dated, self.hours["order"], self._reader.notes
        name, place = f"{part.name}'s {field}", str(self._reader.folder / str(spec.file))
        is_ranked = dated.is_hourly and len(order) > 1 and self._ranking.applies(series, name, place, notes)
        (table, is_own), blocks = self._by_block(series, is_ranked), order if is_ranked else [block]
        self._refuse_gaps(dated, table, f"{place}: no year has a record of {name}")
        if is_own.any():
            rest = "" if is_own.all() else " Stages that it does not reach take their mean over the other years."
            notes.append(Note(f"{name} is taken from the horizon's own dates.{rest}", bool(rest)))
        figures = dict(zip(blocks, (table.clip(0, 1) if field == "available" else table).T.tolist()))
        others = before if isinstance(before := getattr(part, field), dict) else {}
        setattr(part, field, figures.get(None) or others | figures)
        if field == "available" and any(all_of(getattr(part, "min_output", None))) and (series.values == 0).any():
            running = self._by_block(series._replace(values=np.sign(series.values)), is_ranked)[0]
            part.min_output = scaled(part.min_output, dict(zip(blocks, running.T)), order)
        by_stage = enumerate(np.split(series.means(self._grid)[0], self._cuts))
        hours = {str(t): packed(values) for t, values in by_stage if is_own[t]}
        return {"part": part.name, "field": field, "block": block, "is_ranked": is_ranked, "stages": hours}

    def _refuse_gaps(self, dated: _Dated, table: Floats, fault: str) -> None:
        lacking, cure = np.isnan(table).any(axis=1), "Give a longer record, or a horizon that it covers."
        if dated.field == "available":  # a file of the days of outage alone would stop the plant for the whole stage
            edges = stages.stage_edges(self._horizon, stages.starting_years(self._horizon, [dated.series]))
            lacking, cure = dated.series.means(edges)[1].max(axis=0) < WHOLE_COVER, EVERY_DAY
        if lacking.any():
            start = stages.stage_labels(self._horizon)[lacking.argmax()]
            raise InputError(f"{fault} for all of stage {lacking.argmax() + 1} (from {start}). {cure}")

    def _by_block(self, series: Series, is_ranked: bool) -> tuple[Floats, Any]:
        """(stages, blocks); and which stages have their own dates. The others take their mean over the years."""
        edges = stages.stage_edges(self._horizon, years := stages.starting_years(self._horizon, [series]))
        means = stages.stage_means(series, edges)[0]
        is_own = (years == self._horizon.start.year)[:, None] & np.isfinite(means)
        counted = np.where(is_own.any(axis=0), is_own, np.isfinite(means))
        table = np.repeat(means[:, :, None], self._shares.shape[1], axis=2)
        for year in np.flatnonzero(counted.any(axis=1) & is_ranked):
            grid, cuts = _hourly(edges[year])
            hourly = zip(np.split(series.means(grid)[0], cuts), self._ranking.keys(grid, cuts))
            for t, (values, keys) in enumerate(hourly):
                if counted[year, t] and (known := np.isfinite(values + keys)).mean() >= stages.LEAST_COVER:
                    table[year, t] = class_means(values[known], keys[known], self._shares[t])
        with np.errstate(invalid="ignore"):
            found = np.where(counted[:, :, None], table, 0.0).sum(axis=0) / counted.sum(axis=0)[:, None]
        return np.where(np.isnan(found), stages.pooled_means(series, edges)[:, None], found), is_own.any(axis=0)


def _hourly(edges: Floats) -> tuple[Floats, Any]:
    """The edges of the stages' hours, and the first hour of each stage after the first."""
    grid = np.arange(edges[0], edges[-1] + 1, HOUR)
    return grid, grid.searchsorted(edges[1:-1])
