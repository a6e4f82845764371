"""The valley file: its fields, and the checks that span several of them."""

from typing import Annotated, Any, ClassVar

import numpy as np
import pydantic

from headrace_plugins.hydro.files.levels import Elevation, levels_as_volumes
from headrace_plugins.hydro.files.limits import MAX_UNITS
from headrace_plugins.hydro.files.names import find_name
from headrace_plugins.hydro.files.schema import (
    Amount,
    Amounts,
    Number,
    OneOrMoreAmounts,
    OneOrMoreShares,
    Positive,
    Problems,
    Spec,
    Text,
    entry,
)
from headrace_plugins.hydro.files.stages import StageChecker, UnitFigures, check_regimes
from headrace_plugins.hydro.files.text import snapped
from headrace_plugins.hydro.files.timing import FileSpec, check_first_regime, check_timing
from headrace_plugins.hydro.gauges.spec import OutcomeSpec, Profile, RecordedSpec, StageSpec
from headrace_plugins.hydro.records.evaporation import checked_evaporation
from headrace_plugins.hydro.records.spec import CalendarSpec, HorizonSpec, MeasuresSpec, check_records

_BY_STAGE = (
    "capacity",
    "min_release",
    "min_flow",
    "guide_volume",
    "gate",
    "gate_flow",
    "withdrawal",
    "withdrawal_flow",
    "available",
)
AS_FLOWS = {"min_flow": "min_release", "gate_flow": "gate", "withdrawal_flow": "withdrawal"}
_NEEDS_DATES = "needs a `horizon` or a `calendar` to give stages a length"


class MachineSpec(Spec):
    since_format_3 = ("available",)
    max: OneOrMoreAmounts | None = None
    step: Positive | None = None
    levels: Amounts | None = None
    max_flow: Amount | None = None
    power: Amount | None = None
    scale: Amount = 1.0  # of its size, for a what-if
    available: OneOrMoreShares = 1.0  # of its limit
    _hours: list[float] | None = None  # in a near term: its hours in each stage, as a share of the saved stage's

    def hours_share(self, t: int | None) -> float:
        """Its limit, its levels and its curve are volumes for the whole stage, and shrink by this."""
        return 1.0 if t is None or self._hours is None else self._hours[t]


class TurbineSpec(MachineSpec):
    curve: list[tuple[Amount, Number]] | None = None


class PumpSpec(MachineSpec):
    energy: Amount = 0.0


class HeadSpec(MeasuresSpec):
    rated: Positive | None = None
    curve: list[tuple[Amount, Amount]] | None = None


class DamSpec(Spec):
    since_format_2 = (
        "head", "peaking", "pump", "gate", "gate_flow", "withdrawal", "withdrawal_flow", "withdrawal_penalty",
        "evaporation_mm", "area_km2",
    )  # fmt: skip
    since_format_3 = ("available", "elevation")
    of_networks = ("spill_to", "spill_delay", "delay", "bus", "carry", "last_inflow", "last_flow")
    field_units: ClassVar = {
        "hm3": (
            "capacity", "initial", "min_volume", "target", "guide_volume", *AS_FLOWS.values(), "turbine.max",
            "turbine.step", "pump.max",
        ),
        "m3/s": ("turbine.max_flow", "pump.max_flow", *AS_FLOWS),
        "MW": ("turbine.power", "pump.power"),
        "MWh/hm3": ("energy", "pump.energy"),
        "€/hm3": ("spill_cost", "shortfall_penalty", "guide_penalty", "withdrawal_penalty", "final_value"),
        "km2": ("area_km2",),
        "mm": ("evaporation_mm",),
    }  # fmt: skip
    titles: ClassVar = {
        "dam": "name", "plant": "name", "max_volume": "capacity", "initial_volume": "initial",
        "max_flow": "turbine.max_flow", "power": "turbine.power",
    }  # fmt: skip
    as_flows: ClassVar = {volume: flow for flow, volume in AS_FLOWS.items()}
    name: Text
    capacity: OneOrMoreAmounts
    initial: Amount
    downstream: Text | None = None
    min_volume: Amount = 0.0
    turbine: Any = None
    energy: Number = 1.0
    quadratic_cost: Amount = 0.0
    spill_cost: Amount = 0.0
    min_release: OneOrMoreAmounts = 0.0
    min_flow: OneOrMoreAmounts | None = None
    shortfall_penalty: Amount = 0.0
    guide_volume: OneOrMoreAmounts = 0.0
    guide_penalty: Amount = 0.0
    target: Amount = 0.0
    final_penalty: Amount = 0.0
    final_value: Number = 0.0
    head: Any = None
    peaking: bool = False
    pump: Any = None
    gate: OneOrMoreAmounts = 0.0
    gate_flow: OneOrMoreAmounts | None = None
    withdrawal: OneOrMoreAmounts = 0.0
    withdrawal_flow: OneOrMoreAmounts | None = None
    withdrawal_penalty: Amount = 0.0
    evaporation_mm: Any = None
    area_km2: Amount | None = None
    available: OneOrMoreShares = 1.0
    elevation: Elevation = None

    @property
    def machines(self) -> list[MachineSpec]:
        return [machine for machine in (self.turbine, self.pump) if machine]

    def shorten_machines(self, shares: list[list[float]]) -> None:
        """For each: its `hours_share` by stage."""
        for machine, by_stage in zip(self.machines, shares):
            machine._hours = by_stage

    @property
    def has_storage(self) -> bool:
        return bool(np.max(self.capacity) > self.min_volume)

    def limit_machines(self, shares: Any) -> None:
        """To that share of what each could pass: one figure, or one a stage."""
        if np.any(np.not_equal(shares, 1)):
            for machine in self.machines:
                machine.available = np.multiply(machine.available, shares).tolist()


