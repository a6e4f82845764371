"""The forward step and the back-up. Each solve leaves its dual behind, for every outcome of its kind."""

import math
from typing import NamedTuple

from headrace.base.arrays import Floats, Ints
from headrace.jit.compiling import inline, inner, kernel
from headrace.jit.struct_lists import StructList, item_of
from headrace.jit.vectors import fill
from headrace.scenarios import GOLDEN
from headrace.sddp import ENDED, ROOT
from headrace_plugins.simplex.basis import PIVOTS, Basis
from headrace_plugins.simplex.certificate import Answers, finish_case
from headrace_plugins.simplex.curvature import sum_of_terms
from headrace_plugins.simplex.pivoting import AFRESH, ATTEMPTS, Pool, optimise
from headrace_plugins.simplex.programs import Program
from headrace_plugins.simplex.starting import load_cut, start_case
from headrace_plugins.simplex.tiles import TILE
from headrace_plugins.solvers.sddp.faint import drop_faint_slopes
from headrace_plugins.stages.duals import VISITS, Duals, Listing, add_dual, add_to_cut, find_least

MOST_KINDS = 200  # of outcome; with more, asking the duals at each solve costs more than it saves
UNKNOWN = 1e50  # a mean above it takes in an outcome that has no dual yet
SOLVES, PIVOTS_MADE, FAILURES, FAILED_NODE, FAILED_OUTCOME = range(5)  # of `Found.counts`; the last two, of the first
FORWARD, FORWARD_AS_POLICY, BACK, FIRST_VALUE = range(4)  # what `run` can do
DONE, MISFIT, UNSOLVED = 0, -1, -2  # and how that went


class KernelNode(NamedTuple):
    program: Program
    basis: Basis
    listed: Listing
    duals: Duals
    acting: Basis  # which is given no cuts but the pool's, as the policy is


class KernelGroup(NamedTuple):
    """Some nodes, and every source whose arcs lead to those alone. Its columns are the targets' in turn."""

    targets: Ints
    firsts: Ints  # by target: its first column; and then their count
    sources: Ints
    chances: Floats  # (sources, columns)
    kinds: int  # of outcome, in all its targets


class KernelGraph(NamedTuple):
    """Sources are the nodes, and then the root."""

    nodes: StructList
    groups: StructList
    pools: StructList  # by node: the cuts of earlier iterations, in tiles
    regularised: StructList  # by node: the program that its `acting` basis solves, and the terms in it, if it has any
    group_of: Ints  # by source; -1 if nothing follows it
    row_of: Ints  # by source: among its group's
    discounts: Floats
    outcome_counts: Ints  # by source; 0 if it cannot be entered
    lows: Floats  # by source: of the states that it leaves
    highs: Floats
    start: Floats
    scales: Floats  # of the states
    money: float
    solved: int  # the outcomes that are solved for a cut, in each node
    rounds: int  # the most cuts that a solve may ask of the duals


class Found(NamedTuple):
    """An iteration's new cuts, by node. They are priced along with the pool's from the moment that they are made."""

    cuts: Floats  # (nodes, room, states + 1)
    points: Floats  # (nodes, room, states)
    tiles: Floats
    made: Ints
    counts: Ints
    failed_states: Floats


class Scratch(NamedTuple):
    answers: Answers
    prices: Floats  # of a pool
    values: Floats  # of the duals
    least: Floats  # by column
    holders: Floats
    shifts: Floats
    point: Floats
    before: Floats  # a path's states, scaled
    cut: Floats
    tile: Floats


@inline
def _price_duals(graph: KernelGraph, group: KernelGroup, states: Floats, scratch: Scratch) -> None:
    for k in range(len(graph.start)):
        scratch.point[k] = states[k]
    for k in range(len(group.targets)):
        _, _, listed, duals, _ = item_of(graph.nodes, group.targets[k])
        find_least(duals, listed, scratch.point, scratch.values, scratch.least, scratch.holders, group.firsts[k])


@inline
def _mean_value(graph: KernelGraph, group: KernelGroup, row: int, scratch: Scratch) -> float:
    """Of a source, by the duals as priced. It is huge if some outcome has none."""
    total = 0.0
    for column in range(group.firsts[-1]):
        total += group.chances[row, column] * scratch.least[column]
    return float(graph.discounts[group.sources[row]] * total)


