"""Every solver capability, for any forest of stores. A model adds its files and the gain of a release."""

from abc import abstractmethod
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from headrace.base.arrays import Floats, Ints
from headrace.base.errors import InputError
from headrace.capabilities import CutDecision, Cuts, Decomposition, StageProgram, TableCost
from headrace.core.information import InformationTable
from headrace.core.model import Model, Signals, Unit
from headrace.core.outlook import Outlook
from headrace.workers import Workers
from headrace_plugins.models.files.lattice import steps_within
from headrace_plugins.models.network import cut_search, elimination, fitting, sweep_plan, table_search, tree_pass
from headrace_plugins.models.network.decomposition import NetworkDecomposition
from headrace_plugins.models.network.layout import Makeup, Outcomes, build_stage, node_table
from headrace_plugins.models.network.memory import Scratch, new_table
from headrace_plugins.models.network.physics import Node, Settings, Terms, at_stage
from headrace_plugins.models.network.program import Relaxation
from headrace_plugins.models.network.stage import Stage, advance

PLANT_FEATURES = frozenset({"heads", "pumps", "withdrawals"})  # those that kernels need `Plants` for


def lattice_withdrawals(nodes: Sequence[Any], step: float, horizon: int) -> Floats:
    """In whole steps, (stages, nodes). What rounding leaves over is carried to the next stage."""
    wanted = np.array([[at_stage(node.withdrawal, t) for node in nodes] for t in range(horizon)]) / step
    return np.diff(np.floor(wanted.cumsum(axis=0) + 0.5), axis=0, prepend=0.0)


