"""One batch's forward and backward pass. Batches share only the cuts of earlier iterations, so they can run anywhere.

Cuts and solvers are kept by node: a stage, and the regime that it leaves. One solve serves every regime before the
stage that its outcome takes to that node, and every regime gets a cut at every trial point.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from headrace.base.arrays import Floats, Ints
from headrace.core.outlook import Law, Outlook, RiskMeasure
from headrace_plugins.simplex.programs import tiled
from headrace_plugins.solvers.sddp.policy import Scaling, last_step
from headrace_plugins.solvers.sddp.stage_solver import StageSolver


class Trial(NamedTuple):
    """A batch's trajectories. Outcomes, and the regimes after them, are (stages, trajectories), over whole cycles."""

    stocks: Floats
    outcomes: Ints
    regimes: Ints


class Pass(NamedTuple):
    solvers: list[StageSolver]
    cuts: list[Floats]  # by stage, for its end: (regimes, points, columns). Without repetition, the last has none
    points: list[Floats]  # likewise
    path: Floats  # the last cycle's stocks: (stages + 1, trajectories, stocks)
    first_value: float  # of the first stage, against the batch's cuts
    payoffs: Floats  # of the forward trajectories
    searches: int = 0
    unproven: int = 0


@dataclass
class Openings:
    """A stage's outcomes, and how their values are weighed into those of the regimes before it."""

    law: Law
    order: Ints  # of solving them
    risk: RiskMeasure | None
    constants: Floats  # by outcome: what the stage's program leaves out, if the cuts must hold it
    _known: dict[int, list[Any]] = field(default_factory=dict)

    def _cases(self, count: int) -> list[tuple[int, Ints, Ints, Floats]]:
        """By regime after: each of `count` points with each outcome, and a matrix that takes the means."""
        if count not in self._known:
            found = []
            for regime in np.unique(self.law.following[self.law.chances > 0]).tolist():
                chances = self.law.toward(regime)
                possible = self.order[chances[:, self.order].any(axis=0)]
                # Each point goes through the outcomes the other way round, so that consecutive cases are alike.
                outcomes = np.array([possible[:: -1 if k % 2 else 1] for k in range(count)])
                weights = (np.eye(count)[:, :, None] * chances[:, None, outcomes]).reshape(-1, outcomes.size)
                found.append((regime, np.arange(count).repeat(len(possible)), outcomes.ravel(), weights))
            self._known[count] = found
        return self._known[count]

    def weigh(self, solve: Callable[[int, Any, Ints], Floats], points: Any) -> Floats:
        """(regimes before, points, columns), from `solve(regime after, stocks, outcomes)`, which gives cuts."""
        (regimes, outcomes), count = self.law.chances.shape, len(points)
        solved = [(cases, solve(cases[0], points[cases[1]], cases[2])) for cases in self._cases(count)]
        for (_, _, seen, _), cuts in solved:
            cuts[:, -1] += self.constants[seen]
        if self.risk is None:
            return np.asarray(sum(cases[3] @ cuts for cases, cuts in solved)).reshape(regimes, count, -1)
        table = np.zeros((count, regimes, outcomes, solved[0][1].shape[1]))
        for (regime, which, seen, _), cuts in solved:
            table[which, regime, seen] = cuts
        weighed = []
        for chances, following in zip(*self.law):
            cuts = table[:, following[chances > 0], np.flatnonzero(chances)]
            totals = cuts[:, :, -1] + (cuts[:, :, :-1] * points[:, None, : cuts.shape[2] - 1]).sum(axis=2)
            weighed.append((self.risk.weights(totals, chances[chances > 0])[:, :, None] * cuts).sum(axis=1))
        return np.array(weighed)


def by_regime(regimes: Ints, count: int) -> list[tuple[int, Any]]:
    """Each regime that occurs, and its rows."""
    return [(0, slice(None))] if count == 1 else [(regime, regimes == regime) for regime in np.unique(regimes).tolist()]


def _with(pool: Floats, fresh: Floats) -> Floats:
    return np.concatenate([pool, tiled(fresh)]) if len(fresh) else pool


def follow_relaxed(
    solvers: list[StageSolver], pools: list[Floats], trial: Trial, regimes: int
) -> tuple[Floats, Floats]:
    """The stocks along the trajectories, and each stage's gains as its program counts them."""
    stages = len(trial.outcomes)
    path, gains = trial.stocks[None].repeat(stages + 1, axis=0), np.zeros(trial.outcomes.shape)
    for t in range(stages):
        path[t + 1] = path[t]
        for regime, rows in by_regime(trial.regimes[t], regimes):
            node, before = (t * regimes + regime) % len(pools), path[t, rows]
            if len(pools[node]):  # the first iteration has no cuts to follow
                answers = solvers[node].solve(pools[node], before, trial.outcomes[t, rows])
                cuts, mixes, path[t + 1, rows] = answers.cuts, answers.mixes, answers.after
                moved = (cuts[:, :-1] * before - mixes[:, :-1] * answers.after).sum(axis=1)
                gains[t, rows] = cuts[:, -1] - mixes[:, -1] + moved
    return path, gains


