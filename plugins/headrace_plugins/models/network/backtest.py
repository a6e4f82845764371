"""A network's recorded years, as the outcomes of a network that its policy can act on."""

from functools import cache, cached_property, lru_cache

import numpy as np

from headrace.base.arrays import Arrays, Floats, Ints
from headrace.base.errors import InputError
from headrace.core.context import Context
from headrace.files.storage import Table
from headrace.plans.backtest import Followed, Replay
from headrace.plans.foresight import ROUNDING, best_of_chain, cuts_as_stage, solved_chain
from headrace.plans.solved import Solved
from headrace.problems import ProblemPolicy
from headrace.problems.scenarios import Scenarios
from headrace_plugins.models.network.decision import regime_after
from headrace_plugins.models.network.from_records import outcome_of, refitted
from headrace_plugins.models.network.model import Network
from headrace_plugins.models.network.readings import Readings, steps_table


def _valued_node(network: Network, t: int, regime: int) -> int:
    """A year may start in weather that the plan's own first regime cannot lead to so soon."""
    valued = [node for node in network.reachable if network.nodes[node].t == t]
    return min(valued, key=lambda node: abs(node - network.node_after(t, regime)))


def _first_regime(network: Network, year: str) -> int:
    return network.stored_records.regime_of_year(int(year)) if network.weather.regimes and network.stored_records else 0


class NetworkReplay(Replay[Network, ProblemPolicy]):
    def __init__(self, network: Network, folds: int | None, continuous: bool) -> None:
        if (past := network.stored_records) is None:
            raise InputError(f"{network.name} has no flow records to replay. Give it a `horizon` and `inflows`.")
        super().__init__(network, past.records["years"], folds, continuous)
        self.start, self._past, kept = network.graph.start, past, self.kept
        prices = past.prices(np.array(past.background["mean_prices"]))
        forgotten = dict.fromkeys(past.background["names"], 0.0) if past.background["is_autoregressive"] else None
        self._cases = {
            t: [outcome_of(network.spec, past, t, past.inflows[k, t], prices[k, t], carry=forgotten) for k in kept]
            for t in range(network.horizon)
        }
        self._weights = np.ones(network.horizon) if network.weather.repeats else network.weather.weights[:-1]
        self._observed = lru_cache(2)(lambda fitted: fitted.observing(self._cases))
        self._indices = [network.graph.state_names.index(name) for name in network.index_states]

    @property
    def _observing(self) -> Network:
        return self._observed(self.model)

    def _year_start(self, fitted: Network, year: int, start: Floats) -> Floats:
        """The indices are those of the record, as the `fitted` network reads it."""
        state = start.copy()
        if fitted.stored_records and fitted.stored_records.indices:
            state[self._indices] = fitted.stored_records.indices.on_or_usual(int(self.years[year]), 0)
        return state

    @cached_property
    def _readings(self) -> Readings:
        return Readings(self._observing)

    def refitted(self, unseen: list[str]) -> Network:
        spec, extras = refitted(self.model.spec, self._past, unseen)
        extras["background"] |= self.model.passed_on()
        return Network(spec, (), self.model.extras | extras)

    def follow(
        self, fitted: Network, policy: ProblemPolicy, years: Ints, start: Floats, regimes: Ints | None
    ) -> Followed:
        scenarios, horizon = Scenarios(self._observed(fitted), policy, len(years)), fitted.horizon
        scenarios.states[:] = [self._year_start(fitted, k, start) for k in years]
        if regimes is None:
            regimes = np.array([_first_regime(fitted, self.years[k]) for k in years])
        nodes, gains = np.zeros((len(years), horizon), np.int64), np.zeros((len(years), horizon))
        values: dict[tuple[int, int], Floats] = {}
        for t in range(horizon):
            regimes = np.array([regime_after(fitted, t, r, self._cases[t][k]) for r, k in zip(regimes, years)])
            nodes[:, t] = [_valued_node(fitted, t, regime) for regime in regimes]
            for node, rows, *_, actions in scenarios.follow(nodes[:, t].copy(), years[None]):
                gains[rows, t] = actions.gains
                values |= {
                    (k, t): row for k, row in zip(rows.tolist(), self._readings.values_of(node, years[rows], actions))
                }
        steps = {
            "node": nodes.ravel(),
            "gain": gains.ravel(),
            "values": np.array([values[key] for key in sorted(values)]),
        }
        return Followed(gains @ self._weights, scenarios.states, regimes, steps)

    def with_foresight(self, year: int, start: Floats, end: Floats | None) -> float:
        stages, start = self._observing.graph.stages, self._year_start(self.model, year, start)
        programs = [
            stage.program(stage.realised(stage.outcomes[0][[year]]), 0, None if t else start)
            for t, stage in enumerate(stages)
        ]
        if end is not None:
            after, least = stages[-1].after, end - ROUNDING * (1 + np.abs(end))
            least[self._indices] = -np.inf  # no decision moves them, and a fold has others
            programs[-1].lower[after] = np.maximum(programs[-1].lower[after], least)
        return best_of_chain(programs, len(start), self._weights)

    def replanned(self, plan: Solved, foresight: int, context: Context) -> Floats:
        """A near term without uncertainty is one linear program, which ends on the saved cuts."""
        if not (isinstance(plan.policy, ProblemPolicy) and (cuts := plan.policy.cuts_by_node())):
            raise InputError("foresight= needs a plan with cuts. Solve it with solver=auto.")
        network, stages = self.model, self._observing.graph.stages
        gains, numbers = np.zeros((len(self.years), network.horizon)), [s.realised(s.outcomes[0]) for s in stages]
        after, state = cache(lambda year, t, before: regime_after(network, t, before, self._cases[t][year])), self.start
        for year, t in np.ndindex(gains.shape):
            if not t:
                state = self._year_start(network, year, state if self.is_chained else self.start)
                if not (self.continuous and self.follows_on(year)):
                    regime = _first_regime(network, self.years[year])
            ahead, last = self.stages_ahead(year, t, foresight), regime
            programs = [
                stages[at].program(numbers[at], k, None if step else state) for step, (k, at) in enumerate(ahead)
            ]
            for k, at in ahead:
                last = after(k, at, last)
            weights = np.cumprod([1.0, *network.weather.discounts[[at for _, at in ahead[:-1]]], 1.0])
            ending = cuts_as_stage(cuts[_valued_node(network, ahead[-1][1], last)])
            columns = solved_chain([*programs, ending], len(state), weights)[1][: len(programs[0].gains)]
            gains[year, t] = programs[0].gains @ columns + programs[0].constant
            state, regime = columns[stages[t].after], after(year, t, regime)
            context.progress.advance("replan", year * network.horizon + t + 1, gains.size)
        return gains @ self._weights

    def table(self, steps: Arrays) -> Table:
        network, nodes = self.model, steps["node"]
        found = self._readings.of_values(nodes // network.weather.count, steps["values"])
        keys = {"year": np.repeat(np.array(self.years, object), network.horizon)}
        return steps_table(network, keys, nodes, steps["gain"], self._readings.keys, found)
