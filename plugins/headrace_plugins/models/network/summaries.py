"""What simulated years mean for a power system: its prices, its sources, its congestion and its shortage."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from headrace.base.arrays import Arrays, Floats
from headrace.files.storage import Table
from headrace.plans import lakes, tables
from headrace.plans.dating import YEAR
from headrace.plans.operating import BAND
from headrace.plans.solved import worst_mean
from headrace.scenarios import SETTLING_CYCLES
from headrace_plugins.models.network.figures import all_of, sum_of_steps
from headrace_plugins.models.network.head_errors import percent_off
from headrace_plugins.models.network.model import Network
from headrace_plugins.models.network.readings import Readings, trajectories
from headrace_plugins.models.network.stage import Reading

NEGLIGIBLE = 1e-6  # of a limit or a demand: less is rounding
MOST_CELLS = 1_000_000  # in trajectories.csv, but for its first scenario
Row = dict[str, Any]
_DUTIES = (  # each with the quantity that misses it, and the one that it is on
    ("min_flow", "shortfall", "flow"),
    ("guide", "below_guide", "volume"),
    ("min_outflow", "outflow_shortfall", "outflow"),
    ("max_spill", "excess_spill", "spill"),
    ("withdrawal", "undelivered", "withdrawal"),
    ("planes", "above_planes", "power"),
)


class Years:
    """The kept scenarios as (years, stages, readings). A repeating plan's first years are left out."""

    def __init__(self, network: Network, traces: Arrays) -> None:
        self.network, self._readings, horizon = network, Readings(network), network.horizon
        order = np.lexsort((traces["step"], traces["scenario"]))
        if network.is_cyclic:
            order = order[traces["step"][order] >= (SETTLING_CYCLES - 1) * horizon]
        found = self._readings.of_values(traces["step"][order] % horizon, traces["values"][order])
        self._found, self.blocks = found.reshape(-1, horizon, found.shape[1]), list(network.spec.shares)
        self.count, self.hours = len(self._found), np.array([list(stage.hours.values()) for stage in network.physics])
        length = sum(network.labels.seconds) / YEAR
        self.period, self.length = ("yearly", round(length)) if is_years(network) else ("horizon", 1)

    def has(self, part: Any, quantity: str) -> bool:
        return any(Reading(part.name, quantity, block) in self._readings.number for block in (None, self.blocks[0]))

    def of(self, part: Any, quantity: str) -> Floats:
        """(years, stages, blocks)."""
        return self._readings.by_block(self._found, part.name, quantity)

    def energies(self, power: Floats) -> Floats:
        """In MWh for each year."""
        return np.asarray((power * self.hours).sum(axis=(1, 2)) / self.length)

    def mean(self, figures: Any) -> float:
        """Over all hours."""
        return float(np.nansum(figures * self.hours) / (self.count * self.hours.sum()))


def is_years(network: Network) -> bool:
    length = sum(network.labels.seconds) / YEAR
    return bool(round(length)) and abs(length - round(length)) < 0.005 * length


def _prices(years: Years) -> Iterator[Row]:
    for bus in years.network.spec.buses:
        for block, prices, hours in zip(years.blocks, years.of(bus, "price").T, years.hours.T):
            if hours.any():
                mean = np.average(prices[hours > 0].mean(axis=1), weights=hours[hours > 0])
                figures = dict(
                    zip(("mean", "p5", "p50", "p95"), (mean, *np.percentile(prices[hours > 0], (5, 50, 95))))
                )
                yield {"bus": bus.name, "block": block} | {f"{key}_per_mwh": float(x) for key, x in figures.items()}


def _generation(years: Years) -> Iterator[Row]:
    """What a pump, a store or a market takes counts as negative."""
    for part in (part for part in years.network.spec.parts() if years.has(part, "power")):
        source = ("pump" if part.is_pump else "hydro") if part.kind == "waterway" else part.kind
        power = years.of(part, "power")
        figures = {f"{years.period}_mwh": float(years.energies(power).mean()), "mean_mw": years.mean(power)}
        yield {"part": part.name, "source": source, "bus": part.bus} | figures


def _congestion(years: Years) -> Iterator[Row]:
    buses = {bus.name: years.of(bus, "price") for bus in years.network.spec.buses}
    for line in years.network.spec.lines:
        for what, start, end in (("sent", line.source, line.to), ("sent_back", line.to, line.source)):
            sent, limit = years.of(line, what), years.of(line, f"{what}_limit")
            if limit.any():
                is_full = (sent >= (1 - NEGLIGIBLE) * limit) & (limit > 0)
                arrived = sent - sum_of_steps(line.loss, sent)
                rent = years.energies(np.nan_to_num(arrived * buses[end] - sent * buses[start])).mean()
                figures = {"mean_mw": years.mean(sent), "hours_full_percent": 100 * years.mean(is_full)}
                if years.has(line, "lost"):
                    figures["mean_lost_mw"] = years.mean(sent - arrived)
                yield {
                    "line": line.name,
                    "from": start,
                    "to": end,
                    **figures,
                    f"{years.period}_rent": round(float(rent), 0) + 0.0,
                }