def _or_file(given: Any, as_multiples: Any) -> Any:
    return given if entry(given, "file") is not None else as_multiples(given)


class ValleySpec(RecordedSpec):
    since_format_2 = (*FileSpec.since_format_2, "calendar", "profile")
    of_networks = ("lakes", "junctions", "waterways", "buses", "lines", "generators", "stores", "markets", "blocks")
    calendar: Any = None
    profile: Annotated[Profile | None, pydantic.WrapValidator(_or_file)] = None  # of each stage without its own
    volume_unit: Text | None = None
    currency: Text = "money"
    dams: Any = None

    def dates(self) -> HorizonSpec | None:
        """Of the stages, if they have any."""
        if self.horizon is not None or self.calendar is None:
            return self.horizon
        return CalendarSpec.model_validate(self.calendar).over(len(self.stages))


def check_valley(document: dict[str, Any], problems: Problems) -> ValleySpec:
    """The whole file, with its nested parts as specs. Raises InputError with all its errors."""
    problems.check_format(document)
    valley = problems.check(ValleySpec, document, "") or ValleySpec()
    raws = problems.listed(document, "", "dams", MAX_UNITS)
    names = problems.check_names(raws, "dam")
    from_records = any(part is not None for part in (valley.horizon, valley.inflows, valley.prices))
    if from_records and valley.stages is None:
        valley.horizon, valley.inflows, valley.prices = check_records(document, names, problems)
        horizon = valley.horizon.stages if valley.horizon else 0
        _check_recorded_timing(document, valley, problems)
    else:
        if from_records:
            problems.add(document, "", "stages", "give either `stages`, or `horizon`, `inflows` and `prices`")
        horizon = len(valley.stages) if isinstance(valley.stages, list) else 0
        valley.regimes = (regimes := check_regimes(document, problems)) or None
        valley.stages = StageChecker(
            problems, StageSpec, OutcomeSpec, regimes, UnitFigures(problems, "dam", len(raws), "price")
        ).check(document)
        check_first_regime(document, valley, problems)
        if valley.calendar is not None and (calendar := problems.check(CalendarSpec, valley.calendar, "calendar")):
            valley.calendar = {"start": calendar.start.isoformat(), "step": calendar.step}
    check_timing(document, valley, horizon, problems)
    dated = from_records or valley.calendar is not None
    if isinstance(valley.profile, dict) and not dated:
        problems.add(document, "", "profile", _NEEDS_DATES)
    valley.dams = [_check_dam(raw, f"dam '{name}'", horizon, dated, problems) for raw, name in zip(raws, names)]
    below = _check_river(raws, names, problems)
    problems.refuse_if_any()
    for dam in valley.dams:
        dam.downstream = below[dam.name]
    return valley


def _check_recorded_timing(document: Any, valley: ValleySpec, problems: Problems) -> None:
    if valley.regimes is not None:
        problems.add(
            document, "", "regimes", "are fitted to the record; give their number as `regimes` under `inflows`"
        )
    if valley.calendar is not None:
        problems.add(document, "", "calendar", "goes with explicit `stages`; the horizon gives the dates, so remove it")
    if valley.horizon and valley.horizon.repeat is not None:
        if entry(document, "repeat") is not None and valley.repeat != valley.horizon.repeat:
            problems.add(document, "", "repeat", "differs from the horizon's; keep one of them")
        valley.repeat = valley.horizon.repeat


