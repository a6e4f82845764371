"""A network run on measured figures, which need not lie on the lattice.

The policy decides on the water in hand rounded down. The true figures then go through the true dynamics, so the
remainder is kept, and each release is a level that the exact water allows.
"""

import copy
import math
from abc import abstractmethod
from typing import Any, ClassVar

import numpy as np

from headrace.base.arrays import Arrays, Floats, Ints
from headrace.base.errors import InputError
from headrace.capabilities import History, StageProgram
from headrace.core.interfaces import Model
from headrace_plugins.models.files.lattice import TOLERANCE, steps_within
from headrace_plugins.models.files.limits import MAX_STEPS
from headrace_plugins.models.files.measured import by_name
from headrace_plugins.models.files.text import snapped
from headrace_plugins.models.network import program
from headrace_plugins.models.network.layout import Outcomes, at_stage
from headrace_plugins.models.network.model import NetworkModel

SURCHARGE = 1.25  # a reading in a flood may pass the capacity; one far beyond it is a slip
TANGENTS = 200  # pieces of the outer approximation to a final penalty


class OperableNetwork(NetworkModel):
    """Observations are `inflow`, by node, and `market`."""

    _market_name: ClassVar[str]

    @abstractmethod
    def _market(self, t: int, figure: Any, problems: list[str]) -> Floats:
        """One row of the market from what the user gave, which may be None."""

    @abstractmethod
    def _market_columns(self, market: Floats) -> Arrays:
        """How the market shows in a trace."""

    def _capacities(self, t: int) -> Floats:
        return np.array([at_stage(node.capacity, t) for node in self._nodes], float)

    def _fed(self) -> list[int]:
        """The nodes that have an inflow, in the user's order."""
        return self.listing()

    def observation(self, t: int, figures: dict[str, Any]) -> Arrays:
        known = ("volumes", "inflows", self._market_name)
        problems = [f"{key} is not known to this model; give {', '.join(known)}" for key in figures if key not in known]
        fed = self._fed()
        names, nodes = [self._nodes[i].name for i in fed], [self._nodes[i] for i in fed]
        volumes, inflow = self.volumes(np.zeros(len(self._nodes))), np.zeros(len(self._nodes))
        fixed = [node.minimum if np.max(node.capacity) == node.minimum else None for node in nodes]
        volumes[fed] = by_name("volumes", figures.get("volumes"), names, fixed, problems)
        inflow[fed] = by_name("inflows", figures.get("inflows"), names, [None] * len(fed), problems)
        for node, volume, flow in zip(nodes, volumes[fed], inflow[fed]):
            top = SURCHARGE * np.max(node.capacity)
            if snapped(volume, node.minimum, top) < node.minimum or volume > top:
                problems.append(f"volumes: {node.name} has {volume:g}; give a volume from {node.minimum:g} to {top:g}")
            if flow < 0 or flow > MAX_STEPS * self._step:
                problems.append(f"inflows: {node.name} has {flow:g}; give 0 to {MAX_STEPS * self._step:g}")
        market = self._market(t, figures.get(self._market_name), problems)
        if problems:
            raise InputError("\n".join(problems))
        return {"volumes": volumes[None], "inflow": inflow[None], "market": market[None]}

    def _with_outcomes(self, t: int, inflow: Ints, market: Floats) -> "OperableNetwork":
        twin = copy.copy(self)
        twin._outcomes, twin._stages = list(self._outcomes), {}
        twin._outcomes[t] = Outcomes(np.full(len(inflow), 1 / len(inflow)), inflow, market)
        return twin

    def observing(self, t: int, volumes: Floats, observed: Arrays) -> tuple[Model, Ints]:
        above = volumes - self.volumes(np.zeros(len(self._nodes)))
        stocks = np.clip(steps_within(above, self._step), 0, self._points - 1)
        water = np.maximum(steps_within(above + observed["inflow"], self._step), stocks)
        return self._with_outcomes(t, water - stocks, observed["market"]), stocks

    def operate(self, t: int, volumes: Floats, observed: Arrays, controls: Ints | None) -> Arrays:
        return self._run(t, volumes, observed, controls, self._capacities(t), improve=True)

    def trace(self, t: int, stocks: Ints, outcomes: Ints, controls: Ints) -> Arrays:
        seen = self._outcomes[t]
        observed: Arrays = {"inflow": seen.inflow[outcomes] * self._step, "market": seen.market[outcomes]}
        capacity = self.volumes(self._stage(t).nodes["capacity"])
        return self._run(t, self.volumes(stocks), observed, controls, capacity, improve=False)

    def _run(
        self, t: int, volumes: Floats, observed: Arrays, controls: Ints | None, capacity: Floats, improve: bool
    ) -> Arrays:
        upstream, turbined, spilled, after, gain = np.zeros((5, *volumes.shape))
        markets, shape_of = np.unique(observed["market"], axis=0, return_inverse=True)
        shape_of, slack = shape_of.ravel(), TOLERANCE * self._step
        for i, node in enumerate(self._nodes):
            levels = self._levels(t, i)
            flows, gains = levels * self._step, self._level_gains(t, i, levels, markets)
            arriving = observed["inflow"][:, i] + upstream[:, i]
            water = volumes[:, i] + arriving
            # Run-of-river: pass on whatever would lift the store above where it started.
            wanted = water - node.initial if controls is None else controls[:, i] * self._step
            wanted = np.clip(wanted, 0.0, np.maximum(0.0, water - node.minimum))
            level = np.searchsorted(flows, wanted + slack, side="right") - 1
            if improve:  # water that overflows anyway may as well go through the turbine
                for case in np.flatnonzero(water - capacity[i] > flows[level]):
                    fitting = flows[: np.searchsorted(flows, water[case] - capacity[i] + slack, side="right")]
                    level[case] = np.argmax(gains[shape_of[case], : len(fitting)] + node.spill_cost * fitting)
            turbined[:, i] = flows[level]
            overflow = water - turbined[:, i] - capacity[i]
            spilled[:, i] = np.where(overflow > slack, overflow, 0.0)
            after[:, i] = np.clip(water - turbined[:, i], node.minimum, capacity[i])
            outflow = turbined[:, i] + spilled[:, i]
            gain[:, i] = (
                gains[shape_of, level]
                - node.spill_cost * spilled[:, i]
                - node.shortfall_penalty * np.maximum(0.0, at_stage(node.min_release, t) - outflow)
                - node.guide_penalty * np.maximum(0.0, at_stage(node.guide, t) - after[:, i])
            )
            if node.downstream >= 0:
                upstream[:, node.downstream] += outflow if node.passes_spill else turbined[:, i]
        return {
            "volume_start": volumes,
            "inflow": observed["inflow"],
            "upstream": upstream,
            "turbined": turbined,
            "spilled": spilled,
            "volume_end": after,
            **self._market_columns(observed["market"]),
            "gain": gain,
        }

    def exact_program(self, t: int, observed: Arrays) -> StageProgram:
        inflow = observed["inflow"] / self._step
        stage = self._with_outcomes(t, np.ceil(inflow).astype(np.int64), observed["market"])._stage(t)
        room = np.array([(np.max(node.capacity) - node.minimum) / self._step for node in self._nodes])
        finals = [self._outer_final(i, top) for i, top in enumerate(room)] if t == self.horizon - 1 else None
        capacity = (self._capacities(t) - self.volumes(np.zeros(len(room)))) / self._step
        return program.stage_program(stage, np.flatnonzero(room > 0), capacity, inflow, finals, whole=False)

    def _outer_final(self, i: int, top: float) -> program.Curve:
        """Chords of the final gain, lifted by the most that a chord can fall short."""
        node = self._nodes[i]
        stocks = np.linspace(0.0, top, TANGENTS + 1)
        lift = node.final_penalty * math.pow(top * self._step / TANGENTS / 2, 2)
        return stocks, node.final_gain(node.minimum + self._step * stocks) + lift

    def history(self) -> History:
        raise InputError(f"{self.name} has no flow records to replay. A backtest needs a valley built from `inflows`.")
