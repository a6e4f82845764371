"""The usual ways of drawing scenarios, of going forward and of making cuts."""

from dataclasses import dataclass

import numpy as np

from headrace.base.arrays import Ints
from headrace.scenarios import hypercube
from headrace.sddp import Duality, ForwardPass, NodeGraph, Passes, Paths, Sampling


@dataclass
class Stratified(Sampling):
    """At each step, an iteration's paths are spread evenly from the driest outcomes to the wettest."""

    def draw(self, graph: NodeGraph, starts: Ints, steps: int, random: np.random.Generator) -> tuple[Ints, Ints]:
        return graph.walk(starts, hypercube(random, len(starts), steps))


@dataclass
class Plain(ForwardPass):
    """The best decision at each step, against the cuts so far."""

    def follow(self, passes: Passes, paths: Paths) -> None:
        passes.forward(paths)


@dataclass
class Relaxed(Duality):
    """Benders' cuts, from the duals of each stage without its whole numbers."""

    def back_up(self, passes: Passes, paths: Paths) -> None:
        passes.back_up(paths)
