"""The places where a river's flow is known, and which lies below which."""

from collections.abc import Sequence
from typing import Protocol


class Gauge(Protocol):
    """A dam of a valley, or a node of a network."""

    name: str
    downstream: str | None


def upstream_first(gauges: Sequence[Gauge]) -> list[int]:
    """The file's order, except that a gauge waits for all those above it."""
    number = {gauge.name: i for i, gauge in enumerate(gauges)}
    waiting = [0] * len(gauges)
    for gauge in gauges:
        if gauge.downstream is not None:
            waiting[number[gauge.downstream]] += 1
    order = []
    for start in range(len(gauges)):
        i: int | None = start
        while i is not None and i <= start and not waiting[i]:
            order.append(i)
            name = gauges[i].downstream
            i = None if name is None else number[name]
            if i is not None:
                waiting[i] -= 1
    return order
