"""From the settings to a checked valley with explicit stages on its lattice."""

import contextlib
from dataclasses import dataclass, field
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from annotated_types import Ge, Gt, Le

from headrace.base.errors import InputError
from headrace.core.model import Note
from headrace_plugins.hydro.files.bundle import locate, unused_generator
from headrace_plugins.hydro.files.document import read_document
from headrace_plugins.hydro.files.overrides import override
from headrace_plugins.hydro.files.record_settings import RecordSettings, times
from headrace_plugins.hydro.files.schema import Problems, entry, normal_key
from headrace_plugins.hydro.files.text import number
from headrace_plugins.hydro.files.timing import TimeSettings, settle_ending, settle_timing
from headrace_plugins.hydro.records.spec import HorizonSpec, ListSpec, SeriesSpec
from headrace_plugins.models.valley.conversion import Conversion
from headrace_plugins.models.valley.generator import GeneratorSettings, generate
from headrace_plugins.models.valley.plausibility import plant_warnings, setting_warnings
from headrace_plugins.models.valley.rounding import fit_to_lattice
from headrace_plugins.models.valley.spec import DamSpec, ValleySpec, check_valley


@dataclass
class _Source:
    valley: str = "dordogne"
    valley_file: str | Path | None = None
    volume_step: Annotated[float, Gt(0)] | None = None
    dams: dict[str, Any] = field(default_factory=dict)  # {name: {field: value}}, in place of the file's
    generator: GeneratorSettings = field(default_factory=GeneratorSettings)
    regimes: int | None = None  # how many to fit to the records


@dataclass
class ValleySettings(RecordSettings, TimeSettings, _Source):
    """Which valley, and what to change in it."""


class DamListSpec(ListSpec):
    fill: Annotated[float, Ge(0), Le(1)] | None = None  # of the storage, where there is no `initial`


def load_valley(settings: ValleySettings) -> tuple[ValleySpec, list[Note], dict[str, Any]]:
    """Also its notes, and what it keeps of its records."""
    path = locate("valley", settings.valley, settings.valley_file)
    document, folder = (read_document(path), path.parent) if path else (generate(settings.generator), Path())
    problems = Problems(str(path or "The generated valley"))
    problems.check_format(document)
    listed, changes = _apply_dams(document, path, settings, problems)
    changes += unused_generator("valley", path, settings.generator)
    settings.apply(document)
    if settings.regimes is not None and entry(document, "inflows") is None:
        raise InputError(f"regimes={settings.regimes} needs a valley with flow records. Leave it out.")
    settings.take_short_keys(regimes=settings.regimes)
    factors = settings.change_records(document, changes)
    spec = check_valley(document, problems)
    _scale_listed(spec, factors)
    spec.name = spec.name or (path.stem if path else "valley")
    spec.volume_step = settings.volume_step or spec.volume_step
    is_guided = any(dam.guide_penalty and np.ravel(dam.guide_volume)[-1] > dam.min_volume for dam in spec.dams)
    ending = list(settle_ending(spec, spec.dams, is_guided))
    warnings, dates, seconds = [*setting_warnings(spec.dams, listed), *changes], spec.dates(), None
    notes, extras = list[Note](), dict[str, Any](records=None)
    if dates is not None:
        from headrace_plugins.hydro.records.stages import stage_seconds

        seconds = stage_seconds(dates)
    if spec.horizon is not None:
        from headrace_plugins.hydro.gauges.from_records import build_stages, read_flows
        from headrace_plugins.hydro.records.reader import Reader

        by_hours = not spec.profile and any(dam.peaking for dam in spec.dams)
        reader = Reader(folder, factors)
        notes, extras = build_stages(document, spec, read_flows(spec, spec.dams, reader), reader, problems, by_hours)
    start, names = dates.start if dates else None, [dam.name for dam in spec.dams]
    conversion = Conversion(folder, start, np.zeros(0) if seconds is None else seconds, listed, names)
    for dam in spec.dams:
        conversion.convert(dam)
    profiles = [spec.profile] * len(spec.stages)
    if isinstance(spec.profile, dict) and dates:
        profiles = _recorded_profiles(spec.profile, dates, folder, problems, notes)
    for stage, profile in zip(spec.stages, profiles):
        stage.profile = stage.profile or profile
    spec.profile, timing = None, settle_timing(document, spec, seconds, problems)
    moved = fit_to_lattice(spec, problems, split=extras["records"] is None)
    warnings += plant_warnings(spec, extras["records"] is not None)
    if extras["records"] is not None:
        from headrace_plugins.hydro.gauges.stored_records import StoredRecords
        from headrace_plugins.models.valley.likeness import weather_warnings

        notes += weather_warnings(spec, StoredRecords(**extras))
    return spec, [*warnings, *timing, *ending, *moved, *notes, *conversion.notes], extras


