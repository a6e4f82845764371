"""A network's indices of wetness, as its record gives them when it is loaded."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from headrace.base.arrays import Floats
from headrace.base.errors import InputError
from headrace.base.words import first_few
from headrace.core.model import Note
from headrace.plans.operation import CASES
from headrace_plugins.hydro.gauges import index_fit
from headrace_plugins.hydro.gauges.basins import large_basins
from headrace_plugins.hydro.gauges.from_records import RecordedFlows
from headrace_plugins.hydro.gauges.indices import Seasons, Wetness, index_names
from headrace_plugins.hydro.gauges.stored_indices import StoredIndices, mean_flows
from headrace_plugins.hydro.gauges.tree import Gauge
from headrace_plugins.hydro.records.spec import FlowSpec, HorizonSpec
from headrace_plugins.hydro.records.stages import stage_seconds

OF_A_GAUGE = {"column", "unit", "scale", "filter", "missing"}  # settings that hold for a later file of it too


def fit_to_record(
    flows: RecordedFlows, tree: Sequence[Gauge], horizon: HorizonSpec, count: int | None, outcomes: int
) -> StoredIndices:
    volumes = stage_seconds(horizon.over(horizon.seasons)) / 1e6
    means = mean_flows(flows.seasons)
    means[: horizon.stages] = flows.means[: horizon.seasons]  # which count no gap that was filled
    seasons = Seasons(flows.seasons / volumes[:, None], means / volumes[:, None], volumes)
    fitted = index_fit.fit(seasons, large_basins(tree, flows.means.sum(axis=0)), count, outcomes)
    return StoredIndices(fitted, seasons, int(flows.years[0]))


def split_regime(key: str, word: Any, has_regimes: bool) -> tuple[str | None, Any]:
    """A name such as `dry` or `dry_dear`: the level of the indices, and the price's regime. Either may be None."""
    level, _, rest = str(word).strip().casefold().partition("_")
    found = (level, rest or None) if level in CASES else (None, word)
    if found[1] is not None and not has_regimes:
        raise InputError(f"{key}: '{word}' is no level of the indices of wetness; give {', '.join(CASES)}.")
    return found


def add_to_extras(
    extras: dict[str, Any],
    stored: StoredIndices,
    sources: Mapping[str, FlowSpec],
    horizon: HorizonSpec,
    level: str | None,
) -> list[Note]:
    """The indices of each stage, which start at any given `level`; and what a policy keeps of their fit."""
    gauges, recorded = list(sources), stored.on(horizon.start.year, 0)
    if level:
        initial, reason = stored.levels[level], f"{level}, as given"
    elif recorded is None:
        initial, reason = stored.levels["usual"], "the record does not run up to the start; set initial_regime"
    else:
        initial, reason = recorded, "so the record ends"
    columns = {name: {key: value for key, value in source if key in OF_A_GAUGE} for name, source in sources.items()}
    extras["background"] |= {"indices": stored.plain(), "columns": columns}
    extras["wetness"] = Wetness(gauges, stored.steps(horizon.stages), initial).plain()
    return _descriptions(stored, gauges, initial, reason)


def _descriptions(stored: StoredIndices, gauges: list[str], initial: Floats, reason: str) -> list[Note]:
    notes = []
    waters = stored.indices.groups.astype(bool) * (stored.seasons.volumes @ stored.seasons.means)
    half_lives = np.log(0.5) / np.log(1 - stored.indices.rates) * 365 / len(stored.year)
    for name, water, half_life, index in zip(index_names(len(initial)), waters, half_lives, initial):
        group = first_few([gauges[i] for i in np.argsort(-water, kind="stable") if water[i]], 4) or "no gauge"
        text = f"The weather persists: the index {name} follows {group}, and forgets half in {half_life:.0f} days."
        notes.append(Note(f"{text} It starts at {index:.2f} ({reason})."))
    return notes
