"""The network as a plugin: the model, with its own tables, decision, backtest and report."""

from collections.abc import Iterable
from typing import Any

from headrace.plans import problem_tables
from headrace.plans.presentation import Presentation
from headrace_plugins.models.network import decision, readings
from headrace_plugins.models.network.model import Network
from headrace_plugins.models.network.summaries import summaries


def _backtest(*arguments: Any) -> Any:
    from headrace_plugins.models.network.backtest import backtest

    return backtest(*arguments)


def _sections(findings: Any) -> Iterable[Any]:
    from headrace_plugins.models.network.report import sections

    return sections(findings)


class PresentedNetwork(Network):
    """Rivers as any graph, with the power system that they serve."""

    def own_presentation(self) -> Presentation:
        return Presentation(
            readings.overview,
            readings.trajectories,
            readings.water_values,
            "water_values",
            problem_tables.cut_table,
            decision.decide,
            decision.brief,
            Network.recorded_years,
            _backtest,
            summaries,
            _sections,
        )
