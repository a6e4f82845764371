"""How much each large basin's years, and spells of years, vary in the model and in the record."""

from collections.abc import Callable, Sequence
from itertools import cycle, islice
from typing import NamedTuple

import numpy as np

from headrace.base.arrays import Arrays, Floats
from headrace.base.words import first_few
from headrace.core.model import Note
from headrace.core.outlook import Outlook
from headrace_plugins.hydro.gauges.basins import SPELLS, large_basins, spell_spreads
from headrace_plugins.hydro.gauges.stored_records import StoredRecords
from headrace_plugins.hydro.gauges.tree import Gauge
from headrace_plugins.hydro.records.weather import moments

UNDERSTATED = 0.8  # of the record's spread
ONE_SIDED_95 = 1.645
LEAST_SPREAD = 0.01  # of a basin's mean; years that differ by less hold no drought
MOST_NAMED = 8
ONE_OUTCOME = "One outcome makes the inflows certain. Give inflows.outcomes=10."
TITLE = "Spread of the inflows by basin: the model's over the record's"

# From (gauges, basins) and a number of stages: the variance of each basin's sum so far, as (stages, basins). The
# stages are the horizon's, and start again after a year.
SumVariances = Callable[[Floats, int], Floats]


class Spreads(NamedTuple):
    basins: list[str]
    shares: Floats  # of the water
    ratios: Floats  # (spells, basins); NaN where the record does not say
    spells: list[str]  # in words
    years: int  # of the record

    def table(self) -> dict[str, Arrays]:
        known = {spell: row.round(2) for spell, row in zip(self.spells, self.ratios) if np.isfinite(row).any()}
        named = {"basin": np.array(self.basins, object), "share of the water (%)": (100 * self.shares).round(1)}
        return {TITLE: named | known} if known else {}

    def warnings(self, cure: str) -> list[Note]:
        """Only where so short a record could hardly have varied that much by chance."""
        errors = np.sqrt(np.array(SPELLS) / (2 * self.years))
        is_low = self.ratios < np.minimum(UNDERSTATED, 1 - ONE_SIDED_95 * errors)[:, None]
        named = []
        for basin in np.flatnonzero(is_low.any(axis=0)):
            spell = int(is_low[:, basin].argmax())
            named.append(f"{self.basins[basin]} ({self.ratios[spell, basin]:.2f} over {self.spells[spell]})")
        if not named:
            return []
        text = "The weather understates droughts. These basins' inflows vary only so many times as much as recorded"
        return [Note(f"{text}: {first_few(named, MOST_NAMED)}. {cure}", True)]


def spreads(past: StoredRecords, gauges: Sequence[Gauge], variances: SumVariances) -> Spreads | None:
    """A horizon shorter than a year is judged over its own stages alone. None if no year is complete."""
    if not len(past.years):
        return None
    horizon, seasons = past.inflows.shape[1], past.seasons
    stages, names = min(horizon, seasons), ["one year", "two years", "three years"]
    volumes = past.inflows[:, :stages].sum(axis=1)
    basins, yearly = large_basins(gauges, volumes.mean(axis=0)), np.full((np.ptp(past.years) + 1, len(gauges)), np.nan)
    yearly[past.years - past.years[0]] = volumes
    recorded, means = spell_spreads(yearly @ basins.members), volumes.mean(axis=0) @ basins.members
    recorded[recorded <= LEAST_SPREAD * means] = np.nan
    if horizon < seasons:
        recorded[1:], names[0] = np.nan, "the horizon"
    modelled = np.sqrt(variances(basins.members, max(SPELLS) * stages)[np.array(SPELLS) * stages - 1].clip(0))
    return Spreads(basins.names, means / (means[0] or 1.0), modelled / recorded, names, len(past.years))


def under_regimes(outlook: Outlook, inflows: Sequence[Floats], seasons: int) -> SumVariances:
    """`inflows` are each stage's, as (outcomes, gauges). Independent stages have one regime."""

    def variances(members: Floats, stages: int) -> Floats:
        laws, by_stage = zip(*islice(cycle(zip(outlook.laws[:seasons], inflows)), stages))
        by_basin = ([rows @ basin for rows in by_stage] for basin in members.T)
        return np.column_stack([moments(laws, totals, outlook.usual[0]).so_far for totals in by_basin])

    return variances
