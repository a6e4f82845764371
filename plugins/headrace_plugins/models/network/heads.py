"""The true output of a plant with a `head`."""

from typing import Any

import numpy as np

from headrace.base.arrays import Floats

WEIGHT_OF_WATER = 0.00981  # MW for each m3/s and each m


def _level(levels: Any, at: Any) -> Any:
    """A curve stays level beyond its ends."""
    return np.interp(at, *np.transpose(levels)) if isinstance(levels, list) else np.full_like(at, levels, float)


def true_yield(way: Any, node: Any, volume: Any, outflow: Any) -> Floats:
    """In MW for each m3/s, at its node's mean volume and with all that leaves that."""
    head = _level(node.elevation, volume) - _level(way.head.tailwater, outflow) - way.head.loss
    return np.asarray(WEIGHT_OF_WATER * way.head.efficiency * np.maximum(head, 0.0))


def true_power(way: Any, node: Any, flow: Floats, limit: Floats, outflow: Floats, volume: Any = 0.0) -> Floats:
    """`limit` is that of its generators."""
    return np.asarray(np.minimum(flow * true_yield(way, node, volume, outflow), limit))
