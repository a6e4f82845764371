"""A node's `evaporation_mm`, as more of its withdrawal."""

from pathlib import Path
from typing import Any

from headrace.base.words import counted, first_few
from headrace.core.model import Note
from headrace_plugins.hydro.records import stages
from headrace_plugins.hydro.records.evaporation import COUNTS_AS_0, checked_evaporation, evaporated
from headrace_plugins.hydro.records.lake_tables import LakeTables
from headrace_plugins.hydro.records.spec import HorizonSpec, MeasuresSpec
from headrace_plugins.models.network.checks import NetworkChecker


def add_evaporation(checker: NetworkChecker, nodes: list[Any], horizon: HorizonSpec, folder: Path) -> list[Note]:
    written = [checker.as_written(node) for node in nodes]
    months: list[Any] = [checked_evaporation(raw, place, checker.problems) for raw, place in written]
    checker.problems.refuse_if_any()
    notes, seconds, total, rainy = list[Note](), stages.stage_seconds(horizon), 0.0, []
    is_listed = any(getattr(raw, "origin", "") for raw, _ in written)
    tables = LakeTables(folder, [node.name for node in checker.spec.nodes], is_listed, notes)
    for node, monthly, (_, place) in zip(nodes, months, written):
        if isinstance(monthly, MeasuresSpec) and (monthly := tables.evaporation(monthly, node)) is None:
            continue
        volumes = evaporated(monthly, node.area_km2, horizon.start, seconds, f"{checker.problems.source}, {place}")
        if (volumes < 0).any():
            rainy.append(node.name)
        node.withdrawal = (1e6 * volumes.clip(0) / seconds + (node.withdrawal or 0.0)).tolist()
        total += volumes.clip(0).sum()
    if rainy:
        notes.append(Note(f"{first_few(rainy, 5)}: {COUNTS_AS_0}", True))
    return [*notes, Note(f"Evaporation withdraws {total:,.5g} hm3 over the stages, at {counted(len(nodes), 'place')}.")]
