"""A lattice model's recorded years, on their measured figures."""

from functools import cached_property, partial
from typing import Any, cast

import numpy as np

from headrace.base.arrays import Arrays, Floats, Ints
from headrace.capabilities import Operable, Recorded, require
from headrace.core.context import Context
from headrace.core.interfaces import Policy
from headrace.core.model import Model
from headrace.files.storage import Table
from headrace.plans import tables
from headrace.plans.backtest import Followed, Replay
from headrace.plans.foresight import best_with_foresight
from headrace.plans.operation import measured_step
from headrace.plans.replanning import replanner_for
from headrace.plans.solved import Solved


class LatticeReplay(Replay[Model, Policy]):
    def __init__(self, model: Model, folds: int | None, continuous: bool) -> None:
        self._operable: Operable = require(model, "A backtest", Operable)
        if folds:
            require(model, "A backtest", Recorded)
        years, observed = self._operable.history()
        super().__init__(model, years, folds, continuous)
        self.start = model.volumes(model.initial)
        self._observed = [{n: c[self.kept] for n, c in seen.items()} for seen in observed]
        self._weights = np.ones(model.horizon + 1) if model.outlook.repeats else model.outlook.weights

    def _seen(self, t: int, years: Any) -> Arrays:
        return {name: column[years] for name, column in self._observed[t].items()}

    def _first_regimes(self, model: Model, years: Ints) -> Ints:
        if model.outlook.regimes and isinstance(model, Recorded):
            return np.array([model.regime_of_year(self.years[k]) for k in years])
        return np.full(len(years), model.outlook.first)

    def _followed(self, traces: list[Arrays], regimes: Ints) -> Followed:
        steps = {name: np.stack([trace[name] for trace in traces], axis=1) for name in traces[0]}
        payoffs, ends = (steps["gain"] * self._weights[:-1, None]).sum(axis=(1, 2)), steps["volume_end"][:, -1]
        if not self.model.outlook.repeats:
            payoffs = payoffs + self._weights[-1] * self._operable.exact_final_gain(ends)
        return Followed(payoffs, ends, regimes, steps)

    def refitted(self, unseen: list[str]) -> Model:
        return cast(Recorded, self.model).without_years(unseen)

    def follow(
        self, fitted: Model, policy: Policy | None, years: Ints, start: Floats, regimes: Ints | None
    ) -> Followed:
        """Without a policy, by the model's simplest rule."""
        states = self._first_regimes(fitted, years) if regimes is None else regimes
        volumes = np.tile(start, (len(years), 1))
        traces = []
        for t in range(fitted.horizon):
            if policy is None:
                trace = self._operable.operate(t, volumes, self._seen(t, years), None)
            else:
                trace, states = measured_step(fitted, policy, t, states, volumes, self._seen(t, years))
            traces.append(trace)
            volumes = trace["volume_end"]
        left = policy.information.regimes_after(fitted.horizon - 1)[states] if policy else states
        return self._followed(traces, left)

    def simple_rules(self) -> dict[str, Floats]:
        return {
            "run_of_river": self.in_turn([(np.arange(len(self.years)), partial(self.follow, self.model, None))]).payoffs
        }

    @cached_property
    def _programs(self) -> list[Any]:
        return [self._operable.exact_program(t, seen) for t, seen in enumerate(self._observed)]

    def with_foresight(self, year: int, start: Floats, end: Floats | None) -> float:
        minima, steps = np.array([(unit.minimum, unit.step) for unit in self.model.units]).T
        least_left = None if end is None else (end - minima) / steps
        return best_with_foresight(self._programs, (start - minima) / steps, year, self._weights, least_left)

    def replanned(self, plan: Solved, foresight: int, context: Context) -> Floats:
        (replanner, saved), model = replanner_for(plan), self.model
        near = saved.model.near_term_of(saved.policy)

        def follow(years: Ints, start: Floats, regimes: Ints | None) -> Followed:
            (year,), volumes, traces = years.tolist(), start[None], []
            states = self._first_regimes(model, years) if regimes is None else regimes
            for t in range(model.horizon):
                seen = [self._seen(at, [k]) for k, at in self.stages_ahead(year, t, foresight)]
                near.take_known(t, seen, volumes[0], int(states[0]))
                splice = near.splice(["volumes", "flows", "prices"], len(seen))
                policy = replanner.policy_for(saved, splice, Context(context.seed, interrupted=context.interrupted))
                first = np.array([splice.model.outlook.first])
                traces.append(measured_step(splice.model, cast(Policy, policy), 0, first, volumes, seen[0])[0])
                # The saved plan's own step says which regime follows.
                states = measured_step(model, saved.policy, t, states, volumes, seen[0])[1]
                volumes = traces[-1]["volume_end"]
                context.progress.advance("replan", year * model.horizon + t + 1, len(self.years) * model.horizon)
            left = saved.policy.information.regimes_after(model.horizon - 1)[states]
            return self._followed([{name: trace[name] for name in ("gain", "volume_end")} for trace in traces], left)

        return self.in_turn([(np.array([year]), follow) for year in range(len(self.years))]).payoffs

    def table(self, steps: Arrays) -> Table:
        return tables.trajectories(self.model, steps, "year", self.years)
