"""A stage's random figures, each worked out from the few noises that it depends on."""

import math
from collections.abc import Sequence
from functools import cache, cached_property

import numpy as np

from headrace.base.arrays import Floats, Ints
from headrace.base.errors import RefusalError
from headrace.problems.stage import CERTAIN, Formula, StageProblem

MOST_OUTCOMES = 4096  # of one part's noises together


class Figures:
    def __init__(self, stage: StageProblem) -> None:
        self.stage = stage
        self._places = [(k, entry) for k, noise in enumerate(stage.noises) for entry in range(len(noise.entries))]
        self.noises_of = cache(self._noises_of)

    def _noises_of(self, figure: int) -> frozenset[int]:
        if figure == CERTAIN:
            return frozenset()
        if not isinstance(given := self.stage.figures[figure - 1], Formula):
            return frozenset([self._places[given][0]])
        return frozenset().union(*(self.noises_of(earlier) for pairs in given.operands for earlier, _ in pairs))

    def combinations(self, noises: Sequence[int], whose: str) -> tuple[Ints, Floats]:
        """Each noise's outcome, as (noises, combinations), and their chances."""
        sizes = [len(self.stage.noises[k].values) for k in noises]
        if (count := math.prod(sizes)) > max(MOST_OUTCOMES, *sizes, 0):
            names = ", ".join(self.stage.noises[k].name for k in noises[:4])
            raise RefusalError(
                f"{whose} depends on {len(noises)} noises ({names}), with over {MOST_OUTCOMES:,} outcomes together. "
                "Declare each noise in the part that uses it, or use solver=sddpc."
            )
        picks, chances = np.indices(sizes).reshape(len(sizes), count), np.ones(count)
        for k, pick in zip(noises, picks):
            chances = chances * self.stage.noises[k].probabilities[pick]
        return picks, chances

    def values(self, figure: int, picks: dict[int, Ints]) -> Floats | float:
        """From the outcome of each noise in some cases."""
        if figure == CERTAIN:
            return 1.0
        if not isinstance(given := self.stage.figures[figure - 1], Formula):
            noise, entry = self._places[given]
            return self.stage.noises[noise].values[picks[noise], entry]
        operands = [sum(factor * self.values(earlier, picks) for earlier, factor in pairs) for pairs in given.operands]
        with np.errstate(all="ignore"):
            return np.asarray(getattr(np, given.function)(*operands))

    @cached_property
    def extremes(self) -> Floats:
        """The least and the most of each figure, as (2, figures)."""
        found = np.ones((2, len(self.stage.figures) + 1))
        for figure in range(1, found.shape[1]):
            noises = sorted(self.noises_of(figure))
            values = self.values(figure, dict(zip(noises, self.combinations(noises, "A formula")[0])))
            found[:, figure] = np.min(values), np.max(values)
        return found
