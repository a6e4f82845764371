"""A problem's plan as tables of its own names. Every figure is in the problem's sense."""

from collections.abc import Container, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from headrace.base.arrays import Arrays, Floats, Ints
from headrace.base.errors import InputError, suggest
from headrace.files.storage import Table
from headrace.plans import ranges, tables
from headrace.plans.operating import BAND
from headrace.problems.model import Problem
from headrace.problems.names import NamedColumns
from headrace.problems.policy import ProblemPolicy
from headrace.problems.scenarios import Scenarios
from headrace.scenarios import SETTLING_CYCLES

TYPICAL_FROM = 100  # scenarios
POINTS = 41  # of a curve of marginal values
NUDGE = 1e-4  # of a curve's range
EXACT, VISITED, UNVISITED = "exact", "visited", "unvisited"  # what a marginal value rests on
WIDEST = 100  # times the range that a state is seen in; bounds further apart stand for none


def node_keys(problem: Problem, nodes: Ints) -> Table:
    """The column that tells a stage's nodes apart, if there is one."""
    key, field = ("regime", 2) if problem.graph.regimes else ("node", 0)
    names = np.array([node[field] for node in problem.nodes], object)
    return {key: names[nodes]} if names[0] else {}


def _node_rows(problem: Problem, nodes: Ints) -> Table:
    return {"stage": np.array([node.t + 1 for node in problem.nodes])[nodes], **node_keys(problem, nodes)}


def trajectories(problem: Problem, traces: Arrays) -> Table:
    """A row for each kept scenario and stage."""
    names = NamedColumns(problem).kinds
    if not traces:
        return {name: [] for name in ("scenario", "stage", "objective", *names)}
    order = np.lexsort((traces["step"], traces["scenario"]))
    scenario, step, node, objective, values = (
        traces[key][order] for key in ("scenario", "step", "node", "objective", "values")
    )
    has_cycles = problem.is_cyclic and not problem.nodes[0].name
    cycle, stage = np.divmod(step, problem.horizon) if has_cycles else (0 * step, step)
    keys = {"scenario": scenario + 1, **({"cycle": cycle + 1} if has_cycles else {}), "stage": stage + 1}
    return {**keys, **node_keys(problem, node), "objective": objective, **dict(zip(names, values.T))}


def bands(problem: Problem, traces: Arrays) -> Table:
    """The mean and percentiles of each name at each stage. A repeating plan's first cycles are left out."""
    kinds, rows = NamedColumns(problem).kinds | {"objective": "objective"}, []
    unsettled = (SETTLING_CYCLES - 1) * problem.horizon if problem.is_cyclic else 0
    settled = traces["step"] >= min(unsettled, traces["step"].max())
    values = np.column_stack([traces["values"], traces["objective"]])[settled]
    stages = _node_rows(problem, traces["node"][settled])["stage"]
    for stage in np.unique(stages).tolist():
        block = values[stages == stage]
        known = np.isfinite(block).any(axis=0)
        percentile = np.percentile if np.isfinite(block[:, known]).all() else np.nanpercentile
        figures = np.vstack([np.nanmean(block[:, known], axis=0), percentile(block[:, known], BAND, axis=0)])
        rows += [(k, stage, *column) for k, column in zip(np.flatnonzero(known), figures.T.tolist())]
    number, *columns = zip(*sorted(rows))
    named = {
        "name": np.array(list(kinds), object)[list(number)],
        "kind": np.array(list(kinds.values()), object)[list(number)],
    }
    return named | dict(zip(["stage", "mean", *(f"p{share}" for share in BAND)], map(np.array, columns)))


def typical_states(
    problem: Problem, policy: ProblemPolicy, seed: int, count: int = TYPICAL_FROM, steps: int | None = None
) -> list[Floats]:
    """By stage: those that it is left with in some scenarios; by default, once a repeating plan has settled."""
    steps = steps or problem.horizon * (SETTLING_CYCLES if problem.is_cyclic else 1)
    scenarios, found = Scenarios(problem, policy, count), [problem.graph.start[None]] * problem.horizon
    for _ in scenarios.sample(seed, steps):
        stages = _node_rows(problem, scenarios.nodes)["stage"] * scenarios.going
        for stage in np.unique(stages[stages > 0]).tolist():
            found[stage - 1] = scenarios.states[stages == stage]
    return found


def _amounts(low: float, high: float, seen: Floats) -> Floats:
    reach = max(np.ptp(seen), np.abs(seen).max()) or 1.0
    ends = (
        bound if abs(bound - near) <= WIDEST * reach else near
        for bound, near in ((low, seen.min() - reach), (high, seen.max() + reach))
    )
    return np.unique(np.linspace(next(ends), next(ends), POINTS).clip(low, high))


