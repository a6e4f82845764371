"""The state of an SDDP run: its cuts, and the trajectories that it goes on from."""

import copy
import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from headrace.base.arrays import Arrays, Floats, Ints
from headrace.capabilities import Adaptable
from headrace.core.context import Context
from headrace.core.information import InformationTable
from headrace.core.outlook import Outlook
from headrace.scenarios import follow, generator, hypercube
from headrace_plugins.solvers.sddp.compiled.batches import Batches, timed
from headrace_plugins.solvers.sddp.cuts import CutPool
from headrace_plugins.solvers.sddp.passes import ContinuousPasses, Pass, Trial
from headrace_plugins.solvers.sddp.policy import CutPolicy
from headrace_plugins.solvers.sddp.stage_solver import StageSolver
from headrace_plugins.solvers.sddp.stages import Setup, Stages

Passes = Callable[[list[StageSolver], list[Floats], Trial], Pass]

RECENT = 160  # trajectories that the relaxation is fitted to
LEAST_RESTARTS = 0.1  # the chance that a repeating trajectory goes back to the start, whose value is the bound
PASS_DISCOUNT = 0.92  # a pass runs through as many cycles as stay above it, so a slight discount takes no more passes
LIFT = 0.1  # of the estimate: how far cuts are raised when the linearisation moves, so that they cap nothing


def cycles_in_a_pass(outlook: Outlook) -> int:
    return max(1, int(math.log(PASS_DISCOUNT) / math.log(max(outlook.cycle, 1e-300)))) if outlook.repeats else 1


