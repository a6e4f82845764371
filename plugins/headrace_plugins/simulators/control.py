"""Control variates for a policy that has cuts.

Before each step, some kept duals say what each outcome would make the rest worth: Q(x, w), with the mean M(x). With g
the step's gain and b the discount after it, a scenario's controlled payoff is

    M(start) + the discounted sum over its steps of  g + b M(x') - Q(x, w)

That is its payoff, less the sum of Q - M. Each of those has the mean 0 whatever the duals are, so the mean is kept. But
the luck of the draws is gone, and what is left is how far the policy falls short of its own values.
"""

from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from functools import cache, partial
from typing import NamedTuple

import numpy as np

from headrace.base.arrays import Floats, Ints
from headrace.core.interfaces import Policy
from headrace.core.model import Model
from headrace.problems import ROOT, Problem, ProblemPolicy
from headrace.problems.scenarios import Scenarios
from headrace.problems.stage import StageProblem
from headrace.scenarios import draws, generator, run_cycles
from headrace_plugins.simplex.scaling import scaled_problem
from headrace_plugins.stages.dual_values import CutNode, DualValues, HasCutNodes
from headrace_plugins.stages.problem_solver import ProblemOpenings, StageError, stage_draws

WORK_SHARE = 0.05  # of a simulation's steps: so many are solved to find the duals
FEWEST_DUALS, MOST_DUALS = 16, 512  # of a node
PILOT_CYCLES = 6  # of a repeating plan, in which the states for those solves are met
WEAKEST = 0.1  # of the best sampled direction of some noises: a weaker one is left out of their regression


class Linear(NamedTuple):
    """For a stage with too many outcomes to list: Q is made linear in its draws, whose means are known."""

    fit: Floats  # (sampled outcomes, 1 + entries): from their values to the mean and the slopes
    means: Floats

    @classmethod
    def of(cls, stage: StageProblem, sampled: Floats) -> "Linear":
        spreads = np.where(np.ptp(sampled, axis=0) > 0, sampled.std(axis=0), np.inf)
        slopes = np.linalg.pinv((sampled - sampled.mean(axis=0)) / spreads, WEAKEST).T / spreads
        means = np.concatenate([noise.probabilities @ noise.values for noise in stage.noises])
        return cls(np.column_stack([np.full(len(sampled), 1 / len(sampled)), slopes]), means)


class Target(NamedTuple):
    """A node, and the ways into it."""

    values: DualValues
    sources: Ints  # in rising order
    chances: Floats  # (sources, outcomes)
    linear: Linear | None


class Ahead(NamedTuple):
    """Of some scenarios' next step, as gains. All is 0 where there are no duals."""

    means: Floats
    tables: dict[int, tuple[Floats, Linear | None]]  # by node: (scenarios, outcomes)

    def met(self, node: int, rows: Ints, outcomes: Ints, drawn: Floats | None = None) -> Floats:
        """Q, for those scenarios that have gone into this node."""
        if node not in self.tables:
            return np.zeros(len(rows))
        table, linear = self.tables[node]
        if linear is None or drawn is None:
            return table[rows, outcomes]
        fitted = table[rows] @ linear.fit
        return np.asarray(fitted[:, 0] + (fitted[:, 1:] * (drawn - linear.means)).sum(axis=1))


class Control:
    """`ways` has, by node and then by source, the chance of going there and meeting each outcome."""

    def __init__(
        self,
        source_count: int,
        ways: Mapping[int, Mapping[int, Floats]],
        cut_node: Callable[[int], CutNode],
        entered: Callable[[int], Floats | Ints | None],
        linear: Callable[[int], Linear | None] = lambda _: None,
    ) -> None:
        self._targets, following = dict[int, Target](), defaultdict[int, list[int]](list)
        for node, by_source in ways.items():
            sources, chances = np.array(sorted(by_source)), np.array([by_source[k] for k in sorted(by_source)])
            if (states := entered(node)) is not None:
                with suppress(StageError):  # such a state and such an outcome may never meet
                    values = DualValues(cut_node(node), np.flatnonzero(chances.any(axis=0)), states)
                    self._targets[node] = Target(values, sources, chances, linear(node))
            for source in by_source:
                following[source].append(node)
        # A value that only some of a source's ways have would add to the noise.
        self._following = {k: nodes for k, nodes in following.items() if self._targets.keys() >= set(nodes)}
        self._is_known = np.zeros(source_count, bool)
        self._is_known[list(self._following)] = True

    def ahead(self, sources: Ints, states: Floats | Ints, going: np.ndarray | bool = True) -> Ahead:
        found, going = Ahead(np.zeros(len(sources)), {}), going & self._is_known[sources]
        known = np.unique(sources[going]).tolist()
        for node in sorted({node for source in known for node in self._following[source]}):
            values, its_sources, chances, linear = self._targets[node]
            rows = np.flatnonzero(going & np.isin(sources, its_sources))
            table = np.zeros((len(sources), chances.shape[1]))
            table[rows] = values.at(states[rows])
            found.means[rows] += (table[rows] * chances[its_sources.searchsorted(sources[rows])]).sum(axis=1)
            found.tables[node] = table, linear
        return found


