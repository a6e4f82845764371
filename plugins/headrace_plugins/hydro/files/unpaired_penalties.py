"""A duty and its penalty work only together."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from headrace.core.model import Note


def unpaired_penalties(
    units: Sequence[Any], duties: Mapping[tuple[str, str], Sequence[Any]], shared: bool
) -> Iterator[Note]:
    """`duties[duty, penalty]` says which units have the duty. A `shared` penalty need only serve one of them."""
    for (duty, penalty), bound in duties.items():
        for unit, has_duty in zip(units, bound):
            has_room = duty == "min_release" or np.max(unit.capacity) > getattr(unit, "min_volume", 0)
            if has_duty and has_room and not getattr(unit, penalty):
                yield Note(
                    f"{unit.name}: `{duty}` does nothing without `{penalty}`. Give the cost of missing it.", True
                )
            elif getattr(unit, penalty) and has_room and not has_duty and not (shared and any(bound)):
                yield Note(f"{unit.name}: `{penalty}` does nothing without a `{duty}` to miss. Give one.", True)