@dataclass
class ContinuousPasses:
    """Cuts from the multipliers of the relaxation. Each is a true upper bound."""

    outlook: Outlook
    start: Floats
    openings: list[Openings]

    def __call__(self, solvers: list[StageSolver], pools: list[Floats], trial: Trial) -> Pass:
        outlook, (path, gains) = self.outlook, follow_relaxed(solvers, pools, trial, self.outlook.count)
        points = [np.concatenate([self.start, path[0]]) if outlook.repeats else self.start, *path[1:-1]]
        made, horizon = [np.zeros((outlook.count, 0, self.start.size + 1))], len(self.openings)

        def solve(t: int, regime: int, stocks: Floats, outcomes: Ints) -> Floats:
            node = t * outlook.count + regime
            return solvers[node].solve(_with(pools[node], made[0][regime]), stocks, outcomes).cuts

        for step in reversed(range(len(points))):
            t = step % horizon
            weighed = self.openings[t].weigh(partial(solve, t), points[step])
            made.insert(0, outlook.discounts[t - 1] * weighed)
        first, wraps = weighed[outlook.first, 0], int(outlook.repeats)
        value, payoffs = float(first[:-1] @ self.start[0] + first[-1]), outlook.weights[:-1] @ gains[:horizon]
        made.pop()
        if len(points) > horizon:
            made = [np.concatenate(made[t::horizon], axis=1) for t in range(horizon)]
            points = [np.concatenate(points[t::horizon]) for t in range(horizon)]
        return Pass(solvers, made[1:] + made[:wraps], points[1:] + points[:wraps], path[-horizon - 1 :], value, payoffs)


@dataclass
class DiscretePasses:
    """Cuts from finite differences of the discrete stage. They may cut into the true value, so they prove nothing."""

    model: Any
    scaling: Scaling
    openings: list[Openings]
    node_limit: int
    reach: Ints  # by stock: how far to either side the differences look
    solvers: list[StageSolver] = field(default_factory=list)  # the batch's
    cuts: list[Floats] = field(default_factory=list)  # by node, with those of this pass
    searches: int = 0
    unproven: int = 0

    def _step(self, t: int, regime: int, stocks: Ints, outcomes: Ints) -> tuple[Ints, Floats]:
        """The best controls and their totals."""
        model, node = self.model, t * self.model.outlook.count + regime
        if t == model.horizon - 1:
            controls = last_step(model, stocks, outcomes)
            after, gains = model.step(t, stocks, outcomes, controls)
            return controls, gains + model.outlook.discounts[t] * model.final_gain(after)
        relaxed = self.solvers[node].solve(tiled(self.cuts[node]), self.scaling.stocks(stocks), outcomes)
        found = self.scaling.search(
            model, t, stocks, outcomes, self.scaling.cuts(self.cuts[node]), relaxed, self.node_limit
        )
        self.searches, self.unproven = self.searches + len(stocks), self.unproven + found.unproven
        return found.controls, found.totals

    def _expected(self, t: int, stocks: Ints) -> Floats:
        """(regimes before, stocks)."""

        def totals(regime: int, rows: Ints, outcomes: Ints) -> Floats:
            # Outcome by outcome, where consecutive searches are most alike.
            order, found = (
                np.argsort(np.argsort(self.openings[t].order)[outcomes], kind="stable"),
                np.empty((len(rows), 1)),
            )
            found[order, 0] = self._step(t, regime, rows[order], outcomes[order])[1]
            return found

        # Rounding keeps the last bits, which depend on the model's units, from steering the search.
        return np.asarray(self.openings[t].weigh(totals, stocks)[:, :, 0] / self.scaling.scale).round(6)

    def _cuts_at(self, t: int, point: Ints) -> Floats:
        """For each regime before. Centred differences, one-sided at a border."""
        units = self.scaling.stock_units
        tops, axes = np.array([self.model.units[i].points - 1 for i in units], np.int64), np.arange(len(units))
        lows, highs = np.maximum(0, point[units] - self.reach), np.minimum(tops, point[units] + self.reach)
        stencil = np.tile(point, (2 * len(units) + 1, 1))
        stencil[2 * axes, units], stencil[2 * axes + 1, units] = lows, highs
        values = self.model.outlook.discounts[t - 1] * self._expected(t, stencil)
        slopes = (values[:, 1::2] - values[:, :-1:2]) / (highs - lows)
        return np.array(
            [np.append(gradient, value - gradient @ point[units]) for gradient, value in zip(slopes, values[:, -1])]
        )

    def __call__(self, solvers: list[StageSolver], pools: list[Floats], trial: Trial) -> Pass:
        model, regimes = self.model, self.model.outlook.count
        self.solvers, self.cuts, self.searches, self.unproven = solvers, list(pools), 0, 0
        points, made = [np.tile(model.initial, (len(trial.stocks), 1))], list[Floats]()
        for t, outcomes in enumerate(trial.outcomes):
            points.append(points[-1].copy())
            for regime, rows in by_regime(trial.regimes[t], regimes) if len(pools[t * regimes]) else ():
                controls, _ = self._step(t, regime, points[t][rows], outcomes[rows])
                points[-1][rows], _ = model.step(t, points[t][rows], outcomes[rows], controls)
        for t in range(model.horizon - 1, 0, -1):
            distinct, which = np.unique(points[t], axis=0, return_inverse=True)
            made.insert(0, np.stack([self._cuts_at(t, point) for point in distinct], axis=1)[:, which.ravel()])
            for node, cuts in enumerate(made[0], (t - 1) * regimes):
                self.cuts[node] = np.concatenate([pools[node], cuts])
        first = float(self._expected(0, model.initial[None])[model.outlook.first, 0])
        path = np.array([self.scaling.stocks(point) for point in points])
        return Pass(solvers, made, list(path[1:-1]), path, first, np.zeros(0), self.searches, self.unproven)
