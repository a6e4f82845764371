"""Every solver capability, for any forest of stores. A model adds its files and the gain of a release."""

from abc import abstractmethod
from collections.abc import Sequence
from typing import Any

import numpy as np

from headrace.base.arrays import Floats, Ints
from headrace.capabilities import CutDecision, Cuts, Decomposition, StageProgram, TableCost
from headrace.core.information import InformationTable
from headrace.core.interfaces import Model, Signals, Unit
from headrace.workers import Workers
from headrace_plugins.models.files.lattice import steps_within
from headrace_plugins.models.network import cut_search, elimination, program, sweep_plan, table_search, tree_pass
from headrace_plugins.models.network.decomposition import NetworkDecomposition
from headrace_plugins.models.network.layout import Node, Outcomes, build_stage, node_table
from headrace_plugins.models.network.memory import Scratch, new_table
from headrace_plugins.models.network.stage import Stage, advance


class NetworkModel(Model):
    """Nodes come upstream first. A control is a release, in lattice steps."""

    def __init__(self, nodes: Sequence[Node], volume_step: float, outcomes: Sequence[Outcomes]) -> None:
        self._nodes, self._step, self._outcomes = nodes, volume_step, list(outcomes)
        self._points = steps_within([np.max(node.capacity) - node.minimum for node in nodes], volume_step) + 1
        self._stages: dict[int, Stage] = {}
        self._scratch = Scratch()
        self.horizon = len(outcomes)
        start = np.rint([(node.initial - node.minimum) / volume_step for node in nodes]).astype(np.int64)
        self.initial = np.minimum(start, self._points - 1)
        self.units = [
            Unit(node.name, node.minimum, volume_step, int(points), node.downstream if node.downstream >= 0 else None)
            for node, points in zip(nodes, self._points)
        ]

    @abstractmethod
    def _levels(self, t: int, i: int) -> Ints:
        """Node `i`'s releases, in lattice steps, rising from 0."""

    @abstractmethod
    def _level_gains(self, t: int, i: int, levels: Ints, market: Floats) -> Floats:
        """Their gains, for each row of `market`."""

    @abstractmethod
    def _own_worth(self, t: int) -> Floats:
        """A guess at what each node alone earns from one more step of water."""

    def __getstate__(self) -> dict[str, Any]:
        return {**self.__dict__, "_stages": {}}

    def _stage(self, t: int) -> Stage:
        if t not in self._stages:
            markets, shape_of = np.unique(self._outcomes[t].market, axis=0, return_inverse=True)
            levels = [self._levels(t, i) for i in range(len(self._nodes))]
            gains = [self._level_gains(t, i, own, markets) for i, own in enumerate(levels)]
            table = node_table(self._nodes, self._step, self._points, t)
            self._stages[t] = build_stage(table, levels, gains, self._outcomes[t].inflow, shape_of.ravel())
        return self._stages[t]

    def _batch(self, t: int, stocks: Ints, outcomes: Ints) -> tuple[Stage, Ints, Ints]:
        """Kernels check no index, so their arguments are checked here."""
        stocks, outcomes = np.array(stocks, np.int64, order="C"), np.array(outcomes, np.int64)
        if stocks.shape != (len(outcomes), len(self._nodes)) or ((stocks < 0) | (stocks >= self._points)).any():
            raise ValueError("stocks must be (scenarios, units), each from 0 to its unit's points - 1")
        if ((outcomes < 0) | (outcomes >= len(self.probabilities(t)))).any():
            raise ValueError(f"stage {t} has outcomes 0 to {len(self.probabilities(t)) - 1}")
        return self._stage(t), stocks, outcomes

    def _rows(self, values: Floats, rows: Ints, cases: int) -> tuple[Floats, Ints]:
        values, rows = np.array(values, float, order="C"), np.array(rows, np.int64)
        if values.shape[1] != self._points.sum() or len(rows) != cases or ((rows < 0) | (rows >= len(values))).any():
            raise ValueError("values must be rows laid out by stock_starts, and each scenario must name one")
        return values, rows

    def probabilities(self, t: int) -> Floats:
        return self._outcomes[t].probabilities

    def signals(self, t: int) -> Signals:
        outcomes = self._outcomes[t]
        return Signals(outcomes.inflow.sum(axis=1) * self._step, outcomes.market.mean(axis=1))

    def step(self, t: int, stocks: Ints, outcomes: Ints, controls: Ints) -> tuple[Ints, Floats]:
        stage, stocks, outcomes = self._batch(t, stocks, outcomes)
        after, gains, releases = np.empty_like(stocks), np.empty(len(stocks)), np.array(controls, np.int64, order="C")
        if releases.shape != stocks.shape or not advance(stage, stocks, outcomes, releases, after, gains):
            raise ValueError(f"a release at stage {t} is not a level, or exceeds the water in hand")
        return after, gains

    def exact_final_gain(self, volumes: Floats) -> Floats:
        return np.asarray(sum(node.final_gain(volume) for node, volume in zip(self._nodes, volumes.T)))

    def final_gain(self, stocks: Ints) -> Floats:
        return self.exact_final_gain(self.volumes(stocks))

    def _finals(self) -> list[Floats]:
        return [node.final_gain(node.minimum + self._step * np.arange(n)) for node, n in zip(self._nodes, self._points)]

    def final_values(self) -> Floats:
        return np.concatenate(self._finals())

    def decide_separable(self, t: int, stocks: Ints, outcomes: Ints, values: Floats, rows: Ints) -> Ints:
        return tree_pass.decide(*self._batch(t, stocks, outcomes), *self._rows(values, rows, len(stocks)))

    def profile(self, t: int, stocks: Ints, outcomes: Ints, values: Floats, rows: Ints) -> Floats:
        return tree_pass.profile(*self._batch(t, stocks, outcomes), *self._rows(values, rows, len(stocks)))

    def table_cost(self) -> TableCost:
        later = range(1, self.horizon)
        return sweep_plan.table_cost([self._stage(t) for t in later], [self.probabilities(t) for t in later])

    def final_table(self) -> Floats:
        table = np.zeros(1)
        for final in self._finals():
            joint = new_table(len(table) * len(final)).reshape(len(table), -1)
            table = np.add.outer(table, final, out=joint).ravel()
        return table

    def back_up(self, t: int, table: Floats, workers: Workers) -> Floats:
        earlier = elimination.back_up(self._stage(t), self.probabilities(t), table, workers, self._scratch)
        if t <= 1:  # the backward pass is over
            self._scratch.release()
        return earlier

    def decide_table(self, t: int, stocks: Ints, outcomes: Ints, table: Floats) -> Ints:
        return table_search.decide(*self._batch(t, stocks, outcomes), table)

    def decompose(self, information: InformationTable) -> Decomposition:
        stages = range(self.horizon)
        return NetworkDecomposition(
            [self._stage(t) for t in stages],
            [self.probabilities(t) for t in stages],
            information,
            self.initial,
            self.final_values(),
            [node.name for node in self._nodes],
            self._step,
            np.array([self._own_worth(t) for t in stages]),
        )

    def stage_program(self, t: int) -> StageProgram:
        stage, last = self._stage(t), t == self.horizon - 1
        finals = [(np.arange(len(final), dtype=float), final) for final in self._finals()] if last else None
        stores = np.flatnonzero(self._points > 1)
        return program.stage_program(
            stage, stores, stage.nodes["capacity"], stage.inflow.astype(float), finals, whole=True
        )

    def stock_grain(self) -> Ints:
        notches = [np.diff(self._levels(0, i)) for i in range(len(self._nodes))]
        return np.array([notch.min() if len(notch) else 1 for notch in notches], np.int64)

    def decide_cuts(
        self, t: int, stocks: Ints, outcomes: Ints, cuts: Cuts, targets: Floats, mixes: Cuts, node_limit: int
    ) -> CutDecision:
        return cut_search.decide(*self._batch(t, stocks, outcomes), cuts, targets, mixes, node_limit)
