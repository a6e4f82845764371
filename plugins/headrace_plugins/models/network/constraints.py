"""The user's own limits on sums of a stage's reported quantities. Their terms are as `terms.py` settles them."""

import math
from typing import Any

from headrace_plugins.models.network.figures import figure_at, limit_at
from headrace_plugins.models.network.stage import Dual, NetworkStage, Reading


def _columns(stage: NetworkStage, rule: Any) -> dict[Reading, Any]:
    """Each with its factor."""
    columns = {}
    for written, factor in rule.terms.items():
        column = Reading.of(written, stage.hours)
        if column.quantity == "mean_volume":
            stage.mean_volume(column.part)
        columns[column] = factor
    return columns


def constrain(stage: NetworkStage, rule: Any) -> None:
    """It holds once if each term is a figure of the whole stage, or names its block."""
    columns = _columns(stage, rule)
    spans: dict[Any, float] = {None: 1.0} if all(column in stage.readings for column in columns) else stage.hours
    for block, hours in spans.items():
        total = sum(
            figure_at(factor, stage.t, block)
            * stage.readings[key if key in stage.readings else key._replace(block=block)]
            for key, factor in columns.items()
        )
        misses, prices = [], {}
        for side, sign in (("at_least", -1.0), ("at_most", 1.0)):
            if (limit := limit_at(getattr(rule, side), stage.t, block)) is not None:
                misses.append(stage.control(rule, f"missed_{side}", block, gain=-stage.given(rule, "penalty") * hours))
                stage.s.require(sign * total - misses[-1] <= sign * limit, row := str(Reading(rule.name, side, block)))
                prices[row] = 1 / (hours or math.nan)
        stage.read(rule, "total", block, total)
        stage.read(rule, "missed", block, sum(misses))
        stage.read(rule, "price", block, Dual(prices))
