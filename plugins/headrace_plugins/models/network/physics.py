"""One stage of a network as a linear program. Solving, simulating, deciding and backtests all use this one."""

import math
from collections.abc import Sequence

from headrace_plugins.hydro.gauges.indices import Wetness
from headrace_plugins.models.network.constraints import constrain
from headrace_plugins.models.network.grid import run_grid
from headrace_plugins.models.network.inflows import take_inflows
from headrace_plugins.models.network.planes import keep_under_planes, read_true_power
from headrace_plugins.models.network.routes import Route, outlets_of
from headrace_plugins.models.network.spec import NetworkSpec, Outcome
from headrace_plugins.models.network.stage import Corrections, Dual, NetworkStage, Reading
from headrace_plugins.models.network.storage import hold, run_store
from headrace_plugins.models.network.surplus import SurplusCosts
from headrace_plugins.models.network.waterways import convey, read_outflow
from headrace_plugins.models.network.withdrawals import withdraw


def declared_stage(
    spec: NetworkSpec,
    t: int,
    outcomes: Sequence[Outcome],
    waits: list[tuple[Route, int]],
    surplus: SurplusCosts,
    wetness: Wetness | None,
    corrections: Corrections | None = None,
) -> NetworkStage:
    """`waits` has each route with the number of its states."""
    stage = NetworkStage(spec, t, outcomes, corrections or {})
    for lake in spec.lakes:
        hold(stage, lake)
    for store in spec.stores:
        hold(stage, store)
        run_store(stage, store)
    take_inflows(stage, wetness)
    for route, wait in waits:
        convey(stage, route, wait)
    for way in spec.waterways:
        if way.planes:
            keep_under_planes(stage, way)
    for node, outlets in zip(spec.nodes, outlets_of(spec).values()):
        with_heads = [way for way in outlets if way.head]
        if with_heads or node.min_outflow is not None:
            read_outflow(stage, node, outlets)
        for way in with_heads:
            read_true_power(stage, way, node)
        if (node.withdrawal_penalty, node.inflow_penalty, node.evaporation_penalty) != (None, None, None):
            withdraw(stage, node)
    for block in stage.hours:
        run_grid(stage, block, surplus)
    for rule in spec.constraints:
        constrain(stage, rule)
    _balance(stage)
    return stage


def _balance(stage: NetworkStage) -> None:
    buses = {bus.name for bus in stage.spec.buses}
    for (name, block), terms in stage.balances.items():
        row = None if name in stage.junctions else str(Reading(name, "balance", block))
        stage.s.require(sum(terms) == 0, row)
        if row and block is not None and name in buses:
            stage.readings[Reading(name, "price", block)] = Dual({row: -1 / (stage.hours[block] or math.nan)})
        elif row:
            stage.readings[Reading(name, "water_value")] = Dual({row: -1.0})