class Training:
    """Everything that the next iteration depends on is in `state`, so a resumed run repeats an unbroken one."""

    def __init__(self, model: Any, context: Context, setup: Setup) -> None:
        self.model, self.context, self.setup, self.outlook = model, context, setup, model.outlook
        self.cycles = cycles_in_a_pass(self.outlook)
        self.stages = Stages(model, setup, context.restored or {})
        self.scaling = self.stages.scaling
        self.start = self.scaling.stocks(model.initial[None])
        self.pools = [CutPool(self.start.size, setup.selection, setup.memory) for _ in self.stages.batches[0]]
        for pool in self.pools[-self.outlook.count :]:  # without repetition, the last program holds the final gain
            pool.add(np.append(0 * self.start, self.stages.first_bound())[None], 0 * self.start)
        self.kept: Arrays = {
            "payoffs": np.zeros(0),
            "recent_stocks": np.zeros((model.horizon + 1, 0, self.start.size)),
            "recent_outcomes": np.zeros((model.horizon, 0), np.int64),
            "next_stocks": self.start.repeat(setup.trajectories, axis=0),
            "next_regimes": np.full(setup.trajectories, self.outlook.first),
        }
        self._pace = 0.0
        if context.restored:
            self._restore(context.restored)

    def end_on(self, cuts: list[Floats]) -> None:
        """By regime: the cuts on what an open-ended model's last stage leaves."""
        for pool, rows in zip(self.pools[-self.outlook.count :], cuts):
            pool.restore(pool.state() | {"cuts": rows})

    def adapt(self, estimate: float | None) -> bool:
        """Fit the relaxation to the recent trajectories; False if nothing changed. An `estimate` is no bound."""
        path, changed = self.kept["recent_stocks"], False
        for t, outcomes in enumerate(
            self.kept["recent_outcomes"] if path.size and isinstance(self.model, Adaptable) else ()
        ):
            before, after = self.scaling.spread(path[t]), self.scaling.spread(path[t + 1])
            if (fit := self.model.adapt(t, self.stages.fits[t], before, outcomes, after)) is not None:
                self.stages.refit(t, fit)
                changed = True
        for pool in self.learning_pools if changed and estimate is not None else ():
            pool.lift(LIFT * abs(estimate or 0.0) / self.scaling.scale)
        return changed

    @property
    def learning_pools(self) -> list[CutPool]:
        return self.pools if self.outlook.repeats else self.pools[: -self.outlook.count]

    def iterate(self, passes: Passes, pools: list[Floats]) -> list[Pass]:
        context, kept, count, horizon = self.context, self.kept, self.setup.trajectories, self.model.horizon
        random = generator(context.seed, "sddp", len(context.iterations))
        outcomes, regimes = follow(self.outlook, hypercube(random, count, self.cycles * horizon), kept["next_regimes"])
        shares = np.array_split(np.arange(count), len(self.stages.batches))
        trials = [Trial(kept["next_stocks"][share], outcomes[share].T.copy(), regimes[share].T) for share in shares]
        tasks = [
            partial(timed, copy.copy(passes), batch, pools, trial) for batch, trial in zip(self.stages.batches, trials)
        ]
        # Threads contend for the GIL between stages, so a stage or two alone must be worth handing over.
        results = context.workers.map(tasks, 1.5 * self._pace / len(self.pools) / self.cycles)
        done, self._pace = [batch for batch, _ in results], min(seconds for _, seconds in results)
        self.stages.batches = [batch.solvers for batch in done]
        for node, pool in enumerate(self.learning_pools):
            t, regime = divmod(node, self.outlook.count)
            cuts = np.concatenate([batch.cuts[t][regime] for batch in done])
            pool.add(cuts, np.concatenate([batch.points[t] for batch in done]))
        for batch in done:
            self.stages.counts.update(searches=batch.searches, searches_ended_by_node_limit=batch.unproven)
        self._go_on(np.concatenate([batch.path for batch in done], axis=1), outcomes, regimes[:, -1], random)
        return done

    def iterate_relaxed(self) -> tuple[float, Floats]:
        """Returns the first stage's value and the trajectories' gains, both scaled and without the constants."""
        stages = self.stages
        found = self._iterate_compiled(batches) if (batches := stages.compiled(self.start[0])) else None
        if found is None:
            done = self.iterate(
                ContinuousPasses(self.outlook, self.start, stages.openings), [pool.tiles for pool in self.pools]
            )
            found = min(batch.first_value for batch in done), np.concatenate([batch.payoffs for batch in done])
        return found

    def _iterate_compiled(self, batches: Batches) -> tuple[float, Floats] | None:
        """None if the simplex failed too often."""
        context, kept, outlook, horizon = self.context, self.kept, self.outlook, self.model.horizon
        random, root = generator(context.seed, "sddp", len(context.iterations)), len(self.pools)
        uniform = hypercube(random, self.setup.trajectories, self.cycles * horizon)
        sources = root - outlook.count + kept["next_regimes"] if outlook.repeats else np.full(uniform.shape[1], root)
        done = batches.iterate(
            context.workers, [p.tiles for p in self.pools], sources, kept["next_stocks"], uniform, self.cycles
        )
        for node, cuts, points in done.new_cuts():
            self.pools[node].add(cuts, points)
        for node, _, _ in done.failures():
            self.stages.batches[0][node].fallbacks += 1  # the sign of ties
        if not done.is_whole:
            return None
        constant = self.stages.constant * self.setup.holds_constants / self.scaling.scale
        path, regimes = (
            done.joined("states").transpose(1, 0, 2)[-horizon - 1 :],
            done.joined("sources")[:, -1] % outlook.count,
        )
        self._go_on(path, done.joined("outcomes"), regimes, random)
        return done.value, done.joined("payoffs") - constant

    def _go_on(self, path: Floats, outcomes: Ints, regimes: Ints, random: np.random.Generator) -> None:
        """From the last cycle's stocks, each trajectory's outcomes, and the regime that it ends in."""
        kept, latest = self.kept, {"recent_stocks": path, "recent_outcomes": outcomes.T[-self.model.horizon :]}
        for name in latest if self.context.iterations else ():
            kept[name] = np.concatenate([kept[name], latest[name]], axis=1)[:, -RECENT:]
        if self.outlook.repeats:
            afresh = random.random(len(regimes)) < max(LEAST_RESTARTS, 1 - self.outlook.cycle**self.cycles)
            kept["next_stocks"] = np.where(afresh[:, None], self.start, path[-1].clip(0))
            kept["next_regimes"] = np.where(afresh, self.outlook.first, regimes)
        self.stages.perturb_if_stuck()

    def diagnostics(self) -> dict[str, float]:
        counts, cuts = self.stages.all_counts(), sum(len(pool.cuts) for pool in self.learning_pools)
        return {
            "cuts": cuts,
            "stage_solves": counts["solves"],
            "pivots": counts["pivots"],
            "highs_fallbacks": counts["fallbacks"],
        }

    def policy(self, node_limit: int) -> CutPolicy:
        typical = [pool.points.mean(axis=0) for pool in self.learning_pools[:: self.outlook.count]]
        anchors = np.array([self.start[0], *typical][: self.model.horizon])
        pools = self.pools if self.outlook.is_open_ended else self.learning_pools
        cuts, information = [pool.cuts for pool in pools], InformationTable.of_regimes(self.model)
        return CutPolicy(
            information, self.scaling, cuts, anchors, node_limit, list(self.stages.fits), self.stages.perturbed
        )

    def state(self) -> Arrays:
        cuts = {f"{name}_{node}": array for node, pool in enumerate(self.pools) for name, array in pool.state().items()}
        return cuts | self.kept | self.stages.state()

    def _restore(self, state: Arrays) -> None:
        self.kept |= {name: state[name] for name in self.kept if name in state}
        for node, pool in enumerate(self.pools):
            pool.restore({name: state[f"{name}_{node}"] for name in pool.state()})
