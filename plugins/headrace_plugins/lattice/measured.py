"""A lattice model run on measured figures, which need not lie on the lattice.

The policy decides on the water in hand rounded down. The true figures then go through the true dynamics, so the
remainder is kept, and each release is one that the exact water allows. A remainder that a full store cannot keep goes
through its turbine, if that can run at any flow and has room.
"""

import copy
import math
from abc import abstractmethod
from typing import Any, NamedTuple

import numpy as np

from headrace.base.arrays import Arrays, Floats, Ints
from headrace.base.errors import InputError
from headrace.capabilities import History, StageProgram
from headrace.core.model import Model
from headrace_plugins.lattice.physics.steps import TOLERANCE, steps_within
from headrace_plugins.lattice.physics.store import MachineSettings, Store, Terms, at_stage, settle
from headrace_plugins.lattice.physics.tabulation import Outcomes
from headrace_plugins.lattice.sddp.model import ConvexLattice
from headrace_plugins.lattice.sddp.relaxation import Curve, Relaxation

TIE = 1e-12  # of a gain: a smaller rise is no reason to overrule the policy
TANGENTS = 200  # pieces of the outer approximation to a final penalty


def _remainder(volumes: Floats, step: float) -> Floats:
    """What lies above the lattice; 0 for what only binary rounding puts there."""
    over = volumes - step * steps_within(volumes, step)
    return np.where(over > TOLERANCE * step, over, 0.0)


def _distances(measured: Floats, listed: Floats) -> Floats:
    """(cases, outcomes), in variances of the outcomes. The total counts beside each entry, so it usually decides."""
    measured, listed = (np.column_stack([figures, figures.sum(axis=1)]) for figures in (measured, listed))
    squares = np.array([((row - listed) ** 2).sum(axis=1) for row in measured])
    return np.where(squares > 1e-20 * (listed**2).sum(axis=1), squares, 0.0) / (listed.var(axis=0).sum() or 1.0)


class _Choice(NamedTuple):
    """One node's situation in each case, in the user's units."""

    node: Store
    terms: Terms
    settings: MachineSettings
    step: float
    realisation_of: Ints
    volumes: Floats
    available: Floats  # above the minimum, after the withdrawal

    def nearest(self, wanted: Floats, improve: bool) -> tuple[Ints, Floats]:
        """The best setting for the largest net release up to `wanted`, and what goes through the gate."""
        flows, slack, terms = self.settings.net * self.step, TOLERANCE * self.step, self.terms
        wanted = np.maximum(np.minimum(wanted, self.available), flows[0])
        stop = np.searchsorted(flows, wanted + slack, side="right")
        if not (improve or terms.gate or flows[0]):  # each flow has one setting
            return stop - 1, 0 * wanted
        net = np.minimum(np.maximum(wanted, flows[stop - 1]), flows[stop - 1] + terms.gate)
        chosen, overflow = np.searchsorted(flows, net - terms.gate - slack), self.available - terms.capacity
        # Water that overflows anyway may as well go through the turbine, unless that changes what arrives below.
        full = (improve and self.node.passes_spill) & (overflow > net + slack)
        for case in np.flatnonzero((stop - chosen > 1) | full):
            end = self.node.minimum + min(self.available[case] - net[case], terms.capacity)
            factor, realisation = self.node.half_head([self.volumes[case], end]).sum(), self.realisation_of[case]
            gains = (
                self.settings.revenue[realisation] * factor
                - self.settings.costs[realisation]
                + terms.spill_cost * flows
            )
            chosen[case] += np.argmax(gains[chosen[case] : stop[case]])
            if full[case]:
                best = np.argmax(gains[: np.searchsorted(flows, overflow[case] + slack, side="right")])
                chosen[case] = best if gains[best] - gains[chosen[case]] > TIE * abs(gains[best]) else chosen[case]
        return chosen, np.where(full, 0.0, net - flows[chosen])


