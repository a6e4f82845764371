"""A decision at the plants' true heads: each plant's planes are scaled until they give its true output where it runs.

Any change of yields can move a linear program's answer far, so each round lets the flows rise less than the last.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from headrace.base.arrays import Floats
from headrace.problems import ProblemPolicy
from headrace_plugins.models.network.figures import figure_at
from headrace_plugins.models.network.heads import true_yield
from headrace_plugins.models.network.model import Network
from headrace_plugins.models.network.planes import planes_at
from headrace_plugins.models.network.readings import Readings
from headrace_plugins.models.network.spec import Outcome
from headrace_plugins.models.network.stage import Correction, Corrections, Dual

ROUNDS = 8
FIRST_RISE, SHRINKING = 0.1, 0.3  # of a plant's `max_flow`; and that rise's factor in each round
CLOSE = 1e-5  # of a plant's power
TRICKLE = 1e-9  # of its `max_flow`: a plant that stands still is scaled as at this flow


def at_true_heads(
    network: Network, policy: ProblemPolicy, node: int, state: Floats, case: Outcome, planned: Mapping[Any, float]
) -> dict[Any, float]:
    """The `planned` readings, so corrected. Prices and water values stay the plan's own."""
    ways, t, found = network.spec.with_heads, network.nodes[node].t, dict(planned)
    prices = {key: planned[key] for key, read in network.physics[t].readings.items() if isinstance(read, Dual)}
    for rise in FIRST_RISE * SHRINKING ** np.arange(ROUNDS):
        if all(_is_close(way, found, block) for way in ways for block in network.spec.shares):
            break
        deciding = network.deciding(t, [case], state, _corrections(network, ways, t, found, rise))
        actions, readings = policy.act(deciding, node, state[None], first := np.zeros(1, np.int64)), Readings(deciding)
        found = dict(zip(readings.keys, readings.of_actions(node, first, actions)[0].tolist()))
    return found | prices


def _is_close(way: Any, found: Mapping[Any, float], block: str) -> bool:
    return abs(found[way.name, "power", block] - found[way.name, "true_power", block]) <= CLOSE * max(way.limits)


def _corrections(network: Network, ways: list[Any], t: int, found: Mapping[Any, float], rise: float) -> Corrections:
    nodes, corrections = {node.name: node for node in network.spec.nodes}, {}
    for way in ways:
        most, volume = figure_at(way.max_flow, t), found.get((way.source, "mean_volume", None), 0.0)
        for block in network.spec.shares:
            flow = max(found[way.name, "flow", block], TRICKLE * most)
            spill, outflow = (found[way.source, what, block] for what in ("spill", "outflow"))
            true = flow * float(true_yield(way, nodes[way.source], volume, outflow))
            planned = min(plane.at(flow, volume, spill) for plane in planes_at(way, t))
            corrections[way.name, block] = Correction(true / planned if planned > 0 else 1.0, flow + rise * most)
    return corrections
