"""From a case's folder to the document that a network's own file would give."""

from collections.abc import Sequence
from pathlib import Path

from headrace.base.words import first_few
from headrace.core.model import Note
from headrace_plugins.models.network.novomodelo import graph
from headrace_plugins.models.network.novomodelo.case import Case
from headrace_plugins.models.network.novomodelo.generic import GenericConstraints
from headrace_plugins.models.network.novomodelo.grid import add_grid
from headrace_plugins.models.network.novomodelo.history import TABLE, recorded_series, recorded_weather
from headrace_plugins.models.network.novomodelo.inflows import add_inflow
from headrace_plugins.models.network.novomodelo.omissions import Omissions
from headrace_plugins.models.network.novomodelo.parts import Parts
from headrace_plugins.models.network.novomodelo.production import Productions
from headrace_plugins.models.network.novomodelo.rivers import add_rivers, add_total_inflows
from headrace_plugins.models.network.novomodelo.tables import file_of
from headrace_plugins.models.network.novomodelo.weather import Weather
from headrace_plugins.models.network.source import Source


def read_case(folder: Path, dropped: Sequence[str], weather_key: str | None) -> Source:
    """`weather_key` is a setting, such as `memory`, that asks for our own weather from the case's history."""
    case = Case(folder, Omissions(dropped))
    parts, productions = Parts(case), Productions(case)
    series = recorded_series(parts) if weather_key else {}
    recorded = recorded_weather(parts, list(series), weather_key) if weather_key else {}
    weather, lakes = Weather(parts, bool(recorded)), add_rivers(parts, productions)
    made_up = {number for number, lake in lakes.items() if add_inflow(lake, weather)}
    add_total_inflows(parts, lakes, made_up)
    add_grid(parts, weather)
    GenericConstraints(parts, productions).add()
    shares = case.hours / case.stage_hours
    document = {
        "format": 4,
        "name": folder.resolve().name,
        "blocks": {block: parts.written(shares[:, [b]]) for b, block in enumerate(case.blocks)},
        "discount": graph.discounts(case),
        "risk": graph.risk(case, [2] * len(case.stages) if recorded else weather.outcome_counts),
        **parts.lists,
    }
    dates = [str(stage.start_date) for stage in case.stages]
    document |= recorded or {"hours": parts.written(case.stage_hours), "dates": dates, **weather.stages()}
    _find_other_omissions(case)
    notes = [*case.omissions.settled(folder), *case.notes, *parts.notes()]
    if columns := case.files.unknown_columns:
        notes.append(
            Note(f"These columns are not of novomodelo 0.23, and were not read: {first_few(columns, 8)}.", True)
        )
    return Source(folder, folder, document, notes, {file_of(TABLE): series})


def _find_other_omissions(case: Case) -> None:
    for stage in case.stages:
        if stage.block_mode == "chronological" and len(stage.blocks) > 1:
            case.omissions.add("chronological_blocks", f"stage {stage.id}")
    if case.config.policy.boundary:
        case.omissions.add("boundary_cuts", "policy.boundary in config.json")
    for name in case.files.unknown():
        case.omissions.add("unknown_files", name)
