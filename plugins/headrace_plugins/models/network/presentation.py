"""The network as a plugin: the model, with its own tables, decision, backtest and report."""

from collections.abc import Iterable
from typing import Any

from headrace.plans import problem_tables
from headrace.plans.presentation import Presentation
from headrace_plugins.models.network import decision, readings
from headrace_plugins.models.network.model import Network
from headrace_plugins.models.network.physics import Reading
from headrace_plugins.models.network.summaries import summaries
from headrace_plugins.models.network.waste import waste_warnings


def _backtest(*arguments: Any) -> Any:
    from headrace_plugins.models.network.backtest import backtest

    return backtest(*arguments)


def _water_values(network: Network, policy: Any, seed: int, volumes: Any = None) -> Any:
    given = decision.by_part("volumes", volumes, network.spec.storages, decision.read_volume)
    return readings.water_values(network, policy, seed, {str(Reading(name, "volume")): v for name, v in given.items()})


def _sections(findings: Any) -> Iterable[Any]:
    from headrace_plugins.models.network.report import sections

    return sections(findings)


class PresentedNetwork(Network):
    """Rivers as any graph, with the power system that they serve."""

    def near_term_of(self, policy: Any) -> Any:
        from headrace_plugins.models.network.near_term import NetworkNearTerm

        return NetworkNearTerm(self, policy)

    def policy_warnings(self, policy: Any, seed: int) -> list[str]:
        return waste_warnings(self, policy, seed)

    def own_presentation(self) -> Presentation:
        return Presentation(
            readings.overview,
            readings.trajectories,
            _water_values,
            "water_values",
            problem_tables.cut_table,
            decision.decide,
            decision.brief,
            Network.recorded_years,
            _backtest,
            summaries,
            _sections,
        )
