"""The policy of both SDDP solvers: a discrete step against cuts, guided by the relaxation."""

from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np

from headrace.base.arrays import Arrays, Floats, Ints
from headrace.capabilities import Convex, CutDecision, Cuts, CutSearchable, Separable, require
from headrace.core.information import InformationTable
from headrace.core.interfaces import Model, Policy
from headrace_plugins.solvers.policies import checked
from headrace_plugins.solvers.sddp.programs import Program, prepare, tiled
from headrace_plugins.solvers.sddp.simplex import Answers
from headrace_plugins.solvers.sddp.stage_solver import StageSolver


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

    def stocks(self, stocks: Ints) -> Floats:
        return np.ascontiguousarray(stocks[:, self.stock_units], float)

    def cuts(self, cuts: Floats) -> Cuts:
        return Cuts(self.scale * cuts[:, -1], self.spread(self.scale * cuts[:, :-1]))

    def search(
        self,
        model: CutSearchable,
        t: int,
        stocks: Ints,
        outcomes: Ints,
        cuts: Floats,
        relaxed: Answers,
        node_limit: int,
    ) -> CutDecision:
        hints = self.spread(relaxed.after), self.cuts(relaxed.mixes)
        return model.decide_cuts(t, stocks, outcomes, self.cuts(cuts), *hints, node_limit)


def last_step(model: Any, stocks: Ints, outcomes: Ints) -> Ints:
    """The final gain is separable, so the last stage needs no cuts."""
    controls: Ints = model.decide_separable(
        model.horizon - 1, stocks, outcomes, model.final_values()[None], 0 * outcomes
    )
    return controls


@dataclass
class CutPolicy(Policy):
    """`cuts[t]` value the end of stage `t`, for all stages but the last."""

    information: InformationTable
    frame: Frame
    cuts: list[Floats]
    anchors: Floats  # typical stocks at each stage's start, where the simplex begins
    node_limit: int
    _prepared: dict[int, tuple[Model, Program, Floats]] = field(default_factory=dict, repr=False, compare=False)

    def __getstate__(self) -> dict[str, Any]:
        return {**self.__dict__, "_prepared": {}}

    def decide(self, model: Model, t: int, states: Ints, stocks: Ints, outcomes: Ints) -> Ints:
        capable = require(model, "This policy", Convex, CutSearchable, Separable)
        if t == model.horizon - 1:
            return last_step(capable, stocks, outcomes)
        prepared = self._prepared.get(t)
        if prepared is None or prepared[0] is not model:
            prepared = self._prepared[t] = (
                model,
                prepare(capable.stage_program(t), self.frame.scale),
                tiled(self.cuts[t]),
            )
        order = np.argsort(outcomes, kind="stable")
        stocks, outcomes, controls = stocks[order], outcomes[order], np.empty_like(stocks)
        if not 0 <= outcomes[0] <= outcomes[-1] < len(model.probabilities(t)):
            raise ValueError(f"stage {t} has outcomes 0 to {len(model.probabilities(t)) - 1}")
        relaxed = StageSolver(prepared[1]).solve(prepared[2], self.frame.stocks(stocks), outcomes, self.anchors[t])
        controls[order] = self.frame.search(
            capable, t, stocks, outcomes, self.cuts[t], relaxed, self.node_limit
        ).controls
        return controls

    def future_value(self, model: Model, t: int, states: Ints, stocks: Ints) -> Floats:
        if t == model.horizon - 1:
            return model.final_gain(stocks)
        slopes, intercepts = self.cuts[t][:, :-1].T, self.cuts[t][:, -1]
        parts = np.array_split(self.frame.stocks(stocks), 1 + len(stocks) // 256)
        return self.frame.scale * np.concatenate([(part @ slopes + intercepts).min(axis=1) for part in parts])

    def arrays(self) -> Arrays:
        settings = {"scale": np.array(self.frame.scale), "node_limit": np.array(self.node_limit)}
        return settings | {"anchors": self.anchors} | {f"cuts_{t}": cuts for t, cuts in enumerate(self.cuts)}

    @classmethod
    def from_arrays(cls, model: Model, information: InformationTable, arrays: Arrays) -> Self:
        stock_units = require(model, "This policy", Convex).stage_program(0).stock_units
        frame = Frame(stock_units, len(model.units), checked(arrays["scale"]).item())
        stored = [arrays[f"cuts_{t}"] for t in range(model.horizon - 1)]
        cuts = [checked(own, max(1, len(own)), len(stock_units) + 1) for own in stored]
        anchors = checked(arrays["anchors"], model.horizon, len(stock_units))
        return cls(information, frame, cuts, anchors, int(arrays["node_limit"]))
