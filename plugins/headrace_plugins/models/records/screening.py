"""Readings that stand far outside the rest of their record: gap markers, slips, or true floods."""

import re
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from headrace.base.arrays import Floats

GREATEST_FLOW = 1e6  # m3/s; the Amazon's floods reach about a third of it
GREATEST_DEMAND = 1e13  # the world's, in W
GREATEST_PRICE = 1e9  # in any currency
FAR = 10.0  # times the next largest reading
FAR_FOR_A_MARKER = 1.5  # for a figure that looks like one, such as 9999
SUSPECTS = 3  # distinct figures at the top; a record may have more than one marker


def far_out(values: Floats) -> NDArray[np.bool_]:
    """Those that a leap in size parts from the rest, however often each is repeated."""
    sizes = np.unique(np.abs(values[np.isfinite(values) & (values != 0)]))[::-1]
    least = np.inf
    for size, below in pairwise(sizes[: SUSPECTS + 1]):
        is_marker = re.fullmatch(r"(9{3,}|8{4,})(\.9*)?|32767|65535", f"{size:.10g}")
        most_are_below = (np.abs(values) < size).mean() > 0.25
        if size >= (FAR_FOR_A_MARKER if is_marker else FAR) * below and most_are_below:
            least = size
    return np.asarray(np.abs(values) >= least)
