"""Water that leaves the river at a lake or a junction. What is not there is not delivered, at a penalty."""

from typing import Any

import numpy as np

from headrace_plugins.hydro.files.by_stage import sliced
from headrace_plugins.models.network.figures import all_of
from headrace_plugins.models.network.routes import HM3, volume_range
from headrace_plugins.models.network.stage import NetworkStage


def withdraw(stage: NetworkStage, node: Any) -> None:
    """A negative inflow has been taken from the balance already, and may go undelivered too."""
    wanted, misses = 0.0, []  # each miss has a name, a limit and a penalty
    if node.withdrawal is not None:
        wanted = stage.given(node, "withdrawal")
        misses.append(("not_withdrawn", wanted, "withdrawal_penalty"))
    if node.net_evaporation is not None:
        constant, by_volume = sliced(node.net_evaporation, stage.t)
        volume = stage.mean_volume(node.name) if any(all_of(node.net_evaporation[1])) else 0.0
        wanted = wanted + constant + by_volume * volume
        most = max(0.0, *(constant + by_volume * end for end in volume_range(stage.spec, node.name)))
        misses.append(("not_evaporated", most, "evaporation_penalty"))
    if node.inflow_penalty is not None:
        misses.append(("made_up", None, "inflow_penalty"))  # no linear limit follows the negative part of a sum
    elif np.any(lacking := np.maximum(-stage.given(node, "inflow"), 0.0)):
        misses.append(("made_up", lacking, "withdrawal_penalty"))
    stage.read(node, "withdrawal", None, wanted)
    for block, hours in stage.spans(node).items():
        undelivered = sum(
            stage.control(node, what, block, most, -stage.given(node, penalty) * hours * HM3)
            for what, most, penalty in misses
        )
        stage.balances[node.name, block].append(
            hours * HM3 * (stage.read(node, "undelivered", block, undelivered) - wanted)
        )
