"""One lane's forward and backward pass. Lanes share only the cuts of earlier iterations, so they can run anywhere."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from headrace.base.arrays import Floats, Ints
from headrace_plugins.solvers.sddp.policy import Frame, last_step
from headrace_plugins.solvers.sddp.programs import tiled
from headrace_plugins.solvers.sddp.stage_solver import StageSolver


class Pass(NamedTuple):
    """`cuts[t]` and `points[t]` belong to the end of stage `t`, and are empty for the last."""

    solvers: list[StageSolver]
    cuts: list[Floats]
    points: list[Floats]
    first_value: float  # of the first stage, against the lane's cuts
    payoffs: Floats  # of the forward trajectories
    searches: int = 0
    unproven: int = 0


class Sweep(NamedTuple):
    """A stage's possible outcomes, in the order of solving them, and their probabilities."""

    outcomes: Ints
    chances: Floats

    def cases(self, points: Any) -> tuple[Any, Ints, Floats]:
        """Every point with every outcome, and a matrix that takes the expectation for each point."""
        count = len(points)
        # Each point goes through the outcomes the other way round, so that consecutive cases are alike.
        order = np.array([np.arange(len(self.outcomes))[:: -1 if k % 2 else 1] for k in range(count)])
        weights = (np.eye(count)[:, :, None] * self.chances[order]).reshape(count, -1)
        return np.arange(count).repeat(len(self.outcomes)), self.outcomes[order.ravel()], weights


def _with(pool: Floats, fresh: Floats) -> Floats:
    return np.concatenate([pool, tiled(fresh)]) if len(fresh) else pool


@dataclass
class ContinuousPasses:
    """Cuts from the multipliers of the relaxation. Each is a true upper bound."""

    start: Floats
    sweeps: list[Sweep]

    def __call__(self, solvers: list[StageSolver], pools: list[Floats], scenarios: Ints) -> Pass:
        points, payoffs = [self.start.repeat(len(scenarios), axis=0)], np.zeros(len(scenarios))
        for solver, pool, outcomes in zip(solvers, pools, np.ascontiguousarray(scenarios.T)):
            if not len(pool):  # the first iteration has no cuts to follow
                points.append(points[-1])
                continue
            after, cuts, mixes, _ = solver.solve(pool, points[-1], outcomes)
            payoffs += cuts[:, -1] - mixes[:, -1] + (cuts[:, :-1] * points[-1] - mixes[:, :-1] * after).sum(axis=1)
            points.append(after)
        points[0], made = self.start, [np.zeros((0, self.start.size + 1))]
        for t in reversed(range(len(solvers))):
            which, outcomes, weights = self.sweeps[t].cases(points[t])
            made.append(weights @ solvers[t].solve(_with(pools[t], made[-1]), points[t][which], outcomes).cuts)
        (first,) = made.pop()
        return Pass(solvers, made[::-1], points[1:], float(first[:-1] @ self.start[0] + first[-1]), payoffs)


@dataclass
class DiscretePasses:
    """Cuts from finite differences of the discrete stage. They may cut into the true value, so they prove nothing."""

    model: Any
    frame: Frame
    sweeps: list[Sweep]
    node_limit: int
    reach: Ints  # by stock: how far to either side the differences look
    searches: int = 0
    unproven: int = 0

    def _step(self, solver: StageSolver, t: int, cuts: Floats, stocks: Ints, outcomes: Ints) -> tuple[Ints, Floats]:
        """The best controls and their totals."""
        if t == self.model.horizon - 1:
            controls = last_step(self.model, stocks, outcomes)
            after, gains = self.model.step(t, stocks, outcomes, controls)
            return controls, gains + self.model.final_gain(after)
        relaxed = solver.solve(tiled(cuts), self.frame.stocks(stocks), outcomes)
        found = self.frame.search(self.model, t, stocks, outcomes, cuts, relaxed, self.node_limit)
        self.searches, self.unproven = self.searches + len(stocks), self.unproven + found.unproven
        return found.controls, found.totals

    def _expected(self, solver: StageSolver, t: int, cuts: Floats, stocks: Ints) -> Floats:
        outcomes, chances = self.sweeps[t]
        _, totals = self._step(solver, t, cuts, np.tile(stocks, (len(outcomes), 1)), outcomes.repeat(len(stocks)))
        # Rounding keeps the last bits, which depend on the model's units, from steering the search.
        return np.asarray(chances @ totals.reshape(len(outcomes), -1) / self.frame.scale).round(6)

    def _cut(self, solver: StageSolver, t: int, cuts: Floats, point: Ints) -> Floats:
        """Centred differences, one-sided at a border."""
        units = self.frame.stock_units
        tops, axes = np.array([self.model.units[i].points - 1 for i in units], np.int64), np.arange(len(units))
        lows, highs = np.maximum(0, point[units] - self.reach), np.minimum(tops, point[units] + self.reach)
        stencil = np.tile(point, (2 * len(units) + 1, 1))
        stencil[2 * axes, units], stencil[2 * axes + 1, units] = lows, highs
        values = self._expected(solver, t, cuts, stencil)
        slopes = (values[1::2] - values[:-1:2]) / (highs - lows)
        return np.append(slopes, values[-1] - slopes @ point[units])

    def __call__(self, solvers: list[StageSolver], pools: list[Floats], scenarios: Ints) -> Pass:
        model, self.searches, self.unproven = self.model, 0, 0
        points, payoffs = [np.tile(model.initial, (len(scenarios), 1))], np.zeros(len(scenarios))
        for t, outcomes in enumerate(np.ascontiguousarray(scenarios.T)):
            after = points[-1]
            if len(pools[t]):
                after, gains = model.step(t, after, outcomes, self._step(solvers[t], t, pools[t], after, outcomes)[0])
                payoffs += gains
            points.append(after)
        made = [np.zeros((0, len(self.reach) + 1))]
        for t in range(model.horizon - 1, 0, -1):
            cuts = np.concatenate([pools[t], made[-1]])
            distinct, which = np.unique(points[t], axis=0, return_inverse=True)
            made.append(np.array([self._cut(solvers[t], t, cuts, point) for point in distinct])[which.ravel()])
        first = self._expected(solvers[0], 0, np.concatenate([pools[0], made[-1]]), model.initial[None])
        stocks = [self.frame.stocks(own) for own in points[1:]]
        return Pass(solvers, made[::-1], stocks, float(first[0]), payoffs, self.searches, self.unproven)
