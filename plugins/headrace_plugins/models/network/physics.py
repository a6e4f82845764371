"""One stage of a network as a linear program. Solving, simulating, deciding and backtests all use this one."""

import math
from collections import defaultdict
from collections.abc import Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from headrace.base.arrays import Floats
from headrace.problems.builder import Draft, StageBuilder
from headrace.problems.expressions import Expression, Symbols
from headrace.problems.stage import CONSTANT, Noise
from headrace_plugins.hydro.gauges.indices import Wetness
from headrace_plugins.models.network.figures import figure_at
from headrace_plugins.models.network.routes import HM3, Route, arrivals, under_way
from headrace_plugins.models.network.spec import RANDOM_FIELDS, SEA, NetworkSpec, Outcome
from headrace_plugins.models.network.surplus import SurplusCosts


class Reading(NamedTuple):
    """What a column of a network's tables tells."""

    part: str
    quantity: str
    block: str | None = None

    def __str__(self) -> str:
        return f"{self.part}.{self.quantity}" + (f"[{self.block}]" if self.block is not None else "")


class Dual(NamedTuple):
    row: str
    factor: float


class StagePhysics:
    """`waits` has each route with the number of its states. `readings` are the expressions that tables report."""

    def __init__(
        self,
        spec: NetworkSpec,
        t: int,
        outcomes: Sequence[Outcome],
        waits: list[tuple[Route, int]],
        surplus: SurplusCosts,
        wetness: Wetness | None,
    ) -> None:
        self._surplus_costs = surplus
        self._must_run: dict[tuple[str, str], Any] = defaultdict(float)  # MW, by bus and block
        self.spec, self.t, self.outcomes, self.total = spec, t, outcomes, figure_at(spec.hours, t)
        self.hours = {block: figure_at(share, t) * self.total for block, share in spec.shares.items()}
        self.draft = Draft(Symbols(f"stage {t + 1}", lambda: str(spec.name)))
        self.readings: dict[Reading, Any] = {}
        self.final_columns: list[str] = []  # whose gain is that of the water left at the end
        self.entries: dict[str, Floats] = {}  # the figures that differ between outcomes
        self._s, self._junctions = StageBuilder(self.draft, t, None), {junction.name for junction in spec.junctions}
        self._holders = {part.name for part in spec.storages}
        self._random = {
            (field, name) for field in RANDOM_FIELDS for outcome in outcomes for name in getattr(outcome, field) or ()
        }
        self._balances: dict[tuple[str, str | None], list[Any]] = defaultdict(list)  # what each gains
        for lake in spec.lakes:
            self._hold(lake)
        for store in spec.stores:
            self._hold(store)
            self._run_store(store)
        gauged = self._follow_indices(wetness) if wetness else {}
        for part in (*spec.nodes, *spec.stores):
            self._take_inflow(part, *(gauged.get(part.name) or self._own_inflow(part)))
        for route, wait in waits:
            self._convey(route, wait)
        for block in self.hours:
            for parts, declare in (
                (spec.generators, self._generate),
                (spec.lines, self._transmit),
                (spec.markets, self._trade),
                (spec.buses, self._serve),
            ):
                for part in parts:
                    declare(part, block)
        self._balance()

    def with_chances(self, chances: Floats) -> Draft:
        entries = self.entries or {"outcome": np.arange(1.0, len(chances) + 1)}
        self.draft.noises.append(Noise("outcome", list(entries), np.column_stack(list(entries.values())), chances))
        return self.draft

    def _given(self, part: Any, field: str, block: str | None = None) -> Any:
        """One number, or an array with one for each outcome."""
        if (field, part.name) not in self._random:
            return figure_at(getattr(part, field), self.t, block)
        return np.array([figure_at(outcome.figure_of(part, field), self.t, block) for outcome in self.outcomes])

    def _figure(self, part: Any, what: str, block: str | None, values: Any) -> Any:
        """As it can stand in an expression."""
        if not isinstance(values, np.ndarray) or not np.ptp(values):
            return float(np.ravel(values)[0]) if isinstance(values, np.ndarray) else float(values)
        self.entries[f"{Reading(part.name, what, block)} drawn"] = values
        symbols = self.draft.symbols
        return Expression(symbols, {(CONSTANT, symbols.figure(len(self.entries) - 1)): 1.0})

    def _control(
        self, part: Any, what: str, block: str | None, most: Any = None, gain: Any = 0.0, least: Any = 0.0
    ) -> Any:
        low = self._figure(part, f"least_{what}", block, least)
        high = None if most is None else self._figure(part, f"most_{what}", block, most)
        control = self._builder(part).control(str(Reading(part.name, what, block)), low, high)
        if isinstance(gain := self._figure(part, f"gain_of_{what}", block, gain), Expression) or gain:
            self._s.objective(gain * control)
        return control

    def _builder(self, part: Any) -> StageBuilder:
        """For decomposition: a lake or a store is a part, with all that leaves it. The rest is the grid."""
        owner = part.source if part.kind == "waterway" else part.name
        return self._s.part(owner) if owner in self._holders else self._s

    def _read(self, part: Any, quantity: str, block: str | None, expression: Any) -> Any:
        self.readings[Reading(part.name, quantity, block)] = expression
        return expression

    def _pour(self, node: str, block: str, flow: Any) -> None:
        """A junction balances in each block, and a lake over the stage."""
        if node != SEA:
            self._balances[node, block if node in self._junctions else None].append(self.hours[block] * HM3 * flow)

    def _inject(self, part: Any, block: str, power: Any) -> None:
        self._balances[part.bus, block].append(self._read(part, "power", block, power))

    def _hold(self, part: Any) -> None:
        if not part.capacity:
            return
        s, name, spec = self._builder(part), str(Reading(part.name, "volume")), self.spec
        volume = s.state(name, part.min_volume, self._given(part, "capacity"), part.initial or 0.0)
        self._balances[part.name, None].append(volume.before - self._read(part, "volume", None, volume.after))
        if part.guide is not None:
            below = self._control(part, "below_guide", None, gain=-part.guide_penalty)
            s.require(volume.after + self._read(part, "below_guide", None, below) >= self._given(part, "guide"))
        if part.final_value is not None and self.t == len(spec.stages) - 1 and not spec.repeat:
            steps = part.final_value if isinstance(part.final_value, list) else [[math.inf, part.final_value]]
            discount = figure_at(spec.discount, self.t)
            kept = [
                self._control(part, f"final_{k}", None, width if k < len(steps) else None, value * discount)
                for k, (width, value) in enumerate(steps, 1)
            ]
            s.require(volume.after == sum(kept))
            self.final_columns += [name for control in kept for name in control.variables]

    def _own_inflow(self, part: Any) -> tuple[Any, Any]:
        """As the balances take it, and as it is reported."""
        inflow = self._figure(part, "inflow", None, self._given(part, "inflow"))
        if part.carry is None:
            return inflow, inflow
        state = self._s.part(part.name).state(str(Reading(part.name, "inflow")), initial=part.last_inflow)
        carry = self._figure(part, "carry", None, self._given(part, "carry"))
        # The balances take this sum, not the state, so that each is known before the stage is solved.
        self._s.require(state.after == inflow + carry * state.before)
        return inflow + carry * state.before, state.after

    def _follow_indices(self, wetness: Wetness) -> dict[str, tuple[Any, Any]]:
        """The same for each gauge, by name. Traces hold no state before, so reports read a copy of each index."""
        step, states, copies = wetness.steps[self.t], [], []
        for name, initial in zip(wetness.names, wetness.initial.tolist()):
            s = self._s.part(name)
            states.append(state := s.state(str(index_reading(name)), initial=initial))
            copies.append(s.control(str(Reading(name, "index_before"))))
            s.require(copies[-1] == state.before)
            self.readings[index_reading(name)] = state.after
        nodes, befores, found = {node.name: node for node in self.spec.nodes}, [state.before for state in states], {}
        for name, base, loads in zip(wetness.gauges, step.base.tolist(), step.loads):
            usual = self._own_inflow(nodes[name])[0]
            found[name] = usual * (base + _weighted(loads, befores)), usual * (base + _weighted(loads, copies))
        flows = [flow for flow, _ in found.values()]
        for state, kept, weights in zip(states, step.kept.tolist(), step.weights):
            self._s.require(state.after == kept * state.before + _weighted(weights, flows))
        return found

    def _take_inflow(self, part: Any, inflow: Any, reported: Any) -> None:
        self._read(part, "inflow", None, reported)
        if part.kind == "store":
            self._balances[part.name, None].append(self.total * inflow)
        if part.kind != "store":
            for block in self.hours:
                self._pour(part.name, block, inflow)

    def _convey(self, route: Route, wait: int) -> None:
        part, what, left = route.part, "spill" if route.is_spill else "flow", []
        now, *later = arrivals(self.spec, self.t, route.delay)
        for block, hours in self.hours.items():
            if route.is_needless:
                flow = 0.0
            elif route.is_spill:
                flow = self._control(part, what, block, gain=-part.spill_cost * hours * HM3)
            else:
                flow = self._run_waterway(part, block)
            self._pour(route.source, block, -self._read(part, what, block, flow))
            self._pour(route.to, block, now * flow)
            left.append(hours * HM3 * flow)
        initial = [*under_way(self.spec, route), *[0.0] * wait]
        names = [str(under_way_reading(route, k)) for k in range(wait)]
        states = [self._s.part(name).state(name, 0, None, amount) for name, amount in zip(names, initial)]
        for k, state in enumerate(states):
            waiting = states[k + 1].before if k + 1 < wait else 0.0
            self._s.require(state.after == waiting + (later[k] if k < len(later) else 0.0) * sum(left))
            self.readings[under_way_reading(route, k)] = state.after
        if states:
            for block in self.hours:
                self._pour(route.to, block, states[0].before / (self.total * HM3))

    def _run_waterway(self, way: Any, block: str) -> Any:
        online = self._given(way, "available", block)
        flow = self._control(way, "flow", block, None if way.max_flow is None else way.max_flow * online)
        if way.power is not None:
            self._inject(way, block, way.best_yield * flow)
        if way.curve:
            rises = [(more - less, high - low) for (less, low), (more, high) in pairwise([[0.0, 0.0], *way.curve])]
            parts = [self._control(way, f"segment_{k}", block, width * online) for k, (width, _) in enumerate(rises, 1)]
            self._s.require(flow == sum(parts))
            self._inject(way, block, sum(rise / width * part for (width, rise), part in zip(rises, parts)))
        if way.min_flow is not None:
            short = self._control(way, "shortfall", block, gain=-way.shortfall_penalty * self.hours[block] * HM3)
            self._s.require(flow + self._read(way, "shortfall", block, short) >= self._given(way, "min_flow", block))
        return flow

    def _run_store(self, store: Any) -> None:
        balance, charged = self._balances[store.name, None], []
        balance.append(-self._read(store, "spill", None, self._control(store, "spill", None, gain=-store.spill_cost)))
        for block, hours in self.hours.items():
            online = self._given(store, "available", block)
            power = self._control(store, "output", block, self._given(store, "max_output", block) * online)
            balance.append(-hours * power)
            if store.max_input is not None:
                taken = self._control(store, "input", block, self._given(store, "max_input", block) * online)
                charged.append(hours * store.efficiency * self._read(store, "input", block, taken))
                power = power - taken
            self._inject(store, block, power)
        if charged:
            cycles = max(1.0, self.total / 24) if store.cycles is None else self._given(store, "cycles")
            self._s.require(sum(charged) <= cycles * self._given(store, "capacity"))
            balance += charged

    def _generate(self, unit: Any, block: str) -> None:
        most = self._given(unit, "capacity", block) * self._given(unit, "available", block)
        least, cost = np.minimum(most, self._given(unit, "min_output", block)), self._given(unit, "cost", block)
        self._must_run[unit.bus, block] = self._must_run[unit.bus, block] + least
        self._inject(unit, block, self._control(unit, "power", block, most, -cost * self.hours[block], least))

    def _transmit(self, line: Any, block: str) -> None:
        online, gain = self._given(line, "available", block), -self._given(line, "cost", block) * self.hours[block]
        for what, field, start, end in (
            ("sent", "capacity", line.source, line.to),
            ("sent_back", "capacity" if line.back is None else "back", line.to, line.source),
        ):
            most = self._given(line, field, block) * online
            sent = self._read(line, what, block, self._control(line, what, block, most, gain))
            self._read(line, f"{what}_limit", block, self._figure(line, f"{what}_limit", block, most))
            self._balances[start, block].append(-sent)
            self._balances[end, block].append((1 - line.loss) * sent)

    def _trade(self, market: Any, block: str) -> None:
        price, net = self._given(market, "price", block), []
        self._read(market, "price", block, self._figure(market, "price", block, price))
        for side, sign in (("sell", 1.0), ("buy", -1.0)):
            limit = getattr(market, side)
            for k, (most, multiple) in enumerate(
                limit if isinstance(limit, list) else ([[limit, 1.0]] if limit else []), 1
            ):
                gain = sign * (price + (multiple - 1) * np.abs(price)) * self.hours[block]
                net.append(-sign * self._control(market, f"{side}_{k}", block, most, gain))
        self._inject(market, block, sum(net))

    def _serve(self, bus: Any, block: str) -> None:
        demand, hours, given = self._given(bus, "demand", block), self.hours[block], bus.unserved_cost
        steps = [] if given is None else given if isinstance(given, list) else [[1.0, given]]
        whole = math.fsum(width for width, _ in steps)
        unserved = sum(
            self._control(bus, f"unserved_{k}", block, width / whole * np.maximum(demand, 0.0), -cost * hours)
            for k, (width, cost) in enumerate(steps, 1)
        )
        surplus = self._dump(bus, block, demand)
        self._balances[bus.name, block] += [
            -self._read(bus, "demand", block, self._figure(bus, "demand", block, demand)),
            self._read(bus, "unserved", block, unserved),
            -self._read(bus, "surplus", block, surplus),
        ]

    def _dump(self, bus: Any, block: str, demand: Any) -> Any:
        hours, costs = self.hours[block], self._surplus_costs
        if bus.surplus_cost is not None:
            return self._control(bus, "surplus", block, gain=-bus.surplus_cost * hours)
        surplus = self._control(bus, "surplus", block, gain=-costs.chosen * hours)
        forced = np.maximum(self._must_run[bus.name, block] - demand, 0.0)
        if costs.forced < costs.chosen and forced.any():
            return surplus + self._control(bus, "forced_surplus", block, forced, -costs.forced * hours)
        return surplus

    def _balance(self) -> None:
        buses = {bus.name for bus in self.spec.buses}
        for (name, block), terms in self._balances.items():
            row = None if name in self._junctions else str(Reading(name, "balance", block))
            self._s.require(sum(terms) == 0, row)
            if row and block is not None and name in buses:
                self.readings[Reading(name, "price", block)] = Dual(row, -1 / (self.hours[block] or math.nan))
            elif row:
                self.readings[Reading(name, "water_value")] = Dual(row, -1.0)


def under_way_reading(route: Route, k: int) -> Reading:
    """The hm3 that will arrive `k` stages after the next."""
    return Reading(route.part.name, f"{'spill_' if route.is_spill else ''}under_way_{k + 1}")


def index_reading(name: str) -> Reading:
    """An index of wetness, as a stage leaves it."""
    return Reading(name, "index")


def _weighted(weights: Floats, terms: Sequence[Any]) -> Any:
    return sum(weight * term for weight, term in zip(weights.tolist(), terms) if weight)
