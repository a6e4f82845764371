"""One batch of scenarios, run once through the stages or for ever.

For ever is estimated without bias. Cycles count at their discount until that falls to `ROULETTE_BELOW`. From there
the weight stays, and a scenario instead goes on with the chance of one cycle's discount. In that tail each cycle
counts only by what it differs from the scenario's earlier mean, whose whole tail is added exactly.
"""

import math
from typing import NamedTuple

import numpy as np

from headrace.base.arrays import Arrays, Floats, Ints
from headrace.core.interfaces import Policy
from headrace.core.model import Model
from headrace.scenarios import BLOCK, Paths, Start, draws, follow, run_cycle

REPEATING_BLOCK = 10  # long scenarios are few, and an interval needs many blocks
KEPT_CYCLES = 6
ROULETTE_BELOW = 1 / 3


class Batch(NamedTuple):
    payoffs: Floats
    yearly: Floats
    traces: Arrays
    heads: Floats  # of the payoffs: what comes before their tails
    ends: Floats | None = None  # and the worth of what is left at the end, where the model tells that apart


def certain_cycles(model: Model) -> int:
    """How many every scenario of a repeating model runs."""
    return max(KEPT_CYCLES, math.ceil(math.log(ROULETTE_BELOW) / math.log(max(model.outlook.cycle, 1e-300))))


class Batches(NamedTuple):
    model: Model
    policy: Policy
    seed: int
    kept: int  # scenarios that are traced
    mix: Floats | None  # of the first regimes, if that is not the model's own

    @property
    def block(self) -> int:
        return REPEATING_BLOCK if self.model.outlook.repeats else BLOCK

    def run(self, first: int, stop: int) -> Batch:
        model, keep, start = self.model, max(0, self.kept - first), None
        if self.mix is not None:
            ladder, drawn = self.mix.cumsum(), draws(self.seed, "first regime", first, stop, 1, self.block)[0]
            start = Start.of(model, stop - first)._replace(regimes=ladder.searchsorted(drawn * ladder[-1], "right"))
        if model.outlook.repeats:
            return self._for_ever(first, stop, keep, start or Start.of(model, stop - first))
        uniform = draws(self.seed, "simulation", first, stop, model.horizon)
        outcomes, _ = follow(model.outlook, uniform, start and start.regimes)
        paths, gains, _ = run_cycle(model, self.policy, outcomes, keep, start)
        return Batch(paths.payoffs, gains, _stacked(self._steps(paths, outcomes)), paths.payoffs)

    def _for_ever(self, first: int, stop: int, keep: int, start: Start) -> Batch:
        model, outlook, certain = self.model, self.model.outlook, certain_cycles(self.model)
        luck = draws(self.seed, "last cycle", first, stop, 1, self.block)[0]
        last = certain + np.floor(np.log1p(-luck) / math.log(max(outlook.cycle, 1e-300))).astype(np.int64)
        earned, yearly, steps = np.zeros((last.max() + 1, stop - first)), [], list[Arrays]()
        for number in range(len(earned)):
            alive = last >= number
            uniform = draws(self.seed, f"cycle {number}", first, stop, model.horizon, self.block)[:, alive]
            outcomes, _ = follow(outlook, uniform, start.regimes[alive])
            going = Start(start.stocks[alive], start.regimes[alive])
            paths, gains, end = run_cycle(model, self.policy, outcomes, keep * (number < KEPT_CYCLES), going)
            earned[number, alive], start.stocks[alive], start.regimes[alive] = paths.payoffs, *end
            steps += self._steps(paths, outcomes)
            yearly += [gains] * (number < certain)
        # Each scenario's sums run in one order, whatever its batch.
        usual = earned[certain // 3 : certain].cumsum(axis=0)[-1] / (certain - certain // 3)
        head = (outlook.cycle ** np.arange(certain)[:, None] * earned[:certain]).cumsum(axis=0)[-1]
        tail = earned[certain:].cumsum(axis=0)[-1] + usual * (1 / (1 - outlook.cycle) - (last - certain + 1))
        return Batch(head + outlook.cycle**certain * tail, np.transpose(yearly).ravel(), _stacked(steps), head)

    def _steps(self, paths: Paths, outcomes: Ints) -> list[Arrays]:
        model, kept, steps = self.model, paths.stocks.shape[1], []
        for t in range(model.horizon if kept else 0):
            steps.append(
                _by_unit(model.trace(t, paths.stocks[t], outcomes[:kept, t], paths.controls[t]), len(model.units))
            )
            if model.outlook.regimes:
                regimes = self.policy.information.regimes_before(t)[paths.states[t]]
                steps[-1]["regime"] = regimes[:, None].repeat(len(model.units), axis=1)
        return steps


def _by_unit(trace: Arrays, units: int) -> Arrays:
    """A figure that has no entry for each unit becomes a column for each entry that it has, the same for all units."""
    columns = {}
    for name, figure in trace.items():
        entries = np.reshape(figure, (len(figure), -1))
        if entries.shape[1] == units:
            columns[name] = entries
            continue
        for k, entry in enumerate(entries.T, 1):
            columns[name + f"_{k}" * (entries.shape[1] > 1)] = entry[:, None].repeat(units, axis=1)
    return columns


def _stacked(steps: list[Arrays]) -> Arrays:
    return {name: np.stack([step[name] for step in steps], axis=1) for name in (steps[0] if steps else ())}
