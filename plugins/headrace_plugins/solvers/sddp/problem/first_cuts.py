"""The cuts that a run starts from. They are valid, keep every stage bounded, and are never dropped.

Without cycles they come from one pass back through the graph. With cycles they are constants, from the most that each
stage could gain in any state.
"""

from collections import Counter
from collections.abc import Mapping

import numpy as np

from headrace.base.arrays import Floats, Ints
from headrace.base.errors import InputError
from headrace.lp.checked import CheckedProgram
from headrace.lp.highs import in_highs_thread
from headrace.lp.propagation import implied_bounds
from headrace.problems.graph import ROOT
from headrace_plugins.simplex.programs import FAR
from headrace_plugins.solvers.sddp.graph import relaxed_cuts
from headrace_plugins.solvers.sddp.problem.residuals import Visits, branches, mend
from headrace_plugins.solvers.sddp.problem.scaled import ScaledProblem
from headrace_plugins.stages.problem_solver import ProblemOpenings, ProblemSolver, StageError

RADII = 16.0 ** np.arange(1, 10)  # in scaled units: how far from 0 an unbounded stage's states are looked at
MOST_REPAIRS = 200  # at each radius
MOST_BRANCHES = 16  # of a node, that a repair follows


def _first_states(graph: ScaledProblem) -> dict[int, Floats]:
    """For each node, states that it can be left with, if the future counts for nothing."""
    left, no_future, waiting = {ROOT: graph.start}, np.zeros((1, len(graph.start) + 1)), [ROOT]
    solvers = graph.new_solvers(Counter())  # of their own: a basis keeps its cuts, and `no_future` is not a valid one
    for node in waiting:
        for arc in (arc for arc in graph.model.nodes[node].arcs if arc.target not in left):
            solver, outcome = solvers[arc.target], int(graph.chances(arc).argmax())
            after = _stays_near(solver, no_future, left[node], outcome)
            left[arc.target] = _nearest(solver, no_future, left[node], outcome, RADII[0]) if after is None else after
            waiting.append(arc.target)
    return left


def _nearest(solver: ProblemSolver, cuts: Floats, state: Floats, outcome: int, least: float) -> Floats:
    """The best states after the stage within the first radius, from `least` on, that allows any."""
    for radius in RADII[least <= RADII]:
        try:
            return solver.after_within(radius, cuts, state, outcome)
        except StageError as error:
            if error.verdict != "infeasible":
                raise
    return solver.after_within(np.inf, cuts, state, outcome)


def first_cuts(
    graph: ScaledProblem, solvers: dict[int, ProblemSolver], known: Mapping[int, Floats]
) -> tuple[dict[int, Floats], bool]:
    """Also whether they rest on the user's `future_bound`."""
    left = _first_states(graph)
    problem, flat = graph.model, np.eye(len(graph.start) + 1)[-1:]
    cuts = {node: 0 * flat for node, fields in enumerate(problem.nodes[:ROOT]) if not fields.arcs}
    cuts |= {node: graph.scaled.scaled_cuts(rows) for node, rows in known.items()}
    entered = {arc.target: left[node] for node in [*problem.reachable[::-1], ROOT] for arc in problem.nodes[node].arcs}
    is_given = False
    if problem.is_cyclic:
        bounds, is_given = _future_bounds(graph)
        cuts = {node: bounds[node] * flat for node in problem.reachable} | cuts
    for node in problem.reachable[::-1]:
        if node not in cuts:
            cuts = graph.back_up(relaxed_cuts(solvers, cuts), node, left[node][None]) | cuts
            cuts.pop(ROOT, None)
        # Where a first bound could be derived for a cycle, every stage has an optimum.
        if graph.leads_on(node) and (is_given or not problem.is_cyclic):
            for outcome in _wide_outcomes(graph, node):
                _keep_near(graph, solvers, cuts, node, entered[node], outcome)
    return cuts, is_given


def _wide_outcomes(graph: ScaledProblem, node: int) -> list[int]:
    """Those under which no near bound holds some state after the stage."""
    openings, outcomes = graph.stages[node], graph.possible_outcomes[node]
    lower, upper = (
        bounds[outcomes, openings.stage.after] for bounds in (openings.numbers.lower, openings.numbers.upper)
    )
    return list(outcomes[(np.maximum(-lower, upper) >= FAR).any(axis=1)].tolist())


def _stays_near(solver: ProblemSolver, cuts: Floats, state: Floats, outcome: int) -> Floats | None:
    """The best states after the stage; None if they are far, or if there is no best."""
    try:
        after = solver.relaxed(cuts, state[None], np.array([outcome])).after[0]
    except StageError as error:
        if error.verdict == "infeasible":
            raise
        return None
    return after if (np.abs(after) < FAR / 2).all() else None


