"""Each stage's price, from a record or a forward curve."""

import numpy as np

from headrace.base.arrays import Floats, Ints
from headrace.base.errors import InputError
from headrace.core.model import Note
from headrace_plugins.hydro.files.timing import YEAR
from headrace_plugins.hydro.gauges.spec import RecordedSpec
from headrace_plugins.hydro.records import prices, stages
from headrace_plugins.hydro.records.reader import Reader
from headrace_plugins.hydro.records.series import Series
from headrace_plugins.hydro.records.spec import SeriesSpec


def _forward_prices(
    spec: RecordedSpec, series: Series, means: Floats, plan_year: int, flows_end: float, notes: list[Note]
) -> Floats | None:
    """Each stage's price on its own dates, if the record is a forward curve. `own` is the horizon's row of `means`."""
    asked = spec.prices.forward
    start = stages.stage_edges(spec.horizon, np.array([spec.horizon.start.year]))[0, 0]
    dated = means[plan_year] if 0 <= plan_year < len(means) else np.full(means.shape[1], np.nan)
    known, usual = np.isfinite(dated), np.nanmean(means, axis=0)
    if asked and not known.any():
        raise InputError(f"{spec.prices.file} has no price for the horizon's own dates. Remove `forward`, or add them.")
    is_ahead = series.starts[0] > start - YEAR + 86_400 and start > flows_end - YEAR and spec.prices.outcomes == 1
    if asked is False or not known.any() or np.allclose(dated[known], usual[known]):
        return None
    if asked is None and (spec.repeat or not is_ahead):
        text = f"{spec.prices.file} has the horizon's own dates, but each stage takes its mean over all the years."
        notes.append(Note(f"{text} If they are a forward curve, set `forward: true`; if not, `forward: false`.", True))
        return None
    notes.append(Note("The prices are a forward curve: each stage takes those of its own dates (`forward`)."))
    if not known.all():
        notes.append(
            Note(f"Stage {known.argmin() + 1} has no forward price. It and any like it take their season's mean.", True)
        )
    return np.where(known, dated, usual)


def recorded_prices(
    spec: RecordedSpec, reader: Reader, flows_end: float, by_hours: bool = False
) -> tuple[Ints, Floats, list[list[float] | None]]:
    """The starting years, each stage's mean in each of them, and the stages' profiles if `by_hours`."""
    source, horizon = spec.prices, spec.horizon
    if not isinstance(source, SeriesSpec):
        return np.zeros(1, np.int64), np.broadcast_to(np.asarray(source, float), (1, horizon.stages)), []
    series = reader.series(source, "price", "price", alone=True)
    edges = stages.stage_edges(horizon, years := stages.starting_years(horizon, [series]))
    means, _ = stages.stage_means(series, edges)
    means[0] = np.where(np.isnan(means).all(axis=0), stages.pooled_means(series, edges), means[0])
    stages.refuse_empty_stages(means, horizon, reader.folder / str(source.file), "the price")
    plan_year = horizon.start.year - int(years[0])
    if (forward := _forward_prices(spec, series, means, plan_year, flows_end, reader.notes)) is not None:
        years, means = np.array([horizon.start.year]), forward[None]
    if not (by_hours and prices.has_hours(series)):
        return years, means, []
    return years, means, prices.profiles(series, horizon, reader.notes)
