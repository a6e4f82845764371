"""The `Model` of a forest of stores: its stages' tables, and the step that every simulation takes."""

from abc import abstractmethod
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from headrace.base.arrays import Floats, Ints
from headrace.base.errors import InputError
from headrace.core.model import Model, Signals, Unit
from headrace.core.outlook import Outlook
from headrace_plugins.lattice.physics.stage import Stage, advance
from headrace_plugins.lattice.physics.steps import lattice_withdrawals, steps_within
from headrace_plugins.lattice.physics.store import MachineSettings, Store, Terms
from headrace_plugins.lattice.physics.tabulation import Outcomes, StageInputs, build_stage, node_table

PLANT_FEATURES = frozenset({"heads", "pumps", "withdrawals"})  # those that kernels need `Plants` for


class LatticeDynamics(Model):
    """Nodes come upstream first. A control is a net release in lattice steps, plus the most that can be pumped."""

    def __init__(
        self, nodes: Sequence[Store], volume_step: float, outcomes: Sequence[Outcomes], outlook: Outlook
    ) -> None:
        self.outlook = outlook
        self._probabilities = [outlook.probabilities(t) for t in range(len(outcomes))]
        self._nodes, self._step, self._outcomes = nodes, volume_step, list(outcomes)
        self._points = steps_within([np.max(node.capacity) - node.minimum for node in nodes], volume_step) + 1
        self._table = node_table(nodes, self._points)
        self._withdrawals = lattice_withdrawals(nodes, volume_step, len(outcomes))
        self._stages: dict[int, Stage] = {}
        self.horizon = len(outcomes)
        start = np.rint([(node.initial - node.minimum) / volume_step for node in nodes]).astype(np.int64)
        self.initial = np.minimum(start, self._points - 1)
        self.units = [
            Unit(node.name, node.minimum, volume_step, int(points), node.downstream if node.downstream >= 0 else None)
            for node, points in zip(nodes, self._points)
        ]

    @abstractmethod
    def _discharges(self, t: int, i: int) -> Ints:
        """What node `i` can turbine, in lattice steps, rising from 0."""

    @abstractmethod
    def _settings(self, t: int, i: int, market: Floats) -> MachineSettings:
        """For each row of `market`, in the order of their net flows."""

    def __getstate__(self) -> dict[str, Any]:
        return {**self.__dict__, "_stages": {}}

    def _in_volumes(self, steps: Ints) -> Floats:
        return np.asarray(steps * self._step, float)

    def _terms(self, t: int) -> Terms:
        """On the lattice, in its steps."""
        terms = Terms.of(self._nodes, t, self._step)
        capacity, gate = (steps_within(limit, 1.0).astype(float) for limit in (terms.capacity, terms.gate))
        return terms._replace(capacity=capacity, gate=gate, withdrawal=self._withdrawals[t])

    def _build(
        self, t: int, factors: Floats | None = None, outer: Callable[..., MachineSettings] | None = None
    ) -> Stage:
        """With the true heads, or those head factors that are not 0. `outer` settings allow for any volume and flow."""
        markets, realisation_of = np.unique(self._outcomes[t].market, axis=0, return_inverse=True)
        settings = [(outer or self._settings)(t, i, markets) for i in range(len(self._nodes))]
        heads = list(self._half_heads)
        if factors is not None:
            for i in np.flatnonzero(factors):
                heads[i] = np.full(self._points[i], np.asarray(factors)[i] / 2)
        if outer:  # only the range of the heads reaches a relaxation
            heads = [np.array([head for _, head in node.heads] or [1.0]) / 2 for node in self._nodes]
        inputs = StageInputs(self._terms(t), settings, heads, self._outcomes[t].inflow, realisation_of.ravel())
        return build_stage(self._table.copy(), inputs, bool(self.outlook.features & PLANT_FEATURES))

    @cached_property
    def _half_heads(self) -> list[Floats]:
        return [node.half_head(node.minimum + self._step * np.arange(n)) for node, n in zip(self._nodes, self._points)]

    def _stage(self, t: int) -> Stage:
        if t not in self._stages:
            self._stages[t] = self._build(t)
        return self._stages[t]

    def _batch(self, t: int, stocks: Ints, outcomes: Ints) -> tuple[Stage, Ints, Ints]:
        """Kernels check no index, so their arguments are checked here."""
        stocks, outcomes = np.require(stocks, np.int64, ("C", "W")), np.require(outcomes, np.int64, ("C", "W"))
        if (
            stocks.shape != (len(outcomes), len(self._nodes))
            or (stocks.view(np.uint64) >= self._points.view(np.uint64)).any()
        ):
            raise ValueError("stocks must be (scenarios, units), each from 0 to its unit's points - 1")
        if ((outcomes < 0) | (outcomes >= len(self.probabilities(t)))).any():
            raise ValueError(f"stage {t} has outcomes 0 to {len(self.probabilities(t)) - 1}")
        return self._stage(t), stocks, outcomes

    def probabilities(self, t: int) -> Floats:
        return self._probabilities[t]

    def _mean_inflows(self) -> Floats:
        """(stages, nodes), in the user's units."""
        return (
            np.array([chances @ stage.inflow for chances, stage in zip(self._probabilities, self._outcomes)])
            * self._step
        )

    def signals(self, t: int) -> Signals:
        outcomes = self._outcomes[t]
        return Signals(np.asarray(outcomes.inflow.sum(axis=1) * self._step, float), outcomes.market.mean(axis=1))

    def unit_inflows(self, t: int) -> dict[str, Floats]:
        inflows = self._in_volumes(self._outcomes[t].inflow)
        return {self.units[i].name: inflows[:, i] for i in self.listing() if i != self.grid}

    def step(self, t: int, stocks: Ints, outcomes: Ints, controls: Ints) -> tuple[Ints, Floats]:
        stage, stocks, outcomes = self._batch(t, stocks, outcomes)
        if np.asarray(controls).dtype.kind == "f" and (parts := np.modf(controls)[0] != 0).any():
            raise InputError(
                f"The policy gave the control {controls[parts][0]:g} at stage {t + 1}. A control of {self.name} counts "
                "whole steps of its lattice: round it in the policy, or give a smaller volume_step."
            )
        after = np.empty_like(stocks)
        gains = np.empty(len(stocks))
        releases = np.require(controls, np.int64, ("C", "W"))
        if releases.shape != stocks.shape or not advance(stage, stocks, outcomes, releases, after, gains):
            raise ValueError(f"a release at stage {t} is not a discharge, or exceeds the water in hand")
        return after, gains

    def what_counts(self, t: int, stocks: Ints, outcomes: Ints) -> Ints | None:
        """Without heads, a step depends only on the market and on each node's stock plus its inflow."""
        stage = self._stage(t)
        if stage.nodes["has_head"].any():
            return None
        return np.column_stack([stage.realisation_of[outcomes], stocks + stage.inflow[outcomes]])

    def exact_final_gain(self, volumes: Floats) -> Floats:
        return np.asarray(sum(node.final_gain(volume) for node, volume in zip(self._nodes, volumes.T)))

    def final_gain(self, stocks: Ints) -> Floats:
        return self.exact_final_gain(self.volumes(stocks))

    def _finals(self) -> list[Floats]:
        return [node.final_gain(node.minimum + self._step * np.arange(n)) for node, n in zip(self._nodes, self._points)]
