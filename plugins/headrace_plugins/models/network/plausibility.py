"""Settings and figures that are valid, but probably not what was meant."""

from collections.abc import Iterator
from typing import Any

from headrace.core.model import Note
from headrace_plugins.hydro.records.choices import Option, choice
from headrace_plugins.models.network.figures import all_of
from headrace_plugins.models.network.spec import NetworkSpec

FAR_ABOVE, FAR_BELOW = 3.0, 0.02  # a demand, as a multiple of all that could serve it


def setting_warnings(spec: NetworkSpec) -> Iterator[Note]:
    def listed(parts: list[Any]) -> str:
        return ", ".join(part.name for part in parts[:5]) + (", ..." if len(parts) > 5 else "")

    valued = [part for part in spec.storages if part.final_value is not None]
    if spec.repeat and valued:
        yield Note(f"The stages repeat, so the final_value of {listed(valued)} is ignored.")
    if not (spec.repeat or valued) and any(lake.capacity and lake.guide is None for lake in spec.lakes):
        yield Note(
            "Water left at the end is worth nothing, so the plan empties every lake. Let the year repeat "
            "(repeat=true interest=0.05), or give a `final_value`.",
            True,
        )
    if unstated := [lake for lake in spec.lakes if lake.capacity and lake.initial is None]:
        yield Note(f"With no `initial`, these start empty: {listed(unstated)}.", True)
    varying = [way for way in spec.waterways if len(set(all_of(way.max_flow)) - {0}) > 1]
    if fixed := [way for way in varying if way.power and not (isinstance(way.power, list) or way.planes or way.head)]:
        text = f"max_flow varies but the power does not, so each hm3 gives a different energy: {listed(fixed)}."
        yield Note(f"{text} For a plant that is partly out of service, give `available`.", True)
    if idle := [way for way in spec.waterways if way.last_flow and not way.delay]:
        yield Note(f"`last_flow` does nothing without a `delay`: {listed(idle)}.", True)


def demand_warnings(spec: NetworkSpec, files: dict[str, str]) -> Iterator[Note]:
    """`files` has the buses whose demand may be in a wrong unit, each with its file."""
    plants = [*(way for way in spec.waterways if not way.is_pump), *spec.generators, *spec.stores]
    capacity = sum(max(plant.limits, default=0) for plant in plants)
    bought = sum(sum(mw for mw, _ in m.buy) if isinstance(m.buy, list) else m.buy or 0 for m in spec.markets)
    peaks = {bus.name: max(all_of(bus.demand), default=0) for bus in spec.buses}
    for name, file in files.items():
        if peaks[name] > FAR_ABOVE * (capacity + bought) or 0 < sum(peaks.values()) < FAR_BELOW * capacity:
            evidence = f"{name}'s demand reaches {peaks[name]:,.6g} MW, beside plants of {capacity:,.6g} MW"
            chosen = Option("the model has a demand out of all proportion", keep_outliers=True)
            other = Option("another unit", ", such as kW or GW", unit="UNIT", ignore_units=True)
            yield choice(file, evidence, chosen, other)
