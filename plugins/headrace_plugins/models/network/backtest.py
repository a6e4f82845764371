"""A network's recorded years, replayed by its policy and with perfect foresight."""

from collections.abc import Callable
from functools import cache
from typing import Any, cast

import numpy as np

from headrace.base.arrays import Floats
from headrace.base.errors import InputError
from headrace.core.context import Context
from headrace.plans.backtest import Backtest, distinct_years, solved_again, stages_ahead
from headrace.plans.foresight import ROUNDING, best_of_chain, cuts_as_stage, solved_chain
from headrace.plans.solved import Solved
from headrace_plugins.models.network.decision import regime_after
from headrace_plugins.models.network.from_records import outcome_of, refitted
from headrace_plugins.models.network.model import Network
from headrace_plugins.models.network.readings import Readings, steps_table
from headrace_plugins.models.network.spec import Outcome


def _recorded(network: Network, folds: int | None) -> tuple[list[str], dict[int, list[Outcome]]]:
    """The years, and each stage's figures in them."""
    kept, past = distinct_years(network, network.recorded_years(), folds), cast(Any, network.stored_records)
    prices = past.prices(np.array(past.background["mean_prices"]))
    forgotten = dict.fromkeys(past.background["names"], 0.0) if past.background["is_autoregressive"] else None
    return [past.records["years"][k] for k in kept], {
        t: [outcome_of(network.spec, past, t, past.inflows[k, t], prices[k, t], carry=forgotten) for k in kept]
        for t in range(network.horizon)
    }


def _with_foresight(observing: Network, year: int, start: Floats, end: Floats | None, weights: Floats) -> float:
    programs = [
        stage.program(stage.realised(stage.outcomes[0][[year]]), 0, None if t else start)
        for t, stage in enumerate(observing.graph.stages)
    ]
    if end is not None:
        after = observing.graph.stages[-1].after
        programs[-1].lower[after] = np.maximum(programs[-1].lower[after], end - ROUNDING * (1 + np.abs(end)))
    return best_of_chain(programs, len(start), weights)


def _valued_node(network: Network, t: int, regime: int) -> int:
    """A year may start in weather that the plan's own first regime cannot lead to so soon."""
    valued = [node for node in network.reachable if network.nodes[node].t == t]
    return min(valued, key=lambda node: abs(node - network.node_after(t, regime)))


def _replanned_gains(
    plan: Solved,
    observing: Network,
    years: list[str],
    cases: dict[int, list[Outcome]],
    foresight: int,
    context: Context,
) -> Floats:
    """As (years, stages). A near term without uncertainty is one linear program, which ends on the saved cuts."""
    network, cuts = cast(Network, plan.model), cast(Any, plan.policy).cuts_by_node()
    if not cuts:
        raise InputError("foresight= needs a plan with cuts. Solve it with solver=auto.")
    stages, gains, state = observing.graph.stages, np.zeros((len(years), network.horizon)), network.graph.start
    numbers = [stage.realised(stage.outcomes[0]) for stage in stages]
    after = cache(lambda year, t, before: regime_after(network, t, before, cases[t][year]))
    for year, t in np.ndindex(gains.shape):
        if not t:
            state = state if network.weather.repeats else network.graph.start
            regime = (
                cast(Any, network.stored_records).regime_of_year(int(years[year])) if network.weather.regimes else 0
            )
        ahead, last = stages_ahead(network, years, year, t, foresight), regime
        programs = [stages[at].program(numbers[at], k, None if step else state) for step, (k, at) in enumerate(ahead)]
        for k, at in ahead:
            last = after(k, at, last)
        weights = np.cumprod([1.0, *network.weather.discounts[[at for _, at in ahead[:-1]]], 1.0])
        ending = cuts_as_stage(cuts[_valued_node(network, ahead[-1][1], last)])
        columns = solved_chain([*programs, ending], len(state), weights)[1][: len(programs[0].gains)]
        gains[year, t] = programs[0].gains @ columns + programs[0].constant
        state, regime = columns[stages[t].after], after(year, t, regime)
        context.progress.advance("replan", year * network.horizon + t + 1, gains.size)
    return gains


def backtest(plan: Solved, folds: int | None, new_context: Callable[..., Context], foresight: int | None) -> Backtest:
    """If the stages repeat, a year starts where the one before ended, and its gains are not discounted."""
    network: Any = plan.model
    years, cases = _recorded(network, folds)
    observing, repeats = network.observing(cases), network.weather.repeats
    readings, weights = Readings(observing), np.ones(network.horizon) if repeats else network.weather.weights[:-1]
    state, steps, perfect, fold_of = network.graph.start, [], [], list[int]()
    for fold, numbers in enumerate(np.array_split(np.arange(len(years)), folds or 1), 1):
        fitted, policy = network, plan.policy
        if folds:
            spec, extras = refitted(network.spec, network.stored_records, [years[k] for k in numbers])
            extras["background"] |= network.passed_on()
            policy = solved_again(plan, fitted := Network(spec, (), network.extras | extras), new_context)
        acting = policy.for_one_batch(observing)  # type: ignore[attr-defined]
        for k in numbers.tolist():
            state = start = state if repeats else network.graph.start
            regime = fitted.stored_records.regime_of_year(int(years[k])) if network.weather.regimes else 0
            for t in range(network.horizon):
                regime = regime_after(fitted, t, regime, cases[t][k])
                node = _valued_node(fitted, t, regime)
                actions = acting.act(observing, node, state[None], np.array([k]))
                steps.append((node, actions.gains[0], readings.values_of(node, np.array([k]), actions)[0]))
                state = actions.columns[0, observing.stage_at(node).after]
            perfect.append(_with_foresight(observing, k, start, state if repeats else None, weights))
            fold_of.append(fold)
    nodes, gains, values = map(np.array, zip(*steps))
    summary = {"year": years, "policy": gains.reshape(len(years), -1) @ weights, "perfect_foresight": perfect}
    if foresight:
        summary["short_foresight"] = _replanned_gains(plan, observing, years, cases, foresight, new_context()) @ weights
    found, keys = (
        readings.of_values(nodes // network.weather.count, values),
        {"year": np.repeat(np.array(years, object), network.horizon)},
    )
    return Backtest(
        summary | ({"fold": fold_of} if folds else {}),
        steps_table(network, keys, nodes, gains, readings.keys, found),
        folds,
        foresight,
    )
