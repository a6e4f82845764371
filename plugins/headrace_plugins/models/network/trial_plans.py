"""Planes for the plants that have a `head`, fitted to where brief trial plans run them."""

from typing import Any, NamedTuple

import numpy as np

from headrace.base.arrays import Floats
from headrace.base.words import counted
from headrace.core import registry
from headrace.core.context import Context
from headrace.core.model import Note
from headrace.plans.solved import timed
from headrace.problems import ProblemPolicy
from headrace.workers import Workers
from headrace_plugins.models.network.figures import all_of, planes_by_stage
from headrace_plugins.models.network.model import Network
from headrace_plugins.models.network.plane_fit import Plant, Points, first_planes, fitted_planes, in_users_units
from headrace_plugins.models.network.planes import planes_at
from headrace_plugins.models.network.readings import Readings, sampled
from headrace_plugins.models.network.routes import HM3, volume_range
from headrace_plugins.models.network.spec import NetworkSpec
from headrace_plugins.models.network.surplus import MARGIN, power_prices, price_sizes

ITERATIONS = 2, 8  # of each trial
LEVELLING_ITERATIONS, MOST_CORRECTION = 6, 0.1
SCENARIOS, CYCLES = 60, 3  # that a trial is followed through; those of a plan that repeats are fewer and longer
EARLIER, NEIGHBOURS = 0.3, 0.4  # the weights of the trial before, and of the stages on either side
OF_ALL_HYDRO = 7e-5  # of its power: a plane that takes less off a plant's error is left out
FLOOD = 2.0  # times the largest spill of the trials
BONUS = 1e-3  # of the cheapest MWh: the `output_bonus`
SPILLING = 0.05  # of the same: a trial's cost of spill, at 1 MW for each m3/s


class _Run(NamedTuple):
    """Of one plant, by stage."""

    points: list[Points]
    ratios: list[float]  # its true output over what its planes allow


class HeadFit:
    """Sets the `planes` of these waterways, and any `plane_penalty` and `output_bonus` that they lack."""

    def __init__(self, spec: NetworkSpec, ways: list[Any], extras: dict[str, Any]) -> None:
        nodes, self._stages = {node.name: node for node in spec.nodes}, range(len(spec.stages))
        self._spec, self._extras = spec, extras
        self._plants = [
            Plant(way, nodes[way.source], most := max(all_of(way.max_flow)), *volume_range(spec, way.source), most)
            for way in ways
        ]
        outcomes = [outcome for stage in spec.stages for outcome in stage.outcomes]
        self._prices = price_sizes(spec, power_prices(spec, outcomes))
        self._negligible = OF_ALL_HYDRO * sum(max(way.limits) for way in spec.waterways if not way.is_pump)

    def fit(self) -> Note:
        for way, *_ in self._plants:
            if way.plane_penalty is None:
                way.plane_penalty = MARGIN * max(self._prices)
            if way.output_bonus is None:
                way.output_bonus = BONUS * min(self._prices)
        self._set([[first_planes(plant, self._negligible)] * len(self._stages) for plant in self._plants])
        points = [[Points(*np.zeros((5, 0))) for _ in self._stages] for _ in self._plants]
        for iterations in ITERATIONS:
            policy = _trial_policy(network := self._trial_network(), iterations)
            for by_stage, later in zip(points, self._followed(network, policy)):
                by_stage[:] = [Points.joined([old.weighed(EARLIER), new]) for old, new in zip(by_stage, later.points)]
            self._plants = [
                plant._replace(flood=max(plant.flood, *(FLOOD * float(own.spills.max()) for own in by_stage)))
                for plant, by_stage in zip(self._plants, points)
            ]
            self._set(planes := list(map(self._fitted, self._plants, points)))
        self._set(self._levelled(planes, policy))
        count = counted(len(self._plants), "plant")
        return Note(f"Planes were fitted to the heads of {count}, for each stage, where brief trial plans ran them.")

    def _levelled(self, planes: list[list[Floats]], keeping: ProblemPolicy) -> list[list[Floats]]:
        """Scaled so that each plant's mean output is right, since a plan favours the points where they give too much.

        A trained plan runs between a trial that keeps its water and one that spills freely, so both count.
        """
        network = Network(self._spec, (), self._extras)
        trials = (self._trial_network(), keeping), (network, _trial_policy(network, LEVELLING_ITERATIONS))
        ratios = np.mean([[run.ratios for run in self._followed(*trial)] for trial in trials], axis=0)
        return [list(map(np.multiply, by_stage, own)) for by_stage, own in zip(planes, ratios)]

    def _trial_network(self) -> Network:
        """A brief plan spills where that seems free. A small cost makes it keep water, as a trained one does."""
        cost = SPILLING * min(self._prices) / HM3
        lakes = [lake.model_copy(update={"spill_cost": lake.spill_cost or cost}) for lake in self._spec.lakes]
        return Network(self._spec.model_copy(update={"lakes": lakes}), (), self._extras)

    def _followed(self, network: Network, policy: ProblemPolicy) -> list[_Run]:
        readings, cycles = Readings(network), CYCLES if network.is_cyclic else 1
        steps = list(sampled(readings, policy, SCENARIOS // cycles, 0, cycles))
        by_stage = [np.vstack([found for at, found in steps if at == t]) for t in self._stages]
        followed = []
        for way, node, *_ in self._plants:
            points, ratios = [], []
            for stage, found in zip(network.physics, by_stage):
                flows, limits, true = (
                    readings.by_block(found, way.name, q) for q in ("flow", "power_limit", "true_power")
                )
                spills, outflows = (readings.by_block(found, node.name, what) for what in ("spill", "outflow"))
                volumes = readings.by_block(found, node.name, "mean_volume") if node.has_storage else 0 * flows
                hours = np.tile(list(stage.hours.values()), (len(found), 1))
                points.append(Points._make(map(np.ravel, (flows, volumes, spills, outflows - flows - spills, hours))))
                allowed = np.min(
                    [limits, *(plane.at(flows, volumes, spills) for plane in planes_at(way, stage.t))], axis=0
                )
                ratios.append(_ratio((true * hours).sum(), (allowed.clip(0) * hours).sum()))
            followed.append(_Run(points, ratios))
        return followed

    def _fitted(self, plant: Plant, by_stage: list[Points]) -> list[Floats]:
        fitted = []
        for t, own in enumerate(by_stage):
            beside = [points.weighed(NEIGHBOURS) for points in by_stage[max(t - 1, 0) : t] + by_stage[t + 1 : t + 2]]
            fitted.append(fitted_planes(plant, Points.joined([own, *beside]), self._negligible))
        return fitted

    def _set(self, planes: list[list[Floats]]) -> None:
        """From those of each plant and stage."""
        for plant, by_stage in zip(self._plants, planes):
            table = planes_by_stage([[in_users_units(plant, plane) for plane in own] for own in by_stage])
            plant.way.planes = tuple(
                tuple(figures.tolist() if np.ptp(figures) else float(figures[0]) for figures in plane)
                for plane in table
            )


def _trial_policy(network: Network, iterations: int) -> Any:
    with Workers(1) as workers, timed(context := Context(workers=workers)):
        return registry.create("solver", "sddpc", iterations=iterations).solve(network, context).policy


def _ratio(true: float, planned: float) -> float:
    return float(np.clip(true / planned, 1 - MOST_CORRECTION, 1 + MOST_CORRECTION)) if planned > 0 else 1.0
