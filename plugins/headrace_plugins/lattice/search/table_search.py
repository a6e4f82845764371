"""The best releases of one step, against a joint table."""

from typing import Any

import numpy as np

from headrace.base.arrays import Floats, Ints
from headrace.jit.compiling import inline, kernel
from headrace.jit.vectors import NOTHING
from headrace_plugins.lattice.physics.stage import Stage, discharge_within, first_choice, intake, release

# Where the walk stands at each node. `cell` and `earned` cover the nodes before it; -1 is no choice yet.
_VISIT = np.dtype([(name, np.int64) for name in ("arrived", "choice", "sent", "used", "cell")] + [("earned", float)])


@inline
def _best_last(stage: Stage, realisation: int, start: int, visit: Any, table: Floats) -> Any:
    """The best total and discharge of the last node, where nearly all the walk's steps are. Nothing lies below it."""
    node, best, chosen = stage.nodes[len(stage.nodes) - 1], NOTHING, 0
    water, intake_gain = intake(stage.plants, node, visit.arrived)
    if intake_gain != NOTHING:
        earned, first_cell = visit.earned, visit.cell * node.points
        for choice in range(first_choice(stage, node, water), discharge_within(stage, node, water) + 1):
            used, _, stock, gain = release(stage, node, realisation, start, water, choice)
            total = earned + gain + intake_gain + table[np.uint64(first_cell + stock)]
            if total > best:
                best, chosen = total, used
    return best, chosen


@kernel
def _decide(stage: Stage, stocks: Ints, outcomes: Ints, table: Floats, visits: Any, releases: Ints) -> None:
    """Walk through every distinct set of outflows, depth first."""
    count = len(stage.nodes)
    for case in range(len(stocks)):
        realisation, best = stage.realisation_of[outcomes[case]], NOTHING
        for i in range(count):
            visits[i].arrived = stocks[case, i] + stage.inflow[outcomes[case], i]
            visits[i].sent = 0
            visits[i].choice = -1
        i = 0
        while i >= 0:
            node, visit, onward = stage.nodes[i], visits[i], visits[i + 1]
            if i == count - 1:
                total, visit.used = _best_last(stage, realisation, stocks[case, i], visit, table)
                if total > best:
                    best = total
                    for j in range(count):
                        releases[case, j] = stage.flow_of[visits[j].used]
                i -= 1
                continue
            water, intake_gain = intake(stage.plants, node, visit.arrived)
            if visit.choice < 0:
                visit.choice = first_choice(stage, node, water)
            exhausted = visit.choice > discharge_within(stage, node, water) or intake_gain == NOTHING
            outflow, stock, gain = 0, 0, 0.0
            if not exhausted:
                visit.used, outflow, stock, gain = release(
                    stage, node, realisation, stocks[case, i], water, visit.choice
                )
            if node.downstream >= 0:
                visits[node.downstream].arrived += outflow - visit.sent
                visit.sent = outflow
            if exhausted:
                i, visit.choice = i - 1, -1
                continue
            visit.choice += 1
            onward.cell, onward.earned = visit.cell * node.points + stock, visit.earned + gain + intake_gain
            i += 1


def decide(stage: Stage, stocks: Ints, outcomes: Ints, table: Floats) -> Ints:
    """The best releases against the table."""
    releases = np.zeros_like(stocks)
    _decide(stage, stocks, outcomes, table, np.zeros(len(stage.nodes) + 1, _VISIT), releases)
    return releases
