"""Explicit stages from a valley's flow and price records."""

from pathlib import Path
from typing import Any

import numpy as np

from headrace.base.arrays import Floats, Ints
from headrace.base.errors import InputError
from headrace.core.interfaces import Note
from headrace_plugins.models.records import classes, stages
from headrace_plugins.models.records.reader import Reader
from headrace_plugins.models.records.series import Series
from headrace_plugins.models.records.spec import HM3_PER_SECOND, HorizonSpec, SeriesSpec
from headrace_plugins.models.valley.spec import DamSpec, OutcomeSpec, StageSpec, ValleySpec, upstream_first

WARN_ABOVE = 0.05  # share of a dam's water that was filled in or added
FEW_YEARS = 5


def build_stages(valley: ValleySpec, folder: Path) -> tuple[list[Note], dict[str, Any]]:
    """Fill in `stages` and the turbines' volumes. Returns notes, and the past that a backtest replays."""
    reader, horizon = Reader(folder), valley.horizon
    years, recorded = _volumes(valley, reader)
    complete = np.isfinite(recorded).all(axis=(1, 2))
    volumes = _fill_gaps(recorded, valley.dams, reader.notes)
    local = _local(volumes, valley.dams, valley.inflows.cumulative, reader.notes)
    # A dam's mean is that of its own readings, unless it is a difference between two dams'.
    means = np.nanmean(local if valley.inflows.cumulative else np.where(np.isnan(recorded), np.nan, local), axis=0)
    valley.stages, counts = [], []
    for t, price in enumerate(_prices(valley.prices, horizon, reader)):
        sample = local[np.isfinite(local[:, t]).all(axis=1), t]
        rows = zip(*classes.outcomes(sample, valley.inflows.outcomes, means[t]))
        outcomes = [OutcomeSpec.model_construct(inflow=row.tolist(), probability=float(chance)) for row, chance in rows]
        valley.stages.append(StageSpec.model_construct(price=float(price), outcomes=outcomes))
        counts.append(len(sample))
    span = f"{min(counts)}" + f" to {max(counts)}" * (max(counts) > min(counts))
    few = min(counts) < FEW_YEARS
    reader.notes.append(
        Note(f"Each stage's outcomes come from {span} recorded years." + " So few understate the risk." * few, few)
    )
    seconds = stages.stage_seconds(horizon)
    for dam in valley.dams:
        _rate_turbine(dam, seconds)
        if dam.min_flow is not None:
            dam.min_release, dam.min_flow = (np.array(dam.min_flow) * seconds / 1e6).tolist(), None
    past = {
        "stages": stages.stage_labels(horizon),
        "horizon_years": float(seconds.sum() / stages.YEAR),
        "years": [str(year) for year in years[complete]],
        "inflows": local[complete].round(9).tolist(),
    }
    return reader.notes + reader.sources, past


def _rate_turbine(dam: DamSpec, seconds: Floats) -> None:
    turbine = dam.turbine
    if turbine is not None and turbine.max_flow is not None:
        if turbine.power is not None:
            dam.energy = turbine.power / (turbine.max_flow * 3600 / 1e6) if turbine.max_flow else 0.0
        turbine.max, turbine.max_flow, turbine.power = (turbine.max_flow * seconds / 1e6).tolist(), None, None


def _volumes(valley: ValleySpec, reader: Reader) -> tuple[Ints, Floats]:
    """The starting years, and hm3 by year, stage and dam; NaN in a gap."""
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
    years = stages.starting_years(valley.horizon, list(found.values()))
    edges, seconds = stages.stage_edges(valley.horizon, years), stages.stage_seconds(valley.horizon)
    volumes = np.zeros((len(years), len(seconds), len(sources)))
    for i, (name, source) in enumerate(sources.items()):
        if source is None:
            continue
        starts, ends, values = found[name]
        in_hm3 = source.unit == "hm3"
        rates = values / (ends - starts) if in_hm3 else values * HM3_PER_SECOND[source.unit]
        means, cover = stages.stage_means(Series(starts, ends, rates), edges)
        volumes[:, :, i] = means * (np.diff(edges) if in_hm3 else seconds)
        _refuse_empty_stages(means, valley.horizon, reader.folder / source.file, name)
        if bridged := np.nansum(volumes[:, :, i] * np.where(cover < 1 - 1e-9, 1 - cover, 0.0)):
            reader.notes.append(Note(f"{name}: short gaps took their stage's mean, {bridged:,.4g} hm3 in all."))
    gauged = [source is not None for source in sources.values()]
    volumes[np.isnan(volumes[:, :, gauged]).all(axis=2)] = np.nan
    return years, volumes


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
        dam, own = dams[i], volumes[:, :, i] - above[:, :, i]
        local[:, :, i] = np.maximum(own, 0.0)
        if cumulative and dam.downstream is not None:
            above[:, :, number[dam.downstream]] += above[:, :, i] + local[:, :, i]
        if (negative := own < -1e-9).any() and np.nansum(np.abs(volumes[:, :, i])):
            added = -own[negative].sum()
            text = f"{dam.name}: {negative.sum():,} negative local flows were raised to 0 with {added:,.4g} hm3"
            taken_back = cumulative and dam.downstream is not None
            serious = bool(added > WARN_ABOVE * np.nansum(np.abs(volumes[:, :, i])))
            advice = " Check `cumulative`, `missing` and the order of the dams." * serious
            notes.append(Note(text + ", taken back from the dams below" * taken_back + "." + advice, serious))
    return local


def _prices(source: SeriesSpec | float | list[float], horizon: HorizonSpec, reader: Reader) -> Floats:
    """Each stage's mean over the recorded years."""
    if not isinstance(source, SeriesSpec):
        return np.broadcast_to(np.asarray(source, float), horizon.stages)
    series = reader.series(source, "price", "price", alone=True)
    edges = stages.stage_edges(horizon, stages.starting_years(horizon, [series]))
    means, _ = stages.stage_means(series, edges)
    means[0] = np.where(np.isnan(means).all(axis=0), stages.pooled_means(series, edges), means[0])
    _refuse_empty_stages(means, horizon, reader.folder / str(source.file), "the price")
    return np.asarray(np.nanmean(means, axis=0))
