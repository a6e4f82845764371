"""The best step against cuts, by branch and bound from a local optimum.

Any convex mix of the cuts is a linear value, for which the tree pass finds the best total above each node for each
outflow. We carry several mixes side by side. The search fixes nodes from the outlets upward, first a node's outflow
and then what arrives at it; the tables complete what is fixed, and the least of the mixes' totals is a bound.
"""

from typing import Any, NamedTuple

import numpy as np

from headrace.base.arrays import Floats, Ints
from headrace.capabilities import CutDecision, Cuts
from headrace.jit.compiling import inline, inner, kernel
from headrace.jit.vectors import (
    LANES,
    NOTHING,
    REACHABLE,
    add,
    add_scaled,
    fill,
    least,
    load,
    maximum,
    multiply_add,
    splat,
    store,
)
from headrace_plugins.lattice.physics.stage import (
    Stage,
    discharge_within,
    first_choice,
    outflow_cost,
    outflow_limits,
    release,
)
from headrace_plugins.lattice.search.local_search import (
    CANDIDATES,
    RELATIVE_TIE,
    STEP,
    Search,
    appraise,
    new_search,
    search_locally,
    take,
)
from headrace_plugins.lattice.search.tree_pass import span_layout

MIXES = CANDIDATES
TABLE_WORK_PER_NODE = 50  # table entries that cost about as much as one node of the search
MOST_TABLE_ROWS = 1_000_000


class _Tree(NamedTuple):
    totals: Floats  # as in the tree pass, with a column for each mix
    sent: Any
    pooled: Any
    slopes: Floats  # (nodes, mixes)
    bounds: Floats  # by depth: 2 for each node
    cursors: Ints  # by depth
    owed: Ints  # by node: what it and its earlier siblings must send; the extra last entry is a sink
    steps: Any


class _Cases(NamedTuple):
    """One row a scenario: what is given, and then what is found."""

    stocks: Ints
    outcomes: Ints
    targets: Floats
    releases: Ints
    totals: Floats


@inline
def _raise_row(totals: Floats, row: int, source: int, addends: Floats, at: int, factor: float, gain: float) -> None:
    """totals[row] = max(totals[row], totals[source] + factor * addends[at] + gain)."""
    for k in range(0, MIXES, LANES):
        total = multiply_add(load(addends, at * MIXES + k), splat(factor), load(totals, source * MIXES + k))
        store(totals, row * MIXES + k, maximum(load(totals, row * MIXES + k), add(total, splat(gain))))


@inline
def _raise_within_capacity(stage: Stage, tree: _Tree, realisation: int, i: int, local: int) -> None:
    """The choices that leave room in the store. A discharge's best over the arrivals is kept in registers."""
    node, sent, totals = stage.nodes[i], tree.sent[i], tree.totals
    arriving = tree.pooled[node.last_child]
    for discharge in range(node.first_discharge, discharge_within(stage, node, local + arriving.high) + 1):
        outflow = stage.flow_of[discharge]
        gain = stage.discharge_gain[realisation, discharge] - outflow_cost(stage, node, outflow)
        emptying = outflow - local  # the arrival that leaves nothing
        first, stop = max(arriving.low, emptying), min(arriving.high + 1, emptying + node.capacity)
        for k in range(0, MIXES if first < stop else 0, 2 * LANES):
            at, slopes_at = (sent.at + outflow) * MIXES + k, i * MIXES + k
            left, right = load(totals, at), load(totals, at + LANES)
            left_slopes, right_slopes = load(tree.slopes, slopes_at), load(tree.slopes, slopes_at + LANES)
            for arrival in range(first, stop):
                source, stock = (arriving.at + arrival) * MIXES + k, arrival - emptying
                kept, net = splat(float(stock)), splat(gain - stage.costs[np.uint64(node.kept_at + stock)])
                left = maximum(left, add(multiply_add(left_slopes, kept, load(totals, source)), net))
                right = maximum(right, add(multiply_add(right_slopes, kept, load(totals, source + LANES)), net))
            store(totals, at, left)
            store(totals, at + LANES, right)


