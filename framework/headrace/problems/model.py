"""The model of a policy graph, which solvers, simulators and reports read."""

import copy
from collections.abc import Sequence
from dataclasses import asdict, replace
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np

from headrace.base import bundled
from headrace.base.arrays import Floats
from headrace.core import registry
from headrace.core.model import Labels, Model, ModelBase, Note
from headrace.core.outlook import CONTINUOUS, INTEGERS, NEAR_TERM, Law, Outlook
from headrace.core.status import sign_of
from headrace.problems.graph import ROOT, Arc, Graph, Node
from headrace.problems.loading import ProblemSettings, load_graph
from headrace.problems.stage import StageProblem


class Problem(ModelBase):
    """A multistage problem with continuous states. `headrace.problem` declares one, and `headrace.load` reads one."""

    Settings: ClassVar[type[Any]] = ProblemSettings
    usual_solver: ClassVar[str] = "auto"
    labels = Labels("state", "units")
    least_format = 3

    def __init__(self, graph: Graph, notes: Sequence[Note] = ()) -> None:
        self.graph, self.name, self.sense, self.notes = graph, graph.name, graph.sense, notes
        self.nodes = graph.nodes
        self.horizon = 1 + max(node.t for node in self.nodes)
        self.sign = sign_of(self.sense)

    @classmethod
    def load(cls, settings: Any) -> Self:
        return cls(load_graph(settings))

    @classmethod
    def bundled(cls) -> list[str]:
        return bundled.problem_names()

    @cached_property
    def state_count(self) -> int:
        return len(self.graph.start)

    def with_future_bound(self, bound: float | None) -> Self:
        twin = copy.copy(self)
        twin.graph = replace(self.graph, future_bound=bound)
        return twin

    def stage_at(self, node: int) -> StageProblem:
        return self.graph.stages[self.nodes[node].stage]

    def place(self, node: int) -> str:
        """The node, in words."""
        name, t, regime, *_ = self.nodes[node]
        if name:
            return f"node '{name}'"
        return f"stage {t + 1}" if regime is None else f"stage {t + 1} in regime {regime}"

    def end_gains(self, node: int, columns: Floats) -> Floats | None:
        """The part of each decision's gain that only values what is left at the end; None if the stage has none."""
        return None

    def named_noises(self, node: int) -> dict[str, tuple[int, Floats]]:
        """What an information rule may read there, by name: the noise that decides it, and its figure by outcome."""
        noises = enumerate(self.stage_at(node).noises)
        return {entry: (k, figures) for k, noise in noises for entry, figures in zip(noise.entries, noise.values.T)}

    def has_future(self, node: int) -> bool:
        return bool(self.nodes[node].arcs) or self.graph.is_open_ended

    def chances(self, arc: Arc) -> Floats:
        """Of taking the arc and then meeting each of its target's listed outcomes."""
        return arc.probability * (self.stage_at(arc.target).outcomes[1] if arc.chances is None else arc.chances)

    @cached_property
    def reachable(self) -> list[int]:
        found, frontier = set[int](), {ROOT}
        while frontier := {arc.target for node in frontier for arc in self.nodes[node].arcs} - found:
            found |= frontier
        return sorted(found)

    @cached_property
    def is_cyclic(self) -> bool:
        return any(self.nodes[arc.target].t <= node.t for node in self.nodes for arc in node.arcs)

    @property
    def is_listed(self) -> bool:
        """Whether no stage has too many outcomes to list."""
        return all(self.stage_at(node).is_listed for node in self.reachable)

    @property
    def has_integers(self) -> bool:
        return any(len(stage.integers) for stage in self.graph.stages)

    @cached_property
    def _moves(self) -> Any:
        """The discounted chance of going from each node to each."""
        from scipy import sparse

        moves = [
            (k, arc.target, node.discount * arc.probability) for k, node in enumerate(self.nodes) for arc in node.arcs
        ]
        sources, targets, weights = zip(*moves)
        return sparse.csc_array((weights, (sources, targets)), (len(self.nodes),) * 2)

    def discounted_sums(self, by_node: Floats) -> Floats:
        """For each node: the mean discounted sum of these figures over all the nodes that come after it."""
        from scipy import sparse
        from scipy.sparse.linalg import spsolve

        return np.atleast_1d(
            spsolve(sparse.eye_array(len(self.nodes), format="csc") - self._moves, self._moves @ by_node)
        )

    @cached_property
    def cycle_discount(self) -> float:
        """Over `horizon` steps, in the long run."""
        if not self.is_cyclic:
            return 0.0
        weights, discount = np.zeros(len(self.nodes)), 0.0
        weights[self.reachable] = 1.0
        for _ in range(20 + 2000 // self.horizon):
            for _ in range(self.horizon):
                weights = self._moves @ weights
            if not (discount := float(weights[self.reachable].max())):
                break
            weights /= discount
        return discount

    @cached_property
    def outlook(self) -> Outlook:
        """The features, and the mean discount of each stage. The chances are in the graph."""
        discounts = np.ones(self.horizon)
        for node in self.nodes[:ROOT]:
            discounts[node.t] = min(discounts[node.t], node.discount)
        if self.is_cyclic:
            discounts[:] = self.cycle_discount ** (1 / self.horizon)
        graph = self.graph
        used = {CONTINUOUS: True, INTEGERS: self.has_integers, NEAR_TERM: graph.is_open_ended}
        features = frozenset(name for name, is_used in used.items() if is_used)
        return Outlook(
            [Law.independent(np.ones(1))] * self.horizon,
            discounts,
            graph.regimes,
            0,
            self.is_cyclic,
            graph.risk,
            features,
        )

    def document(self) -> dict[str, Any]:
        graph = self.graph
        nodes = [
            [
                *node._replace(arcs=[]),
                [[k, p, None if chances is None else chances.tolist()] for k, p, chances in node.arcs],
            ]
            for node in self.nodes
        ]
        content = {name: getattr(graph, name) for name in ("name", "sense", "state_names", "regimes", "future_bound")}
        content |= {
            "start": graph.start.tolist(),
            "stages": [stage.document() for stage in graph.stages],
            "nodes": nodes,
        }
        content["risk"] = graph.risk and {"measure": registry.name_of("risk", graph.risk), **vars(graph.risk)}
        sources = sorted({source for stage in graph.stages for source in stage.row_sources})
        number = {source: k for k, source in enumerate(sources)}
        rows = [[number[source] for source in stage.row_sources] for stage in graph.stages]
        background = graph.background | {"row_sources": [sources, rows]}
        return {"format": 3, "problem": content, "notes": list(map(asdict, self.notes)), "background": background}

    @classmethod
    def restore(cls, document: dict[str, Any]) -> Self:
        content, background = dict(document["problem"]), dict(document["background"])
        sources, rows = background.pop("row_sources")
        content["stages"] = [
            StageProblem.restore(stage, [sources[k] for k in numbers])
            for stage, numbers in zip(content["stages"], rows)
        ]
        content["nodes"] = [
            Node(*fields)._replace(
                arcs=[Arc(k, p, None if chances is None else np.array(chances)) for k, p, chances in arcs]
            )
            for *fields, arcs in content["nodes"]
        ]
        content |= {"start": np.array(content["start"], float), "regimes": tuple(content["regimes"])}
        content["risk"] = registry.risk_measure(content["risk"])
        graph = Graph(**content, background=background)
        graph.check()
        return cls(graph, [Note(**note) for note in document["notes"]])


Model.register(Problem)  # `headrace.load` is released as giving a `Model`
