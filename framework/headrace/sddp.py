"""The parts of SDDP, for plugins. `core/sddp_parts.py` documents each method."""

from headrace.core.sddp_parts import (
    ENDED,
    ROOT,
    Duality,
    ForwardPass,
    NewCuts,
    NodeGraph,
    Passes,
    Paths,
    Pool,
    Sampling,
    Selection,
    Stopping,
    Successors,
    Training,
)

__all__ = [
    "ENDED", "ROOT", "Duality", "ForwardPass", "NewCuts", "NodeGraph", "Passes", "Paths", "Pool", "Sampling",
    "Selection", "Stopping", "Successors", "Training",
]  # fmt: skip
