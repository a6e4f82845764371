"""The keys of a forecast's file."""

from typing import Annotated, Any

import pydantic

from headrace_plugins.hydro.files.schema import Number, OneOrMoreAmounts, Share, Spec, Text, amount, one_or_each
from headrace_plugins.hydro.records.spec import SeriesSpec, flow_unit

POWER = "MW"  # the unit of a store's inflow


def _unit(word: Any) -> str:
    return POWER if str(word).strip().upper() == POWER else flow_unit(word)


def _past_flows(given: Any) -> Any:
    """A mapping, of gauges or of a file's settings, is checked by the model that takes it."""
    return given if isinstance(given, dict) else one_or_each(amount)(given)


class EnsembleSpec(SeriesSpec):
    unit: Annotated[str, pydantic.PlainValidator(_unit)]
    columns: dict[Text, Text] | None = None  # by site: its name in the file
    member_column: Text | None = None
    site_column: Text | None = None
    equal_chances: bool = False  # whether what looks like percentiles may count as members
    cumulative: bool | None = None


class ForwardSpec(SeriesSpec):
    @property
    def is_curve(self) -> bool:
        return True


class OutageSpec(Spec):
    name: Text
    first: Text | None = pydantic.Field(None, alias="from")
    to: Text | None = None
    available: Share = 0.0
    in_plan: bool | None = None  # whether the saved plan's availability has it already


class ForecastSpec(Spec):
    format: Number = 3
    date: Text | None = None
    stage: Text | None = None
    stages: Any = None
    volumes: Any = None
    inflows: Any = None
    prices: Any = None
    outages: Any = None
    regime: Text | None = None
    past_flows: Annotated[Any, pydantic.PlainValidator(_past_flows)] = None
    past_inflows: OneOrMoreAmounts | None = None
    flow_unit: Text | None = None
    last_inflow: Any = None
    last_flow: Any = None
