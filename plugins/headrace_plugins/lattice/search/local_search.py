"""A good step against cuts: round the relaxation's stocks, then move a node, or a run of nodes, by one discharge.

A move is tried first against a few candidates, the cuts most likely to bind, and against them all only if it passes.
"""

from typing import Any, NamedTuple

import numpy as np

from headrace.base.arrays import Floats, Ints
from headrace.jit.compiling import inline, inner
from headrace.jit.vectors import LANES, REACHABLE, add_scaled, copy, least, padded
from headrace_plugins.lattice.physics.stage import Stage, discharge_within, first_choice, intake, release

CANDIDATES = 32
MOST_SWEEPS = 30
LONG_RIVER, LONGEST_RUN = 64, 4  # nodes; on a long river, trying every run would cost the square of its length
RELATIVE_TIE = 1e-11
_COUNTS = ("node", "start", "arrived", "discharge", "outflow", "stock")
STEP = np.dtype([(name, np.int64) for name in _COUNTS] + [("gain", np.float64)])


class Search(NamedTuple):
    """The cuts, and the best step so far."""

    intercepts: Floats
    slopes: Floats  # (nodes, cuts)
    steps: Any  # by node
    values: Floats  # of each cut at its stocks
    trail: Any  # the steps that a move changes
    trial_values: Floats
    candidates: Ints  # the last entry counts replacements
    candidate_slopes: Floats  # (nodes, candidates)
    candidate_values: Floats  # rows: now, after a run, after its tail


def new_search(intercepts: Floats, slopes: Floats) -> Search:
    count, nodes = slopes.shape
    repeated = np.minimum(np.arange(padded(count, CANDIDATES)), count - 1)
    return Search(
        intercepts[repeated],
        np.ascontiguousarray(slopes[repeated].T),
        np.zeros(nodes, STEP),
        np.zeros(len(repeated)),
        np.zeros(nodes, STEP),
        np.zeros(len(repeated)),
        np.zeros(CANDIDATES + 1, np.int64),
        np.zeros((nodes, CANDIDATES)),
        np.zeros((3, CANDIDATES)),
    )


@inline
def take(stage: Stage, realisation: int, step: Any, i: int, start: int, arrived: int, discharge: int) -> None:
    water, intake_gain = intake(stage.plants, stage.nodes[i], arrived)
    step.discharge, step.outflow, step.stock, gain = release(
        stage, stage.nodes[i], realisation, start, water, discharge
    )
    step.node, step.start, step.arrived, step.gain = i, start, arrived, gain + intake_gain


@inner
def appraise(search: Search, steps: Any, values: Floats) -> float:
    """The total of a step for every node; `values` gets each cut's value."""
    count, gain = len(values), 0.0
    copy(values, 0, search.intercepts, 0, count)
    for i in range(len(steps)):
        gain += steps[i].gain
        if steps[i].stock:
            add_scaled(values, 0, search.slopes, i * count, steps[i].stock, count)
    return gain + least(values, 0, count)


@inner
def _cache_candidate(search: Search, slot: int, cut: int) -> None:
    search.candidates[slot], search.candidate_values[0, slot] = cut, search.values[cut]
    for i in range(len(search.steps)):
        search.candidate_slopes[i, slot] = search.slopes[i, cut]


@inner
def _confirm(search: Search, length: int, needed: float) -> bool:
    """Make the move on the trail if no cut falls to `needed`."""
    count, trial = len(search.values), search.trial_values
    copy(trial, 0, search.values, 0, count)
    for step in search.trail[:length]:
        if step.stock != search.steps[step.node].stock:
            add_scaled(trial, 0, search.slopes, step.node * count, step.stock - search.steps[step.node].stock, count)
    lowest = least(trial, 0, count)
    if lowest <= needed:
        cut = 0
        while least(trial, cut, LANES) > lowest:
            cut += LANES
        while trial[cut] > lowest:
            cut += 1
        search.candidates[CANDIDATES] += 1
        _cache_candidate(search, search.candidates[CANDIDATES] % CANDIDATES, cut)
        return False
    for step in search.trail[:length]:
        search.steps[step.node] = step
    copy(search.values, 0, trial, 0, count)
    for slot in range(CANDIDATES):
        search.candidate_values[0, slot] = trial[search.candidates[slot]]
    return True


@inline
def _extend(
    stage: Stage, search: Search, realisation: int, at: int, i: int, arrived: int, discharge: int, row: int
) -> Any:
    """Put a step on the trail; returns the change in its outflow and in its gain."""
    step, before = search.trail[at], search.steps[i]
    take(stage, realisation, step, i, before.start, arrived, discharge)
    add_scaled(
        search.candidate_values,
        row * CANDIDATES,
        search.candidate_slopes,
        i * CANDIDATES,
        step.stock - before.stock,
        CANDIDATES,
    )
    return step.outflow - before.outflow, step.gain - before.gain


