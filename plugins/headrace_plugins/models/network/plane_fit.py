"""A few planes whose least follows a plant's true output, closest where it runs.

With x, y and z as its flow, its lake's mean volume and its spill, each scaled to lie between 0 and 1, a plane is

    c + a x + b y + e (1 - z),    with c, a, b, e >= 0,

and is kept as the row (c, a, b, e). So none is negative at no flow, short of a spill beyond `flood`. The first is
`a x` alone, so that no flow gives no power. The fit takes turns (Magnani and Boyd, 2009): each point goes to its lowest
plane, and each plane is fitted to its points by non-negative least squares.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import nnls

from headrace.base.arrays import Floats
from headrace_plugins.models.network.heads import true_yield

MOST_PLANES, TURNS = 3, 6
WORTH_A_PLANE = 0.002  # of the plant's highest output: what one more must take off the typical error
LOWER, HIGHER = 0.12, 0.3  # of its range: each point also counts so much lower and higher, with half its weight
ANYWHERE = 0.03  # the weight of the plant's whole range, beside 1 for its points
USUAL_FLOW = 0.7  # of the most, before any plan has run it
DIGITS, FAINT = 5, 1e-3  # of a slope; and the share of a plane's largest term below which one is dropped
_VOLUME = np.array([0.0, 1.0, 0.0, 0.0])
_WHOLE_RANGE = np.stack(np.meshgrid([0.2, 0.6, 1.0], [0.0, 0.5, 1.0], [0.0, 0.1], [0.0]), -1).reshape(-1, 4)


class Points(NamedTuple):
    """Where a plant ran."""

    flows: Floats
    volumes: Floats
    spills: Floats
    others: Floats  # what else left its node
    weights: Floats

    @classmethod
    def joined(cls, several: Sequence["Points"]) -> "Points":
        return cls._make(np.hstack(several))

    def weighed(self, factor: float) -> "Points":
        return self._replace(weights=factor * self.weights)


class Plant(NamedTuple):
    way: Any
    node: Any
    max_flow: float
    low: float  # of the volume
    high: float
    flood: float  # the largest spill

    @property
    def sizes(self) -> Floats:
        """Of the flow, the volume and the spill."""
        return np.array([self.max_flow, self.high - self.low or 1.0, self.flood])


def first_planes(plant: Plant, negligible: float) -> Floats:
    """They reward a fuller lake all the way to its top, so that the first trial finds how full it should be."""
    least, best = plant.max_flow * true_yield(plant.way, plant.node, np.array([plant.low, plant.high]), plant.max_flow)
    if (best - least) / 4 <= negligible:
        return np.array([[0.0, (least + best) / 2, 0.0, 0.0]])
    return np.array([[0.0, best, 0.0, 0.0], [0.0, least, USUAL_FLOW * (best - least), 0.0]])


def fitted_planes(plant: Plant, points: Points, negligible: float) -> Floats:
    """A plane is left out unless it takes more MW than the `negligible` off the typical error."""
    sizes, weights = np.append(plant.sizes, 1.0), points.weights / points.weights.sum()
    own = (np.column_stack(points[:4]) - [0, plant.low, 0, 0]) / sizes
    places = np.vstack([own, own - LOWER * _VOLUME, own + HIGHER * _VOLUME, _WHOLE_RANGE])
    places[:, 1] = places[:, 1].clip(0, float(plant.high > plant.low))
    counted = np.r_[weights, weights / 2, weights / 2, np.full(len(_WHOLE_RANGE), ANYWHERE / len(_WHOLE_RANGE))]
    flows, volumes, spills, others = (places * sizes).T
    outputs = flows * true_yield(plant.way, plant.node, plant.low + volumes, flows + spills + others)
    terms = np.column_stack([np.ones(len(places)), places[:, 0], places[:, 1], 1 - places[:, 2]])
    return _fewest_planes(terms, outputs, counted / counted.sum(), max(negligible, WORTH_A_PLANE * outputs.max()))


def _fewest_planes(terms: Floats, outputs: Floats, weights: Floats, negligible: float) -> Floats:
    def error(planes: Floats) -> float:
        return float(np.sqrt(weights @ ((terms @ planes.T).min(axis=1) - outputs) ** 2))

    best = _refitted(np.zeros((1, 4)), np.zeros(len(terms), np.int64), terms, outputs, weights)
    while len(best) < MOST_PLANES and error(best) > negligible:
        planned = terms @ best.T
        excess = planned.min(axis=1) - outputs
        planes = np.vstack([best, best[0]])
        owners = np.where(excess > 0, len(best), planned.argmin(axis=1))  # the new one starts where they give too much
        tried = []
        for _ in range(TURNS):
            tried.append(planes := _refitted(planes, owners, terms, outputs, weights))
            owners = (terms @ planes.T).argmin(axis=1)
        if error(planes := min(tried, key=error)) > error(best) - negligible:
            break
        best = planes
    return best


def _refitted(planes: Floats, owners: Any, terms: Floats, outputs: Floats, weights: Floats) -> Floats:
    """One that has no points stays as it is."""
    planes, roots = planes.copy(), np.sqrt(weights)
    for k in range(len(planes)):
        rows, columns = (owners == k) & (terms[:, 1] > 0), slice(None) if k else slice(1, 2)
        if rows.any():
            planes[k, columns] = nnls(roots[rows, None] * terms[rows, columns], roots[rows] * outputs[rows])[0]
    return planes


def in_users_units(plant: Plant, plane: Floats) -> list[float]:
    """As a row of `planes`. The slopes are rounded first, so that rounding cannot take it below 0."""
    kept = np.where(plane > FAINT * plane.max(), plane, 0.0) / np.append(1.0, plant.sizes)
    constant, by_flow, by_volume, by_spill = (float(f"{x:.{DIGITS}g}") for x in kept)
    return [constant + by_spill * plant.flood - by_volume * plant.low, by_flow, by_volume, 0.0 - by_spill]
