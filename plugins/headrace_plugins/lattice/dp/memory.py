"""Memory for DP's tables. Touching it for the first time costs as much as the arithmetic, so it is reused."""

import mmap
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np

from headrace.base.arrays import Floats
from headrace.jit.vectors import padded


def new_table(size: int) -> Floats:
    """Zeros on ordinary pages. numpy asks for huge ones, which a virtual machine can take ten times longer to give."""
    return np.frombuffer(mmap.mmap(-1, 8 * size, access=mmap.ACCESS_COPY))


class Scratch:
    """Blocks that tasks borrow, one each. A copy starts empty, so none is sent to a cluster."""

    def __init__(self) -> None:
        self._idle: list[Floats] = []

    def __reduce__(self) -> tuple[Any, ...]:
        return Scratch, ()

    @contextmanager
    def borrow(self, sizes: Sequence[int]) -> Iterator[list[Floats]]:
        edges = np.cumsum([0, *map(padded, sizes)])
        try:
            block = self._idle.pop()
        except IndexError:
            block = np.empty(0)
        if len(block) < edges[-1]:
            block = new_table(edges[-1] + edges[-1] // 4)  # room for a wetter stage is free until it is touched
        yield [block[start : start + size] for start, size in zip(edges, sizes)]
        self._idle.append(block)

    def release(self) -> None:
        self._idle.clear()