@inner
def _tabulate(stage: Stage, tree: _Tree, stocks: Ints, outcome: int, allowance: int) -> bool:
    """False if the tables would take more than `allowance` entries of work."""
    totals, realisation = tree.totals, stage.realisation_of[outcome]
    for i in range(len(stage.nodes)):
        node, sent, pooled = stage.nodes[i], tree.sent[i], tree.pooled[i]
        arriving, local = tree.pooled[node.last_child], stocks[i] + stage.inflow[outcome, i]
        sent.low, sent.high = outflow_limits(stage, node, local + arriving.low, local + arriving.high)
        fill(totals, (sent.at + sent.low) * MIXES, NOTHING, (sent.high - sent.low + 1) * MIXES)
        for arrival in range(arriving.low, arriving.high + 1):
            if totals[arriving.at + arrival, 0] > REACHABLE:
                water = local + arrival
                lowest, highest = first_choice(stage, node, water), discharge_within(stage, node, water)
                for discharge in range(lowest, (lowest if node.passes_spill else highest) + 1):
                    _, outflow, stock, gain = release(stage, node, realisation, stocks[i], water, discharge)
                    _raise_row(totals, sent.at + outflow, arriving.at + arrival, tree.slopes, i, stock, gain)
                allowance -= highest + 1 - lowest
                if allowance < 0:
                    return False
        if node.passes_spill:
            _raise_within_capacity(stage, tree, realisation, i, local)
        siblings = tree.pooled[node.previous_sibling]
        pooled.low, pooled.high = siblings.low + sent.low, siblings.high + sent.high
        if node.previous_sibling >= 0:
            fill(totals, (pooled.at + pooled.low) * MIXES, NOTHING, (pooled.high - pooled.low + 1) * MIXES)
            for theirs in range(siblings.low, siblings.high + 1):
                if totals[siblings.at + theirs, 0] > REACHABLE:
                    for flow in range(sent.low, sent.high + 1):
                        if totals[sent.at + flow, 0] > REACHABLE:
                            _raise_row(
                                totals,
                                pooled.at + theirs + flow,
                                sent.at + flow,
                                totals,
                                siblings.at + theirs,
                                1.0,
                                0.0,
                            )
                            allowance -= 1
                    if allowance < 0:
                        return False
    return True


@inline
def _bound(
    tree: _Tree, depth: int, dropped: int, row: int, addends: Floats, at: int, factor: float, gain: float
) -> Any:
    """bounds[depth + 1] = bounds[depth] - totals[dropped] + totals[row] + factor * addends[at] + gain; its least."""
    for k in range(0, MIXES, LANES):
        total = multiply_add(load(tree.totals, dropped * MIXES + k), splat(-1.0), load(tree.bounds, depth * MIXES + k))
        total = add(add(total, splat(gain)), load(tree.totals, row * MIXES + k))
        store(tree.bounds, (depth + 1) * MIXES + k, multiply_add(load(addends, at * MIXES + k), splat(factor), total))
    return least(tree.bounds, (depth + 1) * MIXES, MIXES)


@inline
def _next_outflow(stage: Stage, tree: _Tree, i: int, depth: int, needed: float) -> bool:
    node, sent, totals = stage.nodes[i], tree.sent[i], tree.totals
    siblings, owed, outlet = tree.pooled[node.previous_sibling], tree.owed[i], node.downstream < 0
    first, last = (
        (sent.low, sent.high) if outlet else (max(sent.low, owed - siblings.high), min(sent.high, owed - siblings.low))
    )
    for flow in range(max(first, tree.cursors[depth]), last + 1):
        rest = 0 if outlet else siblings.at + owed - flow
        if totals[sent.at + flow, 0] > REACHABLE and totals[rest, 0] > REACHABLE:
            dropped = len(totals) - 1 - i if outlet else tree.pooled[i].at + owed
            if _bound(tree, depth, dropped, sent.at + flow, totals, rest, 1.0, 0.0) > needed:
                tree.cursors[depth] = flow + 1
                tree.steps[i].outflow = flow
                tree.owed[node.previous_sibling] = owed - flow
                return True
    return False


@inline
def _next_arrival(stage: Stage, tree: _Tree, realisation: int, i: int, local: int, depth: int, needed: float) -> bool:
    node, step = stage.nodes[i], tree.steps[i]
    arriving, outflow = tree.pooled[node.last_child], step.outflow
    discharge = discharge_within(stage, node, outflow)
    last = min(arriving.high, outflow + node.capacity - local) if node.passes_spill else 0
    first = max(arriving.low, outflow - local) if stage.flow_of[discharge] == outflow else last
    for arrival in range(max(first, tree.cursors[depth]), last + 1):
        if tree.totals[arriving.at + arrival, 0] > REACHABLE:
            take(stage, realisation, step, i, step.start, local + arrival, discharge)
            dropped = tree.sent[i].at + outflow
            if _bound(tree, depth, dropped, arriving.at + arrival, tree.slopes, i, step.stock, step.gain) > needed:
                tree.cursors[depth], tree.owed[node.last_child] = arrival + 1, arrival
                return True
    return False


