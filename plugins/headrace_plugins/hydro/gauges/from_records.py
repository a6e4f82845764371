"""Explicit stages from flow and price records."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from headrace.base.arrays import Floats, Ints
from headrace.base.errors import InputError
from headrace.core.model import Note
from headrace_plugins.hydro.files.schema import Problems, entry
from headrace_plugins.hydro.files.timing import YEAR, check_first_regime
from headrace_plugins.hydro.gauges.fitted import Outcomes, Sample, Sizes, fit_stages
from headrace_plugins.hydro.gauges.flows import as_local, without_gaps
from headrace_plugins.hydro.gauges.prices import recorded_prices
from headrace_plugins.hydro.gauges.record_comparison import price_warnings
from headrace_plugins.hydro.gauges.spec import RecordedSpec
from headrace_plugins.hydro.gauges.stored_records import StoredRecords, by_years, with_gaps_as_none
from headrace_plugins.hydro.gauges.tree import Gauge
from headrace_plugins.hydro.records import price_regimes, stages, weather
from headrace_plugins.hydro.records.reader import Reader
from headrace_plugins.hydro.records.series import Series
from headrace_plugins.hydro.records.series_units import flow_rates
from headrace_plugins.hydro.records.spec import FlowSpec, HorizonSpec
from headrace_plugins.hydro.records.units import named

YEARS_A_REGIME = 2  # the fewest


class RecordedFlows(NamedTuple):
    """Local inflows in hm3, with a row for each starting year, and NaN in a gap."""

    years: Ints
    complete: np.ndarray  # whether every gauge recorded all of that year's horizon
    local: Floats  # (years, stages, gauges)
    means: Floats  # (stages, gauges)
    seasons: Floats  # like `local`, but over one whole year, whatever the horizon
    last_moment: float

    @property
    def usual_years(self) -> int:
        """How many have recorded a season."""
        counts = np.isfinite(self.seasons[:, :, 0]).sum(axis=0)
        return int(np.median(counts[counts > 0]))


def read_flows(spec: RecordedSpec, gauges: Sequence[Gauge], reader: Reader) -> RecordedFlows:
    horizon, inflows = spec.horizon, spec.inflows
    series = flow_series(inflows.columns, reader)
    years = stages.starting_years(horizon, list(series.values()))
    recorded = _volumes(spec, series, horizon, years, reader)
    local = as_local(without_gaps(recorded, gauges, reader.notes), gauges, inflows.cumulative, reader.notes)
    # A dam's mean is that of its own readings, unless it is a difference between two dams'.
    means = np.nanmean(local if inflows.cumulative else np.where(np.isnan(recorded), np.nan, local), axis=0)
    seasons = (
        local[:, : horizon.seasons] if horizon.stages >= horizon.seasons else _seasons(spec, gauges, series, years)
    )
    last_moment = max(record.ends[-1] for record in series.values())
    return RecordedFlows(years, np.isfinite(recorded.sum(axis=(1, 2))), local, means, seasons, last_moment)


def build_stages(
    document: Any,
    spec: RecordedSpec,
    flows: RecordedFlows,
    reader: Reader,
    problems: Problems,
    by_hours: bool = False,
    outcomes: Sequence[Outcomes] = (),
) -> tuple[list[Note], dict[str, Any]]:
    """Put `stages` in place of the records. Returns notes, and the parts of the document that `StoredRecords` reads.

    With `by_hours`, a record of hourly prices also gives each stage its profile. `outcomes` are as for `fit_stages`.
    """
    horizon, inflows = spec.horizon, spec.inflows
    (years, complete, local, means, *_), seasons = flows, flows.seasons.sum(axis=2)
    price_years, price_table, profiles = recorded_prices(spec, reader, flows.last_moment, by_hours)
    counts = inflows.outcomes, _regime_count(document, spec, flows, reader.notes, problems)
    sizes = Sizes(*counts, getattr(spec.prices, "outcomes", 1), price_regime_count(spec, price_table))
    sample = Sample(local, means, seasons, price_table, by_years(price_table, price_years, years))
    fitted = fit_stages(sample, sizes, outcomes)
    spec.stages, spec.regimes = fitted.stages, fitted.regimes
    for stage, profile in zip(spec.stages, profiles):
        stage.profile = profile
    records = {
        "stages": stages.stage_labels(horizon),
        "horizon_years": float(stages.stage_seconds(horizon).sum() / YEAR),
        "years": [str(year) for year in years[complete]],
        "inflows": local[complete].round(9).tolist(),
    }
    background = {
        "gauges": [source and (source.unit, source.scale) for source in inflows.columns.values()],
        "cumulative": inflows.cumulative,
        "sizes": sizes if fitted.price_limits else sizes[:-1],
        "memory": fitted.memory,
        "first_year": int(years[0]),
        "seasons": with_gaps_as_none(seasons),
        "price_years": price_years.tolist(),
        "prices": with_gaps_as_none(price_table),
        **({"price_limits": fitted.price_limits} if fitted.price_limits else {}),
    }
    check_first_regime(document, spec, problems)
    problems.refuse_if_any()
    notes = reader.notes + fitted.notes + _first_regime(spec, StoredRecords(records, background))
    notes += price_warnings(spec.stages, spec.regimes, price_table, horizon.seasons)
    if spec.repeat and horizon.stages % horizon.seasons:
        cure = f"Give a multiple of {horizon.seasons} stages."
        notes.append(
            Note(f"The horizon repeats, but is not a whole number of years, so seasons are skipped. {cure}", True)
        )
    spec.horizon = spec.inflows = spec.prices = None
    return notes + reader.sources, {"records": records, "background": background}


def _regime_count(
    document: Any, spec: RecordedSpec, flows: RecordedFlows, notes: list[Note], problems: Problems
) -> int:
    asked, years, seasons = spec.inflows.regimes, flows.usual_years, flows.seasons.sum(axis=2)
    known = seasons[:, np.isfinite(seasons).any(axis=0)]
    if (np.nanmax(known, axis=0) - np.nanmin(known, axis=0)).max() <= 1e-9 * np.nanmax(known):
        if (problems.version or 1) > 1:
            notes.append(Note("Every recorded year is alike, so there are no regimes."))
        return 1
    supported = weather.supported_regimes(years) if spec.inflows.outcomes > 1 else 1
    if asked is None:
        if (problems.version or 1) > 1 and supported == 1:
            least = weather.REGIMES_FROM_YEARS[-1][0]
            notes.append(
                Note(f"The stages are independent: regimes need {least} recorded years, and several outcomes.")
            )
        return supported if (problems.version or 1) > 1 else 1
    if asked > max(1, most := years // YEARS_A_REGIME):
        message = f"{asked} are too many for {years} recorded years; give at most {max(1, most)}, or leave it out"
        problems.add(entry(document, "inflows"), "inflows", "regimes", message)
        problems.refuse_if_any()
    return int(asked)


def price_regime_count(spec: RecordedSpec, table: Floats) -> int:
    asked, years = getattr(spec.prices, "regimes", 1), len(price_regimes.yearly_means(table, spec.horizon.seasons))
    if asked > max(1, most := years // YEARS_A_REGIME):
        raise InputError(
            f"prices, regimes: {asked} are too many for the {years} whole years of {spec.prices.file}. "
            f"Give at most {max(1, most)}, or a longer record."
        )
    return int(asked)


def _first_regime(spec: RecordedSpec, past: StoredRecords) -> list[Note]:
    if not spec.regimes or spec.initial_regime:
        return []
    recorded = past.regime_on(spec.horizon.start.year, 0)
    spec.initial_regime = spec.regimes[past.regime_of_year(spec.horizon.start.year)]
    reason = "the record does not run up to the start; set initial_regime" if recorded is None else "so the record ends"
    return [Note(f"The first regime is {spec.initial_regime}: {reason}.")]


def flow_series(sources: Mapping[str, FlowSpec | None], reader: Reader) -> dict[str, Series]:
    found, problems = {}, []
    origins = [(source.file, source.sheet, source.filter) for source in sources.values() if source]
    for name, source in sources.items():
        try:
            if source:
                alone = origins.count((source.file, source.sheet, source.filter)) == 1
                found[name] = reader.series(source, name, "flow", alone)
        except InputError as error:
            problems.append(str(error))
    if problems or not found:
        raise InputError("\n".join(dict.fromkeys(problems)) or "inflows: every column is null; give at least one.")
    return found


def in_hm3_a_second(series: Series, source: FlowSpec) -> Series:
    starts, ends, values = series
    return Series(starts, ends, values * (flow_rates(named(str(source.unit)), starts, ends) / 1e6))


def _seasons(spec: RecordedSpec, gauges: Sequence[Gauge], series: dict[str, Series], years: Ints) -> Floats:
    """The local inflows of a whole year, for a shorter horizon. A season that is not recorded stays a gap."""
    recorded = _volumes(spec, series, spec.horizon.over(spec.horizon.seasons), years, None)
    known, local = np.all(np.isfinite(recorded).any(axis=0), axis=1), np.full(recorded.shape, np.nan)
    filled = without_gaps(recorded[:, known], gauges, [])
    local[:, known] = as_local(filled, gauges, spec.inflows.cumulative, [])
    return local


def _volumes(
    spec: RecordedSpec, found: dict[str, Series], horizon: HorizonSpec, years: Ints, reader: Reader | None
) -> Floats:
    """In hm3 by year, stage and dam; NaN in a gap. Without a `reader`, nothing is noted or refused."""
    sources, edges, seconds = spec.inflows.columns, stages.stage_edges(horizon, years), stages.stage_seconds(horizon)
    volumes = np.zeros((len(years), len(seconds), len(sources)))
    for i, (name, source) in enumerate(sources.items()):
        if source is None:
            continue
        unit = named(source.unit)
        is_volume = unit.quantity == "volume" or unit.monthly
        means, cover = stages.stage_means(in_hm3_a_second(found[name], source), edges)
        volumes[:, :, i] = means * (np.diff(edges) if is_volume else seconds)
        if reader is None:
            continue
        stages.refuse_empty_stages(means, horizon, reader.folder / source.file, name)
        if bridged := np.nansum(volumes[:, :, i] * np.where(cover < 1 - 1e-9, 1 - cover, 0.0)):
            reader.notes.append(Note(f"{name}: short gaps took their stage's mean, {bridged:,.4g} hm3 in all."))
    gauged = [source is not None for source in sources.values()]
    volumes[np.isnan(volumes[:, :, gauged]).all(axis=2)] = np.nan
    return volumes
