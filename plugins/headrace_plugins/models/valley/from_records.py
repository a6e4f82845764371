"""Explicit stages from a valley's flow and price records."""

from pathlib import Path
from typing import Any

import numpy as np

from headrace.base.arrays import Floats, Ints
from headrace.base.errors import InputError
from headrace.core.model import Note
from headrace_plugins.hydro.files.schema import Problems, entry
from headrace_plugins.hydro.files.timing import YEAR, check_first_regime
from headrace_plugins.hydro.records import price_regimes, prices, stages, weather
from headrace_plugins.hydro.records.reader import Reader
from headrace_plugins.hydro.records.series import Series
from headrace_plugins.hydro.records.series_units import flow_rates
from headrace_plugins.hydro.records.spec import HorizonSpec, SeriesSpec
from headrace_plugins.hydro.records.units import named
from headrace_plugins.models.valley.fitted import Sample, Sizes, fit_stages
from headrace_plugins.models.valley.record_comparison import price_warnings
from headrace_plugins.models.valley.spec import DamSpec, ValleySpec, upstream_first
from headrace_plugins.models.valley.stored_records import StoredRecords, by_years, with_gaps_as_none

WARN_ABOVE = 0.05  # share of a dam's water that was filled in or added
YEARS_A_REGIME = 2  # the fewest


def build_stages(
    document: Any, valley: ValleySpec, reader: Reader, problems: Problems
) -> tuple[list[Note], dict[str, Any]]:
    """Put `stages` in place of the records. Returns notes, and the parts of the document that `StoredRecords` reads."""
    horizon, inflows = valley.horizon, valley.inflows
    series = _flow_series(valley, reader)
    years = stages.starting_years(horizon, list(series.values()))
    recorded = _volumes(valley, series, horizon, years, reader)
    complete = np.isfinite(recorded).all(axis=(1, 2))
    local = _local(_fill_gaps(recorded, valley.dams, reader.notes), valley.dams, inflows.cumulative, reader.notes)
    # A dam's mean is that of its own readings, unless it is a difference between two dams'.
    means = np.nanmean(local if inflows.cumulative else np.where(np.isnan(recorded), np.nan, local), axis=0)
    seasons = (
        local[:, : horizon.seasons].sum(axis=2)
        if horizon.stages >= horizon.seasons
        else _seasons(valley, series, years)
    )
    price_years, price_table, profiles = recorded_prices(
        valley, reader, max(record.ends[-1] for record in series.values())
    )
    counts = inflows.outcomes, _regime_count(document, valley, seasons, reader.notes, problems)
    sizes = Sizes(*counts, getattr(valley.prices, "outcomes", 1), price_regime_count(valley, price_table))
    fitted = fit_stages(Sample(local, means, seasons, price_table, by_years(price_table, price_years, years)), sizes)
    valley.stages, valley.regimes = fitted.stages, fitted.regimes
    for stage, profile in zip(valley.stages, profiles):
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
    check_first_regime(document, valley, problems)
    problems.refuse_if_any()
    notes = reader.notes + fitted.notes + _first_regime(valley, StoredRecords(records, background))
    notes += price_warnings(valley.stages, valley.regimes, price_table, horizon.seasons)
    if valley.repeat and horizon.stages % horizon.seasons:
        cure = f"Give a multiple of {horizon.seasons} stages."
        notes.append(
            Note(f"The horizon repeats, but is not a whole number of years, so seasons are skipped. {cure}", True)
        )
    valley.horizon = valley.inflows = valley.prices = None
    return notes + reader.sources, {"records": records, "background": background}


def _regime_count(document: Any, valley: ValleySpec, seasons: Floats, notes: list[Note], problems: Problems) -> int:
    asked, counts = valley.inflows.regimes, np.isfinite(seasons).sum(axis=0)
    years = int(np.median(counts[counts > 0]))
    known = seasons[:, counts > 0]
    if (np.nanmax(known, axis=0) - np.nanmin(known, axis=0)).max() <= 1e-9 * np.nanmax(known):
        notes += [Note("Every recorded year is alike, so there are no regimes.")] * ((problems.version or 1) > 1)
        return 1
    supported = weather.supported_regimes(years) if valley.inflows.outcomes > 1 else 1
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


