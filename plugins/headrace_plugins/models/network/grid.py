"""A stage's power system, block by block: its generators, lines, markets and buses."""

import math
from collections import defaultdict
from typing import Any

import numpy as np

from headrace_plugins.models.network.lines import close_loops, transmit
from headrace_plugins.models.network.stage import NetworkStage
from headrace_plugins.models.network.surplus import SurplusCosts


def run_grid(stage: NetworkStage, block: str, surplus: SurplusCosts) -> None:
    spec, must_run = stage.spec, defaultdict[str, Any](float)  # MW, by bus
    for unit in spec.generators:
        must_run[unit.bus] = must_run[unit.bus] + _generate(stage, unit, block)
    for line in spec.lines:
        transmit(stage, line, block)
    close_loops(stage, block)
    for market in spec.markets:
        _trade(stage, market, block)
    for bus in spec.buses:
        _serve(stage, bus, block, must_run[bus.name], surplus)


def _generate(stage: NetworkStage, unit: Any, block: str) -> Any:
    """Returns the least that it can give."""
    most = stage.given(unit, "capacity", block) * stage.given(unit, "available", block)
    least, cost = np.minimum(most, stage.given(unit, "min_output", block)), stage.given(unit, "cost", block)
    stage.inject(unit, block, stage.control(unit, "power", block, most, -cost * stage.hours[block], least))
    return least


def _trade(stage: NetworkStage, market: Any, block: str) -> None:
    price, net = stage.given(market, "price", block), []
    stage.read(market, "price", block, stage.figure(market, "price", block, price))
    for side, sign in (("sell", 1.0), ("buy", -1.0)):
        limit = getattr(market, side)
        for k, (most, multiple) in enumerate(
            limit if isinstance(limit, list) else ([[limit, 1.0]] if limit else []), 1
        ):
            gain = sign * (price + (multiple - 1) * np.abs(price)) * stage.hours[block]
            net.append(-sign * stage.control(market, f"{side}_{k}", block, most, gain))
    stage.inject(market, block, sum(net))


def _serve(stage: NetworkStage, bus: Any, block: str, must_run: Any, costs: SurplusCosts) -> None:
    demand, hours, given = stage.given(bus, "demand", block), stage.hours[block], bus.unserved_cost
    steps = [] if given is None else given if isinstance(given, list) else [[1.0, given]]
    whole = math.fsum(width for width, _ in steps)
    unserved = sum(
        stage.control(bus, f"unserved_{k}", block, width / whole * np.maximum(demand, 0.0), -cost * hours)
        for k, (width, cost) in enumerate(steps, 1)
    )
    surplus = _dump(stage, bus, block, np.maximum(must_run - demand, 0.0), costs)
    stage.balances[bus.name, block] += [
        -stage.read(bus, "demand", block, stage.figure(bus, "demand", block, demand)),
        stage.read(bus, "unserved", block, unserved),
        -stage.read(bus, "surplus", block, surplus),
    ]


def _dump(stage: NetworkStage, bus: Any, block: str, forced: Any, costs: SurplusCosts) -> Any:
    hours = stage.hours[block]
    if bus.surplus_cost is not None:
        return stage.control(bus, "surplus", block, gain=-stage.given(bus, "surplus_cost") * hours)
    surplus = stage.control(bus, "surplus", block, gain=-costs.chosen * hours)
    if costs.forced < costs.chosen and forced.any():
        return surplus + stage.control(bus, "forced_surplus", block, forced, -costs.forced * hours)
    return surplus
