"""Warnings where a plan does what no real system can: it gets rid of power, or makes up water."""

from collections.abc import Iterable, Iterator
from itertools import chain
from typing import Any

import numpy as np

from headrace.base.arrays import Floats
from headrace.plans.rounding import as_digits
from headrace_plugins.models.network.figures import sum_of_steps
from headrace_plugins.models.network.readings import Readings
from headrace_plugins.models.network.routes import HM3
from headrace_plugins.models.network.spec import NetworkSpec
from headrace_plugins.models.network.stage import Reading

NEGLIGIBLE = 1e-6  # of the largest power
MOST_NAMED = 5
_WARNINGS = {
    "bus": "dumps surplus power at {}. If that cannot be done, give it a `surplus_cost` that says what it really costs",
    "line": "sends power both ways at once through {}, or by its dearer steps first, to burn it in the losses. No real "
    "line can; a `cost` on it, or a lower `buy` where prices are negative, stops that",
    "lake": "makes up more water at {} than a negative inflow took. A higher `inflow_penalty` stops that",
    "store": "charges and spills {} in the same stage, so that power is thrown away. A `spill_cost` stops that",
}


def may_waste(spec: NetworkSpec) -> bool:
    return bool(spec.buses) or any(map(_makes_up_freely, spec.nodes))


def waste_warnings(readings: Readings, sample: Iterable[tuple[int, Floats]]) -> list[str]:
    """`sample` has each stage with some scenarios' readings in it."""
    wasted: dict[str, dict[str, float]] = {}
    for t, found in sample:
        for part, amounts in chain(_wasted(readings, t, found), _made_up(readings, t, found)):
            by_name = wasted.setdefault(part.kind.replace("junction", "lake"), {})
            by_name[part.name] = by_name.get(part.name, 0.0) + float(amounts.mean())
    return [
        f"Warning: the plan {_WARNINGS[kind].format(', '.join(list(by_name)[:MOST_NAMED]))}. That is about "
        f"{as_digits(sum(by_name.values()), 2)} {'hm³' if kind == 'lake' else 'MWh'} over its stages."
        for kind, by_name in wasted.items()
    ]


def _makes_up_freely(node: Any) -> bool:
    return node.inflow_penalty is not None


def _made_up(readings: Readings, t: int, found: Floats) -> Iterator[tuple[Any, Floats]]:
    """Each node that makes up more than it lacks, with those hm3 by scenario."""
    stage = readings.network.physics[t]
    for node in filter(_makes_up_freely, stage.spec.nodes):
        inflow, wanted = (found[:, readings.number[Reading(node.name, what)]] for what in ("inflow", "withdrawal"))
        spans = stage.spans(node)
        undelivered = found[:, [readings.number[Reading(node.name, "undelivered", block)] for block in spans]]
        excess = undelivered - (wanted.clip(0) - np.minimum(inflow, 0.0))[:, None]
        if excess.max() > NEGLIGIBLE * (1 + np.abs(inflow).max()):
            yield node, HM3 * excess.clip(0) @ list(spans.values())


def _wasted(readings: Readings, t: int, found: Floats) -> Iterator[tuple[Any, Floats]]:
    """Each part that wastes any, with its MWh by scenario."""
    spec, hours = readings.network.spec, readings.network.physics[t].hours
    lengths = np.array(list(hours.values()))
    powers = [k for k, key in enumerate(readings.keys) if key.quantity in ("power", "demand")]
    least = NEGLIGIBLE * np.abs(found[:, powers]).max(initial=0.0) * lengths.sum()

    def by_block(part: Any, quantity: str) -> Floats:
        return readings.by_block(found, part.name, quantity)

    amounts = [(bus, by_block(bus, "surplus") @ lengths) for bus in spec.buses]
    for line in spec.lines:
        forth, back = (by_block(line, what) for what in ("sent", "sent_back"))
        if isinstance(line.loss, list):
            lost = by_block(line, "lost") + by_block(line, "lost_back")
        else:
            lost = line.loss * (forth + back)
        amounts.append((line, (lost - sum_of_steps(line.loss, np.abs(forth - back))) @ lengths))
    for store in (store for store in spec.stores if store.max_input is not None):
        spilled = found[:, readings.number[Reading(store.name, "spill")]]
        amounts.append((store, np.minimum(spilled, store.efficiency * by_block(store, "input") @ lengths)))
    return ((part, energies) for part, energies in amounts if energies.max() > least)
