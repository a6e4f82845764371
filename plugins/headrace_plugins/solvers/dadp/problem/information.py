"""An information process on a problem: the graph of the states that prices and allocations may depend on."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from headrace.base.arrays import Floats, Ints
from headrace.base.errors import HeadraceError, RefusalError
from headrace.base.words import first_few
from headrace.core.information import InformationTable, Observable
from headrace.core.model import Signals, Unit
from headrace.core.outlook import Law, Outlook
from headrace.problems.graph import ROOT, Arc
from headrace.problems.model import Problem
from headrace.problems.policy import ProblemPolicy
from headrace.problems.stage import GAIN, MOST_COMBINED, StageProblem
from headrace_plugins.solvers.dadp.problem.figures import Figures


class Unobserved(HeadraceError):
    """A process has asked for a noise that the outcomes leave out. Its argument is that noise's name."""


def observed_noises(stage: StageProblem, wanted: Collection[str]) -> list[int]:
    """All of them, if their outcomes can be listed. Otherwise those `wanted`, and any in no part that still fit."""
    if stage.is_listed:
        return list(range(len(stage.noises)))
    asked = [k for k, noise in enumerate(stage.noises) if noise.name in wanted]
    common = [k for k, noise in enumerate(stage.noises) if noise.part is None and k not in asked]
    sizes = np.cumprod([float(len(stage.noises[k].values)) for k in (*asked, *common)])
    if asked and sizes[len(asked) - 1] > MOST_COMBINED:
        raise RefusalError(
            f"The information process reads {first_few([stage.noises[k].name for k in asked], 4)}, which have over "
            f"{MOST_COMBINED:,} outcomes together. Make it read fewer noises."
        )
    return sorted([*asked, *common][: int((sizes <= MOST_COMBINED).sum())])


class _NamedNoises(Mapping[str, Floats]):
    """Of one stage's outcomes. A part that has one random figure may be named in its place."""

    def __init__(self, observed: "Observed", t: int) -> None:
        self._observed, self._columns, problem = observed, dict[str, Floats](), observed.problem
        self._by_node = {node: problem.named_noises(node) for node in observed.nodes[t]}
        self._names = {name: name for named in self._by_node.values() for name in named}
        of_parts: dict[str | None, set[str]] = {}
        for node, named in self._by_node.items():
            for name, (k, _) in named.items():
                of_parts.setdefault(problem.stage_at(node).noises[k].part, set()).add(name)
        self._meant = {part: min(names) for part, names in of_parts.items() if part and len(names) == 1} | self._names

    def __contains__(self, name: object) -> bool:
        return name in self._meant

    def __getitem__(self, name: str) -> Floats:
        if name not in self._columns:
            self._columns[name] = np.concatenate([self._at(node, self._meant[name]) for node in self._by_node])
        return self._columns[name]

    def _at(self, node: int, name: str) -> Floats:
        problem = self._observed.problem
        seen, picks = self._observed.noises[problem.nodes[node].stage], self._observed.picks[problem.nodes[node].stage]
        if name not in self._by_node[node]:
            return np.full(picks.shape[1], np.nan)
        noise, figures = self._by_node[node][name]
        if noise not in seen:
            raise Unobserved(problem.stage_at(node).noises[noise].name)
        return np.asarray(figures[picks[seen.index(noise)]])

    def __iter__(self) -> Iterator[str]:
        return iter(self._names)

    def __len__(self) -> int:
        return len(self._names)


