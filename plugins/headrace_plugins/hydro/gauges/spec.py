"""Stages with an inflow at each gauge and one price, as a file states them or as records give them."""

from typing import Annotated, Any

import pydantic

from headrace_plugins.hydro.files.limits import MAX_PARTS
from headrace_plugins.hydro.files.schema import Numbers, OneOrMoreNumbers, Spec
from headrace_plugins.hydro.files.stages import InflowSpec
from headrace_plugins.hydro.files.timing import FileSpec


def _profile(multiples: list[float]) -> list[float]:
    if not 1 <= len(multiples) <= MAX_PARTS:
        raise ValueError(f"give 1 to {MAX_PARTS:,} multiples of the stage's price, such as [1.6, 1.0, 0.4]")
    return multiples


class OutcomeSpec(InflowSpec):
    price: OneOrMoreNumbers | None = None


Profile = Annotated[Numbers, pydantic.AfterValidator(_profile)]


class StageSpec(Spec):
    since_format_2 = ("profile",)
    profile: Profile | None = None
    price: OneOrMoreNumbers | None = None
    outcomes: Any = None


class RecordedSpec(FileSpec):
    """The keys that name records, in place of `stages`."""

    horizon: Any = None
    inflows: Any = None
    prices: Any = None
