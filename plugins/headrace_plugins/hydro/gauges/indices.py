"""Inflows that remember a few indices of wetness. An index is 1 when its group of gauges has had its usual flows.

    flow[i]  = usual flow[i] * (1 - sum(loads[i]) + loads[i] @ index)
    index'   = (1 - rate) * index + rate * (the group's flow over its mean for the season)

An outcome gives the usual flows: those that it has when every index is 1. The loads are 0 or more and sum to less
than 1, so no flow is negative. Both lines are linear in the last indices, so these are states like any other.
"""

from collections.abc import Container
from typing import Any, NamedTuple

import numpy as np

from headrace.base.arrays import Floats


class Seasons(NamedTuple):
    """A record's local flows in m3/s, over the stages of a whole year from the horizon's first."""

    flows: Floats  # (consecutive years, seasons, gauges); NaN in a gap
    means: Floats  # (seasons, gauges); 0 in a season that no year recorded
    volumes: Floats  # by season: the hm3 of 1 m3/s


class Step(NamedTuple):
    """One stage: flows = usual flows * (base + loads @ index), and index' = kept * index + weights @ flows."""

    loads: Floats  # (gauges, indices)
    kept: Floats
    weights: Floats  # (indices, gauges)

    @property
    def base(self) -> Floats:
        return np.asarray(1 - self.loads.sum(axis=1))

    def flows(self, usual: Floats, index: Floats) -> Floats:
        return np.asarray(usual * (self.base + index @ self.loads.T))

    def after(self, index: Floats, flows: Floats) -> Floats:
        return np.asarray(self.kept * index + flows @ self.weights.T)

    def shortened(self, share: float) -> "Step":
        """That share of the stage moves the indices by that share."""
        return self._replace(kept=self.kept + (1 - share) * (1 - self.kept), weights=share * self.weights)


class Indices(NamedTuple):
    groups: Floats  # (indices, gauges): what each m3/s counts for in an index; 0 outside its group
    rates: Floats  # the share of each index that one stage renews
    loads: Floats  # (gauges, indices)

    def step(self, means: Floats) -> Step:
        """For a stage with these mean flows. A group that is always dry then keeps its index."""
        usual = self.groups @ means
        rates = np.where(usual > 0, self.rates, 0.0)
        return Step(self.loads, 1 - rates, self.groups * (rates / np.where(usual > 0, usual, 1.0))[:, None])

    def along(self, flows: Floats, means: Floats, start: Floats | float = 1.0) -> Floats:
        """Before each of some stages in a row, and after the last. `means` start with the first one's, and repeat.

        A gauge that is NaN is as wet as the rest of its group, and a group that is all NaN as usual.
        """
        means = np.resize(means, flows.shape)
        known, rates = (np.isfinite(flows) * means) @ self.groups.T, self.rates * (means @ self.groups.T > 0)
        wetness = np.divide(np.nan_to_num(flows) @ self.groups.T, known, out=np.ones_like(known), where=known > 0)
        found = np.ones((len(flows) + 1, len(self.groups))) * start
        for k, latest in enumerate(wetness):
            found[k + 1] = found[k] + rates[k] * (latest - found[k])
        return found

    def plain(self) -> dict[str, Any]:
        return {key: figures.tolist() for key, figures in self._asdict().items()}

    @classmethod
    def restore(cls, plain: dict[str, Any]) -> "Indices":
        return cls._make(np.array(plain[key], float) for key in cls._fields)


def index_names(count: int) -> list[str]:
    return [f"wetness_{number}" for number in range(1, count + 1)]


class Wetness(NamedTuple):
    """The indices in a model's stages."""

    gauges: list[str]
    steps: list[Step]
    initial: Floats

    @property
    def names(self) -> list[str]:
        return index_names(len(self.initial))

    def measured(self, stages: Container[int]) -> "Wetness":
        """The outcomes of those stages give the true flows, whatever the indices are."""
        steps = [step._replace(loads=0 * step.loads) if t in stages else step for t, step in enumerate(self.steps)]
        return self._replace(steps=steps)

    def plain(self) -> dict[str, Any]:
        steps = [[figures.tolist() for figures in step] for step in self.steps]
        return {"gauges": self.gauges, "steps": steps, "initial": self.initial.tolist()}

    @classmethod
    def restore(cls, plain: dict[str, Any]) -> "Wetness":
        steps = [Step._make(np.array(figures, float) for figures in step) for step in plain["steps"]]
        return cls(plain["gauges"], steps, np.array(plain["initial"], float))
