"""The policy of both SDDP solvers: a discrete step against cuts, guided by the relaxation."""

import contextlib
import threading
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Self, cast

import numpy as np

from headrace.base.arrays import Arrays, Floats, Ints
from headrace.base.errors import RefusalError
from headrace.capabilities import Adaptable, Convex, CutDecision, Cuts, CutSearchable, Separable, StageProgram, require
from headrace.core.information import InformationTable
from headrace.core.interfaces import Policy
from headrace.core.model import Model
from headrace_plugins.simplex.programs import prepare
from headrace_plugins.simplex.tiles import tiled
from headrace_plugins.solvers.policies import checked, in_order
from headrace_plugins.stages.dual_values import CutNode
from headrace_plugins.stages.node_solver import NodeSolver, Optima
from headrace_plugins.stages.piecewise_stage import PiecewiseOpenings

WHOLE = 1e-7  # from a whole number
ANCHORED_BYTES = 1e8  # for each thread
ROWS_AT_ONCE = 256  # valued against all the cuts


@dataclass(frozen=True)
class Scaling:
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
        relaxed: Optima,
        node_limit: int,
    ) -> CutDecision:
        hints = self.spread(relaxed.after), self.cuts(relaxed.mixes)
        return model.decide_cuts(t, stocks, outcomes, cuts, *hints, node_limit)


def _is_searchable(model: Model) -> bool:
    return isinstance(model, CutSearchable) and isinstance(model, Separable)


def last_step(model: Model, stocks: Ints, outcomes: Ints) -> Ints:
    """The final gain is separable, so the last stage needs no cuts."""
    separable = cast(Separable, model)
    finals = model.outlook.discounts[-1] * separable.final_values()[None]
    return np.asarray(separable.decide_separable(model.horizon - 1, stocks, outcomes, finals, 0 * outcomes))


def fitted_program(model: Model, t: int, fit: Floats | None) -> StageProgram:
    return cast(Convex, model).stage_program(t) if fit is None else cast(Adaptable, model).adapted_program(t, fit)


def fits_as_arrays(fits: list[Floats | None]) -> Arrays:
    return {f"fit_{t}": fit for t, fit in enumerate(fits) if fit is not None}


def stored_fits(model: Model, arrays: Arrays) -> list[Floats | None]:
    stored = [arrays.get(f"fit_{t}") for t in range(model.horizon)]
    return [None if fit is None else checked(fit, len(fit), len(model.units)) for fit in stored]


class _NodeCuts(NamedTuple):
    rows: Floats
    tiles: Floats
    true: Cuts  # for the model


