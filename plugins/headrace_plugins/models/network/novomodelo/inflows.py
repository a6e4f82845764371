"""Each lake's inflow, its lags, and what is done where it would be negative."""

import numpy as np

from headrace.base.arrays import Floats
from headrace_plugins.models.network.novomodelo.lakes import Lake
from headrace_plugins.models.network.novomodelo.weather import Weather
from headrace_plugins.models.network.routes import HM3


def add_inflow(lake: Lake, weather: Weather) -> bool:
    """Returns whether water that is made up there counts in the case's `hydro_inflow`."""
    parts, case, key = lake.parts, lake.case, ("inflow", lake.hydro.id)
    figures, own = weather.figures.get(key, []), weather.inflows.get(lake.hydro.id)
    carries, lasts = (own.carries, own.lasts) if own else (np.zeros((len(figures), 0)), np.zeros(0))
    parts.set(lake.part, inflow=weather.certain(key, 0.0))
    if len(lasts):
        parts.set(lake.part, carry=[parts.written(lag[:, None]) for lag in carries.T], last_inflow=lasts.tolist())
    method = case.config.modeling.inflow_non_negativity.method
    penalty = parts.written(case.hydro_penalty(lake.hydro, "inflow_nonnegativity_cost") / HM3)
    if method.startswith("truncation") and _lowest(figures, carries, lasts) < 0:
        if not len(lasts) and lake.part.get("withdrawal_penalty", penalty) == penalty:
            parts.set(lake.part, withdrawal_penalty=penalty)  # it makes up no more than is lacking
            return True
        case.omissions.add("truncation", lake.hydro.name)
        method = "penalty"
    if method == "penalty":
        parts.set(lake.part, inflow_penalty=penalty)
    elif any(np.min(figure, initial=0.0) < 0 for figure in (*figures, carries, lasts)):
        parts.set(lake.part, inflow_penalty=parts.prohibitive_for_water(f"{lake.name}'s water balance"))
    return False


def _lowest(figures: list[Floats], carries: Floats, lasts: Floats) -> float:
    """No inflow of any stage is below it. Each is linear in the noises so far, and those are chosen freely."""
    lowest, effects = 0.0, np.zeros((len(lasts), len(figures) + 1))  # on each lag: of each noise, and of the start
    effects[:, -1] = lasts
    lows, highs = (np.array([*map(end, figures), 1.0]) for end in (np.min, np.max))
    for t, factors in enumerate(carries):
        effect = factors @ effects + np.eye(1, len(lows), t)[0]
        lowest = min(lowest, np.minimum(effect * lows, effect * highs).sum())
        effects = np.vstack([effect, effects])[: len(lasts)]
    return lowest
