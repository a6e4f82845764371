"""What it costs to throw power away at a bus that gives no `surplus_cost`: enough that doing so never pays."""

import math
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple

from headrace_plugins.models.network.figures import all_of
from headrace_plugins.models.network.routes import HM3, all_routes, hours_of, yields
from headrace_plugins.models.network.spec import NODE_PENALTIES, NetworkSpec, Outcome

LEAST_SURPLUS = "least_surplus_costs"  # in a saved network's background
MARGIN = 2.0  # times the most that dumping could gain; it also covers a pump's losses
LEAST_DELIVERED = 0.01  # share of what is bought
TIE_BREAK = 1e-3  # of the cheapest MWh, so that water is spilled before it is turbined for nothing


class SurplusCosts(NamedTuple):
    """For each MWh."""

    forced: float = 0.0  # what a bus's generators must give beyond its demand
    chosen: float = 0.0  # any more

    def at_least(self, other: "SurplusCosts") -> "SurplusCosts":
        return SurplusCosts(max(self.forced, other.forced), max(self.chosen, other.chosen))


def surplus_costs(spec: NetworkSpec, outcomes: Sequence[Outcome]) -> SurplusCosts:
    """Power may be taken at a negative price, or made only so that its water goes through a turbine."""
    prices = set(power_prices(spec, outcomes))
    paid = max(0.0, -min(prices, default=0.0))
    paid += sum(max(0.0, -min(all_of(line.cost))) for line in spec.lines)
    losses = sorted((_most(_step_figures(line.loss)) for line in spec.lines), reverse=True)[: len(spec.buses) - 1]
    delivered = math.prod(1 - loss for loss in losses) * min((store.efficiency for store in spec.stores), default=1.0)
    factor = MARGIN / max(delivered, LEAST_DELIVERED)
    sizes = price_sizes(spec, prices)
    saved = max(
        [*_saved_by_turbining(spec, max(sizes)), *(_most(store.spill_cost) for store in spec.stores)], default=0.0
    )
    saved += max(sizes) * _loop_leverage(spec) + _saved_in_constraints(spec)
    return SurplusCosts(factor * paid, max(factor * (paid + saved), TIE_BREAK * min(sizes)))


def price_sizes(spec: NetworkSpec, prices: Iterable[float]) -> list[float]:
    """Of those, and of the costs of shortage; none is 0."""
    shortages = [cost for bus in spec.buses for cost in _step_figures(bus.unserved_cost)]
    return [abs(price) for price in (*prices, *shortages) if price] or [1.0]


def _loop_leverage(spec: NetworkSpec) -> float:
    """The most MW that one dumped MW lets through, where it eases a full line of a loop."""
    reactances = [abs(line.reactance) for line in spec.lines if line.reactance]
    return sum(reactances) / min(reactances) if reactances else 0.0


def _saved_in_constraints(spec: NetworkSpec) -> float:
    """For each MWh. A term may be in MW, or in the m3/s or the hm3 that give those."""
    if not spec.constraints:
        return 0.0
    least = min((rate for route in all_routes(spec) for rate in map(abs, yields(spec, route)) if rate), default=1.0)
    volumes = HM3 * sum(hours_of(spec, t) for t in range(len(spec.stages)))  # an hm3 counts in every later stage
    weights = (_most(rule.penalty) * sum(map(abs, all_of(rule.terms))) for rule in spec.constraints)
    return sum(weights) * max(1.0, max(1.0, volumes) / least)


def _step_figures(steps: Any) -> list[float]:
    return [figure for _, figure in steps] if isinstance(steps, list) else all_of(steps)


def power_prices(spec: NetworkSpec, outcomes: Sequence[Outcome]) -> Iterator[float]:
    """Of each MWh that can be made, bought or sold."""

    def figures(part: Any, field: str) -> set[float]:
        drawn = (given[part.name] for outcome in outcomes if part.name in (given := getattr(outcome, field) or ()))
        return {value for figure in (getattr(part, field), *drawn) for value in all_of(figure)}

    for unit in (*spec.generators, *spec.waterways):
        yield from figures(unit, "cost")
    yield from (-way.output_bonus for way in spec.waterways if way.output_bonus)
    for market in spec.markets:
        steps = [step for side in (market.sell, market.buy) if isinstance(side, list) for step in side]
        for multiple in {1.0, *_step_figures(steps)}:
            yield from (price + (multiple - 1) * abs(price) for price in figures(market, "price"))


def _most(*figures: Any) -> float:
    """The sum of each one's highest."""
    return sum(max(all_of(figure), default=0.0) for figure in figures)


def _saved_by_turbining(spec: NetworkSpec, dearest: float) -> Iterator[float]:
    """By plant, for each MWh: the most that its water can gain over being spilled."""
    routes = all_routes(spec)
    spills = {route.source: route for route in routes if route.is_spill}
    plants = [(route, rates) for route in routes if max(rates := yields(spec, route)) > 0]
    penalties = [_most(way.shortfall_penalty, way.flow_cost) for way in spec.waterways]
    penalties += [_most(node.spill_cost, *(getattr(node, key) for key in NODE_PENALTIES)) for node in spec.nodes]
    penalties += [_most(_step_figures(lake.guide_penalty)) * len(spec.stages) for lake in spec.lakes]
    final_values = [abs(value) for lake in spec.lakes for value in _step_figures(lake.final_value)]
    worth = dearest * sum(max(rates) for _, rates in plants) / HM3 + sum(penalties) + max(final_values, default=0)
    for route, rates in plants:
        way, spill = route.part, spills[route.source]
        if way.planes and not way.head:  # it can pass water without making power
            continue
        if (route.to, route.delay) == (spill.to, spill.delay):
            gain = _most(way.shortfall_penalty, spill.part.spill_cost, spill.part.spill_penalty)
        else:
            gain = worth
        on_curve = [power / flow for flow, power in way.curve or () if flow and power]
        yield gain * HM3 / min(on_curve or filter(None, rates))
