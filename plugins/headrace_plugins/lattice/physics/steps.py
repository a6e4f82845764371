"""Volumes as whole steps of the lattice."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from headrace.base.arrays import Floats, Ints
from headrace_plugins.lattice.physics.store import at_stage

TOLERANCE = 1e-7  # of a step: what decimal figures lose in binary


def steps_within(volume: ArrayLike, step: float) -> Ints:
    """The whole steps that fit."""
    return np.floor(np.asarray(volume, float) / step + TOLERANCE).astype(np.int64)


def lattice_withdrawals(nodes: Sequence[Any], step: float, horizon: int) -> Floats:
    """In whole steps, (stages, nodes). What rounding leaves over is carried to the next stage."""
    wanted = np.array([[at_stage(node.withdrawal, t) for node in nodes] for t in range(horizon)]) / step
    return np.diff(np.floor(wanted.cumsum(axis=0) + 0.5), axis=0, prepend=0.0)
