"""A batch's trajectories, each forward and back in turn, so that the next one uses its cuts."""

from typing import Any, NamedTuple

from headrace.base.arrays import Floats, Ints
from headrace.jit.compiling import inline, inner, kernel
from headrace.jit.struct_lists import StructList, item_of
from headrace.jit.vectors import fill
from headrace.scenarios import GOLDEN
from headrace_plugins.simplex.basis import Basis, load_cut
from headrace_plugins.simplex.pivoting import Answers, Pool, finish_case, optimise, start_case
from headrace_plugins.simplex.programs import TILE, UNBOUNDED, Program
from headrace_plugins.solvers.sddp.compiled.duals import VISITS, Duals, Listing, add_dual, add_to_cut, find_least

MOST_KINDS = 200  # of outcome; with more, asking the duals at each solve costs more than it saves
SOLVES, FAILURES, FAILED_NODE, FAILED_OUTCOME = range(
    4
)  # entries of `Found.counts`; the last two, of the first failure


class Node(NamedTuple):
    program: Program
    basis: Basis
    listed: Listing
    duals: Duals
    acting: Basis  # which is given no cuts but the pool's, as the policy is


class Group(NamedTuple):
    """Some nodes, and every source whose arcs lead to those alone. Its columns are the targets' in turn."""

    targets: Ints
    firsts: Ints  # by target: its first column; and then their count
    sources: Ints
    chances: Floats  # (sources, columns)
    kinds: int  # of outcome, in all its targets


class Graph(NamedTuple):
    """Sources are the nodes, and then the root."""

    nodes: StructList
    groups: StructList
    pools: StructList  # by node: the cuts of earlier iterations, in tiles
    group_of: Ints  # by source; -1 if nothing follows it
    row_of: Ints  # by source: among its group's
    discounts: Floats
    start: Floats
    solved: int  # the outcomes that are solved for a cut, in each node
    rounds: int  # the most cuts that a solve may ask of the duals


class Found(NamedTuple):
    """New cuts by node, and the trajectories as (trajectories, steps + 1), which start with where each stands."""

    cuts: Floats
    points: Floats
    tiles: Floats
    made: Ints
    sources: Ints
    states: Floats
    outcomes: Ints
    payoffs: Floats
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
    cut: Floats
    tile: Floats


@inline
def _price_duals(graph: Graph, group: Group, states: Floats, scratch: Scratch) -> None:
    for k in range(len(graph.start)):
        scratch.point[k] = states[k]
    for k in range(len(group.targets)):
        _, _, listed, duals, _ = item_of(graph.nodes, group.targets[k])
        find_least(duals, listed, scratch.point, scratch.values, scratch.least, scratch.holders, group.firsts[k])


@inline
def _mean_value(graph: Graph, group: Group, row: int, scratch: Scratch) -> float:
    """Of a source, by the duals as priced. It is huge if some outcome has none."""
    total = 0.0
    for column in range(group.firsts[-1]):
        total += group.chances[row, column] * scratch.least[column]
    return float(graph.discounts[group.sources[row]] * total)


@inner
def _mean_cut(graph: Graph, group: Group, row: int, scratch: Scratch) -> None:
    cut, states = scratch.cut, len(graph.start)
    fill(cut, 0, 0.0, len(cut))
    for k in range(len(group.targets)):
        node = item_of(graph.nodes, group.targets[k])
        add_to_cut(node.duals, node.listed, group.chances[row], scratch.holders, group.firsts[k], cut, states)
    for k in range(states + 1):
        cut[k] *= graph.discounts[group.sources[row]]


