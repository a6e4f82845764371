"""A first cut for every node, from the duals of the whole graph under its mean outcomes.

Those duals are only a guess. What makes the cuts valid is that, for any multipliers m of a stage's rows under which its
variables and the next cut's slopes cancel, and under any outcome,

    the stage's optimum  <=  sum over the rows of max(gain(a) - m * a)  +  m @ (offsets + terms in the states before)

The mean of that over a node's successors is linear in the states. Where only the offsets and those terms are random,
this is Jensen's bound, and is as tight as the mean program's optimum.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from headrace.base.arrays import Floats
from headrace.lp.checks import ROUNDING
from headrace.sddp import ROOT, Successors
from headrace_plugins.simplex.programs import Program
from headrace_plugins.solvers.sddp.graph import ScaledGraph
from headrace_plugins.solvers.sddp.mean_program import Way, mean_multipliers

MOST_POINTS = 600_000  # of all the nodes' gains; HiGHS would take longer over more than their cuts save


class _Bounds(NamedTuple):
    cuts: Floats  # by source
    planes: dict[int, Floats]  # by node and outcome: a cut on its stage and all that follows


def mean_cuts(graph: ScaledGraph, must_stop: Callable[[], bool]) -> dict[int, Floats]:
    """By node; none at all unless each is proven.

    Under risk, any chances that the measure could choose give valid cuts. A first solve tells which it would.
    """
    programs = {node: stage.program for node, stage in graph.stages.items() if stage.program}
    if len(programs) < len(graph.stages) or graph.model.outlook.is_open_ended:
        return {}
    if sum(int(program.starts[0, -1]) for program in programs.values()) > MOST_POINTS:
        return {}
    if any(map(_moves_its_stocks, programs.values())):
        return {}
    successors = {source: graph.successors(source) for source in [ROOT, *programs] if graph.leads_on(source)}
    found = _bounds(graph, programs, successors, must_stop)
    if found and graph.model.outlook.risk:
        weighed = {source: _weighed(graph, ways, found) for source, ways in successors.items()}
        found = _bounds(graph, programs, weighed, must_stop)
    return {node: found.cuts[node, None] for node in found.planes if graph.leads_on(node)} if found else {}


def _moves_its_stocks(program: Program) -> bool:
    """Whether a next stock differs from its row's activity, as a plugin's might."""
    count = program.stock_count
    return bool(program.offsets[:, :count].any() or (program.stock_terms.entries()[1] < count).any())


def _weighed(graph: ScaledGraph, ways: Successors, found: _Bounds) -> Successors:
    risk, totals = graph.model.outlook.risk, np.zeros(len(ways.nodes))
    assert risk is not None
    for node in found.planes.keys() & set(ways.nodes.tolist()):
        totals[ways.nodes == node] = found.planes[node][ways.outcomes[ways.nodes == node]] @ np.append(graph.start, 1.0)
    return ways._replace(chances=risk.weights(totals[None], ways.chances)[0])


def _reached_ways(graph: ScaledGraph, successors: dict[int, Successors]) -> list[Way]:
    ways, sources = [], [ROOT]
    for source in sources:
        nodes, outcomes, chances = successors[source]
        for target in np.unique(nodes[chances > 0]).tolist():
            spread = np.bincount(outcomes[nodes == target], chances[nodes == target], graph.outcome_counts[target])
            ways.append(Way(source, target, graph.discounts[source] * spread))
            if target in successors and target not in sources:
                sources.append(target)
    return ways


def _bounds(
    graph: ScaledGraph, programs: dict[int, Program], successors: dict[int, Successors], must_stop: Callable[[], bool]
) -> _Bounds | None:
    from scipy import sparse
    from scipy.sparse.linalg import spsolve

    ways, count, states = _reached_ways(graph, successors), len(graph.discounts), len(graph.start)
    ends = [way.source % count for way in ways], [way.target for way in ways]
    moves = sparse.csc_array(([way.chances.sum() for way in ways], ends), (count, count))
    unwinding = sparse.eye_array(count, format="csc") - moves
    visits = spsolve(unwinding.T, np.eye(1, count, count - 1)[0])
    programs = {node: programs[node] for node in sorted(set(ends[1]))}
    if not (visits[list(programs)] > 0).all() or not (
        guessed := mean_multipliers(graph, programs, ways, visits, must_stop)
    ):
        return None
    planes = {node: graph.stages[node].left_out + _plane(programs[node], guess[0]) for node, guess in guessed.items()}
    cuts = np.zeros((count, states + 1))
    for source, target, chances in ways:
        cuts[source, :-1] += chances @ planes[target][:, :-1]
    for node, (multipliers, terms) in guessed.items():
        multipliers[:states] -= cuts[node, :-1]
        terms[:states] += np.abs(cuts[node, :-1])
        planes[node][:, -1] += _peaks(programs[node], multipliers, terms)
    if not all(np.isfinite(rows).all() for rows in planes.values()):
        return None
    for source, target, chances in ways:
        cuts[source, -1] += chances @ planes[target][:, -1]
    cuts[:, -1] = spsolve(unwinding, cuts[:, -1])
    for node, rows in planes.items():
        rows[:, -1] += cuts[node, -1]
    return _Bounds(cuts, planes)


def _plane(program: Program, multipliers: Floats) -> Floats:
    """By outcome: m @ (offsets + terms in the states before), as slopes and an intercept."""
    stocks, rows, factors = program.stock_terms.entries()
    slopes = np.array([np.bincount(stocks, terms, program.stock_count) for terms in factors * multipliers[rows]])
    return np.column_stack([slopes[program.variants], program.offsets[:, : program.row_count] @ multipliers])


def _peaks(program: Program, multipliers: Floats, terms: Floats) -> Floats:
    """`Program.most_gain`, by outcome. `terms` are the sizes that each m was summed from.

    As in the simplex's certificate, an endless segment may gain only what is rounding beside those.
    """
    found, flat = np.full(len(program.starts), np.inf), program.folded.flat if program.folded else 0.0
    for realisation in range(len(found)):
        firsts, lasts = program.true_ends(realisation)
        leaning = np.maximum(multipliers - program.left[firsts], program.right[lasts] - multipliers)
        if (leaning <= ROUNDING * terms + flat).all():
            found[realisation] = program.most_gain(realisation, multipliers)
    return found[program.realisation_of]