@inner
def _branch(stage: Stage, tree: _Tree, search: Search, stocks: Ints, outcome: int, best: float, limit: int) -> Any:
    """The best total, and whether the search finished. `search.steps` gets any better step."""
    count, totals = len(stage.nodes), tree.totals
    for i in range(count):
        tree.steps[i].start = stocks[i]
        if stage.nodes[i].downstream < 0:
            row = len(totals) - 1 - i
            fill(totals, row * MIXES, NOTHING, MIXES)
            for flow in range(tree.sent[i].low, tree.sent[i].high + 1):
                _raise_row(totals, row, tree.sent[i].at + flow, totals, 0, 0.0, 0.0)
            add_scaled(tree.bounds, 0, totals, row * MIXES, 1.0, MIXES)
    depth, tree.cursors[0] = 0, 0
    for _ in range(limit):
        needed, found = best + RELATIVE_TIE * abs(best), False
        while depth >= 0 and not found:
            i = count - 1 - depth // 2
            if depth % 2 == 0:
                found = _next_outflow(stage, tree, i, depth, needed)
            else:
                local = stocks[i] + stage.inflow[outcome, i]
                found = _next_arrival(stage, tree, stage.realisation_of[outcome], i, local, depth, needed)
            depth += 1 if found else -1
        if depth < 0:
            return best, True
        tree.cursors[depth] = 0
        if depth == 2 * count:
            depth -= 1
            total = appraise(search, tree.steps, search.trial_values)
            if total > needed:
                best = total
                for i in range(count):
                    search.steps[i] = tree.steps[i]
    return best, False


@kernel
def _search(stage: Stage, search: Search, cases: _Cases) -> None:
    stocks, outcomes, targets, turbined, totals = cases
    for case in range(len(stocks)):
        totals[case] = search_locally(stage, search, stocks[case], outcomes[case], targets[case])
        for i in range(len(stage.nodes)):
            turbined[case, i] = stage.flow_of[search.steps[i].discharge]


@kernel
def _search_and_prove(stage: Stage, search: Search, tree: _Tree, cases: _Cases, mixes: Cuts, limit: int) -> int:
    stocks, outcomes, targets, turbined, totals = cases
    unproven = 0
    for case in range(len(stocks)):
        totals[case] = search_locally(stage, search, stocks[case], outcomes[case], targets[case])
        for mix in range(MIXES):
            # The relaxation's own mix, then blends of it with each candidate.
            share = 0.0 if mix == 0 else 0.5 if mix % 2 else 1.0
            tree.bounds[0, mix] = (
                share * search.intercepts[search.candidates[mix]] + (1 - share) * mixes.intercepts[case]
            )
            for i in range(len(stage.nodes)):
                tree.slopes[i, mix] = share * search.candidate_slopes[i, mix] + (1 - share) * mixes.slopes[case, i]
        proven = _tabulate(stage, tree, stocks[case], outcomes[case], limit * TABLE_WORK_PER_NODE)
        if proven:
            totals[case], proven = _branch(stage, tree, search, stocks[case], outcomes[case], totals[case], limit)
        unproven += not proven
        for i in range(len(stage.nodes)):
            turbined[case, i] = stage.flow_of[search.steps[i].discharge]
    return unproven


def decide(
    stage: Stage, stocks: Ints, outcomes: Ints, cuts: Cuts, targets: Floats, mixes: Cuts, node_limit: int
) -> CutDecision:
    """`CutSearchable.decide_cuts`. The tables know nothing of heads and intakes: with those, it searches locally."""
    search, cases = new_search(*cuts), _Cases(stocks, outcomes, targets, np.zeros_like(stocks), np.zeros(len(stocks)))
    sent, pooled, length = span_layout(stage) if node_limit and stage.plants is None else (None, None, 0)
    if not 0 < length <= MOST_TABLE_ROWS:
        _search(stage, search, cases)
        return CutDecision(cases.releases, cases.totals, len(stocks))
    count = len(stage.nodes)
    tree = _Tree(
        np.zeros((length + count, MIXES)),  # the last rows hold each outlet's best
        sent,
        pooled,
        np.zeros((count, MIXES)),
        np.zeros((2 * count + 1, MIXES)),
        np.zeros(2 * count + 1, np.int64),
        np.zeros(count + 1, np.int64),
        np.zeros(count, STEP),
    )
    unproven = _search_and_prove(stage, search, tree, cases, mixes, node_limit)
    return CutDecision(cases.releases, cases.totals, unproven)
