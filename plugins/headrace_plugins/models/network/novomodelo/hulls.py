"""Planes as novomodelo computes them: the upper hull of a plant's output on a grid of volumes and flows.

They are scaled to fit that output by least squares. Each one's term for spill is the mean slope of the output in
spill, over the points at which it is the lowest plane. A plane is a row [MW, by flow, by volume, by spill].
"""

import numpy as np
from scipy.spatial import ConvexHull

from headrace.base.arrays import Floats
from headrace_plugins.models.network.heads import WEIGHT_OF_WATER
from headrace_plugins.models.network.novomodelo.curves import Curves
from headrace_plugins.models.network.novomodelo.schemas import PlaneSettings

SPILLS = 101  # from none to the most
ROUNDING = 1e-10  # of the largest output


def hull_planes(curves: Curves, settings: PlaneSettings, level_below: float | None, mean_inflow: float) -> Floats:
    hydro = curves.hydro
    most_flow = settings.turbined_fit_max_m3s or hydro.generation.max_turbined_m3s
    most_spill = settings.spillage_fit_max_m3s
    if most_spill is None:
        most_spill = 2 * (mean_inflow if mean_inflow > 0 else hydro.generation.max_turbined_m3s)
    low, span = _window(curves, settings)
    counts = settings.turbine_discretization_points, max(2, settings.volume_discretization_points)
    flows, volumes = (axis.ravel() for axis in np.meshgrid(*(np.linspace(0, 1, count) for count in counts)))
    spills, own = np.linspace(0, most_spill, SPILLS), hydro.tailrace_flow.own_outflow_factor
    tailwaters = curves.backed_up_tailwater(own * most_flow * flows[:, None] + spills, level_below)
    heads = curves.net_head(curves.level(low + span * volumes)[:, None], tailwaters).clip(0)
    outputs = (
        WEIGHT_OF_WATER * (hydro.efficiency.value if hydro.efficiency else 1.0) * most_flow * flows[:, None] * heads
    )
    capped = np.minimum(outputs[:, 0], hydro.generation.max_generation_mw)
    if not capped.any():
        return np.zeros((1, 4))
    planes = capped.max() * _upper_hull(flows, volumes, capped / capped.max())
    values = planes @ [np.ones_like(flows), flows, volumes]
    lowest = values.min(axis=0)
    planes *= (lowest @ capped) / (lowest @ lowest)
    slopes = (outputs - outputs[:, :1]) @ spills / (spills @ spills or 1.0)
    is_lowest = values - lowest <= 10 * ROUNDING * capped.max()
    by_spill = is_lowest @ slopes / is_lowest.sum(axis=1)
    by_volume = planes[:, 2] / (span or 1.0)
    by_spill = np.where(by_spill < -ROUNDING, own * by_spill, 0.0)
    return np.column_stack([planes[:, 0] - by_volume * low, planes[:, 1] / most_flow, by_volume, by_spill])


def _window(curves: Curves, settings: PlaneSettings) -> tuple[float, float]:
    """The lowest volume of the grid, and its span."""
    window, reservoir = settings.fitting_window, curves.hydro.reservoir
    least, most = reservoir.min_storage_hm3, reservoir.max_storage_hm3
    ends = (
        (window.volume_min_hm3, window.volume_min_percentile),
        (window.volume_max_hm3, window.volume_max_percentile),
    )
    low, high = np.clip([least + share * (most - least) if own is None else own for own, share in ends], least, most)
    return low, max(0.0, high - low) if settings.volume_discretization_points > 1 else 0.0


def _upper_hull(x: Floats, y: Floats, z: Floats) -> Floats:
    """Rows [constant, by x, by y]. A point below the others gives the hull a body, even if they lie in one plane."""
    facets = ConvexHull(np.vstack([np.column_stack([x, y, z]), [0.5, 0.5, -1.0]])).equations
    facets = facets[facets[:, 2] > 1e-6]
    planes = -facets[:, [3, 0, 1]] / facets[:, [2]]
    planes[np.abs(planes) < ROUNDING] = 0.0
    return np.asarray(planes[np.unique(planes.round(8), axis=0, return_index=True)[1]])
