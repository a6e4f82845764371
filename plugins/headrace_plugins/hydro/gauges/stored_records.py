"""What a model keeps of its records, so that a saved policy can replay them, read the weather, and be fitted again."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date
from functools import cached_property
from typing import Any

import numpy as np

from headrace.base.arrays import Floats, Ints
from headrace.capabilities.operation import Evidence
from headrace_plugins.hydro.files.timing import YEAR
from headrace_plugins.hydro.gauges.fitted import Sample, Sizes
from headrace_plugins.hydro.gauges.stored_indices import StoredIndices
from headrace_plugins.hydro.records.weather import Index


def with_gaps_as_none(table: Floats) -> list[list[float | None]]:
    return [[figure if figure == figure else None for figure in row] for row in table.tolist()]


def by_years(table: Floats, years: Ints, wanted: Ints) -> Floats:
    """Its rows for the wanted years; NaN for one that it lacks."""
    place = np.minimum(years.searchsorted(wanted), len(years) - 1)
    return np.where((years[place] == wanted)[:, None], table[place], np.nan)


@dataclass
class StoredRecords:
    """`records` holds the complete years, with gauges in the file's order. A policy of format 1 has no `background`."""

    records: dict[str, Any]
    background: dict[str, Any]

    @cached_property
    def years(self) -> Ints:
        return np.array(self.records["years"], np.int64)

    @cached_property
    def inflows(self) -> Floats:
        """(years, stages, gauges)."""
        return np.array(self.records["inflows"], float).reshape(
            len(self.years), len(self.records["stages"]), -1 if len(self.years) else 0
        )

    @cached_property
    def indices(self) -> StoredIndices | None:
        return StoredIndices.restore(self.background["indices"]) if "indices" in self.background else None

    @property
    def span(self) -> int:
        """How many years of the record one horizon touches."""
        return max(1, int(np.ceil(self.records["horizon_years"] - 0.02)))

    @property
    def seasons(self) -> int:
        """Stages in a year."""
        return int(self._seasons.shape[1]) or 1

    def seconds(self) -> list[float]:
        starts = np.array([date.fromisoformat(day).toordinal() for day in self.records["stages"]])
        end = starts[0] + round(self.records["horizon_years"] * YEAR / 86_400)
        return (86_400.0 * np.diff(starts, append=end)).tolist()

    @cached_property
    def _seasons(self) -> Floats:
        return np.array(self.background.get("seasons", [[]]), float)

    @cached_property
    def index(self) -> Index:
        sample, years = self._seasons.copy(), self.background["first_year"] + np.arange(len(self._seasons))
        sample[np.isin(years, self.background.get("left_out", []))] = np.nan
        return Index(sample, self.background["memory"], self._sizes.regimes)

    @cached_property
    def _regimes(self) -> Floats:
        return self.index.regimes_after(self._seasons.ravel(), 0)

    @cached_property
    def _sizes(self) -> Sizes:
        return Sizes(*self.background.get("sizes", (1, 1, 1)))

    def _with_price(self, weather: float, year: int | None, season: int) -> int:
        """The price's regime is that of the stage before, if the record has it; and otherwise the median price's."""
        if (limits := self.background.get("price_limits")) is None:
            return int(weather)
        seasons, table, price = self.seasons, self.price_record()[0], np.nan
        t = season - 1 if season else min(seasons, len(limits)) - 1
        if year is not None and (season or len(limits) >= seasons):
            price = by_years(*self.price_record(), np.array([year - (not season)]))[0, t]
        level = np.searchsorted(limits[t], price if np.isfinite(price) else np.nanmedian(table[:, t]))
        return int(weather * self._sizes.price_regimes + level)

    def regime_on(self, year: int, season: int) -> int | None:
        """Before that season of that starting year, if the record runs up to it."""
        last = (year - self.background["first_year"]) * self._seasons.shape[1] + season - 1
        weather = self._regimes[last] if 0 <= last < len(self._regimes) else np.nan
        weather = weather if self._sizes.regimes > 1 else 0
        return self._with_price(weather, year, season) if np.isfinite(weather) else None

    def regime_of_year(self, year: int) -> int:
        """Before its first stage. Where the record does not say, the weather is the middle one."""
        recorded = self.regime_on(year, 0) if self.background else None
        return self._with_price(self._sizes.regimes // 2, year, 0) if recorded is None else recorded

    def starting_year(self, t: int, day: date | None) -> int:
        """That of the horizon whose stage `t` starts on this day; by default, the plan's own."""
        first, own = (date.fromisoformat(self.records["stages"][k]) for k in (0, t))
        return first.year + (0 if day is None else round((day - own).days / 365.25))

    def regime_before(self, t: int, totals: Sequence[float], day: date | None) -> Evidence | None:
        """From the total inflows just before stage `t`, or else from the record, if that runs up to its `day`."""
        if len(totals):
            weather = self.index.regimes_after(np.array(totals, float), t - len(totals))[-1]
            if not np.isfinite(weather):
                return None
            return Evidence(self._with_price(weather, None, t), "from the past inflows")
        regime = self.regime_on(self.starting_year(t, day), t)
        return None if regime is None else Evidence(regime, "from the record")

    def price_record(self) -> tuple[Floats, Ints]:
        return np.array(self.background["prices"], float), np.array(self.background["price_years"])

    def prices(self, means: Floats) -> Floats:
        """(years, stages): as recorded where they are random and known, and otherwise the stages' means."""
        if self._sizes.prices == 1:
            return np.tile(means, (len(self.years), 1))
        recorded = by_years(*self.price_record(), self.years)
        return np.where(np.isnan(recorded), means, recorded)

    def without(self, years: Ints, means: Floats, outcomes: int) -> tuple["StoredRecords", Sample, Sizes]:
        """What is left to fit to, once every horizon that overlaps these years' is set aside."""
        unseen = np.unique(years[:, None] + np.arange(self.span))
        overlapping = np.unique(unseen[:, None] - np.arange(self.span))
        kept, sizes = ~np.isin(self.years, overlapping), Sizes(*self.background.get("sizes", (outcomes, 1, 1)))
        past = StoredRecords(self.records, self.background and self.background | {"left_out": unseen.tolist()})
        prices, price_years = self.price_record() if sizes.prices > 1 else (means[None], np.zeros(1, np.int64))
        rest = np.where(np.isin(price_years, overlapping)[:, None], np.nan, prices)
        prices = np.where(np.isnan(rest).all(axis=0), prices, rest)  # a price record may hold no other year
        local, seasons = self.inflows[kept], past.index.sample if sizes.regimes > 1 else self._seasons
        return (
            past,
            Sample(
                local,
                local.sum(axis=0) / max(1, len(local)),
                seasons,
                prices,
                by_years(prices, price_years, self.years[kept]),
            ),
            sizes,
        )