def price_regime_count(valley: ValleySpec, table: Floats) -> int:
    asked, years = getattr(valley.prices, "regimes", 1), len(price_regimes.yearly_means(table, valley.horizon.seasons))
    if asked > max(1, most := years // YEARS_A_REGIME):
        raise InputError(
            f"prices, regimes: {asked} are too many for the {years} whole years of {valley.prices.file}. "
            f"Give at most {max(1, most)}, or a longer record."
        )
    return int(asked)


def _first_regime(valley: ValleySpec, past: StoredRecords) -> list[Note]:
    if not valley.regimes or valley.initial_regime:
        return []
    recorded = past.regime_on(valley.horizon.start.year, 0)
    valley.initial_regime = valley.regimes[past.regime_of_year(valley.horizon.start.year)]
    reason = "the record does not run up to the start; set initial_regime" if recorded is None else "so the record ends"
    return [Note(f"The first regime is {valley.initial_regime}: {reason}.")]


def _flow_series(valley: ValleySpec, reader: Reader) -> dict[str, Series]:
    sources, found, problems = valley.inflows.columns, {}, []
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


def _seasons(valley: ValleySpec, series: dict[str, Series], years: Ints) -> Floats:
    """The totals of a whole year, for a shorter horizon. A season that is not recorded stays a gap."""
    recorded = _volumes(valley, series, valley.horizon.over(valley.horizon.seasons), years, None)
    known, totals = np.all(np.isfinite(recorded).any(axis=0), axis=1), np.full(recorded.shape[:2], np.nan)
    filled = _fill_gaps(recorded[:, known], valley.dams, [])
    totals[:, known] = _local(filled, valley.dams, valley.inflows.cumulative, []).sum(axis=2)
    return totals


def _volumes(
    valley: ValleySpec, found: dict[str, Series], horizon: HorizonSpec, years: Ints, reader: Reader | None
) -> Floats:
    """In hm3 by year, stage and dam; NaN in a gap. Without a `reader`, nothing is noted or refused."""
    sources, edges, seconds = valley.inflows.columns, stages.stage_edges(horizon, years), stages.stage_seconds(horizon)
    volumes = np.zeros((len(years), len(seconds), len(sources)))
    for i, (name, source) in enumerate(sources.items()):
        if source is None:
            continue
        starts, ends, values = found[name]
        unit = named(source.unit)
        is_volume, rates = unit.quantity == "volume" or unit.monthly, values * (flow_rates(unit, starts, ends) / 1e6)
        means, cover = stages.stage_means(Series(starts, ends, rates), edges)
        volumes[:, :, i] = means * (np.diff(edges) if is_volume else seconds)
        if reader is None:
            continue
        _refuse_empty_stages(means, horizon, reader.folder / source.file, name)
        if bridged := np.nansum(volumes[:, :, i] * np.where(cover < 1 - 1e-9, 1 - cover, 0.0)):
            reader.notes.append(Note(f"{name}: short gaps took their stage's mean, {bridged:,.4g} hm3 in all."))
    gauged = [source is not None for source in sources.values()]
    volumes[np.isnan(volumes[:, :, gauged]).all(axis=2)] = np.nan
    return volumes


def _refuse_empty_stages(means: Floats, horizon: HorizonSpec, path: Path, name: str) -> None:
    if (empty := np.flatnonzero(np.isnan(means).all(axis=0))).size:
        raise InputError(
            f"{path}: no year has a record of {name} for stage {empty[0] + 1} "
            f"(from {stages.stage_labels(horizon)[empty[0]]}); "
            f"{len(empty)} stages lack one. Give a longer record, or a horizon that it covers."
        )


def _fill_gaps(recorded: Floats, dams: list[DamSpec], notes: list[Note]) -> Floats:
    """A gap is as wet, against its dam's mean, as the other dams were. What no dam recorded is left out."""
    known, typical = np.isfinite(recorded), np.nanmean(recorded, axis=0)
    usual = (known * typical).sum(axis=2)
    wetness = np.divide(np.nansum(recorded, axis=2), usual, out=np.ones_like(usual), where=usual > 0)
    some = np.asarray(known.any(axis=2))
    filled = np.where(known | ~some[:, :, None], recorded, wetness[:, :, None] * typical)
    for i, dam in enumerate(dams):
        if (gaps := some & ~known[:, :, i]).any():
            volume = filled[gaps, i].sum()
            text = (
                f"{dam.name}: {gaps.sum():,} of {some.sum():,} recorded stages are gaps. They were filled "
                f"in step with the other dams, with {volume:,.4g} hm3 in all; a backtest leaves their years out."
            )
            notes.append(Note(text, bool(volume > WARN_ABOVE * np.nansum(filled[:, :, i]))))
    inside = np.maximum.accumulate(some) & np.maximum.accumulate(some[::-1])[::-1]
    if (holes := inside & ~some).any():
        volume = (holes * typical.sum(axis=1)).sum()
        notes.append(Note(f"{holes.sum():,} stages that no dam recorded were left out (about {volume:,.4g} hm3)."))
    return filled


def _local(volumes: Floats, dams: list[DamSpec], cumulative: bool, notes: list[Note]) -> Floats:
    """Negative local flows become 0. In a cumulative record, the next gauge down takes that water back."""
    number = {dam.name: i for i, dam in enumerate(dams)}
    local, above = np.empty_like(volumes), np.zeros_like(volumes)
    for i in upstream_first(dams):
        dam, increments = dams[i], volumes[:, :, i] - above[:, :, i]
        local[:, :, i] = np.maximum(increments, 0.0)
        if cumulative and dam.downstream is not None:
            above[:, :, number[dam.downstream]] += above[:, :, i] + local[:, :, i]
        if (negative := increments < -1e-9).any() and np.nansum(np.abs(volumes[:, :, i])):
            added = -increments[negative].sum()
            text = f"{dam.name}: {negative.sum():,} negative local flows were raised to 0 with {added:,.4g} hm3"
            taken_back = cumulative and dam.downstream is not None
            serious = bool(added > WARN_ABOVE * np.nansum(np.abs(volumes[:, :, i])))
            advice = " Check `cumulative`, `missing` and the order of the dams." * serious
            notes.append(Note(text + ", taken back from the dams below" * taken_back + "." + advice, serious))
    return local


def local_flows(
    flows: Floats, usual: Floats, dams: list[DamSpec], cumulative: bool | None, as_recorded: bool, notes: list[Note]
) -> Floats:
    """Of a forecast, as (members, stages, dams); NaN for a dam that it leaves out. `usual` are the saved means."""
    given = np.isfinite(flows[0, 0])
    if cumulative is None and as_recorded:
        notes.append(
            Note("The forecast's flows count as cumulative, as the record's do. If not, give `cumulative: false`.")
        )
    cumulative = as_recorded if cumulative is None else cumulative
    local, number = _local(np.nan_to_num(flows), dams, cumulative, notes), {dam.name: i for i, dam in enumerate(dams)}

    def gauge_of(i: int | None) -> int:
        """A cumulative gauge has counted the water of the dams above it that have none."""
        return (
            -1
            if i is None or not (given[i] or cumulative)
            else i
            if given[i]
            else gauge_of(number.get(dams[i].downstream or ""))
        )

    gauges = np.array([gauge_of(i) for i in range(len(dams))])
    totals = usual @ (gauges[:, None] == gauges)
    shares = np.divide(usual, totals, out=np.broadcast_to(given, usual.shape) * 1.0, where=totals > 0)
    if shared := [dam.name for i, dam in enumerate(dams) if not given[i] and gauges[i] >= 0 and usual[:, i].any()]:
        text = f"The forecast has no flow for {', '.join(shared)}. Each takes its usual share of the gauge below it."
        notes.append(Note(text, True))
    return np.where(gauges >= 0, local[..., gauges] * shares, np.nan)


def _forward_prices(
    valley: ValleySpec, series: Series, means: Floats, plan_year: int, flows_end: float, notes: list[Note]
) -> Floats | None:
    """Each stage's price on its own dates, if the record is a forward curve. `own` is the horizon's row of `means`."""
    asked, start = (
        valley.prices.forward,
        stages.stage_edges(valley.horizon, np.array([valley.horizon.start.year]))[0, 0],
    )
    dated = means[plan_year] if 0 <= plan_year < len(means) else np.full(means.shape[1], np.nan)
    known, usual = np.isfinite(dated), np.nanmean(means, axis=0)
    if asked and not known.any():
        raise InputError(
            f"{valley.prices.file} has no price for the horizon's own dates. Remove `forward`, or add them."
        )
    is_ahead = series.starts[0] > start - YEAR + 86_400 and start > flows_end - YEAR and valley.prices.outcomes == 1
    if asked is False or not known.any() or np.allclose(dated[known], usual[known]):
        return None
    if asked is None and (valley.repeat or not is_ahead):
        text = f"{valley.prices.file} has the horizon's own dates, but each stage takes its mean over all the years."
        notes.append(Note(f"{text} If they are a forward curve, set `forward: true`; if not, `forward: false`.", True))
        return None
    notes.append(Note("The prices are a forward curve: each stage takes those of its own dates (`forward`)."))
    if not known.all():
        notes.append(
            Note(f"Stage {known.argmin() + 1} has no forward price. It and any like it take their season's mean.", True)
        )
    return np.where(known, dated, usual)


def recorded_prices(
    valley: ValleySpec, reader: Reader, flows_end: float
) -> tuple[Ints, Floats, list[list[float] | None]]:
    """The starting years, each stage's mean in each of them, and the stages' profiles if a dam has a use for them."""
    source, horizon = valley.prices, valley.horizon
    if not isinstance(source, SeriesSpec):
        return np.zeros(1, np.int64), np.broadcast_to(np.asarray(source, float), (1, horizon.stages)), []
    series = reader.series(source, "price", "price", alone=True)
    edges = stages.stage_edges(horizon, years := stages.starting_years(horizon, [series]))
    means, _ = stages.stage_means(series, edges)
    means[0] = np.where(np.isnan(means).all(axis=0), stages.pooled_means(series, edges), means[0])
    _refuse_empty_stages(means, horizon, reader.folder / str(source.file), "the price")
    plan_year = horizon.start.year - int(years[0])
    if (forward := _forward_prices(valley, series, means, plan_year, flows_end, reader.notes)) is not None:
        years, means = np.array([horizon.start.year]), forward[None]
    if valley.profile or not (any(dam.peaking for dam in valley.dams) and prices.has_hours(series)):
        return years, means, []
    return years, means, prices.profiles(series, horizon, reader.notes)
