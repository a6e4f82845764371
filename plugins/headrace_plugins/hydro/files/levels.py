"""A lake's volume as people give it: a volume, a share of its storage, or a level in metres."""

import re
from itertools import pairwise
from typing import Annotated, Any, NamedTuple

import numpy as np
import pydantic

from headrace_plugins.hydro.files.curves import Pairs, rising_curve
from headrace_plugins.hydro.files.schema import Problems, entry, normal_key
from headrace_plugins.hydro.files.text import number

_VOLUME_KEYS = ("capacity", "min_volume", "initial", "guide", "guide_volume", "target")


def elevation_curve(given: Any) -> Pairs:
    points = rising_curve(given, "[[0, 410], [800, 432.5]]")
    if len(points) < 2 or any(second[1] <= first[1] for first, second in pairwise(points)):
        raise ValueError("give two or more points [hm³, m], with the level rising")
    return points


Elevation = Annotated[Any, pydantic.PlainValidator(elevation_curve)]


def _is_level(figure: Any) -> bool:
    return isinstance(figure, str) and bool(re.fullmatch(r".*\d ?m", figure.strip()))


def _at_level(figure: str, elevation: Pairs | None) -> float:
    if not elevation:
        raise ValueError("a level needs the lake's `elevation`; add that to its file, or give a volume")
    volumes, levels = zip(*elevation)
    if not levels[0] <= (level := number(figure.strip()[:-1])) <= levels[-1]:
        raise ValueError(f"{level:g} m is off its `elevation`; give {levels[0]:g} to {levels[-1]:g} m")
    return float(np.interp(level, levels, volumes))


class Storage(NamedTuple):
    low: float
    high: float
    elevation: Pairs | None = None

    def volume(self, figure: Any) -> float:
        """From 87.3, `60%` or `412.5 m`."""
        if isinstance(figure, str) and figure.strip().endswith("%"):
            return self.low + (self.high - self.low) * number(figure.strip()[:-1]) / 100
        return _at_level(figure, self.elevation) if _is_level(figure) else number(figure)


def levels_as_volumes(raw: Any, place: str, problems: Problems) -> None:
    """Rewrite a lake's entry in its file, wherever it gives a level."""
    if isinstance(raw, dict):
        for key in [key for key in raw if normal_key(key) in _VOLUME_KEYS]:
            figures = raw[key] if isinstance(raw[key], list) else [raw[key]]
            if not any(map(_is_level, figures)):
                continue
            try:
                curve = entry(raw, "elevation") and elevation_curve(entry(raw, "elevation"))
                volumes = [_at_level(figure, curve) if _is_level(figure) else figure for figure in figures]
            except ValueError as error:
                problems.add(raw, place, normal_key(key), str(error))
                problems.refuse_if_any()
            raw[key] = volumes if isinstance(raw[key], list) else volumes[0]