def _shortage(years: Years) -> Iterator[Row]:
    for bus in (bus for bus in years.network.spec.buses if (years.of(bus, "demand") > 0).any()):
        demand, unserved = years.of(bus, "demand").clip(0), years.of(bus, "unserved")
        unserved = np.where((unserved > NEGLIGIBLE * demand) & (years.hours > 0), unserved, 0.0)
        energies = years.energies(unserved)
        yield {
            "bus": bus.name,
            "chance_percent": 100 * float((energies > 0).mean()),
            "hours_percent": 100 * years.mean(unserved > 0),
            f"{years.period}_mwh": float(energies.mean()),
            "worst_one_in_twenty_mwh": worst_mean(energies, "min"),
            "deepest_mw": float(unserved.max()),
            "deepest_percent": 100 * float((unserved / np.where(demand > 0, demand, 1.0)).max()),
        }


def _duties(years: Years) -> Iterator[Row]:
    for part in years.network.spec.parts():
        for duty, quantity, size in _DUTIES:
            if years.has(part, quantity):
                short = years.of(part, quantity)
                yield {"part": part.name, "duty": duty} | _chances_of_missing(years, short, years.of(part, size))


def _chances_of_missing(years: Years, short: Floats, sizes: Floats) -> Row:
    least = NEGLIGIBLE * (short + np.abs(sizes)).max(initial=1.0)
    missed = ((short > least) & (years.hours > 0)).any(axis=2)
    chances = {"missed_at_least_once_percent": missed.any(axis=1), "stages_missed_percent": missed}
    return {key: 100 * float(x.mean()) for key, x in chances.items()}


def _constraints(years: Years) -> Iterator[Row]:
    for rule in years.network.spec.constraints:
        prices, missed = years.of(rule, "price"), years.of(rule, "missed") * (years.hours > 0)
        yield {
            "constraint": rule.name,
            "hours_binding_percent": 100 * years.mean(prices > NEGLIGIBLE * np.nanmax(prices)),
            "mean_price_per_unit": years.mean(prices),
            **_chances_of_missing(years, missed, years.of(rule, "total")),
            "largest_miss": float(missed.max()),
        }


def _outputs(years: Years, ways: list[Any]) -> Floats:
    """The planned and the true, in MW over each stage's hours: (2, plants, years, stages)."""
    shares = years.hours / years.hours.sum(axis=1, keepdims=True)
    return np.array([[(years.of(way, what) * shares).sum(axis=2) for way in ways] for what in ("power", "true_power")])


def _heads(years: Years) -> Iterator[Row]:
    if ways := years.network.spec.with_heads:
        for t, (planned, true) in enumerate(_outputs(years, ways).sum(axis=1).transpose(2, 0, 1)):
            yield {"stage": t + 1, **tables.stage_dates(years.network, t)} | _planned_and_true(planned, true, None)


def _heads_by_plant(years: Years) -> Iterator[Row]:
    for way in years.network.spec.with_heads:
        planned, true = _outputs(years, [way])[:, 0]
        hours = np.broadcast_to(years.hours.sum(axis=1), planned.shape)
        yield {"part": way.name} | _planned_and_true(planned, true, hours)


def _planned_and_true(planned: Floats, true: Floats, hours: Floats | None) -> Row:
    means = [float(np.average(output, weights=hours)) for output in (planned, true)]
    return {
        "planned_mw": means[0],
        "true_mw": means[1],
        "planned_above_true_percent": float(percent_off(*means)),
        "largest_difference_mw": float(np.abs(planned - true).max()),
    }


def _bands(years: Years) -> Iterator[Row]:
    """Of each volume at a stage's end, and of each bus's price over its hours."""
    network, shares = years.network, years.hours / years.hours.sum(axis=1, keepdims=True)
    for quantity, parts in (("volume", network.spec.storages), ("price", network.spec.buses)):
        for part in parts:
            bands = np.percentile(np.nansum(years.of(part, quantity) * shares, axis=2), BAND, axis=0)
            for t, figures in enumerate(bands.T.tolist()):
                keys = {"part": part.name, "quantity": quantity, "stage": t + 1, **tables.stage_dates(network, t)}
                yield keys | {f"p{share}": figure for share, figure in zip(BAND, figures)}


def _lakes(years: Years) -> dict[str, Table]:
    network, spec, found = years.network, years.network.spec, dict[str, Table]()
    if spilling := [part for part in (*spec.nodes, *spec.stores) if years.has(part, "spill")]:
        spilled = np.stack([(years.of(part, "spill") * (years.hours > 0)).max(axis=2) for part in spilling], axis=2)
        found["summary_spill"] = lakes.spill_chances(network, "part", [part.name for part in spilling], spilled)
    if spec.storages:
        volumes = np.stack([years.of(part, "volume")[..., 0] for part in spec.storages], axis=2)
        floors, tops = np.transpose(list(storage_limits(network).values()))
        found["summary_lows"] = lakes.lows(network, "part", [p.name for p in spec.storages], volumes, floors, tops)
    return found


def storage_limits(network: Network) -> dict[str, tuple[float, float]]:
    return {part.name: (part.min_volume, max(all_of(part.capacity))) for part in network.spec.storages}


def summaries(network: Network, traces: Arrays) -> dict[str, Table]:
    found: dict[str, Table] = {}
    if not traces:
        return found
    years = Years(network, traces)
    for rows in (_prices, _generation, _congestion, _shortage, _duties, _constraints, _heads, _heads_by_plant, _bands):
        if table := tables.from_rows(list(rows(years))):
            found[f"summary{rows.__name__}"] = table
    scenarios = max(1, MOST_CELLS // ((1 + traces["step"].max()) * len(network.physics[0].readings)))
    written = traces["scenario"] < scenarios
    return (
        found
        | _lakes(years)
        | {"trajectories": trajectories(network, {key: trace[written] for key, trace in traces.items()})}
    )