@inner
def _mean_cut(graph: KernelGraph, group: KernelGroup, row: int, scratch: Scratch) -> None:
    cut, states, source = scratch.cut, len(graph.start), group.sources[row]
    fill(cut, 0, 0.0, len(cut))
    for k in range(len(group.targets)):
        node = item_of(graph.nodes, group.targets[k])
        add_to_cut(node.duals, node.listed, group.chances[row], scratch.holders, group.firsts[k], cut, states)
    for k in range(states + 1):
        cut[k] *= graph.discounts[source]
    drop_faint_slopes(cut, graph.lows[source], graph.highs[source])


@inline
def _tighten(graph: KernelGraph, number: int, program: Program, basis: Basis, scratch: Scratch) -> bool:
    """If the duals value the solve's next states lower than its cuts do, give it their cut. No pool keeps that one."""
    if graph.group_of[number] < 0:
        return False
    group, row, future = item_of(graph.groups, graph.group_of[number]), graph.row_of[number], basis.z[basis.future]
    if group.kinds > MOST_KINDS:
        return False
    _price_duals(graph, group, basis.z, scratch)
    if not _mean_value(graph, group, row, scratch) < future - 10 * program.tolerance - 1e-9 * abs(future):
        return False
    _mean_cut(graph, group, row, scratch)
    for k in range(len(graph.start) + 1):
        scratch.tile[0, k, 0] = scratch.cut[k]
    load_cut(program, basis, scratch.tile, 0, 0)
    return True