@inline
def _tighten(graph: Graph, number: int, program: Program, basis: Basis, scratch: Scratch) -> bool:
    """If the duals value the solve's next states lower than its cuts do, give it their cut. No pool keeps that one."""
    if graph.group_of[number] < 0:
        return False
    group, row, future = item_of(graph.groups, graph.group_of[number]), graph.row_of[number], basis.z[program.unknowns]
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
    graph: Graph, number: int, states: Floats, column: int, as_policy: bool, found: Found, scratch: Scratch
) -> bool:
    """The answer is left in `scratch`, and its dual is kept. False without cuts, or if the simplex fails."""
    program, basis, listed, duals, acting = item_of(graph.nodes, number)
    rounds = graph.rounds
    if as_policy and rounds:
        basis, rounds = acting, 0
    old, fresh = item_of(graph.pools, number), found.tiles[number, : -(-found.made[number] // TILE)]
    pool = Pool(old, scratch.prices, fresh) if len(old) else Pool(fresh, scratch.prices, old)
    if not len(pool.tiles):
        return False
    found.counts[SOLVES] += 1
    for attempt in range(2):
        start_case(program, basis, pool.tiles, states, listed.outcomes[column], attempt > 0)
        for done in range(rounds + 1):
            is_solved = optimise(program, basis, pool)
            if not is_solved or done == rounds or not _tighten(graph, number, program, basis, scratch):
                break
        if finish_case(program, basis, is_solved, listed.outcomes[column], scratch.answers, 0):
            add_dual(duals, listed, column, scratch.answers.cuts[0], basis.violation, scratch.shifts)
            return True
    if not found.counts[FAILURES]:
        found.counts[FAILED_NODE], found.counts[FAILED_OUTCOME] = number, listed.outcomes[column]
        for k in range(len(states)):
            found.failed_states[k] = states[k]
    found.counts[FAILURES] += 1
    return False


@inline
def _keep_cut(node: int, point: Floats, cut: Floats, found: Found) -> None:
    place = found.made[node]
    if place < found.cuts.shape[1]:
        found.made[node] += 1
        for k in range(len(point) + 1):
            found.cuts[node, place, k] = cut[k]
            for lane in range(place % TILE, TILE):
                found.tiles[node, place // TILE, k, lane] = cut[k]
        for k in range(len(point)):
            found.points[node, place, k] = point[k]


@inner
def _solve_some(graph: Graph, number: int, point: Floats, wanted: int, found: Found, scratch: Scratch) -> None:
    """Evenly spread outcomes, other ones at each visit, and one of each kind. Visits run up and down in turn."""
    _, _, listed, duals, _ = item_of(graph.nodes, number)
    count, visits, last_kind = len(listed.outcomes), duals.counters[VISITS], -1
    share, shift = min(1.0, wanted / count), visits * GOLDEN % 1.0
    duals.counters[VISITS] += 1
    for k in range(count):
        column, onward = (count - 1 - k, -1) if visits % 2 else (k, 1)
        ends_kind = k == count - 1 or listed.kinds[column + onward] != listed.kinds[column]
        if int(shift + share * (k + 1)) > int(shift + share * k) or (ends_kind and listed.kinds[column] != last_kind):
            _solve(graph, number, point, column, False, found, scratch)
            last_kind = listed.kinds[column]


@inner
def _back_up(graph: Graph, source: int, point: Floats, wanted: int, found: Found, scratch: Scratch) -> float:
    """A cut at the point for each node of the source's group. Returns the source's value there."""
    group = item_of(graph.groups, graph.group_of[source])
    for target in group.targets:
        _solve_some(graph, target, point, wanted, found, scratch)
    _price_duals(graph, group, point, scratch)
    for row in range(len(group.sources)):
        if group.sources[row] < len(found.made) and _mean_value(graph, group, row, scratch) < UNBOUNDED**0.25:
            _mean_cut(graph, group, row, scratch)
            _keep_cut(group.sources[row], point, scratch.cut, found)
    return _mean_value(graph, group, graph.row_of[source], scratch)


@inline
def _draw(group: Group, row: int, uniform: float) -> Any:
    """A target and its column. Chances that sum to less than 1 are scaled up."""
    chances, total, taken, target = group.chances[row], 0.0, 0, 0
    for chance in chances:
        total += chance
    left = uniform * total
    for column in range(len(chances)):
        if chances[column] > 0.0 and left >= 0.0:
            taken, left = column, left - chances[column]
    while group.firsts[target + 1] <= taken:
        target += 1
    return group.targets[target], taken - group.firsts[target]


@inner
def _go_forward(graph: Graph, uniform: Floats, k: int, as_policy: bool, found: Found, scratch: Scratch) -> int:
    """Returns the number of steps taken. After the last, the trajectory stays as it is."""
    sources, states, answers, weight, taken = found.sources[k], found.states[k], scratch.answers, 1.0, 0
    for step in range(len(uniform)):
        source = sources[step + 1] = sources[step]
        for j in range(len(graph.start)):
            states[step + 1, j] = states[step, j]
        if graph.group_of[source] < 0:
            continue
        node, column = _draw(item_of(graph.groups, graph.group_of[source]), graph.row_of[source], uniform[step, k])
        listed, weight, taken = item_of(graph.nodes, node).listed, weight * graph.discounts[source], step + 1
        sources[step + 1], found.outcomes[k, step] = node, listed.outcomes[column]
        if _solve(graph, node, states[step], column, as_policy, found, scratch):
            gain = answers.cuts[0, -1] + listed.besides[column, -1] - answers.mixes[0, -1]
            for j in range(len(graph.start)):
                states[step + 1, j] = answers.after[0, j]
                gain += (answers.cuts[0, j] + listed.besides[column, j]) * states[step, j]
                gain -= answers.mixes[0, j] * answers.after[0, j]
            found.payoffs[k] += weight * gain
    return taken


@kernel
def forward_and_back(graph: Graph, uniform: Floats, as_policy: bool, found: Found, scratch: Scratch) -> float:
    """`uniform` is (steps, trajectories). Returns the root's value, for which every outcome is solved.

    `as_policy`, the forward steps follow the pools' cuts alone, and so go where the saved policy will.
    """
    root = len(found.made)
    for k in range(uniform.shape[1]):
        for step in range(_go_forward(graph, uniform, k, as_policy, found, scratch) - 1, -1, -1):
            source = found.sources[k, step]
            if source != root or len(item_of(graph.groups, graph.group_of[root]).sources) > 1:
                _back_up(graph, source, found.states[k, step], graph.solved, found, scratch)
    return _back_up(graph, root, graph.start, len(scratch.least), found, scratch)
