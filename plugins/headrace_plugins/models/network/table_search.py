"""The best releases of one step, against a joint table."""

import numpy as np

from headrace.base.arrays import Floats, Ints
from headrace.base.jit import kernel
from headrace_plugins.models.network.stage import Stage, first_choice, level_within, release
from headrace_plugins.simd import NOTHING


@kernel
def _decide(
    stage: Stage, stocks: Ints, outcomes: Ints, table: Floats, scratch: Ints, earned: Floats, turbined: Ints
) -> None:
    """Walk through every distinct set of outflows, depth first."""
    water, choice, sent, used, cell = scratch[0], scratch[1], scratch[2], scratch[3], scratch[4]
    count = len(stage.nodes)
    for case in range(len(stocks)):
        shape, best = stage.shape_of[outcomes[case]], NOTHING
        for i in range(count):
            water[i], sent[i] = stocks[case, i] + stage.inflow[outcomes[case], i], 0
        i = 0
        choice[0] = first_choice(stage, stage.nodes[0], water[0])
        while i >= 0:
            node = stage.nodes[i]
            exhausted = choice[i] > level_within(stage, node, water[i])
            outflow, stock, gain = 0, 0, 0.0
            if not exhausted:
                used[i], outflow, stock, gain = release(stage, node, shape, water[i], choice[i])
            if node.downstream >= 0:
                water[node.downstream] += outflow - sent[i]
                sent[i] = outflow
            if exhausted:
                i -= 1
                continue
            choice[i] += 1
            cell[i + 1], earned[i + 1] = cell[i] * node.points + stock, earned[i] + gain
            if i + 1 < count:
                i += 1
                choice[i] = first_choice(stage, stage.nodes[i], water[i])
            elif earned[count] + table[cell[count]] > best:
                best = earned[count] + table[cell[count]]
                for j in range(count):
                    turbined[case, j] = stage.levels[used[j]]


def decide(stage: Stage, stocks: Ints, outcomes: Ints, table: Floats) -> Ints:
    """The best releases against the table."""
    turbined, depth = np.zeros_like(stocks), len(stage.nodes) + 1
    _decide(stage, stocks, outcomes, table, np.zeros((5, depth), np.int64), np.zeros(depth), turbined)
    return turbined