@inner
def _solve(
    graph: KernelGraph, number: int, states: Floats, outcome: int, as_policy: bool, found: Found, scratch: Scratch
) -> bool:
    """The answer is left in `scratch`, and its dual is kept. False without cuts, or if the simplex fails."""
    program, basis, listed, duals, acting = item_of(graph.nodes, number)
    regularised, term = item_of(graph.regularised, number)
    rounds, is_regularised = graph.rounds, as_policy and len(term.weights) > 0
    if is_regularised or (as_policy and rounds):
        program, basis, rounds = regularised, acting, 0
    old, fresh = item_of(graph.pools, number), found.tiles[number, : -(-found.made[number] // TILE)]
    pool = Pool(old, scratch.prices, fresh) if len(old) else Pool(fresh, scratch.prices, old)
    if not len(pool.tiles):
        return False
    found.counts[SOLVES] += 1
    for attempt in range(ATTEMPTS):
        found.counts[PIVOTS_MADE] -= basis.counters[PIVOTS]
        is_solved = start_case(program, basis, pool.tiles, states, outcome, attempt == AFRESH)
        for done in range(rounds + 1):
            is_solved = is_solved and optimise(program, basis, pool, attempt)
            if not is_solved or done == rounds or not _tighten(graph, number, program, basis, scratch):
                break
        found.counts[PIVOTS_MADE] += basis.counters[PIVOTS]
        if finish_case(program, basis, is_solved, outcome, scratch.answers, 0):
            if listed.column_of[outcome] >= 0 and not is_regularised:
                add_dual(
                    duals, listed, listed.column_of[outcome], scratch.answers.cuts[0], basis.violation, scratch.shifts
                )
            return True
    if not found.counts[FAILURES]:
        found.counts[FAILED_NODE], found.counts[FAILED_OUTCOME] = number, outcome
        for k in range(len(states)):
            found.failed_states[k] = states[k]
    found.counts[FAILURES] += 1
    return False


@inline
def _keep_cut(node: int, point: Floats, cut: Floats, found: Found) -> None:
    place = found.made[node]
    found.made[node] += 1
    for k in range(len(point) + 1):
        found.cuts[node, place, k] = cut[k]
        for lane in range(place % TILE, TILE):
            found.tiles[node, place // TILE, k, lane] = cut[k]
    for k in range(len(point)):
        found.points[node, place, k] = point[k]


@inner
def _solve_some(graph: KernelGraph, number: int, point: Floats, wanted: int, found: Found, scratch: Scratch) -> None:
    """Evenly spread outcomes, other ones at each visit, and one of each kind. Visits run up and down in turn."""
    _, _, listed, duals, _ = item_of(graph.nodes, number)
    count, visits, last_kind = len(listed.outcomes), duals.counters[VISITS], -1
    share, shift = min(1.0, wanted / count), visits * GOLDEN % 1.0
    duals.counters[VISITS] += 1
    for k in range(count):
        column, onward = (count - 1 - k, -1) if visits % 2 else (k, 1)
        ends_kind = k == count - 1 or listed.kinds[column + onward] != listed.kinds[column]
        if int(shift + share * (k + 1)) > int(shift + share * k) or (ends_kind and listed.kinds[column] != last_kind):
            _solve(graph, number, point, listed.outcomes[column], False, found, scratch)
            last_kind = listed.kinds[column]


@inner
def _back_up(graph: KernelGraph, source: int, point: Floats, wanted: int, found: Found, scratch: Scratch) -> float:
    """A cut at the point x for each source of the group. Returns this source's value there:

    discount * sum over the outcomes k of chance[k] * min over the kept duals d of d(x, k)
    """
    group = item_of(graph.groups, graph.group_of[source])
    for target in group.targets:
        _solve_some(graph, target, point, wanted, found, scratch)
    _price_duals(graph, group, point, scratch)
    for row in range(len(group.sources)):
        if group.sources[row] != ROOT and _mean_value(graph, group, row, scratch) < UNKNOWN:
            _mean_cut(graph, group, row, scratch)
            _keep_cut(group.sources[row], point, scratch.cut, found)
    return _mean_value(graph, group, graph.row_of[source], scratch)


@inline
def _fits(graph: KernelGraph, nodes: Ints, outcomes: Ints, states: Floats, gains: Floats) -> bool:
    """A plugin may have written the path, and no index is checked after this."""
    steps = len(outcomes)
    if len(nodes) != steps + 1 or len(gains) != steps or states.shape != (steps + 1, len(graph.start)):
        return False
    for step in range(steps + 1):
        if not ROOT <= nodes[step] < len(graph.group_of) - 1:
            return False
        if step and outcomes[step - 1] != ENDED and not 0 <= outcomes[step - 1] < graph.outcome_counts[nodes[step]]:
            return False
    return True


@inner
def _step(
    graph: KernelGraph, node: int, outcome: int, as_policy: bool, states: Floats, found: Found, scratch: Scratch
) -> float:
    """From the true `states[0]` to `states[1]`. Returns the gain: the optimum, less the future value that it counts.

    Without an answer it is NaN, and the states stay as they were.
    """
    size, answers, before = len(graph.start), scratch.answers, scratch.before
    for k in range(size):
        before[k], states[1, k] = states[0, k] / graph.scales[k], states[0, k]
    if outcome == ENDED:
        return 0.0
    if not _solve(graph, node, before, outcome, as_policy, found, scratch):
        return math.nan
    left_out = item_of(graph.nodes, node).listed.left_out[outcome]
    gain = answers.cuts[0, size] + left_out[size] - answers.mixes[0, size]
    for k in range(size):
        states[1, k] = answers.after[0, k] * graph.scales[k]
        gain += (answers.cuts[0, k] + left_out[k]) * before[k] - answers.mixes[0, k] * answers.after[0, k]
    if as_policy:
        gain -= sum_of_terms(item_of(graph.regularised, node)[1], answers.after[0])
    return float(gain * graph.money)


@inner
def _go_back(graph: KernelGraph, nodes: Ints, outcomes: Ints, states: Floats, found: Found, scratch: Scratch) -> int:
    """Returns the number of steps that are left, if `found` has no more room."""
    for step in range(len(outcomes) - 1, -1, -1):
        source = nodes[step]
        if outcomes[step] == ENDED or graph.group_of[source] < 0:
            continue
        sources = item_of(graph.groups, graph.group_of[source]).sources
        if source == ROOT and len(sources) == 1:
            continue
        for other in sources:  # the last place is for the cut that the root's value brings
            if other != ROOT and found.made[other] + 1 >= found.cuts.shape[1]:
                return step + 1
        for k in range(len(graph.start)):
            scratch.before[k] = states[step, k] / graph.scales[k]
        _back_up(graph, source, scratch.before, graph.solved, found, scratch)
    return DONE


@kernel
def run(lane: StructList, action: int, nodes: Ints, outcomes: Ints, states: Floats, gains: Floats) -> int:
    """One action on one row of `Paths`. They share a kernel because each kernel would compile the simplex again.

    As the policy, the steps follow the pools' cuts alone, and so go where the saved policy will. The root's value,
    for which every outcome is solved, is written to `gains[0]` in scaled units.
    """
    graph, found, scratch = item_of(lane, 0)
    if not _fits(graph, nodes, outcomes, states, gains):
        return MISFIT
    if action == BACK:
        return _go_back(graph, nodes, outcomes, states, found, scratch)
    if action == FIRST_VALUE:
        gains[0] = _back_up(graph, ROOT, graph.start, len(scratch.least), found, scratch)
        return DONE if gains[0] < UNKNOWN else UNSOLVED
    status, as_policy = DONE, action == FORWARD_AS_POLICY
    for step in range(len(outcomes)):
        gains[step] = _step(graph, nodes[step + 1], outcomes[step], as_policy, states[step:], found, scratch)
        if math.isnan(gains[step]):
            status = UNSOLVED
    return status
