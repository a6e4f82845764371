"""The fields that a reader of format 3 knows. It would pass over any other, so a network that has one is saved as 4."""

from typing import Any

from headrace_plugins.models.network.spec import NetworkSpec

_OF_ANY_SHAPE = {
    "name", "inflow", "carry", "capacity", "min_volume", "initial", "guide", "final_value", "spill_to", "spill_delay",
    "from", "to", "available", "min_flow", "delay", "last_flow", "curve", "bus", "demand", "unserved_cost", "back",
    "min_output", "max_output", "max_input", "efficiency", "cycles", "price", "sell", "buy",
}  # fmt: skip
_ONE_NUMBER = {
    "last_inflow",
    "spill_cost",
    "guide_penalty",
    "max_flow",
    "shortfall_penalty",
    "power",
    "surplus_cost",
    "loss",
}


def _is_of_format_3(kind: str, key: str, figure: Any) -> bool:
    if key == "cost":
        return kind != "waterway"
    if key == "elevation":
        return isinstance(figure, list)
    return key in _OF_ANY_SHAPE or (key in _ONE_NUMBER and not isinstance(figure, list | tuple))


def needs_format_4(spec: NetworkSpec) -> bool:
    costed = {name for stage in spec.stages for outcome in stage.outcomes for name in outcome.cost or ()}
    if any(way.name in costed for way in spec.waterways):
        return True
    return not all(_is_of_format_3(part.kind, *field) for part in spec.parts() for field in part.plain().items())
