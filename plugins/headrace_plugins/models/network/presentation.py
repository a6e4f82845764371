"""The network as a plugin: the model, with its own tables, decision, backtest and report."""

from collections.abc import Sequence
from typing import Any, Self

import numpy as np

from headrace.base.arrays import Arrays
from headrace.core.replanning import NearTerm
from headrace.files.storage import Table
from headrace.plans.backtest import Replay
from headrace.plans.operation import Decision
from headrace.plans.presentation import findings_class
from headrace.plans.problem_findings import ProblemFindings
from headrace.problems import ProblemPolicy
from headrace_plugins.hydro.files.measured import by_part
from headrace_plugins.models.network import decision, readings
from headrace_plugins.models.network.export import network_files
from headrace_plugins.models.network.head_errors import head_remarks
from headrace_plugins.models.network.loading import load_network
from headrace_plugins.models.network.model import Network
from headrace_plugins.models.network.stage import Reading
from headrace_plugins.models.network.summaries import summaries
from headrace_plugins.models.network.surplus import LEAST_SURPLUS
from headrace_plugins.models.network.waste import may_waste, waste_warnings

WORK = 5e5  # scenarios, times stages, times columns
FEWEST_SCENARIOS, MOST_SCENARIOS = 5, 100


class PresentedNetwork(Network):
    """Rivers as any graph, with the power system that they serve."""

    @classmethod
    def load(cls, settings: Any) -> Self:
        spec, notes, extras = load_network(settings)
        extras["background"] = extras.get("background", {}) | {LEAST_SURPLUS: [0.0, 0.0]}
        if ways := [way for way in spec.with_heads if not way.planes]:
            from headrace_plugins.models.network.trial_plans import HeadFit

            notes.append(HeadFit(spec, ways, extras).fit())
        return cls(spec, notes, extras)

    def near_term_of(self, policy: ProblemPolicy) -> NearTerm[Network, ProblemPolicy]:
        from headrace_plugins.models.network.near_term import NetworkNearTerm

        return NetworkNearTerm(self, policy)

    def policy_warnings(self, policy: ProblemPolicy, seed: int) -> list[str]:
        """From a few scenarios."""
        if not may_waste(self.spec):
            return []
        size, table = sum(len(stage.names) for stage in self.graph.stages), readings.Readings(self)
        sample = list(
            readings.sampled(table, policy, int(np.clip(WORK / size, FEWEST_SCENARIOS, MOST_SCENARIOS)), seed)
        )
        return [*head_remarks(table, sample), *waste_warnings(table, sample)]


class NetworkFindings(ProblemFindings[Network]):
    values_name = "water_values"
    sections = "headrace_plugins.models.network.report:sections"

    @classmethod
    def overview(cls, model: Network) -> Table:
        return readings.overview(model)

    @classmethod
    def beside_record(cls, model: Network) -> dict[str, Arrays]:
        if model.stored_records is None:
            return {}
        from headrace_plugins.models.network.likeness import beside_record

        return beside_record(model.spec, model.stored_records)

    @classmethod
    def network_files(cls, model: Network) -> dict[str, str]:
        return network_files(model.spec, model.extras)

    @classmethod
    def replay(cls, model: Network, folds: int | None, continuous: bool = False) -> Replay[Network, ProblemPolicy]:
        from headrace_plugins.models.network.backtest import NetworkReplay

        return NetworkReplay(model, folds, continuous)

    @classmethod
    def trajectories(cls, model: Network, traces: Arrays) -> Table:
        return readings.trajectories(model, traces)

    def values_at(self, volumes: Any) -> Table:
        given = by_part("volumes", volumes, self.model.spec.storages, decision.read_volume)
        states = {str(Reading(name, "volume")): volume for name, volume in given.items()}
        return readings.water_values(self.model, self.policy, self.plan.seed, states)

    def decide(self, stage: Any, past: Sequence[float] | float, figures: dict[str, Any]) -> Decision:
        return decision.decide(self.model, self.policy, stage, past, figures)

    def brief(self, table: Table) -> Table:
        return decision.brief(self.model, table)

    def summarise(self) -> dict[str, Table]:
        return {"first_decision": self.first_decision.table} | summaries(self.model, self.traces)


findings_class.register(Network, lambda _: NetworkFindings)
