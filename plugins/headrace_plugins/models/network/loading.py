"""From the settings to a checked network with explicit stages."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import cycle, islice
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from headrace.base.errors import InputError
from headrace.core.model import Note
from headrace.files.kinds import is_case, network_in
from headrace_plugins.hydro.files.bundle import locate
from headrace_plugins.hydro.files.by_stage import each_list
from headrace_plugins.hydro.files.document import read_document
from headrace_plugins.hydro.files.names import find_name
from headrace_plugins.hydro.files.overrides import override, replace
from headrace_plugins.hydro.files.record_settings import RecordSettings, times
from headrace_plugins.hydro.files.schema import Problems, entry, normal_key
from headrace_plugins.hydro.files.timing import TimeSettings, check_first_regime, settle_timing
from headrace_plugins.models.network.carried import check_carries, settle_lent_penalties
from headrace_plugins.models.network.checks import NetworkChecker
from headrace_plugins.models.network.export import read_fitted
from headrace_plugins.models.network.plant_checks import check_plants
from headrace_plugins.models.network.plausibility import setting_warnings
from headrace_plugins.models.network.routes import check_grid, check_routes, hours_of
from headrace_plugins.models.network.source import Source
from headrace_plugins.models.network.spec import LISTS, PAIRS, Memory, NetworkSpec, Outcome, Stage
from headrace_plugins.models.network.terms import settle_terms

if TYPE_CHECKING:
    from headrace_plugins.hydro.records.spec import HorizonSpec

_DATED_FIELDS = ("demand", "price", "available")
_HORIZON = "horizon: {start: 2027-01-01, stages: 52, step: week}"
_WEATHER = ("regimes", "memory", "indices")
_SETTLED = ("horizon", "inflows", "prices", "model", "block_order", "peak_hour", "dates", "fitted")  # by loading


@dataclass
class _Choices:
    network: str = "waitaki"
    network_file: str | Path | None = None
    # Each list takes {name: {field: value}}, in place of the file's. A new name with a `bus` or a `from` adds a part.
    lakes: dict[str, Any] = field(default_factory=dict)
    junctions: dict[str, Any] = field(default_factory=dict)
    waterways: dict[str, Any] = field(default_factory=dict)
    buses: dict[str, Any] = field(default_factory=dict)
    lines: dict[str, Any] = field(default_factory=dict)
    generators: dict[str, Any] = field(default_factory=dict)
    stores: dict[str, Any] = field(default_factory=dict)
    markets: dict[str, Any] = field(default_factory=dict)
    regimes: int | None = None  # how many to fit to the records
    memory: Memory | None = None
    outcomes: int | None = None  # how many to fit to each stage
    indices: int | None = None  # how many of wetness to fit
    constraints: dict[str, Any] = field(default_factory=dict)  # as the lists above; `terms` adds one
    drop: list[str] | str | None = None  # what to leave out of a case of novomodelo


@dataclass
class NetworkSettings(RecordSettings, TimeSettings, _Choices):
    """Which network, and what to change in it."""


def load_network(settings: NetworkSettings) -> tuple[NetworkSpec, list[Note], dict[str, Any]]:
    """Also its notes, and its dates and records."""
    path, folder, document, notes, records_read = _read(settings)
    problems = Problems(str(path))
    problems.check_format(document)
    problems.version = 3
    if entry(document, "dams") is not None:
        raise InputError(f"{path} has dams, so it is a valley. Give it with valley_file=, and without model=network.")
    notes += _apply_parts(document, folder, settings, problems)
    factors = _apply_records(document, settings, notes)
    settings.apply(document)
    horizon, reader, extras, recorded_hours = None, None, dict[str, Any](dates=[]), None
    if entry(document, "horizon") is not None:
        from headrace_plugins.hydro.records import reader as readers
        from headrace_plugins.hydro.records import spec as record_specs
        from headrace_plugins.hydro.records import stages

        horizon = problems.check(record_specs.HorizonSpec, entry(document, "horizon"), "horizon")
        reader = readers.Reader(folder, factors, records_read)
        problems.refuse_if_any()
        assert horizon is not None
        extras["dates"], hours = stages.stage_labels(horizon), (stages.stage_seconds(horizon) / 3600).tolist()
    dated = list(_take_dated_figures(document))
    needs_dates = [key for key in ("inflows", "prices") if entry(document, key) is not None] + [k for _, k, _ in dated]
    if needs_dates and horizon is None:
        raise InputError(f"{path}: to read `{needs_dates[0]}` from a record, the stages need dates. Add `{_HORIZON}`.")
    if horizon and isinstance(blocks := entry(document, "blocks"), dict):
        blocks.update(_year_repeated(blocks, horizon))
    checker = NetworkChecker(document, problems)
    spec = checker.spec
    checker.check_parts()
    if horizon:
        for part in spec.parts():
            for key in type(part).model_fields.keys() - set(PAIRS):
                setattr(part, key, _year_repeated(getattr(part, key), horizon))
    if dated and horizon:
        from headrace_plugins.models.network.dated_figures import DatedFigures

        figures = DatedFigures(spec, horizon, folder, problems)
        notes, recorded_hours = notes + figures.read(document, dated), figures.hours
    checker.check_stages(horizon.stages if horizon else None)
    if spec.dates is not None:
        extras["dates"] = checker.checked_dates(horizon is not None)
    notes += _settle_evaporation(checker, horizon, folder)
    if horizon:
        spec.hours, spec.repeat = hours, spec.repeat or bool(horizon.repeat)
    spec.name = spec.name or path.stem
    _scale_listed(spec, factors)
    notes += check_plants(spec, checker.add)
    check_routes(spec, checker.add)
    check_grid(spec, checker.add)
    problems.refuse_if_any()
    if horizon and reader and (spec.inflows is not None or spec.prices is not None):
        from headrace_plugins.models.network.from_records import stages_from_records

        fitted, records = stages_from_records(document, spec, horizon, reader, problems)
        notes, extras = notes + fitted, extras | records
    if recorded_hours:
        extras["background"] = extras.get("background", {}) | {"hours": recorded_hours}
    check_first_regime(document, spec, problems)
    checker.check_with_outcomes()
    notes += settle_timing(document, spec, 3600 * np.array([hours_of(spec, t) for t in range(checker.count)]), problems)
    check_carries(spec, checker.add)
    notes += settle_lent_penalties(spec, checker.lent_penalties)
    problems.refuse_if_any()
    if spec.constraints:
        settle_terms(checker)
        problems.refuse_if_any()
    if extras.get("records"):
        from headrace_plugins.hydro.gauges.stored_records import StoredRecords
        from headrace_plugins.models.network.likeness import weather_warnings

        notes += weather_warnings(spec, StoredRecords(extras["records"], extras["background"]))
    if spec.fitted:
        if horizon or "inflows" in factors:
            raise InputError(f"{path} has weather that was fitted before it was exported. Change that in its source.")
        extras |= read_fitted(folder / spec.fitted, spec)
    spec.format = min(spec.format, 3.0)  # a later one only chooses defaults, so the network is the same
    for key in _SETTLED:
        setattr(spec, key, None)
    return spec, [*setting_warnings(spec), *notes], extras


def _read(settings: NetworkSettings) -> Source:
    path = locate("network", settings.network, settings.network_file, has_generator=False)
    assert path is not None
    if is_case(path):
        from headrace_plugins.models.network.novomodelo.document import read_case

        weather_key = next((key for key in _WEATHER if getattr(settings, key) or key in (settings.inflows or ())), None)
        dropped = [settings.drop] if isinstance(settings.drop, str) else settings.drop or []
        return read_case(path, dropped, weather_key)
    if settings.drop:
        raise InputError(f"drop= is for a case of novomodelo, and {path} is none. Leave it out.")
    path = network_in(path) or path
    return Source(path, path.parent, read_document(path), [], {})


def _year_repeated(figure: Any, horizon: "HorizonSpec") -> Any:
    def repeated(figures: list[Any]) -> list[Any]:
        return list(islice(cycle(figures), horizon.stages)) if len(figures) == horizon.seasons else figures

    return each_list(figure, repeated)


def _settle_evaporation(checker: NetworkChecker, horizon: "HorizonSpec | None", folder: Path) -> list[Note]:
    notes, nodes = [], [node for node in checker.spec.nodes if node.evaporation_mm is not None]
    if nodes and horizon is None:
        checker.add(nodes[0], "evaporation_mm", f"the stages need dates; add `{_HORIZON}`, or give a `withdrawal`")
    checker.problems.refuse_if_any()
    if nodes and horizon:
        from headrace_plugins.models.network.evaporation import add_evaporation

        notes = add_evaporation(checker, nodes, horizon, folder)
    for node in checker.spec.nodes:
        node.evaporation_mm = node.area_km2 = None
    return notes


def restore_network(plain: dict[str, Any]) -> NetworkSpec:
    """From `NetworkSpec.plain`. Its outcomes were checked when it was loaded, and are many."""
    spec = NetworkSpec.model_validate(plain)
    for key, kind in LISTS.items():
        setattr(spec, key, [kind.model_validate(part) for part in plain.get(key, ())])
    spec.stages = [Stage(outcomes=[Outcome.model_construct(**o) for o in stage["outcomes"]]) for stage in spec.stages]
    for part in (part for part in spec.carried if part.has_lags):
        for outcome in (outcome for stage in spec.stages for outcome in stage.outcomes):
            if part.name in (outcome.carry or ()):
                outcome.carry = outcome.carry | {part.name: part.as_carry(outcome.carry[part.name])}
    return spec


def _apply_parts(document: dict[str, Any], folder: Path, settings: NetworkSettings, problems: Problems) -> list[Note]:
    """Read the lists that are files, and then change them."""
    notes = list[Note]()
    for key in LISTS:
        written = next((word for word in document if normal_key(word) == key), key)
        if entry(document.get(written), "file") is not None:
            from headrace_plugins.hydro.records.cells import read_cells
            from headrace_plugins.hydro.records.lists import ListReader
            from headrace_plugins.hydro.records.spec import ListSpec

            listing = problems.check(ListSpec, document[written], key) or ListSpec()
            problems.refuse_if_any()
            document[written] = ListReader(read_cells(folder, listing, notes), listing, LISTS[key]).entries
        if not (changes := getattr(settings, key)):
            continue
        parts = list(listed) if isinstance(listed := document.get(written), list) else []
        for word, fields in changes.items():
            is_new = find_name(str(word), [str(entry(part, "name")).strip() for part in parts]) is None
            if is_new and any(entry(fields, key) for key in ("bus", "from", "terms")):
                parts.append({"name": word})
                notes.append(Note(f"{word} was added to the {key}."))
        document[written] = override(parts, changes, key)
        for old, new in zip(parts, document[written]):
            flows, powers = ([entry(part, name) for part in (old, new)] for name in ("max_flow", "power"))
            if (
                powers[0] is not None
                and powers[0] is powers[1]
                and str(flows[0]) != str(flows[1])
                and not (entry(new, "planes") or entry(new, "head"))
            ):
                text = "max_flow changes but the power does not, so each hm3 gives a different energy"
                notes.append(Note(f"{entry(new, 'name')}: {text}. For a larger plant, change both.", True))
    return notes


def _apply_records(document: dict[str, Any], settings: NetworkSettings, notes: list[Note]) -> dict[str, float]:
    inflows = entry(document, "inflows")
    given = {key: value for key in (*_WEATHER, "outcomes") if (value := getattr(settings, key)) is not None}
    if given and inflows is None:
        raise InputError(f"{next(iter(given))}= needs a network with flow records. Leave it out.")
    settings.take_short_keys(**given)
    if (settings.inflows or {}).keys() & set(_WEATHER):  # any one overrules what the file says of the others
        for key in _WEATHER:
            replace(inflows, key, None)
    return settings.change_records(document, notes)


def _scale_listed(spec: NetworkSpec, factors: dict[str, float]) -> None:
    """The inflows, and the markets' prices, that do not come from the network's one record of them."""
    outcomes = [outcome for stage in spec.stages or () for outcome in stage.outcomes]
    holders = {"inflows": ("inflow", [*spec.nodes, *spec.stores]), "prices": ("price", spec.markets)}
    for key, factor in factors.items():
        name, parts = holders[key]
        if getattr(spec, key) is None and not any(getattr(holder, name) for holder in (*parts, *outcomes)):
            raise InputError(f"{key}.scale: {spec.name} has no {key} to scale. Leave it out.")
        for holder in (*parts, *outcomes):
            setattr(holder, name, times(getattr(holder, name), factor))
        if key == "inflows":
            for part in parts:
                part.last_inflow = times(part.last_inflow, factor)


def _take_dated_figures(document: dict[str, Any]) -> Iterator[tuple[str, str, Any]]:
    """Each part's name, with a field that names a file and its settings. A 1 stands in for it until it is read."""
    for key in LISTS:
        if isinstance(parts := entry(document, key), list):
            for part in parts:
                if isinstance(part, dict):
                    for written, figure in part.items():
                        if normal_key(written) in _DATED_FIELDS and entry(figure, "file") is not None:
                            part[written] = 1.0
                            yield str(entry(part, "name")).strip(), normal_key(written), figure