class NetworkModel(Model):
    """Nodes come upstream first. A control is a net release in lattice steps, plus the most that can be pumped."""

    def __init__(
        self, nodes: Sequence[Node], volume_step: float, outcomes: Sequence[Outcomes], outlook: Outlook
    ) -> None:
        self.outlook = outlook
        self._probabilities = [outlook.probabilities(t) for t in range(len(outcomes))]
        self._nodes, self._step, self._outcomes = nodes, volume_step, list(outcomes)
        self._points = steps_within([np.max(node.capacity) - node.minimum for node in nodes], volume_step) + 1
        self._table = node_table(nodes, self._points)
        self._withdrawals = lattice_withdrawals(nodes, volume_step, len(outcomes))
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
        """What node `i` can turbine, in lattice steps, rising from 0."""

    @abstractmethod
    def _settings(self, t: int, i: int, market: Floats) -> Settings:
        """For each row of `market`, in the order of their net flows."""

    @abstractmethod
    def _own_worth(self, t: int) -> Floats:
        """A guess at what each node alone earns from one more step of water."""

    def __getstate__(self) -> dict[str, Any]:
        return {**self.__dict__, "_stages": {}}

    def _in_volumes(self, steps: Ints) -> Floats:
        return np.asarray(steps * self._step, float)

    def _terms(self, t: int) -> Terms:
        """On the lattice, in its steps."""
        terms = Terms.of(self._nodes, t, self._step)
        capacity, gate = (steps_within(own, 1.0).astype(float) for own in (terms.capacity, terms.gate))
        return terms._replace(capacity=capacity, gate=gate, withdrawal=self._withdrawals[t])

    def _build(self, t: int, factors: Floats | None = None, outer: Callable[..., Settings] | None = None) -> Stage:
        """With the true heads, or those head factors that are not 0. `outer` settings allow for any volume and flow."""
        markets, shape_of = np.unique(self._outcomes[t].market, axis=0, return_inverse=True)
        settings = [(outer or self._settings)(t, i, markets) for i in range(len(self._nodes))]
        heads = list(self._half_heads)
        for i in np.flatnonzero(factors) if factors is not None else ():
            heads[i] = np.full(self._points[i], np.asarray(factors)[i] / 2)
        if outer:  # only the range of the heads reaches a relaxation
            heads = [np.array([head for _, head in node.heads] or [1.0]) / 2 for node in self._nodes]
        makeup = Makeup(self._terms(t), settings, heads, self._outcomes[t].inflow, shape_of.ravel())
        return build_stage(self._table.copy(), makeup, bool(self.outlook.features & PLANT_FEATURES))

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

    def _rows(self, values: Floats, rows: Ints, cases: int) -> tuple[Floats, Ints]:
        values, rows = np.require(values, float, ("C", "W")), np.require(rows, np.int64, ("C", "W"))
        if values.shape[1] != self._points.sum() or len(rows) != cases or ((rows < 0) | (rows >= len(values))).any():
            raise ValueError("values must be rows laid out by stock_starts, and each scenario must name one")
        return values, rows

    def probabilities(self, t: int) -> Floats:
        return self._probabilities[t]

    def _mean_inflows(self) -> Floats:
        """(stages, nodes), in the user's units."""
        return (
            np.array([chances @ own.inflow for chances, own in zip(self._probabilities, self._outcomes)]) * self._step
        )

    def signals(self, t: int) -> Signals:
        outcomes = self._outcomes[t]
        return Signals(outcomes.inflow.sum(axis=1) * self._step, outcomes.market.mean(axis=1))

    def step(self, t: int, stocks: Ints, outcomes: Ints, controls: Ints) -> tuple[Ints, Floats]:
        stage, stocks, outcomes = self._batch(t, stocks, outcomes)
        if np.asarray(controls).dtype.kind == "f" and (parts := np.modf(controls)[0] != 0).any():
            raise InputError(
                f"The policy gave the control {controls[parts][0]:g} at stage {t + 1}. A control of {self.name} counts "
                "whole steps of its lattice: round it in the policy, or give a smaller volume_step."
            )
        after, gains, releases = (
            np.empty_like(stocks),
            np.empty(len(stocks)),
            np.require(controls, np.int64, ("C", "W")),
        )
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
        later = range(0 if self.outlook.repeats else 1, self.horizon)
        return sweep_plan.table_cost([self._stage(t) for t in later], [self.probabilities(t) for t in later])

    def final_table(self) -> Floats:
        table = np.zeros(1)
        for final in self._finals():
            joint = new_table(len(table) * len(final)).reshape(len(table), -1)
            table = np.add.outer(table, final, out=joint).ravel()
        return table

    def back_up(self, t: int, table: Floats, workers: Workers) -> Floats:
        return np.asarray(self.back_up_weighted(t, table, self.probabilities(t)[None], workers)[0])

    def back_up_weighted(
        self, t: int, table: Floats, weights: Floats, workers: Workers, so_far: Floats | None = None
    ) -> Floats:
        earlier = elimination.back_up(self._stage(t), weights, table, workers, self._scratch, so_far)
        if t <= (0 if self.outlook.repeats else 1):  # the backward pass is over
            self._scratch.release()
        return earlier

    def decide_table(self, t: int, stocks: Ints, outcomes: Ints, table: Floats) -> Ints:
        return table_search.decide(*self._batch(t, stocks, outcomes), table)

    def decompose(self, information: InformationTable) -> Decomposition:
        return self._decomposed(information, with_fees=False)

    def decompose_tightly(self, information: InformationTable) -> Decomposition:
        return self._decomposed(information, with_fees=True)

    def _decomposed(self, information: InformationTable, with_fees: bool) -> Decomposition:
        stages, worths = zip(*((self._stage(t), self._own_worth(t)) for t in range(self.horizon)))
        return NetworkDecomposition(self, stages, information, self.final_values(), np.array(worths), with_fees)

    def stage_program(self, t: int) -> StageProgram:
        return self.adapted_program(t, None)

    def _final_discount(self, t: int) -> float:
        """What a unit of the final gain counts for in stage `t`'s program."""
        return float(self.outlook.discounts[t]) if t == self.horizon - 1 and not self.outlook.repeats else 0.0

    def _relaxation(self, t: int, fit: Floats | None) -> Relaxation:
        factors, takings, held = np.zeros((len(fitting.Fit._fields), len(self._nodes))) if fit is None else fit
        stage, discount = self._build(t, factors) if factors.any() else self._stage(t), self._final_discount(t)
        finals = [(np.arange(len(own), dtype=float), discount * own) for own in self._finals()] if discount else None
        head_gains = {
            i: fitting.head_gain(self._nodes[i], self._step, self._points[i] - 1, factors[i], takings[i])
            for i in np.flatnonzero(factors).tolist()
        }
        stores, inflow = np.flatnonzero(self._points > 1), stage.inflow.astype(float)
        return Relaxation(
            stage, self._terms(t), stores, inflow, finals, True, head_gains, np.flatnonzero(held).tolist()
        )

    def adapted_program(self, t: int, fit: Floats | None) -> StageProgram:
        return self._relaxation(t, fit).program()[0]

    def coupling_rows(self, t: int, fit: Floats | None) -> Floats:
        return np.asarray(self._relaxation(t, fit).program()[1][:, self._table["last_child"] >= 0])

    def adapt(self, t: int, fit: Floats | None, stocks: Floats, outcomes: Ints, after: Floats) -> Floats | None:
        stage, before = self._stage(t), np.zeros((len(fitting.Fit._fields), len(self._nodes))) if fit is None else fit
        flows, better = fitting.outflows(stage, self._terms(t), stocks, outcomes, after), fitting.Fit(*before.copy())
        np.maximum(better.held, fitting.overspills(stage, flows, outcomes, after), out=better.held)
        for i in np.flatnonzero(stage.nodes["has_head"]).tolist():
            node, settings = self._nodes[i], self._settings(t, i, self._outcomes[t].market[outcomes])
            factors = np.sum([node.half_head(node.minimum + self._step * own[:, i]) for own in (stocks, after)], axis=0)
            better.factors[i], better.takings[i] = fitting.head_point(settings, flows[:, i], factors)
        return None if np.array_equal(better, before) else np.array(better)

    def stock_grain(self) -> Ints:
        notches = [np.diff(self._levels(0, i)) for i in range(len(self._nodes))]
        return np.array([notch.min() if len(notch) else 1 for notch in notches], np.int64)

    def decide_cuts(
        self, t: int, stocks: Ints, outcomes: Ints, cuts: Cuts, targets: Floats, mixes: Cuts, node_limit: int
    ) -> CutDecision:
        return cut_search.decide(*self._batch(t, stocks, outcomes), cuts, targets, mixes, node_limit)