class Observed:
    """The problem as an `Observable`. An outcome is a node, with one of its observed noises."""

    def __init__(self, problem: Problem, is_blind: bool, wanted: Collection[str] = ()) -> None:
        self.problem, self.name, self.horizon = problem, problem.name, problem.horizon
        self.initial, self.labels = problem.graph.start, problem.labels
        self.units = [Unit(name, 0.0, 1.0, 1) for name in problem.graph.state_names]
        self.nodes = [[n for n in problem.reachable if problem.nodes[n].t == t] for t in range(self.horizon)]
        by_arc = {
            problem.nodes[arc.target].stage for node in problem.nodes for arc in node.arcs if arc.chances is not None
        }
        self.noises, self.picks, self._chances = dict[int, list[int]](), dict[int, Ints](), dict[int, Floats]()
        for k in {problem.nodes[node].stage for node in problem.reachable}:
            stage = problem.graph.stages[k]
            self.noises[k] = [] if is_blind and k not in by_arc else observed_noises(stage, wanted)
            self.picks[k], self._chances[k] = Figures(stage).combinations(self.noises[k], "A stage")
        self.first: dict[int, int] = {}  # by node: its first outcome among its stage's
        self._probabilities, mix = list[Floats](), {ROOT: 1.0}
        for nodes in self.nodes:
            widths = [len(self._chances[problem.nodes[node].stage]) for node in nodes]
            self.first |= dict(zip(nodes, np.cumsum([0, *widths]).tolist()))
        laps = 2 if problem.is_cyclic else 1  # a cycle's first stage also follows its last
        for t in [*range(self.horizon)] * laps:
            found = np.zeros(self.first[self.nodes[t][-1]] + len(self._chances[problem.nodes[self.nodes[t][-1]].stage]))
            for node, mass in (mix | ({} if t else {ROOT: 1.0})).items():
                for arc in problem.nodes[node].arcs:
                    found[self.first[arc.target] :][: len(self.chances(arc))] += mass * self.chances(arc)
            mix = dict(zip(self.nodes[t], np.add.reduceat(found, [self.first[n] for n in self.nodes[t]]) / found.sum()))
            self._probabilities = [*self._probabilities, found / found.sum()][-self.horizon :]
        self.outlook = Outlook(list(map(Law.independent, self._probabilities)), np.ones(self.horizon))

    def chances(self, arc: Arc) -> Floats:
        return arc.probability * (
            self._chances[self.problem.nodes[arc.target].stage] if arc.chances is None else arc.chances
        )

    def probabilities(self, t: int) -> Floats:
        return self._probabilities[t]

    def draws(self, node: int) -> Floats:
        """Of its observed outcomes; the other noises are at their middle ones."""
        stage, k = self.problem.stage_at(node), self.problem.nodes[node].stage
        middles = [noise.probabilities.cumsum().searchsorted(0.5) for noise in stage.noises]
        picks = np.array(middles, np.int64).reshape(-1, 1).repeat(self.picks[k].shape[1], axis=1)
        picks[self.noises[k]] = self.picks[k]
        return stage.draws_of(picks)

    def signals(self, t: int) -> Signals:
        """The sum of the random figures that move the rows and the bounds, and of those that move the gains."""
        found = []
        for node in self.nodes[t]:
            terms, values = self.problem.stage_at(node).terms, self.problem.stage_at(node).figures_at(self.draws(node))
            of_gains = np.setdiff1d(terms.figures[terms.rows == GAIN], [0])
            rest = np.setdiff1d(terms.figures, [0, *of_gains])
            found.append([values[:, rest].sum(axis=1), np.abs(values[:, of_gains]).sum(axis=1)])
        return Signals(*np.hstack(found))

    def unit_inflows(self, t: int) -> Mapping[str, Floats]:
        return _NamedNoises(self, t)

    def document(self) -> dict[str, Any]:
        return self.problem.document()


class Teacher(NamedTuple):
    """A policy of the problem, as `Priced`: what a process that learns its states is given."""

    observed: Observed
    policy: ProblemPolicy
    rows: dict[int, Ints]  # by stage problem: its couplings

    def relaxed_step(
        self, model: Observable, t: int, states: Ints, stocks: Floats, outcomes: Ints
    ) -> tuple[Floats, Floats]:
        observed, problem, after = self.observed, self.observed.problem, np.empty_like(stocks)
        prices = np.zeros((len(stocks), max(map(len, self.rows.values()))))
        firsts = [observed.first[n] for n in observed.nodes[t]]
        which = np.searchsorted(firsts, outcomes, "right") - 1
        for k in np.unique(which).tolist():
            node, cases = observed.nodes[t][k], which == k
            actions = self.policy.act(problem, node, stocks[cases], outcomes[cases] - firsts[k], observed.draws(node))
            rows, after[cases] = self.rows[problem.nodes[node].stage], actions.columns[:, problem.stage_at(node).after]
            prices[cases, : len(rows)] = -np.nan_to_num(actions.duals[:, rows])
        return after, prices


