"""A network as a `Problem`: a node for each stage and the regime after it."""

import copy
from collections.abc import Mapping, Sequence
from dataclasses import asdict, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np

from headrace.base import bundled
from headrace.base.arrays import Floats
from headrace.core.model import Labels, Note
from headrace.core.outlook import Outlook
from headrace.problems.declaration import finished_stages
from headrace.problems.graph import Arc, Graph, Node
from headrace.problems.model import Problem
from headrace_plugins.hydro.files.timing import outlook_of
from headrace_plugins.hydro.gauges.indices import Wetness
from headrace_plugins.models.network.figures import all_of, figure_at
from headrace_plugins.models.network.formats import needs_format_4
from headrace_plugins.models.network.inflows import index_reading
from headrace_plugins.models.network.loading import NetworkSettings, restore_network
from headrace_plugins.models.network.physics import declared_stage
from headrace_plugins.models.network.routes import all_routes, hours_of, stages_under_way
from headrace_plugins.models.network.spec import NetworkSpec, Outcome
from headrace_plugins.models.network.stage import Corrections
from headrace_plugins.models.network.surplus import LEAST_SURPLUS, SurplusCosts, surplus_costs

if TYPE_CHECKING:
    from headrace_plugins.hydro.gauges.stored_records import StoredRecords

REGIMES_IN_FORMAT_3 = {"new_zealand": 1, "waitaki": 3}


