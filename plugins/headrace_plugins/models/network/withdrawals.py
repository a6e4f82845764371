"""Water that leaves the river at a lake or a junction. What is not there is not delivered, at a penalty."""

from typing import Any

import numpy as np

from headrace_plugins.models.network.routes import HM3
from headrace_plugins.models.network.stage import NetworkStage


def withdraw(stage: NetworkStage, node: Any) -> None:
    """A negative inflow has been taken from the balance already, and may go undelivered too."""
    wanted = 0.0 if node.withdrawal is None else stage.given(node, "withdrawal")
    most = stage.read(node, "withdrawal", None, wanted) + np.maximum(-stage.given(node, "inflow"), 0.0)
    for block, hours in stage.spans(node).items():
        gain = -stage.given(node, "withdrawal_penalty") * hours * HM3
        undelivered = stage.read(node, "undelivered", block, stage.control(node, "undelivered", block, most, gain))
        stage.balances[node.name, block].append(hours * HM3 * (undelivered - wanted))
