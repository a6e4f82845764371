"""A problem: a policy graph whose nodes are stage problems. Arcs may form cycles, if those are discounted.

With the states x that a node leaves, its future is worth

    F(x) = discount * risk over the arcs and their targets' outcomes of (the best of: the target's gain + its F)
"""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from headrace.base.arrays import Floats, Ints
from headrace.core.outlook import Law, RiskMeasure
from headrace.core.sddp_parts import ROOT as ROOT
from headrace.problems.stage import StageProblem


class Arc(NamedTuple):
    target: int
    probability: float
    chances: Floats | None = None  # of the target's outcomes along this arc, if they are not its own


class Node(NamedTuple):
    name: str
    t: int
    regime: str | None
    stage: int  # among the problem's `stages`
    arcs: list[Arc]  # whose probabilities sum to 1; none at an end
    discount: float


@dataclass(eq=False)
class Graph:
    name: str
    sense: str
    state_names: list[str]
    start: Floats
    stages: list[StageProblem]
    nodes: list[Node]  # in the order of their `t`, and then the root
    regimes: tuple[str, ...] = ()
    risk: RiskMeasure | None = None
    future_bound: float | None = None  # in the problem's own sense
    background: dict[str, Any] = field(default_factory=dict)  # what else is saved with it, in JSON's types
    is_open_ended: bool = False  # whether a node without arcs leaves states that its policy values

    def check(self) -> None:
        """Raises ValueError unless the parts of a stored graph fit together."""
        for stage in self.stages:
            stage.check()
            if not stage.states == len(self.start) == len(self.state_names):
                raise ValueError("a stage has other states than the problem")
        if not all(0 <= node.stage < len(self.stages) for node in self.nodes[:ROOT]):
            raise ValueError("a node has no stage")
        for target, _, chances in (arc for node in self.nodes for arc in node.arcs):
            if not 0 <= target < len(self.nodes) - 1:
                raise ValueError("an arc leads to no node")
            if chances is not None and len(chances) != self.stages[self.nodes[target].stage].outcome_count:
                raise ValueError("an arc's chances are not one for each outcome")


def picked(chances: Floats, uniform: Floats) -> Ints:
    """The entries that uniform draws fall on."""
    return Law.independent(chances).pick(np.zeros(len(uniform), np.int64), uniform)