class Network(Problem):
    """`extras` holds the stages' first days, any indices of wetness, and what is kept of any records."""

    Settings: ClassVar[type[Any]] = NetworkSettings

    def __init__(self, spec: NetworkSpec, notes: Sequence[Note], extras: dict[str, Any]) -> None:
        self.spec, self.extras, self.weather = spec, extras, outlook_of(spec)
        self.near_term: dict[str, Any] = extras.get("near_term", {})
        self.waits = [(route, stages_under_way(spec, route)) for route in all_routes(spec)]
        for k, least in enumerate(self.near_term.get("waits", ())):
            self.waits[k] = self.waits[k][0], max(least, self.waits[k][1])
        self._surplus = self._surplus_costs([outcome for stage in spec.stages for outcome in stage.outcomes])
        self.wetness = Wetness.restore(extras["wetness"]) if "wetness" in extras else None
        self.least_format = 4 if self.wetness or needs_format_4(spec) else 3
        self.physics = [
            declared_stage(spec, t, stage.outcomes, self.waits, self._surplus, self.wetness)
            for t, stage in enumerate(spec.stages)
        ]
        nodes, drafts = _nodes(self.weather), [p.with_chances(self.weather.probabilities(p.t)) for p in self.physics]
        stages, start = finished_stages(drafts, nodes, "max")
        names = [column.removesuffix(".before") for column in stages[0].names[: len(start)]]
        start = np.array([self.near_term.get("start", {}).get(name, usual) for name, usual in zip(names, start)])
        graph = Graph(str(spec.name), "max", names, start, stages, nodes, self.weather.regimes, self.weather.risk)
        graph.is_open_ended = self.near_term.get("is_open_ended", False)
        super().__init__(graph, notes)
        has_demand = (outcome.demand for stage in spec.stages for outcome in stage.outcomes)
        self.serves_demand = any(any(all_of(bus.demand)) for bus in spec.buses) or any(has_demand)
        self.has_sales = any(market.sell for market in spec.markets)
        seconds = tuple(3600 * hours_of(spec, t) for t in range(self.horizon))
        self.labels = Labels("part", "hm³", spec.currency, stages=tuple(extras["dates"]), seconds=seconds)

    def _surplus_costs(self, outcomes: Sequence[Outcome]) -> SurplusCosts:
        """A plan that was saved without `LEAST_SURPLUS` was solved with a free surplus, and its values are for that."""
        if (least := self.extras.get("background", {}).get(LEAST_SURPLUS)) is None:
            return SurplusCosts()
        return surplus_costs(self.spec, outcomes).at_least(SurplusCosts(*least))

    def passed_on(self) -> dict[str, Any]:
        """For the background of a network that is made from it, such as a near term."""
        return {LEAST_SURPLUS: list(self._surplus)} if LEAST_SURPLUS in self.extras.get("background", {}) else {}

    @classmethod
    def bundled(cls) -> list[str]:
        return bundled.names("networks")

    @classmethod
    def resumed_settings(cls, stored: dict[str, Any]) -> dict[str, Any]:
        """A checkpoint that lacks the key `indices` is from when the bundled networks had none."""
        is_as_bundled = not any(stored.get(key) for key in ("network_file", "regimes", "memory"))
        if "indices" in stored or not is_as_bundled or stored["network"] not in REGIMES_IN_FORMAT_3:
            return {}
        return {"regimes": REGIMES_IN_FORMAT_3[stored["network"]]}

    def document(self) -> dict[str, Any]:
        notes = list(map(asdict, self.notes))
        return {"format": self.least_format, "network": self.spec.plain(), "notes": notes, **self.extras}

    def former_document(self) -> dict[str, Any]:
        """A `surplus_cost` of 0 was the default, and so was left out. A dearer surplus can only lower the gain."""
        document = self.document()
        for bus in document["network"].get("buses", ()):
            if bus.get("surplus_cost") == 0:
                del bus["surplus_cost"]
        return document

    @classmethod
    def restore(cls, document: dict[str, Any]) -> Self:
        extras = {key: part for key, part in document.items() if key not in ("format", "network", "notes")}
        return cls(restore_network(document["network"]), [Note(**note) for note in document["notes"]], extras)

    @cached_property
    def stored_records(self) -> "StoredRecords | None":
        if self.extras.get("records") is None:
            return None
        from headrace_plugins.hydro.gauges.stored_records import StoredRecords

        return StoredRecords(self.extras["records"], self.extras["background"])

    def end_gains(self, node: int, columns: Floats) -> Floats | None:
        stage, final = self.stage_at(node), self.physics[self.nodes[node].t].final_columns
        if not final:
            return None
        kept = [stage.names.index(name) for name in final]
        return np.asarray(columns[:, kept] @ stage.realised(stage.outcomes[0][:1]).gains[0, kept])

    def named_noises(self, node: int) -> dict[str, tuple[int, Floats]]:
        """Each part's own inflow, as its file gives it. One noise draws the whole outcome."""
        outcomes, t = self.physics[self.nodes[node].t].outcomes, self.nodes[node].t
        return {
            part.name: (0, np.array([figure_at(outcome.figure_of(part, "inflow"), t) for outcome in outcomes]))
            for part in (*self.spec.nodes, *self.spec.stores)
        }

    @property
    def index_states(self) -> list[str]:
        return [str(index_reading(name)) for name in self.wetness.names] if self.wetness else []

    def node_after(self, t: int, regime: int) -> int:
        return t * self.weather.count + regime

    def observing(self, cases: Mapping[int, Sequence[Outcome]], corrections: Corrections | None = None) -> Self:
        """The same network with these outcomes in some stages, for a policy to act on. It cannot be solved.

        Their inflows are the true ones, whatever the indices.
        """
        twin, stages = copy.copy(self), list(self.graph.stages)
        twin.physics, wetness = list(self.physics), self.wetness and self.wetness.measured(cases)
        for t, outcomes in cases.items():
            surplus = self._surplus.at_least(self._surplus_costs(outcomes))
            twin.physics[t] = declared_stage(self.spec, t, outcomes, self.waits, surplus, wetness, corrections)
            draft = twin.physics[t].with_chances(np.full(len(outcomes), 1 / len(outcomes)))
            stages[t] = draft.finished(list(draft.states), {}, 1.0)
        twin.graph = replace(self.graph, stages=stages)
        return twin

    def deciding(self, t: int, cases: Sequence[Outcome], state: Floats, corrections: Corrections | None = None) -> Self:
        """`observing`, with that stage alone, so that ties break alike whatever plan it stands in."""
        twin = self.observing({t: cases}, corrections)
        twin.nodes = [node._replace(stage=0) for node in self.nodes]
        twin.graph = replace(twin.graph, stages=[twin.graph.stages[t]], nodes=twin.nodes, start=state)
        return twin


def _nodes(weather: Outlook) -> list[Node]:
    count, horizon = weather.count, len(weather.laws)

    def arcs(t: int, before: int) -> list[Arc]:
        chances, following = weather.laws[t].chances[before], weather.laws[t].following[before]
        if not weather.regimes:
            return [Arc(t, 1.0)]
        toward = {after: chances * (following == after) for after in np.unique(following[chances > 0]).tolist()}
        return [Arc(t * count + after, float(row.sum()), row / row.sum()) for after, row in toward.items()]

    nodes = []
    for t, discount in enumerate(weather.discounts.tolist()):
        for k, regime in enumerate(weather.regimes or [None]):
            onward = arcs((t + 1) % horizon, k) if weather.repeats or t + 1 < horizon else []
            nodes.append(Node("", t, regime, t, onward, discount))
    return [*nodes, Node("", -1, None, -1, arcs(0, weather.first), 1.0)]