def _pilot(model: Model | Problem, passes: float) -> tuple[int, int]:
    """The scenarios and cycles in which to meet states, for a simulation of so many passes through the stages."""
    cycles = PILOT_CYCLES if model.outlook.repeats else 1
    duals = np.clip(WORK_SHARE * passes / max(1, len(model.outlook.regimes)), FEWEST_DUALS, MOST_DUALS)
    return int(np.ceil(duals / cycles)), cycles


def _mixed(visits: Iterable[Floats | Ints]) -> Floats:
    """In an order whose first few are from every cycle."""
    states = np.concatenate(list(visits))
    return states[generator(0, "mixed").permutation(len(states))]


def problem_control(problem: Problem, policy: ProblemPolicy, seed: int, passes: float) -> Control | None:
    if not (cuts := policy.cuts_by_node()).keys() >= set(problem.reachable):
        return None
    (count, cycles), visits = _pilot(problem, passes), defaultdict[int, list[Floats]](list)
    for steps in Scenarios(problem, policy, count).sample(seed, cycles * problem.horizon):
        for step in steps:
            visits[problem.nodes[step.node].t].append(step.actions.columns[:, problem.stage_at(step.node).before])
    scaled, entered = scaled_problem(problem), {t: _mixed(states) for t, states in visits.items()}

    @cache
    def openings(k: int) -> tuple[ProblemOpenings, Floats]:
        sampled, chances = stage_draws(scaled.stages[k], generator(seed, "control", k))
        return ProblemOpenings(scaled.stages[k], sampled, "simplex", scaled.units(k)), chances

    def cut_node(node: int) -> CutNode:
        in_scale = partial(np.multiply, 1 / scaled.states)
        return CutNode(openings(problem.nodes[node].stage)[0], scaled.scaled_cuts(cuts[node]), scaled.money, in_scale)

    def linear(node: int) -> Linear | None:
        stage = problem.stage_at(node)
        return None if stage.is_listed else Linear.of(stage, openings(problem.nodes[node].stage)[0].draws)

    ways = defaultdict[int, dict[int, Floats]](dict)
    for source in [ROOT, *problem.reachable]:
        for target, probability, own in problem.nodes[source].arcs:
            chances = probability * (openings(problem.nodes[target].stage)[1] if own is None else own)
            if chances.any():
                ways[target][source] = ways[target].get(source, 0.0) + chances
    return Control(len(problem.nodes), ways, cut_node, lambda node: entered.get(problem.nodes[node].t), linear)


def lattice_control(model: Model, policy: Policy, seed: int, passes: float) -> Control | None:
    """A source is a stage with the regime before it, and a node one with the regime after it."""
    if not isinstance(policy, HasCutNodes):
        return None
    (count, cycles), regimes = _pilot(model, passes), model.outlook.count
    pilot = run_cycles(model, policy, draws(seed, "control", 0, count, cycles * model.horizon, count), count)
    entered = [_mixed(cycle.paths.stocks[t] for cycle in pilot) for t in range(model.horizon)]
    ways = {
        t * regimes + after: dict(enumerate(law.toward(after), t * regimes))
        for t, law in enumerate(model.outlook.laws)
        for after in np.unique(law.following[law.chances > 0]).tolist()
    }
    return Control(
        regimes * model.horizon,
        ways,
        lambda node: policy.cut_node(model, *divmod(node, regimes)),
        lambda node: entered[node // regimes],
    )