def _scale_listed(spec: ValleySpec, factors: dict[str, float]) -> None:
    """The figures that the file gives itself. Those of a record are scaled as they are read."""
    if not factors:
        return
    of_inflows, of_prices = factors.get("inflows", 1.0), factors.get("prices", 1.0)
    if not isinstance(spec.prices, SeriesSpec):
        spec.prices = times(spec.prices, of_prices)
    for stage in spec.stages or ():
        stage.price = times(stage.price, of_prices)
        for outcome in stage.outcomes:
            outcome.inflow, outcome.price = times(outcome.inflow, of_inflows), times(outcome.price, of_prices)


def _recorded_profiles(
    raw: Any, dates: HorizonSpec, folder: Path, problems: Problems, notes: list[Note]
) -> list[list[float] | None]:
    """The shape of a record of hourly prices, whatever its level."""
    from headrace_plugins.hydro.records import prices
    from headrace_plugins.hydro.records.reader import Reader

    source, reader = problems.check(SeriesSpec, raw, "profile") or SeriesSpec(), Reader(folder)
    problems.refuse_if_any()
    if not prices.has_hours(series := reader.series(source, "price", "price", alone=True)):
        raise InputError(
            f"{folder / str(source.file)} gives no `profile`: its prices are not by the hour. Give one that is."
        )
    notes += [*reader.notes, *reader.sources]
    return prices.profiles(series, dates, notes)


def _apply_dams(
    document: dict[str, Any], path: Path | None, settings: ValleySettings, problems: Problems
) -> tuple[bool, list[Note]]:
    """Read a list of dams and change them. Returns whether they came from a list, and warnings."""
    listed, warnings = False, list[Note]()
    for key in [key for key in document if normal_key(key) == "dams"]:
        if entry(document[key], "file") is not None and path:
            document[key], dam_list = _listed_dams(document[key], path, problems, warnings)
            problems.source, listed = f"{path} (its dams' lines are those of {dam_list})", True
        if settings.dams:
            before, document[key] = document[key], override(document[key], settings.dams, "dams")
            for old, new in zip(before, document[key]):
                flows, powers = (
                    [entry(entry(dam, "turbine"), field) for dam in (old, new)] for field in ("max_flow", "power")
                )
                if powers[0] is not None and powers[0] is powers[1] and str(flows[0]) != str(flows[1]):
                    text = "max_flow changes but the power does not, so each hm3 gives a different energy"
                    warnings.append(
                        Note(f"{entry(new, 'name')}: {text}. For a larger turbine, give turbine.scale=1.1.", True)
                    )
    return listed, warnings


def _listed_dams(raw: Any, valley: Path, problems: Problems, notes: list[Note]) -> tuple[list[Any], Path]:
    """Also the file that they come from."""
    from headrace_plugins.hydro.records.cells import read_cells
    from headrace_plugins.hydro.records.lists import ListReader

    spec = problems.check(DamListSpec, raw, "dams") or DamListSpec()
    problems.refuse_if_any()
    without = ["turbine", "pump", "head", *DamSpec.since_format_3]
    if (problems.version or 1) == 1:
        without.append("peaking")
    dams = ListReader(cells := read_cells(valley.parent, spec, notes), spec, DamSpec, without).entries
    for dam in dams:
        with contextlib.suppress(ValueError):  # reported with the dam's other errors
            low, high = number(dam.get("min_volume", 0)), number(dam.get("capacity"))
            if spec.fill is not None or low == high:
                dam.setdefault("initial", min(high, low + (spec.fill or 0.0) * (high - low)))
            dam.setdefault("target", dam.get("initial"))
    return dams, cells.path