class Arrivals(NamedTuple):
    """The ways into one stage's information states at one stage problem; an entry each."""

    stage: int
    sources: Ints  # information states, or the root, which comes after them all
    targets: Ints
    observed: Ints  # a column of `Observed.picks`
    weights: Floats  # the chance, discounted


class InformationGraph(NamedTuple):
    """Its states are numbered stage by stage."""

    observed: Observed
    nodes: Ints  # by state: the problem's
    memories: Ints  # by state: the process's own
    firsts: Ints  # by stage: its first state; and then their count
    arrivals: list[list[Arrivals]]  # by stage
    masses: Floats  # by state: its chance, discounted, over all cycles
    labels: list[str]  # by state: the process's words for its own
    prices: Floats | None  # by state, if the process suggests any: as a `Teacher` gives them

    def stages(self) -> Ints:
        return np.arange(len(self.firsts) - 1).repeat(np.diff(self.firsts))


def information_graph(observed: Observed, table: InformationTable | None) -> InformationGraph:
    """A state is a node with what the process remembers, which it forgets as a cycle ends."""
    problem, steps = observed.problem, list[tuple[Ints, Ints, Ints, Ints, Floats]]()
    before = [
        (ROOT, np.zeros(1, np.int64)),
        *((n, np.zeros(1, np.int64)) for n in observed.nodes[-1] if problem.is_cyclic),
    ]
    states = list[Ints]()
    for t in range(problem.horizon):
        ways = []
        for node, memories in before:
            for arc in problem.nodes[node].arcs:
                seen = np.flatnonzero(chances := problem.nodes[node].discount * observed.chances(arc))
                memory, outcome = memories.repeat(len(seen)), np.tile(seen, len(memories))
                reached = 0 * memory if table is None else table.next[t][memory, observed.first[arc.target] + outcome]
                ways.append((0 * memory + node, memory, 0 * memory + arc.target, reached, outcome, chances[outcome]))
        source, memory, target, reached, outcome, weights = map(np.concatenate, zip(*ways))
        states.append(np.unique(keys := _keys(target, reached)))
        steps.append((_keys(source, memory), keys, target, outcome, weights))
        before = [(node, states[-1][states[-1] // _SPAN == node] % _SPAN) for node in observed.nodes[t]]
    firsts, arrivals = np.cumsum([0, *map(len, states)]), []
    stage_of = np.array([node.stage for node in problem.nodes])
    for t, (source, key, target, outcome, weights) in enumerate(steps):
        if t:
            sources = firsts[t - 1] + states[t - 1].searchsorted(source)
        else:  # each last state of a node goes on as the node does
            ends = np.append(states[-1] // _SPAN, ROOT)
            way, sources = np.nonzero(source[:, None] // _SPAN == ends)
            key = key[way]
            target = target[way]
            outcome = outcome[way]
            weights = weights[way]
            sources = firsts[-2] + sources
        columns = sources, firsts[t] + states[t].searchsorted(key), outcome, weights
        arrivals.append(
            [Arrivals(k, *(c[stage_of[target] == k] for c in columns)) for k in np.unique(stage_of[target]).tolist()]
        )
    nodes, memories = np.divmod(np.concatenate(states), _SPAN)
    labels = [""] * len(nodes)
    if table and table.labels:
        labels = [table.labels[t][memory] for t, keys in enumerate(states) for memory in (keys % _SPAN).tolist()]
    prices = None
    if table and table.multipliers is not None:
        prices = table.multipliers[np.cumsum([0, *table.sizes[:-1]]).repeat(np.diff(firsts)) + memories]
    return InformationGraph(observed, nodes, memories, firsts, arrivals, _masses(arrivals, firsts[-1]), labels, prices)


_SPAN = 2**32


def _keys(nodes: Ints, memories: Ints) -> Ints:
    return nodes * _SPAN + memories


def _masses(arrivals: Sequence[Sequence[Arrivals]], count: int) -> Floats:
    from scipy import sparse
    from scipy.sparse.linalg import spsolve

    _, sources, targets, _, weights = (
        np.hstack(field) for field in zip(*(ways for stage in arrivals for ways in stage))
    )
    moves = sparse.csc_array((weights, (targets, sources)), (count + 1,) * 2)
    return np.asarray(spsolve(sparse.eye_array(count + 1, format="csc") - moves, np.arange(count + 1) // count * 1.0))[
        :-1
    ]