class OperableLattice(ConvexLattice):
    """Observations are `inflow`, by node, and `market`."""

    @abstractmethod
    def _gain_at(self, t: int, i: int, market: Floats, turbined: Floats) -> tuple[Floats, Floats] | None:
        """The revenue and costs of a row or a column of any flows, by market; None if the turbine has fixed steps."""

    def _unmet_demand(self, observed: Arrays, controls: Ints | None) -> Floats:
        """For each case: how much more is wanted from the nodes whose spill leaves the river."""
        return np.zeros(len(observed["market"]))

    @abstractmethod
    def _market_columns(self, market: Floats) -> Arrays:
        """How the market shows in a trace."""

    def _output_columns(self, t: int, step: Arrays, factors: Floats, earned: Floats) -> Arrays:
        """What else a trace shows, given the head factors and the gain of the machines alone."""
        return {}

    def distances(self, t: int, observed: Arrays) -> Floats:
        listed = self._outcomes[t]
        by_market = observed.get("market_weight", np.ones(1))[:, None] * _distances(observed["market"], listed.market)
        return _distances(observed["inflow"], self._in_volumes(listed.inflow)) + by_market

    def _with_outcomes(self, t: int, inflow: Ints, market: Floats) -> "OperableLattice":
        twin = copy.copy(self)
        twin._outcomes, twin._stages = list(self._outcomes), {}
        twin._outcomes[t], twin._probabilities = Outcomes(inflow, market), list(self._probabilities)
        twin._probabilities[t] = np.full(len(inflow), 1 / len(inflow))
        return twin

    def observing(self, t: int, volumes: Floats, observed: Arrays) -> tuple[Model, Ints]:
        above = volumes - self.volumes(np.zeros(len(self._nodes)))
        stocks = np.clip(steps_within(above, self._step), 0, self._points - 1)
        rounding = self._step * self._withdrawals[t] - Terms.of(self._nodes, t).withdrawal
        exact = above + observed["inflow"] + rounding
        for i, node in enumerate(self._nodes):  # what a node has no room to keep is sure to arrive below
            is_weir = node.passes_spill and at_stage(node.capacity, t) == node.minimum
            if is_weir and node.downstream >= 0 and not at_stage(node.withdrawal, t):
                exact[:, node.downstream] += _remainder(exact[:, i], self._step)
        water = np.maximum(steps_within(exact, self._step), stocks)
        return self._with_outcomes(t, water - stocks, observed["market"]), stocks

    def operate(self, t: int, volumes: Floats, observed: Arrays, controls: Ints | None) -> Arrays:
        terms, observed = Terms.of(self._nodes, t), observed | {"volumes": volumes}
        if controls is None:
            return self._run(t, observed, None, terms._replace(gate=0 * terms.gate), improve=True)[0]
        step, drained = self._run(t, observed, controls, terms, improve=True)
        if drained.any():  # the exact water does not allow what the lattice's did
            unpumped = np.where(drained[:, None], np.maximum(controls, self._stage(t).nodes["shift"]), controls)
            step, _ = self._run(t, observed, unpumped, terms, improve=True)
        return step

    def trace(self, t: int, stocks: Ints, outcomes: Ints, controls: Ints) -> Arrays:
        seen = self._outcomes[t]
        observed: Arrays = {"inflow": seen.inflow[outcomes] * self._step, "market": seen.market[outcomes]}
        on_lattice = self._terms(t)
        moved = {name: getattr(on_lattice, name) * self._step for name in ("capacity", "gate", "withdrawal")}
        terms = Terms.of(self._nodes, t)._replace(**moved)
        return self._run(t, observed | {"volumes": self.volumes(stocks)}, controls, terms, improve=False)[0]

    def _run(self, t: int, observed: Arrays, controls: Ints | None, terms: Terms, improve: bool) -> tuple[Arrays, Any]:
        """The step, and whether in each case a pump takes water that is not there."""
        volumes, slack, drained = observed["volumes"], TOLERANCE * self._step, np.zeros(len(observed["inflow"]), bool)
        upstream, turbined, pumped, spilled, withdrawn, after, gain, factors, earned = np.zeros((9, *volumes.shape))
        markets, realisation_of = np.unique(observed["market"], axis=0, return_inverse=True)
        realisation_of, unmet = realisation_of.ravel(), self._unmet_demand(observed, controls)
        for i, node in enumerate(self._nodes):
            settings, node_terms = self._settings(t, i, markets), terms.at(i)
            water = volumes[:, i] - node.minimum + observed["inflow"][:, i] + upstream[:, i]
            available, shift = water - node_terms.withdrawn(water), settings.pumped[0]
            if controls is None:  # run-of-river: pass on whatever would lift the store above where it started
                wanted = np.maximum(0.0, available + node.minimum - node.initial)
            else:
                wanted = (controls[:, i] - shift) * self._step
            choice = _Choice(node, node_terms, settings, self._step, realisation_of, volumes[:, i], available)
            chosen, opened = choice.nearest(wanted, improve)
            drained |= available < -shift * self._step - slack
            turbined[:, i], pumped[:, i] = settings.turbined[chosen] * self._step, settings.pumped[chosen] * self._step
            balance = settle(node_terms, water, turbined[:, i] - pumped[:, i], opened, slack)
            after[:, i] = np.minimum(node.minimum + balance.stock, at_stage(node.capacity, t))
            factors[:, i] = node.half_head(volumes[:, i]) + node.half_head(after[:, i]) if node.heads else 1.0
            earned[:, i] = (
                settings.revenue[realisation_of, chosen] * factors[:, i] - settings.costs[realisation_of, chosen]
            )
            room = np.where(pumped[:, i] + opened > 0, 0.0, settings.turbined.max() * self._step - turbined[:, i])
            extra = np.minimum(
                _remainder(balance.spilled, self._step), room if node.passes_spill else room.clip(0, unmet)
            )
            if (
                improve
                and extra.any()
                and (fuller := self._gain_at(t, i, observed["market"], (turbined[:, i] + extra)[:, None]))
            ):
                instead = fuller[0][:, 0] * factors[:, i] - fuller[1][:, 0]
                extra *= instead + node_terms.spill_cost * extra >= earned[:, i]
                turbined[:, i], earned[:, i] = turbined[:, i] + extra, np.where(extra > 0, instead, earned[:, i])
                balance = settle(node_terms, water, turbined[:, i] - pumped[:, i], opened, slack)
                unmet = (unmet - extra).clip(0)
            spilled[:, i], withdrawn[:, i] = balance.spilled, balance.withdrawn
            gain[:, i] = earned[:, i] - balance.costs
            if node.downstream >= 0:
                upstream[:, node.downstream] += balance.outflow if node.passes_spill else turbined[:, i]
        step = {
            "volume_start": volumes,
            "inflow": observed["inflow"],
            "upstream": upstream,
            "turbined": turbined,
            "spilled": spilled,
            "volume_end": after,
            **self._market_columns(observed["market"]),
            "gain": gain,
            **({"pumped": pumped} if "pumps" in self.outlook.features else {}),
            **({"withdrawn": withdrawn} if "withdrawals" in self.outlook.features else {}),
        }
        return step | self._output_columns(t, step, factors, earned), drained

    def exact_program(self, t: int, observed: Arrays) -> StageProgram:
        inflow = observed["inflow"] / self._step
        twin = self._with_outcomes(t, np.ceil(inflow).astype(np.int64), observed["market"])
        room = np.array([(np.max(node.capacity) - node.minimum) / self._step for node in self._nodes])
        discount = self._final_discount(t)
        finals = [self._outer_final(i, top, discount) for i, top in enumerate(room)] if discount else None
        stage, terms = twin._build(t, outer=self._outer_settings), Terms.of(self._nodes, t, self._step)
        return Relaxation(stage, terms, np.flatnonzero(room > 0), inflow, finals, False, {}).program()[0]

    def _outer_settings(self, t: int, i: int, market: Floats) -> MachineSettings:
        """The discharges' gains, lifted by the most that a flow between two of them can earn above their chord."""
        settings, discharges = self._settings(t, i, market), self._in_volumes(self._discharges(t, i))
        at_discharges, midway = (
            self._gain_at(t, i, market, flows[None]) for flows in (discharges, (discharges[1:] + discharges[:-1]) / 2)
        )
        if at_discharges is None or midway is None:
            return settings
        revenue, costs = (2 * middle - ends[:, 1:] - ends[:, :-1] for middle, ends in zip(midway, at_discharges))
        best_head = max((head for _, head in self._nodes[i].heads), default=1.0)
        lift = (best_head * revenue.clip(0) - costs).max(axis=1, initial=0.0, keepdims=True)
        return settings._replace(costs=settings.costs - lift)

    def _outer_final(self, i: int, top: float, discount: float) -> Curve:
        """Chords of the final gain, lifted by the most that a chord can fall short."""
        node = self._nodes[i]
        stocks = np.linspace(0.0, top, TANGENTS + 1)
        lift = node.final_penalty * math.pow(top * self._step / TANGENTS / 2, 2)
        return stocks, discount * (node.final_gain(node.minimum + self._step * stocks) + lift)

    def history(self) -> History:
        raise InputError(f"{self.name} has no flow records to replay. A backtest needs a valley built from `inflows`.")
