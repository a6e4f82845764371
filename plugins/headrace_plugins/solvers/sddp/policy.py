"""The policy of both SDDP solvers: a discrete step against cuts, guided by the relaxation."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np

from headrace.base.arrays import Arrays, Floats, Ints
from headrace.capabilities import Adaptable, Convex, CutDecision, Cuts, CutSearchable, Separable, StageProgram, require
from headrace.core.information import InformationTable
from headrace.core.interfaces import Policy
from headrace.core.model import Model
from headrace_plugins.solvers.policies import checked, in_order
from headrace_plugins.solvers.sddp.programs import Program, prepare, tiled
from headrace_plugins.solvers.sddp.simplex import Answers
from headrace_plugins.solvers.sddp.stage_solver import StageSolver

ROWS_AT_ONCE = 256  # valued against all the cuts


@dataclass(frozen=True)
class Frame:
    """Converts between the programs' stocks and money, and the model's."""

    stock_units: Ints
    units: int
    scale: float

    def spread(self, columns: Floats) -> Floats:
        full = np.zeros((len(columns), self.units))
        full[:, self.stock_units] = columns
        return full

    def stocks(self, stocks: Ints | Floats) -> Floats:
        return np.ascontiguousarray(stocks[:, self.stock_units], float)

    def cuts(self, cuts: Floats) -> Cuts:
        return Cuts(self.scale * cuts[:, -1], self.spread(self.scale * cuts[:, :-1]))

    def search(
        self,
        model: CutSearchable,
        t: int,
        stocks: Ints,
        outcomes: Ints,
        cuts: Cuts,
        relaxed: Answers,
        node_limit: int,
    ) -> CutDecision:
        hints = self.spread(relaxed.after), self.cuts(relaxed.mixes)
        return model.decide_cuts(t, stocks, outcomes, cuts, *hints, node_limit)


def last_step(model: Any, stocks: Ints, outcomes: Ints) -> Ints:
    """The final gain is separable, so the last stage needs no cuts."""
    finals = model.outlook.discounts[-1] * model.final_values()[None]
    return np.asarray(model.decide_separable(model.horizon - 1, stocks, outcomes, finals, 0 * outcomes))


def fitted_program(model: Any, t: int, fit: Floats | None) -> StageProgram:
    program: StageProgram = model.stage_program(t) if fit is None else model.adapted_program(t, fit)
    return program


def stored_fits(model: Model, arrays: Arrays) -> list[Floats | None]:
    stored = [arrays.get(f"fit_{t}") for t in range(model.horizon)]
    return [None if own is None else checked(own, len(own), len(model.units)) for own in stored]


@dataclass
class CutPolicy(Policy):
    """`cuts` value the end of each stage, regime after regime. Without repetition, the last stage has none."""

    information: InformationTable
    frame: Frame
    cuts: list[Floats]
    anchors: Floats  # typical stocks at each stage's start, where the simplex begins
    node_limit: int
    fits: list[Floats | None]  # of each stage's relaxation
    untied: bool = False
    _programs: dict[int, tuple[Model, Program]] = field(default_factory=dict, repr=False, compare=False)
    _slots: dict[int, tuple[Floats, Cuts]] = field(default_factory=dict, repr=False, compare=False)

    def __getstate__(self) -> dict[str, Any]:
        return {**self.__dict__, "_programs": {}, "_slots": {}}

    def _solver(self, model: Model, t: int) -> StageSolver:
        known = self._programs.get(t)
        if known is None or known[0] is not model:
            known = self._programs[t] = (
                model,
                prepare(fitted_program(model, t, self.fits[t]), self.frame.scale, self.untied),
            )
        return StageSolver(known[1])

    def _slot(self, model: Model, t: int, regime: int) -> tuple[Floats, Cuts]:
        """Its cuts, for the simplex and for the model."""
        slot = t * model.outlook.count + regime
        if slot not in self._slots:
            cuts = self.cuts[slot] if slot < len(self.cuts) else np.zeros((1, self.anchors.shape[1] + 1))
            self._slots[slot] = tiled(cuts), self.frame.cuts(cuts)
        return self._slots[slot]

    def _is_final(self, model: Model, t: int) -> bool:
        return t == model.horizon - 1 and not model.outlook.repeats

    def decide(self, model: Model, t: int, states: Ints, stocks: Ints, outcomes: Ints) -> Ints:
        capable = require(model, "This policy", Convex, CutSearchable, Separable)
        if self._is_final(model, t):
            return last_step(capable, stocks, outcomes)
        if not 0 <= outcomes.min() <= outcomes.max() < len(model.probabilities(t)):
            raise ValueError(f"stage {t} has outcomes 0 to {len(model.probabilities(t)) - 1}")
        controls, groups, solver = [], _alike(states, outcomes), self._solver(model, t)
        for regime, rows in groups:
            tiles, cuts = self._slot(model, t, regime)
            relaxed = solver.solve(tiles, self.frame.stocks(stocks[rows]), outcomes[rows], self.anchors[t])
            found = self.frame.search(capable, t, stocks[rows], outcomes[rows], cuts, relaxed, self.node_limit)
            controls.append(found.controls)
        return in_order([rows for _, rows in groups], controls)

    def relaxed_step(self, model: Model, t: int, states: Ints, stocks: Floats, outcomes: Ints) -> tuple[Floats, Floats]:
        moved = require(model, "Learning from this policy", Adaptable).coupling_rows(t, self.fits[t])
        after, prices = np.empty_like(stocks), np.empty((len(stocks), moved.shape[1]))
        for regime, rows in _alike(states, outcomes):
            tiles, own = self._slot(model, t, regime)[0], self.frame.stocks(stocks[rows])
            relaxed = self._solver(model, t).solve(tiles, own, outcomes[rows], with_multipliers=True)
            after[rows], prices[rows] = self.frame.spread(relaxed.after), self.frame.scale * relaxed.multipliers @ moved
        return after.clip(0), prices

    def future_value(self, model: Model, t: int, states: Ints, stocks: Ints) -> Floats:
        if self._is_final(model, t):
            return np.asarray(model.outlook.discounts[t] * model.final_gain(stocks))
        values = np.empty(len(stocks))
        for regime in np.unique(states).tolist():
            cuts, rows = self.cuts[t * model.outlook.count + regime], states == regime
            parts = np.array_split(self.frame.stocks(stocks[rows]), 1 + rows.sum() // ROWS_AT_ONCE)
            values[rows] = np.concatenate([(part @ cuts[:, :-1].T + cuts[:, -1]).min(axis=1) for part in parts])
        return self.frame.scale * values

    def slices(
        self, model: Model, t: int, states: Ints, chances: Floats, stocks: Ints
    ) -> Callable[[int, Ints], Floats]:
        if self._is_final(model, t):
            finals, starts = require(model, "This policy", Separable).final_values(), model.stock_starts()
            return lambda unit, own: model.outlook.discounts[t] * finals[starts[unit] + own]
        sets = [self._slot(model, t, regime)[1] for regime in states.tolist()]
        levels = [cuts.intercepts + cuts.slopes @ stocks for cuts in sets]

        def along(unit: int, own: Ints) -> Floats:
            moves = own[:, None] - stocks[unit]
            return chances @ [(level + moves * cuts.slopes[:, unit]).min(axis=1) for level, cuts in zip(levels, sets)]

        return along

    def arrays(self) -> Arrays:
        settings = {"scale": np.array(self.frame.scale), "node_limit": np.array(self.node_limit)}
        settings |= {"untied": np.array(True)} if self.untied else {}
        fits = {f"fit_{t}": fit for t, fit in enumerate(self.fits) if fit is not None}
        return settings | fits | {"anchors": self.anchors} | {f"cuts_{k}": cuts for k, cuts in enumerate(self.cuts)}

    def cut_sets(self, model: Model) -> list[tuple[int, int, Cuts]]:
        slots = (divmod(slot, model.outlook.count) for slot in range(len(self.cuts)))
        return [(t, regime, self._slot(model, t, regime)[1]) for t, regime in slots]

    @classmethod
    def from_arrays(cls, model: Model, information: InformationTable, arrays: Arrays) -> Self:
        stock_units = require(model, "This policy", Convex).stage_program(0).stock_units
        frame = Frame(stock_units, len(model.units), checked(arrays["scale"]).item())
        slots = model.outlook.count * (model.horizon - (not model.outlook.repeats))
        stored = [arrays[f"cuts_{slot}"] for slot in range(slots)]
        cuts = [checked(own, max(1, len(own)), len(stock_units) + 1) for own in stored]
        anchors = checked(arrays["anchors"], model.horizon, len(stock_units))
        return cls(
            information, frame, cuts, anchors, int(arrays["node_limit"]), stored_fits(model, arrays), "untied" in arrays
        )


def _alike(regimes: Ints, outcomes: Ints) -> list[tuple[int, Ints]]:
    """Each regime's rows, in the order of their outcomes."""
    order = np.argsort(outcomes, kind="stable")
    return [(regime, order[regimes[order] == regime]) for regime in np.unique(regimes).tolist()]