def marginal_values(
    problem: Problem,
    policy: ProblemPolicy,
    typical: list[Floats],
    at: Mapping[str, float] | None = None,
    of: Container[str] | None = None,
) -> Table:
    """How the objective of all later stages changes with each state that is left, and how far that can be trusted.

    The others are `at` these figures, or else at the medians of the `typical_states`.
    """
    names, given = problem.graph.state_names, dict(at or {})
    for name in given.keys() - set(names):
        raise InputError(f"'{name}' is not a state of {problem.name}; {suggest(name, names)}")
    curves = sorted(_curves(problem, typical, given, of), key=lambda curve: curve[:2])
    if not curves:
        return {name: [] for name in ("state", "stage", "amount", "marginal_value", "basis")}
    left: dict[int, list[Floats]] = {}
    for curve in curves:
        left.setdefault(curve.node, []).append(curve.inside)
    exact = policy.exact_at(problem, {node: np.concatenate(points) for node, points in left.items()})
    values = [(exact or policy).future(problem, c.node, c.inside if exact else c.points)[1][:, c.state] for c in curves]
    is_visited, counts = np.concatenate([curve.is_visited for curve in curves]), list(map(len, values))
    basis = np.full(len(is_visited), EXACT) if exact else np.where(is_visited, VISITED, UNVISITED)
    return {
        "state": np.array(names, object)[np.repeat([curve.state for curve in curves], counts)],
        **_node_rows(problem, np.repeat([curve.node for curve in curves], counts)),
        "amount": np.concatenate([curve.points[:, curve.state] for curve in curves]),
        "marginal_value": problem.sign * np.concatenate(values) + 0.0,
        "basis": basis.astype(object),
    }


class _Curve(NamedTuple):
    """The points at which one state's values are shown for one node."""

    state: int
    node: int
    points: Floats
    is_visited: np.ndarray

    @property
    def inside(self) -> Floats:
        """At a kink the slope is that of one more unit, and at the top that of the last."""
        amounts, moved = self.points[:, self.state], self.points.copy()
        moved[:, self.state] += NUDGE * np.ptp(amounts) * np.where(amounts < amounts[-1], 1, -1)
        return moved


def _curves(
    problem: Problem, typical: list[Floats], given: dict[str, float], of: Container[str] | None
) -> Iterator[_Curve]:
    names, seen = problem.graph.state_names, np.concatenate(typical)
    for node in (node for node in problem.reachable if problem.has_future(node)):
        here, (lows, highs) = typical[problem.nodes[node].t], ranges.limits(problem, node)
        usual = np.array([given.get(name, median) for name, median in zip(names, np.median(here, axis=0))], float)
        for k in (k for k, name in enumerate(names) if of is None or name in of):
            amounts = np.union1d(_amounts(lows[k], highs[k], seen[:, k]), usual[k : k + (names[k] in given)])
            points, margin = np.where(np.arange(len(usual)) == k, amounts[:, None], usual), NUDGE * np.ptp(here, axis=0)
            margin[k] = np.ptp(amounts) / (POINTS - 1) / 2
            is_visited = ((here.min(axis=0) - margin <= points) & (points <= here.max(axis=0) + margin)).all(axis=1)
            yield _Curve(k, node, points, is_visited)


def cut_table(problem: Problem, policy: ProblemPolicy) -> Table:
    """A row for each cut and state."""
    by_node = {node: cuts for node, cuts in sorted(policy.cuts_by_node().items()) if problem.has_future(node)}
    if not policy.cuts_by_node():
        raise InputError("This policy has no cuts. Solve with solver=sddpc for them.")
    cuts = problem.sign * np.concatenate([np.zeros((0, len(problem.graph.start) + 1)), *by_node.values()]) + 0.0
    numbers = [(node, number) for node, rows in by_node.items() for number in range(1, len(rows) + 1)]
    (nodes, number) = np.array(numbers, np.int64).reshape(-1, 2).T
    (cut, state) = np.indices(cuts[:, :-1].shape).reshape(2, -1)
    figures = {
        "cut": number[cut],
        "intercept": cuts[cut, -1],
        "state": np.array(problem.graph.state_names, object)[state],
    }
    return {**_node_rows(problem, nodes[cut]), **figures, "slope": cuts[cut, state]}


def overview(problem: Problem) -> Table:
    """The sizes of each run of stages that are alike."""
    rows: list[dict[str, Any]] = []
    for t in range(problem.horizon):
        stages = [problem.graph.stages[node.stage] for node in problem.nodes if node.t == t]
        sizes = [
            (s.states, len(s.names) - 2 * s.states, len(s.integers), len(s.row_lower), min(s.outcome_count, 1e300))
            for s in stages
        ]
        row = {
            "nodes": len(stages),
            **dict(zip(("states", "controls", "integers", "rows", "outcomes"), map(max, zip(*sizes)))),
        }
        if rows and row.items() <= rows[-1].items():
            rows[-1]["stages"] = f"{rows[-1]['stages'].split()[0]} to {t + 1}"
        else:
            rows.append({"stages": str(t + 1), **row})
    return tables.from_rows(rows)


def validation(problem: Problem, policy: ProblemPolicy, solver: str) -> dict[str, Any] | None:
    """StochOptFormat's result file, if the problem has validation scenarios. Duals have that format's sign."""
    background, results = problem.graph.background, list[list[Any]]()
    for steps in background.get("validation_scenarios", ()):
        state = problem.graph.start[None]
        results.append([])
        for node, draw in steps:
            stage = problem.stage_at(node)
            actions = policy.act(problem, node, state, np.zeros(1, np.int64), np.array([draw]))
            primal = dict(zip([*stage.names, *stage.entries], [*(actions.columns[0] + 0.0).tolist(), *draw]))
            dual = {
                name: 0.0 - value
                for name, value in zip(stage.row_names, actions.duals[0].tolist())
                if name and value == value
            }
            results[-1].append(
                {"objective": problem.sign * float(actions.gains[0]) + 0.0, "primal": primal, "dual": dual}
            )
            state = actions.columns[:, stage.after]
    described = {"problem_sha256_checksum": background.get("checksum"), "description": f"Headrace, solver={solver}"}
    return described | {"scenarios": results} if results else None
