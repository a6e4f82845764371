"""A cut's faintest slopes are rounding, as where water will spill anyway. They are made 0, and the cut stays valid.

Left in, they would breed multipliers that are too small for any solver to get their signs right, and so to prove.
"""

from headrace.base.arrays import Floats
from headrace.jit.compiling import inline, kernel

FAINT = 1e-8  # in scaled units, and as a share of the cut's steepest slope


@inline
def drop_faint_slopes(cut: Floats, lows: Floats, highs: Floats) -> None:
    """The intercept rises by the most that each could have added between its state's limits."""
    states, steepest = len(lows), 0.0
    for k in range(states):
        steepest = max(steepest, abs(cut[k]))
    for k in range(states):
        if cut[k] != 0.0 and abs(cut[k]) * max(1.0, highs[k] - lows[k]) < FAINT * min(1.0, steepest):
            cut[states] += max(cut[k] * lows[k], cut[k] * highs[k])
            cut[k] = 0.0


@kernel
def drop_from_each(cuts: Floats, lows: Floats, highs: Floats) -> None:
    for row in range(len(cuts)):
        drop_faint_slopes(cuts[row], lows, highs)