def _check_dam(raw: Any, place: str, horizon: int, dated: bool, problems: Problems) -> DamSpec | None:
    levels_as_volumes(raw, place, problems)
    dam = problems.check(DamSpec, raw, place)
    for key in _BY_STAGE:
        problems.check_length(raw, place, key, horizon, "stage")
    turbine, pump = (
        None
        if entry(raw, key) is None
        else _check_machine(spec, entry(raw, key), f"{place}, {key}", horizon, dated, problems)
        for key, spec in (("turbine", TurbineSpec), ("pump", PumpSpec))
    )
    if pump and pump.power is not None and "energy" in pump.model_fields_set:
        problems.add(
            entry(raw, "pump"), f"{place}, pump", "energy", "also follows from its power; give only one of them"
        )
    if turbine and turbine.power is not None and entry(raw, "energy") is not None:
        problems.add(raw, place, "energy", "also follows from the turbine's power; give only one of them")
    if dam is None or dam.capacity == []:
        return None
    for flow, volume in AS_FLOWS.items():
        if getattr(dam, flow) is not None and (not dated or entry(raw, volume) is not None):
            problems.add(raw, place, flow, f"goes with a `horizon`, in place of {volume}; give only one of them")
    dam.turbine, dam.pump = turbine, pump
    if dam.head is not None:
        dam.head = _check_head(dam.head, f"{place}, head", problems)
    if dam.evaporation_mm is not None:
        if not dated:
            problems.add(raw, place, "evaporation_mm", f"{_NEEDS_DATES}; give a withdrawal, as a volume")
        dam.evaporation_mm = checked_evaporation(raw, place, problems)
    low, high = np.min(dam.capacity), np.max(dam.capacity)
    dam.initial = snapped(dam.initial, dam.min_volume, high)
    if low < dam.min_volume:
        problems.add(raw, place, "capacity", f"{low:g} is below min_volume; give at least {dam.min_volume:g}")
    elif not dam.min_volume <= dam.initial <= high:
        problems.add(
            raw, place, "initial", f"{dam.initial:g} is outside its limits; give {dam.min_volume:g} to {high:g}"
        )
    return dam


def _check_machine(spec: type[MachineSpec], raw: Any, place: str, horizon: int, dated: bool, problems: Problems) -> Any:
    machine = problems.check(spec, raw, place)
    if machine is None:
        return None
    for key in ("max", "available"):
        problems.check_length(raw, place, key, horizon, "stage")
    if sum(entry(raw, key) is not None for key in ("max", "levels", "max_flow")) != 1:
        problems.add(raw, place, "", "give exactly one of max, levels and max_flow")
    if machine.levels is not None and machine.step is not None:
        problems.add(raw, place, "step", "has no meaning beside levels; remove it")
    if machine.max_flow is not None and not dated:
        problems.add(raw, place, "max_flow", f"{_NEEDS_DATES}; give max, as a volume")
    if machine.power is not None and (entry(raw, "max_flow") is None or getattr(machine, "curve", None)):
        problems.add(raw, place, "power", "goes with max_flow and without a curve; otherwise give the energy")
    if isinstance(machine, TurbineSpec) and machine.curve is not None:
        machine.curve = sorted(machine.curve)
        if len(machine.curve) < 2 or len(dict(machine.curve)) < len(machine.curve):
            problems.add(raw, place, "curve", "give two or more [turbined, energy] points, at different volumes")
    return machine


def _check_head(raw: Any, place: str, problems: Problems) -> HeadSpec | None:
    head = problems.check(HeadSpec, raw, place)
    if head and (entry(raw, "curve") is None) == (entry(raw, "file") is None):
        problems.add(raw, place, "", "give exactly one of curve and file")
    if head and head.curve is not None:
        head.curve = sorted(head.curve)
        if len(dict(head.curve)) < len(head.curve) or not any(height for _, height in head.curve):
            problems.add(raw, place, "curve", "give [volume, head] points, at different volumes and with some head")
    return head


def _check_river(raws: list[Any], names: list[str], problems: Problems) -> dict[str, str | None]:
    """Each dam's downstream neighbour, by its proper name."""
    below: dict[str, str | None] = {}
    known = tuple(names)
    for raw, name in zip(raws, names):
        word = entry(raw, "downstream")
        word = str(word).strip() if isinstance(word, str | int | float) else ""
        below[name] = find_name(word, known) if word else None
        if word and below[name] is None:
            problems.add(raw, f"dam '{name}'", "downstream", f"'{word}' is not a dam; {problems.suggest(word, names)}")
    visited: set[str] = set()
    for start in names:
        path: list[str] = []
        at: str | None = start
        while at is not None and at not in visited:
            visited.add(at)
            path.append(at)
            at = below[at]
        if at is not None and at in path:
            cycle = " -> ".join([*path[path.index(at) :], at])
            problems.add(raws[names.index(at)], f"dam '{at}'", "downstream", f"{cycle} is a cycle; end it at an outlet")
    return below