@inline
def _nearest_discharge(stage: Stage, node: Any, flow: float, water: int) -> Any:
    discharge, highest = discharge_within(stage, node, int(max(0.0, flow))), discharge_within(stage, node, water)
    if discharge < highest and stage.flow_of[discharge + 1] - flow < flow - stage.flow_of[discharge] - 1e-6:
        discharge += 1
    return min(discharge, highest)


@inner
def _move(stage: Stage, search: Search, realisation: int, i: int, direction: int, needed: float) -> bool:
    """Change node `i` by a discharge. Ever more nodes below pass the change on, and the rest absorb what they can."""
    arrived, candidates = search.steps[i].arrived, search.candidate_values
    water, _ = intake(stage.plants, stage.nodes[i], arrived)
    discharge = discharge_within(stage, stage.nodes[i], search.steps[i].outflow) + direction
    if discharge < first_choice(stage, stage.nodes[i], water) or discharge > discharge_within(
        stage, stage.nodes[i], water
    ):
        return False
    copy(candidates, CANDIDATES, candidates, 0, CANDIDATES)
    length = 0
    while True:
        passed, gain = _extend(stage, search, realisation, length, i, arrived, discharge, 1)
        length, needed, i = length + 1, needed - gain, stage.nodes[i].downstream
        copy(candidates, 2 * CANDIDATES, candidates, CANDIDATES, CANDIDATES)
        j, change, end, still_needed = i, passed, length, needed
        while j >= 0 and change:
            arrived = search.steps[j].arrived + change
            water, _ = intake(stage.plants, stage.nodes[j], arrived)
            discharge = discharge_within(stage, stage.nodes[j], min(water, search.steps[j].outflow))
            change, gain = _extend(stage, search, realisation, end, j, arrived, discharge, 2)
            j, end, still_needed = stage.nodes[j].downstream, end + 1, still_needed - gain
        if least(candidates, 2 * CANDIDATES, CANDIDATES) > still_needed and _confirm(search, end, still_needed):
            return True
        if i < 0 or not passed or (length >= LONGEST_RUN and len(search.steps) > LONG_RIVER):
            return False
        node, before = stage.nodes[i], search.steps[i]
        arrived = before.arrived + passed
        water, _ = intake(stage.plants, node, arrived)
        discharge = _nearest_discharge(stage, node, before.outflow + passed, water)
        if stage.flow_of[discharge] == before.outflow:
            discharge = min(
                max(discharge + (1 if passed > 0 else -1), node.first_discharge), discharge_within(stage, node, water)
            )


@inner
def search_locally(stage: Stage, search: Search, stocks: Ints, outcome: int, targets: Floats) -> float:
    """Leave a local optimum in `search.steps`, and return its total."""
    steps, realisation, count = search.steps, stage.realisation_of[outcome], len(search.values)
    for may_pump in (True, False):  # rounded, a pump may take more than the node below has
        for i in range(len(steps)):
            steps[i].arrived = stocks[i] + stage.inflow[outcome, i]
        for i in range(len(steps)):
            node, arrived = stage.nodes[i], steps[i].arrived
            water, _ = intake(stage.plants, node, arrived)
            flow = max(water - targets[i], 0.0 if may_pump else node.shift)
            take(stage, realisation, steps[i], i, stocks[i], arrived, _nearest_discharge(stage, node, flow, water))
            if node.downstream >= 0:
                steps[node.downstream].arrived += steps[i].outflow
        if appraise(search, steps, search.values) > REACHABLE:
            break
    search.candidates[CANDIDATES] = 0
    for slot in range(CANDIDATES):
        lowest = slot
        for cut in range(slot, count, CANDIDATES):
            if search.values[cut] < search.values[lowest]:
                lowest = cut
        _cache_candidate(search, slot, lowest)
    future, tie = least(search.values, 0, count), 0.0
    for step in steps:
        tie += RELATIVE_TIE * abs(step.gain)
    tie += RELATIVE_TIE * abs(future)
    unmoved = 0
    for attempt in range(MOST_SWEEPS * 2 * len(steps)):
        unmoved += 1
        while _move(stage, search, realisation, attempt // 2 % len(steps), 1 - 2 * (attempt % 2), future + tie):
            future, unmoved = least(search.values, 0, count), 1
        if unmoved >= 2 * len(steps):
            break
    for step in steps:
        future += step.gain
    return future
