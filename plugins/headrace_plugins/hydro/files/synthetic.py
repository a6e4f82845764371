"""Synthetic weather for the generators."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Annotated, ClassVar

import numpy as np
from annotated_types import Ge, Le

from headrace.base.arrays import Floats, Ints
from headrace.base.errors import InputError
from headrace_plugins.hydro.files.limits import MAX_ENTRIES, MAX_OUTCOMES, MAX_STAGES


@dataclass
class Weather:
    """Monthly stages, whose outcomes run from dry to wet for all units together."""

    __pydantic_config__: ClassVar[dict[str, str]] = {"extra": "forbid"}
    stages: Annotated[int, Ge(1), Le(MAX_STAGES)] = 12
    outcomes: Annotated[int, Ge(1), Le(MAX_OUTCOMES)] = 10
    seed: Annotated[int, Ge(0)] = 0

    def stage_inflows(self, random: np.random.Generator, means: Floats, step: int) -> Iterator[tuple[float, Ints]]:
        """For each stage: the season, from 1 in winter to -1 in summer, and the inflows, (outcomes, units)."""
        if self.stages * self.outcomes * len(means) > MAX_ENTRIES:
            raise InputError(f"generator: units x stages x outcomes passes {MAX_ENTRIES:,}. Ask for fewer.")
        wetness = 2 * (np.arange(self.outcomes) + 0.5) / self.outcomes
        for t in range(self.stages):
            local = random.uniform(0.75, 1.25, (self.outcomes, len(means)))
            inflow = means * (1 + 0.25 * np.cos(np.pi * (t - 3) / 6)) * wetness[:, None] * local
            yield float(np.cos(np.pi * t / 6)), step * np.rint(inflow / step).astype(np.int64)
