"""A network's fitted weather beside its record, whatever its kind of memory."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from headrace.base.arrays import Arrays, Floats
from headrace.core.model import Note
from headrace_plugins.hydro.files.schema import entry
from headrace_plugins.hydro.files.timing import outlook_of
from headrace_plugins.hydro.gauges import record_comparison
from headrace_plugins.hydro.gauges.index_moments import simulated_totals, sum_moments
from headrace_plugins.hydro.gauges.record_comparison import simulated_records
from headrace_plugins.hydro.gauges.spreads import ONE_OUTCOME, Spreads, SumVariances, spreads, under_regimes
from headrace_plugins.hydro.gauges.stored_indices import StoredIndices
from headrace_plugins.hydro.gauges.stored_records import StoredRecords
from headrace_plugins.hydro.records.autoregression import Autoregression, sum_variances
from headrace_plugins.hydro.records.weather import Moments
from headrace_plugins.models.network.from_records import gauge_tree, unit_volumes
from headrace_plugins.models.network.spec import NetworkSpec


class _Weather(NamedTuple):
    variances: SumVariances
    total_beside_record: Callable[[], dict[str, Arrays]]


def _by_stage(spec: NetworkSpec, past: StoredRecords, field: str, factors: Floats) -> list[Floats]:
    """Each is (outcomes, gauges)."""
    return [
        factor * np.array([[getattr(o, field)[name] for name in past.background["names"]] for o in stage.outcomes])
        for factor, stage in zip(factors, spec.stages)
    ]


def _with_indices(stored: StoredIndices, past: StoredRecords, stages: int) -> _Weather:
    def total() -> dict[str, Arrays]:
        found = sum_moments(stored.year, np.ones((len(stored.indices.loads), 1)), stages)
        return record_comparison.comparison(
            past,
            Moments._make(map(np.ravel, found)),
            lambda years: simulated_totals(stored.year, simulated_records(years, stages), years, stages),
        )

    return _Weather(lambda members, count: sum_moments(stored.year, members, count).so_far, total)


def _with_autoregression(spec: NetworkSpec, past: StoredRecords, inflows: list[Floats], volumes: Floats) -> _Weather:
    seasons, chances = past.background["stages_a_year"], [law.chances[0] for law in outlook_of(spec).laws]
    carries = _by_stage(spec, past, "carry", volumes / np.append(volumes[seasons - 1], volumes[:-1]))
    fitted = Autoregression(inflows, carries, chances, past.inflows[:, seasons - 1].mean(axis=0), seasons)

    def total() -> dict[str, Arrays]:
        return record_comparison.comparison(
            past,
            Moments(*fitted.moments()),
            lambda years: fitted.simulate(simulated_records(years, len(volumes)), years),
        )

    return _Weather(partial(sum_variances, fitted), total)


def _weather(spec: NetworkSpec, past: StoredRecords) -> _Weather:
    if past.indices:
        return _with_indices(past.indices, past, len(spec.stages))
    volumes = unit_volumes(spec, len(spec.stages))
    inflows = _by_stage(spec, past, "inflow", volumes)
    if past.background["is_autoregressive"]:
        return _with_autoregression(spec, past, inflows, volumes)
    outlook, totals = outlook_of(spec), [stage.sum(axis=1) for stage in inflows]
    total = partial(record_comparison.beside_record, outlook, totals, past)
    return _Weather(under_regimes(outlook, inflows, past.seasons), total)


def _spreads(spec: NetworkSpec, past: StoredRecords, weather: _Weather) -> Spreads | None:
    return spreads(past, gauge_tree(spec, past.background["names"]), weather.variances)


def beside_record(spec: NetworkSpec, past: StoredRecords) -> dict[str, Arrays]:
    weather = _weather(spec, past)
    found, by_basin = weather.total_beside_record(), _spreads(spec, past, weather)
    found |= by_basin.table() if by_basin else {}
    for market in past.background["priced"][:1]:
        prices = [np.array([outcome.price[market] for outcome in stage.outcomes]) for stage in spec.stages]
        found |= record_comparison.prices_beside_record(outlook_of(spec), prices, past)
    return found


def weather_warnings(spec: NetworkSpec, past: StoredRecords) -> list[Note]:
    """While the spec still has its `inflows`."""
    if (found := _spreads(spec, past, _weather(spec, past))) is None:
        return []
    if past.background["sizes"][0] == 1:
        return found.warnings(ONE_OUTCOME)
    if past.indices is None or entry(spec.inflows, "indices") is not None:
        return found.warnings("Give memory=indices, with no number of them, for as many as the large basins need.")
    return found.warnings("That is the nearest fit that was found, so allow a margin for those basins.")