@dataclass
class CutPolicy(Policy):
    """`cuts` value the end of each stage, regime after regime. Where a final gain follows, it has none."""

    information: InformationTable
    scaling: Scaling
    cuts: list[Floats]
    anchors: Floats  # typical stocks at each stage's start, where the simplex begins
    node_limit: int
    fits: list[Floats | None]  # of each stage's relaxation
    perturbed: bool = False
    _stages: dict[int, tuple[Model, PiecewiseOpenings]] = field(default_factory=dict, repr=False, compare=False)
    _cuts_by_node: dict[int, _NodeCuts] = field(default_factory=dict, repr=False, compare=False)
    _anchored: dict[tuple[int, int, int], tuple[Model, NodeSolver]] = field(
        default_factory=dict, init=False, repr=False, compare=False
    )

    def __getstate__(self) -> dict[str, Any]:
        return {**self.__dict__, "_stages": {}, "_cuts_by_node": {}, "_anchored": {}}

    def _openings(self, model: Model, t: int) -> PiecewiseOpenings:
        known = self._stages.get(t)
        if known is None or known[0] is not model:
            program = prepare(fitted_program(model, t, self.fits[t]), self.scaling.scale, self.perturbed)
            supplies, constants = model.signals(t).supply, program.constants / self.scaling.scale
            known = self._stages[t] = model, PiecewiseOpenings(program, "simplex", supplies, constants)
        return known[1]

    def _solver(self, model: Model, t: int, regime: int) -> NodeSolver:
        solver, (rows, tiles, _) = self._openings(model, t).solver(t, Counter()), self._node_cuts(model, t, regime)
        solver.reuse_tiles(rows, tiles)
        return solver

    def cut_node(self, model: Model, t: int, regime: int) -> CutNode:
        cuts = self._node_cuts(model, t, regime).rows
        return CutNode(self._openings(model, t), cuts, self.scaling.scale, self.scaling.stocks)

    def _anchored_solver(self, model: Model, t: int, regime: int) -> NodeSolver:
        """On a large river a first solve takes thousands of pivots, so each thread keeps those of its anchors."""
        key = threading.get_ident(), t, regime
        if key in self._anchored and self._anchored[key][0] is model:
            return self._anchored[key][1]
        solver = self._solver(model, t, regime)
        if solver.simplex and solver.simplex.program.is_sparse:
            solver.simplex.keep_anchored(ANCHORED_BYTES / (model.horizon * model.outlook.count))
            self._anchored[key] = model, solver
        return solver

    def _node_cuts(self, model: Model, t: int, regime: int) -> _NodeCuts:
        node = t * model.outlook.count + regime
        if node not in self._cuts_by_node:
            cuts = self.cuts[node] if node < len(self.cuts) else np.zeros((1, self.anchors.shape[1] + 1))
            self._cuts_by_node[node] = _NodeCuts(cuts, tiled(cuts), self.scaling.cuts(cuts))
        return self._cuts_by_node[node]

    def _is_final(self, model: Model, t: int) -> bool:
        return t == model.horizon - 1 and not (model.outlook.repeats or model.outlook.is_open_ended)

    def decide(self, model: Model, t: int, states: Ints, stocks: Ints, outcomes: Ints) -> Ints:
        capable, is_searchable = require(model, "This policy", Convex), _is_searchable(model)
        if is_searchable and self._is_final(model, t):
            return last_step(capable, stocks, outcomes)
        if not 0 <= outcomes.min() <= outcomes.max() < len(model.probabilities(t)):
            raise ValueError(f"stage {t} has outcomes 0 to {len(model.probabilities(t)) - 1}")
        if not is_searchable:
            return self._relaxed_controls(model, t, states, stocks, outcomes)
        controls, groups = [], _rows_by_regime(states, outcomes)
        for regime, rows in groups:
            (scaled, _, cuts), solver = self._node_cuts(model, t, regime), self._anchored_solver(model, t, regime)
            relaxed = solver.relaxed(scaled, self.scaling.stocks(stocks[rows]), outcomes[rows], self.anchors[t])
            found = self.scaling.search(capable, t, stocks[rows], outcomes[rows], cuts, relaxed, self.node_limit)
            controls.append(found.controls)
        return in_order([rows for _, rows in groups], controls)

    def _relaxed_controls(self, model: Model, t: int, states: Ints, stocks: Ints, outcomes: Ints) -> Any:
        """Without a search, the controls are the program's variables. `step` must take them to the same stocks."""
        groups, parts = _rows_by_regime(states, outcomes), []
        for regime, rows in groups:
            solver, cuts = self._solver(model, t, regime), self._node_cuts(model, t, regime).rows
            found = solver.relaxed(cuts, self.scaling.stocks(stocks[rows]), outcomes[rows], self.anchors[t], True)
            parts.append(found.columns[:, : self._stages[t][1].prepared.unknowns])
        controls: Any = in_order([rows for _, rows in groups], parts)
        controls = np.where(np.abs(controls - np.rint(controls)) < WHOLE, np.rint(controls), controls)
        with contextlib.suppress(ValueError, IndexError):
            after = self.scaling.stocks(model.step(t, stocks, outcomes, cast(Ints, controls))[0])
            if np.allclose(after, controls[:, : after.shape[1]], 1e-6, 1e-6):
                return controls
        raise RefusalError(
            f"solver=sddpc gave {model.name}'s `step` the variables of its `stage_program` as controls, and it did not "
            "reach their stocks. Make it take those, or implement CutSearchable and Separable of headrace.capabilities."
        )

    def relaxed_step(self, model: Model, t: int, states: Ints, stocks: Floats, outcomes: Ints) -> tuple[Floats, Floats]:
        moved = require(model, "Learning from this policy", Adaptable).coupling_rows(t, self.fits[t])
        after, prices = np.empty_like(stocks), np.empty((len(stocks), moved.shape[1]))
        for regime, rows in _rows_by_regime(states, outcomes):
            cuts, start = self._node_cuts(model, t, regime).rows, self.scaling.stocks(stocks[rows])
            relaxed = self._solver(model, t, regime).relaxed(cuts, start, outcomes[rows], whole=True)
            after[rows] = self.scaling.spread(relaxed.after)
            prices[rows] = self.scaling.scale * relaxed.duals @ moved
        return after.clip(0), prices

    def future_value(self, model: Model, t: int, states: Ints, stocks: Ints) -> Floats:
        if self._is_final(model, t):
            return np.asarray(model.outlook.discounts[t] * model.final_gain(stocks))
        values = np.empty(len(stocks))
        for regime in np.unique(states).tolist():
            cuts, rows = self.cuts[t * model.outlook.count + regime], states == regime
            parts = np.array_split(self.scaling.stocks(stocks[rows]), 1 + rows.sum() // ROWS_AT_ONCE)
            values[rows] = np.concatenate([(part @ cuts[:, :-1].T + cuts[:, -1]).min(axis=1) for part in parts])
        return self.scaling.scale * values

    def slices(
        self, model: Model, t: int, states: Ints, chances: Floats, stocks: Ints
    ) -> Callable[[int, Ints], Floats]:
        if self._is_final(model, t) and not isinstance(model, Separable):
            alone = np.eye(len(stocks), dtype=bool)
            return lambda unit, varied: self.future_value(
                model, t, varied, np.where(alone[unit], varied[:, None], stocks)
            )
        if self._is_final(model, t):
            finals, starts = require(model, "This policy", Separable).final_values(), model.stock_starts()
            return lambda unit, varied: model.outlook.discounts[t] * finals[starts[unit] + varied]
        sets = [self._node_cuts(model, t, regime).true for regime in states.tolist()]
        levels = [cuts.intercepts + cuts.slopes @ stocks for cuts in sets]

        def along(unit: int, varied: Ints) -> Floats:
            moves = varied[:, None] - stocks[unit]
            return chances @ [(level + moves * cuts.slopes[:, unit]).min(axis=1) for level, cuts in zip(levels, sets)]

        return along

    def tilted(self, model: Model, slopes: Floats) -> Self:
        tilt = np.append(slopes[self.scaling.stock_units] / self.scaling.scale, 0.0)
        first, later = self.cuts[: model.outlook.count], self.cuts[model.outlook.count :]
        return replace(self, cuts=[*(rows + tilt for rows in first), *later], _cuts_by_node={})

    def arrays(self) -> Arrays:
        settings = {"scale": np.array(self.scaling.scale), "node_limit": np.array(self.node_limit)}
        settings |= {"untied": np.array(True)} if self.perturbed else {}
        cuts = {f"cuts_{node}": rows for node, rows in enumerate(self.cuts)}
        return settings | fits_as_arrays(self.fits) | {"anchors": self.anchors} | cuts

    def cut_sets(self, model: Model) -> list[tuple[int, int, Cuts]]:
        nodes = (divmod(node, model.outlook.count) for node in range(len(self.cuts)))
        return [(t, regime, self._node_cuts(model, t, regime).true) for t, regime in nodes]

    @classmethod
    def from_arrays(cls, model: Model, information: InformationTable, arrays: Arrays) -> Self:
        stock_units = require(model, "This policy", Convex).stage_program(0).stock_units
        scaling = Scaling(stock_units, len(model.units), checked(arrays["scale"]).item())
        nodes = model.outlook.count * (model.horizon - (not (model.outlook.repeats or model.outlook.is_open_ended)))
        stored = [arrays[f"cuts_{node}"] for node in range(nodes)]
        cuts = [checked(array, max(1, len(array)), len(stock_units) + 1) for array in stored]
        anchors = checked(arrays["anchors"], model.horizon, len(stock_units))
        return cls(
            information,
            scaling,
            cuts,
            anchors,
            int(arrays["node_limit"]),
            stored_fits(model, arrays),
            "untied" in arrays,
        )


def _rows_by_regime(regimes: Ints, outcomes: Ints) -> list[tuple[int, Ints]]:
    """Each regime's rows, in the order of their outcomes."""
    order = np.argsort(outcomes, kind="stable")
    return [(regime, order[regimes[order] == regime]) for regime in np.unique(regimes).tolist()]
