"""A hydro's curves: its lake's level and area, its tailrace, and the head between them."""

from typing import Any

import numpy as np
from numpy.polynomial.polynomial import polyval

from headrace.base.arrays import Arrays, Floats
from headrace_plugins.models.network.novomodelo import schemas
from headrace_plugins.models.network.novomodelo.case import Case


class Curves:
    def __init__(self, case: Case, hydro: schemas.Hydro) -> None:
        self.hydro, rows = hydro, case.files.rows("hydro_geometry", hydro.id)
        order = rows["volume_hm3"].argsort()
        self.volumes, self.levels, self.areas = (rows[key][order] for key in ("volume_hm3", "height_m", "area_km2"))
        if not np.diff(self.volumes).all():
            raise case.files.fault("hydro_geometry", f"{hydro.name} has two rows for one volume; keep one.")
        self._tailraces = case.files.rows("tailrace_curves", hydro.id)

    @property
    def is_known(self) -> bool:
        return len(self.volumes) > 0

    def level(self, volume: Any) -> Any:
        return np.interp(volume, self.volumes, self.levels)

    def mean_level(self, low: float, high: float) -> float:
        volumes = np.unique(self.volumes.clip(low, high))
        if len(volumes) == 1:
            return float(self.level(low))
        return float(np.trapezoid(self.level(volumes), volumes) / np.ptp(volumes))

    def area_line(self, volumes: Floats) -> tuple[Floats, Floats]:
        """The constant and the slope of the area's tangent, at each of those."""
        slopes = np.diff(self.areas) / np.diff(self.volumes) if len(self.volumes) > 1 else np.zeros(1)
        slope = slopes[(np.searchsorted(self.volumes, volumes, "right") - 1).clip(0, len(slopes) - 1)]
        return np.interp(volumes, self.volumes, self.areas) - slope * volumes, slope

    def tailwater(self, outflow: Any) -> Any:
        """By the hydro's own curve."""
        if isinstance(curve := self.hydro.tailrace, schemas.TailracePoints):
            return np.interp(outflow, [p.outflow_m3s for p in curve.points], [p.height_m for p in curve.points])
        return polyval(outflow, curve.coefficients if curve else [0.0])

    def backed_up_tailwater(self, outflow: Floats, level_below: float | None) -> Any:
        """By its table, if it has one: between the two families whose levels of the next lake lie around that."""
        rows = self._tailraces
        families = [{k: v[rows["family_id"] == one] for k, v in rows.items()} for one in np.unique(rows["family_id"])]
        if not families:
            return self.tailwater(outflow)
        families.sort(key=lambda family: family["downstream_reference_level_m"][0])
        if len(families) == 1 or level_below is None:
            return _on_segments(families[0], outflow)
        keys = [family["downstream_reference_level_m"][0] for family in families]
        weights = [np.interp(level_below, keys, own) for own in np.eye(len(keys))]
        return sum(weight * _on_segments(family, outflow) for weight, family in zip(weights, families) if weight)

    def net_head(self, level: Any, tailwater: Any) -> Any:
        losses, gross = self.hydro.hydraulic_losses, level - tailwater
        if isinstance(losses, schemas.LossFactor):
            return gross * (1 - losses.value)
        return gross - (losses.value_m if losses else 0.0)


def _on_segments(family: Arrays, outflow: Floats) -> Floats:
    order = family["outflow_min_m3s"].argsort()
    starts, coefficients = (
        family["outflow_min_m3s"][order],
        np.array([family[f"coefficient_{k}"][order] for k in range(5)]),
    )
    outflow = outflow.clip(starts[0], family["outflow_max_m3s"].max())
    return np.asarray(polyval(outflow, coefficients[:, np.searchsorted(starts, outflow, "right") - 1], tensor=False))