def _keep_near(
    graph: ScaledProblem,
    solvers: dict[int, ProblemSolver],
    cuts: dict[int, Floats],
    node: int,
    state: Floats,
    outcome: int,
) -> None:
    """A stage may run off to far states only because its cuts know nothing of them. Add cuts from ever further out.

    The later stages know nothing of such states either, so they are followed from there too.
    """
    for radius in RADII:
        for _ in range(MOST_REPAIRS):
            if _stays_near(solvers[node], cuts[node], state, outcome) is not None:
                return
            left = {node: _nearest(solvers[node], cuts[node], state, outcome, radius)[None]}
            if mend(graph, solvers, cuts, [left]).fresh:
                continue
            if not mend(graph, solvers, cuts, _onward(graph, solvers, cuts, left)).fresh:
                break


def _onward(
    graph: ScaledProblem, solvers: dict[int, ProblemSolver], cuts: dict[int, Floats], left: dict[int, Floats]
) -> Visits:
    """In a cycle, a later stage may itself be one that runs off."""
    try:
        return branches(graph, solvers, cuts, left, MOST_BRANCHES)
    except StageError as error:
        if error.verdict == "infeasible":
            raise
        return []


def _limits_after(graph: ScaledProblem, node: int, by_rows: bool) -> tuple[Floats, Floats]:
    """Of the states that a node leaves, from any state before."""
    openings, outcomes = graph.stages[node], graph.possible_outcomes[node]
    stage, numbers = openings.stage, openings.numbers
    lower, upper = numbers.lower[outcomes], numbers.upper[outcomes]
    if by_rows:
        lower, upper = np.stack([implied_bounds(stage.program(numbers, outcome)) for outcome in outcomes], axis=1)
    return lower[:, stage.after].min(axis=0), upper[:, stage.after].max(axis=0)


def _most_gains(graph: ScaledProblem, by_rows: bool) -> Floats:
    """By node, in its own stage."""
    problem, start = graph.model, graph.start
    low, most = np.full((len(problem.nodes), len(start)), np.inf), np.zeros(len(problem.nodes))
    high = -low
    for node in [ROOT, *problem.reachable]:
        ends = (start, start) if node == ROOT else _limits_after(graph, node, by_rows)
        for target in (arc.target for arc in problem.nodes[node].arcs):
            low[target], high[target] = np.minimum(low[target], ends[0]), np.maximum(high[target], ends[1])
    for node in problem.reachable:
        most[node] = _most_gain(graph.stages[node], graph.possible_outcomes[node], low[node], high[node])
    return most


def _future_bounds(graph: ScaledProblem) -> tuple[Floats, bool]:
    problem, scaled, most = graph.model, graph.scaled, _most_gains(graph, by_rows=False)
    if not np.isfinite(most).all():  # the rows may limit a state that has no bound
        most = _most_gains(graph, by_rows=True)
    if np.isfinite(most).all():
        if problem.graph.risk:  # a measure may weigh any regime the most
            for t in range(problem.horizon):
                alike = [node for node in problem.reachable if problem.nodes[node].t == t]
                most[alike] = most[alike].max()
        return problem.discounted_sums(most), False
    if problem.graph.future_bound is None:
        place, side = problem.place(int(most.argmax())), "gain more" if problem.sense == "max" else "cost less"
        raise InputError(
            f"{problem.name}: no bound on the future can be derived, since the objective of {place} has no limit over "
            f"all the states that its bounds allow. Bound the states, or give future_bound=: a figure such that, from "
            f"any state, all later stages together can never {side} than that."
        )
    given = problem.sign * problem.graph.future_bound / scaled.money
    return np.array([max(given, node.discount * given) for node in problem.nodes]), True


def _most_gain(openings: ProblemOpenings, outcomes: Ints, low: Floats, high: Floats) -> float:
    """Under any of these outcomes, from any states between these."""
    stage, numbers = openings.stage, openings.numbers
    numbers = numbers._replace(lower=numbers.lower.copy(), upper=numbers.upper.copy())
    numbers.lower[:, stage.before], numbers.upper[:, stage.before] = low, high
    best = np.where(numbers.gains > 0, numbers.upper, np.where(numbers.gains < 0, numbers.lower, 0.0))
    by_bounds = (numbers.gains * best).sum(axis=1) + numbers.constants
    if np.abs(best[outcomes]).max(initial=0.0) < FAR:
        return float(by_bounds[outcomes].max())

    def by_rows(outcome: int) -> float:
        found = CheckedProgram(stage.program(numbers, outcome), openings.floors).solve_checked()
        proven = np.inf if isinstance(found, str) else found.proof.intercept + numbers.constants[outcome]
        return float(min(proven, by_bounds[outcome]))

    return in_highs_thread(lambda: max(map(by_rows, outcomes.tolist())))
