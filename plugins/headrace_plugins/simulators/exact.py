"""Values a policy without sampling, by listing every state that it can reach."""

from dataclasses import dataclass, replace
from typing import Annotated, ClassVar

from annotated_types import Ge, Le

from headrace.base.errors import RefusalError
from headrace.core.context import Context
from headrace.core.interfaces import PolicyBase, Simulation, Simulator
from headrace.core.model import ModelBase
from headrace.core.status import sign_of
from headrace.plans.exact import Interrupted, chain_of
from headrace.plans.reachable import TooManyStates
from headrace.problems import Problem
from headrace_plugins.simulators.monte_carlo import MonteCarlo

STOCKS_IN_ALL = 120_000_000  # on a lattice: the states, times the units
MOST_OF_A_PROBLEM, COLUMNS_IN_ALL = 100_000, 5_000_000  # its states; and those, times a stage's columns


def _usual_limit(model: ModelBase) -> int:
    if isinstance(model, Problem):
        return min(MOST_OF_A_PROBLEM, COLUMNS_IN_ALL // max(1, *(len(stage.names) for stage in model.graph.stages)))
    return STOCKS_IN_ALL // model.state_count


@dataclass
class Exact(Simulator[ModelBase, PolicyBase]):
    """The value is exact. A sample still gives the spread of the payoffs, the bad years and the trajectories."""

    handles: ClassVar[frozenset[str]] = MonteCarlo.handles
    scenarios: Annotated[int, Ge(1), Le(100_000_000)] | None = None  # type: ignore[assignment]
    trajectories: Annotated[int, Ge(0), Le(100_000)] = 100
    max_states: Annotated[int, Ge(1)] | None = None  # over all the stages, each with the outcome just seen

    def simulate(self, model: ModelBase, policy: PolicyBase, context: Context) -> Simulation | None:
        most = self.max_states or _usual_limit(model)
        try:
            chain = chain_of(model, policy, most, context)
        except Interrupted:
            return None
        except TooManyStates as error:
            raise RefusalError(
                f"simulator=exact cannot value this policy of {model.name}: it reaches more than {most:,} states "
                "(simulator.max_states), or new ones for ever. Use simulator=monte_carlo."
            ) from error
        if (
            sample := MonteCarlo(self.scenarios, self.trajectories, control=False).simulate(model, policy, context)
        ) is None:
            return None
        sign, left = sign_of(model.sense), chain.end_value()
        return replace(
            sample, value=sign * chain.value(), value_ci95=0.0, end_value=left and sign * left, is_exact=True
        )
