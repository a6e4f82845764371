"""What a model keeps of its fitted indices, so that a saved policy can read them off any flows, and fit them again."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import cycle, islice
from typing import Any

import numpy as np

from headrace.base.arrays import Floats
from headrace.plans.operation import CASES
from headrace_plugins.hydro.gauges.basins import Basins
from headrace_plugins.hydro.gauges.fitted import Outcomes
from headrace_plugins.hydro.gauges.index_fit import FittedIndices, fit
from headrace_plugins.hydro.gauges.index_moments import Drawn
from headrace_plugins.hydro.gauges.indices import Indices, Seasons, Step

DIGITS = 6  # of a stored flow, in m3/s


@dataclass
class StoredIndices:
    """A `season` counts on from the horizon's first stage, and may lie in another year."""

    fitted: FittedIndices
    seasons: Seasons
    first_year: int

    @property
    def indices(self) -> Indices:
        return self.fitted.indices

    @cached_property
    def year(self) -> list[Drawn]:
        return self.fitted.year(self.seasons.means, self.seasons.volumes)

    @cached_property
    def _recorded(self) -> Floats:
        """After each stage of the record; NaN after a gap."""
        flows = np.concatenate(self.seasons.flows)
        return np.where(np.isnan(flows[:, :1]), np.nan, self.indices.along(flows, self.seasons.means)[1:])

    @cached_property
    def levels(self) -> dict[str, Floats]:
        """One recorded stage in ten leaves an index below `dry`, and one in ten above `wet`."""
        dry, wet = np.nanquantile(self._recorded, [CASES["dry"], CASES["wet"]], axis=0).round(3)
        return {"dry": dry, "usual": np.ones_like(dry), "wet": wet}

    def on(self, year: int, season: int) -> Floats | None:
        """Before that season of that starting year, if the record runs up to it."""
        last = (year - self.first_year) * len(self.seasons.means) + season - 1
        is_recorded = 0 <= last < len(self._recorded) and np.isfinite(self._recorded[last]).all()
        return self._recorded[last] if is_recorded else None

    def on_or_usual(self, year: int, season: int) -> Floats:
        recorded = self.on(year, season)
        return self.levels["usual"] if recorded is None else recorded

    def means_from(self, season: int) -> Floats:
        return np.roll(self.seasons.means, -season, axis=0)

    def after(self, flows: Floats, year: int, season: int) -> Floats:
        """From the flows of the stages just before that season, the latest last."""
        first = season - len(flows)
        return np.asarray(self.indices.along(flows, self.means_from(first), self.on_or_usual(year, first))[-1])

    def steps(self, count: int) -> list[Step]:
        return [season.step for season in islice(cycle(self.year), count)]

    def outcomes(self, volumes: Floats) -> list[Outcomes]:
        """The usual inflows of some stages, in each of which 1 m3/s makes so many hm3."""
        return [(volume * season.flows, season.chances) for season, volume in zip(cycle(self.year), volumes)]

    def without(self, years: Sequence[int], basins: Basins, outcomes: int) -> "StoredIndices":
        """As many indices, fitted to the other years. They are still read off the whole record."""
        is_unseen = np.isin(self.first_year + np.arange(len(self.seasons.flows)), years)
        flows = np.where(is_unseen[:, None, None], np.nan, self.seasons.flows)
        rest = Seasons(flows, mean_flows(flows), self.seasons.volumes)
        fitted = fit(rest, basins, len(self.indices.groups), outcomes)
        return StoredIndices(fitted, rest._replace(flows=self.seasons.flows), self.first_year)

    def plain(self) -> dict[str, Any]:
        flows, means, volumes = self.seasons
        known = [[None if np.isnan(row[0]) else row for row in year] for year in flows.round(DIGITS).tolist()]
        drawn = {key: [rows.tolist() for rows in getattr(self.fitted, key)] for key in ("ratios", "chances")}
        record = {"flows": known, "means": means.tolist(), "volumes": volumes.tolist(), "first_year": self.first_year}
        return self.indices.plain() | drawn | record

    @classmethod
    def restore(cls, plain: dict[str, Any]) -> "StoredIndices":
        means, volumes = (np.array(plain[key], float) for key in ("means", "volumes"))
        flows = np.array([[row or np.nan * means[0] for row in year] for year in plain["flows"]], float)
        ratios, chances = ([np.array(rows, float) for rows in plain[key]] for key in ("ratios", "chances"))
        return cls(
            FittedIndices(Indices.restore(plain), ratios, chances), Seasons(flows, means, volumes), plain["first_year"]
        )


def mean_flows(flows: Floats) -> Floats:
    """Over the years that recorded each season."""
    return np.asarray(np.nansum(flows, axis=0) / np.isfinite(flows).sum(axis=0).clip(1))
