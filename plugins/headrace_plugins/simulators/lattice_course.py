"""Scenarios of a model on a lattice."""

from collections.abc import Iterator
from functools import reduce

import numpy as np

from headrace.base.arrays import Arrays, Floats, Ints
from headrace.base.errors import InputError, suggest
from headrace.core.interfaces import Policy
from headrace.core.model import Model
from headrace.scenarios import FEWEST_BLOCKS, Cycle, Paths, Start, draws, follow, run_cycle, value_left
from headrace_plugins.simulators.control import Control, lattice_control
from headrace_plugins.simulators.course import Course, Courses, Earned, Probe

USUAL_SCENARIOS = 10_000
USUAL_CYCLES = 20_000  # of a repeating model, over all its scenarios
MIXED = "mixed"


class LatticeCourse(Course):
    """Without a `start`, scenarios are decided together for as long as their outcomes are the same."""

    def __init__(self, courses: "LatticeCourses", count: int, keep: int, start: Start | None) -> None:
        self.model, self.policy, self.keep, self.start = courses.model, courses.policy, keep, start
        self.weights, self._steps, self._control = np.ones(count), list[Arrays](), courses.control
        self.expected = np.zeros((1, count))
        if self._control:
            stocks, regimes = start or Start.of(self.model, count)
            self.expected = np.vstack([self.expected, self._control.ahead(regimes, stocks).means])

    def _controlled(self, control: Control, cycle: Cycle, outcomes: Ints) -> Floats:
        """The cycle's payoffs, less the luck in its outcomes, and with what it changes in the mean ahead."""
        outlook, (earned, stocks, regimes, _) = self.model.outlook, cycle.paths
        payoffs = earned.copy()
        if outlook.repeats:
            payoffs += outlook.cycle * control.ahead(cycle.end.regimes, cycle.end.stocks).means
        for t, weight in enumerate(outlook.weights[:-1]):
            ahead, nodes = control.ahead(t * outlook.count + regimes[t], stocks[t]), t * outlook.count + regimes[t + 1]
            for node in np.unique(nodes).tolist():
                rows = np.flatnonzero(nodes == node)
                payoffs[rows] -= weight * ahead.met(node, rows, outcomes[rows, t])
            if t:
                payoffs += weight * ahead.means
        return payoffs

    def run_cycle(self, uniform: Floats, is_traced: bool) -> Earned:
        return self._run(uniform, np.ones(len(self.weights), bool), is_traced)

    def _run(self, uniform: Floats, alive: np.ndarray, is_traced: bool) -> Earned:
        model, start = self.model, self.start and Start(self.start.stocks[alive], self.start.regimes[alive])
        outcomes, _ = follow(model.outlook, uniform[:, alive], start and start.regimes)
        keep = self.keep if is_traced else 0
        cycle = run_cycle(model, self.policy, outcomes, len(outcomes) if self._control else keep, start)
        (paths, gains, end), earned = cycle, np.zeros((2, *self.expected.shape))
        earned[:, 0, alive] = paths.payoffs, gains
        if self._control:
            earned[0, 1, alive] = self._controlled(self._control, cycle, outcomes)
        self.start, self.weights = self.start or end, self.weights * model.outlook.cycle
        self.start.stocks[alive], self.start.regimes[alive] = end
        if keep:
            kept = Paths(paths.payoffs, *(figures[:, :keep] for figures in paths[1:]))
            self._steps += [self._step(t, kept, outcomes) for t in range(model.horizon)]
        return Earned(*earned)

    def _step(self, t: int, paths: Paths, outcomes: Ints) -> Arrays:
        model, kept = self.model, paths.stocks.shape[1]
        step = _by_unit(model.trace(t, paths.stocks[t], outcomes[:kept, t], paths.controls[t]), len(model.units))
        if model.outlook.regimes:
            step["regime"] = self.policy.information.regimes_before(t)[paths.states[t], None].repeat(
                len(model.units), 1
            )
        return step

    def tail(self, earlier: list[Earned], later: Iterator[Floats], luck: Floats) -> Floats:
        """Scenarios stop between two cycles. The first third of the earlier ones still shows the start."""
        weights, settled = self.weights, earlier[len(earlier) // 3 :]
        usual = reduce(np.add, [cycle.payoffs for cycle in settled]) / len(settled)
        tail, alive = usual / (1 - self.model.outlook.cycle), weights > 0
        while alive.any():
            tail = tail + np.where(alive, self._run(next(later), alive, is_traced=False).payoffs - usual, 0.0)
            alive &= self.weights > (1 - luck) * weights
        return weights * tail

    def value_left(self) -> Floats:
        assert self.start is not None
        return self.weights / self.model.outlook.discounts[-1] * value_left(self.model, self.policy, self.start)

    def traces(self) -> Arrays:
        return {name: np.stack([step[name] for step in self._steps], axis=1) for name in next(iter(self._steps), ())}


def _by_unit(trace: Arrays, units: int) -> Arrays:
    """A figure that has no entry for each unit becomes a column for each entry that it has, the same for all units."""
    columns = {}
    for name, figure in trace.items():
        entries = np.reshape(figure, (len(figure), -1))
        if entries.shape[1] == units:
            columns[name] = entries
            continue
        for k, entry in enumerate(entries.T, 1):
            columns[f"{name}_{k}" if entries.shape[1] > 1 else name] = entry[:, None].repeat(units, axis=1)
    return columns


class LatticeCourses(Courses[Model, Policy]):
    """`start` is a regime, or `mixed` for their usual mix, in place of the model's first."""

    def __init__(self, model: Model, policy: Policy, seed: int, kept: int, start: str | None) -> None:
        super().__init__(model, policy, seed, kept)
        outlook, self.draws_in_cycle = model.outlook, model.horizon
        if start not in (None, MIXED, *outlook.regimes):
            raise InputError(f"simulator.start={start}: {suggest(str(start), [*outlook.regimes, MIXED])}")
        self.is_from_start = start is None or outlook.count == 1 or start == outlook.regimes[outlook.first]
        self._mix = (
            np.eye(outlook.count)[outlook.regimes.index(start)] if start in outlook.regimes else outlook.usual[0]
        )

    def usual_count(self) -> int:
        if not self.model.outlook.repeats:
            return USUAL_SCENARIOS
        return self.block * max(FEWEST_BLOCKS, round(USUAL_CYCLES / self.mean_cycles / self.block))

    def control_for(self, count: int) -> Control | None:
        return lattice_control(self.model, self.policy, self.seed, count * self.mean_cycles)

    def purpose(self, cycle: int) -> str:
        return f"cycle {cycle}" if self.model.outlook.repeats else "simulation"

    def begin(self, first: int, stop: int, is_probe: bool = False) -> LatticeCourse:
        start = None
        if not (self.is_from_start or is_probe):
            ladder, drawn = self._mix.cumsum(), draws(self.seed, "first regime", first, stop, 1, self.block)[0]
            start = Start.of(self.model, stop - first)._replace(
                regimes=ladder.searchsorted(drawn * ladder[-1], "right")
            )
        return LatticeCourse(self, stop - first, max(0, self.kept - first), start)

    def probes(self, bases: Floats, rare_below: float) -> list[Probe]:
        outlook, probes = self.model.outlook, []
        regimes = np.column_stack([np.full(bases.shape[1], outlook.first), follow(outlook, bases)[1]])
        for t, law in enumerate(outlook.laws):
            chances = law.chances[regimes[:, t]]
            middles, rare = chances.cumsum(axis=1) - chances / 2, np.argwhere((chances > 0) & (chances < rare_below))
            probes += [Probe(base, t, middles[base, k], chances[base, k]) for base, k in rare]
        return probes
